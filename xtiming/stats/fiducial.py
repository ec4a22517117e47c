"""Intervals without a known law: quantiles of the true moments that could give those measured.

With Γ(k) a gamma variable and ε a unit complex normal one,

    p_r = N P_r / Γ(N)    v = N Q / (P_r Γ(N − 1))    β = G_raw / P_r + ε √(v / (N P_r))

and then p_s = v + |β|² p_r and g = β p_r. The draws are fixed, so the result is too.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from xtiming._typing import Array
from xtiming.stats.detection import determinant
from xtiming.stats.moments import Moments, positive
from xtiming.stats.quantities import Estimate

_NODES = np.linspace(-5, 5, 41)  # normal deviates, at which gamma quantiles are exact
_IN_A_TAIL, _NUMBERS_AT_ONCE = 64, 2**18


@lru_cache(2)
def _deviates(exponent: int) -> Array:
    from scipy.special import ndtri
    from scipy.stats import qmc

    return ndtri(qmc.Sobol(4, seed=0).random_base2(exponent).clip(1e-6, 1 - 1e-6)).T


def _gamma(shape: Array, deviates: Array) -> Array:
    """Gamma variables as (point, draw). Their cube roots are nearly linear in the deviates."""
    from scipy.special import gammaincinv, ndtr

    roots = np.cbrt(gammaincinv(shape, ndtr(_NODES)))
    share, node = np.modf(np.interp(deviates, _NODES, np.arange(len(_NODES))))
    node = node.astype(int)
    return (roots[:, node] * (1 - share) + roots[:, node + 1] * share) ** 3


def _draws(m: Moments, deviates: Array) -> Moments:
    """True moments as (point, draw), for measured ones as (point, 1)."""
    total = m.n * positive(m.reference_power)
    reference = total / _gamma(m.n, deviates[0])
    unshared = m.n**2 * determinant(m) / total / _gamma(positive(m.n - 1), deviates[1])
    slope = m.n * m.raw_cross / total
    slope = slope + np.sqrt(unshared / (2 * total)) * (deviates[2] + 1j * deviates[3])
    power = unshared + np.abs(slope) ** 2 * reference
    return replace(m, raw_cross=slope * reference, power=power, reference_power=reference)


def _quantiles(values: Array, chances: Array) -> Array:
    """Along the last axis, of the draws that give a value."""
    count = np.sum(~np.isnan(values), axis=-1, keepdims=True)
    index = (count * chances).astype(int).clip(max=values.shape[-1] - 1)
    found = np.take_along_axis(np.sort(values), index, axis=-1)
    return np.where(count * chances.min() >= 1, found, np.nan)


def fiducial_quantiles(e: Estimate, names: Sequence[str], chances: Array) -> dict[str, Array]:
    """Quantiles of these quantities, along a new first axis; NaN where too few draws give one."""
    deviates = _deviates(max(11, int(np.log2(_IN_A_TAIL / chances.min()))))
    arrays = np.broadcast_arrays(e.bandwidth, *e.moments.arrays)
    bandwidth, *columns = (array.reshape(-1, 1) for array in arrays)
    found = np.empty((len(names), len(bandwidth), len(chances)))
    step = max(_NUMBERS_AT_ONCE // deviates.shape[1], 1)
    for first in range(0, len(bandwidth), step):
        rows = slice(first, first + step)
        true = _draws(Moments(*(column[rows] for column in columns)), deviates)
        values = Estimate(true, np.zeros(1), np.ones(1), bandwidth[rows]).values
        # A subject without signal could have any coherence.
        values["coherence"] = np.where(true.excess <= 0, 1, values["coherence"].clip(max=1))
        for at, name in enumerate(names):
            found[at, rows] = _quantiles(values[name], chances)
    return {
        name: own.T.reshape(-1, *arrays[0].shape) for name, own in zip(names, found, strict=True)
    }
