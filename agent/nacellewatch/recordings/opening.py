"""From a path to an open Recording: which reader, and every failure as an InputError that names the file."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from pkgutil import resolve_name

from nacellewatch.core.errors import InputError
from nacellewatch.core.reading import MAX_FILE_RATE_HZ
from nacellewatch.recordings import unpack
from nacellewatch.recordings.base import Chunk, Recording, Stream, require_few_channels
from nacellewatch.recordings.options import ReadOptions
from nacellewatch.recordings.tables.lines import GUESSED_ENCODING
from nacellewatch.recordings.timing.dates import DAY_S, time_in_name


@dataclass(frozen=True)
class Format:
    name: str
    module: str
    """In `formats`, with a function `read(recording) -> list[Stream]`."""
    start: bytes
    """A pattern for the first bytes."""
    suffixes: tuple[str, ...]


TEXT = Format("text", "text", b"", (".csv", ".tsv", ".lvm"))
WORKBOOK = Format("Excel workbook", "workbook", rb"(?!)", (".xlsx", ".xlsm"))
"""It starts as any ZIP archive does, and is known by its parts."""
FORMATS = (
    WORKBOOK,
    Format("WAV", "wav", rb"(RIFF|RIFX|RF64|BW64)....WAVE", (".wav",)),
    Format("MAT 7.3", "mat73", rb"MATLAB.{506}\x89HDF|\x89HDF", (".mat",)),
    Format("MAT", "mat", rb".{124}(\x00\x01IM|\x01\x00MI)", (".mat",)),
    Format("NPY", "npy", rb"\x93NUMPY", (".npy", ".npz")),
    Format("NPZ", "npy", rb"PK\x03\x04", (".npy", ".npz")),
    Format("TDMS", "tdms", rb"TDSm", (".tdms",)),
    Format("MDF", "mdf", rb"(MDF {5}|UnFinMF )[234]\.", (".mf4", ".mdf")),
    Format("Parquet", "parquet", rb"PAR1", (".parquet", ".pq")),
    Format("Vallen tradb", "tradb", rb"SQLite format 3\0", (".tradb",)),
    Format("UFF", "uff", rb"(\xef\xbb\xbf)?\s* {4}-1 *(\r\n?|\n) {2,5}\d+[bB]?\s", (".uff", ".unv", ".uf")),
    Format(
        "MAT 4", "mat4", rb"([\0\n\x14\x1e(2-4]\0\0\0|\0\0[\x03\x04].).{8}(\0\0\0\0|\x01\0\0\0|\0\0\0\x01)", (".mat",)
    ),
    TEXT,
)
_UNSUPPORTED = {
    rb"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind (.xls), or locked; save it as .xlsx or CSV",
    rb"\0\x01\0\0Standard (Jet|ACE) DB": "an Access database; export the table as CSV",
    rb"\|CF,[12],": "an imc FAMOS file; export it as MAT, MDF or text",
    rb"FORMAT\0{26}BINARY": "an RPC III file; export it as MAT or text",
    rb"CDF[\x01\x02\x05]": "a classic NetCDF file; convert it with nccopy -k nc4, or export it as CSV",
    rb"ARROW1|FEA1": "an Arrow or Feather file; write the table as Parquet",
    rb"\x80[\x04\x05]\x95": "a Python pickle, which is never loaded; write the table as Parquet or CSV",
    rb"LOGG\x90": "a Vector bus log; decode it with the bus's database, and export it as MDF",
    rb'(\xef\xbb\xbf)?\s*(\[\s*)?\{\s*"': "JSON; export the table as CSV",
    rb"TDSh": "the index of a TDMS file; give the .tdms file beside it",
    rb'"TOB[123]"': "a binary Campbell file; convert it to TOA5",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the real file with git lfs pull",
    rb"(?i)\s*<(!doctype|html|\?xml)": "a web page or XML, not a recording",
    rb"%PDF|\x89PNG|\xff\xd8\xff": "a document or picture, not a recording",
    rb"7z\xbc\xaf|Rar!|.{257}ustar|\x28\xb5\x2f\xfd": "an archive; unpack it first",
    rb"fLaC|OggS|ID3[\x02-\x04]": "compressed audio; export it as WAV",
}
_UNSUPPORTED_ENDINGS = {
    (".dxd", ".d7d", ".dxz"): "a Dewesoft file; export it as MAT, MDF or UFF",
    (".bin",): "perhaps catman's binary format, or raw samples; export it as text, MAT or WAV",
    (".wdq", ".wdh"): "a WinDaq file; export it as CSV",
    (".wfm", ".isf", ".trc"): "an oscilloscope's own format; save the waveform as CSV or MAT",
    (".pnrf", ".nrf"): "an HBM Perception file; export it as MAT or UFF",
    (".ldsf", ".xdf"): "a Simcenter Testlab file; export it as UFF or MAT",
    (".ide",): "an enDAQ recording; export it as CSV or MAT",
    (".outb",): "OpenFAST's binary output; have it write text, with OutFileFmt = 1",
}
"""For binary files that no first bytes tell."""


def open_recording(path: Path, options: ReadOptions | None = None) -> Recording:
    """Identify a file's format and open its streams. Use the result in a `with` statement."""
    recording = Recording(path, path, options or ReadOptions())
    try:
        with _as_input_error(recording):
            format = _identify(recording)
            recording.format = format.name
            streams = resolve_name(f"{__package__}.formats.{format.module}:read")(recording)
            if not streams:
                raise InputError("it holds no samples")
            require_few_channels(sum(len(stream.names) for stream in streams))
            recording.streams = [_guarded(recording, stream) for stream in streams]
    except BaseException:
        recording.stack.close()
        raise
    return recording


