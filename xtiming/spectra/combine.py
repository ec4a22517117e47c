"""Add the matrices of separate observations."""

from collections.abc import Iterable

import numpy as np
import xarray as xr

from xtiming.spectra import schema
from xtiming.spectra.arrays import Blocks, Matrix
from xtiming.spectra.matrix_dataset import matrix_dataset, unpack
from xtiming.spectra.pool import Pool
from xtiming.spectra.unequal import warn_if_unequal


def combine(matrices: Iterable[xr.Dataset], *, rescale: bool = False) -> xr.Dataset:
    """Combine the matrices of separate observations, as if all had been in one pass.

    Parameters
    ----------
    matrices : iterable of xarray.Dataset
        Results of `cross_matrix`, fresh or opened from files, with the same bands, `segment`,
        `dt` and `frequencies`. They are read one at a time, and their blocks are pooled.
    rescale : bool
        Scale each channel of each matrix to the pooled rate first. Use it when the observations
        differ in brightness or spectrum, but have the same fractional variability.
    """
    if isinstance(matrices, xr.Dataset):
        raise TypeError("combine takes a list of matrices: xt.combine([first, second]).")
    pool, seen, first = Pool(rescale), set(), None
    for position, dataset in enumerate(matrices, 1):
        schema.require(dataset, schema.MATRIX, "xt.combine")
        name = dataset.encoding.get("source", f"matrix {position}")
        matrix = unpack(dataset.copy(), "xt.combine")
        if (mark := matrix.summary.rate.tobytes() + matrix.real[0].tobytes()[:256]) in seen:
            raise ValueError(
                f"{name} repeats an earlier matrix, which would shrink the errors. Give it once."
            )
        seen.add(mark)
        _require_alike(first := first or matrix, matrix, name)
        pool.add(matrix, name)
    if first is None:
        raise ValueError("combine got no matrices. Give a list of results of xt.cross_matrix.")
    pooled = pool.mean()
    if not rescale:
        warn_if_unequal(pool.rates, pool.segments, pooled.summary, "rescale=True")
    return matrix_dataset(Blocks.of(pooled))


def _require_alike(first: Matrix, second: Matrix, name: str) -> None:
    bands, other_bands, one, two = first.bands, second.bands, first.summary, second.summary
    again = "Make all the matrices with the same"
    if not bands.matches(other_bands):
        raise ValueError(
            f"The bands differ: {name} has {len(other_bands)} over {other_bands.describe()}, and the "
            f"first has {len(bands)} over {bands.describe()}. {again} bands, or .xt.regroup them."
        )
    for key in ("segment", "dt"):
        if not np.isclose(one.facts[key], two.facts[key], rtol=1e-7, atol=0):
            raise ValueError(
                f"The grids differ: {name} has {key} = {two.facts[key]:.9g} s, and the first has "
                f"{one.facts[key]:.9g} s. {again} segment and dt."
            )
    if one.facts["detrend"] != two.facts["detrend"]:
        raise ValueError(f"Only one of {name} and the first is detrended. {again} detrend.")
    if not np.array_equal(one.grid.edges, two.grid.edges):
        raise ValueError(
            f"The frequency grids of {name} and the first differ. {again} frequencies."
        )
