"""The sensor array on a simulated blade and a real beam: what it catches, what it blames, and what it costs."""

import time
from collections import Counter
from dataclasses import replace
from functools import cache, partial

import numpy as np

from benchmarks.common import cpu_s, headline, span, table
from nacellewatch.monitors.sensor_array.fbg import could_be_wavelength, microstrain
from nacellewatch.simulation.scene import START_S
from nacellewatch.simulation.strain import FAULTS, Strains, blade_strains, sensor_names, with_crack, with_fault
from testbed.arrays import BEAM_SENSORS, CLEAN_BEAMS, Array, beam, calibrate, faulty_beam, pieces
from testbed.records import DATA

RATE_HZ = 100
NAMES = sensor_names(29)
_ROWS, _ONSET = 9000, 3000


@cache
def _blade() -> tuple[Array, float]:
    logs = [blade_strains(100, 200_000).block()]
    start = time.process_time()
    return calibrate(logs), time.process_time() - start


@cache
def _beam_without(number: int) -> Array:
    return calibrate([beam(other) for other in CLEAN_BEAMS if other != number])


def faults(false_alarms: str) -> None:
    array, rng, rows = _blade()[0], np.random.default_rng(0), []
    trials = {kind: [{sensor: kind} for sensor in range(len(NAMES))] for kind in FAULTS}
    trials["three at once, anywhere"] = [
        dict(zip(rng.choice(len(NAMES), 3, replace=False), rng.choice(FAULTS, 3), strict=True)) for _ in range(30)
    ]
    trials["three at once, side by side"] = [
        dict(zip(range(first, first + 3), rng.choice(FAULTS, 3), strict=True)) for first in range(len(NAMES) - 2)
    ]
    total = Counter()
    for number, (label, cases) in enumerate(trials.items(), 1):
        count, delays_s = Counter(), []
        for seed, broken in enumerate(cases, 1000 * number):
            strains, truth = blade_strains(seed, _ROWS), np.zeros((_ROWS, len(NAMES)), bool)
            for sensor, kind in broken.items():
                strains, truth[_ONSET:, sensor] = with_fault(strains, kind, sensor, _ONSET, seed=seed), True
            run = array.watch([strains.block()])
            first = {finding.key: finding for finding in reversed(run.announced)}
            caught = {sensor: first[NAMES[sensor]] for sensor in broken if NAMES[sensor] in first}
            delays_s += [finding.time_s - START_S - _ONSET / RATE_HZ for finding in caught.values()]
            count.update(
                faults=len(broken),
                caught=len(caught),
                named=sum(finding.fault == broken[sensor] for sensor, finding in caught.items()),
                blamed=len(first) - len(caught),
                hits=int((run.substituted & truth).sum()),
                faulty=int(truth.sum()),
                flagged=int(run.substituted.sum()),
            )
        total += count
        rows.append([label, *_scores(count), f"{np.median(delays_s):.0f} s, {max(delays_s):.0f} s"])
    table(
        "Sensor faults on a blade (simulated)",
        "29 gratings at 100 Hz, calibrated on 200,000 rows. Each trial is 90 s of other weather, and the fault lasts "
        "from 30 s to the end. A sample is faulty from the onset on, and flagged if it is offered as a prediction.",
        ["Fault", "Caught", "Right kind at once", "Other alarms", "Recall", "Precision", "Median and longest delay"],
        [*rows, ["all", *_scores(total), ""]],
    )
    found = f"{total['caught']} of {total['faults']} among {len(NAMES)} sensors"
    headline("simulation", "Failed gratings on a blade", found, false_alarms)


def _scores(count: Counter) -> list[object]:
    recall, precision = (f"{count['hits'] / count[whole]:.2%}" for whole in ("faulty", "flagged"))
    return [f"{count['caught']} of {count['faults']}", count["named"], count["blamed"], recall, precision]


