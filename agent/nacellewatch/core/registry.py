"""Tables from a name in the config to the class behind it. A class is imported only when its name is used."""

from dataclasses import dataclass
from pkgutil import resolve_name
from typing import Any

from nacellewatch.core.errors import InputError, choices


@dataclass(frozen=True)
class Registry:
    what: str
    built_in: dict[str, str]
    entry_point_group: str | None = None

    def names(self) -> list[str]:
        return list(self.built_in | self._installed())

    def load(self, name: object) -> Any:
        target = (self.built_in.get(name) or self._installed().get(name)) if isinstance(name, str) else None
        if target is None:
            raise InputError(f"unknown {self.what} {name!r}; {choices(str(name), self.names())}")
        try:
            return resolve_name(target)
        except (ImportError, AttributeError) as error:
            raise InputError(f"{self.what} {name!r} cannot be loaded from {target}: {error}") from error

    def _installed(self) -> dict[str, str]:
        if self.entry_point_group is None:
            return {}
        from importlib.metadata import entry_points

        return {point.name: point.value for point in entry_points(group=self.entry_point_group)}


# Each class carries its config model as `Config`.
MONITORS = Registry(
    "monitor kind",
    {
        "bearing": "nacellewatch.monitors.bearing.monitor:BearingMonitor",
        "drivetrain": "nacellewatch.monitors.drivetrain.monitor:DrivetrainMonitor",
        "pitch": "nacellewatch.monitors.pitch.monitor:PitchMonitor",
        "sensor_array": "nacellewatch.monitors.sensor_array.monitor:SensorArrayMonitor",
        "temperature": "nacellewatch.monitors.temperature.monitor:TemperatureMonitor",
    },
    entry_point_group="nacellewatch.monitors",
)
METHODS = Registry(
    "method",
    {
        "auto": "nacellewatch.methods.base:Method",
        "envelope": "nacellewatch.methods.one_band:Envelope",
        "kurtogram": "nacellewatch.methods.one_band:Kurtogram",
        "drs": "nacellewatch.methods.drs.method:Drs",
        "sbal": "nacellewatch.methods.sbal.method:Sbal",
        "aphsr": "nacellewatch.methods.aphsr.method:Aphsr",
        "tcn": "nacellewatch.methods.tcn:Tcn",
    },
)
DRIVERS = Registry(
    "driver",
    {
        "serial": "nacellewatch.sources.serial.driver:SerialSource",
        "nidaqmx": "nacellewatch.sources.nidaqmx.driver:NiSource",
        "mcc172": "nacellewatch.sources.mcc172.driver:Mcc172Source",
        "iio": "nacellewatch.sources.iio.driver:IioSource",
        "hyperion": "nacellewatch.sources.hyperion.driver:HyperionSource",
        "modbus": "nacellewatch.sources.modbus.driver:ModbusSource",
        "opcua": "nacellewatch.sources.opcua.driver:OpcUaSource",
    },
    entry_point_group="nacellewatch.drivers",
)
