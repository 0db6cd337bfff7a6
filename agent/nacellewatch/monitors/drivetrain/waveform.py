"""One sensor's capture: its spectrum without the tones that stand still, which order tracking would smear."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp import fft
from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.rotation import AngleResampler
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.floors import NOISE_PEAK, local_median

_FRAMES = 12  # Spread over the capture.
_FRAME_S = 0.25
_OVER_FLOOR = 5.0  # In three quarters of the frames. Noise does that with a chance of under 1e-10.
_LEAST_SWING_BINS = 3  # A mesh must move by so many bins of a frame, or it would pass for a fixed tone.
_NOTCH_HZ = 1.0
_TAPER = 0.02  # Of a capture, at either end. Without it a tall tone's leakage covers the noise around it.


class Waveform:
    def __init__(self, samples: Signal, rate_hz: float) -> None:
        """`samples` are in any unit, shape (samples,), and of a length that is fast for the FFT."""
        self.samples, self.rate_hz, self.bin_hz = samples, rate_hz, rate_hz / len(samples)
        self._frame = min(fft.next_fast_len(int(_FRAME_S * rate_hz), real=True), len(samples) // 4)
        self._starts = np.linspace(0, len(samples) - self._frame, _FRAMES).astype(np.intp)
        self._spectrum: Spectrum | None = None
        self._fixed: NDArray[np.intp] | None = None
        """The bins of a frame in which a line stays."""
        self.rms = math.nan
        """Known once `spectrum` has been asked for."""

    @property
    def spectrum(self) -> Spectrum:
        """Of the samples over their `rms`."""
        if self._spectrum is None:
            scaled, self.rms = standardise(self.samples)
            self._spectrum = Spectrum.of(scaled, self.rate_hz)
        return self._spectrum

    def release(self) -> None:
        """Free the spectrum until it is asked for again, as it seldom is once it has been order-tracked."""
        self._spectrum = None

    def tones(self, top_hz: float) -> Signal:
        """The logarithm of how far the lines up to `top_hz` stand out of the noise, shape (frames, bins)."""
        return np.log(np.maximum(self._frames()[:, : int(top_hz * self._frame / self.rate_hz) + 1] / NOISE_PEAK, 1))

    def without_fixed_tones(self, speed: Signal) -> Spectrum:
        """A copy of the spectrum, with each line that stands still throughout cut down to the level around it.

        `speed` is the shaft's, in any unit, at even steps over the waveform.
        """
        count, length = len(self.samples), self._frame
        seen = np.sort(speed[(self._starts + length // 2) * len(speed) // count])
        most = _FRAMES - _FRAMES // 4
        swing = float((seen[most - 1 :] - seen[: _FRAMES - most + 1]).min() / seen.mean())
        values, ratio, half = self.spectrum.values.copy(), count / length, max(int(_NOTCH_HZ / self.bin_hz), 4)
        if swing * length / 2 <= _LEAST_SWING_BINS:
            return Spectrum(values, self.bin_hz)
        if self._fixed is None:
            self._frames()
        assert self._fixed is not None
        for peak in self._fixed[self._fixed * swing > _LEAST_SWING_BINS].tolist():
            first = int((peak - 1) * ratio)
            around = np.abs(values[first : int((peak + 1) * ratio) + 1])
            centre, usual = first + int(around.argmax()), np.sort(around)[len(around) // 2] + np.float32(1e-30)
            line = values[max(centre - half, 0) : centre + half + 1]
            line /= np.maximum(np.abs(line) / usual, 1)
        return Spectrum(values, self.bin_hz)

    def _frames(self) -> Signal:
        """A few short spectra over their noise floor, shape (frames, bins). It also notes the lines that stay."""
        frames = standardise(np.concatenate([self.samples[start : start + self._frame] for start in self._starts]))[0]
        frames = frames.reshape(_FRAMES, -1) * np.hanning(self._frame).astype(np.float32)
        power = np.square(np.abs(fft.rfft(frames, norm="forward")))
        ranked = np.sort(power.T, axis=1)
        level, floor = ranked[:, _FRAMES // 4], local_median(ranked[:, _FRAMES // 2], 32)
        tall = level > _OVER_FLOOR * floor
        self._fixed = np.flatnonzero(tall[1:-1] & (level[1:-1] >= level[:-2]) & (level[1:-1] > level[2:])) + 1
        return power / floor


class OrderTracker:
    """For all sensors of a capture."""

    def __init__(self, count: int, speed: Signal) -> None:
        """`speed` is in any unit, at even steps over `count` samples."""
        self._count, self._speed = count, speed
        self._resampler = AngleResampler(count, speed) if np.ptp(speed) else None
        self._ramp = np.sin(np.linspace(0, np.pi / 2, max(int(_TAPER * count), 1), dtype=np.float32)) ** 2

    def __call__(self, waveform: Waveform) -> Spectrum:
        """Its spectrum as it would be at the mean speed, without its fixed tones."""
        values = waveform.without_fixed_tones(self._speed).values
        waveform.release()
        steady = self._resampler(values) if self._resampler else fft.irfft(values, self._count, norm="forward")
        del values
        steady[: len(self._ramp)] *= self._ramp
        steady[-len(self._ramp) :] *= self._ramp[::-1]
        return Spectrum.of(steady, waveform.rate_hz)


def best_listeners(waveforms: Sequence[Waveform], top_hz: float, count: int) -> list[int]:
    """The `count` sensors that together hear most tones up to `top_hz`: each adds most to those before it."""
    if len(waveforms) <= count:
        return list(range(len(waveforms)))
    tones = {index: waveform.tones(top_hz) for index, waveform in enumerate(waveforms)}
    heard, chosen = np.zeros_like(tones[0]), []
    for _ in range(count):
        chosen.append(max(tones, key=lambda index: float(np.maximum(tones[index], heard).sum())))
        heard = np.maximum(heard, tones.pop(chosen[-1]))
    return chosen
