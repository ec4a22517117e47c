"""The split-half test: do two random halves of the data differ by as much as their errors say?

The halves are compared in G / P_r,sub. That ratio does not depend on how strongly the reference
happened to vary in each half.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import xarray as xr

from xtiming._typing import BoolArray, ComplexArray, FloatArray
from xtiming.fourier.accumulate import ProductAccumulator
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.fourier.metadata import scale_to_abs
from xtiming.fourier.schedule import run_pass
from xtiming.fourier.segments import PassPlan, assign_blocks
from xtiming.spectra.error_bars import read_estimate
from xtiming.stats.channel_covariance import Whitener, real_covariance
from xtiming.stats.errors import ERROR_FORMULAE
from xtiming.stats.moments import Moments
from xtiming.stats.numerics import inverse_or_zero, nan_unless_positive
from xtiming.stats.quantities import Bias, Estimate, flat_estimate

PARTS = ("real", "imag")
#: "shape" uses the errors along energy, after a common scale and phase have been fitted.
FORMULAE = ("energy", "frequency", "covariance", "shape")

#: A range is tested only if its reference power is this many σ, so that each half can divide by it.
_MIN_REFERENCE_SIGMAS = 8


@dataclass(frozen=True, eq=False, kw_only=True)
class SegmentData:
    """What was measured in each segment."""

    #: Re G_raw, Im G_raw, P_s and P_r in `abs`, as (range, segment, channel, 4).
    products: FloatArray
    #: The count/s of all events.
    rates: FloatArray
    #: Proportional to the counting noise.
    noise_levels: FloatArray


def measure_segment_products(
    plan: PassPlan,
    grid: FrequencyRanges,
    ranges: FrequencyRanges,
    reference_weights: FloatArray,
    factors: FloatArray,
) -> FloatArray:
    """Go through the data, and return the `products` of `SegmentData`.

    The light curves are multiplied by `factors`, which are (block, channel).
    """
    block_index = plan.block_index
    plan = assign_blocks(plan, "segment")
    accumulator = ProductAccumulator(grid.edges, reference_weights * factors)
    running = run_pass(plan, accumulator, advice="Use fewer bands or ranges, or a longer segment.")
    # Each block has a reference of its own.
    sums = np.array([running.sums.pop(segment)[block] for segment, block in enumerate(block_index)])
    sums *= factors[block_index, :, None, None] ** np.array([1, 1, 2, 0])
    on_grid = np.moveaxis(sums, 2, 0) * scale_to_abs(plan, grid).T[..., None, None]
    return grid.average(on_grid, ranges)


def split_half_chi2(
    spectra: xr.Dataset,
    segments: SegmentData,
    covariance: ComplexArray,
    n_effective: FloatArray,
    *,
    splits: int,
    seed: int | None,
) -> tuple[FloatArray, int]:
    """Return χ² as (range, split, part, formula), and its degrees of freedom.

    `covariance` is K of all the data, with its `n_effective`. A range without a clear signal is
    NaN.
    """
    n_segments = len(segments.rates)
    shuffled = np.random.default_rng(seed).random((splits, n_segments)).argsort(axis=1)
    is_in_first_half = shuffled < n_segments // 2
    has_counts = np.isfinite(spectra["raw_power"].values[:, 0])

    if has_counts.sum() < 2:
        raise ValueError(
            "check_errors needs 2 bands that hold counts, and there is 1. Choose other bands."
        )

    n_ranges = spectra.sizes["frequency"]
    chi2 = np.full((n_ranges, splits, len(PARTS), len(FORMULAE)), np.nan)
    for index in range(n_ranges):
        one_range = spectra.isel(frequency=[index], channel=has_counts)
        estimate = read_estimate(one_range)
        moments = estimate.moments
        reference_error = moments.reference_power / np.sqrt(moments.n)
        if not moments.reference_excess > _MIN_REFERENCE_SIGMAS * reference_error:
            continue
        products = segments.products[index][:, has_counts]
        halves = _Halves(
            _estimate_half(estimate, products, segments.noise_levels, is_in_first_half),
            _estimate_half(estimate, products, segments.noise_levels, ~is_in_first_half),
        )
        K = None
        if n_effective[index] > 2 * has_counts.sum():  # enough to invert it
            K = covariance[index][np.ix_(has_counts, has_counts)]
        chi2[index] = _compare_halves(halves, one_range, K)
    return chi2, int(has_counts.sum()) - 1


def scatter_to_error_ratio(chi2: FloatArray, dof: int, n_segments: int) -> tuple[float, float]:
    """Return √⟨χ² / dof⟩ over many splits, and its uncertainty.

    The splits reuse the same segments. However many there are, they hold no more information than
    n_segments − 1 independent ones.
    """
    ratio = float(np.sqrt(chi2.mean() / dof))
    relative_scatter = max(chi2.std() / chi2.mean(), np.sqrt(2 / dof))
    relative_error_of_mean = relative_scatter * np.sqrt(1 / (n_segments - 1) + 1 / len(chi2))
    return ratio, float(ratio * relative_error_of_mean / 2)


class _Halves(NamedTuple):
    """Flat estimates, with arrays of the shape (split, channel)."""

    first: Estimate
    second: Estimate


def _estimate_half(
    everything: Estimate, products: FloatArray, noise_levels: FloatArray, is_in_half: BoolArray
) -> Estimate:
    """Average the segments that each row of `is_in_half` marks."""
    weights = is_in_half / is_in_half.sum(axis=1, keepdims=True)
    real, imag, power, reference_power = np.moveaxis(np.tensordot(weights, products, 1), -1, 0)
    # Counting noise follows the rate, which differs a little from half to half.
    relative_noise = np.ones(1)
    if noise_levels.min() > 0:
        relative_noise = (weights @ noise_levels / noise_levels.mean())[:, None]
    all_moments = everything.moments
    moments = Moments(
        raw_cross=real + 1j * imag,
        power=power,
        reference_power=reference_power[:, :1],
        cross_noise=all_moments.cross_noise.T * relative_noise,
        noise=all_moments.noise.T * relative_noise,
        reference_noise=all_moments.reference_noise * relative_noise,
        n=all_moments.n * is_in_half[0].mean(),
    )
    return flat_estimate(moments, Bias())


def _compare_halves(halves: _Halves, spectra: xr.Dataset, K: ComplexArray | None) -> FloatArray:
    """Return χ² of the difference between the halves, as (split, part, formula)."""
    first = halves.first.moments
    second = halves.second.moments
    difference = first.cross / first.reference_excess - second.cross / second.reference_excess

    def as_parts(values: ComplexArray) -> FloatArray:
        return np.array([values.real, values.imag])

    energy_weights = _inverse_variances(halves, spectra, "energy")
    frequency_weights = _inverse_variances(halves, spectra, "frequency")

    # Fits leave a common scale and phase free, so fit those here too. Along energy, the real and
    # imaginary parts have the same weights.
    weights = energy_weights[0]
    G = first.cross + second.cross
    best_factor = np.sum(weights * G.conj() * difference, axis=1, keepdims=True)
    best_factor *= inverse_or_zero(np.sum(weights * np.abs(G) ** 2, axis=1, keepdims=True))

    chi2 = {
        "energy": np.sum(energy_weights * as_parts(difference) ** 2, axis=-1),
        "frequency": np.sum(frequency_weights * as_parts(difference) ** 2, axis=-1),
        "shape": np.sum(weights * as_parts(difference - best_factor * G) ** 2, axis=-1),
        "covariance": np.full((len(PARTS), len(G)), np.nan),
    }
    if K is not None:
        chi2["covariance"] = _chi2_with_covariance(as_parts(difference), halves, K)
    return np.array([chi2[formula] for formula in FORMULAE]).T


def _inverse_variances(halves: _Halves, spectra: xr.Dataset, axis: str) -> FloatArray:
    """Return 1 / variance of the difference as (part, split, channel); 0 if it cannot scatter."""
    formula = ERROR_FORMULAE[axis]
    flat_errors = formula(read_estimate(spectra))
    errors_of_halves = [formula(half) for half in halves]
    inverse_variances = []
    for part in PARTS:
        variance = np.zeros(1)
        for half, errors in zip(halves, errors_of_halves, strict=True):
            variance = variance + (errors[part] / half.moments.reference_excess) ** 2
        # The halves are taken as flat. The errors under test differ from flat ones by this factor.
        stored_errors = spectra[f"error_{axis}"].sel(quantity=part).values
        factor = np.nan_to_num(stored_errors / nan_unless_positive(flat_errors[part]), nan=1.0)
        inverse_variances.append(inverse_or_zero(variance * factor[:, 0] ** 2))
    return np.array(inverse_variances)


def _chi2_with_covariance(difference: FloatArray, halves: _Halves, K: ComplexArray) -> FloatArray:
    """K was estimated from both halves, with their difference. So it needs no Hartlap factor."""
    moments = [half.moments for half in halves]
    n = sum(half.n for half in moments)
    P_r = sum(half.reference_power * half.n for half in moments) / n
    # K is proportional to P_r / N, and the difference is divided by P_r,sub.
    variance_scale = sum(
        half.reference_power / P_r * n / half.n / half.reference_excess**2 for half in moments
    )

    scatters = np.diagonal(K).real > 1e-12 * np.abs(K).max()
    covariance = real_covariance(K[np.ix_(scatters, scatters)], np.ones(scatters.sum()))
    whitener = Whitener.from_covariance(covariance)
    chi2 = np.sum((difference[..., scatters] @ whitener.matrix.T) ** 2 / variance_scale, axis=-1)
    # Scale it to the degrees of freedom of the other formulae.
    return chi2 * (len(K) - 1) / nan_unless_positive(whitener.can_scatter.sum())
