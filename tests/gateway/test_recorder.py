import io
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nacellewatch import InputError
from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.core.problems import Problems
from nacellewatch.gateway.recorder import Recorder
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.monitors.pipeline import Pipeline
from nacellewatch.recordings.formats import recorded
from nacellewatch.recordings.timeline import read_blocks
from nacellewatch.simulation.scene import make_scene
from testbed.rig import cli, wait_for
from testbed.streams import RPM, bearing, block, cut, run, waveform


def test_a_live_run_and_the_replay_of_its_own_recording_give_the_same_alarms(site):
    monitors = {"de": bearing(speed_signal="rpm"), "hourly": bearing(signal="y", every_s=2.5, shaft="other")}
    site.configure(channels=["x", "y", "rpm"], monitors=monitors, recorder={"everything": True, "max_mb": 16})
    site.start()
    for seed, (seconds, x, y) in enumerate(((2.3, None, None), (8.4, "outer", "inner"), (9, None, "inner"))):
        rows = [waveform(seconds, x, seed=seed), waveform(seconds, y, seed=seed + 9)]
        site.send(np.array([*rows, np.full_like(rows[0], RPM)]))
        site.scans += 100  # Frames lost on the wire.
    assert sorted(site.alarms(3).values(), key=str) == [("alarm", "inner"), ("alarm", "outer"), ("ok", None)]
    site.stop()
    wait_for(lambda: site.listener.on("/status")[-1]["state"] == "down", "the last message")

    assert len(list(site.state.glob("recordings/stream/*.npz"))) > 1
    done = cli("replay", "--config", site.config, site.state / "recordings" / "stream", "--json")
    replayed = [(line["topic"], line["payload"]) for line in map(json.loads, done.stdout.splitlines())]
    live = [(message.topic, json.loads(message.payload)) for message in site.listener.messages]
    for kind in ("/alarm/", "/indicators/"):
        assert [line for line in replayed if kind in line[0]] == [line for line in live if kind in line[0]]


def record(folder, monitors, blocks, **settings):
    config = validate(Config, {"turbine": "T07", "monitors": monitors, "recorder": settings}, "config", folder)
    problems = Problems()
    recorder, pipeline = Recorder(config, problems), Pipeline(config, build_monitors(config))
    recorder.follow(config)
    for piece in blocks:
        recorder.feed(piece.names[0], piece)
        recorder.note(pipeline.feed(piece))
    recorder._folder.close = lambda _, close=recorder._folder.close: close(90)
    recorder.close()
    return config, problems.shown()


def test_the_captures_behind_an_alarm_raise_it_again_with_their_speed(tmp_path):
    scene = make_scene("drivetrain")
    blocks = cut(scene.sources.values(), 0.3)
    config, _ = record(tmp_path, scene.monitors, blocks)
    (folder,) = tmp_path.glob("state/recordings/*/*")
    assert run(config, read_blocks([folder], config))[0] == run(config, blocks)[0] != []


@pytest.mark.parametrize("everything", [True, False])
def test_no_capture_votes_twice_when_the_whole_folder_is_replayed(tmp_path, everything):
    """Both monitors' alarms keep the same captures, and so does the stream."""
    blocks = cut([block(x=waveform(3, "outer"), y=waveform(3))], 0.3)
    monitors = {"de": bearing(), "again": bearing(shaft="other"), "nde": bearing(signal="y", shaft="third")}
    config, _ = record(tmp_path, monitors, blocks, everything=everything)
    assert len(list(tmp_path.glob("state/recordings/alarms/*/*.npz"))) == 2
    replayed = read_blocks([tmp_path / "state" / "recordings"], config)
    assert sum(len(piece) for piece in replayed if "x" in piece.names) == sum(map(len, blocks))


def test_an_alarms_captures_are_replayed_where_the_stream_does_not_reach(tmp_path):
    record(tmp_path, {"de": bearing()}, [block(x=waveform(2))], everything=True)
    config, _ = record(tmp_path, {"de": bearing()}, [block(after_s=100, x=waveform(3, "outer"))])
    (alarm,), _ = run(config, read_blocks([tmp_path / "state" / "recordings"], config))
    assert alarm["fault"] == "outer"


def test_the_stream_gives_way_within_the_quota_also_after_a_restart(tmp_path):
    for number, element in enumerate(("outer", None)):
        blocks = cut([block(after_s=100 * number, x=waveform(4, element), spare=waveform(4))], 1)
        blocks += cut([block(after_s=100 * number + 10, other=waveform(40))], 1)
        _, problems = record(tmp_path, {"de": bearing()}, blocks, everything=True, max_mb=1)
        files = sorted(tmp_path.glob("state/recordings/**/*.npz"))
        assert not problems
        assert 0.7e6 < sum(file.stat().st_size for file in files) <= 1e6
        assert files[0].parent.name == "000001"
        assert max(b.last_s for file in files for b in recorded.read_blocks(file)) == blocks[-1].last_s


def test_the_recorder_leaves_room_for_the_state(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path, real=shutil.disk_usage: real(path)._replace(free=1 << 20))
    _, problems = record(tmp_path, {"de": bearing()}, [block(x=waveform(3, "outer"))])
    assert "nearly full" in problems["recorder"]
    assert not list(tmp_path.rglob("*.npz"))


def test_blocks_come_back_as_they_were(tmp_path):
    first = replace(
        block(unit="°C", **{"../<a>": [1, np.nan], "file": [3, 4]}), rate_hz=None, times_s=np.array([5.0, 9])
    )
    blocks = [replace(first, start_s=5.0), replace(first, start_s=20.0, times_s=first.times_s + 15, gap=True)]
    (tmp_path / "a.npz").write_bytes(recorded.encode_blocks(blocks))
    for old, new in zip(blocks, recorded.read_blocks(tmp_path / "a.npz"), strict=True):
        np.testing.assert_equal(vars(new), vars(old))


def test_a_newer_recording_is_refused(tmp_path):
    arrays = dict(np.load(io.BytesIO(recorded.encode_blocks([block(x=[1, 2])]))))
    np.savez(tmp_path / "a.npz", **arrays | {recorded.MARK: 2})
    with pytest.raises(InputError, match="version 2"):
        list(recorded.read_blocks(tmp_path / "a.npz"))


@given(st.integers(0, 1900), st.binary(max_size=4))
def test_a_damaged_recording_is_refused_or_read_right(tmp_path_factory, at, junk):
    content, path = recorded.encode_blocks([block(x=[1, 2])]), tmp_path_factory.getbasetemp() / "damaged.npz"
    path.write_bytes(content[:at] + junk + content[at + len(junk) :] if junk else content[:at])
    try:
        (read,) = recorded.read_blocks(path)
    except InputError:
        return
    assert read["x"].tolist() == [1, 2]
