"""The drivetrain monitor on simulated gearboxes, and its speed on real turbines."""

from collections import Counter, defaultdict

import numpy as np
from scipy import fft, io

from benchmarks.common import headline, table
from nacellewatch.monitors.drivetrain.floors import local_median
from nacellewatch.monitors.drivetrain.kinematics import Mesh
from nacellewatch.monitors.drivetrain.monitor import DrivetrainMonitor
from nacellewatch.monitors.drivetrain.speed import search_meshes
from nacellewatch.monitors.drivetrain.waveform import OrderTracker, Waveform
from nacellewatch.simulation.gearbox import Damage
from testbed.gearboxes import Trial, accused, outcome, tracking_error
from testbed.records import DATA, labelled_records
from testbed.streams import block

OUTCOMES = ("right", "shaft", "unsure", "wrong", "missed")
GROUPS = ("races", "rollers", "teeth, as impacts", "teeth, as modulation")
BROKEN = "teeth, as both"
SLOW_GROUPS = ("main bearing", "planet bearing", "planet teeth")
_FIRST_SEED, _FIRST_SOUND_SEED = 20_000, 10_000  # No rule was set on these faults, or on these sound captures.


def _outcomes(groups, count, size):
    tally = defaultdict(Counter)
    for seed in range(_FIRST_SEED, _FIRST_SEED + count):
        trial, group = Trial.drawn(seed, learn_days=0), groups[seed // 2 % len(groups)]
        faults = trial.faults(size)["teeth, as impacts" if group == BROKEN else group]
        damage = faults[np.random.default_rng(seed).integers(len(faults))]
        both = [Damage(damage.component, "soft tooth", size)] * (group == BROKEN)
        tally[group][outcome(trial.config.train, damage, trial.findings(damage, *both))] += 1
    return tally


def faults() -> Counter:
    tally = _outcomes(GROUPS, 200, 8)
    tally["all of these"] = all_of_these = sum(tally.values(), Counter())
    tally |= _outcomes((BROKEN,), 50, 8)
    table(
        "Which part is named, simulated",
        "One capture a fault, with no learning. Half the gearboxes are NREL's and half are drawn at random; 5 to 13 "
        "kHz, 10 to 20 s, one or two sensors; the speed wanders by 10%, and is given at 1 Hz, late, or not at all. "
        "Impacts peak at 8 times the noise's RMS at their source, and lose 40% with each shaft on the way to a "
        "sensor. `Shaft`: a tooth on one of two gears that share a shaft, which is named. `Unsure`: the alarm lists "
        "the bearing among those that it cannot tell apart. `Wrong`: any other part is accused, even beside the right. "
        "The last row, a broken tooth that both strikes and weakens its mesh, is not among the 200.",
        ("Fault", "Right", "Shaft", "Unsure", "Wrong", "Missed"),
        [(group, *(tally[group][one] for one in OUTCOMES)) for group in (*GROUPS, "all of these", BROKEN)],
    )
    return all_of_these


def sizes() -> None:
    rows = defaultdict(list)
    for size in (2, 4, 8, 16):
        for group, tally in _outcomes((*GROUPS, *SLOW_GROUPS), 56, size).items():
            found = tally["right"] + tally["shaft"] + tally["unsure"]
            rows[group].append(f"{found} of {tally.total()}" + f", {tally['wrong']} wrong" * bool(tally["wrong"]))
    table(
        "The size at which each breaks down, simulated",
        "As above: faults found, by the impacts' peak over the noise's RMS. For a modulation, the size is tenths of "
        "the mesh's amplitude that one tooth loses.",
        ("Fault", 2, 4, 8, 16),
        [(group, *rows[group]) for group in (*GROUPS, *SLOW_GROUPS)],
    )


def healthy(found: Counter) -> None:
    false = locked = wrong = 0
    for seed in range(_FIRST_SOUND_SEED, _FIRST_SOUND_SEED + 1000):
        trial = Trial.drawn(seed, learn_days=0)
        findings = trial.findings()
        false += bool(accused(findings))
        if (whole := findings[-1]).indicators.get("speed_trust"):
            locked += 1
            wrong += abs(whole.indicators["rpm"] / trial.true_rpm.mean() - 1) > 0.003
    table(
        "Sound gearboxes, simulated",
        "Each is another machine, drawn as above, with gusts, sidebands, tooth errors, converter tones and yaw knocks.",
        ("Captures", "Accuse anything", "Speed from the meshes", "Of those, more than 0.3% off"),
        [(1000, false, locked, wrong)],
    )
    named = f"{found['right']} of 200; {found['shaft'] + found['unsure']} more narrowed down; {found['wrong']} wrong"
    headline("simulation", "Gearbox: which gear or bearing", named, f"{false} of 1,000 captures")


def rigs() -> None:
    tally = Counter()
    for record in labelled_records():
        bearings = {"b": {"shaft": "s", "orders": record.orders}}
        trial = Trial(
            {"kind": "drivetrain", "signals": ["x"], "rpm": record.rpm, "capture_s": 10, "bearings": bearings}
        )
        monitor = DrivetrainMonitor("rig", trial.config)
        said = accused(monitor.feed(block(record.rate_hz, x=record.samples)) + monitor.finish())
        if record.truth == "healthy":
            tally["false" if said else "sound"] += 1
        else:
            tally["missed" if not said else "right" if said == {"b": record.truth} else "other"] += 1
    table(
        "One real bearing as a direct drive",
        "The records of `bearings/labels.csv`, which were in view when the competition's rules were set.",
        ("Named, and nothing else", "Anything else said", "Missed", "Sound, and left alone", "False alarms"),
        [[tally[one] for one in ("right", "other", "missed", "sound", "false")]],
    )


def real_speed() -> None:
    rows = []
    for path in sorted((DATA / "turbine_run").glob("*.mat")):
        errors = [tracking_error(path, off) for off in (0.97, 1.0, 1.03)]
        if any(error is None for error in errors):
            rows.append((path.stem[5:13], f"no lock in {sum(error is None for error in errors)} of 3", "", ""))
        else:
            worst = (max(abs(measure(error)) for error in errors) for measure in (np.mean, np.std, _peak))
            rows.append((path.stem[5:13], *(f"{value:.3%}" for value in worst)))
    table(
        "Speed from the mesh, real 2 MW turbine",
        "Eric Bechhoefer's `turbine_run` (CC BY-NC-SA 4.0), with only the 20-tooth pinion known, against its tacho "
        "turn by turn. The worst of three runs, with the speed stated right and 3% off either way. The greatest "
        "errors lie in the first and last tenth of a second of the 3 s.",
        ("Record", "Error of the mean", "RMS error", "Greatest error"),
        rows,
    )


def _peak(error):
    return np.abs(error).max()


def field_gain() -> None:
    rows = []
    for path in sorted((DATA / "bearings" / "field").glob("*.mat")):
        record = io.loadmat(path, simplify_cells=True)["bearing"]
        samples = record["gs"][: fft.prev_fast_len(len(record["gs"]), real=True)]
        waveform, rpm = Waveform(samples, record["sr"]), 60 * record["rate"]
        mesh = Mesh("unknown", 704 / record["rate"], ())
        speed = search_meshes([waveform], [mesh], np.full(2, rpm), (rpm / 1.2, rpm * 1.2)).speed
        if speed is None:
            rows.append((path.stem, "no lock", "", "", ""))
            continue
        tracked, tone_hz = OrderTracker(len(samples), speed.rpm)(waveform), 1408 * speed.mean_rpm / rpm
        gains = (
            _height_db(tracked, k * tone_hz) - _height_db(waveform.spectrum, k * tone_hz) for k in (0.5, 1, 1.4, 1.5)
        )
        rows.append((path.stem, *(f"{gain:+.1f}" for gain in gains)))
    table(
        "What tracking gains, real field records",
        "Eric Bechhoefer's three turbine records for MFPT. Their teeth are not known, so the tone near 1,408 Hz is "
        "taken for a mesh's second harmonic. Gain in dB of the tallest line at multiples of it; 1.4 is not tracked.",
        ("Record", 0.5, 1, 1.4, 1.5),
        rows,
    )


def _height_db(spectrum, hz):
    power, at = np.abs(spectrum.values) ** 2, round(hz / spectrum.bin_hz)
    return 10 * np.log10(power[round(0.99 * at) : round(1.01 * at)].max() / local_median(power, 4096)[at])


def main() -> None:
    healthy(faults())
    for print_table in (sizes, rigs, real_speed, field_gain):
        print_table()
