"""Historian tables, peak logs, workbooks and MDF files, as seeded properties and by example."""

import resource
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.io import savemat

from nacellewatch.config import Config
from nacellewatch.core.errors import InputError
from nacellewatch.recordings.channels import load_channel
from nacellewatch.recordings.summary import summarise
from nacellewatch.recordings.tables import tags
from nacellewatch.recordings.timeline import read_blocks
from testbed.rig import cli
from testbed.writers import WRITERS, signal, tdms
from tests.recordings.common import read_all
from tests.replay.logs import command

SEEDS = st.integers(0, 1 << 30).map(np.random.default_rng)
MAY_14 = datetime(2031, 5, 14)
BRG = {"m": {"kind": "temperature", "signal": "brg", "inputs": ["kw"]}}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("exports")


def save(path, header, rows, delimiter=","):
    path.write_text(
        "".join(f"{line}\n" for line in [*filter(None, [header]), *(delimiter.join(map(str, r)) for r in rows)])
    )
    return path


def stamp(minutes):
    return MAY_14 + timedelta(minutes=int(minutes))


@given(SEEDS, st.integers(1, 5), st.sampled_from(["by time", "by tag", "newest first"]), st.booleans())
def test_each_tag_has_its_own_values_in_any_order_of_rows(folder, random, count, order, on_change):
    written = {}
    for tag in range(count):
        minutes = np.cumsum(random.integers(1, 30, 40)) if on_change else 10 * np.arange(40)
        written[f"K1.t{tag}"] = minutes, random.normal(50, 9, 40).round(2)
    rows = [(stamp(m), tag, v) for tag, own in written.items() for m, v in zip(*own, strict=True)]
    rows = rows if order == "by tag" else sorted(rows, reverse=order == "newest first")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tags, "_SORTED_ROWS", 30)
        patch.setattr("nacellewatch.recordings.unpack.PIECE_BYTES", 1100)
        found = read_all(save(folder / "tags.csv", "DateTime,TagName,Value", rows))
    assert {tag: own.tolist() for tag, own in found.items()} == {tag: own[1].tolist() for tag, own in written.items()}


@pytest.mark.parametrize(("good", "bad"), [("Good", "Bad"), (192, 24)])
def test_a_historians_bad_values_are_missing_and_its_units_kept(tmp_path, good, bad):
    rows = [
        (stamp(n), tag, n, unit, bad if n == 3 else good) for n in range(9) for tag, unit in (("a", "kW"), ("b", "K"))
    ]
    channels = summarise(save(tmp_path / "t.csv", "time,tag,value,unit,quality", rows)).channels
    assert [(c.name, c.unit, c.missing) for c in channels] == [("a", "kW", 1), ("b", "K", 1)]


def test_the_value_column_of_one_tag_is_still_found_by_its_name(tmp_path):
    path = save(tmp_path / "t.csv", "time,tag,brg", [(stamp(n), tag, n) for n in range(9) for tag in "ab"])
    assert list(read_all(path, rows="tag=a")) == ["brg"]
    save(path, "time,tag,value", [(stamp(n), "K1.brg", n) for n in range(9)])
    assert load_channel(path, "value").name == "K1.brg"


def test_other_columns_beside_the_value_are_kept_and_a_remark_is_no_tag(tmp_path):
    path = save(tmp_path / "t.csv", "time,sensor,value,rpm", [(stamp(n), tag, n, 9) for n in range(9) for tag in "ab"])
    assert list(read_all(path)) == ["a", "a.rpm", "b", "b.rpm"]
    assert list(read_all(save(path, "time,name,value", [(stamp(n), f"run {n}", n) for n in range(9)]))) == ["value"]


def test_too_many_tags_are_refused(tmp_path):
    with pytest.raises(InputError, match="over 4,096 tags"):
        summarise(save(tmp_path / "t.csv", "time,tag,value", [(stamp(n), f"t{n}", n) for n in range(5000)]))


@pytest.mark.parametrize(
    "header",
    [
        ",K1,K1,K2,K2\ntime,brg,kw,brg,kw",
        ",K1,,K2,\ntime,brg,kw,brg,kw\n,°C,kW,°C,kW",
        "time,brg,kw,brg,kw\n,K1,K1,K2,K2",
        "turbine,K1,K1,K2,K2\n,brg,kw,brg,kw\ntime,,,,",
        "time,K1.brg,K1.kw,K2.brg,K2.kw",
    ],
)
def test_a_signal_finds_its_own_turbines_column(tmp_path, header):
    path = save(tmp_path / "t.csv", header, [(stamp(n), 1.5, 2.5, 3.5, 4.5) for n in range(9)])
    (block,) = read_blocks([path], Config(turbine="K2", monitors=BRG))
    assert (block["brg"][0], block["kw"][0]) == (3.5, 4.5)
    with pytest.raises(InputError, match=r"fits several channels \(K1.brg, K2.brg\)"):
        read_blocks([path], Config(turbine="K3", monitors=BRG))


