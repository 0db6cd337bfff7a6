"""The two lengths that TCABS picks: the TCN's patch and SBAL's window."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from types import ModuleType

import numpy as np

from nacellewatch.bundle import json_file
from nacellewatch.core.errors import InputError, require
from nacellewatch.dsp.kinematics import strike_orders
from nacellewatch.dsp.types import Signal
from nacellewatch.methods.sbal.method import SbalOptions
from nacellewatch.methods.tcn import MAX_PATCH, MIN_PATCH, MODEL_FILE, TcnOptions
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.mixtures import HealthyWaveforms, ImpactTiming
from nacellewatch_calibration.prediction import Array, autocorrelation, explained_share, fit_taps
from nacellewatch_calibration.tcabs import LengthSearch, Trial, best, common_period, maximise
from nacellewatch_calibration.tuning import Tuned

MIN_TCN_SAMPLES = 12_000
_MIN_CAPTURE = 512
_TRIAL_SHARE = 5  # Ranking patch lengths takes a fraction of the steps that the final network gets.
_SBAL_WINDOWS = (512, 2048)  # Shorter ones cost SBAL twice the time, and find less.
_LONGEST_RINGING_S = 0.01  # A pitch bearing's bursts decay in about 7 ms.


def tune_tcn(job: Job, captures: Sequence[Signal], rate_hz: float, shaft_hz: float) -> Tuned:
    """Search the TCN's patch length unless the options give one, then train the network and export it.

    Args:
        job: The monitor's config, the seed and where to run.
        captures: Healthy waveforms as the method will get them, in any unit, each of shape (samples,).
        rate_hz: Their sample rate.
        shaft_hz: The bearing's usual speed, in turns a second.
    """
    options = TcnOptions.model_validate(job.config.method_options)
    usable = _usable(captures)
    if (count := sum(map(len, usable))) < MIN_TCN_SAMPLES:
        raise InputError(
            f"too little data for the TCN: {MIN_TCN_SAMPLES / rate_hz:.3g} s of running ({MIN_TCN_SAMPLES:,} samples) "
            f"are needed, in stretches of at least {_MIN_CAPTURE} samples, and the logs give {count / rate_hz:.3g} s"
        )
    healthy = HealthyWaveforms.of(usable, _timing(job, rate_hz, shaft_hz))
    patch, trials = options.patch, []
    if patch is None:
        longest = min(max(max(map(len, healthy.fitting)) // 8, MIN_PATCH), MAX_PATCH)
        search = LengthSearch(
            MIN_PATCH, longest, options.trials, options.trials_at_once, options.acquisition, options.decay, job.seed
        )
        score = partial(_score_patch, healthy, max(options.steps // _TRIAL_SHARE, 10), job.seed)
        trials = _search(job, "patch", score, max(healthy.fitting, key=len), search)
        patch = best(trials).length
    job.progress(f"training the TCN with a patch of {patch} samples, {options.steps} steps")
    [(model, correlation)] = job.executor.map(partial(_train, healthy, options.steps, job.seed, rate_hz), [patch])
    if not np.isfinite(correlation):
        raise InputError("the TCN's training diverged; try another --seed")
    record = json_file({"version": 1, "patch": patch, "trials": [trial._asdict() for trial in trials]})
    return {MODEL_FILE: model, "tcn.json": record}, {"tcn_patch": patch, "tcn_held_out_correlation": correlation}


def tune_sbal(job: Job, captures: Sequence[Signal], rate_hz: float, shaft_hz: float) -> Tuned:
    """Search SBAL's window length, unless the options give one or the captures are too short.

    As in the paper, a length is scored by the network's prediction loss. Its far stage, which predicts, has a closed
    form, so this needs no PyTorch.

    Args:
        job: The monitor's config, the seed and where to run.
        captures: Healthy waveforms as the method will get them, in any unit, each of shape (samples,).
        rate_hz: Their sample rate.
        shaft_hz: The bearing's usual speed, in turns a second.
    """
    options = SbalOptions.model_validate(job.config.method_options)
    settings, usable = options.settings(rate_hz), _usable(captures)
    longest = max(map(len, usable), default=0)
    low, high = _SBAL_WINDOWS[0], min(_SBAL_WINDOWS[1], longest // 8, longest - settings.reach)
    if options.window is not None or high <= low:
        return {}, {}
    long_enough = [capture for capture in usable if len(capture) >= 8 * high]
    healthy = HealthyWaveforms.of(long_enough, _timing(job, rate_hz, shaft_hz))
    score = partial(_score_window, autocorrelation(healthy.fitting, high), autocorrelation(healthy.held_out, high))
    trials = _search(job, "window", score, long_enough[0], LengthSearch(low, high, seed=job.seed))
    window, share = best(trials)
    record = json_file({"version": 1, "window": window, "trials": [trial._asdict() for trial in trials]})
    return {"sbal.json": record}, {"sbal_window": window, "sbal_held_out_share": share}


def _usable(captures: Sequence[Signal]) -> list[Signal]:
    return [capture for capture in captures if len(capture) >= _MIN_CAPTURE and 0 < np.ptp(capture) < np.inf]


def _timing(job: Job, rate_hz: float, shaft_hz: float) -> ImpactTiming:
    """Impacts at the highest fault frequency, which is usually the BPFI, each of which rings out before the next."""
    interval = rate_hz / max(max(strike_orders(job.config.fault_orders).values()) * abs(shaft_hz), 1e-3)
    return ImpactTiming(interval, min(_LONGEST_RINGING_S * rate_hz, interval / 5))


def _search(job: Job, what: str, score: Callable[[int], float], samples: Signal, search: LengthSearch) -> list[Trial]:
    """Run TCABS from the common period of the waveform `samples`, and report each trial of the length `what`."""
    numbers = iter(range(1, search.trials + 1))

    def scores_of(lengths: list[int]) -> Iterator[float]:
        for length, value in zip(lengths, job.executor.each(score, lengths), strict=True):
            job.progress(f"trial {next(numbers)}/{search.trials}: {what} {length}, score {value:.3f}")
            yield float(np.nan_to_num(value))

    job.progress(f"searching the {what} length from {search.low} to {search.high} samples")
    return maximise(scores_of, common_period(samples, search.low, search.high), search)


def _score_window(fitting: Array, held_out: Array, window: int) -> float:
    """The share of held-out power that a far stage of `window` samples predicts, from the two autocorrelations."""
    # Rounded, since the last digits depend on how many threads the worker has.
    return round(explained_share(fit_taps(fitting, window // 2, window), held_out), 6)


def _score_patch(healthy: HealthyWaveforms, steps: int, seed: int, patch: int) -> float:
    return float(_training().train(healthy, patch, steps, seed)[1])


def _train(healthy: HealthyWaveforms, steps: int, seed: int, rate_hz: float, patch: int) -> tuple[bytes, float]:
    model, correlation = _training().train(healthy, patch, steps, seed)
    return _training().export(model, rate_hz), correlation


def _training() -> ModuleType:
    """Loaded where a trial runs: with a cluster, only its workers need PyTorch."""
    require("torch", "train")
    if find_spec("onnxscript") is None:  # Only the export needs it, which should not fail after all the training.
        require("onnxscript", "train")
    from nacellewatch_calibration import tcn_training

    return tcn_training
