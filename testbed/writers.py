"""One signal in every format, written by the format's own library where it has one."""

import gzip
import sqlite3
import zipfile
from contextlib import closing
from datetime import UTC, datetime

import h5py
import nptdms
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyuff
import soundfile
from scipy.io import savemat

RATE_HZ = 12_800


def signal(count):
    """Two channels that 16 bits hold exactly."""
    return np.random.default_rng(1).integers(-30_000, 30_000, (2, count)) / 32768


def _rows(columns, delimiter):
    return "".join(delimiter.join(row) + "\n" for row in zip(*columns, strict=True))


def _cells(values, decimal="."):
    return [f"{value:.8f}".replace(".", decimal) for value in values]


def _times(x):
    return np.arange(x.shape[1]) / RATE_HZ


def csv(path, x):
    path.write_text("time_s,a,b\n" + _rows(map(_cells, [_times(x), *x]), ","))


def csv_gz(path, x):
    csv(path, x)
    path.write_bytes(gzip.compress(path.read_bytes(), 1))


def csv_zip(path, x):
    csv(path, x)
    text = path.read_bytes()
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("log.csv", text)


def wav(subtype, kind="WAV", **options):
    return lambda path, x: soundfile.write(path, x.T, RATE_HZ, subtype, format=kind, **options)


def mat(**options):
    return lambda path, x: savemat(path, {"a": x[0], "b": x[1], "Fs": float(RATE_HZ), "note": "rig 2"}, **options)


def mat_struct(path, x):
    savemat(path, {"rig": {"data": x.T, "rate": 25.0, "sr": RATE_HZ, "notes": np.array(["a", 1], object)}})


def mat73(path, x):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, values in {"a": x[:1], "b": x[1:].T, "fs": [[float(RATE_HZ)]]}.items():
            file.create_dataset(f"rig/{name}", data=values, compression="gzip").attrs["MATLAB_class"] = b"double"
        file.create_dataset("note", data=np.array([[104], [105]], "u2")).attrs["MATLAB_class"] = b"char"
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def npy(path, x):
    np.save(path, np.column_stack([_times(x), *x]))


def npy_records(path, x):
    np.save(path, np.rec.fromarrays([_times(x) * 1000, *x.astype(">f4")], names="time_ms,a,b"))


def npz(save):
    return lambda path, x: save(path, a=x[0], b=x[1], rate_hz=RATE_HZ)


def tdms(segment):
    def write(path, x):
        axis = {"wf_increment": 1 / RATE_HZ, "wf_start_time": np.datetime64("2024-05-01T12:00:00"), "unit_string": "g"}
        with nptdms.TdmsWriter(str(path)) as writer:
            for first in range(0, x.shape[1], segment):
                part = zip("ab", x[:, first : first + segment], strict=True)
                writer.write_segment([nptdms.ChannelObject("rig", name, values, axis) for name, values in part])

    return write


def parquet(path, x):
    times = np.datetime64("2024-05-01T12:00:00", "ns") + np.rint(_times(x) * 1e9).astype("m8[ns]")
    pq.write_table(pa.table({"when": pa.array(times, pa.timestamp("ns", "Europe/Lisbon")), "a": x[0], "b": x[1]}), path)


def uff(binary, even=1, **fields):
    def write(path, x):
        common = {
            "type": 58,
            "binary": binary,
            "func_type": 1,
            "rsp_node": 1,
            "rsp_dir": 3,
            "ref_node": 0,
            "ref_dir": 0,
        }
        common |= {"abscissa_spacing": even, "abscissa_spec_data_type": 17, "ordinate_spec_data_type": 12}
        common |= {"orddenom_spec_data_type": 0, "x": _times(x), "ord_data_type": 4} | fields
        sets = [common | {"id1": name, "data": values} for name, values in zip("ab", x, strict=True)]
        pyuff.UFF(str(path)).write_sets(sets, "add")

    return write


