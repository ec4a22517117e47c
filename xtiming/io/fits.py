"""Open FITS files safely, and read their tables a block of rows at a time."""

import io
import os
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from astropy.io import fits

from xtiming._typing import Array
from xtiming.data.table import ArrayTable, Block, Table
from xtiming.io.files import File
from xtiming.io.header import Extension, Keywords

_RECORD = 2880
_MOST_COLUMNS = 999


@dataclass(frozen=True, eq=False)
class FitsTable:
    """The rows of a binary table: in memory, or on disk, where any process can read them."""

    source: str | Array  # an absolute path, or the rows
    offset: int
    size: int
    dtype: np.dtype[Any]
    units: Mapping[str, str]
    scales: Mapping[str, tuple[float, float]]  # TSCAL and TZERO
    logical: frozenset[str]
    version: tuple[int, int] = (0, 0)  # size and modification time of the file

    @property
    def on_disk(self) -> bool:
        return isinstance(self.source, str)

    def __len__(self) -> int:
        return self.size

    def part(self, start: int, stop: int) -> "FitsTable":
        if isinstance(self.source, str):
            return replace(
                self, offset=self.offset + start * self.dtype.itemsize, size=stop - start
            )
        return replace(self, source=self.source[start:stop], size=stop - start)

    def _rows(self, start: int, stop: int) -> Array:
        if not isinstance(self.source, str):
            return self.source[start:stop]
        rows = np.empty(stop - start, self.dtype)
        with open(self.source, "rb") as handle:
            status = os.fstat(handle.fileno())
            if (status.st_size, status.st_mtime_ns) != self.version:
                raise ValueError(f"{self.source} has changed since it was opened. Read it again.")
            handle.seek(self.offset + start * self.dtype.itemsize)
            handle.readinto(rows.view(np.uint8).data)
        return rows

    def read(self, start: int, stop: int) -> Block:
        rows = self._rows(start, stop)

        def column(name: str) -> Array:
            values = rows[name].astype(rows.dtype[name].base.newbyteorder("="))
            if name in self.logical:
                return values == ord("T")
            if name in self.scales:
                scale, zero = self.scales[name]
                values = values * np.float64(scale) + zero
            return values

        return column


@contextmanager
def hdu_list(file: File) -> Iterator[Any]:
    """The file as astropy opens it. Its faults become errors that name it."""
    if not file.is_fits:
        raise ValueError(
            f"{file.name} is not a FITS file: it begins with {file.head[:16]!r}. "
            "Check the name, or download the file again."
        )
    with warnings.catch_warnings(), _opened(file) as handle:
        warnings.simplefilter("ignore")  # mission files break many small rules of the standard
        try:
            _check_primary(file, handle.read(_RECORD))
            handle.seek(0)
            with fits.open(handle, memmap=False) as hdus:
                _check_sizes(file, hdus)
                yield hdus
        except _Damaged as error:
            raise ValueError(f"{file.name} {error}. Download or extract it again.") from None
        except (MemoryError, PermissionError):
            raise
        except Exception as error:  # astropy raises many kinds for a damaged header
            raise ValueError(
                f"{file.name} is truncated, or its header is damaged or claims an absurd size "
                f"({error}). Download or extract it again."
            ) from error


class _Damaged(Exception):
    pass


def _opened(file: File) -> Any:
    return file.path.open("rb") if file.unpacked is None else io.BytesIO(file.unpacked)


def _check_primary(file: File, record: bytes) -> None:
    if len(record) < _RECORD:
        raise _Damaged(f"is truncated: it ends after {file.size} bytes, inside its first header")
    if not 0 <= fits.Card.fromstring(record[160:240].decode()).value <= _MOST_COLUMNS:
        raise _Damaged("has a header that claims an absurd number of axes")


def _check_sizes(file: File, hdus: Any) -> None:
    end = 0
    for number, hdu in enumerate(hdus):
        start, rows = hdu.fileinfo()["datLoc"], hdu.header.get("NAXIS2", 0)
        if hdu.size < 0 or not 0 <= hdu.header.get("TFIELDS", 0) <= _MOST_COLUMNS:
            raise _Damaged(f"has a header that claims an absurd size for extension {number}")
        if start + hdu.size > file.size:
            raise _Damaged(
                f"is truncated, or its header claims an absurd size: extension {number} should "
                f"hold {rows:,} rows in {hdu.size:,} bytes, and "
                f"{max(file.size - start, 0):,} follow"
            )
        end = start + -(-hdu.size // _RECORD) * _RECORD
    with _opened(file) as handle:
        handle.seek(min(end, file.size))
        if (rest := handle.read(8)) and b"XTENSION".startswith(rest):
            raise _Damaged(f"is truncated or damaged in the header of extension {len(hdus)}")


def keywords_of(header: Any) -> dict[str, Any]:
    """The cards that can be parsed. The first of a repeated keyword counts."""
    values: dict[str, Any] = {}
    for card in header.cards:
        try:
            values.setdefault(card.keyword, card.value)
        except fits.VerifyError:
            continue
    return values


def extensions(file: File) -> list[Extension]:
    """The tables of a FITS file."""
    with hdu_list(file) as hdus:
        primary = keywords_of(hdus[0].header)
        return [
            Extension(
                hdu.name.upper(),
                _table(file, hdu),
                Keywords(file.name, keywords_of(hdu.header), primary),
                {c.name.lower(): c.null for c in hdu.columns if isinstance(c.null, int) and c.name},
            )
            for hdu in hdus[1:]
            if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)
        ]


def _table(file: File, hdu: Any) -> Table:
    columns = {c.name.strip().lower(): c for c in reversed(hdu.columns) if c.name}
    columns = dict(reversed(columns.items()))
    units = {name: (column.unit or "").strip() for name, column in columns.items()}
    if isinstance(hdu, fits.TableHDU):
        return ArrayTable({n: np.array(hdu.data[c.name]) for n, c in columns.items()}, units)
    layout = hdu.columns.dtype.newbyteorder(">")
    if layout.itemsize != hdu.header["NAXIS1"]:
        raise _Damaged(f"has a damaged header: the columns of {hdu.name} do not fill its rows")
    fields = [layout.fields[column.name] for column in columns.values()]
    dtype = np.dtype(
        {
            "names": list(columns),
            "formats": [field[0] for field in fields],
            "offsets": [field[1] for field in fields],
            "itemsize": layout.itemsize,
        }
    )
    scales = {name: (c.bscale or 1, c.bzero or 0) for name, c in columns.items()}
    scales = {name: pair for name, pair in scales.items() if pair != (1, 0)}
    logical = frozenset(name for name, c in columns.items() if c.format.format == "L")
    offset, size = hdu.fileinfo()["datLoc"], hdu.header["NAXIS2"]
    if file.unpacked is not None:
        rows = np.frombuffer(file.unpacked, dtype, size, offset)
        return FitsTable(rows, 0, size, dtype, units, scales, logical)
    version = file.size, file.path.stat().st_mtime_ns
    return FitsTable(str(file.path.resolve()), offset, size, dtype, units, scales, logical, version)
