"""`manifest.json`: what each part was fitted on, and the checksum of each of its files."""

import hashlib
import json
import re
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from nacellewatch.config.base import Name, Table, validate
from nacellewatch.core.errors import InputError

MANIFEST = "manifest.json"
FORMAT = "nacellewatch-bundle"
VERSION = 1
MAX_MANIFEST_BYTES = 4 << 20
MAX_BUNDLE_BYTES = 256 << 20

FileName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}$")]
Checksum = Annotated[str, Field(pattern=r"^[0-9a-f]{64}$")]
_RESERVED_ON_WINDOWS = re.compile(r"con|prn|aux|nul|com\d|lpt\d")


class ManifestEntry(Table):
    folder: FileName
    kind: Name
    signals: tuple[Name, ...] = Field(min_length=1, max_length=1024)
    rate_hz: float | None = Field(gt=0)
    units: tuple[str | None, ...]
    span_s: tuple[float, float]
    scores: dict[str, float]
    files: dict[FileName, Checksum] = Field(max_length=64)


class Manifest(Table):
    format: Literal["nacellewatch-bundle"]
    version: Literal[1]
    written_by: str
    parts: dict[Name, ManifestEntry] = Field(max_length=256)
    parts_sha256: Checksum


def checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def parts_checksum(parts: Any) -> str:
    """Of the values, not of their layout: a change of line ends on the way to the gateway does no harm."""
    return checksum(json.dumps(parts, sort_keys=True).encode())


def folder_name(monitor: str) -> str:
    """The monitor's name where every file system takes it; else what is safe of it, and a hash to keep it unique."""
    if re.fullmatch(r"[a-z0-9_][a-z0-9_-]*", monitor) and not _RESERVED_ON_WINDOWS.fullmatch(monitor):
        return monitor
    return f"{re.sub(r'[^A-Za-z0-9_]+', '_', monitor)[:60]}_{checksum(monitor.encode())[:8]}.d"


def previous_folder(folder: Path) -> Path:
    """Where the old bundle stands for the moment in which the new one takes its place."""
    folder = folder.resolve()
    return folder.parent / f".{folder.name}.previous"


def read_limited(path: Path, limit: int) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: should be a plain file")
        if path.stat().st_size > limit:
            raise InputError(f"{path}: larger than the limit of {limit:,} bytes")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: cannot read the calibration: {error.strerror}") from None


def read_manifest(folder: Path) -> Manifest:
    path = folder / MANIFEST
    content = read_limited(path, MAX_MANIFEST_BYTES)
    try:
        data = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: the bundle is corrupt: not valid JSON: {error}") from None
    if not isinstance(data, dict) or data.get("format") != FORMAT:
        raise InputError(f"{path}: not the manifest of a calibration bundle")
    if isinstance(data.get("version"), int) and data["version"] > VERSION:
        raise InputError(
            f"{path}: the bundle has version {data['version']}, but this nacellewatch reads up to {VERSION}; "
            "upgrade it, or calibrate again"
        )
    manifest = validate(Manifest, data, f"{path}: the bundle is corrupt")
    if parts_checksum(data["parts"]) != manifest.parts_sha256:
        raise InputError(f"{path}: the bundle is corrupt: the manifest does not match its own checksum")
    return manifest
