"""The layout of the Datasets, in memory and in files: attributes, coordinates, dimensions."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self, get_args

import numpy as np
import xarray as xr

from xtiming._messages import check_choice, printable
from xtiming._typing import Array, Axis, BiasMode, ErrorName, LagFrequency, Norm
from xtiming._version import __version__
from xtiming.data.bands import AxisLabel, Bands
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.fourier.metadata import Metadata, with_segment_lengths
from xtiming.stats.detection import Flag
from xtiming.stats.quantities import Bias

#: The version of what is stored. Any change needs a new number, and a migration from the old one.
FORMAT = 3
#: Values of the attribute `xtiming_kind`.
MATRIX = "matrix"
SPECTRA = "spectra"

#: The dimensions of a variable with one value per point, and with one per point and quantity.
POINT_DIMS = ("channel", "frequency")
VALUE_DIMS = ("channel", "frequency", "quantity")

#: What plots and tables call each quantity.
QUANTITY_LABELS = {
    "real": "Real part",
    "imag": "Imaginary part",
    "modulus": "Modulus",
    "phase": "Phase lag",
    "time_lag": "Time lag",
    "coherence": "Coherence",
    "raw_coherence": "Raw coherence",
    "power": "Power",
    "rms": "rms",
    "covariance": "Covariance",
    "covariance_real": "Re covariance",
    "covariance_imag": "Im covariance",
}


# Kinds of error

#: The axis along which each kind of error describes the scatter. The jackknife has both.
_ERROR_AXES: dict[str, Axis] = {
    "energy": "energy",
    "frequency": "frequency",
    "empirical": "frequency",
    "uttley2014": "energy",
    "vaughan2003": "energy",
}
_ERROR_DESCRIPTIONS = {
    "energy": "errors along energy",
    "frequency": "errors along frequency",
    "empirical": "empirical errors",
    "uttley2014": "Uttley et al. (2014) errors",
    "vaughan2003": "Vaughan et al. (2003) errors",
}


class ErrorKind(NamedTuple):
    """A kind of error: its name as users give it, and the axis along which it holds."""

    name: ErrorName
    axis: Axis

    @classmethod
    def named(cls, name: object, jackknife_axis: Axis) -> Self:
        """Check a user's `errors` argument. Only the jackknife needs to be given an axis."""
        checked = check_choice(name, get_args(ErrorName), "errors")
        return cls(checked, _ERROR_AXES.get(checked, jackknife_axis))

    @property
    def is_jackknife(self) -> bool:
        return self.name == "jackknife"

    @property
    def is_ingram2019(self) -> bool:
        """Whether these are the paper's formulae, along either axis."""
        return self.name in ("energy", "frequency")

    @property
    def is_older_formula(self) -> bool:
        return self.name in ("uttley2014", "vaughan2003")

    @property
    def variable(self) -> str | None:
        """The variable that stores these errors; None if they are computed when needed."""
        if self.is_jackknife:
            return f"error_jackknife_{self.axis}"
        return f"error_{self.axis}" if self.is_ingram2019 else None

    @property
    def description(self) -> str:
        """What captions call these errors."""
        if self.is_jackknife:
            return f"jackknife errors along {self.axis}"
        return _ERROR_DESCRIPTIONS[self.name]

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes that record this kind."""
        if self.is_jackknife:
            return {"errors": self.name, "errors_along": self.axis}
        return {"errors": self.name}


ALONG_ENERGY = ErrorKind("energy", "energy")
ALONG_FREQUENCY = ErrorKind("frequency", "frequency")
JACKKNIFE_ALONG_ENERGY = ErrorKind("jackknife", "energy")
JACKKNIFE_ALONG_FREQUENCY = ErrorKind("jackknife", "frequency")


def error_axis_for(axis: Axis, n_channels: int) -> Axis:
    """Return the axis of the errors that suit points along `axis`.

    Errors along energy are for comparing channels, so a single channel cannot have them.
    """
    return axis if n_channels > 1 else "frequency"


# Attributes


@dataclass(frozen=True, kw_only=True)
class SpectraMetadata(Metadata):
    """How spectra were made. Each field that is not None is an attribute of their Dataset.

    The defaults are what a file of format 1 means by leaving an attribute out.
    """

    norm: Norm
    #: The reference band, in words.
    reference: str
    #: The noise model, in words.
    noise: str
    lag_frequency: LagFrequency = "mean"
    flat: bool = True
    errors: str | None = None
    errors_along: Axis | None = None
    bias_mode: BiasMode | None = None
    bias_tolerance: float | None = None
    bias_max_steps: int | None = None
    bias_cutoff: float | None = None
    #: The total count/s that was given as ``background=``.
    background_rate: float = 0.0
    #: Whether the signal was corrected for dead time.
    signal_corrected: bool = False
    remove_subject: bool | None = None
    rescale: bool | None = None
    rebin: float | None = None
    frequencies_moved: str | None = None
    #: For a reference from another instrument: its files and its noise model.
    reference_inputs: str | None = None
    reference_noise_model: str | None = None
    #: For `FittedNoise`: the N behind the levels.
    noise_averages: float | None = None
    reference_noise_averages: float | None = None

    @property
    def error_kind(self) -> ErrorKind:
        return ErrorKind.named(self.errors, self.errors_along or "energy")

    @property
    def bias(self) -> Bias:
        options = {
            "mode": self.bias_mode,
            "tolerance": self.bias_tolerance,
            "max_steps": self.bias_max_steps,
            "cutoff": self.bias_cutoff,
        }
        stored: dict[str, Any] = {name: x for name, x in options.items() if x is not None}
        return Bias(**stored)


def bias_attrs(bias: Bias) -> dict[str, Any]:
    """Return the attributes that record a bias setting."""
    return {
        "bias_mode": bias.mode,
        "bias_tolerance": float(bias.tolerance),
        "bias_max_steps": int(bias.max_steps),
        "bias_cutoff": float(bias.cutoff),
    }


def read_metadata(spectra: xr.Dataset) -> SpectraMetadata:
    """Return the attributes of spectra, or of another result that was made from a matrix."""
    return SpectraMetadata.from_attrs(spectra.attrs)


def kind_attrs(kind: str) -> dict[str, Any]:
    """Return the attributes that say what a Dataset is, and which xtiming made it."""
    return {"xtiming_kind": kind, "xtiming_format": FORMAT, "xtiming_version": __version__}


def read_kind(dataset: object, method: str) -> str:
    """Return the kind of an xtiming Dataset. `method` names the user's call, for messages."""
    if not isinstance(dataset, xr.Dataset) or "xtiming_kind" not in dataset.attrs:
        raise TypeError(
            f"{method} needs a Dataset made by xt.cross_matrix, xt.cross_spectra or .xt.spectra, "
            f"with its attributes. This {type(dataset).__name__} has no 'xtiming_kind' attribute."
        )
    stored_format = dataset.attrs.get("xtiming_format", 0)
    if stored_format > FORMAT:
        raise ValueError(
            f"{dataset.encoding.get('source', 'This Dataset')} has format {stored_format}, and "
            f"xtiming {__version__} reads formats up to {FORMAT}. Upgrade xtiming."
        )
    return str(dataset.attrs["xtiming_kind"])


