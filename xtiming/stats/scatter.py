"""How the averages G, P_s and P_r scatter from one observation to the next."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from xtiming._typing import Array
from xtiming.stats.moments import Moments, positive


@dataclass(frozen=True, eq=False)
class Scatter:
    """Variances and covariances of the averages `real`, `imag`, `power` and `reference`.

    With g the complex error of the cross-spectrum: `cross` is <|g|²>, `cross_cross` is <g²>,
    and `cross_power` and `cross_reference` are its complex covariances with the two powers.
    """

    cross: Array
    cross_cross: Array
    cross_power: Array
    cross_reference: Array
    power: Array
    reference: Array
    power_reference: Array

    @classmethod
    def gaussian(cls, m: Moments) -> "Scatter":
        """For Gaussian amplitudes. Subtracting a constant leaves the scatter, so G is raw."""
        each = 1 / m.n
        return cls(
            cross=m.reference_power * m.power * each,
            cross_cross=m.raw_cross**2 * each,
            cross_power=m.raw_cross * m.power * each,
            cross_reference=m.raw_cross * m.reference_power * each,
            power=m.power**2 * each,
            reference=m.reference_power**2 * each,
            power_reference=np.abs(m.raw_cross) ** 2 * each,
        )

    @classmethod
    def unbiased(cls, m: Moments) -> "Scatter":
        """`gaussian` for n > 1, without the bias that a product of two averages has."""
        plain, n = cls.gaussian(m), m.n
        factor = n / positive(n**2 - 1.0)
        return replace(
            plain.each(lambda values: values * (n / (n + 1))),
            cross=factor * (n * plain.cross - plain.power_reference),
            power_reference=factor * (n * plain.power_reference - plain.cross),
        )

    @classmethod
    def measured(cls, c: Array) -> "Scatter":
        """From a covariance matrix whose last two axes run over the four averages."""
        return cls(
            cross=c[..., 0, 0] + c[..., 1, 1],
            cross_cross=c[..., 0, 0] - c[..., 1, 1] + 2j * c[..., 0, 1],
            cross_power=c[..., 0, 2] + 1j * c[..., 1, 2],
            cross_reference=c[..., 0, 3] + 1j * c[..., 1, 3],
            power=c[..., 2, 2],
            reference=c[..., 3, 3],
            power_reference=c[..., 2, 3],
        )

    @property
    def matrix(self) -> Array:
        """The inverse of `measured`."""
        half, turned = self.cross / 2, self.cross_cross / 2
        power, reference = self.cross_power, self.cross_reference
        terms = np.broadcast_arrays(
            *(half + turned.real, turned.imag, power.real, reference.real),
            *(turned.imag, half - turned.real, power.imag, reference.imag),
            *(power.real, power.imag, self.power, self.power_reference),
            *(reference.real, reference.imag, self.power_reference, self.reference),
        )
        return np.stack(terms, axis=-1).reshape(*terms[0].shape, 4, 4)

    def each(self, function: Callable[..., Array], *others: "Scatter") -> "Scatter":
        """A function of each term, and of the same term of the others."""
        return Scatter(*map(function, *(vars(one).values() for one in (self, *others))))

    def variance(
        self, along: Array | complex, power: Array | float = 0, reference: Array | float = 0
    ) -> Array:
        """The variance of Re(G conj(along)) + power × P_s + reference × P_r."""
        turn = np.conj(along)
        total = (np.abs(turn) ** 2 * self.cross + (turn**2 * self.cross_cross).real) / 2
        if np.any(power):
            mixed = (turn * self.cross_power).real + reference * self.power_reference
            total = total + power * (2 * mixed + power * self.power)
        if np.any(reference):
            mixed = (turn * self.cross_reference).real
            total = total + reference * (2 * mixed + reference * self.reference)
        return total

    def of(
        self, along: Array | complex, power: Array | float = 0, reference: Array | float = 0
    ) -> Array:
        """The error of the same."""
        return np.sqrt(self.variance(along, power, reference).clip(0))
