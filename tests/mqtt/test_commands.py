import io
import json
import zipfile

import pytest
from hypothesis import given
from hypothesis import strategies as st

from nacellewatch import InputError
from nacellewatch.config import parse_config
from nacellewatch.core.messages import split, topic
from nacellewatch.mqtt import archives
from nacellewatch.mqtt.commands import parse_object
from nacellewatch.mqtt.patches import merge, patched
from nacellewatch.mqtt.signing import read_private_key, read_public_keys, sign, verify, write_keys
from testbed.rig import cli
from testbed.streams import bearing

WORDS = st.sampled_from(["de", "kind", "bearing", "signal", "rpm", "orders", "inner", "method", "alarms", "broadband"])
VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | WORDS | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=8,
)


@given(st.binary(max_size=40) | VALUES.map(lambda value: json.dumps(value).encode()))
def test_any_bytes_give_an_object_or_a_reason(payload):
    try:
        assert parse_object(payload) == json.loads(payload)
    except InputError as error:
        assert "JSON" in str(error)


@pytest.mark.parametrize("payload", [b'{"a":1,"a":2}', b'{"a":NaN}', b'{"a":1e999}', b'{"a":"\\ud800"}'])
def test_what_readers_would_take_differently_is_refused(payload):
    with pytest.raises(InputError, match="not valid JSON"):
        parse_object(payload)


def test_a_merge_patch_sets_removes_and_replaces_lists_whole():
    target = {"a": {"b": 1, "c": 2}, "d": [1, 2], "e": 3}
    assert merge(target, {"a": {"b": None, "f": {"g": None}}, "d": [3]}) == {"a": {"c": 2, "f": {}}, "d": [3], "e": 3}
    assert target["a"] == {"b": 1, "c": 2}


@given(st.dictionaries(WORDS, VALUES, max_size=3))
def test_any_patch_of_a_monitor_gives_a_config_or_a_reason(tmp_path_factory, keys):
    source = {"driver": "serial", "port": "port", "rate_hz": 1000, "channels": ["x"]}
    data, folder = (
        {"turbine": "T07", "sources": {"s": source}, "monitors": {"de": bearing()}},
        tmp_path_factory.getbasetemp(),
    )
    local = parse_config(data, folder / "config.toml")
    try:
        assert patched(local, data, folder, {"monitors": {"de": keys}}).sources == local.sources
    except InputError as error:
        assert "monitors.de" in str(error)


@given(st.text(min_size=1), st.text(min_size=1))
def test_names_stay_text_in_topics(turbine, monitor):
    where = topic(turbine, "alarm", monitor)
    assert not set(where) & set("+#\0")
    assert split(where) == (turbine, ["alarm", monitor])


def test_keygen_writes_a_private_key_once(tmp_path):
    assert cli("keygen", cwd=tmp_path).returncode == 0
    key = (tmp_path / "fleet.key").read_bytes()
    assert (tmp_path / "fleet.key").stat().st_mode & 0o077 == 0
    again = cli("keygen", cwd=tmp_path)
    assert (again.returncode, (tmp_path / "fleet.key").read_bytes()) == (2, key)
    with pytest.raises(InputError, match="must not be on a gateway"):
        read_public_keys(tmp_path / "fleet.key")


def test_a_gateway_may_trust_an_old_and_a_new_key(tmp_path):
    for name in "ab":
        write_keys(tmp_path / f"{name}.key", tmp_path / f"{name}.pub")
    (tmp_path / "both").write_bytes((tmp_path / "a.pub").read_bytes() + (tmp_path / "b.pub").read_bytes())
    keys = read_public_keys(tmp_path / "both")
    for name in "ab":
        command = sign("here", {"revision": 1}, read_private_key(tmp_path / f"{name}.key"))
        verify("here", command, keys)
        with pytest.raises(InputError, match="signature is wrong"):
            verify("there", command, keys)


@pytest.mark.parametrize("name", ["../out", "a/../../out", "a/b/c", ".hidden"])
def test_an_archive_cannot_write_outside_its_folder(tmp_path, name):
    with pytest.raises(InputError, match="is not allowed"):
        archives.unpack(archives.pack({"fine": b"1", name: b"1"}), tmp_path / "deep" / "into")
    assert not list(tmp_path.iterdir())


def test_an_archive_that_unpacks_beyond_the_limit_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(archives, "MAX_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zeros", bytes(1001))
    with pytest.raises(InputError, match="1,000 bytes"):
        archives.unpack(buffer.getvalue(), tmp_path)
