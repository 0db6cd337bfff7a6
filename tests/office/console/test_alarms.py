import json
import random
from dataclasses import replace

import pytest

from nacellewatch.core.blocks import iso_time
from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message
from nacellewatch.office.console import views, work
from nacellewatch.office.console.alarms import Gap
from tests.office.console.desk import DAY_S, HOUR_S, NOW_S, alarm, status, trend


def events(desk):
    return [(body["event"], body["seq"]) for body in map(json.loads, desk.column("SELECT body FROM notices"))]


@pytest.mark.parametrize("seed", range(10))
def test_repeats_in_any_order_leave_each_message_once_and_the_newest_standing(desk, seed):
    rng = random.Random(seed)
    plan = [(seq, rng.choice(["ok", "warning", "alarm"]), rng.choice("abc")) for seq in range(1, 21)]
    # Monitors stamp their findings apart, so time rises with seq only within a topic.
    sent = [alarm(*one, at_s=NOW_S + one[0] - 1000 * "abc".index(one[2])) for one in plan]
    desk.hear(*(replace(one, retain=rng.random() < 0.3) for one in rng.sample(2 * sent, 40)))
    last = {where: (where, level, seq) for seq, level, where in plan}
    assert desk.history() == list(range(20, 0, -1))
    assert desk.standing() == sorted(one for one in last.values() if one[1] != "ok")


def test_gaps_are_shown_and_close_when_the_message_comes(desk):
    desk.hear(alarm(3), alarm(4, "alarm"), alarm(8, "ok"))
    assert desk.history() == [8, Gap(5, 7), 4, 3, Gap(1, 2)]
    desk.hear(alarm(6))
    assert desk.history() == [8, Gap(7, 7), 6, Gap(5, 5), 4, 3, Gap(1, 2)]
    assert desk.standing() == []


@pytest.mark.parametrize("clock_s", [NOW_S + 60, 100], ids=["set", "unset"])
@pytest.mark.parametrize("first", [1, 2], ids=["seen", "unseen"])
def test_a_new_gateway_is_heard_though_its_seq_starts_over(desk, clock_s, first):
    desk.hear(*(alarm(seq, "ok") for seq in range(first, 4)))
    desk.hear(alarm(1, "alarm", at_s=clock_s), alarm(3, "ok", retained=True))
    assert desk.standing() == [("de", "alarm", 1)]
    assert desk.history()[:3] == [1, None, 3]


def test_since_is_the_first_message_of_an_unbroken_alarm(desk):
    desk.hear(alarm(1), alarm(2, "ok"), alarm(3), alarm(4, "alarm"), alarm(5), alarm(5, retained=True))
    assert desk.fleet()[0].alarms[0].row["since_s"] == NOW_S - HOUR_S + 3
    assert events(desk) == [("raised", 1), ("raised", 3), ("worsened", 4)]


def test_deleting_the_retained_messages_retires_a_turbine_until_it_speaks_again(desk):
    messages = status(), alarm(1)
    desk.hear(*messages, *(Message(one.topic, b"") for one in messages))
    assert desk.fleet() == []
    desk.hear(*messages)
    assert desk.standing() == [("de", "warning", 1)]


def forecast(days):
    return {"failure": dict.fromkeys(("earliest", "likely", "latest"), iso_time(NOW_S + days * DAY_S))}


@pytest.mark.parametrize("action", [(work.acknowledge,), (work.shelve, NOW_S + 30 * DAY_S)], ids=["ack", "shelf"])
@pytest.mark.parametrize(
    ("first", "later", "returns"),
    [
        (alarm(1), [alarm(2, "alarm")], True),
        (alarm(1), [alarm(2, fault="inner")], True),
        (alarm(1), [alarm(2, **forecast(90))], True),
        (alarm(1, **forecast(60)), [alarm(2, **forecast(20))], True),
        (alarm(1, "alarm"), [trend(NOW_S + hour * HOUR_S, severity=6) for hour in range(1, 12)], True),
        (alarm(1, **forecast(60)), [alarm(2, **forecast(50))], False),
        (alarm(1, "alarm"), [alarm(2), alarm(3, "alarm")], False),
        (alarm(1, "alarm"), [trend(NOW_S + HOUR_S, severity=9)] * 20, False),
        (alarm(1, "alarm", severity=8), [trend(NOW_S + hour * HOUR_S, severity=9) for hour in range(1, 40)], False),
    ],
    ids=["level", "fault", "forecast", "nearer", "trend", "much the same", "no worse", "one stray", "as stated"],
)
def test_a_handled_alarm_comes_back_only_if_it_gets_worse(desk, action, first, later, returns):
    desk.hear(status(), trend(NOW_S, severity=3), first)
    desk.do(*action)
    desk.hear(*later)
    assert (desk.handling() == [None]) == returns
    assert [event for event, _ in events(desk)] == ["raised", *["worsened"] * returns]
    assert desk.column("SELECT action FROM work")[1:] == ["came back"] * returns


