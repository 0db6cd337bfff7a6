"""Where the temperature monitor loses: inputs that fail or heat, offsets, standstills and unlike failures.

`benchmarks.temperature` prints these tables, since it has the calibrations.
"""

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.common import span, table
from nacellewatch.bundle import Part
from nacellewatch.core.blocks import Block
from nacellewatch.core.findings import Finding
from nacellewatch.dsp.degradation_curves import Prior
from nacellewatch.dsp.forecast import Noise, forecast
from nacellewatch.monitors.temperature.config import RunToFailure, TemperatureConfig
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.temperature.failures import learn_prior
from nacellewatch_calibration.temperature.network import Residuals
from testbed.overheating import FAILURE_K, failure_times_s, replay
from testbed.scada import DAY_S, GEARBOX, INPUTS, warmed

_OIL = INPUTS[2]
_CONFIG = TemperatureConfig(signal=GEARBOX, inputs=INPUTS)


def _days(log: Block) -> np.ndarray:
    return (log.times() - log.start_s) / DAY_S


def _until(log: Block, day: float) -> Block:
    return log.cut(0, int(np.searchsorted(_days(log), day)))


def _rise(days: np.ndarray) -> np.ndarray:
    """A line from day 20 that reaches the failure limit on day 80."""
    return FAILURE_K * np.clip((days - 20) / 60, 0, None)


def _first_days(runs: list[list[Finding]], starts_s: list[float], **wanted: str) -> str:
    """In how many runs such a message came, and on which days the first did."""
    days = [
        day
        for sent, start_s in zip(runs, starts_s, strict=True)
        for day in [(m.time_s - start_s) / DAY_S for m in sent if wanted.items() <= vars(m).items()][:1]
    ]
    return f"{len(days)}, day {span(days, '.0f')}" if days else "0"


def offsets_and_drifts(logs: dict[str, Block], parts: dict[str, Part]) -> None:
    cases = {
        "a line to 15 K on day 80": lambda days: (_rise(days), 0),
        'the same, `sample_model = "student_t"`': lambda days: (_rise(days), 0),
        "the same, and the oil takes half of it": lambda days: (_rise(days), _rise(days) / 2),
        "the same, and the oil takes all of it": lambda days: (_rise(days), _rise(days)),
        "healthy; the oil's sensor drifts to -5 K": lambda days: (0, -_rise(days) / 3),
        "a step of 1 K": lambda days: (1 * (days > 20), 0),
        "a step of 4 K": lambda days: (4 * (days > 20), 0),
        "a step of 6 K": lambda days: (6 * (days > 20), 0),
        "a step of -12 K": lambda days: (-12 * (days > 20), 0),
        "3 K for 7 days in every 14": lambda days: (3 * (days > 20) * ((days - 20) % 14 < 7), 0),
    }
    rows, starts_s = [], [log.start_s for log in logs.values()]
    for label, added_k in cases.items():
        config = _CONFIG.model_copy(update={"sample_model": "student_t"} if "student_t" in label else {})
        runs = []
        for turbine, whole in logs.items():
            log = _until(whole, 80)
            bearing_k, oil_k = added_k(_days(log))
            runs.append(replay(config, parts[turbine], [warmed(warmed(log, GEARBOX, bearing_k), _OIL, oil_k)])[1])
        levels = [_first_days(runs, starts_s, fault="overheating", level=level) for level in ("warning", "alarm")]
        others = Counter(m.fault for sent in runs for m in sent if m.key and m.fault)
        others_text = ", ".join(f"{count} {fault}" for fault, count in others.items()) or "none"
        rows.append((label, *levels, span((sum(m.key is None for m in sent) for sent in runs), "d"), others_text))
    table(
        "Temperature: offsets, and inputs that heat or drift",
        "**Injected** from day 20 into 80 days of the three real gearbox bearings, whose untouched logs give no "
        "message. The oil's temperature is an input. Each cell counts turbines, with the day of the first message.",
        ["Added", "Warning", "Alarm", "Messages a bearing", "Other warnings"],
        rows,
    )


