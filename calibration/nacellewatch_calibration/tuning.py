"""The part of a bearing's or a pitch bearing's calibration that belongs to its method."""

from collections.abc import Sequence
from pkgutil import resolve_name

from nacellewatch.dsp.types import Signal
from nacellewatch_calibration.job import Job

Tuned = tuple[dict[str, bytes], dict[str, float]]
"""Files and scores for the monitor's Part."""

_TUNERS = {
    "aphsr": "nacellewatch_calibration.aphsr:tune",
    "sbal": "nacellewatch_calibration.tcabs_lengths:tune_sbal",
    "tcn": "nacellewatch_calibration.tcabs_lengths:tune_tcn",
}


def tune_method(job: Job, captures: Sequence[Signal], rate_hz: float, shaft_hz: float) -> Tuned:
    """Calibrate the monitor's method. One that needs no calibration gives no files and no scores.

    Args:
        job: The monitor's config, the seed and where to run.
        captures: Healthy waveforms as the method will get them, in any unit, each of shape (samples,).
        rate_hz: Their sample rate.
        shaft_hz: The bearing's usual speed, in turns a second.
    """
    if job.config.method not in _TUNERS:
        return {}, {}
    tuned: Tuned = resolve_name(_TUNERS[job.config.method])(job, captures, rate_hz, shaft_hz)
    return tuned
