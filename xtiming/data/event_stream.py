"""The events of one detector, and the filters that select among them.

The events are read in chunks of rows, so that a large file can stay on disk. An index holds the
first and last time of each chunk.
"""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from xtiming._cluster import current_client, is_single_threaded
from xtiming._memory import require_memory
from xtiming._messages import check_choice
from xtiming._progress import progress
from xtiming._typing import Array, BoolArray, FloatArray, IntArray
from xtiming.data.channel_axis import ANGLE_COLUMN, SINGLE_BAND_AXIS, ChannelAxis, modulation_angle
from xtiming.data.dropouts import SUSPICIOUS_GAP, find_long_gaps
from xtiming.data.table import ArrayTable, ColumnReader, Table, TableWithMask
from xtiming.data.units import as_range

CHUNK_ROWS = 2**15
#: With smaller reads, threads spend most of their time waiting for Python's global lock.
_CHUNKS_PER_READ = 4
_CHUNKS_PER_TASK = 16 * _CHUNKS_PER_READ
_INDEXING_THREADS = min(os.cpu_count() or 1, 8)
#: If rows are so far out of order that a pass would read each more often, they are sorted.
_MAX_REREADS = 8

#: Takes the columns of some events by name, and returns True for each event to keep.
RowFilter: TypeAlias = Callable[[Mapping[str, Array]], Any]
#: A user's `where` argument: values or ranges by column name, a function, or a mask.
Where: TypeAlias = Mapping[str, Any] | RowFilter | BoolArray

#: The columns that xtiming converts to a fixed unit.
_COLUMN_UNITS = {"time": "s", "energy": "keV", ANGLE_COLUMN: "deg"}


