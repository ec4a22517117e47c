"""The averaged products from which every quantity is estimated."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from xtiming._typing import Array

NORMS = ("frac", "abs", "leahy")


@dataclass(frozen=True, eq=False)
class Moments:
    """Averages over `n` realisations, noise included. The arrays broadcast together.

    `raw_cross` is <conj(S) R> in NumPy's convention, so a late subject has a positive phase.
    `cross_noise` is the noise that subject and reference share (Ingram 2019, eq. 6).
    """

    raw_cross: Array
    power: Array
    reference_power: Array
    cross_noise: Array
    noise: Array
    reference_noise: Array
    n: Array

    @cached_property
    def cross(self) -> Array:
        return self.raw_cross - self.cross_noise

    @cached_property
    def modulus(self) -> Array:
        return np.abs(self.cross)

    @cached_property
    def excess(self) -> Array:
        return self.power - self.noise

    @cached_property
    def reference_excess(self) -> Array:
        return self.reference_power - self.reference_noise

    @property
    def arrays(self) -> list[Array]:
        """The arguments that make these moments."""
        return [getattr(self, field.name) for field in fields(self)]

    @property
    def of_noise(self) -> "Moments":
        """The moments that the noise alone would give."""
        levels = self.cross_noise, self.noise, self.reference_noise
        return Moments(*levels, *levels, self.n)

    def scaled(self, subject: Array, reference: Array) -> "Moments":
        """The moments of amplitudes multiplied by these factors."""
        return replace(
            self,
            raw_cross=self.raw_cross * (subject * reference),
            cross_noise=self.cross_noise * (subject * reference),
            power=self.power * subject**2,
            noise=self.noise * subject**2,
            reference_power=self.reference_power * reference**2,
            reference_noise=self.reference_noise * reference**2,
        )


def positive(values: Array) -> Array:
    """The values that are above zero, and NaN for the rest."""
    return np.where(values > 0, values, np.nan)


def amplitude_scale(rate: Array, norm: str) -> Array:
    """The factor that takes a Fourier amplitude from the `abs` normalisation to `norm`."""
    if norm == "abs":
        return np.ones_like(rate, dtype=float)
    return positive(rate) ** (-1.0 if norm == "frac" else -0.5)
