"""Tunes the resonator once, so that a gateway need not search on every capture.

Healthy logs hold nothing to tune to. So faint impacts are added to their envelopes, and the system is kept that brings
those out best from this machine's own noise.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nacellewatch.bundle import json_file
from nacellewatch.core.errors import InputError
from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.kinematics import strike_orders
from nacellewatch.dsp.types import Signal
from nacellewatch.methods.aphsr import resonator
from nacellewatch.methods.aphsr.method import FILE, DriveEnvelopes
from nacellewatch.methods.base import Capture
from nacellewatch_calibration.job import Job
from nacellewatch_calibration.tuning import Tuned

_MAX_CAPTURES = 5
_FAINT = 12.0  # Over the root of the drive's length, the impacts' RMS at which their comb just becomes significant.

_Example = tuple[Signal, resonator.Index]


def tune(job: Job, captures: Sequence[Signal], rate_hz: float, shaft_hz: float) -> Tuned:
    """Tune a, b and mu for each element.

    The score is the CSK after the kept systems over the CSK before them, on a capture they were not tuned on.

    Args:
        job: The monitor's config, the seed and where to run.
        captures: Healthy waveforms as the method will get them, in any unit, each of shape (samples,).
        rate_hz: Their sample rate.
        shaft_hz: The bearing's usual speed, in turns a second.
    """
    if not len(captures):
        raise InputError(f"{job.name}: the logs hold no capture to tune APHSR on")
    if job.config.kind != "bearing":  # Only a turning bearing's judge runs the resonator.
        return {}, {}
    orders = job.config.fault_orders
    examples: dict[str, list[_Example]] = {element: [] for element in orders}
    for at in np.linspace(0, len(captures) - 1, min(len(captures), _MAX_CAPTURES)).astype(int):
        capture = Capture(standardise(captures[at])[0], rate_hz, shaft_hz, orders)
        envelopes = DriveEnvelopes.of(capture, job.config.method_options.get("bands", True))
        for element, comb in envelopes.combs.items():
            drives, drive_hz, _ = envelopes.drives(element, orders)
            examples[element].append(
                _with_impacts(drives[comb.row], drive_hz, strike_orders(orders)[element] * shaft_hz)
            )

    systems, kept = {}, []
    for element, (*fitting, last) in examples.items():
        job.progress(f"tuning APHSR to the {element} order")
        systems[element] = resonator.search(partial(_mean_score, fitting or [last])).system
        if fitting:
            drive, index = last
            kept.append(float(index(resonator.respond(drive, systems[element]))[0] / index(drive[None])[0]))
    stored = {"version": 1, "systems": {element: system._asdict() for element, system in systems.items()}}
    return {FILE: json_file(stored)}, {"aphsr_csk_kept": float(np.mean(kept))} if kept else {}


def _with_impacts(drive: Signal, rate_hz: float, impacts_hz: float) -> _Example:
    """A healthy drive, shape (steps,), with faint impacts added, and the index that scores a response to it."""
    noise = resonator.as_drive(drive[: resonator.SEARCH_STEPS])
    impacts = resonator.as_drive(resonator.impulse_template(len(noise), rate_hz, impacts_hz))
    mixed = resonator.as_drive(noise + impacts * np.float32(_FAINT / np.sqrt(len(noise))))
    return mixed, resonator.comb_index(len(noise), rate_hz, impacts_hz)


def _mean_score(examples: Sequence[_Example], systems: Signal) -> Signal:
    """The score of each of `systems`, shape (candidates, 3), averaged over the examples."""
    mean: Signal = np.mean([resonator.score_candidates(drive, index, systems) for drive, index in examples], axis=0)
    return mean
