"""The `sensor_array` monitor: strain sensors that vouch for each other."""

from nacellewatch.monitors.sensor_array.monitor import SensorArrayMonitor

__all__ = ["SensorArrayMonitor"]
