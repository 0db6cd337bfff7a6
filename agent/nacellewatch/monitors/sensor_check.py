"""The alarm of an accelerometer or acoustic-emission sensor itself."""

from nacellewatch.config.monitor import WaveformMonitorConfig
from nacellewatch.core.findings import Finding
from nacellewatch.dsp.screening import sensor_fault
from nacellewatch.dsp.types import Signal


def check_sensor(monitor: str, config: WaveformMonitorConfig, samples: Signal, time_s: float, moving: bool) -> Finding:
    """A finding for `alarm/<monitor>/<signal>`. Unless its level is `ok`, no verdict may rest on `samples`."""
    fault = sensor_fault(samples, config.sensor_range, config.sensor_min_rms)
    if fault is None:
        return Finding(monitor, time_s, "ok", "the sensor works", key=config.signal, subject="sensor")
    if not moving and fault.kind in ("flat", "silent"):  # So is a good sensor on a machine at rest.
        return Finding(monitor, time_s, None, fault.reason, key=config.signal, subject="sensor")
    text = f"sensor fault, verdicts suspended: {fault.reason}"
    return Finding(monitor, time_s, "warning", text, fault.kind, key=config.signal, subject="sensor")
