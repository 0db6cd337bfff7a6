"""Everything that is only read: the pages, a chart's data, exports and metrics."""

import hashlib
import json
import time
from collections import Counter
from functools import partial
from typing import Any

from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response, StreamingResponse

from nacellewatch.office.console import alarms, conditions, exports, metrics, requests, trends, views, work
from nacellewatch.office.console.conditions import CONDITIONS, TurbineCondition
from nacellewatch.office.console.database import Db
from nacellewatch.office.console.guard import form_token
from nacellewatch.office.console.rendering import render
from nacellewatch.office.console.service import Service

MAX_DETAILED_TURBINES = 60
ROWS_A_PAGE = 25
_QUIET = ("not judged", "learning", "ok")


def service_of(request: Request) -> Service:
    service: Service = request.app.state.service
    return service


def whole_number(text: object, name: str) -> int:
    if not (isinstance(text, str) and text.isascii() and text.isdecimal() and len(text) <= 15):
        raise HTTPException(400, f"{name} should be a whole number")
    return int(text)


def page(request: Request, template: str, status_code: int = 200, **context: Any) -> Response:
    """An open page asks for itself every few seconds, and gets an empty answer while nothing has changed."""
    service = service_of(request)
    body = render(
        template,
        user=request.user,
        token=form_token(service.database.secrets["forms"], request.user),
        settings=service.settings,
        trouble=service.listener.trouble,
        tally=service.intake.tally,
        **context,
    )
    headers = {"ETag": f'"{hashlib.sha256(body).hexdigest()[:32]}"'}
    if status_code == 200 and request.headers.get("if-none-match") == headers["ETag"]:
        return Response(status_code=304, headers=headers)
    return Response(body, status_code, headers, "text/html")


def fleet(request: Request) -> Response:
    service, now_s = service_of(request), time.time()
    wanted, search = request.query_params.get("show", ""), request.query_params.get("q", "").strip()
    with service.database.reading() as db:
        everyone = conditions.fleet(db, now_s, service.listening)
        counts = Counter(condition for one in everyone for condition in one.conditions)
        shown = [
            one for one in everyone if search.casefold() in one.name.casefold() and wanted in ("", *one.conditions)
        ]
        # Without the broker all are stale, which the banner says once.
        quiet = (*_QUIET, *["stale"] * (not service.listening))
        troubled = [one for one in shown if any(condition not in quiet for condition in one.conditions)]
        names = {one.name for one in troubled}
        return page(
            request,
            "fleet",
            total=len(everyone),
            waiting=sum(alarm.handling is None for one in everyone for alarm in one.alarms),
            counts={condition: counts[condition] for condition in CONDITIONS if counts[condition]},
            wanted=wanted,
            search=search,
            detailed=troubled[:MAX_DETAILED_TURBINES],
            further=troubled[MAX_DETAILED_TURBINES:],
            quiet=[one for one in shown if one.name not in names],
            course_behind=partial(views.course_behind, db, now_s=now_s),
        )


def known_turbine(service: Service, db: Db, name: str) -> TurbineCondition:
    if (found := conditions.turbine(db, name, time.time(), service.listening)) is None:
        raise HTTPException(404, "the console has not heard of this turbine")
    return found


def turbine(request: Request) -> Response:
    service, query, now_s = service_of(request), request.query_params, time.time()
    history_page, work_page = (whole_number(query.get(key, "0"), key) for key in ("history", "work"))
    with service.database.reading() as db:
        found = known_turbine(service, db, request.path_params["name"] or query.get("name", ""))
        components = views.components(db, found, now_s)
        with_trends = [one for one in components if one.series]
        chosen = min(with_trends, key=lambda one: one.name != query.get("monitor"), default=None)
        history, more_history = alarms.history(db, found.name, ROWS_A_PAGE, history_page * ROWS_A_PAGE)
        entries = work.entries(db, found.name, ROWS_A_PAGE + 1, work_page * ROWS_A_PAGE)
        return page(
            request,
            "turbine",
            turbine=found,
            components={one.name: one for one in components},
            with_trends=with_trends,
            chosen=chosen,
            first_s=chosen and trends.first_time(db, chosen.series[0]["id"]),
            shows_damage=partial(views.shows_damage, found),
            course_behind=partial(views.course_behind, db, found, now_s=now_s),
            newest=alarms.newest(db, found.name),
            history=history,
            entries=entries[:ROWS_A_PAGE],
            pages={"history": (history_page, more_history), "work": (work_page, len(entries) > ROWS_A_PAGE)},
            requests=requests.recent(db, found.name, 8),
            push=json.loads(found.row["config_result"]),
        )


def chart(request: Request) -> Response:
    service, query = service_of(request), request.query_params
    number, first_s, last_s = (whole_number(query.get(key), key) for key in ("series", "from", "to"))
    with service.database.reading() as db:
        if (series := db.execute("SELECT * FROM series WHERE id = ?", (number,)).fetchone()) is None:
            raise HTTPException(404, "this trend is not kept")
        return JSONResponse(views.chart(db, known_turbine(service, db, series["turbine"]), series, first_s, last_s))


def evidence(request: Request) -> Response:
    with service_of(request).database.reading() as db:
        query = "SELECT requests.*, page FROM requests LEFT JOIN evidence ON request = id WHERE id = ? AND action != ?"
        row = db.execute(query, (whole_number(request.path_params["id"], "its number"), requests.RESET)).fetchone()
        if row is None:
            raise HTTPException(404, "this evidence is not kept")
        message = db.execute("SELECT * FROM messages WHERE id = ?", (row["message"],)).fetchone()
        doubted = message or any(one["monitor"] == row["monitor"] for one in alarms.standing(db, row["turbine"]))
    drawn = row["page"] and json.loads(row["page"])
    return page(request, "evidence", asked=row, message=message, doubted=doubted, drawn=drawn)


def captures(request: Request) -> Response:
    number = whole_number(request.path_params["id"], "its number")
    with service_of(request).database.reading() as db:
        if (row := db.execute("SELECT archive FROM evidence WHERE request = ?", (number,)).fetchone()) is None:
            raise HTTPException(404, "this evidence is not kept")
    return Response(row[0], 200, _download(f"captures-{number}.zip"), "application/zip")


def export(request: Request) -> Response:
    if (what := request.path_params["what"]) not in exports.EXPORTS:
        raise HTTPException(404, f"there is no such export; there are {', '.join(exports.EXPORTS)}")
    choice = {key: request.query_params.get(key) for key in ("turbine", "monitor")}
    pieces = exports.csv_pieces(service_of(request).database, what, choice)
    return StreamingResponse(pieces, 200, _download(f"{what}.csv"), "text/csv")


def prometheus(request: Request) -> Response:
    service, with_trends = service_of(request), request.query_params.get("trends") != "no"
    with service.database.reading() as db:
        everyone = conditions.fleet(db, time.time(), service.listening)
        text = metrics.exposition(db, everyone, service.intake.tally, service.listening, with_trends)
    return Response(text, media_type=metrics.CONTENT_TYPE)


def _download(name: str) -> dict[str, str]:
    return {"Content-Disposition": f'attachment; filename="{name}"'}
