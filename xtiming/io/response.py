"""Read OGIP responses: channel energies, and the matrix summed to bands."""

import os
import re
from dataclasses import dataclass

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, PathLike
from xtiming.data.bands import ENERGY, Bands
from xtiming.io.files import File, load
from xtiming.io.fits_table import extensions
from xtiming.io.header import Extension, contents

_RESPONSE = "a response (RMF or RSP)"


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


def _tables_with(file: File, kind: str, *columns: str) -> list[Extension]:
    tables = extensions(file)
    if found := [t for t in tables if all(column in t for column in columns) and len(t.table)]:
        return found
    raise ValueError(
        f"{file.name} is not {kind}: it has no table with {', '.join(columns).upper()}. It holds "
        f"{contents(tables)}. Give the right file."
    )


def _numbered(path: PathLike) -> tuple[PathLike, int | None]:
    """`name{2}` is the second matrix of a file, as in XSPEC."""
    match = re.fullmatch(r"(.*)\{(\d+)\}", os.fspath(path))
    return (match[1], int(match[2])) if match and not os.path.exists(path) else (path, None)


def _energies(table: Extension, low: str, high: str) -> Bands:
    factor = 1e-3 if table.table.units[low].lower() == "ev" else 1.0
    # Single precision is read as the decimal that was meant: 0.29, not 0.28999999.
    return Bands(*(table.column(name).astype(str).astype(float) * factor for name in (low, high)))


def _channels(file: File) -> Channels:
    table = _tables_with(file, _RESPONSE, "channel", "e_min", "e_max")[0]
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
    return _channels(load(_numbered(path)[0]))


def read_response(path: PathLike, arf: PathLike | None, bands: Bands) -> Response:
    """A response, times its ARF, with its channels summed to `bands`."""
    if bands.label != ENERGY:
        raise ValueError(
            f"A response needs bands in keV, and these are by {bands.label.name.lower()}. Pass "
            "the response when reading the data, too."
        )
    file = load(_numbered(path)[0])
    channels = _channels(file)
    shares = bands.overlap_fractions(
        channels.bands
    )  # a channel that an edge cuts is shared by width
    shares = np.where(np.abs(shares - shares.round()) < 1e-3, shares.round(), shares)
    covered = shares @ (channels.bands.high - channels.bands.low) / (bands.high - bands.low)
    if np.any(covered < 0.9):
        raise ValueError(
            f"The channels of {file.name} cover {channels.bands.describe()}, and not the band "
            f"{bands.describe(int(np.argmin(covered)))}. Give the response made for these data."
        )
    parts = _matrices(file, _numbered(path)[1])
    photons = max((_energies(part, "energ_lo", "energ_hi") for part in parts), key=len)
    matrix = np.sum([_summed_matrix(part, photons, shares.T, channels.first) for part in parts], 0)
    has_area = matrix.sum(axis=1).max() > 1.5 or parts[0].keywords.text("HDUCLAS3") == "FULL"
    if arf is not None:
        if has_area:
            raise ValueError(f"{file.name} includes the effective area already. Leave arf out.")
        matrix *= _area(arf, photons, file.name)[:, None]
    elif not has_area:
        warn(f"{file.name} holds no effective area, so models will lack it. Pass arf= as well.")
    return Response(photons, bands, matrix, channels.mission, channels.instrument, file.name)


def _matrices(file: File, number: int | None) -> list[Extension]:
    """The matrices to add up: the one of that number, or all that are parts of one response."""
    parts = _tables_with(
        file, _RESPONSE, "energ_lo", "energ_hi", "n_grp", "f_chan", "n_chan", "matrix"
    )
    if number is not None:
        if not 1 <= number <= len(parts):
            raise ValueError(f"{file.name} has matrices 1 to {len(parts)}, and no number {number}.")
        return [parts[number - 1]]
    marks = [[part.keywords.text(key) for key in ("RSP_NUM", "TSTART", "TSTOP")] for part in parts]
    if any(mark != marks[0] for mark in marks):
        raise ValueError(
            f"{file.name} holds {len(parts)} responses, each for its own stretch of time. Choose "
            f"one by its number from 1, as in response={file.name + '{1}'!r}."
        )
    return parts


def _summed_matrix(table: Extension, photons: Bands, shares: Array, first: int) -> Array:
    """One matrix on the grid of `photons`; `shares` is (channel, band)."""
    stated = table.keywords.number(f"TLMIN{list(table.table.units).index('f_chan') + 1}")
    first, summed = (
        first if stated is None else int(stated),
        np.zeros((len(table.table), shares.shape[1])),
    )
    rows = zip(*map(table.column, ("n_grp", "f_chan", "n_chan", "matrix")), strict=True)
    for row, (groups, *spans, values) in enumerate(rows):
        values, at = np.ravel(values), 0
        starts, counts = (np.ravel(own)[: int(groups)].astype(int).tolist() for own in spans)
        for start, count in zip(starts, counts, strict=False):
            own = shares[max(start - first, 0) : start - first + count]
            if len(own) != count or at + count > len(values):
                raise ValueError(
                    f"Row {row + 1} of the matrix in {table.keywords.name} fills channels {start} "
                    f"to {start + count - 1}, and they run from {first} to "
                    f"{first + len(shares) - 1}. Check the TLMIN of its F_CHAN column."
                )
            summed[row] += values[at : at + count] @ own
            at += count
    own_grid = _energies(table, "energ_lo", "energ_hi")
    if own_grid.matches(photons):
        return summed
    return own_grid.overlap_fractions(photons).T @ summed


def _area(path: PathLike, photons: Bands, response: str) -> Array:
    file = load(path)
    table = _tables_with(file, "an ARF", "energ_lo", "energ_hi", "specresp")[0]
    own = _energies(table, "energ_lo", "energ_hi")
    if len(own) != len(photons) or not np.allclose(own.pairs, photons.pairs, rtol=1e-4):
        raise ValueError(
            f"The energy grids of {file.name} ({len(own)} bins) and {response} ({len(photons)}) "
            "differ. Give the ARF that was made for this response."
        )
    return table.column("specresp").astype(float)
