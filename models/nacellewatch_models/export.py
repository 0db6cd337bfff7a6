"""From a PyTorch module to the bytes of an ONNX file."""

import logging
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from nacellewatch.core.errors import require

# What ONNX Runtime 1.19, the oldest that a gateway may have, can read.
_OPSET = 18
_IR_VERSION = 10


def to_onnx(
    module: Any,
    example_inputs: Sequence[Any],
    input_names: Sequence[str],
    output_names: Sequence[str],
    dynamic_axes: Mapping[str, Mapping[int, str]] | None = None,
    metadata: Mapping[str, str] | None = None,
) -> bytes:
    """Export a module to ONNX. Equal weights give equal bytes, with no trace of the machine that made them.

    The exporter takes adding 1e-8 or less for adding nothing: guard a logarithm or a division with `clamp_min`.

    Args:
        module: A `torch.nn.Module`. It is put in evaluation mode.
        example_inputs: A tensor for each input, to trace with. A dynamic axis must be longer than 1 here.
        input_names: One for each example.
        output_names: One for each tensor that the module returns.
        dynamic_axes: Axes of any length, by input, as in `{"samples": {0: "batch"}}`.
        metadata: Stored in the file, for the agent to read.
    """
    torch = require("torch", "train")
    require("onnxscript", "train")
    shapes = tuple(
        dict.fromkeys((dynamic_axes or {}).get(name, ()), torch.export.Dim.DYNAMIC) or None for name in input_names
    )
    with _quiet():
        model = torch.onnx.export(
            module.eval(),
            tuple(example_inputs),
            input_names=list(input_names),
            output_names=list(output_names),
            dynamic_shapes=shapes if dynamic_axes else None,
            opset_version=_OPSET,
            dynamo=True,
            verbose=False,
        ).model_proto
    _strip(model)
    model.ir_version = min(model.ir_version, _IR_VERSION)
    for key, value in (metadata or {}).items():
        model.metadata_props.add(key=key, value=value)
    return bytes(model.SerializeToString(deterministic=True))


def _strip(message: Any) -> None:
    """Clear the notes in a protobuf message: the exporter puts a stack trace, with local paths, on every node."""
    for field, value in message.ListFields():
        if field.name in ("metadata_props", "doc_string"):
            message.ClearField(field.name)
        elif field.message_type is not None:
            for child in [value] if hasattr(value, "ListFields") else value:
                _strip(child)


@contextmanager
def _quiet() -> Iterator[None]:
    """The exporter warns of optional packages and of its own deprecations, none of which a user can act on."""
    before = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logging.disable(before)
