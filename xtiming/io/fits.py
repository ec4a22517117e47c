"""Open FITS files safely."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from traceback import walk_tb
from typing import Any

from astropy.io import fits

from xtiming.io.files import File

_RECORD = 2880
_MOST_COLUMNS = 999


@contextmanager
def hdu_list(file: File) -> Iterator[Any]:
    """The file as astropy opens it. Faults of the file become errors that name it."""
    if not file.is_fits:
        raise ValueError(
            f"{file.name} is not a FITS file: it begins with {file.head[:16]!r}. "
            "Check the name, or download the file again."
        )
    with warnings.catch_warnings(), file.opened() as handle:
        warnings.simplefilter("ignore")  # mission files break many small rules of the standard
        try:
            _check_primary(file, handle.read(_RECORD))
            handle.seek(0)
            hdus = fits.open(handle, memmap=False)
            _check_sizes(file, hdus)
        except _Damaged as error:
            raise ValueError(f"{file.name} {error}. Download or extract it again.") from None
        except Exception as error:  # astropy raises many kinds for a damaged header
            if not _raised_in_astropy(error):
                raise
            raise ValueError(
                f"{file.name} is truncated, or its header is damaged or claims an absurd size "
                f"({error}). Download or extract it again."
            ) from error
        try:
            with hdus:
                yield hdus
        except Exception as error:
            if not _raised_in_astropy(error):
                raise
            raise ValueError(
                f"{file.name} has a table that astropy cannot read ({error}). Check its header, "
                "as with fverify."
            ) from error


def _raised_in_astropy(error: Exception) -> bool:
    modules = (frame.f_globals.get("__name__", "") for frame, _ in walk_tb(error.__traceback__))
    ours = isinstance(error, MemoryError | PermissionError)
    return not ours and any(name.startswith("astropy.") for name in modules)


class _Damaged(Exception):
    pass


def _check_primary(file: File, record: bytes) -> None:
    if len(record) < _RECORD:
        raise _Damaged(f"is truncated: it ends after {file.size} bytes, inside its first header")
    axes = fits.Card.fromstring(record[160:240].decode("latin-1")).value
    if not isinstance(axes, int) or not 0 <= axes <= _MOST_COLUMNS:
        raise _Damaged("has a header that claims an absurd number of axes")


def _check_sizes(file: File, hdus: Any) -> None:
    end = 0
    for number, hdu in enumerate(hdus):
        if not hasattr(hdu, "fileinfo"):
            raise _Damaged(f"is damaged in the header of extension {number}")
        start, rows = hdu.fileinfo()["datLoc"], hdu.header.get("NAXIS2", 0)
        sizes = hdu.size, rows, (fields := hdu.header.get("TFIELDS", 0))
        if not all(isinstance(n, int) and n >= 0 for n in sizes) or fields > _MOST_COLUMNS:
            raise _Damaged(f"has a header that claims an absurd size for extension {number}")
        if start + hdu.size > file.size:
            raise _Damaged(
                f"is truncated, or its header claims an absurd size: extension {number} should "
                f"hold {rows:,} rows in {hdu.size:,} bytes, and "
                f"{max(file.size - start, 0):,} follow"
            )
        end = start + -(-hdu.size // _RECORD) * _RECORD
    with file.opened() as handle:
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
