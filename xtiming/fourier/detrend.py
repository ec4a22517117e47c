"""`detrend="ends"`: take from each segment the line through the means of its two ends.

That is x → x − (d·x) r, with r a ramp of zero mean. It is linear, so its effect on noise is exact.
"""

import numpy as np

from xtiming._typing import Array
from xtiming.fourier.grid import Ranges, harmonic_stop

#: The values of the `detrend` attribute.
NONE, ENDS = "none", "ends"
_END_SHARE = 32  # single end bins would multiply the noise at the first harmonic by up to 200


def _slope(bins: int) -> Array:
    """d, which gives the line's change from bin to bin."""
    end, weights = max(bins // _END_SHARE, 1), np.zeros(bins)
    weights[:end], weights[-end:] = -1, 1
    return weights / (end * (bins - end))


def _ramp(bins: int) -> Array:
    return np.arange(bins) - (bins - 1) / 2


def subtract_lines(segments: Array) -> None:
    """Detrend (segment, ..., bin) in place. Sums are unchanged."""
    bins = segments.shape[-1]
    slopes, ramp = segments @ _slope(bins), _ramp(bins)
    for own, slope in zip(segments, slopes, strict=True):
        own -= np.multiply.outer(slope, ramp)


def added_noise(variance: Array, grid: Ranges) -> Array:
    """What detrending adds to |FFT|², as (bin, ...), of independent errors with that variance."""
    bins = variance.shape[-1]
    slope, harmonics = _slope(bins), slice(1, harmonic_stop(bins))
    ramp, mixed = (np.fft.rfft(x)[..., harmonics] for x in (_ramp(bins), variance * slope))
    added = (
        np.multiply.outer(variance @ slope**2, np.abs(ramp) ** 2) - 2 * (mixed.conj() * ramp).real
    )
    return Ranges.between(np.arange(1, harmonics.stop + 1), grid.segment).average(added.T, grid)


def white_noise_factor(detrend: str, bins: int, grid: Ranges) -> Array:
    """The factor by which a `detrend` setting multiplies white noise in each bin."""
    return np.ones(len(grid)) if detrend == NONE else 1 + added_noise(np.ones(bins), grid) / bins