@dataclass(frozen=True, eq=False)
class EventStream:
    """A table of events in any order. Time is ``time_column * time_factor + time_offset``."""

    table: Table
    energy_axis: ChannelAxis
    time_column: str = "time"
    time_factor: float = 1.0
    time_offset: float = 0.0
    filters: tuple[RowFilter, ...] = ()
    #: An axis that makes the bands in place of energy; see ``by=``.
    other_axis: ChannelAxis | None = None
    #: FITS cards that say where the columns X and Y point on the sky.
    sky_cards: Mapping[str, Any] | None = None
    #: The first and last time in each chunk, without `time_offset`.
    chunk_times: FloatArray = field(default_factory=lambda: np.empty((0, 2)))
    #: Whether each chunk, before any filter, has a gap that may be a dropout.
    chunk_has_gap: BoolArray = field(default_factory=lambda: np.empty(0, bool))
    was_sorted: bool = False

    @property
    def band_axis(self) -> ChannelAxis:
        """The axis along which the events are put in bands."""
        return self.other_axis or self.energy_axis

    @property
    def column_names(self) -> list[str]:
        """The columns that users can ask for."""
        stored = list(self.table.units)
        derived = ["time"]
        if self.energy_axis.label.unit == "keV":
            derived.append("energy")
        if "q" in stored and "u" in stored:
            derived.append(ANGLE_COLUMN)
        return list(dict.fromkeys(derived + stored))

    def with_index(self, name: str) -> "EventStream":
        """Check every time, and index the chunks. `name` is the file, for messages."""
        n_chunks = -(-len(self.table) // CHUNK_ROWS)
        client = current_client() if self.table.on_disk else None
        if client:
            pool = client.get_executor(pure=False)
        else:
            pool = ThreadPoolExecutor(1 if is_single_threaded() else _INDEXING_THREADS)
        times_only = replace(self, energy_axis=SINGLE_BAND_AXIS, filters=())
        index_some_chunks = partial(times_only._index_chunks, name)

        pieces = []
        with pool, progress(n_chunks, "chunks") as advance:
            for piece in pool.map(index_some_chunks, range(0, n_chunks, _CHUNKS_PER_TASK)):
                pieces.append(piece)
                advance(len(piece))
        index = np.concatenate(pieces)
        chunk_times = index[:, :2]

        if np.ptp(chunk_times, axis=1).sum() > _MAX_REREADS * np.ptp(chunk_times):
            return self._sort_in_memory(name).with_index(name)
        return replace(self, chunk_times=chunk_times, chunk_has_gap=index[:, 2] > 0)

    def _index_chunks(self, name: str, first_chunk: int) -> FloatArray:
        """Return each chunk's first time, last time and number of long gaps, for one task."""
        stop_row = min((first_chunk + _CHUNKS_PER_TASK) * CHUNK_ROWS, len(self.table))
        pieces = []
        for row in range(first_chunk * CHUNK_ROWS, stop_row, _CHUNKS_PER_READ * CHUNK_ROWS):
            times = self.read_chunk(row // CHUNK_ROWS, _CHUNKS_PER_READ).time_stamps
            chunk_starts = np.arange(0, len(times), CHUNK_ROWS)
            earliest = np.minimum.reduceat(times, chunk_starts)
            latest = np.maximum.reduceat(times, chunk_starts)
            if not np.isfinite([earliest, latest]).all():
                raise ValueError(
                    f"The time in row {row + np.argmin(np.isfinite(times)) + 1} of {name} is NaN "
                    "or infinite. Remove the events that have no time."
                )
            chunk_of_gap = find_long_gaps(times, SUSPICIOUS_GAP) // CHUNK_ROWS
            n_gaps = np.bincount(chunk_of_gap, minlength=len(chunk_starts))
            pieces.append(np.column_stack([earliest, latest, n_gaps]))
        return np.concatenate(pieces)

    def _sort_in_memory(self, name: str) -> "EventStream":
        n_rows = len(self.table)
        units = self.table.units
        require_memory(
            16 * n_rows * (len(units) + 1),
            f"Sorting the {n_rows:,} events of {name}",
            "Sort the file by time first (ftsort); it is then read piece by piece.",
        )
        read_column = self.table.read(0, n_rows)
        order = np.argsort(read_column(self.time_column))
        columns = {column: read_column(column)[order] for column in units}
        return replace(self, table=ArrayTable(columns, units), was_sorted=True)

    def with_filters(self, *filters: RowFilter) -> "EventStream":
        """Return the stream with more filters."""
        return replace(self, filters=self.filters + filters)

    def with_mask(self, chunks: IntArray, keep: BoolArray) -> "EventStream":
        """Keep only the rows for which `keep` is True. It has one value per row of `chunks`."""
        is_chosen_chunk = np.isin(np.arange(len(self.chunk_times)), chunks)
        mask = is_chosen_chunk.repeat(CHUNK_ROWS)[: len(self.table)]
        mask[mask.copy()] = keep
        name = f" mask {len(self.filters)}"  # no real column begins with a space
        masked = replace(self, table=TableWithMask(self.table, name, mask))
        return masked.with_filters(partial(_read_mask, name))

    def read_chunk(self, index: int, count: int = 1) -> "EventRows":
        """Read `count` chunks, starting at chunk `index`."""
        start = index * CHUNK_ROWS
        stop = min((index + count) * CHUNK_ROWS, len(self.table))
        return EventRows(self, self.table.read(start, stop))

    def chunks_between(self, start: float, stop: float) -> IntArray:
        """Return the indices of the chunks that may hold events between two times."""
        earliest, latest = self.chunk_times.T + self.time_offset
        return np.flatnonzero((latest >= start) & (earliest <= stop))

    def read_between(self, start: float, stop: float) -> Iterator["EventRows"]:
        """Read, a few chunks at a time, rows that include all the events between two times."""
        chunks = self.chunks_between(start, stop)
        for consecutive in np.split(chunks, np.flatnonzero(np.diff(chunks) > 1) + 1):
            for position in range(0, len(consecutive), _CHUNKS_PER_READ):
                count = min(len(consecutive) - position, _CHUNKS_PER_READ)
                yield self.read_chunk(int(consecutive[position]), count)

    def cut(self, start: float, stop: float) -> "EventStream":
        """Keep only the chunks between two times, to send them to another process."""
        chunks = self.chunks_between(start, stop)
        first = int(chunks[0]) if len(chunks) else 0
        end = int(chunks[-1]) + 1 if len(chunks) else 0
        return replace(
            self,
            table=self.table.cut(first * CHUNK_ROWS, min(end * CHUNK_ROWS, len(self.table))),
            chunk_times=self.chunk_times[first:end],
            chunk_has_gap=self.chunk_has_gap[first:end],
        )


class EventRows(Mapping[str, Array]):
    """Some rows as users see them: names in any case, `time` in seconds and `energy` in keV."""

    def __init__(self, stream: EventStream, read_column: ColumnReader) -> None:
        self._stream = stream
        self.read_column = read_column

    @property
    def time_stamps(self) -> FloatArray:
        """Seconds without the stream's `time_offset`, because adding that would lose precision."""
        times = np.asarray(self.read_column(self._stream.time_column), dtype=float)
        if self._stream.time_factor == 1:
            return times
        return times * self._stream.time_factor

    def stored(self, column: str) -> Array:
        """Return the column of a `ChannelAxis`, before its conversion to energy."""
        if column in self._stream.table.units:
            return self.read_column(column)
        if column == ANGLE_COLUMN:
            return modulation_angle(self.read_column("q"), self.read_column("u"))
        return np.zeros(len(self.time_stamps), np.int16)  # for SINGLE_BAND_AXIS

    def apply_filters(self) -> BoolArray | slice:
        """Return an index of the rows that pass all the stream's filters."""
        keep: BoolArray | None = None
        for row_filter in self._stream.filters:
            passed = np.asarray(row_filter(self))
            if passed.dtype != bool or passed.shape != self.time_stamps.shape:
                raise ValueError(
                    "where must give one True or False per event, as in "
                    f"where=lambda rows: rows['PI'] > 30; it gave {passed.dtype} {passed.shape}."
                )
            keep = passed if keep is None else keep & passed
        return slice(None) if keep is None else keep

    def __getitem__(self, name: str) -> Array:
        name = check_choice(name.lower(), self._stream.column_names, "event column")
        axis = self._stream.energy_axis
        if name == "time":
            return self.time_stamps + self._stream.time_offset
        if name == "energy" and axis.label.unit == "keV":
            return axis.convert(self.stored(axis.column))
        return self.stored(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._stream.column_names)

    def __len__(self) -> int:
        return len(self._stream.column_names)


# Filters


def _read_mask(name: str, rows: Any) -> Array:
    return rows.read_column(name)


@dataclass(frozen=True)
class RangeFilter:
    """Keeps the rows with ``low <= column < high``."""

    column: str
    low: float
    high: float

    def __call__(self, rows: Mapping[str, Array]) -> BoolArray:
        values = rows[self.column]
        return (values >= self.low) & (values < self.high)


@dataclass(frozen=True)
class ValueFilter:
    """Keeps the rows whose `column` is one of `values`; with `invert`, all the other rows.

    With `stored`, the column is compared as the table holds it, and not in seconds or keV.
    """

    column: str
    values: Any
    invert: bool = False
    stored: bool = False

    def __call__(self, rows: Any) -> BoolArray:
        column = rows.stored(self.column) if self.stored else rows[self.column]
        return np.isin(column, self.values, invert=self.invert)


def is_mask(where: Any) -> bool:
    """Return whether a `where` argument is an array with one True or False per event."""
    if isinstance(where, Mapping):
        return False
    return np.ndim(where) > 0 and np.asarray(where).dtype == bool


def make_filters(where: Where) -> tuple[RowFilter, ...]:
    """Turn a `where` argument that is not a mask into filters."""
    if callable(where):
        return (where,)
    if not isinstance(where, Mapping):
        raise TypeError(
            "where must be a dict, as in where={'DET_ID': [0, 1], 'energy': (2, 8)}, or a "
            f"function of the columns; .select also takes a boolean mask. Got {where!r:.80}."
        )
    filters: list[RowFilter] = []
    for column, wanted in where.items():
        if isinstance(wanted, tuple) or column.lower() in _COLUMN_UNITS:
            unit = _COLUMN_UNITS.get(column.lower(), "")
            low, high = as_range(wanted, unit, f"where[{column!r}]")
            filters.append(RangeFilter(column, low, high))
        elif isinstance(wanted, set):
            filters.append(ValueFilter(column, list(wanted)))
        else:
            filters.append(ValueFilter(column, wanted))
    return tuple(filters)


class _RecordingRows(Mapping[str, Array]):
    """Rows that record which of their columns were read."""

    def __init__(self, rows: Mapping[str, Array]) -> None:
        self._rows = rows
        self.columns_read: set[str] = set()

    def __getitem__(self, name: str) -> Array:
        self.columns_read.add(name.lower())
        return self._rows[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._rows)

    def __len__(self) -> int:
        return len(self._rows)


def filter_reads_time(row_filter: RowFilter, rows: Mapping[str, Array]) -> bool:
    """Try a filter on some rows, and return whether it looked at their times."""
    recording = _RecordingRows(rows)
    row_filter(recording)
    return "time" in recording.columns_read
