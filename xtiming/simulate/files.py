"""Write simulations as the FITS files of a mission, to practise on."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import numpy as np

from xtiming._typing import PathLike, Physical
from xtiming.data.bands import ENERGY, parse_bands
from xtiming.data.events import Events
from xtiming.data.lightcurves import LightCurves
from xtiming.data.observation import Observation
from xtiming.data.public import observation_of
from xtiming.data.units import as_array
from xtiming.io.header import Keywords
from xtiming.io.missions import identify
from xtiming.io.ogip import fits_file, response_file, table_hdu
from xtiming.io.output import write_files
from xtiming.io.response import Response


def _write(hdus: Any, path: PathLike, overwrite: bool) -> Path:
    return write_files({Path(path): hdus.writeto}, overwrite=overwrite)[0]


def _cards(data: Observation) -> dict[str, Any]:
    cards = {"OBJECT": data.info.target or "Simulation", "TIMEUNIT": "s", "TIMEZERO": 0.0}
    return cards | ({"DEADC": 1 - data.info.dead_fraction} if data.info.dead_fraction else {})


def _gti_table(data: Observation) -> Any:
    columns = [("START", "D", "s", data.gti[:, 0]), ("STOP", "D", "s", data.gti[:, 1])]
    return table_hdu("GTI", columns, {"HDUCLAS1": "GTI"})


def write_events(
    events: Events, path: PathLike, *, mission: str = "NICER", overwrite: bool = False
) -> Path:
    """Write times and energies as an OGIP event file, in the channels of `mission`.

    A `path` that ends in ``.gz`` is compressed.
    """
    info, entry = identify(Keywords("", {}), mission)
    if entry is None or entry.gain is None:
        raise ValueError(f"mission={mission!r} has no fixed channel energies. Try 'NICER'.")
    columns = [
        ("TIME", "D", "s", events.time),
        ("PI", "J", "chan", np.floor((events.energy - entry.offset) / entry.gain + 1e-9)),
    ]
    cards = {"HDUCLAS1": "EVENTS", "TELESCOP": info.mission, "INSTRUME": info.instrument}
    table = table_hdu("EVENTS", columns, cards | _cards(observation_of(events)))
    return _write(fits_file(table, _gti_table(observation_of(events))), path, overwrite)


def write_lightcurves(curves: LightCurves, path: PathLike, *, overwrite: bool = False) -> Path:
    """Write the measured bins of all the bands as one OGIP light curve with vector columns."""
    form, measured = f"{len(curves.rate)}D", ~curves.filled
    columns = [("TIME", "D", "s", curves.time[measured])]
    columns.append(("RATE", form, "count/s", curves.rate.T[measured]))
    if curves.error is not None:
        columns.append(("ERROR", form, "count/s", curves.error.T[measured]))
    cards = {"HDUCLAS1": "LIGHTCURVE", "TIMEDEL": curves.dt, "DEADAPP": True}
    tables = [
        table_hdu("RATE", columns, cards | _cards(observation_of(curves))),
        _gti_table(observation_of(curves)),
    ]
    if observation_of(curves).bands.label == ENERGY:
        edges = [
            ("E_MIN", "D", "keV", curves.bands[:, 0]),
            ("E_MAX", "D", "keV", curves.bands[:, 1]),
        ]
        tables.append(table_hdu("ENEBAND", edges, {}))
    return _write(fits_file(*tables), path, overwrite)


def write_response(
    matrix: Any, path: PathLike, *, energies: Physical, channels: Physical, overwrite: bool = False
) -> Path:
    """Write an OGIP response.

    Parameters
    ----------
    matrix : (energy, channel) array
        The effective area, in cm², with which each bin of photon energy reaches each channel.
    energies, channels : array
        The edges of both, in keV.
    """
    photons, bands = parse_bands(energies, ENERGY), parse_bands(channels, ENERGY)
    area = as_array(matrix, "cm2", "matrix")
    if area.shape != (len(photons), len(bands)):
        raise ValueError(
            f"matrix has shape {area.shape}; the edges need {(len(photons), len(bands))}."
        )
    return _write(response_file(Response(photons, bands, area)), path, overwrite)
