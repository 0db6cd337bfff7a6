import tracemalloc

import numpy as np
import pytest
import scipy.fft

from nacellewatch.dsp import fft


@pytest.mark.parametrize("name", ["rfft", "irfft", "fft", "ifft"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_transform_equals_scipys_and_leaves_its_input_alone(name, dtype):
    real = np.random.default_rng(0).standard_normal((9, 30)).astype(dtype)
    for x in [real] if name == "rfft" else [real, real + 1j * real[::-1]]:
        before = x.copy()
        for n, axis, norm in ((n, a, m) for n in (None, 7, 30, 75) for a in (0, -1) for m in ("backward", "forward")):
            ours, theirs = (getattr(module, name)(x, n, axis, norm) for module in (fft, scipy.fft))
            assert ours.dtype == theirs.dtype
            np.testing.assert_allclose(ours, theirs, atol=20 * np.finfo(dtype).eps * np.abs(theirs).max())
        np.testing.assert_array_equal(x, before)


@pytest.mark.parametrize("shape", [(24_000,), (67_500,), (1, 30_000), (30_375,)])
def test_one_long_row_equals_scipys(shape):
    x = np.random.default_rng(0).standard_normal(shape, np.float32)
    ours, theirs = fft.rfft(x), scipy.fft.rfft(x)
    assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
    np.testing.assert_allclose(ours, theirs, atol=3e-6 * theirs.std())


def test_single_precision_is_not_doubled_on_the_way():
    x = np.ones((4, 30_000), np.float32)
    tracemalloc.start()
    fft.rfft(x)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * x.nbytes


def test_an_input_that_may_be_overwritten_holds_the_result():
    x = np.ones((5, 16), np.complex64)
    assert fft.ifft(x, norm="forward", overwrite_x=True) is x
    np.testing.assert_allclose(x, np.tile(16 * np.eye(16)[0], (5, 1)), atol=1e-5)


@pytest.mark.parametrize("real", [False, True])
def test_fast_lengths_equal_scipys(real):
    for target in [*range(1100), *np.random.default_rng(0).integers(1, 10**8, 200)]:
        assert fft.next_fast_len(target, real) == scipy.fft.next_fast_len(target, real)
        assert fft.prev_fast_len(target, real) == scipy.fft.prev_fast_len(target, real)


@pytest.mark.parametrize("length", [24_000, 24_004, 36_000])
def test_the_inverses_of_one_long_row_equal_scipys(length):
    rng = np.random.default_rng(0)
    lines = scipy.fft.rfft(rng.standard_normal((1, 30_000), np.float32))
    for norm in ("backward", "forward"):
        for name, x, n in (
            ("irfft", lines, length),
            ("irfft", lines[0], length),
            ("ifft", np.resize(lines, length), None),
        ):
            ours, theirs = (getattr(module, name)(x, n, norm=norm) for module in (fft, scipy.fft))
            assert (ours.dtype, ours.shape) == (theirs.dtype, theirs.shape)
            np.testing.assert_allclose(ours, theirs, atol=3e-6 * np.abs(theirs).max())
