"""From mean products to moments in the parts of each range, for all the data or for a block."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtiming._messages import XtimingWarning
from xtiming._progress import progress
from xtiming._typing import Array
from xtiming.fourier.grid import Ranges
from xtiming.fourier.parts import cut_up
from xtiming.fourier.summary import PassSummary
from xtiming.spectra.dead_time import corrected, in_block
from xtiming.spectra.noise import noise_of
from xtiming.spectra.pairing import Pairing
from xtiming.spectra.sides import Side
from xtiming.stats.channels import Products, moments_of
from xtiming.stats.parts import Parts


@dataclass(frozen=True, eq=False)
class Ranged:
    """Moments in `abs`, the source rates of the subjects and references, and facts of the noise."""

    parts: Parts
    rate: Array
    reference_rate: Array
    noise_attrs: dict[str, Any]

    def only(self, subjects: Array) -> "Ranged":
        """With NaN, which marks an empty channel, for all but these subjects."""
        moments = self.parts.moments.scaled(np.where(subjects, 1, np.nan)[:, None], np.ones(1))
        return replace(self, parts=replace(self.parts, moments=moments))


@dataclass(frozen=True, eq=False)
class MeasuredBlocks:
    """Each block's products, its summary for each side, and the coordinates of the blocks."""

    products: Sequence[Products]
    summaries: Sequence[Sequence[PassSummary]]  # (side, block)
    coords: dict[str, Any]


def ranged(
    measured: Products, sides: Sequence[Side], pairing: Pairing, ranges: Ranges, norm: str
) -> Ranged:
    """Map the channels and find the noise. `measured` is on the grid of the sides' summaries."""
    summary = sides[0].summary
    rates = np.concatenate([side.source_rate for side in sides])
    cut = cut_up(ranges, summary.grid, summary.facts["n_segments"])
    averaged = measured.each(lambda values: summary.grid.average(values, cut.parts))
    final = corrected(pairing, sides, cut.parts)
    noise, attrs = noise_of(sides, measured, cut, norm)
    n = summary.facts["n_segments"] * cut.parts.count
    moments = moments_of(averaged, noise, final.subjects, final.references, n)
    parts = Parts(moments, cut.parts.frequency, cut.first, summary.facts["noise_spread"])
    return Ranged(parts, pairing.subjects.applied(rates), pairing.references.applied(rates), attrs)


def each_ranged(
    blocks: MeasuredBlocks, sides: Sequence[Side], pairing: Pairing, ranges: Ranges, norm: str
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
