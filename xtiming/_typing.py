"""Type names shared by the package."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
PathLike: TypeAlias = str | os.PathLike[str]
#: A number, nested sequence or array in the default unit, or the same as an astropy Quantity.
Physical: TypeAlias = Any


class HasArray(Protocol):
    """An array, an astropy Quantity or an xarray DataArray."""

    def __array__(self) -> np.ndarray[Any, Any]: ...


#: A number, or numbers nested up to two deep; plain, or with units.
Numbers: TypeAlias = float | HasArray | Sequence[float | HasArray | Sequence[float | HasArray]]


class AstropyTable(Protocol):
    """An astropy Table, QTable or time series."""

    @property
    def colnames(self) -> list[str]: ...

    @property
    def meta(self) -> Mapping[str, Any]: ...


class StingrayObject(Protocol):
    """A Stingray EventList or Lightcurve."""

    @property
    def mjdref(self) -> float: ...

    def array_attrs(self) -> list[str]: ...


Foreign: TypeAlias = AstropyTable | StingrayObject
