"""From a measurement to a judgement: settle the speed, order-track each sensor, and run the method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft

from nacellewatch.dsp.envelope import Spectrum
from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.rhythm import has_regular_impacts
from nacellewatch.dsp.rotation import resample_by_angle
from nacellewatch.dsp.types import Signal
from nacellewatch.methods.base import CannotJudge, Capture, Method
from nacellewatch.monitors.drivetrain.averaging import OrderSpectrum
from nacellewatch.monitors.drivetrain.config import DrivetrainConfig
from nacellewatch.monitors.drivetrain.envelopes import EnvelopeLines
from nacellewatch.monitors.drivetrain.judge import Judgement, Reach, judge, order_spectrum, own_envelopes
from nacellewatch.monitors.drivetrain.speed import NEAR, Search, Speed, order_tracked, search_meshes
from nacellewatch.monitors.measurements import Measurement

_LEAST_SAMPLES = 2048
_LEAST_TURNS = 8  # Of the fastest shaft.
_EXACT_PULSES_HZ = 5.0  # A tacho that pulses more seldom misses the drivetrain's torsional swing.
# By what share a speed may be off if the meshes do not confirm it: a controller's is late, and a stated one rounded.
_MEASURED_ERROR, _STATED_ERROR = 0.01, 0.03
_AROUND_GIVEN = 1.5  # Where the config has no range, a given speed is checked against the meshes this far around it.
_RUNNING_TONES = 6  # Pumps and fans give a turbine at rest a few steady tones too.


@dataclass(frozen=True)
class Refusal:
    text: str
    idle: bool = False
    """The turbine stands, or turns too slowly."""
    by_ear: bool = False
    """That was concluded from the vibration alone."""


def analyse(
    measurement: Measurement, sensors: Sequence[str], config: DrivetrainConfig, methods: Mapping[str, Method]
) -> Judgement | Refusal:
    """Judge a measurement on those of its `sensors` that work. Speeds are by the capture's own `rate_hz`."""
    capture, rate_hz = measurement.capture, measurement.rate_hz
    if len(capture) < _LEAST_SAMPLES:
        return Refusal(f"too short: {len(capture)} samples, and at least {_LEAST_SAMPLES} are needed")
    count = fft.prev_fast_len(len(capture), real=True)
    rows, levels = zip(*(standardise(capture[sensor][:count]) for sensor in sensors), strict=True)
    settled = _settle_speed(measurement, rows, config)
    if isinstance(settled, Refusal):
        return settled
    speed, tracked = settled
    train, seconds = config.train, count / rate_hz
    reach = Reach.of(train, speed.mean_rpm, seconds, rate_hz)
    if not (reach.defects or reach.gear_orders):
        return Refusal(f"no part is within reach of {seconds:.3g} s at {rate_hz:g} Hz and {speed.mean_rpm:.4g} rpm")

    spectra, envelopes = {}, {}
    for index, (sensor, row, rms) in enumerate(zip(sensors, rows, levels, strict=True)):
        spectrum = tracked[index] if tracked else order_tracked(row, rate_hz, speed.rpm)
        spectra[sensor] = order_spectrum(spectrum, speed, rms)
        try:
            envelopes[sensor] = _envelopes(methods[sensor], row, rate_hz, spectra[sensor], config, speed, reach)
        except CannotJudge as reason:
            return Refusal(str(reason))

    def retest(sensor: str, order: float) -> float:
        steady = resample_by_angle(rows[sensors.index(sensor)], speed.rpm)
        return methods[sensor].combs(Capture(steady, rate_hz, speed.mean_rpm / 60, {"outer": order}))[1]["outer"].score

    has_own_test = type(methods[sensors[0]]).combs is not Method.combs
    return judge(train, speed, reach, spectra, envelopes, retest if has_own_test else None)


