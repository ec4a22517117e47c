"""Find out where Dask would run work now, without the delay of importing it."""

import sys
from typing import Any

_SINGLE_THREAD_SCHEDULERS = ("sync", "synchronous", "single-threaded")
_CLUSTER_SCHEDULERS = ("distributed", "dask.distributed")


def _configured_scheduler() -> Any:
    if "dask" not in sys.modules:
        return None
    return sys.modules["dask"].config.get("scheduler", None)


def _is_inside_cluster_task() -> bool:
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return False
    try:
        distributed.get_worker()
    except ValueError:
        return False
    return True


def current_client() -> Any:
    """Return the `dask.distributed` client to send work to, or None to work in this process.

    Code that already runs as a task on a cluster gets None. If it sent work on, it would occupy a
    worker's thread while it waited for that work, and the cluster could lock up.
    """
    if sys.modules.get("distributed") is None or _is_inside_cluster_task():
        return None
    distributed = sys.modules["distributed"]
    scheduler = _configured_scheduler()
    if isinstance(scheduler, distributed.Client):
        return scheduler
    if scheduler is not None and str(scheduler).lower() not in _CLUSTER_SCHEDULERS:
        return None
    try:
        return distributed.default_client()
    except ValueError:
        return None


def is_single_threaded() -> bool:
    """Return whether Dask is set to use one thread, or this code is a task on a cluster."""
    scheduler = str(_configured_scheduler()).lower()
    return scheduler in _SINGLE_THREAD_SCHEDULERS or _is_inside_cluster_task()


def count_cores() -> int:
    """Return the number of threads that Dask's settings allow in this process."""
    import dask
    import dask.system

    if is_single_threaded():
        return 1
    return int(dask.config.get("num_workers", None) or dask.system.CPU_COUNT)
