"""Calibrates a `temperature` monitor."""

from nacellewatch_calibration.temperature.fitting import fit

__all__ = ["fit"]
