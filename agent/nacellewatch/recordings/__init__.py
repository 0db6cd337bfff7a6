"""Readers: one module a file format, each a function from a path to its streams."""

from pathlib import Path
from pkgutil import resolve_name

from nacellewatch.errors import InputError
from nacellewatch.recordings.base import Stream

_READERS = {".wav": "wav", ".mat": "mat", ".npy": "npy", ".npz": "npy"}


def open_recording(path: Path) -> list[Stream]:
    try:
        streams: list[Stream] = resolve_name(f"{__name__}.{_READERS.get(path.suffix.lower(), 'text')}:read")(path)
    except InputError:
        raise
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"{path}: {error}") from None
    return streams
