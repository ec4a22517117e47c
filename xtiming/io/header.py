"""Tables with their keywords, and the OGIP conventions for time (OGIP/93-003)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from xtiming._typing import Array
from xtiming.data.observation import ObservationInfo
from xtiming.data.table import ColumnReader, Table

SECONDS = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("d", "day", "days", "mjd", "jd"), 86400.0),
    **{"ms": 1e-3, "us": 1e-6, "ks": 1e3, "ksec": 1e3, "min": 60.0, "h": 3600.0, "hr": 3600.0},
}


def seconds_in(unit: str, name: str) -> float:
    """The length of a unit of time; `name` is the file, for messages."""
    if unit.lower() not in SECONDS:
        raise ValueError(
            f"{name} gives times in {unit!r}, an unknown unit. Convert them to s or d."
        )
    return SECONDS[unit.lower()]


def as_share(factor: Array) -> Array:
    """DEADC or VIGNET as a share of the photons. Some files give its inverse, as XRONOS allows."""
    return np.where(factor > 1, 1 / np.maximum(factor, 1), factor)


@dataclass(frozen=True, eq=False)
class Keywords:
    """The header of one extension of the file `name`, with the primary header behind it."""

    name: str
    own: Mapping[str, Any]
    primary: Mapping[str, Any] = field(default_factory=dict)

    def text(self, keyword: str) -> str:
        """A keyword's value as text; empty if it is missing or says nothing."""
        for header in (self.own, self.primary):
            value = header.get(keyword)
            text = str(value).strip() if isinstance(value, str | int | float) else ""
            if text.upper() not in ("", "NONE", "UNKNOWN"):
                return text
        return ""

    def is_true(self, keyword: str) -> bool:
        return self.text(keyword).upper() in ("TRUE", "T")

    def number(self, keyword: str) -> float | None:
        """A keyword's value as a finite number; None if it is missing."""
        if not (text := self.text(keyword)):
            return None
        try:
            if np.isfinite(value := float(text.upper().replace("D", "E"))):
                return value
        except ValueError:
            pass
        raise ValueError(f"{self.name} has {keyword} = {text!r}, not a number. Mend the header.")

    def split(self, single: str, whole: str, fraction: str) -> tuple[float, float] | None:
        """A value given as an integer and a fraction, or else as one keyword."""
        for header in (self.own, self.primary):
            keywords = Keywords(self.name, header)
            if (integer := keywords.number(whole)) is not None:
                return integer, keywords.number(fraction) or 0.0
            if (value := keywords.number(single)) is not None:
                return float(np.floor(value)), value % 1
        return None

    @property
    def time_unit(self) -> float:
        """Seconds in the unit of the time keywords."""
        return seconds_in(self.text("TIMEUNIT") or "s", self.name)

    @property
    def time_zero(self) -> float:
        parts = self.split("TIMEZERO", "TIMEZERI", "TIMEZERF") or (0.0, 0.0)
        return parts[0] * self.time_unit + parts[1] * self.time_unit

    @property
    def time_step(self) -> float | None:
        """TIMEDEL in seconds, without the rounding of a change of unit or of single precision."""
        step = (self.number("TIMEDEL") or 0.0) * self.time_unit
        short = float(f"{step:.4g}")
        return None if step <= 0 else short if abs(short / step - 1) < 1e-7 else step

    def to_centre(self, step: float | None) -> float:
        """Seconds from a time stamp to the centre of its bin."""
        position = self.number("TIMEPIXR")
        return 0.0 if position is None else (0.5 - position) * (step or 0.0)

    def info(self) -> ObservationInfo:
        """The facts that need no knowledge of the mission."""
        live = self.number("DEADC") or self.number("DTCOR")
        if live is None and (ontime := self.number("ONTIME")):
            live = (self.number("LIVETIME") or ontime) / ontime
        epoch = self.split("MJDREF", "MJDREFI", "MJDREFF")
        return ObservationInfo(
            mission=self.text("TELESCOP") or self.text("MISSION"),
            instrument=self.text("INSTRUME"),
            detector=self.text("DETNAM"),
            target=self.text("OBJECT"),
            files=(self.name,) if self.name != UNNAMED else (),
            time_system=self.text("TIMESYS").upper(),
            time_reference=self.text("TIMEREF").upper(),
            mjdref=epoch and (int(epoch[0]), epoch[1]),
            dead_fraction=float(1 - as_share(np.array(live or 1.0))),
            background_subtracted=self.is_true("BACKAPP") or self.text("HDUCLAS2").upper() == "NET",
        )


#: What messages call a table that came from no file.
UNNAMED = "the table"


@dataclass(frozen=True, eq=False)
class Extension:
    """A table, its name and its header."""

    name: str
    table: Table
    keywords: Keywords
    nulls: Mapping[str, Any] = field(default_factory=dict)  # the value that marks one, by column

    def __contains__(self, column: str) -> bool:
        return column in self.table.units

    @cached_property
    def _whole(self) -> ColumnReader:
        return self.table.read(0, len(self.table))

    def column(self, name: str) -> Array:
        """A whole column. The table is then held in memory."""
        return self._whole(name)

    def numbers(self, name: str, *, exact: bool = False) -> Array:
        """A column as floats (element, row), with NaN for a null; `exact` makes them double."""
        column = self._whole(name)
        if column.dtype.kind not in "iuf":
            raise ValueError(
                f"The {name} column of {self.keywords.name} does not hold numbers. Name the right "
                "ones with time_column=, rate_columns= and error_columns=."
            )
        if name in self.nulls:
            column = np.where(column == self.nulls[name], np.nan, column)
        with np.errstate(invalid="ignore"):  # some missions write signalling NaNs
            return column.reshape(len(column), -1).T * (np.float64 if exact else np.float32)(1)

    def named(self, column: str | int, argument: str) -> str:
        """The column that a user means by a name in any case, or by a position."""
        names = list(self.table.units)
        if isinstance(column, int) and 0 <= column < len(names):
            return names[column]
        if str(column).lower() in names:
            return str(column).lower()
        raise ValueError(
            f"{argument}={column!r}: {self.keywords.name} has no such column. It has "
            f"{', '.join(names)}."
        )

    def time_factor(self, column: str) -> float:
        """Seconds in the unit of a column of times."""
        unit = self.table.units[column]
        return seconds_in(unit, self.keywords.name) if unit else self.keywords.time_unit

    @property
    def is_gti(self) -> bool:
        return "start" in self and "stop" in self


def contents(extensions: Sequence[Extension]) -> str:
    """A file's tables and columns, for messages."""
    tables = [
        f"{e.name or 'a table'} ({', '.join(list(e.table.units)[:12])})" for e in extensions[:4]
    ]
    return "; ".join(tables) or "no table"
