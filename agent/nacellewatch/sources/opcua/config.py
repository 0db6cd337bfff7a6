import re
from typing import Any, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from nacellewatch.config.base import ConfigPath, Name, Table
from nacellewatch.config.source import SourceConfig, channels_from

_NODE = re.compile(r"(ns=\d{1,5};|nsu=[^;]+;)?(i=\d{1,10}|[sgb]=.+)")


class NodeTag(Table):
    node: str = Field(min_length=1, max_length=1000)
    """As `ns=2;s=Turbine.GenSpeed`, or with the namespace's URI, which outlasts a restart: `nsu=urn:plc;i=7`."""
    scale: float = 1
    offset: float = 0
    unit: Name | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale should not be 0")
        if not _NODE.fullmatch(self.node):
            raise ValueError(f"node = {self.node!r}: should be like ns=2;s=Name, ns=2;i=7 or nsu=urn:plc;s=Name")
        return self


class OpcUaConfig(SourceConfig):
    url: str = Field(max_length=500)
    rate_hz: float = Field(1, gt=0, le=100)
    timeout_s: float = Field(4, ge=0.1, le=30)
    username: Name | None = None
    password_file: ConfigPath | None = None
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    server_cert_file: ConfigPath | None = None
    """The only certificate that the server may have."""
    policy: Literal["Basic256Sha256", "Aes128Sha256RsaOaep", "Aes256Sha256RsaPss"] = "Basic256Sha256"
    tags: dict[Name, NodeTag]

    @model_validator(mode="before")
    @classmethod
    def _channels(cls, data: Any) -> Any:
        return channels_from("tags", data)

    @field_validator("url")
    @classmethod
    def _plain_address(cls, url: str) -> str:
        parts = urlsplit(url)
        if "@" in parts.netloc:
            raise ValueError("should hold no login: use username and password_file")
        if parts.scheme != "opc.tcp" or not parts.hostname or not parts.port:
            raise ValueError("should be like opc.tcp://HOST:4840")
        return url

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.username is None) != (self.password_file is None):
            raise ValueError("give both username and password_file, or neither")
        if len({file is None for file in (self.cert_file, self.key_file, self.server_cert_file)}) > 1:
            raise ValueError("give all of cert_file, key_file and server_cert_file, or none")
        if self.cert_file is None and "policy" in self.model_fields_set:
            raise ValueError("policy needs cert_file, key_file and server_cert_file")
        return self

    @property
    def native_units(self) -> tuple[str | None, ...]:
        return tuple(self.tags[name].unit for name in self.channels)
