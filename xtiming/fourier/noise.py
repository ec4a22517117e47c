"""The noise power that light curves' own variances imply, in the segments used."""

from typing import NamedTuple

import numpy as np

from xtiming._typing import Array
from xtiming.data.curve_set import CurveSet
from xtiming.fourier.binning import CurveBinner
from xtiming.fourier.detrend import NONE, added_noise, subtract_lines, white_noise_factor
from xtiming.fourier.grid import Ranges, harmonic_stop


class CurveNoise(NamedTuple):
    """What filled gaps add to Poisson noise, and errors to both: (bin, channel), over segments."""

    of_gaps: Array
    of_errors: Array
    filled: int  # bins


def curve_noise(
    curves: CurveSet, starts: Array, dt: float, bins: int, grid: Ranges, detrend: str
) -> CurveNoise:
    """The noise of the segments that begin at `starts`, each of `bins` bins of `dt`."""
    bridged, curves = curves.filled.any(), curves.view_between(starts[0], starts[-1] + bins * dt)
    binner, white = (
        CurveBinner.for_curves(curves, dt, bins),
        white_noise_factor(detrend, bins, grid),
    )
    used = _used_rows(binner, starts)
    plain = 2 * curves.rate.sum(axis=1, where=used, dtype=float) / (bins * binner.rows_per_bin)
    measured = poisson = plain = plain * white[:, None]
    if bridged:
        measured = poisson = _summed(curves, binner, starts, curves.rate / curves.dt, grid, detrend)
    if curves.error is not None:
        variance = np.square(curves.error, dtype=float)
        measured = _summed(curves, binner, starts, variance, grid, detrend)
    return CurveNoise(poisson - plain, measured - poisson, int(np.sum(curves.filled & used)))


def _used_rows(binner: CurveBinner, starts: Array) -> Array:
    """Whether each bin of a light curve lies in one of the segments."""
    marks, first = np.zeros(len(binner.time) + 1, np.int8), binner.first_rows(starts)
    marks[first] += 1
    marks[first + binner.n_bins * binner.rows_per_bin] -= 1
    return np.cumsum(marks[:-1]) > 0


def _summed(
    curves: CurveSet,
    binner: CurveBinner,
    starts: Array,
    variance: Array,
    grid: Ranges,
    detrend: str,
) -> Array:
    """Noise power (bin, channel), summed over segments, of independent errors on the rates.

    A measured bin adds its variance at every frequency. One that borders a filled gap is repeated
    across the gap with falling weights, so it adds its variance times the power of those weights.
    """
    size = binner.n_bins * binner.rows_per_bin
    rows = np.arange(len(curves.time))
    measured = rows[~curves.filled]
    beside_gap = ~curves.filled & (np.roll(curves.filled, 1) | np.roll(curves.filled, -1))
    plain = _used_rows(binner, starts) & ~curves.filled & ~beside_gap
    total = np.tile(variance.sum(axis=1, where=plain, dtype=float), (len(grid), 1))
    if detrend != NONE:
        spans = (slice(first, first + size) for first in binner.first_rows(starts))
        by_place = sum((variance[:, s] * plain[s] for s in spans), np.zeros((len(variance), size)))
        total += added_noise(by_place.reshape(len(variance), binner.n_bins, -1).sum(axis=2), grid)
    every = Ranges.between(np.arange(1, harmonic_stop(binner.n_bins) + 1), grid.segment)
    borders = np.flatnonzero(beside_gap[measured])
    before = measured[(borders - 1).clip(0)]
    after = measured[(borders + 1).clip(max=len(measured) - 1)]
    for first in binner.first_rows(starts) if len(borders) else ():
        for at in np.flatnonzero((after >= first) & (before < first + size)):
            row = measured[borders[at]]
            weights = np.interp(
                rows[first : first + size],
                [min(before[at], row - 1), row, max(after[at], row + 1)],
                [0, 1, 0],
            )
            weights = weights.reshape(binner.n_bins, -1).sum(axis=1)
            if detrend != NONE:
                subtract_lines(weights[None])
            transform = np.fft.rfft(weights)
            power = every.average(np.abs(transform[1 : len(every) + 1]) ** 2, grid)
            total += power[:, None] * variance[:, row]
    return 2 * curves.dt / size * total
