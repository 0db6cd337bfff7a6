"""From a folder to verified Parts."""

import os
from pathlib import Path

from nacellewatch.bundle.manifest import (
    MANIFEST,
    MAX_BUNDLE_BYTES,
    ManifestEntry,
    checksum,
    previous_folder,
    read_limited,
    read_manifest,
)
from nacellewatch.bundle.part import MAX_FILE_BYTES, Part
from nacellewatch.core.errors import InputError


def bundle_exists(folder: Path) -> bool:
    """False until the first calibration: there is no such folder, or nothing but hidden files in it."""
    try:
        return any(not entry.name.startswith(".") for entry in _standing(folder).iterdir())
    except FileNotFoundError:
        return False
    except OSError as error:
        raise InputError(f"{folder}: cannot read the calibration bundle: {error.strerror}") from None


def read_bundle(folder: Path) -> dict[str, Part]:
    """Each monitor's part, with every checksum verified."""
    folder = _standing(folder)
    parts, size = {}, 0
    for name, entry in read_manifest(folder).parts.items():
        parts[name] = _read_part(folder, entry, MAX_BUNDLE_BYTES - size)
        size += sum(map(len, parts[name].files.values()))
    return parts


def open_model(path: Path, method: str) -> Part | None:
    """The part for `method` in a bundle, in one monitor's folder of a bundle, or in one ONNX file.

    None if the bundle has nothing for a method that can do without.
    """
    if not os.path.exists(path):  # noqa: PTH110  # Path.exists raises on a name that is too long.
        raise InputError(f"{path}: there is no such calibration bundle or model")
    if not path.is_dir():
        if path.name == MANIFEST:
            return open_model(path.parent, method)
        part = _part_in(path.absolute().parent)
        return part if part is not None and part.has(path.name) else _lone_model(path, method)
    if (part := _part_in(path.resolve())) is not None:
        return part
    if not (path / MANIFEST).exists() and (path / f"{method}.onnx").exists():
        return _lone_model(path / f"{method}.onnx", method)

    parts = read_bundle(path)
    fitting = [name for name, part in parts.items() if any(file.startswith(f"{method}.") for file in part.files)]
    if len(fitting) == 1:
        return parts[fitting[0]]
    if not fitting and method != "tcn":
        return None
    if not fitting:
        raise InputError(f"{path}: no monitor in this bundle was calibrated with method = {method!r}")
    folders = ", ".join(str(path / folder) for folder in (read_manifest(path).parts[name].folder for name in fitting))
    raise InputError(f"{path}: {len(fitting)} monitors have a model for {method}; name one of {folders}")


def _standing(folder: Path) -> Path:
    """A write that was killed between its two renames has left the old bundle whole under another name."""
    if os.path.exists(folder):  # noqa: PTH110
        return folder
    try:
        return previous_folder(folder) if previous_folder(folder).exists() else folder
    except (OSError, RuntimeError):  # A name that is too long, or a loop of links: the read will say so.
        return folder


def _read_part(bundle: Path, entry: ManifestEntry, room_bytes: int = MAX_BUNDLE_BYTES) -> Part:
    files = {}
    for name, expected in entry.files.items():
        path = bundle / entry.folder / name
        files[name] = read_limited(path, MAX_FILE_BYTES)
        if checksum(files[name]) != expected:
            raise InputError(f"{path}: the bundle is corrupt: this file does not match its checksum; copy it again")
        if (room_bytes := room_bytes - len(files[name])) < 0:
            raise InputError(f"{bundle}: a bundle may have at most {MAX_BUNDLE_BYTES:,} bytes")
    return Part(entry.kind, entry.signals, entry.rate_hz, entry.units, entry.span_s, entry.scores, files)


def _part_in(folder: Path) -> Part | None:
    if (folder / MANIFEST).exists() or not (folder.parent / MANIFEST).exists():
        return None
    entries = [entry for entry in read_manifest(folder.parent).parts.values() if entry.folder == folder.name]
    return _read_part(folder.parent, entries[0]) if entries else None


def _lone_model(path: Path, method: str) -> Part:
    """A model that was copied out of its bundle. It has no checksum, but states its own rate."""
    if path.suffix != ".onnx":
        raise InputError(f"{path}: should be a calibration bundle, one monitor's folder in it, or an .onnx file")
    return Part("bearing", ("samples",), files={f"{method}.onnx": read_limited(path, MAX_FILE_BYTES)})
