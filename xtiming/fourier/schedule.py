"""Share a pass among Dask's threads, or among the workers of a cluster."""

import copy
from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from itertools import pairwise
from typing import Any
from uuid import uuid4

import numpy as np

from xtiming._cluster import current_client, is_single_threaded
from xtiming._memory import available_bytes, require_memory
from xtiming._progress import progress
from xtiming.fourier.empty import check_good_time
from xtiming.fourier.segments import Piece, Plan
from xtiming.fourier.sums import Sums
from xtiming.fourier.worker import RunningSums, Worker

_THREADS_BUDGET = 8e8  # bytes for all threads together, unless one alone needs more
_LEAST_SHARE = 2**20  # bytes of segments that make another thread worth starting
_LARGEST_TASK = 2**30  # bytes of segments in one task on a cluster, so that it ends in seconds


def accumulate(plan: Plan, recipe: Sums, way_out: str) -> RunningSums:
    """Run the pass. `way_out` tells the user how to shrink sums that are too large."""
    worker = Worker(recipe, plan.channels, plan.bins, plan.n_blocks, len(plan.pieces), plan.detrend)
    every_block = plan.n_blocks * worker.sums_bytes
    if worker.segment_bytes > every_block:
        way_out = "Use a shorter segment, a longer dt or fewer bands."
    blocks = f" and {plan.n_blocks:,} blocks" * (plan.n_blocks > 1)
    require_memory(
        worker.bytes + 2 * every_block,
        f"A pass over {plan.channels} channels, with {plan.bins:,} bins a segment{blocks},",
        way_out,
    )
    check_good_time(plan)
    client = current_client()
    with progress(plan.n_segments, "segments") as advance:
        if client is None:
            return _on_threads(plan, worker, advance)
        return _on_cluster(plan, worker, advance, client)


def _shares(pieces: Sequence[Piece], count: int, size: int) -> list[list[Piece]]:
    """Cut all segments into `count` consecutive shares, each in batches of at most `size`."""
    offsets = np.cumsum([0, *map(len, pieces)]).tolist()
    shares = []
    for first, stop in pairwise(np.unique(np.linspace(0, offsets[-1], count + 1).round())):
        share = []
        for piece, (offset, end) in zip(pieces, pairwise(offsets), strict=True):
            low, high = max(int(first), offset), min(int(stop), end)
            if low < high:
                cuts = np.linspace(low, high, -(-(high - low) // size) + 1)
                cuts = low + np.ceil(cuts - low - 1e-9).astype(int)
                share += [piece[a - offset : b - offset] for a, b in pairwise(cuts)]
        shares.append(share)
    return shares


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    import xtiming.fourier.kernels  # noqa: F401  (loads the BLAS that is to be found)

    return ThreadpoolController()


def _on_threads(plan: Plan, worker: Worker, advance: Callable[[int], None]) -> RunningSums:
    import dask
    import dask.system
    import dask.threaded

    alone = is_single_threaded()
    cores = 1 if alone else dask.config.get("num_workers", None) or dask.system.CPU_COUNT
    get: Any = dask.get if alone else dask.threaded.get
    budget = min(_THREADS_BUDGET * max(cores / 4, 1), available_bytes() / 2)
    worthwhile = plan.n_segments * worker.segment_bytes // _LEAST_SHARE
    # Where blocks take turns, every thread meets them all.
    in_turns = np.count_nonzero(np.diff(plan.blocks)) >= plan.n_blocks
    each = worker.bytes + in_turns * plan.n_blocks * worker.sums_bytes
    threads = int(max(min(cores, budget // each, worthwhile), 1))
    # Each thread's batches form a chain that hands its sums on. The order of every sum is then
    # fixed, and an interrupt takes effect after a single batch.
    graph: dict[Any, Any] = {}
    sizes: dict[str, int] = {}
    ends: list[str] = []
    for share in _shares(plan.pieces, threads, worker.batch):
        previous: tuple[str, ...] = ()
        for batch in share:
            key = f"segments-{len(graph)}"
            graph[key], sizes[key] = (partial(worker.step, batch), *previous), len(batch)
            previous = (key,)
        ends += previous
    after_each = (None, None, None, lambda key, *_: advance(sizes[key]), None)
    with _blas().limit(limits=1, user_api="blas"):
        partial_sums = get(graph, ends, num_workers=cores, callbacks=[after_each])
    for running in partial_sums:
        running.cube = None
    return reduce(RunningSums.absorb, partial_sums)


def _merge(*partial_sums: RunningSums) -> RunningSums:
    """Add running sums without changing any, since a cluster may use a result twice."""
    return reduce(RunningSums.absorb, copy.deepcopy(partial_sums))


def _on_cluster(
    plan: Plan, worker: Worker, advance: Callable[[int], None], client: Any
) -> RunningSums:
    from distributed import as_completed

    by_size = plan.n_segments * worker.segment_bytes // _LARGEST_TASK
    count = max(4 * sum(client.nthreads().values()), by_size, 4)
    level, sizes = [], {}
    for share in _shares(plan.pieces, count, worker.batch):
        batches = [batch.portable() for batch in share]
        level.append(client.submit(partial(worker.run, batches), key=_key("segments")))
        sizes[level[-1].key] = sum(map(len, batches))
    pending = as_completed(level)
    while len(level) > 1:
        groups = (level[at : at + 4] for at in range(0, len(level), 4))
        level = [client.submit(_merge, *group, key=_key("sums")) for group in groups]
    try:
        for future in pending:
            if future.status == "error":
                future.result()
            advance(sizes[future.key])
        return level[0].result()
    except BaseException:
        client.cancel([*level, *pending.futures])
        raise


def _key(kind: str) -> str:
    return f"xtiming-{kind}-{uuid4().hex}"
