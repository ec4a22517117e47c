"""The channel × channel matrix: making it, storing it as a Dataset, and reading it back."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from xtiming._typing import Array, BandsLike, Detrend, FloatArray, NumberLike, RangesLike
from xtiming.data.bands import Bands
from xtiming.data.observation import Observation
from xtiming.fourier.accumulate import MatrixAccumulator, RunningSums
from xtiming.fourier.defaults import choose_dt
from xtiming.fourier.empty_time import warn_if_dropouts
from xtiming.fourier.frequency_bins import FrequencyRanges, matrix_grid
from xtiming.fourier.metadata import (
    BlockMetadata,
    BlockSummaries,
    Metadata,
    PassSummary,
    scale_to_abs,
    summarise_blocks,
)
from xtiming.fourier.outliers import warn_if_outliers
from xtiming.fourier.schedule import run_pass
from xtiming.fourier.segments import (
    BlocksLike,
    PassPlan,
    assign_blocks,
    plan_pass,
    warn_if_time_is_unused,
)
from xtiming.spectra.arithmetic import refuse_changed_matrix
from xtiming.spectra.blocks import BLOCK_COORD_NAMES, BlockCoords
from xtiming.spectra.dataset import (
    MATRIX,
    channel_coords,
    frequency_coords,
    kind_attrs,
    make_variable,
    read_bands,
    read_ranges,
    require_kind,
)
from xtiming.spectra.diagnostics import warn_if_observations_differ, warn_if_pass_mixes_observations
from xtiming.spectra.normalisation import POWER_UNITS
from xtiming.stats.channel_maps import ChannelProducts, cross_with_sum
from xtiming.stats.numerics import real_diagonal

_MATRIX_DIMS = ("block", "frequency", "channel", "partner")
_NOISE_DIMS = ("block", "frequency", "channel")
#: The variable that stores each field of `BlockMetadata`.
_BLOCK_VARIABLES = {f"block_{each.name}": each for each in fields(BlockMetadata)}
#: Enough for the reference, the subject and the total, and for the next reference.
_N_RECENT_SUMS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Matrix:
    """The mean matrix C in `abs`, with its noise included, as (frequency bin, channel, channel)."""

    real: FloatArray
    imag: FloatArray
    bands: Bands
    summary: PassSummary
    #: C w for the weights w that were used most recently, with the oldest first.
    _recent_cross: dict[bytes, Array] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def _power(self) -> FloatArray:
        """The diagonal of C. It is copied, because its values lie far apart in memory."""
        return real_diagonal(self.real).copy()

    def products(self, sums: FloatArray) -> ChannelProducts:
        """Return the diagonal of C and C Wᵀ. Sums that were used recently are not formed again."""
        recent = self._recent_cross
        columns = []
        for weights in sums:
            column = recent.pop(weights.tobytes(), None)
            if column is None:
                column = cross_with_sum(self.real, self.imag, weights)
            columns.append(column)
            recent[weights.tobytes()] = column
        for key in list(recent)[:-_N_RECENT_SUMS]:
            del recent[key]
        return ChannelProducts(sums, self._power, np.stack(columns, axis=-1))

    def scale_to_rates(self, rates: FloatArray | float, background: FloatArray) -> "Matrix":
        """Scale each channel's variations, as if its source had this mean rate.

        The noise scales too, and the mean `background` stays as it is.
        """
        summary = self.summary
        factor = rates / (summary.rate - background)
        scaled_summary = replace(
            summary,
            rate=rates + background,
            counting_noise=factor**2 * summary.counting_noise,
            error_noise=None if summary.error_noise is None else factor**2 * summary.error_noise,
        )
        outer = np.outer(factor, factor)
        return replace(self, real=outer * self.real, imag=outer * self.imag, summary=scaled_summary)


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockMatrices:
    """A `Matrix` for each block, along the first axis.

    A matrix that was made without blocks is held as one block, with no `coords`.
    """

    real: FloatArray
    imag: FloatArray
    bands: Bands
    summaries: BlockSummaries
    coords: BlockCoords | None

    @classmethod
    def from_matrix(cls, matrix: Matrix) -> Self:
        return cls(
            real=matrix.real[None],
            imag=matrix.imag[None],
            bands=matrix.bands,
            summaries=BlockSummaries.collect([matrix.summary]),
            coords=None,
        )

    def __len__(self) -> int:
        return len(self.summaries)

    def of_block(self, index: int) -> Matrix:
        summary = self.summaries.of_block(index)
        return Matrix(
            real=self.real[index], imag=self.imag[index], bands=self.bands, summary=summary
        )

    @cached_property
    def pooled(self) -> Matrix:
        """The matrix of all the blocks together."""
        return Matrix(
            real=self.summaries.mean_over_blocks(self.real),
            imag=self.summaries.mean_over_blocks(self.imag),
            bands=self.bands,
            summary=self.summaries.pooled(),
        )

    def sum_channels(self, weights: FloatArray, bands: Bands) -> "BlockMatrices":
        """Return W C Wᵀ, for new `bands`. No channel may be in two rows of the `weights` W."""
        summaries = self.summaries
        squares = weights.T**2
        new_summaries = replace(
            summaries,
            rate=summaries.rate @ weights.T,
            counting_noise=summaries.counting_noise @ squares,
            error_noise=None if summaries.error_noise is None else summaries.error_noise @ squares,
        )
        return replace(
            self,
            real=weights @ self.real @ weights.T,
            imag=weights @ self.imag @ weights.T,
            bands=bands,
            summaries=new_summaries,
        )

    def warn_if_observations_differ(self) -> None:
        """Warn if the blocks are observations that differ too much to be pooled."""
        if self.coords is not None and self.coords.are_observations:
            summaries = self.summaries
            warn_if_observations_differ(
                summaries.rate,
                summaries.blocks.n_segments,
                summaries.pooled(),
                remedy="rescale=True",
            )


# Making a matrix


def make_matrix(
    observations: Sequence[Observation],
    *,
    segment: NumberLike,
    dt: NumberLike | None = None,
    bands: BandsLike | None = None,
    frequencies: RangesLike | None = None,
    detrend: Detrend | None = None,
    blocks: BlocksLike | None = None,
) -> xr.Dataset:
    """Make the matrix Dataset. See `xtiming.cross_matrix`."""
    dt = choose_dt(observations, segment, dt)
    plan = plan_pass(observations, segment=segment, dt=dt, bands=bands, detrend=detrend)
    warn_if_time_is_unused(plan)
    plan = assign_blocks(plan, blocks)
    matrices, _ = run_matrix_pass(plan, matrix_grid(plan.harmonic_stop, plan.segment, frequencies))
    return matrix_dataset(matrices)


def run_matrix_pass(plan: PassPlan, grid: FrequencyRanges) -> tuple[BlockMatrices, RunningSums]:
    """Go through the data, and return the matrices on this `grid`, with the counts of the pass."""
    accumulator = MatrixAccumulator(grid.edges, plan.n_channels)
    fewer = "blocks or bands" if plan.n_blocks > 1 else "bands"
    advice = f"Use fewer {fewer}, or xt.cross_spectra, which keeps one reference only."
    running = run_pass(plan, accumulator, advice=advice)
    warn_if_dropouts(plan)
    warn_if_outliers(plan, running.band_counts)

    real, imag = accumulator.to_matrices(running.sums, scale_to_abs(plan, grid))
    summaries = summarise_blocks(plan, running, grid)
    coords = BlockCoords.from_plan(plan)
    # Observations that are kept as blocks may never be pooled, so their warning can wait.
    if coords is None or not coords.are_observations:
        warn_if_pass_mixes_observations(plan, running, summaries.pooled())
    matrices = BlockMatrices(
        real=real, imag=imag, bands=plan.bands, summaries=summaries, coords=coords
    )
    return matrices, running


def regroup(matrix: xr.Dataset, bands: BandsLike) -> xr.Dataset:
    """Return the matrix of wider bands. See `Accessor.regroup`."""
    matrices = read_matrices(matrix, ".xt.regroup")
    wider = matrices.bands.group(bands)
    return matrix_dataset(matrices.sum_channels(wider.membership(matrices.bands), wider))


def pool_blocks(matrix: xr.Dataset, method: str) -> xr.Dataset:
    """Return a matrix without blocks, for work that would otherwise pool them many times."""
    if "block" not in matrix.coords:
        return matrix
    return matrix_dataset(BlockMatrices.from_matrix(read_matrices(matrix, method).pooled))


# The Dataset


def matrix_dataset(matrices: BlockMatrices) -> xr.Dataset:
    """Store matrices as a Dataset."""
    summaries = matrices.summaries
    blocks = summaries.blocks
    unit = POWER_UNITS["abs"]
    n_averaged = np.outer(blocks.n_segments, summaries.grid.n_harmonics)
    variables = {
        "matrix_real": make_variable(
            _MATRIX_DIMS, matrices.real, "Real part, noise included", unit
        ),
        "matrix_imag": make_variable(_MATRIX_DIMS, matrices.imag, "Imaginary part", unit),
        "n_averaged": make_variable(("block", "frequency"), n_averaged, "Segments × frequencies"),
        "rate": make_variable(("block", "channel"), summaries.rate, "Mean rate", "ct / s"),
        "counting_noise": make_variable(
            _NOISE_DIMS, summaries.counting_noise, "Poisson noise", unit
        ),
    }
    if summaries.error_noise is not None:
        variables["error_noise"] = make_variable(
            _NOISE_DIMS, summaries.error_noise, "Noise of errors", unit
        )
    coords = channel_coords(matrices.bands) | frequency_coords(summaries.grid)
    coords["partner"] = np.arange(len(matrices.bands))

    if matrices.coords is None:
        variables = {name: variable[0] for name, variable in variables.items()}
    else:
        coords |= matrices.coords.to_coords(blocks.exposure, summaries.rate, matrices.bands)
        for name, block_field in _BLOCK_VARIABLES.items():
            values = getattr(blocks, block_field.name)
            variables[name] = make_variable("block", values, block_field.metadata["long_name"])
    metadata = replace(summaries.shared, **blocks.pooled_fields())
    return xr.Dataset(variables, coords, metadata.to_attrs() | kind_attrs(MATRIX))


def read_matrices(matrix: xr.Dataset, method: str) -> BlockMatrices:
    """Read a matrix Dataset, or a slice of one. `method` names the user's call, for messages."""
    require_kind(matrix, MATRIX, method)
    grid = read_ranges(matrix)
    bands = read_bands(matrix)
    has_all_dims = {"frequency", "channel", "partner"} <= set(matrix.dims)
    has_frequency_gaps = np.any(grid.first[1:] != grid.stop[:-1])
    if not has_all_dims or has_frequency_gaps or np.any(np.diff(bands.low) < 0):
        raise ValueError(
            f"{method} needs a matrix with its channels in order and no frequency bin left out. "
            "Cut it with slices, or choose with reference= and frequencies= instead."
        )
    channels = matrix.variables["channel"].values
    if not np.array_equal(channels, matrix.variables["partner"].values):
        matrix = matrix.sel(partner=channels)  # the user has cut only one of the two axes

    def read(name: str) -> Array:
        variable = matrix.variables[name].transpose(*_MATRIX_DIMS, missing_dims="ignore")
        return variable.values if "block" in variable.dims else variable.values[None]

    metadata = Metadata.from_attrs(matrix.attrs)
    if "block" in matrix.variables or "block_n_segments" in matrix.variables:
        blocks, coords = _read_blocks(matrix, method)
        if blocks.n_segments.sum() != metadata.n_segments:  # the user has chosen some blocks
            metadata = coords.describe(metadata)
    else:
        blocks = BlockMetadata.collect([metadata])
        coords = None
    refuse_changed_matrix(matrix, method)
    summaries = BlockSummaries(
        grid=grid,
        rate=read("rate"),
        counting_noise=read("counting_noise"),
        error_noise=read("error_noise") if "error_noise" in matrix else None,
        blocks=blocks,
        shared=metadata,
    )
    return BlockMatrices(
        real=read("matrix_real"),
        imag=read("matrix_imag"),
        bands=bands,
        summaries=summaries,
        coords=coords,
    )


