"""Every order of a drivetrain, from its teeth. An order counts events a turn of the speed shaft."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

from nacellewatch.core.errors import choices
from nacellewatch.dsp.kinematics import strike_orders
from nacellewatch.monitors.drivetrain.tables import BearingTable, StageTable


@dataclass(frozen=True)
class Gear:
    name: str
    stage: str
    shaft: str
    """The shaft that carries it; for a ring, the carrier."""
    teeth: int
    order: float
    """How often one of its teeth meshes. A planet's tooth meets both sun and ring in that period."""


@dataclass(frozen=True)
class Mesh:
    stage: str
    order: float
    sidebands: tuple[float, ...]
    """The spacings of its sidebands: its shafts' orders, and for a planetary stage the planets' passing."""
    planets: int = 0
    """0 for a parallel stage."""

    def tones(self, harmonic: int) -> set[float]:
        """The orders at which a harmonic sounds.

        A fixed sensor hears evenly spaced planets only at multiples of their passing (McFadden and Smith, 1985).
        """
        order = harmonic * self.order
        return {order, self.sidebands[0] * round(order / self.sidebands[0])} if self.planets else {order}


@dataclass(frozen=True)
class BearingDefect:
    """How a defect on one element of one bearing would sound."""

    bearing: str
    element: str
    shaft: str
    shaft_order: float
    order: float
    """BPFI, BPFO, 2 x BSF or FTF."""
    sidebands: tuple[float, ...]
    """The orders at which it passes through the load zone and, in a planet, past the sensor."""
    near: str | None


@dataclass(frozen=True)
class Drivetrain:
    shafts: Mapping[str, float]
    """Each shaft's order, from the rotor on. That of `STAGE.planet` is counted on its pin."""
    gears: tuple[Gear, ...]
    meshes: tuple[Mesh, ...]
    defects: tuple[BearingDefect, ...]

    @property
    def rotor(self) -> str:
        return next(iter(self.shafts))

    @cached_property
    def bearings(self) -> dict[str, str]:
        """Each bearing's shaft."""
        return {defect.bearing: defect.shaft for defect in self.defects}

    @cached_property
    def components(self) -> tuple[str, ...]:
        gears, stages = (gear.name for gear in self.gears), (mesh.stage for mesh in self.meshes)
        return tuple(dict.fromkeys((*self.bearings, *gears, *stages, *self.shafts)))

    @cached_property
    def gears_by_order(self) -> dict[float, tuple[Gear, ...]]:
        """Slowest first. Gears on one shaft share an order."""
        orders = sorted({gear.order for gear in self.gears})
        return {order: tuple(gear for gear in self.gears if gear.order == order) for order in orders}

    def mesh_of(self, gear: Gear) -> Mesh:
        return next(mesh for mesh in self.meshes if mesh.stage == gear.stage)


def make_drivetrain(
    stages: Mapping[str, StageTable], bearings: Mapping[str, BearingTable], speed_shaft: str | None = None
) -> Drivetrain:
    """ValueError, naming the key, if the stages do not connect or a shaft is unknown.

    Args:
        stages: From the rotor on. None for a direct drive.
        bearings: By name.
        speed_shaft: The shaft of order 1. Default: the last stage's output, or a direct drive's only shaft.
    """
    only = speed_shaft or next((bearing.shaft for bearing in bearings.values()), "rotor")
    turns = _turns_a_rotor_turn(stages) if stages else {only: 1.0}
    speed_shaft = speed_shaft or next((stage.output for stage in reversed(list(stages.values()))), only)
    if speed_shaft not in turns:
        raise ValueError(f"speed_shaft: unknown shaft {speed_shaft!r}; {choices(speed_shaft, turns, 'shafts')}")
    shafts = {name: value / turns[speed_shaft] for name, value in turns.items()}

    gears, meshes, carriers = [], [], {}
    for name, stage in stages.items():
        slow, fast = shafts[stage.input], shafts[stage.output]
        if stage.wheel and stage.pinion:
            meshes.append(Mesh(name, slow * stage.wheel, (slow, fast)))
            rows = [("wheel", stage.input, stage.wheel, slow), ("pinion", stage.output, stage.pinion, fast)]
        else:
            assert stage.ring and stage.planet and stage.sun and stage.planets
            planet, passing = f"{name}.planet", stage.planets * slow
            carriers[planet] = slow
            meshes.append(Mesh(name, slow * stage.ring, (passing, slow), stage.planets))
            rows = [
                ("ring", stage.input, stage.ring, passing),
                ("planet", planet, stage.planet, shafts[planet]),
                ("sun", stage.output, stage.sun, stage.planets * (fast - slow)),
            ]
        gears += [Gear(f"{name}.{role}", name, shaft, teeth, order) for role, shaft, teeth, order in rows]

    defects = []
    for name, bearing in bearings.items():
        if bearing.shaft not in shafts:
            known = choices(bearing.shaft, shafts, "shafts")
            raise ValueError(f"bearings.{name}: unknown shaft {bearing.shaft!r}; {known}")
        defects += _defects(name, bearing, shafts[bearing.shaft], carriers.get(bearing.shaft))
    return Drivetrain(shafts, tuple(gears), tuple(meshes), tuple(defects))


def _turns_a_rotor_turn(stages: Mapping[str, StageTable]) -> dict[str, float]:
    turns = {next(iter(stages.values())).input: 1.0}
    for name, stage in stages.items():
        if stage.input not in turns:
            raise ValueError(
                f"stages.{name} does not connect: no earlier stage drives its input {stage.input!r}; "
                f"{choices(stage.input, turns, 'shafts so far')}"
            )
        if stage.output in turns:
            raise ValueError(f"stages.{name} does not connect: its output {stage.output!r} is already driven")
        if stage.wheel and stage.pinion:
            turns[stage.output] = turns[stage.input] * stage.wheel / stage.pinion
        elif stage.ring and stage.planet and stage.sun:
            turns[f"{name}.planet"] = turns[stage.input] * stage.ring / stage.planet
            turns[stage.output] = turns[stage.input] * (1 + stage.ring / stage.sun)
    return turns


def _defects(name: str, bearing: BearingTable, shaft: float, carrier: float | None) -> list[BearingDefect]:
    """`shaft` and, for a planet's bearing, `carrier` are orders."""
    orders = bearing.fault_orders
    cage = orders.get("cage")
    if cage is None and {"inner", "outer"} <= orders.keys():  # BPFI and BPFO add up to the number of elements.
        cage = orders["outer"] / (orders["inner"] + orders["outer"])
    if carrier is None:
        sidebands = {"inner": [shaft], "ball": [cage * shaft] if cage else []}
    else:  # The pin stands still in the load, and the outer ring turns.
        rolling = [(1 - cage) * shaft, cage * shaft] if cage else []
        sidebands = {"inner": [carrier], "outer": [shaft, carrier], "ball": [*rolling, carrier]}
    return [
        BearingDefect(
            name, element, bearing.shaft, shaft, order * shaft, tuple(sidebands.get(element, ())), bearing.near
        )
        for element, order in strike_orders(orders).items()
    ]
