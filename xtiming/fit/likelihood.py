"""The likelihood of a fit away from its best values, for samplers and for profile intervals."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from xtiming._typing import FloatArray
from xtiming.fit.optimise import least_squares
from xtiming.fit.solve import Solution

_MAX_PROFILE_STEPS = 100
#: The end of an interval is sought at these multiples of where the Gaussian error puts it.
_TRIAL_DISTANCES = 0.8 * 2.0 ** (np.arange(12) ** 1.3)
#: A fall of −2 ln L by this much shows that the fit was not the best one.
_SIGNIFICANT_IMPROVEMENT = 0.1


class IntervalEnd(NamedTuple):
    """One end of a profile-likelihood interval."""

    value: float
    found_better_fit: bool


@dataclass(frozen=True, eq=False, kw_only=True)
class Likelihood:
    """−2 ln L is the sum of the squared `residuals`, apart from a constant."""

    residuals: Callable[[FloatArray], FloatArray]
    bounds: FloatArray
    solution: Solution

    def log(self, parameters: FloatArray) -> float:
        """Return ln L. It is −∞ outside the bounds, and where the model is undefined."""
        lower, upper = self.bounds.T
        if not np.all((lower <= parameters) & (parameters <= upper)):
            return -np.inf
        with np.errstate(all="ignore"):
            value = -0.5 * float(np.sum(self.residuals(parameters) ** 2))
        return value if np.isfinite(value) else -np.inf

    def _refit(self, index: int, value: float, start: FloatArray) -> FloatArray:
        """Fix one parameter at this value, and fit the others."""

        def with_fixed(others: FloatArray) -> FloatArray:
            return np.insert(others, index, value)

        others = np.delete(start, index)
        if len(others) == 0 or not np.isfinite(self.log(with_fixed(others))):
            return with_fixed(others)
        optimum = least_squares(
            lambda trial: self.residuals(with_fixed(trial)),
            others,
            np.delete(self.bounds, index, axis=0),
            max_steps=_MAX_PROFILE_STEPS,
        )
        return with_fixed(optimum.parameters)

    def find_interval_end(self, index: int, sigmas: float) -> IntervalEnd:
        """Find where a parameter's profile of −2 ln L has risen by `sigmas`².

        A negative `sigmas` gives the lower end. If the profile never rises that far, the end is the
        parameter's bound, which may be infinite.
        """
        from scipy.optimize import brentq

        solution = self.solution
        best = solution.optimum.parameters
        best_value = float(best[index])
        best_log = self.log(best)
        if solution.unconstrained[index] or solution.optimum.at_bound[index]:
            error = max(abs(best_value), 1e-3) / 10  # only a first step
            target = abs(sigmas)
        else:
            error = np.sqrt(solution.covariance[index, index])
            target = abs(sigmas) * np.sqrt(solution.variance_inflation[index])

        refits = {best_value: best}
        rises = [0.0]

        @cache
        def sigmas_beyond_target(value: float) -> float:
            nearest = min(refits, key=lambda earlier: abs(earlier - value))
            parameters = self._refit(index, value, refits[nearest])
            rise = 2 * (best_log - self.log(parameters))
            rises.append(rise)
            if np.isfinite(rise):
                refits[value] = parameters
            return float(np.sqrt(np.clip(rise, 0, 1e4 * target**2)) - target)

        lower, upper = self.bounds[index]
        end = float(upper if sigmas > 0 else lower)
        inside = best_value
        for distance in _TRIAL_DISTANCES:
            trial = float(np.clip(best_value + sigmas * error * distance, lower, upper))
            if sigmas_beyond_target(trial) > 0:
                end = brentq(sigmas_beyond_target, inside, trial, xtol=2e-3 * abs(trial - inside))
                break
            inside = trial
        return IntervalEnd(end, found_better_fit=min(rises) < -_SIGNIFICANT_IMPROVEMENT)
