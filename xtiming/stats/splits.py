"""The split-half test: do two halves of the data differ by as much as their errors say?"""

import numpy as np

from xtiming._typing import Array
from xtiming.stats.covariance import Spectrum, projected
from xtiming.stats.errors import errors_of
from xtiming.stats.quantities import Estimate

PARTS = ("real", "imag")
FORMULAE = ("energy", "frequency", "covariance", "shape")


def split_chi2(first: Estimate, second: Estimate, covariance: Array | None) -> Array:
    """χ² of the halves' difference in G / P_r,sub, as (split, part, formula).

    The estimates are (split, channel). `covariance` is K of all the data, if it can be inverted.
    """
    halves = (first, second)
    difference = first.moments.cross / first.moments.reference_excess
    difference = difference - second.moments.cross / second.moments.reference_excess
    chi2 = np.full((len(difference), len(PARTS), len(FORMULAE)), np.nan)
    errors = {kind: [errors_of(half, kind) for half in halves] for kind in FORMULAE[:2]}
    for i, (part, values) in enumerate(zip(PARTS, (difference.real, difference.imag), strict=True)):
        for j, pair in enumerate(errors.values()):
            variance = sum(
                (own[part] / half.moments.reference_excess) ** 2
                for own, half in zip(pair, halves, strict=True)
            )
            weights = np.divide(1, variance, out=np.zeros_like(values), where=variance > 0)
            chi2[:, i, j] = np.sum(weights * values**2, axis=1)
            if j == 0:
                chi2[:, i, 3] = _of_shape(
                    difference, first.moments.cross + second.moments.cross, weights
                )[i]
        if covariance is not None:
            chi2[:, i, 2] = _correlated(values, halves, covariance)
    return chi2


def _of_shape(difference: Array, cross: Array, weights: Array) -> list[Array]:
    """χ² of both parts once a common scale and phase, which fits leave free, are gone."""
    common = np.sum(weights * cross.conj() * difference, axis=1, keepdims=True)
    rest = difference - cross * common / np.sum(weights * np.abs(cross) ** 2, axis=1, keepdims=True)
    return [np.sum(weights * part**2, axis=1) for part in (rest.real, rest.imag)]


def _correlated(values: Array, halves: tuple[Estimate, Estimate], covariance: Array) -> Array:
    """K comes from both halves, their difference included, so it needs no Hartlap factor."""
    moments = [half.moments for half in halves]
    n = sum(m.n for m in moments)
    power = sum(m.reference_power * m.n for m in moments) / n
    scale = sum(m.reference_power / power * n / m.n / m.reference_excess**2 for m in moments)
    kept = np.diagonal(covariance).real > 1e-12 * np.abs(covariance).max()
    spectrum = Spectrum.of(projected(covariance[np.ix_(kept, kept)], np.ones(kept.sum())))
    chi2 = np.sum((values[:, kept] @ spectrum.whitening.T) ** 2 / scale, axis=1)
    return chi2 * (values.shape[1] - 1) / spectrum.free.sum()


def misjudged(chi2: Array, dof: int, segments: int) -> tuple[float, float]:
    """Scatter over error from the χ² of many splits, and its uncertainty.

    The splits reuse the same segments, so their mean is only as sure as that many splits allow.
    """
    ratio = float(np.sqrt(chi2.mean() / dof))
    spread = max(chi2.std() / chi2.mean(), np.sqrt(2 / dof))
    return ratio, float(ratio * spread / 2 * np.sqrt(1 / (segments - 1) + 1 / len(chi2)))
