"""The recorder's own files: an NPZ that holds one source's Blocks exactly as the monitors got them."""

import io
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nacellewatch.core.blocks import Block
from nacellewatch.core.errors import InputError

MARK = "nacellewatch_recording"
VERSION = 1
STREAM, ALARMS = "stream", "alarms"
"""The recorder's two folders. The second has a folder for each alarm."""
MAX_UNPACKED_BYTES = 256 << 20


def encode_blocks(blocks: Sequence[Block]) -> bytes:
    """The NPZ file of blocks that share their names, units and rate.

    Names are users' text, so they are data and not keys.
    """
    first = blocks[0]
    arrays: dict[str, Any] = {
        MARK: VERSION,
        "samples": np.concatenate([block.samples for block in blocks], axis=1),
        "names": first.names,
        "units": [unit or "" for unit in first.units],
        "lengths": [len(block) for block in blocks],
        "starts_s": [float(block.start_s) for block in blocks],
        "gaps": [block.gap for block in blocks],
    }
    if any(block.measured_hz for block in blocks):
        arrays["measured_hz"] = [block.measured_hz or 0.0 for block in blocks]
    if first.low_cut_hz:
        arrays["low_cut_hz"] = first.low_cut_hz
    if first.rate_hz is None:
        arrays["times_s"] = np.concatenate([block.times() for block in blocks])
    else:
        arrays["rate_hz"] = first.rate_hz
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()


def read_blocks(path: Path) -> Iterator[Block]:
    """Yield a file's blocks with their start times and gaps. The first has no gap if it follows the file before."""
    try:
        blocks = _blocks(_arrays(path))
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib and NumPy's header parser share no base class.
        raise InputError(f"the recording is damaged: {error}") from None
    yield from blocks


def _arrays(path: Path) -> dict[str, Any]:
    with zipfile.ZipFile(path) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"a recorder's file may unpack to at most {MAX_UNPACKED_BYTES:,} bytes")
        arrays = {
            name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name), allow_pickle=False)
            for name in archive.namelist()
        }
    if arrays[MARK] > VERSION:
        raise InputError(f"it has version {arrays[MARK]}, but this nacellewatch reads up to {VERSION}; upgrade it")
    return arrays


def _blocks(arrays: dict[str, Any]) -> list[Block]:
    samples, lengths, times_s = (
        arrays["samples"].astype(np.float32, copy=False),
        arrays["lengths"],
        arrays.get("times_s"),
    )
    names, units = tuple(map(str, arrays["names"])), tuple(str(unit) or None for unit in arrays["units"])
    rate_hz = float(arrays["rate_hz"]) if times_s is None else None
    timed = 0 < rate_hz < np.inf if rate_hz is not None else arrays["times_s"].shape == (lengths.sum(),)
    whole = samples.shape == (len(names), lengths.sum()) and len(units) == len(names) and lengths.min() > 0
    if not (timed and whole and np.isfinite(arrays["starts_s"]).all()):
        raise ValueError("its arrays do not fit each other")
    blocks, first, low_cut_hz = [], 0, float(arrays.get("low_cut_hz", 0))
    measured = arrays.get("measured_hz", np.zeros(len(lengths)))
    if not ((measured == 0) | (np.abs(measured / (rate_hz or 1) - 1) < 0.5)).all():
        raise ValueError("its measured rates do not fit its rate")
    rows = zip(lengths.tolist(), arrays["starts_s"].tolist(), arrays["gaps"].tolist(), measured.tolist(), strict=True)
    for length, start_s, gap, measured_hz in rows:
        cut = slice(first, first := first + length)
        timing = (start_s, rate_hz, None if times_s is None else times_s[cut], gap, measured_hz or None)
        blocks.append(Block(samples[:, cut], names, units, *timing, low_cut_hz))
    return blocks
