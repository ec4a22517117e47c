"""Errors that are correlated between channels.

The errors along energy take the channels as independent, and leave out the scatter of the
reference. This file gives both of the missing parts.
"""

from typing import NamedTuple

import numpy as np

from xtiming._typing import Array, BoolArray, ComplexArray, FloatArray, IntArray
from xtiming.stats import ingram2019
from xtiming.stats.numerics import is_positive_definite, nan_unless_positive, real_diagonal
from xtiming.stats.quantities import COVARIANCES, Estimate

#: An eigenvalue of a correlation matrix below this is zero, apart from rounding.
_ZERO_EIGENVALUE = 1e-9


def cross_spectrum_covariance(
    matrices: ComplexArray, weights: FloatArray, n: Array, first: IntArray
) -> tuple[ComplexArray, FloatArray]:
    """Return K = (P_r C − G_raw G_rawᴴ) / N for each frequency range, and its effective N.

    K is the complex covariance of G between channels, for a given reference with these `weights`.
    The `matrices` C and their `n` are those of the sub-bins, and `first` is each range's first
    sub-bin. As for a flat range, K is too small by the factor (N − 1) / N, with the effective N.
    """
    G = matrices @ weights
    P_r = (G @ weights.conj()).real[:, None, None]
    numerator = P_r * matrices - G[:, :, None] * G[:, None, :].conj()
    dof = np.maximum(n - 1, 1)
    terms = numerator * (n**2 / dof)[:, None, None]
    range_n = np.add.reduceat(n, first)

    # The effective N follows from Satterthwaite's degrees of freedom for a sum of variances. Each
    # channel is measured in units of its own power, so that all count equally.
    range_powers = np.add.reduceat(real_diagonal(matrices), first)
    powers = np.repeat(range_powers, np.diff(first, append=len(n)), axis=0)
    size = np.nansum(real_diagonal(terms) / nan_unless_positive(powers), axis=1)
    variance_of_size = nan_unless_positive(np.add.reduceat(size**2 / dof, first))
    n_effective = np.fmin(1 + np.add.reduceat(size, first) ** 2 / variance_of_size, range_n)

    scale = (n_effective - 1) / n_effective / range_n**2
    return np.add.reduceat(terms, first) * scale[:, None, None], n_effective


def gradient_by_cross(estimate: Estimate, quantity: str) -> ComplexArray | None:
    """Return a, such that a change g in G changes the quantity by Re(conj(a) g).

    The result is None for a quantity that depends on the subject's power.
    """
    moments = estimate.moments
    ones = np.ones(moments.cross.shape)
    of_phase = 1j * moments.direction * (1 / nan_unless_positive(moments.modulus))
    gradients: dict[str, Array] = {
        "real": ones,
        "imag": 1j * ones,
        "modulus": moments.direction,
        "phase": of_phase,
        "time_lag": of_phase * estimate.phase_to_time_lag,
        "covariance": moments.direction * estimate.cross_to_covariance,
        "covariance_real": ones * estimate.cross_to_covariance,
        "covariance_imag": 1j * ones * estimate.cross_to_covariance,
    }
    return gradients.get(quantity)


def real_covariance(covariance: ComplexArray, gradients: Array) -> FloatArray:
    """Return the covariance of the real numbers Re(conj(a_i) g_i).

    The errors g have this complex `covariance`, and no preferred direction in the complex plane.
    """
    return (gradients.conj()[:, None] * covariance * gradients).real / 2


class Whitener(NamedTuple):
    """A `matrix` that makes correlated residuals independent, with unit variance."""

    matrix: FloatArray
    #: True for each whitened residual that scatters. A summed reference stops one from doing so.
    can_scatter: BoolArray

    @classmethod
    def from_covariance(cls, covariance: FloatArray) -> "Whitener":
        """Make the whitener of this covariance.

        An eigenvector that cannot scatter is given the error that independent channels would have.
        It then still constrains a model's normalisation or phase.
        """
        errors = np.sqrt(np.diagonal(covariance))
        correlation = covariance / np.outer(errors, errors)
        if is_positive_definite(correlation - _ZERO_EIGENVALUE * np.eye(len(errors))):
            # All can scatter. The inverse of the Cholesky factor is much quicker to find.
            inverse_root = np.linalg.inv(np.linalg.cholesky(correlation))
            return cls(inverse_root / errors, np.ones(len(errors), bool))

        eigenvalues, eigenvectors = np.linalg.eigh(correlation)
        can_scatter = eigenvalues > _ZERO_EIGENVALUE
        scale = np.sqrt(np.where(can_scatter, eigenvalues, 1.0))
        return cls(eigenvectors.T / errors / scale[:, None], can_scatter)


class ReferenceShifts(NamedTuple):
    """The scatter of the reference, as 1σ shifts of all the channels together.

    Each shift adds its outer product to the covariance of the channels, with the sign that is in
    `REFERENCE_SHIFT_SIGNS`.
    """

    #: From the scatter of the reference's power.
    power: FloatArray | float = 0.0
    #: From G Gᴴ P_r / P_r,sub.
    real: FloatArray | float = 0.0
    imag: FloatArray | float = 0.0
    #: From G_raw G_rawᴴ.
    raw_real: FloatArray | float = 0.0
    raw_imag: FloatArray | float = 0.0
    #: The part of `power` that a fit with the covariance K has allowed for already.
    shared_noise: FloatArray | float = 0.0


REFERENCE_SHIFT_SIGNS = np.array([1, 1, 1, -1, -1, -1])


def reference_shifts(
    estimate: Estimate, n: FloatArray, quantity: str, *, with_full_covariance: bool
) -> ReferenceShifts:
    """Return what the reference adds to the covariance of a quantity between channels.

    `n` is the effective N of the reference. The full covariance K lacks only the scatter of the
    reference's power. The errors along energy also lack the part of K that is not diagonal, which
    is (G Gᴴ P_r / P_r,sub − G_raw G_rawᴴ) / N.
    """
    moments = estimate.moments
    if quantity in ("power", "rms"):
        coherent = ingram2019.coherent_power(
            moments.modulus_squared, estimate.b2, moments.reference_excess
        )
        shift = coherent / np.sqrt(n)
        if quantity == "rms":
            shift = ingram2019.rms_error(shift, estimate.values["rms"], estimate.bandwidth)
        return ReferenceShifts(power=shift)

    gradient = gradient_by_cross(estimate, quantity)
    if gradient is None:
        return ReferenceShifts()
    signal = gradient.conj() / np.sqrt(n) * moments.cross
    raw = gradient.conj() / np.sqrt(n) * moments.raw_cross
    power_ratio = moments.reference_power / nan_unless_positive(moments.reference_excess)

    of_power = raw.real
    if quantity in COVARIANCES:  # these are divided by √P_r,sub, which cancels part of the shift
        of_power = of_power - power_ratio / 2 * signal.real
    if with_full_covariance:
        return ReferenceShifts(power=of_power, shared_noise=(raw - signal).real)
    return ReferenceShifts(
        power=of_power,
        real=signal.real * np.sqrt(power_ratio / 2),
        imag=signal.imag * np.sqrt(power_ratio / 2),
        raw_real=raw.real / np.sqrt(2),
        raw_imag=raw.imag / np.sqrt(2),
    )
