"""Arithmetic on good-time intervals (GTIs).

A GTI list is an (n, 2) array of start and stop times in seconds. It is sorted, and its intervals
do not overlap.
"""

import numpy as np

from xtiming._memory import require_memory
from xtiming._typing import Array, BoolArray, FloatArray, IntArray
from xtiming.data.units import as_array, fill_open_ends


def rounding_error(times: FloatArray) -> float:
    """Return how far float64 rounding can have moved times of this size."""
    finite_times = times[np.isfinite(times)]
    largest = np.abs(finite_times).max(initial=0.0)
    return 2 * float(np.spacing(largest))


def merge(gti: object, name: str = "gti") -> FloatArray:
    """Make a GTI list of any intervals: sort them, and join those that touch or overlap."""
    intervals = as_array(fill_open_ends(gti), "s", name)
    if intervals.shape in ((2,), (0,)):
        intervals = intervals.reshape(-1, 2)
    if intervals.ndim != 2 or intervals.shape[1] != 2:
        raise ValueError(
            f"{name} must be (start, stop) pairs, as in [(0, 100), (150, 300)]; "
            f"got shape {intervals.shape}."
        )
    is_invalid = ~(intervals[:, 0] <= intervals[:, 1])
    if is_invalid.any():
        start, stop = intervals[is_invalid][0]
        raise ValueError(
            f"{name} holds the interval ({start}, {stop}). Give each as (start, stop), "
            "with start before stop and no NaN."
        )

    intervals = intervals[intervals[:, 0] < intervals[:, 1]]
    if len(intervals) == 0:
        return intervals
    intervals = intervals[np.argsort(intervals[:, 0])]
    latest_stop = np.maximum.accumulate(intervals[:, 1])
    is_gap = intervals[1:, 0] > latest_stop[:-1] + rounding_error(intervals)
    starts = intervals[np.r_[True, is_gap], 0]
    stops = latest_stop[np.r_[is_gap, True]]
    return np.column_stack([starts, stops])


def intersect(first: FloatArray, *others: FloatArray) -> FloatArray:
    """Return the times that are good in every one of the GTI lists."""
    intervals = np.concatenate([first, *others])
    # Stops are listed first, so that they are sorted before any start at the same time.
    times = np.concatenate([intervals[:, 1], intervals[:, 0]])
    order = np.argsort(times, kind="stable")
    is_stop = order < len(intervals)
    n_open = np.cumsum(np.where(is_stop, -1, 1))
    all_open = np.flatnonzero(n_open == 1 + len(others))
    return np.column_stack([times[order[all_open]], times[order[all_open + 1]]])


def join_across_gaps(gti: FloatArray, longest_gap: float) -> FloatArray:
    """Join intervals that are no more than `longest_gap` seconds apart."""
    is_long_gap = gti[1:, 0] - gti[:-1, 1] > longest_gap
    starts = gti[np.r_[True, is_long_gap], 0]
    stops = gti[np.r_[is_long_gap, True], 1]
    return np.column_stack([starts, stops])


def complement(gti: FloatArray) -> FloatArray:
    """Return all the times outside the intervals."""
    edges = np.r_[-np.inf, gti.ravel(), np.inf]
    return merge(edges.reshape(-1, 2))


def contains(gti: FloatArray, times: FloatArray) -> BoolArray:
    """Return whether each time lies in an interval, as start <= time < stop."""
    return np.searchsorted(gti.ravel(), times, side="right") % 2 == 1


def lengths(gti: FloatArray) -> FloatArray:
    """Return the duration of each interval."""
    return gti[:, 1] - gti[:, 0]


def cumulative_good_time(gti: FloatArray) -> FloatArray:
    """Return the good time that has passed at each of the edges in ``gti.ravel()``."""
    passed = np.r_[0, np.cumsum(lengths(gti))]
    return np.repeat(passed, 2)[1:-1]


def good_time_between(gti: FloatArray, start: FloatArray, stop: FloatArray) -> FloatArray:
    """Return the good time between each `start` and its `stop`."""
    if len(gti) == 0:
        return np.zeros(len(start))
    passed = cumulative_good_time(gti)
    return np.interp(stop, gti.ravel(), passed) - np.interp(start, gti.ravel(), passed)


def index_within_groups(sizes: Array) -> IntArray:
    """Number the members of consecutive groups: sizes [2, 3] give [0, 1, 0, 1, 2]."""
    group_starts = np.cumsum(sizes) - sizes
    return np.arange(sizes.sum()) - np.repeat(group_starts, sizes)


def count_segments(gti: FloatArray, segment: float) -> FloatArray:
    """Count the segments that fit in each interval. The counts are floats, as they may be huge."""
    return np.floor((lengths(gti) + rounding_error(gti)) / segment + 1e-9)


def segment_starts(gti: FloatArray, segment: float) -> FloatArray:
    """Lay segments end to end from the start of each interval, and return their start times."""
    counts = count_segments(gti, segment)
    require_memory(
        40 * counts.sum(),
        f"A list of {counts.sum():.3g} segments of {segment:g} s",
        "Use a longer segment, and check that the good times are in seconds.",
    )
    sizes = counts.astype(np.int64)
    return np.repeat(gti[:, 0], sizes) + index_within_groups(sizes) * segment
