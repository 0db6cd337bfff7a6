"""The comparison of Wang, Qiao and Niu (2023) on their two cases, simulated; and the speed of the search."""

from functools import partial
from itertools import pairwise

import numpy as np
from scipy import fft

from benchmarks.common import cpu_s, table
from nacellewatch import diagnose
from nacellewatch.dsp.features import kurtosis, standardise
from nacellewatch.methods.aphsr import resonator
from nacellewatch.methods.aphsr.method import DriveEnvelopes
from nacellewatch.methods.base import Capture
from nacellewatch.simulation.resonance import ORDERS, RATE_HZ, RPM
from testbed.resonance import CASE_SNR_DB, case

_DRAWS = 8
_SEGMENT = 16_384  # The 0.64 s of the paper's template.
_SEGMENTS = 100
_TREE_SNR_DB = -14


def impacts_hz(element):
    return ORDERS[element] * RPM[element] / 60


def paper_drive(samples, element):
    """The envelope of the EMD-filtered waveform, and its rate."""
    envelopes = DriveEnvelopes.of(Capture(standardise(samples)[0], RATE_HZ, RPM[element] / 60, ORDERS), bands=False)
    drives, rate_hz, _ = envelopes.drives(element, ORDERS)
    return drives[0], rate_hz


def line(samples, rate_hz, near_hz):
    """The strongest line within 1% of `near_hz`: its frequency, and its power over that of all else, in dB."""
    power = np.square(resonator.magnitudes(samples), dtype=np.float64)
    bin_hz = rate_hz / len(samples)
    first = round(0.99 * near_hz / bin_hz)
    at = first + power[first : round(1.01 * near_hz / bin_hz) + 1].argmax()
    return at * bin_hz, 10 * np.log10(power[at] / (power.sum() - power[at - 1 : at + 2].sum()))


def bistable_force(position, outer):
    return position - position * position * position


def linear_force(position, outer):
    return -position


def published_csk(count, rate_hz, line_hz):
    template = resonator.magnitudes(resonator.impulse_template(count, rate_hz, line_hz))
    return lambda outputs: resonator.csk(resonator.magnitudes(outputs), template)


def mcck(count, rate_hz, line_hz):
    """The paper does not define its rival's index. This is Eq. 12 over time instead of frequency, at the best lag."""
    wanted = np.square(resonator.impulse_template(count, rate_hz, line_hz))
    spectrum = fft.rfft(wanted / wanted.sum()).conj()

    def index(outputs):
        found = np.square(outputs - outputs.mean(axis=1, keepdims=True))
        return count * fft.irfft(fft.rfft(found) * spectrum, count).max(axis=1) / (found.sum(axis=1) + 1e-30)

    return index


# Force, index, and mu where it is not searched. The unsaturated system is the hybrid one at mu = sqrt(2).
SYSTEMS = {
    "linear low-pass, CSK": (linear_force, published_csk, 2.0),
    "classical bistable, CSK": (bistable_force, published_csk, 2.0),
    "unsaturated, MCCK": (resonator.hybrid_force, mcck, 2**0.5),
    "unsaturated, CSK": (resonator.hybrid_force, published_csk, 2**0.5),
    "APHSR, CSK as published": (resonator.hybrid_force, published_csk, None),
    "APHSR, levelled CSK (shipped)": (resonator.hybrid_force, resonator.comb_index, None),
}
NO_SYSTEM = "envelope alone"


def tuned(name, drive, rate_hz, near_hz):
    """A function from drives to the outputs of the system `name`, tuned on `drive`."""
    if name == NO_SYSTEM:
        return np.atleast_2d
    force, make_index, mu = SYSTEMS[name]
    index = make_index(len(drive), rate_hz, line(drive, rate_hz, near_hz)[0])
    system = resonator.search(partial(resonator.score_candidates, drive, index, force=force), mu).system
    return partial(resonator.respond, systems=system, force=force)


def output_snr():
    def measure(element, defect, seed):
        samples, near_hz = case(defect, seed), impacts_hz(element)
        drive, rate_hz = paper_drive(samples, element)
        outputs = [tuned(name, drive, rate_hz, near_hz)(drive)[0] for name in (NO_SYSTEM, *SYSTEMS)]
        after = np.array([line(output, rate_hz, near_hz)[1] for output in outputs])
        return after, after - line(samples, RATE_HZ, near_hz)[1]

    rows, named = [], []
    for element in ("outer", "inner"):
        after, gain = np.mean([measure(element, element, seed) for seed in range(_DRAWS)], axis=0)
        _, noise_gain = np.mean([measure(element, None, seed) for seed in range(_DRAWS)], axis=0)
        for name, *figures in zip((NO_SYSTEM, *SYSTEMS), after, gain, noise_gain, strict=True):
            rows.append((element, name, *(f"{figure:.1f}" for figure in figures)))
        verdicts = [
            diagnose(case(element, seed), RATE_HZ, RPM[element], ORDERS, method="aphsr").verdict for seed in range(20)
        ]
        named.append(f"{element} in {verdicts.count(element)} of {len(verdicts)}")
    table(
        "APHSR: output SNR on the paper's cases",
        f"Simulated: 65,536 points at 25.6 kHz, impacts at {CASE_SNR_DB} dB in white noise, mean of {_DRAWS} draws. "
        "SNR is the first line over all other power, and gain is over the raw waveform, as in the paper. "
        f"`diagnose` names {' and '.join(named)} draws.",
        ("Case", "System, index", "Output SNR, dB", "Gain, dB", "Gain on pure noise, dB"),
        rows,
    )


