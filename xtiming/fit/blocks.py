"""Weights that make residuals independent, with unit variance."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xtiming._typing import Array
from xtiming.stats.channel_covariance import Whitener

_LEAST_OWN = 0.03  # of an error


def own_errors(errors: Array, common: Array) -> Array:
    """What is left of errors that include the `common` shifts, which are (point, shift)."""
    return np.sqrt(np.maximum(errors**2 - np.sum(common**2, axis=1), (_LEAST_OWN * errors) ** 2))


@dataclass(frozen=True, eq=False)
class Shared:
    """The `directions` of weighted residuals that shared shifts widen, and the variance added."""

    directions: Array
    variances: Array

    @classmethod
    def of(cls, shifts: Array, signs: Array | float = 1.0) -> "Shared":
        """`shifts` are (..., point, shift). Directions that would be narrowed are left alone."""
        basis, sizes = np.linalg.qr(shifts)
        variances, turned = np.linalg.eigh((sizes * signs) @ sizes.swapaxes(-1, -2))
        return cls(basis @ turned, variances.clip(0)[..., None])

    def whitened(self, weighted: Array) -> Array:
        """For (..., point, column)."""
        along = self.directions.swapaxes(-1, -2) @ weighted
        return weighted - self.directions @ (along * (1 - (1 + self.variances) ** -0.5))


@dataclass(frozen=True, eq=False)
class Block:
    """Consecutive residuals that are independent of all others.

    `weigh` whitens (point, column), but for the columns of `common`: further 1σ shifts that the
    residuals share. `free` marks the whitened residuals that scatter. `samples` is the degrees of
    freedom of an estimated covariance.
    """

    weigh: Callable[[Array], Array]
    free: Array
    common: Array
    samples: float = np.inf

    @classmethod
    def independent(cls, errors: Array, common: Array) -> "Block":
        """For errors that do not include the `common` shifts."""
        return cls(lambda values: values / errors[:, None], np.ones(len(errors), bool), common)

    @classmethod
    def correlated(cls, covariance: Array, common: Array, n: float) -> "Block":
        """For a covariance estimated from `n` complex realisations, without the `common` shifts."""
        spectrum, samples = Whitener.from_covariance(covariance), 2 * (n - 1)
        # The inverse of an estimated covariance is too large (Hartlap et al. 2007).
        weights = spectrum.matrix * np.sqrt((samples - spectrum.can_scatter.sum() - 1) / (2 * n))
        return cls(weights.__matmul__, spectrum.can_scatter, common, samples)

    @property
    def widening(self) -> float:
        """The factor by which noise in the covariance widens variances."""
        return float(1 + self.free.sum() / (self.samples - self.free.sum()))

    @cached_property
    def _shared(self) -> Shared:
        return Shared.of(self.weigh(self.common))

    def whitened(self, residuals: Array) -> Array:
        weighted = self.weigh(residuals[:, None])
        return (self._shared.whitened(weighted) if self.common.size else weighted)[:, 0]
