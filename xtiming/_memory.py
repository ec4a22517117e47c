"""Refuse work that would not fit in memory, before any of it is allocated."""

from contextlib import suppress
from pathlib import Path

import psutil

# Containers and batch jobs are killed at the limits of their control groups, which psutil misses.
_OWN_CGROUPS = Path("/proc/self/cgroup")
_CGROUP_ROOT = Path("/sys/fs/cgroup")
#: Requests smaller than this are not checked.
_NEGLIGIBLE_BYTES = 2**26


def available_bytes() -> int:
    """Return the memory that this process can still take."""
    process = psutil.Process()
    in_use = process.memory_info()
    free = [psutil.virtual_memory().available]
    free += [limit - in_use.rss for limit in _cgroup_limits()]
    if hasattr(process, "rlimit"):  # these are the limits of ``ulimit -v`` and ``ulimit -d``
        for kind, used in [(psutil.RLIMIT_AS, in_use.vms), (psutil.RLIMIT_DATA, in_use.data)]:
            limit, _ = process.rlimit(kind)
            if limit != psutil.RLIM_INFINITY:
                free.append(limit - used)
    return int(max(min(free), 0))


def _cgroup_limits() -> list[int]:
    """Return the memory limits of this process's control group, and of all the groups above it."""
    try:
        lines = _OWN_CGROUPS.read_text().splitlines()
    except OSError:
        return []
    limits = []
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers == "":  # version 2
            root, name = _CGROUP_ROOT, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = _CGROUP_ROOT / "memory", "memory.limit_in_bytes"
        else:
            continue
        own_folder = Path(group.lstrip("/"))
        for folder in (own_folder, *own_folder.parents):
            with suppress(OSError, ValueError):  # a group without a limit has no file, or "max"
                limits.append(int((root / folder / name).read_text()))
    return limits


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
