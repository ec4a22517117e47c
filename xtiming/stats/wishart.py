"""The deviance of averaged powers and matrices, and how likely it is.

N C is complex Wishart about its mean S, so −2 ln L = 2 Σ N (ln det S + tr S⁻¹C). One channel
gives the Whittle likelihood. The deviance is −2 ln L, less its value at S = C.
"""

from typing import NamedTuple

import numpy as np

from xtiming._typing import Array

#: A null probability under which a model is said not to fit.
POOR = 1e-3
_MERGED, _FEWEST_GROUPS = 4, 6


class Deviance(NamedTuple):
    """A deviance, with the mean and variance that it has if the model is right."""

    value: float
    mean: float
    variance: float

    def less(self, other: "Deviance") -> "Deviance":
        """What is left without an independent part."""
        return Deviance(*np.subtract(self, other).tolist())

    def fitted(self, parameters: float) -> "Deviance":
        """After that many parameters have been fitted."""
        return self.less(Deviance(0, parameters, 2 * parameters))

    @property
    def chance(self) -> float:
        """Of so large a value, from the gamma distribution with that mean and variance."""
        from scipy.special import gammaincc

        if not (self.mean > 0 and self.variance > 0):
            return np.nan
        rate = self.mean / self.variance
        return float(gammaincc(self.mean * rate, max(self.value, 0) * rate))


def _terms(ratio: Array, n: Array) -> Array:
    excess = np.maximum(ratio, 1e-15) - 1
    return np.where(ratio >= 0, 2 * n * (excess - np.log1p(excess)), np.nan)


def deviance_residuals(ratio: Array, n: Array) -> Array:
    """Signed roots of the deviance of powers that are `ratio` times their model."""
    return np.sign(ratio - 1) * np.sqrt(_terms(ratio, n))


def deviance(ratios: Array, n: Array) -> Deviance:
    """From the eigenvalues of S⁻¹C, falling along the last axis of (bin, channel).

    A matrix of fewer averages than channels is singular. Its other eigenvalues are those of a
    Wishart matrix in which averages and channels have changed places.
    """
    from scipy.special import digamma, polygamma

    n, order = n[:, None], np.arange(ratios.shape[1])
    larger = np.maximum(n, len(order) if len(order) > 1 else 0)
    kept, left = order < n, np.where(order < n, larger - order, 1)
    terms = (
        _terms(np.where(kept, ratios * n / larger, 1), larger),
        2 * larger * (np.log(larger) - digamma(left)),
        4 * larger * (larger * polygamma(1, left) - 1),
    )
    return Deviance(*(float(np.sum(term, where=kept)) for term in terms))


def power_chance(ratio: Array, n: Array, absorbed: Array) -> float:
    """The chance that a right model of powers along frequency fits so badly, at any scale.

    The plain deviance of an unaveraged periodogram hardly notices a missed QPO. So neighbours are
    merged four at a time, again and again. That splits the deviance into independent parts, one a
    scale, and the least likely part decides. `absorbed` has orthonormal columns that span the
    changes in √N `ratio` that the fitted parameters can make.
    """
    scales, weighted = [], absorbed * np.sqrt(n)[:, None]
    while True:
        taken = float(np.sum(weighted**2 / n[:, None]))
        scales.append(deviance(ratio[:, None], n).fitted(taken))
        firsts = np.arange(0, len(n), _MERGED)
        if len(firsts) < _FEWEST_GROUPS + absorbed.shape[1]:
            break
        total, n, weighted = (np.add.reduceat(x, firsts) for x in (n * ratio, n, weighted))
        ratio = total / n
    parts = [*map(Deviance.less, scales, scales[1:]), scales[-1]]
    least = np.min([part.chance for part in parts])
    return float(-np.expm1(len(parts) * np.log1p(-min(least, 1 - 1e-16))))
