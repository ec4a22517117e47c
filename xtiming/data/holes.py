"""Find good time that holds no events, where their absence is beyond chance.

A silence is judged by the events nearest to it, so a source that fades makes no hole. Holes are
rows of start, stop and the events that were expected.
"""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from xtiming._typing import Array
from xtiming.data import gti as gtis
from xtiming.data.silences import SUSPECT, long_gaps
from xtiming.data.stream import BLOCK_ROWS, Stream

_NEIGHBOURS, _FEWEST, _EDGE = 32, 8, 4  # events on each side
_FADING, _FAR_LONGER = 1.5, 10
_CHANCE = 1e-4  # of a false hole in a whole observation
_SMALL = 16  # blocks; a table this small is searched whole


def _beyond_chance(expected: Array, neighbours: Array | int, events: float) -> Array:
    """With the rate known from k neighbours, a gap has the chance (1 + expected / k)^−k."""
    return neighbours * np.log1p(expected / neighbours) > np.log(max(events, 1) / _CHANCE)


def _sharp(found: Array) -> Array:
    """The holes among `found`, which has two more columns: the slowing before and after each.

    That is the mean of the last few gaps over that of all the neighbours. If the source fades into
    its silences, as shot noise does, only those far longer than the rest are holes.
    """
    if len(found):
        slowing = found[:, 3:].mean(axis=0).max()
        if slowing > max(1 + 4 / np.sqrt(_EDGE * len(found)), _FADING):
            lengths = gtis.lengths(found)
            found = found[lengths > _FAR_LONGER * np.median(lengths)]
    return found[:, :3]


def event_holes(stream: Stream, gti: Array, clock: float) -> Array:
    """The holes of one detector."""
    edges, so_far = gti.ravel(), gtis.elapsed(gti)
    found = [
        _among(np.interp(times, edges, so_far), owned, clock, len(stream.table))
        for times, owned in _runs(stream, gti)
    ]
    rows = [np.empty((0, 3))]
    for start, stop, expected in _sharp(np.concatenate([np.empty((0, 5)), *found])):
        # A hole can span several stretches, each of which gets its share.
        first, last = (np.clip(x - so_far[::2], 0, gtis.lengths(gti)) for x in (start, stop))
        own = np.c_[gti[:, 0] + first, gti[:, 0] + last, expected * (last - first) / (stop - start)]
        rows.append(own[own[:, 2] > 1])
    return np.concatenate(rows)


def _runs(stream: Stream, gti: Array) -> Iterator[tuple[Array, slice]]:
    """Sorted times round every suspect block, each with the gaps that it is to judge.

    The ends of the good time count as events.
    """
    order = np.argsort(stream.spans[:, 0])
    first, last = stream.spans[order].T + stream.time_offset
    between = np.r_[first, gti[-1, 1]] - np.r_[gti[0, 0], last]
    between = np.maximum(between[:-1], between[1:]) * BLOCK_ROWS > SUSPECT * (last - first)
    suspect = stream.suspect[order] | between | bool(stream.filters) | (len(first) <= _SMALL)
    edges = np.r_[-np.inf, first[1:], np.inf].clip(gti[0, 0], gti[-1, 1])
    wanted = np.convolve(suspect, [1, 1, 1])[1:-1][np.diff(edges) > 0] > 0
    held, judged = gti[0, :1], 0
    for (start, stop), search in zip(pairwise(np.unique(edges)), wanted, strict=True):
        if not search:
            held, judged = np.zeros(0), _NEIGHBOURS
            continue
        blocks = stream.rows_between(start, np.nextafter(stop, start))
        each = [rows["time"][rows.passing()] for rows in blocks]
        times = np.sort(np.concatenate([np.zeros(0), *each]))
        times = times[slice(*np.searchsorted(times, [start, stop]))]
        held = np.r_[held, times[gtis.contains(gti, times)]]
        if stop == edges[-1]:
            yield np.r_[held, stop], slice(judged, None)
        elif len(held) > 4 * _NEIGHBOURS:
            yield held, slice(judged, len(held) - 1 - _NEIGHBOURS)
            held, judged = held[-2 * _NEIGHBOURS - 1 :], _NEIGHBOURS


def _among(times: Array, owned: slice, clock: float, events: int) -> Array:
    """The argument of `_sharp`, from sorted times that count good time only."""
    gaps, (first, stop, _) = np.diff(times), owned.indices(len(times) - 1)
    if not clock and np.count_nonzero(gaps) < len(gaps) / 2:  # frames
        clock = float(np.median(gaps[gaps > 0]))
    at = long_gaps(times, 0.6 * np.log(events + 1))
    at = at[(at >= first) & (at < stop) & (gaps[at] > 1.5 * clock)]
    silent, padded = gaps[at] - 1.5 * clock, np.pad(gaps, _NEIGHBOURS, constant_values=np.inf)
    offsets = _NEIGHBOURS + np.outer([-1, 1], 1 + np.arange(_NEIGHBOURS))
    near = padded[at[:, None, None] + offsets]  # (gap, side, neighbour)
    usual = near < np.maximum(silent / 2, 1.5 * clock)[:, None, None]  # the rest may be holes too
    count = usual.sum(axis=2)
    span = np.sum(near, axis=2, where=usual) + clock
    # The slower side sets the rate. One with few events must be an end of the data.
    mean_gap = np.max(span / count.clip(1), axis=1, where=count >= _FEWEST, initial=0.0)
    known = (mean_gap > 0) & np.all(count >= np.isfinite(near).sum(axis=2) * 0.75, axis=1)
    at, expected = at[known], silent[known] / mean_gap[known]
    sure = _beyond_chance(expected, count[known].sum(axis=1), events)
    edge = np.sum(near[..., :_EDGE], axis=2, where=usual[..., :_EDGE]) / _EDGE
    slowing = edge[known] / mean_gap[known, None]
    return np.c_[times[at], times[at + 1], expected, slowing][sure]


def curve_holes(time: Array, dt: float, counts: Array) -> Array:
    """The holes of a light curve with these `counts` in its bins, all bands together."""
    first, stop = np.flatnonzero(np.diff(counts == 0, prepend=False, append=False)).reshape(-1, 2).T
    so_far = np.r_[0, np.cumsum(counts)]

    def mean_gaps(events: int) -> tuple[Array, Array]:
        """In bins, as (side, silence), over the nearest bins with so many; and their counts."""
        before = (np.searchsorted(so_far, so_far[first] - events, "right") - 1).clip(0)
        after = np.searchsorted(so_far, so_far[stop] + events).clip(max=len(counts))
        seen = np.array([so_far[first] - so_far[before], so_far[after] - so_far[stop]])
        return np.array([first - before, after - stop]) / seen.clip(1), seen

    gaps, seen = mean_gaps(_NEIGHBOURS)
    mean_gap = np.max(gaps, axis=0, where=seen >= _FEWEST, initial=0.0)
    mean_gap[mean_gap == 0] = np.inf
    expected, slowing = (stop - first) / mean_gap, mean_gaps(_EDGE)[0] / mean_gap
    sure = _beyond_chance(expected, seen.clip(1, _NEIGHBOURS).sum(axis=0), so_far[-1])
    return _sharp(np.c_[time[first] - dt / 2, time[stop - 1] + dt / 2, expected, slowing.T][sure])
