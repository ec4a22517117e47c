"""The units of each normalisation, and the conversion of spectra from one to another."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from xtiming._typing import FloatArray, Norm
from xtiming.spectra.dataset import read_metadata
from xtiming.stats.moments import amplitude_scale

POWER_UNITS = {"abs": "ct2 / (s2 Hz)", "frac": "1 / Hz", "leahy": ""}
_AMPLITUDE_UNITS = {"abs": "ct / s", "frac": "", "leahy": "Hz(1/2)"}
_FIXED_UNITS = {"phase": "rad", "time_lag": "s"}

#: Each quantity or variable is proportional to S^a R^b, for the amplitudes S and R of the subject
#: and the reference. These are (a, b). Anything that is not listed has (0, 0).
_EXPONENTS = {
    **dict.fromkeys(("real", "imag", "modulus", "raw_real", "raw_imag", "cross_noise"), (1, 1)),
    **dict.fromkeys(("power", "raw_power", "noise_power"), (2, 0)),
    **dict.fromkeys(("rms", "covariance", "covariance_real", "covariance_imag"), (1, 0)),
    **dict.fromkeys(("reference_power", "reference_noise"), (0, 2)),
    "bias": (2, 2),
}
#: The rows and columns of the variable `scatter`.
_SCATTER_PRODUCTS = ("raw_real", "raw_imag", "raw_power", "reference_power")


def unit_of(name: str, norm: Norm) -> str:
    """Return the unit of a quantity or a moment, in a form that astropy can read."""
    exponent = sum(_EXPONENTS.get(name, ()))
    if exponent == 2:
        return POWER_UNITS[norm]
    if exponent == 1:
        return _AMPLITUDE_UNITS[norm]
    return _FIXED_UNITS.get(name, "")


def convert_variables(
    variables: dict[str, xr.Variable],
    quantities: Sequence[str],
    *,
    old: Norm,
    new: Norm,
    in_place: bool = False,
) -> dict[str, xr.Variable]:
    """Convert the variables of spectra, which must have all their dimensions.

    With `in_place`, the large arrays of values and errors are overwritten, to save memory and time.
    """

    def change_of_scale(rate: FloatArray) -> FloatArray:
        return amplitude_scale(rate, new) / amplitude_scale(rate, old)

    subject = change_of_scale(variables["rate"].values)
    reference = change_of_scale(variables["reference_rate"].values)
    reference = reference.reshape(*subject.shape[:-1], -1)

    def factors(names: Sequence[str]) -> FloatArray:
        """Return the factor for each name, as (..., channel, 1, name)."""
        a, b = np.array([_EXPONENTS.get(name, (0, 0)) for name in names]).T
        return subject[..., None, None] ** a * reference[..., None, None] ** b

    by_quantity = factors(quantities)
    converted = dict(variables)
    for name, variable in variables.items():
        attrs = dict(variable.attrs)
        if variable.dims[-1:] == ("quantity",):
            values = variable.values if in_place else np.copy(variable.values)
            for index, quantity in enumerate(quantities):
                if quantity in _EXPONENTS:
                    values[..., index] *= by_quantity[..., index]
        elif name == "scatter":
            by_product = factors(_SCATTER_PRODUCTS)
            values = variable.values * (by_product[..., None] * by_product[..., None, :])
        elif name in _EXPONENTS:
            factor = factors([name])[..., 0] if "channel" in variable.dims else reference**2
            values = variable.values * factor
            if name != "bias":
                attrs["units"] = unit_of(name, new)
        else:
            continue
        converted[name] = xr.Variable(variable.dims, values, attrs)
    return converted


def renormalise(spectra: xr.Dataset, norm: Norm) -> xr.Dataset:
    """Convert spectra that have all their dimensions to another normalisation."""
    variables = {str(name): spectra.variables[name] for name in spectra.data_vars}
    quantities = spectra["quantity"].values.tolist()
    converted = convert_variables(variables, quantities, old=read_metadata(spectra).norm, new=norm)
    units = ("quantity", [unit_of(name, norm) for name in quantities])
    return spectra.assign(converted).assign_coords(unit=units).assign_attrs(norm=norm)
