"""Tell shared noise from shared signal: no signal is more than wholly coherent."""

import numpy as np

from xtiming._typing import Array
from xtiming.stats.moments import Moments
from xtiming.stats.numerics import nan_unless_positive

_SUBSTANTIAL = 0.3  # of the smaller noise


def shares_noise(m: Moments) -> Array:
    """Whether each subject and the reference share noise that has not been subtracted.

    The moments, along narrow bins in `abs`, are pooled with most weight where the power is least.
    Re G then cannot be much above √(P_s,sub P_r,sub).
    """
    weights = np.nan_to_num(m.n / nan_unless_positive(np.atleast_2d(m.reference_power)) ** 2)
    weights = weights / nan_unless_positive(weights.sum(axis=-1, keepdims=True))

    def pooled(values: Array) -> Array:
        return np.sum(weights * values, axis=-1)

    def error(squares: Array) -> Array:
        return np.sqrt(pooled(weights * squares / m.n))

    cross, least = pooled(m.cross.real), np.minimum(pooled(m.noise), pooled(m.reference_noise))
    subject, reference = pooled(m.excess).clip(0), pooled(m.reference_excess).clip(0)
    most = (subject + 3 * error(m.power**2)) * (reference + 3 * error(m.reference_power**2))
    clear = cross - np.sqrt(most) > 2 * error(m.power * m.reference_power)
    return clear & (cross - np.sqrt(subject * reference) > _SUBSTANTIAL * least) & (least > 0)
