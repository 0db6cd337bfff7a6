"""The evidence on a sensor array: which sensors were voted out and when, and what those sensors read."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.ticker import PercentFormatter
from numpy.typing import NDArray

from nacellewatch.core.findings import Finding
from nacellewatch.monitors.sensor_array.findings import ArrayEvidence
from nacellewatch.replay.history import MonitorHistory
from nacellewatch.replay.trend import Point
from nacellewatch.report.drawing import BLUE, HEAT, LEVEL_COLOURS, RED, WIDE, figure, image, label, time_axis
from nacellewatch.report.panels import Exhibits, KindPanels
from nacellewatch.report.parts import Panel

_COLUMNS = 600
_MAX_SHOWN = 6
_MAX_LABELS = 64


def shares_by_column(points: Sequence[Point], first_s: float, span_s: float) -> NDArray[np.float64]:
    """The share of each sensor's readings that were voted down: sensors x equal steps of time, NaN without data.

    Args:
        points: The counts of flags, frame by frame.
        first_s: Unix time of the left edge.
        span_s: The width of the whole map.
    """
    totals, counts = np.zeros((len(points[0].total), _COLUMNS)), np.zeros(_COLUMNS)
    # A frame lasts until the next row is due, or thin stripes of nothing would part the frames.
    between_s = [later.first_s - point.last_s for point, later in pairwise(points)]
    step_s = float(np.median(between_s)) if len(between_s) > 2 else 0.0
    # A frame that spans a pause between two logs must not paint that pause as judged.
    longest_s = 3 * float(np.median([point.last_s - point.first_s for point in points]))
    for point in points:
        ends_s = max(point.first_s, point.last_s - longest_s), point.last_s + step_s
        first, last = (int((at_s - first_s) / span_s * _COLUMNS) for at_s in ends_s)
        columns = slice(min(first, _COLUMNS - 1), last + 1)
        totals[:, columns] += point.total[:, None]
        counts[columns] += point.count
    return totals / np.where(counts, counts, np.nan)


def vote_map(past: MonitorHistory) -> Panel:
    points, sensors = past.votes.points, past.sensors
    first_s = min(point.first_s for point in points)
    span_s = max(max(point.last_s for point in points) - first_s, 1e-3)
    with figure(WIDE, 0.9 + 0.125 * np.clip(len(sensors), 10, _MAX_LABELS)) as drawn:
        axes = drawn.subplots()
        to_x = time_axis(axes, first_s, first_s + span_s)
        picture = axes.imshow(
            shares_by_column(points, first_s, span_s),
            cmap=HEAT,
            vmin=0,
            vmax=1,
            aspect="auto",
            interpolation="nearest",
            extent=(to_x(first_s), to_x(first_s + span_s), len(sensors) - 0.5, -0.5),
        )
        for change in past.changes:
            colour, x = LEVEL_COLOURS[str(change.level)], to_x(change.time_s)
            if change.key in sensors:
                axes.plot(x, sensors.index(change.key), "D", ms=6, color=colour, markeredgecolor="white")
            else:
                axes.axvline(x, color=colour)
        every = math.ceil(len(sensors) / _MAX_LABELS)
        rows = [row for row, name in enumerate(sensors) if row % every == 0 or name in past.standing]
        axes.set_yticks(rows, [_name(past, sensors[row]) for row in rows], fontsize=8)
        for row, text in zip(rows, axes.get_yticklabels(), strict=True):
            if sensors[row] in past.standing:
                text.set(color=RED, fontweight="bold")
        bar = drawn.colorbar(picture, ax=axes, label="Readings voted down", pad=0.015, format=PercentFormatter(1))
        bar.outline.set_visible(False)
        caption = (
            "Dark where a sensor disagreed with what the others predict, or was out; white where there is no data. "
            "A red mark is an alarm, a green one its end. A dark row points to a sensor, a dark column to the blade."
        )
        return Panel("votes", "Votes, sensor by time", caption, image(drawn))


def _name(past: MonitorHistory, sensor: str) -> str:
    return label(sensor) + (f" ({past.standing[sensor].fault})" if sensor in past.standing else "")


def readings_panel(past: MonitorHistory) -> Panel | None:
    findings = sorted(past.latest.values(), key=lambda finding: finding.key not in past.standing)
    traces = [
        (finding, finding.evidence, column)
        for finding in findings
        if isinstance(finding.evidence, ArrayEvidence)
        for column in range(len(finding.evidence.sensors))
    ]
    if not (shown := traces[:_MAX_SHOWN]):
        return None
    across = len(shown) if len(shown) < 4 else 2 if len(shown) == 4 else 3
    down = math.ceil(len(shown) / across)
    with figure(WIDE, 1.9 * down) as drawn:
        for number, (finding, evidence, column) in enumerate(shown, 1):
            axes = drawn.add_subplot(down, across, number)
            x, predicted = evidence.times_s - finding.time_s, evidence.predicted[:, column]
            limit, measured = evidence.limit[:, column], evidence.measured[:, column]
            axes.fill_between(x, predicted - limit, predicted + limit, color=BLUE, alpha=0.25, linewidth=0)
            axes.plot(x, predicted, color=BLUE, linewidth=0.7)
            axes.plot(x, measured, ".", ms=2, color=RED, rasterized=True)
            missing = ", no reading" * (not np.isfinite(measured).any())
            axes.set_title(f"{label(evidence.sensors[column])}: {finding.fault}{missing}")
            axes.set(xlabel="Seconds to the alarm", ylabel=evidence.unit or "")
        caption = "Red: what the sensor read. Blue: what the others predict for it, within the band that is allowed."
        caption += f" {_MAX_SHOWN} of {len(traces)} sensors are shown." * (len(traces) > _MAX_SHOWN)
        return Panel("readings", "Readings before each alarm", caption, image(drawn))


def _of_history(past: MonitorHistory, shown: Finding | None) -> Exhibits:
    return [vote_map(past), readings_panel(past)] if past.votes.points else []


PANELS = KindPanels({"disagreement": "Disagreement of the worst trusted sensor"}, of_history=_of_history)
