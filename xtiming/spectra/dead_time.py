"""Set up a dead-time model for the data in hand, and correct the signal with it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.fourier.frequency_bins import FrequencyRanges, sub_bin_edges_on
from xtiming.fourier.summary import PassSummary
from xtiming.spectra.arrays import each_fact, shares_of
from xtiming.spectra.pairing import Pairing
from xtiming.spectra.sides import Side, channel_slices
from xtiming.stats.channel_maps import ChannelMap, ChannelProducts
from xtiming.stats.counter import Counter
from xtiming.stats.deadtime import DeadTime
from xtiming.stats.pooling import fractional_variance

_SAMPLES = 2  # of a model in each narrow bin
_LIKE_RATES = 0.1**2
_FASTEST = 0.1  # f τ up to which the source's variations count as changes in rate
_MOST_LOST, _LEAST_IN_BANDS, _NEGLIGIBLE_LOSS = 0.5, 0.5, 0.02


def _total_rate(model: DeadTime, summary: PassSummary) -> float:
    return float(model.total_rate or summary.facts["total_rate"])


def with_counters(sides: Sequence[Side], measured: ChannelProducts) -> list[Side]:
    """The sides, each with a counter if its noise model is dead time."""
    return [
        replace(side, counter=_counter(side.noise, side.summary, measured.of_channels(channels)))
        if isinstance(side.noise, DeadTime)
        else side
        for side, channels in zip(sides, channel_slices(sides), strict=True)
    ]


def in_block(side: Side, summaries: Sequence[PassSummary]) -> list[Side]:
    """The side in each of its blocks, which are taken to vary alike inside."""
    if (counter := side.counter) is None:
        return [replace(side, summary=summary) for summary in summaries]
    totals = each_fact(summaries, "total_rate")
    between = fractional_variance(totals, shares_of(summaries), np.zeros(1))
    spread, sides = float(np.sqrt(max(counter.spread**2 - between, 0))), []
    for summary, ratio in zip(summaries, totals / side.summary.facts["total_rate"], strict=True):
        if not summary.rate.sum() > 0:
            sides.append(Side(summary, "poisson", side.background))
            continue
        model = replace(counter.model, total_rate=ratio * _total_rate(counter.model, side.summary))
        own = replace(counter, model=model, rate=ratio * counter.rate, spread=spread)
        sides.append(Side(summary, model, side.background, own))
    return sides


def _counter(model: DeadTime, summary: PassSummary, measured: ChannelProducts) -> Counter:
    facts = summary.facts
    detectors = model.detectors or facts["detectors"]
    if not detectors:
        raise ValueError(
            "The observations have different numbers of detectors. Analyse them separately, or "
            "give DeadTime(detectors=...)."
        )
    total = _total_rate(model, summary)
    steady = Counter(model, total / detectors, facts["dt"], summary.bins)
    counter = replace(steady, spread=_rate_spread(steady, summary, measured.total_power))
    if facts["noise_spread"] > _LIKE_RATES:
        warn(
            "These data were rescaled from different rates, and the dead-time model takes one rate "
            "for all of them. Analyse the observations separately."
        )
    share = summary.rate.sum() / total
    if model.signal and counter.lost > _MOST_LOST:
        warn(
            f"Dead time takes {counter.lost:.0%} of the events. The correction of the signal is "
            "first order, so with over half lost, lags and rms may be off by more than 10%. Check "
            "tau and detectors, and test the result on xt.simulate.events(dead_time=...)."
        )
    if model.signal and share < _LEAST_IN_BANDS and counter.lost > _NEGLIGIBLE_LOSS:
        warn(
            f"The bands hold {share:.0%} of the events that cause dead time, and the correction of "
            "the signal takes the rest to vary like them. Give bands that cover all energies."
        )
    return counter


def _rate_spread(steady: Counter, summary: PassSummary, power: Array) -> float:
    """The fractional rms of the recorded rate, from the `power` of the bands' sum in each bin."""
    grid, rate = summary.grid, summary.rate.sum()
    edges = sub_bin_edges_on(grid)
    bins = FrequencyRanges.from_edges(
        edges[edges * steady.model.tau < _FASTEST * grid.segment], grid.segment
    )
    variance = summary.facts["segment_rate_rms"] ** 2
    if not len(bins) or not rate > 0:
        return float(np.sqrt(variance))
    power, counting = (grid.average(x, bins) for x in (power, summary.counting_noise.sum(axis=1)))

    def excess(spread: float) -> float:
        talk = cross_talk(replace(steady, spread=spread), summary, bins, samples=1)
        noise = counting + talk * rate**2
        return float((power - noise) @ bins.bandwidth / rate**2)

    seen = excess(0)
    error = np.sqrt(np.sum(power**2 * bins.n_harmonics) / summary.facts["n_segments"])
    if seen > 3 * error / (grid.segment * rate**2):
        variance += seen
        # Variations lower the noise in proportion to their variance, and so hide part of it.
        variance /= 1 - np.clip((excess(np.sqrt(variance)) - seen) / variance, -0.5, 0.5)
    return float(np.sqrt(variance))


def cross_talk(
    counter: Counter, summary: PassSummary, bins: FrequencyRanges, samples: int = _SAMPLES
) -> Array:
    """(L − 2) / μ_total in narrow bins."""
    change = (bins.average_function(counter.level, samples) - 2) * summary.white(bins)
    return change / _total_rate(counter.model, summary)


def corrected(pairing: Pairing, sides: Sequence[Side], bins: FrequencyRanges) -> Pairing:
    """The pairing in narrow bins, of channels from which dead time's effect is taken out.

    With p the channels' shares of a side's counts, that is the map T = I + (1/h − 1) p 1ᵀ.
    """
    maps: list[ChannelMap] = [pairing.subjects, pairing.references]
    for side, channels in zip(sides, channel_slices(sides), strict=True):
        if side.counter is not None and side.counter.model.signal:
            shares, total = np.zeros((2, pairing.sums.shape[1]))
            shares[channels], total[channels] = side.summary.rate / side.summary.rate.sum(), 1
            lacking = 1 / bins.average_function(side.counter.gain, _SAMPLES) - 1
            maps = [one.after_rank_one_map(lacking, shares, total) for one in maps]
    return replace(pairing, subjects=maps[0], references=maps[1])
