"""Errors that channels share: their covariance, and the scatter that the reference imposes."""

from dataclasses import dataclass

import numpy as np

from xtiming._typing import Array
from xtiming.stats.errors import direction
from xtiming.stats.moments import positive
from xtiming.stats.quantities import Estimate
from xtiming.stats.unshared import shared_power

_NULL = 1e-9  # an eigenvalue of a correlation matrix that is zero but for rounding
SHIFT_SIGNS = {"power": 1, "real": 1, "imag": 1, "raw real": -1, "raw imag": -1, "noise": -1}


def cross_covariance(matrix: Array, weights: Array, n: Array, first: Array) -> tuple[Array, Array]:
    """K = (P_r C − G_raw G_rawᴴ) / N of ranges, added over their parts, and its effective N.

    The matrices C and their `n` run over the parts, and `first` is each range's first part. As
    for a flat range, K is too small by (N − 1) / N, with the effective N.
    """
    cross = matrix @ weights
    power = (cross @ weights.conj()).real[:, None, None]
    unshared = power * matrix - cross[:, :, None] * cross[:, None, :].conj()
    total, freedom = np.add.reduceat(n, first), np.maximum(n - 1, 1)
    sums = unshared * (n**2 / freedom)[:, None, None]
    # Satterthwaite's degrees of freedom, with each channel in units of its own power.
    powers = np.diagonal(matrix, axis1=1, axis2=2).real
    powers = np.repeat(np.add.reduceat(powers, first), np.diff(first, append=len(n)), axis=0)
    size = np.nansum(np.diagonal(sums, axis1=1, axis2=2).real / positive(powers), axis=1)
    spread = np.add.reduceat(size**2 / freedom, first)
    effective = np.fmin(1 + np.add.reduceat(size, first) ** 2 / positive(spread), total)
    scale = (effective - 1) / effective / total**2
    return np.add.reduceat(sums, first) * scale[:, None, None], effective


def gradient(e: Estimate, quantity: str) -> Array | None:
    """`a` such that a change g in G changes the quantity by Re(conj(a) g); None if more matters."""
    along, one = direction(e.moments), np.ones(e.moments.cross.shape)
    across = 1j * along * (1 / positive(e.moments.modulus))
    return {
        "real": one,
        "imag": 1j * one,
        "modulus": along,
        "phase": across,
        "time_lag": across * e.to_time_lag,
        "covariance": along * e.to_covariance,
        "covariance_real": one * e.to_covariance,
        "covariance_imag": 1j * one * e.to_covariance,
    }.get(quantity)


def projected(covariance: Array, gradients: Array) -> Array:
    """The real covariance of Re(conj(a_i) g_i), for circular g with that complex covariance."""
    return (gradients.conj()[:, None] * covariance * gradients).real / 2


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The eigen-decomposition of a covariance matrix, in units of its own errors."""

    errors: Array
    values: Array
    vectors: Array

    @classmethod
    def of(cls, covariance: Array) -> "Spectrum":
        errors = np.sqrt(np.diagonal(covariance))
        return cls(errors, *np.linalg.eigh(covariance / np.outer(errors, errors)))

    @property
    def free(self) -> Array:
        """Which directions scatter. A reference that is a sum of the channels fixes one."""
        return self.values > _NULL

    @property
    def whitening(self) -> Array:
        """A matrix that makes residuals independent, with unit variance.

        A direction that cannot scatter is given the error that independent channels would have,
        so that it still holds a model's normalisation or phase in place.
        """
        scale = np.sqrt(np.where(self.free, self.values, 1.0))
        return self.vectors.T / self.errors / scale[:, None]


def reference_shifts(
    e: Estimate, n: Array, quantity: str, given_reference: bool
) -> dict[str, Array]:
    """What the reference adds to the covariance of the channels, as 1σ shifts of them all.

    A shift counts as its outer product, with the sign in `SHIFT_SIGNS`. The scatter of the
    reference's power is all that K leaves out. The errors along energy also leave out the part of
    K that is not diagonal, (G Gᴴ P_r / P_r,sub − G_raw G_rawᴴ) / N. `n` is the effective N of the
    reference.
    """
    m = e.moments
    if quantity in ("power", "rms"):
        slope = 1 if quantity == "power" else e.bandwidth / (2 * e.values["rms"])
        return {"power": slope * shared_power(e.moments, e.b2) / np.sqrt(n)}
    if (along := gradient(e, quantity)) is None:
        return {}
    ratio, turn = m.reference_power / positive(m.reference_excess), along.conj() / np.sqrt(n)
    signal, raw = turn * m.cross, turn * m.raw_cross
    divided_out = ratio / 2 if quantity.startswith("covariance") else 0  # by the reference's rms
    shifts = {"power": (raw - divided_out * signal).real}
    if given_reference:  # the fit has allowed for this part already
        return shifts | {"noise": (raw - signal).real}
    signal, raw = signal * np.sqrt(ratio / 2), raw / np.sqrt(2)
    return shifts | {
        "real": signal.real,
        "imag": signal.imag,
        "raw real": raw.real,
        "raw imag": raw.imag,
    }
