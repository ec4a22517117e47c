"""Write one component of a decomposition for XSPEC."""

from pathlib import Path

import numpy as np
import xarray as xr

from xtiming._typing import PathLike
from xtiming.export.xspec import to_xspec
from xtiming.spectra.select import Selection


def component_to_xspec(
    components: xr.Dataset, number: int, folder: PathLike, prefix: str, overwrite: bool
) -> list[Path]:
    """As spectra of one frequency range, which is the component's width about its peak."""
    count, attrs = components.sizes["component"], components.attrs
    if not isinstance(number, int | np.integer) or not 0 <= number < count:
        raise ValueError(f"component must be a whole number from 0 to {count - 1}; got {number!r}.")
    if attrs["norm"] != "frac":
        raise ValueError(
            f"vKompth takes fractional rms, and these spectra are in {attrs['norm']!r}. Decompose "
            'with norm="frac".'
        )
    one = components.isel(component=[number]).swap_dims(component="peak").rename(peak="frequency")
    peak, half = one["frequency"].values, np.maximum(one["width"].values, 2 / attrs["segment"]) / 2
    one = one.assign(error=one["error_energy"]).assign_attrs(errors="energy")
    one = one.assign_coords(
        frequency_low=("frequency", np.maximum(peak - half, 0.5 / attrs["segment"])),
        frequency_high=("frequency", peak + half),
    )
    cards = {"ERRFORM": (attrs["errors"], "Errors of the decomposition")}
    selection = Selection(one, ["rms", "phase"], "energy")
    return to_xspec(selection, folder, None, None, prefix, overwrite, cards)
