"""Text tables as people save them give what the clean one gives, or a message that names what is open."""

import math
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from nacellewatch.config import Config
from nacellewatch.core.errors import InputError
from nacellewatch.recordings.channels import load_channel
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.summary import summarise
from nacellewatch.recordings.timeline import read_blocks
from tests.recordings.common import read_all

WAVE = np.random.default_rng(3).normal(size=(2, 1200)).round(4)
POWER = np.random.default_rng(4).uniform(-20, 2000, 400).round(1)
START = datetime(2017, 6, 11, 20, tzinfo=UTC)


@pytest.fixture
def save(tmp_path):
    def save(text, encoding="utf-8", name="log.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def vibration(header="time_s,acc,other", time=lambda t: f"{t:.7f}", row="{},{},{}", rate_hz=12_000):
    return header + "\n" + "".join(row.format(time(i / rate_hz), *pair) + "\n" for i, pair in enumerate(WAVE.T))


def scada(stamp="%Y-%m-%d %H:%M:%S", header="Timestamp,power", row="{},{}", start=START, count=400):
    spell = stamp if callable(stamp) else lambda time: time.strftime(stamp)
    rows = (row.format(spell(start + timedelta(minutes=10 * i)), value) for i, value in enumerate(POWER[:count]))
    return "\n".join([header, *rows, ""])


def german(text):
    return text.replace(",", ";").replace(".", ",")


def clock(t, form):
    return (START + timedelta(seconds=t)).strftime(form)


VIBRATION = {
    "clean": vibration(),
    "windows": vibration().replace("\n", "\r\n"),
    "old mac": vibration().replace("\n", "\r"),
    "no last line end": vibration().rstrip(),
    "semicolons": german(vibration()),
    "tabs with decimal commas": german(vibration()).replace(";", "\t"),
    "spaces with decimal commas": german(vibration()).replace(";", " "),
    "quoted decimal commas": german(vibration(row='"{}","{}","{}"')).replace(";", ","),
    "aligned": vibration("  Time (s)   acc (g)   other (g)", row="{:>12}{:>10}{:>10}"),
    "markdown": vibration("| t | acc | other |\n|---|---|---|", row="| {} | {} | {} |"),
    "sep line": "sep=;\n" + vibration().replace(",", ";"),
    "titles": "Turbine 7, generator\nExported,2024-05-01 12:00\nChannels,2\n\n" + vibration(),
    "padded titles": "Export 12,,\n,,\n" + vibration(),
    "numeric titles": "Rig,2,\nSerial,4711,12\n" + vibration(),
    "unit row": vibration("Time,acc,other\nms,m/s²,g", lambda t: f"{1000 * t:.4f}"),
    "unit row in brackets": vibration("Time,acc,other\n[s],[counts x 3],[-]"),
    "unit row and empty row": vibration("Time,acc,other\n\ns,g,g\n"),
    "units above names": vibration("ms,g,g\nTime,acc,other", lambda t: f"{1000 * t:.4f}"),
    "comment header": vibration("# made by rig 2\n# time_s,acc,other"),
    "empty rows": vibration(row="{},{},{}\n,,\n"),
    "upper case": vibration("TIME_S,ACC,OTHER"),
    "milliseconds": vibration("Time [ms],acc,other", lambda t: f"{1000 * t:.3f}"),
    "whole milliseconds": vibration("t_ms,acc,other", lambda t: f"{1000 * t:.0f}"),
    "microseconds": vibration("timestamp_us,acc,other", lambda t: f"{1e6 * t + 5e6:.0f}"),
    "four decimals": vibration(time=lambda t: f"{t:.4f}"),
    "three digits": vibration(time=lambda t: f"{t:.2E}"),
    "unix": vibration("timestamp,acc,other", lambda t: f"{1.7e9 + t:.6f}"),
    "unix milliseconds": vibration("timestamp,acc,other", lambda t: f"{1.7e12 + 1000 * t:.3f}"),
    "iso": vibration("when,acc,other", lambda t: clock(t, "%Y-%m-%dT%H:%M:%S.%fZ")),
    "time of day": vibration("when,acc,other", lambda t: clock(t, "%H:%M:%S.%f")),
    "pandas durations": vibration("time,acc,other", lambda t: f"0 days 00:00:{t:012.9f}"),
    "time last": vibration("acc,other,seconds", row="{1},{2},{0}"),
    "unusual time name": vibration("Messzeit [s],acc,other"),
    "index column": vibration(",time_s,acc,other", lambda t: f"{round(t * 12_000)},{t:.7f}"),
    "trailing delimiter": vibration("time_s,acc,other,", row="{},{},{},"),
    "leading delimiter": vibration(",time_s,acc,other", row=",{},{},{}"),
    "remarks": vibration("time_s,acc,other,remark", row='{},{},{},"ok, fine"'),
    "typographic minus": vibration().replace("-", "\u2212"),
    "footer": vibration() + "Total,1.5,2.5\nEnd of export\n",
    "header again": vibration().replace("\n0.0500000", "\ntime_s,acc,other\n0.0500000"),
    "rate in title": vibration("Sample rate: 12 kHz\nacc,other", row="{1},{2}"),
    "rate in title cell": german(vibration("Sampling Frequency (Hz),12000\n\nacc,other", row="{1},{2}")),
    "step in title": vibration("dt = 8.333333e-05 s\nacc,other", row="{1},{2}"),
    "short name, repeated stamps": vibration("t,acc,other", lambda t: f"{t:.4f}"),
    "unit at the end of any name": vibration("rec_time_ms,acc,other", lambda t: f"{1000 * t:.4f}"),
    "row of descriptions": vibration("Time,acc,other\nElapsed time,Drive end,Fan end\ns,g,g"),
    "oscilloscope": vibration("X,acc,other\nSecond,Volt,Volt", lambda t: f"{t - 0.05:.6e}"),
}


@pytest.mark.parametrize("form", VIBRATION)
def test_forms_of_a_vibration_table(save, form):
    path = save(VIBRATION[form])
    channel = load_channel(path, "acc")
    np.testing.assert_array_equal(channel.samples, WAVE[0].astype(np.float32))
    assert channel.rate_hz == 12_000
    assert [name.lower() for name in read_all(path)] == ["acc", "other"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_encodings(save, encoding):
    channel = load_channel(save(vibration("time_s,Lüfter [m/s²],other"), encoding), "lüfter")
    assert (channel.name, channel.unit, len(channel.samples)) == ("Lüfter", "m/s²", 1200)


def test_another_code_page_is_named_and_can_be_given(save):
    path = save(vibration("time_s,вал,other"), "cp1251")
    assert "--encoding" in summarise(path).notes[0]
    assert "вал" in read_all(path, encoding="cp1251")


def excel_day(time):
    return f"{time.timestamp() / 86400 + 25569:.8f}"


SCADA = {
    form: scada(form)
    for form in (
        *("%Y-%m-%dT%H:%M:%SZ", "%Y/%m/%d %H:%M", "%Y%m%dT%H%M%S", "%Y%m%d%H%M%S", "%Y%m%d%H%M", "%Y-%m-%d %H:%M UTC"),
        *("%d.%m.%Y %H:%M", "%d.%m.%y %H:%M", "%d/%m/%Y %H:%M", "%-m/%-d/%Y %-I:%M:%S %p", "%d-%m-%Y %H.%M"),
        *("%d-%b-%y %H:%M", "%d %B %Y %H:%M", '"%b %d, %Y %I:%M %p"', '"%a, %d %b %Y %H:%M:%S GMT"'),
        *("%a %b %d %H:%M:%S %Y", '"%B %d, %Y at %H:%M"', "%Y年%m月%d日 %H:%M", "%d%b%Y:%H:%M:%S", "%y/%m/%d %H:%M"),
    )
} | {
    "offset": scada(lambda time: (time + timedelta(hours=2)).strftime("%Y-%m-%dT%H:%M:%S+02:00")),
    "unix": scada(lambda time: int(time.timestamp())),
    "unix under any name": scada(lambda time: int(time.timestamp()) * 1000, "logged_at,power"),
    "excel days": scada(excel_day),
    "excel days as time": scada(excel_day, "Time,power"),
    "date and time apart": scada("%d/%m/%Y,%H:%M", "Date,Time,power"),
    "parts apart": scada("%Y,%-m,%-d,%-H,%-M", "Year,Month,Day,Hour,Minute,power"),
    "midnight left out": scada().replace(" 00:00:00", ""),
    "spaces": scada().replace(",", " "),
    "thousands": scada(row='{},"{:,}"'),
    "german thousands": scada(row="{};{:_}", header="Zeit;power").replace(".", ",").replace("_", "."),
    "units in cells": scada(row="{},{} kW"),
    "newest first": "\n".join(["Timestamp,power", *scada().splitlines()[:0:-1]]),
    "one turbine": scada(header="Turbine_ID,Timestamp,power", row="T07,{},{}"),
    "header of two lines": scada(header='Timestamp,"power\n(kW)"'),
    "remark of two lines": scada(header="Timestamp,remark,power", row="{},ok,{}").replace(",ok,", ',"a\nb",', 3),
}


@pytest.mark.parametrize("form", SCADA)
def test_forms_of_a_scada_table(save, form):
    blocks = list(read_blocks([save(SCADA[form])], Config(turbine="T")))
    assert {block.names for block in blocks} == {("power",)}
    np.testing.assert_array_equal(np.concatenate([block["power"] for block in blocks]), POWER.astype(np.float32))
    times_s = np.concatenate([block.times() for block in blocks])
    np.testing.assert_allclose(times_s - START.timestamp(), 600 * np.arange(400), atol=1e-3)


@pytest.mark.parametrize(
    ("text", "option", "settled"),
    [
        (scada("%d/%m/%Y %H:%M", count=12), "--date-order", {"date_order": "dmy"}),
        ("day,power\n01/02/2024,5\n01/03/2024,6\n01/04/2024,7\n", "--date-order", {"date_order": "mdy"}),
        ("time_s;power\n0;987\n1;1.234\n2;1.100\n", "--decimal", {"decimal": "comma"}),
        ("12,5\n13,25\n14,75\n", "--decimal", {"decimal": "comma", "rate_hz": 1}),
        (scada(header="Turbine,t,power", row="T1,{0},{1}\nT2,{0},{1}"), "--rows", {"rows": "Turbine=T2"}),
        ("time,power\nmorning,1\nnoon,2\n", "--time-column", {"time_column": "none", "rate_hz": 1}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(save, text, option, settled):
    with pytest.raises(InputError, match=option):
        list(read_blocks([save(text)], Config(turbine="T")))
    assert len(next(read_blocks([save(text)], Config(turbine="T"), ReadOptions(**settled))).names) == 1


def test_a_time_column_without_a_unit_is_not_guessed_for_a_waveform(save):
    path = save(vibration("time,acc,other", lambda t: f"{1000 * t:.4f}"))
    with pytest.raises(InputError, match="--time-unit"):
        load_channel(path, "acc")
    assert "--time-unit" in summarise(path).notes[0]
    assert load_channel(path, "acc", ReadOptions(time_unit="ms")).rate_hz == 12_000


@pytest.mark.parametrize("axis", ["Frequency (Hz)", "freq_hz", "f", "Order", "X [Hz]", "Frequenz/Hz", "Freq [1/s]"])
def test_a_spectrum_is_not_taken_for_a_waveform(save, axis):
    with pytest.raises(InputError, match="spectrum"):
        summarise(save(vibration(f"{axis},acc,other", rate_hz=2)))


def test_a_grid_frequency_and_a_temperature_called_t_are_channels(save):
    text = "T,Frequency [Hz]\n" + "".join(f"{40 + a},{50 + b / 100}\n" for a, b in WAVE.T)
    assert list(read_all(save(text))) == ["T", "Frequency"]


@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "#DIV/0!", "inf", "-", "about 0.25"])
@pytest.mark.parametrize("header", ["", "a,b\n"])
@pytest.mark.parametrize("row", [0, 20])
def test_a_bad_cell_is_missing_and_shifts_nothing(save, cell, header, row):
    rows = [f"{cell if i == row else a},{b}\n" for i, (a, b) in enumerate(WAVE.T[:40])]
    first, second = read_all(save(header + "".join(rows))).values()
    assert not math.isfinite(first[row])
    np.testing.assert_array_equal(np.delete(first, row), np.delete(WAVE[0, :40], row))
    np.testing.assert_array_equal(second, WAVE[1, :40])


@pytest.mark.parametrize("title", ["", "Rig two\t\n\t\n", "Rig two\n", "# 1200 samples\n"])
def test_a_title_does_not_name_columns(save, title):
    assert list(read_all(save(title + "".join(f"{a}\t{b}\n" for a, b in WAVE.T)))) == ["1", "2"]


@pytest.mark.parametrize("header", ["", "acc\n"])
def test_one_column_with_decimal_commas(save, header):
    (values,) = read_all(save(header + "".join(f"{a}\n".replace(".", ",") for a in WAVE[0]))).values()
    np.testing.assert_array_equal(values, WAVE[0])


def test_of_a_waveform_with_a_hole_the_longest_segment_is_used(save):
    lines = vibration().splitlines(keepends=True)
    channel = load_channel(save("".join(lines[:201] + lines[301:])), "acc")
    np.testing.assert_array_equal(channel.samples, WAVE[0, 300:].astype(np.float32))
    assert "900 of 1,100" in channel.notes[0]


def test_local_time_runs_on_through_the_hour_that_comes_twice(save):
    zone = ReadOptions(time_zone="Europe/Berlin")
    start = datetime(2024, 10, 26, 12, tzinfo=UTC)
    path = save(scada(lambda time: time.astimezone(zone.zone()).strftime("%d.%m.%Y %H:%M"), start=start))
    (block,) = read_blocks([path], Config(turbine="T"), zone)
    assert (block.start_s, block.rate_hz, len(block)) == (start.timestamp(), 1 / 600, 400)


def test_two_columns_of_counts_are_not_one_with_a_decimal_comma(save):
    counts = (2048 + 100 * WAVE).astype(int)
    np.testing.assert_array_equal(list(read_all(save("".join(f"{a},{b}\n" for a, b in counts.T))).values()), counts)


@pytest.mark.parametrize("names", [["SR 1", "SR 2"], ["dT 1", "dT 2"], ["acc", "fs"]])
def test_names_that_resemble_a_stated_rate(save, names):
    channels = summarise(save(vibration(",".join(names), row="{1},{2}"))).channels
    assert [(channel.name, channel.rate_hz) for channel in channels] == [(name, None) for name in names]


def test_a_channel_that_is_offline_at_first(save):
    text = "a,b\n" + "".join(f"{a},{'Offline' if i < 900 else b}\n" for i, (a, b) in enumerate(WAVE.T))
    np.testing.assert_array_equal(read_all(save(text))["b"][900:], WAVE[1, 900:])
