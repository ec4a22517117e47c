"""Turn a `noise` argument into the noise matrix Z."""

from collections.abc import Sequence

import numpy as np

from xtiming._messages import choice, warn
from xtiming._typing import Array
from xtiming.data.units import as_array
from xtiming.fourier.grid import Ranges, explicit_ranges, onto_stored
from xtiming.fourier.parts import CutRanges, part_edges
from xtiming.fourier.summary import PassSummary
from xtiming.spectra.dead_time import cross_talk
from xtiming.spectra.sides import NoiseLike, Side, channel_slices
from xtiming.stats.channels import Products
from xtiming.stats.deadtime import DeadTime
from xtiming.stats.moments import amplitude_scale
from xtiming.stats.noise import FittedNoise, flatness

NOISE_NAMES = ("auto", "poisson", "errors", "none")
_HEAVY_DEAD_TIME = 0.02  # the noise is then 4% low
_FLATNESS_PARTS, _FLATNESS_CHANCE = 8, 1e-3


def check_noise(noise: NoiseLike) -> None:
    """Refuse what is no noise model, before a pass is spent on it."""
    if isinstance(noise, str):
        choice(noise, NOISE_NAMES, "noise")
    elif not isinstance(noise, DeadTime | FittedNoise):
        level = as_array(noise, "", "noise (a name, DeadTime, FittedNoise or levels)")
        if not np.all(np.isfinite(level) & (level >= 0)):
            raise ValueError(f"noise levels must be finite and not negative; got {noise!r:.80}.")


def fitted_parts(noise: FittedNoise, stop: int, segment: float) -> Ranges:
    """The range of a fitted noise, cut into the parts that test its flatness."""
    whole = explicit_ranges((noise.low, noise.high), stop, segment, "FittedNoise")
    edges = np.linspace(whole.first[0], whole.stop[0], _FLATNESS_PARTS + 1)
    return Ranges.between(np.unique(edges.round().astype(np.int64)), segment)


def grid_for(ranges: Ranges, noises: Sequence[NoiseLike], stop: int) -> Ranges:
    """The bins that give these ranges in parts, and those that noise models are fitted to."""
    fitted = [fitted_parts(n, stop, ranges.segment) for n in noises if isinstance(n, FittedNoise)]
    edges = np.concatenate([part_edges(stop), *(part.edges for part in (ranges, *fitted))])
    return Ranges.between(np.unique(edges), ranges.segment)


def noise_of(
    sides: Sequence[Side], measured: Products, cut: CutRanges, norm: str
) -> tuple[Products, list[str]]:
    """The noise matrix of all the channels in `abs`, in each part, and each side's model by name.

    Separate instruments share no noise.
    """
    blocks = (measured.block(channels) for channels in channel_slices(sides))
    each = [_side_noise(side, own, cut, norm) for side, own in zip(sides, blocks, strict=True)]
    return Products.joined([noise for noise, _ in each]), [name for _, name in each]


def _side_noise(side: Side, measured: Products, cut: CutRanges, norm: str) -> tuple[Products, str]:
    noise, summary, ranges = side.noise, side.summary, cut.parts
    if isinstance(noise, FittedNoise):
        return _fitted(noise, measured, summary, cut)
    if side.counter is not None:
        own = Products.of_diagonals(
            _counting(summary, ranges, "the dead-time model"), measured.sums
        )
        return own.plus_outer(cross_talk(side.counter, summary, ranges), summary.rate), repr(noise)
    if isinstance(noise, str):
        levels, name = _named(noise, summary, ranges)
    else:
        levels = cut.spread(_given(noise, cut.whole, amplitude_scale(side.source_rate, norm)).T)
        if np.ndim(as_array(noise, "", "noise")) < 2:  # the level before any detrending
            levels = levels * summary.white(ranges)[:, None]
        name = "given levels"
    return Products.of_diagonals(levels, measured.sums), name


