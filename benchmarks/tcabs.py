"""TCABS on its paper's simulation: a fault of period 1 s in noise, sampled at 500 Hz."""

import numpy as np

from benchmarks.common import table
from nacellewatch_calibration.tcabs import LengthSearch, Trial, best, common_period, maximise
from testbed.periods import HIGH, LOW, PERIOD, noisy_fault, period_score

_SEEDS = 20
_BUDGET = 30


def _trials_needed(trials: list[Trial]) -> int:
    """Until the best length so far is within 5% of the period."""
    hits = (n for n in range(1, len(trials) + 1) if abs(best(trials[:n]).length / PERIOD - 1) <= 0.05)
    return next(hits, _BUDGET + 1)


def main() -> None:
    ways = {f"augmented EI, {decay} decay": ("aei", decay) for decay in ("gaussian", "exponential", "linear")}
    ways |= {kind.upper(): (kind, "gaussian") for kind in ("ei", "pi", "ucb")} | {"random search": ("", "")}
    runs = {way: ([], [], []) for way in ways}
    for seed in range(_SEEDS):
        samples, rng = noisy_fault(seed), np.random.default_rng([seed, 1])
        score, period = period_score(samples), common_period(samples, LOW, HIGH)
        draws = np.rint(LOW * (HIGH / LOW) ** rng.random(_BUDGET)).astype(int).tolist()
        for way, (kind, decay) in ways.items():
            starts = (period, round(period * 1.2 ** (-1) ** seed), draws[0])
            for column, start in zip(runs[way], starts, strict=True):
                if kind:
                    search = LengthSearch(LOW, HIGH, _BUDGET, 1, kind, decay, seed)
                    column.append(maximise(lambda lengths, score=score: map(score, lengths), start, search))
                else:
                    column.append([Trial(length, score(length)) for length in (start, *draws[1:])])

    def row(columns: tuple[list[list[Trial]], ...]) -> list[str]:
        needed = [[_trials_needed(trials) for trials in column] for column in columns]
        errors = np.array([abs(best(trials).length / PERIOD - 1) for trials in columns[0]])
        counts = [f"{np.mean(column):.1f} ({max(column)})" for column in needed]
        return [*counts, f"{np.count_nonzero(errors <= 0.05)} of {_SEEDS}", f"{errors.max():.1%}"]

    table(
        "TCABS on its paper's simulation",
        f"Simulated: a fault of period 1 s at 500 Hz, SNR -5 dB, 60 s, lengths {LOW} to {HIGH}, {_SEEDS} seeds. Mean "
        "(most) trials until the best length so far is within 5% of the period, by where the first trial lies; "
        f"{_BUDGET + 1} means never. The last two columns are the outcome of {_BUDGET} trials from the FFT start.",
        ["Search", "FFT start", "Start a factor 1.2 off", "Random start", "Within 5%", "Worst error"],
        [[way, *row(columns)] for way, columns in runs.items()],
    )
