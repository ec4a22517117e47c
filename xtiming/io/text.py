"""Read tables of numbers from text, CSV, ECSV and QDP files, as people save them."""

import codecs
import csv
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from xtiming._memory import require_memory
from xtiming._typing import Array
from xtiming.io.files import File
from xtiming.io.foreign import foreign_extensions, in_memory
from xtiming.io.header import Extension, Keywords

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SEPARATORS = ("\t", ";", "|", ",", " ")
_HASH = r"#(?!N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?)"  # those are a spreadsheet's failed cells
_COMMENT_LINE = re.compile(rf"\s*({_HASH}|!|%|//|@)")
_END_COMMENT = re.compile(rf"\s+({_HASH}|!).*")
_NUMBER = re.compile(r"[+-]?(\d+([.,]\d+|\.)?|[.,]\d+)([eEdD][+-]?\d+)?")
_MISSING = {
    "",
    "nan",
    "-nan",
    "+nan",
    "null",
    "na",
    "n/a",
    "#n/a",
    "none",
    "no",
    "indef",
    "-",
    "--",
}
_WITH_UNIT = re.compile(r"(.*?)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")
_QDP_READ = re.compile(r"read\s+([st])[a-z]*((?:\s+\d+)+)", re.I)
_KEYWORD = re.compile(r"""\s*[#!%\\]+\s*(\w+)\s*[=:]\s*['"]?([^'"/,;\t]*)""")
_KEYWORDS = re.compile(
    r"TIME(DEL|ZERO|ZERI|ZERF|PIXR|UNIT|SYS|REF)|MJDREF[IF]?|TELESCOP|INSTRUME|DETNAM|OBJECT"
    r"|DEADC|DTCOR|VIGNET|(DEAD|BACK|VIGN)APP|E_M(IN|AX)\d*|EUNIT|CHANM(IN|AX)|PHA[LH]CUT"
)
_SAMPLE = 300
#: Stands as the unit of a column of remarks.
WORDS = "(words)"
TIME_NAME = re.compile(r"t|met|m?jd|bjd|seconds|(\w+[ _])?times?([ _].*)?|t[ _](s|sec|ks|d)")


@dataclass(frozen=True, eq=False)
class _Cells(Mapping[str, Array]):
    """Columns of text that become numbers when asked for, so unused ones may hold anything."""

    file: str
    names: list[str]
    rows: list[list[str]]
    lines: list[int]
    decimal: str

    def __getitem__(self, name: str) -> Array:
        index = self.names.index(name)
        values = np.empty(len(self.rows))
        for at, row in enumerate(self.rows):
            cell = row[index]
            if cell.lower() in _MISSING:
                values[at] = np.nan
            elif _NUMBER.fullmatch(cell) and ("." if self.decimal == "," else ",") not in cell:
                values[at] = float(cell.replace(",", ".").lower().replace("d", "e"))
            else:
                raise ValueError(
                    f"{self.file}, line {self.lines[at]}: {cell!r} in column {name!r} is not a "
                    f"plain number with the decimal mark {self.decimal!r}. Write no units "
                    "or thousands separators, and put # before lines that are not data."
                )
        return values

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __len__(self) -> int:
        return len(self.names)


def decode(file: File) -> str:
    """The text of a file in any encoding that it marks, or that spells numbers in ASCII."""
    require_memory(40 * file.size, f"Reading {file.name} as text", "Convert it to FITS.")
    data = file.contents()
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and data[:200].count(0) > len(data[:200]) / 3:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")  # only names can be misread
    if re.search(r"[\x00-\x08\x0e-\x19]", text[:4096]):
        raise ValueError(
            f"{file.name} is neither FITS nor text: it begins with {file.head[:16]!r}. Save the "
            "light curve as FITS, CSV or plain text."
        )
    text = unicodedata.normalize("NFKC", text).translate({0x2212: "-", 0xFEFF: None, 0x1A: None})
    return re.sub(r"\r+\n?", "\n", text)


