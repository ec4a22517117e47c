"""Energy bands, and how their edges move to the edges of the detector's channels."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xtiming._messages import number_text, warn
from xtiming._typing import Array, BandsLike, BoolArray, FloatArray, IntArray
from xtiming.data.units import as_array, as_ranges


class AxisLabel(NamedTuple):
    """What an axis measures, and its unit."""

    name: str
    unit: str


ENERGY = AxisLabel("Energy", "keV")
DETECTOR_CHANNEL = AxisLabel("Detector channel", "")
BAND_NUMBER = AxisLabel("Band number", "")
MODULATION_ANGLE = AxisLabel("Modulation angle", "deg")

#: Warn if a band's two edges together move by more than this fraction of its width.
_MAX_EDGE_SHIFT = 1 / 3


@dataclass(frozen=True, eq=False)
class Bands:
    """Ranges ``low <= x < high``, in ascending order and without overlap.

    They are usually energy bands. With another `label` they also serve as the frequency or time
    bins of a plot or a fit.
    """

    low: FloatArray
    high: FloatArray
    label: AxisLabel = ENERGY

    def __len__(self) -> int:
        return len(self.low)

    @property
    def centre(self) -> FloatArray:
        return (self.low + self.high) / 2

    @property
    def width(self) -> FloatArray:
        return self.high - self.low

    @property
    def pairs(self) -> FloatArray:
        """The edges as (low, high) rows."""
        return np.column_stack([self.low, self.high])

    def describe(self, index: int | None = None, digits: int = 4) -> str:
        """Write one band, or by default the span of all bands, as in "2–10 keV"."""
        edges = (self.low[0], self.high[-1]) if index is None else self.pairs[index]
        span = "–".join(number_text(edge, digits) for edge in edges)
        if self.label.unit:
            return f"{span} {self.label.unit}"
        return f"{self.label.name.lower()} {span}"

    def matches(self, other: "Bands") -> bool:
        """Return whether these are the same bands, apart from rounding."""
        return (
            self.label == other.label
            and len(self) == len(other)
            and np.allclose(self.pairs, other.pairs, rtol=1e-6, atol=0)
        )

    def centres_in(self, ranges: FloatArray) -> BoolArray:
        """Return which bands have their centre in one of the (n, 2) `ranges`, ends included."""
        tolerance = 1e-9 * self.width
        is_above_low = self.centre + tolerance >= ranges[:, :1]
        is_below_high = self.centre - tolerance <= ranges[:, 1:]
        return np.any(is_above_low & is_below_high, axis=0)

    def join_adjacent(self, chosen: Array) -> "Bands":
        """Return the `chosen` bands, with those that touch joined into one."""
        low = self.low[chosen]
        high = self.high[chosen]
        is_gap = ~np.isclose(high[:-1], low[1:], rtol=1e-5, atol=0)
        return replace(self, low=low[np.r_[True, is_gap]], high=high[np.r_[is_gap, True]])

    def overlap_fractions(self, narrow: "Bands") -> FloatArray:
        """Return the fraction of each `narrow` band (columns) inside each of these bands (rows)."""
        top = np.minimum(self.high[:, None], narrow.high)
        bottom = np.maximum(self.low[:, None], narrow.low)
        return (top - bottom).clip(0) / np.where(narrow.width > 0, narrow.width, 1)

    def membership(self, narrow: "Bands") -> FloatArray:
        """Return 1 where a `narrow` band (columns) is part of one of these bands (rows), else 0."""
        return np.round(self.overlap_fractions(narrow))

    def group(self, wanted: BandsLike, name: str = "bands") -> "Bands":
        """Join these bands into wider ones: by edges, by pairs, or a given number at a time.

        `name` is the user's argument that gave `wanted`, for error messages.
        """
        if isinstance(wanted, int | np.integer):
            if wanted < 1:
                raise ValueError(
                    f"{name}: cannot group channels {wanted} at a time. Give 1 or more."
                )
            first = np.arange(0, len(self), wanted)
            stop = np.minimum(first + wanted, len(self))
            wider = replace(self, low=self.low[first], high=self.high[stop - 1])
        else:
            requested = parse_bands(wanted, self.label)
            wider = self.snap(requested, name)
            self._warn_if_edges_moved(requested, wider)

        coverage = wider.membership(self) @ self.width / wider.width
        if np.any(coverage < 0.999):
            worst = wider.describe(int(np.argmin(coverage)))
            raise ValueError(
                f"{name}: the data do not cover the whole of {worst}. Give each band as "
                "(low, high), and leave out the missing part."
            )
        return wider

    def _warn_if_edges_moved(self, requested: "Bands", obtained: "Bands") -> None:
        if len(requested) != len(obtained):
            return  # `snap` has warned
        # An edge beyond the data means "to the end of the data", so it does not count as moved.
        pairs = requested.pairs.clip(self.low[0], self.high[-1])
        shift = np.abs(obtained.pairs - pairs).sum(axis=1) / np.ptp(pairs, axis=1)
        worst = int(shift.argmax())
        if shift[worst] > _MAX_EDGE_SHIFT:
            warn(
                f"The band {requested.describe(worst)} became {obtained.describe(worst)}, since "
                "the data's channels cannot be split. Give edges that the channels have, or start "
                "from narrower channels."
            )

    def channel_limits(self, wanted: "Bands") -> tuple[IntArray, IntArray]:
        """Take these bands as channels, and return ``first, stop`` of those in each wanted band.

        A channel belongs to the band that holds its centre.
        """
        centres = self.centre + 1e-9 * self.width
        return np.searchsorted(centres, wanted.low), np.searchsorted(centres, wanted.high)

    def snap(self, wanted: "Bands", name: str = "bands") -> "Bands":
        """Take these bands as channels, and move each `wanted` edge to the nearest channel edge."""
        first, stop = self.channel_limits(wanted)
        has_channels = stop > first
        if not has_channels.any():
            raise ValueError(
                f"{name}: there is no channel in {wanted.describe()}. The data cover "
                f"{self.describe()}. Give edges inside that range, at least a channel apart."
            )
        if not has_channels.all():
            example = wanted.describe(int(np.argmin(has_channels)))
            warn(
                f"{np.sum(~has_channels)} of the {len(wanted)} bands, such as {example}, hold no "
                "whole channel and are left out."
            )
        low = self.low[first[has_channels]]
        high = self.high[stop[has_channels] - 1]
        return replace(self, low=low, high=high)


def numbered_bands(count: int, label: AxisLabel = BAND_NUMBER) -> Bands:
    """Return the bands [0, 1), [1, 2), ..., for data whose energies are unknown."""
    edges = np.arange(count + 1, dtype=float)
    return Bands(edges[:-1], edges[1:], label)


def as_band_pairs(bands: object, unit: str) -> FloatArray:
    """Convert a user's n + 1 edges or n pairs to an (n, 2) array, in the order given."""
    values = as_array(bands, unit, "bands")
    if values.ndim == 0 or values.size < 2 or not np.isfinite(values).all():
        raise ValueError(
            "bands must be finite edges, as in [0.5, 2, 10], or (low, high) pairs; "
            f"got {bands!r:.80}."
        )
    if values.ndim == 1:
        values = np.column_stack([values[:-1], values[1:]])
    return as_ranges(values, unit, "bands")


