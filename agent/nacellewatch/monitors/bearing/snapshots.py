"""Snapshots that are too short to be judged alone: their averaged spectra face the fixed limits instead."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from nacellewatch.core.verdicts import Diagnosis
from nacellewatch.dsp.combs import DEEP_RAW, DEEP_WHITENED, SIGNIFICANT, Comb
from nacellewatch.dsp.features import crest_factor, kurtosis
from nacellewatch.dsp.kinematics import fault_indicator, race_orders, strike_orders
from nacellewatch.dsp.types import Band
from nacellewatch.methods.base import Method
from nacellewatch.monitors.bearing.growth import BearingPast, Features
from nacellewatch.monitors.bearing.judge import MIN_IMPACTS, MIN_SAMPLES, SAMPLES_AN_IMPACT, decide, judge
from nacellewatch.monitors.learning.lines import ElementLines, LineTracker, is_whitened
from nacellewatch.monitors.measurements import Measurement

_LEAST_IMPACTS = 8  # With fewer, the harmonics' main lobes leave no noise floor between them.
_IMPACTS_A_VERDICT = 2 * MIN_IMPACTS  # Pieces do not add up in phase, so it takes more than in one capture.
_LASTING = 0.25  # Each snapshot must show this share of a limit's power itself, so that one loud one casts one vote.


def impacts_in(measurement: Measurement, orders: Mapping[str, float]) -> float:
    """Of the slower race."""
    turns = len(measurement.samples) / measurement.rate_hz * abs(float(np.mean(measurement.rpm))) / 60
    return turns * min(race_orders(orders))


def adds_up(measurement: Measurement, orders: Mapping[str, float]) -> bool:
    """Whether it is too short to be judged alone, but of use with others."""
    fastest_hz = max(race_orders(orders)) * abs(float(np.mean(measurement.rpm))) / 60
    usable = len(measurement.samples) >= MIN_SAMPLES and measurement.rate_hz >= SAMPLES_AN_IMPACT * fastest_hz
    return usable and {*orders} != {"cage"} and _LEAST_IMPACTS <= impacts_in(measurement, orders) < MIN_IMPACTS


def judge_measurement(
    measurement: Measurement, past: BearingPast, orders: Mapping[str, float], method: Method
) -> tuple[Diagnosis, Features | None]:
    """The verdict by the fixed limits, on a capture alone if it is long enough. Else also its features."""
    if not adds_up(measurement, orders):
        return judge(measurement.samples, measurement.rate_hz, measurement.rpm, orders, method), None
    features = past.measure(measurement, short=True)
    return _judge_snapshots(measurement, features, past.tracker, orders), features


def _judge_snapshots(
    measurement: Measurement, features: Features, tracker: LineTracker, orders: Mapping[str, float]
) -> Diagnosis:
    """The verdict on this snapshot and those before it; `inconclusive` while they are too few."""
    rpm, samples = abs(float(np.mean(measurement.rpm))), measurement.samples / np.float32(features.rms)
    result = Diagnosis("inconclusive", "snapshots too short to be judged alone are still adding up")
    if tracker.captures * impacts_in(measurement, orders) >= _IMPACTS_A_VERDICT:
        strikes = strike_orders(orders)
        result = decide(
            {element: _comb(one, strikes[element], tracker.bands) for element, one in features.lines.items()}
        )
    unseen = ("a cage defect, in snapshots this short",)
    return replace(
        result, rpm=rpm, rms=features.rms, kurtosis=kurtosis(samples), crest_factor=crest_factor(samples), unseen=unseen
    )


def _comb(lines: ElementLines, theory: float, bands: tuple[Band, ...]) -> Comb:
    limits = np.array([DEEP_WHITENED if is_whitened(row) else DEEP_RAW for row in range(len(bands))])
    depths = np.minimum(lines.depths.mean(axis=1), 3 * lines.depths.min(axis=1))
    depths = np.minimum(depths, np.sqrt(lines.power / _LASTING / 2))
    row = int(np.minimum(depths / limits, lines.significance).argmax())
    order = float(lines.orders[row])
    return Comb(
        order=order,
        fi_percent=fault_indicator(order, theory),
        score=SIGNIFICANT * float(lines.significance[row]),
        depth=float(depths[row]),
        prominence_db=float(lines.strength_db[row]),
        harmonics=int(np.count_nonzero(lines.depths[row] > limits[row] / 3)),
        band=bands[row],
        row=row,
        limit=float(limits[row]),
    )
