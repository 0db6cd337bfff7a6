"""The parsers, against what Python itself writes, and against anything at all."""

from datetime import UTC, datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.summary import summarise
from nacellewatch.recordings.tables.cells import parse_number
from nacellewatch.recordings.timing.dates import parse_times, time_in_name
from nacellewatch.recordings.timing.sample_rate import chunks_on_grid, find_sample_grid
from testbed.writers import RATE_HZ, dspace, pronostia, rigol
from tests.recordings.common import read_all

TIMES = st.datetimes(datetime(1980, 1, 1), datetime(2068, 1, 1)).map(lambda t: t.replace(microsecond=0, tzinfo=UTC))


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("properties") / "log"


@given(st.floats(-1e12, 1e12), st.sampled_from(["{!r}", "{:.6e}", "{:,.3f}", "{:+.2f}"]), st.booleans())
def test_numbers(value, form, comma):
    text = form.format(value)
    spelled = text.translate(str.maketrans(".,", ",.")) if comma else text
    assert parse_number(spelled, "," if comma else ".") == float(text.replace(",", ""))


@given(
    st.lists(TIMES, min_size=1, max_size=5),
    st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%-d/%-m/%y %-I:%M:%S %p", "%b %-d, %Y %H:%M:%S", "%Y%m%d_%H%M%S"]),
)
def test_dates(times, form):
    assert parse_times([time.strftime(form) for time in times]).tolist() == [time.timestamp() for time in times]


@given(TIMES, st.sampled_from(["%Y.%m.%d.%H.%M.%S.gz", "T07_%Y%m%dT%H%M%SZ.wav", "de-2_%Y-%m-%d_%H-%M-%S.csv"]))
def test_times_in_names(time, form):
    assert time_in_name(time.strftime(form), UTC) == time.timestamp()


@given(
    st.sampled_from([1000, 2560, 12_000, 25_600, 51_200]), st.integers(6, 9), st.integers(50, 3000), st.integers(0, 40)
)
def test_rounded_stamps_give_the_rate_and_show_a_hole(rate_hz, decimals, place, lost):
    times_s = np.delete(np.arange(4000) / rate_hz, range(place, place + lost)).round(decimals)
    grid = find_sample_grid(times_s)
    chunks = list(chunks_on_grid([(times_s[None], times_s)], grid))
    assert grid.rate_hz == rate_hz
    assert [chunk.samples.shape[1] for chunk in chunks] == ([place, 4000 - place - lost] if lost else [4000])
    assert chunks[-1].gap == bool(lost)


@given(
    st.integers(1, 4).flatmap(lambda n: st.lists(st.tuples(*[st.floats(-1e6, 1e6)] * n), min_size=1, max_size=12)),
    st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", "|."]),
    st.sampled_from(["\n", "\r\n", "\n\n"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_tables(file, rows, marks, end, encoding):
    lines = [[f"acc{i}" for i in range(len(rows[0]))], *([f"{v:.4f}".replace(".", marks[1]) for v in r] for r in rows)]
    file.write_bytes("".join(marks[0].join(line) + end for line in lines).encode(encoding))
    found = read_all(file)
    assert list(found) == lines[0]
    np.testing.assert_allclose(list(found.values()), np.transpose(rows), atol=1e-4)


PIECES = [*',;\t"\n\n\n #-', "1", "2.5", "1e999", "time", "2024-01-02", "12:00", "01/02/03", "nan", "Hz", "[ms]", "é"]


@given(st.lists(st.sampled_from(PIECES), max_size=40).map("".join).map(str.encode) | st.binary(max_size=60))
def test_any_text_gives_a_result_or_a_reason_of_our_own(file, content):
    file.write_bytes(content)
    try:
        assert summarise(file).channels
    except InputError as error:
        assert error.__cause__ is None or content.startswith((b"PAR1", b"TDSm"))


@pytest.mark.parametrize(("write", "suffix"), [(rigol, ".csv"), (pronostia, ".csv"), (dspace, ".mat")])
@given(rows=st.lists(st.tuples(*[st.floats(-100, 100)] * 2), min_size=12, max_size=40))
def test_instrument_exports_give_the_values_and_rate_written(file, write, suffix, rows):
    write(path := file.with_suffix(suffix), np.transpose(rows))
    np.testing.assert_allclose(list(read_all(path).values()), np.transpose(rows), atol=1e-4)
    assert [channel.rate_hz for channel in summarise(path).channels] == [RATE_HZ] * 2


@pytest.mark.parametrize("write", [rigol, pronostia])
@given(place=st.integers(0, 200), cut=st.integers(0, 30), piece=st.sampled_from(PIECES))
def test_a_damaged_instrument_export_gives_a_result_or_a_reason_of_our_own(file, write, place, cut, piece):
    write(file, np.linspace(-1, 1, 40).reshape(2, -1))
    text = file.read_text()
    file.write_bytes((text[:place] + piece + text[place + cut :]).encode())
    try:
        assert summarise(file).channels
    except InputError as error:
        assert error.__cause__ is None
