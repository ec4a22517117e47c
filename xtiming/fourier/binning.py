"""Put counts into time bins and energy bands, from events or from light curves.

A binner fills a `cube` of shape (segment, channel, time bin).
"""

from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import TypeAlias

import numpy as np

from xtiming._memory import require_memory
from xtiming._typing import Array, BandsLike, FloatArray, IntArray, NumberLike
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands
from xtiming.data.clock import round_to_ticks_and_warn
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.event_stream import EventStream
from xtiming.data.observation import Observation
from xtiming.data.units import as_positive

#: Entries of a `BandLookup` that are not the index of a band.
NO_BAND = -1
CELL_HAS_EDGE = -2
_LOOKUP_CELLS = 8192


@dataclass(frozen=True, eq=False)
class BandLookup:
    """Tables that find an event's band from the value of its energy column.

    A value with i of the `edges` at or below it belongs to ``band_above_edge[i]``. To avoid that
    search for most events, the span of the edges is also cut into equal cells, with one more cell
    at each end. `band_of_cell` gives the band of each cell, unless an edge lies inside it.
    """

    edges: FloatArray
    band_above_edge: Array
    band_of_cell: Array

    @classmethod
    def for_stream(cls, stream: EventStream, bands: Bands) -> "BandLookup":
        axis = stream.band_axis
        pairs = axis.stored_edges(bands)
        dtype = stream.read_chunk(0).stored(axis.column).dtype
        if dtype.kind in "iu":
            # Move the edges halfway between whole numbers, so that no value is near one.
            pairs = np.ceil(pairs - 1e-14 * np.abs(pairs)) - 0.5
        else:
            # A value that is meant to equal an edge may be stored just below it.
            rounding = 2.5e-7 if dtype == np.float32 else 1e-14
            pairs = pairs - np.abs(pairs) * rounding

        # The cells need a span above zero, even if all the edges are equal.
        last_edge = pairs.max() + 1 if np.ptp(pairs) == 0 else pairs.max()
        edges = np.union1d(pairs, last_edge)
        band = np.searchsorted(pairs[:, 0], edges, side="right") - 1
        band = np.where(edges < pairs[band, 1], band, NO_BAND)
        band_above_edge = np.r_[NO_BAND, band].astype(np.int32)

        cell_width = np.ptp(edges) / _LOOKUP_CELLS
        cell_edges = edges[0] + cell_width * np.arange(-1, _LOOKUP_CELLS + 2)
        margin = 1e-3 * cell_width
        edges_below_start = np.searchsorted(edges, cell_edges[:-1] - margin, side="right")
        edges_below_stop = np.searchsorted(edges, cell_edges[1:] + margin, side="right")
        band_of_cell = np.where(
            edges_below_start == edges_below_stop,
            band_above_edge[edges_below_start],
            np.int32(CELL_HAS_EDGE),
        )
        return cls(edges, band_above_edge, band_of_cell)


@dataclass(frozen=True, eq=False, kw_only=True)
class EventBinner:
    """Bins the events of simultaneous detectors into segments of `n_bins` bins of `dt`."""

    streams: tuple[EventStream, ...]
    lookups: tuple[BandLookup, ...]
    n_channels: int
    dt: float
    n_bins: int
    #: An event that comes less than this before the edge of a bin counts as on the edge.
    time_tolerance: float

    @classmethod
    def for_events(cls, events: EventList, bands: Bands, dt: float, n_bins: int) -> "EventBinner":
        clock_tick = events.info.clock_tick or 0.0
        return cls(
            streams=events.streams,
            lookups=tuple(BandLookup.for_stream(stream, bands) for stream in events.streams),
            n_channels=len(bands),
            dt=dt,
            n_bins=n_bins,
            time_tolerance=max(gtis.rounding_error(events.gti), 1e-3 * clock_tick),
        )

    def _time_span(self, starts: FloatArray) -> tuple[float, float]:
        return starts[0] - self.dt, starts[-1] + (self.n_bins + 1) * self.dt

    def cut(self, starts: FloatArray) -> "EventBinner":
        """Keep only the data that these segments need, to send them to another process."""
        start, stop = self._time_span(starts)
        return replace(self, streams=tuple(stream.cut(start, stop) for stream in self.streams))

    def fill(self, cube: FloatArray, starts: FloatArray) -> FloatArray:
        """Fill the first channels of `cube`. Return each segment's events, in a band or not."""
        from xtiming.fourier import kernels

        total_counts = np.zeros(len(starts))
        n_zeroed = np.zeros(len(starts), np.int64)
        for stream, lookup in zip(self.streams, self.lookups, strict=True):
            stream_starts = starts - (stream.time_offset + self.time_tolerance)
            for rows in stream.read_between(*self._time_span(starts)):
                keep = rows.apply_filters()
                values = rows.stored(stream.band_axis.column)[keep]
                if not values.dtype.isnative:
                    values = values.astype(values.dtype.newbyteorder("="))
                kernels.bin_events(
                    times=rows.time_stamps[keep],
                    values=values,
                    edges=lookup.edges,
                    band_above_edge=lookup.band_above_edge,
                    band_of_cell=lookup.band_of_cell,
                    starts=stream_starts,
                    dt=self.dt,
                    n_bins=self.n_bins,
                    n_channels=self.n_channels,
                    cube=cube,
                    total_counts=total_counts,
                    n_zeroed=n_zeroed,
                )
        kernels.zero_remaining_bins(cube, self.n_channels, n_zeroed, self.n_bins)
        return total_counts

    def segment_counts(self, starts: FloatArray) -> FloatArray:
        """Return the counts in whole segments, as (segment, channel)."""
        cube = np.empty((len(starts), self.n_channels, 1))
        replace(self, dt=self.dt * self.n_bins, n_bins=1).fill(cube, starts)
        return cube[..., 0]

    def interval_counts(self, intervals: FloatArray) -> FloatArray:
        """Return the counts in (start, stop) intervals of any length, as (interval, channel)."""
        # Start an overlong segment at every edge. Each then ends where the next one begins.
        edges = np.unique(intervals)
        counts = replace(self, dt=2 * np.diff(edges).max(), n_bins=1).segment_counts(edges)
        return counts[np.searchsorted(edges, intervals[:, 0])]


