"""Files to Blocks: names, order, joins, and logs at different rates."""

import json

import numpy as np
import pytest
from scipy.io import savemat, wavfile

from nacellewatch.config import Config
from nacellewatch.core.errors import InputError
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.timeline import Timeline, read_blocks
from testbed.rig import cli, write_config

NOON_S = 1_714_564_800  # 2024-05-01
RAMP = np.arange(1000, dtype=np.float32) % 7
BEARING = {"kind": "bearing", "signal": "gen_de", "orders": {"inner": 5.415, "outer": 3.585}, "every_s": 600}
SOURCE = {"driver": "serial", "port": "none", "rate_hz": 1000, "channels": ["gen_de"], "unit": "g"}


def config(sources=None, **monitor):
    monitors = {"m": BEARING | (monitor or {"rpm": 1797})}
    return Config.model_validate({"turbine": "T07", "sources": sources or {}, "monitors": monitors})


def wav(path, values=RAMP):
    path.parent.mkdir(exist_ok=True)
    wavfile.write(path, 1000, values)


def table(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows), ""]))


def starts(blocks):
    return [(round(block.start_s - NOON_S, 3), block.gap) for block in blocks]


def test_folders_replay_in_time_order_and_files_that_touch_have_no_gap(tmp_path):
    for name in ("a/2024-05-01_13-00-00.wav", "b/2024-05-01_12-00-01.wav", "z_20240501T120000Z.wav"):
        wav(tmp_path / name)
    (tmp_path / "README.txt").write_text("notes")
    assert starts(read_blocks([tmp_path], config())) == [(0, True), (1, False), (3600, True)]


def test_undated_files_go_by_their_numbers_and_each_gets_its_capture(tmp_path):
    for number in (10, 2):
        wav(tmp_path / f"run{number}.wav", RAMP + number)
    first, second = read_blocks([tmp_path], config())
    assert (first.samples.min(), second.samples.min(), second.gap) == (2, 10, True)
    assert second.start_s - first.last_s >= 600


def test_a_slow_log_does_not_run_ahead_of_a_fast_one(tmp_path):
    table(tmp_path / "scada.csv", "time,Speed", [(NOON_S + 600 * i, 1500 + i % 3) for i in range(-5, 20)])
    for hour in (12, 14):
        wav(tmp_path / f"2024-05-01T{hour}0100.wav")
    blocks = list(read_blocks([tmp_path], config({"s": SOURCE}, speed_signal="speed")))
    assert [(block.names[0], len(block)) for block in blocks] == [
        *(("speed", 6), ("gen_de", 1000), ("speed", 12), ("gen_de", 1000), ("speed", 7))
    ]
    assert [block.gap for block in blocks] == [True, True, False, True, False]


def test_exports_that_overlap_give_each_time_once(tmp_path):
    said = []
    for name, rows in (("may", range(30)), ("june", range(20, 50))):
        table(tmp_path / f"{name}.csv", "time,power", [(NOON_S + 600 * i, i) for i in rows])
    blocks = list(read_blocks([tmp_path], Config(turbine="T"), warn=said.append))
    assert np.concatenate([block["power"] for block in blocks]).tolist() == list(range(50))
    assert not blocks[1].gap
    assert "same time as" in said[0]


def test_a_source_gives_names_units_and_rate(tmp_path):
    table(tmp_path / "log", "", zip(RAMP, -RAMP, strict=True))
    sources = {"one": SOURCE | {"channels": ["x"]}, "two": SOURCE | {"channels": ["y", "gen_de"], "rate_hz": 250}}
    with pytest.raises(InputError, match="give --source, one of one, two"):
        read_blocks([tmp_path], config(sources))
    with pytest.raises(InputError, match=r"has 2 channel.* 'one' has 1"):
        read_blocks([tmp_path], config(sources), ReadOptions(source="one"))
    (block,) = read_blocks([tmp_path], config(sources), ReadOptions(source="two"))
    assert (block.names, block.units, block.rate_hz, block.samples.min()) == (("gen_de",), ("g",), 250, -6)


