from pathlib import Path

import numpy as np
import onnx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nacellewatch.bundle import Part, read_bundle
from nacellewatch.bundle.small_network import SmallNetwork, small_network
from nacellewatch.core.errors import InputError
from nacellewatch.simulation.turbine import demo_bundle

STORED = Path(__file__).parents[1] / "stored" / "v1" / "bundle"
FILES = {"blade_a": "network.onnx", "gearbox_temp": "temperature.onnx"}


def part_of(content):
    return Part("kind", ("x",), files={"model.onnx": content})


def assert_as_onnx_runtime(part, name, rows=50, size=1.0):
    session = part.onnx(name)
    (given,) = session.get_inputs()
    inputs = {given.name: np.random.default_rng(0).normal(0, size, (rows, *given.shape[1:])).astype(np.float32)}
    (ours,), (theirs,) = part.network(name).run(None, inputs), session.run(None, inputs)
    assert (ours.shape, ours.dtype) == (theirs.shape, theirs.dtype)
    np.testing.assert_allclose(ours, theirs, atol=1e-4 * np.abs(theirs).max())


@pytest.mark.parametrize("bundle", [STORED, demo_bundle()], ids=["stored", "demo"])
@pytest.mark.parametrize("monitor", FILES)
@pytest.mark.parametrize(("rows", "size"), [(1, 1), (300, 0.2), (300, 8)])
def test_a_calibrated_network_runs_in_numpy_as_in_onnx_runtime(bundle, monitor, rows, size):
    part = read_bundle(bundle)[monitor]
    assert isinstance(part.network(FILES[monitor]), SmallNetwork)
    assert_as_onnx_runtime(part, FILES[monitor], rows, size)


def first(model, operator):
    return next(node for node in model.graph.node if node.op_type == operator)


def attribute(node, name):
    return next(one for one in node.attribute if one.name == name)


@pytest.mark.parametrize(
    "change",
    [
        lambda model: setattr(first(model, "Relu"), "op_type", "Softplus"),
        lambda model: setattr(attribute(first(model, "Gemm"), "alpha"), "f", 0.5),
        lambda model: first(model, "Conv").input.pop(),
        lambda model: setattr(model.opset_import[0], "version", 19),
    ],
    ids=["operator", "attribute", "no bias", "operator set"],
)
def test_any_other_model_is_left_to_onnx_runtime(change):
    change(model := onnx.load(STORED / "blade_a" / "network.onnx"))
    content = model.SerializeToString()
    assert small_network(content) is None
    assert_as_onnx_runtime(part_of(content), "model.onnx")


@settings(max_examples=40, deadline=None)
@given(st.integers(0, 11_000))
def test_a_file_that_is_cut_short_is_refused(length):
    content = (STORED / "gearbox_temp" / "temperature.onnx").read_bytes()
    with pytest.raises(InputError, match="not a usable ONNX model"):
        part_of(content[: length % (len(content) // 2)]).network("model.onnx")
