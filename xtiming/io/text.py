"""Read tables of numbers from text, CSV, ECSV and QDP files, as people really save them."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xtiming._memory import require_memory
from xtiming._typing import FloatArray
from xtiming.io.files import File
from xtiming.io.foreign import foreign_extensions, make_extensions
from xtiming.io.header import Extension, Header

#: Takes the place of the unit for a column that holds words and no numbers.
WORDS_UNIT = "(words)"
#: Matches the usual names of a column of times.
TIME_NAME = re.compile(r"t|met|m?jd|bjd|seconds|(\w+[ _])?times?([ _].*)?|t[ _](s|sec|ks|d)")

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATORS = ("\t", ";", "|", ",", " ")
#: A "#" begins a comment, except in the error codes that spreadsheets write.
_HASH = r"#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)"
_COMMENT_LINE = re.compile(rf"\s*({_HASH}|!|%|//|@)")
_TRAILING_COMMENT = re.compile(rf"\s+({_HASH}|!).*")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+|\.)?|[.,]\d+)([eEdD][+-]?\d+)?")
_MISSING_VALUES = {
    *("", "-", "--", "nan", "-nan", "+nan"),
    *("null", "na", "n/a", "#n/a", "none", "no", "indef"),
}
#: Matches "name (unit)" and "name [unit]".
_NAME_WITH_UNIT = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_QDP_READ_COMMAND = re.compile(r"read\s+([st])[a-z]*((?:\s+\d+)+)", re.I)
_COMMENT_WITH_KEYWORD = re.compile(r"""\s*[#!%\\]+\s*(\w+)\s*[=:]\s*['"]?([^'"/,;\t]*)""")
_KNOWN_KEYWORDS = re.compile(
    r"TIME(DEL|ZERO|ZERI|ZERF|PIXR|UNIT|SYS|REF)|MJDREF[IF]?|TELESCOP|INSTRUME|DETNAM|OBJECT"
    r"|DEADC|DTCOR|VIGNET|(DEAD|BACK|VIGN)APP|E_M(IN|AX)\d*|EUNIT|CHANM(IN|AX)|PHA[LH]CUT"
)
#: The lines from which the format of a file is worked out.
_SAMPLED_LINES = 300


class _Row(NamedTuple):
    line_number: int
    cells: list[str]


def read_text_table(file: File, decimal: str | None = None) -> list[Extension]:
    """Read the table of a text file. Columns without a header are called "column 0", and so on."""
    text = decode(file)
    if text.lstrip().startswith("# %ECSV"):
        return _read_ecsv(file, text)

    lines = {
        number: line for number, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"')
    }
    uncommented = {number: line for number, line in lines.items() if not _COMMENT_LINE.match(line)}
    separator = _guess_separator(list(uncommented.values())[:_SAMPLED_LINES])
    rows = [
        _Row(number, _split_cells(_TRAILING_COMMENT.sub("", line), separator))
        for number, line in uncommented.items()
    ]
    rows = rows[_find_first_data_row(file, rows, separator) :]
    n_columns = _count_columns(file, rows)

    header_lines = [line.strip(" ") for n, line in lines.items() if n < rows[0].line_number]
    qdp_names = _qdp_column_names(file, header_lines, n_columns)
    if qdp_names is None:
        names, units = _read_names_and_units(header_lines, separator, n_columns, len(rows[0].cells))
    else:
        names = qdp_names
        units = [""] * n_columns
    if len(set(names)) < len(names):
        raise ValueError(f"{file.name} has two columns of one name, among {names}. Rename one.")

    cells = [row.cells[:n_columns] + [""] * (n_columns - len(row.cells)) for row in rows]
    for index, column in enumerate(zip(*cells[:_SAMPLED_LINES], strict=True)):
        if _holds_only_words(column):
            units[index] = WORDS_UNIT
    columns = _TextColumns(
        file_name=file.name,
        names=names,
        rows=cells,
        line_numbers=[row.line_number for row in rows],
        decimal=decimal or _guess_decimal_mark(file, cells),
    )
    return make_extensions(
        file.name,
        columns,
        units=dict(zip(names, units, strict=True)),
        cards=_keywords_in_comments(list(lines.values())[:_SAMPLED_LINES]),
    )


def decode(file: File) -> str:
    """Return the text of a file, whatever its encoding and line endings."""
    require_memory(40 * file.size, f"Reading {file.name} as text", "Convert it to FITS.")
    data = file.read_bytes()
    try:
        text = data.decode(_guess_encoding(data))
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")  # this can misread names, but no number
    if re.search(r"[\x00-\x08\x0e-\x19]", text[:4096]):
        raise ValueError(
            f"{file.name} is neither FITS nor text: it begins with {file.head[:16]!r}. Save the "
            "light curve as FITS, CSV or plain text."
        )
    # Replace the typographic minus, and drop stray byte-order and end-of-file marks.
    text = unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0xFEFF: None, 0x1A: None})
    return re.sub(r"\r+\n?", "\n", text)


