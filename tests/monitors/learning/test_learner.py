from datetime import datetime

import numpy as np
import pytest

from nacellewatch.bundle import arrays_file
from nacellewatch.monitors.learning import Learner, OperatingPoint, Reading, Tolerance

START_S, HOUR_S, DAY_S = 1.7e9, 3600.0, 86_400.0


class Watch:
    """A learner with one indicator of 1 dB of scatter, read every hour."""

    def __init__(self, learn_days=2.0, tolerance=None):
        self.learner, self.time_s, self.rng = Learner(learn_days), START_S, np.random.default_rng(0)
        self.tolerance = tolerance or Tolerance()

    def take(self, count, db=0.0, speed=1500.0, load=None, step_s=HOUR_S, well=True, name="a"):
        levels = []
        for value in np.broadcast_to(db, count) + self.rng.standard_normal(count):
            self.time_s += step_s
            seen = self.learner.assess(
                self.time_s, OperatingPoint(speed, load), {name: Reading(value, self.tolerance)}, well
            )
            self.last = seen.get(name)
            levels.append(self.last and self.last.level)
        return levels


def test_it_only_learns_at_first_and_then_tells_growth():
    watch = Watch()
    assert watch.take(25) == [None] * 25
    assert watch.learner.progress() == {"learning": 50}
    assert set(watch.take(60)) == {None, "ok"}
    assert watch.learner.progress() == {}
    assert [watch.take(30, db)[-1] for db in (8, 14, 0)] == ["warning", "alarm", "ok"]


def test_learning_can_be_off():
    watch = Watch(0)
    assert set(watch.take(5) + watch.take(5, 30)) == {None}
    assert (watch.learner.progress(), watch.learner.state()) == ({}, {})


@pytest.mark.parametrize("other", [{"speed": 1800.0}, {"load": 2000.0}])
def test_a_bin_met_later_is_learned_only_while_all_is_well(other):
    watch, usual = Watch(), {"load": 500.0}
    watch.take(60, **usual)
    assert watch.take(30, 12, **usual)[-1] == "alarm"
    assert set(watch.take(60, 32, **usual | other)) == {"ok"}
    assert (watch.last.fresh, watch.last.holds) == (False, "alarm")
    watch.take(30, **usual)
    watch.take(5, 32, **usual | other, well=False)
    assert set(watch.take(60, 20, **usual | other)) == {"ok"}
    assert watch.take(10, 32, **usual | other)[-1] == "alarm"


def test_limits_widen_with_the_learned_wander():
    watch = Watch(4)
    watch.take(100, 4 * np.sin(np.arange(100) / 4))
    assert set(watch.take(30, 8)) == {"ok"}


def test_a_spell_must_be_in_every_capture_or_last():
    watch = Watch(tolerance=Tolerance(brief_db=6))
    watch.take(400, step_s=600)
    assert set(watch.take(8, [30, 30, 0, 30, 30, 0, 0, 0], step_s=600) + watch.take(6, 9, step_s=600)) == {"ok"}
    assert watch.take(3, 20, step_s=600)[-1] == "alarm"


@pytest.mark.parametrize("step_days", [-30, 30, 20_000])
def test_a_step_of_the_clock_does_not_cut_the_learning_short(step_days):
    watch = Watch(4)
    watch.take(10)
    watch.time_s += step_days * DAY_S
    assert "warning" not in watch.take(40)
    assert watch.learner.progress() == {"learning": 50}
    watch.take(60)
    assert watch.learner.progress() == {}
    assert watch.take(5, 14)[-1] == "alarm"


def test_a_slow_fault_is_not_learned_away_and_says_how_urgent_it_is():
    watch = Watch(14)
    levels = watch.take(4 * 300, np.linspace(0, 15, 4 * 300), step_s=6 * HOUR_S)
    assert 60 < levels.index("warning") / 4 < 140
    figures = watch.learner.urgency("a").figures

    def day(time):
        return (datetime.fromisoformat(time).timestamp() - START_S) / DAY_S

    assert 50 < day(figures["since"]) < 120
    assert figures["db_per_day"] == pytest.approx(0.05, abs=0.03)
    assert day(figures["failure"]["earliest"]) < 400 < day(figures["failure"]["latest"])


def test_a_step_that_stays_gets_no_forecast():
    watch = Watch()
    watch.take(24 * 10)
    watch.take(4 * 40, 8, step_s=6 * HOUR_S)
    assert set(watch.learner.urgency("a").figures) == {"since", "db_per_day", "growth_db"}


@pytest.mark.parametrize("count", [1, 20, 60])
def test_a_restart_changes_nothing(count):
    whole, restarted = Watch(), Watch()
    for watch in (whole, restarted):
        watch.take(count)
    state, restarted.learner = restarted.learner.state("x/"), Learner(2)
    restarted.learner.restore(state, "x/")
    for watch in (whole, restarted):
        watch.take(70)
        watch.take(10, 8)
    assert restarted.last.excess_db == pytest.approx(whole.last.excess_db, abs=0.02)
    assert restarted.last.warning_db == pytest.approx(whole.last.warning_db, abs=0.02)


def test_a_longer_learning_or_a_new_indicator_leaves_the_frozen_reference():
    watch = Watch()
    watch.take(60)
    state, watch.learner = watch.learner.state(), Learner(30)
    watch.learner.restore(state)
    assert "warning" not in watch.take(5, 40, name="b")
    assert watch.take(200, 12)[-1] == "alarm"


def test_the_state_is_bounded():
    learner, rng = Learner(100), np.random.default_rng(0)
    for count in range(1500):
        point = OperatingPoint(rng.uniform(600, 1800), rng.choice([500, 2000]))
        learner.assess(count * 5 * HOUR_S, point, {"a": Reading(rng.standard_normal(36))})
    arrays = {key: value for key, value in learner.state().items() if isinstance(value, np.ndarray)}
    assert len(arrays_file(**arrays)) < 80_000


def test_spells_just_after_a_standstill_must_be_in_every_capture_too():
    watch = Watch(tolerance=Tolerance(brief_db=6))
    watch.take(60)
    watch.take(1, step_s=DAY_S)
    watch.take(1, step_s=DAY_S)
    assert set(watch.take(4, [30, 30, 0, 30])) == {"ok"}
    assert watch.take(3, 30)[-1] == "alarm"


def test_a_bin_with_few_captures_is_assumed_to_scatter_as_the_others_do():
    watch = Watch(4, Tolerance(3, 9.5, scatter_db=0.7))
    watch.take(90, 3 * np.random.default_rng(1).standard_normal(90))
    watch.take(2, -3, speed=1000.0)
    watch.take(30)
    assert set(watch.take(3, 3, speed=1000.0, well=False)) == {"ok"}
    assert watch.take(3, 20, speed=1000.0)[-1] == "alarm"
