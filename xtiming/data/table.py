"""Tables that are read a few rows at a time, whether they are in memory or on disk."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeAlias

from xtiming._typing import Array, BoolArray

#: Takes the lower-case name of a column, and returns its values in the rows that were read.
ColumnReader: TypeAlias = Callable[[str], Array]


class Table(Protocol):
    """What the package needs from any table."""

    @property
    def units(self) -> Mapping[str, str]:
        """The unit of every column, by lower-case name."""

    @property
    def on_disk(self) -> bool:
        """Whether another process can read the rows from the same file."""

    def __len__(self) -> int: ...

    def read(self, start: int, stop: int) -> ColumnReader:
        """Read the rows from `start` up to `stop`."""

    def cut(self, start: int, stop: int) -> "Table":
        """Return a table of only those rows, which is cheap to send to another process."""


@dataclass(frozen=True, eq=False)
class ArrayTable:
    """Columns of equal length, in memory."""

    columns: Mapping[str, Array]
    known_units: Mapping[str, str] = field(default_factory=dict)
    on_disk = False

    @property
    def units(self) -> Mapping[str, str]:
        return {name: self.known_units.get(name, "") for name in self.columns}

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def read(self, start: int, stop: int) -> ColumnReader:
        return lambda name: self.columns[name][start:stop]

    def cut(self, start: int, stop: int) -> "ArrayTable":
        columns = {name: column[start:stop] for name, column in self.columns.items()}
        return ArrayTable(columns, self.known_units)


@dataclass(frozen=True, eq=False)
class TableWithMask:
    """A table with one more column, `name`, which holds a `mask` and is hidden from users."""

    table: Table
    name: str
    mask: BoolArray
    on_disk = False

    @property
    def units(self) -> Mapping[str, str]:
        return self.table.units

    def __len__(self) -> int:
        return len(self.table)

    def read(self, start: int, stop: int) -> ColumnReader:
        read_column = self.table.read(start, stop)
        return lambda name: self.mask[start:stop] if name == self.name else read_column(name)

    def cut(self, start: int, stop: int) -> "TableWithMask":
        return TableWithMask(self.table.cut(start, stop), self.name, self.mask[start:stop])
