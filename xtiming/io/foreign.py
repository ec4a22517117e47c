"""Present astropy tables and Stingray objects as FITS extensions, without importing Stingray."""

import sys
import warnings
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from xtiming._typing import Array
from xtiming.data import gti as gtis
from xtiming.data.table import ArrayTable
from xtiming.io.fits import keywords_of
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
    result = [
        Extension(
            str(header.get("EXTNAME", "")).upper(),
            ArrayTable(columns, units),
            Keywords(name, header),
        )
    ]
    if gti is not None:
        table = ArrayTable(dict(zip(("start", "stop"), gtis.merge(gti).T, strict=True)))
        result.append(Extension("GTI", table, Keywords(name, {})))
    return result


_SAMPLE = 50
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
    header = _stingray_header(value)
    for keyword, name in names.items():
        if str(own := getattr(value, name, None) or "").upper() not in (
            "",
            str(header.get(keyword)).upper(),
        ):
            header[keyword] = own
    # Without good times, Stingray makes some up when they are asked for.
    header["GTI"] = vars(value).get("_gti", vars(value).get("gti"))
    if step := float(np.median(0 if value.dt is None else value.dt)):
        header["TIMEDEL"] = step
    if value.mjdref:
        header |= {"MJDREFI": int(value.mjdref), "MJDREFF": float(value.mjdref % 1)}
    if _is(value, "stingray", "Lightcurve"):
        columns = _stingray_curve(value)
    else:
        columns = {name: getattr(value, name) for name in ("time", *value.array_attrs())}
    arrays = {name: np.asarray(column) for name, column in columns.items() if column is not None}
    return (
        {n: a.astype(float) if a.dtype == np.longdouble else a for n, a in arrays.items()},
        {},
        header,
    )


def _stingray_header(value: Any) -> dict[str, Any]:
    """The header of the file that it came from, but for what Stingray has applied to the times."""
    header = getattr(value, "header", None)
    if isinstance(header, str):
        with warnings.catch_warnings(action="ignore"):
            header = fits.Header.fromstring(header, sep="\n" * ("\n" in header))
    keywords = keywords_of(header) if isinstance(header, fits.Header) else {}
    seconds = str(keywords.get("TIMEUNIT", "s")).strip() == "s"
    applied = ("TIMEZER", "TIMEPIXR", "TIMEUNIT", "MJDREF", *["TIMEDEL"] * (not seconds))
    return {key: own for key, own in keywords.items() if not key.startswith(applied)}


def _stingray_curve(value: Any) -> dict[str, Any]:
    name = "counts" if value.input_counts else "countrate"
    columns = {"time": value.time, name: getattr(value, name), "fracexp": value.frac_exp}
    if np.ndim(value.dt):
        columns["timedel"] = value.dt
    if any(vars(value).get(f"_{own}_err") is not None for own in ("counts", "countrate")):
        # Stingray also stores errors of its own here: intervals that are wider than Poisson noise.
        errors, counts = value.counts_err[:_SAMPLE], value.counts[:_SAMPLE]
        made_up = np.all((counts >= 0) & (counts < 1e7)) and np.allclose(
            errors, sys.modules["stingray.utils"].poisson_symmetrical_errors(counts)
        )
        if not made_up and np.any(value.counts_err):
            columns[f"{name}_err"] = getattr(value, f"{name}_err")
    return columns
