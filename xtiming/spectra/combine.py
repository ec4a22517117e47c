"""Add the matrices of separate observations."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from xtiming.fourier.summary import PassSummary, joined
from xtiming.spectra import schema
from xtiming.spectra.matrix import matrix_dataset, unpack


def combine(matrices: Iterable[xr.Dataset]) -> xr.Dataset:
    """Combine the matrices of separate observations, as if all had been in one pass.

    Parameters
    ----------
    matrices : iterable of xarray.Dataset
        Results of `cross_matrix`, fresh or opened from files, with the same bands, `segment`,
        `dt` and `frequencies`. They are read one at a time.
    """
    if isinstance(matrices, xr.Dataset):
        raise TypeError("combine takes a list of matrices: xt.combine([first, second]).")
    total: xr.Dataset | None = None
    seen: set[bytes] = set()
    for position, matrix in enumerate(matrices, 1):
        schema.require(matrix, schema.MATRIX, "xt.combine")
        name = matrix.encoding.get("source", f"matrix {position}")
        if (
            mark := matrix["rate"].values.tobytes()
            + matrix["matrix_real"][0].values.tobytes()[:256]
        ) in seen:
            raise ValueError(
                f"{name} repeats an earlier matrix, which would shrink the errors. Give it once."
            )
        seen.add(mark)
        total = matrix if total is None else _added(total, matrix, name)
    if total is None:
        raise ValueError("combine got no matrices. Give a list of results of xt.cross_matrix.")
    return total


def _added(first: xr.Dataset, second: xr.Dataset, name: str) -> xr.Dataset:
    (real, imag, bands, one), (more_real, more_imag, other_bands, two) = (
        unpack(matrix.copy(), "xt.combine") for matrix in (first, second)
    )
    again = "Make all the matrices with the same"
    if not bands.matches(other_bands):
        raise ValueError(
            f"The bands differ: {name} has {len(other_bands)} over {other_bands.text()}, and the "
            f"first has {len(bands)} over {bands.text()}. {again} bands, or .xt.regroup them."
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
    share = two.facts["n_segments"] / (one.facts["n_segments"] + two.facts["n_segments"])

    def mean(a: Any, b: Any) -> Any:
        return a + share * (b - a)

    facts = dict(one.facts)
    for key, value in two.facts.items():
        if isinstance(value, str):
            separator = "\n" if key == "inputs" else ", "
            facts[key] = joined(f"{facts[key]}{separator}{value}".split(separator), separator)
        elif key in ("n_segments", "exposure", "exposure_lost", "filled_bins"):
            facts[key] += value
    totals, spreads = (
        np.array([one.facts[k], two.facts[k]]) for k in ("total_rate", "segment_rate_rms")
    )
    facts["total_rate"] = total = float(mean(*totals))
    variance = mean(*((totals * spreads) ** 2 + (totals - total) ** 2))
    facts["segment_rate_rms"] = float(np.sqrt(variance) / total) if total > 0 else 0.0
    facts["detectors"] *= facts["detectors"] == two.facts["detectors"]
    facts["dead_fraction"] = max(facts["dead_fraction"], two.facts["dead_fraction"])
    facts["raw_counts"] &= two.facts["raw_counts"]
    errors = None
    if one.error_noise is not None or two.error_noise is not None:
        errors = mean(one.plain_noise, two.plain_noise)
    counting = mean(one.counting_noise, two.counting_noise)
    summary = PassSummary(one.grid, mean(one.rate, two.rate), counting, errors, facts)
    return matrix_dataset(mean(real, more_real), mean(imag, more_imag), bands, summary)
