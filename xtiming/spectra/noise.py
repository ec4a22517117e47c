"""Turn a `noise` argument into the noise matrix Z."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from xtiming._messages import check_choice, warn
from xtiming._typing import Array, Norm
from xtiming.data.units import as_array
from xtiming.fourier.frequency_bins import FrequencyRanges, SubBins, sub_bin_edges
from xtiming.fourier.summary import PassSummary
from xtiming.spectra.dead_time import cross_talk
from xtiming.spectra.fitted_noise import fitted_noise, fitted_parts
from xtiming.spectra.sides import HEAVY_DEAD_TIME, NoiseLike, Side, channel_slices
from xtiming.stats.channel_maps import ChannelProducts
from xtiming.stats.deadtime import DeadTime
from xtiming.stats.moments import amplitude_scale
from xtiming.stats.noise import FittedNoise
from xtiming.stats.numerics import nan_unless_positive

NOISE_NAMES = ("auto", "poisson", "errors", "none")
_FAR_MORE = 1.5


class Noise(NamedTuple):
    """One side's noise matrix, its model's name, and the averages behind a fitted level."""

    matrix: ChannelProducts
    name: str
    n: float = np.inf


def check_noise(noise: NoiseLike) -> None:
    """Refuse what is no noise model, before a pass is spent on it."""
    if isinstance(noise, str):
        check_choice(noise, NOISE_NAMES, "noise")
    elif not isinstance(noise, DeadTime | FittedNoise):
        level = as_array(noise, "", "noise (a name, DeadTime, FittedNoise or levels)")
        if not np.all(np.isfinite(level) & (level >= 0)):
            raise ValueError(f"noise levels must be finite and not negative; got {noise!r:.80}.")


def grid_for(ranges: FrequencyRanges, noises: Sequence[NoiseLike], stop: int) -> FrequencyRanges:
    """The bins that give these ranges in parts, and those that noise models are fitted to."""
    fitted = [fitted_parts(n, stop, ranges.segment) for n in noises if isinstance(n, FittedNoise)]
    edges = np.concatenate([sub_bin_edges(stop), *(part.edges for part in (ranges, *fitted))])
    return FrequencyRanges.from_edges(np.unique(edges), ranges.segment)


def noise_of(
    sides: Sequence[Side], measured: ChannelProducts, cut: SubBins, norm: Norm
) -> tuple[ChannelProducts, dict[str, Any]]:
    """The noise matrix of all the channels in `abs`, in each part, and attributes that describe it.

    Separate instruments share no noise.
    """
    blocks = (measured.of_channels(channels) for channels in channel_slices(sides))
    each = [_side_noise(side, own, cut, norm) for side, own in zip(sides, blocks, strict=True)]
    attrs: dict[str, Any] = {"noise": each[0].name}
    if len(each) > 1:
        attrs["reference_noise_model"] = each[1].name
    if np.isfinite(each[0].n) or np.isfinite(each[-1].n):
        attrs |= {"noise_averages": each[0].n, "reference_noise_averages": each[-1].n}
    return ChannelProducts.block_diagonal([one.matrix for one in each]), attrs


def _side_noise(side: Side, measured: ChannelProducts, cut: SubBins, norm: Norm) -> Noise:
    noise, summary, ranges = side.noise, side.summary, cut.bins
    if isinstance(noise, FittedNoise):
        return Noise(*fitted_noise(noise, measured, summary, cut))
    if side.counter is not None:
        own = ChannelProducts.from_diagonals(
            _counting(summary, ranges, "the dead-time model"), measured.sums
        )
        talk = cross_talk(side.counter, summary, ranges)
        return Noise(own.plus_outer_product(talk, summary.rate), repr(noise))
    if isinstance(noise, str):
        levels, name = _named(noise, summary, measured.power, ranges)
    else:
        levels = cut.repeat(_given(noise, cut.ranges, amplitude_scale(side.source_rate, norm)).T)
        if np.ndim(as_array(noise, "", "noise")) < 2:  # the level before any detrending
            levels = levels * summary.white(ranges)[:, None]
        name = "given levels"
    return Noise(ChannelProducts.from_diagonals(levels, measured.sums), name)


def _named(
    noise: str, summary: PassSummary, power: Array, ranges: FrequencyRanges
) -> tuple[Array, str]:
    """Levels as (range, channel), and the name of the model that gave them.

    `power` is what was measured, on the summary's grid.
    """
    if noise == "none":
        return np.zeros((len(ranges), len(summary.rate))), noise
    dead = summary.facts["dead_fraction"]
    if dead > HEAVY_DEAD_TIME:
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
    else:
        _warn_of_excess_errors(summary.error_noise, power, summary)
    return summary.grid.average(summary.error_noise, ranges), "errors"


def _warn_of_excess_errors(noise: Array, power: Array, summary: PassSummary) -> None:
    """No curve has less power, over all frequencies, than its noise."""
    count = summary.grid.n_harmonics
    ratio = count @ noise / nan_unless_positive(count @ power)
    chance = np.exp(5 / np.sqrt(count.sum() * summary.facts["n_segments"]))
    if np.any(ratio > _FAR_MORE * chance):
        warn(
            f"The errors of channel {np.nanargmax(ratio)} imply {np.nanmax(ratio):.3g} times more "
            "noise than its light curve has power in total, so they cannot be its errors. Check "
            "their column (error_columns=) and unit, or choose another noise=."
        )


def _counting(summary: PassSummary, ranges: FrequencyRanges, model: str) -> Array:
    way_out = 'Use the errors of the rates (noise="errors"), a level, FittedNoise or noise="none".'
    if np.any(summary.rate < 0):
        raise ValueError(f"A mean rate is negative, so {model} cannot apply. {way_out}")
    if not summary.facts["raw_counts"]:
        warn(
            f"The rates times the bin width are not whole counts, one for each photon, as {model} "
            f"assumes. If they are counts a bin, divide them by that width. {way_out}"
        )
    return summary.grid.average(summary.counting_noise, ranges)


def _given(noise: NoiseLike, ranges: FrequencyRanges, scale: Array) -> Array:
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