def healthy() -> str:
    rows = []
    for sensors, rate_hz, learned in ((29, 100, 200_000), (29, 100, 3000), (8, 10, 10_000), (6, 1, 600)):
        full = learned == 200_000
        array = _blade()[0] if full else calibrate([blade_strains(100, learned, rate_hz, sensors).block()])
        monitor, messages, flagged = array.monitor(), 0, []
        for seed, load in enumerate((1.0, 0.6, 1.2, 0.1, 0.8, 1.4, 1.0, 0.3, 1.3, 0.9)):
            strains = blade_strains(200 + seed, 100_000, rate_hz, sensors, load, warming_k=20)
            run = array.watch([strains.block(start_s=START_S + seed * 100_000 / rate_hz)], monitor)
            messages += sum(finding.level != "ok" for finding in run.announced)
            flagged.append(run.substituted.mean())
        rows.append([sensors, rate_hz, f"{learned:,}", messages, f"{np.mean(flagged):.4%}"])
    table(
        "A million healthy rows (simulated)",
        "Calibration sees ±5 K. The test sees ±20 K, with sun on one side, and 0.1 to 1.4 times the load.",
        ["Sensors", "Rate, Hz", "Calibration rows", "Alarms", "Samples flagged"],
        rows,
    )
    return f"{span(row[3] for row in rows)} in a million rows, over {len(rows)} set-ups"


def damage() -> None:
    array, rows = _blade()[0], []
    for sensors, growth_s in ((5, 0), (8, 0), (14, 0), (5, 60), (8, 60), (14, 60)):
        count = Counter()
        for first in range(12):
            cracked = range(first, first + sensors)
            strains = with_crack(blade_strains(300 + first, 12_000), cracked, _ONSET, growth_s * RATE_HZ + 1)
            alarms = array.watch([strains.block()]).alarms
            count.update(reported=(None, "structure") in alarms, alone=alarms == [(None, "structure")])
        rows.append([sensors, f"over {growth_s} s" if growth_s else "at once", count["reported"], count["alone"]])
    table(
        "A damaged blade (simulated)",
        "Neighbouring sensors take up to 25% more or less of the load. 12 trials each.",
        ["Sensors moved", "Grows", "Told as structure", "With no other message"],
        rows,
    )


def cost() -> None:
    array, calibration_s = _blade()
    sound = blade_strains(400, 6000)
    broken = sound
    for sensor, kind in zip((1, 6, 13, 16, 22), FAULTS, strict=True):
        broken = with_fault(broken, kind, sensor, 20 * sensor)
    rows = [["calibration on 200,000 rows", f"{calibration_s:.0f} s"]]
    for label, strains in (
        ("healthy", sound),
        ("five sensors out", broken),
        ("damaged", with_crack(sound, range(8), 0)),
    ):
        blocks = pieces(strains.block(), 10)
        rows.append([f"watching, {label}", f"{cpu_s(lambda blocks=blocks: array.watch(blocks), 3) / 60:.2%} of a core"])
    table("Cost of 29 sensors at 100 Hz", "Processor time, one thread, in blocks of 0.1 s.", ["Work", "Cost"], rows)


def real_beam() -> None:
    rows = []
    for number in CLEAN_BEAMS:
        array, block = _beam_without(number), beam(number)
        row, blamed = [number, len(array.watch([block]).announced)], 0
        for kind in FAULTS:
            alarms = {
                name: array.watch([faulty_beam(block, kind, at, 150)]).alarms for at, name in enumerate(BEAM_SENSORS)
            }
            last = [dict(messages).get(name) for name, messages in alarms.items()]
            row.append(f"{sum(map(bool, last))} ({last.count(kind)})")
            blamed += sum(sensor != name and bool(fault) for name in alarms for sensor, fault in alarms[name])
        broken = beam(13)
        run, impossible = array.watch([broken]), ~could_be_wavelength(broken.samples.T)
        alarmed = ", ".join(sorted({sensor or "array" for sensor, _ in run.alarms}))
        flagged = f"{(run.substituted & impossible).sum()} of {impossible.sum()}"
        rows.append([*row, blamed, flagged, alarmed])
    table(
        "Six gratings on a beam (real, with simulated faults)",
        "Recordings by GitHub user denizdora, 1 Hz. Calibrated on two clean files, tested on the third. Each fault is "
        "put into each of the 6 sensors from row 150: caught (and rightly named in the end). File 13 is as recorded.",
        ["File", "False alarms", *FAULTS, "Other alarms", "File 13: impossible readings flagged", "File 13: alarms"],
        rows,
    )


