"""Trains the normal-behaviour network, and measures its residual on weeks that it was not trained on."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.errors import require
from nacellewatch.monitors.temperature.history import Days, ResidualHistory
from nacellewatch.monitors.temperature.profile import Conditions
from nacellewatch.monitors.temperature.rows import ROWS_AN_HOUR, ScadaRows
from nacellewatch.monitors.temperature.validation import RowValidator

_MEMBERS = 4
_SEGMENTS = 12
_EPOCHS = 9
_MIN_STEPS, _MAX_STEPS = 400, 1500
_BATCH = 256


@dataclass(frozen=True, eq=False)
class Examples:
    """The rows that the monitor would judge."""

    hours: NDArray[np.int64]
    features: NDArray[np.float32]
    temperature: NDArray[np.float32]

    def __getitem__(self, chosen: NDArray[np.bool_]) -> "Examples":
        return Examples(self.hours[chosen], self.features[chosen], self.temperature[chosen])


@dataclass(frozen=True, eq=False)
class Residuals:
    """Hourly means of the residual, by hours since 1970."""

    hours: NDArray[np.int64]
    residual_k: NDArray[np.float64]

    @classmethod
    def of_rows(cls, hours: NDArray[np.int64], residual_k: NDArray[np.floating[Any]]) -> "Residuals":
        """Average rows by the hour. Both arrays have an entry a row."""
        distinct, index, counts = np.unique(hours, return_inverse=True, return_counts=True)
        return cls(distinct, np.bincount(index, residual_k) / counts)

    def days(self) -> Days:
        if not len(self.hours):
            return ResidualHistory().days(0)
        history = ResidualHistory(int(self.hours[-1] - self.hours[0]) // 24 + 3)
        for hour, residual_k in zip(self.hours.tolist(), self.residual_k.tolist(), strict=True):
            history.add(hour, residual_k)
        return history.days(int(self.hours[-1]))


def make_examples(rows: ScadaRows, conditions: Conditions) -> Examples:
    validated = RowValidator(conditions).feed(rows)
    usable = validated.reasons == 0
    return Examples(validated.numbers[usable] // ROWS_AN_HOUR, validated.features, validated.values[usable, 0])


def train(examples: Examples, conditions: Conditions, seed: int) -> tuple[Any, Residuals]:
    """Train an ensemble, each member without its own share of the logs.

    Args:
        examples: Healthy rows, in time order.
        conditions: Give the temperature's mean, scale and unit.
        seed: For the first weights and the batches.

    Returns:
        The network, and each hour's residual by the one member that never saw that segment of the logs.
    """
    torch = require("torch", "train")
    from nacellewatch_models.normal_behaviour import NormalBehaviour

    span, count = conditions.spans[0], len(examples.hours)
    unseen_by = np.arange(count) * _SEGMENTS // count % _MEMBERS
    features = torch.from_numpy(examples.features)
    target = torch.from_numpy((examples.temperature - np.float32(span.centre)) / np.float32(span.scale))
    shares = [np.flatnonzero(unseen_by != member) for member in range(_MEMBERS)]
    steps = min(max(_EPOCHS * count // _BATCH, _MIN_STEPS), _MAX_STEPS)
    rng, threads = np.random.default_rng(seed), torch.get_num_threads()
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        network = NormalBehaviour(features.shape[1], _MEMBERS, span.centre, span.scale)

    torch.set_num_threads(1)  # The matrices are too small to share out.
    try:
        with torch.no_grad():
            for member, share in enumerate(shares):
                line = torch.from_numpy(_ridge(examples.features[share], target.numpy()[share]))
                network.linear[member, :, 0], network.offset[member] = line[:-1], line[-1]
            typical = max(float((network.each(features) - target).abs().median()), 1e-3)
        optimiser = torch.optim.AdamW(network.parameters(), weight_decay=0.02)
        schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 0.01, total_steps=steps)
        for _ in range(steps):
            batch = torch.from_numpy(np.array([share[rng.integers(len(share), size=_BATCH)] for share in shares]))
            loss = torch.nn.functional.smooth_l1_loss(network.each(features[batch]), target[batch], beta=3 * typical)
            optimiser.zero_grad()
            loss.backward()
            optimiser.step()
            schedule.step()
        with torch.no_grad():
            error = (target - network.each(features)).numpy()[unseen_by, np.arange(count)]
    finally:
        torch.set_num_threads(threads)
    return network, Residuals.of_rows(examples.hours, error * span.scale * conditions.kelvin_per_unit)


def residuals_of(network: Any, examples: Examples, conditions: Conditions) -> Residuals:
    """The measured less the ensemble's temperature, as hourly means in kelvin."""
    normal = network(require("torch", "train").from_numpy(examples.features)).detach().numpy()
    return Residuals.of_rows(examples.hours, (examples.temperature - normal) * conditions.kelvin_per_unit)


def export(network: Any, examples: Examples) -> bytes:
    from nacellewatch_models.export import to_onnx

    example = require("torch", "train").from_numpy(examples.features[:8])
    return to_onnx(network, (example,), ["features"], ["temperature"], {"features": {0: "rows"}})


def _ridge(features: NDArray[np.float32], target: NDArray[np.float32]) -> NDArray[np.float64]:
    """Ridge regression of `target` (rows,) on `features` (rows, features). The intercept comes last."""
    design = np.column_stack([features, np.ones(len(features))])
    return np.linalg.solve(design.T @ design + 1e-3 * len(design) * np.eye(design.shape[1]), design.T @ target)
