"""The layout that matrices and spectra share, in memory and in netCDF files."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr

from xtiming._messages import printable
from xtiming._typing import Array
from xtiming._version import __version__
from xtiming.data.bands import AxisLabel, Bands
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.stats.detection import Flag

FORMAT = 2
MATRIX, SPECTRA = "matrix", "spectra"

_NEEDED = {
    MATRIX: ("matrix_real", "matrix_imag", "counting_noise", "rate"),
    SPECTRA: (
        *("value", "error", "flag", "n_averaged", "raw_real", "raw_imag", "raw_power"),
        *("reference_power", "noise_power", "cross_noise", "reference_noise", "bias"),
        *("rate", "reference_rate", "weight", "quantity", "unit"),
    ),
}
_COORDINATES = ("channel", "energy_low", "energy_high", "frequency_low", "frequency_high")
PLANE, CUBE = ("channel", "frequency"), ("channel", "frequency", "quantity")
_DIMENSIONS: dict[str, tuple[Hashable, ...]] = {
    **dict.fromkeys(("value", "error", "model", "residual", "ratio", "used"), CUBE),
    "error_at_model": CUBE,
    **dict.fromkeys(("error_energy", "error_frequency"), CUBE),
    **dict.fromkeys(("error_jackknife_energy", "error_jackknife_frequency"), CUBE),
    **dict.fromkeys(("flag", "raw_real", "raw_imag", "raw_power", "noise_power"), PLANE),
    **dict.fromkeys(("cross_noise", "bias", "iterations", "n_effective"), PLANE),
    **dict.fromkeys(("channel", "energy", "energy_low", "energy_high", "rate", "weight"), CUBE[:1]),
    **dict.fromkeys(("frequency", "frequency_low", "frequency_high", "n_averaged"), CUBE[1:2]),
    **dict.fromkeys(("reference_power", "reference_noise", "reference_n_effective"), CUBE[1:2]),
    **dict.fromkeys(("weighted_frequency", "reference_n_jackknife"), CUBE[1:2]),
    **dict.fromkeys(("quantity", "unit"), CUBE[2:]),
    "reference_rate": (),
    "scatter": (*PLANE, "product", "other_product"),
}
_WRONG_KIND = {
    MATRIX: "works on a matrix, and this Dataset holds spectra. Call it on the result of "
    "xt.cross_matrix(...).",
    SPECTRA: "works on spectra, and this Dataset is a matrix. Call .xt.spectra() first.",
}


def stamp(kind: str) -> dict[str, Any]:
    """The attributes that say what a Dataset is."""
    return {"xtiming_kind": kind, "xtiming_format": FORMAT, "xtiming_version": __version__}


def kind_of(dataset: Any, method: str) -> str:
    """The kind of an xtiming Dataset; `method` is the caller, for messages."""
    if not isinstance(dataset, xr.Dataset) or "xtiming_kind" not in dataset.attrs:
        raise TypeError(
            f"{method} needs a Dataset made by xt.cross_matrix, xt.cross_spectra or .xt.spectra, "
            f"with its attributes. This {type(dataset).__name__} has no 'xtiming_kind' attribute."
        )
    if (found := dataset.attrs.get("xtiming_format", 0)) > FORMAT:
        raise ValueError(
            f"{dataset.encoding.get('source', 'This Dataset')} has format {found}, and xtiming "
            f"{__version__} reads formats up to {FORMAT}. Upgrade xtiming."
        )
    return str(dataset.attrs["xtiming_kind"])


def require(dataset: Any, kind: str, method: str) -> None:
    """Refuse a Dataset of another kind, or one that has lost variables."""
    found = kind_of(dataset, method)
    if found != kind:
        if found in _WRONG_KIND:
            raise TypeError(f"{method} {_WRONG_KIND[kind]}")
        raise TypeError(f"{method} works on a Dataset of kind {kind!r}; this one is {found!r}.")
    missing = [name for name in (*_NEEDED[kind], *_COORDINATES) if name not in dataset.variables]
    if missing:
        raise ValueError(
            f"{method} needs {', '.join(missing)}, which this Dataset has lost. Select with "
            ".sel or .isel, without drop=True, and keep all the variables."
        )


def described(dims: Any, values: Any, name: str, unit: str | None = None) -> xr.Variable:
    """A variable with its CF name and unit."""
    attrs = {"long_name": printable(name)} | ({} if unit is None else {"units": printable(unit)})
    return xr.Variable(dims, values, attrs)


def band_coordinates(bands: Bands) -> dict[str, Any]:
    """The coordinates along `channel`."""
    name, unit = bands.label
    return {
        "channel": np.arange(len(bands)),
        "energy": described("channel", bands.centre, name, unit),
        "energy_low": described("channel", bands.low, f"{name}, lower edge", unit),
        "energy_high": described("channel", bands.high, f"{name}, upper edge", unit),
    }


def coordinates(bands: Bands, ranges: FrequencyRanges) -> dict[str, Any]:
    """The coordinates along `channel` and `frequency`."""
    return band_coordinates(bands) | {
        "frequency": described("frequency", ranges.frequency, "Frequency", "Hz"),
        "frequency_low": described("frequency", ranges.low, "Frequency, lower edge", "Hz"),
        "frequency_high": described("frequency", ranges.high, "Frequency, upper edge", "Hz"),
    }


def bands_of(dataset: xr.Dataset) -> Bands:
    """The bands of a Dataset's channels."""
    attrs = dataset["energy"].attrs
    low, high = (np.atleast_1d(dataset[f"energy_{edge}"].values) for edge in ("low", "high"))
    return Bands(low, high, AxisLabel(attrs["long_name"], attrs["units"]))


