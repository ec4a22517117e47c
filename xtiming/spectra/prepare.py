"""Prepare the averages of a pass for analysis: pool the blocks, and set up the reference and noise.

Every method of a matrix, and `check_errors`, starts from the `PreparedData` that this file makes.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
import xarray as xr

from xtiming._messages import check_choice, warn
from xtiming._typing import (
    BiasMode,
    BoolArray,
    ErrorName,
    FloatArray,
    IntArray,
    LagFrequency,
    Norm,
    NumbersLike,
    RangeLike,
    RangesLike,
)
from xtiming.fourier.frequency_bins import FrequencyRanges, Rebinning, ranges_on_grid
from xtiming.fourier.metadata import BlockSummaries, PassSummary
from xtiming.noise.matrix import (
    InstrumentNoise,
    sums_needed_by,
    warn_about_noise,
    with_detectors,
)
from xtiming.noise.models import NoiseLike, check_noise, is_given_as_levels
from xtiming.spectra.background import (
    MAX_BACKGROUND_RMS,
    BackgroundLike,
    BackgroundRegion,
    matrix_backgrounds,
)
from xtiming.spectra.blocks import BlockCoords
from xtiming.spectra.combine import pool_rescaled
from xtiming.spectra.dataset import ErrorKind, SpectraMetadata, error_axis_for
from xtiming.spectra.diagnostics import warn_if_leaked, warn_if_noise_is_correlated
from xtiming.spectra.matrix import BlockMatrices, Matrix, read_matrices
from xtiming.spectra.reference import (
    Pairing,
    ReferenceLike,
    describe_reference,
    pair_with_reference,
    reference_weights,
)
from xtiming.stats.channel_maps import ChannelProducts
from xtiming.stats.moments import Moments
from xtiming.stats.quantities import Bias


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """The options that methods share. They mean what they do in `Accessor.spectra`."""

    norm: Norm = "frac"
    errors: ErrorName | None = None
    bias: BiasMode | Bias = "iterate"
    noise: NoiseLike = "auto"
    background: BackgroundLike | None = None
    remove_subject: bool = False
    flat: bool = False
    lag_frequency: LagFrequency = "mean"
    per_block: bool = False
    rescale: bool = False
    #: The units of noise levels that are given as numbers, if they are not those of `norm`.
    levels_norm: Norm | None = None

    def __post_init__(self) -> None:
        check_choice(self.norm, get_args(Norm), "norm")
        if self.errors is not None:
            check_choice(self.errors, get_args(ErrorName), "errors")
        if not isinstance(self.bias, Bias):
            check_choice(self.bias, get_args(BiasMode), "bias")
        check_choice(self.lag_frequency, get_args(LagFrequency), "lag_frequency")
        check_noise(self.noise)
        if self.per_block and self.errors in ("jackknife", "empirical"):
            raise ValueError(
                f"errors={self.errors!r} measures the scatter of all the data, and per_block=True "
                "keeps blocks apart. Leave one of them out. To measure the errors of a part of the "
                "data, select its blocks with .isel, or its times with .select."
            )

    def with_absolute_results(self) -> "Settings":
        """Return these settings for work in `abs`. Noise levels keep the user's units."""
        levels_norm = self.norm if is_given_as_levels(self.noise) else None
        return replace(self, norm="abs", levels_norm=levels_norm)

    @property
    def noise_norm(self) -> Norm:
        return self.levels_norm or self.norm

    @property
    def needs_each_block(self) -> bool:
        return self.per_block or self.errors == "jackknife"

    @property
    def bias_options(self) -> Bias:
        return self.bias if isinstance(self.bias, Bias) else Bias(self.bias)

    def error_kind(self, n_channels: int) -> ErrorKind:
        """Return the kind of error that a result with this many channels starts with."""
        axis = error_axis_for("energy", n_channels)
        return ErrorKind.named(self.errors or axis, axis)


