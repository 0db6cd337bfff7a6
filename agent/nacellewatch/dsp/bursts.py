"""Strong, recurring bursts in a waveform, whether or not they keep time."""

from dataclasses import dataclass

import numpy as np

from nacellewatch.dsp import fft
from nacellewatch.dsp.envelope import OrderSpectra, Spectrum, band_level, squared_envelopes
from nacellewatch.dsp.tones import clip_tones, row_medians
from nacellewatch.dsp.types import Band, Signal

# Power is averaged over 2 ms, about as long as a structure rings. That thins out the short spikes of converters and
# of rough but sound surfaces.
_STEP_S = 0.0005
_RING_STEPS = 4
# Bursts are strong from this power over the median. Sound rig bearings (HIT, IMS, ADI) reach 7.6, and heavy ball
# defects 7 to 30.
_STRONG = 9.0
_OVER_NOISE = 1.6  # And from this many times what narrow-band Gaussian noise reaches as often, in a long capture.
_NEARLY = 0.9  # Bursts are reported from this severity, so that a warning at its limit does not come and go.
# They recur if there are this many, and this share of the strikes that a race defect would give. Fewer may be stray.
_LEAST_BURSTS = 32
_LEAST_SHARE = 0.08
# Each of 8 parts of the capture adds at most a quarter of that: a brake or a yaw drive is heard in one stretch.
_PARTS, _MOST_A_PART = 8, 0.25
_RISE = 3.0  # A burst stands this many times over the power just before it; the ripple on a fading knock does not.
# A tone that is cut out leaves a like swell at both ends of the capture. Within this share of either,
_ENDS, _END_BLOCK = 0.1, 0.02  # the median is taken over this share.
_LEAST_VARIANCE = 0.08  # Of what such bursts add to an envelope. Pre-whitening left 0.1 or more in the rig records.
_BACKGROUND_STRIKES = 50  # The median follows the load over this many strikes.


@dataclass(frozen=True, eq=False)
class Bursts:
    severity: float
    """The amplitude that enough bursts reach, over its limit."""
    band: Band
    times_s: Signal
    """Of the strong bursts, from the first sample."""
    power: Signal
    """The band's power over its median, shape (steps,)."""
    step_s: float

    def keep_time_with(self, hz: float, drift: float) -> float:
        """The bursts' phase coherence, 0 to 1, with the best frequency within the share `drift` of `hz`."""
        times_s = self.times_s[:256]
        tried = np.linspace(1 - drift, 1 + drift, min(int(8 * drift * hz * np.ptp(times_s)), 500) + 3) * hz
        return float(np.abs(np.exp(2j * np.pi * tried[:, None] * times_s).mean(axis=1)).max())

    def pace(self, shortest_s: float, longest_s: float) -> tuple[float, float]:
        """The usual time from one burst to the next: the most prominent peak of the power's autocorrelation.

        It shows in short trains of impacts, which have no common phase and so give no comb.

        Returns:
            The time in seconds, and how far the correlation there stands above its least at shorter lags.
        """
        clipped = np.minimum(self.power, 2 * _STRONG)
        length = fft.next_fast_len(2 * len(clipped), real=True)
        products = fft.irfft(np.abs(fft.rfft(clipped - clipped.mean(), length)) ** 2)
        correlation = products[: int(longest_s / self.step_s) + 3] / products[0]
        rise = correlation - np.minimum.accumulate(correlation)
        first = max(int(shortest_s / self.step_s), 1)
        lag = first + int(rise[first:-1].argmax())
        left, top, right = correlation[lag - 1 : lag + 2]
        if top <= max(left, right):
            return lag * self.step_s, 0.0
        return float(lag + (right - left) / (4 * top - 2 * (left + right))) * self.step_s, float(rise[lag])


