"""BATCN, the Bayesian augmented temporal convolutional network: a denoiser that keeps a waveform's impacts.

Tones can be predicted from far away, so the far stage predicts and subtracts them. Impacts rise and ring within a
patch, so the near stage reads each band's power forwards and backwards and decides how much of it to keep.
Nothing here depends on the waveform's scale, and no output sample on anything further away than `Batcn.reach`.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

HOP = 8
"""Samples from one frame to the next. A waveform's length is a multiple of it."""
_WINDOW = 32
_BANDS = _WINDOW // 2 + 1
_CHANNELS = 8
_BLOCKS = 3
_LEVEL_TAPS = 17  # A band's usual level is taken over the square of this many frames.
# Some of everything is kept: a fault unlike those in training still reaches the judge, and noise stays noise.
# Set by trial on the simulator and the rig records.
_LEAST_GAIN = 0.1


class Encoder(nn.Module):
    """Causal, dilated, residual convolutions along time, with the same weights in every band."""

    def __init__(self, dilations: list[int], backward: bool) -> None:
        super().__init__()
        self.blocks = nn.ModuleList(nn.Conv2d(_CHANNELS, _CHANNELS, (1, 3), dilation=(1, step)) for step in dilations)
        self._pads = [(0, 2 * step) if backward else (2 * step, 0) for step in dilations]

    def forward(self, hidden: Tensor) -> Tensor:
        """Encode `hidden`, shape (batch, channels, bands, frames), into the same shape."""
        for block, pad in zip(self.blocks, self._pads, strict=True):
            hidden = hidden + torch.relu(block(functional.pad(hidden, pad)))
        return hidden


