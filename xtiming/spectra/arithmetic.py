"""Notice arithmetic on a whole Dataset, as in ``spectra * 1000``.

xarray applies it to every variable, so it changes the flags and the numbers of averages too.
"""

import numpy as np
import xarray as xr

from xtiming.spectra.dataset import read_ranges
from xtiming.stats.detection import Flag

#: Spectra that were saved as float32 are this exact.
_TOLERANCE = 1e-5


def _factor_on_n(dataset: xr.Dataset) -> xr.Variable:
    """Return `n_averaged`, divided by what the segments and the frequency ranges give."""
    variables = dataset.variables
    weights = read_ranges(dataset).weights.reshape(variables["frequency_low"].shape)
    n_segments = xr.Variable((), dataset.attrs["n_segments"])
    if "segment_lengths" in dataset.attrs:  # then the weights count all the segments
        n_segments = xr.Variable((), 1)
    if "exposure" in dataset.coords:  # that of each block
        n_segments = variables["exposure"].to_base_variable() / dataset.attrs["segment"]
    expected = n_segments * xr.Variable(variables["frequency_low"].dims, weights)
    return variables["n_averaged"] / expected


def _is_one(factor: xr.Variable) -> bool:
    return not np.any(np.abs(factor.values - 1) > _TOLERANCE)  # NaN, from `.where`, passes


def _are_flags(values: xr.Variable) -> bool:
    known = values.values[~np.isnan(values.values)]
    is_whole = np.abs(known - known.round()) < 1e-9
    return bool(np.all(is_whole & (known >= 0) & (known <= sum(Flag))))


def refuse_changed_matrix(matrix: xr.Dataset, method: str) -> None:
    """Refuse a matrix that has been added to, multiplied or averaged."""
    if "n_averaged" in matrix.variables and not _is_one(_factor_on_n(matrix)):
        raise ValueError(
            f"{method}: arithmetic has changed the whole matrix, with its rates and its numbers of "
            "averages. Use the matrix as it was made. To average matrices, use xt.combine."
        )


def arithmetic_error(method: str) -> ValueError:
    """Return the error for spectra that arithmetic has changed beyond repair."""
    return ValueError(
        f"{method}: arithmetic has changed the whole Dataset, with its flags and its numbers of "
        "averages. Change only the values and errors, as in spectra.assign(value=spectra.value - "
        "0.1). To average blocks or frequencies, ask .xt.spectra for that."
    )


def undo_scaling(spectra: xr.Dataset, method: str) -> xr.Dataset:
    """If spectra were multiplied as a whole, leave that factor on `value` and `error` alone."""
    factor = _factor_on_n(spectra)
    flag = spectra.variables["flag"]
    if _is_one(factor) and (flag.dtype.kind == "i" or _are_flags(flag)):
        return spectra

    with np.errstate(divide="ignore", invalid="ignore"):
        restored = {name: spectra.variables[name] / factor for name in spectra.data_vars}
    if np.any(factor.values == 0) or not _are_flags(restored["flag"]):
        raise arithmetic_error(method)
    for name in ("flag", "n_averaged", "iterations"):
        if name in restored:
            restored[name] = restored[name].round()
    restored["value"] = spectra.variables["value"]
    restored["error"] = abs(spectra.variables["error"])
    for key, variable in restored.items():
        variable.attrs = spectra.variables[key].attrs
    return spectra.assign(restored)
