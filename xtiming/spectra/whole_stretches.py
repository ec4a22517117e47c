"""Spectra of observations of unequal length, in which each good stretch is one segment.

Each stretch has its own Fourier frequencies, so it gets a pass and a noise level of its own. Its G,
P_s and P_r are then added to those of the others, in ranges with common edges in Hz. Every Fourier
frequency of every stretch counts once.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby

import numpy as np
import xarray as xr

from xtiming._messages import warn
from xtiming._typing import (
    Array,
    BandsLike,
    Detrend,
    FloatArray,
    IntArray,
    Norm,
    NumberLike,
    RangesLike,
)
from xtiming.data import gti as gtis
from xtiming.data.observation import Observation, mjdref_shift
from xtiming.fourier.defaults import choose_dt
from xtiming.fourier.frequency_bins import (
    MIN_AVERAGES_PER_SUB_BIN,
    FrequencyRanges,
    OwnRanges,
    Rebinning,
    StackedRanges,
    SubBins,
    rebin_constant,
    requested_ranges,
    split_into_sub_bins,
    warn_if_ranges_cut,
)
from xtiming.fourier.metadata import (
    BlockSummaries,
    PassSummary,
    merged_origins,
)
from xtiming.fourier.segments import (
    MAX_UNUSED_FRACTION,
    MIN_BINS_IN_STRETCH,
    PassPlan,
    plan_whole_stretches,
    warn_if_reference_shares_little_time,
)
from xtiming.noise.matrix import grid_needed_by, warn_about_noise
from xtiming.noise.models import has_levels_per_range
from xtiming.spectra.background import BlockTimes, block_backgrounds
from xtiming.spectra.cross_spectra import DirectPass
from xtiming.spectra.diagnostics import (
    rescaled_noise_spread,
    warn_if_leaked,
    warn_if_noise_is_correlated,
    warn_if_observations_differ,
)
from xtiming.spectra.estimate import BinnedMoments, bin_pooled_moments, spectra_from_moments
from xtiming.spectra.prepare import PreparedData, Settings, prepare
from xtiming.spectra.reference import OtherInstrument, ReferenceLike
from xtiming.stats.channel_maps import ChannelProducts
from xtiming.stats.moments import Moments, amplitude_scale
from xtiming.stats.sub_bins import SubBinMoments

#: The mean frequency of a wide range may lie this fraction above its middle without a warning.
_MAX_FREQUENCY_SHIFT = 0.1
_WIDE_HARMONICS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class _Stretch:
    """The pass over one stretch."""

    #: The index of its observation, among those that are used.
    observation: int
    plan: PassPlan
    measured: ChannelProducts
    #: One per instrument.
    summaries: list[PassSummary]


def whole_stretch_spectra(
    observations: Sequence[Observation],
    settings: Settings,
    *,
    dt: NumberLike | None,
    bands: BandsLike | None,
    reference: ReferenceLike | OtherInstrument | None,
    rebinning: Rebinning,
    frequencies: RangesLike | None,
    detrend: Detrend | None,
) -> xr.Dataset:
    """Make the spectra. See `xtiming.cross_spectra`."""
    _refuse_other_settings(settings)
    references = reference.data if isinstance(reference, OtherInstrument) else ()
    longest_stretch = max(observation.longest_stretch for observation in observations)
    dt = choose_dt([*observations, *(data for data, _ in references)], longest_stretch, dt)
    everything, plans = plan_whole_stretches(
        observations, dt=dt, bands=bands, detrend=detrend, references=references
    )
    warn_if_reference_shares_little_time(everything)
    lost = _warn_if_time_is_unused(everything, plans)
    used = [index for index, each in enumerate(plans) if each]
    plans = [plans[index] for index in used]

    lengths = np.array([plan.segment for each in plans for plan in each])
    longest = max((plan for each in plans for plan in each), key=lambda plan: plan.n_bins)
    asked = requested_ranges(rebinning, frequencies, longest.harmonic_stop, longest.segment)
    warn_if_ranges_cut(frequencies, longest.harmonic_stop, longest.segment)
    ranges = StackedRanges(asked.first, asked.stop, asked.segment, lengths, everything.dt)
    _warn_if_unevenly_covered(ranges)
    sub_bins = _choose_sub_bins(ranges, longest.harmonic_stop)

    # The rates of each observation give its background, and the factors that rescale it.
    direct = DirectPass(everything.bands, reference, settings)
    factors = np.ones((len(plans), everything.n_channels))
    stretches = _run_passes(plans, direct, sub_bins, factors)
    of_observations = _summarise_observations(stretches)
    backgrounds = _find_backgrounds(direct, of_observations[0], plans, np.array(used))
    if settings.rescale:
        names = [everything.name_of_observation(index) for index in used]
        factors = _rescaling_factors(direct, of_observations, backgrounds, names)
        stretches = _run_passes(plans, direct, sub_bins, factors)
    elif len(plans) > 1:
        summaries = of_observations[0]
        warn_if_observations_differ(
            summaries.rate, summaries.blocks.n_segments, summaries.pooled(), remedy="rescale=True"
        )

    binned = _stack_moments(stretches, direct, sub_bins, backgrounds, factors)
    prepared = _describe_stack(stretches, direct, of_observations, backgrounds, factors, lost)
    noise_spread = prepared.summary.metadata.noise_spread
    binned = replace(binned, sub_bins=replace(binned.sub_bins, noise_spread=noise_spread))
    if all(instrument.is_predicted for instrument in prepared.instruments):
        warn_if_noise_is_correlated(binned.sub_bins.moments, everything.bands)
    warn_if_leaked(prepared.measured, _longest(stretches).summaries, asked)
    return spectra_from_moments(
        prepared, ranges, binned, rebin=rebin_constant(rebinning, frequencies)
    )


def _refuse_other_settings(settings: Settings) -> None:
    if settings.per_block or settings.errors in ("jackknife", "empirical"):
        option = "per_block=True" if settings.per_block else f"errors={settings.errors!r}"
        raise ValueError(
            f'{option} needs segments of one length, so it cannot be used with segment="whole". '
            "Give a segment in seconds."
        )
    if has_levels_per_range(settings.noise):
        raise ValueError('segment="whole" takes one noise level, or one for each channel.')


def _warn_if_time_is_unused(everything: PassPlan, plans: list[list[PassPlan]]) -> float:
    """Return the seconds of good time that are not used."""
    good_time = sum(gtis.lengths(gti).sum() for gti in everything.good_times)
    unused = max(good_time - sum(plan.segment for each in plans for plan in each), 0.0)
    names = [everything.name_of_observation(index) for index, each in enumerate(plans) if not each]
    if names or unused > MAX_UNUSED_FRACTION * good_time:
        whole = f" That includes all of {names[0]}." if names else ""
        warn(
            f"{unused:.6g} s of the {good_time:.6g} s of good time lie in stretches of under "
            f"{MIN_BINS_IN_STRETCH} time bins, and are not used.{whole} Use a shorter dt, or "
            "bridge short gaps with .fill_gaps(seconds)."
        )
    return float(round(unused, 5))


def _warn_if_unevenly_covered(ranges: StackedRanges) -> None:
    middle = (ranges.low + ranges.high) / 2
    is_uneven = ranges.frequency > (1 + _MAX_FREQUENCY_SHIFT) * middle
    is_uneven &= ranges.n_harmonics >= _WIDE_HARMONICS
    if is_uneven.any():
        warn(
            f"Only the longer stretches reach the lower part of {ranges[is_uneven].describe(3)}, "
            "so its higher frequencies count for more. For red noise, the rms is then too low. Use "
            f"narrower ranges below {1 / np.median(ranges.lengths):.3g} Hz."
        )


def _choose_sub_bins(ranges: StackedRanges, stop: int) -> SubBins:
    """Return the narrowest sub-bins in which the stretches together have enough averages."""
    grid = grid_needed_by([], ranges, stop)
    for n_segments in (4, 2, 1):
        sub_bins = split_into_sub_bins(ranges, grid, n_segments)
        bins = replace(ranges, first=sub_bins.bins.first, stop=sub_bins.bins.stop)
        is_split = sub_bins.repeat(np.diff(sub_bins.first, append=len(bins)) > 1)
        if np.all(bins.weights[is_split] >= MIN_AVERAGES_PER_SUB_BIN):
            break
    return replace(sub_bins, bins=bins)


def _reached_by(sub_bins: SubBins, plan: PassPlan) -> OwnRanges:
    assert isinstance(sub_bins.bins, StackedRanges)
    return sub_bins.bins.reached_by(plan.segment)


def _run_passes(
    plans: list[list[PassPlan]], direct: DirectPass, sub_bins: SubBins, factors: FloatArray
) -> list[_Stretch]:
    """Go through each stretch. `factors` are (observation, channel), and weight its reference."""
    stretches = []
    for observation, of_observation in enumerate(plans):
        pairing = direct.pairing(factors[observation])
        for plan in of_observation:
            own_bins = _reached_by(sub_bins, plan).ranges
            grid = grid_needed_by(direct.noise_models, own_bins, plan.harmonic_stop)
            products, summaries, _ = direct.run(plan, grid, pairing)
            stretch = _Stretch(
                observation=observation,
                plan=plan,
                measured=products.transform(lambda values: values[0]),
                summaries=[each.pooled() for each in summaries],
            )
            stretches.append(stretch)
    return stretches


def _longest(stretches: list[_Stretch]) -> _Stretch:
    return max(stretches, key=lambda stretch: stretch.plan.n_bins)


def _summarise_observations(stretches: list[_Stretch]) -> list[BlockSummaries]:
    """Return, for each instrument, a summary whose blocks are the observations."""
    groups = [list(group) for _, group in groupby(stretches, lambda each: each.observation)]
    return [
        BlockSummaries.collect(
            [_pool_rates([each.summaries[instrument] for each in group]) for group in groups]
        )
        for instrument in range(len(stretches[0].summaries))
    ]


def _pool_rates(summaries: list[PassSummary]) -> PassSummary:
    """Average the rates and white noise levels of stretches, on a grid of one bin.

    Summaries are weighted by their `n_segments`, so that is set to their number of time bins.
    """
    one_bin = FrequencyRanges.single_harmonics(1, 2, 1.0)

    def as_white(noise: FloatArray) -> FloatArray:
        return np.median(noise, axis=0, keepdims=True)

    flattened = [
        replace(
            each,
            grid=one_bin,
            counting_noise=as_white(each.counting_noise),
            error_noise=None if each.error_noise is None else as_white(each.error_noise),
            metadata=replace(each.metadata, n_segments=each.metadata.n_bins),
        )
        for each in summaries
    ]
    pooled = BlockSummaries.collect(flattened).pooled()
    origins = merged_origins([each.metadata for each in summaries])
    return replace(pooled, metadata=replace(pooled.metadata, **origins))


def _find_backgrounds(
    direct: DirectPass, summaries: BlockSummaries, plans: list[list[PassPlan]], indices: IntArray
) -> FloatArray:
    """Return the subject's background, as (observation, band)."""
    first_info = plans[0][0].observations[0][0].info
    intervals = []
    for each in plans:
        shift = mjdref_shift(each[0].observations[0][0].info, first_info)
        segments = [[plan.starts[0], plan.starts[0] + plan.segment] for plan in each]
        intervals.append(gtis.merge(segments) + shift)
    infos = [each[0].observations[0][0].info for each in plans]
    is_subtracted = any(info.background_subtracted for info in infos)
    shared = replace(summaries.shared, background_subtracted=is_subtracted)
    return block_backgrounds(
        direct.settings.background,
        direct.bands,
        replace(summaries, shared=shared),
        BlockTimes(intervals, indices),
    )