def tradb(path, x):
    with closing(sqlite3.connect(path)) as database:
        database.executescript("""
            CREATE TABLE tr_globalinfo (Key, Value); INSERT INTO tr_globalinfo VALUES ('TimeBase', '10000000');
            CREATE TABLE tr_params (ID INTEGER PRIMARY KEY, TR_mV); INSERT INTO tr_params VALUES (1, 1000.0 / 32768);
            CREATE TABLE tr_data
                (SetID INTEGER PRIMARY KEY, Time, ParamID, Chan, Pretrigger, SampleRate, Samples, DataFormat, Data);
        """)
        for first in range(0, x.shape[1], 2560):
            for channel, values in enumerate((x[:, first : first + 2560] * 32768).astype("<i2"), 1):
                row = (first * 10**7 // RATE_HZ, channel, RATE_HZ, len(values), values.tobytes())
                database.execute("INSERT INTO tr_data VALUES (NULL, ?, 1, ?, 0, ?, ?, 0, ?)", row)
        database.commit()


def lvm(x_columns="No", segment=None, tab="\t", decimal=","):
    def write(path, x):
        text = f"LabVIEW Measurement{tab}\nSeparator{tab}Tab\nDecimal_Separator{tab}{decimal}\n"
        text += f"X_Columns{tab}{x_columns}\n***End_of_Header***{tab}\n"
        between = tab * (2 if x_columns == "Multi" else 1)
        for first in range(0, x.shape[1], segment or x.shape[1]):
            part = slice(first, first + (segment or x.shape[1]))
            a, b, times = (_cells(values[part], decimal) for values in (*x, _times(x)))
            header = {"Samples": str(len(a)), "Date": "2024/05/01", "Time": f"12:00:{first / RATE_HZ:09.6f}"}
            header |= {"Y_Unit_Label": "g", "X0": f"{first / RATE_HZ:.16E}", "Delta_X": f"{1 / RATE_HZ:.6E}"}
            text += f"{tab}\n***Start_Special***\n1{tab}2\n***End_Special***\n"
            for key, value in header.items():
                text += f"{key}{tab}{value}{between}{value}{tab}\n".replace(".", decimal)
            titles = ["X_Value", "a", *["X_Value"] * (x_columns == "Multi"), "b", "Comment"]
            columns = {"No": [[""] * len(a), a, b], "One": [times, a, b], "Multi": [times, a, times, b]}[x_columns]
            text += f"***End_of_Header***{tab}\n{tab.join(titles)}\n{_rows(columns, tab)}"
        path.write_text(text)

    return write


def toa5(path, x):
    times = np.datetime64("2024-05-01T12:00:00", "us") + np.rint(_times(x) * 1e6).astype("m8[us]")
    stamps = [f'"{time.replace("T", " ").rstrip("0").rstrip(".")}"' for time in times.astype(str)]
    head = '"TOA5","1","CR6"\n"TIMESTAMP","a","b","site"\n"TS","g","g",""\n"","Smp","Smp","Smp"\n'
    path.write_text(head + _rows([stamps, *map(_cells, x), ['"007"'] * len(stamps)], ","))


def catman(path, x):
    head = "HBM_CATMAN_DATAFILE_40\n\nCHANNELS: 3\nSEPARATOR: 9\n\nZeit  1 - Standardmessrate\ta\tb\ns\tµm/m\tg\n"
    head += "\t".join(["T0 =01.05.2024 12:00:00"] * 3) + "\n" + "\t".join(["dt =0,0781 ms"] * 3) + "\n\n"
    path.write_text(head + _rows([_cells(values, ",") for values in (_times(x), *x)], "\t"), "cp1252")


def workbook(path, x):
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    for row in [("time_s", "a", "b"), *np.column_stack([_times(x), *x]).tolist()]:
        sheet.append(row)
    book.save(path)


def mdf(version, compression=0):
    def write(path, x):
        from asammdf import MDF, Signal

        with MDF(version=version) as file:
            file.start_time = datetime(2024, 5, 1, 12, tzinfo=UTC)
            file.append([Signal(values, _times(x), "g", name) for name, values in zip("ab", x, strict=True)])
            file.save(path, overwrite=True, compression=compression)

    return write


def historian(path, x):
    times = _cells(np.repeat(_times(x), 2))
    path.write_text("time_s,Tag,Value\n" + _rows([times, "ab" * x.shape[1], _cells(x.T.ravel())], ","))


def rigol(path, x):
    head = f"X,a,b,Start,Increment,\nSequence,Volt,Volt,0.000000e+00,{1 / RATE_HZ:e}\n"
    path.write_text(head + _rows([map(str, range(x.shape[1])), *map(_cells, x)], ","))


def pronostia(path, x):
    seconds, parts = np.divmod(np.rint(_times(x) * 1e6).astype(int), 10**6)
    clock = [np.full(len(parts), 12), *np.divmod(seconds, 60), parts]
    path.write_text(_rows([*(column.astype(str) for column in clock), *map(_cells, x)], ";"))


def peak_log(path, x):
    counts = ["1\t0\t1\t0"] * x.shape[1]
    path.write_text(_rows([_cells(_times(x)), counts, *map(_cells, x + OFFSETS["peaks.txt"])], "\t"))


def dspace(path, x):
    channels = np.array([(name, 1, values) for name, values in zip("ab", x, strict=True)], "O,O,O")
    channels.dtype.names = ("Name", "XIndex", "Data")
    savemat(path, {"run": {"X": {"Data": _times(x)}, "Y": channels}})


OFFSETS = {"peaks.txt": 1550}
"""What a writer adds to the signal, where its format holds only certain values."""
WRITERS = {
    "table.csv": csv,
    "table.csv.gz": csv_gz,
    "table.zip": csv_zip,
    "16.wav": wav("PCM_16"),
    "24.wav": wav("PCM_24"),
    "24-big.wav": wav("PCM_24", endian="BIG"),
    "32-extensible.wav": wav("PCM_32", "WAVEX"),
    "float-rf64.wav": wav("FLOAT", "RF64"),
    "4.mat": mat(format="4"),
    "5.mat": mat(),
    "7.mat": mat(do_compression=True, oned_as="column"),
    "struct.mat": mat_struct,
    "73.mat": mat73,
    "matrix.npy": npy,
    "records.npy": npy_records,
    "plain.npz": npz(np.savez),
    "packed.npz": npz(np.savez_compressed),
    "segments.tdms": tdms(2000),
    "whole.tdms": tdms(10**9),
    "table.parquet": parquet,
    "text.uff": uff(0),
    "binary.uff": uff(1),
    "uneven.uff": uff(0, even=0),
    "raw.tradb": tradb,
    "plain.lvm": lvm(),
    "segments.lvm": lvm(segment=1280),
    "one-x.lvm": lvm("One", 1280, tab=",", decimal="."),
    "multi-x.lvm": lvm("Multi"),
    "toa5.dat": toa5,
    "catman.txt": catman,
    "book.xlsx": workbook,
    "plain.mf4": mdf("4.10"),
    "packed.mf4": mdf("4.10", 2),
    "3.mdf": mdf("3.30"),
    "historian.csv": historian,
    "rigol.csv": rigol,
    "pronostia.csv": pronostia,
    "peaks.txt": peak_log,
    "dspace.mat": dspace,
}
