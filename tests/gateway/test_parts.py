import json
from contextlib import closing

import numpy as np
import pytest

from nacellewatch.core.alarms import AlarmState
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.inbox import Inbox
from nacellewatch.gateway.persistence import alarm_facts, pack_state, restore_state, stored_alarms
from nacellewatch.gateway.status import Status
from nacellewatch.gateway.store import Store
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.monitors.pipeline import Pipeline
from testbed.streams import bearing, block, config_of, waveform


def test_overload_leaves_long_unbroken_stretches_and_spares_slow_sources():
    inbox, got = Inbox(max_bytes=1 << 20), []
    for second in range(3000):  # Analysis manages half of what comes.
        inbox.put("fast", block(1000, second, x=np.zeros(1000)))
        if second % 50 == 0:
            inbox.put("slow", block(1 / 50, second, rpm=[1]))
        if second % 2:
            got.append(inbox.get(0))
    got += iter(lambda: inbox.get(0), None)
    assert sum(source == "slow" for source, _ in got) == 60
    fast = [piece for source, piece in got if source == "fast"]
    assert [piece.gap for piece in fast[1:]] == list(np.diff([piece.start_s for piece in fast]) > 1)
    assert np.diff(np.flatnonzero([piece.gap for piece in fast])).min() > 200
    assert inbox.shed_samples == 1000 * inbox.shed_s()["fast"] == 1000 * (3000 - len(fast))


def statuses_in_a_day(source_at):
    status, base = Status("T07"), {"revision": 0, "dropped": {}, "problems": {}, "unjudged": {}}
    return [now for now in range(0, 86_400, 2) if status.due(base | {"sources": {"s": source_at(now)}}, now)]


@pytest.mark.parametrize(
    ("source_at", "most"),
    [
        (lambda now: {"state": "ok"}, 24),
        (lambda now: {"state": "ok", "garbage": now // 10}, 60),
        (lambda now: {"state": ("ok", "down")[now // 20 % 2]}, 135),
    ],
)
def test_status_is_hourly_at_least_and_never_chatty(source_at, most):
    times_s = statuses_in_a_day(source_at)
    assert 24 <= len(times_s) <= most
    assert np.diff(times_s).max() <= 3600


def test_a_restless_counter_does_not_delay_the_news_of_a_lost_source():
    assert 50_000 in statuses_in_a_day(lambda now: {"state": "ok" if now < 50_000 else "down", "garbage": now})


def test_a_restless_source_does_not_delay_the_news_of_a_revision():
    status, base = Status("T07"), {"revision": 0, "dropped": {}, "problems": {}, "unjudged": {}}
    for now in range(3000):
        status.due(health := base | {"sources": {"s": {"state": ("ok", "down")[now % 2]}}}, now)
    assert all(status.due(health | {"revision": number}, 3000) for number in (1, 2, 3))


def test_alarm_state_comes_back_from_the_store(tmp_path):
    alarms = {("a/b", None): AlarmState("alarm", "inner", (("ok", None), ("alarm", "inner")), 2, "warning")}
    with closing(Store(tmp_path, 10_000, Problems())) as store:
        store.commit(alarm_facts(alarms | {("a", "b"): AlarmState()}))
    with closing(Store(tmp_path, 10_000, Problems())) as store:
        assert stored_alarms(store) == alarms


def test_a_monitors_state_follows_tuning_but_not_another_signal():
    config = config_of(old=bearing(), tuned=bearing(capture_s=2), moved=bearing(signal="y"))
    old, tuned, moved = build_monitors(config).values()
    blank = pack_state(moved)
    old.feed(block(x=waveform(1)))
    for monitor in (tuned, moved):
        restore_state(monitor, pack_state(old))
    np.testing.assert_equal(tuned.state(), old.state())
    assert pack_state(old) != pack_state(build_monitors(config)["old"])
    assert pack_state(moved) == blank


def test_alarms_that_nothing_watches_any_more_are_cleared():
    standing = AlarmState("warning", "flat")
    keys = [("de", None), ("de", "x"), ("de", "old_signal"), ("gone", None), ("de", "velocity_10-1000hz")]
    config = config_of(de=bearing(component="generator", unit="g"))
    pipeline = Pipeline(config, {}, dict.fromkeys(keys, standing), seq=4)
    step = pipeline.reconfigure(config, {}, 0)
    told = [(m.topic.split("/", 3)[3], *map(json.loads(m.payload).get, ("seq", "level"))) for m in step.messages]
    assert told == [("de/old_signal", 5, "ok"), ("gone", 6, "ok")]
    assert len(pipeline.alarms) == 3
