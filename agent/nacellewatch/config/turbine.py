"""The top level of the config file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, ValidationInfo, model_validator

from nacellewatch.config.alarms import AlarmConfig, IndicatorConfig
from nacellewatch.config.base import ConfigPath, Name, Table
from nacellewatch.config.monitor import MonitorConfig
from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.config.reading import ReadingConfig
from nacellewatch.config.remote import RemoteConfig
from nacellewatch.config.source import SourceConfig
from nacellewatch.config.storage import OutboxConfig, RecorderConfig
from nacellewatch.core.errors import InputError, choices
from nacellewatch.core.registry import DRIVERS, MONITORS, Registry


def _model_named_by(key: str, registry: Registry) -> BeforeValidator:
    def choose(data: Any, info: ValidationInfo) -> Any:
        if not isinstance(data, Mapping):
            return data
        if key not in data:
            raise ValueError(f"{key} is missing; allowed: {', '.join(registry.names())}")
        return registry.load(data[key]).Config.model_validate(data, context=info.context)

    return BeforeValidator(choose)


AnySource = Annotated[SerializeAsAny[SourceConfig], _model_named_by("driver", DRIVERS)]
AnyMonitor = Annotated[SerializeAsAny[MonitorConfig], _model_named_by("kind", MONITORS)]


class Config(Table):
    version: Literal[1] = 1
    turbine: Name
    state_dir: ConfigPath = Field(Path("state"), validate_default=True)
    calibration: ConfigPath | None = None
    mqtt: MqttConfig | None = None
    remote: RemoteConfig | None = None
    outbox: OutboxConfig = Field(default_factory=OutboxConfig)
    recorder: RecorderConfig = Field(default_factory=RecorderConfig)
    alarms: AlarmConfig = Field(default_factory=AlarmConfig)
    indicators: IndicatorConfig = Field(default_factory=IndicatorConfig)
    reading: ReadingConfig = Field(default_factory=ReadingConfig)
    sources: dict[Name, AnySource] = Field(default_factory=dict, max_length=64)
    monitors: dict[Name, AnyMonitor] = Field(default_factory=dict, max_length=256)

    @model_validator(mode="after")
    def _one_source_a_signal(self) -> Self:
        owners: dict[str, str] = {}
        for name, source in self.sources.items():
            for channel in source.channels:
                if owners.setdefault(channel, name) != name:
                    raise ValueError(f"channel {channel!r} is in both sources.{owners[channel]} and sources.{name}")
        return self

    @property
    def client_id(self) -> str:
        """The agent's, at the broker."""
        return (self.mqtt and self.mqtt.client_id) or f"nacellewatch-{self.turbine}"

    def alarms_for(self, monitor: str) -> AlarmConfig:
        own = self.monitors[monitor].alarms
        return self.alarms if own is None else self.alarms.model_copy(update=own.model_dump(exclude_unset=True))

    def require_live_signals(self) -> None:
        """Replay takes signals from files; a running agent needs a source for each."""
        if not self.sources:
            raise InputError("the config has no [sources.NAME] table, so there is nothing to read")
        offered = [channel for source in self.sources.values() for channel in source.channels]
        for name, monitor in self.monitors.items():
            for signal in monitor.read_signals:
                if signal not in offered:
                    raise InputError(
                        f"monitors.{name}: no source has {signal!r}; {choices(signal, offered, 'channels')}"
                    )
