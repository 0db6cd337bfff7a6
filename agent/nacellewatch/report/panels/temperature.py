"""The temperature forecast with its interval."""

import numpy as np

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.findings import Finding
from nacellewatch.monitors.temperature.prognosis import ForecastEvidence
from nacellewatch.replay.history import MonitorHistory
from nacellewatch.report.drawing import BLUE, FAINT, INK, RED, WIDE, figure, image, legend_above, time_axis
from nacellewatch.report.panels import Exhibits, KindPanels
from nacellewatch.report.parts import Panel, day

_DAY_S = 86_400
_MAX_DAYS_AHEAD = 365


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
        return []
    withdrawn = None not in past.standing or "failure" not in past.standing[None].figures
    return [forecast_panel(shown.time_s, shown.evidence, withdrawn)]


PANELS = KindPanels(
    {"state_k": "Level of the excess temperature, K", "residual_k": "Hourly excess temperature, K"},
    upper_limit="Failure",
    of_history=_of_history,
)
