"""The channel × channel matrix: making it and regrouping it."""

from __future__ import annotations

import xarray as xr

from xtiming._typing import Physical
from xtiming.data.observation import Observation
from xtiming.fourier.blocks import BlocksLike, in_blocks
from xtiming.fourier.grid import (
    Ranges,
    stored_grid,
)
from xtiming.fourier.schedule import accumulate
from xtiming.fourier.segments import Plan, plan_pass
from xtiming.fourier.summary import summarise, to_abs
from xtiming.fourier.sums import MatrixSums
from xtiming.fourier.worker import RunningSums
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
    detrend: str | None = None,
    blocks: BlocksLike = None,
) -> xr.Dataset:
    """See `xtiming.cross_matrix`."""
    plan = plan_pass(observations, segment, dt, bands, detrend=detrend)
    plan = in_blocks(plan, blocks)
    return matrix_pass(plan, stored_grid(plan.stop, plan.segment, frequencies))[0]


def matrix_pass(plan: Plan, grid: Ranges) -> tuple[xr.Dataset, RunningSums]:
    """The matrix on the bins of `grid`, and the sums of its pass."""
    recipe = MatrixSums(grid.edges, plan.channels)
    fewer = "blocks or bands" if plan.n_blocks > 1 else "bands"
    way_out = f"Use fewer {fewer}, or xt.cross_spectra, which keeps one reference only."
    running = accumulate(plan, recipe, way_out)
    real, imag = recipe.matrices(running.sums, to_abs(plan, grid))
    blocks = Blocks(real, imag, plan.bands, summarise(plan, running, grid), block_coords(plan))
    if not are_observations(blocks.coords):  # otherwise they may never be pooled
        warn_of_unequal_pass(plan, running, pooled_summary(blocks.summaries))
    return matrix_dataset(blocks), running


def regrouped(matrix: xr.Dataset, bands: Physical) -> xr.Dataset:
    """The matrix of wider bands."""
    own = unpack_blocks(matrix, ".xt.regroup")
    wider = own.bands.group(bands)
    return matrix_dataset(own.mapped(wider.membership(own.bands), wider))
