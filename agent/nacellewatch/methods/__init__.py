"""Ways to bring a defect's impacts out of a waveform. A method only enhances; one judge decides for all of them."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from nacellewatch.config.base import validate
from nacellewatch.core.registry import METHODS
from nacellewatch.methods.base import Method

if TYPE_CHECKING:
    from nacellewatch.bundle import Part


def make_method(name: str, options: Mapping[str, Any] | None = None, part: "Part | None" = None) -> Method:
    """The registered method `name`, with its `method_options` checked and its `part` of a calibration, if any."""
    kind: type[Method] = METHODS.load(name)
    return kind(validate(kind.Config, options or {}, f"options of method {name}"), part)
