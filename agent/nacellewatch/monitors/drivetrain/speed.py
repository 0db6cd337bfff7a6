"""Decides at which speed a capture is judged: that of the meshes, that which was given, or none."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.drivetrain.kinematics import Mesh
from nacellewatch.monitors.drivetrain.scales import Scale, Scales
from nacellewatch.monitors.drivetrain.tracking import MeshTracker, mesh_tones
from nacellewatch.monitors.drivetrain.waveform import OrderTracker, Waveform, best_listeners

NEAR = 0.13  # How far from a given speed the meshes are sought: 3% of error, and a gust of 10% that it has missed.
_BELOW_RANGE, _ABOVE_RANGE = 2.2, 1.15  # The search goes so far beyond a range, or half a speed would pass for it.
# A lock must beat every other speed by this much. A mesh is taller than its sidebands, which are the nearest rivals.
_LEAST_TRUST = 0.07
_LEAST_LEAD_DB = 6.0
_OVERRULES = 1.5  # A speed far from the given one counts if its score is this many times that of any near it.
_STEADY = 0.001  # A speed that mostly stays within this share may be a converter's tone.
_SAME_SPEED = 0.02
_MAINS_HZ = (50, 60)
_MAINS_ERROR = 0.003  # The grid's frequency and the sampling clock together.
_LISTENERS = 3  # The speed is taken from so many sensors: one a stage.


@dataclass(frozen=True, eq=False)
class Speed:
    """The speed of the speed shaft over one capture."""

    rpm: Signal
    """At even steps from the first sample to the last, shape (readings,)."""
    source: Literal["meshes", "tacho", "given"]
    trust: float = 0.0
    """Of the meshes: by what share their score beats that of the next best speed."""
    error: float = 0.0
    """By what share it may be off. 0 where the shaft's angle is known exactly."""

    @property
    def mean_rpm(self) -> float:
        return float(self.rpm.mean())


@dataclass(frozen=True, eq=False)
class Search:
    """What the meshes say."""

    speed: Speed | None
    spectra: dict[int, Spectrum] = field(default_factory=dict)
    """Those that were order-tracked by `speed` on the way, by the sensor's number."""
    tracker: OrderTracker | None = None
    """For the others."""
    moving_tones: bool = False
    steady_tones: int = 0
    """How many there are that the mains do not explain."""


def search_meshes(
    waveforms: Sequence[Waveform], meshes: Sequence[Mesh], given: Signal | None, span: tuple[float, float]
) -> Search:
    """Find the speed from the meshes: first near the given one, then anywhere in and around `span`.

    Args:
        waveforms: Each sensor's.
        meshes: At least one.
        given: A rough speed in rpm at even steps over the capture, if there is one.
        span: The least and the greatest speed that is likely, in rpm.
    """
    tones, low_rpm, high_rpm = mesh_tones(meshes), span[0] / _BELOW_RANGE, span[1] * _ABOVE_RANGE
    usual_rpm = float(np.sqrt(span[0] * span[1]) if given is None else given.mean())
    top_hz = high_rpm / 60 * max(tone.order for tone in tones)
    listeners = {index: waveforms[index] for index in best_listeners(waveforms, top_hz, _LISTENERS)}
    tracker = MeshTracker([one.spectrum for one in listeners.values()], tones, usual_rpm / 60, high_rpm / 60)
    corridors = [] if given is None else [(given / 60, 1 - NEAR, 1 + NEAR)]
    corridors.append((np.full(2, 1 / 60), low_rpm, high_rpm))
    moving_tones, tried = False, list[Signal]()
    for guess_hz, low, high in corridors:
        locks: list[tuple[float, Speed, dict[int, Spectrum], OrderTracker]] = []
        for moving in (True, False):
            speed_hz = tracker.ridge(guess_hz, low, high, moving)
            if speed_hz is None or any(np.std(speed_hz / other) < 1e-3 * np.mean(speed_hz / other) for other in tried):
                continue
            tried.append(speed_hz)
            speed_hz = tracker.refined(speed_hz, [one.without_fixed_tones(speed_hz) for one in listeners.values()])
            if speed_hz.min() <= 0:
                continue
            mean_hz = float(speed_hz.mean())
            usual_hz = float(np.median(speed_hz))
            steady = bool(np.median(np.abs(speed_hz - usual_hz)) < _STEADY * usual_hz)
            moving_tones |= moving and not steady
            track = OrderTracker(len(waveforms[0].samples), speed_hz)
            spectra = {index: track(one) for index, one in listeners.items()}
            scales = Scales(list(spectra.values()), tones, mean_hz, low_rpm / 60 / mean_hz, high_rpm / 60 / mean_hz)
            scale = scales.best()
            if given is not None:
                share = usual_rpm / 60 / mean_hz
                near = scales.best((1 - NEAR) * share, (1 + NEAR) * share)
                scale = scale if scale.score_db > _OVERRULES * near.score_db else near
            if _locks(scale, usual_hz * scale.factor if steady else None):
                trust = 1 - scale.rival_db / scale.score_db
                on_mains = steady and is_mains(scale.tones[0].order * usual_hz * scale.factor)
                speed = Speed(60 * scale.factor * speed_hz, "meshes", trust)
                # Tones that stand still at a harmonic of the mains give way to any that move and tell another speed.
                if not on_mains or all(abs(speed.mean_rpm / one[1].mean_rpm - 1) < _SAME_SPEED for one in locks):
                    # The lead decides. A track that is partly wrong smears the tones, which lifts the rivals.
                    locks.append((scale.score_db - scale.rival_db, speed, spectra, track))
        if locks:
            return Search(*max(locks, key=lambda lock: lock[0])[1:], moving_tones=True)
    others = [hz for hz in tracker.steady_tones_hz() if not is_mains(hz)]
    return Search(None, moving_tones=moving_tones, steady_tones=len(others))


def is_mains(hz: float) -> bool:
    """It is a multiple of 50 or 60 Hz."""
    return any(abs(hz - mains * round(hz / mains)) < _MAINS_ERROR * hz for mains in _MAINS_HZ)


def _locks(scale: Scale, steady_hz: float | None) -> bool:
    """One tone fits any order. Tones that stand still must be three, and two of them no harmonics of the mains."""
    lead_db = scale.score_db - scale.rival_db
    if len(scale.tones) < 2 or lead_db < max(_LEAST_LEAD_DB, _LEAST_TRUST * scale.score_db):
        return False
    if steady_hz is None:
        return True
    return len(scale.tones) > 2 and sum(not is_mains(tone.order * steady_hz) for tone in scale.tones) >= 2
