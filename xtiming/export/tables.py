"""Spectra as astropy tables."""

from typing import Any

from xtiming.export.cards import setting_cards
from xtiming.io.ogip import ascii_text
from xtiming.spectra.norms import unit_of
from xtiming.spectra.select import Selection


def to_table(selection: Selection, latex: bool) -> Any:
    """One row a channel, frequency range and block, with a value and an error column a quantity."""
    from astropy.table import Table

    spectra, table = selection.spectra, Table()
    if "block" in spectra.coords:
        for name in ("block", "time", "start", "stop", "exposure", "rate"):
            table[name] = selection.get(name).ravel()
            table[name].unit = spectra[name].attrs.get("units")
    for axis, unit in (("energy", spectra["energy"].attrs["units"]), ("frequency", "Hz")):
        for name in (axis, f"{axis}_low", f"{axis}_high"):
            table[name] = selection.get(name).ravel()
            table[name].unit = unit or None
    for quantity in selection.quantities:
        for name, variable in ((quantity, "value"), (f"{quantity}_error", "error")):
            table[name] = selection.get(variable, quantity).ravel()
            table[name].unit = unit_of(quantity, spectra.attrs["norm"]) or None
    for name in ("n_averaged", "flag"):
        table[name] = selection.get(name).ravel()
    for key, name in (("TELESCOP", "mission"), ("INSTRUME", "instrument")):
        table.meta[key] = ascii_text(spectra.attrs[name]) or "UNKNOWN"
    for key, (value, _) in setting_cards(selection).items():
        table.meta[key] = ascii_text(value) if isinstance(value, str) else value
    for name in table.colnames if latex else ():
        digits = ".12g" if name in ("time", "start", "stop") else ".4g"
        table[name].format = digits if table[name].dtype.kind == "f" else "d"
        table.rename_column(name, name.replace("_", " "))
    return table
