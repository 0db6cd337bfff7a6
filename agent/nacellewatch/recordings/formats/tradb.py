"""Vallen's acoustic-emission waveforms, in volts: an SQLite file of 16-bit records, raw or as FLAC."""

import io
import sqlite3
import struct
from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from nacellewatch.core.errors import InputError, require
from nacellewatch.recordings.base import Chunk, Recording, Stream, Values, require_few_channels, require_present

MAX_RECORD_SAMPLES = 1 << 24
_RAW, _FLAC = 0, 2
_RECORDS = """
    SELECT d.SetID, d.Time, d.Pretrigger, d.Samples, d.DataFormat, p.TR_mV, d.Data
    FROM tr_data d LEFT JOIN tr_params p ON p.ID = d.ParamID WHERE d.Chan = ? AND d.SampleRate = ? ORDER BY d.SetID
"""


def read(recording: Recording) -> list[Stream]:
    page_bytes, pages = struct.unpack_from(">H10xI", recording.open().read(32), 16)
    require_present((page_bytes if page_bytes > 1 else 1 << 16) * pages, recording.path.stat().st_size)
    # Immutable leaves no files beside it, but would miss what a running writer has in its log.
    mode = "mode=ro" if Path(f"{recording.path}-wal").exists() else "immutable=1"
    database = sqlite3.connect(f"{recording.path.resolve().as_uri()}?{mode}", uri=True)
    recording.stack.enter_context(closing(database))
    tables = {name for (name,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")}
    if tables & {"ae_data", "trf_data"}:
        raise InputError("it holds the features of hits, not waveforms; give the .tradb file beside it")
    if not tables >= {"tr_data", "tr_params", "tr_globalinfo"}:
        raise InputError("this is an SQLite database, but not a Vallen tradb")
    ticks_per_s = float(dict(database.execute("SELECT Key, Value FROM tr_globalinfo")).get("TimeBase", 1e7))
    found = database.execute(
        "SELECT Chan, SampleRate, MIN(Time * 1.0 / ? - IFNULL(Pretrigger, 0) * 1.0 / SampleRate), MAX(SetID) "
        "FROM tr_data GROUP BY Chan, SampleRate",
        (ticks_per_s,),
    ).fetchall()
    require_few_channels(len(found))

    def stream(channel: int, rate_hz: float, start_s: float, last_id: int) -> Stream:
        def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
            next_s = start_s
            for number, ticks, early, count, code, step_mv, data in database.execute(_RECORDS, (channel, rate_hz)):
                recording.fraction, time_s = number / max(last_id, 1), ticks / ticks_per_s - (early or 0) / rate_hz
                volts = np.multiply(_decode(data, code, count), 1e-3 * step_mv, dtype=np.float32)
                yield Chunk(volts[None][list(wanted)], time_s, gap=abs(time_s - next_s) > 1.5 / rate_hz)
                next_s = time_s + count / rate_hz

        alone = sum(row[0] == channel for row in found) == 1
        name = str(channel) if alone else f"{channel} at {rate_hz} Hz"
        return Stream((name,), ("V",), chunks, float(rate_hz), start_s, named=False)

    return [stream(*row) for row in found]


def _decode(data: bytes, code: int, count: int) -> Values:
    if not 0 <= count <= MAX_RECORD_SAMPLES:
        raise InputError(f"a record has {count:,} samples, and the limit is {MAX_RECORD_SAMPLES:,}")
    if code == _RAW:
        samples = np.frombuffer(data, "<i2")
    elif code == _FLAC:
        samples = require("soundfile", "formats").read(io.BytesIO(data), count, dtype="int16")[0]
    else:
        raise InputError(f"its records have the unknown data format {code}")
    require_present(count, len(samples), "samples")
    return samples[:count]
