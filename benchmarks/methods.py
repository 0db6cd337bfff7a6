"""The methods side by side. `python -m benchmarks.methods sbal drs` prints only those rows."""

import sys
import time
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import fft

from benchmarks.common import table
from nacellewatch import Diagnosis, diagnose
from nacellewatch.dsp.features import kurtosis
from nacellewatch.dsp.kinematics import fault_orders
from nacellewatch.simulation import vibration
from testbed.records import Record, labelled_records

METHODS = ("auto", "envelope", "kurtogram", "drs", "sbal", "sbal+gap", "aphsr")
_HEADER = ("method", "kurtosis", "fault line, dB", "right", "wrong", "unlocated", "missed", "false", "time over auto")
_RATE_HZ, _RPM, _CASES = 12_800, 1500, 40


def drifting_tones() -> Iterator[Record]:
    orders, times_s = fault_orders(9, 7.94, 39.04), np.arange(3 * _RATE_HZ) / _RATE_HZ
    for seed in range(2 * _CASES):
        rng, truth = np.random.default_rng(seed), ("inner", "healthy", "outer", "healthy")[seed % 4]
        samples, resonance_hz = vibration.noise(rng, len(times_s)), rng.uniform(1500, 4500)
        for centre_hz in (*resonance_hz * rng.uniform(0.8, 1.2, 2), *rng.uniform(300, 5500, 3)):
            cycles = 60 * vibration.turns_of(vibration.wandering_rpm(rng, len(times_s), centre_hz, 0.1), _RATE_HZ)
            level = 1 + 0.5 * np.cos(2 * np.pi * rng.uniform(3, 40) * times_s)
            samples += rng.uniform(2, 6) * level * np.sin(2 * np.pi * cycles)
        if truth != "healthy":
            strikes = vibration.defect_strikes(rng, times_s * _RPM / 60, orders, truth)
            samples += vibration.ring(rng.uniform(3, 8) * strikes, _RATE_HZ, resonance_hz, 900)
        yield Record(f"seed {seed}", "", samples, _RATE_HZ, _RPM, orders, truth, "")


def _kurtosis(result: Diagnosis, method: str) -> float:
    """Of the waveform that the method goes on with: after its filter, or within its one band."""
    samples = result.evidence.filtered
    if method in ("envelope", "kurtogram"):
        low_hz, high_hz = result.evidence.spectra.bands[0]
        hz = fft.rfftfreq(len(samples), 1 / result.evidence.rate_hz)
        samples = fft.irfft(fft.rfft(samples) * ((low_hz <= hz) & (hz <= high_hz)))
    return kurtosis(samples)


def _judged(records: Sequence[Record], method: str) -> Iterator[tuple[Record, Diagnosis, float]]:
    for record in records:
        name, _, gap = method.partition("+")
        keys = {"method": name, "method_options": {"gap_s": 0.008} if gap else None}
        start = time.process_time()
        result = diagnose(record.samples, record.rate_hz, record.rpm, record.orders, **keys)
        yield record, result, time.process_time() - start


def _rows(records: Sequence[Record], methods: Sequence[str]) -> Iterator[tuple[object, ...]]:
    auto_s = sum(spent_s for _, _, spent_s in _judged(records, "auto"))
    for method in methods:
        counts, kurtoses, lines_db, total_s = Counter(), [], [], 0.0
        for record, result, spent_s in _judged(records, method):
            total_s += spent_s
            if record.truth == "healthy":
                counts["false"] += result.faulty
                continue
            named = {record.truth: "right", "unlocated": "unlocated"}.get(result.verdict, "wrong")
            counts[named if result.faulty else "missed"] += 1
            if result.combs:
                kurtoses.append(_kurtosis(result, method))
                lines_db.append(result.combs[record.truth].prominence_db)
        verdicts = (counts[key] for key in _HEADER[3:8])
        yield f"`{method}`", float(np.median(kurtoses)), float(np.median(lines_db)), *verdicts, total_s / auto_s


def main(methods: Sequence[str] = METHODS) -> None:
    records = [record for record in labelled_records() if record.truth in ("healthy", "inner", "outer", "ball")]
    healthy = sum(record.truth == "healthy" for record in records)
    table(
        "Methods on real records",
        f"Real: {len(records) - healthy} faulty and {healthy} healthy rig records, from the Case Western Reserve "
        "University Bearing Data Center, Eric Bechhoefer for MFPT, and the Sensing and Measurement Lab of the Harbin "
        "Institute of Technology. `auto` is the row with no filter, and `sbal+gap` predicts "
        "across 8 ms. Kurtosis (after the filter, or in the one band) "
        "and the first fault line over its floor are medians over the faulty records.",
        _HEADER,
        _rows(records, methods),
    )
    table(
        "Methods under tones that drift",
        f"Simulated: {_CASES} race defects and {_CASES} healthy cases, 3 s at 12.8 kHz. Impacts peak at 3 to 8 times "
        "the noise RMS. Five modulated tones, each 2 to 6 times the noise RMS and two of them near the resonance, "
        "wander by 10% independently of the shaft.",
        _HEADER,
        _rows(list(drifting_tones()), methods),
    )


if __name__ == "__main__":
    main(sys.argv[1:] or METHODS)
