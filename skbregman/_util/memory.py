"""Refuse a request that cannot fit in memory, before the operating system ends the process."""

from __future__ import annotations

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

if sys.platform != "win32":
    import resource


def group_limit(root: Path) -> float:
    """The lowest memory limit of this process's control groups and their parents, under a root."""
    groups, limit = ["0::/", "0:memory:/"], float("inf")
    with suppress(OSError):
        groups += (root / "proc/self/cgroup").read_text().splitlines()
    for group in groups:
        controllers, _, place = group.partition(":")[2].partition(":")
        if controllers and "memory" not in controllers.split(","):
            continue
        # Version 1 of control groups has a tree for each controller, and version 2 has one for all.
        tree, name = ("memory", "memory.limit_in_bytes") if controllers else ("", "memory.max")
        own = PurePosixPath(place.lstrip("/"))
        for folder in (own, *own.parents):
            with suppress(ValueError, OSError):
                limit = min(limit, int((root / "sys/fs/cgroup" / tree / folder / name).read_text()))
    return limit


@cache
def _machine_limit() -> float:
    limit = group_limit(Path("/"))
    with suppress(AttributeError, ValueError, OSError):
        limit = min(limit, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    return limit


def memory_limit() -> float:
    """The bytes that the machine, its container and ``ulimit`` allow. Infinite if unknown."""
    if sys.platform == "win32":
        return _machine_limit()
    own = (resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA))
    return min([_machine_limit(), *(limit for limit in own if limit != resource.RLIM_INFINITY)])


def require_memory(n_floats: float, purpose: str, remedy: str) -> None:
    """Raise a MemoryError if that many float64 numbers exceed all the memory there is."""
    if 8.0 * n_floats > memory_limit():
        raise MemoryError(
            f"{purpose} needs about {8 * n_floats / 2**30:,.1f} GiB of memory, and this process "
            f"can have {memory_limit() / 2**30:,.1f} GiB. {remedy}"
        )
