"""Fill segments with counts, from events or from light curves."""

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from xtiming._typing import Array
from xtiming.data.bands import Bands
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.event_stream import EventStream
from xtiming.data.gti import rounding_error
from xtiming.data.observation import Observation

_CELLS = 8192


@dataclass(frozen=True, eq=False)
class _Lookup:
    """Tables that take a column's value to its band; see `kernels.bin_events`."""

    edges: Array
    bands: Array
    cells: Array

    @classmethod
    def of(cls, stream: EventStream, bands: Bands) -> "_Lookup":
        axis = stream.band_axis
        pairs = axis.stored_edges(bands)
        dtype = stream.read_chunk(0).stored(axis.column).dtype
        if dtype.kind in "iu":  # halfway between whole numbers, no value is near an edge
            pairs = np.ceil(pairs - 1e-14 * np.abs(pairs)) - 0.5
        else:  # a value that is meant to equal an edge may be stored a rounding error below it
            pairs = pairs - np.abs(pairs) * (2.5e-7 if dtype == np.float32 else 1e-14)
        edges = np.union1d(pairs, pairs.max() + (np.ptp(pairs) == 0))
        owner = np.searchsorted(pairs[:, 0], edges, side="right") - 1
        owner = np.r_[-1, np.where(edges < pairs[owner, 1], owner, -1)].astype(np.int32)
        step = np.ptp(edges) / _CELLS
        walls = edges[0] + step * np.arange(-1, _CELLS + 2)
        below = np.searchsorted(edges, walls[:-1] - 1e-3 * step, side="right")
        above = np.searchsorted(edges, walls[1:] + 1e-3 * step, side="right")
        return cls(edges, owner, np.where(below == above, owner[below], np.int32(-2)))


@dataclass(frozen=True, eq=False)
class EventBinner:
    """Bins the events of simultaneous detectors."""

    streams: tuple[EventStream, ...]
    lookups: tuple[_Lookup, ...]
    channels: int
    dt: float
    bins: int
    slack: float  # an event this close before a bin's edge is on the edge

    @classmethod
    def of(cls, events: EventList, bands: Bands, dt: float, bins: int) -> "EventBinner":
        lookups = tuple(_Lookup.of(stream, bands) for stream in events.streams)
        slack = max(rounding_error(events.gti), 1e-3 * (events.info.clock_tick or 0.0))
        return cls(events.streams, lookups, len(bands), dt, bins, slack)

    def part(self, starts: Array) -> "EventBinner":
        """A binner for these segments that is cheap to send to another process."""
        return replace(self, streams=tuple(s.cut(*self._span(starts)) for s in self.streams))

    def _span(self, starts: Array) -> tuple[float, float]:
        return starts[0] - self.dt, starts[-1] + (self.bins + 1) * self.dt

    def fill(self, cube: Array, starts: Array) -> Array:
        """Put counts in the first rows of `cube`; return each segment's count of all events."""
        from xtiming.fourier.kernels import bin_events, clear_rest

        totals, cleared = np.zeros(len(starts)), np.zeros(len(starts), np.int64)
        shape = self.dt, self.bins, self.channels
        for stream, lookup in zip(self.streams, self.lookups, strict=True):
            local = starts - (stream.time_offset + self.slack)
            tables = lookup.edges, lookup.bands, lookup.cells
            for rows in stream.read_between(*self._span(starts)):
                keep = rows.apply_filters()
                times, values = rows.time_stamps[keep], rows.stored(stream.band_axis.column)[keep]
                if not values.dtype.isnative:
                    values = values.astype(values.dtype.newbyteorder("="))
                bin_events(times, values, *tables, local, *shape, cube, totals, cleared)
        clear_rest(cube, self.channels, cleared, self.bins)
        return totals

    def counts(self, starts: Array) -> Array:
        """The counts in whole segments, as (segment, channel)."""
        cube = np.empty((len(starts), self.channels, 1))
        replace(self, dt=self.dt * self.bins, bins=1).fill(cube, starts)
        return cube[..., 0]

    def counts_in(self, intervals: Array) -> Array:
        """The same for disjoint (start, stop) rows of any lengths."""
        edges = np.unique(intervals)  # a segment that is too long ends where the next begins
        counts = replace(self, dt=2 * np.diff(edges).max(), bins=1).counts(edges)
        return counts[np.searchsorted(edges, intervals[:, 0])]


@dataclass(frozen=True, eq=False)
class CurveBinner:
    """Cuts light curves into segments, summing `factor` of their bins into each of ours."""

    time: Array
    rate: Array
    step: float
    factor: int
    bins: int

    @classmethod
    def of(cls, curves: CurveSet, dt: float, bins: int) -> "CurveBinner":
        return cls(curves.time, curves.rate, curves.dt, round(dt / curves.dt), bins)

    @property
    def channels(self) -> int:
        return len(self.rate)

    def rows(self, starts: Array) -> Array:
        """The first row of each segment."""
        return np.searchsorted(self.time, starts)

    def part(self, starts: Array) -> "CurveBinner":
        """A binner for these segments that is cheap to send to another process."""
        first, last = self.rows(starts[[0, -1]])
        rows = slice(first, last + self.bins * self.factor)
        return replace(self, time=self.time[rows], rate=self.rate[:, rows])

    def fill(self, cube: Array, starts: Array) -> Array:
        """Put counts in the first rows of `cube`; return each segment's total count."""
        counts = cube[:, : self.channels, : self.bins]
        rows, size = self.rows(starts), self.bins * self.factor
        # Segments that follow one another without a gap are copied together.
        cuts = np.r_[0, np.flatnonzero(np.diff(rows) != size) + 1, len(rows)]
        for first, stop in pairwise(cuts):
            rate = self.rate[:, rows[first] : rows[stop - 1] + size]
            rate = rate.reshape(self.channels, stop - first, self.bins, self.factor)
            rate = rate.sum(axis=-1, dtype=float) if self.factor > 1 else rate[..., 0]
            np.multiply(rate.swapaxes(0, 1), self.step, out=counts[first:stop], dtype=float)
        return counts.sum(axis=(1, 2))

    def counts(self, starts: Array) -> Array:
        """The counts in whole segments, as (segment, channel)."""
        cube = np.empty((len(starts), self.channels, 1))
        replace(self, factor=self.factor * self.bins, bins=1).fill(cube, starts)
        return cube[..., 0]


Binner: TypeAlias = EventBinner | CurveBinner


def binner_for(data: Observation, bands: Bands, dt: float, bins: int) -> Binner:
    """The binner of an observation. Light curves must be in `bands` already."""
    if isinstance(data, EventList):
        return EventBinner.of(data, bands, dt, bins)
    assert isinstance(data, CurveSet)
    return CurveBinner.of(data, dt, bins)
