"""The averaged envelope order spectrum of today over that of the learning."""

import numpy as np

from nacellewatch.monitors.learning.lines import AverageSpectra, is_whitened
from nacellewatch.report.combs import NAMES
from nacellewatch.report.drawing import BLUE, INK, RED, WIDE, figure, image, legend_above
from nacellewatch.report.parts import Panel

_LEAST_HEIGHT = 0.2  # So that a sound bearing's noise looks as small as it is.


def now_and_then_panel(spectra: AverageSpectra, row: int | None) -> Panel | None:
    """`row` is the band to show; by default the one in which a line has grown most."""
    if spectra.then is None:
        return None
    row = int((spectra.now - spectra.then).max(axis=1).argmax()) if row is None else row
    now, then, band = spectra.now[row], spectra.then[row], spectra.bands[row]
    with figure(WIDE, 2.8) as drawn:
        axes = drawn.subplots()
        axes.plot(spectra.orders, now, color=RED, linewidth=1, label="Now")
        axes.fill_between(spectra.orders, then, color=BLUE, alpha=0.7, linewidth=0, zorder=3, label="When learned")
        for element, order in spectra.strikes.items():
            axes.axvline(order, color=INK, linestyle="dotted", linewidth=0.8, zorder=0)
            axes.text(
                order,
                0.98,
                NAMES[element],
                transform=axes.get_xaxis_transform(),
                rotation=90,
                ha="left",
                va="top",
                size=8,
            )
        top = max(1.15 * float(np.maximum(now, then).max()), _LEAST_HEIGHT)
        axes.set(xlim=spectra.orders[[0, -1]], ylim=(0, top), xlabel="Order: impacts a turn", ylabel="Modulation depth")
        legend_above(axes)
        caption = f"Envelope order spectra of the band {band.low_hz:,.0f} to {band.high_hz:,.0f} Hz"
        caption += (
            ", pre-whitened" * is_whitened(row) + ", averaged over recent captures and without their noise floor."
        )
        return Panel("now-and-then", "Now and then", caption, image(drawn))
