import pytest

from nacellewatch.dsp.kinematics import fault_indicator, fault_orders


def test_orders_and_fault_indicators_of_the_pitch_bearing_paper():
    """Zhang, García Márquez and Zhang, Tables II and III. The paper gives the lines found only in a figure."""
    orders = {element: order / 5.33 for element, order in fault_orders(60, 54, 1000, 50).items()}
    theory = [orders["inner"], orders["outer"], orders["ball"]]
    assert theory == pytest.approx([5.824, 5.433, 1.735], abs=1e-3)
    for found, row in ((5.835, [99.8, 92.6, -136.3]), (5.798, [99.6, 93.3, -134.2])):
        assert [fault_indicator(found, order) for order in theory] == pytest.approx(row, abs=0.06)


def test_fault_frequencies_of_the_generator_bearing_paper():
    """Wang, Qiao and Niu give 8 balls and 30.09 Hz. A ball of 0.2165 pitch diameters is the one free value."""
    orders = fault_orders(8, 47.63, 220)
    assert (orders["outer"] * 30.09, orders["inner"] * 30.09) == pytest.approx((94.3, 146.42), abs=0.01)