def lost_inputs(logs: dict[str, Block], parts: dict[tuple[str, str], Part]) -> None:
    rows = []
    for lost in INPUTS:
        count, doubts_k = Counter(), []
        for (turbine, signal), part in parts.items():
            log, config = _until(logs[turbine], 35), _CONFIG.model_copy(update={"signal": signal})
            log = replace(log, samples=log.samples.copy())
            log[lost][_days(log) > 10] = np.nan
            findings, sent = replay(config, part, [log])
            doubts_k += [f.indicators["doubt_k"] for f in findings if f.indicators.get("doubt_k")]
            faults = {m.fault for m in sent}
            hot = {m.fault for m in replay(config, part, [warmed(log, signal, FAILURE_K * (_days(log) > 15))])[1]}
            count.update({fault: fault in faults for fault in ("missing", "blind", "overheating")})
            count.update(told="overheating" in hot, unseen=hot.isdisjoint({"overheating", "blind"}))
        doubt_k = float(np.median(doubts_k)) if doubts_k else ""
        rows.append((lost, doubt_k, *(count[key] for key in ("missing", "blind", "overheating", "told", "unseen"))))
    table(
        "Temperature: an input is lost",
        f"The {len(parts)} real bearings for 35 days, with one input blank from day 10: as they are, and with 15 K "
        "**injected** from day 15. Counts of bearings. The power is the running signal.",
        [
            "Input",
            "Median doubt, K",
            "`missing`",
            "`blind`",
            "False `overheating`",
            "With 15 K: `overheating`",
            "With 15 K: neither that nor `blind`",
        ],
        rows,
    )


def long_standstill(logs: dict[str, Block], parts: dict[str, Part]) -> None:
    errors: dict[int, list[float]] = {50: [], 80: [], 87: [], 94: [], 101: []}
    for turbine, whole in logs.items():
        log = _until(whole, max(errors))
        days = _days(log)
        log, stands = warmed(log, GEARBOX, _rise(days - np.clip(days - 50, 0, 30))), (days > 50) & (days < 80)
        for signal in (GEARBOX, _OIL):
            log[signal][stands] = log[INPUTS[3]][stands]
        for signal in INPUTS[:2]:
            log[signal][stands] = 0
        sent = [m for m in replay(_CONFIG, parts[turbine], [log])[1] if m.key is None]
        for day, found in errors.items():
            standing = failure_times_s([m for m in sent if m.time_s <= log.start_s + day * DAY_S][-1])
            found += [(time_s - log.start_s) / DAY_S for time_s in standing[1:2]]
    table(
        "Temperature: a long standstill",
        "The line to 15 K is **injected** as above, but the turbine stands from day 50 to 80 and the wear waits, so "
        "the limit is reached on day 110.",
        ["On day", "Turbines with a forecast", "Its likely day"],
        [(day, len(found), span(found, ".0f")) for day, found in errors.items()],
    )


def learned_prior() -> None:
    rng, hours, ages = np.random.default_rng(0), np.arange(365 * 24), np.arange(200)[::-1] + 0.5

    def rise_k(left_days: np.ndarray, typical_days: float) -> np.ndarray:
        return FAILURE_K * np.clip(1 - left_days / rng.lognormal(np.log(typical_days), 0.15), 0, None) ** 3

    series = [Residuals(hours, rise_k(365 - hours / 24, 150) + rng.normal(0, 1, len(hours))) for _ in range(3)]
    config = _CONFIG.model_copy(update={"run_to_failure": (RunToFailure.model_construct(path=Path()),) * len(series)})
    priors, rows = {"default": Prior(), "learned": learn_prior(Job("bearing", config, list), series)}, []
    for typical_days in (150, 60):
        cases = [rise_k(ages + 30, typical_days) + rng.normal(0, 0.5, len(ages)) for _ in range(30)]
        for name, prior in priors.items():
            ahead = [
                forecast(ages, case, np.full(len(ages), 20.0), FAILURE_K, Noise(1, 0.45, 0.1, 5), prior)
                for case in cases
            ]
            first, likely, last = np.array([[one.quantile(q) for q in (0.05, 0.5, 0.95)] for one in ahead]).T
            held = f"{np.sum((first <= 30) & (last >= 30))} of {len(cases)}"
            rows.append((typical_days, name, float(np.median(abs(likely - 30))), float(np.median(last - first)), held))
    table(
        "Temperature: a prior from three failures",
        "**Simulated** residuals that rise with the third power of time. The prior is learned from three rises of "
        "about 150 days. Medians of forecasts made 30 days before the failure.",
        ["The rise takes about, days", "Prior", "Accuracy, days", "Interval width, days", "90% interval holds"],
        rows,
    )
