"""Variables of a turbine controller, polled from its OPC UA server through asyncua."""

import asyncio
import logging
from contextlib import suppress
from pathlib import Path
from typing import Any

from cryptography import x509

from nacellewatch.config.loading import read_text
from nacellewatch.core.errors import InputError, MissingExtraError, require
from nacellewatch.sources.base import LibraryMissingError, OpenError, ReadError
from nacellewatch.sources.opcua.config import OpcUaConfig
from nacellewatch.sources.polling import PolledSource
from nacellewatch.sources.ports import cause

_SESSION_MS = 60_000  # A controller has few sessions, and one that a lost link leaves behind must end soon.
_CLOSE_S = 1.0

# It would log each failed attempt for years. The causes reach the log and the status from here.
logging.getLogger("asyncua").setLevel(logging.CRITICAL)


class OpcUaSource(PolledSource):
    """asyncua's event loop runs on the source's own thread, during each poll and each wait."""

    Config = OpcUaConfig
    config: OpcUaConfig
    _runner: asyncio.Runner | None = None
    _client: Any = None

    def open(self) -> None:
        try:
            asyncua = require("asyncua", "opcua")
        except MissingExtraError as error:
            raise LibraryMissingError(str(error)) from error
        self._runner = asyncio.Runner(loop_factory=asyncio.new_event_loop)
        try:
            self._nodes = self._runner.run(self._connect(asyncua))
        except (OpenError, InputError) as error:
            raise OpenError(str(error)) from error
        except Exception as error:  # asyncua passes on what sockets and cryptography raise.
            raise OpenError(f"cannot connect to {self.config.url}: {self._explain(error)}") from error
        self.begin_polling()

    def wait(self, duration_s: float) -> None:
        assert self._runner is not None
        self._runner.run(asyncio.sleep(duration_s))

    def poll(self) -> dict[str, float]:
        assert self._runner is not None
        try:
            results = self._runner.run(self._client.read_attributes(self._nodes))
            readings = dict(zip(self.config.channels, results, strict=True))
        except Exception as error:
            raise ReadError(f"cannot read {self.config.url}: {self._explain(error)}") from error
        values, failures = {}, []
        for name, reading in readings.items():
            tag, value = self.config.tags[name], reading.Value and reading.Value.Value
            if reading.StatusCode is not None and not reading.StatusCode.is_good():
                failures.append(f"{name}: {reading.StatusCode.name}")
            elif isinstance(value, int | float):
                values[name] = value * tag.scale + tag.offset
            else:
                failures.append(f"{name}: {'no value' if value is None else 'not a single number'}")
        self.warning = "; ".join(failures) or None
        return values

    def close(self) -> None:
        runner, client, self._runner, self._client = self._runner, self._client, None, None
        if runner is None:
            return
        with suppress(Exception):
            runner.run(asyncio.wait_for(client.disconnect(), _CLOSE_S))
        with suppress(Exception):
            client.disconnect_socket()
        runner.close()

    async def _connect(self, asyncua: Any) -> list[Any]:
        config = self.config
        # Its own check that the server lives would cost a request a second; a failed poll shows the same.
        self._client = client = asyncua.Client(config.url, config.timeout_s, watchdog_intervall=_SESSION_MS / 4000)
        client.name = client.description = "nacellewatch"
        client.session_timeout = _SESSION_MS
        if config.password_file:
            client.set_user(config.username)
            client.set_password(read_text(config.password_file, "password").rstrip("\n"))
        if config.cert_file and config.key_file and config.server_cert_file:
            await self._secure(config.cert_file, config.key_file, config.server_cert_file)
        await client.connect()
        namespaces = await client.get_namespace_array()
        return [client.get_node(_node_id(config.tags[name].node, namespaces)) for name in config.channels]

    async def _secure(self, *paths: Path) -> None:
        from asyncua.crypto import security_policies, uacrypto

        files = []
        for path in paths:
            try:
                content = path.read_bytes()
            except OSError as error:
                raise OpenError(f"cannot read {path}: {error.strerror}") from error
            files.append(uacrypto.CertProperties(content, "pem" if b"-----BEGIN" in content else "der"))
        own, key, server = files
        try:
            certificate = await uacrypto.load_certificate(own.path_or_content, own.extension)
            names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
            # A server refuses a client whose URI is not that in its certificate.
            self._client.application_uri = names.get_values_for_type(x509.UniformResourceIdentifier)[0]
        except (ValueError, IndexError, x509.ExtensionNotFound) as error:
            raise OpenError(f"{paths[0]} should be a certificate with a URI as its alternative name") from error
        policy = getattr(security_policies, f"SecurityPolicy{self.config.policy}")
        await self._client.set_security(policy, own, key, server_certificate=server)

    def _explain(self, error: Exception) -> str:
        if not isinstance(error, TimeoutError | ConnectionError) or isinstance(error, ConnectionRefusedError):
            return " ".join((cause(error) or type(error).__name__).split())
        hint = "; check that it trusts cert_file, and that server_cert_file and policy are its own"
        return "it does not answer, or hangs up" + hint * bool(self.config.cert_file)


def _node_id(node: str, namespaces: list[str]) -> str:
    if not node.startswith("nsu="):
        return node
    uri, _, identifier = node.removeprefix("nsu=").partition(";")
    if uri not in namespaces:
        raise OpenError(f"the server has no namespace {uri!r}; it has: {', '.join(map(repr, namespaces[:20]))}")
    return f"ns={namespaces.index(uri)};{identifier}"
