"""Measure the noise in a range of frequencies, and propagate the error of that measurement."""

from dataclasses import replace
from typing import Any

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, FloatArray
from xtiming.fourier.frequency_bins import (
    FrequencyRanges,
    explicit_ranges,
    snap_ranges,
    warn_if_ranges_moved,
)
from xtiming.fourier.metadata import PassSummary
from xtiming.noise.models import FittedNoise
from xtiming.stats.channel_maps import ChannelProducts
from xtiming.stats.numerics import nan_unless_positive, numerical_jacobian
from xtiming.stats.quantities import Estimate

#: The range is cut into this many pieces, to test whether the power in it is flat.
_FLATNESS_PIECES = 8
_FLATNESS_P_VALUE = 1e-3
#: The step for numerical derivatives, in σ.
_DERIVATIVE_STEP = 1e-4


def _requested_range(model: FittedNoise, stop: int, segment: float) -> FrequencyRanges:
    return explicit_ranges((model.low, model.high), stop, segment, "FittedNoise")


def flatness_pieces(model: FittedNoise, stop: int, segment: float) -> FrequencyRanges:
    """Cut the model's range into the pieces that test its flatness."""
    requested = _requested_range(model, stop, segment)
    edges = np.linspace(requested.first[0], requested.stop[0], _FLATNESS_PIECES + 1)
    return FrequencyRanges.from_edges(np.unique(edges.round().astype(np.int64)), segment)


def fitted_range(model: FittedNoise, grid: FrequencyRanges) -> FrequencyRanges:
    """Return the model's range, moved to the edges of the grid."""
    requested = _requested_range(model, int(grid.stop[-1]), grid.segment)
    return snap_ranges(requested, grid, "FittedNoise")


def count_fitted_averages(model: FittedNoise, summary: PassSummary) -> float:
    """Return the N behind each fitted level."""
    return float(round(summary.metadata.exposure * fitted_range(model, summary.grid).bandwidth[0]))


def _average_as_white_noise(
    measured: ChannelProducts, summary: PassSummary, ranges: FrequencyRanges
) -> ChannelProducts:
    """Average the real parts over ranges, after removing the shape that detrending gives noise."""
    shape = summary.white_noise_shape(summary.grid)
    return measured.transform(
        lambda values: summary.grid.average((values.real.T / shape).T, ranges)
    )


def _measure_levels(
    model: FittedNoise, measured: ChannelProducts, summary: PassSummary
) -> ChannelProducts:
    averaged = _average_as_white_noise(measured, summary, fitted_range(model, summary.grid))
    return averaged.transform(lambda values: values[0])


def fitted_noise_matrix(
    model: FittedNoise, measured: ChannelProducts, summary: PassSummary, bins: FrequencyRanges
) -> ChannelProducts:
    """Return the noise in each of the `bins`. `measured` is on the summary's grid."""
    shape = summary.white_noise_shape(bins)
    levels = _measure_levels(model, measured, summary)
    return levels.transform(lambda values: np.multiply.outer(shape, values))


# Checks that the range holds only noise


def warn_if_range_is_unsuitable(
    model: FittedNoise, measured: ChannelProducts, summary: PassSummary, ranges: FrequencyRanges
) -> None:
    """Warn if the fitted range seems to hold source power, or is too narrow for the `ranges`."""
    grid = summary.grid
    fitted = fitted_range(model, grid)
    requested = _requested_range(model, int(grid.stop[-1]), grid.segment)
    warn_if_ranges_moved(requested, fitted, "FittedNoise")

    problem = _test_flatness(model, measured, summary) or _test_for_signal(model, measured, summary)
    if problem:
        warn(
            f"The noise is fitted over {fitted.describe()}, but {problem}. Fit at higher "
            "frequencies, or use a noise model."
        )
    if np.any(ranges.n_harmonics > fitted.n_harmonics):
        warn(
            f"The noise is fitted over {fitted.describe()}, which is narrower than some frequency "
            "ranges. The error of the noise level can then be the largest error. Fit over a wider "
            "range, or analyse narrower ones."
        )


def _flatness_p_value(power: FloatArray, n: Array) -> float:
    """Return the probability that a constant gives powers, of `n` averages, that vary this much."""
    from scipy.special import chdtrc

    level = np.average(power, weights=n)
    if len(power) < 2 or not level > 0:
        return 1.0
    return float(chdtrc(len(power) - 1, np.sum(n * (power / level - 1) ** 2)))


