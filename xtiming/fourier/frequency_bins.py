"""Frequency ranges, their rebinning, and the sub-bins that wide ranges are cut into.

A range is held as a span of harmonics. Harmonic k has the frequency k / (segment length).
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from xtiming._memory import require_memory
from xtiming._messages import warn
from xtiming._typing import Array, FloatArray, IntArray, NumberLike, RangesLike
from xtiming.data.gti import index_within_groups
from xtiming.data.units import as_array, as_positive, as_ranges, fill_open_ends

DEFAULT_REBIN = 1.3
#: The rebinning constants whose bins a matrix can give exactly: 1.05, 1.10, ..., 2.
STORED_REBINS = tuple(round(1 + 0.05 * step, 2) for step in range(1, 21))
FINEST_STORED_REBIN = STORED_REBINS[0]
#: A matrix with no more harmonics than this keeps every one of them.
_MAX_UNBINNED_HARMONICS = 512
MIN_AVERAGES_PER_SUB_BIN = 4
#: A range may move, or be cut at the top, by this fraction of its width without a warning.
_MAX_UNREPORTED_SHIFT = 0.1
#: At the bottom, where little width can hold much power, it may be cut by this factor.
_MAX_UNREPORTED_CUT_FACTOR = 1.5


@dataclass(frozen=True, eq=False)
class FrequencyRanges:
    """Ranges that hold the harmonics ``first <= k < stop``, for segments of `segment` seconds.

    They are compared by value, so that what depends only on the ranges can be cached.
    """

    first: IntArray
    stop: IntArray
    segment: float

    @classmethod
    def from_edges(cls, edges: IntArray, segment: float) -> "FrequencyRanges":
        return cls(edges[:-1], edges[1:], segment)

    @classmethod
    def from_hertz(cls, low: Array, high: Array, segment: float) -> "FrequencyRanges":
        """Make the ranges that have these `low` and `high` edges."""
        first, stop = (np.rint(edges * segment + 0.5).astype(np.int64) for edges in (low, high))
        return cls(first, stop, segment)

    @classmethod
    def single_harmonics(cls, first: int, stop: int, segment: float) -> "FrequencyRanges":
        """Make one range for each harmonic from `first` up to `stop`."""
        return cls.from_edges(np.arange(first, stop + 1), segment)

    def __eq__(self, other: object) -> bool:
        if type(other) is not type(self):
            return False
        names = [field.name for field in fields(self)]
        return all(np.array_equal(getattr(self, name), getattr(other, name)) for name in names)

    def __hash__(self) -> int:
        return hash((len(self), self.segment))

    def __len__(self) -> int:
        return len(self.first)

    def __getitem__(self, chosen: Array) -> "FrequencyRanges":
        return replace(self, first=self.first[chosen], stop=self.stop[chosen])

    @property
    def n_harmonics(self) -> IntArray:
        return self.stop - self.first

    @property
    def weights(self) -> IntArray:
        """How much each range counts in an average over frequency."""
        return self.n_harmonics

    @cached_property
    def edges(self) -> IntArray:
        """All the distinct edges, as harmonics."""
        return np.union1d(self.first, self.stop)

    @property
    def frequency(self) -> FloatArray:
        """The mean of the Fourier frequencies in each range, in Hz."""
        return (self.first + self.stop - 1) / (2 * self.segment)

    @property
    def bandwidth(self) -> FloatArray:
        """Δν, in Hz."""
        return self.n_harmonics / self.segment

    @property
    def low(self) -> FloatArray:
        """The lower edges in Hz. They lie halfway between Fourier frequencies."""
        return (self.first - 0.5) / self.segment

    @property
    def high(self) -> FloatArray:
        return (self.stop - 0.5) / self.segment

    @property
    def pairs(self) -> FloatArray:
        """The edges in Hz, as (low, high) rows."""
        return np.column_stack([self.low, self.high])

    def describe(self, digits: int = 5, max_listed: int = 6) -> str:
        """Write the first few ranges, as in "0.1–1, 4–16 Hz"."""
        spans = [f"{low:.{digits}g}–{high:.{digits}g}" for low, high in self.pairs[:max_listed]]
        if len(self) > max_listed:
            spans.append("…")
        return ", ".join(spans) + " Hz"

    def average_function(
        self, function: Callable[[FloatArray], Array], max_samples: int = 64
    ) -> Array:
        """Average a function of frequency over each range, from evenly spaced samples."""
        n_samples = np.minimum(self.n_harmonics, max_samples)
        spacing = np.repeat(self.n_harmonics / n_samples, n_samples) / self.segment
        frequency = (
            np.repeat(self.low, n_samples) + (index_within_groups(n_samples) + 0.5) * spacing
        )
        sums = np.add.reduceat(function(frequency), np.cumsum(n_samples) - n_samples)
        return (sums.T / n_samples).T

    def cut(self, n_pieces: Array) -> "SubBins":
        """Cut each range into pieces of equal width in ln f. No piece is less than one harmonic."""
        n_pieces = np.clip(np.ceil(n_pieces), 1, self.n_harmonics).astype(np.int64)
        first, stop, count = np.repeat([self.first, self.stop, n_pieces], n_pieces, axis=1)

        def edges(number: IntArray) -> IntArray:
            geometric = np.floor(first * (stop / first) ** (number / count) + 1e-3)
            return np.maximum(geometric.astype(np.int64), first + number)

        number = index_within_groups(n_pieces)
        pieces = replace(self, first=edges(number), stop=edges(number + 1))
        return SubBins(self, pieces, np.cumsum(n_pieces) - n_pieces)

    @property
    def n_octaves(self) -> FloatArray:
        return np.log2(self.stop / self.first)

    def average(self, values: Array, onto: "FrequencyRanges") -> Array:
        """Average `values`, one per range along the first axis, into wider ranges.

        These ranges must have no gaps between them, and must include every edge of `onto`.
        """
        means = _averaging_matrix(self, onto) @ values.reshape(len(self), -1)
        return means.reshape(len(onto), *values.shape[1:])


@lru_cache(8)
def _averaging_matrix(narrow: FrequencyRanges, wide: FrequencyRanges) -> Any:
    """Return the fraction of each `wide` range (rows) that each `narrow` one (columns) fills."""
    from scipy.sparse import csr_array

    first, stop = np.searchsorted(narrow.edges, [wide.first, wide.stop])
    n_parts = stop - first
    parts = np.repeat(first, n_parts) + index_within_groups(n_parts)
    fractions = narrow.n_harmonics[parts] / np.repeat(wide.n_harmonics, n_parts)
    row_starts = np.append(0, np.cumsum(n_parts))
    return csr_array((fractions, parts, row_starts), shape=(len(wide), len(narrow)))


class OwnRanges(NamedTuple):
    """The ranges that segments of one length reach, in the harmonics of that length."""

    #: The index of each among all the ranges.
    rows: IntArray
    ranges: FrequencyRanges
    #: The fraction of each range's averages that these segments give.
    fractions: FloatArray


@dataclass(frozen=True, eq=False)
class StackedRanges(FrequencyRanges):
    """Ranges that segments of unequal lengths share. `segment` is the longest of those.

    A range holds every Fourier frequency of every segment that lies between its edges in Hz.
    """

    #: The length of each segment, and the width of its time bins, in seconds.
    lengths: FloatArray
    dt: float

    def _in_harmonics_of(self, length: float) -> FrequencyRanges:
        stop = harmonic_stop(round(length / self.dt))
        first, last = np.ceil(np.array([self.low, self.high]) * length - 1e-9).clip(1, stop)
        return FrequencyRanges(first.astype(np.int64), last.astype(np.int64), length)

    @cached_property
    def _n_and_frequency(self) -> tuple[IntArray, FloatArray]:
        n = np.zeros(len(self), np.int64)
        summed_frequency = np.zeros(len(self))
        for length in self.lengths.tolist():
            own = self._in_harmonics_of(length)
            n += own.n_harmonics
            summed_frequency += own.n_harmonics * own.frequency
        return n, summed_frequency / n

    @property
    def weights(self) -> IntArray:
        """N: the number of Fourier frequencies of all the segments."""
        return self._n_and_frequency[0]

    @property
    def frequency(self) -> FloatArray:
        return self._n_and_frequency[1]

    def reached_by(self, length: float) -> OwnRanges:
        """Return the ranges that one segment of this length contributes to."""
        own = self._in_harmonics_of(length)
        rows = np.flatnonzero(own.n_harmonics)
        return OwnRanges(rows, own[rows], own.n_harmonics[rows] / self.weights[rows])

    def by_length(self) -> list[OwnRanges]:
        """Return what the segments of each distinct length contribute together."""
        lengths, counts = np.unique(self.lengths, return_counts=True)
        parts = [self.reached_by(length) for length in lengths.tolist()]
        return [
            part._replace(fractions=count * part.fractions)
            for part, count in zip(parts, counts, strict=True)
            if len(part.rows)
        ]

    def average_function(
        self, function: Callable[[FloatArray], Array], max_samples: int = 64
    ) -> Array:
        total = None
        for rows, ranges, fractions in self.by_length():
            means = ranges.average_function(function, max_samples)
            if total is None:
                total = np.zeros((len(self), *means.shape[1:]), means.dtype)
            total[rows] += (means.T * fractions).T
        return np.asarray(total)


def harmonic_stop(n_bins: int) -> int:
    """Return one more than the highest harmonic below the Nyquist frequency."""
    return (n_bins + 1) // 2


# The ranges that a user asks for


@dataclass(frozen=True)
class LinearBins:
    """Frequency bins that are all `width` Hz wide."""

    width: float


#: A geometric rebinning constant, linear bins, or None for the default.
Rebinning: TypeAlias = float | LinearBins | None


def choose_rebinning(rebin: float | None, bin_width: NumberLike | None) -> Rebinning:
    """Combine a user's `rebin` and `bin_width` arguments, of which at most one may be given."""
    if bin_width is None:
        return rebin
    if rebin is not None:
        raise ValueError("Give rebin or bin_width, not both.")
    return LinearBins(as_positive(bin_width, "Hz", "bin_width"))


