"""What is particular to one format."""

import struct

import h5py
import nptdms
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import soundfile
from scipy.io import savemat

from nacellewatch.core.errors import InputError
from nacellewatch.recordings.channels import load_channel, load_channels
from nacellewatch.recordings.summary import summarise
from testbed import writers
from tests.recordings.common import read_all

X = writers.signal(1000)


def described(path):
    return [(c.name, c.samples, c.rate_hz) for c in summarise(path).channels]


def write_tdms(path, *channels):
    with nptdms.TdmsWriter(str(path)) as writer:
        writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])
    return path


@pytest.mark.parametrize("subtype", ["PCM_U8", "DOUBLE", "ULAW", "IMA_ADPCM"])
def test_other_wav_encodings(tmp_path, subtype):
    soundfile.write(path := tmp_path / "a.wav", X.T, 8000, subtype)
    np.testing.assert_array_equal(list(read_all(path).values()), soundfile.read(path)[0].T)


@pytest.mark.parametrize("size", [0, 0xFFFFFFFF])
def test_a_wav_whose_writer_never_went_back_to_its_header(tmp_path, size):
    writers.WRITERS["16.wav"](path := tmp_path / "a.wav", X)
    content = bytearray(path.read_bytes())
    content[4:8] = content[40:44] = struct.pack("<I", size)
    path.write_bytes(content)
    np.testing.assert_array_equal(list(read_all(path).values()), X)


def test_mat_cells_struct_arrays_and_rates_of_their_own(tmp_path):
    runs = np.array([(X[0], 100), (X[1, :50], 200)], [("acc", object), ("fs", object)])
    cells = np.array([np.int16([1, 2, 3]), "text"], object)
    savemat(path := tmp_path / "a.mat", {"run": runs, "c": cells, "z": X[0] * 1j, "cube": np.ones((3, 3, 3))})
    assert described(path) == [("run(1).acc", 1000, 100), ("run(2).acc", 50, 200), ("c{1}", 3, None)]
    assert len(summarise(path).notes) == 2


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("upright", [True, False])
def test_the_longer_side_of_a_matrix_is_time(tmp_path, order, upright):
    np.save(path := tmp_path / "a.npy", np.array(X.T if upright else X, order=order))
    np.testing.assert_array_equal(list(read_all(path).values()), X)


def test_rows_of_text_may_be_channels(tmp_path):
    np.savetxt(path := tmp_path / "a.csv", X, delimiter=",")
    np.testing.assert_array_equal(list(read_all(path).values()), X)


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(path := tmp_path / "a.npy", np.array([{"a": 1}, None]))
    with pytest.raises(InputError, match="pickled"):
        summarise(path)


def test_plain_hdf5_with_attributes(tmp_path):
    with h5py.File(path := tmp_path / "a.h5", "w") as file:
        file.create_dataset("rig/acc", data=X[0]).attrs.update(units="g", sample_rate=5000)
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/")
    channel = load_channel(path, None)
    assert (channel.name, channel.unit, channel.rate_hz) == ("rig.acc", "g", 5000)


def test_tdms_groups_scaling_and_a_time_channel(tmp_path):
    long = np.arange(70_000, dtype=np.int32)
    scale = {"NI_Number_Of_Scales": 1, "NI_Scale[0]_Scale_Type": "Linear", "wf_increment": 1e-3}
    scale |= {"NI_Scale[0]_Linear_Slope": 2.0, "NI_Scale[0]_Linear_Y_Intercept": 1.0}
    times = np.datetime64("2024-05-01") + np.arange(1000) * np.timedelta64(600_000_000, "us")
    channels = [("slow", "When", times), ("slow", "log", ["a", "b"]), ("slow", "x", X[0])]
    path = write_tdms(tmp_path / "a.tdms", *channels, ("fast", "x", long, scale), ("fast", "y", long, {"fs": 50}))
    assert set(described(path)) == {("slow/x", 1000, 1 / 600), ("fast/x", 70_000, 1000), ("fast/y", 70_000, 50)}
    np.testing.assert_equal(read_all(path), {"slow/x": X[0], "fast/x": 2 * long + 1, "fast/y": long})


def test_a_slower_speed_channel_is_put_on_the_waveforms_times(tmp_path):
    speed = ("g", "rpm", np.linspace(1000, 2000, 11), {"wf_increment": 0.1})
    path = write_tdms(tmp_path / "a.tdms", ("g", "acc", X[0], {"wf_increment": 1e-3}), speed)
    waveform, rpm = load_channels(path, None, ["rpm"])
    assert waveform.name == "acc"
    np.testing.assert_allclose(rpm.samples, 1000 + np.arange(1000), rtol=1e-6)


def test_parquet_with_nulls_text_times_and_turbines(tmp_path):
    columns = {"Turbine": ["A", "B"] * 3, "Zeit": [f"01.05.2024 12:{m // 2}0" for m in range(6)]}
    pq.write_table(pa.table(columns | {"oil [°C]": [1, 2, None, 4, 5, 6], "list": [[1]] * 6}), tmp_path / "a.parquet")
    np.testing.assert_equal(read_all(tmp_path / "a.parquet", rows="turbine=a"), {"oil": [1, np.nan, 5]})


def test_lvm_segments_that_are_minutes_apart(tmp_path):
    writers.lvm(segment=500)(path := tmp_path / "a.lvm", X)
    path.write_text(path.read_text().replace("3,9062500000000000E-02", "0").replace("12:00:00,039", "12:10:00,039"))
    channel = summarise(path).channels[0]
    assert (channel.samples, channel.gaps, channel.end) == (1000, 1, "2024-05-01T12:10:00Z")


def test_catman_channels_at_two_rates(tmp_path):
    head = "HBM_CATMAN_DATAFILE_40\nSEPARATOR: 59\n\nTime  1;a;Time  2;b\ns;g;s;°C\n"
    head += "dt =10 ms;dt =10 ms;dt =1 s;dt =1 s\n\n"
    rows = (f"{i / 100};{i % 5};" + (f"{i};{-1000000 if i else 20.5};" if i < 3 else ";;") for i in range(300))
    (path := tmp_path / "a.asc").write_text(head + "\n".join(rows))
    assert described(path) == [("a", 300, 100), ("b", 3, 1)]
    np.testing.assert_equal(read_all(path)["b"], [20.5, np.nan, np.nan])


def test_a_spectrum_is_refused_in_any_format(tmp_path):
    axis = {"f": np.arange(1000) / 2, "amplitude": abs(X[0])}
    savemat(tmp_path / "a.mat", axis)
    np.save(tmp_path / "a.npy", np.fft.rfft(X[0]))
    pq.write_table(pa.table(axis), tmp_path / "a.parquet")
    write_tdms(tmp_path / "a.tdms", ("g", "a", X[0], {"wf_increment": 0.5, "wf_xname": "Frequency"}))
    writers.uff(0, func_type=9, abscissa_spec_data_type=18)(tmp_path / "a.uff", X)
    writers.lvm()(lvm := tmp_path / "a.lvm", X)
    lvm.write_text(lvm.read_text().replace("X0", "X_Dimension\tFrequency\tFrequency\nX0"))
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="spectrum"):
            summarise(path)
