"""The evidence on a bearing that swings: impacts against the angle."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from nacellewatch.core.blocks import Block
from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.monitors.pitch.judge import AngleMap
from nacellewatch.report.combs import comb_table
from nacellewatch.report.drawing import HEAT, INK, RED, WIDE, figure, image, legend_above
from nacellewatch.report.panels import Exhibits, KindPanels
from nacellewatch.report.parts import Panel
from nacellewatch.report.waveforms import filtered_waveform

_DARKEST_SCORE = 6.0
"""The exceedance score at which the map is darkest; noise averages 1."""


def angle_panel(evidence: AngleMap) -> Panel:
    """The angle-synchronous average, above a map of each stroke by angle."""
    angles, count = evidence.angles_deg, len(evidence.strokes)
    with figure(WIDE, 3.7) as drawn:
        above, below = drawn.subplots(2, sharex=True, height_ratios=(1, 1.5))
        above.plot(angles, evidence.mean, color=INK, linewidth=0.9)
        above.set(title="Mean of the strokes", ylabel="Exceedance score")
        above.set_ylim(0, max(1.25 * float(np.nan_to_num(evidence.mean).max()), _DARKEST_SCORE))
        if marks := evidence.impacts_deg:
            where = above.get_xaxis_transform()
            above.plot(marks, [0.95] * len(marks), "v", ms=5, color=RED, transform=where, label="Impacts found")
            legend_above(above)
        picture = below.imshow(
            evidence.strokes,
            cmap=HEAT,
            vmin=1,
            vmax=_DARKEST_SCORE,
            aspect="auto",
            interpolation="nearest",
            extent=(angles[0], angles[-1], count + 0.5, 0.5),
        )
        below.yaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        if evidence.wraps_at_deg is not None:
            below.xaxis.set_major_formatter(lambda angle_deg, _: f"{evidence.as_read(angle_deg):g}")
        below.set(title="Each stroke, oldest first", ylabel="Stroke")
        below.set_xlabel("Pitch angle, degrees" if evidence.absolute else "Degrees from the start of the stroke")
        drawn.colorbar(picture, ax=below, label="Exceedance score", pad=0.015, aspect=12).outline.set_visible(False)
        drawn.align_ylabels()
        spacings = ", ".join(f"{element} {degrees:.1f}°" for element, degrees in evidence.spacing_deg.items())
        caption = (
            f"Loudness from {evidence.band.low_hz:,.0f} to {evidence.band.high_hz:,.0f} Hz, as an exceedance score "
            "(-ln of the share of the stroke that is louder): noise averages 1. "
            f"A defect strikes at even steps ({spacings})"
        )
        caption += ", and a race's at the same angles in every stroke." if evidence.absolute else "."
        return Panel("angles", "Impacts against pitch angle", caption, image(drawn))


def _of_capture(result: Diagnosis, capture: Block) -> Exhibits:
    evidence, samples = result.evidence, capture.samples[0]
    assert isinstance(evidence, AngleMap) and capture.rate_hz
    waveform = filtered_waveform(samples, samples, capture.rate_hz, capture.units[0], evidence.band)
    return [angle_panel(evidence), waveform, comb_table(result, "Angles")]


PANELS = KindPanels(
    {
        "severity": "Severity of the strongest defect",
        "emission_db": "Emission per degree, dB",
        "rms": "RMS",
        "kurtosis": "Kurtosis",
        "hits_per_s": "Hits a second",
        "rpm": "Speed, rpm",
    },
    of_capture=_of_capture,
)
