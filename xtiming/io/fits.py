"""Read the tables of a FITS file, a few rows at a time.

Astropy reads the headers. Columns of numbers, logicals and bits are converted here, in the same
way as astropy converts them, so that a large table never has to be in memory. Astropy reads text,
complex and variable-length columns whole, when they are first asked for.
"""

import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from traceback import walk_tb
from typing import Any

import numpy as np
from astropy.io import fits

from xtiming._typing import Array
from xtiming.data.table import ArrayTable, ColumnReader, Table
from xtiming.io.compression import UnpackedFile
from xtiming.io.files import File
from xtiming.io.header import Extension, Header

_RECORD_BYTES = 2880
#: The most columns or axes that the FITS standard allows.
_MAX_COLUMNS = 999


def read_extensions(file: File) -> list[Extension]:
    """Return the tables of a FITS file."""
    extensions = []
    with open_fits(file) as hdus:
        primary_cards = read_cards(hdus[0].header)
        for number, hdu in enumerate(hdus):
            if not isinstance(hdu, fits.BinTableHDU | fits.TableHDU):
                continue
            header = Header(file.name, read_cards(hdu.header), primary_cards)
            table = _make_table(file, number, hdu)
            nulls = _null_values(table, header) if isinstance(table, FitsTable) else {}
            extensions.append(Extension(hdu.name.upper(), table, header, nulls))
    return extensions


def read_cards(header: Any) -> dict[str, Any]:
    """Return the cards of an astropy header that can be parsed. The first of a repeat counts."""
    cards: dict[str, Any] = {}
    for card in header.cards:
        try:
            cards.setdefault(card.keyword, card.value)
        except fits.VerifyError:
            continue
    return cards


# Opening a file, and explaining what is wrong with a damaged one


class _DamagedFileError(Exception):
    """Its message continues a sentence that begins with the name of the file."""


@contextmanager
def open_fits(file: File) -> Iterator[Any]:
    """Open a file with astropy. Any fault in it becomes a ValueError that names the file."""
    if not file.is_fits:
        raise ValueError(
            f"{file.name} is not a FITS file: it begins with {file.head[:16]!r}. "
            "Check the name, or download the file again."
        )
    with warnings.catch_warnings(), file.open() as handle:
        warnings.simplefilter("ignore")  # mission files break many small rules of the standard
        try:
            _check_primary_header(file, handle.read(_RECORD_BYTES))
            handle.seek(0)
            hdus = fits.open(handle, memmap=False)
            _check_sizes(file, hdus)
        except _DamagedFileError as error:
            raise ValueError(f"{file.name} {error}. Download or extract it again.") from None
        except Exception as error:  # astropy raises many kinds for a damaged header
            if not _was_raised_by_astropy(error):
                raise
            raise ValueError(
                f"{file.name} is truncated, or its header is damaged or claims an absurd size "
                f"({error}). Download or extract it again."
            ) from error

        try:
            with hdus:
                yield hdus
        except Exception as error:
            if not _was_raised_by_astropy(error):
                raise
            raise ValueError(
                f"{file.name} has a table that astropy cannot read ({error}). Check its header, "
                "for example with fverify."
            ) from error


def _was_raised_by_astropy(error: Exception) -> bool:
    if isinstance(error, MemoryError | PermissionError):
        return False  # these are no fault of the file
    modules = [frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__)]
    return any(module.startswith("astropy.") for module in modules)


def _check_primary_header(file: File, first_record: bytes) -> None:
    if len(first_record) < _RECORD_BYTES:
        raise _DamagedFileError(
            f"is truncated: it ends after {file.size} bytes, inside its first header"
        )
    naxis_card = first_record[160:240].decode("latin-1")
    n_axes = fits.Card.fromstring(naxis_card).value
    if not isinstance(n_axes, int) or not 0 <= n_axes <= _MAX_COLUMNS:
        raise _DamagedFileError("has a header that claims an absurd number of axes")


