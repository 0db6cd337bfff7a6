import pytest

from nacellewatch.sources.gathering import BlockLimit


@pytest.mark.parametrize(("times_real_time", "waited_s"), [(0.5, 0.5), (1, 0.5), (2.5, 0.3), (10, 0.1), (100, 0.1)])
def test_a_stream_that_runs_ahead_is_handed_on_sooner(times_real_time, waited_s):
    limit = BlockLimit(rate_hz=100)
    assert limit.is_reached(1, 0.1)
    limit.note(size=400, scans=20)
    tenths = next(tenths for tenths in range(20) if limit.is_reached(200 * tenths * times_real_time, tenths / 10))
    assert tenths / 10 == waited_s
