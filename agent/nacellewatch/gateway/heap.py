"""Keeps glibc's heap from fragmenting in an agent that runs for years. With another C library it does less."""

import ctypes
import sys
import time

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8
_PR_SET_THP_DISABLE = 41
_LOOK_EVERY_S = 1.0
_TRIM_EVERY_S = 0.2  # Of processor time, which is less than a drivetrain's capture takes.


class Heap:
    def __init__(self) -> None:
        libc = ctypes.CDLL(None) if sys.platform == "linux" else None
        self._trim = getattr(libc, "malloc_trim", None)
        self._trimmed_s, self._looked_s = time.process_time(), time.monotonic()
        if prctl := getattr(libc, "prctl", None):
            # NumPy asks for huge pages, each of which stays whole as long as any array lies in it.
            prctl(_PR_SET_THP_DISABLE, *map(ctypes.c_ulong, (1, 0, 0, 0)))
        if mallopt := getattr(libc, "mallopt", None):
            # By default even the largest arrays soon go on the heap, where one that lives long pins all below it.
            mallopt(_M_MMAP_THRESHOLD, 2 << 20)
            mallopt(_M_TRIM_THRESHOLD, 16 << 20)  # Less, and each capture would pay for fresh pages.
            mallopt(_M_ARENA_MAX, 2)

    def tick(self) -> None:
        """Gives the holes back. It goes by processor time, since work makes them and an idle agent has none."""
        if time.monotonic() - self._looked_s < _LOOK_EVERY_S:  # Processor time is dear to ask for.
            return
        self._looked_s = time.monotonic()
        if self._trim and time.process_time() - self._trimmed_s > _TRIM_EVERY_S:
            self._trim(0)
            self._trimmed_s = time.process_time()
