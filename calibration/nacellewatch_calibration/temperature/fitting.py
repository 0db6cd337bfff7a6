"""From healthy logs to the part of the bundle."""

from typing import Any

import numpy as np

from nacellewatch.bundle import Part, json_file
from nacellewatch.core.blocks import iso_time
from nacellewatch.monitors.temperature.config import TemperatureConfig
from nacellewatch.monitors.temperature.limits import LATE_WARNING_SHARE, DailyLimits
from nacellewatch.monitors.temperature.precursors import RULES_FILE
from nacellewatch.monitors.temperature.profile import NETWORK_FILE, PROFILE_FILE, Conditions, Profile
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.temperature.conditions import MIN_DAYS, gather_rows, learn_conditions, too_little
from nacellewatch_calibration.temperature.events import learn_rules, logged_turbine
from nacellewatch_calibration.temperature.failures import learn_prior, read_failure, series_blocks
from nacellewatch_calibration.temperature.network import (
    Examples,
    Residuals,
    export,
    make_examples,
    residuals_of,
    train,
)
from nacellewatch_calibration.temperature.scatter import measure_scatter, warm_days

# These are round figures. The first two only decide what calibration says.
_AMPLE_DAYS = 21
_SEASONS_DAYS = 270
_FAULT_WARNINGS = 2  # A fault within the logs is at least this many times the configured warning limit.


def fit(job: Job) -> Part:
    """Fit the normal-behaviour network, the limits, the prior and the event rules."""
    config: TemperatureConfig = job.config
    rows, unit = gather_rows(job.blocks(), config.all_signals)
    conditions = learn_conditions(rows, config, unit)
    examples = make_examples(rows, conditions)
    if conditions.running_column is not None:
        name = config.all_signals[conditions.running_column]
        job.progress(f"the turbine counts as running while {name} is above {conditions.running_above:.3g}")
    network, healthy = _train_on_healthy(job, examples, conditions)
    scatter = measure_scatter(healthy)

    failures = [read_failure(job, series) for series in config.run_to_failure]
    prior = learn_prior(job, failures)
    logs = [logged_turbine(job, config.events, job.logs(), residuals_of(network, examples, conditions), False)]
    for series, failure in zip(config.run_to_failure, failures, strict=True):
        logs.append(logged_turbine(job, series.events, series_blocks(series), failure, True))
    rules, event = learn_rules(job, scatter, [log for log in logs if log is not None])
    if config.status_signal and not (rules and rules["precursors"]):
        job.warn(f"no event is known to come before a failure, so {config.status_signal} will not change the forecast")

    warning_k = DailyLimits(config, scatter).warning_k
    if warning_k > config.failure_residual_k * LATE_WARNING_SHARE:
        job.warn(
            f"the inputs explain {config.signal} poorly, so a warning needs a rise of {warning_k:.1f} K and will "
            "come late; add the temperature of what heats or cools this bearing to the inputs"
        )
    if (days := len(healthy.days().full.hours)) < _AMPLE_DAYS:
        job.warn(
            f"the logs have only {days} days of running, so warnings may come late or without cause in other "
            f"weather; calibrate again once there are {_AMPLE_DAYS} or more"
        )
    if (span_days := int(healthy.hours[-1] - healthy.hours[0]) // 24 + 1) < _SEASONS_DAYS:
        job.progress(f"the logs span {span_days} days: weather far from theirs is not judged until you recalibrate")
    files = {
        NETWORK_FILE: export(network, examples),
        PROFILE_FILE: json_file(Profile(conditions, scatter, prior, event).to_json()),
    }
    scores = {"residual_rms_k": np.sqrt(np.mean(healthy.residual_k**2)), "warning_k": warning_k}
    return job.part(files | ({RULES_FILE: json_file(rules)} if rules else {}), scores, any_rate=True)


def _train_on_healthy(job: Job, examples: Examples, conditions: Conditions) -> tuple[Any, Residuals]:
    """Trains again without any period that already shows a fault, which would teach the model that it is normal."""
    _require_enough(examples)
    job.progress(f"training on {len(examples.hours):,} rows of ten minutes")
    network, residuals = train(examples, conditions, job.seed)
    days = residuals.days().full
    warm = warm_days(days, _FAULT_WARNINGS * job.config.warning_k)
    if not warm.any():
        return network, residuals
    first, last = (iso_time(time_h * 3600)[:10] for time_h in days.times_h[warm][[0, -1]])
    job.warn(
        f"the logs already show a fault: {job.config.signal} runs up to {days.residual_k[warm].max():.1f} K too warm "
        f"on {warm.sum()} days from {first} to {last}; these are left out, but check that the rest is healthy"
    )
    examples = examples[~np.isin(examples.hours // 24, days.times_h[warm] // 24)]
    _require_enough(examples)
    return train(examples, conditions, job.seed)


def _require_enough(examples: Examples) -> None:
    days = len(Residuals.of_rows(examples.hours, examples.temperature).days().full.hours)
    if days < MIN_DAYS:
        raise too_little(days)
