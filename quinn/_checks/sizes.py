"""Refuses a problem that passes a limit, or that the machine's memory cannot hold."""

from __future__ import annotations

import sys
from contextlib import suppress
from pathlib import Path

# Only fitting needs these, and a platform without them can still predict.
with suppress(ImportError, NotImplementedError):
    import psutil
with suppress(ImportError):
    import resource

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_count(n: int, limit: int, what: str) -> None:
    if n > limit:
        raise ValueError(f"The table has {n:,} {what}, and the limit is {limit:,}. Use fewer.")


def check_memory(needed: int, what: str, remedy: str) -> None:
    room = memory_room()
    if needed > room:
        raise ValueError(
            f"{what} need at least {needed / 1e9:,.1f} GB of memory, and this process can have "
            f"{room / 1e9:,.1f} GB more. {remedy}, or use a larger machine."
        )


def memory_room() -> int:
    """Return the most bytes that this process could add, if other programs made way for it."""
    used = psutil.Process().memory_info()
    sizes = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        # The file is absent outside a container, and holds "max" where there is no limit.
        with suppress(OSError, ValueError):
            sizes.append(int(Path(path).read_text()))
    room = min(sizes) - used.rss
    if sys.platform == "win32":
        return int(room)
    cap = resource.getrlimit(resource.RLIMIT_AS)[0]
    return int(room if cap == resource.RLIM_INFINITY else min(room, cap - used.vms))
