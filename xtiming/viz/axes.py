"""Axes for any plotting library: linear, logarithmic, symmetric-logarithmic, or of time."""

from dataclasses import dataclass, replace
from math import ceil, floor, log10
from typing import Self

import numpy as np

from xtiming._typing import FloatArray, IntArray
from xtiming.data import gti as gtis
from xtiming.data.bands import DETECTOR_CHANNEL, ENERGY, AxisLabel, Bands
from xtiming.data.observation import SECONDS_PER_DAY, to_mjd
from xtiming.spectra.blocks import TIME, TimeIntervals
from xtiming.spectra.select import FREQUENCY

# Time

#: Gaps are shortened if the data would cover less than this fraction of the axis.
_MIN_COVERED_FRACTION = 0.3
#: The gaps then take this much room, as a fraction of the room for the data.
_GAP_FRACTION = 0.25
#: Each unit, its size, and the longest span that it is used for, in seconds.
_TIME_UNITS = (("s", 1.0, 2e4), ("ks", 1e3, 5e5), ("d", 86400.0, np.inf))


@dataclass(frozen=True, eq=False, kw_only=True)
class TimeAxis:
    """An axis of time that starts near zero, and shortens gaps that would crowd out the data.

    It joins the `times`, in seconds, to their `positions` on the axis by straight lines. Positions
    and tick labels are in units of `unit` seconds from `origin`.
    """

    times: FloatArray
    positions: FloatArray
    origin: float
    unit: float
    label: AxisLabel
    #: The MJD from which the `times` count, if it is known.
    epoch: float | None = None

    @classmethod
    def for_intervals(cls, intervals: FloatArray, epoch: float | None = None) -> Self:
        """Make an axis for data in these (start, stop) intervals, in seconds from `epoch`."""
        times = gtis.merge(intervals).ravel()
        span = times[-1] - times[0]
        origin = 0.0 if 0 <= times[0] < span else float(np.floor(times[0]))
        unit_name, unit = next(
            (name, size) for name, size, longest in _TIME_UNITS if span < longest
        )
        name = f"Time since {origin:.12g} s" if origin else "Time"
        if epoch is not None and unit == SECONDS_PER_DAY:
            origin = -epoch * SECONDS_PER_DAY
            name = "Date"
            unit_name = "MJD"
        elif epoch is not None:
            first_date = np.floor(1e5 * to_mjd(times[0], epoch) + 1e-3) / 1e5
            origin = float((first_date - epoch) * SECONDS_PER_DAY)
            name = f"Time since MJD {first_date:.5f}"

        lengths = np.diff(times)  # data and gaps, in turn
        covered = lengths[::2].sum()
        if covered < _MIN_COVERED_FRACTION * span:
            # Find the length to which the longer gaps must be cut, for all the gaps to fit.
            gaps = np.sort(lengths[1::2])
            room_left = _GAP_FRACTION * covered - (np.cumsum(gaps) - gaps)
            longest_gap = np.max(room_left / np.arange(len(gaps), 0, -1))
            lengths[1::2] = lengths[1::2].clip(max=longest_gap)
            name += ", gaps shortened"

        positions = (times[0] - origin + np.append(0, np.cumsum(lengths))) / unit
        label = AxisLabel(name, unit_name)
        return cls(
            times=times, positions=positions, origin=origin, unit=unit, label=label, epoch=epoch
        )

    @property
    def shortened_gaps(self) -> FloatArray:
        """Their positions, as (start, stop) rows."""
        is_shortened = np.diff(self.positions) * self.unit < 0.999 * np.diff(self.times) - 1e-3
        return np.column_stack([self.positions[:-1], self.positions[1:]])[is_shortened]

    def to_position(self, times: FloatArray) -> FloatArray:
        return _interpolate(times, self.times, self.positions, outer_slope=1 / self.unit)

    def to_time(self, positions: FloatArray) -> FloatArray:
        return _interpolate(positions, self.positions, self.times, outer_slope=self.unit)

    def tick_values(self, positions: FloatArray) -> FloatArray:
        """Return the numbers that label these positions."""
        return (self.to_time(positions) - self.origin) / self.unit

    def ticks_after_gaps(self, max_ticks: int = 6) -> FloatArray:
        """Return some of the positions at which the data start again after a shortened gap."""
        min_distance = np.ptp(self.positions) / max_ticks
        ticks = [self.positions[0]]
        for position in self.shortened_gaps[:, 1]:
            if position - ticks[-1] > min_distance:
                ticks.append(position)
        return np.array(ticks)


