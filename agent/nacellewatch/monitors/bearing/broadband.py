"""The RMS of acceleration or velocity within a band, averaged over minutes, against fixed limits."""

from collections.abc import Iterator

import numpy as np

from nacellewatch.bundle.part import same_unit
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import Finding
from nacellewatch.dsp.broadband import band_mean_square
from nacellewatch.dsp.types import Band
from nacellewatch.monitors.bearing.config import BearingConfig, BroadbandLimit
from nacellewatch.monitors.bearing.grading import level_of
from nacellewatch.monitors.captures import CaptureCutter

_METRES_PER_S2 = {"g": 9.80665, "m/s2": 1.0}
_CYCLES_A_SEGMENT = 6  # Of the band's lower edge.
_HOLDS = 0.9  # Hysteresis. An RMS over a minute or more scatters by only a few percent.


class Broadband:
    """One limit. It listens all the time, whatever the schedule of the captures."""

    def __init__(self, monitor: str, config: BearingConfig, limit: BroadbandLimit) -> None:
        self._monitor, self._config, self._limit = monitor, config, limit
        segment_s = min(max(_CYCLES_A_SEGMENT / limit.band_hz[0], 1), limit.window_s)
        # The decimator's passband is flat well past a quarter of its new rate.
        self._cutter = CaptureCutter(config.signal, segment_s, 0, 4 * limit.band_hz[1])
        self._segments = max(round(limit.window_s / segment_s), 1)
        self._squares: list[float] = []

    def feed(self, block: Block) -> Iterator[Finding]:
        scale, band = self._scale(block), Band(*self._limit.band_hz)
        for segment in self._cutter.feed(block):
            samples = segment.samples[0]
            if segment.rate_hz and np.isfinite(samples).all() and samples.min() < samples.max():
                self._squares.append(
                    band_mean_square(samples, segment.rate_hz, band, self._limit.quantity == "velocity")
                )
            if len(self._squares) == self._segments:
                yield self._finding(segment.last_s, scale * float(np.sqrt(np.mean(self._squares))))
                self._squares.clear()

    def _scale(self, block: Block) -> float:
        stated = self._config.unit or block.unit(self._config.signal)
        for unit, scale in _METRES_PER_S2.items():
            if stated and same_unit(stated, unit):
                return scale * (1000 if self._limit.quantity == "velocity" else 1)
        raise InputError(
            f"monitors.{self._monitor}: broadband limits need {self._config.signal} in g or m/s2, but its unit is "
            f'{stated or "not stated"}; set unit = "g" or "m/s2"'
        )

    def _finding(self, time_s: float, rms: float) -> Finding:
        limit = self._limit
        level = level_of(rms, limit.warning, limit.alarm)
        unit = "mm/s" if limit.quantity == "velocity" else "m/s2"
        return Finding(
            self._monitor,
            time_s,
            level,
            f"RMS {limit.quantity} from {limit.band_hz[0]:g} to {limit.band_hz[1]:g} Hz is {rms:.3g} {unit}",
            None if level == "ok" else "vibration",
            key=limit.name,
            holds=level_of(rms / _HOLDS, limit.warning, limit.alarm),
            figures={"rms": rms, "warning": limit.warning, "alarm": limit.alarm},
            indicators={limit.name: rms},
            limits={limit.name: (limit.warning, limit.alarm)},
        )
