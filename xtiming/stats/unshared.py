"""The power V that a subject does not share with the reference, and the scatter that it causes."""

from typing import NamedTuple

import numpy as np

from xtiming._typing import Array
from xtiming.stats.moments import Moments, positive
from xtiming.stats.parts import Parts
from xtiming.stats.scatter import Scatter


class Variances(NamedTuple):
    """Of Re G (or Im G) and of P_s, from channel to channel; and where V was replaced."""

    cross: Array
    power: Array
    replaced: Array


def shared_power(m: Moments, b2: Array) -> Array:
    """The power that a subject shares with the reference; none if that shows no excess."""
    excess = m.reference_excess
    return np.where(excess > 0, (m.modulus**2 - b2) / positive(excess), 0.0)


def unshared_power(m: Moments, b2: Array) -> tuple[Array, Array]:
    """V, the power that a subject does not share with the reference, and where it was replaced.

    The true V is never below the noise, but a noisy reference can push the estimate below zero.
    Under half the noise, the noise is used: a floor at the noise itself would bias χ².
    """
    unshared = m.power - shared_power(m, b2)
    too_low = unshared < m.noise / 2
    beyond_rounding = unshared < m.noise / 2 - 1e-10 * m.power
    return np.where(too_low, m.noise, unshared), beyond_rounding


def products_of(m: Moments, unshared: Array) -> tuple[Array, Array]:
    """P_r V and V (2 P_s − V): the numerators of eq. 18 and of eq. 20, rearranged."""
    return m.reference_power * unshared, unshared * (2 * m.power - unshared)


def unshared_scatter(m: Moments, b2: Array) -> Scatter:
    """The scatter from channel to channel, in a flat range."""
    unshared = unshared_power(m, b2)[0]
    (cross, power), none = products_of(m, unshared), np.zeros(1)
    return Scatter(cross / m.n, none, m.cross * unshared / m.n, none, power / m.n, none, none)


def channel_variances(m: Moments, b2: Array, parts: Parts | None) -> Variances:
    """Eq. 18 and 20, for the whole of a flat range or added over the parts of any other."""
    unshared, replaced = unshared_power(m, b2)
    cross, power = products_of(m, unshared)
    if parts is not None:
        several, spread = parts.count > 1, parts.noise_spread * m.noise
        own = _over_parts(parts, b2, replaced)
        cross = np.where(several, own.cross, cross) + spread * m.reference_noise
        power = np.where(several, own.power, power) + spread * m.noise
        replaced = np.where(several, own.replaced, replaced)
    return Variances(cross / (2 * m.n), power / m.n, replaced)


def _over_parts(parts: Parts, b2: Array, replaced: Array) -> Variances:
    """The means of `products_of`, with the guard of `unshared_power`, which `replaced` some V."""
    m, own, scatter = parts.whole, parts.moments, parts.own_scatter
    inverse = np.nan_to_num(1 / positive(m.reference_excess))
    slope = parts.spread(m.cross * inverse)
    size = np.abs(slope) ** 2
    shared = 2 * (slope.conj() * own.cross).real - size * own.reference_excess
    bias = parts.spread(b2 * inverse * np.nan_to_num(1 / positive(m.power))) * own.power
    cross, power = products_of(own, own.power - shared + bias)
    # A product of two averages is too large by their covariance, which matters in a small part.
    cross = cross - scatter.power_reference - size * scatter.reference
    cross = parts.mean(cross + 2 * (slope.conj() * scatter.cross_reference).real)
    power = parts.mean(power - scatter.power + scatter.variance(2 * slope, reference=-size))
    least_cross, least_power = map(parts.mean, products_of(own, own.noise))
    return Variances(
        np.where(replaced | (cross < least_cross / 2), least_cross, cross),
        np.where(replaced | (power < least_power / 2), least_power, power),
        replaced | (cross < least_cross / 2 - 1e-10 * m.power * m.reference_power),
    )
