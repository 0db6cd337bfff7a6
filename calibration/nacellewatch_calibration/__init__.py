"""Fits monitors on healthy logs, on a workstation, and writes a bundle."""
