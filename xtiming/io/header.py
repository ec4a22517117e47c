"""Tables with their headers, and the OGIP conventions for time (OGIP/93-003).

Every kind of input, FITS or not, is first turned into a list of `Extension` objects.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import PurePath
from typing import Any

import numpy as np

from xtiming._typing import Array, Column, Columns, FloatArray
from xtiming.data.bands import ENERGY, AxisLabel
from xtiming.data.observation import ObservationInfo
from xtiming.data.table import ColumnReader, Table

SECONDS_PER_UNIT = {
    "us": 1e-6,
    "ms": 1e-3,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    "min": 60.0,
    **dict.fromkeys(("ks", "ksec"), 1e3),
    **dict.fromkeys(("h", "hr"), 3600.0),
    **dict.fromkeys(("d", "day", "days", "mjd", "jd"), 86400.0),
}
#: A unit such as TESS's "BJD - 2457000, days". Its group is the Julian date of time zero.
_JULIAN_DAYS = re.compile(r"(?i)[BH]?JD\s*-\s*(24\d{5}(?:\.\d*)?)[\s,]*(?:d|days?)?")
_JD_OF_MJD_ZERO = 2400000.5
#: What messages call a table that did not come from a file.
NO_FILE_NAME = "the table"


def seconds_per_unit(unit: str, file_name: str) -> float:
    """Return the length of a unit of time."""
    if _JULIAN_DAYS.fullmatch(unit):
        return SECONDS_PER_UNIT["d"]
    if unit.lower() not in SECONDS_PER_UNIT:
        raise ValueError(
            f"{file_name} gives times in {unit!r}, an unknown unit. Convert them to s or d."
        )
    return SECONDS_PER_UNIT[unit.lower()]


def as_detected_fraction(factor: FloatArray) -> FloatArray:
    """Return DEADC or VIGNET as a fraction. Some files give the inverse, as XRONOS allows."""
    return np.where(factor > 1, 1 / np.maximum(factor, 1), factor)


@dataclass(frozen=True, eq=False)
class Header:
    """The `cards` of one extension. A keyword that they lack is taken from the `primary` header."""

    file_name: str
    cards: Mapping[str, Any]
    primary: Mapping[str, Any] = field(default_factory=dict)

    def text(self, keyword: str) -> str:
        """Return a keyword's value as text; empty if it is missing, NONE or UNKNOWN."""
        for cards in (self.cards, self.primary):
            value = cards.get(keyword)
            text = str(value).strip() if isinstance(value, str | int | float) else ""
            if text.upper() not in ("", "NONE", "UNKNOWN"):
                return text
        return ""

    def is_true(self, keyword: str) -> bool:
        return self.text(keyword).upper() in ("TRUE", "T")

    def number(self, keyword: str) -> float | None:
        """Return a keyword's value as a finite number; None if it is missing."""
        text = self.text(keyword)
        if not text:
            return None
        try:
            value = float(text.upper().replace("D", "E"))
        except ValueError:
            value = np.nan
        if not np.isfinite(value):
            raise ValueError(
                f"{self.file_name} has {keyword} = {text!r}, not a number. Correct the header."
            )
        return value

    def integer_and_fraction(
        self, keyword: str, integer_keyword: str, fraction_keyword: str
    ) -> tuple[float, float] | None:
        """Read a value that may be split over two keywords, as MJDREFI and MJDREFF are."""
        for cards in (self.cards, self.primary):
            header = Header(self.file_name, cards)
            integer = header.number(integer_keyword)
            if integer is not None:
                return integer, header.number(fraction_keyword) or 0.0
            value = header.number(keyword)
            if value is not None:
                return float(np.floor(value)), value % 1
        return None

    @property
    def time_unit(self) -> float:
        """TIMEUNIT, in seconds."""
        return seconds_per_unit(self.text("TIMEUNIT") or "s", self.file_name)

    @property
    def time_zero(self) -> float:
        """TIMEZERO, in seconds."""
        parts = self.integer_and_fraction("TIMEZERO", "TIMEZERI", "TIMEZERF")
        integer, fraction = parts or (0.0, 0.0)
        return integer * self.time_unit + fraction * self.time_unit

    @property
    def time_step(self) -> float | None:
        """TIMEDEL in seconds, without the rounding error of a change of unit or of float32."""
        step = (self.number("TIMEDEL") or 0.0) * self.time_unit
        if step <= 0:
            return None
        rounded = float(f"{step:.4g}")
        return rounded if abs(rounded / step - 1) < 1e-7 else step

    def offset_to_bin_centre(self, bin_width: float | None) -> float:
        """Return the seconds from a time stamp to the centre of its bin, according to TIMEPIXR."""
        position = self.number("TIMEPIXR")
        if position is None:
            return 0.0
        return (0.5 - position) * (bin_width or 0.0)

    def _barycentric_epoch(self) -> float | None:
        """Return the BJD of time zero, as TESS and Kepler give it: by keywords, or in a unit."""
        parts = self.integer_and_fraction("BJDREF", "BJDREFI", "BJDREFF")
        if parts is not None:
            return sum(parts)
        units = [self.text(keyword) for keyword in self.cards if keyword.startswith("TUNIT")]
        matches = [_JULIAN_DAYS.fullmatch(unit) for unit in units if unit.upper().startswith("B")]
        return next((float(match[1]) for match in matches if match), None)

    def observation_info(self) -> ObservationInfo:
        """Read the metadata that mean the same for every mission."""
        live_fraction = self.number("DEADC") or self.number("DTCOR")
        if live_fraction is None:
            on_time = self.number("ONTIME")
            if on_time:
                live_fraction = (self.number("LIVETIME") or on_time) / on_time
        mjdref = self.integer_and_fraction("MJDREF", "MJDREFI", "MJDREFF")
        barycentric_epoch = self._barycentric_epoch()
        time_reference = self.text("TIMEREF").upper()
        if mjdref is None and barycentric_epoch is not None:
            mjdref = divmod(barycentric_epoch - _JD_OF_MJD_ZERO, 1)
            time_reference = time_reference or "SOLARSYSTEM"
        has_file = self.file_name not in (NO_FILE_NAME, "")
        file_stem = PurePath(self.file_name.removesuffix(".gz")).stem if has_file else ""
        return ObservationInfo(
            mission=self.text("TELESCOP") or self.text("MISSION"),
            instrument=self.text("INSTRUME"),
            detector=self.text("DETNAM"),
            target=self.text("OBJECT"),
            obs_id=self.text("OBS_ID") or self.text("OBSID") or file_stem,
            files=() if self.file_name == NO_FILE_NAME else (self.file_name,),
            time_system=self.text("TIMESYS").upper(),
            time_reference=time_reference,
            mjdref=None if mjdref is None else (int(mjdref[0]), mjdref[1]),
            dead_fraction=float(1 - as_detected_fraction(np.array(live_fraction or 1.0))),
            background_subtracted=self.is_true("BACKAPP") or self.text("HDUCLAS2").upper() == "NET",
        )


