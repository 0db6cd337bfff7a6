"""The evidence on a turning bearing: waveform, band map and envelope order spectrum."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle

from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import Finding
from nacellewatch.core.verdicts import Diagnosis, Evidence
from nacellewatch.dsp.combs import DEEP_RAW, DEEP_WHITENED, HARMONICS, Comb
from nacellewatch.dsp.envelope import OrderSpectra, Spectrum
from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.kinematics import strike_orders
from nacellewatch.dsp.types import Band
from nacellewatch.methods.kurtogram import kurtogram
from nacellewatch.monitors.bearing.growth import WatchedDiagnosis
from nacellewatch.replay.history import MonitorHistory
from nacellewatch.report.combs import NAMES, NO_ELEMENT, comb_table
from nacellewatch.report.drawing import HEAT, INK, RED, WIDE, figure, image, legend_above, trace
from nacellewatch.report.now_and_then import now_and_then_panel
from nacellewatch.report.panels import Exhibits, KindPanels
from nacellewatch.report.parts import Panel
from nacellewatch.report.spectra import hz_axis, spectrum_panel
from nacellewatch.report.waveforms import filtered_waveform

_COLOURS = {"inner": "#7b4fb5", "outer": "#0f8a8a", "ball": "#c77700", "cage": "#7a8794"}
_IMPACTS_SHOWN = 16
_MAX_KURTOGRAM_SAMPLES = 1 << 19

Cells = dict[tuple[Band, bool], float]
"""A value for each band, raw or whitened."""


def _of_capture(result: Diagnosis, capture: Block) -> Exhibits:
    evidence, unit = result.evidence, capture.units[0]
    assert isinstance(evidence, Evidence)
    comb, spectra = result.comb or max(result.combs.values(), key=lambda one: one.severity), evidence.spectra
    band, whitened = comb.band, bool(spectra.whitened[comb.row])
    if result.faulty and result.unexplained and not result.comb:  # Bursts, which keep no order.
        band, whitened = result.unexplained.band, False
    period_s = 60 / (comb.order * (result.rpm or 60))
    waveform = filtered_waveform(
        evidence.samples,
        evidence.filtered,
        evidence.rate_hz,
        unit,
        band,
        whitened,
        _IMPACTS_SHOWN * period_s,
        period_s if result.comb else None,
    )
    return [
        waveform,
        spectrum_panel(evidence.samples, evidence.rate_hz, unit, result.rpm, band),
        _band_map(evidence, comb),
        _order_spectrum(result, evidence, comb),
        comb_table(result, "Harmonics"),
    ]


def _of_history(past: MonitorHistory, shown: Finding | None) -> Exhibits:
    latest = past.latest.get(None)
    if latest is None or not isinstance(latest.evidence, WatchedDiagnosis):
        return []
    growth = latest.evidence.growth
    worst = max(growth.lines.values(), key=lambda one: one.deviation.severity, default=None)
    return [now_and_then_panel(growth.spectra, worst.deviation.index if worst else None)] if growth.spectra else []


def _order_spectrum(result: Diagnosis, evidence: Evidence, comb: Comb) -> Panel:
    spectra, strikes = evidence.spectra, strike_orders(evidence.orders)
    wanted = 10 * comb.order if result.element == "cage" else (HARMONICS + 0.4) * max(strikes.values())
    found = (result.element or NO_ELEMENT) if result.comb else None
    if found == NO_ELEMENT:
        strikes[NO_ELEMENT] = comb.order
    depth = spectra.depth[comb.row, : int(wanted / spectra.step) + 2]
    top = (len(depth) - 1) * spectra.step
    with figure(WIDE, 3.2) as drawn:
        axes = drawn.subplots()
        trace(axes, depth, 0, spectra.step, INK)
        for element, order in strikes.items():
            named = element == found
            spacing = comb.order if named else order
            lines = [k * spacing for k in range(1, (3 if named else 1) * HARMONICS + 1) if k * spacing < top]
            axes.vlines(
                lines,
                0,
                1,
                transform=axes.get_xaxis_transform(),
                colors=RED if named else _COLOURS[element],
                linestyles="solid" if named else "dotted",
                linewidth=5 if named else 1,
                alpha=0.3 if named else 0.9,
                zorder=0,
                label=f"{NAMES.get(element, element)} {spacing:.4g}"
                + f" (theory {order:.4g})" * (element == result.element),
            )
        # A fixed least height, so that a sound bearing's noise looks as small as it is.
        axes.set_ylim(0, max(1.1 * float(depth.max()), 1.25 * comb.limit))
        axes.set(xlabel="Order: impacts a turn", ylabel="Modulation depth")
        hz_axis(axes, result.rpm)
        legend_above(axes)
        caption = f"Of the band {comb.band.low_hz:,.0f} to {comb.band.high_hz:,.0f} Hz, at {result.rpm:,.5g} rpm. "
        caption += "A defect puts a peak on each of its element's lines."
        return Panel("spectrum", "Envelope order spectrum", caption, image(drawn))


def _band_map(evidence: Evidence, comb: Comb) -> Panel:
    spectra, whitened = evidence.spectra, bool(evidence.spectra.whitened[comb.row])
    if len(spectra.bands) > 2:
        cells, scale, least = _line_depths(spectra, comb.order), "Relative depth", 1.0
        caption = f"How strongly each band carries impacts at order {comb.order:.4g}."
    else:  # The method tried one band only.
        spectrum = Spectrum.of(standardise(evidence.filtered[:_MAX_KURTOGRAM_SAMPLES])[0], evidence.rate_hz)
        narrowest_hz = min(comb.band.width_hz, spectrum.top_hz / 16)
        cells = {(band, False): value for band, value in kurtogram(spectrum, narrowest_hz).items()}
        scale, least, caption = "Spectral kurtosis", 1.0, "How impulsive each band is; noise gives 0."
    with figure(WIDE, 2.0) as drawn:
        axes = drawn.subplots()
        colours = ScalarMappable(Normalize(0, max(least, *cells.values())), HEAT)
        _draw_cells(axes, cells, colours, comb.band, whitened)
        drawn.colorbar(colours, ax=axes, label=scale, pad=0.015, aspect=12).outline.set_visible(False)
        return Panel("bands", "Band map", f"{caption} The outlined band was used.", image(drawn))


def _line_depths(spectra: OrderSpectra, order: float) -> Cells:
    centres = [round(k * order / spectra.step) for k in range(1, HARMONICS + 1)]
    peaks = [spectra.depth[:, max(at - 1, 0) : at + 2].max(axis=1) for at in centres if at < spectra.depth.shape[1]]
    depths = np.mean(peaks or [spectra.depth[:, -1]], axis=0) - np.median(spectra.depth, axis=1)
    raw_rows = len(spectra.bands) - spectra.whitened_rows
    depths[:raw_rows] /= DEEP_RAW
    depths[raw_rows:] /= DEEP_WHITENED
    return {(band, row >= raw_rows): float(depths[row]) for row, band in enumerate(spectra.bands)}


def _draw_cells(axes: Axes, cells: Cells, colours: ScalarMappable, used: Band, used_whitened: bool) -> None:
    """A row for each width. Neighbours overlap by half, so each is drawn by its middle."""
    top_hz = max(band.high_hz for band, _ in cells)
    rows = sorted({(round(band.width_hz), white) for band, white in cells}, key=lambda row: (row[0], not row[1]))
    for (band, white), value in cells.items():
        low_hz = band.low_hz + band.width_hz / 4 if band.low_hz > 0 else 0
        high_hz = band.high_hz - band.width_hz / 4 if band.high_hz < 0.999 * top_hz else top_hz
        row = rows.index((round(band.width_hz), white))
        colour = colours.to_rgba(np.array([value]))[0]
        axes.add_patch(Rectangle((low_hz, row - 0.5), high_hz - low_hz, 1, facecolor=colour, edgecolor="white"))
    row = min(range(len(rows)), key=lambda at: (abs(rows[at][0] - used.width_hz), rows[at][1] != used_whitened))
    outline = Rectangle((used.low_hz, row - 0.5), used.width_hz, 1, fill=False, edgecolor=RED, linewidth=2)
    axes.add_patch(outline).set(clip_on=False, zorder=5)
    axes.set_yticks(range(len(rows)), [f"{width:,}{', whitened' * white}" for width, white in rows])
    axes.set(xlim=(0, top_hz), ylim=(-0.5, len(rows) - 0.5), xlabel="Frequency, Hz", ylabel="Band width, Hz")


PANELS = KindPanels(
    {
        "severity": "Severity of the strongest defect",
        "growth": "Growth against the learned range",
        "growth_db": "Growth, dB",
        "rms": "RMS",
        "kurtosis": "Kurtosis",
        "rpm": "Speed, rpm",
    },
    of_capture=_of_capture,
    of_history=_of_history,
)
