"""How a column of an event table gives each event its energy, or its place on another axis."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from xtiming._typing import Array, FloatArray
from xtiming.data.bands import (
    BAND_NUMBER,
    DETECTOR_CHANNEL,
    ENERGY,
    MODULATION_ANGLE,
    AxisLabel,
    Bands,
    numbered_bands,
)

ANGLE_COLUMN = "modulation_angle"
MAX_DETECTOR_CHANNELS = 2**16
_DEFAULT_ANGLE_BANDS = 12


@dataclass(frozen=True, eq=False)
class ChannelAxis:
    """A column of an event table, and what its values mean.

    If `channels` is given, the column holds detector channel numbers, and `channels` holds the
    edges of each, starting at number `first_channel`. Otherwise the column times `factor` is in
    the unit of `label`.
    """

    column: str
    label: AxisLabel = ENERGY
    channels: Bands | None = None
    first_channel: int = 0
    factor: float = 1.0

    def matches(self, other: "ChannelAxis") -> bool:
        """Return whether events on the two axes can be put in the same bands."""
        if self.channels is None or other.channels is None:
            return self.channels is other.channels and self.label == other.label
        return self.channels.matches(other.channels)

    def convert(self, stored: Array) -> FloatArray:
        """Convert values of the column. A channel gives its centre, or NaN if it does not exist."""
        if self.channels is None:
            return stored * self.factor
        numbers = np.nan_to_num(stored, nan=self.first_channel - 1).astype(np.int64)
        index = numbers - self.first_channel
        exists = (index >= 0) & (index < len(self.channels))
        return np.where(exists, self.channels.centre[index * exists], np.nan)

    def snap(self, wanted: Bands) -> Bands:
        """Return the nearest bands that are made of whole detector channels."""
        return wanted if self.channels is None else self.channels.snap(wanted)

    def with_outer_bands(self, band: Bands) -> Bands:
        """Return one band, with a band for everything below it and one for everything above."""
        lowest = 0.0 if self.channels is None else self.channels.low[0]
        highest = 1e6 if self.channels is None else self.channels.high[-1]
        edges = np.unique([min(lowest, band.low[0]), *band.pairs[0], max(highest, band.high[0])])
        return Bands(edges[:-1], edges[1:], self.label)

    def default_bands(self, sample: FloatArray, count: int, *, exactly: bool = False) -> Bands:
        """Choose about `count` bands, or `exactly` that many, that span a sample of the events."""
        if self.label == MODULATION_ANGLE:
            n_bands = count if exactly else _DEFAULT_ANGLE_BANDS
            edges = np.linspace(-90, 90, n_bands + 1)
        elif self.label != ENERGY and np.all(sample == np.round(sample)):
            n_bands = count if exactly else 4 * count
            edges = np.linspace(sample.min(), sample.max() + 1, n_bands + 1)
            edges = np.unique(np.round(edges))
        else:
            low, high = np.percentile(sample, [0.1, 99.9]).astype(float)
            high += 1e-6 * abs(high)
            if self.channels is None:
                low = _round_to_two_digits(low, np.floor)
                high = _round_to_two_digits(high, np.ceil)
            if self.label in (ENERGY, DETECTOR_CHANNEL) and low > 0:
                edges = np.geomspace(low, high, count + 1)
            else:
                edges = np.linspace(low, high, count + 1)

        if self.channels is None:
            return Bands(edges[:-1], edges[1:], self.label)
        cuts = np.unique(np.searchsorted(self.channels.centre, edges))
        return Bands(self.channels.low[cuts[:-1]], self.channels.high[cuts[1:] - 1], self.label)

    def stored_edges(self, bands: Bands) -> FloatArray:
        """Return the (low, high) edges of bands, as values of the column."""
        if self.channels is None:
            return bands.pairs / self.factor
        first, stop = self.channels.channel_limits(bands)
        return np.column_stack([first, stop]) + float(self.first_channel)


def _round_to_two_digits(value: float, round_up_or_down: Callable[[float], float]) -> float:
    second_digit = 10 ** (np.floor(np.log10(abs(value) or 1)) - 1)
    return float(f"{round_up_or_down(value / second_digit) * second_digit:.12g}")


#: The axis that puts every event in the same band.
SINGLE_BAND_AXIS = ChannelAxis("", BAND_NUMBER, numbered_bands(1))
ANGLE_AXIS = ChannelAxis(ANGLE_COLUMN, MODULATION_ANGLE)


def modulation_angle(q: FloatArray, u: FloatArray) -> FloatArray:
    """Return half the angle of the Stokes parameters (Q, U), in degrees from −90 up to 90."""
    return (np.degrees(np.arctan2(u, q)) / 2 + 90) % 180 - 90


def uncalibrated_axis(column: str) -> ChannelAxis:
    """Return the axis of a column of detector channels whose energies are unknown."""
    channels = numbered_bands(MAX_DETECTOR_CHANNELS, DETECTOR_CHANNEL)
    return ChannelAxis(column, DETECTOR_CHANNEL, channels)
