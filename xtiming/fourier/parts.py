"""Cut frequency ranges into narrow parts, in the same way for both routes."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from xtiming._typing import Array
from xtiming.fourier.grid import STORED_REBINS, Ranges, always_stored, geometric_edges, nearest

_FEWEST_AVERAGES = 4  # in a part


@dataclass(frozen=True, eq=False)
class CutRanges:
    """The `whole` ranges, their `parts`, and the index of each range's `first` part."""

    whole: Ranges
    parts: Ranges
    first: Array

    def spread(self, values: Array) -> Array:
        """Each range's value, repeated for its parts along the first axis."""
        return np.repeat(values, np.diff(self.first, append=len(self.parts)), axis=0)


@lru_cache(8)
def part_edges(stop: int) -> Array:
    """Where ranges are cut: the bins of the finest stored rebinning, each halved at a stored edge.

    Parts are then about 3% wide, which resolves a QPO with Q = 20.
    """
    edges = geometric_edges(STORED_REBINS[0], stop)
    return np.union1d(edges, nearest(always_stored(stop), (edges[:-1] + edges[1:]) / 2))


def shared_edges(grid: Ranges) -> Array:
    """The `part_edges` that a grid has: the same by both routes, unless a matrix was cut."""
    return np.intersect1d(part_edges(int(grid.stop[-1])), grid.edges)


def cut_up(ranges: Ranges, grid: Ranges, segments: int) -> CutRanges:
    """Ranges on `grid` in parts, which are merged until each holds enough averages.

    A range inside one bin of the finest stored rebinning is left whole.
    """
    narrowest = -(-_FEWEST_AVERAGES // segments)
    finest = geometric_edges(STORED_REBINS[0], int(grid.stop[-1]))
    wide = np.searchsorted(finest, ranges.stop) > np.searchsorted(finest, ranges.first, "right")
    edges = shared_edges(grid)
    inner = np.searchsorted(edges, ranges.first, "right"), np.searchsorted(edges, ranges.stop)
    owners, firsts = list(range(len(ranges))), ranges.first.tolist()
    for at in np.flatnonzero(wide).tolist():
        previous, last = firsts[at], int(ranges.stop[at]) - narrowest
        for edge in edges[inner[0][at] : inner[1][at]].tolist():
            if previous + narrowest <= edge <= last:
                owners.append(at)
                firsts.append(previous := edge)
    order = np.lexsort((firsts, owners))
    first, starts = np.array(firsts)[order], np.flatnonzero(order < len(ranges))
    stop = np.roll(first, -1)
    stop[starts - 1] = np.roll(ranges.stop, 1)
    return CutRanges(ranges, Ranges(first, stop, ranges.segment), starts)
