"""Refuse a request that cannot fit in memory, before the operating system ends the process."""

from __future__ import annotations

import os
from contextlib import suppress
from functools import cache
from pathlib import Path


@cache
def memory_limit() -> float:
    """The machine's memory, or its container's limit, in bytes. Infinite if it is unknown."""
    limit = float("inf")
    with suppress(AttributeError, ValueError, OSError):
        limit = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    with suppress(ValueError, OSError):
        limit = min(limit, int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return limit


def bytes_of(X: object) -> int:
    """About how much memory an array, a sparse matrix or a frame of numbers takes."""
    return 8 * int(getattr(X, "size", 0))


def require_memory(n_floats: float, purpose: str, remedy: str) -> None:
    """Raise a MemoryError if that many float64 numbers exceed all the memory there is."""
    if 8.0 * n_floats > memory_limit():
        raise MemoryError(
            f"{purpose} needs about {8 * n_floats / 2**30:,.1f} GiB of memory, and this machine "
            f"has {memory_limit() / 2**30:,.1f} GiB. {remedy}"
        )
