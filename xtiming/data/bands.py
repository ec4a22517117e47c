"""Bands along the channel axis, and the detector channels that their edges move to."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, Physical
from xtiming.data.units import as_array, as_ranges


class Label(NamedTuple):
    """What the channel axis measures."""

    name: str
    unit: str


ENERGY = Label("Energy", "keV")
DETECTOR_CHANNEL = Label("Detector channel", "")
BAND_NUMBER = Label("Band number", "")
MODULATION_ANGLE = Label("Modulation angle", "deg")
_FAR = 1 / 3  # of a band's width, for both its edges together


@dataclass(frozen=True, eq=False)
class Bands:
    """Ascending, disjoint ranges `low <= x < high`."""

    low: Array
    high: Array
    label: Label = ENERGY

    def __len__(self) -> int:
        return len(self.low)

    @property
    def centre(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def pairs(self) -> Array:
        return np.column_stack([self.low, self.high])

    def text(self, index: int | None = None, digits: int = 4) -> str:
        """One band, or the span of all, in words."""
        first, last = (0, -1) if index is None else (index, index)
        span = "–".join(
            f"{float(f'{edge:.{digits}g}'):g}" for edge in (self.low[first], self.high[last])
        )
        name, unit = self.label
        return f"{span} {unit}" if unit else f"{name.lower()} {span}"

    def matches(self, other: "Bands") -> bool:
        return (
            self.label == other.label
            and len(self) == len(other)
            and np.allclose(self.pairs, other.pairs, rtol=1e-6, atol=0)
        )

    def holding(self, ranges: Array) -> Array:
        """Which bands have their centre in one of the (n, 2) `ranges`, ends included."""
        slack = 1e-9 * (self.high - self.low)
        above, below = self.centre + slack >= ranges[:, :1], self.centre - slack <= ranges[:, 1:]
        return np.any(above & below, axis=0)

    def runs(self, chosen: Array) -> "Bands":
        """The unbroken spans that the chosen bands cover."""
        low, high = self.low[chosen], self.high[chosen]
        breaks = ~np.isclose(high[:-1], low[1:], rtol=1e-5, atol=0)
        return replace(self, low=low[np.r_[True, breaks]], high=high[np.r_[breaks, True]])

    def overlap(self, fine: "Bands") -> Array:
        """The fraction of each `fine` band (columns) inside each of these bands (rows)."""
        shared = np.minimum(self.high[:, None], fine.high) - np.maximum(self.low[:, None], fine.low)
        width = fine.high - fine.low
        return shared.clip(0) / np.where(width > 0, width, 1)

    def members(self, fine: "Bands") -> Array:
        """1 where a `fine` band (columns) is part of one of these bands (rows), else 0."""
        return np.round(self.overlap(fine))

    def grouped(self, wanted: Physical) -> "Bands":
        """Wider bands made of whole ones of these: edges, pairs, or a number to take at a time."""
        if isinstance(wanted, int | np.integer):
            if wanted < 1:
                raise ValueError(
                    f"bands: cannot group channels {wanted} at a time. Give 1 or more."
                )
            first = np.arange(0, len(self), wanted)
            stop = np.minimum(first + wanted, len(self))
            bands = replace(self, low=self.low[first], high=self.high[stop - 1])
        else:
            bands = self.snap(asked := parse_bands(wanted, self.label))[0]
            self._warn_if_moved(asked, bands)
        covered = bands.members(self) @ (self.high - self.low) / (bands.high - bands.low)
        if np.any(covered < 0.999):
            raise ValueError(
                f"bands: the data do not cover the whole of {bands.text(int(np.argmin(covered)))}. "
                "Give (low, high) pairs that leave the hole out."
            )
        return bands

    def _warn_if_moved(self, asked: "Bands", given: "Bands") -> None:
        """An edge beyond the data stands for their end, so it does not count as moved."""
        pairs = asked.pairs.clip(self.low[0], self.high[-1])
        if len(asked) == len(given):
            moved = np.abs(given.pairs - pairs).sum(axis=1) / np.ptp(pairs, axis=1)
            if moved[at := int(moved.argmax())] > _FAR:
                warn(
                    f"The band {asked.text(at)} became {given.text(at)}, since the data's channels "
                    "cannot be split. Give edges that they have, or start from narrower channels."
                )

    def snap(self, wanted: "Bands") -> tuple["Bands", Array, Array]:
        """Move the edges of `wanted` to the nearest edges of these narrower channels.

        Returns the bands that result, and the first and one-past-last channel of each.
        """
        # A channel goes to the band that holds its centre: the same as taking the nearest edge.
        centres = self.centre + 1e-9 * (self.high - self.low)
        first, stop = np.searchsorted(centres, wanted.low), np.searchsorted(centres, wanted.high)
        kept = stop > first
        if not kept.any():
            raise ValueError(
                f"bands ({wanted.text()}) hold no channel of the data, which cover "
                f"{self.text()}. Give wider bands inside that range."
            )
        if not kept.all():
            warn(
                f"{np.sum(~kept)} of the {len(wanted)} bands, such as "
                f"{wanted.text(int(np.argmin(kept)))}, hold no whole channel and are left out."
            )
        first, stop = first[kept], stop[kept]
        return replace(self, low=self.low[first], high=self.high[stop - 1]), first, stop


def numbered(count: int, label: Label = BAND_NUMBER, first: int = 0) -> Bands:
    """Bands [first, first + 1), [first + 1, first + 2), ..."""
    edges = np.arange(first, first + count + 1, dtype=float)
    return Bands(edges[:-1], edges[1:], label)


def band_pairs(bands: Physical, unit: str) -> Array:
    """`n + 1` edges or `n` pairs as (n, 2) pairs, in the order given."""
    given = as_array(bands, unit, "bands")
    if given.ndim == 0 or given.size < 2 or not np.isfinite(given).all():
        raise ValueError(
            "bands must be finite edges, as in [0.5, 2, 10], or (low, high) pairs; "
            f"got {bands!r:.80}."
        )
    if given.ndim == 1:
        given = np.column_stack([given[:-1], given[1:]])
    return as_ranges(given, unit, "bands")


def disjoint(pairs: Array, label: Label, names: list[str] | None = None) -> tuple[Bands, Array]:
    """Sort (n, 2) pairs into Bands; also return the order. `names` say where each came from."""
    order = np.argsort(pairs[:, 0], kind="stable")
    bands = Bands(pairs[order, 0], pairs[order, 1], label)
    clash = bands.low[1:] < bands.high[:-1] - 1e-6 * np.abs(bands.high[:-1])
    if clash.any():
        at = int(np.argmax(clash))
        one, two = (
            bands.text(i) + (f" in {names[order[i]]}" if names else "") for i in (at, at + 1)
        )
        raise ValueError(
            f"The bands {one} and {two} overlap, so they share photons and noise. Keep disjoint "
            "bands only; a broad band is made from them with reference= or .xt.regroup()."
        )
    return bands, order


def parse_bands(bands: Physical, label: Label) -> Bands:
    """A user's edges or pairs as Bands."""
    return disjoint(band_pairs(bands, label.unit), label)[0]