_REQUIRED_COORDINATES = ["channel", "energy_low", "energy_high", "frequency_low", "frequency_high"]
_REQUIRED_VARIABLES = {
    MATRIX: ["matrix_real", "matrix_imag", "counting_noise", "rate"],
    SPECTRA: [
        "value",
        "error",
        "flag",
        "n_averaged",
        "raw_real",
        "raw_imag",
        "raw_power",
        "reference_power",
        "noise_power",
        "cross_noise",
        "reference_noise",
        "bias",
        "rate",
        "reference_rate",
        "weight",
        "quantity",
        "unit",
    ],
}


def require_kind(dataset: Any, kind: str, method: str) -> None:
    """Refuse a Dataset of another kind, or one that has lost some of its variables."""
    found = read_kind(dataset, method)
    if found == SPECTRA and kind == MATRIX:
        raise TypeError(
            f"{method} works on a matrix, and this Dataset holds spectra. Call it on the result "
            "of xt.cross_matrix(...)."
        )
    if found == MATRIX and kind == SPECTRA:
        raise TypeError(
            f"{method} works on spectra, and this Dataset is a matrix. Call .xt.spectra() first."
        )
    if found != kind:
        raise TypeError(f"{method} works on a Dataset of kind {kind!r}; this one is {found!r}.")

    required = _REQUIRED_VARIABLES[kind] + _REQUIRED_COORDINATES
    missing = [name for name in required if name not in dataset.variables]
    if missing:
        raise ValueError(
            f"{method} needs {', '.join(missing)}, which this Dataset has lost. Select with "
            ".sel or .isel, without drop=True, and keep all the variables."
        )


# Variables and coordinates


def make_variable(dims: Any, values: Any, long_name: str, unit: str | None = None) -> xr.Variable:
    """Make a variable with the attributes `long_name` and `units` of the CF conventions."""
    attrs = {"long_name": printable(long_name)}
    if unit is not None:
        attrs["units"] = printable(unit)
    return xr.Variable(dims, values, attrs)


def channel_coords(bands: Bands) -> dict[str, Any]:
    """Return the coordinates along `channel`."""
    name, unit = bands.label
    return {
        "channel": np.arange(len(bands)),
        "energy": make_variable("channel", bands.centre, name, unit),
        "energy_low": make_variable("channel", bands.low, f"{name}, lower edge", unit),
        "energy_high": make_variable("channel", bands.high, f"{name}, upper edge", unit),
    }


def frequency_coords(ranges: FrequencyRanges) -> dict[str, Any]:
    """Return the coordinates along `frequency`."""
    return {
        "frequency": make_variable("frequency", ranges.frequency, "Frequency", "Hz"),
        "frequency_low": make_variable("frequency", ranges.low, "Frequency, lower edge", "Hz"),
        "frequency_high": make_variable("frequency", ranges.high, "Frequency, upper edge", "Hz"),
    }


