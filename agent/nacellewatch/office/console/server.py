"""The web application, and the server that runs it."""

import gc
import gzip
import logging
import socket
import sqlite3
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cache
from hashlib import sha256
from importlib.resources import files
from pathlib import Path
from ssl import SSLError

import uvicorn
from starlette.applications import Starlette
from starlette.exceptions import HTTPException
from starlette.middleware import Middleware
from starlette.middleware.gzip import GZipMiddleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.routing import Route

from nacellewatch.core.errors import InputError
from nacellewatch.office.console import actions, pages
from nacellewatch.office.console.guard import Guard, is_loopback
from nacellewatch.office.console.service import ConsoleSettings, Service

log = logging.getLogger(__name__)

_MAX_CONNECTIONS = 500
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_ASSETS = {
    **{path.name: path for path in (files(__package__) / "static").iterdir()},
    "plotly.min.js": files("plotly") / "package_data" / "plotly.min.js",
}


@dataclass(frozen=True)
class Endpoint:
    """Where and how the console is served."""

    host: str = "127.0.0.1"
    port: int = 0
    cert_file: Path | None = None
    key_file: Path | None = None


def make_app(service: Service) -> Starlette:
    routes = [
        Route("/", pages.fleet),
        Route("/turbines/{name:path}", pages.turbine),
        Route("/chart", pages.chart),
        Route("/evidence/{id}.zip", pages.captures),
        Route("/evidence/{id}", pages.evidence),
        Route("/export/{what}.csv", pages.export),
        Route("/metrics", pages.prometheus),
        Route("/actions/{action}", actions.act, methods=["POST"]),
        Route("/static/{name}", _asset),
    ]
    middleware = [Middleware(Guard, logins=service.settings.logins), Middleware(GZipMiddleware, compresslevel=1)]
    errors = dict.fromkeys((HTTPException, InputError, sqlite3.OperationalError, ClientDisconnect), _error)
    app = Starlette(routes=routes, middleware=middleware, exception_handlers=errors)
    app.state.service = service
    return app


def serve(settings: ConsoleSettings, endpoint: Endpoint, ready: Callable[[str], None]) -> None:
    """Run until SIGINT or SIGTERM. `ready` gets the console's address once it takes requests."""
    if not is_loopback(endpoint.host):
        if settings.logins is None:
            raise InputError(
                f"--host {endpoint.host} can be reached by others, so it needs a login: "
                "make one with --logins FILE --add-login NAME, and start with --logins FILE"
            )
        if endpoint.cert_file is None:
            log.warning("without --tls-cert or a proxy with TLS, passwords cross the network as they are")
    with closing(_bind(endpoint)) as listening, closing(Service(settings)) as service:
        config = uvicorn.Config(
            make_app(service),
            http="h11",
            ws="none",
            lifespan="off",
            log_config=None,
            log_level="warning",
            server_header=False,
            limit_concurrency=_MAX_CONNECTIONS,
            timeout_graceful_shutdown=3,
            ssl_certfile=endpoint.cert_file,
            ssl_keyfile=endpoint.key_file,
        )
        try:
            config.load()
        except OSError as error:
            cause = "should be a certificate and its key, in PEM" if isinstance(error, SSLError) else error.strerror
            raise InputError(f"--tls-cert {endpoint.cert_file} and --tls-key: {cause}") from None
        service.start()
        gc.freeze()  # Else every few pages of a large fleet pay for a walk through all that was imported.
        host = f"[{endpoint.host}]" if ":" in endpoint.host else endpoint.host
        ready(f"http{'s' * config.is_ssl}://{host}:{listening.getsockname()[1]}/")
        uvicorn.Server(config).run([listening])


def _bind(endpoint: Endpoint) -> socket.socket:
    family = socket.AF_INET6 if ":" in endpoint.host else socket.AF_INET
    try:
        listening = socket.create_server((endpoint.host, endpoint.port), family=family)
    except (OSError, TypeError) as error:
        cause = str(getattr(error, "strerror", None) or error).partition(" (")[0]
        raise InputError(f"cannot listen on {endpoint.host}, port {endpoint.port}: {cause}") from None
    listening.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listening


@cache
def _packed(name: str) -> tuple[bytes, str]:
    content = _ASSETS[name].read_bytes()
    return gzip.compress(content, 6), f'"{sha256(content).hexdigest()[:32]}"'


def _asset(request: Request) -> Response:
    if (name := request.path_params["name"]) not in _ASSETS:
        raise HTTPException(404, "there is no such file")
    (packed, tag), media_type = _packed(name), _MEDIA_TYPES[Path(name).suffix]
    if request.headers.get("if-none-match") == tag:
        return Response(status_code=304, headers={"ETag": tag})
    if "gzip" in request.headers.get("accept-encoding", ""):
        return Response(packed, 200, {"ETag": tag, "Content-Encoding": "gzip", "Vary": "Accept-Encoding"}, media_type)
    return Response(_ASSETS[name].read_bytes(), 200, {"ETag": tag}, media_type)


def _error(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return pages.page(request, "error", error.status_code, cause=error.detail)
    if isinstance(error, sqlite3.Error):
        return pages.page(request, "error", 503, cause=f"the console's database fails: {error}")
    return pages.page(request, "error", 400, cause=str(error))
