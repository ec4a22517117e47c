"""Search for the best fit of spectra, with weights that follow the model, and find its errors."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from xtiming._progress import progress
from xtiming._typing import BoolArray, FloatArray
from xtiming.fit.optimise import (
    Optimum,
    default_scale,
    gauss_newton_step,
    invert_fisher,
    jacobian_at,
    least_squares,
)
from xtiming.fit.whitening import SystematicShift, WhitenedResiduals
from xtiming.stats.numerics import nan_unless_positive

#: The weights have settled when new ones move the fit by less than this many σ.
_SETTLED_SIGMAS = 0.03
_MAX_POLISHING_STEPS = 30
#: If precise derivatives move the fit by more than this many σ, the weights are renewed.
_MAX_POLISHING_SIGMAS = 0.3
#: After a step of less than this many σ, the model is near enough to give the weights.
_NEAR_SIGMAS = 10
#: At a true minimum, the gradient is less than this many σ.
_MAX_GRADIENT_SIGMAS = 0.3
#: Parameters are degenerate if their scaled Fisher matrix has an eigenvalue below this.
_MIN_EIGENVALUE = 1e-14


@dataclass(frozen=True, eq=False, kw_only=True)
class Solution:
    """The best fit, with its errors."""

    optimum: Optimum
    #: The parameters at which the weights were taken. They differ little, if at all, from the best.
    weights_at: FloatArray
    covariance: FloatArray
    #: Each parameter's variance, divided by what the curvature of the likelihood alone gives.
    variance_inflation: FloatArray
    unconstrained: BoolArray
    dof: int
    #: Orthonormal columns that span the changes that the parameters can make to the residuals.
    fitted_basis: FloatArray
    #: How each parameter responds to each whitened residual.
    response: FloatArray

    def shifts_in_sigmas(self, whitened_change: FloatArray) -> FloatArray:
        """Return how far a change of the data moves each parameter; NaN if it has no error."""
        is_measured = ~self.unconstrained & ~self.optimum.at_bound & self.optimum.converged
        errors = np.sqrt(np.diagonal(self.covariance)) * is_measured
        return self.response @ whitened_change / nan_unless_positive(errors)


class SumOfSquares(Protocol):
    """What `solve` minimises."""

    @property
    def weights_follow_model(self) -> bool: ...

    def residuals(self, weights_at: FloatArray | None) -> WhitenedResiduals:
        """Return what is minimised, with the weights of those parameters, or else of the data."""

    def linear_residuals(self, parameters: FloatArray) -> WhitenedResiduals:
        """Return residuals whose Jacobian J at these parameters gives the Fisher matrix, JᵀJ."""


class Statistic(SumOfSquares, Protocol):
    """χ², or the Whittle likelihood, of spectra."""

    @property
    def name(self) -> str: ...

    def whiten(self, parameters: FloatArray, change: FloatArray) -> FloatArray:
        """Return what a change of the used points adds to the `linear_residuals`."""

    def errors(self, parameters: FloatArray) -> FloatArray:
        """Return the error of every point, at the model with these parameters."""

    def goodness_of_fit(self, solution: Solution) -> tuple[float, float]:
        """Return χ² or its equivalent, and the p-value."""


def solve(
    statistic: SumOfSquares,
    start_by_name: Mapping[str, float],
    bounds: FloatArray,
    *,
    max_steps: int,
    systematics: Sequence[SystematicShift] = (),
    unwrapped: Callable[[FloatArray], FloatArray] | None = None,
    tries_gauss_newton: bool = False,
) -> Solution:
    """Find the best fit. The `systematics` are added to the errors of its parameters.

    For lags, `unwrapped` gives data minus model without the removal of whole turns.

    Plain Gauss–Newton steps need a third of the calls of the model that SciPy's search does, but
    they work only for a fit that is nearly linear. If they fail, the search starts afresh.
    """
    residuals = statistic.residuals(None)
    start = _check_start(start_by_name, bounds, residuals)

    with progress(max_steps, "steps") as advance:
        if tries_gauss_newton:
            # A long step may reach values for which the user's model raises an error.
            with suppress(ValueError, LookupError, ArithmeticError):
                solution = _gauss_newton(statistic, residuals, start, bounds, max_steps, advance)
                if solution is not None:
                    return solution

        minimiser = _Minimiser(bounds, max_steps, advance)
        optimum = minimiser.run(residuals, start)

        if unwrapped is not None:
            # Lags a whole turn apart fit equally well. Prefer those nearest the measured values.
            near_data = minimiser.run(replace(residuals, residuals=unwrapped), start)
            near_data = minimiser.run(residuals, near_data.parameters)
            if near_data.cost < optimum.cost + 0.5:
                optimum = near_data

        if statistic.weights_follow_model:
            optimum, residuals = _iterate_weights(minimiser, statistic, optimum)

        steps_left = minimiser.steps_left
        minimiser.steps_left = min(steps_left, _MAX_POLISHING_STEPS)
        polished = minimiser.resume(residuals, optimum, precise=True)
        move = polished.parameters - optimum.parameters
        has_moved = move @ polished.fisher @ move > _MAX_POLISHING_SIGMAS**2
        optimum = replace(polished, converged=optimum.converged)

        # The rough derivatives fail for a model in single precision. The weights were then taken
        # at the wrong parameters.
        if has_moved and optimum.converged and statistic.weights_follow_model:
            minimiser.steps_left = steps_left
            optimum, _ = _iterate_weights(minimiser, statistic, optimum, precise=True)

    linear = statistic.linear_residuals(optimum.parameters)
    J = jacobian_at(linear, optimum, bounds)
    return _add_errors(optimum, linear, J, weights_at=optimum.parameters, systematics=systematics)


def _check_start(
    by_name: Mapping[str, float], bounds: FloatArray, residuals: WhitenedResiduals
) -> FloatArray:
    start = np.array(list(by_name.values()))
    lower, upper = bounds.T
    if np.any((start < lower) | (start > upper) | (lower >= upper)):
        raise ValueError(
            f"The starting values {by_name} are outside their bounds. Give others as initial=."
        )
    with np.errstate(all="ignore"):
        if not np.isfinite(residuals(start)).all():
            raise ValueError(
                "The model is NaN or infinite, or gives a negative power, at its starting values "
                f"{by_name}. Give others as initial=."
            )
    return start


def _gauss_newton(
    statistic: SumOfSquares,
    residuals: WhitenedResiduals,
    start: FloatArray,
    bounds: FloatArray,
    max_steps: int,
    advance: Callable[[int], None],
) -> Solution | None:
    """Step until the fit is near, and then renew the weights at each step until it settles.

    Return None if a step fails, or if it is not clearly shorter than the last.
    """
    parameters = start
    scale = default_scale(start)
    previous_sigmas = np.inf
    has_weights_of_model = False
    for n_steps in range(1, max_steps + 1):
        step = gauss_newton_step(residuals, parameters, bounds, scale=scale)
        advance(1)
        if step is None or not step.sigmas < previous_sigmas / 2:
            return None
        if has_weights_of_model and step.sigmas < _SETTLED_SIGMAS:
            optimum = replace(step.optimum, n_steps=n_steps)
            return _add_errors(optimum, residuals, step.jacobian, weights_at=parameters)

        parameters = step.optimum.parameters
        scale = step.optimum.conditional_errors
        previous_sigmas = step.sigmas
        if has_weights_of_model or step.sigmas < _NEAR_SIGMAS:
            residuals = statistic.residuals(parameters)
            if not has_weights_of_model:
                previous_sigmas = np.inf  # the first weights of the model move the best fit
            has_weights_of_model = True
    return None


class _Minimiser:
    """Runs several minimisations that share one limit of steps and one progress bar."""

    def __init__(self, bounds: FloatArray, max_steps: int, advance: Callable[[int], None]) -> None:
        self.steps_left = max_steps
        self._bounds = bounds
        self._advance = advance
        self._steps_to_show = max_steps
        self._calls_in_step = 0

    def run(
        self,
        residuals: WhitenedResiduals,
        start: FloatArray,
        *,
        scale: FloatArray | None = None,
        precise: bool = False,
    ) -> Optimum:
        # SciPy does not report its steps. Each takes one call, plus those for the derivatives.
        calls_per_step = 1 + len(start) * (2 if precise else 1)

        def counted_residuals(parameters: FloatArray) -> FloatArray:
            self._calls_in_step += 1
            if self._calls_in_step >= calls_per_step and self._steps_to_show > 0:
                self._calls_in_step = 0
                self._steps_to_show -= 1
                self._advance(1)
            return residuals(parameters)

        optimum = least_squares(
            counted_residuals,
            start,
            self._bounds,
            max_steps=self.steps_left,
            scale=scale,
            precise=precise,
        )
        self.steps_left -= optimum.n_steps
        return optimum

    def resume(
        self, residuals: WhitenedResiduals, earlier: Optimum, *, precise: bool = False
    ) -> Optimum:
        return self.run(
            residuals, earlier.parameters, scale=earlier.conditional_errors, precise=precise
        )


def _iterate_weights(
    minimiser: _Minimiser, statistic: SumOfSquares, optimum: Optimum, *, precise: bool = False
) -> tuple[Optimum, WhitenedResiduals]:
    """Fit again with the weights of the last fit, until the fit no longer moves."""
    weights_at = optimum.parameters
    previous_move = np.zeros_like(weights_at)
    step_fraction = 1.0
    while True:
        residuals = statistic.residuals(weights_at)
        optimum = minimiser.resume(residuals, optimum, precise=precise)
        F = optimum.fisher
        move = optimum.parameters - weights_at
        if step_fraction**2 * (move @ F @ move) < _SETTLED_SIGMAS**2:
            return optimum, residuals
        if minimiser.steps_left <= 0:
            return replace(optimum, converged=False), residuals
        # The fit of a poor model swings to and fro. Shorter steps stop that.
        if move @ F @ previous_move < -0.3 * (previous_move @ F @ previous_move):
            step_fraction /= 2
        weights_at = weights_at + step_fraction * move
        previous_move = move


def _add_errors(
    optimum: Optimum,
    residuals: WhitenedResiduals,
    jacobian: FloatArray,
    *,
    weights_at: FloatArray,
    systematics: Sequence[SystematicShift] = (),
) -> Solution:
    # Parameters are in units of their conditional errors, so that all have a similar size.
    scale = optimum.conditional_errors
    J = jacobian * scale
    inverse = invert_fisher(J.T @ J, min_eigenvalue=_MIN_EIGENVALUE)
    fitted_basis = J @ inverse.root
    # How each parameter responds to each whitened residual: F⁻¹ Jᵀ.
    response = inverse.root @ fitted_basis.T

    covariance = (response * residuals.variance_inflation) @ response.T
    for shift, sign in systematics:
        parameter_shift = response @ residuals.whiten(shift)
        covariance += sign * np.outer(parameter_shift, parameter_shift)
    # A parameter that the reference fixes exactly can get a variance just below zero.
    eigenvalues, eigenvectors = np.linalg.eigh(covariance)
    covariance = (eigenvectors * np.abs(eigenvalues)) @ eigenvectors.T

    # A search can stop on a slope, where the model's derivative vanishes. No error is valid there.
    is_on_slope = ~optimum.at_bound & (np.abs(optimum.gradient * scale) > _MAX_GRADIENT_SIGMAS)
    # A parameter costs a degree of freedom only if it absorbs residuals that can scatter.
    can_scatter = residuals.can_scatter
    dof = can_scatter.sum() - np.sum(fitted_basis[can_scatter] ** 2)
    return Solution(
        optimum=optimum,
        weights_at=weights_at,
        covariance=covariance * np.outer(scale, scale),
        variance_inflation=np.diagonal(covariance) / np.diagonal(inverse.covariance).clip(1e-300),
        unconstrained=inverse.unconstrained | is_on_slope,
        dof=round(float(dof)),
        fitted_basis=fitted_basis,
        response=response * scale[:, None],
    )
