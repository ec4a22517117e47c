"""Decode the event words of RXTE's event modes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from xtiming._typing import Array
from xtiming.data.table import ColumnReader, Table
from xtiming.io.header import Extension
from xtiming.io.rxte_headers import Field, photon_fields

WORD = "event"
#: A column that is 0 for clock and error markers.
PHOTON = "photon"
_COLUMNS = {"D": "pcuid", "E": "anodeid", "C": "pha"}


@dataclass(frozen=True, eq=False)
class DecodedTable:
    """A table with a further column for each of the `fields` of its event words."""

    table: Table
    fields: Mapping[str, Field]

    @property
    def units(self) -> Mapping[str, str]:
        return {**self.table.units, **dict.fromkeys(self.fields, "")}

    @property
    def on_disk(self) -> bool:
        return self.table.on_disk

    def __len__(self) -> int:
        return len(self.table)

    def cut(self, start: int, stop: int) -> "DecodedTable":
        return replace(self, table=self.table.cut(start, stop))

    def read(self, start: int, stop: int) -> ColumnReader:
        block = self.table.read(start, stop)

        def column(name: str) -> Array:
            if name not in self.fields:
                return block(name)
            field, words = self.fields[name], block(WORD)
            number = np.zeros(len(words), np.int32)
            for bit in range(field.first, field.first + field.bits):
                number = 2 * number + words[:, bit]
            return number

        return column


def decoded(table: Extension) -> Extension:
    """The table with PHA, PCUID and the like, where it has only the words that hold them."""
    if WORD not in table:
        return table
    name, template = table.keywords.name, table.keywords.text("TEVTB2")
    fields, words = photon_fields(template), table.table.read(0, 1)(WORD)
    size = sum(field.bits for field in fields)
    if words.dtype != bool or words.shape[1:] != (size,):
        if "pha" in table:
            return table
        raise ValueError(
            f"The Event column of {name} cannot be decoded: TEVTB2 describes {size} bits, and the "
            f"column holds {words.size} values of type {words.dtype}. Use the file as archived, "
            "or add a PHA column with HEASoft's decodeevt."
        )
    added = {_COLUMNS[f.letter]: f for f in fields if _COLUMNS.get(f.letter, WORD) not in table}
    if ")^(" in template:  # there are other kinds of word, and their first bit is 0
        added[PHOTON] = fields[0]._replace(bits=1)
    return replace(table, table=DecodedTable(table.table, added))