def _read_blocks(matrix: xr.Dataset, method: str) -> tuple[BlockMetadata, BlockCoords]:
    lost = [
        name for name in (*_BLOCK_VARIABLES, *BLOCK_COORD_NAMES) if name not in matrix.variables
    ]
    if lost:
        raise ValueError(
            f"{method} needs {', '.join(lost)}, which this matrix has lost. Choose blocks with "
            ".sel or .isel, without drop=True, and leave it to xtiming to average them."
        )
    arrays: dict[str, Any] = {
        block_field.name: np.atleast_1d(matrix.variables[name].values)
        for name, block_field in _BLOCK_VARIABLES.items()
    }
    blocks = BlockMetadata(**arrays)
    if len(blocks.n_segments) == 0 or np.isnan(blocks.n_segments).any():
        raise ValueError(
            f"{method} needs one block or more, and none that is masked. Choose blocks with .sel "
            "or .isel, as in matrix.isel(block=matrix.time > 500)."
        )
    coords = BlockCoords.from_dataset(matrix)
    if len(np.unique(np.column_stack([coords.block, coords.start]), axis=0)) < len(coords.block):
        raise ValueError(
            f"{method}: the matrix holds a block twice, which would shrink the errors. Choose "
            "each block once."
        )
    return blocks, coords
