"""A progress bar on stderr, drawn only on a terminal and gone when the work is done."""

import sys
from typing import Self

from nacellewatch.core.display import plain_console, printable


class Bar:
    def __init__(self, label: str) -> None:
        self.console = plain_console()
        """For results. What is printed through it does not collide with the bar."""
        self._progress = None
        if not sys.stderr.isatty():
            return
        from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

        self._progress = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(),
            TaskProgressColumn(),
            TimeRemainingColumn(),
            console=plain_console(stderr=True),
            transient=True,
            redirect_stdout=sys.stdout.isatty(),  # Rich would send a pipe's share to the terminal too.
            refresh_per_second=5,
        )
        self._task = self._progress.add_task(printable(label), total=None)
        if sys.stdout.isatty():
            self.console = self._progress.console

    def begin(self, label: str) -> None:
        """Another stage, of unknown length until `reach` is called."""
        if self._progress:
            self._progress.remove_task(self._task)
            self._task = self._progress.add_task(printable(label), total=None)

    def reach(self, fraction: float) -> None:
        if self._progress:
            self._progress.update(self._task, total=1, completed=fraction)

    def __enter__(self) -> Self:
        if self._progress:
            self._progress.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._progress:
            self._progress.stop()
