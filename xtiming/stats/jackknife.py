"""Jackknife errors: the scatter of the results when one block at a time is left out."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xtiming._typing import Array, ComplexArray, FloatArray, Norm
from xtiming.stats.errors import Errors, propagated_errors
from xtiming.stats.moments import MomentCovariance, Moments, amplitude_scale
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import COHERENCES, Estimate

#: A channel's scatter can be measured only if fitting a common factor leaves this fraction of it.
_MIN_REMAINING_VARIANCE = 0.05

_BINS_TO_AVERAGE = 21
#: A measured variance exceeds the median of its neighbours by this factor only if it is real.
_MAX_CHANCE_RATIO = 6


def effective_blocks(exposure_fractions: FloatArray) -> float:
    """Return the number of equal blocks that would measure a variance equally well."""
    return float(1 / np.sum(exposure_fractions**2))


@dataclass(frozen=True, eq=False, kw_only=True)
class JackknifeShifts:
    """How G, P_s,sub and P_r,sub change when each block is left out, as (block, channel, range).

    They are weighted so that the sum of their squares over the blocks is the variance.
    """

    cross: ComplexArray
    power: FloatArray
    reference: FloatArray
    #: The degrees of freedom of that variance.
    dof: float

    @classmethod
    def from_blocks(
        cls,
        moments: Moments,
        *,
        rate: FloatArray,
        reference_rate: FloatArray,
        exposure_fractions: FloatArray,
        norm: Norm,
    ) -> "JackknifeShifts":
        """Compute the shifts from each block's moments in `abs`, and its rates (block, channel, 1).

        With s_j the exposure fraction of block j, the variance is Σ (1 − s_j) (θ_−j − θ)². For B
        equal blocks, that is the usual (B − 1)/B Σ (θ_−j − θ)².
        """
        fraction = exposure_fractions[:, None, None]

        def mean(values: Array) -> Array:
            return np.sum(fraction * values, axis=0)

        def mean_without_each(values: Array) -> Array:
            return (mean(values) - fraction * values) / (1 - fraction)

        def change_of_scale(rates: FloatArray) -> FloatArray:
            return amplitude_scale(mean_without_each(rates), norm) / amplitude_scale(
                mean(rates), norm
            )

        def shift(values: Array, scale: FloatArray) -> Array:
            return np.sqrt(1 - fraction) * (mean_without_each(values) * scale - mean(values))

        # Leaving a block out also changes the rates that the normalisation divides by.
        subject_scale = change_of_scale(rate)
        reference_scale = change_of_scale(reference_rate)
        cross, power, reference = np.broadcast_arrays(
            shift(moments.cross, subject_scale * reference_scale),
            shift(moments.excess, subject_scale**2),
            shift(moments.reference_excess, reference_scale**2),
        )
        dof = effective_blocks(exposure_fractions) - 1
        return cls(cross=cross, power=power, reference=reference, dof=dof)

    @cached_property
    def covariance(self) -> MomentCovariance:
        shifts = np.array([self.cross.real, self.cross.imag, self.power, self.reference])
        return MomentCovariance.from_matrix(np.einsum("ibcr,jbcr->crij", shifts, shifts))


def jackknife_errors_along_frequency(estimate: Estimate, shifts: JackknifeShifts) -> Errors:
    """Return errors that include everything that makes the blocks differ."""
    return propagated_errors(estimate, shifts.covariance)


def jackknife_errors_along_energy(
    estimate: Estimate, shifts: JackknifeShifts, formula_errors: Errors
) -> Errors:
    """Return errors without the scatter that scales or rotates all the channels together.

    `formula_errors` are the paper's errors along energy. They serve as weights, and they are kept
    wherever the scatter cannot be measured.
    """
    along_frequency = jackknife_errors_along_frequency(estimate, shifts)
    moments = estimate.moments
    if len(moments.power) == 1:
        return along_frequency

    independent_shifts = replace(
        shifts,
        cross=_remove_common_factor(shifts.cross, moments.cross, formula_errors["real"]),
        power=_remove_common_factor(shifts.power, moments.excess, formula_errors["power"]),
        reference=np.zeros_like(shifts.reference),
    )
    measured_errors = propagated_errors(estimate, independent_shifts.covariance)
    errors = {}
    for name, formula_error in formula_errors.items():
        if name in COHERENCES:  # a common factor cancels in these, so both axes are the same
            errors[name] = along_frequency[name]
        else:
            variance_ratio = (measured_errors[name] / nan_unless_positive(formula_error)) ** 2
            errors[name] = formula_error * np.sqrt(_shrink_to_mean(variance_ratio, shifts.dof))
    return errors


def _remove_common_factor(shifts: Array, spectrum: Array, errors: FloatArray) -> Array:
    """Subtract from each block's shifts the multiple of the whole spectrum that fits them best.

    That fit also absorbs a part of each channel's own scatter, so the result is scaled up again.
    """
    weights = np.nan_to_num(nan_unless_positive(errors) ** -2.0)
    spectrum = np.nan_to_num(spectrum)
    information = weights * np.abs(spectrum) ** 2
    total = nan_unless_positive(information.sum(axis=0))
    factor = np.sum(weights * spectrum.conj() * np.nan_to_num(shifts), axis=1) * (1 / total)
    remaining = 1 - information / total
    remaining = np.where(remaining > _MIN_REMAINING_VARIANCE, remaining, np.nan)
    return (shifts - factor[:, None] * spectrum) * remaining**-0.5


def _shrink_to_mean(ratios: FloatArray, dof: float) -> FloatArray:
    """Move variance ratios (channel, range) towards their mean, as far as chance explains them.

    Errors that are themselves noisy would inflate χ². A ratio that is NaN takes the mean, or 1.
    """
    is_known = np.isfinite(ratios)
    n_known = is_known.sum(axis=0)
    mean = np.where(n_known, np.sum(ratios, axis=0, where=is_known) / n_known.clip(1), 1.0)
    deviations = np.where(is_known, ratios - mean, 0.0)
    observed_variance = np.sum(deviations**2, axis=0) / (n_known - 1).clip(1)
    chance_variance = 2 * mean**2 / dof
    real_fraction = np.nan_to_num(1 - chance_variance / nan_unless_positive(observed_variance))
    return mean + deviations * real_fraction.clip(0)


def smooth_variance_ratio(ratio: FloatArray) -> FloatArray:
    """Average measured variances, over those of a formula, along neighbouring bins (last axis).

    A variance from 16 blocks is uncertain by 37%. Used as a weight, it would make each bin that has
    a small one by chance look significant. A ratio far above its neighbours is real, and is kept.
    """
    n_bins = ratio.shape[-1]
    width = min(_BINS_TO_AVERAGE, n_bins)
    first = np.clip(np.arange(n_bins) - width // 2, 0, n_bins - width)
    windows = np.ma.masked_invalid(ratio[..., first[:, None] + np.arange(width)])
    limit = _MAX_CHANCE_RATIO * np.ma.median(windows, axis=-1).filled(np.nan)
    mean = np.minimum(windows, limit[..., None]).mean(axis=-1).filled(np.nan)
    return np.where(ratio <= limit, mean, ratio)


def block_deviations(parts: FloatArray, exposure_fractions: FloatArray) -> FloatArray:
    """Return rows d, such that Σ d dᵀ is the covariance of the sum of the blocks' `parts`."""
    deviations = parts - np.outer(exposure_fractions, parts.sum(axis=0))
    # For B equal blocks, this divisor is the root of the usual (B − 1) / B.
    return deviations / np.sqrt(1 - exposure_fractions @ exposure_fractions)
