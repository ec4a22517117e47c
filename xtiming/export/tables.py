"""Spectra as astropy tables, and the settings that every export records."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from xtiming._messages import check_choice
from xtiming._typing import TimeUnit
from xtiming.data.units import TIME_UNITS
from xtiming.io.ogip import to_ascii
from xtiming.spectra.normalisation import unit_of
from xtiming.spectra.select import Selection

if TYPE_CHECKING:
    from astropy.table import Table


def settings_cards(selection: Selection) -> dict[str, tuple[Any, str]]:
    """Return the FITS keywords that record how spectra were made, as (value, comment)."""
    metadata = selection.origin
    # Spectra per block have an exposure for each block that is left.
    exposure = float(np.sum(selection.spectra.coords.get("exposure", metadata.exposure)))
    cards: dict[str, tuple[Any, str]] = {
        "OBJECT": (metadata.target, "Target"),
        "SUBJECT": (metadata.instrument_name, "Instrument of the subject"),
        "REFBAND": (metadata.reference, "Reference band"),
        "ERRFORM": (metadata.error_kind.name, "Error formula (Ingram 2019)"),
        "ERRAXIS": (metadata.error_kind.axis, "Axis along which the errors hold"),
        "FLAT": (bool(metadata.flat), "Errors take each range as flat"),
        "LAGFREQ": (metadata.lag_frequency, "Frequency that time lags refer to"),
        "DETREND": (metadata.detrend, "Trend taken from each segment"),
        "NORM": (metadata.norm, "Normalisation"),
        "NOISE": (metadata.noise, "Noise model"),
        "SEGMENT": (float(metadata.segment), "[s] Segment length"),
        "NSEGMENT": (round(exposure / metadata.segment), "Segments averaged"),
        "BINTIME": (float(metadata.dt), "[s] Time bin"),
    }
    if metadata.segment_lengths:
        cards["SEGMENT"] = (float(metadata.segment), "[s] Length of the longest segment")
        cards["NSEGMENT"] = (int(metadata.n_segments), "Segments of unequal length")
    if metadata.obs_id:
        cards["OBS_ID"] = (metadata.obs_id, "Observations")
    if metadata.dates:
        cards["MJD-BEG"] = (metadata.mjd_start, "[d] Start of the first segment")
        cards["MJD-END"] = (metadata.mjd_stop, "[d] End of the last segment")
    if metadata.dates and metadata.time_system:
        cards["TIMESYS"] = (metadata.time_system, "Time scale of the dates")
    return cards


def spectra_table(selection: Selection, *, latex: bool, time_unit: TimeUnit) -> Table:
    """Make a table with one row per channel, range and block. See `Accessor.to_table`."""
    check_choice(time_unit, TIME_UNITS, "time_unit")
    table = _plain_table(selection, time_unit)
    if latex:
        from xtiming.export.latex import journal_table

        table = journal_table(selection, table)

    table.meta["TELESCOP"] = to_ascii(selection.metadata.mission) or "UNKNOWN"
    table.meta["INSTRUME"] = to_ascii(selection.metadata.instrument) or "UNKNOWN"
    for keyword, (value, _) in settings_cards(selection).items():
        table.meta[keyword] = to_ascii(value) if isinstance(value, str) else value
    return table


def _plain_table(selection: Selection, time_unit: TimeUnit) -> Table:
    from astropy.table import Table

    spectra = selection.spectra
    table = Table()

    def add_column(name: str, values: Any, unit: str | None = None) -> None:
        table[name] = values.ravel()
        table[name].unit = unit or None

    if "block" in spectra.coords:
        for name in ("block", "time", "start", "stop", "exposure", "rate"):
            add_column(name, selection.get(name), spectra[name].attrs.get("units"))
    for name in ("energy", "energy_low", "energy_high"):
        add_column(name, selection.get(name), spectra["energy"].attrs["units"])
    for name in ("frequency", "frequency_low", "frequency_high"):
        add_column(name, selection.get(name), "Hz")

    for quantity in selection.quantities:
        factor = 1.0
        unit = unit_of(quantity, selection.metadata.norm)
        if quantity == "time_lag":
            factor = TIME_UNITS[time_unit]
            unit = time_unit
        add_column(quantity, selection.get("value", quantity) * factor, unit)
        add_column(f"{quantity}_error", selection.get("error", quantity) * factor, unit)

    add_column("n_averaged", selection.get("n_averaged"))
    add_column("flag", selection.get("flag"))
    for name in ("mjd", "hardness"):
        if name in spectra.coords:
            add_column(name, selection.get(name), spectra[name].attrs.get("units"))
    if "obs_id" in spectra.coords:
        add_column("obs_id", np.array([to_ascii(name) for name in selection.get("obs_id").flat]))
    return table
