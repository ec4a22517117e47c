"""Write simulations as the FITS files of a mission, to practise on."""

from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from xtiming._typing import NumbersLike, PathLike, RangesLike
from xtiming.data.bands import ENERGY, parse_bands
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.observation import Observation
from xtiming.data.units import as_array
from xtiming.io.header import Header
from xtiming.io.missions import identify
from xtiming.io.ogip import make_fits_file, make_response_file, make_table_hdu
from xtiming.io.output import write_files
from xtiming.io.response import Response


def _write(hdus: Any, path: PathLike, overwrite: bool) -> Path:
    return write_files({Path(path): hdus.writeto}, overwrite=overwrite)[0]


def _common_cards(data: Observation) -> dict[str, Any]:
    cards = {"OBJECT": data.info.target or "Simulation", "TIMEUNIT": "s", "TIMEZERO": 0.0}
    cards |= {"TSTART": float(data.gti[0, 0]), "TSTOP": float(data.gti[-1, 1])}
    if data.info.mjdref is not None:
        cards |= {"MJDREFI": data.info.mjdref[0], "MJDREFF": data.info.mjdref[1]}
    known = {"TIMESYS": data.info.time_system, "TIMEREF": data.info.time_reference}
    cards |= {keyword: value for keyword, value in known.items() if value}
    if data.info.dead_fraction:
        cards["DEADC"] = 1 - data.info.dead_fraction
    return cards


def _gti_table(data: Observation) -> Any:
    columns = [
        fits.Column("START", "D", "s", array=data.gti[:, 0]),
        fits.Column("STOP", "D", "s", array=data.gti[:, 1]),
    ]
    return make_table_hdu("GTI", columns, {"HDUCLAS1": "GTI"})


def write_event_file(events: EventList, path: PathLike, *, mission: str, overwrite: bool) -> Path:
    """Write an event file. See `xtiming.simulate.write_events`."""
    info, instrument = identify(Header("", {}), mission)
    if instrument is None or instrument.gain is None:
        raise ValueError(f"mission={mission!r} has no fixed channel energies. Try 'NICER'.")
    channel = np.floor((events.read_column("energy") - instrument.offset) / instrument.gain + 1e-9)
    columns = [
        fits.Column("TIME", "D", "s", array=events.read_column("time")),
        fits.Column("PI", "J", "chan", array=channel),
    ]
    cards = {"HDUCLAS1": "EVENTS", "TELESCOP": info.mission, "INSTRUME": info.instrument}
    table = make_table_hdu("EVENTS", columns, cards | _common_cards(events))
    return _write(make_fits_file(table, _gti_table(events)), path, overwrite)


def write_curve_file(curves: CurveSet, path: PathLike, *, overwrite: bool) -> Path:
    """Write a light-curve file. See `xtiming.simulate.write_lightcurves`."""
    vector_format = f"{len(curves.rate)}D"
    is_measured = ~curves.filled
    columns = [
        fits.Column("TIME", "D", "s", array=curves.time[is_measured]),
        fits.Column("RATE", vector_format, "count/s", array=curves.rate.T[is_measured]),
    ]
    if curves.error is not None:
        error = curves.error.T[is_measured]
        columns.append(fits.Column("ERROR", vector_format, "count/s", array=error))
    cards = {"HDUCLAS1": "LIGHTCURVE", "TIMEDEL": curves.dt, "DEADAPP": True}
    tables = [make_table_hdu("RATE", columns, cards | _common_cards(curves)), _gti_table(curves)]

    if curves.bands.label == ENERGY:
        edges = [
            fits.Column("E_MIN", "D", "keV", array=curves.bands.low),
            fits.Column("E_MAX", "D", "keV", array=curves.bands.high),
        ]
        tables.append(make_table_hdu("ENEBAND", edges, {}))
    return _write(make_fits_file(*tables), path, overwrite)


def write_response(
    matrix: NumbersLike,
    path: PathLike,
    *,
    energies: RangesLike,
    channels: RangesLike,
    overwrite: bool = False,
) -> Path:
    """Write an OGIP response (RSP).

    Parameters
    ----------
    matrix : (energy, channel) array
        The effective area, in cm², with which each bin of photon energy reaches each channel.
    path : path
    energies : array
        The edges of the bins of photon energy, in keV.
    channels : array
        The edges of the channels, in keV.
    overwrite : bool
        Replace the file if it exists.

    Examples
    --------
    An ideal detector of 100 cm²:

    >>> edges = np.linspace(0.5, 10, 96)
    >>> path = xt.simulate.write_response(
    ...     100 * np.eye(95), "ideal.rsp", energies=edges, channels=edges
    ... )
    >>> path.name
    'ideal.rsp'
    """
    photon_bins = parse_bands(energies, ENERGY)
    bands = parse_bands(channels, ENERGY)
    area = as_array(matrix, "cm2", "matrix")
    needed_shape = (len(photon_bins), len(bands))
    if area.shape != needed_shape:
        raise ValueError(f"matrix has shape {area.shape}; the edges need {needed_shape}.")
    return _write(make_response_file(Response(photon_bins, bands, area)), path, overwrite)
