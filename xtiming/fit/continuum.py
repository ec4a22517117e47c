"""A power spectrum as noise, a smooth continuum and Lorentzians, fitted by Whittle's likelihood.

S = c Z + exp(spline of ln f) + Σ L_k. The spline is natural and cubic: two knots make a power
law, and more let it bend. Its knots are far apart, so it cannot follow a narrow QPO.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xtiming._typing import Array
from xtiming.fit.scoring import Best, maximise
from xtiming.fit.shapes import lorentzian_log_derivatives, lorentzian_mean

_KNOT_RATIO, _PENALTY, _PATIENCE = 1.8, 2.5, 3  # the penalty is in ln L a parameter
_STEPS, _TOLERANCE = 200, 1e-3
FEWEST_BINS, _LEAST_QUALITY = 12, 1.5
_NARROWEST = 0.1  # of a bin


@dataclass(frozen=True, eq=False)
class Powers:
    """Mean powers with their noise in them, in bins from `low` to `high` of `n` averages."""

    power: Array
    noise: Array
    n: Array
    low: Array
    high: Array

    @property
    def frequency(self) -> Array:
        return (self.low + self.high) / 2

    def merged(self, share: float) -> "Powers":
        """With neighbours joined while they span less than this share of their frequency."""
        places = np.floor(np.log(self.frequency / self.frequency[0]) / share)
        firsts = np.flatnonzero(np.diff(places, prepend=-1))
        n, lasts = np.add.reduceat(self.n, firsts), np.r_[firsts[1:], len(places)] - 1
        power, noise = (np.add.reduceat(self.n * x, firsts) / n for x in (self.power, self.noise))
        return Powers(power, noise, n, self.low[firsts], self.high[lasts])


@dataclass(frozen=True, eq=False)
class Spectrum:
    """A model of `data`; a `scoring.Surface`.

    The parameters are ln c, ln power at each of the `knots` (in ln f), and the centre, ln Q and
    ln rms² of each Lorentzian.
    """

    data: Powers
    knots: Array
    basis: Array
    parameters: Array

    @classmethod
    def of(cls, data: Powers, knots: Array, parameters: Array) -> "Spectrum":
        from scipy.interpolate import CubicSpline

        basis = np.zeros((len(data.n), 0))
        if len(knots):
            basis = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(
                np.log(data.frequency)
            )
        return cls(data, knots, basis, parameters)

    @property
    def lines(self) -> Array:
        """The Lorentzians' parameters, as (line, 3)."""
        return self.parameters[1 + len(self.knots) :].reshape(-1, 3)

    @cached_property
    def _shapes(self) -> tuple[Array, Array, Array, Array]:
        centre, log_quality, _ = self.lines.T
        return self.data.low[:, None], self.data.high[:, None], centre, centre / np.exp(log_quality)

    @cached_property
    def _terms(self) -> tuple[Array, Array, Array]:
        at_knots = self.parameters[1 : 1 + len(self.knots)]
        smooth = np.exp((self.basis @ at_knots).clip(max=300)) * bool(len(self.knots))
        lines = lorentzian_mean(*self._shapes) * np.exp(self.lines[:, 2])
        return np.exp(self.parameters[0]) * self.data.noise, smooth, lines

    @cached_property
    def mean(self) -> Array:
        noise, smooth, lines = self._terms
        return np.maximum(noise + smooth + lines.sum(axis=1), 1e-30 * self.data.power.max())

    @cached_property
    def value(self) -> float:
        return float(self.data.n @ (np.log(self.mean) + self.data.power / self.mean))

    @property
    def cost(self) -> float:
        """−ln L, with a price on each knot."""
        return self.value + _PENALTY * len(self.knots)

    @property
    def pulls(self) -> Array:
        """√N (P / S − 1)."""
        return np.sqrt(self.data.n) * (self.data.power / self.mean - 1)

    @cached_property
    def columns(self) -> Array:
        """√N ∂ ln S by each parameter."""
        (noise, smooth, lines), (by_centre, by_width) = (
            self._terms,
            lorentzian_log_derivatives(*self._shapes),
        )
        of_lines = np.stack([by_centre + by_width / self.lines[:, 0], -by_width, 1 + 0 * lines], 2)
        of_lines = (of_lines * lines[..., None]).reshape(len(lines), -1)
        slopes = np.column_stack([noise, smooth[:, None] * self.basis, of_lines])
        return slopes * (np.sqrt(self.data.n) / self.mean)[:, None]

    @cached_property
    def absorbed(self) -> Array:
        """Orthonormal columns that span `columns`."""
        norms = np.linalg.norm(self.columns, axis=0)
        left, singular, _ = np.linalg.svd(self.columns / norms.clip(1e-6), full_matrices=False)
        return left[:, singular > 1e-4]

    def slopes(self) -> tuple[Array, Array]:
        return -self.pulls @ self.columns, self.columns.T @ self.columns

    def reach(self) -> Array:
        reach = np.full(len(self.parameters), 1.0)
        reach[1 + len(self.knots) :: 3] = np.maximum(self._shapes[3], self._narrowest) / 2
        return reach

    @cached_property
    def _narrowest(self) -> float:
        return float(np.min(self.data.high - self.data.low))

    def fitted(self) -> tuple["Spectrum", Best]:
        """The nearest best fit."""
        data, first = self.data, 1 + len(self.knots)
        bounds = np.tile([-np.inf, np.inf], (len(self.parameters), 1))
        bounds[0] = -3, 3
        bounds[first::3] = data.low[0], data.high[-1]
        bounds[first + 1 :: 3, 0] = np.log(_LEAST_QUALITY)
        bounds[first + 1 :: 3, 1] = np.log(self.lines[:, 0] / (_NARROWEST * self._narrowest))
        best = maximise(
            lambda x: replace(self, parameters=x), self.parameters, bounds, _STEPS, _TOLERANCE
        )
        return replace(self, parameters=best.parameters), best

    def with_line(self, centre: float, width: float, variance: float) -> "Spectrum":
        added = [centre, np.log(centre / width), np.log(variance)]
        return replace(self, parameters=np.r_[self.parameters, added])

    def on(self, data: Powers) -> "Spectrum":
        """The same model of other bins."""
        return Spectrum.of(data, self.knots, self.parameters)


def continua(data: Powers, lines: Array) -> list[Spectrum]:
    """Fits from these starting `lines`, with more knots each; the last has the least `cost`."""
    x, fits = np.log(data.frequency), []
    most = min(int(np.ptp(x) / np.log(_KNOT_RATIO)) + 1, (len(x) - lines.size) // 3)
    signal = data.power - data.noise
    for count in [0] * bool(data.noise.all()) + list(range(2, max(most, 2) + 1)):
        knots = np.linspace(x[0], x[-1], count)
        near = np.exp(-(((x - knots[:, None]) * max(count - 1, 2) / np.ptp(x) * 2) ** 2))
        near = near * np.sqrt(data.n) + 1e-300
        level, error = (near @ y / near.sum(axis=1) for y in (signal, data.power / 10))
        start = np.r_[0, np.log(np.maximum(level, error)), lines.ravel()]
        fits.append(Spectrum.of(data, knots, start).fitted()[0])
        kept = int(np.argmin([fit.cost for fit in fits])) + 1
        if len(fits) - kept >= _PATIENCE:
            break
    return fits[:kept]
