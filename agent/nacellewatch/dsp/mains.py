"""A rectifier's spikes, which keep time with the mains and would pass for impacts: found, and taken out."""

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp import fft
from nacellewatch.dsp.quarters import phasors
from nacellewatch.dsp.types import Signal

# Once a cycle of 50 or 60 Hz from an earth loop, twice from magnetic forces, six times from a three-phase rectifier.
MAINS_PULSES_HZ = (50, 60, 100, 120, 300, 360)
MAINS_DRIFT = 0.002  # An interconnected grid keeps within 0.1 Hz nearly all the time.

_ENVELOPE_HZ = 3000.0
_HARMONICS = np.arange(1, 4)
_PLAIN_LINE = 4.0  # Amplitude over the median. Noise gives that in one bin of 65,536.
# A spike is over within this time, while a structure rings for a millisecond or more, and a bearing's impacts slip.
_LONGEST_S = 0.0004
_SPIKE_OVER_MEDIAN = 2.0  # Of the mean power at one phase of the cycle.
_DIFFERENCES = 4  # So many leave mostly the top of the spectrum, where a machine is quiet and a spike is not.
_LEAST_PULSES = 50
_PREDICTORS = 24


def without_mains_spikes(samples: Signal, rate_hz: float) -> tuple[Signal, float | None]:
    """The waveform with such spikes interpolated over, and how many came a second; None if there are none.

    Args:
        samples: A waveform with mean 0 and RMS 1, shape (samples,).
        rate_hz: Sample rate.
    """
    power = np.square(np.diff(samples, _DIFFERENCES))
    for hz in _pulse_rates(power, rate_hz):
        if (gaps := _spike_samples(power, rate_hz / hz, _LONGEST_S * rate_hz)) is not None:
            return _interpolated(samples, gaps), hz
    return samples, None


def _pulse_rates(power: Signal, rate_hz: float) -> list[float]:
    """The exact frequencies near MAINS_PULSES_HZ at which `power` has three plain harmonics, slowest first."""
    stride = max(int(rate_hz / _ENVELOPE_HZ), 1)
    count = fft.prev_fast_len(len(power) // stride, real=True)
    coarse = power[: count * stride].reshape(count, stride) @ np.ones(stride, power.dtype)
    lines, bin_hz = np.abs(fft.rfft(coarse, 2 * count)), rate_hz / stride / count / 2
    rates = []
    for hz in MAINS_PULSES_HZ:
        centre = hz / bin_hz
        if centre < 2 * _LEAST_PULSES or (_HARMONICS[-1] + 0.5) * centre >= len(lines):
            continue
        tried = np.arange(centre * (1 - MAINS_DRIFT), centre * (1 + MAINS_DRIFT), 0.1)
        heights = lines[np.rint(tried[:, None] * _HARMONICS).astype(np.intp)]
        best = int(heights.sum(axis=1).argmax())
        around = np.sort(lines[int(1.5 * centre) : int(2.5 * centre) : max(int(centre) // 64, 1)])
        if heights[best].min() > _PLAIN_LINE * around[len(around) // 2]:
            rates.append(_refined(coarse, tried[best] * bin_hz, stride / rate_hz))
    return rates


def _refined(coarse: Signal, hz: float, step_s: float) -> float:
    """`hz`, corrected by how far the phase of its last harmonic moves from one half of `coarse` to the other."""
    half, harmonic = len(coarse) // 2, int(_HARMONICS[-1])
    turned = (coarse - coarse.mean()) * phasors(harmonic * hz * step_s, len(coarse))
    moved = np.angle(turned[half : 2 * half].sum() * turned[:half].sum().conjugate())
    return hz + float(moved) / (2 * np.pi * harmonic * half * step_s)


def _spike_samples(power: Signal, period: float, longest: float) -> NDArray[np.intp] | None:
    """The samples of a short spike in each `period`, shape (spikes, width); None if the power does not peak so."""
    starts = np.rint(np.arange(0, len(power) - period - 1, period)).astype(np.intp)
    cycle = power[starts[:, None] + np.arange(int(np.ceil(period)))].mean(axis=0)
    peak, median = int(cycle.argmax()), np.median(cycle)
    raised = np.flatnonzero(cycle - median > 0.1 * (cycle[peak] - median))
    offsets = (raised - peak + len(cycle) // 2) % len(cycle) - len(cycle) // 2
    if cycle[peak] < _SPIKE_OVER_MEDIAN * median or np.ptp(offsets) > longest + _DIFFERENCES:
        return None
    return starts[:, None] + peak + _DIFFERENCES // 2 + np.arange(offsets.min(), offsets.max() + 1)


def _interpolated(samples: Signal, gaps: NDArray[np.intp]) -> Signal:
    """Least-squares autoregressive interpolation over `gaps`, shape (gaps, width), so that tones run on."""
    order = min(_PREDICTORS, int(gaps[1, 0] - gaps[0, -1]) - 2)
    if order < 2:
        return samples
    padded = np.pad(samples.astype(np.float64), order + gaps.shape[1])
    gaps = gaps + order + gaps.shape[1]
    padded[gaps] = 0
    around = padded[gaps[:, :1] + np.arange(-order, gaps.shape[1] + order)]
    # The model is fitted where no spike is: on the stretch before each gap.
    before = padded[gaps[1:, :1] - 1 - np.arange(order + 1)]
    products = before.T @ before
    weights = np.linalg.solve(products + 1e-7 * products[0, 0] * np.eye(order + 1), np.eye(order + 1)[0])
    errors = np.array([np.convolve(unit, weights, "valid") for unit in np.eye(around.shape[1])]).T
    padded[gaps] = -around @ errors.T @ np.linalg.pinv(errors[:, order:-order]).T
    return padded[order + gaps.shape[1] :][: len(samples)].astype(np.float32)
