"""Make the spectra for one reference directly from the data, without a matrix."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xtiming._typing import BandsLike, Detrend, FloatArray, NumberLike, RangesLike
from xtiming.data.bands import Bands
from xtiming.data.observation import Observation
from xtiming.fourier.accumulate import ProductAccumulator, RunningSums, ScatterAccumulator
from xtiming.fourier.defaults import choose_dt
from xtiming.fourier.empty_time import warn_if_dropouts
from xtiming.fourier.frequency_bins import (
    FrequencyRanges,
    choose_rebinning,
    rebin_constant,
    requested_ranges,
    warn_if_ranges_cut,
)
from xtiming.fourier.metadata import BlockSummaries, PassSummary, scale_to_abs, summarise_blocks
from xtiming.fourier.outliers import warn_if_outliers
from xtiming.fourier.schedule import run_pass
from xtiming.fourier.segments import (
    BlocksLike,
    PassPlan,
    assign_blocks,
    plan_pass,
    warn_if_time_is_unused,
)
from xtiming.noise.matrix import (
    InstrumentNoise,
    as_background_rates,
    correct_dead_time,
    grid_needed_by,
    sums_needed_by,
)
from xtiming.noise.models import NoiseLike
from xtiming.spectra.background import BackgroundRegion, BlockTimes, block_backgrounds
from xtiming.spectra.blocks import DEFAULT_JACKKNIFE_BLOCKS, BlockCoords, require_jackknife_blocks
from xtiming.spectra.diagnostics import warn_if_pass_mixes_observations
from xtiming.spectra.estimate import estimate_spectra
from xtiming.spectra.matrix import run_matrix_pass
from xtiming.spectra.prepare import PreparedData, SeparateBlocks, Settings, prepare, prepare_matrix
from xtiming.spectra.reference import (
    OtherInstrument,
    Pairing,
    ReferenceLike,
    describe_reference,
    pair_with_reference,
    reference_weights,
)
from xtiming.stats.channel_maps import ChannelProducts


@dataclass(frozen=True, eq=False)
class DirectPass:
    """How the subject `bands` are paired with one reference, in a pass without a matrix."""

    bands: Bands
    reference: ReferenceLike | OtherInstrument | None
    settings: Settings

    def __post_init__(self) -> None:
        if not isinstance(self.settings.background, BackgroundRegion):
            as_background_rates(self.settings.background, len(self.bands))  # to fail early

    @property
    def _other(self) -> list[OtherInstrument]:
        return [self.reference] if isinstance(self.reference, OtherInstrument) else []

    @property
    def noise_models(self) -> list[NoiseLike]:
        """One per instrument."""
        return [self.settings.noise, *(other.noise for other in self._other)]

    def pairing(self, factors: FloatArray | float = 1.0) -> Pairing:
        """Return the pairing. In the reference, each channel is multiplied by its factor."""
        reference = self.reference
        if isinstance(reference, OtherInstrument):
            weights = np.r_[np.zeros(len(self.bands)), reference.weights]
            description = reference.description
        else:
            weights = reference_weights(reference, self.bands)
            description = describe_reference(weights, self.bands)
        n_channels = [len(self.bands), *(len(other.weights) for other in self._other)]
        return pair_with_reference(
            self.bands,
            weights * factors,
            description=description,
            other_sums=sums_needed_by(self.noise_models, n_channels),
            remove_subject=self.settings.remove_subject,
        )

    def run(
        self, plan: PassPlan, grid: FrequencyRanges, pairing: Pairing
    ) -> tuple[ChannelProducts, list[BlockSummaries], RunningSums]:
        """Go through the data. Return the products of each block, and each instrument's summary."""
        fewer = "blocks or bands" if plan.n_blocks > 1 else "bands"
        accumulator = ProductAccumulator(grid.edges, pairing.sums)
        running = run_pass(plan, accumulator, advice=f"Use fewer {fewer}, or a larger rebin.")
        warn_if_dropouts(plan)
        if not self.settings.per_block:
            warn_if_outliers(plan, running.band_counts)
        per_block = _as_products(running.sums, scale_to_abs(plan, grid), pairing.sums)
        indices = range(len(self.noise_models))
        return (
            per_block,
            [summarise_blocks(plan, running, grid, index) for index in indices],
            running,
        )

    def instruments(
        self, summaries: Sequence[PassSummary], background: FloatArray
    ) -> list[InstrumentNoise]:
        """Give each instrument its noise model and background. `background` is the subject's."""
        backgrounds = [background, *(other.background for other in self._other)]
        return [
            InstrumentNoise(summary=summary, model=model, background=rates)
            for summary, model, rates in zip(summaries, self.noise_models, backgrounds, strict=True)
        ]


