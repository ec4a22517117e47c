"""The matrix Dataset: built from arrays, and read back into them."""

from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import Array
from xtiming.fourier.summary import BLOCK_FACTS, FACTS, LATER_FACTS, PassSummary
from xtiming.spectra import schema
from xtiming.spectra.arrays import Blocks, Matrix, each_fact, pooled_summary
from xtiming.spectra.block_coords import BLOCK_COORDS, with_exposure
from xtiming.spectra.norms import POWER_UNITS
from xtiming.spectra.schema import described

_DIMS = ("block", "frequency", "channel", "partner")


def matrix_dataset(blocks: Blocks) -> xr.Dataset:
    """Label matrices."""
    each, summary, unit = blocks.summaries, pooled_summary(blocks.summaries), POWER_UNITS["abs"]

    def along(dims: tuple[str, ...], values: Any, *words: str) -> xr.Variable:
        if blocks.coords:
            return described(dims, np.asarray(values), *words)
        return described(dims[1:], values[0], *words)

    n = np.outer(each_fact(each, "n_segments"), summary.grid.n_harmonics)
    variables = {
        "matrix_real": along(_DIMS, blocks.real, "Real part, noise included", unit),
        "matrix_imag": along(_DIMS, blocks.imag, "Imaginary part", unit),
        "n_averaged": along(_DIMS[:2], n, "Segments × frequencies"),
        "rate": along(("block", "channel"), [s.rate for s in each], "Mean rate", "ct / s"),
        "counting_noise": along(_DIMS[:3], [s.counting_noise for s in each], "Poisson noise", unit),
    }
    if summary.error_noise is not None:
        noises = [s.error_noise for s in each]
        variables["error_noise"] = along(_DIMS[:3], noises, "Noise of errors", unit)
    coords = schema.coordinates(blocks.bands, summary.grid)
    coords["partner"] = np.arange(len(blocks.bands))
    if blocks.coords:
        coords |= with_exposure(blocks.coords, each)
        for name, words in BLOCK_FACTS.items():
            variables[f"block_{name}"] = described("block", each_fact(each, name), words)
    return xr.Dataset(variables, coords, summary.facts | schema.stamp(schema.MATRIX))


def unpack_blocks(matrix: xr.Dataset, method: str) -> Blocks:
    """The argument of `matrix_dataset`, from a matrix or a slice of one."""
    schema.require(matrix, schema.MATRIX, method)
    grid, bands = schema.ranges_of(matrix), schema.bands_of(matrix)
    whole = {"frequency", "channel", "partner"} <= set(matrix.dims)
    if not whole or np.any(grid.first[1:] != grid.stop[:-1]) or np.any(np.diff(bands.low) < 0):
        raise ValueError(
            f"{method} needs a matrix with its channels in order and no frequency bin left out. "
            "Cut it with slices, or choose with reference= and frequencies= instead."
        )
    if not np.array_equal(matrix["channel"].values, matrix["partner"].values):
        matrix = matrix.sel(partner=matrix["channel"].values)
    own_facts, coords = _of_blocks(matrix, method)

    def values(name: str) -> Array:
        variable = matrix.variables[name].transpose(*_DIMS, missing_dims="ignore")
        return variable.values if "block" in variable.dims else variable.values[None]

    rates, counting = values("rate"), values("counting_noise")
    errors = values("error_noise") if "error_noise" in matrix else [None] * len(rates)
    facts = {name: matrix.attrs[name] for name in FACTS}
    facts |= {name: matrix.attrs.get(name, absent) for name, absent in LATER_FACTS.items()}
    summaries = [
        PassSummary(grid, rates[at], counting[at], errors[at], facts | own)
        for at, own in enumerate(own_facts)
    ]
    return Blocks(values("matrix_real"), values("matrix_imag"), bands, summaries, coords)


def _of_blocks(matrix: xr.Dataset, method: str) -> tuple[list[dict[str, Any]], dict[str, Any]]:
    """Each block's own facts, and the coordinates of the blocks."""
    names = [f"block_{name}" for name in BLOCK_FACTS]
    if "block" not in matrix.variables and names[0] not in matrix.variables:
        return [{}], {}
    if lost := [name for name in (*names, *BLOCK_COORDS) if name not in matrix.variables]:
        raise ValueError(
            f"{method} needs {', '.join(lost)}, which this matrix has lost. Choose blocks with "
            ".sel or .isel, without drop=True, and leave it to xtiming to average them."
        )
    coords = {name: matrix.variables[name].set_dims(["block"]) for name in BLOCK_COORDS}
    columns = [np.atleast_1d(matrix.variables[name].values) for name in names]
    if not len(columns[0]) or np.isnan(columns[0]).any():
        raise ValueError(
            f"{method} needs one block or more, and none that is masked. Choose blocks with .sel "
            "or .isel, as in matrix.isel(block=matrix.time > 500)."
        )
    if len(np.unique(np.c_[coords["block"], coords["start"]], axis=0)) < len(columns[0]):
        raise ValueError(
            f"{method}: the matrix holds a block twice, which would shrink the errors. Choose "
            "each block once."
        )
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [dict(zip(BLOCK_FACTS, row, strict=True)) for row in rows], coords


def unpack(matrix: xr.Dataset, method: str) -> Matrix:
    """The arrays of a matrix, with its blocks pooled."""
    return unpack_blocks(matrix, method).pooled()


def without_blocks(matrix: xr.Dataset, method: str) -> xr.Dataset:
    """The matrix with its blocks pooled, for work that would otherwise pool them many times."""
    return matrix_dataset(Blocks.of(unpack(matrix, method))) if "block" in matrix.coords else matrix
