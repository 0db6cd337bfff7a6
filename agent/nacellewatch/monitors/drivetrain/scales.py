"""Which line is which mesh: the factor on a tracked speed that puts the meshes on the tallest lines."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.floors import NOISE_PEAK, local_median
from nacellewatch.monitors.drivetrain.tracking import Tone

_SAME_SCALE = 0.004


class Scale(NamedTuple):
    """What a speed must be multiplied by for the meshes to fall on the lines of an order spectrum."""

    factor: float
    score_db: float
    """The weighted sum of the tones' heights over the tallest noise."""
    rival_db: float
    """The same, for the best other factor."""
    tones: tuple[Tone, ...]
    """Those that were found."""


class Scales:
    """The factors on a speed, each scored by the height of the lines that it puts the meshes on."""

    def __init__(
        self, spectra: Sequence[Spectrum], tones: Sequence[Tone], shaft_hz: float, low: float, high: float
    ) -> None:
        """Score them all.

        Args:
            spectra: The real FFT of each sensor, after order tracking.
            tones: From `mesh_tones`.
            shaft_hz: The mean of the speed that was tracked, in turns a second.
            low: The least factor to try.
            high: The greatest.
        """
        self._centres = {tone: tone.order * shaft_hz / spectra[0].bin_hz for tone in tones}
        top = max(self._centres.values())
        bins = min(int(top * high) + 512, len(spectra[0].values))
        powers = (np.square(np.abs(spectrum.values[:bins])) for spectrum in spectra)
        ratio = np.max([power / local_median(power, 256) for power in powers], axis=0)
        ratio[1:-1] = np.maximum(ratio[1:-1], 0.5 * np.maximum(ratio[:-2], ratio[2:]))
        self._heights_db = np.append(10 * np.log10(np.maximum(ratio / NOISE_PEAK, 1)), np.float32(0))
        self._factors = np.exp(np.arange(np.log(low), np.log(high), 0.7 / min(top, bins))).astype(np.float32)
        self._scores = np.zeros(len(self._factors), np.float32)
        for tone in tones:
            self._scores += np.float32(tone.weight) * self._height_db(tone, self._factors)
        self._same = max(_SAME_SCALE, 4 / top)

    def best(self, low: float = 0.0, high: float = np.inf) -> Scale:
        """Of the factors from `low` to `high`."""
        within = slice(*np.searchsorted(self._factors, (low, high)))
        factors, scores = self._factors[within], self._scores[within]
        if not len(scores):
            return Scale(1.0, 0.0, 0.0, ())
        best = factors[scores.argmax()]
        rival = scores[np.abs(factors / best - 1) > self._same].max(initial=0)
        found = tuple(tone for tone in self._centres if self._height_db(tone, best) > 3)
        return Scale(float(best), float(scores.max()), float(rival), found)

    def _height_db(self, tone: Tone, factors: Signal) -> Signal:
        return self._heights_db.take((self._centres[tone] * factors + 0.5).astype(np.intp), mode="clip")
