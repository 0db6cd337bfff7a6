"""From a measurement to a judgement: settle the speed, order-track each sensor, and run the method."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from nacellewatch.dsp import fft
from nacellewatch.dsp.features import standardise
from nacellewatch.dsp.rhythm import has_regular_impacts
from nacellewatch.dsp.rotation import resample_by_angle
from nacellewatch.dsp.types import Signal
from nacellewatch.methods.base import CannotJudge, Capture, Method
from nacellewatch.monitors.drivetrain.config import DrivetrainConfig
from nacellewatch.monitors.drivetrain.envelope_lines import EnvelopeLines
from nacellewatch.monitors.drivetrain.judge import Judge, Judgement, Reach, own_envelopes
from nacellewatch.monitors.drivetrain.kinematics import Drivetrain
from nacellewatch.monitors.drivetrain.order_spectrum import OrderSpectrum
from nacellewatch.monitors.drivetrain.speed import NEAR, Search, Speed, search_meshes
from nacellewatch.monitors.drivetrain.waveform import OrderTracker, Waveform
from nacellewatch.monitors.learning import Tolerance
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
    waveforms = [Waveform(capture[sensor][:count], rate_hz) for sensor in sensors]
    found = _settle_speed(measurement, waveforms, config)
    if isinstance(found, Refusal):
        return found
    assert found.speed is not None
    train, speed, seconds = config.train, found.speed, count / rate_hz
    reach = Reach.of(train, speed.mean_rpm, seconds, rate_hz)
    if not (reach.defects or reach.gear_orders):
        return Refusal(f"no part is within reach of {seconds:.3g} s at {rate_hz:g} Hz and {speed.mean_rpm:.4g} rpm")

    tolerance = Tolerance.of(config.warning_growth, config.alarm_growth) if config.learn_days else None
    judge, track = Judge(train, speed, reach, tolerance), found.tracker or OrderTracker(count, speed.rpm)
    # Those first whose spectra are at hand already, so that no more than these are ever held.
    for number in sorted(range(len(sensors)), key=lambda number: number not in found.spectra):
        method, waveform = methods[sensors[number]], waveforms[number]
        if number not in found.spectra:
            found.spectra[number] = track(waveform)
        spectrum = OrderSpectrum(found.spectra.pop(number), speed.mean_rpm, waveform.rms)
        judge.add(sensors[number], spectrum)
        retest = None if type(method).combs is Method.combs else partial(_retest, method, waveform, speed)
        try:
            judge.search(sensors[number], _envelopes(method, waveform, spectrum, train, speed, reach), retest)
        except CannotJudge as reason:
            return Refusal(str(reason))
    return judge.judgement()


def _envelopes(
    method: Method, waveform: Waveform, spectrum: OrderSpectrum, train: Drivetrain, speed: Speed, reach: Reach
) -> EnvelopeLines:
    """A method's `filter` and `spectra` run once for all parts."""
    has_filter, has_spectra = (
        getattr(type(method), step) is not getattr(Method, step) for step in ("filter", "spectra")
    )
    if not (has_filter or has_spectra):
        return own_envelopes(spectrum, train, reach)
    filtered = Waveform(method.filter(standardise(waveform.samples)[0], waveform.rate_hz), waveform.rate_hz)
    if has_spectra:
        fastest = max([4 * max(train.shafts.values()), *(defect.order for defect in reach.defects)])
        return EnvelopeLines(method.spectra(_steady(filtered.samples, filtered.rate_hz, speed, fastest)))
    tracked = OrderTracker(len(filtered.samples), speed.rpm)(filtered)
    return own_envelopes(OrderSpectrum(tracked, speed.mean_rpm, spectrum.rms), train, reach)


def _retest(method: Method, waveform: Waveform, speed: Speed, order: float) -> float:
    return method.combs(_steady(standardise(waveform.samples)[0], waveform.rate_hz, speed, order))[1]["outer"].score


def _steady(samples: Signal, rate_hz: float, speed: Speed, order: float) -> Capture:
    """For a method, which knows one bearing: as if `order` were its outer race's."""
    return Capture(resample_by_angle(samples, speed.rpm), rate_hz, speed.mean_rpm / 60, {"outer": order})


def _settle_speed(
    measurement: Measurement, waveforms: Sequence[Waveform], config: DrivetrainConfig
) -> Search | Refusal:
    count = len(waveforms[0].samples)
    given, span = _given(measurement, count), config.speed_range
    if given is not None:
        span = span or (given.mean() / _AROUND_GIVEN, given.mean() * _AROUND_GIVEN)
        if config.tacho_signal and given.min() / 60 / config.speed_ratio * config.pulses_per_turn >= _EXACT_PULSES_HZ:
            return Search(Speed(given, "tacho"))
    found, meshes = Search(None), config.train.meshes
    turns = count / measurement.rate_hz * max(config.train.shafts.values()) * (span[1] if span else 0) / 60
    if meshes and span and turns >= _LEAST_TURNS:
        found = search_meshes(waveforms, meshes, given, span)
    if found.speed:
        return _vetted(found.speed, given, measurement, config) or found
    if given is not None:
        return Search(Speed(given, "given", error=_STATED_ERROR if config.rpm else _MEASURED_ERROR))
    if measurement.refusal:
        return Refusal(measurement.refusal, measurement.idle)
    running = found.moving_tones or found.steady_tones >= _RUNNING_TONES
    if running or any(has_regular_impacts(standardise(one.samples)[0], one.rate_hz) for one in waveforms):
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
