"""Detection against SNR for APHSR and `auto`, at the same false-alarm rate."""

import numpy as np

from benchmarks.common import table
from nacellewatch.methods import make_method
from nacellewatch.monitors.bearing.config import BearingConfig
from nacellewatch.monitors.bearing.judge import judge
from nacellewatch.simulation import vibration
from nacellewatch.simulation.resonance import ORDERS, RATE_HZ, RPM, impacts
from nacellewatch_calibration.aphsr import tune
from nacellewatch_calibration.job import Job

_COUNT = 32_768
_HEALTHY = 200
_FAULTY = 30
_FALSE_ALARMS = 0.01


def white(rng, element):
    return rng.standard_normal(_COUNT)


def machine(rng, element):
    return vibration.healthy_capture(rng, vibration.turns_of(np.full(_COUNT, RPM[element]), RATE_HZ), RATE_HZ)


def methods(background):
    rng = np.random.default_rng(0)
    job = Job("de", BearingConfig(kind="bearing", signal="x", rpm=RPM["outer"], orders=ORDERS, method="aphsr"), list)
    files, _ = tune(job, [background(rng, "outer") for _ in range(5)], RATE_HZ, RPM["outer"] / 60)
    return {
        "auto": make_method("auto"),
        "aphsr": make_method("aphsr"),
        "aphsr, kept tuning": make_method("aphsr", {}, job.part(files)),
    }


def trial(method, background, seed, snr_db=None):
    """The highest severity of a comb, whether that is the damaged race's, and whether it is named, and any damage."""
    rng, element = np.random.default_rng(seed), ("outer", "inner")[seed % 2]
    samples = background(rng, element)
    if snr_db is not None:
        samples += impacts(rng, element, snr_db, _COUNT)
    result = judge(samples, RATE_HZ, RPM[element], ORDERS, method)
    severity = {name: comb.severity for name, comb in result.combs.items()}
    return max(severity.values()), max(severity, key=severity.get) == element, result.verdict == element, result.faulty


def curve(title, background, snrs_db):
    rows = []
    for name, method in methods(background).items():
        healthy, _, _, accused = np.array([trial(method, background, 1000 + seed) for seed in range(_HEALTHY)]).T
        threshold = np.sort(healthy)[-1 - round(_FALSE_ALARMS * _HEALTHY)]
        runs = np.array([[trial(method, background, seed, snr_db) for seed in range(_FAULTY)] for snr_db in snrs_db])
        severity, located, named, _ = np.moveaxis(runs, -1, 0)
        for limit, alarms, found in (
            ("equal false alarms", healthy > threshold, (severity > threshold) * located),
            ("as shipped", accused, named),
        ):
            rows.append((name, limit, f"{alarms.mean():.1%}", *(f"{share:.0%}" for share in found.mean(axis=1))))
    table(
        f"APHSR beside `auto`: detection in {title}",
        f"Simulated: 1.28 s of the paper's bearing, outer and inner race in turn, {_FAULTY} draws a point, the same "
        "for each method. SNR is the impacts' power over the noise's. For equal false alarms, the limit on severity "
        f"is the one that {_FALSE_ALARMS:.0%} of {_HEALTHY} healthy captures exceed.",
        ("Method", "Limit", "False alarms", *(f"{snr_db} dB" for snr_db in snrs_db)),
        sorted(rows, key=lambda row: row[1] == "as shipped"),
    )


def main():
    curve("white noise", white, (-20, -18, -16, -14, -11, -8))
    curve("coloured noise with gear tones and spikes", machine, (-18, -14, -10, -6, -2, 2))