def _check_sizes(file: File, hdus: Any) -> None:
    end_of_data = 0
    for number, hdu in enumerate(hdus):
        if not hasattr(hdu, "fileinfo"):
            raise _DamagedFileError(f"is damaged in the header of extension {number}")
        start = hdu.fileinfo()["datLoc"]
        n_rows = hdu.header.get("NAXIS2", 0)
        n_columns = hdu.header.get("TFIELDS", 0)
        are_counts = all(isinstance(n, int) and n >= 0 for n in (hdu.size, n_rows, n_columns))
        if not are_counts or n_columns > _MAX_COLUMNS:
            raise _DamagedFileError(
                f"has a header that claims an absurd size for extension {number}"
            )
        if start + hdu.size > file.size:
            raise _DamagedFileError(
                f"is truncated, or its header claims an absurd size: extension {number} should "
                f"hold {n_rows:,} rows in {hdu.size:,} bytes, and "
                f"{max(file.size - start, 0):,} follow"
            )
        n_records = -(-hdu.size // _RECORD_BYTES)
        end_of_data = start + n_records * _RECORD_BYTES

    # Astropy silently skips a last extension whose header is incomplete.
    with file.open() as handle:
        handle.seek(min(end_of_data, file.size))
        following = handle.read(8)
    if following and b"XTENSION".startswith(following):
        raise _DamagedFileError(f"is truncated or damaged in the header of extension {len(hdus)}")


# Binary tables


@dataclass(frozen=True)
class _ColumnFormat:
    """A column's position from 0, the letter and count of its TFORM, its TSCAL and its TZERO."""

    position: int
    code: str
    repeat: int
    scale: float
    zero: float

    @property
    def needs_astropy(self) -> bool:
        return self.code not in "BIJKEDLX"

    def convert(self, stored: Array) -> Array:
        """Convert values as they are stored in the file to the values that they stand for."""
        values = stored.astype(stored.dtype.newbyteorder("="))
        if self.code == "L":
            return values == ord("T")
        if self.code == "X":
            bits = np.unpackbits(values.reshape(len(values), -1), axis=1)
            return bits[:, : self.repeat] == 1
        if self.scale == 1 and self.zero == 0:
            return values
        sign_bit = 2 ** (8 * values.itemsize - 1)
        if self.code in "IJK" and self.scale == 1 and self.zero == sign_bit:
            # This is how FITS stores unsigned integers.
            unsigned = values.view(f"u{values.itemsize}")
            return unsigned ^ unsigned.dtype.type(self.zero)
        return values * np.float64(self.scale) + np.float64(self.zero)


@dataclass(frozen=True, eq=False)
class FitsTable:
    """`n_rows` rows of a binary table, starting at `first_row`, which lies at `byte_offset`."""

    file: File
    hdu_number: int
    byte_offset: int
    first_row: int
    n_rows: int
    dtype: np.dtype[Any]
    units: Mapping[str, str]
    columns: Mapping[str, _ColumnFormat]
    #: The size and modification time of the file when it was opened.
    file_version: tuple[int, int]
    #: The columns that astropy has read so far, cut to these rows.
    astropy_columns: dict[str, Array] = field(default_factory=dict)

    @property
    def on_disk(self) -> bool:
        return self.file.unpacked is None

    def __len__(self) -> int:
        return self.n_rows

    def read(self, start: int, stop: int) -> ColumnReader:
        rows = self._read_rows(start, stop)

        def read_column(name: str) -> Array:
            if self.columns[name].needs_astropy:
                return self._read_with_astropy(name)[start:stop]
            return self.columns[name].convert(rows[name])

        return read_column

    def cut(self, start: int, stop: int) -> "FitsTable":
        columns = {name: values[start:stop] for name, values in self.astropy_columns.items()}
        table = replace(
            self, first_row=self.first_row + start, n_rows=stop - start, astropy_columns=columns
        )
        if self.on_disk:
            return replace(table, byte_offset=self.byte_offset + start * self.dtype.itemsize)
        rows = UnpackedFile(self._read_rows(start, stop).tobytes())
        return replace(table, byte_offset=0, file=replace(self.file, unpacked=rows))

    def _read_rows(self, start: int, stop: int) -> Array:
        rows = np.empty(stop - start, self.dtype)
        buffer = rows.view(np.uint8).data
        offset = self.byte_offset + start * self.dtype.itemsize
        if self.file.unpacked is not None:
            self.file.unpacked.read_into(buffer, offset)
            return rows
        with open(self.file.path, "rb") as handle:
            status = os.fstat(handle.fileno())
            if (status.st_size, status.st_mtime_ns) != self.file_version:
                raise ValueError(
                    f"{self.file.name} has changed since it was opened. Read it again."
                )
            handle.seek(offset)
            handle.readinto(buffer)
        return rows

    def _read_with_astropy(self, name: str) -> Array:
        if name not in self.astropy_columns:
            with open_fits(self.file) as hdus:
                column = hdus[self.hdu_number].data.field(self.columns[name].position)
                rows = slice(self.first_row, self.first_row + self.n_rows)
                self.astropy_columns[name] = _as_plain_array(column[rows])
        return self.astropy_columns[name]


def _as_plain_array(values: Any) -> Array:
    """Strip the padding from text, and stack variable-length rows if they all have one length."""
    if values.dtype.kind in "SU":
        return np.char.rstrip(np.array(values, dtype=str))
    if values.dtype == object and len({np.shape(row) for row in values}) == 1:
        return np.array(list(values))
    return np.array(values)


def _make_table(file: File, hdu_number: int, hdu: Any) -> Table:
    positions: dict[str, int] = {}
    units: dict[str, str] = {}
    for position, column in enumerate(hdu.columns):
        name = (column.name or "").strip().lower()
        if column.name and name not in positions:
            positions[name] = position
            units[name] = (column.unit or "").strip()
    if isinstance(hdu, fits.TableHDU):
        arrays = {name: _read_ascii_column(hdu, position) for name, position in positions.items()}
        return ArrayTable(arrays, units)

    row_dtype = hdu.columns.dtype.newbyteorder(">")
    if row_dtype.itemsize != hdu.header["NAXIS1"]:
        raise ValueError(
            f"{file.name} has a damaged header: the columns of {hdu.name} do not fill its rows. "
            "Download or extract it again."
        )
    dtypes = []
    offsets = []
    formats = {}
    for name, position in positions.items():
        column = hdu.columns[position]
        dtypes.append(row_dtype.fields[column.name][0])
        offsets.append(row_dtype.fields[column.name][1])
        formats[name] = _ColumnFormat(
            position=position,
            code=column.format.format,
            repeat=column.format.repeat,
            scale=1 if column.bscale in (None, "") else column.bscale,
            zero=column.bzero or 0,
        )
    dtype = np.dtype(
        {
            "names": list(positions),
            "formats": dtypes,
            "offsets": offsets,
            "itemsize": row_dtype.itemsize,
        }
    )
    return FitsTable(
        file=replace(file, path=file.path.resolve()),
        hdu_number=hdu_number,
        byte_offset=hdu.fileinfo()["datLoc"],
        first_row=0,
        n_rows=hdu.header["NAXIS2"],
        dtype=dtype,
        units=units,
        columns=formats,
        file_version=(file.size, file.path.stat().st_mtime_ns),
    )


def _read_ascii_column(hdu: Any, position: int) -> Array:
    """Read a column of an ASCII table with NaN for a null, which astropy would read as zero."""
    null = hdu.columns[position].null
    values = _as_plain_array(hdu.data.field(position))
    if null is None or values.dtype.kind not in "iuf":
        return values
    as_written = np.char.strip(np.asarray(hdu.data)[hdu.data.dtype.names[position]])
    return np.where(as_written == str(null).strip().encode(), np.nan, values)


def _null_values(table: FitsTable, header: Header) -> dict[str, Any]:
    """Return the value that marks a null in each column. TNULL gives it before any scaling."""
    nulls = {}
    for name, column in table.columns.items():
        tnull = header.text(f"TNULL{column.position + 1}")
        if column.code not in "BIJK" or not tnull.lstrip("+-").isdecimal():
            continue
        dtype = table.dtype[name].base
        if np.iinfo(dtype).min <= int(tnull) <= np.iinfo(dtype).max:
            nulls[name] = column.convert(np.array([int(tnull)], dtype))[0]
    return nulls
