"""Long files stream, and files over a limit are refused before they cost much."""

import gzip
import json
import resource
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from scipy.io import savemat

from nacellewatch.core.errors import InputError
from nacellewatch.recordings import base, unpack
from nacellewatch.recordings.summary import summarise
from testbed.rig import cli
from testbed.writers import WRITERS, signal

MEGABYTE_OF_ROWS = b"0.0,0.0\n" * (1 << 17)


def peak_bytes(work):
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "name", ["table.csv.gz", "24.wav", "5.mat", "73.mat", "matrix.npy", "whole.tdms", "binary.uff"]
)
def test_memory_does_not_grow_with_length(tmp_path, monkeypatch, name):
    monkeypatch.setattr(base, "CHUNK_VALUES", 1 << 13)
    monkeypatch.setattr(unpack, "PIECE_BYTES", 1 << 16)
    peaks = []
    for count in (70_000, 140_000 if "csv" in name else 350_000):
        WRITERS[name](path := tmp_path / f"{count}-{name}", signal(count))
        peaks.append(peak_bytes(lambda: summarise(path)))
    assert peaks[1] < 1.2 * peaks[0] + 1e6


def gzip_of_gigabytes(path):
    path.write_bytes(gzip.compress(b"a,b\n") + gzip.compress(MEGABYTE_OF_ROWS) * 4000)


def endless_line(path):
    path.write_bytes(b"1" * (9 << 20))


def packed_array(path):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive, archive.open("a.npy", "w") as member:
        for _ in range(70):
            member.write(bytes(1 << 20))


def packed_variable(path):
    savemat(path, {})
    packer = zlib.compressobj()
    packed = b"".join(packer.compress(bytes(1 << 20)) for _ in range(70)) + packer.flush()
    path.write_bytes(path.read_bytes() + struct.pack("<II", 15, len(packed)) + packed)


def promising_npy(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**11,)})


def promising_wav(path):
    WRITERS["16.wav"](path, signal(100))
    content = path.read_bytes()
    path.write_bytes(content[:40] + struct.pack("<I", 3 * 10**9) + content[44:])


def promising_uff(path):
    WRITERS["text.uff"](path, signal(100))
    path.write_text(path.read_text().replace("       100", "1000000000"))


def unwritten_dataset(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("a", (10**11,), "f8", chunks=(1000,))


def nested_structs(path):
    value = {"a": np.ones(3)}
    for _ in range(20):
        value = {"a": value}
    savemat(path, value)


def wide_table(path):
    path.write_text((",".join(["1"] * 5000) + "\n") * 30)


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (gzip_of_gigabytes, "unpacks to more than"),
        (packed_array, "unpacks to more than"),
        (packed_variable, "unpacks to more than"),
        (unwritten_dataset, "unpacks to more than"),
        (promising_npy, "promises 800,000,000,000 bytes"),
        (promising_wav, "promises 3,000,000,000 bytes"),
        (promising_uff, "promises 1,000,000,000 samples"),
        (endless_line, "a line is over"),
        (nested_structs, "over 16 deep"),
        (wide_table, "the limit is 4,096"),
        (lambda path: path.mkdir(), "a folder"),
        (lambda path: None, "no such file"),
        (lambda path: path.write_bytes(np.random.default_rng(0).bytes(5000)), "neither text nor"),
    ],
)
def test_refused_with_the_reason(tmp_path, make, reason):
    make(path := tmp_path / "log")

    def read():
        with pytest.raises(InputError, match=reason):
            summarise(path)

    assert peak_bytes(read) < 50e6


def test_the_command_under_a_memory_cap(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (600 << 20, 600 << 20))

    gzip_of_gigabytes(tmp_path / "big.csv.gz")
    refused = cli("inspect", tmp_path / "big.csv.gz", preexec_fn=cap)
    assert (refused.returncode, refused.stdout, refused.stderr.count("\n")) == (2, "", 1)
    assert "unpacks to more than" in refused.stderr

    (tmp_path / "small.csv").write_text("t [ms];Öl [°C];b\n0;1,5;\n2;inf;\n4;-2;\n", "utf-8")
    channels = json.loads(cli("inspect", tmp_path / "small.csv", "--json", preexec_fn=cap).stdout)["channels"]
    assert [[c[key] for key in ("name", "unit", "samples", "rate_hz", "min", "max")] for c in channels] == [
        ["Öl", "°C", 3, 500, -2, 1.5],
        ["b", None, 3, 500, None, None],
    ]
