"""Predicting one grating from the others: the array's network beside ridge regression, a random forest and an MLP."""

import warnings

import numpy as np
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import RidgeCV
from sklearn.neural_network import MLPRegressor

from benchmarks.common import table
from nacellewatch.monitors.sensor_array.model import SLOTS
from nacellewatch.simulation.strain import blade_strains
from testbed.arrays import calibrate

_TARGETS = [1, 10, 16, 27]
# The forest and the MLP have the paper's sizes.
_RIVALS = {
    "ridge regression": lambda: RidgeCV(np.logspace(-3, 2, 6)),
    "random forest": lambda: RandomForestRegressor(15, max_features=0.2, min_samples_leaf=2, random_state=0),
    "MLP": lambda: MLPRegressor(hidden_layer_sizes=(300, 300, 50, 100), max_iter=20, tol=0, random_state=0),
}


def _others(rows: np.ndarray, sensor: int) -> np.ndarray:
    others = np.delete(rows, sensor, axis=1).astype(np.float32)
    return np.hstack([np.vstack([others[:1]] * lag + [others[: len(others) - lag]]) for lag in range(SLOTS)])


def main() -> None:
    logs = blade_strains(100, 60_000).block()
    tests = [blade_strains(101, 20_000).block(), blade_strains(102, 20_000, load=1.3, warming_k=20).block()]
    predictor = calibrate([logs]).monitor().predictor
    scaling, nobody = predictor.model.scaling, np.zeros(predictor.count, bool)
    learned, *held_out = (scaling.standard(block.samples.T, None) for block in (logs, *tests))
    predictions = {
        "CNN with linear path": [predictor.predict_each(rows)[:, _TARGETS] for rows in held_out],
        "linear path alone": [predictor.judge(rows, nobody).predicted[:, _TARGETS] for rows in held_out],
    }
    for name, make in _RIVALS.items():
        with warnings.catch_warnings(action="ignore"):  # The MLP is stopped after its 20 passes.
            models = {at: make().fit(_others(learned, at)[::3], learned[::3, at]) for at in _TARGETS}
        predictions[name] = [
            np.column_stack([model.predict(_others(rows, at)) for at, model in models.items()]) for rows in held_out
        ]

    results = []
    for name, predicted in predictions.items():
        cells = [name]
        for rows, guess in zip(held_out, predicted, strict=True):
            error = guess - rows[:, _TARGETS]
            r2 = 1 - np.mean(np.mean(error**2, axis=0) / rows[:, _TARGETS].var(axis=0))
            error = error * scaling.spread[_TARGETS]
            cells += [float(np.sqrt(np.mean(error**2))), float(np.abs(error).mean()), f"{r2:.5f}"]
        results.append(cells)
    table(
        "Predicting a sensor from the other 28 (simulated)",
        "Four sensors, errors in microstrain; their own noise is 1.2. Ten minutes of logs, of which the rivals get "
        "every third row with 3 time slots. Tested on other weather, then beyond the logs: 1.3 times the load, ±20 K.",
        ["Model", "RMSE", "MAE", "R²", "RMSE beyond", "MAE beyond", "R² beyond"],
        results,
    )
