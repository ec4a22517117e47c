"""The averages G, P_s and P_r from which every quantity is estimated, and their covariance."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from xtiming._typing import Array, ComplexArray, FloatArray, Norm
from xtiming.stats import ingram2019
from xtiming.stats.numerics import nan_unless_positive


@dataclass(frozen=True, eq=False)
class Moments:
    """Averages over `n` realisations, and their noise. The arrays broadcast together."""

    #: G with its noise included. It is ⟨conj(S) R⟩ for NumPy's FFT, so a late subject has a
    #: positive phase.
    raw_cross: ComplexArray
    #: P_s and P_r, with their noise included.
    power: FloatArray
    reference_power: FloatArray
    #: The noise that the subject and the reference share (eq. 6).
    cross_noise: FloatArray
    #: P_s,noise and P_r,noise.
    noise: FloatArray
    reference_noise: FloatArray
    #: N.
    n: Array

    @cached_property
    def cross(self) -> ComplexArray:
        """G, with the shared noise subtracted (eq. 6)."""
        return self.raw_cross - self.cross_noise

    @cached_property
    def modulus(self) -> FloatArray:
        """|G|."""
        return np.abs(self.cross)

    @cached_property
    def modulus_squared(self) -> FloatArray:
        return self.modulus**2

    @cached_property
    def direction(self) -> ComplexArray:
        """exp(iφ) = G / |G|."""
        # Complex division by NaN would give a warning, and multiplication does not.
        return self.cross * (1 / nan_unless_positive(self.modulus))

    @cached_property
    def excess(self) -> FloatArray:
        """P_s,sub: the subject's power with the noise subtracted."""
        return self.power - self.noise

    @cached_property
    def reference_excess(self) -> FloatArray:
        """P_r,sub: the reference's power with the noise subtracted."""
        return self.reference_power - self.reference_noise

    @property
    def determinant(self) -> FloatArray:
        """Q = P_s P_r − |G_raw|²."""
        return (self.power * self.reference_power - np.abs(self.raw_cross) ** 2).clip(0)

    @property
    def arrays(self) -> list[Array]:
        """The fields, in order."""
        return [getattr(self, field.name) for field in fields(self)]

    def transform(self, function: Callable[[Array], Array]) -> "Moments":
        """Apply a function, such as an index, to every field."""
        return Moments(*[function(array) for array in self.arrays])

    def noise_only(self) -> "Moments":
        """Return the moments that the noise alone would give."""
        return replace(
            self, raw_cross=self.cross_noise, power=self.noise, reference_power=self.reference_noise
        )

    def scale_amplitudes(self, subject: FloatArray, reference: FloatArray) -> "Moments":
        """Return the moments of Fourier amplitudes that are multiplied by these factors."""
        return replace(
            self,
            raw_cross=self.raw_cross * (subject * reference),
            cross_noise=self.cross_noise * (subject * reference),
            power=self.power * subject**2,
            noise=self.noise * subject**2,
            reference_power=self.reference_power * reference**2,
            reference_noise=self.reference_noise * reference**2,
        )


def amplitude_scale(rate: FloatArray, norm: Norm) -> FloatArray:
    """Return the factor that takes a Fourier amplitude from the `abs` normalisation to `norm`."""
    if norm == "abs":
        return np.ones_like(rate, dtype=float)
    exponent = -1.0 if norm == "frac" else -0.5
    return nan_unless_positive(rate) ** exponent


