"""The noise power of light curves that have error bars or filled gaps."""

from typing import NamedTuple

import numpy as np

from xtiming._typing import BoolArray, Detrend, FloatArray
from xtiming.data.curve_set import CurveSet
from xtiming.fourier.binning import CurveBinner
from xtiming.fourier.detrend import detrend_in_place, noise_added_by_detrending, white_noise_factor
from xtiming.fourier.frequency_bins import FrequencyRanges, harmonic_stop


class ExtraNoise(NamedTuple):
    """Noise power in `abs`, as (frequency bin, channel), summed over the segments."""

    #: What the filled gaps add to plain Poisson noise.
    from_gaps: FloatArray
    #: What the error bars add to those two together.
    from_errors: FloatArray
    n_filled_bins: int


def extra_curve_noise(
    curves: CurveSet,
    starts: FloatArray,
    *,
    dt: float,
    n_bins: int,
    grid: FrequencyRanges,
    detrend: Detrend,
) -> ExtraNoise:
    """Return how the noise in the segments at `starts` differs from plain Poisson noise."""
    has_filled_bins = curves.filled.any()
    curves = curves.view_between(starts[0], starts[-1] + n_bins * dt)
    binner = CurveBinner.for_curves(curves, dt, n_bins)
    is_used = _rows_in_segments(binner, starts)

    def noise_of(variance: FloatArray) -> FloatArray:
        return _noise_of_variances(
            variance, curves, binner, starts=starts, grid=grid, detrend=detrend
        )

    summed_rates = curves.rate.sum(axis=1, where=is_used, dtype=float)
    plain = 2 * summed_rates / binner.rows_per_segment
    plain = plain * white_noise_factor(detrend, n_bins, grid)[:, None]
    with_gaps = noise_of(curves.rate / curves.dt) if has_filled_bins else plain
    with_errors = with_gaps
    if curves.error is not None:
        with_errors = noise_of(np.square(curves.error, dtype=float))
    return ExtraNoise(
        from_gaps=with_gaps - plain,
        from_errors=with_errors - with_gaps,
        n_filled_bins=int(np.sum(curves.filled & is_used)),
    )


def _rows_in_segments(binner: CurveBinner, starts: FloatArray) -> BoolArray:
    first_rows = binner.first_rows(starts)
    steps = np.zeros(len(binner.time) + 1, np.int8)
    steps[first_rows] += 1
    steps[first_rows + binner.rows_per_segment] -= 1
    return np.cumsum(steps[:-1]) > 0


def _noise_of_variances(
    variance: FloatArray,
    curves: CurveSet,
    binner: CurveBinner,
    *,
    starts: FloatArray,
    grid: FrequencyRanges,
    detrend: Detrend,
) -> FloatArray:
    """Return the noise of independent errors on the measured rates, summed over the segments.

    An ordinary row adds its variance at every frequency. A row beside a filled gap is also spread
    across the gap, with weights that fall linearly. It adds its variance times the power spectrum
    of those weights.
    """
    n_rows = binner.rows_per_segment
    first_rows = binner.first_rows(starts)
    is_measured = ~curves.filled
    is_beside_gap = is_measured & (np.roll(curves.filled, 1) | np.roll(curves.filled, -1))
    is_ordinary = _rows_in_segments(binner, starts) & is_measured & ~is_beside_gap

    noise = np.tile(variance.sum(axis=1, where=is_ordinary, dtype=float), (len(grid), 1))
    if detrend != "none":
        variance_by_position = np.zeros((len(variance), n_rows))
        for first in first_rows:
            rows = slice(first, first + n_rows)
            variance_by_position += variance[:, rows] * is_ordinary[rows]
        variance_by_bin = variance_by_position.reshape(len(variance), binner.n_bins, -1).sum(axis=2)
        noise += noise_added_by_detrending(variance_by_bin, grid)

    # The rows beside a gap, each with the measured rows before and after it.
    measured_rows = np.flatnonzero(is_measured)
    positions = np.flatnonzero(is_beside_gap[measured_rows])
    gap_rows = measured_rows[positions]
    previous_rows = measured_rows[(positions - 1).clip(0)]
    next_rows = measured_rows[(positions + 1).clip(max=len(measured_rows) - 1)]

    stop = harmonic_stop(binner.n_bins)
    harmonics = FrequencyRanges.single_harmonics(1, stop, grid.segment)
    for first in first_rows if len(gap_rows) else ():
        reaches_segment = (next_rows >= first) & (previous_rows < first + n_rows)
        for index in np.flatnonzero(reaches_segment):
            row = gap_rows[index]
            corners = [min(previous_rows[index], row - 1), row, max(next_rows[index], row + 1)]
            weights = np.interp(np.arange(first, first + n_rows), corners, [0, 1, 0])
            weights = weights.reshape(binner.n_bins, -1).sum(axis=1)
            if detrend != "none":
                detrend_in_place(weights[None])
            power = harmonics.average(np.abs(np.fft.rfft(weights)[1:stop]) ** 2, grid)
            noise += power[:, None] * variance[:, row]
    return 2 * curves.dt / n_rows * noise
