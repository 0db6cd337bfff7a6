"""Everything that a form does. Each action returns the address of the page to show next."""

import hmac
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, date, datetime
from functools import partial
from urllib.parse import parse_qsl
from zoneinfo import ZoneInfo

from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import RedirectResponse, Response

from nacellewatch.core.display import printable
from nacellewatch.core.errors import InputError
from nacellewatch.office.console import requests, views, work
from nacellewatch.office.console.alarms import Alarm
from nacellewatch.office.console.database import Db
from nacellewatch.office.console.guard import form_token
from nacellewatch.office.console.logins import MAX_USER_CHARACTERS
from nacellewatch.office.console.pages import known_turbine, service_of, whole_number
from nacellewatch.office.console.rendering import turbine_url
from nacellewatch.office.console.service import Service

MAX_FORM_BYTES = 32 << 10

Form = Mapping[str, str]


def _alarm(db: Db, form: Form) -> Alarm:
    return work.as_seen(db, whole_number(form.get("message"), "message"))


def _monitor(service: Service, db: Db, form: Form) -> tuple[str, str]:
    turbine = known_turbine(service, db, form.get("turbine", ""))
    if form.get("monitor") not in views.monitor_names(db, turbine):
        raise InputError("this turbine has no such monitor")
    return turbine.name, form["monitor"]


def _require_key(service: Service) -> None:
    if not service.settings.may_request:
        raise HTTPException(403, "this needs a signed request: start the console with --key")


def _on_alarm(
    change: Callable[[Db, Alarm, work.Entry], None], service: Service, db: Db, form: Form, entry: work.Entry
) -> str:
    change(db, alarm := _alarm(db, form), entry)
    return turbine_url(alarm["turbine"])


def _shelve(service: Service, db: Db, form: Form, entry: work.Entry) -> str:
    """Until the start of the day, in the browser's time zone."""
    try:
        until = date.fromisoformat(form.get("until", ""))
    except ValueError:
        raise InputError("give the date as YYYY-MM-DD") from None
    midnight = datetime(until.year, until.month, until.day, tzinfo=UTC)
    with suppress(ValueError, LookupError, OSError):
        midnight = midnight.replace(tzinfo=ZoneInfo(form.get("zone", "")))
    work.shelve(db, alarm := _alarm(db, form), midnight.timestamp(), entry)
    return turbine_url(alarm["turbine"])


def _repair(service: Service, db: Db, form: Form, entry: work.Entry) -> str:
    _require_key(service)
    turbine, monitor = _monitor(service, db, form)
    work.report_repair(db, turbine, monitor, entry)
    requests.ask(db, turbine, monitor, requests.RESET, entry)
    return turbine_url(turbine)


def _evidence(service: Service, db: Db, form: Form, entry: work.Entry) -> str:
    _require_key(service)
    return f"/evidence/{requests.ask_for_captures(db, whole_number(form.get('message'), 'message'), entry)}"


def _capture(service: Service, db: Db, form: Form, entry: work.Entry) -> str:
    _require_key(service)
    return f"/evidence/{requests.ask(db, *_monitor(service, db, form), requests.CAPTURE, entry)}"


_ACTIONS: dict[str, Callable[[Service, Db, Form, work.Entry], str]] = {
    "acknowledge": partial(_on_alarm, work.acknowledge),
    "note": partial(_on_alarm, work.note),
    "shelve": _shelve,
    "reopen": partial(_on_alarm, work.reopen),
    "repair": _repair,
    "evidence": _evidence,
    "capture": _capture,
}


async def act(request: Request) -> Response:
    service, form = service_of(request), await _form(request)
    if (action := _ACTIONS.get(request.path_params["action"])) is None:
        raise HTTPException(404, "there is no such action")
    token = form_token(service.database.secrets["forms"], request.user)
    if not hmac.compare_digest(form.get("token", "").encode(), token.encode()):
        raise HTTPException(403, "this form is not from one of the console's pages; load the page again")
    user = request.user or printable(form.get("user", "").strip()[:MAX_USER_CHARACTERS]) or "unnamed"
    note = "\n".join(printable(line.expandtabs()) for line in form.get("note", "").strip().splitlines())

    def run() -> str:
        with service.database.writing() as db:
            return action(service, db, form, work.Entry(user, note, time.time()))

    return RedirectResponse(await run_in_threadpool(run), 303)


async def _form(request: Request) -> Form:
    body = b""
    async for piece in request.stream():
        if len(body := body + piece) > MAX_FORM_BYTES:
            raise HTTPException(413, f"a form may have at most {MAX_FORM_BYTES:,} bytes")
    return dict(parse_qsl(body.decode(errors="replace")))
