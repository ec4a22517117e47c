"""Arithmetic on good-time intervals, held as sorted, disjoint (n, 2) arrays of seconds."""

import numpy as np

from xtiming._memory import require_memory
from xtiming._typing import Array, Physical
from xtiming.data.units import as_array, open_ended


def rounding(times: Array) -> float:
    """How far float64 rounding can have moved times of this size."""
    finite = np.abs(times[np.isfinite(times)])
    return 2 * float(np.spacing(finite.max(initial=0.0)))


def merged(gti: Physical, name: str = "gti") -> Array:
    """Sort the intervals, drop empty ones, and join those that touch or overlap."""
    intervals = as_array(open_ended(gti), "s", name)
    if intervals.shape in ((2,), (0,)):
        intervals = intervals.reshape(-1, 2)
    if intervals.ndim != 2 or intervals.shape[1] != 2:
        raise ValueError(
            f"{name} must be (start, stop) pairs, as in [(0, 100), (150, 300)]; "
            f"got shape {intervals.shape}."
        )
    wrong = ~(intervals[:, 0] <= intervals[:, 1])
    if wrong.any():
        start, stop = intervals[wrong][0]
        raise ValueError(
            f"{name} holds the interval ({start}, {stop}). Give each as (start, stop), "
            "with start before stop and no NaN."
        )
    intervals = intervals[intervals[:, 0] < intervals[:, 1]]
    if not len(intervals):
        return intervals
    intervals = intervals[np.argsort(intervals[:, 0])]
    reach = np.maximum.accumulate(intervals[:, 1])
    breaks = intervals[1:, 0] > reach[:-1] + rounding(intervals)
    return np.column_stack([intervals[np.r_[True, breaks], 0], reach[np.r_[breaks, True]]])


def intersection(first: Array, *others: Array) -> Array:
    """The times that are good in every argument."""
    every = np.concatenate([first, *others])
    times = np.concatenate([every[:, 1], every[:, 0]])  # at a tie, stops come before starts
    order = np.argsort(times, kind="stable")
    depth = np.cumsum(np.where(order < len(every), -1, 1))
    opens = np.flatnonzero(depth == 1 + len(others))
    return np.column_stack([times[order[opens]], times[order[opens + 1]]])


def joined(gti: Array, longest: float) -> Array:
    """The intervals, joined across gaps of up to that many seconds."""
    apart = gti[1:, 0] - gti[:-1, 1] > longest
    return np.column_stack([gti[np.r_[True, apart], 0], gti[np.r_[apart, True], 1]])


def complement(gti: Array) -> Array:
    """All other times."""
    return merged(np.r_[-np.inf, gti.ravel(), np.inf].reshape(-1, 2))


def contains(gti: Array, times: Array) -> Array:
    """Whether each time lies in an interval, `start <= time < stop`."""
    return np.searchsorted(gti.ravel(), times, side="right") % 2 == 1


def lengths(gti: Array) -> Array:
    """The duration of each interval."""
    return gti[:, 1] - gti[:, 0]


def elapsed(gti: Array) -> Array:
    """The good time before each start and each stop, in order of time."""
    return np.repeat(np.r_[0, np.cumsum(lengths(gti))], 2)[1:-1]


def covered(gti: Array, start: Array, stop: Array) -> Array:
    """The good time between each start and stop."""
    if not len(gti):
        return np.zeros(len(start))
    so_far = elapsed(gti)
    return np.interp(stop, gti.ravel(), so_far) - np.interp(start, gti.ravel(), so_far)


def ranks(counts: Array) -> Array:
    """0, 1, ..., count - 1 for each count in turn."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)


def whole_segments(gti: Array, segment: float) -> Array:
    """How many segments fit in each interval, as floats."""
    return np.floor((lengths(gti) + rounding(gti)) / segment + 1e-9)


def segment_starts(gti: Array, segment: float) -> Array:
    """Starts of whole segments laid end to end from the start of each interval."""
    counts = whole_segments(gti, segment)
    require_memory(
        40 * counts.sum(),
        f"A list of {counts.sum():.3g} segments of {segment:g} s",
        "Use a longer segment, and check that the good times are in seconds.",
    )
    counts = counts.astype(np.int64)
    return np.repeat(gti[:, 0], counts) + ranks(counts) * segment