def read_bands(dataset: xr.Dataset) -> Bands:
    """Return the bands of a Dataset's channels."""
    variables = dataset.variables
    attrs = variables["energy"].attrs
    return Bands(
        low=np.atleast_1d(variables["energy_low"].values),
        high=np.atleast_1d(variables["energy_high"].values),
        label=AxisLabel(attrs["long_name"], attrs["units"]),
    )


def read_ranges(dataset: xr.Dataset) -> FrequencyRanges:
    """Return the frequency ranges of a Dataset."""
    low = np.atleast_1d(dataset.variables["frequency_low"].values)
    high = np.atleast_1d(dataset.variables["frequency_high"].values)
    attrs = dataset.attrs
    ranges = FrequencyRanges.from_hertz(low, high, float(attrs["segment"]))
    return with_segment_lengths(ranges, attrs.get("segment_lengths"), attrs.get("dt", 0.0))


# Spectra that a user has selected from. `.sel` with one label removes a dimension, and `.where`
# spreads variables over dimensions that they did not have.

_VARIABLES_BY_DIMS: dict[tuple[Hashable, ...], list[str]] = {
    VALUE_DIMS: [
        "value",
        "error",
        "error_energy",
        "error_frequency",
        "error_jackknife_energy",
        "error_jackknife_frequency",
        # The residuals of a fit add these.
        "model",
        "residual",
        "ratio",
        "used",
        "error_at_model",
        "model_lower",
        "model_upper",
    ],
    POINT_DIMS: [
        "flag",
        "raw_real",
        "raw_imag",
        "raw_power",
        "noise_power",
        "cross_noise",
        "bias",
        "iterations",
        "n_effective",
    ],
    ("channel",): ["channel", "energy", "energy_low", "energy_high", "rate", "weight"],
    ("frequency",): [
        "frequency",
        "frequency_low",
        "frequency_high",
        "weighted_frequency",
        "n_averaged",
        "reference_power",
        "reference_noise",
        "reference_n_effective",
        "reference_n_jackknife",
    ],
    ("quantity",): ["quantity", "unit"],
    (): ["reference_rate"],
    (*POINT_DIMS, "product", "other_product"): ["scatter"],
}
_DIMS_BY_VARIABLE = {name: dims for dims, names in _VARIABLES_BY_DIMS.items() for name in names}
#: With ``remove_subject=True``, each channel has its own reference, and these depend on channel.
_REFERENCE_VARIABLES = (
    "reference_rate",
    "reference_power",
    "reference_noise",
    "reference_n_effective",
    "reference_n_jackknife",
)


def _proper_dims(name: str, variable: xr.Variable) -> tuple[Hashable, ...]:
    dims = _DIMS_BY_VARIABLE.get(name, variable.dims)
    if name in _REFERENCE_VARIABLES and "channel" in variable.dims:
        dims = ("channel", *dims)
    if "block" in variable.dims and "block" not in dims and name != "weight":
        dims = ("block", *dims)
    return dims


def with_all_dims(spectra: xr.Dataset) -> xr.Dataset:
    """Put each variable of spectra back on its proper dimensions, in their proper order."""
    if "energy" in spectra.dims:
        spectra = spectra.swap_dims(energy="channel")
    changed = {}
    for name, variable in spectra.variables.items():
        dims = _proper_dims(str(name), variable)
        if variable.dims != dims:
            extra_dims = [dim for dim in variable.dims if dim not in dims]
            if extra_dims:  # the values repeat along these, apart from NaN, which max skips
                variable = variable.max(extra_dims, keep_attrs=True)
            changed[name] = variable.set_dims(dims)
    if "flag" in spectra and spectra.variables["flag"].dtype.kind == "f":  # after `.where`
        flag = changed.get("flag", spectra.variables["flag"])
        changed["flag"] = flag.fillna(int(Flag.EMPTY_CHANNEL)).astype(np.int16)
    if not changed:
        return spectra
    variables = dict(spectra.variables) | changed
    coords = {name: variables.pop(name) for name in spectra.coords}
    return xr.Dataset(variables, coords, spectra.attrs)


def with_dims_of(variable: xr.Variable, template: xr.DataArray) -> xr.Variable:
    """Undo `with_all_dims` for one variable: give it the dimensions that `template` has."""
    dims = list(variable.dims)
    if "energy" in template.dims:
        dims[dims.index("channel")] = "energy"
    renamed = xr.Variable(dims, variable.data, variable.attrs)
    squeezed = renamed.squeeze([dim for dim in dims if dim not in template.dims])
    return squeezed.transpose(*template.dims)


def read_point_values(spectra: xr.Dataset, name: str) -> Array:
    """Return a variable of `with_all_dims` spectra, as an array that broadcasts against `flag`."""
    variable = spectra.variables[name]
    point_dims = spectra.variables["flag"].dims
    first = min((point_dims.index(dim) for dim in variable.dims), default=len(point_dims))
    index = tuple(slice(None) if dim in variable.dims else None for dim in point_dims[first:])
    return variable.values[index]
