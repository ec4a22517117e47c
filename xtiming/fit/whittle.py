"""The Whittle likelihood, for fits of power against frequency."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xtiming._messages import warn
from xtiming._typing import FloatArray
from xtiming.fit.problem import Problem
from xtiming.fit.solve import Solution
from xtiming.fit.whitening import (
    ResidualWhitener,
    WhitenedResiduals,
    noise_level_shifts_of,
    subtract_shared_shifts,
)
from xtiming.fit.wishart import deviance, deviance_residuals, power_spectrum_p_value
from xtiming.spectra.dataset import read_ranges
from xtiming.spectra.full_matrix import BinnedPower


def _is_power_spectrum(problem: Problem) -> bool:
    return problem.selection.quantities == ["power"] and problem.selection.axis == "frequency"


def suits_whittle(problem: Problem) -> bool:
    """Return whether the points are independent powers, with the errors that xtiming gave them."""
    return (
        _is_power_spectrum(problem)
        and len(problem.selection.curve_bins) == 1
        and problem.error_kind.axis == "frequency"
        and problem.selection.edits.is_only_scaled
    )


def check_whittle(problem: Problem) -> None:
    """Refuse data that the Whittle likelihood does not describe, if a user has asked for it."""
    selection = problem.selection
    if not _is_power_spectrum(problem):
        raise ValueError(
            f'statistic="whittle" is for power against frequency, and this is '
            f'{", ".join(selection.quantities)} against {selection.axis}. Use statistic="auto", or '
            "fit the whole matrix with .xt.decompose."
        )
    if not selection.edits.is_only_scaled:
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
    """A `Statistic`: −2 ln L = 2 Σ N (ln S + P / S), where S is the model plus the noise.

    Its arrays hold the used points, without any factor that the user has multiplied them by.
    """

    problem: Problem
    name = "whittle"

    @cached_property
    def _data(self) -> BinnedPower:
        def read(variable: str) -> FloatArray:
            return self.problem.read(variable)[self.problem.is_used]

        return BinnedPower(
            measured=read("raw_power"),
            noise=read("noise_power"),
            n=read("n_averaged"),
            low=read("frequency_low"),
            high=read("frequency_high"),
        )

    @cached_property
    def _edit_factor(self) -> FloatArray:
        return self.problem.edit_factor[self.problem.is_used]

    @cached_property
    def _noise_shifts(self) -> FloatArray:
        return noise_level_shifts_of(self.problem) / self._edit_factor[:, None]

    @cached_property
    def weights_follow_model(self) -> bool:
        selection = self.problem.selection
        has_wide_bins = read_ranges(selection.spectra).n_harmonics.max() > 1
        uses_shape = has_wide_bins and not selection.metadata.flat
        return bool(uses_shape or self._noise_shifts.size or selection.metadata.noise_spread)

    def _expected_power(self, parameters: FloatArray) -> FloatArray:
        """Return S."""
        model = self.problem.predict(parameters)[self.problem.is_used]
        return model / self._edit_factor + self._data.noise

    def _effective_n(self, parameters: FloatArray | None) -> FloatArray:
        """Return the N of a flat bin that scatters as much as each bin does."""
        problem = self.problem
        data = self._data
        metadata = problem.selection.metadata
        if not problem.error_kind.is_ingram2019:  # such as the jackknife
            errors = problem.errors[problem.is_used] / self._edit_factor
            return (data.measured / subtract_shared_shifts(errors, self._noise_shifts)) ** 2
        if parameters is None or metadata.flat:
            return data.n

        def model_and_square(frequency: FloatArray) -> FloatArray:
            model = problem.model_at(parameters, frequency)
            return np.array([model, model**2]).T

        # The mean of a bin scatters more if the power varies inside it.
        mean, mean_square = (
            read_ranges(problem.selection.spectra).average_function(model_and_square).T
        )
        mean = mean[problem.is_used] / self._edit_factor
        mean_square = mean_square[problem.is_used] / self._edit_factor**2
        variance_in_bin = (mean_square - mean**2).clip(0) + metadata.noise_spread * data.noise**2
        return data.n / (1 + variance_in_bin / (mean + data.noise) ** 2)

    def _whiteners(self, errors: FloatArray) -> list[ResidualWhitener]:
        """The residuals are in σ already, so only the shifts of fitted noise levels are left."""
        shifts_in_sigmas = self._noise_shifts / errors[:, None]
        return [ResidualWhitener.from_errors(np.ones(len(errors)), shifts_in_sigmas)]

    def residuals(self, weights_at: FloatArray | None) -> WhitenedResiduals:
        P = self._data.measured
        n = self._effective_n(weights_at)
        S = P if weights_at is None else self._expected_power(weights_at)
        return WhitenedResiduals(
            lambda parameters: deviance_residuals(P / self._expected_power(parameters), n),
            self._whiteners(S / np.sqrt(n)),
        )

    def _errors_of_used(self, parameters: FloatArray) -> FloatArray:
        return self._expected_power(parameters) / np.sqrt(self._effective_n(parameters))

    def linear_residuals(self, parameters: FloatArray) -> WhitenedResiduals:
        errors = self._errors_of_used(parameters)
        return WhitenedResiduals(
            lambda nearby: (self._data.measured - self._expected_power(nearby)) / errors,
            self._whiteners(errors),
        )

    def whiten(self, parameters: FloatArray, change: FloatArray) -> FloatArray:
        in_sigmas = change / (self._edit_factor * self._errors_of_used(parameters))
        return self.linear_residuals(parameters).whiten(in_sigmas)

    def errors(self, parameters: FloatArray) -> FloatArray:
        variance = self._errors_of_used(parameters) ** 2 + np.sum(self._noise_shifts**2, axis=1)
        errors = self.problem.errors.copy()
        errors[self.problem.is_used] = np.abs(self._edit_factor) * np.sqrt(variance)
        return errors

    def goodness_of_fit(self, solution: Solution) -> tuple[float, float]:
        """Return the deviance, scaled so that its mean is the dof, and the p-value."""
        P = self._data.measured
        S = self._expected_power(solution.optimum.parameters)
        n = self._effective_n(solution.optimum.parameters)

        # Move any fitted noise levels to their best values. Each move of 1σ costs 1.
        shifts_in_sigmas = self._noise_shifts * (np.sqrt(n) / S)[:, None]
        curvature = shifts_in_sigmas.T @ shifts_in_sigmas + np.eye(shifts_in_sigmas.shape[1])
        moves = np.linalg.solve(curvature, np.sqrt(n) * (P / S - 1) @ shifts_in_sigmas)
        ratio = P / (S + self._noise_shifts @ moves)

        total = deviance(ratio[:, None], n).after_fitting(solution.fitted_basis.shape[1])
        scaled_deviance = (total.value + moves @ moves) * solution.dof / total.mean
        return float(scaled_deviance), power_spectrum_p_value(ratio, n, solution.fitted_basis)
