"""Simulated status codes: many that mean nothing, and one that starts some weeks before a failure."""

from dataclasses import replace

import numpy as np

from nacellewatch.bundle import Part, json_file
from nacellewatch.core.events import Events
from nacellewatch.monitors.temperature.config import TemperatureConfig
from nacellewatch.monitors.temperature.precursors import RULES_FILE
from nacellewatch.monitors.temperature.profile import PROFILE_FILE, Profile
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.temperature.events import LoggedTurbine, learn_rules
from nacellewatch_calibration.temperature.network import Residuals
from testbed.scada import DAY_S

PRECURSOR = "code 311"
_DAILY_RATES = np.geomspace(0.003, 1, 80)


def lead_days(rng: np.random.Generator) -> float:
    return float(rng.lognormal(np.log(35), 0.25))


def status_log(rng: np.random.Generator, first_s: float, last_s: float, onset_s: float = np.inf) -> Events:
    """From `onset_s` on, the precursor comes every third day on average."""
    counts = rng.poisson(_DAILY_RATES * (last_s - first_s) / DAY_S)
    names = [f"code {code}" for code, count in enumerate(counts) for _ in range(count)]
    later_s = onset_s + DAY_S * np.append(0, np.cumsum(rng.exponential(3, 60)))
    times_s = np.append(rng.uniform(first_s, last_s, len(names)), later_s[later_s < last_s])
    return Events(names + [PRECURSOR] * (len(times_s) - len(names)), times_s, times_s)


def with_rules(config: TemperatureConfig, part: Part, failures: int, seed: int, telling: bool = True) -> Part:
    """The part, with rules from a year each of turbines that failed. They have a precursor only if `telling`."""
    rng, hours, logs = np.random.default_rng(seed), np.arange(365 * 24), []
    for _ in range(failures):
        rise_k = 15 * np.clip(1 - (365 - hours / 24) / rng.uniform(30, 120), 0, 1) ** 2
        events = status_log(rng, 0, 365 * DAY_S, (365 - lead_days(rng)) * DAY_S if telling else np.inf)
        logs.append(LoggedTurbine("simulated", events, Residuals(hours[::6], rise_k[::6]), True))
    rules, _ = learn_rules(Job("bearing", config, list), Profile.from_json(part.json(PROFILE_FILE)).scatter, logs)
    return replace(part, files={**part.files, RULES_FILE: json_file(rules)})
