"""The alarm of an accelerometer or acoustic-emission sensor itself."""

from nacellewatch.config.monitor import WaveformKeys
from nacellewatch.core.findings import Finding
from nacellewatch.dsp.screening import sensor_fault
from nacellewatch.dsp.types import Signal


def check_sensor(
    monitor: str, config: WaveformKeys, samples: Signal, time_s: float, moving: bool, signal: str | None = None
) -> Finding:
    """A finding for `alarm/<monitor>/<signal>`. Unless its level is `ok`, no verdict may rest on `samples`.

    `signal` is the monitor's first by default.
    """
    signal = signal or config.all_signals[0]
    fault = sensor_fault(samples, config.sensor_range, config.sensor_min_rms)
    if fault is None:
        return Finding(monitor, time_s, "ok", "the sensor works", key=signal, subject="sensor")
    if not moving and fault.kind in ("flat", "silent"):  # So is a good sensor on a machine at rest.
        return Finding(monitor, time_s, None, fault.reason, key=signal, subject="sensor")
    text = f"sensor fault, verdicts suspended: {fault.reason}"
    return Finding(monitor, time_s, "warning", text, fault.kind, key=signal, subject="sensor")