def repaired() -> None:
    """The error of the values that stand in for a dead sensor, against what it would have read."""
    cases = {"blade, simulated": (_blade()[0], blade_strains(500, 3000).block())}
    for number in CLEAN_BEAMS if DATA.is_dir() else ():
        cases[f"beam, file {number}"] = (_beam_without(number), beam(number))
    rows = []
    for label, (array, block) in cases.items():
        errors, first = [], len(block) // 2
        truth = microstrain(block.samples, block.samples[:, :1], 0.78)[:, first:]
        for sensor in range(len(block.names)):
            samples = block.samples.copy()
            samples[sensor, first:] = np.nan
            values = array.watch([replace(block, samples=samples)]).values[first:, sensor]
            errors.append(np.sqrt(np.mean((microstrain(values, block.samples[sensor, 0], 0.78) - truth[sensor]) ** 2)))
        rows.append([label, float(np.median(truth.std(axis=1))), float(np.median(errors)), float(max(errors))])
    table(
        "Repaired readings",
        "Each sensor in turn gives no reading for the second half of a log. In microstrain.",
        ["Array", "Median sensor's standard deviation", "Median RMSE", "Largest RMSE"],
        rows,
    )


def hard_to_see() -> None:
    array, rows, trials = _blade()[0], [], range(0, len(NAMES), 3)

    def offset(strains: Strains, sensor: int, share: float) -> Strains:
        mechanical = strains.mechanical.copy()
        mechanical[sensor, 500:] += share * mechanical[sensor].std()
        return replace(strains, mechanical=mechanical)

    def at_rest(strains: Strains, sensor: int, kind: str) -> Strains:
        return with_fault(replace(strains, mechanical=0 * strains.mechanical), kind, sensor, 500)

    cases = {f"an offset of {share:g} standard deviations": partial(offset, share=share) for share in (0.05, 0.2, 0.5)}
    cases |= {f"{kind}, on a blade without load": partial(at_rest, kind=kind) for kind in FAULTS}
    for label, spoil in cases.items():
        told = [
            {name for name, _ in array.watch([spoil(blade_strains(700 + at, 2000), at).block()]).alarms}
            for at in trials
        ]
        caught = sum(NAMES[at] in names for at, names in zip(trials, told, strict=True))
        rows.append([label, f"{caught} of {len(trials)}", sum(map(len, told)) - caught])
    table(
        "Small faults, and a blade at rest (simulated)",
        "The same 29 gratings, and every third of them in turn at fault for the last 15 of 20 s.",
        ["Fault", "Caught", "Other alarms"],
        rows,
    )


def few_sensors() -> None:
    rows = []
    for sensors, moved in ((4, 2), (6, 3), (8, 4), (29, 3)):
        array, count = calibrate([blade_strains(0, 8000, 10, sensors).block()], network=False), Counter()
        for seed in range(20):
            sound, sensor = blade_strains(600 + seed, 1500, 10, sensors), seed % sensors
            alarms = array.watch([with_fault(sound, FAULTS[seed % len(FAULTS)], sensor, 500).block()]).alarms
            drifting = sound.mechanical.copy()
            drifting[sensor] += np.linspace(0, 1, drifting.shape[1]) * drifting[sensor].std()
            drifted = array.watch([replace(sound, mechanical=drifting).block()]).alarms
            first = seed % (sensors - moved + 1)
            damaged = array.watch([with_crack(sound, range(first, first + moved), 500).block()]).alarms
            structure = (None, "structure") in damaged
            count.update(
                false=len(array.watch([sound.block()]).alarms),
                located={name for name, _ in alarms} == {sensor_names(sensors)[sensor]},
                drift={name for name, _ in drifted} == {sensor_names(sensors)[sensor]},
                structure=structure,
                blamed=bool(damaged) and not structure,
            )
        rows.append(
            [sensors, count["false"], count["located"], count["drift"], moved, count["structure"], count["blamed"]]
        )
    table(
        "Few sensors, and damage that few feel (simulated)",
        "20 trials of 150 s at 10 Hz each, with the linear path alone. The drift reaches one standard deviation.",
        [
            "Sensors",
            "False alarms",
            "One fault located",
            "A drift located",
            "Sensors moved",
            "Told as structure",
            "Told as sensor faults",
        ],
        rows,
    )


def main() -> None:
    faults(healthy())
    damage()
    hard_to_see()
    few_sensors()
    repaired()
    cost()
    if DATA.is_dir():
        real_beam()