@dataclass(frozen=True, eq=False, kw_only=True)
class SeparateBlocks:
    """The averages of each block, for results per block and for the jackknife."""

    #: With a first axis of blocks.
    measured: ChannelProducts
    #: One per instrument.
    summaries: Sequence[BlockSummaries]
    coords: BlockCoords


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparedData:
    """The measured averages, with everything that is needed to turn them into results."""

    #: In `abs`, on the grid of the pass.
    measured: ChannelProducts
    #: That of the subjects, followed by that of the reference if it is another instrument.
    instruments: Sequence[InstrumentNoise]
    pairing: Pairing
    settings: Settings
    #: Present if the settings need each block.
    blocks: SeparateBlocks | None = None
    #: If the data came from a matrix: its blocks as they were given, and all of them pooled.
    matrices: BlockMatrices | None = None
    matrix: Matrix | None = None

    @property
    def summary(self) -> PassSummary:
        """The summary of the subjects' instrument."""
        return self.instruments[0].summary

    @property
    def channel_rate(self) -> FloatArray:
        """The source count/s of every channel."""
        return np.concatenate([instrument.source_rate for instrument in self.instruments], axis=-1)

    @property
    def subject_varies(self) -> BoolArray:
        """True for each subject that has any power, even if it is only noise."""
        subjects = self.pairing.subjects
        return np.asarray(np.any(self.measured.cross_spectrum(subjects, subjects), axis=0))

    def choose_ranges(self, rebin: Rebinning, frequencies: RangesLike | None) -> FrequencyRanges:
        """Return the ranges that a user asks for, as nearly as the grid allows."""
        summary = self.summary
        return ranges_on_grid(rebin, frequencies, summary.grid, summary.metadata.harmonic_stop)

    def in_blocks(self, indices: IntArray) -> "PreparedData":
        """Return the same preparation for some blocks, on an axis after that of frequency."""
        assert self.blocks is not None
        measured = self.blocks.measured.transform(lambda values: values[indices].swapaxes(0, 1))
        instruments = [
            instrument.in_blocks(summaries, indices)
            for instrument, summaries in zip(self.instruments, self.blocks.summaries, strict=True)
        ]
        return replace(self, measured=measured, instruments=instruments, blocks=None, matrix=None)

    def each_block_matrix(self) -> Iterator[Matrix]:
        """Yield the matrix of each block as it was pooled, which may be rescaled."""
        assert self.matrices is not None
        for index in range(len(self.matrices)):
            block = self.matrices.of_block(index)
            if self.settings.rescale:
                block = block.scale_to_rates(
                    self.channel_rate, self.instruments[0].background_in(index)
                )
            yield block

    def warn_about_data(self, ranges: FrequencyRanges, moments: Moments) -> None:
        """Warn if the data break an assumption. `moments` are those of the ranges' sub-bins."""
        if self.matrices is not None and not self.settings.rescale and not self.settings.per_block:
            self.matrices.warn_if_observations_differ()
        summaries = [instrument.summary for instrument in self.instruments]
        warn_if_leaked(self.measured, summaries, ranges)
        warn_about_noise(self.instruments, self.measured, ranges)
        if all(instrument.is_predicted for instrument in self.instruments):
            warn_if_noise_is_correlated(moments, self.pairing.bands)

    def metadata(self, **more: Any) -> SpectraMetadata:
        """Record the data and the settings, with `more` fields that only some results have."""
        subject = self.instruments[0]
        reference = self.instruments[-1]
        if reference is not subject:
            more["reference_inputs"] = reference.summary.metadata.inputs
            more["reference_noise_model"] = reference.model_name
        if np.isfinite(subject.n_averaged) or np.isfinite(reference.n_averaged):
            more["noise_averages"] = subject.n_averaged
            more["reference_noise_averages"] = reference.n_averaged
        return SpectraMetadata(
            **vars(replace(subject.summary.metadata, good_times=None)),
            norm=self.settings.norm,
            lag_frequency=self.settings.lag_frequency,
            flat=bool(self.settings.flat),
            reference=self.pairing.description,
            noise=subject.model_name,
            background_rate=float(np.sum(subject.summary.rate - subject.source_rate)),
            signal_corrected=any(instrument.corrects_signal for instrument in self.instruments),
            remove_subject=True if self.settings.remove_subject else None,
            rescale=True if self.settings.rescale else None,
            **more,
        )


def prepare(
    measured: ChannelProducts,
    instruments: Sequence[InstrumentNoise],
    pairing: Pairing,
    settings: Settings,
    blocks: SeparateBlocks | None,
) -> PreparedData:
    """Check that the data can give a result, and set up any dead-time model. This never warns."""
    prepared = PreparedData(
        measured=measured,
        instruments=instruments,
        pairing=pairing,
        settings=settings,
        blocks=blocks,
    )
    if not measured.reference_power.any():
        raise ValueError(
            f"The reference ({pairing.description}) is empty: it holds no counts, or none that "
            "vary, in the segments used. Choose a reference with counts."
        )
    if settings.noise_norm != "abs":
        _require_positive_rates(prepared)
    return replace(prepared, instruments=with_detectors(instruments, measured))


