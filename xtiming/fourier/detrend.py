"""``detrend="ends"``: subtract from each segment the line through the means of its two ends.

For counts x, that is x → x − (d·x) r. Here r is a ramp of zero mean, and d·x is the slope. This is
a linear operation, so its effect on the noise can be worked out exactly.
"""

import numpy as np

from xtiming._typing import ComplexArray, Detrend, FloatArray
from xtiming.fourier.frequency_bins import FrequencyRanges, harmonic_stop

#: Each end is 1/32 of the segment. Single bins would multiply the noise at the first harmonic by
#: up to 200.
_END_DIVISOR = 32


def _slope_weights(n_bins: int) -> FloatArray:
    """Return d."""
    bins_per_end = max(n_bins // _END_DIVISOR, 1)
    weights = np.zeros(n_bins)
    weights[:bins_per_end] = -1
    weights[-bins_per_end:] = 1
    return weights / (bins_per_end * (n_bins - bins_per_end))


def _ramp(n_bins: int) -> FloatArray:
    """Return r."""
    return np.arange(n_bins) - (n_bins - 1) / 2


def detrend_in_place(segments: FloatArray) -> None:
    """Detrend an array of (segment, ..., time bin). The total counts do not change."""
    n_bins = segments.shape[-1]
    slopes = segments @ _slope_weights(n_bins)
    ramp = _ramp(n_bins)
    for segment, slope in zip(segments, slopes, strict=True):
        segment -= np.multiply.outer(slope, ramp)


def noise_added_by_detrending(variance: FloatArray, grid: FrequencyRanges) -> FloatArray:
    """Return what detrending adds to |FFT|², as (frequency bin, ...).

    `variance` is that of independent errors, as (..., time bin).
    """
    n_bins = variance.shape[-1]
    stop = harmonic_stop(n_bins)
    weights = _slope_weights(n_bins)
    ramp_transform = np.fft.rfft(_ramp(n_bins))[1:stop]
    slope_variance = variance @ weights**2
    # The covariance of the slope with the transform of the counts.
    covariance = np.fft.rfft(variance * weights)[..., 1:stop]
    added = np.multiply.outer(slope_variance, np.abs(ramp_transform) ** 2)
    added = added - 2 * (covariance.conj() * ramp_transform).real
    return FrequencyRanges.single_harmonics(1, stop, grid.segment).average(added.T, grid)


def white_noise_factor(detrend: Detrend, n_bins: int, grid: FrequencyRanges) -> FloatArray:
    """Return the factor by which a `detrend` setting multiplies white noise, per frequency bin."""
    if detrend == "none":
        return np.ones(len(grid))
    return 1 + noise_added_by_detrending(np.ones(n_bins), grid) / n_bins


def transform_weights(detrend: Detrend, n_bins: int, n_harmonics: int) -> ComplexArray:
    """Return w, as (harmonic, time bin), such that w·x is the FFT of x after any detrending.

    The rows are for the harmonics 1 to `n_harmonics`.
    """
    harmonic = np.arange(1, n_harmonics + 1)[:, None]
    waves = np.exp(-2j * np.pi * harmonic * np.arange(n_bins) / n_bins)
    if detrend == "none":
        return waves
    return waves - np.outer(waves @ _ramp(n_bins), _slope_weights(n_bins))


def step_between_ends(detrend: Detrend, harmonic: FloatArray) -> FloatArray:
    """Return half the largest step that a unit sine wave leaves between a segment's ends."""
    step = np.sin(np.pi * harmonic)
    if detrend == "none":
        return step
    span = 1 - 1 / _END_DIVISOR  # between the middles of the two ends
    return step - np.sin(np.pi * harmonic * span) * np.sinc(harmonic / _END_DIVISOR) / span
