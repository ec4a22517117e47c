"""Present astropy tables and Stingray objects as FITS extensions, without importing Stingray."""

from typing import Any

import numpy as np
from astropy import units as u

from xtiming._typing import Array
from xtiming.data import gti as gtis
from xtiming.data.table import ArrayTable
from xtiming.io.header import UNNAMED, Extension, Keywords


def _is(value: Any, package: str, name: str) -> bool:
    classes = type(value).__mro__
    return any(c.__name__ == name and c.__module__.startswith(package) for c in classes)


def is_foreign(value: Any) -> bool:
    """Whether `foreign_extensions` takes this object."""
    kinds = (("astropy", "Table"), ("stingray", "EventList"), ("stingray", "Lightcurve"))
    return any(_is(value, *kind) for kind in kinds)


def foreign_extensions(value: Any) -> list[Extension]:
    """The object's table, followed by its good times if it has any."""
    if not is_foreign(value):
        raise TypeError(
            f"Expected a path, an astropy table or a Stingray object; got {type(value).__name__}. "
            "For arrays, use xt.Events(...) or xt.LightCurves(...)."
        )
    columns, units, header = _astropy(value) if _is(value, "astropy", "Table") else _stingray(value)
    gti = header.pop("GTI", None)
    return in_memory(UNNAMED, columns, units, header, gti)


def in_memory(
    name: str, columns: Any, units: dict[str, str], header: dict[str, Any], gti: Any = None
) -> list[Extension]:
    """Extensions for columns that are no FITS table."""
    result = [Extension("", ArrayTable(columns, units), Keywords(name, header))]
    if gti is not None:
        table = ArrayTable(dict(zip(("start", "stop"), gtis.merged(gti).T, strict=True)))
        result.append(Extension("GTI", table, Keywords(name, {})))
    return result


_Parts = tuple[dict[str, Array], dict[str, str], dict[str, Any]]


def _astropy(table: Any) -> _Parts:
    header = {str(key).upper(): value for key, value in table.meta.items()}
    columns, units = {}, {}
    for name, column in table.columns.items():
        name = name.lower()
        if hasattr(column, "mjd") and len(column):  # an astropy Time
            day = int(column.mjd.min())
            epoch = type(column)(day, format="mjd", scale=column.scale)
            header |= {"MJDREFI": day, "MJDREFF": 0.0, "TIMESYS": column.scale, "TIMEUNIT": "s"}
            column = column - epoch
        if hasattr(column, "jd1"):  # a TimeDelta
            column = column.to("s")
        values, mask = np.asarray(column), np.asarray(getattr(column, "mask", False))
        if mask.any() and values.dtype.kind in "iuf":
            values = np.where(mask, np.nan, values)
        columns[name], units[name] = values, str(getattr(column, "unit", None) or "")
    if "time_bin_start" in columns and "time_bin_size" in columns:
        size = u.Unit(units.pop("time_bin_size") or "s").to("s", columns.pop("time_bin_size"))
        columns["time"], units["time"] = columns.pop("time_bin_start") + size / 2, "s"
        columns["timedel"], units["timedel"] = size, "s"
    return columns, units, header


def _stingray(value: Any) -> _Parts:
    names = {"TELESCOP": "mission", "INSTRUME": "instr", "TIMESYS": "timesys", "TIMEREF": "timeref"}
    header = {keyword: getattr(value, name, None) for keyword, name in names.items()}
    header |= {"GTI": value.gti, "TIMEDEL": float(np.median(value.dt or 0))}
    if value.mjdref:
        header |= {"MJDREFI": int(value.mjdref), "MJDREFF": float(value.mjdref % 1)}
    if _is(value, "stingray", "Lightcurve"):
        columns = {"time": value.time, "rate": value.countrate}
        if value.err_dist != "poisson" and np.any(value.countrate_err):
            columns["error"] = value.countrate_err
    else:
        columns = {name: getattr(value, name) for name in ("time", *value.array_attrs())}
    arrays = {name: np.asarray(column) for name, column in columns.items() if column is not None}
    return (
        {n: a.astype(float) if a.dtype == np.longdouble else a for n, a in arrays.items()},
        {},
        header,
    )