def geometric_edges(constant: float, stop: int) -> IntArray:
    """Return the edges of bins k = 1, 2, ... that hold floor(constant**k) harmonics each.

    The last bin is cut short at `stop`.
    """
    max_bins = stop
    if constant != 1:
        max_bins = min(stop, int(np.log(stop) / np.log(constant)) + 2)
    require_memory(64 * max_bins, f"A grid of {max_bins:,} frequency bins", "Use a larger rebin.")
    widths = np.floor(np.minimum(constant ** np.arange(1.0, max_bins + 1), stop) + 1e-9)
    edges = 1 + np.r_[0, np.cumsum(widths)].astype(np.int64)
    return np.r_[edges[edges < stop], stop]


def _linear_edges(width: float, stop: int, segment: float) -> IntArray:
    n_harmonics = max(round(width * segment), 1)
    if abs(n_harmonics / (width * segment) - 1) > 0.1:
        warn(f"bin_width={width:g} became {n_harmonics / segment:g} Hz, to fit the segment.")
    return np.r_[np.arange(1, stop, n_harmonics), stop]


def explicit_ranges(
    frequencies: RangesLike, stop: int, segment: float, argument: str = "frequencies"
) -> FrequencyRanges:
    """Convert edges or pairs in Hz to the harmonics with ``low <= f < high``."""
    pairs = _as_pairs(frequencies, argument)
    harmonics = np.ceil(np.clip(pairs * segment * (1 - 1e-10), 1, stop)).astype(np.int64)
    for (low, high), (first, end) in zip(pairs, harmonics, strict=True):
        if first == end:
            raise ValueError(
                f"{argument}: {low:g}–{high:g} Hz holds no Fourier frequency. They run from "
                f"{1 / segment:g} to {(stop - 1) / segment:g} Hz in steps of {1 / segment:g} Hz. "
                "Widen the range, or use a longer segment (for lower frequencies and finer "
                "steps) or a shorter dt (for higher ones)."
            )
    return _sort_ranges(FrequencyRanges(harmonics[:, 0], harmonics[:, 1], segment))


