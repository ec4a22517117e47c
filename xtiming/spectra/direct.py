"""Spectra for one reference, straight from the data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import Array, Physical
from xtiming.data.observation import Observation
from xtiming.fourier.accumulate import ProductAccumulator, ScatterAccumulator
from xtiming.fourier.empty_time import warn_if_dropouts
from xtiming.fourier.frequency_bins import FrequencyRanges, choose_rebinning, requested_ranges
from xtiming.fourier.schedule import run_pass
from xtiming.fourier.segments import BlocksLike, PassPlan, assign_blocks, plan_pass
from xtiming.fourier.summary import summarise, to_abs
from xtiming.spectra.arrays import mean_of, pooled_summary, shares_of
from xtiming.spectra.assemble import assemble
from xtiming.spectra.block_coords import block_coords
from xtiming.spectra.jackknife import DEFAULT_BLOCKS, require_enough
from xtiming.spectra.matrix_spectra import rebin_used
from xtiming.spectra.noise import grid_for
from xtiming.spectra.other_instrument import OtherInstrument
from xtiming.spectra.pairing import Pairing, pair_channels
from xtiming.spectra.ranged import MeasuredBlocks
from xtiming.spectra.reference import (
    ReferenceLike,
    reference_weights,
)
from xtiming.spectra.settings import Settings
from xtiming.spectra.sides import Side, background_rates, totals_for
from xtiming.spectra.unequal import warn_of_unequal_pass
from xtiming.spectra.words import JACKKNIFE
from xtiming.stats.channel_maps import ChannelProducts


def direct_spectra(
    subjects: list[Observation],
    settings: Settings,
    *,
    segment: Physical,
    dt: Physical = None,
    bands: Physical = None,
    reference: ReferenceLike | OtherInstrument = None,
    rebin: float | None = None,
    bin_width: Physical = None,
    frequencies: Physical = None,
    detrend: Any = None,
    blocks: BlocksLike | None = None,
) -> xr.Dataset:
    """See `xtiming.cross_spectra`."""
    bins = choose_rebinning(rebin, bin_width)
    other = reference if isinstance(reference, OtherInstrument) else None
    plan = plan_pass(
        subjects,
        segment=segment,
        dt=dt,
        bands=bands,
        references=[] if other is None else other.partners,
        detrend=detrend,
    )
    models = [(settings.noise, background_rates(settings.background, len(plan.bands)))]
    if not isinstance(reference, OtherInstrument):
        weights, description = reference_weights(reference, plan.bands)
    else:
        other = reference
        weights, description = np.r_[np.zeros(len(plan.bands)), other.weights], other.description
        models.append((other.noise, other.background))
    noises = [model for model, _ in models]
    totals = totals_for(noises, [len(rates) for _, rates in models])
    pairing = pair_channels(
        plan.bands, weights, description, totals, remove_subject=settings.remove_subject
    )
    ranges = requested_ranges(bins, frequencies, plan.harmonic_stop, plan.segment)
    grid = grid_for(ranges, noises, plan.harmonic_stop)
    plan = _with_blocks(plan, blocks, settings)
    recipe = ProductAccumulator(grid.edges, pairing.sums)
    fewer = "blocks or bands" if plan.n_blocks > 1 else "bands"
    running = run_pass(plan, recipe, advice=f"Use fewer {fewer}, or a larger rebin.")
    warn_if_dropouts(plan)
    # The sums of a block are (sum, channel, bin, 4).
    means = [running.sums.pop(at) * s[:, None] for at, s in enumerate(to_abs(plan, grid))]
    summaries = [summarise(plan, running, grid, at) for at in range(len(models))]
    sides = [
        Side(pooled_summary(own), *model) for own, model in zip(summaries, models, strict=True)
    ]
    if not settings.per_block:
        warn_of_unequal_pass(plan, running, sides[0].summary)
    apart = None
    if settings.use_blocks:
        each = [_products(pairing, own) for own in means]
        apart = MeasuredBlocks(each, summaries, block_coords(plan))
    return assemble(
        _products(pairing, mean_of(shares_of(summaries[0]), means)),
        sides,
        pairing,
        ranges,
        settings,
        rebin=rebin_used(bins, frequencies),
        blocks=apart,
        measure_scatter=partial(_scatter, plan, ranges) if settings.errors == "empirical" else None,
    )


def _with_blocks(plan: PassPlan, blocks: BlocksLike | None, settings: Settings) -> PassPlan:
    """The plan without the segments that `blocks` leaves out, and in blocks if they are used."""
    if settings.per_block and blocks is None:
        raise ValueError('per_block=True needs blocks. Give blocks=8 or blocks="segment", say.')
    if settings.use_blocks and blocks is None:
        blocks = min(plan.n_segments, DEFAULT_BLOCKS)
    plan = assign_blocks(plan, blocks)
    if settings.errors == JACKKNIFE:
        require_enough(np.bincount(plan.block_index) / plan.n_segments)
    if settings.errors == "empirical" and plan.n_segments < 2:
        raise ValueError('errors="empirical" needs two segments or more. Use a shorter segment.')
    return plan if settings.use_blocks or blocks is None else assign_blocks(plan, 1)


def _products(pairing: Pairing, means: Array) -> ChannelProducts:
    real, imag, power, _ = means.T
    return ChannelProducts(pairing.sums, power[..., 0], real + 1j * imag)


def _scatter(
    plan: PassPlan, ranges: FrequencyRanges, pairing_on: Callable[[FrequencyRanges], Pairing]
) -> Array:
    """The measured covariance of the mean products, as (subject, range, 4, 4).

    It takes a pass of its own, since the maps can depend on the rates that the first one found.
    """
    first, stop, count = int(ranges.first.min()), int(ranges.stop.max()), plan.n_segments
    every = FrequencyRanges.from_edges(np.arange(first, stop + 1), plan.segment)
    pairing = pairing_on(every)
    maps = pairing.subjects.apply, pairing.references.apply
    recipe = ScatterAccumulator(
        first_harmonic=first,
        stop_harmonic=stop,
        n_subjects=len(pairing.subjects),
        to_subjects=maps[0],
        to_references=maps[1],
    )
    way_out = 'Use fewer bands, narrower frequencies or errors="frequency".'
    sums = run_pass(plan, recipe, advice=way_out).sums[0]
    sums /= count
    means, covariance = sums[:, :, 0], sums[:, :, 1:]
    covariance -= means[..., :, None] * means[..., None, :]
    of_mean = every.average(covariance, ranges).swapaxes(0, 1) / ranges.n_harmonics[:, None, None]
    return of_mean * (to_abs(plan, every)[0, 0] * count) ** 2 / (count - 1)
