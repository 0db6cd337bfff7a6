"""The TCN, calibrated on healthy data only: on its paper's simulation, on the real records, and its cost."""

import time
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import signal

from benchmarks.common import cpu_s, table
from nacellewatch.dsp.features import kurtosis
from nacellewatch.methods import make_method
from nacellewatch.methods.base import Method
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.bearing.judge import judge
from nacellewatch.simulation import vibration
from nacellewatch.simulation.tcn import ORDERS, RATE_HZ, RPM, mixture
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.tuning import tune_method
from testbed.denoising import interference_drop_db, kurtogram_filter
from testbed.records import DATA, Record, labelled_records

_IMS_ORDERS = {"inner": 8.908, "outer": 7.092, "ball": 4.197, "cage": 0.4433}


def calibrated(captures: Sequence[np.ndarray], rate_hz: float, rpm: float, orders: dict, **options: int) -> Method:
    config = BearingConfig(kind="bearing", signal="x", rpm=rpm, orders=orders, method="tcn", method_options=options)
    job = Job("benchmark", config, list)
    return make_method("tcn", part=job.part(tune_method(job, captures, rate_hz, rpm / 60)[0]))


def _denoising(tcn: Method) -> None:
    filters = {"none": lambda x: x, "kurtogram": kurtogram_filter, "tcn": lambda x: tcn.filter(x, RATE_HZ)}
    on_faulty = calibrated([sum(mixture(np.random.default_rng(4), 30))], RATE_HZ, RPM, ORDERS, patch=128)
    filters["tcn, calibrated with the fault present"] = lambda x: on_faulty.filter(x, RATE_HZ)
    figures, rng = {name: [] for name in filters}, np.random.default_rng(1)
    for resonance_hz in np.linspace(1000, 5500, 10):
        background, impacts = mixture(rng, 8, resonance_hz=resonance_hz)
        samples = background + impacts
        for name, apply in filters.items():
            output = apply(samples)
            figures[name].append(
                (np.corrcoef(output, impacts)[0, 1], kurtosis(output), interference_drop_db(samples, output))
            )
    table(
        "The TCN on its paper's simulation",
        f"Simulated: impacts of kurtosis {kurtosis(impacts):.0f} at an SNR of -10 dB, plus two modulated tones. "
        "Calibrated with the defaults on 30 s without impacts; the last row with them, and a patch of 128. "
        "Median (least) of 10 other records of 8 s, with "
        "resonances from 1 to 5.5 kHz.",
        ["Filter", "Correlation with the impacts", "Kurtosis", "Interfering envelope line, dB down"],
        [
            [name, *(f"{np.median(column):.3g} ({min(column):.3g})" for column in zip(*rows, strict=True))]
            for name, rows in figures.items()
        ],
    )


def _detection(tcn: Method) -> None:
    rng, methods = np.random.default_rng(2), (make_method("auto"), tcn)

    def counts(captures: Iterable[tuple[np.ndarray, float, str | None]]) -> list[str]:
        """Right verdicts where there is a defect, alarms where there is none."""
        hits = []
        for samples, rpm, element in captures:
            results = [judge(samples, RATE_HZ, rpm, ORDERS, method) for method in methods]
            hits.append([result.verdict == element if element else result.faulty for result in results])
        return [f"{count} of {len(hits)}" for count in np.sum(hits, axis=0)]

    def faulty(snr_db: float, element: str) -> tuple[np.ndarray, float, str]:
        return sum(mixture(rng, 5, element, snr_db, rng.uniform(1000, 5500))), RPM, element

    def machine(rpm: float) -> tuple[np.ndarray, float, None]:
        return vibration.healthy_capture(rng, np.arange(3 * RATE_HZ) * rpm / 60 / RATE_HZ, RATE_HZ), rpm, None

    rows = [
        [f"Race named at {snr_db} dB", *counts(faulty(snr_db, element) for element in ("inner", "outer") * 10)]
        for snr_db in (-10, -14, -16, -18)
    ]
    rows.append(["False alarms, same machine", *counts((mixture(rng, 3).background, RPM, None) for _ in range(60))])
    rows.append(["False alarms, other machines", *counts(machine(rng.uniform(200, 1800)) for _ in range(600))])
    table(
        "The TCN against `auto`",
        "Simulated, with the same model, one capture at a time and no baseline. The other machines have coloured "
        "noise, gear tones, stray knocks and speeds that the model has not seen.",
        ["Captures", "`auto`", "`tcn`"],
        rows,
    )


