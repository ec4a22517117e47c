"""Find the maximum of a likelihood, and get errors from its Fisher matrix.

There are two optimisers, and both return an `Optimum`. SciPy's least squares fits spectra. Fisher
scoring fits the matrix likelihood, which is not a sum of squares. It also serves
the QPO search, where SciPy is no faster. A single Gauss–Newton step serves fits that are nearly
linear.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from xtiming._typing import BoolArray, FloatArray


@dataclass(frozen=True, eq=False, kw_only=True)
class Optimum:
    """Where a search for the maximum likelihood ended."""

    parameters: FloatArray
    #: −ln L, apart from a constant, and its gradient. For least squares it is χ² / 2.
    cost: float
    gradient: FloatArray
    fisher: FloatArray
    #: The error that each parameter would have if all the others were known.
    conditional_errors: FloatArray
    at_bound: BoolArray
    converged: bool
    n_steps: int


def _conditional_errors(fisher: FloatArray, default: FloatArray | float = 1.0) -> FloatArray:
    """Return 1 / √F_ii, or the `default` for a parameter that has no effect."""
    diagonal = np.diagonal(fisher)
    has_effect = diagonal > 1e-280
    return np.where(has_effect, np.where(has_effect, diagonal, 1.0) ** -0.5, default)


# Errors


@dataclass(frozen=True, eq=False, kw_only=True)
class InverseFisher:
    """The inverse of a Fisher matrix, in the directions that the data constrain."""

    #: R, such that the covariance is R Rᵀ. It has one column per constrained direction.
    root: FloatArray
    #: True for each parameter that can change without changing the likelihood.
    unconstrained: BoolArray

    @property
    def covariance(self) -> FloatArray:
        return self.root @ self.root.T


def invert_fisher(
    fisher: FloatArray, *, is_free: BoolArray | None = None, min_eigenvalue: float = 1e-10
) -> InverseFisher:
    """Invert a Fisher matrix. Parameters that are not free get a variance of zero.

    The matrix is first scaled to a unit diagonal. A direction whose eigenvalue is then below
    `min_eigenvalue` is unconstrained.
    """
    if is_free is None:
        is_free = np.ones(len(fisher), bool)
    free_fisher = fisher[np.ix_(is_free, is_free)]
    scale = _conditional_errors(free_fisher)
    eigenvalues, eigenvectors = np.linalg.eigh(free_fisher * scale * scale[:, None])
    is_constrained = eigenvalues > min_eigenvalue

    root = np.zeros((len(fisher), is_constrained.sum()))
    constrained_vectors = eigenvectors[:, is_constrained]
    root[is_free] = scale[:, None] * constrained_vectors / np.sqrt(eigenvalues[is_constrained])
    unconstrained = np.zeros(len(fisher), bool)
    unconstrained[is_free] = np.linalg.norm(eigenvectors[:, ~is_constrained], axis=1) > 1e-3
    return InverseFisher(root=root, unconstrained=unconstrained)


# Least squares

#: A search ends when the sum of squares changes by less than this fraction.
_ROUGH_TOLERANCE = 1e-6
_PRECISE_TOLERANCE = 1e-12
#: A parameter is on its bound if it is within this many σ.
_AT_BOUND_SIGMAS = 1e-3


def default_scale(start: FloatArray) -> FloatArray:
    """Return the size of each starting value, or 1 for a value of zero."""
    return np.where(start != 0, np.abs(start), 1.0)


def _run_scipy(
    residuals: Callable[[FloatArray], FloatArray],
    start: FloatArray,
    bounds: FloatArray,
    *,
    scale: FloatArray,
    max_steps: int,
    precise: bool,
) -> Any:
    """Call SciPy on the parameters divided by `scale`."""
    from scipy import optimize

    with np.errstate(all="ignore"):
        return optimize.least_squares(
            lambda scaled: residuals(scaled * scale),
            start / scale,
            jac="3-point" if precise else "2-point",
            bounds=bounds.T / scale,
            x_scale="jac",
            ftol=_PRECISE_TOLERANCE if precise else _ROUGH_TOLERANCE,
            xtol=_PRECISE_TOLERANCE,
            max_nfev=max(max_steps, 1),
        )


def least_squares(
    residuals: Callable[[FloatArray], FloatArray],
    start: FloatArray,
    bounds: FloatArray,
    *,
    max_steps: int,
    scale: FloatArray | None = None,
    precise: bool = False,
) -> Optimum:
    """Minimise the sum of the squared residuals. `bounds` has one (low, high) row per parameter.

    `scale` sets the steps of the numerical derivatives. The default is the size of each starting
    value. The `conditional_errors` of an earlier search are better: they suit a lag of 1e-5 s as
    well as a normalisation of 1e9.
    """
    if scale is None:
        scale = default_scale(start)
    result = _run_scipy(residuals, start, bounds, scale=scale, max_steps=max_steps, precise=precise)

    parameters = (result.x * scale).clip(*bounds.T)
    jacobian = result.jac / scale
    fisher = jacobian.T @ jacobian
    conditional_errors = _conditional_errors(fisher, default=scale)
    distance_to_bound = np.abs(bounds - parameters[:, None]).min(axis=1)
    return Optimum(
        parameters=parameters,
        cost=float(result.cost),
        gradient=result.fun @ jacobian,
        fisher=fisher,
        conditional_errors=conditional_errors,
        at_bound=distance_to_bound < _AT_BOUND_SIGMAS * conditional_errors,
        converged=bool(result.status > 0),
        n_steps=result.nfev,
    )


def jacobian_at(
    residuals: Callable[[FloatArray], FloatArray], optimum: Optimum, bounds: FloatArray
) -> FloatArray:
    """Return the Jacobian at an optimum, by differences that stay inside the bounds."""
    scale = optimum.conditional_errors
    result = _run_scipy(
        residuals, optimum.parameters, bounds, scale=scale, max_steps=1, precise=True
    )
    return np.asarray(result.jac / scale)


#: Forward differences move a parameter by this fraction of its size, or of its error. That is
#: enough for a model that takes its parameters in single precision, as those of XSPEC do.
_DIFFERENCE = 1e-5
#: They must be under this many σ, for the model to be linear across them.
_MAX_DIFFERENCE_SIGMAS = 0.1
#: They are too rough for a scaled Fisher matrix that has an eigenvalue below this.
_MIN_EIGENVALUE_FOR_STEP = 1e-6


class GaussNewtonStep(NamedTuple):
    """A step to where the best fit would be, if the residuals were linear in the parameters."""

    optimum: Optimum
    jacobian: FloatArray
    #: The length of the step, in σ.
    sigmas: float


def gauss_newton_step(
    residuals: Callable[[FloatArray], FloatArray],
    start: FloatArray,
    bounds: FloatArray,
    *,
    scale: FloatArray,
) -> GaussNewtonStep | None:
    """Take one step. Return None at a bound, or if the derivatives cannot be trusted."""
    lower, upper = bounds.T
    differences = _DIFFERENCE * np.maximum(np.abs(start), scale)
    if np.any(start + differences > upper):
        return None
    with np.errstate(all="ignore"):
        r = residuals(start)
        moved = np.column_stack([residuals(start + shift) for shift in np.diag(differences)])
        J = (moved - r[:, None]) / differences
        fisher = J.T @ J
    if not np.isfinite(fisher).all():
        return None

    inverse = invert_fisher(fisher, min_eigenvalue=_MIN_EIGENVALUE_FOR_STEP)
    step = -inverse.covariance @ (r @ J)
    errors = _conditional_errors(fisher)
    margin = _AT_BOUND_SIGMAS * errors
    is_inside = (lower + margin < start + step) & (start + step < upper - margin)
    is_too_rough = inverse.unconstrained | (differences > _MAX_DIFFERENCE_SIGMAS * errors)
    if is_too_rough.any() or not is_inside.all():
        return None
    optimum = Optimum(
        parameters=start + step,
        cost=float(np.sum((r + J @ step) ** 2) / 2),
        gradient=np.zeros(len(start)),
        fisher=fisher,
        conditional_errors=errors,
        at_bound=~is_inside,
        converged=True,
        n_steps=1,
    )
    return GaussNewtonStep(optimum, J, sigmas=float(np.linalg.norm(J @ step)))


# Fisher scoring

_INITIAL_DAMPING = 1e-2
_MIN_DAMPING = 1e-9
_MAX_DAMPING = 1e8


class LikelihoodPoint(Protocol):
    """A likelihood, evaluated at one set of parameters."""

    @property
    def cost(self) -> float:
        """−ln L. It is infinite where the model is undefined."""

    def gradient_and_fisher(self) -> tuple[FloatArray, FloatArray]:
        """Return the gradient of the cost, and the Fisher matrix."""

    def max_step(self) -> FloatArray:
        """Return how far each parameter may move in one step."""


def fisher_scoring(
    likelihood_at: Callable[[FloatArray], LikelihoodPoint],
    start: FloatArray,
    bounds: FloatArray,
    *,
    max_steps: int,
    tolerance: float,
    advance: Callable[[int], None] | None = None,
) -> Optimum:
    """Take steps of −F⁻¹ × gradient, until ln L rises by less than `tolerance`.

    The steps are damped as in the Levenberg–Marquardt method. Equal bounds fix a parameter.
    `advance` is called after each step, to show the progress.
    """
    lower, upper = bounds.T
    x = start.clip(lower, upper)
    likelihood = likelihood_at(x)
    gradient, fisher = likelihood.gradient_and_fisher()
    previous_gradient = np.zeros(len(x))
    damping = _INITIAL_DAMPING
    zigzag_damping = np.zeros(len(x))
    improvements: list[float] = []
    converged = False

    def find_at_bound() -> BoolArray:
        return ((x <= lower) & (gradient >= 0)) | ((x >= upper) & (gradient <= 0))

    while not converged and len(improvements) < max_steps:
        # Where the model is poor, F underestimates some curvatures, and those parameters zigzag.
        has_turned = gradient * previous_gradient < 0
        zigzags = has_turned & (np.abs(gradient) > np.abs(previous_gradient) / 2)
        zigzag_damping = np.where(zigzags, 2 * zigzag_damping + 0.1, zigzag_damping / 1.5)
        is_free = ~find_at_bound()
        max_step = likelihood.max_step()

        # Raise the damping until a step improves the fit.
        while damping < _MAX_DAMPING:
            step = _damped_step(gradient, fisher, is_free, max_step, damping, zigzag_damping)
            new_x = (x + step).clip(lower, upper)
            new_likelihood = likelihood_at(new_x)
            if new_likelihood.cost < likelihood.cost:
                break
            damping *= 8
        else:  # no step does, so this is the maximum
            converged = bool(np.isfinite(likelihood.cost))
            break

        improvement = likelihood.cost - new_likelihood.cost
        improvements.append(improvement)
        # A heavily damped step improves little even far from the maximum, so look at several.
        n_recent = 1 if damping < _INITIAL_DAMPING else 4
        converged = max(improvements[-n_recent:]) < tolerance

        step = new_x - x
        expected_improvement = -gradient @ step - step @ fisher @ step / 2
        damping *= 0.2 if improvement > 0.3 * expected_improvement else 2
        damping = max(damping, _MIN_DAMPING)

        x = new_x
        likelihood = new_likelihood
        previous_gradient = gradient
        gradient, fisher = likelihood.gradient_and_fisher()
        if advance is not None:
            advance(1)

    return Optimum(
        parameters=x,
        cost=likelihood.cost,
        gradient=gradient,
        fisher=fisher,
        conditional_errors=_conditional_errors(fisher),
        at_bound=find_at_bound(),
        converged=converged,
        n_steps=len(improvements),
    )


def _damped_step(
    gradient: FloatArray,
    fisher: FloatArray,
    is_free: BoolArray,
    max_step: FloatArray,
    damping: float,
    extra_damping: FloatArray,
) -> FloatArray:
    free_fisher = fisher[np.ix_(is_free, is_free)]
    scale = _conditional_errors(free_fisher)
    # A parameter that the data hardly constrain is damped until its step is within its maximum.
    step_over_max = np.abs(gradient[is_free]) * scale**2 / max_step[is_free]
    diagonal = damping * (1 + (step_over_max + extra_damping[is_free]) / _INITIAL_DAMPING)
    damped_fisher = free_fisher * scale * scale[:, None] + np.diag(diagonal)
    step = np.zeros(len(gradient))
    step[is_free] = -scale * np.linalg.solve(damped_fisher, scale * gradient[is_free])
    return step.clip(-max_step, max_step)
