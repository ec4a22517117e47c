"""Confidence intervals whose laws are known for any N. Each is (lower, upper) on a first axis."""

import numpy as np

from xtiming._typing import Array
from xtiming.stats.detection import determinant
from xtiming.stats.moments import Moments, positive

_HALVINGS = 26


def tails(level: float) -> Array:
    """The two probabilities that bound a central interval."""
    return np.array([1 - level, 1 + level]) / 2


def power_interval(power: Array, noise: Array, n: Array, level: float) -> Array:
    """The signal in a measured `power`, whose N P / P_true follows Gamma(N).

    Where the central interval reaches zero, this is zero and the upper limit at that level, for a
    flat prior on a signal that is not negative.
    """
    from scipy.special import gammainc, gammaincinv

    lower, upper = (n * power / gammaincinv(n, tail) - noise for tail in tails(level)[::-1])
    with np.errstate(divide="ignore", invalid="ignore"):
        below = gammainc(n, n * power / noise)
        limit = n * power / gammaincinv(n, (1 - level) * below) - noise
        # So far below the noise that the probability underflows, the posterior is exponential.
        limit = np.where(below < 1e-250, -np.log(1 - level) * noise**2 / n / (noise - power), limit)
    return np.where(lower <= 0, [0 * limit, limit], [lower, upper])


def phase_interval(m: Moments, n: Array, level: float) -> Array:
    """The φ for which Im(G exp(−iφ))² <= a + b sin²φ; a whole turn if any phase will do.

    a = t² Q / (2N − 2), with Student's t, holds the scatter that is the same in every direction.
    b = q² z² / N, with the normal quantile q, is that of the noise z taken off the real part.
    """
    from scipy.special import ndtri, stdtrit

    freedom, upper, phase = positive(2.0 * n - 2), tails(level)[1], np.angle(m.cross)
    a = stdtrit(freedom, upper) ** 2 * determinant(m) / freedom
    b = (ndtri(upper) * m.cross_noise) ** 2 / m.n
    d = m.modulus**2 - b * np.exp(-2j * phase)
    c = (m.modulus**2 - b - 2 * a) / positive(np.abs(d))
    middle, half = np.angle(d) / 2, np.arccos(c.clip(-1, 1)) / 2
    return phase + np.where(
        c > -1, [middle - half, middle + half], [0 * phase - np.pi, 0 * phase + np.pi]
    )


def raw_coherence_interval(measured: Array, n: Array, level: float) -> Array:
    """The true |G|² / (P_s P_r), from Goodman's law; for 1-D arrays, and whole `n` above 1."""
    from scipy.special import betainc, binom

    x, last = measured.clip(0, 1)[:, None], n[:, None] - 1
    k = np.arange(n.max(initial=1))
    ways, wanted = binom(last, k), tails(level)[::-1, None]
    low, high = np.zeros((2, len(n))), np.ones((2, len(n)))
    for _ in range(_HALVINGS):
        true = ((low + high) / 2)[..., None]
        chances = ways * true**k * (1 - true) ** (last - k).clip(0)
        below = np.sum(chances * betainc(k + 1, last, x * (1 - true) / (1 - true * x)), axis=-1)
        low, high = np.where(below > wanted, [true[..., 0], high], [low, true[..., 0]])
    return np.array([low[0], high[1]])
