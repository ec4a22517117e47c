"""Least squares with independent or correlated errors."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xtiming._typing import Array
from xtiming.stats.covariance import Spectrum

_LEAST_OWN = 0.03  # of an error


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive residuals that are independent of all others.

    `weights` is 1/error, or a whitening matrix. `free` marks the whitened residuals that scatter.
    The columns of `common` are further 1σ shifts that the residuals share. `samples` is the
    degrees of freedom of an estimated covariance.
    """

    weights: Array
    free: Array
    common: Array
    samples: float = np.inf

    @classmethod
    def independent(cls, errors: Array, common: Array) -> "Block":
        """For errors that include the `common` shifts."""
        own = np.maximum(errors**2 - np.sum(common**2, axis=1), (_LEAST_OWN * errors) ** 2)
        return cls(own**-0.5, np.ones(len(errors), bool), common)

    @classmethod
    def correlated(cls, covariance: Array, common: Array, n: float) -> "Block":
        """For a covariance estimated from `n` complex realisations, without the `common` shifts."""
        spectrum, samples = Spectrum.of(covariance), 2 * (n - 1)
        # The inverse of an estimated covariance is too large (Hartlap et al. 2007).
        weights = spectrum.whitening * np.sqrt((samples - spectrum.free.sum() - 1) / (2 * n))
        return cls(weights, spectrum.free, common, samples)

    @property
    def widening(self) -> float:
        """The factor by which noise in the covariance widens variances."""
        return float(1 + self.free.sum() / (self.samples - self.free.sum()))

    def _weighted(self, values: Array) -> Array:
        return self.weights @ values if self.weights.ndim == 2 else (self.weights * values.T).T

    @cached_property
    def _shared(self) -> tuple[Array, Array]:
        """The directions that the common shifts widen, and what whitening takes off each."""
        directions, sizes, _ = np.linalg.svd(self._weighted(self.common), full_matrices=False)
        return directions, 1 - (1 + sizes**2) ** -0.5

    def whitened(self, residuals: Array) -> Array:
        weighted, (directions, shares) = self._weighted(residuals), self._shared
        return weighted - directions @ (shares * (weighted @ directions))


@dataclass(frozen=True, eq=False)
class Solution:
    """The best fit. `covariance` is NaN for parameters that the data do not fix."""

    parameters: Array
    covariance: Array
    chi2: float
    dof: int
    null_probability: float
    converged: bool
    at_bound: Array


def least_squares(
    residuals: Callable[[Array], Array],
    start: Array,
    bounds: Array,
    blocks: Sequence[Block],
    shifts: Sequence[tuple[int, Array]] = (),
) -> Solution:
    """Minimise χ². `shifts` are signed systematic 1σ changes of the data, for the errors."""
    from scipy import optimize, special

    cuts = np.cumsum([len(block.free) for block in blocks])[:-1]

    def whitened(values: Array) -> Array:
        parts = zip(blocks, np.split(values, cuts), strict=True)
        return np.concatenate([block.whitened(part) for block, part in parts])

    def scaled(x: Array, unit: Array) -> Array:
        return whitened(residuals(x * unit))

    # Parameters are fitted in units of their size, and then again in units of their errors, so
    # that numerical derivatives suit a lag of 1e-5 s as well as a normalisation of 1e9.
    best, unit = start, np.where(start != 0, np.abs(start), 1.0)
    for _ in range(2):
        with np.errstate(all="ignore"):
            result = optimize.least_squares(
                scaled,
                best / unit,
                jac="3-point",
                bounds=bounds.T / unit,
                x_scale="jac",
                ftol=1e-12,
                xtol=1e-12,
                max_nfev=500 * len(start),
                args=(unit,),
            )
        best, jacobian = result.x * unit, result.jac / unit
        norms = np.linalg.norm(jacobian, axis=0)
        norms = np.where(norms > 0, norms, 1 / unit)
        unit = 1 / norms
    left, singular, right = np.linalg.svd(jacobian / norms, full_matrices=False)
    fixed = singular > 1e-7
    response = (right[fixed].T / singular[fixed]) @ left[:, fixed].T / norms[:, None]
    free = np.concatenate([block.free for block in blocks])
    widening = np.concatenate([np.full(len(block.free), block.widening) for block in blocks])
    covariance = (response * widening) @ response.T
    for sign, shift in shifts:
        moved = response @ whitened(shift)
        covariance += sign * np.outer(moved, moved)
    # A parameter that the reference fixes exactly can come out with a variance just below zero.
    values, vectors = np.linalg.eigh(covariance * np.outer(norms, norms))
    covariance = (vectors * np.abs(values)) @ vectors.T / np.outer(norms, norms)
    loose = np.linalg.norm(right[~fixed], axis=0) > 1e-3
    covariance[loose], covariance[:, loose] = np.nan, np.nan
    # A parameter costs a degree of freedom only as far as it absorbs residuals that scatter.
    dof = round(float(free.sum() - np.sum(left[free][:, fixed] ** 2)))
    chi2, wide = 2 * float(result.cost), float(widening.mean())
    probability = float(special.chdtrc(dof / wide, chi2 / wide)) if dof > 0 else np.nan
    at_bound = np.abs(bounds - best[:, None]).min(axis=1) < 1e-3 * unit
    return Solution(best, covariance, chi2, dof, probability, result.status > 0, at_bound)
