"""Run a pass: share its segments among Dask's threads, or among the workers of a cluster."""

import copy
import importlib
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial, reduce
from itertools import pairwise
from typing import Any
from uuid import uuid4

import numpy as np

from xtiming._cluster import count_cores, current_client, is_single_threaded
from xtiming._memory import available_bytes, require_memory
from xtiming._progress import progress
from xtiming._threads import one_blas_thread
from xtiming.fourier.accumulate import Accumulator, RunningSums, Worker
from xtiming.fourier.empty_time import refuse_mostly_empty_pass
from xtiming.fourier.segments import PassPlan, SegmentBatch

#: The memory for up to four threads together, unless a single thread needs more.
_THREAD_BUDGET_BYTES = 8e8
#: Another thread is started only for this many bytes of segments.
_MIN_BYTES_PER_THREAD = 2**20
#: A task on a cluster gets at most this many bytes of segments, so that it ends in seconds.
_MAX_BYTES_PER_TASK = 2**30
_SUMS_PER_MERGE = 4


def run_pass(plan: PassPlan, accumulator: Accumulator, *, advice: str) -> RunningSums:
    """Add up all the segments. `advice` says what to do if the sums do not fit in memory."""
    worker = Worker(
        accumulator=accumulator,
        n_channels=plan.n_channels,
        n_bins=plan.n_bins,
        n_blocks=plan.n_blocks,
        n_observations=len(plan.batches),
        detrend=plan.detrend,
    )
    bytes_of_sums = plan.n_blocks * worker.bytes_per_block
    if worker.bytes_per_segment > bytes_of_sums:
        advice = "Use a shorter segment, a longer dt or fewer bands."
    with_blocks = f" and {plan.n_blocks:,} blocks" if plan.n_blocks > 1 else ""
    require_memory(
        worker.peak_bytes + 2 * bytes_of_sums,
        f"A pass over {plan.n_channels} channels, with {plan.n_bins:,} bins per segment"
        f"{with_blocks},",
        advice,
    )
    refuse_mostly_empty_pass(plan)

    client = current_client()
    with progress(plan.n_segments, "segments") as advance:
        if client is None:
            return _run_on_threads(plan, worker, advance)
        return _run_on_cluster(plan, worker, advance, client)


def _split_work(
    observations: Sequence[SegmentBatch], n_shares: int, batch_size: int
) -> list[list[SegmentBatch]]:
    """Cut all the segments into consecutive shares, each a list of batches of limited size."""
    offsets = np.cumsum([0, *map(len, observations)]).tolist()
    share_edges = np.unique(np.linspace(0, offsets[-1], n_shares + 1).round()).astype(int)
    shares = []
    for share_start, share_stop in pairwise(share_edges.tolist()):
        batches = []
        for segments, (offset, next_offset) in zip(observations, pairwise(offsets), strict=True):
            start = max(share_start, offset) - offset
            stop = min(share_stop, next_offset) - offset
            if start < stop:
                n_batches = -(-(stop - start) // batch_size)
                edges = np.ceil(np.linspace(0, stop - start, n_batches + 1) - 1e-9).astype(int)
                batches += [segments[first:end] for first, end in pairwise(start + edges)]
        shares.append(batches)
    return shares


def _count_threads(plan: PassPlan, worker: Worker, n_cores: int) -> int:
    budget = min(_THREAD_BUDGET_BYTES * max(n_cores / 4, 1), available_bytes() / 2)
    bytes_per_thread = worker.peak_bytes
    blocks_interleave = np.count_nonzero(np.diff(plan.block_index)) >= plan.n_blocks
    if blocks_interleave:  # then every thread needs sums for every block
        bytes_per_thread += plan.n_blocks * worker.bytes_per_block
    n_worth_starting = plan.n_segments * worker.bytes_per_segment // _MIN_BYTES_PER_THREAD
    return int(max(min(n_cores, budget // bytes_per_thread, n_worth_starting), 1))


def _run_on_threads(plan: PassPlan, worker: Worker, advance: Callable[[int], None]) -> RunningSums:
    import dask
    import dask.threaded

    importlib.import_module("xtiming.fourier.kernels")  # it loads the BLAS that must be limited
    n_cores = count_cores()
    n_threads = _count_threads(plan, worker, n_cores)

    # Each thread's batches form a chain, in which each task hands its sums to the next. The order
    # of every addition is then fixed, and an interrupt takes effect after a single batch.
    graph: dict[Any, Any] = {}
    n_segments: dict[str, int] = {}
    last_keys: list[str] = []
    for share in _split_work(plan.batches, n_threads, worker.segments_per_batch):
        previous_key: tuple[str, ...] = ()
        for batch in share:
            key = f"segments-{len(graph)}"
            graph[key] = (partial(worker.add_batch, batch), *previous_key)
            n_segments[key] = len(batch)
            previous_key = (key,)
        last_keys += previous_key

    def after_task(key: str, *_: object) -> None:
        advance(n_segments[key])

    # Dask's callbacks are start, start_state, pretask, posttask and finish.
    callbacks = (None, None, None, after_task, None)
    # Dask would keep its own threads between passes. A forked process has lost those, and would
    # wait for them for ever. So each pass starts new ones.
    with one_blas_thread(), ThreadPoolExecutor(n_cores) as pool:
        compute: Any = dask.get if is_single_threaded() else partial(dask.threaded.get, pool=pool)
        thread_sums = compute(graph, last_keys, callbacks=[callbacks])
    for running in thread_sums:
        running.cube = None
    return reduce(RunningSums.merge, thread_sums)


def _merge_copies(*sums: RunningSums) -> RunningSums:
    """Add running sums without changing them, since a cluster may use a result twice."""
    return reduce(RunningSums.merge, copy.deepcopy(sums))


def _unique_key(kind: str) -> str:
    return f"xtiming-{kind}-{uuid4().hex}"


def _run_on_cluster(
    plan: PassPlan, worker: Worker, advance: Callable[[int], None], client: Any
) -> RunningSums:
    from distributed import as_completed

    n_threads = sum(client.nthreads().values())
    n_for_size = plan.n_segments * worker.bytes_per_segment // _MAX_BYTES_PER_TASK
    n_tasks = max(4 * n_threads, n_for_size, 4)
    futures = []
    n_segments = {}
    for share in _split_work(plan.batches, n_tasks, worker.segments_per_batch):
        batches = [batch.without_unused_data() for batch in share]
        futures.append(
            client.submit(partial(worker.add_batches, batches), key=_unique_key("segments"))
        )
        n_segments[futures[-1].key] = sum(len(batch) for batch in batches)
    pending = as_completed(futures)

    # Merge the sums on the cluster, a few at a time, until one remains.
    while len(futures) > 1:
        groups = [
            futures[first : first + _SUMS_PER_MERGE]
            for first in range(0, len(futures), _SUMS_PER_MERGE)
        ]
        futures = [
            client.submit(_merge_copies, *group, key=_unique_key("sums")) for group in groups
        ]

    try:
        for future in pending:
            if future.status == "error":
                future.result()  # this raises the task's error
            advance(n_segments[future.key])
        return futures[0].result()
    except BaseException:
        client.cancel([*futures, *pending.futures])
        raise