def _guess_encoding(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(mark):
            return encoding
    sample = data[:200]
    if sample.count(0) > len(sample) / 3:  # UTF-16 gives each ASCII character a zero byte
        return "utf-16-le" if sample[1::2].count(0) > sample[::2].count(0) else "utf-16-be"
    return "utf-8-sig"


def _read_ecsv(file: File, text: str) -> list[Extension]:
    from astropy.table import Table

    lines = [line for line in text.split("\n") if line.strip()]
    try:
        table = Table.read(lines, format="ascii.ecsv")
    except Exception as error:  # astropy raises many kinds for a damaged header
        raise ValueError(f"{file.name} is not valid ECSV ({error}). Write it again.") from error
    return [
        replace(extension, header=Header(file.name, extension.header.cards))
        for extension in foreign_extensions(table)
    ]


# The rows of data


@dataclass(frozen=True, eq=False, kw_only=True)
class _TextColumns(Mapping[str, FloatArray]):
    """Columns that are converted to numbers only when read, so unused ones may hold anything."""

    file_name: str
    names: list[str]
    rows: list[list[str]]
    line_numbers: list[int]
    decimal: str

    def __getitem__(self, name: str) -> FloatArray:
        column = self.names.index(name)
        wrong_mark = "." if self.decimal == "," else ","
        values = np.empty(len(self.rows))
        for index, row in enumerate(self.rows):
            cell = row[column]
            if cell.lower() in _MISSING_VALUES:
                values[index] = np.nan
            elif _NUMBER.fullmatch(cell) and wrong_mark not in cell:
                values[index] = float(cell.replace(",", ".").lower().replace("d", "e"))
            else:
                raise ValueError(
                    f"{self.file_name}, line {self.line_numbers[index]}: {cell!r} in column "
                    f"{name!r} is not a plain number with the decimal mark {self.decimal!r}. Write "
                    "no units or thousands separators, and put # before lines that are not data."
                )
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def _split_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A cell is quoted text, or a word that may be followed by a unit in brackets.
        cells = re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)
    elif '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """Return whether a row has two cells or more, and more numbers than words."""
    n_numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    n_words = sum(cell.lower() not in _MISSING_VALUES for cell in cells) - n_numbers
    return len(cells) > 1 and n_numbers > n_words


def _guess_separator(lines: list[str]) -> str:
    def count_data_rows(separator: str) -> int:
        return sum(_is_data(_split_cells(line, separator)) for line in lines)

    return max(_SEPARATORS, key=count_data_rows)


def _find_first_data_row(file: File, rows: list[_Row], separator: str) -> int:
    first = next((index for index, row in enumerate(rows) if _is_data(row.cells)), None)
    if first is None:
        raise ValueError(
            f"{file.name} is neither FITS nor a table of numbers: no line holds a time and a "
            "rate. Write plain numbers, without dates or thousands separators."
        )
    # A first row with a bad cell must give an error later, and not be skipped as a title.
    while first > 0 and _is_damaged_data(rows[first - 1].cells, len(rows[first].cells), separator):
        first -= 1
    return first


def _is_damaged_data(cells: list[str], n_columns: int, separator: str) -> bool:
    words = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
    if len(cells) != n_columns or 2 * len(words) > n_columns:
        return False
    # With spaces as separators, a title such as "Observation 2" would fit that description.
    return separator != " " or all(re.fullmatch(r"[+-]?inf\w*|#.*", word, re.I) for word in words)


def _count_columns(file: File, rows: list[_Row]) -> int:
    """Count the columns, leaving out any at the right that are always empty."""
    n_used = [
        max((index + 1 for index, cell in enumerate(row.cells) if cell), default=0) for row in rows
    ]
    first = rows[0]
    for row, n_used_in_row in zip(rows, n_used, strict=True):
        if n_used_in_row > len(first.cells) or len(row.cells) < n_used[0]:
            raise ValueError(
                f"{file.name}, line {row.line_number}: {len(row.cells)} columns, where line "
                f"{first.line_number} has {len(first.cells)}. Correct or remove the line; the file "
                "may be truncated."
            )
    return max(n_used)


def _holds_only_words(column: tuple[str, ...]) -> bool:
    present = [cell for cell in column if cell.lower() not in _MISSING_VALUES]
    return bool(present) and not any(re.match(r"[+-]?[.,]?\d", cell) for cell in present)


