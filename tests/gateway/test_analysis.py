import re
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.core.problems import Problems
from nacellewatch.gateway import analysis as analysis_module
from nacellewatch.gateway.analysis import Analysis
from nacellewatch.gateway.recorder import Recorder
from nacellewatch.gateway.store import Store
from nacellewatch.simulation.scene import make_scene
from nacellewatch.simulation.turbine import demo_bundle, turbine_config
from testbed.streams import bearing, block, cut, waveform


@contextmanager
def started(folder, content):
    config, problems = validate(Config, content, "config", folder), Problems()
    with closing(Store(config.state_dir, 1 << 20, problems)) as store, closing(Recorder(config, problems)) as recorder:
        analysis = Analysis(config, store, problems, recorder, lambda: None)
        analysis.adopt(analysis.prepare(config))
        yield analysis, store, problems


def written_bytes():
    return int(re.search(r"wchar: (\d+)", Path("/proc/thread-self/io").read_text())[1])


@pytest.mark.parametrize("name", ["drivetrain", "pitch", "blade", "temperature"])
def test_every_kind_of_monitor_goes_on_after_a_restart_without_clearing_its_alarm(tmp_path, name):
    scene = make_scene(name)
    content = turbine_config(scene, demo_bundle())
    blocks = cut(scene.sources.values(), max(len(b) / b.rate_hz for b in scene.sources.values()) / 50)
    late = len(blocks) * 19 // 20
    for some in (blocks[:late], blocks[late:]):
        with started(tmp_path, content) as (analysis, store, problems):
            for piece in some:
                analysis.feed(piece)
            analysis.finish()
            assert problems.shown() == {}
            alarms = [message for _, message in store.waiting(10_000) if not message.expendable]
    assert len({message.topic for message in alarms}) == len(scene.faults)
    assert not any(b'"level":"ok"' in message.payload for message in alarms)


def test_a_healthy_day_of_a_monitor_with_a_history_writes_little(tmp_path, monkeypatch):
    monkeypatch.setattr(analysis_module, "_SAVE_PAUSE_S", 0)
    scene = make_scene("temperature", healthy=True)
    (log,) = scene.sources.values()
    with started(tmp_path, turbine_config(scene, demo_bundle()) | {"indicators": {"enabled": False}}) as parts:
        analysis, store, _ = parts
        analysis.feed(log.cut(0, len(log) - 144))
        store.flush()
        before = written_bytes()
        for row in range(len(log) - 144, len(log)):
            analysis.feed(log.cut(row, row + 1))
            store.flush()
        assert 0 < written_bytes() - before < 3e6


def test_status_names_a_monitor_that_cannot_judge_but_not_for_a_short_lull(tmp_path):
    def second(after_s, rpm):
        return block(after_s=after_s, gap=True, x=waveform(1), rpm=np.full(12_000, rpm))

    with started(tmp_path, {"turbine": "T07", "monitors": {"de": bearing(speed_signal="rpm")}}) as (analysis, _, _):
        for after_s, rpm, named in ((0, 0, True), (10, 1797, False), (20, 0, False), (4000, 0, True)):
            analysis.feed(second(after_s, rpm))
            assert analysis.unjudged == ({"de": "the shaft is stopped"} if named else {})
