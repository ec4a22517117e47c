"""Tables of events that are read a block of rows at a time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from xtiming._typing import Array

#: Gives one column of a block of rows, by its lower-case name.
Block = Callable[[str], Array]


class Table(Protocol):
    """Rows in memory or on disk."""

    @property
    def units(self) -> Mapping[str, str]:
        """The unit of every column, by lower-case name."""

    @property
    def on_disk(self) -> bool:
        """Whether another process can read the rows for itself."""

    def __len__(self) -> int: ...

    def read(self, start: int, stop: int) -> Block:
        """Rows `start` to `stop`."""

    def part(self, start: int, stop: int) -> "Table":
        """A table of those rows that is cheap to send to another process."""


@dataclass(frozen=True, eq=False)
class ArrayTable:
    """Columns of equal length in memory."""

    columns: Mapping[str, Array]
    known_units: Mapping[str, str] = field(default_factory=dict)
    on_disk = False

    @property
    def units(self) -> Mapping[str, str]:
        return {name: self.known_units.get(name, "") for name in self.columns}

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def read(self, start: int, stop: int) -> Block:
        return lambda name: self.columns[name][start:stop]

    def part(self, start: int, stop: int) -> "ArrayTable":
        columns = {name: column[start:stop] for name, column in self.columns.items()}
        return ArrayTable(columns, self.known_units)


@dataclass(frozen=True, eq=False)
class Marked:
    """A table with a `mask` of its rows, which reads as the column `name` but is not listed."""

    table: Table
    name: str
    mask: Array
    on_disk = False

    @property
    def units(self) -> Mapping[str, str]:
        return self.table.units

    def __len__(self) -> int:
        return len(self.table)

    def read(self, start: int, stop: int) -> Block:
        block = self.table.read(start, stop)
        return lambda name: self.mask[start:stop] if name == self.name else block(name)

    def part(self, start: int, stop: int) -> "Marked":
        return Marked(self.table.part(start, stop), self.name, self.mask[start:stop])