def test_a_turbine_never_gets_its_neighbours_signal(tmp_path):
    path = save(tmp_path / "t.csv", "time,K1.brg,K1.kw,K2.kw", [(stamp(n), 1.5, 2.5, 3.5) for n in range(9)])
    with pytest.raises(InputError, match="no signal 'brg'"):
        read_blocks([path], Config(turbine="K2", monitors=BRG))


@pytest.mark.parametrize("units", ["-,Deg C,1/min", "UTC,[°C],[rpm]", ",degC,r/min", "yyyy-mm-dd,℃,RPM"])
def test_a_row_of_units(tmp_path, units):
    path = save(tmp_path / "t.csv", f"time,brg,speed\n{units}", [(stamp(n), 1.5, 2.5) for n in range(9)])
    expected = [unit.strip("[]") for unit in units.split(",")[1:]]
    assert [(c.name, c.unit) for c in summarise(path).channels] == list(zip(("brg", "speed"), expected, strict=True))


@pytest.mark.parametrize(
    ("encoding", "names"), [("gbk", "轴承温度,有功功率"), ("big5", "軸承溫度,風速"), ("cp1252", "Größe,Température")]
)
def test_code_pages(tmp_path, encoding, names):
    (path := tmp_path / "t.csv").write_text(f"{names}\n1.5,2.5\n3.5,4.5\n", encoding)
    assert list(read_all(path)) == names.split(",")


def test_a_slower_column_has_its_own_rate_and_a_gappy_one_has_not(tmp_path):
    gappy = np.random.default_rng(3).random(120) < 0.4
    rows = [(stamp(10 * n), n, "" if n % 6 != 2 else n, n if gappy[n] else "") for n in range(120)]
    channels = summarise(save(tmp_path / "t.csv", "time,brg,ambient,oil", rows)).channels
    assert [(c.name, round(1 / c.rate_hz), c.samples) for c in channels] == [
        ("brg", 600, 120),
        ("oil", 600, 120),
        ("ambient", 3600, 20),
    ]


@given(SEEDS, st.lists(st.integers(0, 3), min_size=4, max_size=4).filter(any), st.sampled_from("\t, "), st.booleans())
def test_peaks_go_to_their_gratings_whatever_drops_out_or_strays_in(folder, random, counts, delimiter, levels):
    fibres = np.repeat(range(4), counts)
    usual_nm = np.concatenate([1520 + 10 * np.arange(count) + random.random() for count in counts])
    truth_nm = (usual_nm + 0.8 * np.sin(np.arange(120) / 5)[:, None]).round(4)
    truth_nm[10:][random.random((110, len(fibres))) < 0.1] = np.nan
    rows = []
    for number, row in enumerate(truth_nm):
        strays = [[1515.1 + 10 * random.integers(4)] * (number > 9 and random.random() < 0.05) for _ in counts]
        peaks = [sorted([*row[(fibres == fibre) & np.isfinite(row)], *strays[fibre]]) for fibre in range(4)]
        cells = [cell for own in peaks for cell in [*(f"{nm:.4f}" for nm in own), *["-12.5"] * (levels * len(own))]]
        rows.append([f"{number / 50:.2f}", *map(len, peaks), *cells])
    found = read_all(save(folder / "peaks.txt", None, rows, delimiter))
    np.testing.assert_equal(np.transpose(list(found.values())), truth_nm)


def test_a_peak_log_with_a_header_and_a_grating_that_jumps(tmp_path):
    rows = [(stamp(n), 2, 0, 0, 0, f"{1530.1234 + 2 * (n == 700):.4f}", 1540.1234) for n in range(900)]
    header = "Interrogator 7\n\nTimestamp\t# CH 1\t# CH 2\t# CH 3\t# CH 4\troot\ttip"
    channels = summarise(save(tmp_path / "p.txt", header, rows, "\t")).channels
    assert [(c.name, c.max, c.missing) for c in channels] == [("root", 1532.1234, 0), ("tip", 1540.1234, 0)]


