"""The events of one detector, handed out a block at a time so that files can stay on disk."""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from xtiming._cluster import current_client, single_threaded
from xtiming._memory import require_memory
from xtiming._messages import choice
from xtiming._progress import progress
from xtiming._typing import Array
from xtiming.data.axis import ANGLE_COLUMN, NO_AXIS, Axis, modulation_angle
from xtiming.data.silences import SUSPECT, long_gaps
from xtiming.data.table import ArrayTable, Block, Marked, Table

BLOCK_ROWS = 2**15
_BLOCKS_A_READ = 4  # with fewer, threads spend their time waiting for the GIL
_BLOCKS_A_TASK = 16 * _BLOCKS_A_READ
_INDEXING_THREADS = min(os.cpu_count() or 1, 8)
_MOST_REREADS = 8  # rows this far out of order are sorted in memory instead

RowFilter = Callable[[Mapping[str, Array]], Any]


def _marked(name: str, rows: Any) -> Any:
    return rows.marks(name)


@dataclass(frozen=True, eq=False)
class Stream:
    """A table of events in any order. Time is `time_column * time_factor + time_offset`."""

    table: Table
    axis: Axis
    time_column: str = "time"
    time_factor: float = 1.0
    time_offset: float = 0.0
    filters: tuple[RowFilter, ...] = ()
    by: Axis | None = None  # takes the place of energy as the channel axis
    sky: Mapping[str, Any] | None = None  # FITS cards that say where the columns x and y point
    #: First and last time in each block, without `time_offset`; see `indexed`.
    spans: Array = field(default_factory=lambda: np.empty((0, 2)))
    #: Whether each block has a gap that is long enough to be a hole, filters apart.
    suspect: Array = field(default_factory=lambda: np.empty(0, bool))
    reordered: bool = False  # sorted in memory

    def keeping(self, blocks: Array, kept: Array) -> "Stream":
        """With a filter that passes the rows of those blocks for which `kept` is True."""
        inside = np.isin(np.arange(len(self.spans)), blocks).repeat(BLOCK_ROWS)[: len(self.table)]
        inside[inside.copy()] = kept
        name = f" mask {len(self.filters)}"  # no column of a user's has this name
        table = Marked(self.table, name, inside)
        return replace(self, table=table, filters=(*self.filters, partial(_marked, name)))

    def indexed(self, name: str) -> "Stream":
        """Check every time, and note the span of each block and whether it is suspect."""
        count = -(-len(self.table) // BLOCK_ROWS)
        found = []
        client = current_client() if self.table.on_disk else None
        threads = 1 if single_threaded() else _INDEXING_THREADS
        pool = client.get_executor(pure=False) if client else ThreadPoolExecutor(threads)
        scan = partial(replace(self, axis=NO_AXIS, filters=())._spans, name)
        with pool, progress(count, "blocks") as advance:
            for some in pool.map(scan, range(0, count, _BLOCKS_A_TASK)):
                found.append(some)
                advance(len(some))
        spans, suspect = np.hsplit(np.concatenate(found), [2])
        if np.ptp(spans, axis=1).sum() > _MOST_REREADS * np.ptp(spans):
            return self._sorted(name).indexed(name)
        return replace(self, spans=spans, suspect=suspect[:, 0] > 0)

    def _spans(self, name: str, first: int) -> Array:
        stop, spans = min((first + _BLOCKS_A_TASK) * BLOCK_ROWS, len(self.table)), []
        for start in range(first * BLOCK_ROWS, stop, _BLOCKS_A_READ * BLOCK_ROWS):
            times = self.block(start // BLOCK_ROWS, _BLOCKS_A_READ).stamps
            cuts = np.arange(0, len(times), BLOCK_ROWS)
            ends = [np.minimum.reduceat(times, cuts), np.maximum.reduceat(times, cuts)]
            if not np.isfinite(ends).all():
                raise ValueError(
                    f"The time in row {start + np.argmin(np.isfinite(times)) + 1} of {name} is NaN "
                    "or infinite. Remove the events that have no time."
                )
            suspect = np.bincount(long_gaps(times, SUSPECT) // BLOCK_ROWS, minlength=len(cuts))
            spans.append([*ends, suspect])
        return np.concatenate(spans, axis=1).T

    def _sorted(self, name: str) -> "Stream":
        size, units = len(self.table), self.table.units
        require_memory(
            16 * size * (len(units) + 1),
            f"Sorting the {size:,} events of {name}",
            "Sort the file by time first (ftsort); it is then read piece by piece.",
        )
        block = self.table.read(0, size)
        order = np.argsort(block(self.time_column))
        table = ArrayTable({n: block(n)[order] for n in units}, units)
        return replace(self, table=table, reordered=True)

    @property
    def channel_axis(self) -> Axis:
        return self.by or self.axis

    @property
    def names(self) -> list[str]:
        """The columns that users can ask for."""
        stored = list(self.table.units)
        derived = ["time"] + ["energy"] * (self.axis.label.unit == "keV")
        if {"q", "u"} <= set(stored):
            derived.append(ANGLE_COLUMN)
        return list(dict.fromkeys(derived + stored))

    def block(self, index: int, count: int = 1) -> "Rows":
        """The rows of `count` blocks from `index` on."""
        start, stop = index * BLOCK_ROWS, (index + count) * BLOCK_ROWS
        return Rows(self, self.table.read(start, min(stop, len(self.table))))

    def rows_between(self, start: float, stop: float) -> Iterator["Rows"]:
        """Rows that include all the events between two times, a few blocks at a time."""
        blocks = self.blocks_between(start, stop)
        for run in np.split(blocks, np.flatnonzero(np.diff(blocks) > 1) + 1):
            for at in range(0, len(run), _BLOCKS_A_READ):
                yield self.block(int(run[at]), min(len(run) - at, _BLOCKS_A_READ))

    def blocks_between(self, start: float, stop: float) -> Array:
        """Indices of the blocks that may hold events between two times."""
        first, last = self.spans.T + self.time_offset
        return np.flatnonzero((last >= start) & (first <= stop))

    def part(self, start: float, stop: float) -> "Stream":
        """A stream that holds the events between two times and is cheap to send."""
        blocks = self.blocks_between(start, stop)
        first, end = (int(blocks[0]), int(blocks[-1]) + 1) if len(blocks) else (0, 0)
        table = self.table.part(first * BLOCK_ROWS, min(end * BLOCK_ROWS, len(self.table)))
        return replace(
            self, table=table, spans=self.spans[first:end], suspect=self.suspect[first:end]
        )


class Rows(Mapping[str, Array]):
    """A block as users see it: names in any case, `time` in seconds and `energy` in keV."""

    def __init__(self, stream: Stream, block: Block) -> None:
        self._stream, self._block = stream, block

    @property
    def stamps(self) -> Array:
        """Seconds, without the stream's offset, whose addition would cost precision."""
        times = np.asarray(self._block(self._stream.time_column), dtype=float)
        return times if self._stream.time_factor == 1 else times * self._stream.time_factor

    def marks(self, name: str) -> Array:
        """The mask of a `Marked` table."""
        return self._block(name)

    def raw(self, column: str) -> Array:
        """The values behind an axis."""
        if column in self._stream.table.units:
            return self._block(column)
        if column == ANGLE_COLUMN:
            return modulation_angle(self._block)
        return np.zeros(len(self.stamps), np.int16)

    def passing(self) -> Array | slice:
        """An index of the rows that pass the stream's filters."""
        keep: Array | None = None
        for row_filter in self._stream.filters:
            passed = np.asarray(row_filter(self))
            if passed.dtype != bool or passed.shape != self.stamps.shape:
                raise ValueError(
                    "where must give one True or False an event, as in "
                    f"where=lambda rows: rows['PI'] > 30; it gave {passed.dtype} {passed.shape}."
                )
            keep = passed if keep is None else keep & passed
        return slice(None) if keep is None else keep

    def __getitem__(self, name: str) -> Array:
        stream = self._stream
        name = choice(name.lower(), stream.names, "event column")
        if name == "time":
            return self.stamps + stream.time_offset
        if name == "energy" and stream.axis.label.unit == "keV":
            return stream.axis.values(self.raw(stream.axis.column))
        return self.raw(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._stream.names)

    def __len__(self) -> int:
        return len(self._stream.names)
