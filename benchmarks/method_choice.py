"""The method that `calibrate` chooses, against `auto`: on machines where a rival gains, and on the real rigs."""

import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from benchmarks.common import table
from benchmarks.tcn import rigs
from nacellewatch.methods import make_method
from nacellewatch.monitors import make_monitor
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.bearing.judge import judge
from nacellewatch.monitors.measurements import Measurement
from nacellewatch.simulation import tcn, vibration
from nacellewatch_calibration.bearing import fit
from nacellewatch_calibration.choice import choose_method
from nacellewatch_calibration.job import Job
from testbed import hard_machines
from testbed.records import DATA
from testbed.streams import block

_RATE_HZ, _LOG_CAPTURES = 12_800, 10
_RACES = ("inner", "outer")
Capture = Callable[[str | None], np.ndarray]
"""From a defect's element, or None, to a new capture of one machine."""


def _compare(machines: Sequence[Capture], tests: int, **keys: object) -> Iterator[list[object]]:
    """Calibrate each machine with `auto` named and with no method named, and judge `tests` captures of each kind."""
    counts, chosen = {"auto": Counter(), None: Counter()}, {"auto": Counter(), None: Counter()}
    for capture in machines:
        logs = [block(_RATE_HZ, 60 * k, gap=True, x=capture(None)) for k in range(_LOG_CAPTURES)]
        cases = [(element, capture(element)) for element in (*_RACES, None, None) * (tests // 2)]
        for method, count in counts.items():
            config = BearingConfig(
                kind="bearing", signal="x", learn_days=0, **keys, **({"method": method} if method else {})
            )
            started_s = time.process_time()
            part = fit(Job("x", config, lambda logs=logs: logs))
            count["seconds"] += (time.process_time() - started_s) / len(machines)
            chosen[method][make_monitor("x", config, part).config.method] += 1
            for element, samples in cases:
                monitor = make_monitor("x", config, part)
                findings = monitor.feed(block(_RATE_HZ, x=samples)) + monitor.finish()
                [result] = [finding.evidence for finding in findings if finding.evidence is not None]
                count["named" if element else "false"] += result.verdict == element if element else result.faulty
    for method, count in counts.items():
        used = ", ".join(f"`{name}` on {times}" for name, times in chosen[method].items())
        shares = (f"{count[key]} of {tests * len(machines)}" for key in ("named", "false"))
        yield [f"`{method}`" if method else "none", used, *shares, count["seconds"]]


def _simulated() -> None:
    rng = np.random.default_rng(0)

    def drifting(seed: int) -> Capture:
        return lambda element: hard_machines.DriftingTones(seed).capture(rng, element)

    def slow(element: str | None) -> np.ndarray:
        made = tcn.mixture(rng, 5, element or "outer", -18, rng.uniform(1000, 5500))
        return made.background + made.impacts * bool(element)

    def usual(seed: int) -> Capture:
        def capture(element: str | None) -> np.ndarray:
            turns = np.arange(3 * _RATE_HZ) * hard_machines.RPM / 60 / _RATE_HZ
            samples = vibration.noise(rng, len(turns), seed % 2)
            samples += 3 * vibration.gear_tones(np.random.default_rng(seed), turns, 23 + 7 * seed)
            samples += 20 * vibration.stray_strikes(rng, len(turns), 4 * seed)
            strikes = vibration.defect_strikes(rng, turns, hard_machines.ORDERS, element or "outer")
            return samples + bool(element) * vibration.ring(rng.uniform(1, 4) * strikes, _RATE_HZ, 3000, 900)

        return capture

    fast = {"rpm": hard_machines.RPM, "orders": hard_machines.ORDERS, "capture_s": 3}
    kinds = {
        "Tones that drift": _compare([drifting(seed) for seed in range(10, 15)], 8, **fast),
        "Slow shaft, -18 dB": _compare([slow], 20, rpm=tcn.RPM, orders=tcn.ORDERS, capture_s=5),
        "Steady gear tones and spikes": _compare([usual(seed) for seed in range(4)], 10, **fast),
    }
    table(
        "The choice of method, simulated",
        f"Each machine is calibrated on {_LOG_CAPTURES} healthy captures; other captures are then judged one at a time "
        "against that baseline, with learning off. The first two kinds are the simulations of the tables above, but "
        "a machine keeps its tones. The time is that of one calibration.",
        ["Machines", "Method named", "Method used", "Race named", "False alarms", "Processor seconds"],
        [[kind, *row] for kind, rows in kinds.items() for row in rows],
    )


def _real() -> None:
    rows = []
    for rig, fitting, records in rigs():
        if not (sound := [record for record in records if record.truth == "healthy"]):
            continue
        first = sound[0]
        config = BearingConfig(kind="bearing", signal="x", rpm=first.rpm, orders=first.orders)
        measurements = [
            Measurement(block(first.rate_hz, x=piece), record.rpm, None, None)
            for samples, record in zip(fitting, sound, strict=False)
            for piece in np.array_split(samples, max(int(len(samples) / first.rate_hz), 1))
        ]
        for label in ("`auto` named", "none named", "none named, `--all-methods`"):
            job = Job("x", config, list, all_methods="all" in label)
            used, (files, _) = (
                (config, ({}, {})) if "auto" in label else choose_method(job, measurements, first.rpm / 60)
            )
            method, count = make_method(used.method, part=job.part(files)), Counter()
            for one in records:
                result = judge(one.samples, one.rate_hz, one.rpm, one.orders, method)
                if one.truth == "healthy":
                    count["false"] += result.faulty
                else:
                    count["named"] += result.verdict == one.truth
            named, false = f"{count['named']} of {len(records) - len(sound)}", f"{count['false']} of {len(sound)}"
            rows.append([rig, label, f"`{used.method}`", named, false])
    table(
        "The choice of method, real",
        "Real: the rigs of the TCN's table that have healthy records, split as there, in captures of about 1 s. "
        "The records are judged with the chosen method and no baseline.",
        ["Rig", "Calibration", "Method used", "Element named", "False alarms"],
        rows,
    )


def main() -> None:
    _simulated()
    if DATA.is_dir():
        _real()