def test_a_peak_log_that_a_spreadsheet_saved_again(tmp_path):
    rows = [
        (n / 50, "1.0", "0.0" if n == 5 else "1.0", "0.0", "0.0", "1,530.1234", "1,540.1234" * (n != 5))
        for n in range(30)
    ]
    channels = summarise(save(tmp_path / "p.txt", "Report\t\t\t\t\t\t", rows, "\t")).channels
    assert [(c.name, c.max, c.missing) for c in channels] == [("6", 1530.1234, 0), ("7", 1540.1234, 1)]


def test_a_status_beside_a_speed_is_no_peak_log(tmp_path):
    path = save(tmp_path / "t.csv", "time,status,rpm", [(stamp(n), 1, 1500.125 + n) for n in range(30)])
    assert list(read_all(path)) == ["status", "rpm"]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    book.save(path)
    return path


@settings(max_examples=12)
@given(SEEDS, st.integers(0, 3), st.sampled_from(["date", "text", "date and time", "day number"]), st.booleans())
def test_a_sheet_gives_its_values_wherever_the_table_stands(folder, random, margin, times, decimal_text):
    values = random.normal(0, 10.0 ** random.integers(-3, 5), (30, 2)).round(7)
    spell = {
        "date": lambda time: [time],
        "text": lambda time: [f"{time:%d.%m.%Y %H:%M}"],
        "date and time": lambda time: [time.date(), time.time()],
        "day number": lambda time: [(time - datetime(1899, 12, 30)) / timedelta(days=1)],
    }[times]
    cells = [[f"{v:.7f}".replace(".", ",") if decimal_text else v for v in row] for row in values.tolist()]
    table = [["Date", *["Time"] * (times == "date and time"), "brg", "kw"]]
    table += [[*spell(stamp(10 * n)), *row] for n, row in enumerate(cells)]
    rows = [["Report of K1"], *[[]] * margin, *([None] * margin + row for row in table)]
    path = workbook(folder / "book.xlsx", About=[["Rated power", 2000], ["Hub height", 80]], Data=rows)
    found = read_all(path)
    np.testing.assert_allclose([found["brg"], found["kw"]], values.T)
    assert [(c.start, c.rate_hz) for c in summarise(path).channels] == [("2031-05-14T00:00:00Z", 1 / 600)] * 2


def test_a_sheet_for_each_turbine(tmp_path):
    sheets = {f"K{k}": [("time", "brg", "kw"), *((stamp(n), k + 0.125, n) for n in range(9))] for k in (1, 2)}
    path = workbook(tmp_path / "b.xlsx", **sheets)
    assert next(read_blocks([path], Config(turbine="K2", monitors=BRG)))["brg"][0] == 2.125
    assert read_all(path, sheet="k1", decimal="comma")["brg"][0] == 1.125
    with pytest.raises(InputError, match="sheets: Sheet, K1, K2"):
        read_all(path, sheet="K9")


def unpacks_to_gigabytes(path):
    workbook(path, Data=[("a", "b"), (1, 2)])
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("xl/sharedStrings2.xml", b" " * 1000)
        archive.filelist[-1].file_size = 3 << 30


def cell_in_the_far_corner(path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = 1, 2
    book.save(path)


@pytest.mark.parametrize("make", [unpacks_to_gigabytes, cell_in_the_far_corner])
def test_a_huge_workbook_is_refused_under_a_memory_cap(tmp_path, make):
    make(path := tmp_path / "b.xlsx")
    done = cli("inspect", path, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (600 << 20,) * 2))
    assert (done.returncode, "the limit" in done.stderr, done.stderr.count("\n")) == (2, True, 1)


@settings(max_examples=15)
@given(SEEDS, st.sampled_from(["3.30", "4.10"]), st.integers(0, 2))
def test_mdf_groups_conversions_and_invalid_samples(folder, random, version, compression):
    from asammdf import MDF, Signal

    raw, states, invalid = random.integers(-999, 999, 400).astype("i2"), np.arange(20) % 2, random.random(400) < 0.1
    invalid &= version > "4"
    words = {"val_0": 0, "text_0": b"off", "val_1": 1, "text_1": b"on"}
    with MDF(version=version) as mdf:
        scaled = {
            "unit": "g",
            "conversion": {"a": 0.5, "b": 1.0},
            "invalidation_bits": invalid if invalid.any() else None,
        }
        mdf.append([Signal(raw, np.arange(400) / 2000, name="acc", **scaled)])
        mdf.append([Signal(states.astype("u1"), np.arange(20) / 100, name="state", conversion=words)])
        path = mdf.save(folder / "m", overwrite=True, compression=compression)
    found = read_all(path)
    np.testing.assert_equal(found, {"acc": np.where(invalid, np.nan, raw * 0.5 + 1), "state": states})
    assert [(c.unit, c.rate_hz) for c in summarise(path).channels] == [("g", 2000), (None, 100)]


