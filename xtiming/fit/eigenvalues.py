"""How many eigenvalues of a matrix stand above its noise."""

import numpy as np

from xtiming._typing import Array
from xtiming.stats.numerics import nan_unless_positive

# The complex Tracy–Widom law: its mean and variance, and a gamma distribution that matches it.
_MEAN, _VARIANCE = -1.7711, 0.8132
_SHIFT, _SHAPE, _SCALE = 9.81961, 79.6595, 0.101037
#: How far the true noise may be above its model before that counts as signal.
NOISE_SLACK = 1.1


def false_alarms(values: Array, n: Array) -> Array:
    """For each eigenvalue, the chance of one so large if it and all below it were noise.

    `values` are those of Z^(−1/2) C Z^(−1/2), falling along the last axis of (bin, channel). Each
    is compared with the mean of itself and those below, so that an error in the noise level does
    not count as a component. That test is blind to components of equal size, and to the last one;
    they show as a mean that is well above the noise.
    """
    from scipy.special import gammaincc

    before = np.arange(values.shape[1])
    total, channels, left = (
        n[:, None],
        len(before) - before,
        nan_unless_positive(n[:, None] - before),
    )
    rest = np.cumsum(values[:, ::-1], axis=1)[:, ::-1]
    roots = np.sqrt(left) + np.sqrt(channels)
    centre, scale = roots**2, roots * np.cbrt(left**-0.5 + channels**-0.5)
    x = (left * channels * values / nan_unless_positive(rest) - centre) / scale
    narrowing = 1 - (centre + _MEAN * scale) ** 2 / (_VARIANCE * scale**2 * left * channels)
    x = (x - _MEAN) / np.sqrt(nan_unless_positive(narrowing)) + _MEAN
    standing_out = gammaincc(_SHAPE, (x + _SHIFT).clip(0) / _SCALE)
    standing_out = np.where((channels > 1) & (left > 1), standing_out, np.nan)
    above = gammaincc(left * channels, total * rest / NOISE_SLACK)
    return np.nan_to_num(np.fmin(standing_out, above), nan=1.0)


def most_real(vectors: Array) -> Array:
    """Vectors along the last axis, turned to be as real as they can, and mostly positive."""
    turned = vectors * np.exp(-0.5j * np.angle(np.sum(vectors**2, axis=-1, keepdims=True)))
    return np.where(turned.real.sum(axis=-1, keepdims=True) < 0, -turned, turned)
