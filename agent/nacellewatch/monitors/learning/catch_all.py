"""The catch-all: octave band levels and impulsiveness, for damage that shows no pattern."""

import numpy as np

from nacellewatch.dsp.envelope import Spectrum, squared_envelopes
from nacellewatch.dsp.types import Band
from nacellewatch.monitors.advice import FaultAdvice
from nacellewatch.monitors.learning.readings import Deviation, Reading, Tolerance

GROWTH = "growth"
GROWTH_ADVICE = FaultAdvice(
    "vibration outside its learned range",
    "Check the lubrication and the sensor's mounting. After a repair or a change of sensor, reset the baseline.",
    {"alarm": "Plan an inspection soon.", "warning": "Inspect at the next visit, and sooner if the trend rises."},
    graded=True,
)

_LEVEL, _IMPULSIVENESS = "level", "impulsiveness"
_BANDS = 6
_IMPULSIVE_BANDS = 3  # The highest. Below them, the beats of a few tones set the envelope.
_LEAST_SHARE = 1e-5  # Of the whole power. A band that holds less, as above a sensor's range, has only noise to show.
_PARTS = 4  # Impulsiveness is the median over so many parts of a capture, so that a stray knock does not count.
_BRIEF_DB = 6.0  # A gust, a yaw or a greasing may double the level for a while.


def catch_all(spectrum: Spectrum, tolerance: Tolerance, unit: float = 1.0) -> dict[str, Reading]:
    """The level and the impulsiveness of the highest octaves.

    Impulsiveness is the kurtosis of a band's analytic signal over that of Gaussian noise, so 0 dB without impacts.

    Args:
        spectrum: Real FFT of one capture.
        tolerance: On the levels. A kurtosis is held to the same ratio as an amplitude.
        unit: What the spectrum must be multiplied by to be in the sensor's unit.
    """
    top_hz = spectrum.bin_hz * len(spectrum.values)
    scale = max(float(np.abs(spectrum.values[1:]).max()), 1e-30)
    spectrum = Spectrum(spectrum.values * np.float32(1 / scale), spectrum.bin_hz)
    # The window keeps a loud tone from leaking into the other bands. Applied here, it is Hann's three coefficients.
    power = np.square(np.abs(np.diff(np.concatenate([[0], spectrum.values[1:], [0]], dtype=np.complex64), 2)))
    bands = octaves(top_hz, _BANDS)
    powers = np.array(
        [power[round(low / spectrum.bin_hz) : round(high / spectrum.bin_hz)].sum() / 3 for low, high in bands], float
    )
    levels_db = 10 * np.log10(powers + _LEAST_SHARE * powers.sum() + 1e-30) + 20 * np.log10(max(scale * unit, 1e-30))
    kurtoses = [_kurtosis(spectrum, band) for band in bands[:_IMPULSIVE_BANDS]]
    tolerance, basis = tolerance._replace(brief_db=_BRIEF_DB), f"@{float(f'{top_hz:.2g}'):g}"
    return {
        _LEVEL + basis: Reading(levels_db, tolerance),
        _IMPULSIVENESS + basis: Reading(20 * np.log10(np.maximum(kurtoses, 1)), tolerance),
    }


def describe_catch_all(deviation: Deviation) -> str:
    """Such as "level from 3,200 to 6,400 Hz"."""
    quantity, _, top_hz = deviation.name.partition("@")
    low_hz, high_hz = octaves(float(top_hz), _BANDS)[deviation.index]
    return f"{quantity} from {low_hz:,.0f} to {high_hz:,.0f} Hz"


def octaves(top_hz: float, count: int) -> list[Band]:
    """From the top down. The last takes all that is left."""
    return [Band(top_hz / 2 ** (k + 1) if k < count - 1 else 0.0, top_hz / 2**k) for k in range(count)]


def _kurtosis(spectrum: Spectrum, band: Band) -> float:
    envelope = squared_envelopes(spectrum, [band], 0.0)[0]
    parts = envelope[: len(envelope) // _PARTS * _PARTS].reshape(_PARTS, -1)
    shares = parts / (parts.mean(axis=1, keepdims=True) + np.float32(1e-30))
    ratios = np.square(shares).mean(axis=1) / 2
    return float(np.sort(ratios)[(_PARTS - 1) // 2])
