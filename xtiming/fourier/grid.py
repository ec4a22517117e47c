"""Frequency ranges, held as spans of harmonics: frequency = harmonic / segment length."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xtiming._memory import require_memory
from xtiming._messages import warn
from xtiming._typing import Array, Physical
from xtiming.data.gti import index_within_groups
from xtiming.data.units import as_array, as_positive, as_ranges, fill_open_ends

DEFAULT_REBIN = 1.3
#: The rebinning constants that a matrix gives exactly.
STORED_REBINS = tuple(round(1 + 0.05 * step, 2) for step in range(1, 21))
_KEEP_EVERY_FREQUENCY_UP_TO = 512


@dataclass(frozen=True, eq=False)
class Ranges:
    """Ranges that hold the harmonics `first <= k < stop` of segments `segment` seconds long."""

    first: Array
    stop: Array
    segment: float

    @classmethod
    def between(cls, edges: Array, segment: float) -> "Ranges":
        return cls(edges[:-1], edges[1:], segment)

    def __len__(self) -> int:
        return len(self.first)

    @property
    def count(self) -> Array:
        return self.stop - self.first

    @cached_property
    def edges(self) -> Array:
        return np.union1d(self.first, self.stop)

    @property
    def frequency(self) -> Array:
        """The mean of the Fourier frequencies in each range."""
        return (self.first + self.stop - 1) / (2 * self.segment)

    @property
    def bandwidth(self) -> Array:
        return self.count / self.segment

    @property
    def low(self) -> Array:
        return (self.first - 0.5) / self.segment

    @property
    def high(self) -> Array:
        return (self.stop - 0.5) / self.segment

    def text(self, most: int = 6) -> str:
        """The first few ranges in words."""
        spans = [
            f"{low:.5g}–{high:.5g}" for low, high in zip(self.low[:most], self.high, strict=False)
        ]
        return ", ".join(spans + ["…"] * (len(self) > most)) + " Hz"

    def mean_of(self, function: Callable[[Array], Array], most: int = 64) -> Array:
        """A function of frequency averaged over each range, from `most` even samples at most."""
        samples = np.minimum(self.count, most)
        step = np.repeat(self.count / samples, samples) / self.segment
        values = function(
            np.repeat(self.low, samples) + (index_within_groups(samples) + 0.5) * step
        )
        return (np.add.reduceat(values, np.cumsum(samples) - samples).T / samples).T

    def average(self, values: Array, onto: "Ranges") -> Array:
        """Average along the first axis into wider ranges whose edges are among these."""
        weights = self.count.reshape(-1, *[1] * (values.ndim - 1))
        padded = np.concatenate([values * weights, np.zeros_like(values[:1])])
        cuts = np.searchsorted(self.edges, np.column_stack([onto.first, onto.stop]).ravel())
        return np.add.reduceat(padded, cuts)[::2] / onto.count.reshape(-1, *weights.shape[1:])


@dataclass(frozen=True)
class Linear:
    """In place of a rebinning constant: bins that are all `width` Hz wide."""

    width: float

    def edges(self, stop: int, segment: float) -> Array:
        """The width is rounded to whole harmonics, and the last bin is cut short."""
        count = max(round(self.width * segment), 1)
        if abs(count / (self.width * segment) - 1) > 0.1:
            warn(f"bin_width={self.width:g} became {count / segment:g} Hz, to fit the segment.")
        return np.r_[np.arange(1, stop, count), stop]


Rebin = float | Linear | None


def rebinning(rebin: float | None, bin_width: Physical) -> Rebin:
    """The one that was given."""
    if bin_width is not None and rebin is not None:
        raise ValueError("Give rebin or bin_width, not both.")
    return rebin if bin_width is None else Linear(as_positive(bin_width, "Hz", "bin_width"))


def harmonic_stop(bins: int) -> int:
    """One past the highest harmonic below the Nyquist frequency."""
    return (bins + 1) // 2


def geometric_edges(constant: float, stop: int) -> Array:
    """Edges of bins k = 1, 2, ... that hold floor(constant**k) harmonics; the last is cut short."""
    most = stop if constant == 1 else min(stop, int(np.log(stop) / np.log(constant)) + 2)
    require_memory(64 * most, f"A grid of {most:,} frequency bins", "Use a larger rebin.")
    widths = np.floor(np.minimum(constant ** np.arange(1.0, most + 1), stop) + 1e-9)
    edges = 1 + np.r_[0, np.cumsum(widths)].astype(np.int64)
    return np.r_[edges[edges < stop], stop]


def always_stored(stop: int) -> Array:
    """The edges that every matrix keeps."""
    if stop - 1 <= _KEEP_EVERY_FREQUENCY_UP_TO:
        return np.arange(1, stop + 1)
    return np.unique(np.concatenate([geometric_edges(c, stop) for c in STORED_REBINS]))


def stored_grid(stop: int, segment: float, frequencies: Physical) -> Ranges:
    """The bins that a matrix keeps."""
    edges = always_stored(stop)
    if frequencies is not None:
        edges = np.union1d(edges, explicit_ranges(frequencies, stop, segment).edges)
    return Ranges.between(edges, segment)


def explicit_ranges(
    frequencies: Physical, stop: int, segment: float, name: str = "frequencies"
) -> Ranges:
    """The harmonics with `low <= f < high` for edges or pairs, in order of frequency."""
    given = as_array(fill_open_ends(frequencies), "Hz", name)
    ranges = as_ranges(np.c_[given[:-1], given[1:]] if given.ndim == 1 else given, "Hz", name)
    harmonics = np.ceil(np.clip(ranges * segment * (1 - 1e-10), 1, stop)).astype(np.int64)
    for (low, high), (first, end) in zip(ranges, harmonics, strict=True):
        if first == end:
            raise ValueError(
                f"{name}: {low:g}–{high:g} Hz holds no Fourier frequency. They run from "
                f"{1 / segment:g} to {(stop - 1) / segment:g} Hz in steps of {1 / segment:g} Hz. "
                "Widen the range, or use a longer segment (for lower frequencies and finer "
                "steps) or a shorter dt (for higher ones)."
            )
    return _ordered(harmonics, segment)


def _ordered(harmonics: Array, segment: float) -> Ranges:
    harmonics = harmonics[np.argsort(harmonics.sum(axis=1), kind="stable")]
    ranges = Ranges(harmonics[:, 0], harmonics[:, 1], segment)
    repeated = np.flatnonzero(np.diff(ranges.frequency) == 0)
    if len(repeated):
        raise ValueError(
            f"frequencies: two ranges have the same mean, {ranges.frequency[repeated[0]]:g} Hz, "
            "which labels a range. Ask for them in separate calls."
        )
    return ranges


def wanted_ranges(rebin: Rebin, frequencies: Physical, stop: int, segment: float) -> Ranges:
    """The ranges that the `rebin` or `frequencies` argument asks for."""
    if frequencies is not None:
        if rebin is not None:
            name = "bin_width" if isinstance(rebin, Linear) else "rebin"
            raise ValueError(f"Give {name} or frequencies, not both.")
        return explicit_ranges(frequencies, stop, segment)
    if isinstance(rebin, Linear):
        return Ranges.between(rebin.edges(stop, segment), segment)
    constant = DEFAULT_REBIN if rebin is None else as_positive(rebin, "", "rebin")
    if constant < 1:
        raise ValueError(f"rebin must be 1 or more; got {rebin}. Try rebin={1 + constant:g}.")
    return Ranges.between(geometric_edges(constant, stop), segment)


def nearest(edges: Array, harmonics: Array) -> Array:
    """The edge that is nearest to each harmonic."""
    return edges[np.searchsorted((edges[:-1] + edges[1:]) / 2, harmonics)]


def onto_stored(wanted: Ranges, stored: Ranges, name: str = "frequencies") -> Ranges:
    """Move explicit ranges to the nearest stored edges."""
    first, stop = nearest(stored.edges, wanted.first), nearest(stored.edges, wanted.stop)
    moved = np.abs(first - wanted.first) + np.abs(stop - wanted.stop)
    for at in np.flatnonzero(moved > 0.1 * wanted.count):
        asked = f"{wanted.low[at]:.5g}–{wanted.high[at]:.5g} Hz"
        way_out = "Pass the range to cross_matrix(frequencies=...) to have it exactly."
        if first[at] == stop[at]:
            raise ValueError(f"{name}: {asked} holds none of the matrix's stored bins. {way_out}")
        low, high = (np.array([first[at], stop[at]]) - 0.5) / stored.segment
        warn(f"{name}: {asked} moved to the stored edges {low:.5g}–{high:.5g} Hz. {way_out}")
    return _ordered(np.column_stack([first, stop]), stored.segment)


def stored_ranges(rebin: Rebin, frequencies: Physical, stored: Ranges, stop: int) -> Ranges:
    """`wanted_ranges`, as nearly as a matrix's stored bins allow."""
    wanted = wanted_ranges(rebin, frequencies, stop, stored.segment)
    if frequencies is not None:
        return onto_stored(wanted, stored)
    given = Ranges.between(np.unique(nearest(stored.edges, wanted.edges)), stored.segment)
    inside = wanted.edges[(wanted.edges > stored.first[0]) & (wanted.edges < stored.stop[-1])]
    if not np.isin(inside, stored.edges).all():
        asked = f"bin_width={rebin.width:g}" if isinstance(rebin, Linear) else f"rebin={rebin}"
        warn(
            f"The matrix does not store the bins of {asked}: {len(given)} bins at the nearest "
            f"stored edges take the place of {len(inside) + 1}. Use a rebin that is a multiple of "
            "0.05 from 1.05 to 2, or xt.cross_spectra, which gives any rebinning exactly."
        )
    return given
