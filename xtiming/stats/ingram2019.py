"""The equations of Ingram (2019, MNRAS 489, 3927), in the paper's own symbols.

Every result that uses one of these equations gets it from this file. The arguments are arrays that
broadcast together:

==========  ==================================================================================
G           The cross-spectrum of a subject band with the reference band
G2          |G|², after the noise that the two bands share is subtracted (eq. 6)
P_s, P_r    The powers of the subject and the reference, with their noise included
P_s_sub     The same with the noise subtracted; and likewise P_r_sub
P_s_noise   The noise power of the subject
b2          The bias b² of |G|²
gamma2      The intrinsic coherence γ²
N           The number of realisations that are averaged: segments × frequencies
V           The subject's power that is incoherent with the reference: the bracket in eq. 18
==========  ==================================================================================

The functions return variances where the paper gives 1σ errors, because variances can be added.
The last part of the file holds the steps that xtiming adds to the paper.
"""

import numpy as np

from xtiming._typing import Array, BoolArray, ComplexArray, FloatArray, IntArray
from xtiming.stats.numerics import nan_unless_positive

# Errors along frequency: those of a single power spectrum or cross-spectrum (section 2.3)


def power_variance(P: FloatArray, N: Array) -> FloatArray:
    """Eq. 12: dP = P / √N."""
    return P**2 / N


def real_and_imag_variances(
    G: ComplexArray, P_s: FloatArray, P_r: FloatArray, N: Array
) -> tuple[FloatArray, FloatArray]:
    """Eq. 13: the variances of Re G and Im G.

    Pass G before any shared noise is subtracted. A constant does not change the scatter.
    """
    real_variance = (P_r * P_s + G.real**2 - G.imag**2) / (2 * N)
    imag_variance = (P_r * P_s - G.real**2 + G.imag**2) / (2 * N)
    return real_variance, imag_variance


def phase_variance_along_frequency(
    perpendicular_variance: FloatArray, G2: FloatArray, b2: FloatArray, N: Array
) -> FloatArray:
    """Eq. 14: dφ² = (1 − g²) / (2 g² N).

    With g² from eq. 16, this is [(P_r P_s − |G|²) / 2N + b² / 2N] / (|G|² − b²). The first term is
    the variance of G perpendicular to its own direction, which eq. 13 gives. In this form the
    equation also holds for a subject that is part of the reference, and for a sum over sub-bins.
    """
    return (perpendicular_variance + b2 / (2 * N)) / nan_unless_positive(G2 - b2)


def modulus_variance(real_variance: FloatArray, imag_variance: FloatArray) -> FloatArray:
    """Eq. 15: d|G|² = P_r P_s / N, which is the sum of the two variances in eq. 13.

    This is an upper limit. At low coherence, the error that it gives is too large by up to √2.
    """
    return real_variance + imag_variance


def raw_coherence(G2: FloatArray, b2: FloatArray, P_s: FloatArray, P_r: FloatArray) -> FloatArray:
    """Eq. 16: the raw coherence g²."""
    return (G2 - b2) / nan_unless_positive(P_r * P_s)


def bias_term(
    gamma2: FloatArray,
    P_s: FloatArray,
    P_r: FloatArray,
    P_s_sub: FloatArray,
    P_r_sub: FloatArray,
    N: Array,
) -> FloatArray:
    """Eq. 17: the bias b² of |G|²."""
    return (P_r * P_s - gamma2 * P_r_sub * P_s_sub) / N


# Errors along energy: those of many subject bands with one reference (sections 2.4 and 2.5)


def coherent_power(G2: FloatArray, b2: FloatArray, P_r_sub: FloatArray) -> FloatArray:
    """Return the subject's power that is coherent with the reference.

    It is taken as zero if the reference has no power above its noise.
    """
    return np.where(P_r_sub > 0, (G2 - b2) / nan_unless_positive(P_r_sub), 0.0)


def incoherent_power(
    G2: FloatArray, b2: FloatArray, P_s: FloatArray, P_r_sub: FloatArray
) -> FloatArray:
    """Return V = P_s − (|G|² − b²) / P_r,sub, the bracket in eq. 18. It includes the noise."""
    return P_s - coherent_power(G2, b2, P_r_sub)