def _require_positive_rates(prepared: PreparedData) -> None:
    pairing = prepared.pairing
    subject_rate = pairing.subjects.apply(prepared.channel_rate)
    reference_rate = pairing.channel_weights @ prepared.channel_rate
    bad_subjects = np.flatnonzero(subject_rate <= 0)
    if len(bad_subjects):  # a channel that is simply empty gets a flag and no error message
        bad_subjects = bad_subjects[prepared.subject_varies[bad_subjects]]
    if len(bad_subjects):
        name = f"the band {pairing.bands.describe(bad_subjects[0])}"
        rate = subject_rate[bad_subjects[0]]
    elif reference_rate <= 0:
        name = "the reference"
        rate = reference_rate
    else:
        return
    raise ValueError(
        f"norm={prepared.settings.noise_norm!r} divides by mean source rates, and that of {name} "
        f'is {rate:.4g} count/s. Use norm="abs", or wider bands.'
    )


def prepare_matrix(
    matrices: BlockMatrices,
    settings: Settings,
    *,
    reference: ReferenceLike | None = None,
    subject: RangeLike | None = None,
) -> PreparedData:
    """Prepare a matrix, for a reference and optionally a single subject."""
    _require_blocks_if_needed(matrices, settings)
    bands = matrices.bands
    backgrounds = matrix_backgrounds(
        settings.background, bands, matrices.summaries, matrices.coords
    )
    matrix = pool_rescaled(matrices, backgrounds) if settings.rescale else matrices.pooled
    weights = reference_weights(reference, bands)
    pairing = pair_with_reference(
        bands,
        weights,
        description=describe_reference(weights, bands),
        other_sums=sums_needed_by([settings.noise], [len(bands)]),
        subject=subject,
        remove_subject=settings.remove_subject,
    )
    instrument = InstrumentNoise(
        summary=matrix.summary,
        model=settings.noise,
        background=matrices.summaries.mean_over_blocks(backgrounds),
        block_backgrounds=backgrounds,
    )
    measured = matrix.products(pairing.sums)
    prepared = prepare(measured, [instrument], pairing, settings, None)
    prepared = replace(prepared, matrices=matrices, matrix=matrix)
    if settings.needs_each_block:
        return replace(prepared, blocks=_separate_blocks(prepared))
    return prepared


def _separate_blocks(prepared: PreparedData) -> SeparateBlocks:
    matrices = prepared.matrices
    assert matrices is not None
    assert matrices.coords is not None
    sums = prepared.pairing.sums
    if prepared.settings.rescale:
        # One block at a time, so that no second copy of all the matrices is needed.
        products = []
        scaled_summaries = []
        for scaled in prepared.each_block_matrix():
            products.append(scaled.products(sums))
            scaled_summaries.append(scaled.summary)
        power = np.array([block.power for block in products])
        cross = np.array([block.cross for block in products])
        measured = ChannelProducts(sums, power, cross)
        summaries = BlockSummaries.collect(scaled_summaries)
    else:
        measured = ChannelProducts.from_matrices(matrices.real, matrices.imag, sums)
        summaries = matrices.summaries
    return SeparateBlocks(measured=measured, summaries=[summaries], coords=matrices.coords)


def _require_blocks_if_needed(matrices: BlockMatrices, settings: Settings) -> None:
    options_that_need_blocks = {
        "per_block=True": settings.per_block,
        'errors="jackknife"': settings.errors == "jackknife",
        "rescale=True": settings.rescale,
    }
    for option, is_given in options_that_need_blocks.items():
        if is_given and matrices.coords is None:
            example = '"observation"' if settings.rescale else 32
            raise ValueError(
                f"{option} needs a matrix with blocks, and this one has none. Make it with "
                f"xt.cross_matrix(..., blocks={example})."
            )
    if settings.rescale and settings.per_block:
        raise ValueError("rescale=True is for pooling blocks. Give it or per_block, not both.")


def mean_background(
    matrix: xr.Dataset, background: BackgroundLike | None, method: str
) -> NumbersLike | None:
    """Return one rate per channel, for a method that cannot give each block its own."""
    if not isinstance(background, BackgroundRegion):
        return background
    matrices = read_matrices(matrix, method)
    summaries = matrices.summaries
    rates = matrix_backgrounds(background, matrices.bands, summaries, matrices.coords)
    mean = summaries.mean_over_blocks(rates)
    if np.any(np.abs(rates - mean) > MAX_BACKGROUND_RMS * (summaries.rate - rates)):
        warn(
            f"The background differs between the blocks, and {method} subtracts its mean from all. "
            "For results of single blocks, use .xt.spectra(per_block=True), which takes their own."
        )
    return np.asarray(mean)