def _interpolate(
    x: FloatArray, known_x: FloatArray, known_y: FloatArray, *, outer_slope: float
) -> FloatArray:
    distance_outside = x - np.clip(x, known_x[0], known_x[-1])
    return np.interp(x, known_x, known_y) + outer_slope * distance_outside


@dataclass(frozen=True, eq=False)
class TimeBins(Bands):
    """Bins whose edges are positions on a time axis."""

    time_axis: TimeAxis | None = None


def place_bins(bins: Bands, time_axis: TimeAxis | None = None) -> Bands:
    """Put time bins on a time axis, by default one that suits them. Other bins are unchanged."""
    if bins.label != TIME:
        return bins
    epoch = bins.epoch if isinstance(bins, TimeIntervals) else None
    axis = time_axis or TimeAxis.for_intervals(bins.pairs, epoch)
    pairs = bins.pairs
    if epoch is not None and axis.epoch is not None:
        pairs = pairs + (epoch - axis.epoch) * SECONDS_PER_DAY
    low, high = axis.to_position(pairs).T
    return TimeBins(low, high, axis.label, axis)


@dataclass(frozen=True, eq=False)
class NamedBins(Bands):
    """Positions 0, 1, 2, ... that stand for `names`."""

    names: tuple[str, ...] = ()


def time_axis_of(bins: Bands) -> TimeAxis | None:
    """Return the time axis that bins have been placed on, if any."""
    return bins.time_axis if isinstance(bins, TimeBins) else None


# Scales


@dataclass(frozen=True)
class Scale:
    """The limits and the kind of an axis."""

    low: float
    high: float
    log: bool = False
    time_axis: TimeAxis | None = None
    #: If this is not zero, the axis is linear this close to zero, and logarithmic further out.
    symlog_threshold: float = 0.0
    #: The labels of the positions 0, 1, 2, ..., if the axis does not show numbers.
    names: tuple[str, ...] = ()

    def apply_symlog(self, values: FloatArray) -> FloatArray:
        """Transform values so that a linear axis shows them; a decade becomes 1."""
        if not self.symlog_threshold:
            return values
        size = np.abs(values) / self.symlog_threshold
        return np.sign(values) * (np.minimum(size, 1) + np.log10(np.maximum(size, 1)))

    def _to_linear(self, values: FloatArray) -> FloatArray:
        return np.log(values) if self.log else self.apply_symlog(values)

    def _from_linear(self, positions: FloatArray) -> FloatArray:
        if self.log:
            return np.exp(positions)
        if not self.symlog_threshold:
            return positions
        size = np.abs(positions)
        return (
            np.sign(positions) * self.symlog_threshold * np.where(size < 1, size, 10 ** (size - 1))
        )

    def move(self, values: FloatArray, fraction: FloatArray | float) -> FloatArray:
        """Move values up the axis, by this fraction of its length."""
        length = np.ptp(self._to_linear(np.array([self.low, self.high])))
        if length == 0:
            length = 1.0 if self.log else abs(self.low) or 1.0
        return self._from_linear(self._to_linear(values) + fraction * length)

    def pad(self, below: float, above: float) -> "Scale":
        """Extend the axis at each end, by these fractions of its length."""
        low, high = self.move(np.array([self.low, self.high]), np.array([-below, above]))
        return replace(self, low=float(low), high=float(high))

    def keep_inside(self, values: FloatArray) -> tuple[FloatArray, IntArray]:
        """Move values that are off the axis to just inside it. Also return their side: −1, 0, 1."""
        inner = self.pad(-0.025, -0.025)
        side = (values > self.high).astype(int) - (values < self.low)
        return np.where(side == 0, values, values.clip(inner.low, inner.high)), side

    def marker_positions(self, bins: Bands) -> FloatArray:
        """Return the centres of bins, or the middle of what is in view if a bin starts at zero."""
        if not self.log:
            return bins.centre
        middle_in_view = np.sqrt(self.low * bins.high)
        return np.where(bins.low > 0, bins.centre, np.maximum(bins.centre, middle_in_view))

    def make_drawable(self, ends: FloatArray) -> FloatArray:
        """On a logarithmic axis, let a bar that reaches zero end far below the axis."""
        return ends.clip(self.low / 1e3) if self.log else ends

    def ticks(self) -> list[float]:
        """Return round values, for an axis that is not linear."""
        if self.log:
            return log_ticks(self.low, self.high)
        first, last = self.apply_symlog(np.array([self.low, self.high]))
        decades = np.arange(np.ceil(first), np.floor(last) + 1)
        decades = decades[decades % np.ceil(len(decades) / 9) == 0]
        return [float(f"{value:.6g}") for value in self._from_linear(decades)]


