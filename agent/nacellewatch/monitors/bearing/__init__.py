"""The `bearing` monitor: captures of a turning bearing's vibration, judged one by one."""

from nacellewatch.monitors.bearing.monitor import BearingMonitor

__all__ = ["BearingMonitor"]
