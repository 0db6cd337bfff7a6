"""`diagnose`: the judge as one function, for a recording in memory."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from nacellewatch.config.base import validate
from nacellewatch.config.monitor import Kinematics
from nacellewatch.core.errors import InputError
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.dsp.rotation import pulse_times, speed_from_pulses
from nacellewatch.dsp.screening import sensor_fault
from nacellewatch.dsp.types import Signal
from nacellewatch.methods import make_method
from nacellewatch.monitors.bearing.judge import MIN_SAMPLES, judge

__all__ = ["Diagnosis", "diagnose"]

_WORKING_BYTES_A_SAMPLE = 80
_LARGEST_BLOCK_BYTES = 30 << 20  # glibc adapts to none above 32 MiB.


def diagnose(
    samples: ArrayLike,
    rate_hz: float,
    rpm: ArrayLike | None = None,
    orders: Mapping[str, float] | None = None,
    *,
    geometry: Mapping[str, float] | None = None,
    tacho: ArrayLike | None = None,
    pulse_times_s: ArrayLike | None = None,
    pulses_per_turn: float = 1,
    angle_deg: ArrayLike | None = None,
    swings: bool = False,
    method: str = "auto",
    method_options: Mapping[str, Any] | None = None,
    model: str | PathLike[str] | None = None,
) -> Diagnosis:
    """Judge one bearing from one recording.

    Args:
        samples: One channel, in any unit.
        rate_hz: Samples a second.
        rpm: The bearing's speed: a number, or an array as long as `samples`.
        orders: `inner`, `outer`, `ball` (spin) and `cage`, per turn of the bearing. Any may be left out.
        geometry: Instead of `orders`: `elements`, `element_mm`, `pitch_mm` and `contact_deg`.
        tacho: Instead of `rpm`: a pulse signal as long as `samples`, with `pulses_per_turn`.
        pulse_times_s: Instead of `rpm`: when the tacho's pulses came, in seconds from the first sample.
        angle_deg: Instead of `rpm`, for a bearing that swings: its angle, as long as `samples`.
        swings: The bearing swings at `rpm`, and its angle is not known: strokes are found from the signal.
        method: `auto`, `envelope`, `kurtogram`, `drs`, `sbal`, `aphsr` or `tcn`.
        method_options: As in a monitor's config.
        model: A calibration bundle, or one monitor's folder within it. `tcn` needs it.

    Raises:
        InputError: For arguments that make no sense. Data that cannot be judged gives the verdict `inconclusive`.
    """
    signal = _vector("samples", samples)
    rate_hz = _positive("rate_hz", rate_hz)
    bearing = validate(Kinematics, {"orders": orders, "geometry": geometry}, "bearing").fault_orders
    if sum(motion is not None for motion in (rpm, tacho, pulse_times_s, angle_deg)) != 1:
        raise InputError("give exactly one of rpm, tacho, angle_deg, pulse_times_s")
    part = None
    if model is not None:
        from nacellewatch.bundle import open_model

        part = open_model(Path(model), method)
    enhancer = make_method(method, method_options, part)

    if angle_deg is not None or swings:
        from nacellewatch.monitors.pitch.recording import judge_swings

        if angle_deg is not None:
            return judge_swings(signal, rate_hz, bearing, enhancer, angle_deg=_vector("angle_deg", angle_deg, signal))
        return judge_swings(signal, rate_hz, bearing, enhancer, rpm=_positive("rpm of a bearing that swings", rpm))

    speed: float | Signal
    if tacho is not None:
        times_s = np.arange(len(signal), dtype=np.float64) / rate_hz
        pulses_s = pulse_times(_vector("tacho", tacho, signal), times_s) if len(signal) else times_s
        speed = speed_from_pulses(pulses_s, times_s, _positive("pulses_per_turn", pulses_per_turn), 1 / rate_hz)
    elif pulse_times_s is not None:
        speed = _listed_rpm(pulse_times_s, len(signal), rate_hz, _positive("pulses_per_turn", pulses_per_turn))
    else:
        speed = _vector("rpm", rpm, signal) if np.ndim(rpm) else float(_vector("rpm", [rpm])[0])  # type: ignore[arg-type]
    if len(signal) >= MIN_SAMPLES and (fault := sensor_fault(signal)):
        return Diagnosis("inconclusive", fault.reason)
    _keep_freed_pages(len(signal))
    return judge(signal, rate_hz, speed, bearing, enhancer)


def _keep_freed_pages(samples: int) -> None:
    """glibc keeps free memory up to twice the largest block freed so far, and hands the rest back to the kernel.

    The judge's many small arrays would then fault in the same pages again and again, at up to half of its time. One
    block of about their sum, which is never touched and so costs nothing, prevents that. The agent has its own limits.
    """
    np.empty(min(_WORKING_BYTES_A_SAMPLE * samples, _LARGEST_BLOCK_BYTES), np.uint8)


def _listed_rpm(pulse_times_s: ArrayLike, count: int, rate_hz: float, pulses_per_turn: float) -> Signal:
    """The speed at each of `count` samples. Pulses from before or after the recording do not count."""
    pulses_s = _vector("pulse_times_s", pulse_times_s).astype(np.float64)
    if not np.isfinite(pulses_s).all() or np.any(np.diff(pulses_s) <= 0):
        raise InputError("pulse_times_s should be times in seconds, each later than the one before")
    during_s = pulses_s[(pulses_s >= 0) & (pulses_s <= count / rate_hz)]
    return speed_from_pulses(during_s, np.arange(count, dtype=np.float64) / rate_hz, pulses_per_turn, 0.0)


def _vector(name: str, values: object, as_long_as: Signal | None = None) -> Signal:
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} should be one row of numbers, but is ragged") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} should be real numbers, not {array.dtype.name}")
    if array.ndim == 0 or array.size not in (0, max(array.shape)):
        raise InputError(f"{name} should be one channel, but has the shape {array.shape}")
    if as_long_as is not None and array.size != len(as_long_as):
        raise InputError(f"{name} has {array.size} values, but samples has {len(as_long_as)}")
    return array.ravel().astype(np.float32 if array.dtype == np.float32 else np.float64, copy=False)


def _positive(name: str, value: Any) -> float:
    if np.size(value) == 1 and np.asarray(value).dtype.kind in "iuf" and 0 < np.ravel(value)[0] < np.inf:
        return float(np.ravel(value)[0])
    raise InputError(f"{name} should be a number above 0, not {value!r:.60}")
