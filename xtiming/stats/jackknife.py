"""Errors from leaving out one block at a time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xtiming._typing import Array
from xtiming.stats.errors import empirical_errors
from xtiming.stats.moments import Moments, amplitude_scale, positive
from xtiming.stats.quantities import Estimate

_LEAST_FREE = 0.05  # share of a channel's scatter that the common factor must leave to measure it


@dataclass(frozen=True, eq=False)
class Replicates:
    """How G, P_s and P_r, less their noise, move when a block is left out.

    The arrays are (block, channel, range), and weighted so that squares add up to variances.
    `freedom` is the degrees of freedom of those variances.
    """

    cross: Array
    power: Array
    reference: Array
    freedom: float

    @classmethod
    def of(
        cls, m: Moments, rate: Array, reference_rate: Array, shares: Array, norm: str
    ) -> "Replicates":
        """From each block's moments in `abs`, its rates (block, channel, 1) and its exposure.

        The variance is Σ (1 − s_j) (θ_−j − θ)², which is (B − 1)/B Σ for equal shares s. The rates
        that `norm` divides by move too, and the result is scaled back to `abs`.
        """
        share = shares[:, None, None]

        def mean(values: Array) -> Array:
            return np.sum(share * values, axis=0)

        def without(values: Array) -> Array:
            return (mean(values) - share * values) / (1 - share)

        own, other = (
            amplitude_scale(without(rates), norm) / amplitude_scale(mean(rates), norm)
            for rates in (rate, reference_rate)
        )
        pairs = (m.cross, own * other), (m.excess, own**2), (m.reference_excess, other**2)
        moves = (np.sqrt(1 - share) * (without(x) * scale - mean(x)) for x, scale in pairs)
        cross, power, reference = np.broadcast_arrays(*moves)
        return cls(cross, power, reference, effective_blocks(shares) - 1)

    @cached_property
    def covariance(self) -> Array:
        """Of Re G, Im G, P_s and P_r, along the last two axes."""
        moves = np.array([self.cross.real, self.cross.imag, self.power, self.reference])
        return np.einsum("ibcr,jbcr->crij", moves, moves)


def effective_blocks(shares: Array) -> float:
    """The number of equal blocks that would measure a variance as well."""
    return float(1 / np.sum(shares**2))


def jackknife_errors(
    e: Estimate, moves: Replicates, formula: dict[str, Array]
) -> dict[str, dict[str, Array]]:
    """The errors of every quantity, by kind. `formula` holds the plain ones along energy."""
    along_frequency = empirical_errors(e, moves.covariance)
    if len(e.moments.power) == 1:
        return {"jackknife_energy": along_frequency, "jackknife_frequency": along_frequency}
    own = replace(
        moves,
        cross=_without_common(moves.cross, e.moments.cross, formula["real"]),
        power=_without_common(moves.power, e.moments.excess, formula["power"]),
        reference=np.zeros_like(moves.reference),
    )
    measured = empirical_errors(e, own.covariance)
    along_energy = {
        name: error * np.sqrt(_pooled((measured[name] / positive(error)) ** 2, moves.freedom))
        for name, error in formula.items()
    }
    # As in the formulae, the coherence has no factor that the channels share.
    along_energy |= {name: along_frequency[name] for name in ("coherence", "raw_coherence")}
    return {"jackknife_energy": along_energy, "jackknife_frequency": along_frequency}


def _without_common(moves: Array, spectrum: Array, errors: Array) -> Array:
    """The moves less the factor, real or complex, that best scales the whole spectrum.

    Fitting that factor takes part of each channel's own scatter, which is given back.
    """
    weights = np.nan_to_num(positive(errors) ** -2.0)
    spectrum = np.nan_to_num(spectrum)
    total = positive(np.sum(weights * np.abs(spectrum) ** 2, axis=0))
    common = np.sum(weights * spectrum.conj() * np.nan_to_num(moves), axis=1) * (1 / total)
    free = 1 - weights * np.abs(spectrum) ** 2 / total
    return (moves - common[:, None] * spectrum) * np.where(free > _LEAST_FREE, free, np.nan) ** -0.5


def _pooled(ratios: Array, freedom: float) -> Array:
    """Ratios of variances (channel, range), drawn to their mean as far as chance explains them.

    Noisy errors would inflate χ². Where nothing could be measured, the formula stands.
    """
    known = np.isfinite(ratios)
    count = known.sum(axis=0)
    mean = np.where(count, np.sum(ratios, axis=0, where=known) / count.clip(1), 1.0)
    offsets = np.where(known, ratios - mean, 0.0)
    seen = np.sum(offsets**2, axis=0) / (count - 1).clip(1)
    return mean + offsets * np.nan_to_num(1 - 2 * mean**2 / freedom / positive(seen)).clip(0)
