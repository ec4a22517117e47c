"""Warn when the reference's spectrum is steep enough to leak into the ranges asked for."""

import numpy as np

from xtiming._messages import warn
from xtiming.fourier.frequency_bins import FrequencyRanges, sub_bin_edges_on
from xtiming.spectra.sides import Side
from xtiming.stats.channel_maps import ChannelProducts
from xtiming.stats.leakage import leaking


def leaked_ranges(
    measured: ChannelProducts, sides: list[Side], ranges: FrequencyRanges
) -> FrequencyRanges:
    """Those of the ranges in which the whole reference seems leaked."""
    summary = sides[0].summary
    grid, touched = summary.grid, np.zeros(len(ranges), bool)
    if summary.facts["detrend"] == "none" and grid.first[0] == 1:
        bins = FrequencyRanges.from_edges(sub_bin_edges_on(grid), grid.segment)
        power = grid.average(measured.matrix_of_sums[:, 0, 0].real, bins)
        # Whatever the noise model, the highest frequencies bound the noise well enough for this.
        levels = np.concatenate([side.summary.plain_noise for side in sides], axis=1)
        top = np.average(power[-len(bins) // 4 :], weights=bins.n_harmonics[-len(bins) // 4 :])
        noise = np.minimum(grid.average(levels @ measured.sums[0] ** 2, bins), top)
        harmonic, segments = bins.frequency * grid.segment, summary.facts["n_segments"]
        for first, stop in leaking(harmonic, bins.n_harmonics, power, noise, segments):
            touched |= (ranges.first < stop) & (ranges.stop > first)
    return FrequencyRanges(ranges.first[touched], ranges.stop[touched], ranges.segment)


def warn_of_leakage(leaked: FrequencyRanges) -> None:
    """Name the remedy, if any range is leaked."""
    if len(leaked):
        warn(
            "The power falls about as 1/f², or faster, from the lowest frequencies on. Slow "
            f"variations then leak into {leaked.low.min():.3g}–{leaked.high.max():.3g} Hz, which "
            'raises the power and dilutes lags. Make the pass with detrend="ends", or with a '
            "longer segment."
        )
