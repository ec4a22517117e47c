"""How a column of an event table places each event on the channel axis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xtiming._typing import Array
from xtiming.data.bands import (
    BAND_NUMBER,
    DETECTOR_CHANNEL,
    ENERGY,
    MODULATION_ANGLE,
    Bands,
    Label,
    numbered,
)
from xtiming.data.table import Block

ANGLE_COLUMN = "modulation_angle"
MOST_CHANNELS = 2**16


@dataclass(frozen=True, eq=False)
class Axis:
    """A column, and its meaning.

    With `channels`, the column holds whole numbers, and the number `first` is the first of those
    channels. Without, the column times `factor` is in the unit of `label`.
    """

    column: str
    label: Label = ENERGY
    channels: Bands | None = None
    first: int = 0
    factor: float = 1.0

    def matches(self, other: "Axis") -> bool:
        if self.channels is None or other.channels is None:
            return self.channels is other.channels and self.label == other.label
        return self.channels.matches(other.channels)

    def values(self, raw: Array) -> Array:
        """Positions on the axis: channel centres, and NaN for a channel that does not exist."""
        if self.channels is None:
            return raw * self.factor
        index = np.nan_to_num(raw, nan=self.first - 1).astype(np.int64) - self.first
        known = (index >= 0) & (index < len(self.channels))
        return np.where(known, self.channels.centre[index * known], np.nan)

    def snap(self, wanted: Bands) -> Bands:
        """The bands that can be made from whole channels."""
        return wanted if self.channels is None else self.channels.snap(wanted)[0]

    def around(self, band: Bands) -> Bands:
        """One band, with a band for all that is below it and one for all that is above."""
        span = (0, 1e6) if self.channels is None else (self.channels.low[0], self.channels.high[-1])
        edges = np.unique(
            np.r_[min(span[0], band.low[0]), band.pairs[0], max(span[1], band.high[0])]
        )
        return Bands(edges[:-1], edges[1:], self.label)

    def default_bands(self, sample: Array, count: int, exactly: bool = False) -> Bands:
        """About `count` bands, or else `exactly` that many, over a sample of the events."""
        if self.label == MODULATION_ANGLE:
            edges = np.linspace(-90, 90, (count if exactly else 12) + 1)
        elif self.label != ENERGY and np.all(sample == np.round(sample)):
            low, high = sample.min(), sample.max() + 1
            edges = np.unique(
                np.round(np.linspace(low, high, (count if exactly else 4 * count) + 1))
            )
        else:
            low, high = np.percentile(sample, [0.1, 99.9]).astype(float)
            high += 1e-6 * abs(high)
            if self.channels is None:
                low, high = _two_digits(low, np.floor), _two_digits(high, np.ceil)
            logarithmic = self.label in (ENERGY, DETECTOR_CHANNEL) and low > 0
            edges = (np.geomspace if logarithmic else np.linspace)(low, high, count + 1)
        if self.channels is None:
            return Bands(edges[:-1], edges[1:], self.label)
        cuts = np.unique(np.searchsorted(self.channels.centre, edges))
        return Bands(self.channels.low[cuts[:-1]], self.channels.high[cuts[1:] - 1], self.label)

    def raw_pairs(self, bands: Bands) -> Array:
        """The edges of bands as values of the column."""
        if self.channels is None:
            return bands.pairs / self.factor
        return np.column_stack(self.channels.snap(bands)[1:]) + float(self.first)


def _two_digits(value: float, rounded: Callable[[float], float]) -> float:
    unit = 10 ** (np.floor(np.log10(abs(value) or 1)) - 1)
    return float(f"{rounded(value / unit) * unit:.12g}")


#: Puts every event in one band.
NO_AXIS = Axis("", BAND_NUMBER, numbered(1))
ANGLE_AXIS = Axis(ANGLE_COLUMN, MODULATION_ANGLE)


def modulation_angle(block: Block) -> Array:
    """Half the angle of the Stokes parameters (Q, U), in degrees from -90 up to 90."""
    return (np.degrees(np.arctan2(block("u"), block("q"))) / 2 + 90) % 180 - 90


def channel_axis(column: str) -> Axis:
    """The axis of a column of detector channels whose energies are unknown."""
    return Axis(column, DETECTOR_CHANNEL, numbered(MOST_CHANNELS, DETECTOR_CHANNEL))
