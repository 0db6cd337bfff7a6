from contextlib import closing
from types import SimpleNamespace

import pytest

from nacellewatch.config.mqtt import MqttConfig
from nacellewatch.core.messages import Message
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.sender import MqttSender
from nacellewatch.gateway.store import Store
from nacellewatch.simulation.demo.broker import embedded_broker
from testbed.rig import wait_for

DOWN = Message("nacellewatch/T07/status", b'{"state":"down"}', retain=True)


@pytest.fixture
def sending(tmp_path):
    """Starts a sender with messages in its outbox, and returns the store and the problems."""
    problems, senders = Problems(), []

    def start(url, *messages):
        store.commit({}, messages)
        senders.append(MqttSender(MqttConfig(url=url), "nacellewatch-T07", DOWN, store, problems))
        senders[-1].start()
        return store, problems

    with closing(Store(tmp_path / "state", 1 << 20, problems)) as store:
        yield start
        for sender in senders:
            sender.stop(DOWN)


def test_a_message_on_which_the_broker_hangs_up_does_not_keep_the_others(broker, subscribe, sending):
    broker.stop()
    broker.start("allow_anonymous true\nmax_packet_size 1000")
    listener = subscribe(broker)
    large = Message("nacellewatch/T07/alarm/large", b"1" * 2000)
    store, problems = sending(broker.url, large, Message("nacellewatch/T07/alarm/small", b"1"))
    wait_for(lambda: listener.on("small") and len(store.waiting(9)) == 1, "the other message")
    assert store.waiting(9)[0][1] == large
    assert "the broker takes at most" in problems.shown()["publish"]


def test_many_refused_topics_do_not_keep_the_others(broker, subscribe, sending, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite #\ntopic deny nacellewatch/T07/alarm/barred/#\n")
    broker.stop()
    broker.start(f"allow_anonymous true\nacl_file {tmp_path / 'acl'}")
    listener = subscribe(broker)
    barred = [Message(f"nacellewatch/T07/alarm/barred/{number % 12}", b"%d" % number) for number in range(24)]
    store, problems = sending(broker.url, *barred, Message("nacellewatch/T07/alarm/free", b"1"))
    wait_for(lambda: listener.on("free") and len(store.waiting(99)) == 24, "the other message")
    assert "refused" in problems.shown()["publish"]

    broker.stop()
    broker.start()
    wait_for(lambda: len(set(listener.on("barred"))) == 24 and not problems.shown(), "the refused messages")
    assert list(dict.fromkeys(listener.on("barred/3"))) == [3, 15]


def test_a_broker_that_speaks_only_the_old_protocol_gets_everything(subscribe, sending):
    with embedded_broker() as url:
        listener = subscribe(SimpleNamespace(port=MqttConfig(url=url).address[1]))
        sending(url, *(Message("nacellewatch/T07/alarm/de", b"%d" % seq) for seq in range(30)))
        wait_for(lambda: len(listener.on("alarm")) >= 30, "the messages")
        assert listener.on("alarm") == list(range(30))
