"""The likelihood of averaged powers and matrices, and the goodness of a fit.

For N averages, N C follows a complex Wishart distribution with the mean N S. So

    −2 ln L = 2 Σ N (ln det S + tr S⁻¹C).

For one channel this is the Whittle likelihood. The deviance is −2 ln L minus its value at S = C.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xtiming._typing import Array, FloatArray

#: Below this p-value, a model is said not to fit.
POOR_FIT_P = 1e-3

# For `power_spectrum_p_value`.
_BINS_PER_GROUP = 4
_MIN_GROUPS = 6


def deviance_terms(ratio: FloatArray, n: Array) -> FloatArray:
    """Return the deviance of each power that is `ratio` times its model: 2N (r − 1 − ln r)."""
    excess = np.maximum(ratio, 1e-15) - 1
    return np.where(ratio >= 0, 2 * n * (excess - np.log1p(excess)), np.nan)


def deviance_residuals(ratio: FloatArray, n: Array) -> FloatArray:
    """Return residuals whose squares add up to the deviance."""
    return np.sign(ratio - 1) * np.sqrt(deviance_terms(ratio, n))


@dataclass(frozen=True, kw_only=True)
class Deviance:
    """A deviance, with the mean and variance that it has if the model is right."""

    value: float
    mean: float
    variance: float

    def __sub__(self, part: "Deviance") -> "Deviance":
        """Remove a part that is independent of the remainder."""
        return Deviance(
            value=self.value - part.value,
            mean=self.mean - part.mean,
            variance=self.variance - part.variance,
        )

    def after_fitting(self, n_parameters: float) -> "Deviance":
        """Allow for fitted parameters. Each removes the mean and variance of a χ² with 1 dof."""
        return self - Deviance(value=0, mean=n_parameters, variance=2 * n_parameters)

    @property
    def p_value(self) -> float:
        """The probability of a larger value, from a gamma distribution with these moments."""
        from scipy.special import gammaincc

        if not (self.mean > 0 and self.variance > 0):
            return np.nan
        rate = self.mean / self.variance
        return float(gammaincc(self.mean * rate, max(self.value, 0) * rate))


def deviance(eigenvalues: FloatArray, n: Array) -> Deviance:
    """Return the deviance, from the eigenvalues of S⁻¹C as (bin, channel), largest first.

    A matrix with fewer averages than channels is singular. Its non-zero eigenvalues are those of a
    Wishart matrix in which the numbers of averages and channels have changed places.
    """
    from scipy.special import digamma, polygamma

    n = n[:, None]
    n_channels = eigenvalues.shape[1]
    index = np.arange(n_channels)
    is_nonzero = index < n
    n_wishart = np.maximum(n, n_channels) if n_channels > 1 else n
    dof = np.where(is_nonzero, n_wishart - index, 1)

    values = deviance_terms(np.where(is_nonzero, eigenvalues * n / n_wishart, 1), n_wishart)
    means = 2 * n_wishart * (np.log(n_wishart) - digamma(dof))
    variances = 4 * n_wishart * (n_wishart * polygamma(1, dof) - 1)
    return Deviance(
        value=float(np.sum(values, where=is_nonzero)),
        mean=float(np.sum(means, where=is_nonzero)),
        variance=float(np.sum(variances, where=is_nonzero)),
    )


def power_spectrum_p_value(ratio: FloatArray, n: Array, fitted_basis: FloatArray) -> float:
    """Return the p-value of a fit to a power spectrum, testing it at every frequency resolution.

    The deviance of an unaveraged periodogram hardly notices a missed QPO. So neighbouring bins are
    merged in groups, again and again. That splits the deviance into independent parts, one per
    resolution. The result is the smallest of their p-values, corrected for the number of parts.

    `ratio` is data over model. `fitted_basis` has orthonormal columns that span the changes in
    √N × ratio that the fitted parameters can make.
    """
    n_parameters = fitted_basis.shape[1]
    weighted_basis = fitted_basis * np.sqrt(n)[:, None]
    by_resolution = []
    while True:
        n_fitted = float(np.sum(weighted_basis**2 / n[:, None]))
        by_resolution.append(deviance(ratio[:, None], n).after_fitting(n_fitted))
        first_bins = np.arange(0, len(n), _BINS_PER_GROUP)
        if len(first_bins) < _MIN_GROUPS + n_parameters:
            break
        summed_ratio = np.add.reduceat(n * ratio, first_bins)
        weighted_basis = np.add.reduceat(weighted_basis, first_bins)
        n = np.add.reduceat(n, first_bins)
        ratio = summed_ratio / n

    parts = [fine - coarse for fine, coarse in pairwise(by_resolution)]
    parts.append(by_resolution[-1])
    return smallest_of_p_values([part.p_value for part in parts])


def smallest_of_p_values(p_values: list[float]) -> float:
    """Return the smallest p of k independent tests, corrected for their number: 1 − (1 − p)^k."""
    smallest = min(np.min(p_values), 1 - 1e-16)
    return float(-np.expm1(len(p_values) * np.log1p(-smallest)))
