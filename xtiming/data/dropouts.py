"""Find dropouts: gaps inside the good time that are too long to be chance.

The rate that a gap is judged by comes from the 32 events on each side of it, and the slower side
counts. So a source that fades away gives no dropout. A whole observation has a false-alarm
probability of 1e-4.

Dropouts are returned as rows of start, stop and the number of events that were expected.
"""

from collections.abc import Iterable

import numpy as np

from xtiming._typing import Array, BoolArray, FloatArray, IntArray
from xtiming.data import gti as gtis

#: A chunk of a large table is searched only if it has a gap of this many mean gaps.
SUSPICIOUS_GAP = 22
#: The events on each side of a gap that give the local rate.
NEIGHBOURS = 32

_FALSE_ALARM_PROBABILITY = 1e-4
_MIN_NEIGHBOURS = 8
#: The events nearest to a gap, which show whether the source was fading.
_EDGE_EVENTS = 4
#: The source fades into its gaps if those events are this many times sparser than the rest.
_FADING_RATIO = 1.5
#: For such a source, a dropout must be this many times longer than the median gap found.
_FAR_LONGER = 10
#: The events that give one mean gap in the quick search.
_GROUP_SIZE = 64


def find_long_gaps(times: FloatArray, factor: float) -> IntArray:
    """Return, quickly, the index of each gap that is over `factor` times the mean gap nearby."""
    gaps = np.abs(np.diff(times))
    n_groups = (len(times) - 1) // _GROUP_SIZE
    if n_groups < 3:
        return np.arange(len(gaps))

    # Each group is compared with its two neighbours, since a long gap raises its own mean.
    durations = np.pad(np.abs(np.diff(times[::_GROUP_SIZE])), 1, mode="reflect")
    limits = np.minimum(durations[:-2], durations[2:]) * (factor / _GROUP_SIZE)
    n_grouped = n_groups * _GROUP_SIZE
    in_groups = np.flatnonzero(gaps[:n_grouped].reshape(n_groups, _GROUP_SIZE) > limits[:, None])
    in_remainder = n_grouped + np.flatnonzero(gaps[n_grouped:] > limits[-1])
    return np.r_[in_groups, in_remainder]


def _is_significant(expected: FloatArray, n_neighbours: Array, n_events: float) -> BoolArray:
    """Test gaps in which `expected` events are missing, allowing for one trial per event.

    With the rate measured from k neighbours, the probability of a gap is (1 + expected / k)^−k.
    """
    minus_log_probability = n_neighbours * np.log1p(expected / n_neighbours)
    return minus_log_probability > np.log(max(n_events, 1) / _FALSE_ALARM_PROBABILITY)


def _reject_fading(candidates: FloatArray) -> FloatArray:
    """Drop the gaps of a source that fades into them, as shot noise does.

    `candidates` have two more columns than dropouts: how many times sparser the events are just
    before the gap, and just after it, than among all its neighbours.
    """
    if len(candidates):
        fading = candidates[:, 3:].mean(axis=0).max()
        by_chance = 1 + 4 / np.sqrt(_EDGE_EVENTS * len(candidates))
        if fading > max(by_chance, _FADING_RATIO):
            lengths = gtis.lengths(candidates)
            candidates = candidates[lengths > _FAR_LONGER * np.median(lengths)]
    return candidates[:, :3]


def find_event_dropouts(
    pieces: Iterable[tuple[FloatArray, slice]], gti: FloatArray, clock_tick: float, n_events: int
) -> FloatArray:
    """Find the dropouts of one detector.

    Each of the `pieces` holds sorted event times, and a slice of the gaps between them that are to
    be tested. The times outside that slice serve only as neighbours.
    """
    # The search runs on a clock that stops outside the good times.
    passed = gtis.cumulative_good_time(gti)
    candidates = [np.empty((0, 5))]
    for times, tested in pieces:
        good_times = np.interp(times, gti.ravel(), passed)
        candidates.append(_test_gaps(good_times, tested, clock_tick, n_events))

    dropouts = [np.empty((0, 3))]
    for start, stop, expected in _reject_fading(np.concatenate(candidates)):
        # One gap can span several good intervals. Each interval gets its part.
        offset_of_start = np.clip(start - passed[::2], 0, gtis.lengths(gti))
        offset_of_stop = np.clip(stop - passed[::2], 0, gtis.lengths(gti))
        missing = expected * (offset_of_stop - offset_of_start) / (stop - start)
        rows = np.column_stack([gti[:, 0] + offset_of_start, gti[:, 0] + offset_of_stop, missing])
        dropouts.append(rows[missing > 1])
    return np.concatenate(dropouts)


