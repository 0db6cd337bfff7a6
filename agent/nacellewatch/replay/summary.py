"""Outcomes as a terminal shows them."""

import json
import math
from collections.abc import Iterator, Sequence

from rich.text import Text

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.display import LEVEL_STYLES, printable
from nacellewatch.core.messages import topic
from nacellewatch.replay.outcome import Outcome, counted

_STYLES = LEVEL_STYLES | {
    "sensor fault": "yellow",
    "blind": "magenta",
    "suspect": "yellow",
    "not replayed": "magenta",
    "not judged": "magenta",
}
_MAX_NAME_WIDTH = 30


def turbine_lines(outcome: Outcome) -> Iterator[Text]:
    span = "" if outcome.span_s is None else ", {} to {}".format(*map(iso_time, outcome.span_s))
    skipped = f" ({outcome.skipped:,} more skipped)" * bool(outcome.skipped)
    yield Text(f"Replayed {printable(outcome.turbine)}: {counted(outcome.files, 'file')}{skipped}{span}")
    width = _width([monitor.name for monitor in outcome.monitors])
    for monitor in outcome.monitors:
        yield Text("  ") + _row(monitor.name, width, monitor.state, monitor.text)
        for hint in monitor.hints:
            yield Text(f"  {'':<{width + 16}}hint: {printable(hint)}")


def ranking_lines(ranked: Sequence[Outcome]) -> Iterator[Text]:
    width = _width(["Turbine", *(outcome.turbine for outcome in ranked)])
    yield Text(f"Rank  {'Turbine':<{width}}  {'State':<14}Finding", "bold")
    for rank, outcome in enumerate(ranked, 1):
        yield Text(f"{rank:>4}  ") + _row(outcome.turbine, width, outcome.state, outcome.headline)


def ranking_json(rank: int, outcome: Outcome) -> str:
    days_left = min((concern.days_left for concern in outcome.concerns), default=math.inf)
    payload = {
        "rank": rank,
        "turbine": outcome.turbine,
        "state": outcome.state,
        "text": outcome.headline,
        "days_left": round(days_left, 1) if math.isfinite(days_left) else None,
        "monitors": {monitor.name: monitor.state for monitor in outcome.monitors},
        "judged": {monitor.name: round(monitor.share, 4) for monitor in outcome.monitors},
        "files": outcome.files,
        "skipped": outcome.skipped,
    }
    return json.dumps({"topic": topic(outcome.turbine, "replay", "summary"), "payload": payload})


def _width(names: Sequence[str]) -> int:
    return min(max(map(len, names)), _MAX_NAME_WIDTH)


def _row(name: str, width: int, state: str, text: str) -> Text:
    return Text.assemble(
        (f"{printable(name):<{width}}  ", "bold"),
        (f"{state:<14}", _STYLES.get(state, "")),
        printable(text.replace("\n", " ")),
    )
