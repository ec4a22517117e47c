"""An axis of time that starts near zero, and shortens gaps that would crowd out the data."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from xtiming._typing import Array
from xtiming.data import gti as gtis
from xtiming.data.bands import AxisLabel

_LEAST_COVERED = 0.3  # share of the axis with data, below which gaps are shortened
_GAPS = 0.25  # of the data's length, once they are
_UNITS = (("s", 1.0, 2e4), ("ks", 1e3, 5e5), ("d", 86400.0, np.inf))  # name, seconds, longest span


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """Straight lines through `times`, in seconds, and their `places` on the axis.

    Places, and the numbers that label them, are in units of `unit` seconds from `origin`.
    """

    times: Array
    places: Array
    origin: float
    unit: float
    label: AxisLabel

    @classmethod
    def of(cls, intervals: Array) -> Self:
        """For data in these (start, stop) intervals."""
        times = gtis.merge(intervals).ravel()
        steps, span = np.diff(times), times[-1] - times[0]
        origin = 0.0 if 0 <= times[0] < span else float(np.floor(times[0]))
        name, unit = next((name, unit) for name, unit, longest in _UNITS if span < longest)
        words = f"Time since {origin:.12g} s" if origin else "Time"
        if (covered := steps[::2].sum()) < _LEAST_COVERED * span:
            gaps = np.sort(steps[1::2])
            room = _GAPS * covered - (np.cumsum(gaps) - gaps)
            steps[1::2] = steps[1::2].clip(max=np.max(room / np.arange(len(gaps), 0, -1)))
            words += ", gaps shortened"
        places = (times[0] - origin + np.r_[0, np.cumsum(steps)]) / unit
        return cls(times, places, origin, unit, AxisLabel(words, name))

    @property
    def shortened(self) -> Array:
        """The places of the shortened gaps, as (start, stop) rows."""
        short = np.diff(self.places) * self.unit < 0.999 * np.diff(self.times) - 1e-3
        return np.column_stack([self.places[:-1], self.places[1:]])[short]

    def place(self, times: Array) -> Array:
        """Where these times are drawn."""
        return _line(times, self.times, self.places, 1 / self.unit)

    def time(self, places: Array) -> Array:
        """The inverse of `place`."""
        return _line(places, self.places, self.times, self.unit)

    def number(self, places: Array) -> Array:
        """What the ticks at these places say."""
        return (self.time(places) - self.origin) / self.unit

    def ticks(self, most: int = 6) -> Array:
        """With shortened gaps, the places where stretches of data begin, thinned out."""
        kept, length = [self.places[0]], self.places[-1] - self.places[0]
        for place in self.shortened[:, 1]:
            if place - kept[-1] > length / most:
                kept.append(place)
        return np.array(kept)


def _line(x: Array, knots: Array, values: Array, slope: float) -> Array:
    return np.interp(x, knots, values) + slope * (x - np.clip(x, knots[0], knots[-1]))
