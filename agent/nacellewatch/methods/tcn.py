"""`tcn`: the Bayesian augmented temporal convolutional network (BATCN), as calibration exported it to ONNX."""

from dataclasses import replace
from typing import TYPE_CHECKING, Literal

import numpy as np
from pydantic import Field

from nacellewatch.bundle.part import same_rate
from nacellewatch.config.base import Table
from nacellewatch.core.errors import InputError, NotCalibratedError
from nacellewatch.dsp import fft
from nacellewatch.dsp.combs import top_order
from nacellewatch.dsp.envelope import OrderSpectra, Spectrum, band_grid, narrowest_band_hz, search_bands
from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.types import Signal
from nacellewatch.methods.base import Capture, Method

if TYPE_CHECKING:
    from nacellewatch.bundle import Part

MODEL_FILE = "tcn.onnx"
MODEL_VERSION = 1
MIN_PATCH, MAX_PATCH = 64, 1024
_MAX_REACH = 1 << 16
_BAND_LEVELS = 5

# These three scale the modulation index that is judged. They were set by trial on the simulator and the rig records.
# The network deepens the beats of tones that it was not calibrated on. Whitened bands have no tones left.
_RAW_WEIGHT = 0.75
_CLIP_OVER_FLOOR = 1.5  # Whitening cuts a bin's magnitude down to this many times the running median.
_KNEE_OVER_MEDIAN = 2  # A squared envelope is compressed from this many times its median.


class TcnOptions(Table):
    threads: int = Field(1, ge=1, le=64)
    chunk_samples: int = Field(16_384, ge=1024, le=1 << 22)
    """Bounds the memory; the output does not depend on it."""

    # The rest is read by `calibrate` only.
    patch: int | None = Field(None, ge=MIN_PATCH, le=MAX_PATCH)
    """In samples. Default: searched."""
    steps: int = Field(600, ge=10, le=100_000)
    trials: int = Field(6, ge=2, le=200)
    trials_at_once: int = Field(2, ge=1, le=64)
    acquisition: Literal["aei", "ei", "pi", "ucb"] = "ei"
    decay: Literal["gaussian", "exponential", "linear"] = "gaussian"


