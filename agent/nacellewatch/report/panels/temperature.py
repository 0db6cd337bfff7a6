"""The measured against the expected temperature, and the forecast with its interval."""

import numpy as np

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.findings import Finding
from nacellewatch.dsp.degradation_curves import Floats
from nacellewatch.monitors.temperature.limits import LATE_WARNING_SHARE
from nacellewatch.monitors.temperature.prognosis import ForecastEvidence
from nacellewatch.replay.history import MonitorHistory
from nacellewatch.report.drawing import BLUE, FAINT, INK, RED, WIDE, figure, image, legend_above, time_axis
from nacellewatch.report.panels import Exhibits, KindPanels
from nacellewatch.report.parts import Panel, day

_DAY_S = 86_400
_MAX_DAYS_AHEAD = 365
_LEVEL_S = 3 * _DAY_S  # A fault moves the level over days, so the fit is judged on what happens within such spans.
_MIN_EXPLAINED = 0.5  # A model that explains less of that variance fits poorly. A round figure.
_MIN_SOUND_SHARE = 0.25  # With less of the time under the warning limit, the fit is not judged. A round figure.
_MIN_POINTS = 24
_GAP_STEPS = 8


def fit_panel(past: MonitorHistory) -> Panel | None:
    """Both temperatures over time and against each other, with a word on how well they agree."""
    points = [past.trends[name].points if name in past.trends else [] for name in ("measured", "expected")]
    if len(points[0]) < _MIN_POINTS or len(points[0]) != len(points[1]):
        return None
    times_s = np.array([point.last_s for point in points[0]])
    measured, expected = np.array([[point.total / point.count for point in series] for series in points])
    with figure(WIDE, 2.6) as drawn:
        left, right = drawn.subplots(1, 2, sharey=True, width_ratios=(3, 1))
        to_x, steps_s = time_axis(left, float(times_s.min()), float(times_s.max())), np.abs(np.diff(times_s))
        gaps = np.flatnonzero(steps_s > _GAP_STEPS * np.median(steps_s)) + 1
        for values, colour, name in ((expected, FAINT, "Expected"), (measured, BLUE, "Measured")):
            x, y = to_x(np.insert(times_s, gaps, times_s[gaps])), np.insert(values, gaps, np.nan)
            left.plot(x, y, color=colour, linewidth=0.9, label=name)
        left.set_title("Bearing temperature, as logged")
        legend_above(left)
        right.plot(expected, measured, "o", ms=1.5, alpha=0.5, color=BLUE)
        right.axline((expected[0], expected[0]), slope=1, color=INK, linewidth=0.8)
        right.set(title="Measured", xlabel="Expected")
        for axes in (left, right):
            axes.grid(axis="y")
        caption = _fit_in_words(times_s, measured, expected, *past.limits["state_k"])
        return Panel("fit", "Measured and expected temperature", caption, image(drawn))


def _fit_in_words(times_s: Floats, measured: Floats, expected: Floats, warning_k: float, failure_k: float) -> str:
    span = np.unique((times_s - times_s[0]) // max(_LEVEL_S, 8 * np.median(np.diff(times_s))), return_inverse=True)[1]
    swing, error = (
        each - (np.bincount(span, each) / np.bincount(span))[span] for each in (measured, measured - expected)
    )
    sound = measured - expected - error < warning_k  # A damaged bearing has swings of its own.
    if np.count_nonzero(sound) < max(_MIN_POINTS, _MIN_SOUND_SHARE * len(sound)):
        explained, text = 1.0, "The bearing ran too warm for these logs to show how well the model fits"
    else:
        explained = max(1 - error[sound].var() / max(swing[sound].var(), 1e-9), 0)
        text = f"The model explains {explained:.0%} of the temperature's swings within a few days"
    if explained >= _MIN_EXPLAINED and warning_k <= LATE_WARNING_SHARE * failure_k:
        return f"{text}. Points above the diagonal are warmer than load and surroundings explain."
    return (
        f"The fit is poor: a warning needs a rise of {warning_k:.1f} K, and may come late or without cause. {text}. "
        "Add the temperature of what heats or cools this bearing to the inputs, and calibrate on all seasons."
    )


def forecast_panel(made_s: float, evidence: ForecastEvidence, withdrawn: bool) -> Panel:
    """The daily residuals with the forecast made at Unix time `made_s`, above its cumulative probability."""
    forecast, limit_k = evidence.forecast, evidence.failure_k
    earliest_s, likely_s, latest_s = (made_s + _DAY_S * forecast.quantile(share) for share in (0.05, 0.5, 0.95))
    first_s = float(evidence.times_s[0])
    last_s = min(latest_s + 0.06 * (latest_s - first_s), made_s + _MAX_DAYS_AHEAD * _DAY_S)
    with figure(WIDE, 3.5) as drawn:
        above, below = drawn.subplots(2, sharex=True, height_ratios=(3, 1))
        to_x = time_axis(below, first_s, last_s)
        above.plot(to_x(evidence.times_s), evidence.residual_k, "o-", ms=2.5, color=BLUE, label="Daily mean")
        above.axhline(limit_k, color=RED, linestyle="--", linewidth=1, label=f"Failure limit {limit_k:g} K")
        fan = to_x([made_s, earliest_s, latest_s]), [forecast.level, limit_k, limit_k]
        above.fill(*fan, color=RED, alpha=0.18, linewidth=0, label="90% interval")
        above.plot(to_x([made_s, likely_s]), [forecast.level, limit_k], ":", color=RED)
        above.plot(to_x([earliest_s, latest_s]), [limit_k] * 2, color=RED, linewidth=3, solid_capstyle="butt")
        above.plot(to_x(likely_s), limit_k, "o", color=RED, markeredgecolor="white", ms=8, label="Likely")
        above.set_title("Excess over the normal temperature, K")
        above.margins(y=0.1)
        above.grid(axis="y")
        legend_above(above)

        days = np.linspace(0, (last_s - made_s) / _DAY_S, 200)
        chance = 100 * np.interp(days, forecast.days, forecast.cumulative, left=0)
        below.fill_between(to_x(made_s + _DAY_S * days), chance, color=RED, alpha=0.18, linewidth=0)
        below.plot(to_x(made_s + _DAY_S * days), chance, color=INK)
        below.set(title="Chance that the limit is reached by then, %", ylim=(0, 105), yticks=(0, 50, 100))
        below.grid(axis="y")
        for axes in (above, below):
            axes.axvline(to_x(made_s), color=FAINT, linewidth=1, zorder=0)
        earliest, likely, latest = (day(iso_time(time_s)) for time_s in (earliest_s, likely_s, latest_s))
        caption = (
            f"The last forecast, made on {day(iso_time(made_s))}: if the rise goes on, the limit is reached on "
            f"{likely} (90% between {earliest} and {latest}). The wedge points to those dates and is not the path. "
        )
        caption += (
            "It no longer stood at the end of the logs."
            if withdrawn
            else "A message is sent only when the forecast has moved, so the last message may differ a little."
        )
        return Panel("forecast", "Temperature forecast", caption, image(drawn))


def _of_history(past: MonitorHistory, shown: Finding | None) -> Exhibits:
    if shown is None or not isinstance(shown.evidence, ForecastEvidence):
        return [fit_panel(past)]
    withdrawn = None not in past.standing or "failure" not in past.standing[None].figures
    return [forecast_panel(shown.time_s, shown.evidence, withdrawn), fit_panel(past)]


PANELS = KindPanels(
    {"state_k": "Level of the excess temperature, K", "residual_k": "Hourly excess temperature, K"},
    upper_limit="Failure",
    of_history=_of_history,
)
