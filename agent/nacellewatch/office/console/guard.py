"""Who may ask what: the login, requests from other sites, and the headers that keep a page to itself."""

import base64
import hmac
from ipaddress import ip_address
from urllib.parse import urlsplit

from starlette.concurrency import run_in_threadpool
from starlette.datastructures import MutableHeaders
from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from nacellewatch.office.console.logins import Logins, TooManyTriesError

_HEADERS = {
    # The charts' library styles its elements inline. No script may be.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data:; connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ip_address(host).is_loopback
    except ValueError:
        return False


def form_token(secret: str, user: str | None) -> str:
    """What each form must carry. Another site cannot read a page, and so cannot know it."""
    return hmac.new(secret.encode(), (user or "").encode(), "sha256").hexdigest()


class Guard:
    """Puts the login's name, or None, into the scope as `user`."""

    def __init__(self, app: ASGIApp, logins: Logins | None) -> None:
        self._app, self._logins = app, logins

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(_HEADERS)
                headers.setdefault("Cache-Control", "private, no-cache")
            await send(message)

        await (await self._refusal(Request(scope)) or self._app)(scope, receive, with_headers)

    async def _refusal(self, request: Request) -> Response | None:
        request.scope["user"] = None
        if self._logins:
            name, password = _credentials(request.headers.get("authorization", ""))
            address = request.client.host if request.client else ""
            try:
                known = bool(name) and await run_in_threadpool(self._logins.check, name, password, address)
            except TooManyTriesError:
                return PlainTextResponse("Too many wrong passwords; wait a minute.", 429, {"Retry-After": "60"})
            if not known:
                challenge = {"WWW-Authenticate": 'Basic realm="nacellewatch", charset="UTF-8"'}
                return PlainTextResponse("This console needs a login.", 401, challenge)
            request.scope["user"] = name
        elif not is_loopback(_host_name(request.headers.get("host", ""))):
            # Else another site could point its own name at 127.0.0.1, and read and act as one of our pages.
            return PlainTextResponse("Without --logins, the console answers only as localhost.", 403)
        if request.method not in ("GET", "HEAD") and _from_another_site(request):
            return PlainTextResponse("This request comes from another site.", 403)
        return None


def _credentials(header: str) -> tuple[str, str]:
    scheme, _, encoded = header.partition(" ")
    try:
        name, _, password = base64.b64decode(encoded if scheme.lower() == "basic" else "").decode().partition(":")
    except ValueError:
        return "", ""
    return name, password


def _host_name(host: str) -> str:
    try:
        return urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return ""


def _from_another_site(request: Request) -> bool:
    if site := request.headers.get("sec-fetch-site"):  # Right behind a proxy too, which may change Host.
        return site not in ("same-origin", "none")
    origin = request.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != request.headers.get("host")
