"""The look that all panels share, and the way from a figure to an image."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.display import printable
from nacellewatch.report.parts import day, undated, when

INK, MUTED, FAINT, BLUE = "#1c2733", "#5c6b7a", "#b8c2cc", "#1f5fa8"
LEVEL_COLOURS = {"ok": "#23804f", "warning": "#c77700", "alarm": "#c4302b"}
RED = LEVEL_COLOURS["alarm"]
HEAT = LinearSegmentedColormap.from_list("heat", ["#eef3f8", "#a9c7e6", "#3f7fc1", "#10335f"]).with_extremes(
    bad="white"
)
WIDE = 10.4
"""Inches, at which text in a panel comes out as large as small text on the page."""

_COLUMNS = 900
_MAX_LABEL = 36
_YEAR_9000_S = 2.2e11
_UNITS = ((86_400, "Days"), (3600, "Hours"), (60, "Minutes"), (1, "Seconds"))
_TICKS = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
_FIRST_TICKS = ["%Y", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
_STYLE: Any = {
    "font.size": 9,
    "font.sans-serif": ["Arial", "Helvetica", "Liberation Sans", "DejaVu Sans"],
    "text.parse_math": False,  # A name may hold dollar signs.
    "svg.fonttype": "none",  # The browser has the glyphs for names in any script.
    "svg.hashsalt": "nacellewatch",
    "text.color": INK,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": MUTED,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 9,
    "axes.titlepad": 4,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e9edf1",
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": MUTED,
    "ytick.labelcolor": MUTED,
    "lines.linewidth": 1.1,
    "legend.frameon": False,
    "legend.handlelength": 1.4,
    "legend.columnspacing": 1.4,
}


@contextmanager
def figure(width: float, height: float) -> Iterator[Figure]:
    """Call `image` within it. The user's own matplotlibrc has no say."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield Figure((width, height), layout="constrained")


def image(drawn: Figure) -> str:
    """As the source of an <img>, in which an SVG can neither run nor load anything."""
    svg = io.BytesIO()
    drawn.savefig(svg, format="svg", dpi=150, metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    drawn.clear()
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def label(text: object) -> str:
    """A user's text, fit for XML and for a margin."""
    shown = printable(text)
    return shown if len(shown) <= _MAX_LABEL else f"{shown[: _MAX_LABEL - 1]}…"


def legend_above(axes: Axes) -> None:
    if count := len(axes.get_legend_handles_labels()[0]):
        axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=count, borderaxespad=0, borderpad=0.2)


def trace(axes: Axes, values: NDArray[Any], start: float, step: float, colour: str) -> None:
    """Evenly spaced values. Too many to draw are shown by each column's extremes, so that no peak is lost."""
    if len(values) <= 4 * _COLUMNS:
        axes.plot(start + step * np.arange(len(values)), values, color=colour, linewidth=0.7)
    else:
        edges = np.linspace(0, len(values), _COLUMNS, endpoint=False).astype(int)
        low, high = np.fmin.reduceat(values, edges), np.fmax.reduceat(values, edges)
        axes.fill_between(start + step * edges, low, high, color=colour, linewidth=0.5)
    axes.set_xlim(start, start + step * max(len(values) - 1, 1))


def time_axis(axes: Axes, first_s: float, last_s: float) -> Callable[[ArrayLike], Any]:
    """Sets up the x axis, with dates unless the span is short. Returns the way from Unix seconds to x."""
    span_s = max(last_s - first_s, 1e-3)
    if span_s > 3 * 3600 and first_s >= 0 and last_s < _YEAR_9000_S and not undated(first_s):
        origin_s, unit_s = -86_400 * float(dates.date2num(np.datetime64(0, "s"))), 86_400
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=4, maxticks=12))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator, None, _TICKS, None, _FIRST_TICKS, False))
        axes.set_xlabel(" to ".join(dict.fromkeys(day(iso_time(at_s)) for at_s in (first_s, last_s))) + ", UTC")
    else:
        unit_s, unit = next(pair for pair in _UNITS if span_s > 5 * pair[0] or pair[0] == 1)
        origin_s = 0 if undated(first_s) else first_s
        axes.set_xlabel(f"{unit} into the logs" if undated(first_s) else f"{unit} after {when(first_s)}")
    axes.set_xlim((first_s - origin_s) / unit_s, (first_s + 1.01 * span_s - origin_s) / unit_s)
    return lambda times_s: (np.asarray(times_s, float) - origin_s) / unit_s
