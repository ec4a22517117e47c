"""Take any source that the readers accept to a list of tables, and tell what kind it is."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from xtiming._typing import ForeignData, PathLike
from xtiming.io.columns import looks_binned
from xtiming.io.files import File
from xtiming.io.fits_table import extensions
from xtiming.io.foreign import foreign_extensions
from xtiming.io.header import Extension
from xtiming.io.rxte_binned import BINNED

#: What the readers take: a path, a pattern or an object in memory, or several of them.
Sources: TypeAlias = PathLike | ForeignData | Iterable[PathLike | ForeignData]
_FEWEST, _SAMPLE = 20, 1000  # rows


def tables_of(source: Any) -> list[Extension]:
    """The tables of a loaded FITS file, an astropy table or a Stingray object."""
    return extensions(source) if isinstance(source, File) else foreign_extensions(source)


def holds_rates(table: Extension) -> bool:
    """Whether a table is a light curve: by its class, by its columns, or by its even times."""
    kind = table.keywords.text("HDUCLAS1").upper().replace(" ", "")
    if table.name == BINNED:
        return True
    if kind.startswith("EVENT") or table.name in ("EVENTS", "XTE_SE") or "channel" in table:
        return False
    if any("rate" in name or name.startswith("count") for name in table.table.units):
        return True
    if "time" not in table or any(name in table for name in ("pi", "pha", "energy")):
        return False
    return (
        kind == "LIGHTCURVE"
        or looks_binned(table)
        or (len(table.table.units) > 1 and _is_even(table))
    )


def _is_even(table: Extension) -> bool:
    times = table.table.read(0, min(len(table.table), _SAMPLE))("time")
    if times.ndim != 1 or times.dtype.kind not in "iuf" or len(times) < _FEWEST:
        return False
    steps = np.diff(times.astype(float))
    usual = np.median(steps)
    return bool(usual > 0 and np.mean(np.abs(steps - usual) < 0.05 * usual) > 0.9)
