"""Logs through the pipeline: one turbine or a fleet, and what came of it."""