def may_hold_bursts(spectra: OrderSpectra, slowest_hz: float) -> bool:
    """False if no pre-whitened envelope varies enough for `find_bursts` to be worth its time.

    Args:
        spectra: Envelope order spectra of the capture.
        slowest_hz: As for `find_bursts`.
    """
    if not spectra.whitened_rows or not spectra.shaft_hz:
        return True
    duration_s = 1 / (spectra.step * spectra.shaft_hz)
    low = spectra.depth[-spectra.whitened_rows :, : spectra.depth.shape[1] // 3]
    widths_hz = np.array([band.width_hz for band in spectra.bands[-spectra.whitened_rows :]])
    # The envelope's power density: 1 / width in Gaussian noise, plus each burst's squared area over the duration.
    excess_s = np.square(low).mean(axis=1) * duration_s / 6 - 1 / widths_hz
    bursts_s = _needed(slowest_hz, duration_s) * ((_STRONG - 1) * _RING_STEPS * _STEP_S) ** 2 / duration_s
    return bool(excess_s.max() > _LEAST_VARIANCE * bursts_s)


def find_bursts(spectrum: Spectrum, slowest_hz: float, fastest_hz: float) -> Bursts | None:
    """Strong bursts that recur throughout a capture, in the quarter of the spectrum that shows them best.

    Args:
        spectrum: Real FFT of a waveform with mean 0, in any unit.
        slowest_hz: Strikes a second of the race that gives the fewest.
        fastest_hz: And of the element that gives the most. Bursts much closer than that count as one.
    """
    spectrum = clip_tones(spectrum)
    bands, duration_s = band_level(spectrum.top_hz, 2), 1 / spectrum.bin_hz
    envelopes = squared_envelopes(spectrum, bands, 0)
    fine_s = duration_s / envelopes.shape[1]
    stride = max(round(_STEP_S / fine_s), 1)
    step_s, ring = stride * fine_s, max(round(_RING_STEPS * _STEP_S / fine_s / stride), 1)
    powers = _moving_sum(_moving_sum(envelopes, stride, stride), ring, 1)
    needed = _needed(slowest_hz, duration_s)
    # The n-th tallest of m exponentially distributed values is log2(m / n) times their median.
    limit = max(_STRONG, _OVER_NOISE * float(np.log2(powers.shape[1] / ring / needed)))
    floor = _NEARLY**2 * limit
    medians = row_medians(powers[:, ::ring]) + np.float32(1e-30)
    apart, found = max(round(0.6 / fastest_hz / step_s), 1), []
    for row in range(len(powers)):
        # No stretch of `apart` steps holds two peaks, so a few long knocks need no closer look.
        stretches = np.flatnonzero(powers[row] > floor * medians[row]) // (apart + 1)
        if np.count_nonzero(stretches[1:] != stretches[:-1]) + 1 < needed:
            continue
        power = powers[row] / np.maximum(
            _background(powers[row], _BACKGROUND_STRIKES / slowest_hz / step_s), medians[row]
        )
        peaks = _peaks(power, floor, apart, max(round(1 / slowest_hz / step_s), 2 * ring))
        parts = peaks * _PARTS // len(power)
        counted = [np.sort(power[peaks[parts == part]])[-round(_MOST_A_PART * needed) :] for part in range(_PARTS)]
        if len(heights := np.sort(np.concatenate(counted))) >= needed:
            found.append(Bursts(float(np.sqrt(heights[-needed] / limit)), bands[row], peaks * step_s, power, step_s))
    return max(found, key=lambda bursts: bursts.severity, default=None)


def _needed(slowest_hz: float, duration_s: float) -> int:
    return max(_LEAST_BURSTS, round(_LEAST_SHARE * slowest_hz * duration_s))


def _moving_sum(rows: Signal, width: int, stride: int) -> Signal:
    stop = rows.shape[1] - width + 1
    total = rows[:, :stop:stride].copy()
    for shift in range(1, width):
        total += rows[:, shift : stop + shift : stride]
    return total


def _background(power: Signal, steps: float) -> Signal:
    """The running median of `power`: over about `steps`, and at least the swell that both ends share."""
    background, ends = _running_median(power, steps), int(_ENDS * len(power)) + 1
    first, last = (_running_median(end, _END_BLOCK * len(power)) for end in (power[:ends], power[::-1][:ends]))
    swell = np.minimum(first, last)  # A true burst is at one end only.
    for end in (background[:ends], background[::-1][:ends]):
        np.maximum(end, swell, out=end)
    return background


def _running_median(power: Signal, steps: float) -> Signal:
    width = max(len(power) // max(round(len(power) / steps), 1), 1)
    medians = row_medians(power[: len(power) // width * width].reshape(-1, width))
    # Straight lines from the middle of each block to that of the next, and level beyond the first and the last.
    knots = np.concatenate([medians[:1], medians, medians[-1:], medians[-1:]])[:, None]
    ramp = (np.arange(width, dtype=np.float32) + width % 2 / 2) / width
    return (knots[:-1] + (knots[1:] - knots[:-1]) * ramp).ravel()[width // 2 :][: len(power)]


def _peaks(power: Signal, limit: float, apart: int, before: int) -> np.ndarray:
    """The steps over `limit` that are the highest within `apart` steps, and have risen within the `before` last."""
    at = np.flatnonzero((power[1:-1] > limit) & (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])) + 1
    around = power.take(at[:, None] + np.arange(-apart, apart + 1), mode="clip").max(axis=1)
    earlier = power.take(at[:, None] - np.arange(before + 1), mode="clip").min(axis=1)
    return at[(power[at] >= around) & (power[at] >= _RISE * earlier) & (earlier < limit / 2)]
