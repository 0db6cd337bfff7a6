"""MAT files whose structs describe their own channels: those of dSPACE ControlDesk, and Simulink's with time."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from nacellewatch.recordings import names
from nacellewatch.recordings.base import Recording, Stream
from nacellewatch.recordings.formats.arrays import Variable, group_stream, streams_of

MAX_TEXT_BYTES = 1000
"""A longer text in a MAT file is no name or unit, and is not kept."""
_DSPACE = re.compile(r"(.*)\.Y(?:\(\d+\))?\.Data")
_SIMULINK = re.compile(r"(.*)\.signals(?:\(\d+\))?\.values")


def mat_streams(recording: Recording, variables: Sequence[Variable], texts: Mapping[str, str]) -> list[Stream]:
    """The streams of a MAT file's arrays. `texts` are its character arrays, by name."""
    by_name = {variable.name: variable for variable in variables}
    axes: dict[str, list[Variable]] = {}
    for variable in variables:
        if (axis := _time_axis(variable, by_name)) and by_name[axis].length == variable.length > 1:
            axes.setdefault(axis, []).append(variable)
    described = [variable for group in axes.values() for variable in group]
    own = {variable.name: _own_name(variable, texts) for variable in described}
    labels = dict(zip(own, names.distinct(own.values()), strict=True))
    recording.other_names |= {name: label for name, label in labels.items() if label != name}
    streams = []
    for axis, group in axes.items():
        channels = [replace(v, name=labels[v.name], unit=names.clean_unit(texts.get(_field(v, "Unit")))) for v in group]
        time = replace(
            by_name[axis], own_name="time", unit=names.clean_unit(texts.get(_field(by_name[axis], "Unit"))) or "s"
        )
        streams += group_stream(recording, [time, *channels])
    taken = {*axes, *labels}
    # The other numbers in a channel's struct are the tool's own bookkeeping.
    structs = {name.rpartition(".")[0] for name in taken if not name.endswith(".time")}
    rest = [v for v in variables if v.name not in taken and v.name.rpartition(".")[0] not in structs]
    if streams and all(variable.length == 1 for variable in rest):
        recording.constants |= {variable.name: float(variable.read(0, 1)[0, 0]) for variable in rest}
        return streams
    return streams + streams_of(recording, rest)


def _time_axis(variable: Variable, by_name: Mapping[str, Variable]) -> str | None:
    axes = []
    if match := _SIMULINK.fullmatch(variable.name):
        axes = [f"{match[1]}.time"]
    elif match := _DSPACE.fullmatch(variable.name):
        index = by_name.get(_field(variable, "XIndex"))
        axes = [f"{match[1]}.X({index.read(0, 1)[0, 0] if index else 1:g}).Data", f"{match[1]}.X.Data"]
    return next((axis for axis in axes if axis in by_name), None)


def _own_name(variable: Variable, texts: Mapping[str, str]) -> str:
    return (texts.get(_field(variable, "Name")) or texts.get(_field(variable, "label")) or variable.name).strip()


def _field(variable: Variable, name: str) -> str:
    """The name of another field of the variable's struct."""
    return f"{variable.name.rpartition('.')[0]}.{name}"
