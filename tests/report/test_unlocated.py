"""The page for a verdict that rests on no element's comb."""

import numpy as np

from nacellewatch import diagnose
from nacellewatch.report.advice import diagnosis_card
from nacellewatch.report.sections import recording_evidence
from testbed.machines import regular_knocks
from testbed.streams import ORDERS, RATE_HZ, RPM, block, waveform


def test_the_comb_that_fits_no_element_is_the_one_shown():
    samples = waveform(2, "outer")
    panels, (table, *_) = recording_evidence("bearing", diagnose(samples, RATE_HZ, 1.1 * RPM, ORDERS), block(x=samples))
    name, _, order, fi_percent, *_ = table.rows[0]
    assert (name, fi_percent) == ("No element", "")
    assert np.isclose(float(order), 3.585 / 1.1, 0.01)
    assert any(f"at order {order}" in panel.caption for panel in panels)


def test_a_knock_of_the_shaft_is_not_nothing_to_do():
    card = diagnosis_card(diagnose(*regular_knocks(0, 1)), "x", "bearing")
    assert "is the shaft's" in card.detail
    assert "find the cause" in card.advice
