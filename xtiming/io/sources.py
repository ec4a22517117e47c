"""Turn a file, an astropy table or a Stingray object into tables, and tell what they hold."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np

from xtiming._typing import ForeignData, PathLike
from xtiming.io.files import File
from xtiming.io.fits import read_extensions
from xtiming.io.foreign import foreign_extensions
from xtiming.io.header import Extension
from xtiming.io.lightcurve_columns import has_lightcurve_columns
from xtiming.io.rxte import BINNED_EXTENSION

#: What the readers take: a path, a pattern or an object in memory, or a list of them.
Sources: TypeAlias = PathLike | ForeignData | Iterable[PathLike | ForeignData]

EVENT_EXTENSIONS = ("EVENTS", "XTE_SE")
_MIN_ROWS = 20
_SAMPLED_ROWS = 1000


def read_tables(source: Any) -> list[Extension]:
    """Return the tables of a loaded FITS file, an astropy table or a Stingray object."""
    return read_extensions(source) if isinstance(source, File) else foreign_extensions(source)


def is_lightcurve(table: Extension) -> bool:
    """Tell a light curve from an event list: by its class, its columns or its even times."""
    if table.name == BINNED_EXTENSION:
        return True
    ogip_class = table.header.text("HDUCLAS1").upper().replace(" ", "")
    if ogip_class.startswith("EVENT") or table.name in EVENT_EXTENSIONS or "channel" in table:
        return False
    if any("rate" in name or name.startswith("count") for name in table.column_names):
        return True
    if "time" not in table or any(name in table for name in ("pi", "pha", "energy")):
        return False
    if ogip_class == "LIGHTCURVE" or has_lightcurve_columns(table):
        return True
    return len(table.column_names) > 1 and _has_even_times(table)


def _has_even_times(table: Extension) -> bool:
    times = table.table.read(0, min(table.n_rows, _SAMPLED_ROWS))("time")
    if times.ndim != 1 or times.dtype.kind not in "iuf" or len(times) < _MIN_ROWS:
        return False
    steps = np.diff(times.astype(float))
    usual_step = np.median(steps)
    is_usual = np.abs(steps - usual_step) < 0.05 * usual_step
    return bool(usual_step > 0 and is_usual.mean() > 0.9)