@pytest.mark.parametrize("stamp", [lambda i: i, lambda i: NOON_S + i // 250 / 4 + (i // 250) % 3 * 0.11])
def test_a_sources_rate_settles_bare_milliseconds_and_a_computers_late_stamps(tmp_path, stamp):
    table(tmp_path / "log.csv", "time,gen_de", [(stamp(i), i % 7) for i in range(3000)])
    blocks = list(read_blocks([tmp_path], config({"s": SOURCE})))
    assert [(block.rate_hz, len(block)) for block in blocks] == [(1000, 3000)]


def test_a_wrong_signal_lists_the_channels_and_map_mends_it(tmp_path):
    savemat(tmp_path / "105.mat", {"X105_DE_time": RAMP, "X105_FE_time": -RAMP})
    with pytest.raises(InputError, match=r"no signal 'gen_de'.*X105_DE_time, X105_FE_time\n.*--map"):
        read_blocks([tmp_path], config({"s": SOURCE}))
    (block,) = read_blocks([tmp_path], config(), ReadOptions(aliases=("gen_de=*_DE_time",), rate_hz=12_000))
    assert (block.rate_hz, block["gen_de"].max()) == (12_000, 6)


def test_the_only_variable_of_a_mat_file_is_the_only_channel_of_the_source(tmp_path):
    said = []
    savemat(tmp_path / "a.mat", {"bearing": {"gs": RAMP, "sr": 48_828, "rate": 25}})
    (block,) = read_blocks([tmp_path], config({"s": SOURCE}), warn=said.append)
    assert (block.names, block.rate_hz) == (("gen_de",), 48_828)
    assert "bearing.gs taken as gen_de" in said[0]


def test_a_fleets_table_gives_the_configs_turbine(tmp_path):
    rows = [(turbine, NOON_S + 600 * i, int(turbine[1:])) for turbine in ("T01", "T07") for i in range(9)]
    table(tmp_path / "fleet.csv", "Turbine_ID,Timestamp,power", rows)
    (block,) = read_blocks([tmp_path], Config(turbine="T07"))
    assert block["power"].tolist() == [7] * 9


def test_rows_of_two_devices_are_not_one_signal(tmp_path):
    table(tmp_path / "long.csv", "time,device,kw", [(NOON_S + i, name, 1) for i in range(9) for name in ("a", "b")])
    with pytest.raises(InputError, match="--rows 'device=a'"):
        read_blocks([tmp_path], Config(turbine="T"))


def test_another_days_file_settles_day_and_month(tmp_path):
    for name, day in (("a", "05/01"), ("b", "05/13")):
        table(tmp_path / name, "when,power", [(f"{day}/2024 12:{minute}0", 1) for minute in range(6)])
    assert starts(read_blocks([tmp_path], Config(turbine="T"))) == [(0, True), (12 * 86400, True)]


def test_one_bad_file_is_reported_and_the_rest_replayed(tmp_path):
    for minute in range(3):
        wav(tmp_path / f"20240501_120{minute}00.wav")
    bad, said = tmp_path / "20240501_120100.wav", []
    bad.write_bytes(bad.read_bytes()[:500])
    timeline = Timeline([tmp_path], config(), warn=said.append)
    assert starts(timeline) == starts(timeline) == [(0, True), (120, True)]
    assert (list(timeline.skipped), timeline.fraction, len(said)) == ([bad], 1, 1)
    with pytest.raises(InputError, match="cut short"):
        read_blocks([tmp_path], config())
    with pytest.raises(InputError, match="cut short"):
        read_blocks([bad], config(), warn=said.append)


def test_a_published_record_replays_as_it_comes(data, tmp_path):
    monitors = {"m": BEARING | {"rpm": 1797, "capture_s": 2, "every_s": 0}}
    write_config(tmp_path / "c.toml", turbine="T07", monitors=monitors)
    options = ("--map", "gen_de=*DE_time", "--rate", "12000", "--json")
    result = cli("replay", "--config", tmp_path / "c.toml", data / "bearings/cwru/105.mat", *options)
    messages = [json.loads(line) for line in result.stdout.splitlines()]
    assert [m["payload"]["fault"] for m in messages if "/alarm/" in m["topic"]][-1] == "inner"


def test_a_file_that_lacks_only_its_rate_is_not_said_to_lack_the_signal(tmp_path):
    table(tmp_path / "a.csv", "gen_de", RAMP[:, None])
    with pytest.raises(InputError, match="give --rate") as caught:
        Timeline([tmp_path / "a.csv"], config(), warn=print)
    assert "no signal" not in str(caught.value)