def _split(line: str, separator: str) -> list[str]:
    if separator == " ":
        cells = re.findall(r'"[^"]*"|\S+(?:\s+[(\[][^)\]]*[)\]])?', line)
    else:
        quoted = '"' in line
        cells = (
            next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if quoted
            else line.split(separator)
        )
    return [cell.strip().strip("\"'").strip() for cell in cells]


def _is_data(cells: list[str]) -> bool:
    """Whether a row is mostly numbers, with at most a few words among them."""
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    words = sum(cell.lower() not in _MISSING for cell in cells) - numbers
    return len(cells) > 1 and numbers > words


def _is_spoilt(cells: list[str], width: int, separator: str) -> bool:
    """Whether a line above the data is a row of them with a bad cell, and not a title."""
    words = [cell for cell in cells if not _NUMBER.fullmatch(cell)]
    failed = separator != " " or all(re.fullmatch(r"[+-]?inf\w*|#.*", w, re.I) for w in words)
    return len(cells) == width and 2 * len(words) <= width and failed


def text_tables(file: File, decimal: str | None = None) -> list[Extension]:
    """The table of a text file. Columns without a header are called "column 0" and so on."""
    text = decode(file)
    if text.lstrip().startswith("# %ECSV"):
        return _ecsv(file, text)
    lines = [(n, line) for n, line in enumerate(text.split("\n"), 1) if line.strip(' \t;,|"')]
    body = [(n, line) for n, line in lines if not _COMMENT_LINE.match(line)]
    sample = [line for _, line in body[:_SAMPLE]]
    separator = max(_SEPARATORS, key=lambda s: sum(_is_data(_split(line, s)) for line in sample))
    rows = [(n, _split(_END_COMMENT.sub("", line), separator)) for n, line in body]
    start = next((at for at, (_, cells) in enumerate(rows) if _is_data(cells)), None)
    if start is None:
        raise ValueError(
            f"{file.name} is neither FITS nor a table of numbers: no line holds a time and a "
            "rate. Write plain numbers, without dates or thousands separators."
        )
    while start and _is_spoilt(rows[start - 1][1], len(rows[start][1]), separator):
        start -= 1
    above = [line.strip(" ") for n, line in lines if n < rows[start][0]]
    rows = rows[start:]
    width = _width(file, rows)
    names, units = _qdp_names(file, above, width) or _header(
        above, separator, width, len(rows[0][1])
    )
    cells = [row[:width] + [""] * (width - len(row)) for _, row in rows]
    if len(set(names)) < len(names):
        raise ValueError(f"{file.name} has two columns of one name, among {names}. Rename one.")
    for at, column in enumerate(zip(*cells[:_SAMPLE], strict=True)):
        words = [cell for cell in column if cell.lower() not in _MISSING]
        if words and not any(re.match(r"[+-]?[.,]?\d", cell) for cell in words):
            units[at] = WORDS
    mark = decimal or _decimal_mark(file, cells)
    columns = _Cells(file.name, names, cells, [n for n, _ in rows], mark)
    return in_memory(file.name, columns, dict(zip(names, units, strict=True)), _keywords(lines))


def _keywords(lines: list[tuple[int, str]]) -> dict[str, str]:
    """The FITS keywords that comments state, as in `# DEADC = 0.8` or `! TIMESYS: 'TDB'`."""
    matches = (_KEYWORD.match(line) for _, line in lines[:_SAMPLE])
    return {m[1].upper(): m[2].strip() for m in matches if m and _KEYWORDS.fullmatch(m[1].upper())}


def _width(file: File, rows: list[tuple[int, list[str]]]) -> int:
    """The number of columns, without those at the right that are always empty."""
    used = [max((at + 1 for at, cell in enumerate(cells) if cell), default=0) for _, cells in rows]
    first_line, first = rows[0]
    for (line, cells), last in zip(rows, used, strict=True):
        if last > len(first) or len(cells) < used[0]:
            raise ValueError(
                f"{file.name}, line {line}: {len(cells)} columns, where line {first_line} has "
                f"{len(first)}. Mend or remove the line; the file may be truncated."
            )
    return max(used)


