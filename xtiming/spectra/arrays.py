"""Matrices as plain arrays, and linear maps of their channels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from xtiming._typing import Array
from xtiming.data.bands import Bands
from xtiming.fourier.summary import BLOCK_FACTS, PassSummary
from xtiming.stats.pooling import fractional_variance


class Matrix(NamedTuple):
    """One mean matrix; `real` and `imag` are (bin, channel, channel)."""

    real: Array
    imag: Array
    bands: Bands
    summary: PassSummary


@dataclass(frozen=True, eq=False)
class Blocks:
    """The mean matrix of each block, along the first axis.

    `coords` label the blocks. Without them, there is one block and it has no dimension.
    """

    real: Array
    imag: Array
    bands: Bands
    summaries: Sequence[PassSummary]
    coords: dict[str, Any]

    @classmethod
    def of(cls, matrix: Matrix) -> "Blocks":
        return cls(matrix.real[None], matrix.imag[None], matrix.bands, [matrix.summary], {})

    def __iter__(self) -> Iterator[Matrix]:
        for real, imag, summary in zip(self.real, self.imag, self.summaries, strict=True):
            yield Matrix(real, imag, self.bands, summary)

    def pooled(self) -> Matrix:
        """The matrix of all their segments."""
        shares = shares_of(self.summaries)
        real, imag = (mean_of(shares, part) for part in (self.real, self.imag))
        return Matrix(real, imag, self.bands, pooled_summary(self.summaries))

    def mapped(self, sums: Array, bands: Bands) -> "Blocks":
        """`mapped` for each block."""
        summaries = [_mapped_summary(summary, sums) for summary in self.summaries]
        real, imag = (sums @ part @ sums.T for part in (self.real, self.imag))
        return Blocks(real, imag, bands, summaries, self.coords)


def mapped(matrix: Matrix, sums: Array) -> Matrix:
    """W C Wᵀ, for weighted `sums` W of which no two share a channel."""
    return next(iter(Blocks.of(matrix).mapped(sums, matrix.bands)))


def _mapped_summary(summary: PassSummary, sums: Array) -> PassSummary:
    errors = summary.error_noise
    return replace(
        summary,
        rate=sums @ summary.rate,
        counting_noise=summary.counting_noise @ sums.T**2,
        error_noise=None if errors is None else errors @ sums.T**2,
    )


def each_fact(summaries: Sequence[PassSummary], name: str) -> Array:
    """One fact of every summary."""
    return np.array([summary.facts[name] for summary in summaries])


def shares_of(summaries: Sequence[PassSummary]) -> Array:
    """Each one's share of the segments."""
    segments = each_fact(summaries, "n_segments")
    return segments / segments.sum()


def mean_of(shares: Array, values: Array | Sequence[Array]) -> Array:
    """The weighted mean along the first axis."""
    return values[0] if len(shares) == 1 else np.einsum("b,b...->...", shares, values)


def pooled_summary(summaries: Sequence[PassSummary]) -> PassSummary:
    """The summary of all their segments. Facts that blocks share are those of the first."""
    first, shares, errors = summaries[0], shares_of(summaries), None
    if any(summary.error_noise is not None for summary in summaries):
        errors = mean_of(shares, [summary.plain_noise for summary in summaries])
    each = {name: each_fact(summaries, name) for name in BLOCK_FACTS}
    rms, detectors = each["segment_rate_rms"], each["detectors"]
    spread = fractional_variance(each["total_rate"], shares, rms * np.abs(rms))
    facts = first.facts | {
        **{name: each[name].sum().item() for name in ("n_segments", "exposure", "filled_bins")},
        "total_rate": float(shares @ each["total_rate"]),
        "segment_rate_rms": float(np.sqrt(max(spread, 0))),
        "detectors": int(detectors[0]) if np.all(detectors == detectors[0]) else 0,
        "dead_fraction": float(each["dead_fraction"].max()),
    }
    rate = mean_of(shares, [summary.rate for summary in summaries])
    counting = mean_of(shares, [summary.counting_noise for summary in summaries])
    return PassSummary(first.grid, rate, counting, errors, facts)
