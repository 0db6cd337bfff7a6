"""Indicators over time, with their limits and the alarms."""

from collections.abc import Callable, Container
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nacellewatch.monitors.learning import GROWTH
from nacellewatch.replay.history import MonitorHistory
from nacellewatch.replay.trend import Trend
from nacellewatch.report.drawing import BLUE, LEVEL_COLOURS, WIDE, figure, image, label, legend_above, time_axis
from nacellewatch.report.panels import KindPanels
from nacellewatch.report.parts import Panel

_FEW = 5  # A sensor array's vote map says more than so few points.
_MAX_ROWS = 8
_GAP_STEPS = 8
_MAX_DOTS = 100


def trend_panel(
    past: MonitorHistory, own: KindPanels, keys: Container[str], span_s: tuple[float, float], unit: str | None
) -> Panel | None:
    """An indicator that is named `<key>` or `<key>.<quantity>` shows that key's alarm; any other the monitor's own."""
    titles = own.trend_titles
    names = [name for name in dict.fromkeys([*past.limits, *titles]) if name in past.trends]
    names = [name for name in names if len(past.trends[name].points) > 1 or name in past.limits]
    names = [name for name in names if name != "rpm" or _varies(past.trends[name])][:_MAX_ROWS]
    if not names or (past.sensors and len(past.trends[names[0]].points) < _FEW):
        return None
    heights = [1.5 if name in past.limits else 0.85 for name in names]
    with figure(WIDE, 0.5 + sum(heights)) as drawn:
        rows = drawn.subplots(len(names), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
        last_s = max(span_s[1], *(past.trends[name].points[-1].last_s for name in names))
        to_x = time_axis(rows[-1], span_s[0], last_s)
        for axes, name in zip(rows, names, strict=True):
            _draw_trend(axes, past.trends[name], to_x, BLUE)
            axes.set_title(titles.get(name, label(name)) + (f", {label(unit)}" if name == "rms" and unit else ""))
            axes.grid(axis="y")
            axes.yaxis.set_major_locator(MaxNLocator(4 if name in past.limits else 3))
            if name in past.limits:
                _draw_limits(axes, past.limits[name], own.upper_limit)
                if name == GROWTH:
                    axes.axhspan(
                        0, past.limits[name][0], color=LEVEL_COLOURS["ok"], alpha=0.1, lw=0, label="Learned range"
                    )
                _draw_alarms(axes, past, _alarm_key(name, keys), to_x, last_s)
                legend_above(axes)
            low, high = axes.get_ylim()
            if name != "rpm" and high > 0:  # From zero, so that scatter does not look like a change.
                axes.set_ylim(min(low, 0), high * 1.08)
        caption = "Shading shows where a warning or an alarm stood, and a triangle each message."
        if not any(change.key in (None, *(_alarm_key(name, keys) for name in names)) for change in past.changes):
            caption = "No message was sent on these values."
        if (pooled := past.trends[names[0]].pooled) > 1:
            caption += f" Each point is the mean of up to {pooled:,} values, within a band of their extremes."
        return Panel("trends", "Trends", caption, image(drawn))


def _alarm_key(name: str, keys: Container[str]) -> str | None:
    return next((key for key in (name, name.rpartition(".")[0]) if key in keys), None)


def _draw_trend(axes: Axes, trend: Trend, to_x: Callable[[Any], Any], colour: str) -> None:
    """The line breaks where nothing was judged for long."""
    table = np.array([(one.last_s, one.total / one.count, one.low, one.high) for one in trend.points])
    steps_s = np.diff(table[:, 0])
    gaps = steps_s > _GAP_STEPS * (np.median(steps_s) if len(steps_s) else 0)
    dots = table if len(table) <= _MAX_DOTS else table[np.r_[True, gaps] & np.r_[gaps, True]]
    table = np.insert(table, np.flatnonzero(gaps) + 1, np.nan, axis=0)
    x = to_x(table[:, 0])
    if trend.pooled > 1:
        axes.fill_between(x, table[:, 2], table[:, 3], color=colour, alpha=0.25, linewidth=0)
    axes.plot(x, table[:, 1], color=colour)
    axes.plot(to_x(dots[:, 0]), dots[:, 1], "o", ms=2.5, color=colour)


def _varies(trend: Trend) -> bool:
    return min(point.low for point in trend.points) < max(point.high for point in trend.points)


def _draw_limits(axes: Axes, limits: tuple[float, ...], upper: str) -> None:
    names = ("Warning", upper) if len(limits) > 1 else ("Limit",)
    for name, level, limit in zip(names, ("warning", "alarm"), limits, strict=False):
        axes.axhline(limit, color=LEVEL_COLOURS[level], linestyle="--", linewidth=1, label=f"{name} {limit:.3g}")


def _draw_alarms(axes: Axes, past: MonitorHistory, key: str | None, to_x: Callable[[Any], Any], last_s: float) -> None:
    changes = [change for change in past.changes if change.key == key]
    for change, end_s in zip(changes, [*(later.time_s for later in changes[1:]), last_s], strict=False):
        colour, x = LEVEL_COLOURS[str(change.level)], to_x(change.time_s)
        if change.level != "ok":
            axes.axvspan(x, to_x(end_s), color=colour, alpha=0.1, linewidth=0)
        axes.plot(x, 0.96, "v", ms=6, color=colour, transform=axes.get_xaxis_transform())