@pytest.mark.parametrize(
    ("name", "block", "link", "size"), [("plain.mf4", b"##CN", 24, 8), ("3.mdf", b"CN\xe4\0", 4, 4)]
)
def test_an_mdf_whose_blocks_run_in_a_circle_is_refused(tmp_path, name, block, link, size):
    WRITERS[name](path := tmp_path / name, signal(50))
    content = bytearray(path.read_bytes())
    at = content.index(block)
    content[at + link : at + link + size] = at.to_bytes(size, "little")
    path.write_bytes(content)
    with pytest.raises(InputError, match="run in a circle"):
        summarise(path)


@given(st.integers(900, 5000), st.booleans())
def test_a_tdms_file_cut_anywhere_gives_only_true_values(folder, size, zeros_follow):
    tdms(50)(path := folder / "cut.tdms", whole := signal(300))
    content = path.read_bytes()
    size = content.index(b"TDSm", 4) if zeros_follow else size
    path.write_bytes(content[:size] + bytes(512 * zeros_follow))
    found = read_all(path)
    assert len(found["a"]) >= 50
    for values, true in zip(found.values(), whole, strict=False):
        np.testing.assert_equal(values, true[: len(values)])


@pytest.mark.parametrize(
    ("name", "content", "advice"),
    [
        ("old.xls", b"\xd0\xcf\x11\xe0" + bytes(600), "save it as .xlsx"),
        ("run.dxd", b"\x07\0\0\x01" * 200, "Dewesoft"),
        ("t.feather", b"ARROW1\0\0" * 9, "Parquet"),
    ],
)
def test_a_known_format_that_is_not_read_is_named(tmp_path, name, content, advice):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=advice):
        summarise(tmp_path / name)


def test_simulinks_structure_with_time(tmp_path):
    signals = np.array([("acc", np.ones(50), 1), ("", np.ones((50, 2)), 2)], "O,O,O")
    signals.dtype.names = ("label", "values", "dimensions")
    savemat(path := tmp_path / "s.mat", {"out": {"time": np.arange(50) / 2000, "signals": signals}, "rpm": 900})
    summary = summarise(path)
    assert [(c.name, c.rate_hz) for c in summary.channels] == [
        (name, 2000) for name in ("acc", "out.signals(2).values:1", "out.signals(2).values:2")
    ]
    assert (summary.constants, load_channel(path, "out.signals(1).values").name) == ({"rpm": 900}, "acc")


def test_a_channels_name_does_not_steer_the_terminal(tmp_path, capsys):
    path = save(tmp_path / "t.csv", "Sample rate: 5000 Hz\n" + "-" * 200 + "\na\x1b[2J,b", [(1.5, 2.5)] * 30)
    code, _, err = command(capsys, "diagnose", path)
    assert (code, "a?[2J" in err, "\x1b" in err) == (2, True, False)


@pytest.mark.parametrize(
    "lines",
    [
        [",Increment,Start,b,a", ",5e-05,-1e-03,Volt,Volt", ",,,5,1", ",,,7,2", ",,,6,4"],
        ["a,b,Start,Increment,,Remarks", "Volt,Volt,-1e-03,5e-05,,checked", "1,5,,,,checked", "2,7", "4,6,,,,so"],
        [
            "TOA5,1,CR6",
            "Mast 3,,",
            "# exported",
            "time_s,a,b",
            "s,Volt,Volt",
            ",Smp,Smp",
            "0,1,5",
            "5e-5,2,7",
            "1e-4,4,6",
        ],
        ["a,b,time_s,", "1,5,0,2", "2,7,5e-5,4", "4,6,1e-4,9"],
        ["Sample rate: 20 kHz", ",a,b", "9,1,5", "4,2,7", "2,4,6"],
    ],
    ids=["Rigol reversed", "Rigol with remarks", "TOA5 with titles", "index last", "index falling"],
)
def test_a_table_that_was_rearranged_in_a_spreadsheet_reads_the_same(folder, lines):
    path = save(folder / "rearranged.csv", "\n".join(lines), [])
    found = {c.name: (c.samples, c.min, c.max, c.rate_hz) for c in summarise(path).channels}
    assert found == {"a": (3, 1, 4, 20_000), "b": (3, 5, 7, 20_000)}