def _test_flatness(model: FittedNoise, measured: ChannelProducts, summary: PassSummary) -> str:
    """Describe the problem if the power is not flat in the range; otherwise return ""."""
    grid = summary.grid
    fitted = fitted_range(model, grid)
    wanted_edges = flatness_pieces(model, int(grid.stop[-1]), grid.segment).edges[1:-1]
    inner_edges = grid.edges[np.searchsorted(grid.edges, wanted_edges)].clip(*fitted.edges)
    pieces = FrequencyRanges.from_edges(np.union1d(fitted.edges, inner_edges), grid.segment)

    averaged = _average_as_white_noise(measured, summary, pieces)
    n = pieces.n_harmonics * summary.metadata.n_segments
    p_of_total = _flatness_p_value(averaged.total_power, n)
    p_of_channels = [_flatness_p_value(power, n) for power in averaged.power.T]
    p_value = min(p_of_total, len(p_of_channels) * min(p_of_channels))  # allowing for the trials
    if p_value < _FLATNESS_P_VALUE:
        return (
            f"the power there is not flat (p-value {p_value:.1g}): the source or dead time shapes "
            "it"
        )
    return ""


def _test_for_signal(model: FittedNoise, measured: ChannelProducts, summary: PassSummary) -> str:
    """Describe the problem if the source has power in the range; otherwise return ""."""
    levels = _measure_levels(model, measured, summary)
    n = count_fitted_averages(model, summary)
    total_power = float(levels.total_power)
    sum_of_powers = levels.power.sum()

    # Noise gives no positive correlation, so the power of the sum cannot exceed the sum of powers.
    variance = (sum_of_powers**2 - levels.power @ levels.power) / n
    sigmas = (total_power - sum_of_powers) / np.sqrt(variance) if variance > 0 else 0.0
    if sigmas > 3 and total_power > 1.01 * sum_of_powers:
        return f"the bands are correlated there ({sigmas:.0f}σ), so the source still has power"

    # A single band can only be compared with its Poisson noise.
    if len(levels.power) == 1:
        grid = summary.grid
        white_noise = summary.default_noise.sum(axis=1) / summary.white_noise_shape(grid)
        expected = grid.average(white_noise, fitted_range(model, grid))[0]
        if expected > 0 and total_power > expected * (1.1 + 3 / np.sqrt(n)):
            return (
                f"it is {total_power / expected:.3g} times the counting noise, so the source may "
                "have power"
            )
    return ""


# The error of the fitted levels


def noise_level_shifts(estimate: Estimate, n: Array, reference_n: Array) -> dict[str, FloatArray]:
    """Return how each quantity moves when the fitted noise levels are wrong by 1σ.

    The levels of the subjects and of the reference were averaged over `n` and `reference_n`. A last
    axis runs over three independent errors:

    0. that of the reference's level, which moves all the channels together;
    1. that of the noise which a channel shares with the reference;
    2. that of the remainder of the channel's level.
    """
    moments = estimate.moments
    # Write the subject's noise as `slope` times the reference's, plus an independent part.
    slope = np.nan_to_num(moments.cross_noise / nan_unless_positive(moments.reference_noise))
    independent = (moments.noise - slope * moments.cross_noise).clip(0)
    reference_error = moments.reference_noise / np.sqrt(reference_n)
    cross_error = np.where(
        slope != 0, np.sqrt(moments.reference_noise * independent / (2 * n)), 0.0
    )
    independent_error = independent / np.sqrt(n)

    def values_at(sigmas: list[Any]) -> dict[str, FloatArray]:
        of_reference = sigmas[0] * reference_error
        of_cross = sigmas[1] * cross_error
        of_subject = slope**2 * of_reference + 2 * slope * of_cross + sigmas[2] * independent_error
        shifted = replace(
            moments,
            reference_noise=moments.reference_noise + of_reference,
            cross_noise=moments.cross_noise + (slope * of_reference + of_cross),
            noise=moments.noise + of_subject,
        )
        return replace(estimate, moments=shifted).values

    shifts = numerical_jacobian(values_at, [_DERIVATIVE_STEP] * 3)
    return {name: np.nan_to_num(shift) for name, shift in shifts.items()}