def rigs() -> Iterable[tuple[str, list[np.ndarray], list[Record]]]:
    """Each rig's name, the healthy waveforms to calibrate on, and the records to judge."""
    records = labelled_records()
    for rig in ("cwru", "hit", "mfpt"):
        faulty = [record for record in records if record.file.startswith(rig) and record.truth != "healthy"]
        rate_hz, fitting, sound = faulty[0].rate_hz, [], []
        for record in (record for record in records if record.file.startswith(rig) and record.truth == "healthy"):
            first, second = np.array_split(signal.resample_poly(record.samples, 1, round(record.rate_hz / rate_hz)), 2)
            fitting.append(first)
            sound.append(replace(record, samples=second, rate_hz=rate_hz))
        yield rig.upper(), fitting or [np.random.default_rng(0).standard_normal(1 << 18)], faulty + sound

    fitting, later = [], []
    for path in sorted((DATA / "run_to_failure").glob("2004.02.1[2-7]*")):
        day, bearings = int(path.name[8:10]), np.loadtxt(path, np.float32).T
        if day < 14:
            fitting.append(bearings[0])
        elif day != 16:
            truth, judged = ("healthy", bearings) if day < 16 else ("outer", bearings[:1])
            later += [Record(path.name, "", samples, 20_480, 2000, _IMS_ORDERS, truth, "") for samples in judged]
    yield "IMS", fitting, later


def _real() -> None:
    rows = []
    for rig, fitting, records in rigs():
        tcn = calibrated(fitting, records[0].rate_hz, records[0].rpm, records[0].orders, patch=128)
        for name, method in (("auto", make_method("auto")), ("tcn", tcn)):
            results = [(one.truth, judge(one.samples, one.rate_hz, one.rpm, one.orders, method)) for one in records]
            faults = [(truth, result) for truth, result in results if truth != "healthy"]
            alarms = [result.faulty for truth, result in results if truth == "healthy"]
            named = sum(result.verdict == truth for truth, result in faults)
            unlocated = sum(result.verdict == "unlocated" for _, result in faults)
            wrong = sum(result.faulty for _, result in faults) - named - unlocated
            false = f"{sum(alarms)} of {len(alarms)}" if alarms else "no healthy record"
            rows.append([rig, f"`{name}`", f"{named} of {len(faults)}", unlocated, wrong, false])
    table(
        "The TCN on real records",
        "Real: Case Western Reserve University; Harbin Institute of Technology; Eric Bechhoefer for MFPT; Lee, Qiu, "
        "Yu and Lin (IMS). One model a rig with a patch of 128, and no baseline. CWRU and HIT: calibrated on the first "
        "half of each healthy record, false alarms counted on the second. MFPT: calibrated on white noise. IMS: "
        "calibrated on bearing 1 up to 13 February; healthy are all bearings on the 14th and 15th, faulty is bearing 1 "
        "on the 17th.",
        ["Rig", "Method", "Element named", "Unlocated", "Wrong element", "False alarms"],
        rows,
    )


def _cost(tcn: Method, calibration_s: float) -> None:
    samples = sum(mixture(np.random.default_rng(3), 10))  # As many samples as 5 s at 25.6 kHz.
    filter_s = cpu_s(lambda: tcn.filter(samples, RATE_HZ))
    tcn_s, auto_s = (cpu_s(lambda m=m: judge(samples, RATE_HZ, 900, ORDERS, m)) for m in (tcn, make_method("auto")))
    table(
        "What the TCN costs",
        "Processor time on one core. A capture has 128,000 samples, as in 5 s at 25.6 kHz.",
        ["Work", "Figure"],
        [
            ["Search, training and export for one channel", f"{calibration_s:.0f} s"],
            ["The network alone", f"{5 / filter_s:.0f} times faster than real time"],
            ["Network and judge", f"{5 / tcn_s:.0f} times faster than real time, {tcn_s / auto_s:.0f} times `auto`"],
        ],
    )


def main() -> None:
    rng, started_s = np.random.default_rng(0), time.process_time()
    tcn = calibrated([mixture(rng, 5).background for _ in range(6)], RATE_HZ, RPM, ORDERS)
    calibration_s = time.process_time() - started_s
    _denoising(tcn)
    _detection(tcn)
    if DATA.is_dir():
        _real()
    _cost(tcn, calibration_s)
