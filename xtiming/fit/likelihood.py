"""A fit's likelihood away from its best values, for samplers and for profiles."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from xtiming._typing import Array
from xtiming.fit.least_squares import Solution, minimise

_STEPS, _WIDENINGS = 100, 12
_BETTER = 0.1  # a fall in −2 ln L that shows that the fit was not the best


@dataclass(frozen=True, eq=False)
class Likelihood:
    """−2 ln L is the sum of the squared `residuals`, but for a constant."""

    residuals: Callable[[Array], Array]
    bounds: Array
    solution: Solution

    def log(self, parameters: Array) -> float:
        """ln L; −∞ outside the bounds, and where the model is undefined."""
        if not np.all((self.bounds[:, 0] <= parameters) & (parameters <= self.bounds[:, 1])):
            return -np.inf
        with np.errstate(all="ignore"):
            value = -0.5 * float(np.sum(self.residuals(parameters) ** 2))
        return value if np.isfinite(value) else -np.inf

    def _profile(self, index: int, value: float, near: Array) -> Array:
        """The best parameters with one of them held, from a start that is `near`."""
        others = np.delete(near, index)
        if len(others) and np.isfinite(self.log(np.insert(others, index, value))):
            others = minimise(
                lambda x: self.residuals(np.insert(x, index, value)),
                others,
                np.delete(self.bounds, index, axis=0),
                _STEPS,
            ).parameters
        return np.insert(others, index, value)

    def limit(self, index: int, sigmas: float) -> tuple[float, bool]:
        """Where a parameter's profile has risen by `sigmas`², on the side of its sign.

        That is the bound, or infinity, if it never does. Also, whether a better fit was met.
        """
        from scipy.optimize import brentq

        best, top = self.solution.parameters, self.log(self.solution.parameters)
        curved = not (self.solution.loose[index] or self.solution.at_bound[index])
        rise = abs(sigmas) * np.sqrt(self.solution.widening[index] if curved else 1.0)
        known, falls = {float(best[index]): best}, [0.0]

        @cache
        def beyond(value: float) -> float:
            found = self._profile(index, value, known[min(known, key=lambda x: abs(x - value))])
            falls.append(2 * (self.log(found) - top))
            if np.isfinite(falls[-1]):
                known[value] = found
            return float(np.sqrt(np.clip(-falls[-1], 0, 1e4 * rise**2)) - rise)

        error, inner = np.sqrt(self.solution.covariance[index, index]), float(best[index])
        if not curved:
            error = max(abs(inner), 1e-3) / 10
        end = float(self.bounds[index, int(sigmas > 0)])
        for factor in 2.0 ** np.arange(_WIDENINGS) ** 1.3:
            outer = float(np.clip(best[index] + 0.8 * sigmas * error * factor, *self.bounds[index]))
            if beyond(outer) > 0:
                end = brentq(beyond, inner, outer, xtol=2e-3 * abs(outer - inner))
                break
            inner = outer
        return end, max(falls) > _BETTER
