"""χ², with errors taken at the model's values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.fit.blocks import own_errors
from xtiming.fit.correlations import correlated_blocks, fitted_level_shifts, range_block
from xtiming.fit.least_squares import Objective, Solution
from xtiming.fit.problem import Problem
from xtiming.stats.at_model import at_model, steadied, weighs_itself
from xtiming.stats.detection import MIN_GAUSSIAN_N, Flag
from xtiming.stats.errors import ERROR_FORMULAE
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import Estimate

_MOSTLY_SOUND = 0.25


def warn_of_doubts(problem: Problem, covariance: xr.Dataset | None) -> None:
    """Where χ² is not quite what the user may expect."""
    if np.any(problem.used & (problem.selection.get("n_averaged") < MIN_GAUSSIAN_N)[:, None]):
        warn(f"Some points have N < {MIN_GAUSSIAN_N}, so χ² is only approximate. Use wider bins.")
    noisy = problem.selection.get("flag") & Flag.NOISY_REFERENCE > 0
    if problem.joint and (share := noisy[problem.used.any(axis=1)].mean()) > _MOSTLY_SOUND:
        warn(
            f"The reference is noisy at {share:.0%} of the points, so the scatter that it gives "
            "all the channels is poorly known. Use a wider reference, wider bins, or limits."
        )
    if covariance is not None and not problem.edits.is_unedited:
        warn(
            "These spectra hold values or errors of your own, and covariance= describes the "
            "unedited ones. It takes the place of your errors; to use yours, leave it out."
        )


@dataclass(frozen=True, eq=False)
class Chi2:
    """With the errors of the spectra, or with the `covariance` of their channels."""

    problem: Problem
    covariance: xr.Dataset | None

    @property
    def _axis(self) -> str:
        """The axis along which the residuals scatter."""
        return "frequency" if self.problem.joint else self.problem.error_kind.axis

    @cached_property
    def _moving(self) -> list[str]:
        """The quantities whose values would bias their weights. A user's own are left alone."""
        problem, edits = self.problem, self.problem.edits
        if (
            edits.has_custom_values
            or edits.has_custom_errors
            or problem.error_kind.is_older_formula
        ):
            return []
        return [name for name in problem.selection.quantities if weighs_itself(name, self._axis)]

    @property
    def follows(self) -> bool:
        return bool(self._moving)

    def _estimate(self, at: Array | None) -> Estimate:
        problem, selection = self.problem, self.problem.selection
        if at is None or not self.follows:
            return problem.estimate
        model = np.where(problem.used, problem.predict(at) / problem.edit_factor, np.nan)
        planes = model.transpose((1, 2, 0) if selection.axis == "energy" else (1, 0, 2))
        wanted = {name: planes[selection.quantities.index(name)] for name in self._moving}
        moved = at_model(problem.estimate, wanted, self._axis)
        return steadied(moved) if problem.joint else moved

    def _own_errors(self, estimate: Estimate) -> Array:
        """Of the used points, without the shifts of fitted noise levels."""
        problem, axis = self.problem, self.problem.error_kind.axis
        errors = own_errors(problem.variable("error")[problem.used], fitted_level_shifts(problem))
        if estimate is problem.estimate:
            return errors
        new, old = ERROR_FORMULAE[axis](estimate), ERROR_FORMULAE[axis](problem.estimate)
        ratio = problem.stacked(
            lambda q: problem.selection.as_curves(new[q] / nan_unless_positive(old[q]))
        )
        return errors * np.nan_to_num(nan_unless_positive(ratio[problem.used]), nan=1.0)

    def objective(self, at: Array | None) -> Objective:
        problem, estimate = self.problem, self._estimate(at)
        if self.covariance is None:
            blocks = [range_block(problem, estimate, self._own_errors(estimate))]
        else:
            blocks = correlated_blocks(problem, self.covariance, estimate)
        return Objective(lambda parameters: problem.residuals(parameters)[problem.used], blocks)

    def linearised(self, at: Array) -> Objective:
        return self.objective(at)

    def errors(self, at: Array) -> Array:
        problem, errors = self.problem, self.problem.variable("error")
        if self.follows:
            levels = np.linalg.norm(fitted_level_shifts(problem), axis=1)
            errors[problem.used] = np.hypot(self._own_errors(self._estimate(at)), levels)
        return errors

    def goodness(self, solution: Solution) -> tuple[float, float]:
        from scipy.special import chdtrc

        objective, dof = self.objective(solution.parameters), solution.dof
        chi2, blocks = float(np.sum(objective(solution.parameters) ** 2)), objective.blocks
        wide = np.average([b.widening for b in blocks], weights=[len(b.free) for b in blocks])
        return chi2, float(chdtrc(dof / wide, chi2 / wide)) if dof > 0 else np.nan