def recognition():
    from sklearn.tree import DecisionTreeClassifier

    def features(rows, rate_hz, element):
        harmonics_hz = impacts_hz(element) * np.arange(1, 4)
        return [[kurtosis(standardise(row)[0]), *(line(row, rate_hz, hz)[1] for hz in harmonics_hz)] for row in rows]

    classes = (None, "outer", "inner")
    records = [case(defect, seed, _TREE_SNR_DB, _SEGMENTS * _SEGMENT) for seed, defect in enumerate(classes)]
    segments = np.concatenate(records).reshape(-1, _SEGMENT)
    labels = np.repeat(np.arange(len(classes)), _SEGMENTS)
    training = np.arange(len(labels)) % _SEGMENTS < _SEGMENTS // 2
    columns = {name: [] for name in ("raw waveform", NO_SYSTEM, *SYSTEMS)}
    for element in ORDERS:
        drives, rates_hz = zip(*(paper_drive(segment, element) for segment in segments), strict=True)
        columns["raw waveform"].append(features(segments, RATE_HZ, element))
        for name in (NO_SYSTEM, *SYSTEMS):
            system = tuned(name, drives[classes.index(element) * _SEGMENTS], rates_hz[0], impacts_hz(element))
            # The bistable system can run away on a segment that it was not tuned on.
            outputs = np.nan_to_num(system(np.array(drives)), posinf=0, neginf=0).clip(-1e6, 1e6)
            columns[name].append(features(outputs, rates_hz[0], element))
    rows = []
    for name, parts in columns.items():
        values = np.hstack(parts)
        tree = DecisionTreeClassifier(max_leaf_nodes=21, random_state=0).fit(values[training], labels[training])
        predicted, truth = tree.predict(values[~training]), labels[~training]
        rows.append((name, f"{np.mean(predicted == truth):.0%}", f"{np.mean(predicted[truth == 0] != 0):.0%}"))
    table(
        "APHSR: recognition by a medium tree",
        f"Simulated: 300 segments of 0.64 s that do not overlap, healthy, outer and inner at {_TREE_SNR_DB} dB. The "
        "first half of each record trains a tree of at most 20 splits and the second tests it, so a rate is good to "
        "about 4 points. Every segment passes both races' systems, each tuned on one training segment. Features: "
        "kurtosis and the SNR of three harmonics.",
        ("Input", "Recognised", "Healthy called faulty"),
        rows,
    )


def scalar_response(drive, a, b, mu):
    """The plain way: one candidate, one Python float at a time."""
    well, outer, step = (a / b) ** 0.5, (a**3 / b) ** 0.5 / (4 * (mu - 1)), resonator.STEP

    def force(x):
        return -outer if x >= well else outer if x <= -well else a * x - b * x * x * x

    x, out = 0.0, [0.0]
    for start, end in pairwise(drive):
        middle = (start + end) / 2
        k1 = force(x) + start
        k2 = force(x + step / 2 * k1) + middle
        k3 = force(x + step / 2 * k2) + middle
        k4 = force(x + step * k3) + end
        x += step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        out.append(x)
    return np.array([out], np.float32)


def speed():
    samples = case("outer", 0)
    drive, rate_hz = paper_drive(samples, "outer")
    search = partial(resonator.tune, drive, rate_hz, impacts_hz("outer"))
    tried, index, floats = (
        search().tried,
        resonator.comb_index(len(drive), rate_hz, impacts_hz("outer")),
        drive.tolist(),
    )
    four = ORDERS | {"ball": 2.2, "cage": 0.392}
    times_s = {
        "search, candidates as one array": cpu_s(search),
        "loop over the same candidates, same code": cpu_s(
            lambda: [resonator.score_candidates(drive, index, system[None]) for system in tried], 1
        ),
        "loop over the same candidates, Python floats": cpu_s(
            lambda: [index(scalar_response(floats, *system)) for system in tried.tolist()], 2
        ),
        "whole `diagnose`: EMD, bands, four searches": cpu_s(
            lambda: diagnose(samples, RATE_HZ, RPM["outer"], four, method="aphsr"), 3
        ),
        "`diagnose` with `auto`": cpu_s(lambda: diagnose(samples, RATE_HZ, RPM["outer"], four)),
    }
    search_s = next(iter(times_s.values()))
    table(
        "APHSR: cost of the search",
        f"Processor time on one core for the outer case: 65,536 points, which make a drive of {len(drive)} steps, and "
        f"{len(tried)} candidates.",
        ("Work", "Seconds", "Times the search"),
        [(name, time_s, time_s / search_s) for name, time_s in times_s.items()],
    )


def main():
    output_snr()
    recognition()
    speed()
