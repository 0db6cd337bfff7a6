"""Trains the network on what the linear path leaves over, with random sensors hidden."""

from dataclasses import replace
from typing import Any

import numpy as np

from nacellewatch.core.errors import require
from nacellewatch.monitors.sensor_array.consensus import Matrix
from nacellewatch.monitors.sensor_array.model import NETWORK_FILE, SLOTS, ArrayModel
from nacellewatch.monitors.sensor_array.predictor import Predictor, network_input
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.sensor_array.linear import QUANTILE
from nacellewatch_models.export import to_onnx

_BATCH = 128
_BATCHES_A_DRAW = 16
_STEPS = (320, 2400)
_PASSES = 10
_LEARNING_RATE = 5e-3
_SEGMENTS = 20
_MAX_CHECKED_VALUES = 120_000
_MAX_HIDDEN = 8


def train_network(job: Job, model: ArrayModel, slots: Matrix) -> tuple[ArrayModel, bytes, dict[str, float]]:
    """Train the network on the linear path's residuals, and export it.

    Args:
        job: Gives the seed, and takes the progress.
        model: The linear fit.
        slots: Rows x slots (newest first) x sensors, in standard deviations.

    Returns:
        The model with the network's errors and weights, the ONNX file, and held-out scores.
    """
    torch = require("torch", "train")
    from nacellewatch_models.sensor_array import ArrayNet

    held_out = np.arange(len(slots)) * _SEGMENTS // len(slots) % 5 == 2
    predictor, rng = Predictor(model, None, 1, 0), np.random.default_rng(job.seed)
    steps = int(np.clip(_PASSES * len(slots) // _BATCH, *_STEPS))
    job.progress(f"training the network, {steps} steps")
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # It is too small to gain from more, and one thread gives the same weights everywhere.
    try:
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(job.seed)
            network = ArrayNet(predictor.count, torch.tensor(_sizes(slots)))
            _train(network, predictor, slots[~held_out], steps, rng)
    finally:
        torch.set_num_threads(threads)
    example = torch.zeros(2, SLOTS + 1, predictor.count)
    onnx = to_onnx(network, (example,), ["slots"], ["correction"], {"slots": {0: "rows"}})
    checked = rng.permutation(slots[held_out])[: _MAX_CHECKED_VALUES // predictor.count]
    model, scores = _fit_correction_weights(
        job.part({NETWORK_FILE: onnx}, any_rate=True).onnx(NETWORK_FILE), predictor, checked
    )
    return model, onnx, scores


def _sizes(slots: Matrix) -> list[float]:
    """Of the network's inputs: readings, mask, and the change since each earlier slot."""
    changes = np.nan_to_num(slots[:, :1] - slots[:, 1:])
    return [1.0, 1.0, *np.sqrt(np.mean(changes**2, axis=(0, 2))).clip(1e-3).tolist()]


def _example(predictor: Predictor, slots: Matrix, hidden: np.ndarray) -> tuple[np.ndarray, Matrix, Matrix]:
    """The network's input, the linear path's error as a share of its limit, and that error's expected size."""
    consensus = predictor.consensus(np.where(hidden, np.nan, slots[:, 0]), np.zeros(predictor.count, bool))
    predicted, hidden = consensus.predicted()[:, :-1], consensus.hidden[:, :-1]
    filled = np.where(hidden, predicted, slots[:, 0])
    before = [np.where(np.isnan(slots[:, lag]), filled, slots[:, lag]) for lag in range(1, SLOTS)]
    error = (slots[:, 0] - predicted) / predictor.model.linear_error
    return network_input(filled, hidden, before), error, consensus.deviation()[:, :-1] / predictor.model.linear_error


def _train(network: Any, predictor: Predictor, slots: Matrix, steps: int, rng: np.random.Generator) -> None:
    import torch

    optimiser = torch.optim.AdamW(network.parameters(), _LEARNING_RATE, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, _LEARNING_RATE, total_steps=steps, pct_start=0.1)
    most = min(max(predictor.count // 6, 1), _MAX_HIDDEN)
    for _ in range(steps // _BATCHES_A_DRAW):
        rows = slots[rng.integers(len(slots), size=_BATCH * _BATCHES_A_DRAW)]
        rank = rng.random((len(rows), predictor.count)).argsort(axis=1)
        hidden = rank < rng.integers(1, most + 1, (len(rows), 1))
        inputs, error, deviation = _example(predictor, rows, hidden)
        weight = (hidden & ~np.isnan(error)) / deviation**2
        tensors = (torch.from_numpy(np.nan_to_num(a).astype(np.float32)) for a in (inputs, error, weight))
        for batch, target, counts in zip(*(tensor.split(_BATCH) for tensor in tensors), strict=True):
            loss = ((network(batch) - target).square() * counts).sum() / _BATCH
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()


def _fit_correction_weights(session: Any, predictor: Predictor, slots: Matrix) -> tuple[ArrayModel, dict[str, float]]:
    """Each sensor gets as much of the correction as helps on rows that the network has not seen."""
    model = predictor.model
    weight, gain, squares = np.zeros(predictor.count), np.ones(predictor.count), []
    for sensor, alone in enumerate(np.eye(predictor.count, dtype=bool)):
        rows = slots[~np.isnan(slots[:, 0, sensor])]
        if len(rows) < 10:
            continue
        inputs, error, _ = _example(predictor, rows, alone)
        before, correction = error[:, sensor], session.run(None, {"slots": inputs})[0][:, sensor]
        weight[sensor] = np.clip(before @ correction / max(correction @ correction, 1e-12), 0, 1)
        after = before - weight[sensor] * correction
        gain[sensor] = np.quantile(np.abs(after), QUANTILE) / max(np.quantile(np.abs(before), QUANTILE), 1e-12)
        unit = model.linear_error[sensor] * model.scaling.spread[sensor]
        squares.append([np.mean(before**2) * unit**2, np.mean(after**2) * unit**2])
    scores = dict(zip(("linear_rmse", "rmse"), np.sqrt(np.mean(squares, axis=0)), strict=True)) if squares else {}
    return replace(model, error=model.linear_error * gain.clip(max=1), network_weight=weight), scores
