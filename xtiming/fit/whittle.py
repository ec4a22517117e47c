"""The Whittle likelihood of power against frequency."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.fit.blocks import Block, own_errors
from xtiming.fit.correlations import fitted_level_shifts
from xtiming.fit.least_squares import Objective, Solution
from xtiming.fit.problem import Problem
from xtiming.spectra.dataset import read_ranges
from xtiming.stats.wishart import deviance, deviance_residuals, power_chance


def whittle_suits(problem: Problem) -> bool:
    """Whether the points are independent powers, with the scatter that xtiming gave them."""
    selection, edits = problem.selection, problem.edits
    return (
        (selection.quantities, selection.axis, len(selection.curve_bins))
        == (["power"], "frequency", 1)
        and problem.error_kind.axis == "frequency"
        and not (edits.has_custom_values or edits.has_custom_errors)
    )


def require_powers(problem: Problem) -> None:
    """Refuse what the Whittle likelihood does not describe."""
    selection, edits = problem.selection, problem.edits
    if (selection.quantities, selection.axis) != (["power"], "frequency"):
        raise ValueError(
            f'statistic="whittle" is for power against frequency, and this is '
            f'{", ".join(selection.quantities)} against {selection.axis}. Use statistic="auto", or '
            "fit the whole matrix with .xt.decompose."
        )
    if edits.has_custom_values or edits.has_custom_errors:
        raise ValueError(
            'statistic="whittle" needs the powers as they were measured, and these spectra hold '
            'values or errors of your own. Use statistic="chi2".'
        )
    if len(selection.curve_bins) > 1:
        warn(
            "The Whittle likelihood takes these channels as independent, so the errors are too "
            'small if they vary together. Use statistic="auto", or .xt.decompose.'
        )


@dataclass(frozen=True, eq=False)
class Whittle:
    """2 Σ N (ln S + P / S), where S is the model plus the noise, as a sum of squares."""

    problem: Problem

    def _of_used(self, name: str) -> Array:
        return self.problem.selection.get(name)[:, None][self.problem.used]

    @cached_property
    def _power(self) -> Array:
        return self._of_used("raw_power")

    @cached_property
    def _noise(self) -> Array:
        return self._of_used("noise_power")

    @cached_property
    def _factor(self) -> Array:
        return self.problem.edit_factor[self.problem.used]

    @cached_property
    def _levels(self) -> Array:
        return fitted_level_shifts(self.problem) / self._factor[:, None]

    @cached_property
    def _measured(self) -> bool:
        return not self.problem.error_kind.is_ingram2019

    @cached_property
    def follows(self) -> bool:
        spectra = self.problem.selection.spectra
        wide = not spectra.attrs["flat"] and read_ranges(spectra).n_harmonics.max() > 1
        return bool(wide or self._levels.size or spectra.attrs.get("noise_spread"))

    def _expected(self, parameters: Array) -> Array:
        return self.problem.predict(parameters)[self.problem.used] / self._factor + self._noise

    def _n(self, at: Array | None) -> Array:
        """The averages of a flat bin that scatters as much, by the model or as was measured."""
        problem, spectra = self.problem, self.problem.selection.spectra
        if self._measured:
            errors = problem.variable("error")[problem.used] / self._factor
            return (self._power / own_errors(errors, self._levels)) ** 2
        n, ranges = self._of_used("n_averaged"), read_ranges(spectra)
        if at is None or spectra.attrs["flat"]:
            return n

        def moments(frequency: Array) -> Array:
            model = problem.predict(at, lambda function: function(frequency))
            return np.array([model, model**2]).T

        mean, square = (x[problem.used] for x in ranges.average_function(moments).T)
        inside = (square - mean**2).clip(0) / self._factor**2
        spread = spectra.attrs.get("noise_spread", 0) * self._noise**2
        return n / (1 + (inside + spread) / (mean / self._factor + self._noise) ** 2)

    def _blocks(self, errors: Array) -> list[Block]:
        return [Block.independent(np.ones(len(errors)), self._levels / errors[:, None])]

    def objective(self, at: Array | None) -> Objective:
        n, size = self._n(at), self._power if at is None else self._expected(at)
        return Objective(
            lambda parameters: deviance_residuals(self._power / self._expected(parameters), n),
            self._blocks(size / np.sqrt(n)),
        )

    def linearised(self, at: Array) -> Objective:
        errors = self._expected(at) / np.sqrt(self._n(at))
        return Objective(
            lambda parameters: (self._power - self._expected(parameters)) / errors,
            self._blocks(errors),
        )

    def errors(self, at: Array) -> Array:
        errors, own = self.problem.variable("error"), self._expected(at) / np.sqrt(self._n(at))
        errors[self.problem.used] = np.abs(self._factor) * np.sqrt(
            own**2 + np.sum(self._levels**2, axis=1)
        )
        return errors

    def goodness(self, solution: Solution) -> tuple[float, float]:
        """The deviance, scaled so that its mean is the degrees of freedom, and its chance."""
        n, expected = self._n(solution.parameters), self._expected(solution.parameters)
        levels = self._levels * (np.sqrt(n) / expected)[:, None]
        pulls = np.sqrt(n) * (self._power / expected - 1)
        shifts = np.linalg.solve(levels.T @ levels + np.eye(levels.shape[1]), pulls @ levels)
        ratio = self._power / (expected + self._levels @ shifts)
        whole = deviance(ratio[:, None], n).fitted(solution.absorbed.shape[1])
        scaled = (whole.value + shifts @ shifts) * solution.dof / whole.mean
        return float(scaled), power_chance(ratio, n, solution.absorbed)