def _envelopes(
    method: Method,
    row: Signal,
    rate_hz: float,
    spectrum: OrderSpectrum,
    config: DrivetrainConfig,
    speed: Speed,
    reach: Reach,
) -> EnvelopeLines:
    """A method's `filter` and `spectra` run once for all parts."""
    filtered = method.filter(row, rate_hz)
    if type(method).spectra is Method.spectra:
        if filtered is not row:
            spectrum = order_spectrum(order_tracked(filtered, rate_hz, speed.rpm), speed, spectrum.rms)
        return own_envelopes(spectrum, config.train, speed, reach)
    fastest = max([4 * max(config.train.shafts.values()), *(defect.order for defect in reach.defects)])
    steady = resample_by_angle(filtered, speed.rpm)
    return EnvelopeLines(method.spectra(Capture(steady, rate_hz, speed.mean_rpm / 60, {"outer": fastest})))


def _settle_speed(
    measurement: Measurement, rows: Sequence[Signal], config: DrivetrainConfig
) -> tuple[Speed, Sequence[Spectrum]] | Refusal:
    """The speed, and each row's order-tracked spectrum if that was made on the way."""
    given, span = _given(measurement, len(rows[0])), config.speed_range
    if given is not None:
        span = span or (given.mean() / _AROUND_GIVEN, given.mean() * _AROUND_GIVEN)
        if config.tacho_signal and given.min() / 60 / config.speed_ratio * config.pulses_per_turn >= _EXACT_PULSES_HZ:
            return Speed(given, "tacho"), ()
    found, meshes = Search(None), config.train.meshes
    turns = len(rows[0]) / measurement.rate_hz * max(config.train.shafts.values()) * (span[1] if span else 0) / 60
    if meshes and span and turns >= _LEAST_TURNS:
        found = search_meshes(rows, measurement.rate_hz, meshes, given, span)
    if found.speed:
        return _vetted(found.speed, given, measurement, config) or (found.speed, found.spectra)
    if given is not None:
        return Speed(given, "given", error=_STATED_ERROR if config.rpm else _MEASURED_ERROR), ()
    if measurement.refusal:
        return Refusal(measurement.refusal, measurement.idle)
    running = found.moving_tones or found.steady_tones >= _RUNNING_TONES
    if running or any(has_regular_impacts(row, measurement.rate_hz) for row in rows):
        return Refusal(f"it runs, but its meshes give no speed from {config.min_rpm:g} to {config.max_rpm:g} rpm")
    return Refusal("no mesh is heard: the turbine seems to stand", idle=True, by_ear=True)


def _given(measurement: Measurement, count: int) -> Signal | None:
    """The stated or measured speed over the first `count` samples, if it is usable."""
    rpm = np.abs(np.atleast_1d(measurement.rpm))
    if measurement.refusal or not np.isfinite(rpm).all():
        return None
    at = np.linspace(0, count / len(measurement.capture), max(len(rpm), 2))
    return np.interp(at, np.linspace(0, 1, len(rpm)), rpm)


def _vetted(speed: Speed, given: Signal | None, measurement: Measurement, config: DrivetrainConfig) -> Refusal | None:
    """Why the meshes' speed cannot be used, if it cannot."""
    rpm = speed.mean_rpm * measurement.clock_ratio
    if given is not None and abs(speed.mean_rpm / given.mean() - 1) <= 1.2 * NEAR:
        return None
    # A speed that is stated with a range, or frozen, may be far off. Any other that disagrees leaves two suspects.
    if given is not None and not (measurement.doubt or (config.rpm and config.speed_range)):
        source = config.speed_signal or config.tacho_signal or "the config"
        return Refusal(f"the meshes say {rpm:.4g} rpm, and {source} {given.mean():.4g}; check the speed and the teeth")
    if config.min_rpm <= rpm <= config.max_rpm:
        return None
    outside = Refusal(f"the meshes say {rpm:.4g} rpm, which is outside {config.min_rpm:g} to {config.max_rpm:g} rpm")
    return replace(outside, idle=rpm < config.min_rpm)
