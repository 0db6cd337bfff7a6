import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.monitors.temperature.rows import RowMaker


def test_single_scans_give_the_rows_of_one_block_and_leave_a_saved_state_alone():
    samples = np.random.default_rng(0).normal(50, 5, (3, 900)).astype(np.float32)
    samples[0, ::7], samples[1, 100:200], samples[2, ::50] = np.nan, 900, -300
    whole = Block(samples, ("b", "other", "a"), (None,) * 3, 1.7e9, 0.1)

    def rows(blocks):
        maker, parts = RowMaker(("a", "b", "other"), np.array([[0.0, 100.0]] * 3)), []
        for block in blocks:
            saved = maker.state()["sums"]
            before = saved.copy()
            parts.append(maker.feed(block))
            np.testing.assert_array_equal(saved, before)
        return [np.concatenate(column) for column in zip(*parts, maker.finish(), strict=True)]

    for one_by_one, at_once in zip(rows(whole.cut(k, k + 1) for k in range(900)), rows([whole]), strict=True):
        np.testing.assert_allclose(one_by_one, at_once, rtol=1e-9)
