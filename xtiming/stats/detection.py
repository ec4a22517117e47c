"""Test whether a signal is there, and flag the points whose value or error needs care.

The false-alarm probabilities of the tests hold for any N.
"""

import enum

import numpy as np

from xtiming._typing import Array, BoolArray
from xtiming.stats.moments import Moments
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import IMAGINARY_PARTS, REAL_PARTS, Estimate

#: The two-sided p-value of 3σ.
THREE_SIGMA_P = 0.0027
#: From this N on, errors are taken to be Gaussian (Ingram 2019, section 2.1).
MIN_GAUSSIAN_N = 40


def is_correlation_detected(
    moments: Moments, n_effective: Array, false_alarm: float = THREE_SIGMA_P
) -> BoolArray:
    """Return where G is too large to come from uncorrelated data.

    If the bands share no noise, the test is (1 − |G|² / (P_s P_r))^(N − 1) < `false_alarm`, which
    is exact. That draws a circle around G = 0. Shared noise scatters like a power, and it is real,
    so it stretches the circle into an ellipse along the real axis.
    """
    from scipy.special import gammainccinv, ndtr

    with np.errstate(over="ignore", invalid="ignore"):
        exponent = -np.log(false_alarm) / nan_unless_positive(n_effective - 1)
        imag_radius2 = moments.determinant * np.expm1(exponent)
    tail_probability = ndtr(-np.sqrt(-2 * np.log(false_alarm)))
    # This function is slow, and thousands of blocks share a few values of N.
    distinct_n, index = np.unique(moments.n, return_inverse=True)
    noise_excursion = (gammainccinv(distinct_n, tail_probability) / distinct_n - 1)[index]
    real_radius2 = imag_radius2 + (moments.cross_noise * noise_excursion) ** 2

    G = moments.cross
    with np.errstate(divide="ignore", invalid="ignore"):
        # If the subject is the whole reference, Im G and its radius are only rounding errors.
        imag_term = np.where(imag_radius2 > 1e-12 * real_radius2, G.imag**2 / imag_radius2, 0.0)
        return G.real**2 / real_radius2 + imag_term > 1


def is_reference_detected(moments: Moments, n_effective: Array) -> BoolArray:
    """Return where the reference's power is 3σ above its noise."""
    from scipy.special import gammaincc

    with np.errstate(divide="ignore", invalid="ignore"):
        p_value = gammaincc(
            n_effective, n_effective * moments.reference_power / moments.reference_noise
        )
    return p_value < THREE_SIGMA_P / 2


class Flag(enum.IntFlag):
    """The bits of the `flag` variable of spectra."""

    FEW_AVERAGES = 1
    EMPTY_CHANNEL = 2
    NO_EXCESS_POWER = 4
    WEAK_SIGNAL = 8
    NOISY_REFERENCE = 16
    BIAS_DROPPED = 32


_FLAG_MEANINGS = {
    Flag.FEW_AVERAGES: f"N is under {MIN_GAUSSIAN_N}, or effectively so: errors are not Gaussian",
    Flag.EMPTY_CHANNEL: "empty channel",
    Flag.NO_EXCESS_POWER: "no power above the noise",
    Flag.WEAK_SIGNAL: "correlated signal under 3σ",
    Flag.NOISY_REFERENCE: "noisy reference",
    Flag.BIAS_DROPPED: "bias term dropped, as it exceeds |G|²",
}


def describe_flags(flag: int) -> str:
    """Return the meanings of the bits that are set; empty if none are."""
    return "; ".join(meaning for bit, meaning in _FLAG_MEANINGS.items() if flag & bit)


def invalidating_flags(quantity: str) -> int:
    """Return the flags under which a quantity's error does not describe its scatter.

    Quantities that are linear in the averages stay Gaussian however weak the signal is. Leaving
    out their weak points would bias a fit.
    """
    if quantity in (*REAL_PARTS, *IMAGINARY_PARTS, "power"):
        return int(Flag.EMPTY_CHANNEL)
    if quantity == "rms":
        return int(Flag.EMPTY_CHANNEL | Flag.NO_EXCESS_POWER)
    return int(Flag.EMPTY_CHANNEL | Flag.WEAK_SIGNAL | Flag.BIAS_DROPPED)


def compute_flags(estimate: Estimate, is_bias_dropped: BoolArray) -> Array:
    """Return the flags of each point. A channel counts as empty if its power is NaN."""
    moments = estimate.moments
    has_few_averages = (moments.n < MIN_GAUSSIAN_N) | (estimate.n_effective < MIN_GAUSSIAN_N / 2)
    has_noisy_reference = (
        ~is_reference_detected(moments, estimate.reference_n_effective)
        | estimate.variances_along_energy.is_floored
    )
    conditions = {
        Flag.FEW_AVERAGES: has_few_averages,
        Flag.NO_EXCESS_POWER: moments.excess <= 0,
        Flag.WEAK_SIGNAL: ~is_correlation_detected(moments, estimate.n_effective),
        Flag.NOISY_REFERENCE: has_noisy_reference,
        Flag.BIAS_DROPPED: is_bias_dropped,
    }
    flags = sum(int(bit) * is_met for bit, is_met in conditions.items())
    return np.where(np.isnan(moments.power), int(Flag.EMPTY_CHANNEL), flags).astype(np.int16)
