"""Choose the points that a plot, fit or export uses, and the errors that suit their axis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from xtiming._messages import check_choice
from xtiming._typing import Array, Physical
from xtiming.data.bands import AxisLabel, Bands
from xtiming.data.units import as_array
from xtiming.spectra import schema
from xtiming.spectra.block_coords import block_bins
from xtiming.spectra.errors import Edits, errors_along
from xtiming.spectra.result import whole_spectra

FREQUENCY = AxisLabel("Frequency", "Hz")
_DIMENSIONS = {"energy": "channel", "frequency": "frequency", "time": "block"}
Quantities = str | Sequence[str] | None


@dataclass(frozen=True, eq=False)
class Selection:
    """Spectra with all their dimensions, seen as curves against `axis`.

    That is "energy" or "frequency" or, for spectra of several blocks, "time".
    """

    spectra: xr.Dataset
    quantities: list[str]
    axis: str

    @property
    def by_block(self) -> bool:
        return "block" in self.spectra.dims

    @property
    def dims(self) -> tuple[str, ...]:
        """The dimensions that number the curves, and last the one along them."""
        along = _DIMENSIONS[self.axis]
        return *(str(d) for d in self.spectra.variables["flag"].dims if d != along), along

    def bins(self, dim: str) -> Bands:
        """The bins along a dimension. Those of blocks are times, unless blocks take turns."""
        if dim == "channel":
            return schema.bands_of(self.spectra)
        if dim == "block":
            return block_bins(self.spectra)
        ranges = schema.ranges_of(self.spectra)
        return Bands(ranges.low, ranges.high, FREQUENCY)

    @cached_property
    def curves(self) -> Bands:
        """The range that each curve holds, of the dimension along which the curves differ."""
        return self.bins(max(self.dims[:-1], key=self.spectra.sizes.__getitem__))

    @cached_property
    def points(self) -> Bands:
        """The bins along the axis."""
        return self.bins(self.dims[-1])

    def oriented(self, plane: Array) -> Array:
        """An array that broadcasts against `flag`, as (curve, point)."""
        flag = self.spectra.variables["flag"]
        plane = np.broadcast_to(plane, flag.shape).transpose(flag.get_axis_num(self.dims))
        return plane.reshape(-1, plane.shape[-1])

    def get(self, name: str, quantity: str | None = None) -> Array:
        """A variable as (curve, point)."""
        if quantity is None:
            return self.oriented(schema.on_plane(self.spectra, name))
        at = list(self.spectra.variables["quantity"].values).index(quantity)
        return self.oriented(self.spectra.variables[name].values[..., at])

    def edit_factor(self, quantity: str) -> Array:
        """What the user has multiplied a quantity and its errors by, as (curve, point)."""
        at = list(self.spectra.variables["quantity"].values).index(quantity)
        return self.oriented(self.edits.factor[..., at])

    @cached_property
    def edits(self) -> Edits:
        return Edits.of(self.spectra)

    def of_one_block(self, method: str) -> "Selection":
        """Refuse spectra of several blocks."""
        if self.by_block:
            raise ValueError(
                f"{method} takes one block at a time, and these spectra hold "
                f"{self.spectra.sizes['block']}. Choose one, as in spectra.isel(block=0), or make "
                "the spectra without per_block to pool them."
            )
        return self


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
            nearest = bins.describe(int(np.argmin(np.abs(bins.centre - value))))
            raise ValueError(f"{argument}={value:g} is in no bin. The nearest is {nearest}.")
        half_open = inside[bins.high[inside] > value]
        inside = half_open if len(half_open) else inside
        chosen.append(int(inside[np.argmin(np.abs(bins.centre[inside] - value))]))
    return list(dict.fromkeys(chosen))


def named_quantities(quantities: Quantities, dataset: xr.Dataset) -> list[str]:
    """One name, several, or by default all that the Dataset has."""
    present = [str(name) for name in dataset.variables["quantity"].values]
    names = [quantities] if isinstance(quantities, str) else quantities or present
    return [check_choice(name, present, "quantity") for name in names]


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
    Blocks go against time once both are chosen, or have a single bin.
    """
    whole = whole_spectra(spectra, method)
    if whole.sizes.get("block") == 1:
        whole = whole.squeeze("block")
    every = Selection(whole, named_quantities(quantities, whole), "energy")
    wanted = {k: v for k, v in (("frequency", frequency), ("energy", energy)) if v is not None}
    if len(wanted) == 2 and not every.by_block:
        raise ValueError(
            f"{method}: give frequency= for a spectrum against energy, or energy= for one against "
            "frequency, but not both."
        )
    single = frequency is None and whole.sizes["channel"] == 1 < whole.sizes["frequency"]
    axis = suited = "frequency" if energy is not None or single else "energy"
    if every.by_block and (axis in wanted or whole.sizes[_DIMENSIONS[axis]] == 1):
        axis, suited = "time", "frequency"  # each block has a reference of its own
    for argument, values in wanted.items():
        dim = _DIMENSIONS[argument]
        whole = whole.isel({dim: _holding(values, every.bins(dim), argument)})
    return Selection(errors_along(whole, suited, errors), every.quantities, axis)
