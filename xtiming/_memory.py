"""Refuse work that would not fit in memory, before any of it is allocated."""

from pathlib import Path

import psutil

# Containers, such as Binder's, are killed at these limits. psutil does not see them.
_CGROUP_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
#: Requests smaller than this are not checked.
_NEGLIGIBLE_BYTES = 2**26


def available_bytes() -> int:
    """Return the memory that this process can still take."""
    free = psutil.virtual_memory().available
    for path in _CGROUP_LIMIT_FILES:
        try:
            limit = int(Path(path).read_text())
        except (OSError, ValueError):
            continue
        in_use = psutil.Process().memory_info().rss
        free = min(free, limit - in_use)
    return max(free, 0)


def format_bytes(size: float) -> str:
    """Write a number of bytes with a suitable unit, as in "1.5 GB"."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require_memory(size: float, purpose: str, advice: str) -> None:
    """Raise MemoryError unless `size` bytes are free."""
    if size <= _NEGLIGIBLE_BYTES:
        return
    free = available_bytes()
    if size > free:
        raise MemoryError(
            f"{purpose} needs {format_bytes(size)} of memory and {format_bytes(free)} is free. "
            f"{advice}"
        )
