"""Apply the paper's variances in narrow sub-bins, and add them up over each frequency range.

A range that has only one sub-bin gets exactly the paper's result.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from xtiming._typing import Array, BoolArray, FloatArray, IntArray
from xtiming.stats import ingram2019
from xtiming.stats.moments import MomentCovariance, Moments
from xtiming.stats.numerics import inverse_or_zero, nan_unless_positive

#: A power is reliable to about this fraction, after the rounding errors of a pass.
_ROUNDING = 1e-10


class EnergyVariances(NamedTuple):
    """Variances from channel to channel, for one reference."""

    #: Of Re G, and of Im G (eq. 18).
    cross: FloatArray
    #: Of P_s (eq. 20).
    power: FloatArray
    #: Where the noise floor was applied.
    is_floored: BoolArray


def floored_incoherent_power(moments: Moments, b2: FloatArray) -> tuple[FloatArray, BoolArray]:
    """Return V with its noise floor, and where that floor was applied."""
    V = ingram2019.incoherent_power(
        moments.modulus_squared, b2, moments.power, moments.reference_excess
    )
    return ingram2019.apply_noise_floor(V, moments.noise, rounding=_ROUNDING * moments.power)


def flat_variances_along_energy(moments: Moments, b2: FloatArray) -> EnergyVariances:
    """Return eq. 18 and 20 for ranges in which the power is flat."""
    V, is_floored = floored_incoherent_power(moments, b2)
    return EnergyVariances(
        cross=ingram2019.cross_variance_along_energy(V, moments.reference_power, moments.n),
        power=ingram2019.power_variance_along_energy(V, moments.power, moments.n),
        is_floored=is_floored,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class SubBinMoments:
    """The moments of every sub-bin, along their last axis."""

    moments: Moments
    #: The mean frequency of each sub-bin.
    frequency: FloatArray
    #: The index of each range's first sub-bin.
    first: IntArray
    #: The fractional variance of the noise level among segments that have the same signal.
    noise_spread: float = 0.0

    @classmethod
    def concatenate(cls, pieces: Sequence["SubBinMoments"]) -> "SubBinMoments":
        """Put the ranges of several pieces end to end."""
        fields = zip(*[piece.moments.arrays for piece in pieces], strict=True)
        offsets = np.cumsum([0] + [len(piece.frequency) for piece in pieces[:-1]])
        firsts = [piece.first + offset for piece, offset in zip(pieces, offsets, strict=True)]
        return cls(
            moments=Moments(*[np.concatenate(arrays, axis=-1) for arrays in fields]),
            frequency=np.concatenate([piece.frequency for piece in pieces]),
            first=np.concatenate(firsts),
            noise_spread=pieces[0].noise_spread,
        )

    def take(self, ranges: IntArray) -> "SubBinMoments":
        """Return the ranges that have these indices, in that order."""
        n_bins = self.bins_per_range[ranges]
        first = np.cumsum(n_bins) - n_bins
        bins = np.repeat(self.first[ranges] - first, n_bins) + np.arange(n_bins.sum())
        moments = self.moments.transform(lambda values: values[..., bins])
        return replace(self, moments=moments, frequency=self.frequency[bins], first=first)

    @cached_property
    def bins_per_range(self) -> IntArray:
        return np.diff(self.first, append=len(self.frequency))

    @cached_property
    def _range_n(self) -> Array:
        return np.add.reduceat(self.moments.n, self.first)

    @cached_property
    def _fractions(self) -> FloatArray:
        return self.moments.n / self._repeat(self._range_n)

    def _repeat(self, values: Array) -> Array:
        """Repeat each range's value for each of its sub-bins."""
        return np.repeat(values, self.bins_per_range, axis=-1)

    def _mean(self, values: Array) -> Array:
        """Average over the sub-bins of each range, weighted by their N."""
        return np.add.reduceat(values * self._fractions, self.first, axis=-1)

    def _sum_variances(self, variances: Array) -> Array:
        return ingram2019.sum_over_sub_bins(variances, self._fractions, self.first)

    def _where_split(self, summed: Array, flat: Array) -> Array:
        """Take `summed` for the ranges that have several sub-bins, and `flat` for the others."""
        return np.where(self.bins_per_range > 1, summed, flat)

    @cached_property
    def range_moments(self) -> Moments:
        """The moments of the whole ranges."""
        return replace(self.moments.transform(self._mean), n=self._range_n)

    @cached_property
    def _sub_bin_covariance(self) -> MomentCovariance:
        return MomentCovariance.for_few_averages(self.moments)

    def covariance_along_frequency(self) -> MomentCovariance:
        """Return eq. 12 and 13 for each range, summed over its sub-bins."""
        summed = self._sub_bin_covariance.apply(self._sum_variances)
        flat = MomentCovariance.for_gaussian(self.range_moments)
        covariance = summed.apply(self._where_split, flat)
        if not self.noise_spread:
            return covariance
        of_noise = MomentCovariance.for_gaussian(self.range_moments.noise_only())
        return covariance.apply(lambda term, extra: term + self.noise_spread * extra, of_noise)

    def variances_along_energy(self, b2: FloatArray) -> EnergyVariances:
        """Return eq. 18 and 20 for each range, summed over its sub-bins."""
        ranges = self.range_moments
        flat = flat_variances_along_energy(ranges, b2)
        cross, power = self._sum_variances_along_energy(b2)

        # The floor is the same sum with V equal to the noise. It also applies wherever the V of
        # the whole range is below its own floor.
        bins = self.moments
        cross_floor = self._sum_variances(
            ingram2019.cross_variance_along_energy(bins.noise, bins.reference_power, bins.n)
        )
        power_floor = self._sum_variances(
            ingram2019.power_variance_along_energy(bins.noise, bins.power, bins.n)
        )
        rounding = _ROUNDING * ranges.power * ranges.reference_power / (2 * ranges.n)
        cross, is_floored = ingram2019.apply_noise_floor(cross, cross_floor, rounding)
        power, _ = ingram2019.apply_noise_floor(power, power_floor)
        cross = self._where_split(np.where(flat.is_floored, cross_floor, cross), flat.cross)
        power = self._where_split(np.where(flat.is_floored, power_floor, power), flat.power)
        is_floored = self._where_split(is_floored | flat.is_floored, flat.is_floored)

        if self.noise_spread:
            V = self.noise_spread * ranges.noise
            cross += ingram2019.cross_variance_along_energy(V, ranges.reference_noise, ranges.n)
            power += self.noise_spread * ingram2019.power_variance(ranges.noise, ranges.n)
        return EnergyVariances(cross=cross, power=power, is_floored=is_floored)

    def _sum_variances_along_energy(self, b2: FloatArray) -> tuple[FloatArray, FloatArray]:
        ranges = self.range_moments
        bins = self.moments
        inverse_excess = inverse_or_zero(ranges.reference_excess)
        h = self._repeat(ranges.cross * inverse_excess)
        V = ingram2019.incoherent_power_in_sub_bin(h, bins.cross, bins.power, bins.reference_excess)
        # The bias term b² / P_r,sub is shared among the sub-bins in proportion to their power.
        V = V + self._repeat(b2 * inverse_excess * inverse_or_zero(ranges.power)) * bins.power

        cross = ingram2019.cross_variance_along_energy(V, bins.reference_power, bins.n)
        power = ingram2019.power_variance_along_energy(V, bins.power, bins.n)

        # Both are products of two averages, so on average they are too large by the covariance
        # of those two. That matters in a sub-bin, whose N can be as small as 4.
        covariance = self._sub_bin_covariance
        h2 = np.abs(h) ** 2
        covariance_of_V_and_P_r = (
            covariance.power_reference
            - 2 * (h.conj() * covariance.cross_reference).real
            + h2 * covariance.reference
        )
        variance_of_coherent_power = covariance.variance_of(2 * h, reference=-h2)
        cross = cross - covariance_of_V_and_P_r / (2 * bins.n)
        power = power - (covariance.power - variance_of_coherent_power) / bins.n
        return self._sum_variances(cross), self._sum_variances(power)

    def weighted_frequency(self, is_detected: BoolArray) -> FloatArray:
        """Return ⟨f P_r,sub⟩ / ⟨P_r,sub⟩ where the reference is detected, and ⟨f⟩ elsewhere."""
        # If each subject has a reference of its own, they are taken together.
        excess = np.atleast_2d(self.moments.reference_excess).sum(axis=0)
        are_all_detected = np.asarray(np.atleast_2d(is_detected).all(axis=0))
        weighted = self._mean(self.frequency * excess) / nan_unless_positive(self._mean(excess))
        lowest = self.frequency[self.first]
        highest = self.frequency[self.first + self.bins_per_range - 1]
        is_usable = are_all_detected & (weighted > 0)
        return np.where(is_usable, weighted.clip(lowest, highest), self._mean(self.frequency))
