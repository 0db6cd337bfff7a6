"""The fleet's present state and the console's own health, for Prometheus."""

from collections.abc import Iterable, Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from nacellewatch.core.findings import LEVELS
from nacellewatch.office.console import payloads
from nacellewatch.office.console.conditions import TurbineCondition
from nacellewatch.office.console.database import Db
from nacellewatch.office.console.intake import Tally

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

Samples = Iterable[tuple[tuple[str, ...], float | None]]


class _Snapshot(Collector):
    def __init__(self, families: Iterable[Metric]) -> None:
        self._families = families

    def collect(self) -> Iterable[Metric]:
        return self._families


def exposition(db: Db, fleet: list[TurbineCondition], tally: Tally, listening: bool, with_trends: bool) -> bytes:
    registry = CollectorRegistry()
    trends = _trends(db, {one.name for one in fleet}) if with_trends else ()
    registry.register(_Snapshot([*_turbines(fleet), *_alarms(fleet), *trends, *_console(db, tally, listening)]))
    return generate_latest(registry)


def _gauge(name: str, meaning: str, labels: tuple[str, ...], samples: Samples) -> Metric:
    family = GaugeMetricFamily(f"nacellewatch_{name}", meaning, labels=labels)
    for values, value in samples:
        if value is not None:
            family.add_metric(values, value)
    return family


def _turbines(fleet: list[TurbineCondition]) -> Iterator[Metric]:
    for name, meaning, values in (
        ("turbine_up", "1 if the gateway is connected.", ("down" not in one.conditions for one in fleet)),
        ("turbine_heard_timestamp_seconds", "Its newest status or trend value.", (one.row["heard_s"] for one in fleet)),
        ("turbine_problems", "Problems of the gateway and its sources.", (len(one.problems) for one in fleet)),
        ("turbine_unjudged_monitors", "Monitors that give no verdict.", (len(one.table("unjudged")) for one in fleet)),
        ("turbine_learning_monitors", "Monitors that are learning.", (len(one.table("learning")) for one in fleet)),
        ("turbine_revision", "The config revision.", (payloads.number(one.status.get("revision")) for one in fleet)),
    ):
        yield _gauge(name, meaning, ("turbine",), zip(((one.name,) for one in fleet), values, strict=True))
    conditions = (((one.name, one.conditions[0]), 1) for one in fleet)
    yield _gauge("turbine_condition", "1 for its most urgent condition.", ("turbine", "condition"), conditions)


def _alarms(fleet: list[TurbineCondition]) -> Iterator[Metric]:
    labels = ("turbine", "monitor", "component")
    standing = {tuple(alarm.row[key] for key in labels): alarm for one in fleet for alarm in one.alarms}.items()
    yield _gauge(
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
        yield _gauge(f"alarm_{name}", meaning, labels, zip((where for where, _ in standing), values, strict=True))


def _trends(db: Db, turbines: set[str]) -> Iterator[Metric]:
    rows = [
        row for row in db.execute("SELECT turbine, monitor, name, last, lower_limit FROM series") if row[0] in turbines
    ]
    labels = ("turbine", "monitor", "indicator")
    yield _gauge("indicator", "A trend's newest value.", labels, ((row[:3], row[3]) for row in rows))
    yield _gauge("indicator_limit", "Its lower limit.", labels, ((row[:3], row[4]) for row in rows))
    newest = db.execute("SELECT turbine, monitor, max(last_s) FROM series GROUP BY turbine, monitor")
    times = ((row[:2], row[2]) for row in newest if row[0] in turbines)
    yield _gauge("indicator_timestamp_seconds", "The time of a monitor's newest trend value.", labels[:2], times)


def _console(db: Db, tally: Tally, listening: bool) -> Iterator[Metric]:
    yield _gauge("console_listening", "1 if the console hears the broker and can store it.", (), [((), listening)])
    waiting = db.execute("SELECT count(*) FROM notices").fetchone()[0]
    yield _gauge("console_webhook_waiting", "Notices that the webhook has not taken yet.", (), [((), waiting)])
    yield CounterMetricFamily("nacellewatch_console_messages", "Messages from the broker.", tally.received)
    skipped = CounterMetricFamily("nacellewatch_console_skipped_messages", "Messages left out.", labels=["reason"])
    for reason, count in tally.skipped.items():
        skipped.add_metric([reason], count)
    yield skipped
