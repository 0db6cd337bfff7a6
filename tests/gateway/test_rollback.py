"""A rollback loses nothing, and no push escapes its trial."""

import hashlib
from contextlib import closing
from dataclasses import replace

import pytest

from nacellewatch.bundle import read_bundle, write_bundle
from nacellewatch.monitors.bearing.monitor import BearingMonitor
from nacellewatch.mqtt.archives import pack_bundle
from nacellewatch.simulation.scene import make_scene
from nacellewatch.simulation.turbine import demo_bundle
from testbed.streams import RATE_HZ, bearing, block, waveform
from tests.gateway.bench import Bench, live_config

SOURCE = {"driver": "serial", "port": "unused", "rate_hz": RATE_HZ, "channels": ["x"]}
BROKEN = {"broken": bearing()}


@pytest.fixture(autouse=True)
def a_monitor_named_broken_throws(monkeypatch):
    def feed(self, block, real=BearingMonitor.feed):
        return 1 / 0 if self.name == "broken" else real(self, block)

    monkeypatch.setattr(BearingMonitor, "feed", feed)


@pytest.mark.parametrize("change", ["another bundle", "removal", "two pushes"])
def test_another_monitors_history_survives_a_rollback(tmp_path, change):
    scene = make_scene("temperature", healthy=True)
    content, (log,) = live_config(scene), scene.sources.values()
    content["sources"]["drivetrain"] = SOURCE
    part = read_bundle(demo_bundle())["gearbox_temp"]
    write_bundle(tmp_path / "other", {"gearbox_temp": replace(part, files={**part.files, "note.txt": b"refitted"})})
    checksum = hashlib.sha256(archive := pack_bundle(tmp_path / "other")).hexdigest()

    with closing(Bench(tmp_path, content)) as bench:
        bench.feed(log.cut(0, 39 * 144))
        bench.restart()
        history = bench.store.blob("gearbox_temp")
        bench.revisions.add_bundle(checksum, archive)
        if change == "removal":
            bench.push(patch={"monitors": BROKEN | {"gearbox_temp": None}})
        else:
            bench.push(bundle=checksum, patch={"monitors": BROKEN})
        if change == "two pushes":
            bench.push(patch={"monitors": BROKEN | {"gearbox_temp": {"failure_residual_k": 20}}})
        bench.restart()
        bench.feed(block(x=waveform(1)))
        assert bench.revisions.number == 0
        bench.restart()
        assert bench.store.blob("gearbox_temp") == history


@pytest.mark.parametrize(
    ("patches", "revision"),
    [
        ([BROKEN, BROKEN], 0),
        ([BROKEN, BROKEN | {"second": bearing()}], 0),
        ([BROKEN, BROKEN | {"broken": bearing(capture_s=2)}], 0),
        ([{"second": bearing()}, BROKEN], 1),
        ([BROKEN, {"second": bearing()}], 2),
    ],
    ids=["repeated", "added to", "changed and still broken", "a good one first", "mended"],
)
def test_a_second_push_inherits_the_trial_of_the_first(tmp_path, patches, revision):
    with closing(Bench(tmp_path, {"turbine": "T07", "sources": {"s": SOURCE}, "monitors": {"de": bearing()}})) as bench:
        for monitors in patches:
            bench.push(patch={"monitors": monitors})
        for second in range(3):
            bench.feed(block(after_s=second, x=waveform(1)))
        assert bench.revisions.number == revision
        assert bench.store.get("config/trial") is None
        assert bench.sent("config/result")[-1][1]["result"] == ("applied" if revision == 2 else "rolled_back")