def _header(above: list[str], separator: str, width: int, full: int) -> tuple[list[str], list[str]]:
    """Names and units from the lines above the data, whose `full` width includes empty columns."""
    candidates = []
    for line in above:
        bare = re.sub(r"^\s*(#+|!|%|//) *", "", line)
        for cells in (_split(bare, separator), _split(bare, " ")):
            if len(cells) >= width and any(cells[:width]) and not any(cells[full:]):
                candidates.append((cells[:width], bare != line))
                break
    named = [[_name_and_unit(cell) for cell in cells] for cells, _ in candidates]
    timed = [at for at, row in enumerate(named) if any(_names_times(n) for n, _ in row)]
    plain = [at for at, (cells, comment) in enumerate(candidates) if not comment and all(cells[1:])]
    if not timed and not plain:
        return [f"column {at}" for at in range(width)], [""] * width
    chosen = (timed or plain)[-1]
    if len(timed) > 1 and timed[-2] == chosen - 1 and named[chosen][0][0] in ("mjd", "seconds"):
        chosen -= 1  # the last line gives units that are also names
    names = [name or f"unnamed {at}" for at, (name, _) in enumerate(named[chosen])]
    units = [unit for _, unit in named[chosen]]
    if chosen + 1 < len(candidates) and not any(units):  # a line of units
        units = [cell.strip("()[]-=") for cell in candidates[chosen + 1][0]]
    return names, units


def _names_times(name: str) -> bool:
    return bool(TIME_NAME.fullmatch(name)) or name in ("start", "stop")


def _name_and_unit(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(cell)
    if match is None or not match[1] or re.search(r"\d.*ev", match[2] or match[3] or "", re.I):
        return " ".join(cell.lower().split()), ""
    return " ".join(match[1].lower().split()), (match[2] or match[3] or "").strip()


def _qdp_names(file: File, above: list[str], width: int) -> tuple[list[str], list[str]] | None:
    """Names from QDP's READ SERR commands. Vector 1 is time, and its error is half a bin."""
    commands = [match for line in above if (match := _QDP_READ.match(line.strip()))]
    if not commands:
        return None
    if any(match[1].lower() == "t" for match in commands):
        raise ValueError(f"{file.name} has two-sided errors (READ TERR). Give one error a rate.")
    with_error = {int(number) for match in commands for number in match[2].split()}
    names = ["time"] + ["xax_e"] * (1 in with_error)
    for vector in range(2, width + 1):
        names += [f"rate{vector - 1}"] + [f"error{vector - 1}"] * (vector in with_error)
    names = names[:width]
    if with_error - {1} and names[-1].startswith("rate") and f"error{names[-1][4:]}" not in names:
        # XRONOS ends each row with the fractional exposure, which has no error.
        names[-1] = "fracexp"
    return names, [""] * width


def _decimal_mark(file: File, rows: list[list[str]]) -> str:
    with_comma = [cell for row in rows for cell in row if "," in cell and _NUMBER.fullmatch(cell)]
    if not with_comma:
        return "."
    if all(re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", cell) for cell in with_comma):
        raise ValueError(
            f"{file.name}: the comma in {with_comma[0]!r} could be a decimal mark or a thousands "
            "separator. Pass decimal=',' for the first; remove the commas for the second."
        )
    return ","


def _ecsv(file: File, text: str) -> list[Extension]:
    from astropy.table import Table

    try:
        table = Table.read([line for line in text.split("\n") if line.strip()], format="ascii.ecsv")
    except Exception as error:  # astropy raises many kinds for a damaged header
        raise ValueError(f"{file.name} is not valid ECSV ({error}). Write it again.") from error
    return [
        replace(extension, keywords=Keywords(file.name, extension.keywords.own))
        for extension in foreign_extensions(table)
    ]