@dataclass(frozen=True, eq=False, kw_only=True)
class CurveBinner:
    """Cuts light curves into segments of `n_bins` bins, each the sum of `rows_per_bin` rows."""

    time: FloatArray
    rate: FloatArray
    row_width: float
    rows_per_bin: int
    n_bins: int

    @classmethod
    def for_curves(cls, curves: CurveSet, dt: float, n_bins: int) -> "CurveBinner":
        return cls(
            time=curves.time,
            rate=curves.rate,
            row_width=curves.dt,
            rows_per_bin=round(dt / curves.dt),
            n_bins=n_bins,
        )

    @property
    def n_channels(self) -> int:
        return len(self.rate)

    @property
    def rows_per_segment(self) -> int:
        return self.n_bins * self.rows_per_bin

    def first_rows(self, starts: FloatArray) -> IntArray:
        """Return the first row of each segment."""
        return np.searchsorted(self.time, starts)

    def cut(self, starts: FloatArray) -> "CurveBinner":
        """Keep only the data that these segments need, to send them to another process."""
        first_rows = self.first_rows(starts)
        rows = slice(first_rows[0], first_rows[-1] + self.rows_per_segment)
        return replace(self, time=self.time[rows], rate=self.rate[:, rows])

    def fill(self, cube: FloatArray, starts: FloatArray) -> FloatArray:
        """Fill the first channels of `cube`. Return each segment's total counts."""
        counts = cube[:, : self.n_channels, : self.n_bins]
        first_rows = self.first_rows(starts)
        # Segments that follow one another without a gap are copied together.
        after_gap = np.flatnonzero(np.diff(first_rows) != self.rows_per_segment) + 1
        for first, stop in pairwise([0, *after_gap, len(starts)]):
            rate = self.rate[:, first_rows[first] : first_rows[stop - 1] + self.rows_per_segment]
            rate = rate.reshape(self.n_channels, stop - first, self.n_bins, self.rows_per_bin)
            rate = rate.sum(axis=-1, dtype=float) if self.rows_per_bin > 1 else rate[..., 0]
            np.multiply(rate.swapaxes(0, 1), self.row_width, out=counts[first:stop], dtype=float)
        return counts.sum(axis=(1, 2))

    def segment_counts(self, starts: FloatArray) -> FloatArray:
        """Return the counts in whole segments, as (segment, channel)."""
        cube = np.empty((len(starts), self.n_channels, 1))
        replace(self, rows_per_bin=self.rows_per_segment, n_bins=1).fill(cube, starts)
        return cube[..., 0]


Binner: TypeAlias = EventBinner | CurveBinner


def make_binner(data: Observation, bands: Bands, dt: float, n_bins: int) -> Binner:
    """Return the binner for an observation. Light curves must be in `bands` already."""
    if isinstance(data, EventList):
        return EventBinner.for_events(data, bands, dt, n_bins)
    assert isinstance(data, CurveSet)
    return CurveBinner.for_curves(data, dt, n_bins)


def events_to_curves(events: EventList, *, dt: NumberLike, bands: BandsLike | None) -> CurveSet:
    """Make light curves from events. See `xtiming.bin_events`."""
    bin_width = round_to_ticks_and_warn(as_positive(dt, "s", "dt"), events.info.clock_tick)
    return _bin_on_grids(events, bin_width, events.choose_bands(bands), events.gti, events.gti)


def _bin_on_grids(
    events: EventList, dt: float, bands: Bands, gti: FloatArray, grid_spans: FloatArray
) -> CurveSet:
    """Make the bins that lie wholly in `gti`. A new grid begins at each of the `grid_spans`."""
    good = gtis.intersect(events.gti, gti)
    span = np.searchsorted(grid_spans[:, 1], good[:, 0], "right").clip(max=len(grid_spans) - 1)
    origin = grid_spans[span, 0]
    first_bin = np.ceil((good[:, 0] - origin - gtis.rounding_error(good)) / dt - 1e-9)
    good[:, 0] = origin + dt * first_bin
    good = good[good[:, 0] < good[:, 1]]

    bins_per_interval = gtis.count_segments(good, dt)
    if not bins_per_interval.any():
        raise ValueError(
            f"dt = {dt:g} s is longer than the longest good stretch, {events.longest_stretch:g} s."
        )
    require_memory(
        8 * bins_per_interval.sum() * (2 * len(bands) + 8),
        "These light curves",
        "Use a longer dt or fewer bands.",
    )

    # Each interval is binned as one segment.
    binner = EventBinner.for_events(events, bands, dt, n_bins=1)
    cubes = []
    for start, n_bins in zip(good[:, 0], bins_per_interval.astype(int), strict=True):
        if n_bins:
            cubes.append(np.empty((1, len(bands), n_bins)))
            replace(binner, n_bins=int(n_bins)).fill(cubes[-1], np.array([start]))
    rate = np.concatenate(cubes, axis=2)[0]
    rate /= dt

    time = gtis.segment_starts(good, dt) + dt / 2
    curves = CurveSet.from_arrays(
        time=time, dt=dt, bands=bands, rate=rate, error=None, info=events.info
    )
    return replace(curves, rebin_events=partial(_bin_on_grids, events, dt, bands))
