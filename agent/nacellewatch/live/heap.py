"""Keeps glibc's heap from fragmenting in an agent that runs for years."""

import ctypes
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8


def tune_heap() -> None:
    """By default glibc soon puts even the largest arrays on the heap, where one that lives long pins all below it."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, 3 << 19)
        mallopt(_M_TRIM_THRESHOLD, 16 << 20)  # Less, and each capture would pay for fresh pages.
        mallopt(_M_ARENA_MAX, 2)
