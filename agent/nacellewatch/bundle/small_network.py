"""Runs the small networks of sensor arrays and temperatures in NumPy.

ONNX Runtime takes 30 MB of a gateway's memory, however small the model. So the few operators that these two need are
here, with only the attributes that they use. Any other model is left to ONNX Runtime.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nacellewatch.bundle.onnx_file import Graph, read_graph

Tensor = NDArray[Any]

_MAX_FILE_BYTES = 4 << 20
_MAX_ROW_VALUES = 1 << 16
_NEUTRAL = {
    "alpha": 1.0,
    "beta": 1.0,
    "transA": 0,
    "noop_with_empty_axes": 0,
    "auto_pad": b"NOTSET",
    "group": 1,
    "strides": (1,),
    "dilations": (1,),
}
"""ONNX's defaults, which are the only values that the operators here know."""


def _conv(
    x: Tensor, weights: Tensor, bias: Tensor, pads: tuple[int, int] = (0, 0), kernel_shape: object = None
) -> Tensor:
    """`x` is batch x channels x length, and `weights` outputs x channels x taps, which `kernel_shape` repeats."""
    padded = np.pad(x, ((0, 0), (0, 0), pads)) if any(pads) else x
    length, taps = padded.shape[2] - weights.shape[2] + 1, weights.transpose(2, 0, 1).copy()
    return sum((tap @ padded[:, :, at : at + length] for at, tap in enumerate(taps)), bias[:, None])


def _reshape(x: Tensor, shape: Tensor, allowzero: int = 0) -> Tensor:
    return x.reshape([size if size or allowzero else x.shape[axis] for axis, size in enumerate(shape.tolist())])


def _reduction(reduce: Callable[..., Tensor]) -> Callable[..., Tensor]:
    return lambda x, axes, keepdims=1: reduce(x, tuple(axes.tolist()) or None, keepdims=bool(keepdims))


_OPERATORS: dict[str, Callable[..., Tensor]] = {
    "Add": lambda a, b: a + b,
    "Clip": lambda x, low, high: np.clip(x, low, high),
    "Conv": _conv,
    "Gemm": lambda a, b, c=0, transB=0: a @ (b.T if transB else b) + c,
    "MatMul": lambda a, b: a @ b,
    "Mul": lambda a, b: a * b,
    "ReduceMean": _reduction(np.mean),
    "ReduceSum": _reduction(np.sum),
    "Relu": lambda x: np.maximum(x, 0),
    "Reshape": _reshape,
    "Sigmoid": lambda x: 1 / (1 + np.exp(-x)),
    "Squeeze": lambda x, axes: x.squeeze(tuple(axes.tolist())),
    "Tanh": lambda x: np.tanh(x),
}


class SmallNetwork:
    """Has one float32 input and one output, and is run as an ONNX Runtime session is."""

    def __init__(self, graph: Graph) -> None:
        self._graph = graph
        last_use = {name: number for number, node in enumerate(graph.nodes) for name in node.inputs}
        self._steps = [
            (
                node,
                {key: value for key, value in node.attributes.items() if _NEUTRAL.get(key) != value},
                {name for name in node.inputs if last_use[name] == number and name != graph.output},
            )
            for number, node in enumerate(graph.nodes)
        ]

    def run(self, outputs: None, inputs: Mapping[str, Tensor]) -> list[Tensor]:
        values = self._graph.constants | {self._graph.input: inputs[self._graph.input]}
        with np.errstate(all="ignore"):
            for node, attributes, spent in self._steps:
                values[node.output] = _OPERATORS[node.operator](*(values[name] for name in node.inputs), **attributes)
                for name in spent:
                    del values[name]
        return [values[self._graph.output]]


def small_network(content: bytes) -> SmallNetwork | None:
    """None unless the ONNX file is sound, small, and needs nothing but what is here, as a trial run shows."""
    if len(content) > _MAX_FILE_BYTES:
        return None
    try:
        graph = read_graph(content)
        if np.prod(graph.input_shape, dtype=float) > _MAX_ROW_VALUES:
            return None
        network = SmallNetwork(graph)
        (result,) = network.run(None, {graph.input: np.zeros(graph.input_shape, np.float32)})
    except Exception:  # Whatever it is, ONNX Runtime will either run the model or say what is wrong with it.
        return None
    return network if result.dtype == np.float32 else None
