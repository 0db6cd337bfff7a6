import sqlite3
from contextlib import closing

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nacellewatch import InputError
from nacellewatch.core.messages import Message
from nacellewatch.core.problems import Problems
from nacellewatch.gateway import store as store_module
from nacellewatch.gateway.outbox import Outbox
from nacellewatch.gateway.store import Store


def alarm(seq, where="de"):
    return Message(f"alarm/{where}", b'{"seq":%d}' % seq, retain=True)


def opened(folder, problems=None):
    return closing(Store(folder, 100_000, problems or Problems()))


def waiting(store):
    return [message for _, message in store.waiting(1000)]


def test_a_full_outbox_keeps_the_newest_alarm_of_each_topic():
    outbox = Outbox(1000)
    outbox.add(0, alarm(0, "once"))
    for row in range(1, 100):
        outbox.add(2 * row, alarm(row))
        outbox.add(2 * row + 1, Message("trend", b"1" * 20, expendable=True))
    kept = [message for _, message in outbox.waiting()]
    assert outbox.bytes <= 1000
    assert kept == [alarm(0, "once"), *map(alarm, range(101 - len(kept), 100))]


@settings(max_examples=40)
@given(st.floats(0, 1), st.binary(max_size=200))
def test_damage_anywhere_loses_no_fact_and_no_newest_alarm(tmp_path_factory, share, junk):
    folder = tmp_path_factory.mktemp("state")
    with opened(folder) as store:
        store.commit({"seq": 2, "name": "é"}, [alarm(1, "a"), alarm(2, "b")])
    content = (folder / "state.db").read_bytes()
    at = int(share * (len(content) - 1))
    (folder / "state.db").write_bytes(content[:at] + junk + content[at + len(junk) :] if junk else content[:at])
    for _ in range(2):
        with opened(folder) as store:
            assert (store.get("seq"), store.get("name")) == (2, "é")
            assert list(dict.fromkeys(waiting(store))) == [alarm(1, "a"), alarm(2, "b")]


def test_a_file_that_is_deleted_while_in_use_is_written_anew(tmp_path):
    problems = Problems()
    with opened(tmp_path, problems) as store:
        store.commit({"seq": 1}, [alarm(1)])
        (tmp_path / "state.db").unlink()
        store.commit({"seq": 2}, [alarm(2)])
    assert "written anew" in problems.shown()["state"]
    (tmp_path / "state.spare").unlink()
    with opened(tmp_path) as store:
        assert (store.get("seq"), waiting(store)) == (2, [alarm(1), alarm(2)])


def test_a_newer_state_file_is_refused_and_left_alone(tmp_path):
    with opened(tmp_path), closing(sqlite3.connect(tmp_path / "state.db")) as db:
        db.execute("PRAGMA user_version = 2")
    before = (tmp_path / "state.db").read_bytes()
    with pytest.raises(InputError, match="format version 2"):
        opened(tmp_path)
    assert (tmp_path / "state.db").read_bytes() == before


def test_a_trend_value_touches_the_disk_only_if_it_has_to_wait(tmp_path, monkeypatch):
    monkeypatch.setattr(store_module, "_LAZY_S", -1)
    with opened(tmp_path) as store:
        before = (tmp_path / "state.db").read_bytes()
        for sent in (True, False):
            store.commit({}, [Message("trend", b"1", expendable=True)], durable=False)
            store.tick()
            if sent:
                store.delivered(store.waiting(1)[0][0])
            store.tick()
            assert ((tmp_path / "state.db").read_bytes() == before) == sent