def warn_if_ranges_cut(frequencies: RangesLike | None, stop: int, segment: float) -> None:
    """Warn if a range reaches well beyond the Fourier frequencies. An open end, or 0, does not."""
    if frequencies is None:
        return
    asked = _as_pairs(frequencies, "frequencies")
    lowest, highest = FrequencyRanges.from_edges(np.array([1, stop]), segment).pairs[0]
    low, high = asked.T
    is_cut_below = (low > 0) & (low < lowest / _MAX_UNREPORTED_CUT_FACTOR)
    is_cut_above = np.isfinite(high) & (high - highest > _MAX_UNREPORTED_SHIFT * (high - low))
    is_cut_above &= high > (stop + 1) / segment  # asking for the Nyquist frequency itself is fine
    is_cut_above &= low > 0  # from 0 to a large number is a usual way to ask for all frequencies
    is_cut = is_cut_below | is_cut_above
    if not is_cut.any():
        return

    remedies = []
    if is_cut_below.any():
        remedies.append("Lower frequencies need a longer segment.")
    if is_cut_above.any():
        remedies.append("Higher frequencies need a shorter dt.")
    asked_text = ", ".join(f"{start:g}–{end:g}" for start, end in asked[is_cut][:6])
    used = explicit_ranges(asked[is_cut], stop, segment)
    warn(
        f"frequencies: {asked_text} Hz was cut to {used.describe(digits=3)}, because these data "
        f"have no other frequencies there. {' '.join(remedies)}"
    )


