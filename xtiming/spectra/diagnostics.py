"""Signs that the data break an assumption of the spectra, and the warnings about them."""

from collections.abc import Sequence

import numpy as np

from xtiming._messages import warn
from xtiming._typing import BoolArray, FloatArray, IntArray
from xtiming.data.bands import Bands
from xtiming.fourier.accumulate import RunningSums
from xtiming.fourier.frequency_bins import FrequencyRanges, sub_bin_edges_on
from xtiming.fourier.metadata import PassSummary, fractional_variance
from xtiming.fourier.outliers import SLOW_VARIATIONS
from xtiming.fourier.segments import PassPlan
from xtiming.stats.channel_maps import ChannelProducts
from xtiming.stats.detection import MIN_GAUSSIAN_N
from xtiming.stats.moments import Moments
from xtiming.stats.numerics import nan_unless_positive

# Red-noise leakage
#
# Variations as slow as a segment leave a step between its two ends, whose power falls as 1/k² over
# the harmonics k. Powers P_j at the first harmonics therefore leak Σ P_j / (π k)² into harmonic k.
# For a Lorentzian, that over the power at k is the fraction that has leaked. For a slope of 2 or
# steeper, half or more has leaked. The first harmonics are then leakage too, and the ratio stops
# at 1/6.

#: The harmonics below this count as slow.
_SLOW_HARMONICS = 8
_MAX_LEAKED_FRACTION = 0.055
#: The power must fall by this factor from harmonics 1–2 to 4–7. A spectrum that steepens only at
#: higher frequencies does not leak.
_MIN_INITIAL_FALL = 4
#: The test runs in windows from harmonic 3, 6, 12, ... up to four times that.
_WINDOW_STARTS = 3 * 2 ** np.arange(28)
_WINDOW_RATIO = 4


