"""Trains one BATCN for one patch length."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from threading import Lock

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from nacellewatch.dsp.types import Signal
from nacellewatch.methods.tcn import MODEL_VERSION
from nacellewatch_calibration.mixtures import HealthyWaveforms, ImpactTiming, mean_correlation, mixtures
from nacellewatch_calibration.prediction import autocorrelation, fit_taps
from nacellewatch_models.batcn import HOP, Batcn
from nacellewatch_models.export import to_onnx

_EXAMPLE_SAMPLES = 8192
_EDGE_FRAMES = 320  # An example's ends, where the network lacks context, are left out.
_BATCH = 12
_CROP_FRAMES = 192
_IMPACT_OVER_LEVEL = 10  # Times the usual level, which Gaussian noise hardly ever reaches.
_HELD_OUT_EXAMPLES = 60
_ONE_AT_A_TIME = Lock()


def train(healthy: HealthyWaveforms, patch: int, steps: int, seed: int) -> tuple[Batcn, float]:
    """Fit the far stage in closed form, then train the mask with Adam.

    Args:
        healthy: The noise to which simulated impacts are added.
        patch: Patch length, in samples.
        steps: Optimiser steps.
        seed: Equal seeds give equal weights.

    Returns:
        The network, and how well its output correlates with simulated impacts in held-out noise.
    """
    rng = np.random.default_rng(seed)
    with _repeatable(seed):
        model = Batcn(
            torch.from_numpy(fit_taps(autocorrelation(healthy.fitting, patch, whiten=True), patch // 2, patch))
        )
        examples = _examples(model, rng, healthy.fitting, healthy.timing, min(max(steps // 2, 40), 400))
        optimiser = torch.optim.Adam(model.parameters(), betas=(0.9, 0.98))
        for step in range(steps):
            optimiser.param_groups[0]["lr"] = 0.015 * min((step + 1) / 20, 1 - step / steps)
            rows = rng.integers(len(examples), size=_BATCH)
            firsts = rng.integers(examples.shape[-1] - _CROP_FRAMES, size=_BATCH)
            batch = torch.stack([examples[r, ..., f : f + _CROP_FRAMES] for r, f in zip(rows, firsts, strict=True)])
            optimiser.zero_grad()
            _loss(model.logits(batch[:, :-2].contiguous(memory_format=torch.channels_last)), batch).backward()
            torch.nn.utils.clip_grad_norm_(model.parameters(), 1.0)
            optimiser.step()
        return model.eval(), _held_out_correlation(model, healthy, seed)


def export(model: Batcn, rate_hz: float) -> bytes:
    """The ONNX file, which states all that the agent needs to run it in chunks."""
    facts = {"tcn_version": MODEL_VERSION, "rate_hz": rate_hz, "hop": HOP, "patch": model.patch, "reach": model.reach}
    metadata = {key: str(value) for key, value in facts.items()}
    with _ONE_AT_A_TIME:
        example = torch.zeros(1, _EXAMPLE_SAMPLES)
        return to_onnx(model, [example], ["samples"], ["impacts"], {"samples": {1: "time"}}, metadata)


@torch.no_grad()
def _examples(
    model: Batcn, rng: np.random.Generator, noise: Sequence[Signal], timing: ImpactTiming, count: int
) -> Tensor:
    """`count` training examples from the waveforms `noise`, with impacts of that `timing`.

    The shape is (count, 6, bands, frames): four features, the gain that would leave the least error, and what an error
    there weighs.
    """
    parts = []
    for first in range(0, count, 20):
        noisy, clean = mixtures(rng, noise, timing, min(20, count - first), _EXAMPLE_SAMPLES)
        spectra = model.analyse(model.without_tones(torch.from_numpy(noisy)))
        wanted = model.analyse(torch.from_numpy(clean))
        features, level = model.features(spectra)
        power = spectra.square().sum(1, keepdim=True) + 1e-20
        best = (spectra * wanted).sum(1, keepdim=True) / power
        # Relative to each band's level and the example's impacts, so that no loud band or loud fault rules.
        size = (wanted.square().sum(1, keepdim=True) / level)[..., _EDGE_FRAMES:-_EDGE_FRAMES].mean((1, 2, 3), True)
        weight = power / level / (size + 0.2) * ~_recorded_impacts(spectra - wanted, level)
        parts.append(torch.cat([features, best, weight], 1)[..., _EDGE_FRAMES:-_EDGE_FRAMES])
    return torch.cat(parts)


def _recorded_impacts(background: Tensor, level: Tensor) -> Tensor:
    """A mask of the bands and frames in which the logs have impacts of their own.

    To count those as noise would teach the network to shut impacts out. `background` is from `Batcn.analyse`, and
    `level` from `Batcn.features`.
    """
    rise = functional.avg_pool2d(background.square().sum(1, keepdim=True) / level, 3, stride=1, padding=1)
    return functional.max_pool2d(rise, (5, 17), stride=1, padding=(2, 8)) > _IMPACT_OVER_LEVEL


def _loss(logits: Tensor, examples: Tensor) -> Tensor:
    """Weighted binary cross-entropy of the mask's `logits` against the best gains in a batch from `_examples`.

    It is least at the same gains as the squared error, whose gradient would vanish once a network shuts everything out.
    """
    return ((functional.softplus(logits) - examples[:, -2:-1] * logits) * examples[:, -1:]).mean()


@torch.no_grad()
def _held_out_correlation(model: Batcn, healthy: HealthyWaveforms, seed: int) -> float:
    rng = np.random.default_rng([seed, 1])
    noisy, clean = mixtures(rng, healthy.held_out, healthy.timing, _HELD_OUT_EXAMPLES, _EXAMPLE_SAMPLES)
    output = torch.cat([model(rows) for rows in torch.from_numpy(noisy).split(10)]).numpy()
    inner = np.s_[clean.any(axis=1), _EDGE_FRAMES * HOP : -_EDGE_FRAMES * HOP]
    return mean_correlation(output[inner], clean[inner])


@contextmanager
def _repeatable(seed: int) -> Iterator[None]:
    """PyTorch's generator and thread count are global, and a Dask worker runs tasks in threads."""
    with _ONE_AT_A_TIME, torch.random.fork_rng(devices=[]):
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        torch.manual_seed(seed)
        try:
            yield
        finally:
            torch.set_num_threads(threads)
