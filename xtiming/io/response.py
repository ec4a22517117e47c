"""Read OGIP responses: the energies of the channels, and the matrix summed into bands."""

import os
import re
from dataclasses import dataclass

import numpy as np

from xtiming._messages import warn
from xtiming._typing import FloatArray, PathLike
from xtiming.data.bands import ENERGY, Bands
from xtiming.io.files import File, load_file
from xtiming.io.fits import read_extensions
from xtiming.io.header import Extension, describe_extensions

_A_RESPONSE = "a response (RMF or RSP)"
_MATRIX_COLUMNS = ("energ_lo", "energ_hi", "n_grp", "f_chan", "n_chan", "matrix")


@dataclass(frozen=True, eq=False, kw_only=True)
class ResponseChannels:
    """The EBOUNDS table of a response."""

    file_name: str
    bands: Bands
    first_channel: int
    #: CHANTYPE, such as "PI".
    channel_type: str
    mission: str
    instrument: str


@dataclass(frozen=True, eq=False)
class Response:
    """A response. `matrix` is the effective area in cm², as (photon energy, band)."""

    photon_bins: Bands
    bands: Bands
    matrix: FloatArray
    mission: str = ""
    instrument: str = ""
    file_name: str = ""


def read_channels(path: PathLike) -> ResponseChannels:
    """Read the energies of a response's channels."""
    path, _ = _split_matrix_number(path)
    return _read_ebounds(load_file(path))


def read_response(path: PathLike, arf: PathLike | None, bands: Bands) -> Response:
    """Read a response, multiply it by its ARF, and sum its channels into `bands`."""
    if bands.label != ENERGY:
        raise ValueError(
            f"A response needs bands in keV, and these are by {bands.label.name.lower()}. Pass "
            "the response when reading the data, too."
        )
    path, matrix_number = _split_matrix_number(path)
    file = load_file(path)
    channels = _read_ebounds(file)

    # A channel that a band edge cuts is shared between the bands in proportion to its width.
    fractions = bands.overlap_fractions(channels.bands)
    fractions = np.where(np.abs(fractions - fractions.round()) < 1e-3, fractions.round(), fractions)
    coverage = fractions @ channels.bands.width / bands.width
    if np.any(coverage < 0.9):
        raise ValueError(
            f"The channels of {file.name} cover {channels.bands.describe()}, and not the band "
            f"{bands.describe(int(np.argmin(coverage)))}. Give the response made for these data."
        )

    tables = _choose_matrix_tables(file, matrix_number)
    photon_bins = max((_read_photon_bins(table) for table in tables), key=len)
    matrices = [
        _read_matrix(table, photon_bins, fractions.T, channels.first_channel) for table in tables
    ]
    matrix = np.sum(matrices, axis=0)

    includes_area = matrix.sum(axis=1).max() > 1.5 or tables[0].header.text("HDUCLAS3") == "FULL"
    if arf is not None:
        if includes_area:
            raise ValueError(f"{file.name} includes the effective area already. Leave arf out.")
        matrix *= _read_arf(arf, photon_bins, file.name)[:, None]
    elif not includes_area:
        warn(f"{file.name} holds no effective area, so models will lack it. Pass arf= as well.")
    return Response(
        photon_bins=photon_bins,
        bands=bands,
        matrix=matrix,
        mission=channels.mission,
        instrument=channels.instrument,
        file_name=file.name,
    )


def _split_matrix_number(path: PathLike) -> tuple[PathLike, int | None]:
    """Split ``name{2}``, which means the second matrix of a file, as it does in XSPEC."""
    match = re.fullmatch(r"(.*)\{(\d+)\}", os.fspath(path))
    if match and not os.path.exists(path):
        return match[1], int(match[2])
    return path, None


def _find_tables(file: File, kind_of_file: str, columns: tuple[str, ...]) -> list[Extension]:
    tables = read_extensions(file)
    found = [table for table in tables if table.n_rows and all(name in table for name in columns)]
    if not found:
        raise ValueError(
            f"{file.name} is not {kind_of_file}: it has no table with "
            f"{', '.join(columns).upper()}. It holds {describe_extensions(tables)}. Give the right "
            "file."
        )
    return found


