import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from nacellewatch.core.errors import InputError
from nacellewatch.core.messages import Message
from nacellewatch.office.console import database, exports, intake, trends, views, work
from nacellewatch.office.console.database import Database
from nacellewatch.office.console.logins import Logins
from tests.office.console.desk import DAY_S, HOUR_S, NOW_S, Desk, alarm, status, trend

STORED = Path(__file__).parents[2] / "stored" / "console-1"
MIDNIGHT_S = NOW_S // DAY_S * DAY_S


def chart(desk, first_s=0, last_s=1e10):
    turbine = next(one for one in desk.fleet() if one.name == "T07")
    return desk.read(views.chart, turbine, desk.read(trends.series_of, "T07", "de")[0], first_s, last_s)


def test_a_chart_has_each_value_once_with_its_limits_and_the_rest_of_the_fleet(desk):
    first = trend(MIDNIGHT_S - DAY_S, rms=2, severity=0.5, **{"severity.warning": 1, "severity.alarm": 2.5})
    desk.hear(trend(MIDNIGHT_S, severity=3, rms=None, text="x"), first, first, alarm(1, failure={"likely": 7}))
    desk.hear(*(trend(MIDNIGHT_S, turbine=f"P{number}", severity=number) for number in range(11)))
    drawn = chart(desk)
    assert drawn["own"] == {"time_s": [MIDNIGHT_S - DAY_S, MIDNIGHT_S], "value": [0.5, 3]}
    assert [(limit["name"], limit["value"]) for limit in drawn["limits"]] == [("Warning", 1), ("Alarm", 2.5)]
    assert [drawn["fleet"][key] for key in ("turbines", "low", "value", "high")] == [11, [1], [5], [9]]
    assert ([mark["seq"] for mark in drawn["messages"]], drawn["forecast"]) == ([1], None)
    assert desk.column("SELECT name FROM series WHERE turbine = 'T07' ORDER BY id") == ["severity", "rms"]


def test_no_peak_is_lost_in_a_long_chart_or_a_crowded_day(desk):
    desk.hear(status())
    hours = [(MIDNIGHT_S - hour * HOUR_S, 1.0 + 8 * (hour == 1000)) for hour in range(8760, 0, -1)]
    seconds = [(MIDNIGHT_S + second, 1.0 + 6 * (second == 777)) for second in range(20_000)]
    with desk.database.writing() as db:
        trends.add(db, "T07", "de", "severity", hours + seconds)
    year, today = chart(desk)["own"], chart(desk, MIDNIGHT_S)["own"]
    assert (len(year["value"]), max(year["high"])) == (366, 9)
    assert len(today["value"]) <= trends.MAX_POINTS_A_DAY and max(today["value"]) == 7


@pytest.mark.parametrize(("slope", "direction"), [(0.2, "rising"), (0.01, "steady"), (-0.1, "falling")])
def test_growth_is_that_of_the_last_week(slope, direction):
    growth = trends.growth([(day, 2 + slope * max(day - 23, 0)) for day in range(31)], 1)
    assert (growth.start, growth.end, growth.days) == pytest.approx((2, 2 + 7 * slope, 7))
    assert growth.direction == direction
    assert trends.growth([(1, 2.0), (30, 5.0)], 1) is None


