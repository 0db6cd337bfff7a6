"""Reads the graph of an ONNX file, as far as `small_network` needs it. ValueError for anything beyond that."""

import struct
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

_OPSET = 18
"""The one that calibration exports. In others, an operator of the same name may differ."""
_FLOAT, _INT, _STRING, _INTS = 1, 2, 3, 7  # Of an attribute.
_TENSOR_TYPES = {1: "<f4", 7: "<i8"}
_FIXED_BYTES = {1: 8, 5: 4}  # By protobuf's wire type.


class Node(NamedTuple):
    operator: str
    inputs: list[str]
    output: str
    attributes: dict[str, Any]


class Graph(NamedTuple):
    nodes: list[Node]
    constants: dict[str, NDArray[Any]]
    input: str
    input_shape: list[int]
    """1 where any size will do."""
    output: str


def read_graph(content: bytes) -> Graph:
    """The numbers in brackets are those of the fields in onnx.proto."""
    model = _fields(content)
    if [(any(opset[1]), opset[2]) for opset in map(_fields, model[8])] != [(False, [_OPSET])]:
        raise ValueError("another operator set")
    (graph,) = map(_fields, model[7])
    (given,), (wanted,) = map(_fields, graph[11]), map(_fields, graph[12])
    tensor_type = _fields(_fields(given[2][0])[1][0])
    if tensor_type[1] != [1]:
        raise ValueError("an input that is not float32")
    shape = [(_fields(size)[1] or [1])[0] for size in _fields(tensor_type[2][0])[1]]
    constants = dict(map(_constant, graph[5]))
    return Graph([_node(node) for node in graph[1]], constants, given[1][0].decode(), shape, wanted[1][0].decode())


def _node(content: bytes) -> Node:
    node = _fields(content)
    (output,), (operator,) = node[2], node[4]
    if any(node[7]):
        raise ValueError("an operator of another domain")
    return Node(operator.decode(), [name.decode() for name in node[1]], output.decode(), dict(map(_attribute, node[5])))


def _attribute(content: bytes) -> tuple[str, Any]:
    attribute = _fields(content)
    (name,), (kind,) = attribute[1], attribute[20]
    if kind == _FLOAT:
        return name.decode(), struct.unpack("<f", attribute[2][0])[0]
    if kind in (_INT, _STRING):
        return name.decode(), attribute[kind + 1][0]
    if kind == _INTS:
        return name.decode(), tuple(attribute[8])
    raise ValueError("an attribute of another type")


def _constant(content: bytes) -> tuple[str, NDArray[Any]]:
    tensor = _fields(content)
    (name,), (kind,), (raw,) = tensor[8], tensor[2], tensor[9]
    return name.decode(), np.frombuffer(raw, _TENSOR_TYPES[kind]).reshape(tensor[1])


def _fields(message: bytes) -> defaultdict[int, list[Any]]:
    """A protobuf message's values by field number: integers, and bytes for all else."""
    fields, at = defaultdict[int, list[Any]](list), 0
    while at < len(message):
        key, at = _varint(message, at)
        number, wire_type = divmod(key, 8)
        value, at = _varint(message, at) if wire_type in (0, 2) else (_FIXED_BYTES[wire_type], at)
        if wire_type and at + value > len(message):
            raise ValueError("it is cut short")
        fields[number].append(message[at : at + value] if wire_type else value)
        at += value if wire_type else 0
    return fields


def _varint(message: bytes, at: int) -> tuple[int, int]:
    """Its value without a sign, and the place after it."""
    value = 0
    for count, byte in enumerate(message[at : at + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, at + count + 1
    raise ValueError("a number has no end")
