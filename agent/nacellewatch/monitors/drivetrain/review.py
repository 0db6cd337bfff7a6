"""What `check` says about a drivetrain: its orders, the parts that collide, and those out of reach."""

import math
from collections.abc import Iterator, Mapping
from itertools import combinations

from nacellewatch.monitors.base import Note
from nacellewatch.monitors.drivetrain.bearing_combs import LEAST_IMPACTS
from nacellewatch.monitors.drivetrain.competition import CLEAR_LEAD, SLIP_SCATTER
from nacellewatch.monitors.drivetrain.config import DrivetrainConfig
from nacellewatch.monitors.drivetrain.judge import Reach
from nacellewatch.monitors.drivetrain.kinematics import BearingDefect, Drivetrain
from nacellewatch.monitors.drivetrain.teeth import LEAST_MESHINGS

_MESH_HARMONICS = 3  # AWEA RP 811 asks for three times the highest mesh.
# Two combs are told apart from this share on, even if one slips towards the other by its usual scatter.
_APART = SLIP_SCATTER * (1 + math.sqrt(1 + 2 * CLEAR_LEAD))
_ON_HARMONIC = 0.002


def review(config: DrivetrainConfig, rates_hz: Mapping[str, float]) -> Iterator[Note]:
    """`rates_hz` has the sensors that a source offers."""
    train = config.train
    yield from (("ok", line) for line in order_table(train))
    warnings = [*_collisions(train), *_odd_stages(config)]
    if len(set(rates_hz.values())) > 1:
        warnings.append("its sensors differ in sample rate, so nothing can be judged; give each rate its own monitor")
    if shared := set(config.all_signals) & set(train.components):
        warnings.append(f"{', '.join(sorted(shared))} names both a signal and a part, whose alarms then share a topic")
    warnings += _out_of_reach(config, min(rates_hz.values(), default=math.inf))
    yield from (("warning", text) for text in warnings)


def order_table(train: Drivetrain) -> Iterator[str]:
    """A line for the shafts, each stage and each bearing."""
    unit = next(name for name, order in train.shafts.items() if order == 1)
    yield f"orders a turn of {unit}: " + ", ".join(f"{name} {order:.5g}" for name, order in train.shafts.items())
    for mesh in train.meshes:
        teeth = ", ".join(f"{gear.name} {gear.order:.5g}" for gear in train.gears if gear.stage == mesh.stage)
        yield f"{mesh.stage}: mesh {mesh.order:.6g}; a bad tooth on {teeth}"
    for bearing, shaft in train.bearings.items():
        own = (defect for defect in train.defects if defect.bearing == bearing)
        yield f"{bearing} on {shaft}: " + ", ".join(map(_orders, own))


def _orders(defect: BearingDefect) -> str:
    spin = f" (spin {defect.order / 2:.4g})" * (defect.element == "ball")
    return f"{defect.element} {defect.order:.4g}{spin}"


def _named(defect: BearingDefect) -> str:
    return f"{defect.bearing} {defect.element} ({defect.order:.4g})"


def _collisions(train: Drivetrain) -> Iterator[str]:
    defects = [defect for defect in train.defects if defect.element != "cage"]
    for one, other in combinations(defects, 2):
        if abs(one.order / other.order - 1) < _APART:
            helps = "only its sidebands or `near` can tell them apart"
            yield f"{_named(one)} collides with {_named(other)}: {helps}, and otherwise an alarm names both"
    for defect in defects:
        for mesh in train.meshes:
            harmonic = round(defect.order / mesh.order)
            if 0 < harmonic <= _MESH_HARMONICS and abs(harmonic * mesh.order / defect.order - 1) < _ON_HARMONIC:
                yield f"{_named(defect)} collides with {harmonic} x mesh {mesh.stage}: it shows only as it slips"


def _odd_stages(config: DrivetrainConfig) -> Iterator[str]:
    for name, stage in config.stages.items():
        if stage.ring and stage.sun and stage.planet and stage.planets and stage.planets > 1:
            if (stage.sun + stage.planet) * math.sin(math.pi / stage.planets) < stage.planet:
                yield f"{name}: {stage.planets} planets of {stage.planet} teeth do not fit around a sun of {stage.sun}"
            elif (stage.ring + stage.sun) % stage.planets:
                yield f"{name}: {stage.planets} planets cannot be evenly spaced with these teeth; check them"


def _out_of_reach(config: DrivetrainConfig, source_hz: float) -> Iterator[str]:
    train, slow = config.train, config.slow
    if config.known_rpm is None:
        yield "give min_rpm and max_rpm: without them nothing tells which parts the captures reach"
        return

    def rate_hz(one: DrivetrainConfig) -> float:
        wanted_hz = one.downsample_to_hz or math.inf
        return source_hz / int(source_hz / wanted_hz + 1e-9) if wanted_hz < source_hz < math.inf else source_hz

    low_rpm, high_rpm = config.known_rpm
    names = dict.fromkeys((*train.bearings, *(gear.name for gear in train.gears)))
    reached = Reach.of(train, low_rpm, config.capture_s, math.inf).parts(train)
    if lacking := [name for name in names if name not in reached]:
        impacts = [
            LEAST_IMPACTS / one.order for one in train.defects if one.bearing in lacking and one.element != "cage"
        ]
        turns = max(
            [*impacts, *(LEAST_MESHINGS / gear.order for gear in train.gears if gear.name in lacking)], default=0
        )
        needed_s = math.ceil(turns * 60 / low_rpm)
        text = f"at {low_rpm:g} rpm, capture_s = {config.capture_s:g} is too short for {', '.join(lacking)}"
        if slow and slow.capture_s >= needed_s:
            text += f", so only the slow captures of {slow.capture_s:g} s at a lower rate judge them"
        yield f"{text}; it would take {needed_s} s"
    reached = Reach.of(train, high_rpm, math.inf, rate_hz(config)).parts(train)
    if lacking := [name for name in names if name not in reached]:
        yield f"at {high_rpm:g} rpm, a rate of {rate_hz(config):g} Hz is too low to reach {', '.join(lacking)}"
    for mesh in train.meshes:
        if (needed_hz := 2 * _MESH_HARMONICS * mesh.order * high_rpm / 60) > rate_hz(config):
            yield f"a rate of {rate_hz(config):g} Hz does not reach 3 x mesh {mesh.stage}; it takes {needed_hz:.0f} Hz"
