"""Learns what is normal for a set of named indicators, freezes that, and weighs later captures against it."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.core.findings import LEVELS, Finding
from nacellewatch.monitors.base import State
from nacellewatch.monitors.grading import HOLDS
from nacellewatch.monitors.learning.clock import SNAPSHOT_DAYS, DataClock
from nacellewatch.monitors.learning.evidence import RecentCaptures
from nacellewatch.monitors.learning.readings import Assessment, Deviation, Floats, OperatingPoint, Reading, Tolerance
from nacellewatch.monitors.learning.reference import (
    COUNT,
    ENOUGH_CAPTURES,
    MEDIAN,
    OPENED,
    OPENED_WATCHED,
    OperatingBin,
    Reference,
)
from nacellewatch.monitors.learning.urgency import GrowthHistory, Urgency

_LARGEST_DB = 1000.0  # Beyond any float32 amplitude, and well within a float16.
_LONG_PAST_DAYS = 10_000.0
_FORGOTTEN_DAYS = 30.0  # An indicator that has not been given for so long is of another config.


class Learner:
    """For one sensor. During the first `learn_days` it only learns.

    Later it judges. A bin or an indicator that is first met then is learned for as long, but only while all is well.
    """

    def __init__(self, learn_days: float) -> None:
        self._learn_days = learn_days
        self._ended = False
        """Kept, since a longer `learn_days` must not take in what has grown since the end."""
        self.clock = DataClock()
        self._columns: dict[str, slice] = {}
        self._given_days: dict[str, float] = {}
        self._tolerances: dict[str, Tolerance] = {}
        self._limits = np.empty((len(Tolerance._fields), 0))
        """Each column's Tolerance."""
        self._reference, self._recent, self._history = Reference(), RecentCaptures(), GrowthHistory()

    @property
    def learning(self) -> bool:
        """The learned limits do not apply yet."""
        return bool(self._learn_days) and not self._ended

    def progress(self) -> dict[str, int]:
        """For `Monitor.progress`: the share of the learning that is done, in tens of percent."""
        streaming = self.clock.rhythm_days < SNAPSHOT_DAYS if self.learning else self._recent.streaming
        done = self.clock.watched_days if streaming else self.clock.days
        unfinished = done < self._learn_days and (self.learning or streaming)
        return {"learning": 10 * min(int(10 * done / self._learn_days + 1e-9), 9)} if unfinished else {}

    def assess(
        self, time_s: float, point: OperatingPoint, readings: Mapping[str, Reading], well: bool = True
    ) -> Assessment:
        """Take one capture's readings. `well` is False if anything else, such as a fixed limit, speaks against it."""
        if not self._learn_days or not readings:
            return Assessment()
        self.clock.advance(time_s)
        self._ended |= self.clock.days >= self._learn_days
        values = self._values(readings)
        placed = point.speed > 0 and math.isfinite(point.speed + (point.load or 0))
        own = self._reference.bin_at(point) if placed else None
        seen = Assessment() if self.learning else self._weigh(own, values)
        if self.learning or (well and not (seen.table[0] >= HOLDS * seen.table[1]).any()):
            if own is None and placed:
                own = self._reference.open(point, len(values))
            if own is not None:
                self._learn(own, values)
        return seen

    def freeze(self) -> None:
        """End the learning now, for captures that are known to be healthy. The clock starts over, as long past."""
        self.clock, self._given_days = (
            DataClock(_LONG_PAST_DAYS, _LONG_PAST_DAYS),
            dict.fromkeys(self._columns, _LONG_PAST_DAYS),
        )
        self._ended = True
        for one in self._reference.bins:
            one.table[[OPENED, OPENED_WATCHED]] = 0
            one.freeze()

    def urgency(self, name: str) -> Urgency:
        """Of an indicator that was in the latest readings. Empty if it has not grown."""
        column = list(self._columns).index(name)
        return self._history.urgency(name, column, self.clock, self._tolerances[name].failure_db)

    def state(self, prefix: str = "") -> dict[str, Any]:
        if not self._columns:
            return {}
        bins, recent, history = self._reference.bins, self._recent, self._history
        state = {
            "learning": {
                "clock": asdict(self.clock),
                "ended": self._ended,
                "indicators": [
                    [name, at.stop - at.start, self._given_days[name]] for name, at in self._columns.items()
                ],
                "bins": [[*one.centre, one.taken, len(one.samples)] for one in bins],
                "since_pause": recent.since_pause,
                "told": dict(history.told),
            },
            "tables": np.array([one.table for one in bins], np.float32),
            "samples": np.concatenate([recent.excess_db[:0], *(one.samples for one in bins)]).astype(np.float16),
            "recent_days": recent.days,
            "recent": np.concatenate([recent.excess_db, recent.slow, recent.fast[None]]).astype(np.float16),
            "history_days": np.array([history.days, history.counts]),
            "history": history.means_db.astype(np.float16),
            "onsets": history.onsets.copy(),
        }
        return {prefix + key: value for key, value in state.items()}

    def restore(self, state: State, prefix: str = "") -> None:
        if not (head := state.get(prefix + "learning")):
            return

        def array(key: str) -> Floats:
            return np.array(state[prefix + key], np.float64)

        self.clock, self._ended = DataClock(**head["clock"]), head["ended"]
        self._lay_out({name: size for name, size, _ in head["indicators"]})
        self._given_days = {name: day for name, _, day in head["indicators"]}
        samples = np.split(array("samples"), np.cumsum([kept for *_, kept in head["bins"]], dtype=np.intp))
        self._reference.bins = [
            OperatingBin(OperatingPoint(speed, load), table, kept, taken)
            for (speed, load, taken, _), table, kept in zip(head["bins"], array("tables"), samples, strict=False)
        ]
        recent, history = self._recent, self._history
        recent.days, recent.since_pause = array("recent_days"), head["since_pause"]
        recent.excess_db, recent.slow, (recent.fast,) = np.split(array("recent"), [len(recent.days), -1])
        (history.days, history.counts), history.means_db = array("history_days"), array("history")
        history.onsets, history.told = array("onsets"), dict(head["told"])

    def _values(self, readings: Mapping[str, Reading]) -> Floats:
        """The readings as one row of all columns."""
        arrays = {name: np.ravel(reading.values_db) for name, reading in readings.items()}
        self._given_days.update(dict.fromkeys(readings, self.clock.watched_days))
        oldest = self.clock.watched_days - _FORGOTTEN_DAYS
        sizes = {name: at.stop - at.start for name, at in self._columns.items()}
        wanted = sizes | {name: len(array) for name, array in arrays.items()}
        if wanted != sizes:
            self._given_days = {name: day for name, day in self._given_days.items() if day > oldest}
            self._lay_out({name: size for name, size in wanted.items() if name in self._given_days})
        values = np.full(self._limits.shape[1], np.nan)
        for name, reading in readings.items():
            values[self._columns[name]] = arrays[name]
            if self._tolerances.get(name) != reading.tolerance:
                self._tolerances[name] = reading.tolerance
                self._limits[:, self._columns[name]] = np.array(reading.tolerance)[:, None]
        return np.where(np.abs(values) < _LARGEST_DB, values, np.nan)

    def _lay_out(self, sizes: Mapping[str, int]) -> None:
        """Give each indicator its columns. One with the same name and size as before keeps what was learned."""
        old, names = self._columns, list(self._columns)
        kept = {name for name, at in old.items() if sizes.get(name) == at.stop - at.start}
        stops = np.cumsum(list(sizes.values())).tolist()
        self._columns = {name: slice(stop - sizes[name], stop) for name, stop in zip(sizes, stops, strict=True)}
        columns = np.array([old[name].start + k if name in kept else -1 for name in sizes for k in range(sizes[name])])
        indicators = np.array([names.index(name) if name in kept else -1 for name in sizes])
        recent, history = self._recent, self._history
        for one in self._reference.bins:
            one.table, one.samples = _picked(one.table, columns), _picked(one.samples, columns)
        recent.excess_db, recent.fast = _picked(recent.excess_db, columns), _picked(recent.fast, columns)
        recent.slow = np.nan_to_num(_picked(recent.slow, columns))
        history.means_db, history.onsets = _picked(history.means_db, indicators), _picked(history.onsets, indicators)
        history.told = {name: told for name, told in history.told.items() if name in kept}
        self._limits = _picked(self._limits, columns)
        self._tolerances = {name: tolerance for name, tolerance in self._tolerances.items() if name in kept}

    def _weigh(self, own: OperatingBin | None, values: Floats) -> Assessment:
        warning_db, alarm_db, scatter_db, _, brief_db, standing_share = self._limits
        if own:
            standing_db = np.clip(standing_share * np.nan_to_num(own.table[MEDIAN]), 0, warning_db)
            warning_db = np.minimum(warning_db + standing_db, alarm_db)
        typical_db = own.table[MEDIAN] if own else np.full(len(values), np.nan)
        excess_db = values - typical_db
        fresh = ~np.isnan(excess_db)
        if own and fresh.any():
            scatter_db = self._reference.assumed_scatter_db(own, scatter_db)
            self._recent.add(self.clock, excess_db, *own.variances(scatter_db))
        if not len(self._recent.days):
            return Assessment()
        table = self._recent.weigh(warning_db, alarm_db, brief_db)
        table[0, np.isnan(warning_db)] = np.nan
        if fresh.any():
            starts = [at.start for at in self._columns.values()]
            worst = np.fmax.reduceat(np.array([table[0], table[0] / table[1]]), starts, axis=1)
            self._history.add(self.clock.days, *worst)
        return Assessment(self._columns, np.concatenate([table, [typical_db, fresh]]))

    def _learn(self, own: OperatingBin, values: Floats) -> None:
        """A pause or a step of the clock may end the first `learn_days` early; a stream then makes up for it."""
        table, clock = own.table, self.clock
        unmet = np.isnan(table[COUNT])
        short = (clock.watched_days - table[OPENED_WATCHED] < self._learn_days) | (table[COUNT] < ENOUGH_CAPTURES)
        wanted = unmet | (clock.days - table[OPENED] < self._learn_days) | (short & self._recent.streaming)
        wanted &= unmet | bool(len(own.samples))
        values = np.where(wanted, values, np.nan)
        if not np.isnan(values).all():
            own.learn(values, clock.days, clock.watched_days)
        elif not short.any():
            own.freeze()


