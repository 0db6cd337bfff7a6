import gzip
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nacellewatch.config.events import EventLog
from nacellewatch.core.errors import InputError
from nacellewatch.core.events import event_name
from nacellewatch.recordings.event_log import read_events
from nacellewatch_calibration.temperature.rule_mining import event_grid, mine_rules

MARCH_14_S = 1_773_446_400


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("Gen. ext. vent. 2, temp: 65°C", "Gen. ext. vent. 1, temp:102°C"),
        ("Pause   12 kW 1249 RPM", "Pause -3.5 kW    0 RPM"),
    ],
)
def test_texts_that_differ_in_a_number_are_one_event(first, second):
    assert event_name(first) == event_name(second) != event_name("x" + second)


def test_an_event_is_set_for_as_long_as_it_stands():
    grid = event_grid(np.array([0, 1, 1, 0]), np.array([0.5, -3, 3.2, 9]), np.array([2.1, 0.4, 3.2, 9]), 4, 2)
    assert grid.T.tolist() == [[True, True, True, False], [True, False, False, True]]


def test_rules_have_the_support_and_confidence_that_counting_gives():
    grid = np.random.default_rng(0).random((500, 5)) < 0.3
    grid[:, 1] |= grid[:, 0]
    grid[:, 4] = grid[:, 2] & grid[:, 3]
    rules = mine_rules(grid, 0.02, 0.75)
    assert {(rule.given, rule.then) for rule in rules} == {((0,), 1), ((4,), 2), ((4,), 3), ((2, 3), 4)}
    for rule in rules:
        given_rows = grid[:, rule.given].all(axis=1)
        assert rule.support == pytest.approx(np.mean(given_rows & grid[:, rule.then]))
        assert rule.confidence == pytest.approx(np.mean(grid[given_rows, rule.then]))
    assert [rule.then for rule in mine_rules(grid, 0.2, 0.75)] == [1]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("a.csv", "Start time,Stop time,Message\n2026-03-14 00:00,2026-03-14 01:00,Hot 80°C\n".encode()),
        ("a.txt", "Export\nText;Time on;Time off\nHot 7°C;14.03.2026 00:00;14.03.2026 01:00\n".encode("cp1252")),
        ("a.tsv", "start\tend\tevent\n3/14/2026 12:00 AM\t3/14/2026 1:00 AM\tHot 9°C\n".encode("utf-16")),
        (
            "a.csv.gz",
            gzip.compress("time,end,text\n2026-03-14T01:00+01:00,2026-03-14T01:00Z,Hot 1°C".encode(), mtime=0),
        ),
    ],
    ids=["iso", "german", "american", "gzip"],
)
def test_usual_logs_are_read(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    events = read_events(EventLog(path=tmp_path / name))
    assert (events.names, *events.starts_s, *events.stops_s) == (["Hot #°C"], MARCH_14_S, MARCH_14_S + 3600)


@pytest.mark.parametrize(
    ("text", "keys", "cause"),
    [
        ("a,b\n1,2\n", {}, "set time_column and text_column"),
        ("time,text\n2026-03-14,Hot\nsoon,Hot\n", {}, "line 3: 'soon'"),
        ("time,text\n10:00,Hot\n", {}, "line 2: '10:00'"),
        ("time,text\n03/04/2026 10:00,Hot\n", {}, "day from month"),
        ("time,text\n", {}, "no events"),
        ("time,text,turbine\n2026-03-14,Hot,A\n2026-03-14,Hot,B\n", {}, "several turbines"),
        ("time,text,turbine\n2026-03-14,Hot,T01\n", {"turbine": "T1"}, "did you mean 'T01'"),
    ],
)
def test_a_bad_log_is_refused_with_its_cause(tmp_path, text, keys, cause):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_events(EventLog(path=tmp_path / "log.csv", **keys))


@given(st.lists(st.sampled_from(["2026-03-14", "1/2/26", ",", ",", "\n", '"', "\0", "é"]) | st.text(max_size=4)))
def test_any_log_is_read_or_refused(tmp_path_factory, cells):
    path = tmp_path_factory.getbasetemp() / "events.csv"
    path.write_text("time,text,end\n2026-03-14,Hot\n" + "".join(cells), encoding="utf-8")
    with suppress(InputError):
        events = read_events(EventLog(path=path))
        assert len(events.names) == np.isfinite(events.starts_s + events.stops_s).sum()


def test_the_real_log_has_few_kinds_of_event(data):
    events = read_events(EventLog(path=data / "scada" / "events.csv.gz", turbine="T06"))
    assert len(events.names) > 10_000
    assert 20 < len(set(events.names)) < 200
