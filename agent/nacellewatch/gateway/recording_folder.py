"""The recorder's folder: a thread that writes files, and deletes the oldest to stay within the quota."""

import queue
import shutil
import threading
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from nacellewatch.core.blocks import Block
from nacellewatch.core.disk import replacing
from nacellewatch.core.problems import Problems
from nacellewatch.recordings.formats.recorded import ALARMS, STREAM, encode_blocks

_KEEP_FREE_BYTES = 32 << 20
_MAX_QUEUED_BYTES = 32 << 20
_DISK_BLOCK_BYTES = 4096


def _on_disk(size: int) -> int:
    return -(-size // _DISK_BLOCK_BYTES) * _DISK_BLOCK_BYTES


class RecordingFolder:
    """The stream gives way to alarms' captures, never the other way round. Names sort by age."""

    def __init__(self, folder: Path, max_bytes: int, problems: Problems) -> None:
        self.path = folder
        self._max_bytes, self._problems = max_bytes, problems
        self._files = {STREAM: self._found(f"{STREAM}/[0-9]*.npz"), ALARMS: self._found(f"{ALARMS}/[0-9]*/*.npz")}
        self._bytes = {kind: sum(size for _, size in files) for kind, files in self._files.items()}
        self._jobs: queue.SimpleQueue[tuple[Path, Sequence[Block], int] | None] = queue.SimpleQueue()
        self._given_bytes = self._done_bytes = 0  # One writer each, so no lock.
        self._thread = threading.Thread(target=self._run, name="recorder", daemon=True)
        self._thread.start()

    def last_number(self) -> int:
        """Of the stream's files, whose names start with one."""
        numbers = (path.name.partition("_")[0] for path, _ in self._files[STREAM])
        return max((int(number) for number in numbers if number.isdecimal()), default=0)

    def put(self, name: Path, blocks: Sequence[Block]) -> bool:
        """Never waits. `name` starts with STREAM or ALARMS. False if the disk is too far behind to take more."""
        room = _MAX_QUEUED_BYTES * (2 if name.parts[0] == ALARMS else 1)
        if self._given_bytes - self._done_bytes > room:
            self._problems.passed("recorder", "the disk cannot keep up, so recordings have gaps")
            return False
        size = sum(block.samples.nbytes for block in blocks)
        self._given_bytes += size
        self._jobs.put((name, blocks, size))
        return True

    def close(self, timeout_s: float) -> None:
        self._jobs.put(None)
        self._thread.join(timeout_s)

    def _found(self, pattern: str) -> deque[tuple[Path, int]]:
        files: deque[tuple[Path, int]] = deque()
        with suppress(OSError):
            for scratch in self.path.glob(f"{pattern.rpartition('/')[0]}/.*.npz*.tmp"):
                scratch.unlink()
            files.extend((path, _on_disk(path.stat().st_size)) for path in sorted(self.path.glob(pattern)))
        return files

    def _run(self) -> None:
        while job := self._jobs.get():
            name, blocks, size = job
            try:
                self._write(name, encode_blocks(blocks))
            except Exception as error:  # Whatever it was, the next file may well be written.
                self._problems.passed("recorder", f"cannot record: {getattr(error, 'strerror', None) or error}")
            self._done_bytes += size
            del job, blocks

    def _write(self, name: Path, content: bytes) -> None:
        kind, path, size = name.parts[0], self.path / name, _on_disk(len(content))
        self.path.mkdir(parents=True, exist_ok=True)
        used = sum(self._bytes.values())
        room = min(self._max_bytes - used, shutil.disk_usage(self.path).free - _KEEP_FREE_BYTES)
        yielding = (STREAM,) if kind == STREAM else (STREAM, ALARMS)
        if room + sum(self._bytes[other] for other in yielding) < size:
            raise OSError(
                "the disk is nearly full" if room < self._max_bytes - used else "recorder.max_mb is too small"
            )
        for other in yielding:
            while room < size and self._files[other]:
                room += self._delete_oldest(other)
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as scratch:
            scratch.write_bytes(content)
        self._files[kind].append((path, size))
        self._bytes[kind] += size

    def _delete_oldest(self, kind: str) -> int:
        path, size = self._files[kind].popleft()
        self._bytes[kind] -= size
        path.unlink(missing_ok=True)
        if kind == ALARMS:
            with suppress(OSError):
                path.parent.rmdir()
        return size
