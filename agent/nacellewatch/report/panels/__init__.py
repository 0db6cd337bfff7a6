"""One module a monitor kind, named after it. Each sets `PANELS`; a kind without a module gets its trends alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from importlib import import_module
from importlib.util import find_spec

from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.replay.history import MonitorHistory
from nacellewatch.report.parts import PageTable, Panel

Exhibits = list[Panel | PageTable | None]


@dataclass(frozen=True)
class KindPanels:
    trend_titles: Mapping[str, str] = field(default_factory=dict)
    """The indicators to draw. Any other is drawn only if it has limits."""
    upper_limit: str = "Alarm"
    """The name of an indicator's second limit."""
    of_capture: Callable[[Diagnosis, Block], Exhibits] | None = None
    """The evidence behind one verdict, given the capture that was judged."""
    of_history: Callable[[MonitorHistory, Finding | None], Exhibits] | None = None
    """Any other evidence, given the finding that shows the monitor's state best."""


def panels_of(kind: str) -> KindPanels:
    module = f"{__name__}.{kind}"
    panels: KindPanels = import_module(module).PANELS if kind.isidentifier() and find_spec(module) else KindPanels()
    return panels
