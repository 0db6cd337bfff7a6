"""The waveform, before and after filtering."""

import numpy as np
from scipy import fft

from nacellewatch.dsp.envelope import Spectrum, whiten
from nacellewatch.dsp.types import Band, Signal
from nacellewatch.report.drawing import BLUE, FAINT, MUTED, RED, WIDE, figure, image, label, trace
from nacellewatch.report.parts import Panel

_MAX_FILTERED = 1 << 21
_MIN_SHOWN = 256


def plain_waveform(samples: Signal, rate_hz: float, unit: str | None) -> Panel:
    with figure(WIDE, 2.2) as drawn:
        axes = drawn.subplots()
        trace(axes, np.where(np.isfinite(samples), samples, np.nan), 0, 1 / rate_hz, MUTED)
        axes.set(xlabel="Seconds", ylabel=label(unit or ""))
        return Panel("waveform", "Waveform", "As recorded.", image(drawn))


def filtered_waveform(
    samples: Signal,
    enhanced: Signal,
    rate_hz: float,
    unit: str | None,
    band: Band,
    whitened: bool = False,
    span_s: float | None = None,
    period_s: float | None = None,
) -> Panel:
    """The loudest `span_s` of both. `period_s` is the time between a named defect's impacts."""
    piece = _loudest(enhanced, _MAX_FILTERED)
    filtered = _band_pass(enhanced[piece], rate_hz, band, whitened)
    shown = _loudest(filtered, max(round(span_s * rate_hz), _MIN_SHOWN) if span_s else len(filtered))
    first, after = piece.start + shown.start, filtered[shown]
    start_s, words = first / rate_hz, f"{band.low_hz:,.0f} to {band.high_hz:,.0f} Hz"
    with figure(WIDE, 3.1) as drawn:
        above, below = drawn.subplots(2, sharex=True)
        trace(above, samples[first : first + len(after)], start_s, 1 / rate_hz, MUTED)
        trace(below, after, start_s, 1 / rate_hz, BLUE)
        above.set(title="As recorded", ylabel=label(unit or ""))
        below.set(title=f"{'Whitened and filtered' if whitened else 'Filtered'}: {words}", xlabel="Seconds")
        below.set_ylabel("× its RMS" if whitened else label(unit or ""))  # noqa: RUF001
        below.axhline(0, color=FAINT, linewidth=0.5, zorder=0)
        caption = f"The loudest {len(after) / rate_hz:.3g} s of {len(samples) / rate_hz:.3g} s."
        if len(after) > 0.9 * len(samples):
            caption = f"{len(after) / rate_hz:.3g} s of the signal, and of the band in which it was judged."
        if period_s:
            peak_s = start_s + int(np.argmax(np.abs(after))) / rate_hz
            beats_s = np.arange(start_s + (peak_s - start_s) % period_s, start_s + len(after) / rate_hz, period_s)
            below.margins(y=0.15)
            below.plot(beats_s, [0.96] * len(beats_s), "v", ms=4, color=RED, transform=below.get_xaxis_transform())
            caption += f" The marks are {1000 * period_s:.3g} ms apart, as this defect's impacts should be."
        drawn.align_ylabels()
        return Panel("waveform", "Waveform before and after filtering", caption, image(drawn))


def _loudest(samples: Signal, length: int) -> slice:
    """Among whole pieces, and if there are enough, not at an end, where a filter rings."""
    count = len(samples) // length
    if count < 2:
        return slice(0, min(length, len(samples)))
    power = np.array([np.var(np.nan_to_num(samples[k * length : (k + 1) * length])) for k in range(count)])
    best = int(np.argmax(power[1:-1])) + 1 if count > 3 else int(np.argmax(power))
    return slice(best * length, (best + 1) * length)


def _band_pass(samples: Signal, rate_hz: float, band: Band, whitened: bool) -> Signal:
    finite = np.nan_to_num(samples, posinf=0, neginf=0)
    spectrum = Spectrum.of(finite - finite.mean(), rate_hz)
    values = (whiten(spectrum) if whitened else spectrum).values
    values[: int(band.low_hz / spectrum.bin_hz) + 1] = 0
    values[int(band.high_hz / spectrum.bin_hz) + 1 :] = 0
    filtered = fft.irfft(values, round(rate_hz / spectrum.bin_hz), norm="forward")
    return filtered / max(float(filtered.std()), 1e-30) if whitened else filtered
