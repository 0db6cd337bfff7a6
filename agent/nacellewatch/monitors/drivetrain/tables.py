"""The config's tables for stages and bearings."""

from typing import Literal, Self

from pydantic import Field, model_validator

from nacellewatch.config.base import Name, Table
from nacellewatch.config.monitor import Kinematics

_GEARS = {"parallel": ("wheel", "pinion"), "planetary": ("ring", "planet", "sun", "planets")}
_PROFILE_SHIFT_TEETH = 4  # Shifted profiles let a ring differ from the sun plus two planets by a few teeth.


class StageTable(Table):
    """A `wheel` on the input drives a `pinion`; or the input carries `planets` between a fixed `ring` and the `sun`."""

    kind: Literal["parallel", "planetary"]
    input: Name
    output: Name
    wheel: int | None = Field(None, ge=5, le=2000)
    pinion: int | None = Field(None, ge=5, le=2000)
    ring: int | None = Field(None, ge=5, le=2000)
    planet: int | None = Field(None, ge=5, le=2000)
    sun: int | None = Field(None, ge=5, le=2000)
    planets: int | None = Field(None, ge=1, le=12)

    @model_validator(mode="after")
    def _possible(self) -> Self:
        wanted = _GEARS[self.kind]
        for key in (key for keys in _GEARS.values() for key in keys):
            if (getattr(self, key) is None) == (key in wanted):
                problem = "is missing" if key in wanted else "does not belong here"
                raise ValueError(f"{key} {problem}; a {self.kind} stage has {', '.join(wanted)}")
        if self.ring and self.sun and self.planet:
            fitting = self.sun + 2 * self.planet
            if abs(self.ring - fitting) > _PROFILE_SHIFT_TEETH:
                raise ValueError(
                    f"impossible teeth: sun = {self.sun} and planet = {self.planet} "
                    f"need a ring of about {fitting}, not ring = {self.ring}"
                )
        return self


class BearingTable(Kinematics):
    """Its orders are per turn of its own `shaft`; for `STAGE.planet`, per turn of the planet on its pin."""

    shaft: Name
    near: Name | None = None
    """The sensor that hears it best."""