def x_scale_for(bins: Bands, log: bool | None = None) -> Scale:
    """Return an axis that holds these bins.

    By default it is logarithmic for energies and frequencies that span a wide range.
    """
    low = float(np.nanmin(bins.low))
    high = float(np.nanmax(bins.high))
    if isinstance(bins, NamedBins):
        return Scale(low - 0.5, high + 0.5, names=bins.names)
    log_low = low if low > 0 else _start_of_log_axis(bins)
    if log is None:
        min_ratio = 4 if low > 0 and bins.label != DETECTOR_CHANNEL else 12
        is_wide = log_low > 0 and high > min_ratio * log_low
        log = is_wide and bins.label in (ENERGY, FREQUENCY, DETECTOR_CHANNEL)
    if log and not log_low > 0:
        raise ValueError(f"logx needs positive values, and these bins cover {bins.describe()}.")
    return Scale(log_low if log else low, high, log, time_axis_of(bins)).pad(0.02, 0.02)


def _start_of_log_axis(bins: Bands) -> float:
    """A bin that starts at zero has no end on such an axis. Give it a small share of the room."""
    if bins.centre.min() <= 0:
        return 0.0
    edges = np.unique(bins.pairs[bins.pairs > 0])
    if len(edges) == 1:
        return float(edges[0] / 4)
    share = 1 / max(len(edges) - 1, 12)
    return float(edges[0] * (edges[0] / edges[-1]) ** share)


def log_ticks(low: float, high: float) -> list[float]:
    """Return a readable number of round values on a logarithmic axis."""
    if high < 5 * low:  # the axis is nearly linear, so evenly spaced numbers read best
        unit = 10.0 ** floor(log10((high - low) / 5))
        step = next(unit * factor for factor in (1, 2, 5, 10) if high - low <= 5 * unit * factor)
        multiples = range(ceil(low / step), floor(high / step) + 1)
        return [float(f"{multiple * step:.12g}") for multiple in multiples]

    if high < 100 * low:
        digits = [1, 2, 5]
    elif high < 1000 * low:
        digits = [1, 3]
    else:
        digits = [1]
    decades = range(floor(log10(low)), ceil(log10(high)) + 1)
    ticks = [float(f"{digit}e{decade}") for decade in decades for digit in digits]
    ticks = [tick for tick in ticks if low <= tick <= high]
    return ticks[:: ceil(len(ticks) / 7)]