def test_retention_spares_what_stands_and_all_work(desk):
    desk.hear(alarm(1), alarm(2, "alarm"), trend(NOW_S, rms=1), trend(NOW_S, severity=1))
    desk.do(work.acknowledge)
    desk.hear(trend(NOW_S + 20 * DAY_S, severity=1.1))
    desk.database.prune(NOW_S + 10 * DAY_S)
    assert (desk.column("SELECT seq FROM messages"), desk.handling()) == ([2], ["acknowledged"])
    assert desk.column("SELECT name FROM series") == ["severity"]
    assert chart(desk)["own"]["value"] == [1.1]


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (Message("nacellewatch/T07/status", b"\xff"), "malformed"),
        (Message("nacellewatch/T07/status", b"[" * 100_000), "malformed"),
        (Message("nacellewatch/%5407/status", status().payload), "malformed"),
        (Message("nacellewatch//status", status().payload), "malformed"),
        (Message("nacellewatch/T07/alarm", alarm(1).payload), "malformed"),
        (status("a\x1b[2Jb"), "malformed"),
        (status(state="asleep"), "malformed"),
        (alarm(2**63, at_s=0), "malformed"),
        (alarm(1, "fatal"), "malformed"),
        (alarm(1, time="yesterday"), "malformed"),
        (trend(NOW_S + 400 * DAY_S, rms=1), "malformed"),
        (alarm(1, text="x" * 20_000), "too_large"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_message_is_counted_and_leaves_nothing(desk, message, reason):
    desk.hear(message, status("T08"))
    assert +desk.intake.tally.skipped == {reason: 1}
    assert [one.name for one in desk.fleet()] == ["T08"]


def test_counts_are_limited(desk, monkeypatch):
    for name in ("intake.MAX_TURBINES", "alarms.MAX_TOPICS_A_TURBINE", "trends.MAX_SERIES_A_TURBINE"):
        monkeypatch.setattr(f"nacellewatch.office.console.{name}", 1)
    desk.hear(alarm(1), trend(NOW_S, a=1), status("T08"), alarm(2, where="nde"), trend(NOW_S, b=1), alarm(3, "alarm"))
    assert +desk.intake.tally.skipped == {"too_many": 3}
    assert desk.standing() == [("de", "alarm", 3)]


def test_a_flood_is_cut_short_but_its_last_word_counts(desk, monkeypatch):
    monkeypatch.setattr(intake, "OTHER_RATE", (5, 1.0))
    desk.hear(status(), *(alarm(seq, "ok") for seq in range(1, 50)), alarm(50, "alarm"), status("T08"))
    assert (desk.intake.tally.skipped["too_fast"], len(desk.fleet())) == (45, 2)
    desk.now_s += 1
    desk.hear()
    assert desk.standing() == [("de", "alarm", 50)]
    assert not desk.intake.holding


def test_the_oldest_evidence_gives_way(desk):
    with desk.database.writing() as db:
        db.executemany(
            "INSERT INTO evidence VALUES (?, ?, '', '')", [(n, 0.4 * database.MAX_EVIDENCE_BYTES) for n in range(4)]
        )
        database.trim_evidence(db)
    assert desk.column("SELECT request FROM evidence") == [2, 3]


def test_a_folder_that_cannot_be_used_is_refused_and_left_alone(desk, tmp_path):
    with pytest.raises(InputError, match="another console is using it"):
        Database(tmp_path / "data")
    path = tmp_path / "console.db"
    for script, cause in (
        ("CREATE TABLE other (x)", "not a console's file"),
        (f"PRAGMA application_id = {int.from_bytes(b'NaWc')}; PRAGMA user_version = 99", "format version 99"),
        (None, "not a database"),
    ):
        with closing(sqlite3.connect(path)) as db:
            db.executescript(script) if script else path.write_text("notes " * 100)
        before = path.read_bytes()
        with pytest.raises(InputError, match=cause):
            Database(tmp_path)
        assert path.read_bytes() == before


def test_the_first_format_opens_whole(tmp_path):
    """The files in stored/ are frozen: mend the code, not them."""
    with closing(Database(shutil.copytree(STORED, tmp_path / "data"))) as opened:
        desk = Desk(opened)
        desk.now_s = 1_767_312_000
        for what in exports.EXPORTS:
            exported = b"".join(exports.csv_pieces(opened, what, {"turbine": None, "monitor": None}))
            assert exported == (STORED / f"{what}.csv").read_bytes()
        assert (desk.standing(), desk.handling()) == ([("de", "alarm", 3)], ["shelved"])
        assert [limit["value"] for limit in chart(desk)["limits"]] == [1, 2]
        assert desk.column("SELECT state FROM requests") == ["done", "queued"]
        assert len(desk.column("SELECT page FROM evidence") + desk.column("SELECT body FROM notices")) == 3
        desk.hear(alarm(4, "ok"))
        assert desk.standing() == []
    assert Logins(STORED / "logins").check("Ines", "a frozen password", "127.0.0.1")
