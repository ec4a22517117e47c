"""Spectra as astropy tables."""

from typing import Any

from xtiming._messages import check_choice
from xtiming.data.units import TIME_UNITS
from xtiming.export.cards import setting_cards
from xtiming.io.ogip import to_ascii
from xtiming.spectra.normalisation import unit_of
from xtiming.spectra.select import Selection


def to_table(selection: Selection, latex: bool, time_unit: str) -> Any:
    """One row a channel, frequency range and block, with a value and an error column a quantity."""
    from astropy.table import Table

    spectra, table, columns = selection.spectra, Table(), {}
    factor = TIME_UNITS[check_choice(time_unit, TIME_UNITS, "time_unit")]
    for name in selection.quantities:
        value, error = (selection.get(variable, name).ravel() for variable in ("value", "error"))
        columns[name] = value, error, unit_of(name, spectra.attrs["norm"])
        if name == "time_lag":
            columns[name] = value * factor, error * factor, time_unit
    if latex:
        from xtiming.export.latex import journal_table

        return _described(journal_table(selection, columns), selection)
    if "block" in spectra.coords:
        for name in ("block", "time", "start", "stop", "exposure", "rate"):
            table[name] = selection.get(name).ravel()
            table[name].unit = spectra[name].attrs.get("units")
    for axis, unit in (("energy", spectra["energy"].attrs["units"]), ("frequency", "Hz")):
        for name in (axis, f"{axis}_low", f"{axis}_high"):
            table[name] = selection.get(name).ravel()
            table[name].unit = unit or None
    for quantity, (value, error, unit) in columns.items():
        for name, values in ((quantity, value), (f"{quantity}_error", error)):
            table[name] = values
            table[name].unit = unit or None
    for name in ("n_averaged", "flag"):
        table[name] = selection.get(name).ravel()
    return _described(table, selection)


def _described(table: Any, selection: Selection) -> Any:
    for key, name in (("TELESCOP", "mission"), ("INSTRUME", "instrument")):
        table.meta[key] = to_ascii(selection.spectra.attrs[name]) or "UNKNOWN"
    for key, (value, _) in setting_cards(selection).items():
        table.meta[key] = to_ascii(value) if isinstance(value, str) else value
    return table