def direct_spectra(
    observations: Sequence[Observation],
    settings: Settings,
    *,
    segment: NumberLike,
    dt: NumberLike | None = None,
    bands: BandsLike | None = None,
    reference: ReferenceLike | OtherInstrument | None = None,
    rebin: float | None = None,
    bin_width: NumberLike | None = None,
    frequencies: RangesLike | None = None,
    detrend: Detrend | None = None,
    blocks: BlocksLike | None = None,
) -> xr.Dataset:
    """Go through the data, and make the spectra. See `xtiming.cross_spectra`."""
    rebinning = choose_rebinning(rebin, bin_width)
    references = reference.data if isinstance(reference, OtherInstrument) else ()
    dt = choose_dt([*observations, *(data for data, _ in references)], segment, dt)
    plan = plan_pass(
        observations,
        segment=segment,
        dt=dt,
        bands=bands,
        detrend=detrend,
        references=references,
    )
    warn_if_time_is_unused(plan)

    direct = DirectPass(plan.bands, reference, settings)
    pairing = direct.pairing()
    ranges = requested_ranges(rebinning, frequencies, plan.harmonic_stop, plan.segment)
    warn_if_ranges_cut(frequencies, plan.harmonic_stop, plan.segment)
    grid = grid_needed_by(direct.noise_models, ranges, plan.harmonic_stop)
    if settings.rescale:
        prepared = _prepare_rescaled(plan, grid, blocks, reference, settings)
        return estimate_spectra(prepared, ranges, rebin=rebin_constant(rebinning, frequencies))

    plan = _choose_blocks(plan, blocks, settings)
    per_block, summaries, running = direct.run(plan, grid, pairing)
    times = BlockTimes.of_plan(plan) if isinstance(settings.background, BackgroundRegion) else None
    backgrounds = block_backgrounds(settings.background, plan.bands, summaries[0], times)
    instruments = direct.instruments(
        [each.pooled() for each in summaries], summaries[0].mean_over_blocks(backgrounds)
    )
    instruments[0] = replace(instruments[0], block_backgrounds=backgrounds)
    if not settings.per_block:
        warn_if_pass_mixes_observations(plan, running, instruments[0].summary)
    separate_blocks = None
    coords = BlockCoords.from_plan(plan)
    if settings.needs_each_block and coords is not None:
        separate_blocks = SeparateBlocks(measured=per_block, summaries=summaries, coords=coords)
    measured = per_block.transform(summaries[0].mean_over_blocks)
    prepared = prepare(measured, instruments, pairing, settings, separate_blocks)

    scatter = _measure_scatter(plan, prepared, ranges) if settings.errors == "empirical" else None
    return estimate_spectra(
        prepared, ranges, scatter=scatter, rebin=rebin_constant(rebinning, frequencies)
    )


def _prepare_rescaled(
    plan: PassPlan,
    grid: FrequencyRanges,
    blocks: BlocksLike | None,
    reference: ReferenceLike | OtherInstrument | None,
    settings: Settings,
) -> PreparedData:
    """Rescaling changes the mix of channels in the reference, so it needs the whole matrix."""
    if isinstance(reference, OtherInstrument) or settings.errors == "empirical":
        raise ValueError(
            'rescale=True cannot be used with errors="empirical", or with a reference from another '
            "instrument in segments of one length. Leave one of them out."
        )
    plan = assign_blocks(plan, "observation" if blocks is None else blocks)
    matrices, _ = run_matrix_pass(plan, grid)
    return prepare_matrix(matrices, settings, reference=reference)


def _choose_blocks(plan: PassPlan, blocks: BlocksLike | None, settings: Settings) -> PassPlan:
    """Drop the segments that `blocks` leaves out. Keep the blocks apart only if that is needed."""
    if settings.per_block and blocks is None:
        raise ValueError('per_block=True needs blocks. Give blocks=8 or blocks="segment", say.')
    if settings.needs_each_block and blocks is None:
        blocks = min(plan.n_segments, DEFAULT_JACKKNIFE_BLOCKS)
    plan = assign_blocks(plan, blocks)

    if settings.errors == "jackknife":
        require_jackknife_blocks(np.bincount(plan.block_index) / plan.n_segments)
    if settings.errors == "empirical" and plan.n_segments < 2:
        raise ValueError('errors="empirical" needs two segments or more. Use a shorter segment.')
    if blocks is not None and not settings.needs_each_block:
        plan = assign_blocks(plan, 1)
    return plan


def _as_products(
    block_sums: dict[int, FloatArray], scale: FloatArray, sums: FloatArray
) -> ChannelProducts:
    """Convert the sums of a `ProductAccumulator` to averages. This empties `block_sums`."""
    n_blocks, n_bins = scale.shape
    n_sums, n_channels = sums.shape
    power = np.empty((n_blocks, n_bins, n_channels))
    cross = np.empty((n_blocks, n_bins, n_channels, n_sums), complex)
    for block in range(n_blocks):
        # After the transpose, each of these is (frequency bin, channel, sum).
        real, imag, subject_power, _ = (block_sums.pop(block) * scale[block, :, None]).T
        power[block] = subject_power[..., 0]
        cross[block] = real + 1j * imag
    return ChannelProducts(sums, power, cross)


def _measure_scatter(plan: PassPlan, prepared: PreparedData, ranges: FrequencyRanges) -> FloatArray:
    """Return the covariance of Re G, Im G, P_s and P_r, as (subject, range, 4, 4).

    It is measured from the segments, at each harmonic (Ingram 2019, section 5). That takes a second
    pass, because a dead-time correction depends on the rates that the first pass found.
    """
    first = int(ranges.first.min())
    stop = int(ranges.stop.max())
    harmonics = FrequencyRanges.single_harmonics(first, stop, plan.segment)
    pairing = prepared.pairing
    accumulator = ScatterAccumulator(
        first_harmonic=first,
        stop_harmonic=stop,
        n_subjects=len(pairing.subjects),
        to_subjects=correct_dead_time(pairing.subjects, prepared.instruments, harmonics).apply,
        to_references=correct_dead_time(pairing.references, prepared.instruments, harmonics).apply,
    )
    advice = 'Use fewer bands, narrower frequencies or errors="frequency".'
    averages = run_pass(plan, accumulator, advice=advice).sums[0]

    # The arrays can be large, so they are changed in place.
    n_segments = plan.n_segments
    averages /= n_segments
    means = averages[:, :, 0]
    covariance = averages[:, :, 1:]
    covariance -= means[..., :, None] * means[..., None, :]

    per_harmonic = harmonics.average(covariance, ranges).swapaxes(0, 1) / (n_segments - 1)
    to_abs = scale_to_abs(plan, harmonics)[0, 0] * n_segments
    return per_harmonic / ranges.n_harmonics[:, None, None] * to_abs**2
