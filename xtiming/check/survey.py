"""The counts in all the good time of an observation: light curve, hardness, spectrum and image."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from xtiming._typing import BoolArray, FloatArray, IntArray
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands, count_soft_bands
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.observation import Observation
from xtiming.fourier.binning import EventBinner
from xtiming.stats.numerics import nan_unless_positive

# The light curve has this many counts per bin, within these limits on the number of bins.
_COUNTS_PER_BIN = 50
_MIN_TIME_BINS = 100
_MAX_TIME_BINS = 800

_BINS_PER_HARDNESS_POINT = 5
_N_NARROW_BANDS = 64
#: With more rows than this, the good events are not counted, because that takes too long.
_MAX_ROWS_TO_COUNT = 1e6
_IMAGE_PIXELS = 96
_IMAGE_CHUNKS = 32


class TimeSeries(NamedTuple):
    """Values in time bins, which are (start, stop) rows."""

    bins: FloatArray
    value: FloatArray
    error: FloatArray


class Image(NamedTuple):
    """Counts as (y, x), and the edges of the pixels."""

    counts: FloatArray
    x: FloatArray
    y: FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Survey:
    """Counts in coarse time bins and narrow bands. No bin spans a gap longer than itself."""

    bands: Bands
    #: (start, stop) rows.
    bins: FloatArray
    #: Bins that have no long gap between them belong to the same visit.
    visit: IntArray
    exposure: FloatArray
    #: As (time bin, band).
    counts: FloatArray
    variance: FloatArray
    image: Image | None

    def find_bands_in(self, wide: Bands) -> BoolArray:
        """Return which of the narrow bands belong to these."""
        is_inside = self.bands.centres_in(wide.pairs)
        if is_inside.any():
            return is_inside
        return self.bands.overlap_fractions(wide).sum(axis=1) > 0

    def split_soft_and_hard(self, is_chosen: BoolArray) -> tuple[BoolArray, BoolArray]:
        """Split the chosen bands into two groups with nearly equal counts."""
        chosen = np.flatnonzero(is_chosen)
        n_soft = count_soft_bands(self.counts.sum(axis=0)[chosen], soft_fraction=0.5)
        is_soft = np.isin(np.arange(len(is_chosen)), chosen[:n_soft])
        return is_soft, is_chosen & ~is_soft

    def light_curve(self, is_chosen: BoolArray) -> TimeSeries:
        """Return the count/s in the chosen bands."""
        rate = self.counts @ is_chosen / self.exposure
        return TimeSeries(self.bins, rate, np.sqrt(self.variance @ is_chosen) / self.exposure)

    def hardness(self, is_soft: BoolArray, is_hard: BoolArray) -> TimeSeries:
        """Return the hard rate divided by the soft rate."""
        soft = self.light_curve(is_soft)
        hard = self.light_curve(is_hard)
        soft_rate = nan_unless_positive(soft.value)
        ratio = hard.value / soft_rate
        return TimeSeries(self.bins, ratio, np.hypot(hard.error, ratio * soft.error) / soft_rate)

    def count_spectrum(self, is_kept: BoolArray) -> tuple[FloatArray, FloatArray]:
        """Return the count/s per unit of band width in the kept time bins, and its error."""
        divisor = nan_unless_positive(self.exposure @ is_kept) * self.bands.width
        return is_kept @ self.counts / divisor, np.sqrt(is_kept @ self.variance) / divisor

    def rebin_for_hardness(self) -> Self:
        """Join a few time bins at a time, within each visit."""
        _, bins_per_visit = np.unique(self.visit, return_counts=True)
        index_in_visit = gtis.index_within_groups(bins_per_visit)
        first = np.flatnonzero(index_in_visit % _BINS_PER_HARDNESS_POINT == 0)
        last = np.append(first[1:], len(self.bins)) - 1
        return replace(
            self,
            bins=np.column_stack([self.bins[first, 0], self.bins[last, 1]]),
            visit=self.visit[first],
            exposure=np.add.reduceat(self.exposure, first),
            counts=np.add.reduceat(self.counts, first),
            variance=np.add.reduceat(self.variance, first),
        )


def make_survey(data: Observation) -> Survey:
    """Count events, or add up light curves."""
    if isinstance(data, CurveSet):
        return _survey_curves(data)
    assert isinstance(data, EventList)
    return _survey_events(data)


def _survey_curves(curves: CurveSet) -> Survey:
    width = max(curves.exposure / _MAX_TIME_BINS, curves.dt)
    bins, visit = _choose_time_bins(curves.gti, width, tick=curves.dt)
    first, stop = np.searchsorted(curves.time, bins.T)
    counts = np.add.reduceat(curves.rate, first, axis=1, dtype=float).T * curves.dt
    variance = np.abs(counts)
    if curves.error is not None:
        summed = [np.add.reduceat(error**2, first, dtype=float) for error in curves.error]
        variance = np.transpose(summed) * curves.dt**2
    return Survey(
        bands=curves.bands,
        bins=bins,
        visit=visit,
        exposure=(stop - first) * curves.dt,
        counts=counts,
        variance=variance,
        image=None,
    )


def _survey_events(events: EventList) -> Survey:
    bands = events.default_bands(_N_NARROW_BANDS)

    n_rows = sum(len(stream.table) for stream in events.streams)
    n_events = events.n_events if n_rows < _MAX_ROWS_TO_COUNT else n_rows
    n_bins = np.clip(n_events / _COUNTS_PER_BIN, _MIN_TIME_BINS, _MAX_TIME_BINS)
    tick = events.info.clock_tick or 0.0
    bins, visit = _choose_time_bins(events.gti, max(events.exposure / n_bins, tick), tick=tick)

    good_parts = gtis.intersect(events.gti, bins)
    counts_in_parts = EventBinner.for_events(events, bands, 1, 1).interval_counts(good_parts)
    first_part = np.searchsorted(good_parts[:, 0], bins[:, 0])
    counts = np.add.reduceat(counts_in_parts, first_part)
    return Survey(
        bands=bands,
        bins=bins,
        visit=visit,
        exposure=np.add.reduceat(gtis.lengths(good_parts), first_part),
        counts=counts,
        variance=counts,
        image=_make_image(events),
    )


def _choose_time_bins(gti: FloatArray, width: float, *, tick: float) -> tuple[FloatArray, IntArray]:
    """Return bins of about this width that hold good time, and the visit of each.

    The width is a whole number of ticks, unless `tick` is zero.
    """
    visits = gtis.join_across_gaps(gti, width)
    if tick:
        width = max(round(width / tick), 1) * tick
    bins_per_visit = np.round(gtis.lengths(visits) / width).clip(1).astype(int)
    visit = np.repeat(np.arange(len(visits)), bins_per_visit)
    index_in_visit = gtis.index_within_groups(bins_per_visit)

    start = visits[visit, 0] + index_in_visit * width
    stop = visits[visit, 0] + (index_in_visit + 1) * width
    is_last = index_in_visit == bins_per_visit[visit] - 1
    stop[is_last] = visits[:, 1]

    negligible_time = 1e-3 * min(width, tick or width, gtis.lengths(gti).min())
    has_good_time = gtis.good_time_between(gti, start, stop) > negligible_time
    return np.column_stack([start, stop])[has_good_time], visit[has_good_time]


def _make_image(events: EventList) -> Image | None:
    """Bin a sample of the events, in a square that holds nearly all of them."""
    if not all({"x", "y"} <= set(stream.column_names) for stream in events.streams):
        return None
    samples = [
        [rows["x"][is_good], rows["y"][is_good]]
        for _, rows, is_good in events.read_chunks(_IMAGE_CHUNKS)
    ]
    positions = np.concatenate(samples, axis=1).astype(float)
    if positions.ndim != 2:  # the columns hold vectors
        return None
    positions = positions[:, np.isfinite(positions).all(axis=0)]
    if positions.size == 0:
        return None

    low, high = np.percentile(positions, [0.5, 99.5], axis=1)
    centre = (low + high) / 2
    n_pixels = _IMAGE_PIXELS
    pixel_size = 1.2 * np.max(high - low) / n_pixels or 1.0
    if np.all(positions == np.round(positions)):
        # Each pixel must hold the same number of the detector's pixels, or stripes appear.
        n_pixels = 2 * max(int(n_pixels * pixel_size / np.ceil(pixel_size) / 2), 2)
        pixel_size = np.ceil(pixel_size)
        centre = np.round(centre) + 0.5
    x_edges, y_edges = centre[:, None] + pixel_size * (np.arange(n_pixels + 1) - n_pixels // 2)
    counts, _, _ = np.histogram2d(positions[1], positions[0], [y_edges, x_edges])
    return Image(counts, x_edges, y_edges)
