"""Whether a signal is there: tests whose false-alarm rate holds for any N."""

import numpy as np

from xtiming._typing import Array
from xtiming.stats.moments import Moments, positive

THREE_SIGMA = 0.0027  # two-sided


def determinant(m: Moments) -> Array:
    """Q = P_s P_r − |G_raw|²."""
    return (m.power * m.reference_power - np.abs(m.raw_cross) ** 2).clip(0)


def correlation_detected(m: Moments, n: Array, chance: float = THREE_SIGMA) -> Array:
    """Whether signal-free data of `n` averages give so large a G with less than this chance.

    Without shared noise this is (1 − |G|² / (P_s P_r))^(N − 1) < chance, which is exact. The
    noise z that is subtracted from G scatters as a power does, and widens the real axis.
    """
    from scipy.special import gammainccinv, ndtr

    with np.errstate(over="ignore", invalid="ignore"):
        across = determinant(m) * np.expm1(-np.log(chance) / positive(n - 1))
    tail = ndtr(-np.sqrt(-2 * np.log(chance)))
    along = across + (m.cross_noise * (gammainccinv(m.n, tail) / m.n - 1)) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        turned = np.where(across > 1e-12 * along, m.cross.imag**2 / across, 0.0)
        return m.cross.real**2 / along + turned > 1


def reference_detected(m: Moments, n: Array) -> Array:
    """Whether the reference's power, of `n` averages, is 3σ above its noise."""
    from scipy.special import gammaincc

    with np.errstate(divide="ignore", invalid="ignore"):
        return gammaincc(n, n * m.reference_power / m.reference_noise) < THREE_SIGMA / 2
