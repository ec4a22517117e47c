"""Row filters for events."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from xtiming._typing import Array
from xtiming.data.stream import RowFilter
from xtiming.data.units import as_range

Where = Mapping[str, Any] | RowFilter | Array
_UNITS = {"time": "s", "energy": "keV", "modulation_angle": "deg"}


@dataclass(frozen=True)
class Between:
    """Keeps the rows with `low <= column < high`."""

    column: str
    low: float
    high: float

    def __call__(self, rows: Mapping[str, Array]) -> Array:
        values = rows[self.column]
        return (values >= self.low) & (values < self.high)


@dataclass(frozen=True)
class Among:
    """Keeps the rows whose `column` is (or with `invert`, is not) one of `values`.

    With `stored`, the column is taken as the table holds it, not in seconds or keV.
    """

    column: str
    values: Any
    invert: bool = False
    stored: bool = False

    def __call__(self, rows: Any) -> Array:
        column = rows.raw(self.column) if self.stored else rows[self.column]
        return np.isin(column, self.values, invert=self.invert)


class _Watched(Mapping[str, Array]):
    """Rows that note which columns were asked for."""

    def __init__(self, rows: Mapping[str, Array]) -> None:
        self.rows, self.asked = rows, set[str]()

    def __getitem__(self, name: str) -> Array:
        self.asked.add(name.lower())
        return self.rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)


def reads_time(row_filter: RowFilter, rows: Mapping[str, Array]) -> bool:
    """Whether a function looks at the time of these rows."""
    row_filter(watched := _Watched(rows))
    return "time" in watched.asked


def is_mask(where: Any) -> bool:
    """Whether a `where` argument is one True or False an event."""
    return not isinstance(where, Mapping) and np.ndim(where) > 0 and np.asarray(where).dtype == bool


def row_filters(where: Where) -> tuple[RowFilter, ...]:
    """The filters that a `where` argument stands for."""
    if callable(where):
        return (where,)
    if not isinstance(where, Mapping):
        raise TypeError(
            "where must be a dict, as in where={'DET_ID': [0, 1], 'energy': (2, 8)}, or a "
            f"function of the columns; .select also takes a boolean mask. Got {where!r:.80}."
        )
    filters: list[RowFilter] = []
    for column, wanted in where.items():
        if isinstance(wanted, tuple) or column.lower() in _UNITS:
            unit = _UNITS.get(column.lower(), "")
            filters.append(Between(column, *as_range(wanted, unit, f"where[{column!r}]")))
        else:
            filters.append(Among(column, list(wanted) if isinstance(wanted, set) else wanted))
    return tuple(filters)