def _as_pairs(frequencies: RangesLike, argument: str) -> FloatArray:
    given = as_array(fill_open_ends(frequencies), "Hz", argument)
    if given.ndim == 1:
        given = np.column_stack([given[:-1], given[1:]])
    return as_ranges(given, "Hz", argument)


def _sort_ranges(ranges: FrequencyRanges) -> FrequencyRanges:
    ranges = ranges[np.argsort(ranges.first + ranges.stop, kind="stable")]
    repeated = np.flatnonzero(np.diff(ranges.frequency) == 0)
    if len(repeated):
        raise ValueError(
            f"frequencies: two ranges have the same mean, {ranges.frequency[repeated[0]]:g} Hz. "
            "The mean labels each range in the result, so ask for these two in separate calls."
        )
    return ranges


def requested_ranges(
    rebin: Rebinning, frequencies: RangesLike | None, stop: int, segment: float
) -> FrequencyRanges:
    """Return the ranges that a user's `rebin` or `frequencies` argument asks for."""
    if frequencies is not None:
        if rebin is not None:
            argument = "bin_width" if isinstance(rebin, LinearBins) else "rebin"
            raise ValueError(f"Give {argument} or frequencies, not both.")
        return explicit_ranges(frequencies, stop, segment)
    if isinstance(rebin, LinearBins):
        return FrequencyRanges.from_edges(_linear_edges(rebin.width, stop, segment), segment)
    constant = DEFAULT_REBIN if rebin is None else as_positive(rebin, "", "rebin")
    if constant < 1:
        raise ValueError(f"rebin must be 1 or more; got {rebin}. Try rebin={1 + constant:g}.")
    return FrequencyRanges.from_edges(geometric_edges(constant, stop), segment)


def rebin_constant(rebin: Rebinning, frequencies: RangesLike | None) -> float | None:
    """Return the geometric constant that these arguments use; None if they use none."""
    if frequencies is not None or isinstance(rebin, LinearBins):
        return None
    return DEFAULT_REBIN if rebin is None else float(rebin)


# The grid: the narrow bins that a pass adds up and a matrix stores

_HOW_TO_STORE = "Pass the range to cross_matrix(frequencies=...) to have it exactly."


def _always_stored_edges(stop: int) -> IntArray:
    if stop - 1 <= _MAX_UNBINNED_HARMONICS:
        return np.arange(1, stop + 1)
    return np.unique(np.concatenate([geometric_edges(rebin, stop) for rebin in STORED_REBINS]))


def matrix_grid(stop: int, segment: float, frequencies: RangesLike | None) -> FrequencyRanges:
    """Return the bins that a matrix stores."""
    edges = _always_stored_edges(stop)
    if frequencies is not None:
        edges = np.union1d(edges, explicit_ranges(frequencies, stop, segment).edges)
        warn_if_ranges_cut(frequencies, stop, segment)
    return FrequencyRanges.from_edges(edges, segment)


def _nearest_edges(edges: IntArray, harmonics: Array) -> IntArray:
    midpoints = (edges[:-1] + edges[1:]) / 2
    return edges[np.searchsorted(midpoints, harmonics)]


def snap_ranges(
    wanted: FrequencyRanges, grid: FrequencyRanges, argument: str = "frequencies"
) -> FrequencyRanges:
    """Move the edges of each range to the nearest edges of the grid."""
    first = _nearest_edges(grid.edges, wanted.first)
    stop = _nearest_edges(grid.edges, wanted.stop)
    if np.any(first == stop):
        empty = wanted[first == stop].describe(max_listed=1)
        raise ValueError(
            f"{argument}: {empty} holds none of the matrix's stored bins. {_HOW_TO_STORE}"
        )
    return FrequencyRanges(first, stop, grid.segment)


def warn_if_ranges_moved(
    wanted: FrequencyRanges, snapped: FrequencyRanges, argument: str = "frequencies"
) -> None:
    """Warn if the two edges of any range have together moved by much of its width."""
    shift = np.abs(snapped.first - wanted.first) + np.abs(snapped.stop - wanted.stop)
    has_moved = shift > _MAX_UNREPORTED_SHIFT * wanted.n_harmonics
    if has_moved.any():
        warn(
            f"{argument}: {wanted[has_moved].describe()} moved to the stored edges "
            f"{snapped[has_moved].describe()}. {_HOW_TO_STORE}"
        )


def snap_bins(wanted: FrequencyRanges, grid: FrequencyRanges) -> FrequencyRanges:
    """Move the edges of contiguous bins to the grid, and drop the bins that become empty."""
    edges = np.unique(_nearest_edges(grid.edges, wanted.edges))
    return FrequencyRanges.from_edges(edges, grid.segment)


