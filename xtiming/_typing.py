"""Type names that the whole package shares."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

# Arrays inside the package. These names are for the reader. NumPy's type hints lose track of the
# dtype in arithmetic, so the `Any` stops mypy from checking it.

FloatArray: TypeAlias = NDArray[np.float64 | Any]
ComplexArray: TypeAlias = NDArray[np.complex128 | Any]
IntArray: TypeAlias = NDArray[np.int64 | Any]
BoolArray: TypeAlias = NDArray[np.bool_ | Any]
#: An array that may hold more than one of those types.
Array: TypeAlias = NDArray[Any]

# Numbers that users give. A plain number is in the documented unit: s, Hz, keV or count/s.


class SupportsArray(Protocol):
    """A NumPy array, an astropy Quantity or an xarray DataArray."""

    def __array__(self) -> np.ndarray[Any, Any]: ...


#: One number, plain or with an astropy unit.
NumberLike: TypeAlias = float | SupportsArray
#: One number, a list of numbers, or a list of such lists; plain or with an astropy unit.
NumbersLike: TypeAlias = NumberLike | Sequence[NumberLike | Sequence[NumberLike]]
#: One (low, high) pair. None stands for an open end.
RangeLike: TypeAlias = Sequence[NumberLike | None] | SupportsArray
#: One (low, high) pair, a list of pairs, or a list of edges.
RangesLike: TypeAlias = RangeLike | Sequence[RangeLike]
#: Band edges, a list of (low, high) pairs, or a number of bands.
BandsLike: TypeAlias = int | RangesLike

# Choices that users make.

Norm: TypeAlias = Literal["frac", "abs", "leahy"]
Axis: TypeAlias = Literal["energy", "frequency"]
ErrorName: TypeAlias = Literal[
    "energy", "frequency", "empirical", "uttley2014", "vaughan2003", "jackknife"
]
BiasMode: TypeAlias = Literal["iterate", "unity", "none"]
Detrend: TypeAlias = Literal["ends", "none"]
LagFrequency: TypeAlias = Literal["mean", "weighted"]
#: A colour as Matplotlib takes it, or a list of those.
ColoursLike: TypeAlias = str | Sequence[float] | Sequence[str | Sequence[float]]
TimeUnit: TypeAlias = Literal["ks", "s", "ms", "us"]
QuantityName: TypeAlias = Literal[
    "real",
    "imag",
    "modulus",
    "phase",
    "time_lag",
    "coherence",
    "raw_coherence",
    "power",
    "rms",
    "covariance",
    "covariance_real",
    "covariance_imag",
]
#: The name of one quantity, or a list of names.
QuantitiesLike: TypeAlias = QuantityName | Sequence[QuantityName]
#: One journal column, a whole page, or a width in inches.
FigureWidth: TypeAlias = Literal["column", "page"] | float
#: Whether an axis is logarithmic, or symmetric-logarithmic. None chooses to suit the data.
LogScale: TypeAlias = bool | Literal["symlog"] | None
CurveStyle: TypeAlias = Literal["auto", "points", "steps", "line"]
ExplorerView: TypeAlias = Literal["overview", "energy", "frequency", "map", "iteration", "time"]

# Files and tables that users give.

PathLike: TypeAlias = str | os.PathLike[str]
#: A column of a table, by its name or by its position from 0.
Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column]


class AstropyTime(Protocol):
    """An astropy Time, which may be an array."""

    @property
    def jd1(self) -> Any: ...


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


#: Data that another package holds.
ForeignData: TypeAlias = AstropyTable | StingrayObject