@dataclass(frozen=True, eq=False)
class HeaderBands:
    """The (low, high) edges that a header gives each band; NaN where it gives none."""

    pairs: FloatArray
    label: AxisLabel = ENERGY


@dataclass(frozen=True, eq=False)
class Extension:
    """A table with its name and header. ``"time" in extension`` tests for a column."""

    name: str
    table: Table
    header: Header
    #: The value that marks a missing number, for each column that has one.
    nulls: Mapping[str, Any] = field(default_factory=dict)

    def __contains__(self, column: str) -> bool:
        return column in self.table.units

    @property
    def file_name(self) -> str:
        return self.header.file_name

    @property
    def column_names(self) -> list[str]:
        return list(self.table.units)

    @property
    def n_rows(self) -> int:
        return len(self.table)

    @property
    def is_gti(self) -> bool:
        return "start" in self and "stop" in self

    def unit(self, column: str) -> str:
        return self.table.units[column]

    def column_number(self, column: str) -> int:
        """Return the n of keywords such as TLMINn, which counts the columns from 1."""
        return self.column_names.index(column) + 1

    @cached_property
    def _all_rows(self) -> ColumnReader:
        return self.table.read(0, self.n_rows)

    def column(self, name: str) -> Array:
        """Read a whole column. The table is then kept in memory."""
        return self._all_rows(name)

    def numbers(self, name: str, *, as_float64: bool = False) -> FloatArray:
        """Read a column as floats of shape (element, row), with NaN for a null."""
        values = self.column(name)
        if values.dtype.kind not in "iuf":
            raise ValueError(
                f"The {name} column of {self.file_name} does not hold numbers. Name the right "
                "ones with time_column=, rate_columns= and error_columns=."
            )
        if name in self.nulls:
            values = np.where(values == self.nulls[name], np.nan, values)
        # Multiplying by one gives the smallest float type that holds the values exactly.
        one = np.float64(1) if as_float64 else np.float32(1)
        with np.errstate(invalid="ignore"):  # some missions write signalling NaNs
            return values.reshape(len(values), -1).T * one

    def find_column(self, column: Column, argument: str) -> str:
        """Return the column that a user means by a name in any case, or by a position."""
        names = self.column_names
        if isinstance(column, int) and 0 <= column < len(names):
            return names[column]
        if str(column).lower() in names:
            return str(column).lower()
        raise ValueError(
            f"{argument}={column!r}: {self.file_name} has no such column. It has "
            f"{', '.join(names)}."
        )

    def find_columns(self, columns: Columns, argument: str) -> list[str]:
        """Apply `find_column` to one column or to a list of them."""
        if isinstance(columns, str | int):
            columns = [columns]
        return [self.find_column(column, argument) for column in columns]

    def time_factor(self, column: str) -> float:
        """Return the unit of a column of times, in seconds."""
        if self.unit(column):
            return seconds_per_unit(self.unit(column), self.file_name)
        return self.header.time_unit


def describe_extensions(extensions: Sequence[Extension]) -> str:
    """List the first tables of a file with their columns, for error messages."""
    descriptions = [
        f"{extension.name or 'a table'} ({', '.join(extension.column_names[:12])})"
        for extension in extensions[:4]
    ]
    return "; ".join(descriptions) or "no table"
