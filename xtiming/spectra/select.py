"""Choose the points that a plot, fit or export uses, and the errors that suit their axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xtiming._messages import choice
from xtiming._typing import Array, Physical
from xtiming.data.bands import Bands, Label
from xtiming.data.units import as_array
from xtiming.spectra import schema
from xtiming.spectra.errors import errors_along
from xtiming.spectra.result import whole_spectra

FREQUENCY = Label("Frequency", "Hz")
Quantities = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Selection:
    """Spectra with all their dimensions, seen as curves against `axis`: "energy" or "frequency"."""

    spectra: xr.Dataset
    quantities: list[str]
    axis: str

    @property
    def dims(self) -> tuple[str, str]:
        """The dimension that numbers the curves, and the one along them."""
        return ("frequency", "channel") if self.axis == "energy" else ("channel", "frequency")

    def _bands(self, dim: str) -> Bands:
        if dim == "channel":
            return schema.bands_of(self.spectra)
        ranges = schema.ranges_of(self.spectra)
        return Bands(ranges.low, ranges.high, FREQUENCY)

    @cached_property
    def curves(self) -> Bands:
        """The range that each curve holds."""
        return self._bands(self.dims[0])

    @cached_property
    def points(self) -> Bands:
        """The bins along the axis."""
        return self._bands(self.dims[1])

    def oriented(self, plane: Array) -> Array:
        """An array that broadcasts to (channel, frequency), as (curve, point)."""
        plane = np.broadcast_to(plane, self.spectra.variables["flag"].shape)
        return plane.T if self.axis == "energy" else plane

    def get(self, name: str, quantity: str | None = None) -> Array:
        """A variable as (curve, point)."""
        values = self.spectra.variables[name].values
        if quantity is not None:
            values = values[..., list(self.spectra.variables["quantity"].values).index(quantity)]
        return self.oriented(values)


def _holding(wanted: Physical, bins: Bands, argument: str) -> list[int]:
    """The index of the bin that holds each wanted value; where bins overlap, the nearest."""
    values = np.atleast_1d(as_array(wanted, bins.label.unit, argument))
    if values.ndim != 1 or not values.size or (isinstance(wanted, tuple) and len(wanted) == 2):
        raise ValueError(
            f"{argument} must be one value or a list of values, each of which picks the bin that "
            f"holds it; got {wanted!r:.60}. For a wider bin, use .xt.spectra(frequencies=[(low, "
            "high)]) or .xt.regroup(bands) on the matrix."
        )
    chosen = []
    for value in values:
        inside = np.flatnonzero((bins.low <= value) & (value <= bins.high))
        if not len(inside):
            nearest = bins.text(int(np.argmin(np.abs(bins.centre - value))))
            raise ValueError(f"{argument}={value:g} is in no bin. The nearest is {nearest}.")
        half_open = inside[bins.high[inside] > value]
        inside = half_open if len(half_open) else inside
        chosen.append(int(inside[np.argmin(np.abs(bins.centre[inside] - value))]))
    return list(dict.fromkeys(chosen))


def named_quantities(quantities: Quantities, dataset: xr.Dataset) -> list[str]:
    """One name, several, or by default all that the Dataset has."""
    present = [str(name) for name in dataset.variables["quantity"].values]
    names = [quantities] if isinstance(quantities, str) else quantities or present
    return [choice(name, present, "quantity") for name in names]


def select(
    spectra: xr.Dataset,
    method: str,
    quantities: Quantities,
    frequency: Physical = None,
    energy: Physical = None,
    errors: str | None = None,
) -> Selection:
    """Curves against energy at each `frequency`, or against frequency at each `energy`.

    With neither, a single channel goes against frequency, and anything else against energy.
    """
    whole = whole_spectra(spectra, method)
    names = named_quantities(quantities, whole)
    if frequency is not None and energy is not None:
        raise ValueError(
            f"{method}: give frequency= for a spectrum against energy, or energy= for one against "
            "frequency, but not both."
        )
    single = frequency is None and whole.sizes["channel"] == 1 < whole.sizes["frequency"]
    axis = "frequency" if energy is not None or single else "energy"
    wanted, argument = (frequency, "frequency") if axis == "energy" else (energy, "energy")
    if wanted is not None:
        view = Selection(whole, names, axis)
        whole = whole.isel({view.dims[0]: _holding(wanted, view.curves, argument)})
    return Selection(errors_along(whole, axis, errors), names, axis)