def read_energy_bins(table: Extension, low_column: str, high_column: str) -> Bands:
    """Read two columns of energies, in keV."""
    to_kev = 1e-3 if table.unit(low_column).lower() == "ev" else 1.0
    # Going through text turns a float32 into the decimal that was meant: 0.29, not 0.28999999.
    low = table.column(low_column).astype(str).astype(float)
    high = table.column(high_column).astype(str).astype(float)
    return Bands(low * to_kev, high * to_kev)


def _read_photon_bins(table: Extension) -> Bands:
    return read_energy_bins(table, "energ_lo", "energ_hi")


def _read_ebounds(file: File) -> ResponseChannels:
    table = _find_tables(file, _A_RESPONSE, ("channel", "e_min", "e_max"))[0]
    bands = read_energy_bins(table, "e_min", "e_max")
    numbers = table.column("channel")
    if np.any(np.diff(numbers) != 1) or not np.all(np.diff(bands.centre) >= 0):
        raise ValueError(
            f"The channels of {file.name} do not rise in energy one by one. It may be for a "
            "grating. Give the response of an imaging or timing detector."
        )
    return ResponseChannels(
        file_name=file.name,
        bands=bands,
        first_channel=int(numbers[0]),
        channel_type=table.header.text("CHANTYPE"),
        mission=table.header.text("TELESCOP"),
        instrument=table.header.text("INSTRUME"),
    )


def _choose_matrix_tables(file: File, number: int | None) -> list[Extension]:
    """Return the matrix of that number, or else all of them if they are parts of one response."""
    tables = _find_tables(file, _A_RESPONSE, _MATRIX_COLUMNS)
    if number is not None:
        if not 1 <= number <= len(tables):
            raise ValueError(
                f"{file.name} has matrices 1 to {len(tables)}, and no number {number}."
            )
        return [tables[number - 1]]

    identities = {
        tuple(table.header.text(keyword) for keyword in ("RSP_NUM", "TSTART", "TSTOP"))
        for table in tables
    }
    if len(identities) > 1:
        raise ValueError(
            f"{file.name} holds {len(tables)} responses, each for its own stretch of time. Choose "
            f"one by its number from 1, as in response={file.name + '{1}'!r}."
        )
    return tables


def _read_matrix(
    table: Extension, photon_bins: Bands, band_fractions: FloatArray, first_channel: int
) -> FloatArray:
    """Read one matrix as (photon bin, band). `band_fractions` is (channel, band)."""
    stated_first = table.header.number(f"TLMIN{table.column_number('f_chan')}")
    if stated_first is not None:
        first_channel = int(stated_first)
    n_channels, n_bands = band_fractions.shape

    # Each row stores a few groups of consecutive channels, with their values end to end.
    matrix = np.zeros((table.n_rows, n_bands))
    columns = [table.column(name) for name in ("n_grp", "f_chan", "n_chan", "matrix")]
    for row, (n_groups, f_chan, n_chan, values) in enumerate(zip(*columns, strict=True)):
        starts = np.ravel(f_chan)[: int(n_groups)].astype(int).tolist()
        counts = np.ravel(n_chan)[: int(n_groups)].astype(int).tolist()
        values = np.ravel(values)
        position = 0
        for start, count in zip(starts, counts, strict=False):
            index = start - first_channel
            fractions = band_fractions[max(index, 0) : index + count]
            if len(fractions) != count or position + count > len(values):
                raise ValueError(
                    f"Row {row + 1} of the matrix in {table.file_name} fills channels {start} to "
                    f"{start + count - 1}, and they run from {first_channel} to "
                    f"{first_channel + n_channels - 1}. Check the TLMIN of its F_CHAN column."
                )
            matrix[row] += values[position : position + count] @ fractions
            position += count

    table_bins = _read_photon_bins(table)
    if table_bins.matches(photon_bins):
        return matrix
    return table_bins.overlap_fractions(photon_bins).T @ matrix


def _read_arf(path: PathLike, photon_bins: Bands, response_name: str) -> FloatArray:
    file = load_file(path)
    table = _find_tables(file, "an ARF", ("energ_lo", "energ_hi", "specresp"))[0]
    bins = _read_photon_bins(table)
    if len(bins) != len(photon_bins) or not np.allclose(bins.pairs, photon_bins.pairs, rtol=1e-4):
        raise ValueError(
            f"The energy grids of {file.name} ({len(bins)} bins) and {response_name} "
            f"({len(photon_bins)}) differ. Give the ARF that was made for this response."
        )
    return table.column("specresp").astype(float)
