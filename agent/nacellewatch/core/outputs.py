"""Files that a command writes for its user. A path is checked before the work, and filled only once that is done."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from nacellewatch.core.disk import replacing
from nacellewatch.core.errors import InputError


def check_writable(path: Path) -> None:
    if os.path.isdir(path):  # noqa: PTH112  Unlike Path's, these take a name that is too long without raising.
        raise InputError(f"cannot write {path}: it is a folder")
    if os.path.exists(path) and not path.is_file():  # noqa: PTH110
        raise InputError(f"cannot write {path}: it is not a regular file")
    if not os.path.isdir(path.parent):  # noqa: PTH112
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: no permission")


@contextmanager
def blamed_on(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


@contextmanager
def output_file(path: Path) -> Iterator[BinaryIO]:
    """After an error or Ctrl-C, what was at `path` is still there."""
    with ExitStack() as stack:
        with blamed_on(path):
            file = stack.enter_context(stack.enter_context(replacing(path)).open("wb", buffering=1 << 16))
        try:
            yield file
        except BaseException:
            with suppress(OSError):  # On a full disk, a second error would hide the first.
                file.close()
            raise
        with blamed_on(path):
            stack.close()
