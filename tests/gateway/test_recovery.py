"""The broker or the state folder has lost something, and the two come to agree again."""

import json
import resource
import shutil
import time
from contextlib import closing

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.findings import Finding
from nacellewatch.core.messages import Message, alarm_message
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.retained import ReadBack, SentAlarm
from nacellewatch.gateway.sender import MqttSender
from nacellewatch.gateway.store import Store
from nacellewatch.simulation.demo.broker import embedded_broker
from testbed.relay import SUBSCRIBE
from testbed.rig import wait_for
from testbed.streams import RATE_HZ, bearing, block, waveform
from tests.gateway.bench import Bench
from tests.gateway.site import ROOT

OUTER, OK = ("alarm", "outer"), ("ok", None)
DOWN = Message(f"{ROOT}/status", b'{"state":"down"}', retain=True)


def alarm(seq, monitor, level="alarm", key=None, fault="outer", time_s=1.8e9):
    return alarm_message("T07", seq, Finding(monitor, time_s + seq, level, "x" * 200, fault, key))


@pytest.fixture
def sending(tmp_path):
    """Starts a sender, and returns its store once the broker has these messages."""
    senders = []

    def start(url, messages):
        if senders:
            senders.pop().stop(DOWN)
        store.commit({}, messages, durable=bool(messages))
        senders.append(MqttSender(MqttConfig(url=url), "nacellewatch-T07", DOWN, store, Problems()))
        senders[-1].set_status(Message(DOWN.topic, b'{"state":"up"}', retain=True))
        senders[-1].start()
        wait_for(lambda: not store.backlog and senders[-1].retained.read_backs, "the first connection")
        return store

    with closing(Store(tmp_path / "own", 1 << 20, Problems())) as store:
        yield start
        for sender in senders:
            sender.stop(DOWN)


def levels(site):
    return {where: payload["level"] for where, payload in site.retained().items() if "level" in payload}


@pytest.mark.parametrize("only_311", [False, True])
def test_a_broker_with_an_older_save_gets_what_was_raised_and_cleared_since(site, relay, sending, only_311):
    store = sending(relay(only_311=only_311).url, [alarm(1, "cleared")])
    site.restart_broker()  # It saves.
    store.commit({}, [alarm(2, "cleared", "ok"), alarm(3, "de"), alarm(4, "de", "warning", "blind", "blind")])
    now = {"alarm/cleared": "ok", "alarm/de": "alarm", "alarm/de/blind": "warning"}
    wait_for(lambda: levels(site) == now, "the changes")
    site.broker.process.kill()
    site.broker.process.wait()
    site.broker.start()
    wait_for(lambda: levels(site) == now, "the resend")


@pytest.mark.parametrize("only_311", [False, True])
def test_a_link_that_drops_during_the_resend_loses_nothing(site, relay, sending, only_311):
    link = relay(only_311=only_311)
    sending(link.url, [alarm(seq, f"m{seq}") for seq in range(1, 6)])
    link.hangs_up = lambda _, packet: packet.topic.endswith("m2") and not link.hang_ups
    site.restart_broker(empty=True)
    wait_for(lambda: len(levels(site)) == 5, "every alarm")
    assert link.hang_ups == 1


def test_a_flapping_link_carries_a_bounded_share_of_repeats(relay, sending, monkeypatch):
    monkeypatch.setattr("nacellewatch.gateway.reconnecting.Reconnecting.pause_s", lambda *_: 0.01)
    link, messages = relay(), [alarm(seq, f"m{seq}") for seq in range(1, 41)]
    sending(link.url, messages)
    before, begun_s = link.bytes, time.monotonic()
    for _ in range(30):
        statuses = link.sent.count(DOWN.topic)
        link.cut()
        wait_for(lambda statuses=statuses: link.sent.count(DOWN.topic) > statuses, "the next connection")
        time.sleep(0.1)
    everything = sum(len(message.topic) + len(message.payload) for message in messages)
    assert link.bytes - before < 32_000 + everything + 30 * 2_700 + 50 * (time.monotonic() - begun_s) < 20 * everything


def test_a_broker_that_hangs_up_on_reading_back_still_gets_everything(site, relay, sending):
    link = relay(hangs_up=lambda _, packet: packet.kind == SUBSCRIBE)
    sending(link.url, [alarm(1, "de")])
    site.restart_broker(empty=True)
    wait_for(lambda: levels(site) == {"alarm/de": "alarm"}, "the resend")
    assert link.hang_ups == 2