def find_leaked_ranges(
    measured: ChannelProducts, summaries: Sequence[PassSummary], ranges: FrequencyRanges
) -> BoolArray:
    """Return for which `ranges` the reference's power seems to include red-noise leakage."""
    metadata = summaries[0].metadata
    grid = summaries[0].grid
    is_leaked = np.zeros(len(ranges), bool)
    if metadata.detrend != "none" or grid.first[0] != 1:
        return is_leaked

    bins = FrequencyRanges.from_edges(sub_bin_edges_on(grid), grid.segment)
    power = grid.average(measured.reference_power, bins)
    # The user's noise model is not needed. The highest frequencies limit the noise well enough.
    channel_noise = np.concatenate([summary.default_noise for summary in summaries], axis=1)
    noise = grid.average(channel_noise @ measured.sums[0] ** 2, bins)
    top_quarter = slice(-len(bins) // 4, None)
    noise = np.minimum(noise, np.average(power[top_quarter], weights=bins.n_harmonics[top_quarter]))

    for first, stop in _leaked_harmonics(bins, power - noise, noise, metadata.n_segments):
        is_leaked |= (ranges.first < stop) & (ranges.stop > first)
    return is_leaked


def _leaked_harmonics(
    bins: FrequencyRanges, excess: FloatArray, noise: FloatArray, n_segments: int
) -> list[tuple[int, int]]:
    """Return ``first, stop`` of each window in which too much of the `excess` power has leaked."""
    if len(excess) < 7 or excess[:2].mean() < _MIN_INITIAL_FALL * excess[3:7].mean():
        return []
    harmonic = bins.frequency * bins.segment
    # Allow for the scatter of a few segments.
    max_fraction = _MAX_LEAKED_FRACTION * (1 + 0.6 / np.sqrt(n_segments))

    windows = []
    for start in _WINDOW_STARTS[harmonic[-1] >= 2 * _WINDOW_STARTS].tolist():
        is_slow = harmonic < min(start, _SLOW_HARMONICS)
        in_window = (harmonic >= start) & (harmonic < _WINDOW_RATIO * start)
        leaked_power = (
            excess[is_slow] @ bins.n_harmonics[is_slow] / (np.pi * harmonic[in_window]) ** 2
        )
        # Where the power is below this threshold, too much of it has leaked.
        threshold = leaked_power / max_fraction
        if not in_window.any() or not threshold[0] > 2 * noise[in_window][0]:
            break  # from here on, the leakage is lost in the noise
        weights = bins.n_harmonics[in_window] * threshold / (threshold + noise[in_window]) ** 2
        if weights @ (excess[in_window] - threshold) < 0:
            first = 1 if start == _WINDOW_STARTS[0] else start
            windows.append((first, _WINDOW_RATIO * start))
    return windows


def warn_if_leaked(
    measured: ChannelProducts, summaries: Sequence[PassSummary], ranges: FrequencyRanges
) -> None:
    """Warn if red noise leaks into any of the `ranges`."""
    leaked = ranges[find_leaked_ranges(measured, summaries, ranges)]
    if len(leaked):
        warn(
            "The power falls about as 1/f², or faster, from the lowest frequencies on. Slow "
            f"variations then leak into {leaked.low.min():.3g}–{leaked.high.max():.3g} Hz, which "
            'raises the power and dilutes lags. Make the pass with detrend="ends", or with a '
            "longer segment. But if the light curve has a burst or a dip, exclude that instead.",
            cause=SLOW_VARIATIONS,
        )


# Noise that a subject shares with the reference, but that has not been subtracted

#: The extra correlation must be at least this fraction of the smaller noise level.
_MIN_SHARED_FRACTION = 0.3


def has_correlated_noise(moments: Moments) -> BoolArray:
    """Return for which subjects Re G is larger than any signal could make it.

    No signal is more than fully coherent, so Re G cannot be much above √(P_s,sub P_r,sub). The
    `moments` are in `abs`, along narrow bins. They are averaged with most weight where the power
    is lowest, because the noise shows best there.
    """
    # With few averages, a bin's own power would favour those that are low by chance.
    padded = np.pad(np.atleast_2d(moments.reference_power), [(0, 0), (1, 1)], mode="reflect")
    power_of_neighbours = nan_unless_positive(padded[:, :-2] + padded[:, 2:])
    power = np.where(moments.n < MIN_GAUSSIAN_N, power_of_neighbours / 2, padded[:, 1:-1])
    weights = np.nan_to_num(moments.n / nan_unless_positive(power) ** 2)
    weights = weights / nan_unless_positive(weights.sum(axis=-1, keepdims=True))

    def mean(values: FloatArray) -> FloatArray:
        return np.sum(weights * values, axis=-1)

    def error_of_mean(single_variance: FloatArray) -> FloatArray:
        return np.sqrt(mean(weights * single_variance / moments.n))

    real = mean(moments.cross.real)
    P_s_sub = mean(moments.excess).clip(0)
    P_r_sub = mean(moments.reference_excess).clip(0)
    largest_P_s_sub = P_s_sub + 3 * error_of_mean(moments.power**2)
    largest_P_r_sub = P_r_sub + 3 * error_of_mean(moments.reference_power**2)
    real_error = error_of_mean(moments.power * moments.reference_power)
    is_significant = real - np.sqrt(largest_P_s_sub * largest_P_r_sub) > 2 * real_error

    smaller_noise = np.minimum(mean(moments.noise), mean(moments.reference_noise))
    is_large = real - np.sqrt(P_s_sub * P_r_sub) > _MIN_SHARED_FRACTION * smaller_noise
    return is_significant & is_large & (smaller_noise > 0)


def warn_if_noise_is_correlated(moments: Moments, bands: Bands) -> None:
    """Warn if a band seems to share photons with the reference, without xtiming knowing."""
    is_correlated = has_correlated_noise(moments)
    if np.any(is_correlated):
        warn(
            f"The band {bands.describe(int(np.argmax(is_correlated)))} and the reference are more "
            "alike than any signal could make them. Either they hold some of the same photons, "
            "whose noise then stays in the cross-spectrum, or the noise is overestimated. Read "
            "disjoint bands together, and choose the reference from them with "
            "reference=(low, high)."
        )


# Observations that differ in brightness or spectrum

#: If averaging raises the rms by this factor, the errors can be 10% too small.
_MAX_RMS_FACTOR = 1.03
_MIN_COHERENCE_FACTOR = 0.95
#: A channel counts only if its rates differ, and are above zero, by this many σ.
_MIN_SIGMAS = 5


def _effects_of_averaging(
    rates: FloatArray, weights: FloatArray, variance_of_mean: FloatArray
) -> tuple[float, float]:
    """Return the largest factor on a channel's fractional rms, and the smallest on its coherence.

    `rates` are (observation, channel). All observations are taken to have the same fractional
    variability.
    """
    mean_rate = weights @ rates
    spread = weights @ (rates - mean_rate) ** 2
    dof = len(weights) - 1
    chi2_threshold = dof + _MIN_SIGMAS * np.sqrt(2 * dof) + _MIN_SIGMAS**2
    differs = spread > variance_of_mean * chi2_threshold
    differs &= mean_rate > _MIN_SIGMAS * np.sqrt(variance_of_mean)
    if not differs.any():
        return 1.0, 1.0

    subject = rates[:, differs]
    reference = rates.sum(axis=1)
    P_s = weights @ subject**2
    P_r = weights @ reference**2
    G = weights * reference @ subject
    return float(np.max(np.sqrt(P_s) / mean_rate[differs])), float(np.min(G**2 / (P_s * P_r)))


def warn_if_observations_differ(
    rates: FloatArray, n_segments: IntArray, pooled: PassSummary, *, remedy: str
) -> None:
    """Warn if pooling observations with these `rates` (observation, channel) biases results."""
    noise_level = np.median(pooled.default_noise, axis=0).clip(0)
    variance_of_mean = noise_level / (2 * pooled.metadata.exposure)
    weights = n_segments / n_segments.sum()
    rms_factor, coherence_factor = _effects_of_averaging(rates, weights, variance_of_mean)
    if rms_factor <= _MAX_RMS_FACTOR and coherence_factor >= _MIN_COHERENCE_FACTOR:
        return

    effects = f"raises the fractional rms by up to {rms_factor - 1:.0%}"
    if coherence_factor < 0.99:
        effects += f", lowers the coherence by up to {1 - coherence_factor:.0%}"
    total_rates = rates.sum(axis=1)
    warn(
        f"The observations differ in their rates ({total_rates.min():.4g} to "
        f"{total_rates.max():.4g} count/s) or spectra. Pooling them {effects} and makes the errors "
        f"too small. Analyse them separately, or scale them to common rates with {remedy}."
    )


def warn_if_pass_mixes_observations(
    plan: PassPlan, running: RunningSums, pooled: PassSummary
) -> None:
    """Apply `warn_if_observations_differ` to the observations of one pass."""
    is_used = plan.segments_per_observation > 0
    if is_used.sum() > 1:
        n_segments = plan.segments_per_observation[is_used]
        counts = running.observation_counts[is_used, : len(plan.bands)]
        rates = counts / (n_segments * plan.segment)[:, None]
        remedy = "xt.combine(matrices, rescale=True), or rescale=True in xt.cross_spectra"
        warn_if_observations_differ(rates, n_segments, pooled, remedy=remedy)


#: The errors of a rescaled band may be this many times too small without a warning.
_MAX_RESCALED_ERROR_RATIO = 1.2


def rescaled_noise_spread(
    noise: FloatArray, weights: FloatArray, bands: Bands, within: FloatArray | float = 0.0
) -> float:
    """Return the fractional variance of the noise among observations that have been rescaled.

    `noise` is (observation, band). The errors allow for one spread in all the bands, so this warns
    if that of a single band is much larger.
    """
    spread = fractional_variance(noise.sum(axis=1), weights, within)
    of_bands = np.array([fractional_variance(levels, weights, within) for levels in noise.T])
    ratio = np.sqrt((1 + of_bands) / (1 + spread))
    if ratio.max() > _MAX_RESCALED_ERROR_RATIO:
        band = int(ratio.argmax())
        noisiest = int(noise[:, band].argmax())
        warn(
            f"In {bands.describe(band)}, observation {noisiest} (counting from 0) is so faint that "
            "rescaling makes its noise swamp the others. The errors of that band's power can then "
            f"be {ratio.max():.1f} times too small. Leave that observation out."
        )
    return spread