def test_a_shelf_outlasts_a_clearing_and_ends_by_itself(desk):
    desk.hear(status(), alarm(1))
    desk.do(work.shelve, NOW_S + HOUR_S)
    desk.do(work.note)
    desk.hear(alarm(2, "ok"), alarm(3))
    assert desk.fleet()[0].conditions == ["shelved"]
    desk.now_s += HOUR_S
    assert desk.fleet()[0].conditions == ["warning"]
    desk.do(work.acknowledge)
    desk.do(work.reopen)
    assert desk.handling() == [None]


def test_an_acknowledgement_or_a_repair_does_not_cover_the_next_alarm(desk):
    desk.hear(status(), alarm(1))
    desk.do(work.acknowledge)
    desk.hear(alarm(2, "ok"), alarm(3))
    assert desk.handling() == [None]
    desk.do(work.shelve, NOW_S + DAY_S)
    desk.hear(alarm(4, "ok"))
    with desk.database.writing() as db:
        work.report_repair(db, "T07", "de", work.Entry("Ines", "", NOW_S))
    desk.hear(alarm(5))
    assert desk.handling() == [None]


def test_a_repair_that_the_turbine_refuses_brings_the_alarm_back(desk):
    desk.hear(status(), alarm(1), alarm(2, where="de/blind", fault="blind"))
    with desk.database.writing() as db:
        work.report_repair(db, "T07", "de", work.Entry("Ines", "", NOW_S))
    assert desk.handling() == ["repaired", None]
    with desk.database.writing() as db:
        work.repair_failed(db, "T07", "de", "the signature is wrong", NOW_S)
    assert desk.handling() == [None, None]
    assert desk.fleet()[0].alarms[0].row["came_back"] == "the baseline was not reset: the signature is wrong"


def test_nobody_handles_an_alarm_that_they_have_not_seen(desk):
    desk.hear(alarm(1), alarm(2, "alarm"))
    with pytest.raises(InputError, match="changed meanwhile, to alarm"):
        desk.read(work.as_seen, 1)
    desk.hear(alarm(3, "ok"))
    with pytest.raises(InputError, match="no longer stands"):
        desk.read(work.as_seen, 2)


def test_the_fleet_is_ranked_and_never_ok_without_a_fresh_look(desk):
    expected = {
        "alarm": [alarm(1, "alarm")],
        "warning": [alarm(1)],
        "sensor fault": [alarm(1, where="de/x", fault="flat")],
        "blind": [alarm(1, where="de/blind", fault="blind")],
        "down": [Message("nacellewatch/T07/status", b'{"state":"down"}')],
        "stale": [],
        "unwell": [status(sources={"drive": {"state": "down"}})],
        "not judged": [status(unjudged={"de": "stopped", "nde": "stopped"})],
        "learning": [status(learning={"de": 40})],
        "ok": [status(unjudged={"de": "stopped"})],
    }
    for name, messages in expected.items():
        desk.hear(status(name, NOW_S - (3 * HOUR_S if name == "stale" else 0), retained=True))
        desk.hear(*(replace(one, topic=one.topic.replace("T07", name)) for one in messages))
    assert [(one.name, one.conditions) for one in desk.fleet()] == [(name, [name]) for name in expected]
    assert desk.fleet()[4].status["revision"] == 3
    assert not any(one.current for one in desk.fleet(listening=False))


def test_an_alarm_that_only_the_status_tells_of_is_not_ok(desk):
    desk.hear(alarm(1, "ok", "a%/b"), status(alarms=["a%25/b"], last_seq=2))
    assert desk.fleet()[0].problems == ["it has an alarm on a%/b, whose message has not arrived"]
    for message in (alarm(2, where="a%/b"), alarm(3, "ok", "a%/b")):
        desk.hear(message)
        assert desk.fleet()[0].problems == []


def test_each_component_says_what_it_still_needs(desk):
    kinds = {"de": "bearing", "blade": "pitch"}
    desk.hear(status(kinds=kinds, learning={"de": 40}, unjudged={"blade": "idle"}, travel_needed_deg={"blade": 70}))
    desk.hear(trend(NOW_S, "gone", rms=1))
    assert [(one.condition, one.remarks) for one in desk.read(views.components, desk.fleet()[0], NOW_S)] == [
        ("not judged", ["Not judged: idle", "Travel needed: 70°"]),
        ("learning", ["Learning its normal: 40%"]),
        ("removed", []),
    ]


def test_a_retained_status_from_a_clock_that_is_ahead_does_not_stay_fresh(desk):
    desk.hear(message := status(at_s=NOW_S + 30 * DAY_S, retained=True))
    desk.now_s += DAY_S
    desk.hear(message)
    assert desk.fleet()[0].conditions == ["stale"]


@pytest.mark.parametrize("kinds", [{"de": "bearing"}, {"de": "not installed"}, {"de": []}, None])
def test_faults_get_plain_words_whatever_is_known_of_the_kind(desk, kinds):
    desk.hear(status(kinds=kinds), alarm(1), alarm(2, "alarm", "de/part", fault="unheard_of"))
    unknown, known = desk.fleet()[0].alarms
    assert (known.words.title, unknown.words.condition) == ("Outer-race defect", "alarm")
    assert "outer raceway" in known.words.advice
