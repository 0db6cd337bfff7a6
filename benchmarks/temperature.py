"""The temperature monitor on real SCADA logs: with rises added, untouched, and before real failures."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import pairwise, product

import numpy as np

from benchmarks.common import cpu_s, headline, span, table
from benchmarks.temperature_limits import learned_prior, long_standstill, lost_inputs, offsets_and_drifts
from nacellewatch.bundle import Part
from nacellewatch.core.blocks import Block, iso_time
from nacellewatch.core.findings import Finding
from nacellewatch.monitors.temperature.changepoint import GaussianProcess, StateDetector, StudentT
from nacellewatch.monitors.temperature.config import TemperatureConfig
from nacellewatch.monitors.temperature.precursors import RULES_FILE
from testbed.events import lead_days, status_log, with_rules
from testbed.overheating import SHAPES, InjectedRise, PrognosisScore, injected_rises, replay, score_prognosis, summary
from testbed.scada import (
    BEARINGS,
    DAY_S,
    GEARBOX,
    INPUTS,
    MAIN_BEARING_CALIBRATION,
    MAIN_BEARING_INPUTS,
    TURBINES,
    calibrated,
    main_bearing,
    scada,
)

CREDIT = "EDP Open Data, as processed by Pablo Bort (CC BY-SA 4.0)"
FAILURES = {
    ("T06", GEARBOX): "2017-10-17T08:38:00Z",
    ("T07", BEARINGS[1]): "2017-08-20T06:08:00Z",
    ("T07", BEARINGS[2]): "2017-08-20T06:08:00Z",
}


def injected(scores: list[PrognosisScore]) -> None:
    *shapes, _ = table(
        "Temperature: injected build-ups",
        f"Real gearbox-bearing signals of three turbines, June to December 2017; {CREDIT}. "
        "**The faults are injected**: each rises to +15 K in 30 to 120 days from a random start. "
        "Each turbine is calibrated on its history, with "
        "default settings. The error is that of the message standing 14 days before failure; a missing forecast "
        "counts as infinitely wrong. Coverage is over all forecasts sent.",
        [
            "Shape",
            "Cases",
            "Mean warning, days",
            "Mean alarm, days",
            "Median error, days",
            "90% interval holds",
            "Messages before onset",
        ],
        [
            *((shape, *summary([each for each in scores if each.shape == shape])) for shape in SHAPES),
            ("**all**", *summary(scores)),
        ],
    )
    headline(
        "simulation",
        "Overheating, injected into real gearbox logs",
        f"{span((row[2] for row in shapes), '.0f')} days' mean warning, by shape",
        f"{sum(each.false for each in scores)} before the onset in {len(scores)} cases",
    )
    rows = []
    for days in (33, 21, 14, 7):
        measures = [each.measures[days] for each in scores if days in each.measures]
        rows.append((days, f"{len(measures)} of {len(scores)}", *np.median(measures, axis=0).tolist()))
    table(
        "Temperature: accuracy and precision",
        "The same injected cases; medians over the daily forecasts. Accuracy is the distance of the likely time from "
        "the failure (Herp et al., Eq. 19), and precision the probability given to 126 hours either side of it "
        "(Eq. 20). On its own three turbines the paper reports 4 days and 0.9 at 33 days ahead.",
        ["Days before failure", "Cases with a forecast", "Accuracy, days", "Precision", "Interval width, days"],
        rows,
    )


def _before_failure(failure: str, findings: list[Finding], messages: list[Finding]) -> str:
    failure_s = datetime.fromisoformat(failure).timestamp()
    sent = [m for m in messages if m.time_s <= failure_s and m.level != "ok"]
    week = [f.indicators for f in findings if 0 <= failure_s - f.time_s < 7 * DAY_S]
    residual_k = np.median([each["residual_k"] for each in week if "residual_k" in each])
    said = "; ".join(f"{m.level} on {iso_time(m.time_s)[:10]}" for m in sent) or "nothing said before"
    return f"{failure[:10]}: {said}; {residual_k:+.1f} K in the last week"


def _raised(messages: list[Finding], level: str) -> int:
    """A forecast that is sent again is the same warning."""
    levels = ["ok", *(message.level for message in messages if message.key is None)]
    return sum(new == level != old for old, new in pairwise(levels))


def cracked_main_bearing() -> None:
    whole, rows, warned = main_bearing(), [], []
    first, stop = MAIN_BEARING_CALIBRATION
    repaired = int(np.argmin(whole["faulty"]))
    for inputs in MAIN_BEARING_INPUTS:
        config = TemperatureConfig(signal="rear_bearing_c", inputs=inputs)
        part = calibrated(config, [whole.cut(first, stop)])
        findings, messages = replay(config, part, [whole.cut(0, repaired)])
        days = [
            min(m.time_s - whole.start_s for m in messages if m.fault == "overheating" and m.level == level) / DAY_S
            for level in ("warning", "alarm")
        ]
        healthy = [
            m
            for span in ((repaired, 12_403), (stop, len(whole)))
            for m in replay(config, part, [whole.cut(*span)])[1]
            if m.level != "ok"
        ]
        warned.append(len(healthy))
        short = replay(config, part, [whole.cut(12_403, first)])[1]
        excess_k = np.median([f.indicators["residual_k"] for f in findings if "residual_k" in f.indicators])
        others = (
            ", ".join(f"{count} {fault}" for fault, count in Counter(m.fault for m in healthy if m.key).items())
            or "none"
        )
        rows.append(
            (
                ", ".join(inputs),
                part.scores["warning_k"],
                float(excess_k),
                *days,
                sum(m.key is None for m in healthy),
                others,
                len(short),
            )
        )
    table(
        "Temperature: a real cracked main bearing",
        "WT23 of the WTD set, by GitHub user zhanjun717, calibrated on rows 12,835 to 21,499. The fault is there from "
        "the first row, for 46 days; its other healthy rows are 54 days. In those, the ambient temperature is blank or "
        "colder than any in the calibration for four days. The creators label three more days as faulty, in which the "
        "bearing is warm for one. The limit for a standing excess, and the three days after which a lost input is "
        "told, were set with this record in view.",
        [
            "Inputs",
            "Warning limit, K",
            "Median excess, K",
            "Warning on day",
            "Alarm on day",
            "Healthy rows: overheating",
            "Healthy rows: other warnings",
            "The three days: messages",
        ],
        rows,
    )
    headline(
        "turbines",
        "A cracked main bearing's temperature",
        f"warning on day {span(row[3] for row in rows)}, alarm on day {span((row[4] for row in rows), '.2g')}",
        f"{span(warned)} warnings of any kind in 54 days",
    )


def with_events(
    cases: list[InjectedRise], config: TemperatureConfig, parts: dict[str, Part], plain: list[PrognosisScore]
) -> None:
    taught, rng = (
        {turbine: with_rules(config, part, 5, seed=0) for turbine, part in parts.items()},
        np.random.default_rng(0),
    )
    onsets: dict[str, Callable[[InjectedRise], float]] = {
        "as before the other failures": lambda case: case.failure_s - lead_days(rng) * DAY_S,
        "misleading, at a random time": lambda case: rng.uniform(case.log.start_s, case.failure_s),
    }
    runs = {"none": plain}
    for name, onset_s in onsets.items():
        logs = (status_log(rng, case.log.start_s, case.failure_s, onset_s(case)) for case in cases)
        runs[name] = [
            score_prognosis(case, config, taught[case.turbine], log) for case, log in zip(cases, logs, strict=True)
        ]
    rows = []
    for name, scores in runs.items():
        measures = np.median([each.measures[21] for each in scores if 21 in each.measures], axis=0).tolist()
        rows.append((name, *measures, *summary(scores)[-2:]))
    part = next(iter(parts.values()))
    chance = sum(len(with_rules(config, part, 3, seed, False).json(RULES_FILE)["precursors"]) for seed in range(20))
    table(
        "Temperature: forecasts given events",
        f"The first {len(cases)} injected cases, with **simulated events**: 80 codes that mean nothing, and one that "
        "starts about 35 days before a failure. The rules are learned from five simulated failures. Medians, 21 days "
        f"before the failure. From 20 fleets of three failures with meaningless codes alone, "
        f"{chance} precursors were learned.",
        [
            "Precursor",
            "Accuracy, days",
            "Precision",
            "Interval width, days",
            "90% interval holds",
            "Messages before onset",
        ],
        rows,
    )


def stuck_power(logs: dict[str, Block], config: TemperatureConfig, parts: dict[tuple[str, str], Part]) -> None:
    rows = []
    for signal in BEARINGS:
        days = []
        for (turbine, log), first in product(logs.items(), range(0, 25_000, 5000)):
            piece = log.cut(first, first + 30 * 144)
            samples = piece.samples.copy()
            samples[piece.names.index(INPUTS[0])] = 0
            sent = replay(
                config.model_copy(update={"signal": signal}), parts[turbine, signal], [replace(piece, samples=samples)]
            )[1]
            days += [(m.time_s - piece.start_s) / DAY_S for m in sent if m.fault == "blind"][:1]
        rows.append((signal, f"{len(days)} of 15", float(np.median(days)), max(days)))
    table(
        "Temperature: power stuck at 0",
        "Thirty days of the real logs with the power set to 0, from five starts on each turbine. The table of the "
        "untouched logs has the `blind` warnings without it.",
        ["Bearing", "Told as `blind`", "Median delay, days", "Longest delay, days"],
        rows,
    )


def _hundred_steps(detector: StateDetector, stored: np.ndarray, samples: list[float]) -> None:
    detector.table = stored
    for ahead, sample in enumerate(samples[:100], 1):
        detector.step(stored[0, 2] + ahead, sample)


def step_cost() -> None:
    rows, samples = [], np.random.default_rng(0).standard_normal(100_000).tolist()
    for model in (StudentT(1, 5), GaussianProcess(1, 5, 0.01, 0.5, 20)):
        detector, works = StateDetector(model, 1e-3), []
        for step, sample in enumerate(samples, 1):
            detector.step(step, sample)
            if step in (1000, 100_000):
                works.append(partial(_hundred_steps, detector, detector.table, samples))
        # In turns, so that both see the same load on the machine.
        early_s, late_s = np.min([[cpu_s(work, 1) / 100 for work in works] for _ in range(30)], axis=0).tolist()
        rows.append((type(model).__name__, early_s * 1e6, late_s * 1e6, late_s / early_s))
    table(
        "Temperature: cost of a step of the state detector",
        "Processor time, on simulated noise.",
        ["Sample model", "Step 1,000, µs", "Step 100,000, µs", "Ratio"],
        rows,
    )


def main() -> None:
    histories = {turbine: scada(turbine, "history") for turbine in TURBINES}
    logs = {turbine: scada(turbine, "2017H2") for turbine in TURBINES}
    configs = {signal: TemperatureConfig(signal=signal, inputs=INPUTS) for signal in BEARINGS}
    parts = {(t, signal): calibrated(configs[signal], [histories[t]]) for t, signal in product(TURBINES, BEARINGS)}

    cases = list(injected_rises(logs, GEARBOX, 72, seed=1))
    scores = [score_prognosis(case, configs[GEARBOX], parts[case.turbine, GEARBOX]) for case in cases]
    injected(scores)
    gearboxes = {turbine: parts[turbine, GEARBOX] for turbine in TURBINES}
    with_events(cases[:36], configs[GEARBOX], gearboxes, scores[:36])
    learned_prior()
    rows, foretold, false = [], set(), 0
    for (turbine, signal), part in parts.items():
        findings, messages = replay(configs[signal], part, [logs[turbine]])
        sensors = [f"{m.fault} on {iso_time(m.time_s)[:10]}" for m in messages if m.subject == "sensor" and m.fault]
        failure = FAILURES.get((turbine, signal))
        if not failure:
            false += _raised(messages, "warning") + _raised(messages, "alarm")
        elif any(m.fault == "overheating" and iso_time(m.time_s) <= failure for m in messages):
            foretold.add(failure)
        rows.append(
            (
                f"{turbine} {signal}",
                part.scores["residual_rms_k"],
                part.scores["warning_k"],
                _raised(messages, "warning"),
                _raised(messages, "alarm"),
                sum(m.fault == "blind" for m in messages),
                ", ".join(sensors) or "none",
                _before_failure(failure, findings, messages) if failure else "none",
            )
        )
    table(
        "Temperature: real logs, untouched",
        f"June to December 2017, calibrated on each turbine's history, with the same five inputs; {CREDIT}.",
        [
            "Bearing",
            "Healthy RMS, K",
            "Warning limit, K",
            "Warnings",
            "Alarms",
            "Blind",
            "Sensor faults",
            "Logged failure",
        ],
        rows,
    )
    headline(
        "turbines",
        "Logged bearing failures, from SCADA temperatures",
        f"{len(foretold)} of {len(set(FAILURES.values()))} foretold",
        f"{false} on {len(parts) - len(FAILURES)} other bearings in 7 months",
    )
    cracked_main_bearing()
    offsets_and_drifts(logs, gearboxes)
    long_standstill(logs, gearboxes)
    lost_inputs(logs, parts)
    stuck_power(logs, configs[GEARBOX], parts)
    step_cost()
