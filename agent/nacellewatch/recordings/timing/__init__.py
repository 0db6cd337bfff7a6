"""Dates, clock columns, time stamps and sample rates."""
