"""Refuse work that cannot fit in memory before any of it is allocated."""

from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

_CONTAINER_LIMITS = (
    "/sys/fs/cgroup/memory.max",
    "/sys/fs/cgroup/memory/memory.limit_in_bytes",
)


@cache
def memory_limit() -> int:
    """Bytes of memory on this machine, or in this container if that is less."""
    limits = [psutil.virtual_memory().total]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def require_memory(n_bytes: float, task: str, advice: str) -> None:
    """Raise a MemoryError that says what `task` needs and what to change."""
    if n_bytes > memory_limit():
        raise MemoryError(
            f"{task} would need about {n_bytes / 1e9:,.1f} GB of memory, and this "
            f"machine has {memory_limit() / 1e9:,.1f} GB. {advice}"
        )
