import random

import pytest

from testbed.rig import MOSQUITTO, absent
from testbed.soak import BLOWS, soak


@pytest.mark.parametrize(("only_311", "readable"), [(False, True), (True, False)])
def test_after_each_blow_the_broker_holds_the_gateways_state_and_no_alarm_is_lost(tmp_path, only_311, readable):
    if MOSQUITTO is None:
        absent("Mosquitto is not installed")
    outcome = soak(tmp_path, 1, random.Random(only_311).sample(BLOWS, len(BLOWS)), only_311, readable)
    assert (outcome.unsettled, outcome.lost, outcome.reused) == ([], 0, 0)
    assert outcome.alarms >= 10
