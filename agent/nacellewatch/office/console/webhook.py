"""Tells another program of new alarms. A notice is stored with its alarm, and stays until it is delivered."""

import json
import logging
import time
import urllib.request
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError
from urllib.parse import urlsplit

from nacellewatch import __version__
from nacellewatch.core.blocks import iso_time
from nacellewatch.core.errors import InputError
from nacellewatch.office.console import alarms, payloads
from nacellewatch.office.console.database import DAY_S, Database, Db
from nacellewatch.office.console.wording import explain

log = logging.getLogger(__name__)

MAX_WAITING = 10_000
GIVE_UP_S = 3 * DAY_S
_LONGEST_PAUSE_S = 900.0
_TIMEOUT_S = 10.0
# Chat services read `text` as markup, in which these could ping a whole channel or fake a link.
_INERT = str.maketrans({"<": "\u2039", ">": "\u203a", "@": "\uff20", "[": "(", "]": ")"})


def queue(db: Db, where: alarms.Topic, event: str, now_s: float) -> None:
    alarm = alarms.find(db, where)
    assert alarm is not None
    turbine, monitor, component = where
    status = json.loads(db.execute("SELECT status FROM turbines WHERE name = ?", (turbine,)).fetchone()[0] or "{}")
    figures, kind = alarms.figures_of(alarm), payloads.table(status, "kinds").get(monitor)
    words = explain(kind, component, alarm["level"], alarm["fault"], payloads.forecast(figures) is not None)
    text = f"{turbine} {'/'.join(filter(None, where[1:]))}, {alarm['level']} {event}: {alarm['text'] or words.title}"
    body = {
        "text": (text + (f" ({alarm['came_back']})" if alarm["came_back"] else "")).translate(_INERT),
        "event": event,
        "turbine": turbine,
        "monitor": monitor,
        "component": component or None,
        "seq": alarm["seq"],
        "time": iso_time(alarm["time_s"]),
        "level": alarm["level"],
        "fault": alarm["fault"],
        "title": words.title,
        "advice": words.advice,
        "figures": figures,
    }
    row = db.execute("INSERT INTO notices VALUES (NULL, ?, ?, ?, 0)", (json.dumps(body), now_s, now_s)).lastrowid
    db.execute("DELETE FROM notices WHERE id <= ?", ((row or 0) - MAX_WAITING,))


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow one with a GET, and count the notice as delivered."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Webhook:
    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            usable = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and not parts.username
        except ValueError:
            usable = False
        if not (usable and url.isascii() and url.isprintable() and " " not in url):
            raise InputError("--webhook should be http://HOST/PATH or https://HOST/PATH, with no login in it")
        self._url, self._opener = url, urllib.request.build_opener(_NoRedirects)
        self.trouble: str | None = None
        """Why the last try failed. It never holds the URL, which is often a secret."""

    def deliver(self, database: Database) -> bool:
        """Try the oldest notice that is due. True if it was delivered. One that fails holds no other up."""
        with database.reading() as db:
            notice = db.execute("SELECT * FROM notices WHERE due_s <= ? ORDER BY id LIMIT 1", (time.time(),)).fetchone()
        if notice is None:
            return False
        if (trouble := self._post(notice["body"].encode())) and trouble != self.trouble:
            log.warning("the webhook fails: %s", trouble)
        self.trouble, now_s = trouble, time.time()
        with database.writing() as db:
            if trouble and now_s - notice["made_s"] < GIVE_UP_S:
                due_s = now_s + min(2.0 ** min(notice["tries"], 20), _LONGEST_PAUSE_S)
                db.execute("UPDATE notices SET due_s = ?, tries = tries + 1 WHERE id = ?", (due_s, notice["id"]))
            else:
                db.execute("DELETE FROM notices WHERE id = ?", (notice["id"],))
        return trouble is None

    def _post(self, body: bytes) -> str | None:
        headers = {"Content-Type": "application/json", "User-Agent": f"nacellewatch/{__version__}"}
        try:
            self._opener.open(urllib.request.Request(self._url, body, headers), timeout=_TIMEOUT_S).close()
        except HTTPError as error:
            error.close()
            return f"it answers with status {error.code}"
        except (OSError, HTTPException, UnicodeError) as error:
            return str(getattr(error, "reason", None) or type(error).__name__)
        return None
