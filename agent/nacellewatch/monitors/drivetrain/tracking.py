"""Tacholess order tracking: a shaft's speed from the tones of its gear meshes.

A ridge through the spectrogram gives the speed roughly, and the tones' phases refine it. That settles the shape of the
speed, but a tone is easily tied to the wrong order. `Scales` decides that, from the sharp order spectrum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nacellewatch.dsp import fft
from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.floors import local_median
from nacellewatch.monitors.drivetrain.kinematics import Mesh

# A harmonic counts for less than the one below it, so that half the speed, which meets every other one, loses.
_WEIGHTS = (1.0, 0.8, 0.65, 0.5)
_FRAME_CYCLES = 128  # Of the fastest mesh. At 550 Hz, a speed that changes by 3% a second then stays within a bin.
_MIN_FRAMES = 6
_GRID = 0.002  # Between the speeds tried, as a share: a quarter of a bin at the fastest mesh.
_MAX_STEPS = 8  # Of the grid, from one frame to the next: 14% a second at 550 Hz.
_STEP_COST = 0.08  # Times the square of the steps, against a frame's sum of log power ratios.
_FLOOR_BINS = 32
_POINTS_A_FRAME = 32  # Of the refined speed.
# A tone's phase is followed from this signal-to-noise ratio in the tracking filter. A ridge through noise reaches 3.
_LEAST_SNR = 6.0
_AMPLE_SNR = 50.0  # Beyond this, the path to the sensor bends the phase more than noise does.
_TONES_FOLLOWED = 6
# Each round of demodulation: the filter's sigma in frames, and the power by which higher harmonics count for less.
# Their sidebands can be taller than they are, so they wait until the error is small and the filter narrow.
_ROUNDS = ((0.15, 6), (0.2, 4), (0.3, 2), (0.3, 2))
_RUNS_A_SIGMA = 4
_RIPPLE_FRAMES = 0.4  # Sigma. A wheel's runout shakes its mesh's phase at a few Hz, and that is no change of speed.


class Tone(NamedTuple):
    order: float
    weight: float
    stage: str


def mesh_tones(meshes: Sequence[Mesh]) -> list[Tone]:
    """The first harmonics of all meshes, each order once."""
    tones: dict[float, Tone] = {}
    for harmonic, weight in enumerate(_WEIGHTS, 1):
        for mesh in sorted(meshes, key=lambda mesh: -mesh.order):
            for order in sorted(mesh.tones(harmonic)):
                tones.setdefault(round(order, 6), Tone(order, weight, mesh.stage))
    return list(tones.values())


class MeshTracker:
    def __init__(self, spectra: Sequence[Spectrum], tones: Sequence[Tone], usual_hz: float, top_hz: float) -> None:
        """Prepare the spectrograms of one capture.

        Args:
            spectra: The real FFT of each sensor.
            tones: From `mesh_tones`.
            usual_hz: A likely speed in turns a second, which sets the length of a frame.
            top_hz: The highest speed to be tried.
        """
        self._tones, self._duration_s = tones, 1 / spectra[0].bin_hz
        self._fastest = fastest = max(tone.order for tone in tones if tone.weight == _WEIGHTS[0])
        bins = min(
            len(spectra[0].values), int(1.1 * top_hz * max(tone.order for tone in tones) * self._duration_s) + 64
        )
        count = 4 * fft.next_fast_len(bins // 2 + 1, real=True)
        frame_s = min(_FRAME_CYCLES / (fastest * usual_hz), 2 * self._duration_s / _MIN_FRAMES)
        length = 2 * fft.next_fast_len(max(int(frame_s * count / self._duration_s / 2), 8), real=True)
        self._frame_s = length * self._duration_s / count
        window = np.hanning(length).astype(np.float32)
        self._powers = []
        """Each sensor's spectrogram over its noise floor, shape (frames, bins)."""
        for spectrum in spectra:
            frames = sliding_window_view(fft.irfft(spectrum.values[:bins], count, norm="forward"), length)
            power = np.square(np.abs(fft.rfft(frames[:: length // 2] * window, norm="forward")))
            floor = local_median(np.median(power[:: len(power) // 32 + 1], axis=0), _FLOOR_BINS) / np.float32(np.log(2))
            floor = np.maximum(floor, 1e-7 * floor.max())
            self._powers.append(power / floor)
        self._frames_s = (np.arange(len(self._powers[0])) + 1) * self._frame_s / 2
        self.times_s = np.linspace(0, self._duration_s, round(_POINTS_A_FRAME * self._duration_s / self._frame_s))

    def steady_tones_hz(self) -> Signal:
        """Where the spectrograms hold a tone that does not move."""
        level = np.max([np.median(power, axis=0) for power in self._powers], axis=0)
        inner = level[1:-1]
        peaks = np.flatnonzero((inner > _LEAST_SNR) & (inner > level[:-2]) & (inner >= level[2:])) + 1
        before, at, after = (np.log(level[peaks + shift] + 1e-9) for shift in (-1, 0, 1))
        return (peaks + (before - after) / (2 * (before - 2 * at + after))) / self._frame_s

    def ridge(self, guess_hz: Signal, low: float, high: float, moving: bool) -> Signal | None:
        """A rough speed in turns a second at `times_s`, or None if no tone is strong enough to follow.

        Args:
            guess_hz: A speed at even steps over the capture, shape (readings,).
            low: The least share of `guess_hz` to try.
            high: The greatest.
            moving: Ignore tones that stand still, as a converter's do.
        """
        guess_hz = np.interp(self._frames_s, np.linspace(0, self._duration_s, len(guess_hz)), guess_hz)
        shares = np.exp(np.arange(np.log(low), np.log(high) + _GRID, _GRID))
        speeds_hz = guess_hz[:, None] * shares if np.ptp(guess_hz) else guess_hz[:1, None] * shares
        ridge_hz = guess_hz * shares[_best_path(self._scores(speeds_hz, moving))]
        speed_hz = _without_ripple(np.interp(self.times_s, self._frames_s, ridge_hz))
        return speed_hz if self._strongest(speed_hz) else None

    def refined(self, speed_hz: Signal, spectra: Sequence[Spectrum]) -> Signal:
        """A speed from `ridge`, corrected by the phases of the strongest tones in the sensors' `spectra`."""
        margin_hz = 6 / self._frame_s
        bands = [
            _ToneBand(spectra[sensor], order, weight, speed_hz, margin_hz)
            for weight, order, sensor in self._strongest(speed_hz)
        ]
        for sigma, power in _ROUNDS:
            weights = [band.weight * min(self._fastest / band.order, 1) ** power for band in bands]
            speed_hz = _without_ripple(speed_hz + self._correction_hz(bands, weights, speed_hz, sigma * self._frame_s))
        return speed_hz

    def _scores(self, speeds_hz: Signal, moving: bool) -> Signal:
        """How well each speed explains each frame, shape (frames, speeds)."""
        powers = self._powers
        if moving:
            powers = [power / np.maximum(np.median(power[:: len(power) // 32 + 1], axis=0), 1) for power in powers]
        level = np.zeros((powers[0].shape[1] + 2, len(powers[0])), np.float32)
        level[:-2] = np.log(1 + sum(powers) / np.float32(2 * len(powers))).T
        speeds = (speeds_hz.T * self._frame_s).astype(np.float32)
        scores = np.zeros((len(speeds), level.shape[1]), np.float32)
        for tone in self._tones:
            at = np.minimum(speeds * np.float32(tone.order), len(level) - 2)
            below = at.astype(np.intp)
            if below.shape[1] == 1:  # The same speeds in every frame, so whole rows can be taken.
                lower, upper = level[below[:, 0]], level[below[:, 0] + 1]
            else:
                index = below * level.shape[1] + np.arange(level.shape[1])
                lower, upper = level.take(index), level[1:].take(index)
            share = (at - np.floor(at)) * np.float32(tone.weight)
            lower *= tone.weight - share
            upper *= share
            scores += lower
            scores += upper
        return scores.T.copy()

    def _strongest(self, speed_hz: Signal) -> list[tuple[float, float, int]]:
        """Weight, order and sensor of the tones whose phase tells most about the speed."""
        frames_hz, candidates = np.interp(self._frames_s, self.times_s, speed_hz), []
        for tone in self._tones:
            at = np.rint(frames_hz * tone.order * self._frame_s).astype(np.intp)
            if at.min() < 2 or at.max() >= self._powers[0].shape[1]:
                continue
            for sensor, power in enumerate(self._powers):
                snr = float(np.sort(power[np.arange(len(at)), at])[len(at) // 3])
                if snr >= _LEAST_SNR:
                    candidates.append((min(snr, _AMPLE_SNR) * tone.order**2, tone.order, sensor))
        candidates.sort(key=lambda one: -one[0] * min(self._fastest / one[1], 1) ** 3)
        return candidates[:_TONES_FOLLOWED]

    def _correction_hz(
        self, bands: Sequence["_ToneBand"], shares: Sequence[float], speed_hz: Signal, sigma_s: float
    ) -> Signal:
        """What the tones' phases, demodulated at `speed_hz`, say must be added to it."""
        step_s = self.times_s[1]
        turns = (np.cumsum(speed_hz) - speed_hz / 2) * step_s
        errors, weights = [], []
        for band, share in zip(bands, shares, strict=True):
            tone = band.demodulated(self.times_s, turns, sigma_s)
            level = np.square(np.abs(tone))
            level = level / np.partition(level, len(level) // 2)[len(level) // 2] + 1e-9
            steps = np.angle(tone[1:] * tone[:-1].conj())
            errors.append(
                (np.append(steps[0], steps) + np.append(steps, steps[-1])) / (4 * np.pi * band.order * step_s)
            )
            # A tone that fades is lost in the noise, and one that swells is crossing another.
            steadiness = _smooth(np.minimum(level, 1 / level) ** 2, _POINTS_A_FRAME / 4) ** 2
            # One that asks for far more than the ridge can be off by beats with its sidebands or a converter's tone.
            scatter = _smooth(np.square(errors[-1] / speed_hz / _GRID), _POINTS_A_FRAME / 4)
            weights.append(share * steadiness / (1 + scatter))
        return np.average(errors, axis=0, weights=weights)


class _ToneBand:
    """The analytic signal of the band through which one tone moves."""

    def __init__(self, spectrum: Spectrum, order: float, weight: float, speed_hz: Signal, margin_hz: float) -> None:
        self.order, self.weight = order, weight
        first = max(int((order * speed_hz.min() - margin_hz) / spectrum.bin_hz), 1)
        values = spectrum.values[first : int((order * speed_hz.max() + margin_hz) / spectrum.bin_hz) + 2]
        self._samples = fft.ifft(values, fft.next_fast_len(len(values)), norm="forward")
        self._times_s = np.arange(len(self._samples)) / (len(self._samples) * spectrum.bin_hz)
        self._shift = first * spectrum.bin_hz * self._times_s

    def demodulated(self, times_s: Signal, turns: Signal, sigma_s: float) -> Signal:
        """The tone's complex amplitude at `times_s`, given the shaft's angle then, through a Gaussian filter."""
        cycles = self._shift - self.order * np.interp(self._times_s, times_s, turns)
        angles = (2 * np.pi * (cycles - np.floor(cycles))).astype(np.float32)
        tone = self._samples * (np.cos(angles) + 1j * np.sin(angles))
        # Sums of a few samples first, which the filter is far too wide to notice.
        run = max(int(sigma_s / self._times_s[1] / _RUNS_A_SIGMA), 1)
        sums = np.add.reduceat(tone[: len(tone) // run * run], np.arange(0, len(tone) - run + 1, run))
        real, imag = (_smooth(part, sigma_s / self._times_s[1] / run) for part in (sums.real, sums.imag))
        return np.interp(times_s, (np.arange(len(real)) * run + (run - 1) / 2) * self._times_s[1], real + 1j * imag)


def _smooth(values: Signal, sigma: float) -> Signal:
    """A Gaussian filter whose width is in samples, with zeros beyond the ends."""
    reach = int(3 * sigma) + 1
    kernel = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / sigma))
    return np.correlate(values, (kernel / kernel.sum()).astype(values.dtype), "full")[reach:-reach]


def _without_ripple(speed_hz: Signal) -> Signal:
    """A low-pass that keeps slopes and bends, with each end continued along its own line."""
    sigma = _RIPPLE_FRAMES * _POINTS_A_FRAME
    near = np.arange(min(int(3 * sigma), len(speed_hz)))
    before, after = (_continued(end[near]) for end in (speed_hz, speed_hz[::-1]))
    padded = np.concatenate([before[::-1], speed_hz, after])
    smooth = _smooth(np.pad(padded, len(near) + 1, "edge"), sigma)[len(near) + 1 : -len(near) - 1]
    return (smooth + _smooth(padded - smooth, sigma))[len(near) : -len(near)]


def _continued(values: Signal) -> Signal:
    """As many values before the first, nearest first, on the straight line that fits best."""
    at = np.arange(len(values)) - (len(values) - 1) / 2
    return values.mean() + (at @ values) / (at @ at) * (-len(values) - at)


def _best_path(scores: Signal) -> Signal:
    """Viterbi: the column in each row of `scores` that gives the highest sum, less the cost of its steps."""
    steps = np.arange(-_MAX_STEPS, _MAX_STEPS + 1)
    costs = (_STEP_COST * steps**2).astype(np.float32)
    totals = np.full((len(scores), scores.shape[1] + 2 * _MAX_STEPS), -np.inf, np.float32)
    reachable = sliding_window_view(totals, len(steps), axis=1)
    totals[0, _MAX_STEPS:-_MAX_STEPS] = scores[0]
    for row in range(1, len(scores)):
        totals[row, _MAX_STEPS:-_MAX_STEPS] = np.subtract(reachable[row - 1].T, costs[:, None], order="C").max(axis=0)
        totals[row, _MAX_STEPS:-_MAX_STEPS] += scores[row]
    path = [int(totals[-1].argmax()) - _MAX_STEPS]
    for row in range(len(scores) - 2, -1, -1):
        path.append(path[-1] + steps[(reachable[row, path[-1]] - costs).argmax()])
    return np.array(path[::-1])
