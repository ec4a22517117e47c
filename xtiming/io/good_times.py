"""Good times: a file's own, and those that a user gives."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias, TypeVar

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, AstropyTable, NumbersLike, PathLike, Physical
from xtiming.data import gti as gtis
from xtiming.data.event_stream import EventStream
from xtiming.data.observation import Observation, ObservationInfo, time_shift
from xtiming.data.units import as_range
from xtiming.io.files import load
from xtiming.io.fits_table import extensions
from xtiming.io.foreign import foreign_extensions, is_foreign
from xtiming.io.header import SECONDS, Extension, Keywords, contents
from xtiming.io.text import text_tables

#: (start, stop) rows in seconds, or a file or table of them.
GtiLike: TypeAlias = PathLike | NumbersLike | AstropyTable
Kind = TypeVar("Kind", bound=Observation)
REPLACE = "If the file's good times are wrong, pass gti= with replace_gti=True."

_STANDARD = re.compile(r"(STD)?GTI\d*|SRC_GTIS")
_NOT_GOOD_TIMES = re.compile(r"BKG|BAD|LOST|BTI")
_CHIP_COLUMNS = ("ccdnr", "ccd_id", "tm_nr")


@dataclass(frozen=True, eq=False)
class GivenTimes:
    """A user's good times, with what their file says of its clock."""

    intervals: Array
    info: ObservationInfo

    def on_clock_of(self, data: ObservationInfo) -> Array:
        """The intervals in the seconds of the data. Another time system is refused."""
        return self.intervals + time_shift(replace(self.info, mission=""), data)


def given_times(
    gti: GtiLike | None, replacing: bool = False, name: str = "gti"
) -> GivenTimes | None:
    """Good times from an array, a table, a FITS file, or a text file of two columns."""
    if gti is None:
        if replacing:
            raise ValueError("replace_gti needs gti=, the good times to use instead.")
        return None
    if isinstance(gti, str | os.PathLike):
        file = load(gti)
        tables = extensions(file) if file.is_fits else text_tables(file)
    elif is_foreign(gti):
        tables = foreign_extensions(gti)
    else:
        return GivenTimes(gtis.merge(gti, name), ObservationInfo())
    if found := gti_tables(tables):
        return GivenTimes(gtis.intersect(*map(intervals, found)), found[0].keywords.info())
    if len(tables) == 1 and len(names := list(tables[0].table.units)) == 2:
        return GivenTimes(intervals(tables[0], names), tables[0].keywords.info())
    raise ValueError(
        f"{name}: {tables[0].keywords.name if tables else gti} has no table with START and STOP "
        f"columns, or with two columns only. It holds {contents(tables)}. Give a GTI file."
    )


def in_times(
    data: Kind, gti: GivenTimes | None, time_range: Physical, exclude: GtiLike | None
) -> Kind:
    """The data inside `gti` and a user's `time_range`, and outside `exclude`."""
    limits = {} if gti is None else {"gti": gti.on_clock_of(data.info)}
    if time_range is not None:
        limits["time_range"] = np.array([as_range(time_range, "s", "time_range")])
    if (given := given_times(exclude, name="exclude")) is not None and len(given.intervals):
        dropped = given.on_clock_of(data.info)
        if dropped[-1, 1] <= data.gti[0, 0] or dropped[0, 0] >= data.gti[-1, 1]:
            warn(
                f"exclude drops nothing: the good times of {data.info.name} run from "
                f"{data.gti[0, 0]:.12g} to {data.gti[-1, 1]:.12g} s. Give times on that clock."
            )
        limits["exclude"] = gtis.complement(dropped)
    return data.restrict_times(limits)


def gti_tables(tables: Sequence[Extension]) -> list[Extension]:
    """The tables of good times: those with a standard name, or else any."""
    found = [table for table in tables if table.is_gti and not _NOT_GOOD_TIMES.search(table.name)]
    return [table for table in found if _STANDARD.fullmatch(table.name)] or found


def intervals(table: Extension, names: Sequence[str] = ("start", "stop")) -> Array:
    """The good times of a table, which has a TIMEZERO of its own.

    A column whose unit is no time has that of the other, or else TIMEUNIT.
    """
    factors = [SECONDS.get(table.table.units[name].lower()) for name in names]
    usual = factors[0] or factors[1] or table.keywords.time_unit
    edges = [
        table.column(n).astype(float) * (f or usual) for n, f in zip(names, factors, strict=True)
    ]
    name = f"The {table.name or 'GTI'} table of {table.keywords.name}"
    return gtis.merge(np.column_stack(edges) + table.keywords.time_zero, name)


def own_times(
    tables: Sequence[Extension], data: Keywords, stream: EventStream | None = None
) -> Array | None:
    """The intersection of a file's good times, leaving out those of chips without events.

    Their own TIMESYS is not checked: barycentred XMM light curves keep the old one there.
    """
    found = gti_tables(tables)
    column = stream and next((n for n in _CHIP_COLUMNS if n in stream.table.units), None)
    if len(found) > 1 and stream and column:
        blocks = map(stream.read_chunk, range(len(stream.chunk_times)))
        chips = {
            int(chip) for b in blocks for chip in np.unique(b.stored(column)[b.apply_filters()])
        }
        tied = _tied_chips(data, column)
        found = [t for t in found if tied.get(t.name, _chip(t)) in {*chips, None}] or found
    try:
        return gtis.intersect(*map(intervals, found)) if found else None
    except ValueError as error:
        raise ValueError(f"{error} {REPLACE}") from None


def _tied_chips(keywords: Keywords, column: str) -> dict[str, int]:
    """The chip of each GTI table that the data subspace keywords tie to a single one."""
    kinds = {key[5:]: keywords.text(key).lower() for key in keywords.own if key.startswith("DSTYP")}
    number = {kind: n for n, kind in kinds.items()}
    chips: dict[str, set[str]] = {}
    for key in keywords.own:
        if column in number and (match := re.fullmatch(rf"(\d*)DSREF{number.get('time')}", key)):
            chip = keywords.text(f"{match[1]}DSVAL{number[column]}")
            chips.setdefault(keywords.text(key).lstrip(":").upper(), set()).update(chip.split(":"))
    single = {name: own.pop() for name, own in chips.items() if len(own) == 1}
    return {name: int(chip) for name, chip in single.items() if chip.isdecimal()}


def _chip(table: Extension) -> int | None:
    if (chip := Keywords("", table.keywords.own).text("CCD_ID")).isdecimal():
        return int(chip)
    numbered = re.fullmatch(r"STDGTI(\d\d)|GTI(\d)", table.name)
    return int(numbered[1] or numbered[2]) if numbered else None