@dataclass(frozen=True, eq=False, kw_only=True)
class MomentCovariance:
    """The variances and covariances of Re G, Im G, P_s and P_r."""

    # The four variances.
    real: FloatArray
    imag: FloatArray
    power: FloatArray
    reference: FloatArray
    # The covariances. Those of the complex G with a power are complex.
    real_imag: FloatArray
    cross_power: ComplexArray
    cross_reference: ComplexArray
    power_reference: FloatArray

    @classmethod
    def for_gaussian(cls, moments: Moments) -> "MomentCovariance":
        """Return the covariance for Gaussian Fourier amplitudes (Bendat & Piersol 2010)."""
        G = moments.raw_cross
        P_s = moments.power
        P_r = moments.reference_power
        N = moments.n
        real, imag = ingram2019.real_and_imag_variances(G, P_s, P_r, N)
        G_over_N = G * (1 / N)
        return cls(
            real=real,
            imag=imag,
            power=ingram2019.power_variance(P_s, N),
            reference=ingram2019.power_variance(P_r, N),
            real_imag=G.real * G_over_N.imag,
            cross_power=G_over_N * P_s,
            cross_reference=G_over_N * P_r,
            power_reference=(G.real**2 + G.imag**2) / N,
        )

    @classmethod
    def for_few_averages(cls, moments: Moments) -> "MomentCovariance":
        """Return `for_gaussian` without its bias, which matters at small N. It needs N > 1.

        Each term is a product of two averages, which is too large by their covariance.
        """
        N = moments.n
        biased = cls.for_gaussian(moments)
        scaled = biased.apply(lambda term: term * (N / (N + 1)))
        determinant_over_N = biased.total_cross - biased.power_reference
        correction = determinant_over_N * (N / nan_unless_positive(N**2 - 1.0))
        return replace(
            scaled,
            real=scaled.real + correction / 2,
            imag=scaled.imag + correction / 2,
            power_reference=scaled.power_reference - correction,
        )

    @classmethod
    def from_matrix(cls, matrix: FloatArray) -> "MomentCovariance":
        """Read a covariance matrix whose last two axes run over Re G, Im G, P_s and P_r."""
        return cls(
            real=matrix[..., 0, 0],
            imag=matrix[..., 1, 1],
            power=matrix[..., 2, 2],
            reference=matrix[..., 3, 3],
            real_imag=matrix[..., 0, 1],
            cross_power=matrix[..., 0, 2] + 1j * matrix[..., 1, 2],
            cross_reference=matrix[..., 0, 3] + 1j * matrix[..., 1, 3],
            power_reference=matrix[..., 2, 3],
        )

    def to_matrix(self) -> FloatArray:
        """Do the opposite of `from_matrix`."""
        with_power = self.cross_power
        with_reference = self.cross_reference
        rows = [
            [self.real, self.real_imag, with_power.real, with_reference.real],
            [self.real_imag, self.imag, with_power.imag, with_reference.imag],
            [with_power.real, with_power.imag, self.power, self.power_reference],
            [with_reference.real, with_reference.imag, self.power_reference, self.reference],
        ]
        terms = np.broadcast_arrays(*[term for row in rows for term in row])
        return np.stack(terms, axis=-1).reshape(*terms[0].shape, 4, 4)

    @property
    def total_cross(self) -> FloatArray:
        """The variance of Re G plus that of Im G."""
        return ingram2019.modulus_variance(self.real, self.imag)

    def apply(
        self, function: Callable[..., Array], *others: "MomentCovariance"
    ) -> "MomentCovariance":
        """Apply a function to each term, together with the same term of the `others`."""
        terms = {
            name: function(term, *[getattr(other, name) for other in others])
            for name, term in vars(self).items()
        }
        return MomentCovariance(**terms)

    def variance_of(
        self,
        cross: ComplexArray | complex,
        *,
        power: FloatArray | float = 0,
        reference: FloatArray | float = 0,
    ) -> FloatArray:
        """Return the variance of a quantity that has this gradient, to first order.

        The real and imaginary parts of `cross` are the derivatives by Re G and Im G. `power` and
        `reference` are the derivatives by P_s and P_r.
        """
        by_real = np.asarray(cross).real
        by_imag = np.asarray(cross).imag
        variance = by_real**2 * self.real + by_imag**2 * self.imag
        variance = variance + 2 * by_real * by_imag * self.real_imag
        if np.any(power):
            covariance = (np.conj(cross) * self.cross_power).real + reference * self.power_reference
            variance = variance + power * (2 * covariance + power * self.power)
        if np.any(reference):
            covariance = (np.conj(cross) * self.cross_reference).real
            variance = variance + reference * (2 * covariance + reference * self.reference)
        return variance

    def propagate(
        self,
        cross: ComplexArray | complex,
        *,
        power: FloatArray | float = 0,
        reference: FloatArray | float = 0,
    ) -> FloatArray:
        """Return the 1σ error of a quantity that has this gradient. See `variance_of`."""
        return np.sqrt(self.variance_of(cross, power=power, reference=reference).clip(0))
