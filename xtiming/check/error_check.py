"""`check_errors`: let the data test their own error bars."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from xtiming._typing import FigureWidth, RangesLike
from xtiming.check.diagnosis import measure_causes, write_verdict
from xtiming.check.split_half import (
    FORMULAE,
    PARTS,
    SegmentData,
    measure_segment_products,
    scatter_to_error_ratio,
    split_half_chi2,
)
from xtiming.data.units import as_positive
from xtiming.fourier.frequency_bins import FrequencyRanges, requested_ranges, warn_if_ranges_cut
from xtiming.fourier.segments import PassPlan, assign_blocks, warn_if_time_is_unused
from xtiming.noise.matrix import grid_needed_by, measure_noise_deficit
from xtiming.noise.models import DeadTime
from xtiming.spectra.dataset import kind_attrs, make_variable, read_ranges
from xtiming.spectra.error_covariance import covariance_in_abs
from xtiming.spectra.estimate import requested_spectra
from xtiming.spectra.matrix import run_matrix_pass
from xtiming.spectra.prepare import PreparedData, Settings, prepare_matrix
from xtiming.spectra.reference import ReferenceLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MIN_SEGMENTS = 8
_MIN_SPLITS = 20
_N_DEFAULT_RANGES = 5
#: An error bar fails if it is wrong by more than this fraction, and by more than this many σ.
_TOLERANCE = 0.05
_FAILURE_SIGMAS = 3


@dataclass(frozen=True, eq=False, repr=False)
class ErrorCheck:
    """The result of `check_errors`.

    Attributes
    ----------
    passed : bool
        True if at least one range could be tested, and the errors along energy have the right size
        in all the tested ranges.
    verdict : str
        The findings in words, with the likely cause and its remedy. It also reports what biases the
        values: leakage, uncorrected dead time, and power far from a range's mean frequency. And it
        reports a steady pulse, whose errors along frequency are too large.
    data : xarray.Dataset
        `chi2` along frequency, split, part and formula, with ``data.attrs["dof"]`` degrees of
        freedom. The formulae are "energy", "frequency", "covariance" and "shape". The verdict uses
        "shape": the errors along energy, after fitting a common scale and phase.

        `scatter_over_error` and its `uncertainty` summarise that χ². They are NaN for a range
        without a clear signal. `segment_rate` is the rate of each segment.

    Examples
    --------
    >>> check = xt.check_errors(xt.example(), segment=8, dt=1 / 128, frequencies=(1, 4))
    >>> print(check.verdict.splitlines()[0])
    The error bars along energy match the scatter of the data.
    """

    passed: bool
    verdict: str
    data: xr.Dataset

    def __repr__(self) -> str:
        return self.verdict

    def figure(self, *, width: FigureWidth = "page") -> Figure:
        """Draw the rate against time, and χ² in each range, as a Matplotlib figure.

        Examples
        --------
        >>> check = xt.check_errors(xt.example(), segment=8, dt=1 / 128, frequencies=(1, 4))
        >>> check.figure().savefig("error-check.pdf")
        """
        from xtiming.viz.figures.checks import check_figure

        return check_figure(self.data, width=width)


def run_error_check(
    plan: PassPlan,
    settings: Settings,
    *,
    reference: ReferenceLike | None,
    frequencies: RangesLike | None,
    scale: float,
    splits: int,
    seed: int | None,
) -> ErrorCheck:
    """Run the split-half test, and judge it. See `xtiming.check_errors`."""
    if not isinstance(splits, int) or splits < _MIN_SPLITS:
        raise ValueError(
            f"splits must be a whole number from {_MIN_SPLITS} upwards; got {splits!r}."
        )
    scale = as_positive(scale, "", "scale")
    if plan.n_segments < _MIN_SEGMENTS or len(plan.bands) < 2:
        raise ValueError(
            f"check_errors needs 2 bands and {_MIN_SEGMENTS} segments or more; there are "
            f"{len(plan.bands)} and {plan.n_segments}. Use more bands or a shorter segment."
        )
    warn_if_time_is_unused(plan)
    noise = settings.noise
    if isinstance(noise, DeadTime):  # the segments' products are those of the recorded counts
        noise = replace(noise, signal=False)
    settings = replace(settings, noise=noise).with_absolute_results()
    if settings.rescale:
        plan = assign_blocks(plan, "observation")

    # The first pass gives the spectra of all the data, and the second those of each segment.
    ranges = _choose_ranges(plan, frequencies)
    warn_if_ranges_cut(frequencies, plan.harmonic_stop, plan.segment)
    grid = grid_needed_by([noise], ranges, plan.harmonic_stop)
    matrices, running = run_matrix_pass(plan, grid)
    prepared = prepare_matrix(matrices, settings, reference=reference)
    spectra = requested_spectra(prepared, rebin=None, frequencies=ranges.pairs)
    ranges = read_ranges(spectra)
    factors = np.ones((1, len(plan.bands)))
    if settings.rescale:
        block_rates = matrices.summaries.rate - prepared.instruments[0].background_in(slice(None))
        factors = prepared.channel_rate / block_rates
    rates = running.segment_counts[0] / plan.segment
    segments = SegmentData(
        products=measure_segment_products(plan, grid, ranges, spectra["weight"].values, factors),
        rates=rates,
        noise_levels=rates * np.mean(factors**2, axis=1)[plan.block_index],
    )

    covariance, n_effective = covariance_in_abs(prepared, ranges)
    chi2, dof = split_half_chi2(
        spectra, segments, covariance, n_effective, splits=splits, seed=seed
    )
    chi2 /= scale**2
    shape_chi2 = chi2[..., FORMULAE.index("shape")].mean(axis=-1)
    ratio, uncertainty = np.transpose(
        [scatter_to_error_ratio(of_range, dof, plan.n_segments) for of_range in shape_chi2]
    )

    variables = measure_causes(prepared, spectra, segments) | {
        "chi2": make_variable(("frequency", "split", "part", "formula"), chi2, "χ² of a split"),
        "n_averaged": spectra["n_averaged"],
        "weighted_frequency": spectra["weighted_frequency"],
        "segment_rate": make_variable("segment", segments.rates, "Rate of each segment", "ct / s"),
        "segment_start": make_variable("segment", plan.starts, "Start of each segment", "s"),
        "scatter_over_error": make_variable("frequency", ratio, "Scatter over error"),
        "uncertainty": make_variable("frequency", uncertainty, "Its 1σ uncertainty"),
    }
    attrs = spectra.attrs | kind_attrs("split test")
    attrs["dof"] = dof
    attrs["noise_deficit"] = _measure_deficit_of_all_bands(prepared)
    attrs["dead_time_modelled"] = int(isinstance(noise, DeadTime))
    data = xr.Dataset(variables, {"part": list(PARTS), "formula": list(FORMULAE)}, attrs)

    has_failed = np.abs(ratio - 1) > np.maximum(_TOLERANCE, _FAILURE_SIGMAS * uncertainty)
    passed = bool(np.isfinite(ratio).any() and not has_failed.any())
    return ErrorCheck(passed, write_verdict(data, has_failed, passed=passed, scale=scale), data)


def _measure_deficit_of_all_bands(prepared: PreparedData) -> float:
    """Dead time shows best in the sum of all the bands, which may not be the reference."""
    matrix = prepared.matrix
    assert matrix is not None
    all_bands = np.ones((1, len(matrix.bands)))
    measured = matrix.products(all_bands)
    return measure_noise_deficit(prepared.instruments[0], measured)


def _choose_ranges(plan: PassPlan, frequencies: RangesLike | None) -> FrequencyRanges:
    """By default, the first range has N of 200 or more, and the others are equal in ln f."""
    if frequencies is not None:
        return requested_ranges(None, frequencies, plan.harmonic_stop, plan.segment)
    first_edge = min(max(2, 1 + 200 // plan.n_segments), plan.harmonic_stop)
    edges = np.geomspace(first_edge, plan.harmonic_stop, _N_DEFAULT_RANGES).round().astype(np.int64)
    return FrequencyRanges.from_edges(np.union1d([1], edges), plan.segment)