def ranges_on_grid(
    rebin: Rebinning, frequencies: RangesLike | None, grid: FrequencyRanges, stop: int
) -> FrequencyRanges:
    """Return the requested ranges as nearly as a matrix's grid allows, and warn if they differ."""
    wanted = requested_ranges(rebin, frequencies, stop, grid.segment)
    if frequencies is not None:
        snapped = snap_ranges(wanted, grid)
        warn_if_ranges_cut(frequencies, stop, grid.segment)
        warn_if_ranges_moved(wanted, snapped)
        return _sort_ranges(snapped)

    snapped = snap_bins(wanted, grid)
    inner_edges = wanted.edges[(wanted.edges > grid.first[0]) & (wanted.edges < grid.stop[-1])]
    if not np.isin(inner_edges, grid.edges).all():
        asked = f"bin_width={rebin.width:g}" if isinstance(rebin, LinearBins) else f"rebin={rebin}"
        warn(
            f"The matrix does not store the bins of {asked}: {len(snapped)} bins at the nearest "
            f"stored edges take the place of {len(inner_edges) + 1}. Use a rebin that is a "
            "multiple of 0.05 from 1.05 to 2, or xt.cross_spectra, which gives any rebinning "
            "exactly."
        )
    return snapped


# Sub-bins. The power in a wide range is not flat, so errors are computed in narrow sub-bins.


@dataclass(frozen=True, eq=False)
class SubBins:
    """Frequency `ranges`, the narrow `bins` that they are cut into, and each one's `first` bin."""

    ranges: FrequencyRanges
    bins: FrequencyRanges
    first: IntArray

    @classmethod
    def one_per_range(cls, ranges: FrequencyRanges) -> "SubBins":
        return cls(ranges, ranges, np.arange(len(ranges)))

    def repeat(self, values: Array) -> Array:
        """Repeat each range's value for each of its sub-bins, along the first axis."""
        return np.repeat(values, np.diff(self.first, append=len(self.bins)), axis=0)


@lru_cache(8)
def sub_bin_edges(stop: int) -> IntArray:
    """Return where ranges may be cut: at the edges of the finest stored rebinning, and between.

    Sub-bins are then about 3% wide, which resolves a QPO with Q = 20.
    """
    edges = geometric_edges(FINEST_STORED_REBIN, stop)
    midpoints = (edges[:-1] + edges[1:]) / 2
    return np.union1d(edges, _nearest_edges(_always_stored_edges(stop), midpoints))


@lru_cache(8)
def sub_bin_edges_on(grid: FrequencyRanges) -> IntArray:
    """Return the `sub_bin_edges` that a grid has. That is all of them, unless a matrix was cut."""
    return np.intersect1d(sub_bin_edges(int(grid.stop[-1])), grid.edges)


def min_sub_bin_harmonics(n_segments: Array | int) -> Array:
    """Return the fewest harmonics that give a sub-bin enough averages."""
    return np.ceil(MIN_AVERAGES_PER_SUB_BIN / np.asarray(n_segments)).astype(int)


@lru_cache(8)
def split_into_sub_bins(
    ranges: FrequencyRanges, grid: FrequencyRanges, n_segments: int | None
) -> SubBins:
    """Cut each range into sub-bins that hold enough averages, or any number if that is None.

    A range that lies inside one bin of the finest stored rebinning is not cut.
    """
    min_harmonics = 1 if n_segments is None else int(min_sub_bin_harmonics(n_segments))
    finest = geometric_edges(FINEST_STORED_REBIN, int(grid.stop[-1]))
    is_wide = np.searchsorted(finest, ranges.stop) > np.searchsorted(finest, ranges.first, "right")
    edges = sub_bin_edges_on(grid)
    inner_from = np.searchsorted(edges, ranges.first, "right").tolist()
    inner_to = np.searchsorted(edges, ranges.stop).tolist()

    starts: list[int] = []
    stops: list[int] = []
    first_bins = []
    for index, (start, stop) in enumerate(
        zip(ranges.first.tolist(), ranges.stop.tolist(), strict=True)
    ):
        first_bins.append(len(starts))
        starts.append(start)
        if is_wide[index]:
            for edge in edges[inner_from[index] : inner_to[index]].tolist():
                if starts[-1] + min_harmonics <= edge <= stop - min_harmonics:
                    stops.append(edge)
                    starts.append(edge)
        stops.append(stop)
    bins = FrequencyRanges(np.array(starts), np.array(stops), ranges.segment)
    return SubBins(ranges, bins, np.array(first_bins))
