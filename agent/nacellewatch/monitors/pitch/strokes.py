"""A stroke: the band envelopes of one unbroken movement, laid out by angle instead of time."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.dsp.types import Signal
from nacellewatch.monitors.pitch.motion import Motion
from nacellewatch.monitors.pitch.scale import BINS, GUARD_BINS
from nacellewatch.monitors.pitch.teeth import without_teeth

WIDTHS = (2, 5, 13)
"""In bins: how far impacts may scatter about their angle and still be counted together."""
STEPS_PER_NAT = 16
"""Exceedance scores are kept in whole numbers, this many to one unit of the natural logarithm."""
MAX_EXCESS = 127
MAX_BINS = 32 * BINS
_MIN_BINS, _FLOOR_BINS = BINS // 6, BINS // 3
# Left out at each end of a stroke: seconds, and at most so many `GUARD_BINS`. Set by trial on the simulator.
_GUARD_S, _GUARD_S_NO_ANGLE = 0.1, 0.35
_MAX_GUARDS, _MAX_GUARDS_NO_ANGLE = 1.5, 4
_MAX_BINS_NO_ANGLE = 8 * BINS  # About a quarter turn for 60 balls.
_MAX_PIECES = 1000  # Of one stroke, a segment each. Bounds the memory if the angle only seems to move.
_STEPS_AN_OCTAVE, _CODE_OF_ONE = 16, 64
_POWER_OF_CODE = np.exp2((np.arange(256) - _CODE_OF_ONE) / _STEPS_AN_OCTAVE).astype(np.float32)


@cache
def band_groups(bands: int) -> list[tuple[int, int]]:
    """The runs of neighbouring bands that are searched, as first and stop: a defect may ring narrow or wide."""
    sizes = sorted({size for size in (1, 4, 16, bands) if size <= bands})
    return [(first, first + size) for size in sizes for first in range(0, bands - size + 1, max(size // 2, 1))]


@dataclass(frozen=True, eq=False)
class Stroke:
    first: int
    """The bin of its lowest angle."""
    codes: NDArray[np.uint8]
    """A row a band and a column a bin: the logarithm of the power over the floor around it."""
    direction: int
    odometer: float
    """Bins that the bearing had travelled in all when the stroke ended."""
    rpm: float

    def __len__(self) -> int:
        return int(self.codes.shape[1])

    @cached_property
    def stop(self) -> int:
        return self.first + len(self)

    def power(self) -> Signal:
        """Power over the noise floor, shape (bands, bins), decoded from `codes`."""
        return _POWER_OF_CODE.take(self.codes)

    @cached_property
    def fits(self) -> dict[tuple[float, float, int], tuple[NDArray[Any], NDArray[np.intp]]]:
        """Searches of this stroke alone, kept because it is judged again with each stroke that follows."""
        return {}

    @cached_property
    def excess(self) -> dict[int, NDArray[np.int8]]:
        """Exceedance score of the loudest value within each of `WIDTHS`, less its mean of 1.

        The exceedance score is -ln of the share of the stroke that is louder. It is exponential with mean 1 for any
        kind of noise, so one limit fits all sensors, and a spike counts for no more than a modest impact. Each array
        has shape (bins, band groups), in units of 1 / `STEPS_PER_NAT`.
        """
        power, count = self.power(), len(self)
        groups = band_groups(len(power))
        rows = np.array(
            [power[first] if stop == first + 1 else power[first:stop].sum(axis=0) for first, stop in groups]
        )
        # Ranks are numbered on from row to row, so that one count serves all rows.
        starts = np.arange(len(rows))[:, None] * count
        ranks = np.empty(rows.size, np.int32)
        ranks[(rows.argsort(axis=1) + starts).ravel()] = np.arange(rows.size, dtype=np.int32)
        ranks = np.ascontiguousarray(ranks.reshape(rows.shape).T)
        # By twice the number of values that are louder, to which equal ones add a half each.
        shares = np.maximum(np.arange(2 * count + 1, dtype=np.float32), 1) / (2 * count)
        scores = np.minimum(np.rint(STEPS_PER_NAT * (-np.log(shares) - 1)), MAX_EXCESS).astype(np.int8)
        excess = {}
        for width in WIDTHS:
            loudest = running_max(ranks, width).astype(np.intp)
            equal = np.bincount(loudest.ravel(), minlength=rows.size).reshape(rows.shape)
            excess[width] = scores.take(2 * (count - equal.cumsum(axis=1)) + equal).take(loudest)
        return excess


def running_max(values: NDArray[Any], width: int) -> NDArray[Any]:
    """Moving maximum along the first axis.

    Args:
        values: Shape (bins, ...), in any unit.
        width: Bins in the window. It is centred, and an even one reaches further back than ahead.
    """
    return window_max(values.take(np.arange(len(values) + width - 1) - width // 2, axis=0, mode="clip"), width)


def window_max(values: NDArray[Any], width: int) -> NDArray[Any]:
    """The greatest of each `width` neighbours along the first axis, which becomes `width - 1` shorter."""
    covered = 1
    while covered < width:
        step = min(covered, width - covered)
        values, covered = np.maximum(values[:-step], values[step:]), covered + step
    return values


class StrokeBuilder:
    """Angular resampling: bins envelopes by angle, and joins the pieces of a stroke from successive segments.

    Args:
        bin_deg: Width of an angle bin.
        has_angle: Whether the angle is measured, rather than integrated from a stated speed.
    """

    def __init__(self, bin_deg: float, has_angle: bool) -> None:
        self.odometer = 0.0
        self._bin_deg = bin_deg
        # With no angle, a longer run probably hides a reversal, and the drive's start and stop pass for full speed.
        self._max_bins = MAX_BINS if has_angle else _MAX_BINS_NO_ANGLE
        self._guard_s = _GUARD_S if has_angle else _GUARD_S_NO_ANGLE
        self._max_guard = (_MAX_GUARDS if has_angle else _MAX_GUARDS_NO_ANGLE) * GUARD_BINS
        self._direction = 0
        self._bins: list[NDArray[np.int64]] = []
        self._power: list[Signal] = []
        self._speeds: list[Signal] = []

    def add(self, envelopes: Signal, motion: Motion) -> list[Stroke]:
        """Keep the peak of each angle bin, and return the strokes that have ended.

        Args:
            envelopes: Power by band, shape (bands, envelope samples), in any unit.
            motion: Angle and speed at the same envelope samples.
        """
        directions, strokes = np.sign(motion.speed_deg_s).astype(int), []
        starts = np.flatnonzero(np.diff(directions, prepend=2))
        for first, stop in zip(starts, [*starts[1:], len(directions)], strict=True):
            if directions[first] != self._direction:
                strokes += self.close()
            while first < stop and directions[first]:
                self._direction = int(directions[first])
                # Counted along the way, so that bins rise in either direction.
                bins = np.floor(self._direction * motion.angle_deg[first:stop] / self._bin_deg).astype(np.int64)
                bins = np.maximum.accumulate(np.maximum(bins, self._bins[-1][-1]) if self._bins else bins)
                fits = int(np.searchsorted(bins, (self._bins[0] if self._bins else bins)[0] + self._max_bins))
                if fits:
                    edges = np.flatnonzero(np.diff(bins[:fits], prepend=bins[0] - 1))
                    self._bins.append(bins[edges])
                    self._power.append(np.maximum.reduceat(envelopes[:, first : first + fits], edges, axis=1))
                    self._speeds.append(np.abs(motion.speed_deg_s[first + edges]))
                first += fits
                if first < stop or len(self._bins) > _MAX_PIECES:
                    strokes += self.close()
        return strokes

    def close(self) -> list[Stroke]:
        """End the open stroke and return it, unless there is none or too little is left between its guards."""
        pieces, direction = (self._bins, self._power, self._speeds), self._direction
        self._bins, self._power, self._speeds, self._direction = [], [], [], 0
        if not pieces[0]:
            return []
        bins, power, speeds = (np.concatenate(part, axis=-1) for part in pieces)
        self.odometer += int(bins[-1] - bins[0])
        speed_deg_s = float(np.median(speeds))
        guard = int(np.clip(self._guard_s * speed_deg_s / self._bin_deg, GUARD_BINS, self._max_guard))
        wanted = np.arange(bins[0] + guard, bins[-1] - guard + 1)
        if len(wanted) < _MIN_BINS:
            return []
        for shared in np.flatnonzero(bins[1:] == bins[:-1])[::-1]:  # A bin that two segments have passed.
            np.maximum(power[:, shared], power[:, shared + 1], out=power[:, shared])
        power = power.take(np.searchsorted(bins, wanted), axis=1)
        power = without_teeth(power + np.float32(1e-12), self._bin_deg, 360 / (BINS * self._bin_deg))
        codes = np.clip(np.rint(np.log2(_over_noise_floor(power)) * _STEPS_AN_OCTAVE + _CODE_OF_ONE), 0, 255)
        first = int(wanted[0] if direction > 0 else -wanted[-1] - 1)
        return [Stroke(first, codes[:, ::direction].astype(np.uint8), direction, self.odometer, speed_deg_s / 6)]


def _over_noise_floor(power: NDArray[Any]) -> NDArray[Any]:
    """Normalise `power`, shape (bands, bins) and above 0, by its local floor: the mean of the lowest three quarters.

    This divides out what swells and fades, such as a modulated tone or the load, and leaves what is sharp.
    """
    count = power.shape[1]
    size = min(_FLOOR_BINS, count)
    firsts = np.rint(np.linspace(0, count - size, 2 * count // size)).astype(int)
    blocks = np.sort(power.take(firsts[:, None] + np.arange(size), axis=1), axis=2)
    floors = blocks[:, :, : 3 * size // 4].mean(axis=2)
    at = np.interp(np.arange(count), firsts + (size - 1) / 2, np.arange(len(firsts)))
    before = at.astype(int)
    left, right = floors.take(before, axis=1), floors.take(before + 1, axis=1, mode="clip")
    return power / (left + (right - left) * (at - before).astype(np.float32))
