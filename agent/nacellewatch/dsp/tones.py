"""Steady tones, cut out of a spectrum or a waveform while impacts and noise stay as they are."""

import numpy as np

from nacellewatch.dsp import fft
from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.dsp.types import Signal

_TONE_OVER_MEDIAN = 4.0  # In noise one bin in 65,536 has such a magnitude.
_SPECTRUM_BLOCKS = 128


def without_tones(samples: Signal) -> Signal:
    """A waveform with mean 0, shape (samples,), after `clip_tones`."""
    length = fft.next_fast_len(len(samples), real=True)
    clipped = clip_tones(Spectrum(fft.rfft(samples, length), 1.0))
    return fft.irfft(clipped.values, length)[: len(samples)]


def clip_tones(spectrum: Spectrum) -> Spectrum:
    """Cut the lines down to near the noise. Unlike pre-whitening, this gives a few loud knocks no echoes."""
    magnitude, values = np.abs(spectrum.values), spectrum.values.copy()
    width = max(len(magnitude) // _SPECTRUM_BLOCKS, 16)
    blocks = magnitude[: len(magnitude) // width * width].reshape(-1, width)
    ceiling = _TONE_OVER_MEDIAN * row_medians(blocks[:, :: max(width // 64, 1)])
    tones = np.flatnonzero(blocks > ceiling[:, None])
    values[tones] *= ceiling[tones // width] / magnitude[tones]
    return Spectrum(values, spectrum.bin_hz)


def row_medians(rows: Signal) -> Signal:
    """The median of each row, shape (rows, n); the upper one of an even n."""
    return np.partition(rows, rows.shape[1] // 2, axis=1)[:, rows.shape[1] // 2]
