"""What the first look shows of all the good time: light curves, hardness, spectrum and image."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from xtiming._typing import Array
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.observation import Observation
from xtiming.fourier.binning import EventBinner
from xtiming.stats.numerics import nan_unless_positive

_POINTS, _FEWEST_POINTS, _COUNTS = 800, 100, 50  # of the light curve; and in each, if it can be
_JOINED, _NARROW_BANDS = 5, 64  # points to one of hardness; bands of events
_PIXELS, _SAMPLED_BLOCKS = 96, 32


class Series(NamedTuple):
    """Values in bins of time, which are (start, stop) rows."""

    bins: Array
    value: Array
    error: Array


class Image(NamedTuple):
    """Counts as (y, x), and the edges of the pixels."""

    counts: Array
    x: Array
    y: Array


@dataclass(frozen=True, eq=False)
class Survey:
    """`counts` and their `variance` as (time bin, narrow band), with the bins' `exposure`.

    No bin spans a gap longer than itself. Bins between two such gaps have the same `visit`.
    """

    bands: Bands
    bins: Array
    visit: Array
    exposure: Array
    counts: Array
    variance: Array
    image: Image | None

    @classmethod
    def of(cls, data: Observation) -> Self:
        if isinstance(data, CurveSet):
            bins, visit = _time_bins(data.gti, max(data.exposure / _POINTS, data.dt), data.dt)
            first, stop = np.searchsorted(data.time, bins.T)
            counts = np.add.reduceat(data.rate, first, axis=1, dtype=float).T * data.dt
            variance = np.abs(counts)
            if data.error is not None:
                variance = np.array([np.add.reduceat(e**2, first, dtype=float) for e in data.error])
                variance = variance.T * data.dt**2
            return cls(data.bands, bins, visit, (stop - first) * data.dt, counts, variance, None)
        assert isinstance(data, EventList)
        data.choose_bands(None)  # refuses data without events
        bands, clock = (
            data.band_axis.default_bands(data.sample_energies(), _NARROW_BANDS),
            data.info.clock_tick or 0.0,
        )
        rows = sum(len(stream.table) for stream in data.streams)
        events = data.n_events if rows < 1e6 else rows
        width = data.exposure / np.clip(events / _COUNTS, _FEWEST_POINTS, _POINTS)
        bins, visit = _time_bins(data.gti, max(width, clock), clock)
        cells = gtis.intersect(data.gti, bins)
        each = EventBinner.for_events(data, bands, 1, 1).interval_counts(cells)
        first = np.searchsorted(cells[:, 0], bins[:, 0])
        counts, exposure = (np.add.reduceat(x, first) for x in (each, gtis.lengths(cells)))
        return cls(bands, bins, visit, exposure, counts, counts, _image(data))

    def inside(self, bands: Bands) -> Array:
        """Which narrow bands belong to these."""
        chosen = self.bands.centres_in(bands.pairs)
        return chosen if chosen.any() else self.bands.overlap_fractions(bands).sum(axis=1) > 0

    def rate(self, chosen: Array) -> Series:
        """Count/s in the chosen narrow bands."""
        counts, variance = self.counts @ chosen, self.variance @ chosen
        return Series(self.bins, counts / self.exposure, np.sqrt(variance) / self.exposure)

    def coarser(self) -> Self:
        """With a few bins joined at a time."""
        rank = gtis.index_within_groups(np.unique(self.visit, return_counts=True)[1])
        first = np.flatnonzero(rank % _JOINED == 0)
        bins = np.c_[self.bins[first, 0], self.bins[np.r_[first[1:] - 1, -1], 1]]
        sums = {
            n: np.add.reduceat(getattr(self, n), first) for n in ("exposure", "counts", "variance")
        }
        return replace(self, bins=bins, visit=self.visit[first], **sums)  # type: ignore[arg-type]

    def halves(self, chosen: Array) -> tuple[Array, Array]:
        """The soft and hard narrow bands that share the counts most evenly."""
        so_far = np.cumsum(self.counts.sum(axis=0) * chosen)
        cuts = np.flatnonzero(chosen)[:-1]
        soft = np.arange(len(chosen)) <= cuts[np.argmin(np.abs(so_far[cuts] - so_far[-1] / 2))]
        return chosen & soft, chosen & ~soft

    def hardness(self, soft: Array, hard: Array) -> Series:
        """Hard over soft."""
        low, high = self.rate(soft), self.rate(hard)
        ratio = high.value / nan_unless_positive(low.value)
        return Series(
            self.bins,
            ratio,
            np.hypot(high.error, ratio * low.error) / nan_unless_positive(low.value),
        )

    def spectrum(self, kept: Array) -> tuple[Array, Array]:
        """Count/s per unit of band in the kept time bins, and its error."""
        scale = nan_unless_positive(self.exposure @ kept) * (self.bands.high - self.bands.low)
        return kept @ self.counts / scale, np.sqrt(kept @ self.variance) / scale


def _time_bins(gti: Array, width: float, tick: float) -> tuple[Array, Array]:
    """Bins of about that width and of whole ticks, each with good time, and the visit of each."""
    visits = gtis.join_across_gaps(gti, width)
    width = max(round(width / tick), 1) * tick if tick else width
    count = np.round(gtis.lengths(visits) / width).clip(1).astype(int)
    visit, rank = np.repeat(np.arange(len(visits)), count), gtis.index_within_groups(count)
    start, stop = (visits[visit, 0] + (rank + end) * width for end in (0, 1))
    stop = np.where(rank == count[visit] - 1, visits[visit, 1], stop)
    good = gtis.good_time_between(gti, start, stop) > 1e-3 * min(
        width, tick or width, gtis.lengths(gti).min()
    )
    return np.c_[start, stop][good], visit[good]


def _image(events: EventList) -> Image | None:
    """Of a sample of the events, in a square round nearly all of them."""
    if not all({"x", "y"} <= set(stream.column_names) for stream in events.streams):
        return None
    pieces = [
        [rows[n][good] for n in "xy"] for _, rows, good in events.read_chunks(_SAMPLED_BLOCKS)
    ]
    places = np.concatenate(pieces, axis=1).astype(float)
    if places.ndim != 2 or not (places := places[:, np.isfinite(places).all(axis=0)]).size:
        return None
    low, high = np.percentile(places, [0.5, 99.5], axis=1)
    size, middle = 1.2 * np.max(high - low) / _PIXELS or 1.0, (low + high) / 2
    pixels = _PIXELS
    if np.all(places == np.round(places)):  # each pixel must hold as many of the detector's
        pixels, size = max(int(_PIXELS * size / np.ceil(size) / 2), 2) * 2, np.ceil(size)
        middle = np.round(middle) + 0.5
    x, y = middle[:, None] + size * (np.arange(pixels + 1) - pixels // 2)
    return Image(np.histogram2d(places[1], places[0], [y, x])[0], x, y)
