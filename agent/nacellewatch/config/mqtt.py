from typing import Annotated, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from nacellewatch.config.base import ConfigPath, Name, Table

_PORTS = {"mqtt": 1883, "mqtts": 8883, "ws": 80, "wss": 443}
_NEEDS = {
    "key_file": "cert_file",
    "password_file": "username",
    "proxy_username": "proxy",
    "proxy_password_file": "proxy_username",
}


class MqttConfig(Table):
    url: str
    username: Name | None = None
    password_file: ConfigPath | None = None
    ca_file: ConfigPath | None = None
    """Default: the system's certificate authorities."""
    cert_file: ConfigPath | None = None
    key_file: ConfigPath | None = None
    keepalive_s: int = Field(180, ge=5, le=65535)
    """Each keep-alive takes about 200 bytes on the wire, and together they are much of a healthy day's traffic."""
    client_id: Name | None = None
    """The agent's. Every other command adds a random ending, so that it throws nobody off."""
    alpn: Annotated[str, Field(pattern=r"^[!-~]{1,255}$")] | None = None
    proxy: str | None = None
    proxy_username: Name | None = None
    proxy_password_file: ConfigPath | None = None
    max_packet_bytes: int | None = Field(None, ge=2048)
    """For a broker that has a limit and does not announce it."""

    @field_validator("url")
    @classmethod
    def _broker_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("should hold no credentials: use username and password_file")
        parts = urlsplit(url)
        extra = (parts.path.strip("/") and parts.scheme not in ("ws", "wss")) or parts.query or parts.fragment
        if parts.scheme not in _PORTS or not parts.hostname or extra or parts.port == 0 or not _is_one_word(url):
            raise ValueError("should be mqtt://HOST[:PORT], mqtts://HOST[:PORT], or ws:// or wss://HOST[:PORT][/PATH]")
        return url

    @field_validator("proxy")
    @classmethod
    def _proxy_url(cls, url: str) -> str:
        if "@" in url:
            raise ValueError("should hold no credentials: use proxy_username and proxy_password_file")
        parts = urlsplit(url)
        if parts.scheme != "http" or not parts.hostname or parts.path.strip("/") or parts.port == 0:
            raise ValueError("should be http://HOST[:PORT]")
        return url

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if not self.tls and (self.ca_file or self.cert_file or self.alpn):
            raise ValueError("alpn, ca_file and cert_file need a url that starts with mqtts:// or wss://")
        for key, needed in _NEEDS.items():
            if getattr(self, key) and not getattr(self, needed):
                raise ValueError(f"{key} needs {needed}")
        return self

    @property
    def tls(self) -> bool:
        return urlsplit(self.url).scheme in ("mqtts", "wss")

    @property
    def address(self) -> tuple[str, int]:
        parts = urlsplit(self.url)
        return str(parts.hostname), parts.port or _PORTS[parts.scheme]

    @property
    def websocket_path(self) -> str | None:
        parts = urlsplit(self.url)
        return parts.path or "/mqtt" if parts.scheme in ("ws", "wss") else None

    @property
    def proxy_address(self) -> tuple[str, int] | None:
        parts = urlsplit(self.proxy or "")
        return (parts.hostname, parts.port or 80) if parts.hostname else None


def _is_one_word(url: str) -> bool:
    return url.isprintable() and " " not in url.strip()
