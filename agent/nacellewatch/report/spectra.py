"""The ordinary spectrum of a capture, and a Hz axis for spectra that are drawn in orders."""

import numpy as np
from matplotlib.axes import Axes
from scipy import fft

from nacellewatch.dsp.types import Band, Signal
from nacellewatch.report.drawing import BLUE, FAINT, INK, MUTED, WIDE, figure, image, label, legend_above, trace
from nacellewatch.report.parts import Panel

SPECTRUM = "hz-spectrum"
"""The panel's `kind`."""

_SEGMENT_SAMPLES = 1 << 16
_MAX_SEGMENTS = 64
_MIN_SAMPLES = 64
_LOW_ORDERS = 30
_MIN_LOW_LINES = 30
_DECADES_SHOWN = 6


def amplitude_spectrum(samples: Signal, rate_hz: float) -> tuple[Signal, float]:
    """RMS amplitude of each line, averaged in power over Hann-windowed segments that overlap by half.

    Args:
        samples: A waveform in any unit, shape (samples,). A missing value counts as 0.
        rate_hz: Sample rate.

    Returns:
        The lines from 0 Hz on, in the samples' unit, and their spacing in Hz. A sine reads as its RMS.
    """
    length = min(len(samples), _SEGMENT_SAMPLES)
    window, power = np.hanning(length + 1)[:-1], np.zeros(length // 2 + 1)
    starts = range(0, len(samples) - length + 1, length // 2)[:_MAX_SEGMENTS]
    for start in starts:
        piece = np.nan_to_num(samples[start : start + length].astype(np.float64), posinf=0, neginf=0)
        power += np.abs(fft.rfft((piece - piece.mean()) * window)) ** 2
    return np.sqrt(2 * power / len(starts)) / window.sum(), rate_hz / length


def spectrum_panel(
    samples: Signal, rate_hz: float, unit: str | None, rpm: float | None = None, band: Band | None = None
) -> Panel | None:
    """The whole range on a log scale, with `band` shaded. With `rpm`, also the shaft's first orders on a linear one."""
    if len(samples) < _MIN_SAMPLES:
        return None
    lines, bin_hz = amplitude_spectrum(samples, rate_hz)
    if not (peak := float(lines.max())) > 0:
        return None
    low_lines = min(int(_LOW_ORDERS * (rpm or 0) / 60 / bin_hz) + 1, len(lines))
    rows, scale = 1 + (low_lines > _MIN_LOW_LINES), f"RMS{f', {label(unit)}' if unit else ''}"
    caption = f"Of the signal as recorded, in lines {bin_hz:.3g} Hz apart."
    with figure(WIDE, 2.1 * rows) as drawn:
        whole, *low = drawn.subplots(rows, squeeze=False)[:, 0]
        floor = max(float(np.percentile(lines[1:], 5)) / 2, peak / 10**_DECADES_SHOWN)
        trace(whole, np.maximum(lines, floor), 0, bin_hz, MUTED)
        whole.set(yscale="log", ylim=(floor, 2 * peak), xlabel="Frequency, Hz", ylabel=scale)
        whole.yaxis.set_major_formatter("{x:g}")
        whole.minorticks_off()
        whole.grid(axis="y")
        if band:
            whole.axvspan(band.low_hz, band.high_hz, color=BLUE, alpha=0.1, linewidth=0, label="Band of the envelope")
            legend_above(whole)
        if low and rpm:
            trace(low[0], lines[:low_lines], 0, bin_hz, INK)
            low[0].set(ylim=(0, None), xlabel="Frequency, Hz", ylabel=scale)
            _scaled_axis(low[0], 60 / rpm, f"Order of the shaft at {rpm:,.5g} rpm")
            caption += " Imbalance, misalignment and looseness show at the shaft's first orders, below."
        drawn.align_ylabels()
        return Panel(SPECTRUM, "Spectrum", caption, image(drawn))


def hz_axis(axes: Axes, rpm: float | None) -> None:
    """Add a scale in Hz beneath an x axis in orders of a shaft at `rpm`. Without a speed there is none."""
    if rpm:
        _scaled_axis(axes, rpm / 60, f"Frequency at {rpm:,.5g} rpm, Hz")


def _scaled_axis(axes: Axes, factor: float, title: str) -> None:
    second = axes.secondary_xaxis("bottom", (lambda x: np.multiply(x, factor), lambda x: np.divide(x, factor)))
    second.spines["bottom"].set(position=("outward", 32), color=FAINT)
    second.set_xlabel(title)