def _named(noise: str, summary: PassSummary, ranges: Ranges) -> tuple[Array, str]:
    """Levels as (range, channel), and the name of the model that gave them."""
    if noise == "none":
        return np.zeros((len(ranges), len(summary.rate))), noise
    dead = summary.facts["dead_fraction"]
    if dead > _HEAVY_DEAD_TIME:
        warn(
            f"The header shows {dead:.0%} dead time, which lowers the noise and correlates the "
            "channels; plain counting noise ignores that. Pass noise=xt.DeadTime(...) or "
            "xt.FittedNoise(low, high)."
        )
    if noise == "poisson" or (noise == "auto" and summary.error_noise is None):
        return _counting(summary, ranges, "Poisson noise"), "poisson"
    if summary.error_noise is None:
        raise ValueError('noise="errors" needs light curves with errors. Use noise="poisson".')
    ratio = summary.error_noise.sum(axis=0) / summary.counting_noise.sum(axis=0).clip(1e-300)
    odd = (np.abs(ratio - 1) > 0.02) & (summary.rate > 0)
    if noise == "auto" and summary.facts["raw_counts"] and odd.any():
        warn(
            f"The rates are whole counts, yet their errors imply {ratio[odd][0]:.3g} times the "
            'Poisson noise. The errors were used; choose with noise="errors" or noise="poisson".'
        )
    return summary.grid.average(summary.error_noise, ranges), "errors"


def _counting(summary: PassSummary, ranges: Ranges, model: str) -> Array:
    way_out = 'Use the errors of the rates (noise="errors"), a level, FittedNoise or noise="none".'
    if np.any(summary.rate < 0):
        raise ValueError(f"A mean rate is negative, so {model} cannot apply. {way_out}")
    if not summary.facts["raw_counts"]:
        warn(f"The rates are not whole counts a bin, as {model} assumes. {way_out}")
    return summary.grid.average(summary.counting_noise, ranges)


def _given(noise: NoiseLike, ranges: Ranges, scale: Array) -> Array:
    level = as_array(noise, "", "noise")
    shape = (len(scale), len(ranges))
    try:
        level = np.broadcast_to(level[:, None] if level.ndim == 1 else level, shape)
    except ValueError:
        raise ValueError(
            f"noise has shape {level.shape}. Give one level, one for each of the {shape[0]} "
            f"channels, or a (channel, frequency) array of shape {shape}."
        ) from None
    return np.nan_to_num(level / scale[:, None] ** 2)


def _fitted(
    noise: FittedNoise, measured: Products, summary: PassSummary, cut: CutRanges
) -> tuple[Products, str]:
    grid, segments = summary.grid, summary.facts["n_segments"]
    parts = fitted_parts(noise, int(grid.stop[-1]), grid.segment)
    whole = onto_stored(Ranges.between(parts.edges[[0, -1]], grid.segment), grid, "FittedNoise")
    inner = grid.edges[np.searchsorted(grid.edges, parts.edges[1:-1])]
    parts = Ranges.between(np.union1d(whole.edges, inner.clip(*whole.edges)), grid.segment)
    name = f"fitted over {whole.low[0]:.5g}–{whole.high[0]:.5g} Hz"
    white = summary.white(grid)
    measured = measured.each(lambda values: (values.T / white).T)
    powers = grid.average(measured.power, parts).T
    totals = grid.average(np.diagonal(measured.among_sums, axis1=1, axis2=2).real, parts).T
    chance = min(
        *(flatness(total, parts.count * segments) for total in totals),
        len(powers) * min(flatness(power, parts.count * segments) for power in powers),
    )
    if chance < _FLATNESS_CHANCE:
        warn(
            f"The noise is {name}, but the power there is not flat (chance {chance:.1g}): the "
            "source or dead time shapes it. Fit at higher frequencies, or use a noise model."
        )
    if np.any(cut.whole.count > whole.count):
        warn(
            f"The noise is {name}, which is narrower than some frequency ranges, whose errors "
            "are then too small. Fit over a wider range, or use narrower ones."
        )
    return measured.each(
        lambda x: np.multiply.outer(summary.white(cut.parts), grid.average(x.real, whole)[0])
    ), name
