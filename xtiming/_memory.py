"""Refuse work that would not fit in memory, before it allocates."""

from pathlib import Path

import psutil

# Containers (Binder, JupyterHub) are killed at these limits, which psutil does not see.
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ALWAYS_FITS = 2**26


def available_bytes() -> int:
    """Memory that this process can still take."""
    free = psutil.virtual_memory().available
    for path in _CGROUP_LIMITS:
        try:
            limit = int(Path(path).read_text())
        except (OSError, ValueError):
            continue
        free = min(free, limit - psutil.Process().memory_info().rss)
    return max(free, 0)


def size_text(size: float) -> str:
    """A number of bytes, as people write it."""
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def require_memory(size: float, what: str, way_out: str) -> None:
    """Raise MemoryError unless `size` bytes are free."""
    if size > _ALWAYS_FITS and size > (free := available_bytes()):
        raise MemoryError(
            f"{what} needs {size_text(size)} of memory and {size_text(free)} is free. {way_out}"
        )
