"""What every driver must do. A new driver adds its stand-in to DEVICES."""

import json
import os
import time
from itertools import pairwise

import numpy as np
import pytest

from nacellewatch.core.registry import DRIVERS
from nacellewatch.sources.base import OpenError, ReadError
from testbed.rig import wait_for
from tests.sources.boards import Mcc, Ni
from tests.sources.devices import Frames, Iio, Lines, OldIio, WitMotion, joined, read_scans
from tests.sources.servers import Hyperion, HyperionCountingSent, ModbusRtu, ModbusTcp, OpcUa

DEVICES = (Lines, Frames, WitMotion, Ni, Mcc, Iio, OldIio, Hyperion, HyperionCountingSent, ModbusTcp, ModbusRtu, OpcUa)


@pytest.fixture(params=DEVICES)
def device(request, plug):
    return plug(request.param)


@pytest.fixture
def source(device, source_for):
    return source_for(device)


def test_every_built_in_driver_is_under_contract(tmp_path, monkeypatch):
    drivers = {kind(tmp_path / kind.__name__, monkeypatch).config["driver"] for kind in DEVICES}
    assert drivers == set(DRIVERS.built_in)


def test_gives_every_scan_in_order_at_the_real_rate(device, source):
    source.open()
    blocks, begun_s = [], time.time()
    for _ in range(3):
        device.emit(2)
        blocks += read_scans(source, 2)
    counts = device.counts(joined(blocks))
    first, scans = (counts[0, 0], counts.shape[1]) if device.polled else (0, 6)
    assert counts.tolist() == [[1000 * row + first + k for k in range(scans)] for row in range(len(device.channels))]
    for block in blocks:
        assert (block.names, len(block.units)) == (device.channels, len(device.channels))
        assert (block.samples.dtype, block.samples.flags.c_contiguous) == (np.float32, True)
        assert block.rate_hz == pytest.approx(device.rate_hz)
    assert blocks[0].gap
    assert begun_s - 0.1 < blocks[0].start_s < time.time()
    assert source.garbage == 0
    if not device.polled:  # A busy machine may miss a poll.
        assert source.lost_samples == 0
        for before, after in pairwise(blocks):
            step_s = after.start_s - before.last_s - 1 / device.rate_hz
            assert step_s > 2 if after.gap else abs(step_s) < 0.01  # It may also leave this test silent for seconds.


def test_reports_lost_scans(device, source):
    source.open()
    device.emit(5)
    before = read_scans(source, 5)[-1]
    device.lose(20)
    assert device.polled or source.read() == []
    device.emit(5)
    after = next(block for block in read_scans(source, 5) if block.gap)
    assert source.lost_samples == 20 if device.counts_losses else source.lost_samples > 0
    assert after.start_s > before.last_s + 1.5 / device.rate_hz


def test_read_returns_when_nothing_comes(device, source):
    source.open()
    assert bool(source.read()) == device.polled


def test_an_absent_device_is_an_open_error_that_stays_the_same(device, source):
    device.unplug()
    messages = set()
    for _ in range(2):
        with pytest.raises(OpenError) as caught:
            source.open()
        source.close()
        messages.add(str(caught.value))
    assert len(messages) == 1
    assert "\n" not in messages.pop()


def test_unplugging_is_a_read_error(device, source):
    source.open()
    device.unplug()
    with pytest.raises(ReadError):
        read_scans(source, 100)


def test_close_releases_everything_and_may_be_repeated(device, source):
    source.close()
    descriptors = len(os.listdir("/dev/fd"))  # noqa: PTH208
    for _ in range(2):
        source.open()
        source.close()
        source.close()
    if not isinstance(device, Hyperion):  # Its server keeps its own ends.
        wait_for(lambda: len(os.listdir("/dev/fd")) <= descriptors, "all descriptors to be closed")  # noqa: PTH208
    assert not getattr(device, "running", False)


def test_the_runner_reports_an_outage_and_goes_on_after_it(device, run):
    runner, blocks = run({"channels": device.channels} | device.config)
    device.emit(3)
    wait_for(lambda: blocks, "the first samples")
    device.unplug()
    wait_for(lambda: runner.health()["state"] == "down", "the outage to show")
    assert json.loads(json.dumps(runner.health()))["error"]
    blocks.clear()
    device.plug()
    wait_for(lambda: runner.health()["state"] == "ok", "the device to be open again")
    device.emit(3)
    wait_for(lambda: blocks, "samples after the outage")
    assert blocks[0].gap
    assert runner.health()["reopened"] >= 1
    assert "error" not in runner.health()
