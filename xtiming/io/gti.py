"""Read good-time intervals: those in a data file, and those that a user gives."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np

from xtiming._messages import warn
from xtiming._typing import AstropyTable, AstropyTime, FloatArray, PathLike, RangeLike, RangesLike
from xtiming.data import gti as gtis
from xtiming.data.event_stream import EventStream
from xtiming.data.observation import Observation, ObservationInfo, time_shift
from xtiming.data.units import as_range
from xtiming.io.files import load_file
from xtiming.io.fits import read_extensions
from xtiming.io.foreign import foreign_extensions, is_astropy_time, is_foreign
from xtiming.io.header import SECONDS_PER_UNIT, Extension, Header, describe_extensions
from xtiming.io.text import read_text_table

#: (start, stop) in seconds, or as astropy Times.
TimeRangeLike: TypeAlias = RangeLike | AstropyTime | Sequence[AstropyTime | None]
#: Such rows, or a file or table of them.
GtiLike: TypeAlias = PathLike | RangesLike | AstropyTable | TimeRangeLike | Sequence[TimeRangeLike]
AnyObservation = TypeVar("AnyObservation", bound=Observation)

HOW_TO_REPLACE_GTI = "If the file's good times are wrong, pass gti= with replace_gti=True."

_STANDARD_GTI_NAME = re.compile(r"(STD)?GTI\d*|SRC_GTIS")
#: Tables with these words in their names have START and STOP, but are not the source's GTIs.
_OTHER_INTERVALS_NAME = re.compile(r"BKG|BAD|LOST|BTI")
_CHIP_COLUMNS = ("ccdnr", "ccd_id", "tm_nr")


# Times that a user gives


@dataclass(frozen=True, eq=False)
class UserGti:
    """Intervals that a user gave, with what their file says about its clock."""

    intervals: FloatArray
    info: ObservationInfo
    #: Whether they were astropy Times, which can be converted to any time scale.
    are_dates: bool = False

    def on_clock_of(self, data_info: ObservationInfo) -> FloatArray:
        """Return the intervals in the seconds of the data. Another time system is refused."""
        if self.are_dates:
            return self._convert_dates(data_info)
        return self.intervals + time_shift(replace(self.info, mission=""), data_info)

    def _convert_dates(self, data_info: ObservationInfo) -> FloatArray:
        from astropy.time import Time, TimeDelta

        assert self.info.mjdref is not None
        our_scale = self.info.time_system.lower()
        data_scale = data_info.time_system.lower() or our_scale
        if data_info.mjdref is None or data_scale not in Time.SCALES:
            raise ValueError(
                f"The selection is in astropy Times, but {data_info.name} has no MJDREF and "
                "TIMESYS that say when its times are. Give the selection in the seconds of the "
                "data."
            )
        if not data_info.time_system:
            warn(
                f"{data_info.name} has no TIMESYS, so its times are taken to be in "
                f"{our_scale.upper()}, like the selection. TT and UTC differ by about a minute."
            )
        if data_info.time_reference == "SOLARSYSTEM" and our_scale != "tdb":
            warn(
                f"{data_info.name} is barycentred, and the Times of the selection are in "
                f"{our_scale.upper()}. Only their time scale is converted, so they may be up to "
                "500 s off. Give barycentric Times in TDB."
            )
        our_epoch = Time(*self.info.mjdref, format="mjd", scale=our_scale)
        is_open = np.isinf(self.intervals)
        dates = our_epoch + TimeDelta(np.where(is_open, 0, self.intervals), format="sec")
        data_epoch = Time(*data_info.mjdref, format="mjd", scale=data_scale)
        # Rounding removes the error of the conversion, which would cut into a bin at the edge.
        seconds = np.round((getattr(dates, data_scale) - data_epoch).sec, 9)
        return np.where(is_open, self.intervals, seconds)


def read_user_gti(
    gti: GtiLike | None, *, replace_gti: bool = False, argument: str = "gti"
) -> UserGti | None:
    """Read intervals from an array, a table, a FITS file, or a text file of two columns."""
    if gti is None:
        if replace_gti:
            raise ValueError("replace_gti needs gti=, the good times to use instead.")
        return None
    are_dates = False
    if isinstance(gti, str | os.PathLike):
        file = load_file(gti, may_be_text=True)
        tables = read_extensions(file) if file.is_fits else read_text_table(file)
    elif is_foreign(gti):
        tables = foreign_extensions(gti)
        are_dates = any(map(is_astropy_time, getattr(gti, "columns", {}).values()))
    elif _find_dates(gti):
        return _read_dates(gti, argument)
    else:
        return UserGti(gtis.merge(gti, argument), ObservationInfo())

    gti_tables = _find_gti_tables(tables)
    if gti_tables:
        intervals = gtis.intersect(*[_read_intervals(table) for table in gti_tables])
        return UserGti(intervals, gti_tables[0].header.observation_info(), are_dates)
    if len(tables) == 1 and len(tables[0].column_names) == 2:
        intervals = _read_intervals(tables[0], tables[0].column_names)
        return UserGti(intervals, tables[0].header.observation_info(), are_dates)
    raise ValueError(
        f"{argument}: {tables[0].file_name if tables else gti} has no table with START and STOP "
        f"columns, or with two columns only. It holds {describe_extensions(tables)}. Give a GTI "
        "file."
    )


def _find_dates(value: object) -> list[Any]:
    """Return the astropy Times in a value, which may be nested lists."""
    if isinstance(value, list | tuple):
        return [date for item in value for date in _find_dates(item)]
    return [value] if is_astropy_time(value) else []


def _read_dates(given: object, argument: str) -> UserGti:
    """Read (start, stop) pairs of astropy Times, in any time scales. None is an open end."""
    from astropy.time import Time

    first = _find_dates(given)[0].ravel()[0]
    day = int(first.mjd)
    epoch = Time(day, format="mjd", scale=first.scale)

    def to_seconds(value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [to_seconds(item) for item in value]
        if value is None:
            return None
        if not is_astropy_time(value):
            raise TypeError(
                f"{argument} mixes astropy Times with {value!r:.40}. Give all its times as Times, "
                "or all in seconds."
            )
        return (getattr(value, epoch.scale) - epoch).sec

    seconds = to_seconds(given)
    if argument == "time_range":
        seconds = as_range(seconds, "s", argument)
    info = ObservationInfo(mjdref=(day, 0.0), time_system=epoch.scale.upper())
    return UserGti(gtis.merge(seconds, argument), info, are_dates=True)


def select_times(
    data: AnyObservation,
    *,
    gti: UserGti | None = None,
    time_range: TimeRangeLike | None = None,
    exclude: GtiLike | None = None,
) -> AnyObservation:
    """Keep the data inside `gti` and `time_range`, and outside `exclude`."""
    gti_by_argument = {}
    if gti is not None:
        gti_by_argument["gti"] = gti.on_clock_of(data.info)
    if _find_dates(time_range):
        gti_by_argument["time_range"] = _read_dates(time_range, "time_range").on_clock_of(data.info)
    elif time_range is not None:
        gti_by_argument["time_range"] = np.array([as_range(time_range, "s", "time_range")])

    excluded = read_user_gti(exclude, argument="exclude")
    if excluded is not None and len(excluded.intervals):
        dropped = excluded.on_clock_of(data.info)
        gti_by_argument["exclude"] = gtis.complement(dropped)
    return data.restrict_times(gti_by_argument)


# Tables in files


def read_file_gti(
    tables: Sequence[Extension], data_header: Header, stream: EventStream | None = None
) -> FloatArray | None:
    """Intersect the GTI tables of a data file; None if it has none.

    Given the file's events, the tables of chips that hold no selected event are left out. The
    TIMESYS of the tables is not checked, because barycentred XMM light curves keep the old one.
    """
    gti_tables = _find_gti_tables(tables)
    if not gti_tables:
        return None
    if len(gti_tables) > 1 and stream is not None:
        gti_tables = _tables_of_used_chips(gti_tables, data_header, stream) or gti_tables
    try:
        return gtis.intersect(*[_read_intervals(table) for table in gti_tables])
    except ValueError as error:
        raise ValueError(f"{error} {HOW_TO_REPLACE_GTI}") from None


def _find_gti_tables(tables: Sequence[Extension]) -> list[Extension]:
    """Return the GTI tables with a standard name or, if there are none, those with any name."""
    found = [
        table for table in tables if table.is_gti and not _OTHER_INTERVALS_NAME.search(table.name)
    ]
    return [table for table in found if _STANDARD_GTI_NAME.fullmatch(table.name)] or found


def _read_intervals(table: Extension, columns: Sequence[str] = ("start", "stop")) -> FloatArray:
    """Read a table's intervals, and add its own TIMEZERO.

    If a column has no unit of time, it takes that of the other column, or else TIMEUNIT.
    """
    factors = [SECONDS_PER_UNIT.get(table.unit(column).lower()) for column in columns]
    default_factor = factors[0] or factors[1] or table.header.time_unit
    start = table.column(columns[0]).astype(float) * (factors[0] or default_factor)
    stop = table.column(columns[1]).astype(float) * (factors[1] or default_factor)
    name = f"The {table.name or 'GTI'} table of {table.file_name}"
    return gtis.merge(np.column_stack([start, stop]) + table.header.time_zero, name)


def _tables_of_used_chips(
    gti_tables: list[Extension], data_header: Header, stream: EventStream
) -> list[Extension]:
    """Leave out each table that belongs to a single chip with no selected events."""
    column = next((name for name in _CHIP_COLUMNS if name in stream.table.units), None)
    if column is None:
        return gti_tables
    used_chips: set[int] = set()
    for index in range(len(stream.chunk_times)):
        rows = stream.read_chunk(index)
        used_chips.update(
            int(chip) for chip in np.unique(rows.stored(column)[rows.apply_filters()])
        )

    chip_by_table = _chips_in_data_subspace(data_header, column)
    kept = []
    for table in gti_tables:
        chip = chip_by_table.get(table.name, _chip_of_table(table))
        if chip is None or chip in used_chips:
            kept.append(table)
    return kept


def _chips_in_data_subspace(header: Header, chip_column: str) -> dict[str, int]:
    """Return the chip of each GTI table that the data subspace keywords tie to a single chip.

    DSTYPn names the column of filter n. In component m, mDSVALn holds that filter's values, and
    mDSREFn the name of its table.
    """
    filter_numbers = {
        header.text(keyword).lower(): keyword.removeprefix("DSTYP")
        for keyword in header.cards
        if keyword.startswith("DSTYP")
    }
    if chip_column not in filter_numbers:
        return {}
    chips_by_table: dict[str, set[str]] = {}
    for keyword in header.cards:
        match = re.fullmatch(rf"(\d*)DSREF{filter_numbers.get('time')}", keyword)
        if match:
            table_name = header.text(keyword).lstrip(":").upper()
            chip_range = header.text(f"{match[1]}DSVAL{filter_numbers[chip_column]}")
            chips_by_table.setdefault(table_name, set()).update(chip_range.split(":"))
    single_chips = {name: chips.pop() for name, chips in chips_by_table.items() if len(chips) == 1}
    return {name: int(chip) for name, chip in single_chips.items() if chip.isdecimal()}


def _chip_of_table(table: Extension) -> int | None:
    """Return the chip that a GTI table gives in its own header, or in its name."""
    ccd_id = Header(table.file_name, table.header.cards).text("CCD_ID")
    if ccd_id.isdecimal():
        return int(ccd_id)
    match = re.fullmatch(r"STDGTI(\d\d)|GTI(\d)", table.name)
    return int(match[1] or match[2]) if match else None
