from dataclasses import replace

import numpy as np
import pytest

from nacellewatch.core.errors import InputError
from nacellewatch.monitors.measurements import MeasurementCutter
from nacellewatch.monitors.rotating import RotatingConfig
from testbed.streams import block, cut

CONFIG = RotatingConfig(kind="any", rpm=1000, capture_s=2, every_s=0)
RAMP = np.arange(40_000.0)


def captures(blocks, config=CONFIG):
    cutter = MeasurementCutter(config, ("a", "b"))
    return [one.capture for one in (*(one for piece in blocks for one in cutter.feed(piece)), *cutter.finish())]


@pytest.mark.parametrize("seconds", [(0.1, 0.37), (3.3, 0.05), (40, 40)])
def test_sensors_of_two_devices_are_cut_as_if_they_came_together(seconds):
    apart = cut([block(1000, a=RAMP)], seconds[0]) + cut([block(1000, b=-RAMP)], seconds[1])
    found = captures(sorted(apart, key=lambda piece: piece.last_s))
    assert {one.names for one in found} == {("a", "b")}
    np.testing.assert_array_equal(np.hstack([one.samples for one in found]), [RAMP, -RAMP])


def test_a_sensor_that_starts_late_or_stops_is_missing_meanwhile():
    found = captures(cut([block(1000, a=RAMP), block(1000, 4, b=-RAMP[4000:10_000])], 0.5))
    assert [bool(np.isfinite(one["b"]).all()) for one in found] == [False] * 2 + [True] * 3 + [False] * 15
    np.testing.assert_array_equal(found[3]["b"], -found[3]["a"])


def test_a_loss_is_bridged_and_the_rate_lowered_on_every_row():
    tone = np.sin(2 * np.pi * 25 * RAMP[:2000] / 1000)
    whole = block(1000, a=tone, b=2 * tone)
    pieces = [whole.cut(0, 900), replace(whole.cut(930, 2000), gap=True)]
    lower = CONFIG.model_copy(update={"downsample_to_hz": 500})
    np.testing.assert_allclose(captures(pieces, lower)[0].samples, captures([whole], lower)[0].samples, atol=0.02)


def test_two_rates_are_refused():
    with pytest.raises(InputError, match="b does not have the sample rate of a, 1000 Hz"):
        captures([block(500, b=RAMP), block(1000, a=RAMP)])
