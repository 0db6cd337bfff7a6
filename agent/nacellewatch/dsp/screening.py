"""Checks that a waveform comes from a working sensor. They need no model."""

from typing import NamedTuple

import numpy as np

from nacellewatch.dsp.types import Signal

# These limits are rules of thumb, not taken from a standard.
# Impacts that touch the rails keep their timing, so a little clipping does no harm. Beyond this share, the harmonics
# of clipped tones fill the bands that are searched.
MAX_CLIPPED_SHARE = 0.02
MAX_FROZEN_SHARE = 0.1  # Of the capture, in runs of _FROZEN_RUN.
_FROZEN_RUN = 64  # Equal samples in a row, which a working sensor's own noise rules out.
_SILENT_LEVELS = 8  # Distinct values: a converter's last three bits.


class SensorFault(NamedTuple):
    """Why a waveform cannot come from a working sensor."""

    kind: str
    """`missing`, `flat`, `clipped`, `out_of_range` or `silent`."""
    reason: str


def sensor_fault(
    samples: Signal, sensor_range: tuple[float, float] | None = None, min_rms: float | None = None
) -> SensorFault | None:
    """The first sign of a failed sensor in a waveform, or None.

    Args:
        samples: A waveform in the sensor's unit, shape (samples,). It may hold NaN.
        sensor_range: Lowest and highest value that the sensor can give, in the same unit.
        min_rms: The least RMS about the mean that a working sensor gives, in the same unit.
    """
    low, high = samples.min(), samples.max()
    if not (np.isfinite(low) and np.isfinite(high)):
        missing = len(samples) - np.count_nonzero(np.isfinite(samples))
        return SensorFault("missing", f"{missing} of {len(samples)} samples are NaN or infinite")
    if low == high:
        return SensorFault("flat", f"the signal is dead: flat at {low:g}")
    if sensor_range is not None and not sensor_range[0] <= low <= high <= sensor_range[1]:
        worst = low if low < sensor_range[0] else high
        return SensorFault("out_of_range", f"{worst:g} is outside the range {sensor_range[0]:g} to {sensor_range[1]:g}")
    if _few_levels(samples[:256]) and _few_levels(samples):
        return SensorFault("silent", "the signal is silent: it only toggles the converter's last bits")
    clipped = (np.count_nonzero(samples == low) + np.count_nonzero(samples == high) - 2) / len(samples)
    if clipped > MAX_CLIPPED_SHARE:
        return SensorFault("clipped", f"the signal is clipped: {clipped:.0%} of the samples sit at its extremes")
    if (frozen := _frozen_share(samples)) > MAX_FROZEN_SHARE:
        return SensorFault("flat", f"the signal is dead: flat for {frozen:.0%} of the capture")
    if min_rms is not None and (level := float(samples.std())) < min_rms:
        return SensorFault("silent", f"the signal is silent: RMS {level:.3g} is below {min_rms:g}")
    return None


def _few_levels(samples: Signal) -> bool:
    return len(np.unique(samples)) <= _SILENT_LEVELS


def _frozen_share(samples: Signal) -> float:
    """The share of a waveform, shape (samples,), that lies in whole runs of one value."""
    runs = samples[: len(samples) // _FROZEN_RUN * _FROZEN_RUN].reshape(-1, _FROZEN_RUN)
    suspects = runs[runs[:, 0] == runs[:, -1]]
    return np.count_nonzero((suspects == suspects[:, :1]).all(axis=1)) / max(len(runs), 1)
