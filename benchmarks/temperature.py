"""The temperature monitor on real SCADA logs: with rises added, untouched, and before two real failures."""

from datetime import datetime
from functools import partial
from itertools import pairwise, product

import numpy as np

from benchmarks.common import cpu_s, table
from nacellewatch.core.blocks import iso_time
from nacellewatch.core.findings import Finding
from nacellewatch.monitors.temperature.changepoint import GaussianProcess, StateDetector, StudentT
from nacellewatch.monitors.temperature.config import TemperatureConfig
from testbed.overheating import SHAPES, PrognosisScore, injected_rises, replay, score_prognosis, summary
from testbed.scada import BEARINGS, DAY_S, GEARBOX, INPUTS, TURBINES, calibrated, scada

CREDIT = "EDP Open Data, as processed by Pablo Bort (CC BY-SA 4.0)"
FAILURES = {
    ("T06", GEARBOX): "2017-10-17T08:38:00Z",
    ("T07", BEARINGS[1]): "2017-08-20T06:08:00Z",
    ("T07", BEARINGS[2]): "2017-08-20T06:08:00Z",
}


def injected(scores: list[PrognosisScore]) -> None:
    table(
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

    cases = injected_rises(logs, GEARBOX, 72, seed=1)
    injected([score_prognosis(case, configs[GEARBOX], parts[case.turbine, GEARBOX]) for case in cases])
    rows = []
    for (turbine, signal), part in parts.items():
        findings, messages = replay(configs[signal], part, [logs[turbine]])
        sensors = [f"{m.fault} on {iso_time(m.time_s)[:10]}" for m in messages if m.key and m.level != "ok"]
        failure = FAILURES.get((turbine, signal))
        rows.append(
            (
                f"{turbine} {signal}",
                part.scores["residual_rms_k"],
                part.scores["warning_k"],
                _raised(messages, "warning"),
                _raised(messages, "alarm"),
                ", ".join(sensors) or "none",
                _before_failure(failure, findings, messages) if failure else "none",
            )
        )
    table(
        "Temperature: real logs, untouched",
        f"June to December 2017, calibrated on each turbine's history, with the same five inputs; {CREDIT}.",
        ["Bearing", "Healthy RMS, K", "Warning limit, K", "Warnings", "Alarms", "Sensor faults", "Logged failure"],
        rows,
    )
    step_cost()
