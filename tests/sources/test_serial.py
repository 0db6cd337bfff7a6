import threading
import time
from itertools import pairwise

import numpy as np
import pytest

from nacellewatch.sources.base import OpenError, ReadError
from nacellewatch.sources.serial.protocols import encode_frames
from testbed.rig import Pty, wait_for
from tests.sources.devices import Frames, Lines, joined, read_scans


@pytest.mark.parametrize("before_open", [False, True])
@pytest.mark.parametrize("kind", [Lines, Frames])
def test_a_whole_record_far_faster_than_real_time(plug, source_for, kind, before_open):
    device = plug(kind)
    source = source_for(device, rate_hz=2000)
    counts = np.random.default_rng(1).integers(-999, 999, (2, 120_000))
    writer = threading.Thread(target=device.send, args=(counts[:, 100:], 100))
    if not before_open:
        source.open()
    device.send(counts[:, :100], 0)
    if before_open:
        source.open()
    begun_s = time.time()
    writer.start()
    blocks = read_scans(source, 120_000)
    writer.join()
    np.testing.assert_array_equal(joined(blocks), counts)
    assert (source.lost_samples, source.garbage, any(block.gap for block in blocks[1:])) == (0, 0, False)
    assert blocks[0].start_s > begun_s - 0.1
    for before, after in pairwise(blocks):
        assert after.start_s == pytest.approx(before.start_s + len(before) / 2000, abs=1e-6)


def test_scale_and_values_that_are_none(plug, source_for):
    device = plug(Lines)
    source = source_for(device, scale=[0.5, -2], unit=["g", "V"])
    source.open()
    device.pty.write(b"2,3\n,inf\n1e300,nan\n")
    blocks = read_scans(source, 3)
    np.testing.assert_array_equal(joined(blocks), [[1, np.nan, np.nan], [-6, np.nan, np.nan]])
    assert blocks[0].units == ("g", "V")


def test_a_second_reader_is_refused(plug, source_for):
    device = plug(Lines)
    source_for(device).open()
    with pytest.raises(OpenError, match="is the agent running"):
        source_for(device).open()


def test_a_file_that_is_no_port_is_an_open_error(plug, source_for, tmp_path):
    (tmp_path / "log.csv").write_text("1,2\n")
    with pytest.raises(OpenError, match=r"log\.csv"):
        source_for(plug(Lines), port="log.csv").open()


def test_a_name_that_moves_to_another_device_is_noticed(plug, source_for, request):
    device, other = plug(Lines), Pty()
    request.addfinalizer(other.close)
    source = source_for(device)
    source.open()
    device.link.unlink()
    device.link.symlink_to(other.path)
    with pytest.raises(ReadError, match="another device"):
        read_scans(source, 1)


@pytest.mark.parametrize("counter", [0, 2**30])
def test_a_restarted_counter_is_a_gap_but_no_leap_in_time(plug, source_for, counter):
    device = plug(Frames)
    source = source_for(device)
    source.open()
    device.pty.write(b"".join(encode_frames(np.ones((2, 5), np.int16), first) for first in (1000, counter)))
    after = read_scans(source, 10)[1]
    assert (after.gap, source.lost_samples) == (True, 0)
    assert after.start_s < time.time() + 1


@pytest.mark.parametrize(
    ("kind", "data", "words"),
    [
        (Lines, b"1,2,3\n" * 10, "1,2,3"),
        (Frames, encode_frames(np.ones((3, 4), np.int16)), "3 channels, and the config names 2"),
    ],
)
def test_a_wrong_number_of_channels_is_explained(plug, source_for, kind, data, words):
    device = plug(kind)
    source = source_for(device)
    source.open()
    device.pty.write(data)
    wait_for(lambda: source.read() == [] and source.warning, "a warning")
    assert words in source.warning
    device.emit(1)
    read_scans(source, 1)
    assert source.warning is None
