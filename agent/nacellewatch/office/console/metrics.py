"""The fleet's present state and the console's own health, for Prometheus.

The text format is written here: prometheus_client takes most of a second for the 50,000 samples of 1,000 turbines.
"""

from collections.abc import Iterable, Iterator

from nacellewatch.core.findings import LEVELS
from nacellewatch.office.console import payloads
from nacellewatch.office.console.conditions import TurbineCondition
from nacellewatch.office.console.database import Db
from nacellewatch.office.console.intake import Tally

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Samples = Iterable[tuple[tuple[str, ...], float | None]]


def exposition(db: Db, fleet: list[TurbineCondition], tally: Tally, listening: bool, with_trends: bool) -> bytes:
    trends = _trends(db, {one.name for one in fleet}) if with_trends else ()
    return "".join([*_turbines(fleet), *_alarms(fleet), *trends, *_console(db, tally, listening)]).encode()


def _family(name: str, meaning: str, labels: tuple[str, ...], samples: Samples) -> str:
    """A gauge, or a counter if its name ends in `_total`. A sample whose value is None is left out."""
    name = f"nacellewatch_{name}"
    head = f"# HELP {name} {meaning}\n# TYPE {name} {'counter' if name.endswith('_total') else 'gauge'}\n"
    # Label values are printable, so NUL can stand for their quotes until all are escaped at once.
    pairs = ",".join(f"{label}=\0%s\0" for label in labels)
    line = f"{name}{{{pairs}}} %r\n" if labels else f"{name} %r\n"
    lines = "".join([line % (*values, float(value)) for values, value in samples if value is not None])
    return head + lines.replace("\\", "\\\\").replace('"', '\\"').replace("\0", '"')


def _turbines(fleet: list[TurbineCondition]) -> Iterator[str]:
    for name, meaning, values in (
        ("turbine_up", "1 if the gateway is connected.", ("down" not in one.conditions for one in fleet)),
        ("turbine_heard_timestamp_seconds", "Its newest status or trend value.", (one.row["heard_s"] for one in fleet)),
        ("turbine_problems", "Problems of the gateway and its sources.", (len(one.problems) for one in fleet)),
        ("turbine_unjudged_monitors", "Monitors that give no verdict.", (len(one.table("unjudged")) for one in fleet)),
        ("turbine_learning_monitors", "Monitors that are learning.", (len(one.table("learning")) for one in fleet)),
        ("turbine_revision", "The config revision.", (payloads.number(one.status.get("revision")) for one in fleet)),
    ):
        yield _family(name, meaning, ("turbine",), zip(((one.name,) for one in fleet), values, strict=True))
    conditions = (((one.name, one.conditions[0]), 1) for one in fleet)
    yield _family("turbine_condition", "1 for its most urgent condition.", ("turbine", "condition"), conditions)


def _alarms(fleet: list[TurbineCondition]) -> Iterator[str]:
    labels = ("turbine", "monitor", "component")
    standing = {tuple(alarm.row[key] for key in labels): alarm for one in fleet for alarm in one.alarms}.items()
    yield _family(
        "alarm_level",
        "Of each standing alarm: 1 for a warning, 2 for an alarm.",
        (*labels, "fault"),
        (((*where, one.row["fault"] or ""), LEVELS.index(one.row["level"])) for where, one in standing),
    )
    for name, meaning, values in (
        ("handled", "1 if it is acknowledged, shelved or marked as repaired.", (bool(a.handling) for _, a in standing)),
        ("since_timestamp_seconds", "When it was raised.", (a.row["since_s"] for _, a in standing)),
        (
            "forecast_timestamp_seconds",
            "The earliest time of its forecast.",
            (a.forecast and a.forecast.earliest_s for _, a in standing),
        ),
    ):
        yield _family(f"alarm_{name}", meaning, labels, zip((where for where, _ in standing), values, strict=True))


def _trends(db: Db, turbines: set[str]) -> Iterator[str]:
    labels, values, limits, times_s = ("turbine", "monitor", "indicator"), [], [], dict[tuple[str, ...], float]()
    for turbine, monitor, name, last, limit, last_s in db.execute(
        "SELECT turbine, monitor, name, last, lower_limit, last_s FROM series"
    ):
        if turbine in turbines:
            values.append(((turbine, monitor, name), last))
            limits.append(((turbine, monitor, name), limit))
            if last_s > times_s.get((turbine, monitor), -1):
                times_s[turbine, monitor] = last_s
    yield _family("indicator", "A trend's newest value.", labels, values)
    yield _family("indicator_limit", "Its lower limit.", labels, limits)
    yield _family("indicator_timestamp_seconds", "The time of a monitor's newest value.", labels[:2], times_s.items())


def _console(db: Db, tally: Tally, listening: bool) -> Iterator[str]:
    yield _family("console_listening", "1 if the console hears the broker and can store it.", (), [((), listening)])
    waiting = db.execute("SELECT count(*) FROM notices").fetchone()[0]
    yield _family("console_webhook_waiting", "Notices that the webhook has not taken yet.", (), [((), waiting)])
    yield _family("console_messages_total", "Messages from the broker.", (), [((), tally.received)])
    skipped = (((reason,), count) for reason, count in tally.skipped.items())
    yield _family("console_skipped_messages_total", "Messages left out.", ("reason",), skipped)