def test_reading_back_what_the_broker_has_costs_no_write_and_no_repeat(site, sending, tmp_path):
    sending(site.broker.url, [alarm(1, "de")]).flush()
    before = {path: path.stat().st_mtime_ns for path in (tmp_path / "own").iterdir()}
    listener = site.listener
    wait_for(lambda: listener.on("/alarm/"), "the retained alarm")
    sending(site.broker.url, []).flush()
    site.retained()
    assert len(listener.on("/alarm/")) == 1
    assert before == {path: path.stat().st_mtime_ns for path in before}


def test_the_embedded_broker_can_be_read_back(sending):
    with embedded_broker() as url:
        assert sending(url, [alarm(1, "de")]).backlog == 0


def use_acl(site, readable):
    """Without reading is the ACL that was shipped with the first release."""
    reading = f"{ROOT}/#" if readable else f"{ROOT}/+/set"
    (site.folder / "acl").write_text(f"topic readwrite #\nuser T07\ntopic write #\ntopic read {reading}\n")
    site.restart_broker(f"acl_file {site.folder / 'acl'}")
    site.configure(mqtt={"url": site.broker.url, "username": "T07"})


@pytest.mark.parametrize("readable", [True, False])
def test_a_fault_that_returns_is_sent_though_its_clearing_could_not_be_stored(site, readable):
    """The limit on file sizes stands in for a read-only folder, since tests may run as root."""
    no_writes = (resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
    use_acl(site, readable)
    site.start()
    site.play(3, "outer")
    site.play(1, "outer")
    resource.prlimit(site.agent.process.pid, *no_writes)
    site.play(6)
    assert site.alarms(2) == {1: OUTER, 2: OK}
    site.agent.close()
    sent = site.listener.on("/alarm/")

    site.start(preexec_fn=None if readable else lambda: resource.setrlimit(*no_writes))
    if readable:
        assert "come from the broker" in site.problem("state")
        assert levels(site) == {"alarm/de": "ok"}
    site.play(3, "outer")
    (news,) = wait_for(lambda: [one for one in site.listener.on("/alarm/") if one not in sent], "a new alarm")
    assert (news["level"], news["fault"], news["seq"]) == (*OUTER, 3 if readable else 2)
    assert site.retained()["alarm/de"] == news


@pytest.mark.parametrize("readable", [True, False])
def test_a_reset_clears_an_alarm_that_was_lost_with_the_state_folder(site, readable):
    use_acl(site, readable)
    site.start()
    site.play(3, "outer")
    site.publish(alarm(9, "removed").payload, "alarm/removed", retain=True)
    site.agent.close()
    shutil.rmtree(site.state)
    site.start()
    if readable:
        site.status_when(lambda status: status["alarms"] == ["de"], "the alarm to be known again")
    assert site.ask({"id": 1, "action": "reset_baseline", "monitor": "de"}, "request")["result"] == "done"
    held = site.retained()
    assert held["alarm/de"]["level"] == "ok"
    if readable:
        assert (held["alarm/removed"]["level"], held["alarm/de"]["seq"]) == ("ok", 11)


@pytest.fixture
def bench(tmp_path):
    source = {"driver": "serial", "port": "unused", "rate_hz": RATE_HZ, "channels": ["x"]}
    content = {"turbine": "T07", "sources": {"s": source}, "monitors": {"de": bearing()}}
    with closing(Bench(tmp_path, content | {"alarms": {"blind_after_s": 60}})) as made:
        yield made


def read_back(bench, message):
    theirs = SentAlarm.parse(message)
    bench.analysis.catch_up(ReadBack([(theirs, bench.store.last(message.topic))], theirs.seq, True))


def test_a_forgotten_blind_warning_is_cleared_by_the_next_verdict(bench):
    read_back(bench, alarm(5, "de", "warning", "blind", "blind"))
    assert bench.analysis.standing() == ["de/blind"]
    bench.feed(block(x=waveform(2)))
    assert [(sent["seq"], sent["level"]) for _, sent in bench.sent("/alarm/de/blind")] == [(6, "ok")]


def test_an_alarm_that_its_monitor_would_not_repeat_is_not_silenced_by_the_broker(bench):
    for _ in range(100):
        bench.analysis.tick(1)
    read_back(bench, alarm(5, "de", "ok", "blind", None))
    assert [(sent["seq"], sent["fault"]) for _, sent in bench.sent("/alarm/")] == [(1, "blind"), (6, "blind")]


VALUES = st.sampled_from([None, True, 1, -1, 2**60, 1.5, "ok", "alarm", "\ud800", [], {}])


@given(st.binary() | st.dictionaries(st.sampled_from(["seq", "time", "level", "fault"]), VALUES, min_size=4))
def test_only_a_sound_alarm_is_read_back(payload):
    content = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    if read := SentAlarm.parse(Message(f"{ROOT}/alarm/de", content)):
        assert (read.key, repr(read.seq), type(read.time)) == (("de", None), "1", str)
        assert read.level in ("ok", "alarm")
