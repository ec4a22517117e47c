"""Reference weights that minimise the errors."""

import numpy as np

from xtiming._typing import Array
from xtiming.stats.quantities import Estimate
from xtiming.stats.sub_bins import floored_incoherent_power


def optimal_weights(e: Estimate, error: Array, allowed: Array) -> Array | None:
    """Weights a_n / V_n from a (channel, range) estimate in `abs`; None if it shows no signal.

    `error` is that of G along energy. a_n is the amplitude that a channel shares with the present
    reference, and V_n the power that it does not. Each weight is drawn towards the common mean by
    the share of its deviation that noise explains, so weak data give back the flat sum.
    """
    m = e.moments
    unshared = np.average(floored_incoherent_power(e.moments, e.b2)[0], axis=1, weights=m.n)
    usable = allowed & (unshared > 0)
    if not usable.any():
        return None
    share = m.n / m.n.sum()
    weights = m.cross.real[usable] @ share / unshared[usable]
    precision = unshared[usable] ** 2 / (error[usable] ** 2 @ share**2)
    mean = np.average(weights, weights=precision)
    if mean * np.sqrt(precision.sum()) < 5:
        return None
    # The moment estimate of the true spread; its surplus must be twice the chance scatter.
    surplus = precision @ (weights - mean) ** 2 - (len(weights) - 1)
    if surplus > 2 * np.sqrt(2 * len(weights)):
        spread = surplus / (precision.sum() - precision @ precision / precision.sum())
        weights = mean + (weights - mean) * spread / (spread + 1 / precision)
    else:
        weights = np.ones_like(weights)
    result = np.zeros(len(allowed))
    result[usable] = weights.clip(0) / weights.max()
    return result


def significance(e: Estimate, error: Array) -> Array:
    """|G| over its error along energy, added in quadrature over the channels."""
    return np.sqrt(np.nansum((e.moments.modulus_squared - e.b2) / error**2, axis=0))