class Batcn(nn.Module):
    """A linear predictor that removes tones, then a learned time-frequency mask."""

    far: Tensor
    bank: Tensor
    box: Tensor

    def __init__(self, far_taps: Tensor) -> None:
        """An untrained mask behind a fixed predictor.

        Args:
            far_taps: Shape (patch + 1,). Entry k weighs the two samples k before and k after the one predicted.
        """
        super().__init__()
        self.patch = len(far_taps) - 1
        self.register_buffer("far", _polyphase(far_taps))
        self.register_buffer("bank", _filter_bank())
        self.register_buffer("box", torch.full((1, 1, 1, _LEVEL_TAPS), 1 / _LEVEL_TAPS))
        dilations = _dilations(self.patch)
        self.entry = nn.Conv2d(4, _CHANNELS, (3, 1), padding=(1, 0))
        self.forwards = Encoder(dilations, backward=False)
        self.backwards = Encoder(dilations, backward=True)
        self.decoder = nn.Sequential(nn.Conv2d(_CHANNELS, _CHANNELS, (3, 1), padding=(1, 0)), nn.LeakyReLU(0.1))
        self.exit = nn.Conv2d(_CHANNELS, 1, 1)
        nn.init.constant_(self.exit.bias, -1.5)  # type: ignore[arg-type]  # Most of a waveform is not impacts.
        # The level is taken twice over: once of the power, once of the power over that level.
        self.reach = HOP * (self.far.shape[-1] // 2 + _LEVEL_TAPS**2 + 2 * sum(dilations)) + 2 * _WINDOW

    def forward(self, samples: Tensor) -> Tensor:
        """The estimated impacts, in the shape and unit of `samples`.

        Args:
            samples: Waveforms in any unit, shape (batch, samples). The length is a multiple of HOP.
        """
        spectra = self.analyse(self.without_tones(samples))
        gains = _LEAST_GAIN + (1 - _LEAST_GAIN) * torch.sigmoid(self.logits(self.features(spectra)[0]))
        kept = (spectra * gains).flatten(1, 2)
        return functional.conv_transpose1d(kept, self.bank, stride=HOP, padding=(_WINDOW - HOP) // 2).squeeze(1)

    def without_tones(self, samples: Tensor) -> Tensor:
        """The far stage: the residual of two-sided linear prediction, in the shape and unit of `samples`.

        Args:
            samples: Waveforms in any unit, shape (batch, samples). The length is a multiple of HOP.
        """
        frames = samples.unflatten(1, (-1, HOP)).transpose(1, 2)
        predicted = functional.conv1d(frames, self.far, padding=self.far.shape[-1] // 2)
        return (frames - predicted).transpose(1, 2).flatten(1)

    def analyse(self, samples: Tensor) -> Tensor:
        """Short-time Fourier transform, shape (batch, real and imaginary, bands, frames).

        Args:
            samples: Waveforms in any unit, shape (batch, samples). The length is a multiple of HOP.
        """
        spectra = functional.conv1d(samples.unsqueeze(1), self.bank, stride=HOP, padding=(_WINDOW - HOP) // 2)
        return spectra.unflatten(1, (2, _BANDS))

    def features(self, spectra: Tensor) -> tuple[Tensor, Tensor]:
        """The encoders' input, from each band's power over its running geometric mean.

        Args:
            spectra: As from `analyse`, shape (batch, 2, bands, frames).

        Returns:
            The features, shape (batch, 4, bands, frames), and that mean power, shape (batch, 1, bands, frames).
        """
        power = spectra.square().sum(1, keepdim=True)
        # A band that holds only rounding errors, or a stretch of zeros, must not look like a signal.
        power = (power + 1e-6 * power.mean(2, keepdim=True)).clamp_min(1e-12)
        level = self._smooth(power.log()).exp()
        rise = (power / level).log1p() - 0.9
        impulsiveness = 8 * self._smooth(rise)
        return torch.cat(
            [rise, impulsiveness, 2 * rise.mean(2, keepdim=True).expand_as(rise), rise * impulsiveness.tanh()], 1
        ), level

    def logits(self, features: Tensor) -> Tensor:
        """Logit of the mask, the share of each band and frame that is impact, shape (batch, 1, bands, frames).

        Args:
            features: As from `features`, shape (batch, 4, bands, frames).
        """
        hidden = self.entry(features)
        return self.exit(self.decoder(self.forwards(hidden) + self.backwards(hidden)))

    def _smooth(self, values: Tensor) -> Tensor:
        """Moving average over the frames of `values`, shape (batch, 1, bands, frames)."""
        half = _LEVEL_TAPS // 2
        values = functional.conv2d(values, self.box, padding=(0, half))
        return functional.conv2d(values, self.box, padding=(0, half * _LEVEL_TAPS), dilation=(1, _LEVEL_TAPS))


def _dilations(patch: int) -> list[int]:
    """A geometric series of dilations from 1, in frames, with which an encoder sees about `patch` samples."""
    frames = max(patch // (2 * HOP), _BLOCKS)
    ratio = 1.0
    while sum(ratio**block for block in range(_BLOCKS)) < frames:
        ratio += 0.01
    return [round(ratio**block) for block in range(_BLOCKS)]


def _polyphase(taps: Tensor) -> Tensor:
    """The symmetric filter `taps` as a convolution over frames of HOP samples: a matrix product, and far faster."""
    half = -(-(len(taps) - 1) // HOP)
    phase = torch.arange(HOP)
    lags = (HOP * torch.arange(-half, half + 1) + phase[None, :, None] - phase[:, None, None]).abs()
    return functional.pad(taps.float(), (0, 2 * HOP))[lags]


def _filter_bank() -> Tensor:
    """Windowed cosines and sines, scaled so that the transposed convolution puts the waveform together again."""
    time = torch.arange(_WINDOW, dtype=torch.float64) + 0.5
    window = torch.sin(torch.pi * time / _WINDOW) ** 2
    angle = 2 * torch.pi * torch.arange(_BANDS)[:, None] * time / _WINDOW
    twice = torch.tensor([1.0, *[2.0] * (_BANDS - 2), 1.0])[:, None]
    scale = (twice * HOP / _WINDOW / window.square().sum()).sqrt()
    return torch.cat([angle.cos() * window * scale, angle.sin() * window * scale]).unsqueeze(1).float()
