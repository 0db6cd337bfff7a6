"""Plain words for what a gateway reports, from each kind of monitor's own advice and panels."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache

from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import BLIND
from nacellewatch.core.registry import MONITORS
from nacellewatch.monitors import advice_of
from nacellewatch.monitors.advice import BLIND_ADVICE, Advice
from nacellewatch.report.panels import panels_of


@dataclass(frozen=True)
class KindWording:
    advice: Advice = field(default_factory=Advice)
    trend_titles: Mapping[str, str] = field(default_factory=dict)
    upper_limit: str = "Alarm"
    takes_captures: bool = True


@dataclass(frozen=True)
class Explanation:
    condition: str
    """`alarm`, `warning`, `sensor fault` or `blind`."""
    title: str
    advice: str

    @property
    def damage(self) -> bool:
        return self.condition in ("alarm", "warning")


@cache
def known_kinds() -> dict[str | None, KindWording]:
    """By kind. Under None are the words of all, for a gateway that names no kind or one that is not installed here."""
    kinds: dict[str | None, KindWording] = {}
    for kind in MONITORS.names():
        try:
            panels, scheduled = panels_of(kind), "capture_s" in MONITORS.load(kind).Config.model_fields
        except InputError:
            continue
        captures = scheduled or panels.of_capture is not None
        kinds[kind] = KindWording(advice_of(kind), panels.trend_titles, panels.upper_limit, captures)
    last_first = list(reversed(kinds.values()))
    advice = Advice(
        {fault: words for one in last_first for fault, words in one.advice.faults.items()},
        {fault: step for one in last_first for fault, step in one.advice.sensor_steps.items()},
    )
    titles = {name: title for one in last_first for name, title in one.trend_titles.items()}
    return kinds | {None: KindWording(advice, titles)}


def wording_of(kind: object) -> KindWording:
    return known_kinds().get(kind if isinstance(kind, str) else None) or known_kinds()[None]


def explain(kind: object, component: str, level: str, fault: str | None, has_forecast: bool) -> Explanation:
    """The wire does not say what an alarm is about. An `alarm` that no advice knows is taken to be about damage."""
    advice = wording_of(kind).advice
    if fault == BLIND:
        return Explanation("blind", "Not watched", BLIND_ADVICE)
    if fault not in advice.faults and (fault in advice.sensor_steps or (component and level == "warning")):
        meanwhile = advice.without_one_sensor if component else Advice.without_one_sensor
        return Explanation("sensor fault", "Faulty sensor", f"{advice.on_sensor(fault)} {meanwhile}")
    words = advice.on(fault)
    at_limit = words.at_limit if level == "alarm" and not has_forecast else ""
    return Explanation(level, words.title[:1].upper() + words.title[1:], f"{at_limit} {words.steps(level)}".strip())
