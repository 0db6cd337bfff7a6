"""The RMS of acceleration or velocity within a band, averaged over minutes, against fixed limits."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from nacellewatch.bundle.part import same_unit
from nacellewatch.config.source import SourceConfig
from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError
from nacellewatch.core.findings import Finding
from nacellewatch.dsp.broadband import band_mean_square
from nacellewatch.dsp.screening import sensor_fault
from nacellewatch.dsp.types import Band
from nacellewatch.monitors.base import Note
from nacellewatch.monitors.captures import CaptureCutter
from nacellewatch.monitors.grading import level_of
from nacellewatch.monitors.rotating import BroadbandLimit, RotatingConfig

_METRES_PER_S2 = {"g": 9.80665, "m/s2": 1.0}
_CHECKED_S = 1.0
_MOST_FAILURES = 7200
_CYCLES_A_SEGMENT = 6  # Of the band's lower edge.
_HOLDS = 0.9  # Hysteresis. An RMS over a minute or more scatters by only a few percent.


class BroadbandLevels:
    """All limits on one signal. They listen all the time, whatever the schedule of the captures.

    So the sensor is checked all the time too: the next capture's check may be many windows away.
    """

    def __init__(
        self, monitor: str, config: RotatingConfig, signal: str, sensor_range: tuple[float, float] | None
    ) -> None:
        self._config, self._signal, self._sensor_range = config, signal, sensor_range
        self._bands = [_BandLevel(monitor, config, signal, limit) for limit in config.broadband_limits]
        self._cutter = CaptureCutter(signal, _CHECKED_S, 0)
        self._failed_s: deque[float] = deque(maxlen=_MOST_FAILURES)
        """The middle of each piece in which the sensor had failed."""

    def review(self, source: SourceConfig) -> Iterator[Note]:
        for limit in self._config.broadband_limits:
            low_hz, high_hz = limit.band_hz
            if low_hz < source.low_cut_hz:
                cause = f"the input is AC-coupled and passes little below {source.low_cut_hz:g} Hz"
                yield "warning", f"{limit.name} cannot show calm, and sends no trend: {cause}"
            if high_hz > source.rate_hz / 2:
                yield "warning", f"{limit.name} is measured only up to {source.rate_hz / 2:g} Hz, half the sample rate"

    def feed(self, block: Block) -> list[Finding]:
        """In time order."""
        if not self._bands or self._signal not in block.names:
            return []
        for piece in self._cutter.feed(block):
            fault = sensor_fault(piece.samples[0], self._sensor_range)
            # A good sensor on a machine at rest may show nothing but its last bits.
            if fault and fault.kind != "silent":
                self._failed_s.append((piece.start_s + piece.last_s) / 2)
        findings = [self._vetted(finding, band.window_s) for band in self._bands for finding in band.feed(block)]
        return sorted(findings, key=lambda finding: finding.time_s)

    def _vetted(self, finding: Finding, window_s: float) -> Finding:
        if any(0 <= finding.time_s - failed_s <= window_s for failed_s in self._failed_s):
            return Finding(finding.monitor, finding.time_s, None, "the sensor has failed", key=finding.key)
        return finding


class _BandLevel:
    def __init__(self, monitor: str, config: RotatingConfig, signal: str, limit: BroadbandLimit) -> None:
        self._monitor, self._config, self._signal, self._limit = monitor, config, signal, limit
        segment_s = min(max(_CYCLES_A_SEGMENT / limit.band_hz[0], 1), limit.window_s)
        # The decimator's passband is flat well past a quarter of its new rate.
        self._cutter = CaptureCutter(signal, segment_s, 0, 4 * limit.band_hz[1])
        self._segments = max(round(limit.window_s / segment_s), 1)
        self._squares: list[float] = []
        self.window_s = self._segments * segment_s

    def feed(self, block: Block) -> Iterator[Finding]:
        scale, band = self._scale(block), Band(*self._limit.band_hz)
        for segment in self._cutter.feed(block):
            samples = segment.samples[0]
            if segment.rate_hz and np.isfinite(samples).all() and samples.min() < samples.max():
                self._squares.append(
                    band_mean_square(samples, segment.rate_hz, band, self._limit.quantity == "velocity")
                )
            if len(self._squares) == self._segments:
                finding = self._finding(segment.last_s, scale * float(np.sqrt(np.mean(self._squares))))
                if block.low_cut_hz > band.low_hz:  # The level is only a lower bound, which may raise but is no trend.
                    text = f"{finding.text}, without what lies below {block.low_cut_hz:g} Hz"
                    finding = replace(finding, text=text, indicators={}, limits={})
                yield finding
                self._squares.clear()

    def _scale(self, block: Block) -> float:
        stated = self._config.unit or block.unit(self._signal)
        for unit, scale in _METRES_PER_S2.items():
            if stated and same_unit(stated, unit):
                return scale * (1000 if self._limit.quantity == "velocity" else 1)
        raise InputError(
            f"monitors.{self._monitor}: broadband limits need {self._signal} in g or m/s2, but its unit is "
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
