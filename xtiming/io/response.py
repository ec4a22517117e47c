"""Read OGIP responses: channel energies, and the matrix summed to bands."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, PathLike
from xtiming.data.bands import ENERGY, Bands
from xtiming.io.files import File, load
from xtiming.io.fits import hdu_list
from xtiming.io.fits_table import extensions
from xtiming.io.header import Extension, contents


@dataclass(frozen=True, eq=False)
class Channels:
    """A response's EBOUNDS; `first` is the number of its first channel."""

    name: str
    bands: Bands
    first: int
    kind: str  # CHANTYPE
    mission: str
    instrument: str


@dataclass(frozen=True, eq=False)
class Response:
    """Effective area in cm², as (photon energy, band)."""

    photons: Bands
    bands: Bands
    matrix: Array
    mission: str = ""
    instrument: str = ""
    name: str = ""


def _table_with(file: File, kind: str, *columns: str) -> Extension:
    tables = extensions(file)
    for table in tables:
        if all(column in table for column in columns) and len(table.table):
            return table
    raise ValueError(
        f"{file.name} is not {kind}: it has no table with {', '.join(columns).upper()}. It holds "
        f"{contents(tables)}. Give the right file."
    )


def _energies(table: Extension, low: str, high: str) -> Bands:
    factor = 1e-3 if table.table.units[low].lower() == "ev" else 1.0
    # Single precision is read as the decimal that was meant: 0.29, not 0.28999999.
    return Bands(*(table.column(name).astype(str).astype(float) * factor for name in (low, high)))


def _channels(file: File) -> Channels:
    table = _table_with(file, "a response (RMF or RSP)", "channel", "e_min", "e_max")
    bands, numbers = _energies(table, "e_min", "e_max"), table.column("channel")
    if np.any(np.diff(numbers) != 1) or not np.all(np.diff(bands.centre) >= 0):
        raise ValueError(
            f"The channels of {file.name} do not rise in energy one by one, as those of a grating "
            "do not. Give the response of an imaging or timing detector."
        )
    texts = (table.keywords.text(key) for key in ("CHANTYPE", "TELESCOP", "INSTRUME"))
    return Channels(file.name, bands, int(numbers[0]), *texts)


def read_channels(path: PathLike) -> Channels:
    """The energies of a response's channels."""
    return _channels(load(path))


def read_response(path: PathLike, arf: PathLike | None, bands: Bands) -> Response:
    """A response, times its ARF, with its channels summed to `bands`."""
    if bands.label != ENERGY:
        raise ValueError(
            f"A response needs bands in keV, and these are by {bands.label.name.lower()}. Pass "
            "the response when reading the data, too."
        )
    file = load(path)
    channels = _channels(file)
    shares = bands.overlap(channels.bands)  # a channel that an edge cuts is shared by width
    shares = np.where(np.abs(shares - shares.round()) < 1e-3, shares.round(), shares)
    covered = shares @ (channels.bands.high - channels.bands.low) / (bands.high - bands.low)
    if np.any(covered < 0.9):
        raise ValueError(
            f"The channels of {file.name} cover {channels.bands.text()}, and not the band "
            f"{bands.text(int(np.argmin(covered)))}. Give the response made for these data."
        )
    table = _table_with(file, "a response (RMF or RSP)", "energ_lo", "f_chan", "matrix")
    photons = _energies(table, "energ_lo", "energ_hi")
    matrix = np.zeros((len(photons), len(bands)))
    with hdu_list(file) as hdus:
        # Some responses are split into several matrices, which add up.
        for hdu in hdus[1:]:
            if hasattr(hdu, "columns") and "MATRIX" in map(str.upper, hdu.columns.names):
                matrix += _summed_matrix(hdu, photons, shares.T, channels.first)
    has_area = matrix.sum(axis=1).max() > 1.5 or table.keywords.text("HDUCLAS3") == "FULL"
    if arf is not None:
        if has_area:
            raise ValueError(f"{file.name} includes the effective area already. Leave arf out.")
        matrix *= _area(arf, photons, file.name)[:, None]
    elif not has_area:
        warn(f"{file.name} holds no effective area, so models will lack it. Pass arf= as well.")
    return Response(photons, bands, matrix, channels.mission, channels.instrument, file.name)


def _summed_matrix(hdu: Any, photons: Bands, shares: Array, first: int) -> Array:
    """One matrix extension on the grid of `photons`; `shares` is (channel, band)."""
    data = hdu.data
    position = [name.upper() for name in hdu.columns.names].index("F_CHAN") + 1
    first = hdu.header.get(f"TLMIN{position}", first)
    summed = np.zeros((len(data), shares.shape[1]))
    rows = zip(data["N_GRP"], data["F_CHAN"], data["N_CHAN"], data["MATRIX"], strict=True)
    for row, (groups, starts, counts, values) in enumerate(rows):
        values, at = np.atleast_1d(values), 0
        for start, count in zip(*(np.atleast_1d(x)[:groups].tolist() for x in (starts, counts))):  # noqa: B905
            summed[row] += values[at : at + count] @ shares[start - first : start - first + count]
            at += count
    if len(data) == len(photons):
        return summed
    return summed[np.searchsorted(data["ENERG_HI"], photons.centre).clip(max=len(data) - 1)]


def _area(path: PathLike, photons: Bands, response: str) -> Array:
    file = load(path)
    table = _table_with(file, "an ARF", "energ_lo", "energ_hi", "specresp")
    own = _energies(table, "energ_lo", "energ_hi")
    if len(own) != len(photons) or not np.allclose(own.pairs, photons.pairs, rtol=1e-4):
        raise ValueError(
            f"The energy grids of {file.name} ({len(own)} bins) and {response} ({len(photons)}) "
            "differ. Give the ARF that was made for this response."
        )
    return table.column("specresp").astype(float)