def _picked(array: Floats, columns: NDArray[np.intp]) -> Floats:
    """Those columns of the last axis; NaN for a -1."""
    return np.concatenate([array, np.full((*array.shape[:-1], 1), np.nan)], axis=-1)[..., columns]


def progress_of(learners: Iterable[Learner]) -> dict[str, int]:
    """That of the learner that has furthest to go."""
    return min(filter(None, (one.progress() for one in learners)), key=lambda done: done["learning"], default={})


def with_deviation(finding: Finding, deviation: Deviation, learner: Learner, fault: str, text: str) -> Finding:
    """`finding`, raised to the deviation's level and with its urgency. `fault` and `text` count if it was `ok`."""
    raised = finding.level not in (None, "ok") or deviation.level != "ok"
    return with_urgency(finding, deviation, learner.urgency(deviation.name) if raised else Urgency(), fault, text)


def with_urgency(finding: Finding, deviation: Deviation, urgency: Urgency, fault: str, text: str) -> Finding:
    """As `with_deviation`, for an urgency that is at hand."""
    holds = max(finding.holds, deviation.holds, key=LEVELS.index)
    level = max(finding.level or "ok", deviation.level, key=LEVELS.index)
    if level == "ok":
        return replace(finding, holds=holds)
    if finding.level in (None, "ok"):
        finding = replace(finding, fault=fault, text=text)
    return replace(
        finding,
        level=level,
        holds=holds,
        text=", ".join(filter(None, (finding.text, urgency.text))),
        renew=finding.renew or urgency.renew,
        figures={**finding.figures, **urgency.figures},
    )