def _test_gaps(times: FloatArray, tested: slice, clock_tick: float, n_events: int) -> FloatArray:
    """Return the significant gaps, as the candidates that `_reject_fading` takes."""
    gaps = np.diff(times)
    if not clock_tick and np.count_nonzero(gaps) < len(gaps) / 2:
        # Most events share their time with another, so they come in CCD frames.
        clock_tick = float(np.median(gaps[gaps > 0]))

    first, stop, _ = tested.indices(len(gaps))
    index = find_long_gaps(times, 0.6 * np.log(n_events + 1))
    index = index[(index >= first) & (index < stop) & (gaps[index] > 1.5 * clock_tick)]
    empty_time = gaps[index] - 1.5 * clock_tick

    # The neighbouring gaps, as (long gap, side, neighbour). Beyond the data they are infinite.
    offsets = NEIGHBOURS + np.outer([-1, 1], 1 + np.arange(NEIGHBOURS))
    neighbours = np.pad(gaps, NEIGHBOURS, constant_values=np.inf)[index[:, None, None] + offsets]
    # A long neighbour may be a dropout too, so it does not count towards the rate.
    is_ordinary = neighbours < np.maximum(empty_time / 2, 1.5 * clock_tick)[:, None, None]
    n_ordinary = is_ordinary.sum(axis=2)
    duration = np.sum(neighbours, axis=2, where=is_ordinary) + clock_tick

    # The slower side sets the rate. A side may have few events only at an end of the data.
    mean_gap_by_side = duration / n_ordinary.clip(1)
    mean_gap = np.max(mean_gap_by_side, axis=1, where=n_ordinary >= _MIN_NEIGHBOURS, initial=0.0)
    is_mostly_ordinary = np.all(n_ordinary >= 0.75 * np.isfinite(neighbours).sum(axis=2), axis=1)
    has_rate = (mean_gap > 0) & is_mostly_ordinary

    index = index[has_rate]
    expected = empty_time[has_rate] / mean_gap[has_rate]
    nearest = slice(_EDGE_EVENTS)
    edge_gap = np.sum(neighbours[..., nearest], axis=2, where=is_ordinary[..., nearest])
    fading = edge_gap[has_rate] / _EDGE_EVENTS / mean_gap[has_rate, None]
    candidates = np.column_stack([times[index], times[index + 1], expected, fading])
    return candidates[_is_significant(expected, n_ordinary[has_rate].sum(axis=1), n_events)]


def find_curve_dropouts(time: FloatArray, dt: float, counts: FloatArray) -> FloatArray:
    """Find the dropouts of a light curve, from the `counts` of all its bands together."""
    changes = np.flatnonzero(np.diff(counts == 0, prepend=False, append=False))
    first, stop = changes.reshape(-1, 2).T  # the bins of each empty stretch
    cumulative = np.r_[0, np.cumsum(counts)]

    def measure_sides(n_events: int) -> tuple[FloatArray, FloatArray]:
        """Return the bins per event, and the counts, in the nearest bins that hold `n_events`.

        Both are (side, empty stretch).
        """
        before = np.searchsorted(cumulative, cumulative[first] - n_events, "right") - 1
        before = before.clip(0)
        after = np.searchsorted(cumulative, cumulative[stop] + n_events).clip(max=len(counts))
        counts_before = cumulative[first] - cumulative[before]
        counts_after = cumulative[after] - cumulative[stop]
        side_counts = np.array([counts_before, counts_after])
        side_bins = np.array([first - before, after - stop])
        return side_bins / side_counts.clip(1), side_counts

    mean_gap_by_side, side_counts = measure_sides(NEIGHBOURS)
    mean_gap = np.max(mean_gap_by_side, axis=0, where=side_counts >= _MIN_NEIGHBOURS, initial=0.0)
    mean_gap[mean_gap == 0] = np.inf
    expected = (stop - first) / mean_gap
    fading = measure_sides(_EDGE_EVENTS)[0] / mean_gap

    starts = time[first] - dt / 2
    stops = time[stop - 1] + dt / 2
    candidates = np.column_stack([starts, stops, expected, fading.T])
    n_neighbours = side_counts.clip(1, NEIGHBOURS).sum(axis=0)
    return _reject_fading(candidates[_is_significant(expected, n_neighbours, cumulative[-1])])
