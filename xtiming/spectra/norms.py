"""The units of each normalisation, and the factors between them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import Array, Norm
from xtiming.stats.moments import amplitude_scale

POWER_UNITS = {"abs": "ct2 / (s2 Hz)", "frac": "1 / Hz", "leahy": ""}
_AMPLITUDE_UNITS = {"abs": "ct / s", "frac": "", "leahy": "Hz(1/2)"}
#: The powers of the subject's and the reference's amplitudes in each quantity and variable.
_ORDERS = {
    **dict.fromkeys(("real", "imag", "modulus", "raw_real", "raw_imag", "cross_noise"), (1, 1)),
    **dict.fromkeys(("power", "raw_power", "noise_power"), (2, 0)),
    **dict.fromkeys(("rms", "covariance", "covariance_real", "covariance_imag"), (1, 0)),
    **dict.fromkeys(("reference_power", "reference_noise"), (0, 2)),
    "bias": (2, 2),
}
_PRODUCTS = ("raw_real", "raw_imag", "raw_power", "reference_power")


def unit_of(quantity: str, norm: str) -> str:
    """The unit of a quantity or moment, as astropy parses it."""
    units = {2: POWER_UNITS[norm], 1: _AMPLITUDE_UNITS[norm]}
    order = sum(_ORDERS.get(quantity, ()))
    return units.get(order, {"phase": "rad", "time_lag": "s"}.get(quantity, ""))


def convert(
    variables: dict[str, xr.Variable], quantities: Sequence[str], old: Norm, new: Norm
) -> None:
    """Take the variables of spectra that have all their dimensions to another normalisation."""
    subject, reference = (
        amplitude_scale(rate, new) / amplitude_scale(rate, old)
        for rate in (variables["rate"].values, variables["reference_rate"].values)
    )

    reference = reference.reshape(*subject.shape[:-1], -1)

    def factors(names: Sequence[str]) -> Array:
        """As (..., channel, 1, name)."""
        orders = np.array([_ORDERS.get(name, (0, 0)) for name in names]).T
        return subject[..., None, None] ** orders[0] * reference[..., None, None] ** orders[1]

    by_quantity, by_product = factors(quantities), factors(_PRODUCTS)
    for name, variable in variables.items():
        attrs = variable.attrs
        if variable.dims[-1:] == ("quantity",):
            factor = by_quantity
        elif name == "scatter":
            factor = by_product[..., None] * by_product[..., None, :]
        elif name in _ORDERS:
            factor = factors([name])[..., 0] if "channel" in variable.dims else reference**2
            attrs = attrs | ({} if name == "bias" else {"units": unit_of(name, new)})
        else:
            continue
        variables[name] = xr.Variable(variable.dims, variable.values * factor, attrs)


def renormalised(spectra: xr.Dataset, norm: Any) -> xr.Dataset:
    """Spectra that have all their dimensions, in another normalisation."""
    variables = {str(name): spectra.variables[name] for name in spectra.data_vars}
    quantities = spectra["quantity"].values.tolist()
    convert(variables, quantities, spectra.attrs["norm"], norm)
    units = ("quantity", [unit_of(name, norm) for name in quantities])
    return spectra.assign(variables).assign_coords(unit=units).assign_attrs(norm=norm)
