"""One way to run independent tasks: in local processes, or on a Dask cluster. Both give the same results."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any, Self, TypeVar

from nacellewatch.core.errors import InputError, require

Item = TypeVar("Item")
Result = TypeVar("Result")

_CONNECT_S = 10
_WORKERS_WAIT_S = 60
# Each worker may load PyTorch, which takes some 400 MB.
_MAX_DEFAULT_WORKERS = 8


class Executor:
    """Runs a function over items, in worker processes or on a Dask cluster.

    With one worker, tasks run in this process. Workers start when they are first needed.
    """

    def __init__(self, scheduler: str | None = None, workers: int | None = None) -> None:
        self._workers = workers or min(_usable_cores(), _MAX_DEFAULT_WORKERS)
        self._pool: ProcessPoolExecutor | None = None
        self._client = None if scheduler is None else _connect(scheduler)

    def map(self, task: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """The task's results, in the order of `items`. `task` is a module's function, or a `partial` of one."""
        return list(self.each(task, items))

    def each(self, task: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
        """Yield the results in order, each as soon as it and those before it are there."""
        items = list(items)
        if self._client is not None:
            yield from self._on_cluster(self._client, task, items)
        elif self._workers == 1 or len(items) < 2:
            yield from map(task, items)
        else:
            yield from self._in_processes(task, items)

    def close(self) -> None:
        if self._client is not None:
            self._client.close()
        if self._pool is not None:
            # After an error or Ctrl-C nobody waits for the tasks that still run.
            for process in list(self._pool._processes.values()):
                process.terminate()
            self._pool.shutdown(cancel_futures=True)
            self._pool = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _in_processes(self, task: Callable[[Item], Result], items: list[Item]) -> Iterator[Result]:
        if self._pool is None:
            # Not fork: PyTorch and ONNX Runtime keep threads, which a forked child would wait on for ever.
            self._pool = ProcessPoolExecutor(self._workers, multiprocessing.get_context("spawn"), _start_worker)
        try:
            for future in [self._pool.submit(task, item) for item in items]:
                yield future.result()
        except BrokenExecutor:
            raise InputError("a worker process died, perhaps for lack of memory; try fewer --workers") from None

    def _on_cluster(self, client: Any, task: Callable[[Item], Result], items: list[Item]) -> Iterator[Result]:
        from concurrent.futures import CancelledError

        from distributed import KilledWorker

        try:
            client.wait_for_workers(1, timeout=_WORKERS_WAIT_S)
        except OSError:
            raise InputError(f"the Dask scheduler has had no worker for {_WORKERS_WAIT_S} s") from None
        try:
            # Wrapped, since Dask would take a tuple or a list among the arguments for a part of its graph.
            for future in [client.submit(_BoundTask(task, item), key=f"task-{os.urandom(8).hex()}") for item in items]:
                yield future.result()
        except (KilledWorker, CancelledError) as error:
            raise InputError(
                f"the Dask cluster lost a task; is the same nacellewatch installed on every worker? {error}"
            ) from None


class _BoundTask:
    def __init__(self, task: Callable[[Any], Any], item: object) -> None:
        self._task, self._item = task, item

    def __call__(self) -> Any:
        return self._task(self._item)


def _connect(scheduler: str) -> Any:
    distributed = require("distributed", "fleet")
    try:
        return distributed.Client(scheduler, timeout=_CONNECT_S, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {scheduler!r}: {error}") from None


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_worker() -> None:
    """Make a worker ignore Ctrl-C, which its parent handles, and exit when the parent is killed."""
    from threading import Thread

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()

    def leave_with_parent() -> None:
        assert parent is not None
        parent.join()
        os._exit(1)

    Thread(target=leave_with_parent, daemon=True).start()
