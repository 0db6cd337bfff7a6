import numpy as np
import pytest

from nacellewatch.monitors.pitch.search import CombSearch
from nacellewatch.monitors.pitch.strokes import STEPS_PER_NAT, WIDTHS, Stroke, running_max


@pytest.mark.parametrize("width", WIDTHS)
def test_the_running_maximum_equals_a_naive_one(width):
    values = np.random.default_rng(0).random((30, 2))
    naive = [values[max(at - width // 2, 0) : at + (width + 1) // 2].max(axis=0) for at in range(30)]
    assert np.array_equal(running_max(values, width), naive)


@pytest.mark.parametrize("count", [4, 150])
def test_a_comb_sums_all_its_passes_however_many(count):
    codes = np.random.default_rng(0).integers(40, 90, (4, 960), np.uint8)
    codes[:, 80::160] = 200
    strokes = [Stroke(0, codes, (-1) ** number, 960 * number, 2) for number in range(count)]
    comb = next(CombSearch(strokes, absolute=True).alignments(160, 0.02))
    on_comb = strokes[0].excess[comb.width][80::160, comb.row]
    assert comb.total == pytest.approx(count * on_comb.sum() / STEPS_PER_NAT)
