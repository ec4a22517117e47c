"""The channel × channel matrix: making it and regrouping it."""

from __future__ import annotations

from typing import Any

import xarray as xr

from xtiming._typing import Physical
from xtiming.data.observation import Observation
from xtiming.fourier.accumulate import MatrixAccumulator, RunningSums
from xtiming.fourier.empty_time import warn_if_dropouts
from xtiming.fourier.frequency_bins import FrequencyRanges, matrix_grid
from xtiming.fourier.schedule import run_pass
from xtiming.fourier.segments import BlocksLike, PassPlan, assign_blocks, plan_pass
from xtiming.fourier.summary import summarise, to_abs
from xtiming.spectra.arrays import Blocks, pooled_summary
from xtiming.spectra.block_coords import are_observations, block_coords
from xtiming.spectra.matrix_dataset import matrix_dataset, unpack_blocks
from xtiming.spectra.unequal import warn_of_unequal_pass


def make_matrix(
    observations: list[Observation],
    *,
    segment: Physical,
    dt: Physical = None,
    bands: Physical = None,
    frequencies: Physical = None,
    detrend: Any = None,
    blocks: BlocksLike | None = None,
) -> xr.Dataset:
    """See `xtiming.cross_matrix`."""
    plan = plan_pass(observations, segment=segment, dt=dt, bands=bands, detrend=detrend)
    plan = assign_blocks(plan, blocks)
    return matrix_pass(plan, matrix_grid(plan.harmonic_stop, plan.segment, frequencies))[0]


def matrix_pass(plan: PassPlan, grid: FrequencyRanges) -> tuple[xr.Dataset, RunningSums]:
    """The matrix on the bins of `grid`, and the sums of its pass."""
    recipe = MatrixAccumulator(grid.edges, plan.n_channels)
    fewer = "blocks or bands" if plan.n_blocks > 1 else "bands"
    way_out = f"Use fewer {fewer}, or xt.cross_spectra, which keeps one reference only."
    running = run_pass(plan, recipe, advice=way_out)
    warn_if_dropouts(plan)
    real, imag = recipe.to_matrices(running.sums, to_abs(plan, grid))
    blocks = Blocks(real, imag, plan.bands, summarise(plan, running, grid), block_coords(plan))
    if not are_observations(blocks.coords):  # otherwise they may never be pooled
        warn_of_unequal_pass(plan, running, pooled_summary(blocks.summaries))
    return matrix_dataset(blocks), running


def regrouped(matrix: xr.Dataset, bands: Physical) -> xr.Dataset:
    """The matrix of wider bands."""
    own = unpack_blocks(matrix, ".xt.regroup")
    wider = own.bands.group(bands)
    return matrix_dataset(own.mapped(wider.membership(own.bands), wider))
