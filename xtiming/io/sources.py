"""Take any source that the readers accept to a list of tables, and tell what kind it is."""

from collections.abc import Iterable
from typing import Any, TypeAlias

from xtiming._typing import Foreign, PathLike
from xtiming.io.files import File
from xtiming.io.fits_table import extensions
from xtiming.io.foreign import foreign_extensions
from xtiming.io.header import Extension

#: What the readers take: a path, a pattern or an object in memory, or several of them.
Sources: TypeAlias = PathLike | Foreign | Iterable[PathLike | Foreign]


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