def sort_bands(
    pairs: FloatArray, label: AxisLabel, files: list[str] | None = None
) -> tuple[Bands, IntArray]:
    """Sort (n, 2) pairs into Bands, and also return their order. Overlapping bands are refused.

    `files` names the file of each pair, for the error message.
    """
    order = np.argsort(pairs[:, 0], kind="stable")
    bands = Bands(pairs[order, 0], pairs[order, 1], label)

    def name(index: int) -> str:
        if files:
            return f"{bands.describe(index)} in {files[order[index]]}"
        return bands.describe(index)

    overlaps_next = bands.low[1:] < bands.high[:-1] - 1e-6 * np.abs(bands.high[:-1])
    if overlaps_next.any():
        index = int(np.argmax(overlaps_next))
        raise ValueError(
            f"The bands {name(index)} and {name(index + 1)} overlap, so they share photons and "
            "noise. Keep disjoint bands only. You can sum them into a broad band later, with "
            "reference= or .xt.regroup()."
        )
    return bands, order


def parse_bands(bands: object, label: AxisLabel) -> Bands:
    """Convert a user's edges or pairs to Bands."""
    return sort_bands(as_band_pairs(bands, label.unit), label)[0]


def count_soft_bands(counts: FloatArray, soft_fraction: float) -> int:
    """Split bands into a soft and a hard group, and return the number in the soft group.

    The soft group holds as nearly as possible `soft_fraction` of the `counts`. If there are two
    bands or more, each group gets at least one.
    """
    cumulative = np.cumsum(counts)
    candidates = cumulative[: max(len(counts) - 1, 1)]
    return 1 + int(np.argmin(np.abs(candidates - soft_fraction * cumulative[-1])))
