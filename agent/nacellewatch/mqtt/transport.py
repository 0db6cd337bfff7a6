"""The way to the broker beneath MQTT: secrets, TLS and an HTTP proxy."""

import base64
import http.client
import socket
import ssl
from pathlib import Path

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.errors import InputError

_STRICT_CHECKS = range(78, 95)
"""OpenSSL's verify codes for a certificate that strays from RFC 5280, which only VERIFY_X509_STRICT minds."""
_NOT_YET_VALID, _EXPIRED = 9, 10


class Credentials:
    """Passwords and the TLS context, read from their files once, so that a wrong path is an error at start-up."""

    def __init__(self, config: MqttConfig) -> None:
        self.tls: ssl.SSLContext | None = None
        key = "password_file"
        try:
            self.password = _secret(config.password_file)
            key = "proxy_password_file"
            self.proxy_password = _secret(config.proxy_password_file)
            if config.tls:
                key = "ca_file"
                self.tls = ssl.create_default_context(cafile=config.ca_file)
                if config.alpn:
                    self.tls.set_alpn_protocols([config.alpn])
                if config.key_file:
                    key = "key_file"
                    config.key_file.open("rb").close()
                if config.cert_file:
                    key = "cert_file"
                    self.tls.load_cert_chain(config.cert_file, config.key_file, password="")
        except ssl.SSLError:
            wanted = "a certificate in PEM" + (", with its own unencrypted key" if key == "cert_file" else "")
            raise InputError(f"mqtt.{key} = {str(getattr(config, key))!r}: should be {wanted}") from None
        except (OSError, UnicodeDecodeError) as error:
            cause = error.strerror if isinstance(error, OSError) else "not UTF-8 text"
            raise InputError(f"mqtt.{key} = {str(getattr(config, key))!r}: {cause}") from None


def _secret(path: Path | None) -> str | None:
    return path.read_text("utf-8-sig").rstrip("\r\n") if path else None


def open_socket(config: MqttConfig, credentials: Credentials, timeout_s: float) -> socket.socket:
    """A TCP connection to the broker, through the proxy's CONNECT tunnel if there is one."""
    if config.proxy_address is None:
        return socket.create_connection(config.address, timeout_s)
    headers = {}
    if config.proxy_username:
        login = f"{config.proxy_username}:{credentials.proxy_password or ''}"
        headers["Proxy-Authorization"] = f"Basic {base64.b64encode(login.encode()).decode()}"
    proxy = http.client.HTTPConnection(*config.proxy_address, timeout_s)
    proxy.set_tunnel(*config.address, headers)
    try:
        proxy.connect()
    except (OSError, http.client.HTTPException) as error:
        proxy.close()
        raise OSError(f"the proxy {config.proxy} gives no way to it: {str(error)[:100]!r}") from None
    return proxy.sock


def why_refused(error: ssl.SSLCertVerificationError) -> str:
    """OpenSSL's words for a certificate that fails verification, and what to do about it."""
    if error.verify_code in _STRICT_CHECKS:
        return (
            f"{error.verify_message}. Since 3.13, Python checks certificates strictly, so one that other clients take "
            "may fail: issue it anew with the extensions of RFC 5280, as deploy/mosquitto/make-certs.sh does"
        )
    return error.verify_message + "; is this machine's clock right?" * (error.verify_code in (_NOT_YET_VALID, _EXPIRED))
