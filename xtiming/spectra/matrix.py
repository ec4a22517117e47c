"""The channel × channel matrix: making it and regrouping it."""

from __future__ import annotations

import xarray as xr

from xtiming._typing import Physical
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
from xtiming.io.inputs import DataLike, observations
from xtiming.spectra.arrays import Blocks, pooled_summary
from xtiming.spectra.block_coords import are_observations, block_coords
from xtiming.spectra.matrix_dataset import matrix_dataset, unpack_blocks
from xtiming.spectra.unequal import warn_of_unequal_pass


def cross_matrix(
    data: DataLike,
    *,
    segment: Physical,
    dt: Physical = None,
    bands: Physical = None,
    frequencies: Physical = None,
    by: str | None = None,
    detrend: str | None = None,
    blocks: BlocksLike = None,
) -> xr.Dataset:
    """Make one pass over the data, and keep the cross-spectrum of every pair of channels.

    Any reference band, wider channels and wider frequency bins then follow in milliseconds:
    see ``.xt.spectra``, ``.xt.regroup`` and ``.xt.explore``. The size of the result does not grow
    with exposure. For more than a few hundred channels, use `cross_spectra`.

    Parameters
    ----------
    data : Events, LightCurves, or a list of observations
        Astropy tables and Stingray objects work too.
    segment : float
        Seconds in a segment, shortened to a whole number of bins. The lowest frequency is its
        inverse.
    dt : float, optional
        Seconds in a bin. The default is a light curve's own, or ``segment / 4096`` for events.
    bands : array or int, optional
        ``n + 1`` edges or ``n`` (low, high) pairs in keV. Edges move to whole detector channels.
        A number gives that many logarithmic bands that hold the events; a light curve's own bands
        are joined that many at a time. The default is such bands, or the curve's own.
    frequencies : edges, or list of (low, high), optional
        Ranges in Hz to keep exactly, besides every `rebin` from 1.05 to 2 in steps of 0.05.
    by : str, optional
        An event column, or ``"modulation_angle"``, to make channels from in place of energy.
    detrend : "ends", optional
        Subtract from each segment the line through the means of its first and last 1/32. Use it
        for red noise with a slope near 2 or steeper, whose slow variations otherwise leak into
        every frequency and dilute lags.
    blocks : int, "segment", "observation" or array, optional
        Keep sums apart along a `block` dimension: for that many equal runs of consecutive
        segments, for each segment or observation, or for each label in an array with one whole
        number for each of `segments`, negative to leave it out. Every method pools the blocks
        that ``.sel`` or ``.isel`` leave, but for ``.xt.spectra(per_block=True)``. They also give
        ``errors="jackknife"``.

    Returns
    -------
    xarray.Dataset
        The matrix <S_n S_m*> in each frequency bin, with rates and noise levels.
    """
    plan = plan_pass(observations(data, by), segment, dt, bands, detrend=detrend)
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