def cross_variance_along_energy(V: FloatArray, P_r: FloatArray, N: Array) -> FloatArray:
    """Eq. 18: the variance of Re G, of Im G and of |G|, which are all the same."""
    return P_r * V / (2 * N)


def phase_variance_along_energy(
    cross_variance: FloatArray, G2: FloatArray, b2: FloatArray
) -> FloatArray:
    """Eq. 19: dφ² = (P_r / 2N) [P_s / (|G|² − b²) − 1 / P_r,sub].

    This is the `cross_variance` of eq. 18, divided by |G|² − b².
    """
    return cross_variance / nan_unless_positive(G2 - b2)


def power_variance_along_energy(V: FloatArray, P_s: FloatArray, N: Array) -> FloatArray:
    """Eq. 20: dP_s² = [(1 − γ⁴) P_s,sub² + P_s,noise² + 2 P_s,sub P_s,noise] / N.

    The bracket is P_s² − (γ² P_s,sub)². Eq. 21 gives γ² P_s,sub = P_s − V, so it is V (2 P_s − V).
    """
    return V * (2 * P_s - V) / N


def intrinsic_coherence(
    G2: FloatArray, b2: FloatArray, P_s_sub: FloatArray, P_r_sub: FloatArray
) -> FloatArray:
    """Eq. 21: the intrinsic coherence γ². It is NaN if a band has no power above its noise."""
    return (G2 - b2) / (nan_unless_positive(P_r_sub) * nan_unless_positive(P_s_sub))


def rms(P_s_sub: FloatArray, delta_nu: FloatArray) -> FloatArray:
    """Return σ = √(Δν P_s,sub), for a frequency range of width Δν."""
    return np.sqrt(delta_nu * nan_unless_positive(P_s_sub))


def rms_error(dP_s: FloatArray, sigma: FloatArray, delta_nu: FloatArray) -> FloatArray:
    """Eq. 22: dσ = Δν dP_s / (2σ).

    With dP_s from eq. 20, this is dσ² = [(1 − γ⁴) σ⁴ + σ_noise⁴ + 2 σ² σ_noise²] / (4 N σ²).
    The paper has a misprint here: its last term reads 2 σ σ_noise, without the squares.
    """
    return delta_nu * dP_s / (2 * sigma)


# Steps that xtiming adds to the paper


def apply_noise_floor(
    measured: FloatArray, noise_only: FloatArray, rounding: FloatArray | float = 0.0
) -> tuple[FloatArray, BoolArray]:
    """Put a floor under V, or under a variance made from V, and say where it was applied.

    The true V is never below the noise, but a noisy reference can make its estimate negative. A
    value under half of what the noise alone gives is replaced by what the noise alone gives. A
    floor at the noise itself would bias χ².

    A value that is too low only by `rounding` is replaced too, but is not reported.
    """
    is_too_low = measured < noise_only / 2
    is_clearly_too_low = measured < noise_only / 2 - rounding
    return np.where(is_too_low, noise_only, measured), is_clearly_too_low


def incoherent_power_in_sub_bin(
    h: ComplexArray, G: ComplexArray, P_s: FloatArray, P_r_sub: FloatArray
) -> FloatArray:
    """Return V in one sub-bin of a wide frequency range, from that sub-bin's G, P_s and P_r,sub.

    It is the power of S − h R, where h = G / P_r,sub is measured in the whole range. A sub-bin has
    too few averages to measure its own h. For a single sub-bin, this is V without the bias term.
    """
    return P_s - (2 * (h.conj() * G).real - np.abs(h) ** 2 * P_r_sub)


def sum_over_sub_bins(variances: Array, fractions: FloatArray, first: IntArray) -> Array:
    """Return the variance of the mean of each frequency range, from those of its sub-bins.

    The paper takes the power as flat inside a range. If it is not, the strongest frequencies
    dominate, and N overstates the number of averages. So the equations above are applied in narrow
    sub-bins, along the last axis of `variances`. `fractions` is each sub-bin's fraction of its
    range's N, and `first` is the index of each range's first sub-bin.
    """
    return np.add.reduceat(variances * fractions**2, first, axis=-1)