def ranges_of(dataset: xr.Dataset) -> FrequencyRanges:
    """The frequency ranges of a Dataset."""
    segment = float(dataset.attrs["segment"])
    first, stop = (
        np.rint(np.atleast_1d(dataset[f"frequency_{edge}"].values) * segment + 0.5).astype(np.int64)
        for edge in ("low", "high")
    )
    return FrequencyRanges(first, stop, segment)


def restored(spectra: xr.Dataset) -> xr.Dataset:
    """Spectra with each variable back on its own dimensions, in order.

    `.sel` of one label removes a dimension, and `.where` spreads variables over others.
    """
    if "energy" in spectra.dims:
        spectra = spectra.swap_dims(energy="channel")
    mended = {}
    for name, variable in spectra.variables.items():
        dims = _DIMENSIONS.get(str(name), variable.dims)
        if str(name).startswith("reference_") and "channel" in variable.dims:
            dims = ("channel", *dims)  # each subject may have a reference of its own
        if "block" in variable.dims and "block" not in dims and name != "weight":
            dims = ("block", *dims)
        if variable.dims != dims:
            spread = [dim for dim in variable.dims if dim not in dims]
            mended[name] = (variable.max(spread, keep_attrs=True) if spread else variable).set_dims(
                dims
            )
    if "flag" in spectra and spectra["flag"].dtype.kind == "f":
        flag = mended.get("flag", spectra.variables["flag"])
        mended["flag"] = flag.fillna(int(Flag.EMPTY_CHANNEL)).astype(np.int16)
    if not mended:
        return spectra
    variables = dict(spectra.variables) | mended
    coords = {name: variables.pop(name) for name in spectra.coords}
    return xr.Dataset(variables, coords, spectra.attrs)


def on_plane(spectra: xr.Dataset, name: str) -> Array:
    """A variable of `restored` spectra, as an array that broadcasts against `flag`."""
    variable = spectra.variables[name]
    dims = spectra.variables["flag"].dims
    dims = dims[min(map(dims.index, variable.dims), default=len(dims)) :]
    return variable.values[tuple(slice(None) if dim in variable.dims else None for dim in dims)]


def shaped_like(variable: xr.Variable, other: xr.DataArray) -> xr.Variable:
    """A variable of `restored` spectra, on the dimensions that `other` had before."""
    dims = ["energy" if d == "channel" and "energy" in other.dims else d for d in variable.dims]
    renamed = xr.Variable(dims, variable.data, variable.attrs)
    return renamed.squeeze([d for d in dims if d not in other.dims]).transpose(*other.dims)
