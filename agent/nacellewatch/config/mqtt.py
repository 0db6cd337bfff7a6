from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from nacellewatch.config.base import ConfigPath, Name, Table

_PORTS = {"mqtt": 1883, "mqtts": 8883}


class MqttConfig(Table):
    url: str
    username: Name | None = None
    password_file: ConfigPath | None = None
    ca_file: ConfigPath | None = None
    """Default: the system's certificate authorities."""
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    keepalive_s: int = Field(120, ge=5, le=65535)

    @field_validator("url")
    @classmethod
    def _broker_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("should hold no credentials: use username and password_file")
        parts = urlsplit(url)
        extra = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme not in _PORTS or not parts.hostname or extra or parts.port == 0:
            raise ValueError("should be mqtt://HOST[:PORT] or mqtts://HOST[:PORT]")
        return url

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.tls and (self.ca_file or self.cert_file):
            raise ValueError("ca_file and cert_file need a url that starts with mqtts://")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")
        if self.password_file and not self.username:
            raise ValueError("password_file needs username")
        return self

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme == "mqtts"

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return str(parts.hostname), parts.port or _PORTS[parts.scheme]