def _guess_decimal_mark(file: File, rows: list[list[str]]) -> str:
    with_comma = [cell for row in rows for cell in row if "," in cell and _NUMBER.fullmatch(cell)]
    if not with_comma:
        return "."
    if all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in with_comma):
        raise ValueError(
            f"{file.name}: the comma in {with_comma[0]!r} could be a decimal mark or a thousands "
            "separator. If it is a decimal mark, pass decimal=','. Otherwise remove the commas."
        )
    return ","


# The lines above the data


def _keywords_in_comments(lines: list[str]) -> dict[str, str]:
    """Read FITS keywords from comments such as ``# DEADC = 0.8`` or ``! TIMESYS: 'TDB'``."""
    cards = {}
    for line in lines:
        match = _COMMENT_WITH_KEYWORD.match(line)
        if match and _KNOWN_KEYWORDS.fullmatch(match[1].upper()):
            cards[match[1].upper()] = match[2].strip()
    return cards


def _read_names_and_units(
    lines: list[str], separator: str, n_columns: int, n_with_empty: int
) -> tuple[list[str], list[str]]:
    """Find the line that names the columns. `n_with_empty` also counts empty trailing columns."""
    # The candidates are the lines that have one cell per column.
    candidates = []
    is_comment = []
    for line in lines:
        without_mark = re.sub(r"^\s*(#+|!|%|//) *", "", line)
        for cells in (_split_cells(without_mark, separator), _split_cells(without_mark, " ")):
            if len(cells) >= n_columns and any(cells[:n_columns]) and not any(cells[n_with_empty:]):
                candidates.append(cells[:n_columns])
                is_comment.append(without_mark != line)
                break
    parsed = [[_split_name_and_unit(cell) for cell in cells] for cells in candidates]

    # Prefer the last line that names a time, and otherwise the last that is not a comment.
    with_time = [i for i, row in enumerate(parsed) if any(_is_time_name(name) for name, _ in row)]
    uncommented = [i for i, cells in enumerate(candidates) if not is_comment[i] and all(cells[1:])]
    if not with_time and not uncommented:
        return [f"column {index}" for index in range(n_columns)], [""] * n_columns
    chosen = (with_time or uncommented)[-1]
    follows_names = len(with_time) > 1 and with_time[-2] == chosen - 1
    if follows_names and parsed[chosen][0][0] in ("mjd", "seconds"):
        chosen -= 1  # the last line holds units that could also be names

    names = [name or f"unnamed {index}" for index, (name, _) in enumerate(parsed[chosen])]
    units = [unit for _, unit in parsed[chosen]]
    if chosen + 1 < len(candidates) and not any(units):  # the next line holds the units
        units = [cell.strip("()[]-=") for cell in candidates[chosen + 1]]
    return names, units


def _is_time_name(name: str) -> bool:
    return bool(TIME_NAME.fullmatch(name)) or bool(re.fullmatch(r"t?[ _]?(start|stop)", name))


def _split_name_and_unit(cell: str) -> tuple[str, str]:
    """Split "Time (s)" into "time" and "s". A band, as in "Rate (2-10 keV)", is not a unit."""
    name = cell
    unit = ""
    match = _NAME_WITH_UNIT.fullmatch(cell)
    if match and match[1]:
        in_brackets = match[2] or match[3] or ""
        if not re.search(r"\d.*ev", in_brackets, re.I):
            name = match[1]
            unit = in_brackets.strip()
    return " ".join(name.lower().split()), unit


def _qdp_column_names(file: File, lines: list[str], n_columns: int) -> list[str] | None:
    """Name the columns from QDP's READ SERR commands; None if there are no such commands.

    Vector 1 is the time, and its "error" is half a bin.
    """
    matches = [_QDP_READ_COMMAND.match(line.strip()) for line in lines]
    commands = [match for match in matches if match]
    if not commands:
        return None
    if any(command[1].lower() == "t" for command in commands):
        raise ValueError(f"{file.name} has two-sided errors (READ TERR). Give one error per rate.")
    vectors_with_error = {int(number) for command in commands for number in command[2].split()}

    names = ["time"]
    if 1 in vectors_with_error:
        names.append("xax_e")
    for vector in range(2, n_columns + 1):
        names.append(f"rate{vector - 1}")
        if vector in vectors_with_error:
            names.append(f"error{vector - 1}")
    names = names[:n_columns]
    if vectors_with_error - {1} and names[-1].startswith("rate"):
        # XRONOS ends each row with the fractional exposure, which has no error.
        names[-1] = "fracexp"
    return names
