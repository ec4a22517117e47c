"""Check that blocks can give jackknife errors, and make their replicates."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, Norm
from xtiming.fourier.summary import PassSummary
from xtiming.spectra.arrays import each_fact, pooled_summary, shares_of
from xtiming.spectra.block_coords import take_turns
from xtiming.spectra.ranged import MeasuredBlocks, Ranged
from xtiming.stats.jackknife import JackknifeShifts, effective_blocks
from xtiming.stats.moments import Moments
from xtiming.stats.pooling import fractional_variance

#: The blocks that `cross_spectra` makes for itself, if it has that many segments.
DEFAULT_BLOCKS = 64
_FEWEST, ENOUGH_BLOCKS = 4, 16


def require_enough(shares: Array) -> None:
    """Refuse too few blocks, which hold those shares of the exposure."""
    if effective_blocks(shares) < _FEWEST - 0.5:
        raise ValueError(
            f'errors="jackknife" needs {_FEWEST} blocks or more of like exposure, and 32 are '
            f"better; these data have {_count(shares)}. Make the pass with blocks=32, and a "
            "segment short enough for that many, or leave errors out to use the formulae."
        )


def _count(shares: Array) -> str:
    effective = round(effective_blocks(shares))
    return f"{len(shares)}" + f", unequal enough to count as {effective}" * (
        effective < len(shares)
    )


def replicates_of(each: Iterable[Ranged], blocks: MeasuredBlocks, norm: Norm) -> JackknifeShifts:
    """The replicates of the whole ranges."""
    shares = shares_of(blocks.summaries[0])
    require_enough(shares)
    if (count := effective_blocks(shares)) < ENOUGH_BLOCKS - 0.5:
        warn(
            f"The blocks are few ({_count(shares)}), so each jackknife error is itself uncertain "
            f"by {(2 * (count - 1)) ** -0.5:.0%}, which inflates χ². Use {ENOUGH_BLOCKS} or "
            "more, with a shorter segment if need be."
        )
    warn_if_sorted(blocks.summaries[0], blocks.coords)
    rows = [
        [
            *map(np.atleast_2d, one.parts.range_moments.arrays),
            one.rate[:, None],
            one.reference_rate[:, None],
        ]
        for one in each
    ]
    *moments, rate, reference_rate = map(np.array, zip(*rows, strict=True))
    return JackknifeShifts.from_blocks(
        Moments(*moments),
        rate=rate,
        reference_rate=reference_rate,
        exposure_fractions=shares,
        norm=norm,
    )


def warn_if_sorted(summaries: Sequence[PassSummary], coords: dict[str, Any]) -> None:
    """Blocks that take turns in time, yet differ in rate more than their segments do."""
    shares = shares_of(summaries)
    in_turns = take_turns(coords["start"].values, coords["stop"].values)
    between = fractional_variance(each_fact(summaries, "total_rate"), shares, np.zeros(1))
    whole = pooled_summary(summaries).facts
    noise = 1 / max(whole["total_rate"] * whole["segment"], 1e-300)
    sizeable = whole["n_segments"] >= 4 * len(shares)
    if in_turns and sizeable and between > (whole["segment_rate_rms"] ** 2 + noise) / 2:
        warn(
            "These blocks seem sorted by rate, so their real differences are taken for "
            "errors. Make blocks of consecutive segments, as blocks=32 does."
        )
