"""A monitor that cannot see says so, and a turbine at rest is not blind."""

from contextlib import closing

import numpy as np
import pytest

from nacellewatch.config import Config
from nacellewatch.config.base import validate
from nacellewatch.monitors.assembly import build_monitors
from nacellewatch.monitors.pipeline import Pipeline
from nacellewatch.simulation.scene import START_S
from testbed.rig import cli, wait_for, write_config
from testbed.streams import RPM, bearing, block, cut, run, told, waveform
from tests.gateway.site import Site

BLIND, SEES = ("de/blind", "warning", "blind"), ("de/blind", "ok", None)


def config(blind_after_s=10, **keys):
    content = {"turbine": "T07", "alarms": {"blind_after_s": blind_after_s}, "monitors": {"de": bearing(**keys)}}
    return validate(Config, content, "config")


def at_speeds(*spells):
    """Healthy vibration, and a speed that has each value for so many seconds."""
    rpm = np.concatenate([np.full(seconds, float(value)) for seconds, value in spells])
    return [block(x=waveform(len(rpm) - 1)), block(1, rpm=rpm)]


@pytest.mark.parametrize("block_s", [0.3, 7])
def test_a_speed_that_goes_missing_is_told_once_and_its_return_too(block_s):
    alarms, _ = run(config(speed_signal="rpm"), cut(at_speeds((5, RPM), (25, np.nan), (5, RPM)), block_s))
    assert told(alarms) == [BLIND, SEES]
    assert (alarms[0]["time"], alarms[0]["text"]) == ("2026-01-01T00:00:14Z", "cannot judge: no usable speed from rpm")


@pytest.mark.parametrize(
    ("spells", "expected"),
    [
        ([(3, RPM), (40, 0)], []),
        ([(3, RPM), (40, 300)], []),
        ([(3, RPM), (6, np.nan), (3, RPM), (6, np.nan), (3, RPM)], []),
        ([(40, 65_535)], [BLIND]),
        ([(7, np.nan), (20, 0), (7, np.nan)], [BLIND]),
        ([(15, np.nan), (15, 0)], [BLIND, SEES]),
    ],
    ids=["stopped", "idling", "short lapses", "impossible speed", "lapses around a stop", "back at a standstill"],
)
def test_only_time_in_which_it_should_have_judged_counts(spells, expected):
    alarms, _ = run(config(speed_signal="rpm", min_rpm=900, max_rpm=2000), cut(at_speeds(*spells), 1))
    assert told(alarms) == expected


def test_the_pauses_between_snapshots_are_no_blindness_but_a_row_of_bad_ones_is():
    def snapshots(*lengths_s):
        return [block(after_s=k * 86_400, gap=True, x=waveform(length_s)) for k, length_s in enumerate(lengths_s)]

    assert told(run(config(3600), snapshots(1, 1, 0.01, 1, 1))[0]) == []
    assert told(run(config(3600), snapshots(1, 0.01, 0.01, 0.01, 1))[0]) == [BLIND, SEES]


def test_a_schedule_longer_than_blind_after_s_is_no_blindness():
    settings = config(5, every_s=20)
    pipeline, announced = Pipeline(settings, build_monitors(settings)), []
    for piece in cut([block(x=waveform(70))], 0.25):
        announced += pipeline.feed(piece).announced + pipeline.tick(0.25, piece.last_s, {}).announced
    assert announced == []


def test_restarts_do_not_put_the_warning_off():
    settings, overdue_s, announced = config(80), {}, []
    for _ in range(3):
        pipeline = Pipeline(settings, build_monitors(settings), overdue_s=overdue_s)
        announced += pipeline.tick(31, START_S, {}).announced
        overdue_s = pipeline.overdue_s
    assert [finding.text for finding in announced] == ["cannot judge: no data comes from x"]


def test_a_port_that_delivers_nothing_is_blind_and_watch_says_so(tmp_path, broker):
    with closing(Site(tmp_path, broker)) as site:
        site.configure(alarms={"blind_after_s": 2})
        site.start()
        assert site.alarms(1) == {1: ("warning", "blind")}
        assert "1 turbine: 1 blind" in cli("watch", "--broker", broker.url, "--once").stdout
        site.stop()
        site.start()
        wait_for(lambda: site.send(waveform(1)) or 2 in site.alarms(), "the all-clear")
        assert site.alarms()[2] == ("ok", None)


def test_a_replay_says_how_much_it_judged_and_how_to_judge_all(tmp_path):
    np.savez(tmp_path / "log.npz", x=np.concatenate([waveform(2), waveform(18, "outer")]))
    settings = write_config(tmp_path / "c.toml", monitors={"de": bearing(every_s=600, orders={"outer": 3.585})})
    said = cli("replay", "-c", settings, "--rate", 12_000, tmp_path / "log.npz", "--report", tmp_path / "r.html").stderr
    for words in ("5% of the log was judged", "every_s = 0", "could not have seen"):
        assert words in said
        assert words in (tmp_path / "r.html").read_text()


def test_a_faulty_machine_goes_from_blind_to_its_alarm_without_passing_through_ok():
    rpm = np.r_[np.full(15, np.nan), np.full(6, RPM)]
    alarms, _ = run(config(speed_signal="rpm"), cut([block(x=waveform(20, "outer")), block(1, rpm=rpm)], 1))
    assert told(alarms) == [BLIND, ("de", "alarm", "outer"), SEES]
