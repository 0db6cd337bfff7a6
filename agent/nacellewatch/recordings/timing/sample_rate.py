"""From time stamps, which may be rounded, jittery or full of holes, to a sample rate and contiguous segments."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from nacellewatch.recordings.base import Chunk, Times, Values

_COARSEST_STAMP_S = 61.0
_SLOWEST_WAVEFORM_HZ = 100.0
_LATEST_STAMP_S = 1.5


@dataclass(frozen=True)
class SampleGrid:
    """The evenly spaced times that a stream's stamps stand for."""

    rate_hz: float
    slack_s: float
    """How far a stamp may lie from its place on the grid."""


def find_sample_grid(times_s: Times) -> SampleGrid | None:
    """Estimate the sample rate and the stamps' tolerance from stamps in seconds. None if they are uneven."""
    grid = _estimate_grid(times_s)
    # Stamps printed to a few significant digits get coarser as they grow, so the first ones tell most.
    return find_sample_grid(times_s[: len(times_s) // 4]) if grid is None and len(times_s) >= 4000 else grid


def grid_at_rate(times_s: Times, rate_hz: float | None) -> SampleGrid | None:
    """The grid of a known rate, if the stamps' span agrees with it.

    For a waveform whose stamps only say when a computer got round to each sample.
    """
    if rate_hz is None or rate_hz < _SLOWEST_WAVEFORM_HZ:
        return None
    span_s = float(times_s[-1] - times_s[0])
    return SampleGrid(rate_hz, _LATEST_STAMP_S) if abs(span_s - len(times_s) / rate_hz) < 0.05 * span_s + 1 else None


def _estimate_grid(times_s: Times) -> SampleGrid | None:
    steps = np.diff(times_s)
    if not np.any(steps > 0):
        return None
    typical = float(np.quantile(steps[steps > 0], 0.5, method="lower"))
    index = np.arange(len(times_s), dtype=np.float64)
    breaks = (steps > 1.75 * typical) | (steps < 0.25 * typical)
    far = (steps > 3.5 * typical) | (steps < -2 * typical)
    if typical < _COARSEST_STAMP_S:
        if np.mean(steps == 0) > 0.25:  # Stamps coarser than the step: only the moments when they tick are exact.
            ticks = np.flatnonzero(steps != 0) + 1
            fit = _regress_stamps(index[ticks], times_s[ticks], far[ticks[1:] - 1])
            return fit.grid(1.5 * typical) if fit and fit.spread_s <= typical else None
        jitter = np.mean(np.abs(steps) < 0.5 * typical) > 0.01
        if (jitter or np.sum(breaks & ~far) >= 8) and (fit := _regress_stamps(index, times_s, far)):
            limit_s = max(4 * typical, 1e-3 * fit.span_s) if jitter else 1.05 * typical
            if fit.spread_s <= min(limit_s, 0.05 * fit.span_s):
                return fit.grid(max(2.5 * typical, fit.spread_s))
    if np.mean(breaks) > 0.3 or not (fit := _regress_stamps(index, times_s, breaks)):
        return None
    steady = fit.spread_s <= max(min(1.05 * typical, 0.02 * fit.span_s), 1e-3 * fit.span_s)
    return fit.grid(0.75 * fit.step_s) if steady else None


@dataclass(frozen=True)
class _StampRegression:
    """A straight line through time stamps against sample index. `spread_s` is the range of its residuals."""

    step_s: float
    spread_s: float
    span_s: float
    """Of the longest segment."""
    points: int

    def grid(self, slack_s: float) -> SampleGrid:
        tolerance = max(self.spread_s / self.span_s * min(max(3 / self.points**0.5, 0.1), 1), 1e-12)
        return SampleGrid(_roundest_hz(self.step_s, tolerance), slack_s)


def rate_of_step(step_s: float, digits: int = 12) -> float:
    """The rate in Hz of a step written with `digits` significant digits: a whole number, if they allow one."""
    whole_hz = round(1 / step_s)
    return float(whole_hz) if abs(whole_hz * step_s - 1) <= 5 * 10.0**-digits else 1 / step_s


def _roundest_hz(step_s: float, tolerance: float) -> float:
    """The roundest rate or step that the stamps allow: 12,000 Hz, not 11,999.98."""
    for digits in range(12):
        for rate_hz in (float(f"{1 / step_s:.{digits}e}"), 1 / float(f"{step_s:.{digits}e}")):
            if abs(rate_hz * step_s - 1) <= tolerance:
                return rate_hz
    return 1 / step_s


def _regress_stamps(index: Times, times_s: Times, breaks: NDArray[np.bool_]) -> _StampRegression | None:
    """Least-squares fit of one slope to all segments between the breaks, each with its own intercept."""
    if len(index) < 2:
        return None
    segment = np.concatenate([[0], np.cumsum(breaks)])
    counts = np.bincount(segment)
    x, y = (v - (np.bincount(segment, v) / counts)[segment] for v in (index, times_s - times_s[0]))
    if not x @ y > 0:
        return None
    step_s = float(x @ y / (x @ x))
    spread_s = max(float(np.ptp(y - step_s * x)), float(np.spacing(np.abs(times_s).max())))
    return _StampRegression(step_s, spread_s, float(np.ptp(x)) * step_s, int(counts.max()))


def chunks_on_grid(pieces: Iterable[tuple[Values, Times]], grid: SampleGrid | None) -> Iterator[Chunk]:
    """Stamped samples as chunks at a steady rate, cut at each hole, and set again where the stamps drift off."""
    last_s: float | None = None
    next_s: float | None = None
    for samples, times_s in pieces:
        if not len(times_s):
            continue
        step_s = 1 / grid.rate_hz if grid else 0.0
        if grid and next_s is not None and last_s is not None:
            off_s = times_s - np.arange(len(times_s)) * step_s
            ends_s = (off_s.min(), off_s.max(), last_s + step_s)
            if all(abs(end_s - next_s) < grid.slack_s / 2 for end_s in ends_s):  # As usual: no stamp is out of step.
                yield Chunk(samples, next_s)
                last_s, next_s = float(times_s[-1]), next_s + len(times_s) * step_s
                continue
        steps = np.diff(times_s, prepend=times_s[0] - step_s if last_s is None else last_s)
        last_s = float(times_s[-1])
        slack_s = max(grid.slack_s, _stamp_resolution_s(steps, step_s)) if grid else 0.0
        back = steps < -slack_s
        jumps = back | (steps > step_s + slack_s)
        uneven = grid is None or (len(steps) > 16 and np.mean(jumps) > 0.5)
        jumps = back if uneven else jumps
        for first, stop in pairwise([0, *(np.flatnonzero(jumps[1:]) + 1), len(times_s)]):
            gap, span_s = bool(jumps[first]), (stop - first - 1) * step_s
            if uneven or abs(times_s[stop - 1] - times_s[first] - span_s) > 2 * slack_s + 0.02 * span_s:
                yield Chunk(samples[:, first:stop], float(times_s[first]), times_s[first:stop], gap)
                next_s = None
                continue
            if gap or next_s is None:
                next_s = float(times_s[first])
            while first < stop:
                off = np.abs(times_s[first:stop] - next_s - np.arange(stop - first) * step_s) > slack_s
                count = int(np.argmax(off)) if off.any() else stop - first
                if count:
                    yield Chunk(samples[:, first : first + count], next_s, None, gap)
                first, gap = first + count, gap and not count
                next_s = float(times_s[first]) if first < stop else next_s + count * step_s


def _stamp_resolution_s(steps: Times, step_s: float) -> float:
    """The largest tick that the repeated stamps before it account for."""
    ticks = np.flatnonzero(steps != 0)
    if len(ticks) > 0.99 * len(steps) or not len(ticks) or step_s > _COARSEST_STAMP_S:
        return 0.0
    repeats = np.diff(ticks, prepend=-1)
    fitting = steps[ticks][(repeats > 1) & (steps[ticks] < 2.5 * repeats * step_s)]
    return 1.5 * float(fitting.max(initial=0))
