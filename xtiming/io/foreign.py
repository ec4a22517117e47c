"""Take data from astropy tables and Stingray objects, without importing Stingray."""

import sys
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from astropy import units as u
from astropy.io import fits

from xtiming._typing import Array
from xtiming.data import gti as gtis
from xtiming.data.table import ArrayTable
from xtiming.io.fits import read_cards
from xtiming.io.header import NO_FILE_NAME, Extension, Header

#: FITS keywords, and the attributes in which Stingray keeps them.
_STINGRAY_ATTRIBUTES = {
    "TELESCOP": "mission",
    "INSTRUME": "instr",
    "TIMESYS": "timesys",
    "TIMEREF": "timeref",
}
_SAMPLED_BINS = 50


def _is_instance(value: object, package: str, class_name: str) -> bool:
    return any(
        cls.__name__ == class_name and cls.__module__.startswith(package)
        for cls in type(value).__mro__
    )


def is_astropy_time(value: object) -> bool:
    """Return whether this is an astropy Time, without the delay of importing that."""
    return _is_instance(value, "astropy", "Time")


def is_foreign(value: object) -> bool:
    """Return whether this is an astropy table or a Stingray object."""
    return (
        _is_instance(value, "astropy", "Table")
        or _is_instance(value, "stingray", "EventList")
        or _is_instance(value, "stingray", "Lightcurve")
    )


def foreign_extensions(value: Any) -> list[Extension]:
    """Return the object's table, followed by its good times if it has any."""
    if not is_foreign(value):
        raise TypeError(
            f"Expected a path, an astropy table or a Stingray object; got {type(value).__name__}. "
            "For arrays, use xt.Events(...) or xt.LightCurves(...)."
        )
    if _is_instance(value, "astropy", "Table"):
        return _astropy_extensions(value)
    return _stingray_extensions(value)


def make_extensions(
    file_name: str,
    columns: Mapping[str, Array],
    *,
    units: dict[str, str],
    cards: dict[str, Any],
    gti: Any = None,
) -> list[Extension]:
    """Present columns in memory, and their good times, as if they were tables of a FITS file."""
    name = str(cards.get("EXTNAME", "")).upper()
    extensions = [Extension(name, ArrayTable(columns, units), Header(file_name, cards))]
    if gti is not None:
        start, stop = gtis.merge(gti).T
        gti_table = ArrayTable({"start": start, "stop": stop})
        extensions.append(Extension("GTI", gti_table, Header(file_name, {})))
    return extensions


def _astropy_extensions(table: Any) -> list[Extension]:
    cards = {str(key).upper(): value for key, value in table.meta.items()}
    columns = {}
    units = {}
    time_columns = [column for column in table.columns.values() if is_astropy_time(column)]
    epoch = None
    if time_columns and len(table):
        # All the columns of times must count from the same moment.
        first = time_columns[0]
        day = int(min(getattr(column, first.scale).mjd.min() for column in time_columns))
        epoch = type(first)(day, format="mjd", scale=first.scale)
        cards |= {"MJDREFI": day, "MJDREFF": 0.0, "TIMESYS": first.scale, "TIMEUNIT": "s"}

    for name, column in table.columns.items():
        if epoch is not None and is_astropy_time(column):
            column = getattr(column, epoch.scale) - epoch
        if hasattr(column, "jd1"):  # an astropy TimeDelta
            column = column.to("s")
        values = np.asarray(column)
        mask = np.asarray(getattr(column, "mask", False))
        if mask.any() and values.dtype.kind in "iuf":
            values = np.where(mask, np.nan, values)
        columns[name.lower()] = values
        units[name.lower()] = str(getattr(column, "unit", None) or "")

    if "time_bin_start" in columns and "time_bin_size" in columns:  # a BinnedTimeSeries
        unit = u.Unit(units.pop("time_bin_size") or "s")
        width = unit.to("s", columns.pop("time_bin_size"))
        columns["time"] = columns.pop("time_bin_start") + width / 2
        columns["timedel"] = width
        units |= {"time": "s", "timedel": "s"}
    gti = cards.pop("GTI", None)
    if epoch is not None and is_astropy_time(gti):
        gti = (getattr(gti, epoch.scale) - epoch).sec
    return make_extensions(NO_FILE_NAME, columns, units=units, cards=cards, gti=gti)


def _stingray_extensions(value: Any) -> list[Extension]:
    cards = _stingray_file_cards(value)
    for keyword, attribute in _STINGRAY_ATTRIBUTES.items():
        text = str(getattr(value, attribute, None) or "").upper()
        if text and text != str(cards.get(keyword)).upper():
            cards[keyword] = text
    time_step = 0.0 if value.dt is None else float(np.median(value.dt))
    if time_step:
        cards["TIMEDEL"] = time_step
    if value.mjdref:
        cards |= {"MJDREFI": int(value.mjdref), "MJDREFF": float(value.mjdref % 1)}
    # `value.gti` is not used, because Stingray would invent good times if it has none.
    gti = vars(value).get("_gti", vars(value).get("gti"))

    if _is_instance(value, "stingray", "Lightcurve"):
        columns = _stingray_curve_columns(value)
    else:
        columns = {name: getattr(value, name) for name in ("time", *value.array_attrs())}
    arrays = {}
    for name, column in columns.items():
        if column is not None:
            array = np.asarray(column)
            arrays[name] = array.astype(float) if array.dtype == np.longdouble else array
    return make_extensions(NO_FILE_NAME, arrays, units={}, cards=cards, gti=gti)


def _stingray_file_cards(value: Any) -> dict[str, Any]:
    """Return the cards of the file that Stingray read, without those that it has applied."""
    header = getattr(value, "header", None)
    if isinstance(header, str):
        with warnings.catch_warnings(action="ignore"):
            header = fits.Header.fromstring(header, sep="\n" if "\n" in header else "")
    cards = read_cards(header) if isinstance(header, fits.Header) else {}

    already_applied: tuple[str, ...] = ("TIMEZER", "TIMEPIXR", "TIMEUNIT", "MJDREF")
    if str(cards.get("TIMEUNIT", "s")).strip() != "s":
        already_applied += ("TIMEDEL",)
    return {key: card for key, card in cards.items() if not key.startswith(already_applied)}


def _stingray_curve_columns(curve: Any) -> dict[str, Any]:
    name = "counts" if curve.input_counts else "countrate"
    columns = {"time": curve.time, name: getattr(curve, name), "fracexp": curve.frac_exp}
    if np.ndim(curve.dt):
        columns["timedel"] = curve.dt
    if _has_measured_errors(curve):
        columns[f"{name}_err"] = getattr(curve, f"{name}_err")
    return columns


def _has_measured_errors(curve: Any) -> bool:
    """Tell the user's errors from those that Stingray adds, which exceed the Poisson noise."""
    if vars(curve).get("_counts_err") is None and vars(curve).get("_countrate_err") is None:
        return False
    counts = curve.counts[:_SAMPLED_BINS]
    if np.all((counts >= 0) & (counts < 1e7)):
        stingray_errors = sys.modules["stingray.utils"].poisson_symmetrical_errors(counts)
        if np.allclose(curve.counts_err[:_SAMPLED_BINS], stingray_errors):
            return False
    return bool(np.any(curve.counts_err))
