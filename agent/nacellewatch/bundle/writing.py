"""Writes a bundle beside the old one and then swaps the two, so that an interrupted run leaves the old one whole."""

import json
import math
import os
import shutil
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from nacellewatch import __version__
from nacellewatch.bundle.manifest import (
    FORMAT,
    MANIFEST,
    MAX_MANIFEST_BYTES,
    VERSION,
    ManifestEntry,
    checksum,
    folder_name,
    parts_checksum,
    previous_folder,
    read_limited,
    read_manifest,
)
from nacellewatch.bundle.part import Part, json_file
from nacellewatch.bundle.reading import bundle_exists, read_bundle
from nacellewatch.config.base import validate
from nacellewatch.core.errors import InputError


def check_target(folder: Path) -> None:
    """Raise now, before any fitting, if a bundle could not be written to `folder` or has no business there."""
    if bundle_exists(folder) and folder.exists() and not (folder / MANIFEST).exists():
        raise InputError(f"{folder} holds files but no {MANIFEST}, so it is not a bundle; name a new or empty folder")
    if _is_foreign(folder / MANIFEST):
        raise InputError(f"{folder / MANIFEST} belongs to another program; name a new or empty folder")
    above = next(parent for parent in (*folder.resolve().parents, Path("/")) if parent.exists())
    if not os.access(above, os.W_OK | os.X_OK):
        raise InputError(f"cannot write {folder}: no permission to write in {above}")


def write_bundle(folder: Path, parts: Mapping[str, Part]) -> None:
    """Replace the bundle in `folder`. Files there that are not the old bundle's, such as notes, are kept."""
    check_target(folder)
    entries = {name: _entry(name, part) for name, part in parts.items()}
    manifest = {"format": FORMAT, "version": VERSION, "written_by": f"nacellewatch {__version__}", "parts": entries}
    target, previous = folder.resolve(), previous_folder(folder)
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        _settle(target, previous)
        with TemporaryDirectory(prefix=f".{target.name}.", dir=target.parent) as scratch:
            fresh = Path(scratch) / "new"
            _start_from(target, fresh)
            for name, part in parts.items():
                for file, content in part.files.items():
                    _write(fresh / entries[name]["folder"] / file, content)
            _write(fresh / MANIFEST, json_file(manifest | {"parts_sha256": parts_checksum(entries)}))
            read_bundle(fresh)
            try:
                if target.exists():
                    target.rename(previous)
                fresh.rename(target)
            finally:
                _settle(target, previous)
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror or error}") from None


def _is_foreign(manifest: Path) -> bool:
    """Sound JSON that is not a bundle's. What cannot be parsed is taken for a corrupt bundle, which may be replaced."""
    try:
        data = json.loads(read_limited(manifest, MAX_MANIFEST_BYTES))
    except (ValueError, RecursionError):
        return False
    return isinstance(data, dict) and bool(data) and not data.keys() & {"parts_sha256", "written_by"}


def _entry(name: str, part: Part) -> dict[str, Any]:
    entry = {
        "folder": folder_name(name),
        "kind": part.kind,
        "signals": part.signals,
        "rate_hz": part.rate_hz,
        "units": part.units,
        "span_s": part.span_s,
        "scores": {key: float(score) for key, score in part.scores.items() if math.isfinite(score)},
        "files": {file: checksum(content) for file, content in sorted(part.files.items())},
    }
    return validate(ManifestEntry, entry, f"calibration of {name}").model_dump(mode="json")


def _settle(target: Path, previous: Path) -> None:
    """Finish a swap, or undo one that stopped halfway."""
    if previous.exists() and target.exists():
        shutil.rmtree(previous)
    elif previous.exists():
        previous.rename(target)


def _start_from(old: Path, fresh: Path) -> None:
    if not old.exists():
        fresh.mkdir()
        return
    shutil.copytree(old, fresh, symlinks=True)
    with suppress(InputError):  # Of a corrupt bundle nobody knows which files are its own, so all of them stay.
        for entry in read_manifest(old).parts.values():
            folder = fresh / entry.folder
            if folder.is_symlink():
                folder.unlink()
            for file in entry.files:
                (folder / file).unlink(missing_ok=True)
            with suppress(OSError):
                folder.rmdir()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(exist_ok=True)
    path.unlink(missing_ok=True)
    with path.open("wb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
