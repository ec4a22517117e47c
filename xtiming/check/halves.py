"""The split-half test: do two halves of the data differ by as much as their errors say?"""

import numpy as np

from xtiming._typing import Array
from xtiming.stats.channel_covariance import Whitener, real_covariance
from xtiming.stats.errors import ERROR_FORMULAE
from xtiming.stats.quantities import Estimate

PARTS = ("real", "imag")
FORMULAE = ("energy", "frequency", "covariance", "shape")


def split_chi2(
    first: Estimate,
    second: Estimate,
    widening: dict[tuple[str, str], Array],
    covariance: Array | None,
) -> Array:
    """χ² of the halves' difference in G / P_r,sub, as (split, part, formula).

    The estimates are (split, channel), and flat: `widening` multiplies their errors, by kind and
    part. `covariance` is K of all the data, if it can be inverted.
    """
    halves = (first, second)
    difference = first.moments.cross / first.moments.reference_excess
    difference = difference - second.moments.cross / second.moments.reference_excess
    values = {"real": difference.real, "imag": difference.imag}
    weights = {
        kind: {part: w / widening[kind, part] ** 2 for part, w in _weights(halves, kind).items()}
        for kind in ("energy", "frequency")
    }
    cross = first.moments.cross + second.moments.cross
    chi2 = {
        kind: [np.sum(w[p] * values[p] ** 2, axis=1) for p in PARTS] for kind, w in weights.items()
    }
    # Along energy, real and imaginary parts have the same errors.
    chi2["shape"] = _of_shape(difference, cross, weights["energy"]["real"])
    chi2["covariance"] = [
        np.full(len(cross), np.nan)
        if covariance is None
        else _correlated(values[part], halves, covariance)
        for part in PARTS
    ]
    return np.array([chi2[formula] for formula in FORMULAE]).T


def _weights(halves: tuple[Estimate, Estimate], kind: str) -> dict[str, Array]:
    """The inverse variance of each part of the difference; zero where it cannot scatter."""
    errors = [(ERROR_FORMULAE[kind](half), half.moments.reference_excess) for half in halves]
    variances = {
        p: np.sum([(own[p] / excess) ** 2 for own, excess in errors], axis=0) for p in PARTS
    }
    return {p: np.divide(1, v, out=np.zeros_like(v), where=v > 0) for p, v in variances.items()}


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
    spectrum = Whitener.from_covariance(
        real_covariance(covariance[np.ix_(kept, kept)], np.ones(kept.sum()))
    )
    chi2 = np.sum((values[:, kept] @ spectrum.matrix.T) ** 2 / scale, axis=1)
    return chi2 * (values.shape[1] - 1) / spectrum.can_scatter.sum()


def misjudged(chi2: Array, dof: int, segments: int) -> tuple[float, float]:
    """Scatter over error from the χ² of many splits, and its uncertainty.

    The splits reuse the same segments, so their mean is only as sure as that many splits allow.
    """
    ratio = float(np.sqrt(chi2.mean() / dof))
    spread = max(chi2.std() / chi2.mean(), np.sqrt(2 / dof))
    return ratio, float(ratio * spread / 2 * np.sqrt(1 / (segments - 1) + 1 / len(chi2)))
