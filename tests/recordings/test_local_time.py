"""Zones that a file states, the hour that comes twice, and more spellings of a date."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from nacellewatch.config import Config
from nacellewatch.core.errors import InputError
from nacellewatch.recordings import unpack
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.summary import summarise
from nacellewatch.recordings.timeline import read_blocks
from nacellewatch.recordings.timing import daylight
from nacellewatch.recordings.timing.dates import parse_times
from testbed.rig import write_config
from tests.replay.logs import command

PARIS = ZoneInfo("Europe/Paris")
CHANGE = datetime(2031, 10, 26, 1, tzinfo=UTC)


def local_log(path, first_s, stop_s, step_s, arrange=list, change=CHANGE):
    """Each row's value is its true time, in seconds from the change."""
    rows = [((change + timedelta(seconds=s)).astimezone(PARIS), s) for s in np.arange(first_s, stop_s, step_s).tolist()]
    lines = arrange([f"{wall:%Y-%m-%d %H:%M:%S.%f},{s:.2f}\n" for wall, s in rows])
    path.write_text("time,true\n" + "".join(lines))
    return path


def by_wall_clock(lines):
    return sorted(lines, key=lambda line: line[:26])


@pytest.mark.parametrize(
    ("first_s", "stop_s", "step_s", "arrange"),
    [
        (-3700, 3700, 0.5, list),
        (-36_000, 36_000, 600, by_wall_clock),
        (-36_000, 36_000, 3600, list),
        (-36_000, 36_000, 600, lambda lines: lines[::-1]),
        (-3700, 3700, 2, by_wall_clock),
        (1200, 36_000, 600, list),
        (-36_000, 1800, 600, list),
    ],
)
def test_every_row_gets_its_true_time(tmp_path, monkeypatch, first_s, stop_s, step_s, arrange):
    monkeypatch.setattr(unpack, "PIECE_BYTES", 1 << 14)
    monkeypatch.setattr(daylight, "_MAX_HELD_VALUES", 8000)
    path = local_log(tmp_path / "log.csv", first_s, stop_s, step_s, arrange)
    blocks = list(read_blocks([path], Config(turbine="T"), ReadOptions(time_zone="Europe/Paris")))
    times_s, true_s = (np.concatenate(parts) for parts in zip(*((b.times(), b["true"]) for b in blocks), strict=True))
    np.testing.assert_allclose(times_s - CHANGE.timestamp(), np.arange(first_s, stop_s, step_s), atol=1e-3)
    np.testing.assert_allclose(true_s, np.arange(first_s, stop_s, step_s), atol=1e-2)
    assert sum(block.gap for block in blocks) == 1


def test_a_skipped_hour_is_warned_of_unless_the_zone_is_given(tmp_path):
    path = local_log(tmp_path / "log.csv", -36_000, 36_000, 600, change=datetime(2031, 3, 30, 1, tzinfo=UTC))
    assert "an hour is skipped" in summarise(path).notes[0]
    assert summarise(path, ReadOptions(time_zone="UTC")).notes == []


@pytest.mark.parametrize(
    ("titles", "header", "cell", "given", "hour", "warns"),
    [
        ("Time zone: UTC+08:00\n", "time", "", None, 4, False),
        ("Timezone,Europe/Lisbon\n", "time", "", None, 11, False),
        ("# All times are in UTC-3\n", "time", "", None, 15, False),
        ("Time zone: Europe/Lisbon\n", "time", "", "Asia/Shanghai", 11, True),
        ("Time zone: (UTC+01:00) Amsterdam, Berlin\n", "time", "", None, 11, True),
        ("Time zone: (UTC+01:00) Amsterdam, Berlin\n", "time", "", "Europe/Berlin", 10, False),
        ("Time zone: site time\n", "time", "", None, 12, True),
        ("Exported 2031-06-01 09:00 UTC\n", "time", "", "Europe/Berlin", 10, False),
        ("", "Time (UTC+2)", "", None, 10, False),
        ("", "Timestamp [CET]", "", None, 10, True),
        ("", "time_utc", "", "Europe/Berlin", 12, True),
        ("", "time,timezone", ",Europe/Berlin", None, 10, False),
        ("", "time,UTC offset", ",+02:00", None, 10, False),
    ],
)
def test_a_stated_zone(tmp_path, titles, header, cell, given, hour, warns):
    rows = "".join(f"2031-05-14 12:{minute}0{cell},{minute}.5\n" for minute in range(6))
    (path := tmp_path / "log.csv").write_text(f"{titles}{header},brg\n{rows}")
    summary = summarise(path, ReadOptions(time_zone=given))
    assert (summary.channels[0].start, bool(summary.notes)) == (f"2031-05-14T{hour:02}:00:00Z", warns)


@pytest.mark.parametrize(
    "cell",
    [
        "14 05 2031 15:04:05",
        "2031 05 14 15:04:05",
        "2031-5-14 15:4:5",
        "2031年5月14日 15时04分05秒",
        "2031/5/14 下午 3:04:05",
        "14MAY2031:15:04:05",
        "14-MAY-31 03.04.05.000000 PM",
        "May 14, 2031 @ 15:04:05.000",
        "15:04:05 14/05/2031",
        "14.05.2031 15:04:05 Uhr",
        "14 de mayo de 2031 15:04:05",
        "2031_05_14_15_04_05",
        "2031-05-14T17:04:05+02:00[Europe/Paris]",
        "Wed May 14 2031 17:04:05 GMT+0200 (Central European Summer Time)",
    ],
)
def test_spellings(cell):
    assert parse_times([cell])[0] == datetime(2031, 5, 14, 15, 4, 5, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    "spell", [lambda ms: f".{ms}", lambda ms: f":{ms}", lambda ms: f".{ms:03}0".rstrip("0").rstrip(".")]
)
def test_milliseconds_without_their_zeros(tmp_path, spell):
    rows = "".join(f"2031-05-14 10:00:0{n // 200}{spell(n % 200 * 5)},0.5\n" for n in range(500))
    (path := tmp_path / "log.csv").write_text(f"time,acc\n{rows}")
    assert [(channel.rate_hz, channel.gaps) for channel in summarise(path).channels] == [(200, 0)]


def test_reading_options_stand_in_the_config_and_give_way_to_the_command_line(tmp_path, capsys):
    (path := tmp_path / "log.csv").write_text("time,T brg\n01/02/2031 12:00,1.5\n01/02/2031 12:10,2.5\n")
    reading = {"time_zone": "Asia/Shanghai", "date_order": "mdy", "map": {"brg": "T*"}}
    config = write_config(tmp_path / "c.toml", reading=reading)
    assert "2031-01-02T04:00:00Z" in command(capsys, "inspect", path, "-c", config)[1]
    assert "2031-02-01T04:00:00Z" in command(capsys, "inspect", path, "-c", config, "--date-order", "dmy")[1]
    monitors = {"m": {"kind": "temperature", "signal": "brg", "inputs": ["T brg"]}}
    (block,) = read_blocks([path], Config(turbine="T", reading=reading, monitors=monitors))
    assert (block["brg"].tolist(), block.start_s % 86400) == ([1.5, 2.5], 4 * 3600)
    write_config(config, reading={"time_zone": "Europe/Pariss"})
    assert "reading.time_zone" in command(capsys, "inspect", path, "-c", config)[2]
    with pytest.raises(InputError, match="--time-zone"):
        ReadOptions(time_zone="Europe/Pariss")