def _rescaling_factors(
    direct: DirectPass,
    of_observations: list[BlockSummaries],
    backgrounds: FloatArray,
    names: list[str],
) -> FloatArray:
    """Return the factors that give every observation the mean rates of all."""
    rows = []
    for index, background in enumerate(backgrounds):
        instruments = direct.instruments(
            [each.of_block(index) for each in of_observations], background
        )
        rows.append(np.concatenate([instrument.source_rate for instrument in instruments]))
    source_rates = np.array(rows)
    if np.any(source_rates <= 0):
        name = names[int(source_rates.min(axis=1).argmin())]
        raise ValueError(
            f"rescale divides by mean rates, and one band of {name} has {source_rates.min():.4g} "
            "count/s. Use wider bands, or leave rescale out."
        )
    return np.asarray(of_observations[0].mean_over_blocks(source_rates) / source_rates)


def _stack_moments(
    stretches: list[_Stretch],
    direct: DirectPass,
    sub_bins: SubBins,
    backgrounds: FloatArray,
    factors: FloatArray,
) -> BinnedMoments:
    """Average the moments of the stretches in each sub-bin, weighted by their N."""
    n = sub_bins.bins.weights
    totals: list[Array] = []
    rates = []
    n_in_ranges = []
    for stretch in stretches:
        instruments = direct.instruments(stretch.summaries, backgrounds[stretch.observation])
        pairing = direct.pairing(factors[stretch.observation])
        settings = direct.settings.with_absolute_results()
        prepared = prepare(stretch.measured, instruments, pairing, settings, None)
        subject_factors = factors[stretch.observation, : len(direct.bands)]
        reference_rate = np.atleast_1d(pairing.references.apply(prepared.channel_rate))
        rates.append((instruments[0].source_rate * subject_factors, reference_rate))

        rows, own_bins, fractions = _reached_by(sub_bins, stretch.plan)
        n_in_ranges.append(
            np.add.reduceat(np.bincount(rows, own_bins.weights, len(n)), sub_bins.first)
        )
        if len(rows) == 0:
            continue
        warn_about_noise(prepared.instruments, prepared.measured, own_bins)
        moments = bin_pooled_moments(prepared, own_bins).sub_bins.range_moments
        arrays = moments.scale_amplitudes(subject_factors[:, None], np.ones(1)).arrays[:-1]
        totals = totals or [np.zeros((*each.shape[:-1], len(n)), each.dtype) for each in arrays]
        for total, values in zip(totals, arrays, strict=True):
            total[..., rows] += fractions * np.nan_to_num(values)  # NaN is a band without counts

    lengths = np.array([stretch.plan.segment for stretch in stretches])
    in_ranges = np.array(n_in_ranges) / np.sum(n_in_ranges, axis=0)
    subject_rates, reference_rates = (np.array(each) for each in zip(*rates, strict=True))
    norm = direct.settings.norm
    for_subjects = _correction_for_rates(subject_rates, lengths, in_ranges, sub_bins, norm)
    for_references = _correction_for_rates(reference_rates, lengths, in_ranges, sub_bins, norm)
    stacked = Moments(*totals, n)  # type: ignore[call-arg]
    if stacked.reference_power.ndim == 1:
        for_references = for_references[0]

    binned = BinnedMoments(
        sub_bins=SubBinMoments(
            moments=stacked.scale_amplitudes(for_subjects, for_references),
            frequency=sub_bins.bins.frequency,
            first=sub_bins.first,
        ),
        rate=np.average(subject_rates, axis=0, weights=lengths)[None],
        reference_rate=np.average(reference_rates, axis=0, weights=lengths)[None],
    )
    return binned.mark_empty(~stacked.power.any(axis=1) & ~(binned.rate[0] > 0))