class Tcn(Method):
    """Denoise with the calibrated network, then search all bands."""

    Config = TcnOptions
    config: TcnOptions

    def __init__(self, config: TcnOptions, part: "Part | None" = None) -> None:
        super().__init__(config, part)
        if part is None or not part.has(MODEL_FILE):
            raise NotCalibratedError(
                'method tcn needs a model: run nacellewatch calibrate on healthy logs with method = "tcn"; '
                "diagnose takes the bundle as its model"
            )
        self._session = part.onnx(MODEL_FILE, config.threads)
        stated = self._session.get_modelmeta().custom_metadata_map
        try:
            if int(stated["tcn_version"]) > MODEL_VERSION:
                raise InputError(f"{MODEL_FILE} was made by a newer nacellewatch; upgrade, or calibrate again")
            self._rate_hz, self._hop, self._patch = float(stated["rate_hz"]), int(stated["hop"]), int(stated["patch"])
            self._reach = int(stated["reach"])
            if not (0 < self._hop <= self._patch <= self._reach <= _MAX_REACH and self._reach % self._hop == 0):
                raise KeyError("reach")
        except InputError:
            raise
        except (KeyError, ValueError):
            raise InputError("the ONNX model is not a TCN that nacellewatch calibrate has made") from None

    def filter(self, samples: Signal, rate_hz: float) -> Signal:
        """The network's estimate of the impacts, in the shape and unit of `samples`.

        Args:
            samples: A waveform in any unit, shape (samples,).
            rate_hz: Sample rate, which must be the one that the network was calibrated at.
        """
        if not same_rate(rate_hz, self._rate_hz):
            raise InputError(
                f"the waveform is sampled at {rate_hz:g} Hz, but the TCN was calibrated at {self._rate_hz:g} Hz"
            )
        if len(samples) < 2:
            return samples
        standard, rms = standardise(samples)
        reach, count = self._reach, len(samples)
        before = _extrapolate_backwards(standard, reach, self._patch)
        after = _extrapolate_backwards(standard[::-1], reach + -count % self._hop, self._patch)[::-1]
        padded = np.concatenate([before, standard, after])
        # Each chunk comes with all that its samples depend on, and on the same grid of frames, so there are no seams.
        chunk = max(self.config.chunk_samples // self._hop, 1) * self._hop
        for at in range(0, count, chunk):
            standard[at : at + chunk] = self._run(padded[at : at + chunk + 2 * reach])[reach:-reach][: count - at]
        standard *= np.float32(rms)
        return standard

    def spectra(self, capture: Capture) -> OrderSpectra:
        """Envelope order spectra of every band, both raw and whitened, with the envelopes' peaks compressed."""
        spectrum = capture.spectrum
        bands = band_grid(spectrum.top_hz, narrowest_band_hz(spectrum.top_hz, capture.min_band_hz), _BAND_LEVELS)
        spectra = search_bands(
            spectrum,
            bands,
            bands,
            capture.shaft_hz,
            top_order(capture.orders),
            whitener=_soft_whiten,
            compress=_compress_peaks,
            raw_weight=_RAW_WEIGHT,
        )
        return replace(spectra, linear=False)

    def _run(self, samples: Signal) -> Signal:
        try:
            return self._session.run(["impacts"], {"samples": samples[None]})[0].reshape(samples.shape)
        except Exception as error:  # ONNX Runtime's errors derive from Exception directly.
            raise InputError(f"the TCN model does not run: {str(error)[:200]}") from None


def _soft_whiten(spectrum: Spectrum) -> Spectrum:
    """Divide a spectrum by its running median, and clip the lines that stand above that.

    Cepstrum pre-whitening, which keeps only the phases, would turn a few amplified impacts into a row of echoes.
    """
    magnitude = np.abs(spectrum.values)
    width = max(len(magnitude) // 64, 1)
    medians = np.median(magnitude[: len(magnitude) // width * width].reshape(-1, width), axis=1)
    floor = np.interp(np.arange(len(magnitude)) / width - 0.5, np.arange(len(medians)), medians).astype(np.float32)
    return Spectrum(
        spectrum.values / np.maximum(magnitude, _CLIP_OVER_FLOOR * floor + np.float32(1e-30)), spectrum.bin_hz
    )


def _compress_peaks(envelopes: Signal) -> Signal:
    """Square-root compression of squared envelopes, shape (bands, time steps), above a knee.

    Of faint impacts the network lifts only some, far above the rest, and those few would drown the comb of all. The
    beat of two tones stays under the knee, and so gains no harmonics.
    """
    knee = _KNEE_OVER_MEDIAN * np.median(envelopes[:, ::7], axis=1, keepdims=True) + np.float32(1e-30)
    return np.where(envelopes > knee, 2 * np.sqrt(envelopes * knee) - knee, envelopes)


def _extrapolate_backwards(samples: Signal, count: int, patch: int) -> Signal:
    """The `count` samples that might have preceded a waveform: those before the place most like its first `patch`.

    Zeros or a mirror image would break every tone there, and the break would come out as an impact.
    """
    ahead = samples[: 16 * patch + count]
    length = min(patch, len(ahead) // 4)
    if length < 8:
        return np.pad(samples, (count, 0), mode="reflect")[:count]
    size = fft.next_fast_len(len(ahead), real=True)
    products = fft.irfft(fft.rfft(ahead, size) * fft.rfft(ahead[:length], size).conj(), size)
    energy = np.cumsum(np.square(ahead), dtype=np.float64)
    shifts = np.arange(2 * length, len(ahead) - length)
    distance = energy[shifts + length - 1] - energy[shifts - 1] - 2 * products[shifts]
    return np.pad(ahead[: shifts[distance.argmin()]], (count, 0), mode="wrap")[:count]
