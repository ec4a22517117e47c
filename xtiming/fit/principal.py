"""`.xt.principal_components`: how many independent things vary, and their spectra."""

from numbers import Real

import numpy as np
import xarray as xr

from xtiming._typing import Physical
from xtiming.fit.eigenvalues import false_alarms, most_real
from xtiming.fit.lorentzian_matrix import whitened_eigen
from xtiming.spectra.dataset import channel_coords, frequency_coords, kind_attrs, make_variable
from xtiming.spectra.full_matrix import whiten_matrix
from xtiming.spectra.matrix import read_matrices
from xtiming.spectra.normalisation import unit_of
from xtiming.spectra.prepare import Settings, prepare_matrix

_METHOD = ".xt.principal_components"


def principal_components(
    matrix: xr.Dataset, rebin: float | None, frequencies: Physical, settings: Settings, level: float
) -> xr.Dataset:
    """See `Accessor.principal_components`."""
    if not isinstance(level, Real) or not 0 < level <= 0.5:
        raise ValueError(f"false_alarm must be a chance up to 0.5, such as 0.01; got {level!r}.")
    prepared, norm = prepare_matrix(read_matrices(matrix, _METHOD), settings), settings.norm
    ranges = prepared.choose_ranges(rebin, frequencies)
    whole = whiten_matrix(prepared, ranges, _METHOD)
    data, total = whole.data, whole.reference_weights
    values, vectors = whitened_eigen(data.measured, data.noise)
    chance = np.maximum.accumulate(false_alarms(values, data.n), axis=1)
    size = np.sqrt((values - 1).clip(0) * ranges.bandwidth[:, None])
    spectrum = whole.unwhiten(
        most_real(vectors) * np.where(chance < level, size, np.nan)[..., None]
    ).T
    power = (values - 1) * (total @ data.noise.real @ total)[:, None]
    plane, unit = ("component", "frequency"), unit_of("rms", norm)
    cube = ("channel", *plane)
    variables = {
        "count": make_variable(
            "frequency", np.sum(chance < level, axis=1), "Independent components"
        ),
        "eigenvalue": make_variable(plane, values.T, "Power over that of the noise"),
        "false_alarm": make_variable(plane, chance.T, "Chance that noise gives this component"),
        "power": make_variable(plane, power.T, "Power", unit_of("power", norm)),
        "spectrum": make_variable(cube, spectrum.real, "Signed rms", unit),
        "rms": make_variable(cube, np.abs(spectrum), "rms", unit),
        "phase": make_variable(cube, np.angle(spectrum), "Phase lag", "rad"),
        "n_averaged": make_variable("frequency", data.n, "Segments × frequencies"),
    }
    coords = (
        channel_coords(prepared.pairing.bands)
        | frequency_coords(ranges)
        | {"component": np.arange(values.shape[1])}
    )
    attrs = (
        prepared.metadata().to_attrs()
        | {"false_alarm": float(level)}
        | kind_attrs("principal components")
    )
    return xr.Dataset(variables, coords, attrs)
