"""χ², with errors that are taken at the model's values."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xtiming._messages import warn
from xtiming._typing import Axis, FloatArray
from xtiming.fit.errors_at_model import (
    error_depends_on_value,
    estimate_at_model,
    floor_reference_power,
)
from xtiming.fit.problem import Problem
from xtiming.fit.solve import Solution
from xtiming.fit.whitening import (
    WhitenedResiduals,
    noise_level_shifts_of,
    subtract_shared_shifts,
    whitener_from_errors,
    whiteners_from_covariance,
)
from xtiming.stats.detection import MIN_GAUSSIAN_N, Flag
from xtiming.stats.errors import ERROR_FORMULAE
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import Estimate

#: A joint fit warns if the reference is noisy at more than this fraction of its points.
_MAX_NOISY_FRACTION = 0.25
#: With fewer averages, errors that are computed from a point's own powers follow its value.
MIN_N_FOR_WEIGHTS = 4


@dataclass(frozen=True, eq=False)
class Chi2:
    """A `Statistic` that uses the errors of the spectra, or the `covariance` of their channels."""

    problem: Problem
    covariance: xr.Dataset | None
    name = "chi2"

    def warn_if_doubtful(self) -> None:
        """Warn where χ² is not quite what the user may expect."""
        problem = self.problem
        if np.any(problem.read("n_averaged")[problem.is_used] < MIN_GAUSSIAN_N):
            warn(
                f"Some points have N < {MIN_GAUSSIAN_N}, so χ² is only approximate. Use wider bins."
            )

        is_noisy = problem.selection.get("flag") & Flag.NOISY_REFERENCE > 0
        noisy_fraction = is_noisy[problem.is_used.any(axis=1)].mean()
        if problem.is_joint and noisy_fraction > _MAX_NOISY_FRACTION:
            warn(
                f"The reference is noisy at {noisy_fraction:.0%} of the points, so the scatter "
                "that it gives to all the channels is poorly known. Use a wider reference, wider "
                "bins, or limits=."
            )

        if self.covariance is not None and not problem.selection.edits.is_only_scaled:
            warn(
                "These spectra hold values or errors of your own, but covariance= describes the "
                "unedited spectra, and it replaces your errors. To use yours, leave it out."
            )

    @property
    def _scatter_axis(self) -> Axis:
        """The axis along which the residuals scatter."""
        return "frequency" if self.problem.is_joint else self.problem.error_kind.axis

    @cached_property
    def _biased_quantities(self) -> list[str]:
        """The quantities whose measured errors would bias the fit."""
        selection = self.problem.selection
        if not selection.edits.is_only_scaled or self.problem.error_kind.is_older_formula:
            return []  # the user has asked for exactly these errors
        axis = self._scatter_axis
        return [name for name in selection.quantities if error_depends_on_value(name, axis)]

    @property
    def weights_follow_model(self) -> bool:
        return bool(self._biased_quantities)

    @property
    def weights_need_averages(self) -> bool:
        """Whether the weights depend on measured powers that the model does not predict."""
        problem = self.problem
        is_power = set(self._biased_quantities) <= {"power", "rms"}
        has_model_weights = is_power and problem.error_kind.axis == "frequency"
        return self.weights_follow_model and not has_model_weights

    def _estimate_at(self, parameters: FloatArray | None) -> Estimate:
        problem = self.problem
        selection = problem.selection
        if parameters is None or not self.weights_follow_model:
            return selection.estimate

        model = np.where(problem.is_used, problem.predict(parameters) / problem.edit_factor, np.nan)
        targets = {}
        for name in self._biased_quantities:
            curves = model[:, selection.quantities.index(name)]
            targets[name] = curves.T if selection.axis == "energy" else curves  # (channel, range)
        estimate = estimate_at_model(selection.estimate, targets, self._scatter_axis)
        return floor_reference_power(estimate) if problem.is_joint else estimate

    def _independent_errors(self, estimate: Estimate) -> FloatArray:
        """Return the errors of the used points, without those of fitted noise levels."""
        problem = self.problem
        selection = problem.selection
        errors = problem.errors[problem.is_used]
        errors = subtract_shared_shifts(errors, noise_level_shifts_of(problem))
        if estimate is selection.estimate:
            return errors

        # The stored errors may be measured, or summed over sub-bins. The formulae for a flat range
        # only say by what factor they change from the data to the model.
        formula = ERROR_FORMULAE[problem.error_kind.axis]
        at_model = formula(estimate)
        at_data = formula(selection.estimate)
        ratio = problem.stack(
            lambda name: selection.as_curves(at_model[name] / nan_unless_positive(at_data[name]))
        )
        return errors * np.nan_to_num(nan_unless_positive(ratio[problem.is_used]), nan=1.0)

    def residuals(self, weights_at: FloatArray | None) -> WhitenedResiduals:
        problem = self.problem
        estimate = self._estimate_at(weights_at)
        if self.covariance is None:
            whiteners = [
                whitener_from_errors(problem, estimate, self._independent_errors(estimate))
            ]
        else:
            whiteners = whiteners_from_covariance(problem, estimate, self.covariance)
        return WhitenedResiduals(
            lambda parameters: problem.residuals(parameters)[problem.is_used], whiteners
        )

    def linear_residuals(self, parameters: FloatArray) -> WhitenedResiduals:
        return self.residuals(parameters)

    def whiten(self, parameters: FloatArray, change: FloatArray) -> FloatArray:
        return self.residuals(parameters).whiten(change)

    def errors(self, parameters: FloatArray) -> FloatArray:
        problem = self.problem
        errors = problem.errors.copy()
        if self.weights_follow_model:
            independent = self._independent_errors(self._estimate_at(parameters))
            of_noise_levels = np.linalg.norm(noise_level_shifts_of(problem), axis=1)
            errors[problem.is_used] = np.hypot(independent, of_noise_levels)
        return errors

    def goodness_of_fit(self, solution: Solution) -> tuple[float, float]:
        return chi2_and_p_value(self.residuals(solution.optimum.parameters), solution)


def chi2_and_p_value(residuals: WhitenedResiduals, solution: Solution) -> tuple[float, float]:
    """Return χ² at the best fit, and the probability of a larger one."""
    from scipy.special import chdtrc

    chi2 = float(np.sum(residuals(solution.optimum.parameters) ** 2))
    if solution.dof <= 0:
        return chi2, np.nan
    # With an estimated covariance, χ² has the usual mean but a larger variance.
    inflation = residuals.variance_inflation.mean()
    return chi2, float(chdtrc(solution.dof / inflation, chi2 / inflation))