def _correction_for_rates(
    rates: FloatArray, lengths: FloatArray, in_ranges: FloatArray, sub_bins: SubBins, norm: Norm
) -> FloatArray:
    """Return factors on the amplitudes, as (band, sub-bin).

    Results are normalised by the mean rates of all the stretches, but a range may hold only some.
    `rates` are (stretch, band), and `in_ranges` is each stretch's fraction of each range's N.
    """
    mean_rate = np.average(rates, axis=0, weights=lengths)
    ratio = amplitude_scale(in_ranges.T @ rates, norm) / amplitude_scale(mean_rate, norm)
    return sub_bins.repeat(np.nan_to_num(ratio, nan=1.0)).T


def _describe_stack(
    stretches: list[_Stretch],
    direct: DirectPass,
    of_observations: list[BlockSummaries],
    backgrounds: FloatArray,
    factors: FloatArray,
    exposure_lost: float,
) -> PreparedData:
    """Return the longest stretch, with the rates and the metadata of all of them."""
    longest = _longest(stretches)
    subject = of_observations[0]
    noise_spread = 0.0
    if direct.settings.rescale:
        noise = np.array(
            [subject.of_block(index).default_noise[0] for index in range(len(subject))]
        )
        scaled_noise = noise * factors[:, : len(direct.bands)] ** 2
        noise_spread = rescaled_noise_spread(
            scaled_noise, subject.blocks.exposure_fractions, direct.bands
        )

    summaries = []
    for instrument, each in enumerate(of_observations):
        pooled = each.pooled()
        metadata = replace(
            pooled.metadata,
            **merged_origins([stretch.summaries[instrument].metadata for stretch in stretches]),
            segment=longest.plan.segment,
            segment_lengths=" ".join(repr(stretch.plan.segment) for stretch in stretches),
            n_segments=len(stretches),
            exposure_lost=exposure_lost,
            noise_spread=noise_spread,
        )
        summaries.append(
            replace(longest.summaries[instrument], rate=pooled.rate, metadata=metadata)
        )
    instruments = direct.instruments(summaries, subject.mean_over_blocks(backgrounds))
    return prepare(longest.measured, instruments, direct.pairing(), direct.settings, None)
