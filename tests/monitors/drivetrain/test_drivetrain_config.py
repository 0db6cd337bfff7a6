import pytest

from nacellewatch.core.errors import InputError
from nacellewatch.monitors.drivetrain.review import review
from nacellewatch.simulation.gearbox import NREL_750
from testbed.gearboxes import Trial, drivetrain

STAGES = NREL_750["stages"]
BEARING = {"shaft": "high", "orders": {"inner": 9.8}}


def test_the_orders_are_those_published_for_nrels_gearbox():
    train = Trial(drivetrain()).config.train
    assert 1 / train.shafts["rotor"] == pytest.approx(81.491, abs=1e-3)
    assert [mesh.order for mesh in train.meshes] == pytest.approx([1.21486, 5.75, 22], abs=1e-5)
    teeth = {gear.name: gear.order for gear in train.gears}
    planetary = [teeth[f"first.{gear}"] for gear in ("ring", "sun", "planet")]
    assert planetary == pytest.approx([0.03681, 0.17355, 0.03115], abs=1e-5)
    assert teeth["second.pinion"] == teeth["third.wheel"] == pytest.approx(0.25)
    assert [one.order for one in train.defects if one.bearing == "middle_c"] == pytest.approx([4.225, 3.525, 2.606])


def test_orders_count_turns_of_the_speed_shaft():
    train = Trial(drivetrain(speed_shaft="rotor", min_rpm=11, max_rpm=23)).config.train
    assert train.meshes[0].order == 99
    assert train.shafts["first.planet"] == pytest.approx(99 / 39)


def stage(name, **keys):
    return {"stages": STAGES | {name: STAGES[name] | keys}}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (stage("second", input="lwo"), "stages.second does not connect.*'lwo'.*low"),
        (stage("third", output="low"), "stages.third does not connect.*already driven"),
        (stage("first", planet=50), "stages.first: impossible teeth.*ring of about 121"),
        (stage("third", pinion=0), "stages.third.pinion = 0"),
        (stage("third", sun=20), "sun does not belong here"),
        (stage("third", wheel=None), "wheel is missing"),
        ({"speed_shaft": "hihg"}, "speed_shaft: unknown shaft 'hihg'"),
        ({"bearings": {"b": BEARING | {"shaft": "third.planet"}}}, "bearings.b: unknown shaft 'third.planet'"),
        ({"bearings": {"b": BEARING | {"near": "z"}}}, "bearings.b: near names the unknown sensor 'z'"),
        ({"bearings": {"blind": BEARING}}, "give the part another name"),
        ({"signals": ["x", "x"]}, "'x' is named twice"),
        ({"max_rpm": 100_000}, "to find the speed from the meshes"),
        ({"stages": {}, "bearings": {"b": BEARING}}, "a direct drive has no meshes"),
        ({"stages": {}, "bearings": {}}, "give its stages"),
    ],
)
def test_a_mistake_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        _ = Trial(drivetrain(**keys)).config


def warnings(rate_hz, **keys):
    return " | ".join(text for level, text in review(Trial(drivetrain(**keys)).config, {"x": rate_hz}) if level != "ok")


def test_check_warns_of_parts_that_collide_or_are_out_of_reach():
    plain = warnings(25_600, capture_s=30)
    assert "high_a ball (6.234) collides with high_b ball (6.254)" in plain
    assert "too" not in plain
    assert "too short for main, planets, first.ring" in warnings(25_600, capture_s=5)
    assert "2000 Hz is too low to reach high_a, high_b" in warnings(2000)
    assert "does not reach 3 x mesh third" in warnings(25_600, downsample_to_hz=3200)
