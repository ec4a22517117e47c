"""Read the tables of a FITS file a block of rows at a time.

Numbers, logicals and bits are converted here, as astropy converts them. Text, complex and
variable-length columns are read whole by astropy, when they are first asked for.
"""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from astropy.io import fits

from xtiming._typing import Array
from xtiming.data.table import ArrayTable, ColumnReader, Table
from xtiming.io.files import File
from xtiming.io.fits import hdu_list, keywords_of
from xtiming.io.header import Extension, Keywords
from xtiming.io.unpacked import Unpacked

_NUMBERS = "BIJKED"


@dataclass(frozen=True)
class _Column:
    """A column's position from 0, its TFORM letter and count, and its TSCAL and TZERO."""

    position: int
    code: str
    repeat: int
    scale: float
    zero: float

    @property
    def is_ours(self) -> bool:
        return self.code in _NUMBERS + "LX"

    def converted(self, stored: Array) -> Array:
        values = stored.astype(stored.dtype.newbyteorder("="))
        if self.code == "L":
            return values == ord("T")
        if self.code == "X":
            return np.unpackbits(values.reshape(len(values), -1), axis=1)[:, : self.repeat] == 1
        if (self.scale, self.zero) == (1, 0):
            return values
        if self.code in "IJK" and (self.scale, self.zero) == (1, 2 ** (8 * values.itemsize - 1)):
            unsigned = values.view(f"u{values.itemsize}")
            return unsigned ^ unsigned.dtype.type(self.zero)
        return values * np.float64(self.scale) + np.float64(self.zero)


@dataclass(frozen=True, eq=False)
class FitsTable:
    """`size` rows, from row `first` of the binary table in extension `number` of a file."""

    file: File
    number: int
    offset: int  # of the first of these rows, in bytes
    first: int
    size: int
    dtype: np.dtype[Any]
    units: Mapping[str, str]
    columns: Mapping[str, _Column]
    version: tuple[int, int]  # size and modification time of a plain file
    handed: dict[str, Array] = field(default_factory=dict)  # these rows, as astropy read them

    @property
    def on_disk(self) -> bool:
        return self.file.unpacked is None

    def __len__(self) -> int:
        return self.size

    def cut(self, start: int, stop: int) -> "FitsTable":
        handed = {name: values[start:stop] for name, values in self.handed.items()}
        part = replace(self, first=self.first + start, size=stop - start, handed=handed)
        if self.on_disk:
            return replace(part, offset=self.offset + start * self.dtype.itemsize)
        rows = Unpacked(self._rows(start, stop).tobytes())
        return replace(part, offset=0, file=replace(self.file, unpacked=rows))

    def _rows(self, start: int, stop: int) -> Array:
        rows, offset = np.empty(stop - start, self.dtype), self.offset + start * self.dtype.itemsize
        if self.file.unpacked is not None:
            self.file.unpacked.read_into(rows.view(np.uint8).data, offset)
            return rows
        with open(self.file.path, "rb") as handle:
            status = os.fstat(handle.fileno())
            if (status.st_size, status.st_mtime_ns) != self.version:
                raise ValueError(
                    f"{self.file.name} has changed since it was opened. Read it again."
                )
            handle.seek(offset)
            handle.readinto(rows.view(np.uint8).data)
        return rows

    def _by_astropy(self, name: str) -> Array:
        if name not in self.handed:
            with hdu_list(self.file) as hdus:
                whole = hdus[self.number].data.field(self.columns[name].position)
                self.handed[name] = _plain(whole[self.first : self.first + self.size])
        return self.handed[name]

    def read(self, start: int, stop: int) -> ColumnReader:
        rows = self._rows(start, stop)

        def column(name: str) -> Array:
            own = self.columns[name]
            return own.converted(rows[name]) if own.is_ours else self._by_astropy(name)[start:stop]

        return column


def _plain(values: Any) -> Array:
    """Text without its padding, and variable-length rows as one array if they are all as long."""
    if values.dtype.kind in "SU":
        return np.char.rstrip(np.array(values, dtype=str))
    if values.dtype == object and len({np.shape(row) for row in values}) == 1:
        return np.array(list(values))
    return np.array(values)


def extensions(file: File) -> list[Extension]:
    """The tables of a FITS file."""
    with hdu_list(file) as hdus:
        primary, found = keywords_of(hdus[0].header), []
        for number, hdu in enumerate(hdus):
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                keywords = Keywords(file.name, keywords_of(hdu.header), primary)
                table = _table(file, number, hdu)
                found.append(Extension(hdu.name.upper(), table, keywords, _nulls(table, keywords)))
        return found


def _table(file: File, number: int, hdu: Any) -> Table:
    places: dict[str, int] = {}
    for at, column in enumerate(hdu.columns):
        if column.name:
            places.setdefault(column.name.strip().lower(), at)
    units = {name: (hdu.columns[at].unit or "").strip() for name, at in places.items()}
    if isinstance(hdu, fits.TableHDU):
        return ArrayTable({name: _ascii_column(hdu, at) for name, at in places.items()}, units)
    layout = hdu.columns.dtype.newbyteorder(">")
    if layout.itemsize != hdu.header["NAXIS1"]:
        raise ValueError(
            f"{file.name} has a damaged header: the columns of {hdu.name} do not fill its rows. "
            "Download or extract it again."
        )
    formats, offsets, columns = [], [], {}
    for name, at in places.items():
        own, form = hdu.columns[at], hdu.columns[at].format
        formats.append(layout.fields[own.name][0])
        offsets.append(layout.fields[own.name][1])
        scale, zero = 1 if own.bscale in (None, "") else own.bscale, own.bzero or 0
        columns[name] = _Column(at, form.format, form.repeat, scale, zero)
    dtype = np.dtype(
        {"names": list(places), "formats": formats, "offsets": offsets, "itemsize": layout.itemsize}
    )
    version = file.size, file.path.stat().st_mtime_ns
    located = replace(file, path=file.path.resolve())
    offset, size = hdu.fileinfo()["datLoc"], hdu.header["NAXIS2"]
    return FitsTable(located, number, offset, 0, size, dtype, units, columns, version)


def _ascii_column(hdu: Any, at: int) -> Array:
    """astropy reads a null in a column of whole numbers as zero."""
    null, values = hdu.columns[at].null, _plain(hdu.data.field(at))
    if null is None or values.dtype.kind not in "iuf":
        return values
    written = np.char.strip(np.asarray(hdu.data)[hdu.data.dtype.names[at]])
    return np.where(written == str(null).strip().encode(), np.nan, values)


def _nulls(table: Table, keywords: Keywords) -> dict[str, Any]:
    """The value that stands for a null in each column. TNULL is that before any scaling."""
    if not isinstance(table, FitsTable):
        return {}
    nulls = {}
    for name, column in table.columns.items():
        text, kind = keywords.text(f"TNULL{column.position + 1}"), table.dtype[name].base
        whole = column.code in "BIJK" and text.lstrip("+-").isdecimal()
        if whole and np.iinfo(kind).min <= int(text) <= np.iinfo(kind).max:
            nulls[name] = column.converted(np.array([int(text)], kind))[0]
    return nulls
