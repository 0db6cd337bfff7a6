"""Learns the prior on the degradation curve's duration and shape from other turbines' run-to-failure series."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from nacellewatch.config import Config
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.dsp.degradation_curves import Prior
from nacellewatch.dsp.forecast import MEMORY_DAYS, forecast
from nacellewatch.monitors.temperature.config import RunToFailure
from nacellewatch.monitors.temperature.rows import ROW_S, ROWS_AN_HOUR, ScadaRows
from nacellewatch.recordings.timeline import read_blocks
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.temperature.conditions import gather_rows, learn_conditions
from nacellewatch_calibration.temperature.network import Residuals, make_examples, residuals_of, train
from nacellewatch_calibration.temperature.scatter import measure_scatter

_RESIDUAL = "residual_k"
# These limits are round figures, checked on simulated series only.
_MIN_DAYS = 63  # A healthy third of this is three weeks.
_DEGRADATION_DAYS = 180  # This much before a failure is not taken as healthy, unless it lies in the first third.
# A series counts if it ends above the failure limit over this divisor, and above this many times its healthy wander.
_MIN_RISE_DIVISOR = 3
_MIN_RISE_WANDERS = 3
_USUAL_END = (0.6, 1.5)  # One that ends outside these shares of the failure limit gets a warning.
_DEFAULT_WEIGHT = 1.0
"""The defaults count as this many series, so that a few alike cannot make the forecast overconfident."""


def series_blocks(series: RunToFailure) -> Iterator[Block]:
    yield from read_blocks([series.path], Config(turbine="other"))


def read_failure(job: Job, series: RunToFailure) -> Residuals:
    """A series' hourly residuals up to the failure, by a model of that turbine's own healthy past."""
    job.progress(f"reading the run to failure in {series.path.name}")
    blocks = series_blocks(series)
    try:
        if (first := next(blocks, None)) is None:
            raise InputError("it holds no samples")
        ready = _RESIDUAL in first.names
        rows, unit = gather_rows(chain([first], blocks), [_RESIDUAL] if ready else job.config.all_signals)
        if series.failure is not None:
            rows = ScadaRows(*(column[rows.numbers * ROW_S <= series.failure.timestamp()] for column in rows))  # type: ignore[arg-type]
        if not len(rows.numbers):
            raise InputError("it holds no samples from before the failure")
        if ready:
            known = ~np.isnan(rows.values[:, 0])
            residuals = Residuals.of_rows(rows.numbers[known] // ROWS_AN_HOUR, rows.values[known, 0])
        else:
            conditions = learn_conditions(rows, job.config, unit)
            examples = make_examples(rows, conditions)
            _require_enough(Residuals.of_rows(examples.hours, examples.temperature))
            network, _ = train(examples[examples.hours < _healthy_until(examples.hours)], conditions, job.seed)
            residuals = residuals_of(network, examples, conditions)
        _require_enough(residuals)
    except InputError as error:
        raise InputError(f"run_to_failure {series.path}: {error}") from None
    return residuals


def _require_enough(residuals: Residuals) -> None:
    if (days := len(residuals.days().full.hours)) < _MIN_DAYS:
        raise InputError(f"it has {days} usable days; at least {_MIN_DAYS} are needed, the first third healthy")


def _healthy_until(hours: np.ndarray) -> int:
    return int(max(hours[len(hours) // 3], hours[-1] - 24 * _DEGRADATION_DAYS))


def learn_prior(job: Job, failures: Sequence[Residuals]) -> Prior:
    """Fit a degradation curve to each series, and pool their durations and shapes with the default prior.

    Args:
        job: Gives the config, and takes the warnings.
        failures: Hourly residuals, one series for each entry of `run_to_failure`.
    """
    default, failure_k, found = Prior(), job.config.failure_residual_k, []
    for series, residuals in zip(job.config.run_to_failure, failures, strict=True):
        healthy = residuals.hours < _healthy_until(residuals.hours)
        noise = measure_scatter(Residuals(residuals.hours[healthy], residuals.residual_k[healthy])).daily
        days = residuals.days().full
        end_k = float(np.median(days.residual_k[-3:]))
        if end_k < max(failure_k / _MIN_RISE_DIVISOR, _MIN_RISE_WANDERS * noise.wander):
            job.warn(f"{series.path.name} ends only {end_k:.1f} K too warm, so it says nothing about build-ups")
            continue
        if not _USUAL_END[0] < end_k / failure_k < _USUAL_END[1]:
            job.warn(f"{series.path.name} fails at {end_k:.1f} K, far from failure_residual_k = {failure_k:g}")
        ages = (residuals.hours[-1] + 1 - days.times_h) / 24
        kept = ages < MEMORY_DAYS
        vague = replace(default, duration_spread=2.0, lateness_spread=0.5)
        fitted = forecast(ages[kept], days.residual_k[kept], days.hours[kept], end_k, noise, vague)
        found.append((np.log(fitted.duration_days), fitted.lateness))
    if not found:
        return default
    start, spread = np.array(
        [[np.log(default.duration_days), default.lateness], [default.duration_spread, default.lateness_spread]]
    )
    weight = len(found) + _DEFAULT_WEIGHT
    mean = (np.sum(found, axis=0) + _DEFAULT_WEIGHT * start) / weight
    spread = np.sqrt(
        (np.sum((found - mean) ** 2, axis=0) + _DEFAULT_WEIGHT * (spread**2 + (start - mean) ** 2)) / weight
    )
    job.progress(f"learned from {len(found)} series that a build-up takes about {np.exp(mean[0]):.0f} days")
    return Prior(float(np.exp(mean[0])), float(spread[0]), float(mean[1]), float(spread[1]))
