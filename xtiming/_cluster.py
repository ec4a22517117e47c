"""Find where Dask would run work now, without importing it."""

import sys
from typing import Any

_ONE_THREAD = ("sync", "synchronous", "single-threaded")


def _scheduler() -> Any:
    return sys.modules["dask"].config.get("scheduler", None) if "dask" in sys.modules else None


def _inside_task() -> bool:
    try:
        sys.modules["distributed"].get_worker()
    except (KeyError, ValueError):
        return False
    return True


def current_client() -> Any:
    """The `dask.distributed` client to send work to, or None to keep it in this process.

    A task never sends work on: it would wait for it, and hold a thread that the work needs.
    """
    scheduler = _scheduler()
    if "distributed" not in sys.modules or _inside_task():
        return None
    if isinstance(scheduler, sys.modules["distributed"].Client):
        return scheduler
    if scheduler is not None and str(scheduler).lower() not in ("distributed", "dask.distributed"):
        return None
    try:
        return sys.modules["distributed"].default_client()
    except ValueError:
        return None


def single_threaded() -> bool:
    """Whether Dask's setting asks for one thread, or this is a task that has been given one."""
    return str(_scheduler()).lower() in _ONE_THREAD or _inside_task()
