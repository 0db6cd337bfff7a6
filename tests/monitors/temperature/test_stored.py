"""What was stored with precursors and under a stepped clock, and what was stored before either existed."""

from contextlib import closing
from dataclasses import replace
from pathlib import Path
from shutil import copytree

import pytest

from nacellewatch.bundle import read_bundle
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.persistence import restore_state
from nacellewatch.gateway.store import Store
from nacellewatch.monitors.temperature.monitor import TemperatureMonitor
from nacellewatch.monitors.temperature.precursors import RULES_FILE
from nacellewatch.simulation.scene import make_scene
from testbed.overheating import failure_times_s
from testbed.scada import DAY_S
from tests.monitors.temperature.bearing import config

STORED = Path(__file__).parents[2] / "stored"


def stored_monitor(**files):
    part = read_bundle(STORED / "v1" / "bundle")["gearbox_temp"]
    return TemperatureMonitor("gearbox_temp", config(), replace(part, files={**part.files, **files}))


def scene_days(first, stop, step_days=0):
    block = make_scene("temperature").sources["scada"].cut(144 * first, 144 * stop)
    return replace(block, start_s=block.start_s + step_days * DAY_S)


def test_a_state_with_an_offset_and_events_goes_on():
    """It has seen 40 days of the scene, the last 5 with the clock 4,000 days back, and code 311 on day 33."""
    folder = STORED / "temperature_events"
    monitor, later = stored_monitor(**{RULES_FILE: (folder / RULES_FILE).read_bytes()}), scene_days(40, 58, -4000)
    assert restore_state(monitor, (folder / "state.npz").read_bytes())
    last = [finding for finding in monitor.feed(later) if finding.renew][-1]
    assert last.figures["after_event"] == "code 311"
    assert (failure_times_s(last)[1] - later.start_s) / DAY_S == pytest.approx(30, abs=5)
    assert len(monitor.state()["prognosis_days"]) >= 56


def test_a_first_release_state_keeps_its_alarm_through_a_step_of_the_clock(tmp_path):
    monitor = stored_monitor()
    with closing(Store(copytree(STORED / "v1" / "state", tmp_path / "state"), 1 << 20, Problems())) as store:
        assert restore_state(monitor, store.blob("gearbox_temp"))
    days = len(monitor.state()["prognosis_days"])
    assert {
        finding.level for finding in monitor.feed(scene_days(59, 62, -4000)) if finding.judged and not finding.key
    } == {"alarm"}
    assert len(monitor.state()["prognosis_days"]) > days
