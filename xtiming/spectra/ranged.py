"""From mean products to moments in the parts of each range, for all the data or for a block."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtiming._messages import XtimingWarning
from xtiming._progress import progress
from xtiming._typing import Array, Norm
from xtiming.fourier.frequency_bins import FrequencyRanges, split_into_sub_bins
from xtiming.fourier.summary import PassSummary
from xtiming.spectra.dead_time import corrected, in_block
from xtiming.spectra.noise import noise_of
from xtiming.spectra.pairing import Pairing
from xtiming.spectra.sides import Side
from xtiming.stats.channel_maps import ChannelProducts, compute_moments
from xtiming.stats.sub_bins import SubBinMoments


@dataclass(frozen=True, eq=False)
class Ranged:
    """Moments in `abs`, the source rates of the subjects and references, and facts of the noise."""

    parts: SubBinMoments
    rate: Array
    reference_rate: Array
    noise_attrs: dict[str, Any]

    def only(self, subjects: Array) -> "Ranged":
        """With NaN, which marks an empty channel, for all but these subjects."""
        moments = self.parts.moments.scale_amplitudes(
            np.where(subjects, 1, np.nan)[:, None], np.ones(1)
        )
        return replace(self, parts=replace(self.parts, moments=moments))


@dataclass(frozen=True, eq=False)
class MeasuredBlocks:
    """Each block's products, its summary for each side, and the coordinates of the blocks."""

    products: Sequence[ChannelProducts]
    summaries: Sequence[Sequence[PassSummary]]  # (side, block)
    coords: dict[str, Any]


def ranged(
    measured: ChannelProducts,
    sides: Sequence[Side],
    pairing: Pairing,
    ranges: FrequencyRanges,
    norm: Norm,
) -> Ranged:
    """Map the channels and find the noise. `measured` is on the grid of the sides' summaries."""
    summary = sides[0].summary
    rates = np.concatenate([side.source_rate for side in sides])
    cut = split_into_sub_bins(ranges, summary.grid, summary.facts["n_segments"])
    averaged = measured.transform(lambda values: summary.grid.average(values, cut.bins))
    final = corrected(pairing, sides, cut.bins)
    noise, attrs = noise_of(sides, measured, cut, norm)
    n = summary.facts["n_segments"] * cut.bins.n_harmonics
    moments = compute_moments(
        averaged, noise, subjects=final.subjects, references=final.references, n=n
    )
    parts = SubBinMoments(
        moments=moments,
        frequency=cut.bins.frequency,
        first=cut.first,
        noise_spread=summary.facts["noise_spread"],
    )
    return Ranged(parts, pairing.subjects.apply(rates), pairing.references.apply(rates), attrs)


def each_ranged(
    blocks: MeasuredBlocks,
    sides: Sequence[Side],
    pairing: Pairing,
    ranges: FrequencyRanges,
    norm: Norm,
) -> Iterator[Ranged]:
    """`ranged` for each block. `sides` are those of all the data, which give any warnings."""
    own_sides = [in_block(side, each) for side, each in zip(sides, blocks.summaries, strict=True)]
    with progress(len(blocks.products), "blocks") as advance:
        for measured, *own in zip(blocks.products, *own_sides, strict=True):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", XtimingWarning)
                found = ranged(measured, own, pairing, ranges, norm)
            advance(1)
            yield found
