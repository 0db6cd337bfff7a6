import logging
import re
import sys
from pathlib import Path

import pytest

from nacellewatch.sources import runner as runner_module
from nacellewatch.sources.serial.driver import SerialSource
from testbed.rig import wait_for
from tests.sources.boards import Mcc
from tests.sources.devices import Lines, joined

MANUAL = Path(__file__).parents[2] / "docs" / "drivers.md"


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(runner_module, "_FIRST_RETRY_S", 0.001)
    monkeypatch.setattr(runner_module, "_LAST_RETRY_S", 0.008)


def table(device):
    return {"channels": device.channels} | device.config


def test_the_manuals_driver_is_found_by_its_entry_point(tmp_path, monkeypatch, run):
    (tmp_path / "acme_daq.py").write_text(re.search(r"```python\n(.*?)```", MANUAL.read_text(), re.S)[1])
    (info := tmp_path / "acme_daq-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: acme-daq\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[nacellewatch.drivers]\nvalue_file = acme_daq:ValueFile\n")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "value").write_text("41.5\n")
    _, blocks = run({"driver": "value_file", "path": str(tmp_path / "value"), "channels": ["t"], "rate_hz": 10})
    wait_for(lambda: blocks, "a block")
    assert blocks[0]["t"].tolist() == [41.5]
    del sys.modules["acme_daq"]


def test_one_source_down_leaves_the_others_running(plug, run):
    device = plug(Lines)
    absent, _ = run(table(device) | {"port": "absent"})
    _, blocks = run(table(device))
    device.emit(10)
    wait_for(lambda: sum(map(len, blocks)) == 10, "all scans")
    assert joined(blocks)[0].tolist() == list(range(10))
    assert "absent: No such file" in absent.health()["error"]


def test_retries_back_off_and_a_drivers_bug_is_logged_once(plug, run, monkeypatch, caplog, hurried):
    attempts = []
    monkeypatch.setattr(SerialSource, "open", lambda self: attempts.append(1) or 1 / 0)
    with caplog.at_level(logging.WARNING):
        runner, _ = run(table(plug(Lines)))
        wait_for(lambda: len(attempts) > 10, "several attempts")
    assert runner._retry_s == 0.008
    assert "ZeroDivisionError" in runner.health()["error"]
    assert len(caplog.records) == 1


def test_a_silent_device_is_reported_and_then_opened_again(plug, run, monkeypatch, hurried):
    monkeypatch.setattr(runner_module, "_SILENCE_S", 0.05)
    runner, _ = run(table(plug(Lines)))
    wait_for(lambda: runner.health()["state"] == "silent", "the silence to show")
    monkeypatch.setattr(SerialSource, "patience_s", 0.05)
    wait_for(lambda: runner.health().get("reopened"), "a second opening")


def test_health_tells_the_real_rate_and_a_wrong_one(plug, run):
    runner, _ = run(table(plug(Mcc)))
    assert runner.health()["rate_hz"] == pytest.approx(17066.67)
    assert "warning" not in runner.health()
    runner._source.clock.measured_hz = 8533
    assert "50% of 17066.7 Hz" in runner.health()["warning"]
