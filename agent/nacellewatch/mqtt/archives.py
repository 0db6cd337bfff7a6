"""Files as one ZIP, for the way through the broker: a calibration bundle going out, a waveform coming back."""

import io
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path

from nacellewatch.bundle import read_bundle
from nacellewatch.bundle.manifest import MANIFEST, read_manifest
from nacellewatch.core.disk import sync
from nacellewatch.core.errors import InputError
from nacellewatch.mqtt.connection import MAX_PAYLOAD_BYTES

SETTINGS = "settings.toml"
"""Beside the recordings of a waveform or fresh capture: their monitors' settings, as a config for `replay`."""
MAX_UNPACKED_BYTES = 64 << 20
_MAX_FILES = 4096
_SAFE_PATH = re.compile(r"(\w[\w.-]{0,99}/)?\w[\w.-]{0,99}", re.ASCII)


def pack(files: Mapping[str, bytes]) -> bytes:
    """The files as a ZIP archive without time stamps, so that equal files give an equal checksum."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in sorted(files.items()):
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


def pack_bundle(folder: Path) -> bytes:
    parts, entries = read_bundle(folder), read_manifest(folder).parts
    files = {
        f"{entries[name].folder}/{file}": data for name, part in parts.items() for file, data in part.files.items()
    }
    archive = pack(files | {MANIFEST: (folder / MANIFEST).read_bytes()})
    if len(archive) > MAX_PAYLOAD_BYTES or sum(map(len, files.values())) > MAX_UNPACKED_BYTES:
        raise InputError(
            f"{folder}: a pushed bundle may have {MAX_PAYLOAD_BYTES:,} bytes packed and {MAX_UNPACKED_BYTES:,} unpacked"
        )
    return archive


def unpack(content: bytes, folder: Path) -> None:
    """Write an archive's files into `folder`.

    InputError, before anything is written, if the archive is not fit; OSError if the disk is not.
    """
    files = _read(content)
    for name, data in files.items():
        path = folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        sync(path)


def _read(content: bytes) -> dict[str, bytes]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.infolist()
            if len(entries) > _MAX_FILES or sum(entry.file_size for entry in entries) > MAX_UNPACKED_BYTES:
                raise ValueError(f"it holds more than {_MAX_FILES:,} files or {MAX_UNPACKED_BYTES:,} bytes")
            for entry in entries:
                if not _SAFE_PATH.fullmatch(entry.filename):
                    raise ValueError(f"the name {entry.filename[:60]!r} is not allowed")
                if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                    raise ValueError("only deflate is unpacked within a limit")
            return {entry.filename: archive.open(entry).read(entry.file_size) for entry in entries}
    except Exception as error:  # zipfile and zlib share no base class.
        raise InputError(f"not a usable archive: {error}") from None
