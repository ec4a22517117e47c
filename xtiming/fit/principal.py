"""`.xt.principal_components`: how many independent things vary, and their spectra."""

from numbers import Real

import numpy as np
import xarray as xr

from xtiming._typing import Physical
from xtiming.spectra import schema
from xtiming.spectra.matrix_dataset import unpack
from xtiming.spectra.matrix_spectra import ranges_for
from xtiming.spectra.norms import unit_of
from xtiming.spectra.schema import described
from xtiming.spectra.settings import Settings
from xtiming.spectra.whole import whole_matrices
from xtiming.stats.eigenvalues import false_alarms, most_real
from xtiming.stats.lorentzian_matrix import whitened_eigen

_METHOD = ".xt.principal_components"


def principal_components(
    matrix: xr.Dataset, rebin: float | None, frequencies: Physical, settings: Settings, level: float
) -> xr.Dataset:
    """See `Accessor.principal_components`."""
    if not isinstance(level, Real) or not 0 < level <= 0.5:
        raise ValueError(f"false_alarm must be a chance up to 0.5, such as 0.01; got {level!r}.")
    pooled, norm = unpack(matrix, _METHOD), settings.norm
    ranges = ranges_for(pooled.summary, rebin, frequencies)
    whole = whole_matrices(pooled, ranges, None, settings, _METHOD)
    data, total = whole.data, whole.weights(whole.pairing.sums[0])
    values, vectors = whitened_eigen(data.measured, data.noise)
    chance = np.maximum.accumulate(false_alarms(values, data.n), axis=1)
    size = np.sqrt((values - 1).clip(0) * ranges.bandwidth[:, None])
    spectrum = whole.spread(
        most_real(vectors) * np.where(chance < level, size, np.nan)[..., None]
    ).T
    power = (values - 1) * (total @ data.noise.real @ total)[:, None]
    plane, unit = ("component", "frequency"), unit_of("rms", norm)
    cube = ("channel", *plane)
    variables = {
        "count": described("frequency", np.sum(chance < level, axis=1), "Independent components"),
        "eigenvalue": described(plane, values.T, "Power over that of the noise"),
        "false_alarm": described(plane, chance.T, "Chance that noise gives this component"),
        "power": described(plane, power.T, "Power", unit_of("power", norm)),
        "spectrum": described(cube, spectrum.real, "Signed rms", unit),
        "rms": described(cube, np.abs(spectrum), "rms", unit),
        "phase": described(cube, np.angle(spectrum), "Phase lag", "rad"),
        "n_averaged": described("frequency", data.n, "Segments × frequencies"),
    }
    coords = schema.coordinates(pooled.bands, ranges) | {"component": np.arange(values.shape[1])}
    attrs = whole.attrs | {"false_alarm": float(level)} | schema.stamp("principal components")
    return xr.Dataset(variables, coords, attrs)
