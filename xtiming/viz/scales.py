"""The extent of axes: linear, logarithmic, or symmetric-logarithmic."""

from dataclasses import dataclass, replace

import numpy as np

from xtiming._typing import Array
from xtiming.viz.labels import log_ticks
from xtiming.viz.time_axis import TimeAxis

SYMLOG = "symlog"


@dataclass(frozen=True)
class Scale:
    """An axis. With a `threshold`, it is linear within that of zero, and logarithmic beyond."""

    low: float
    high: float
    log: bool
    time: TimeAxis | None = None
    threshold: float = 0.0

    def straight(self, values: Array) -> Array:
        """Values as they are drawn on a linear or logarithmic axis; a decade is then 1."""
        if not self.threshold:
            return values
        size = np.abs(values) / self.threshold
        return np.sign(values) * (np.minimum(size, 1) + np.log10(np.maximum(size, 1)))

    def _places(self, values: Array) -> Array:
        return np.log(values) if self.log else self.straight(values)

    def _values(self, places: Array) -> Array:
        if self.log or not self.threshold:
            return np.exp(places) if self.log else places
        size = np.abs(places)
        return np.sign(places) * self.threshold * np.where(size < 1, size, 10 ** (size - 1))

    def lowered(self, values: Array, share: Array | float) -> Array:
        """Values moved down by that share of the axis."""
        length = np.ptp(self._places(np.array([self.low, self.high])))
        length = length or (1.0 if self.log else abs(self.low) or 1.0)
        return self._values(self._places(values) - share * length)

    def padded(self, share: float) -> "Scale":
        """Wider by `share` of its length at each end; narrower if that is negative."""
        low, high = self.lowered(np.array([self.low, self.high]), np.array([share, -share]))
        return replace(self, low=float(low), high=float(high))

    def placed(self, values: Array) -> tuple[Array, Array]:
        """Where to draw values, and -1 or 1 for those that are below or above the axis."""
        inside = self.padded(-0.025)
        side = (values > self.high).astype(int) - (values < self.low)
        return np.where(side == 0, values, values.clip(inside.low, inside.high)), side

    def reaching(self, ends: Array) -> Array:
        """The ends of bars. One that reaches zero runs off a logarithmic axis."""
        return ends.clip(self.low / 1e3) if self.log else ends

    def ticks(self) -> list[float]:
        """Round values, for an axis that is not linear."""
        if self.log:
            return log_ticks(self.low, self.high)
        first, last = self.straight(np.array([self.low, self.high]))
        places = np.arange(np.ceil(first), np.floor(last) + 1)
        places = places[places % np.ceil(len(places) / 9) == 0]
        return [float(f"{value:.6g}") for value in self._values(places)]