def offset_s(recording: Recording, stream: Stream) -> float | None:
    """What makes the stream's times Unix seconds: 0 if they are, else from the file's name. None if nothing does."""
    if stream.dated:
        return 0.0
    named_s = time_in_name(recording.origin.name, recording.options.zone())
    if named_s is None or stream.date_doubt:
        return None
    starts_s = [own.start_s for own in (stream, *recording.streams) if own.start_s is not None and not own.dated]
    first_s = 0.0 if stream.start_s is None else min(starts_s)
    # Times that start near zero, or a time of day beside a date, count from the name. Others only run on from it.
    day_only = named_s == time_in_name(recording.origin.name, recording.options.zone(), day_only=True)
    return named_s if abs(first_s) < (DAY_S if day_only else 1) else named_s - first_s


def _identify(recording: Recording) -> Format:
    path = recording.path
    if not path.is_file():
        raise InputError("this is a folder or a device, not a file" if path.exists() else "there is no such file")
    unpack.refuse_bomb(path)
    unpack.take_out_of_zip(recording)
    head = next(unpack.pieces(recording.path), b"")[:1024]
    if not head:
        raise InputError("the file is empty")
    for pattern, what in _UNSUPPORTED.items():
        if re.match(pattern, head, re.DOTALL):
            raise InputError(f"this is {what}")
    found = next(format for format in FORMATS if re.match(format.start, head, re.DOTALL))
    if found is not TEXT:
        unpack.unpack_whole(recording)
        found = WORKBOOK if unpack.is_workbook(recording.path) else found
    suffix = Path(re.sub(r"\.(gz|bz2|xz|zip)$", "", path.name.lower())).suffix
    for endings, what in _UNSUPPORTED_ENDINGS.items():
        if suffix in endings and found is TEXT and re.search(rb"\0\0|[\x01-\x08]", head):
            raise InputError(f"this is {what}")
    claimed = [format for format in FORMATS if suffix in format.suffixes]
    if claimed and found not in claimed:
        holds = "does not start as such a file does" if found is TEXT else f"holds {found.name} data"
        raise InputError(f"it is named {suffix} but {holds}; it is damaged, or needs its right ending")
    return found


def _guarded(recording: Recording, stream: Stream) -> Stream:
    if stream.rate_hz is not None and not 0 < stream.rate_hz < MAX_FILE_RATE_HZ:
        raise InputError(f"its sample rate, {stream.rate_hz:g} Hz, is impossible")
    if stream.start_s is not None and not (math.isfinite(stream.start_s) and abs(stream.start_s) < 2e11):
        raise InputError(f"its start time, {stream.start_s:g} s, is impossible")

    def chunks(wanted: Sequence[int]) -> Iterator[Chunk]:
        with _as_input_error(recording):
            yield from (chunk for chunk in stream.chunks(wanted) if chunk.samples.shape[1])

    return replace(stream, chunks=chunks)


@contextmanager
def _as_input_error(recording: Recording) -> Iterator[None]:
    path = recording.origin
    try:
        yield
    except InputError as error:
        guess = recording.notes.get(GUESSED_ENCODING)
        error.args = (f"{path}: {error}" + (f" ({guess})" if guess and not str(error).isascii() else ""),)
        raise error from None
    except EOFError:
        raise InputError(f"{path}: the file is cut short") from None
    except MemoryError:
        raise InputError(f"{path}: it needs more memory than there is; its header may be damaged") from None
    except Exception as error:  # The formats' libraries raise all kinds of things for a damaged file.
        if isinstance(error, OSError) and error.strerror and error.filename:
            raise InputError(f"{path}: {error.strerror}") from None
        kind = f"{recording.format} file" if recording.format else "file"
        raise InputError(f"{path}: the {kind} is damaged or cut short ({str(error)[:200] or repr(error)})") from error
