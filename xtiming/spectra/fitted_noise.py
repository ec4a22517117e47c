"""Measure the noise in a range of frequencies, and check that the range holds nothing else."""

import numpy as np

from xtiming._messages import warn
from xtiming.fourier.frequency_bins import (
    FrequencyRanges,
    SubBins,
    explicit_ranges,
    snap_ranges,
    warn_if_ranges_moved,
)
from xtiming.fourier.summary import PassSummary
from xtiming.stats.channel_maps import ChannelProducts
from xtiming.stats.noise import FittedNoise, correlation_sigmas, flatness

_FLATNESS_PARTS, _FLATNESS_CHANCE = 8, 1e-3
_CORRELATED, _MATTERS = 3, 0.01  # σ; and the share of the level
_ABOVE_COUNTING = 1.1
_WAY_OUT = "Fit at higher frequencies, or use a noise model."


def fitted_parts(noise: FittedNoise, stop: int, segment: float) -> FrequencyRanges:
    """The range of a fitted noise, cut into the parts that test its flatness."""
    whole = explicit_ranges((noise.low, noise.high), stop, segment, "FittedNoise")
    edges = np.linspace(whole.first[0], whole.stop[0], _FLATNESS_PARTS + 1)
    return FrequencyRanges.from_edges(np.unique(edges.round().astype(np.int64)), segment)


def fitted_noise(
    noise: FittedNoise, measured: ChannelProducts, summary: PassSummary, cut: SubBins
) -> tuple[ChannelProducts, str, float]:
    """The noise in each part, its name, and the averages behind it."""
    grid = summary.grid
    parts = fitted_parts(noise, int(grid.stop[-1]), grid.segment)
    wanted = FrequencyRanges.from_edges(parts.edges[[0, -1]], grid.segment)
    whole = snap_ranges(wanted, grid, "FittedNoise")
    warn_if_ranges_moved(wanted, whole, "FittedNoise")
    inner = grid.edges[np.searchsorted(grid.edges, parts.edges[1:-1])]
    parts = FrequencyRanges.from_edges(
        np.union1d(whole.edges, inner.clip(*whole.edges)), grid.segment
    )
    name, n = (
        f"fitted over {whole.describe()}",
        float(summary.facts["n_segments"] * whole.n_harmonics[0]),
    )
    white = summary.white(grid)
    measured = measured.transform(lambda values: (values.T / white).T)
    level = measured.transform(lambda values: grid.average(values.real, whole)[0])
    in_parts = measured.transform(lambda values: grid.average(values, parts))
    counting = grid.average(summary.plain_noise.sum(axis=1) / white, whole)[0]
    if doubt := _shape(in_parts, parts, summary) or _signal(level, counting, n):
        warn(f"The noise is {name}, but {doubt}. {_WAY_OUT}")
    if np.any(cut.ranges.n_harmonics > whole.n_harmonics):
        warn(
            f"The noise is {name}, which is narrower than some frequency ranges, so the level's "
            "own error can outweigh theirs. Fit over a wider range, or use narrower ones."
        )
    return (
        level.transform(lambda values: np.multiply.outer(summary.white(cut.bins), values)),
        name,
        n,
    )


def _shape(measured: ChannelProducts, parts: FrequencyRanges, summary: PassSummary) -> str:
    n, powers = parts.n_harmonics * summary.facts["n_segments"], measured.power.T
    chance = min(
        flatness(measured.total_power, n), len(powers) * min(flatness(own, n) for own in powers)
    )
    words = f"the power there is not flat (chance {chance:.1g}): the source or dead time shapes it"
    return words if chance < _FLATNESS_CHANCE else ""


def _signal(level: ChannelProducts, counting: float, n: float) -> str:
    """Noise gives no positive correlation between bands; a single band is held to its counts."""
    total, powers = float(level.total_power), level.power
    sigmas = correlation_sigmas(total, powers, n)
    if sigmas > _CORRELATED and total > (1 + _MATTERS) * powers.sum():
        return f"the bands are correlated there ({sigmas:.0f}σ), so the source still has power"
    if len(powers) == 1 and total > counting * (_ABOVE_COUNTING + 3 / np.sqrt(n)) > 0:
        return (
            f"it is {total / counting:.3g} times the counting noise, so the source may have power"
        )
    return ""
