"""Take any source that the readers accept to a list of tables, and tell what kind it is."""

import os
from collections.abc import Iterable
from typing import Any, TypeAlias

from xtiming._typing import Array, Foreign, Numbers, PathLike
from xtiming.data import gti as gtis
from xtiming.io.files import File, load
from xtiming.io.fits_table import extensions
from xtiming.io.foreign import foreign_extensions
from xtiming.io.header import Extension, contents, gti_tables
from xtiming.io.text import text_tables

#: What the readers take: a path, a pattern or an object in memory, or several of them.
Sources: TypeAlias = PathLike | Foreign | Iterable[PathLike | Foreign]
#: (start, stop) rows in seconds, or a file of them.
GtiLike: TypeAlias = PathLike | Numbers


def tables_of(source: Any) -> list[Extension]:
    """The tables of a loaded FITS file, an astropy table or a Stingray object."""
    return extensions(source) if isinstance(source, File) else foreign_extensions(source)


def holds_rates(table: Extension) -> bool:
    """Whether a table is a light curve, by its class or its columns."""
    kind = table.keywords.text("HDUCLAS1").upper().replace(" ", "")
    if kind.startswith("EVENT") or table.name == "EVENTS":
        return False
    rates = any("rate" in name or name.startswith("count") for name in table.table.units)
    return rates and "channel" not in table


def user_gti(gti: GtiLike | None) -> Array | None:
    """Good times from an array, a FITS file, or a text file of start and stop columns."""
    if gti is None:
        return None
    if not isinstance(gti, str | os.PathLike):
        return gtis.merged(gti)
    file = load(gti)
    if not file.is_fits:
        table = text_tables(file)[0]
        if len(table.table.units) != 2:
            raise ValueError(f"gti: {file.name} must have two columns, start and stop, in seconds.")
        return gtis.merged(list(zip(*map(table.column, table.table.units), strict=True)), file.name)
    tables = extensions(file)
    if not (found := gti_tables(tables)):
        raise ValueError(
            f"gti: {file.name} has no table with START and STOP columns. It holds "
            f"{contents(tables)}. Give a GTI file."
        )
    return gtis.intersection(*(table.intervals() for table in found))
