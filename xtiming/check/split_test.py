"""Run the split-half test of the error bars on an observation."""

from dataclasses import replace
from itertools import product

import numpy as np
import xarray as xr

from xtiming._typing import Array, Physical
from xtiming.check.causes import causes, noise_deficit
from xtiming.check.halves import FORMULAE, PARTS, split_chi2
from xtiming.fourier.accumulate import ProductAccumulator
from xtiming.fourier.frequency_bins import FrequencyRanges, requested_ranges
from xtiming.fourier.metadata import scale_to_abs
from xtiming.fourier.schedule import run_pass
from xtiming.fourier.segments import PassPlan, assign_blocks
from xtiming.noise.matrix import grid_needed_by
from xtiming.noise.models import DeadTime, NoiseLike
from xtiming.spectra.dataset import kind_attrs, make_variable
from xtiming.spectra.error_bars import read_estimate
from xtiming.spectra.error_covariance import covariance_in_abs
from xtiming.spectra.estimate import matrix_spectra
from xtiming.spectra.matrix import matrix_dataset, run_matrix_pass
from xtiming.spectra.prepare import Settings, prepare_matrix
from xtiming.spectra.reference import ReferenceLike
from xtiming.stats.errors import ERROR_FORMULAE
from xtiming.stats.moments import Moments
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import Bias, Estimate, flat_estimate

_FEWEST_SEGMENTS = 8
_CLEAR_SIGNAL = 8  # σ of reference power, so that each half has enough to divide by
_DEFAULT_RANGES = 5


def _default_ranges(plan: PassPlan) -> FrequencyRanges:
    """Ranges of equal ratio, the first with N of 200 or more."""
    first = min(max(2, 1 + 200 // plan.n_segments), plan.harmonic_stop)
    edges = np.geomspace(first, plan.harmonic_stop, _DEFAULT_RANGES).round().astype(np.int64)
    return FrequencyRanges.from_edges(np.union1d([1], edges), plan.segment)


def split_test(
    plan: PassPlan,
    reference: ReferenceLike | None,
    frequencies: Physical,
    noise: NoiseLike,
    splits: int,
    seed: int | None,
    flat: bool,
) -> xr.Dataset:
    """χ² of random splits in each frequency range, its causes, and each segment's rate."""
    if plan.n_segments < _FEWEST_SEGMENTS or len(plan.bands) < 2:
        raise ValueError(
            f"check_errors needs 2 bands and {_FEWEST_SEGMENTS} segments or more; there are "
            f"{len(plan.bands)} and {plan.n_segments}. Use more bands or a shorter segment."
        )
    modelled = int(isinstance(noise, DeadTime))
    if isinstance(noise, DeadTime):  # the segments' products are those of the recorded counts
        noise = replace(noise, signal=False)
    settings, ranges = (
        Settings(norm="abs", errors="energy", noise=noise, flat=flat),
        _default_ranges(plan),
    )
    if frequencies is not None:
        ranges = requested_ranges(None, frequencies, plan.harmonic_stop, plan.segment)
    grid = grid_needed_by([noise], ranges, plan.harmonic_stop)
    matrices, running = run_matrix_pass(plan, grid)
    matrix = matrix_dataset(matrices)
    pairs = np.column_stack([ranges.low, ranges.high])
    spectra = matrix_spectra(matrix, settings, reference=reference, frequencies=pairs)
    covariance, effective = covariance_in_abs(
        prepare_matrix(matrices, settings, reference=reference), ranges
    )
    recipe, apart = (
        ProductAccumulator(grid.edges, spectra["weight"].values[None]),
        assign_blocks(plan, "segment"),
    )
    each = run_pass(apart, recipe, advice="Use fewer bands or ranges, or a longer segment.").sums
    sums = np.concatenate([each.pop(segment) for segment in range(plan.n_segments)])
    scale = scale_to_abs(apart, grid).T[..., None, None]
    products = grid.average(np.moveaxis(sums, 2, 0) * scale, ranges)  # (range, segment, channel, 4)
    rates = running.segment_counts[0] / plan.segment
    order = np.random.default_rng(seed).random((splits, plan.n_segments)).argsort(axis=1)
    in_first = order < plan.n_segments // 2
    kept = np.isfinite(spectra["raw_power"].values[:, 0])
    chi2 = np.full((len(ranges), splits, len(PARTS), len(FORMULAE)), np.nan)
    for at in range(len(ranges)):
        own = spectra.isel(frequency=[at], channel=kept)
        whole = read_estimate(own)
        m = whole.moments
        if m.reference_excess > _CLEAR_SIGNAL * m.reference_power / np.sqrt(m.n):
            first, second = (
                _half(whole, products[at][:, kept], h, rates) for h in (in_first, ~in_first)
            )
            invertible = effective[at] > 2 * kept.sum()
            chi2[at] = split_chi2(
                first,
                second,
                _widening(own, whole),
                covariance[at][kept][:, kept] if invertible else None,
            )
    starts = plan.starts
    found = causes(matrix, spectra, products, rates, settings)
    variables = found | {
        "chi2": make_variable(("frequency", "split", "part", "formula"), chi2, "χ² of a split"),
        "n_averaged": spectra["n_averaged"],
        "weighted_frequency": spectra["weighted_frequency"],
        "segment_rate": make_variable("segment", rates, "Rate of each segment", "ct / s"),
        "segment_start": make_variable("segment", starts, "Start of each segment", "s"),
    }
    attrs = spectra.attrs | {
        "noise_deficit": noise_deficit(matrix, noise),
        "dead_time_modelled": modelled,
    }
    attrs |= kind_attrs("split test") | {"dof": int(kept.sum()) - 1}
    return xr.Dataset(variables, {"part": list(PARTS), "formula": list(FORMULAE)}, attrs)


def _widening(spectra: xr.Dataset, flat: Estimate) -> dict[tuple[str, str], Array]:
    """The errors of one range over those of a flat range, by kind and part, along the channels."""
    ratios = {}
    for kind, part in product(("energy", "frequency"), PARTS):
        stored, plain = (
            spectra[f"error_{kind}"].sel(quantity=part),
            ERROR_FORMULAE[kind](flat)[part],
        )
        ratios[kind, part] = np.nan_to_num(stored.values / nan_unless_positive(plain), nan=1.0)[
            :, 0
        ]
    return ratios


def _half(whole: Estimate, products: Array, members: Array, rates: Array) -> Estimate:
    """The (split, channel) estimate of the segments that each row of `members` marks."""
    share = members / members.sum(axis=1, keepdims=True)
    mean, m = np.tensordot(share, products, 1), whole.moments
    # Counting noise follows the rate, which differs a little from half to half.
    brightness = (share @ rates / rates.mean())[:, None] if rates.min() > 0 else 1.0
    moments = Moments(
        raw_cross=mean[..., 0] + 1j * mean[..., 1],
        power=mean[..., 2],
        reference_power=mean[:, :1, 3],
        cross_noise=m.cross_noise.T * brightness,
        noise=m.noise.T * brightness,
        reference_noise=m.reference_noise * brightness,
        n=m.n * members[0].mean(),
    )
    return flat_estimate(moments, Bias(), frequency=whole.frequency, bandwidth=whole.bandwidth)
