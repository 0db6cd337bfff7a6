"""Other people's files, against each format's own library."""

import csv

import h5py
import nptdms
import numpy as np
import pytest
import pyuff
import soundfile
import vallenae
from scipy.io import loadmat

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.channels import load_channel
from nacellewatch.recordings.summary import summarise
from tests.recordings.common import read_all


def assert_read(path, expected, rate_hz):
    np.testing.assert_equal(read_all(path), expected)
    assert {channel.rate_hz for channel in summarise(path).channels} == {rate_hz}


def test_wav(data):
    paths = list((data / "formats").glob("*.wav"))
    assert len(paths) == 3
    for path in paths:
        values, rate_hz = soundfile.read(path, always_2d=True)
        assert_read(path, {str(number): row for number, row in enumerate(values.T, 1)}, rate_hz)


def test_tdms(data):
    path = data / "formats/raw1.tdms"
    assert_read(path, {c.name: c[:] for c in nptdms.TdmsFile.read(path).groups()[0].channels()}, 50_000)


def test_uff(data):
    path = data / "formats/Sample_UFF58b_bin.uff"
    assert_read(path, {"Mic 01.0Scalar": pyuff.UFF(str(path)).read_sets(0)["data"]}, 65_536)


def test_tradb(data, tmp_path):
    path = tmp_path / "bearing.tradb"
    path.write_bytes((data / "formats/bearing.tradb").read_bytes())
    with vallenae.io.TraDatabase(str(path)) as database:
        values, rate_hz = database.read_continuous_wave(1, time_axis=False, show_progress=False)
    assert_read(path, {"1": values}, rate_hz)


def test_mat_73(data):
    path = data / "formats/testhdf5_7.4_GLNX86.mat"
    with h5py.File(path) as file:
        assert_read(path, {"testdouble": file["testdouble"][:, 0]}, None)


def test_every_bearing_record(data):
    paths = list((data / "bearings").rglob("*.mat"))
    assert len(paths) > 70
    for path in paths:
        variables = loadmat(path, simplify_cells=True)
        rig = variables.get("bearing")
        expected = {"bearing.gs": rig["gs"]} if rig else {k: v for k, v in variables.items() if np.ndim(v) == 1}
        assert_read(path, {name: values for name, values in expected.items() if len(values)}, rig and rig["sr"])


@pytest.mark.parametrize(
    ("file", "skip", "delimiter", "columns", "rate_hz"),
    [
        ("formats/short.lvm", 23, "\t", {"Excitation (Trigger)": 1, "Response (Trigger)": 2}, 25_600),
        ("formats/with_comments.lvm", 23, "\t", {"Pressão ABS.": 1, "Volume": 3}, None),
        ("formats/catman.txt", 37, "\t", {"DMS_1 CH=4": 1, "Temperatur_Brücke CH=26": 6, "NMA_5 CH=47": 15}, 5),
        ("formats/TOA5_TOB3_long19_2026_02_19_0946.dat", 4, ",", {"temp(1)": 6, "temp(5)": 10, "rand": 16}, 200),
        ("strain/beam/13.txt", 1, "\t", {"WL 1": 2, "WL 6": 7, "WL 7": 8}, pytest.approx(1.07, abs=0.01)),
        ("strain/turbine_load_means.csv", 1, ",", {"uWind_80m": 0, "yawoffset": 17}, None),
    ],
)
def test_text(data, file, skip, delimiter, columns, rate_hz):
    rows = list(csv.reader((data / file).read_text("cp1252").splitlines()[skip:], delimiter=delimiter))
    found = read_all(data / file)
    for name, index in columns.items():
        cells = ["".join(row[index : index + 1]).replace(",", ".").replace("-1000000", "") for row in rows if row]
        np.testing.assert_equal(found[name], [float(cell or "nan") for cell in cells])
    assert summarise(data / file).channels[0].rate_hz == rate_hz


def test_the_time_comes_from_the_name(data):
    channel = load_channel(data / "run_to_failure/2004.02.12.10.32.39.gz", "4")
    assert (channel.start_s, len(channel.samples), channel.samples[0]) == (1_076_581_959, 20_480, np.float32(-0.01))


@pytest.mark.parametrize(
    ("file", "reason"),
    [
        ("formats/sample_dataset58_psd.uff", "a spectrum, not a waveform"),
        ("formats/bearing.pridb", "features of hits, not waveforms"),
        ("scada/events.csv.gz", "no column holds numbers"),
    ],
)
def test_what_holds_no_signal_is_refused(data, file, reason):
    with pytest.raises(InputError, match=reason):
        summarise(data / file)
