"""What every reader must do. A new format joins with one line in WRITERS."""

import gzip
import tracemalloc

import numpy as np
import pytest

from nacellewatch.config import Config
from nacellewatch.core.errors import InputError
from nacellewatch.recordings import base, unpack
from nacellewatch.recordings.opening import open_recording
from nacellewatch.recordings.summary import summarise
from nacellewatch.recordings.timeline import read_blocks
from testbed.writers import OFFSETS, RATE_HZ, WRITERS, signal
from tests.recordings.common import read_all

SIGNAL = signal(3000)
TEXT = (".csv", ".lvm", ".dat", ".txt")
HEADERLESS = ("pronostia.csv", "peaks.txt")


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(base, "CHUNK_VALUES", 1000)
    monkeypatch.setattr(unpack, "PIECE_BYTES", 1 << 14)


@pytest.fixture(scope="module", params=WRITERS)
def path(request, tmp_path_factory):
    path = tmp_path_factory.mktemp("formats") / request.param
    WRITERS[request.param](path, SIGNAL)
    return path


def written(path):
    return SIGNAL + OFFSETS.get(path.name, 0)


def test_values_and_rate_are_those_written(path):
    np.testing.assert_allclose(list(read_all(path).values()), written(path), atol=1e-7)
    assert [(c.samples, c.rate_hz, c.gaps, c.missing) for c in summarise(path).channels] == [(3000, RATE_HZ, 0, 0)] * 2


def test_any_channel_can_be_read_alone_and_again(path):
    with open_recording(path) as recording:
        stream = recording.streams[-1]
        for _ in range(2):
            values = np.hstack([chunk.samples for chunk in stream.chunks([len(stream.names) - 1])])
            np.testing.assert_allclose(values, written(path)[1:], atol=1e-7)


def test_blocks_follow_each_other_without_a_gap(path):
    blocks = list(read_blocks([path], Config(turbine="T")))
    own = [block for block in blocks if block.names == blocks[0].names]
    assert [block.gap for block in own] == [True] + [False] * (len(own) - 1)
    assert all(block.samples.dtype == np.float32 for block in own)
    times_s = np.concatenate([block.times() for block in own])
    np.testing.assert_allclose(times_s - times_s[0], np.arange(3000) / RATE_HZ, atol=5e-6)
    assert times_s[0] in (0, 12 * 3600, 1_714_564_800)


def test_content_decides_where_the_name_says_nothing(path, tmp_path):
    copy = tmp_path / "export"
    copy.write_bytes(path.read_bytes() if path.suffix in (".gz", ".zip") else gzip.compress(path.read_bytes(), 1))
    np.testing.assert_allclose(list(read_all(copy).values()), written(path), atol=1e-7)


def test_a_wrong_ending_is_named(path, tmp_path):
    copy = tmp_path / ("log.tdms" if path.suffix == ".wav" else "log.wav")
    copy.write_bytes(path.read_bytes())
    with pytest.raises(InputError, match=f"it is named {copy.suffix} but"):
        read_all(copy)


@pytest.mark.parametrize("share", [0, 0.0001, 0.4, 0.83])
def test_a_file_cut_short_is_refused_or_gives_only_true_values(path, tmp_path, share):
    content, copy = path.read_bytes(), tmp_path / path.name
    copy.write_bytes(content[: int(share * len(content))])
    if path.name in HEADERLESS and 0 < share < 0.1:
        assert summarise(copy).channels[0].samples == 1  # Half a first line is a table too.
    elif path.suffix in TEXT and share > 0.1:
        for values, whole in zip(read_all(copy).values(), written(path), strict=True):
            assert len(values) > 500
            np.testing.assert_allclose(values, whole[: len(values)], atol=1e-7)
    elif path.suffix == ".tdms" and share > 0.1:
        assert "cut short" in summarise(copy).notes[0]
        found = read_all(copy)
        assert len(found["a"]) > 500
        for values, whole in zip(found.values(), SIGNAL, strict=False):
            np.testing.assert_equal(values, whole[: len(values)])
    else:
        with pytest.raises(InputError, match=path.name):
            summarise(copy)


def test_damage_to_the_header_gives_a_result_or_a_message(path, tmp_path, capfd):
    random, copy = np.random.default_rng(2), tmp_path / path.name
    tracemalloc.start()
    for _ in range(3 if path.suffix in (*TEXT, ".uff") else 12):
        content = np.frombuffer(path.read_bytes(), np.uint8).copy()
        content[random.integers(4, 300, 3)] = random.choice([0, 48, 57, 127, 255], 3)
        copy.write_bytes(content.tobytes())
        try:
            assert summarise(copy).channels
        except InputError as error:
            assert str(error).startswith(str(copy))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6
    assert "Traceback" not in capfd.readouterr().err
