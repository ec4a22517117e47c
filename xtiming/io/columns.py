"""Decide which columns of a light-curve table hold times, rates and errors."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from xtiming.io.header import Extension
from xtiming.io.text import TIME_NAME, WORDS

Column = str | int
Columns = Column | Sequence[Column] | None

#: Patterns for the columns that give each bin's exposure, as a share of the bin or in seconds.
EXPOSED_SHARE, EXPOSURE = r"frac_?exp\d*", r"(exposure|exp_?time|live_?time|on_?time)\d*"
_ERROR = re.compile(r"err|sigma|unc|std|^e_|_e$|^d(rate|counts?|y)$|^\+/?-$|^±$|^σ")
_NO_SIGNAL = re.compile(
    rf"^({EXPOSED_SHARE}|{EXPOSURE}|time_?del|dt|xax_e|deadc|vignet|quality|flags?|index|id|row)\b"
    r"|^(unnamed|area)\b"
    r"|back|bkg|bgd|^bg|hardness|ratio|^hr\b|time"
)
PER_TIME = re.compile(r"/([a-z]+)$|(ks|ms|min|s)\^?\*?\*?\(?-1")
_RATE = re.compile(r"rate|counts?|cts|cps")
_STANDARD = (r"rate", r"rate\d+", r"net_rate", r"count_rate", r"counts?", r"counts?\d+")
_ERROR_WORDS = re.compile(r"errors?|errs?|sigma|uncertainty|unc|std|stat|^e_|_e$|[\W_]")


@dataclass(frozen=True)
class Layout:
    """The names of the columns to use. `errors` is empty, or has one for each rate.

    `measured` names the column that each error belongs to: its rate, or the counts behind that.
    """

    time: str | None
    rates: list[str]
    errors: list[str]
    measured: list[str]


def _named(table: Extension, columns: Column | Sequence[Column], argument: str) -> list[str]:
    several = [columns] if isinstance(columns, str | int) else columns
    return [table.named(column, argument) for column in several]


def find_layout(
    table: Extension, time: Column | None, rates: Columns, errors: Columns, bands: int | None
) -> Layout:
    """Complete what the user has named. `bands` is how many the user expects of this table."""
    names, file = list(table.table.units), table.keywords.name
    headless = names[0] == "column 0"
    if time is not None:
        time_name: str | None = table.named(time, "time_column")
    elif headless:
        time_name = names[0]
    else:
        usual = [n for n in names if TIME_NAME.fullmatch(n) and not _ERROR.search(n)]
        time_name = "time" if "time" in names else next(iter(usual), None)
    if time_name is None and table.keywords.time_step is None:
        raise ValueError(
            f"{file} has no time column among {', '.join(names)}. Name it with time_column=."
        )
    given_errors = None if errors is None else _named(table, errors, "error_columns")
    rest = [n for n in names if n != time_name and n not in (given_errors or [])]
    rest = [
        name for name in rest if not _NO_SIGNAL.search(name) and table.table.units[name] != WORDS
    ]
    if rates is not None:
        rate_names = _named(table, rates, "rate_columns")
    elif headless and len(rest) > 1 and len(rest) != bands and given_errors is None:
        raise ValueError(
            f"{file} has {len(names)} columns and no header, so rates cannot be told from errors. "
            "Give their positions, from 0: rate_columns=[1], error_columns=[2]. Or add a header."
        )
    else:
        rate_names = _rates(table, [name for name in rest if not _ERROR.search(name)])
    owners = _owners([name for name in names if name != time_name])
    if given_errors is None:
        given_errors = _errors(file, rest, rate_names, owners)
    if not rate_names or len(given_errors) not in (0, len(rate_names)):
        raise ValueError(
            f"{file}: found the rates {rate_names} and errors {given_errors} among "
            f"{', '.join(names)}. Name them with rate_columns= and error_columns=."
        )
    measured = [
        owners.get(error, rate) for error, rate in zip(given_errors, rate_names, strict=False)
    ]
    return Layout(time_name, rate_names, given_errors, measured)


def _rates(table: Extension, candidates: list[str]) -> list[str]:
    for pattern in _STANDARD:
        if standard := [name for name in candidates if re.fullmatch(pattern, name)]:
            return standard
    by_name = [name for name in candidates if _RATE.search(name)]
    if by_name and len(by_name) < len(candidates):
        raise ValueError(
            f"{table.keywords.name}: it is unclear which of {', '.join(candidates)} are bands. "
            "Name them with rate_columns=."
        )
    return candidates


def _bare(name: str) -> str:
    return _ERROR_WORDS.sub("", name)


def _owners(names: list[str]) -> dict[str, str]:
    """The column of counts or rates that each error is named after, or follows and resembles."""
    values = [name for name in names if _RATE.search(name) and not _ERROR.search(name)]
    owners = {}
    for before, name in pairwise(["", *names]):
        if _ERROR.search(name):
            same = [value for value in values if _bare(value) == _bare(name)]
            follows = before in values and _RATE.sub("", _bare(before)) == _bare(name)
            if same or follows:
                owners[name] = same[0] if same else before
    return owners


def _errors(file: str, names: list[str], rates: list[str], owners: dict[str, str]) -> list[str]:
    """The error of each rate: by its name, or else by following it.

    One that belongs to another column is taken last, and only if that holds the same counts.
    """
    candidates = [name for name in names if _ERROR.search(name) and name not in rates]
    found = []
    for rate in rates:
        own, short = _bare(rate), _RATE.sub("", _bare(rate))
        free = [name for name in candidates if owners.get(name, rate) == rate]
        following = names[names.index(rate) + 1 :][:1] if rate in names else []
        found += (
            [name for name in free if _bare(name) == own]
            or [name for name in free if _bare(name) == short]
            or [name for name in following if name in free]
            or [n for n in candidates if _RATE.sub("", _bare(owners.get(n, "?"))) == short]
        )
    if len(found) == len(set(found)) == len(rates) or not candidates:
        return found
    if len(candidates) == len(rates) == 1 and candidates[0] not in owners:
        return candidates
    raise ValueError(
        f"{file}: it is unclear which of {', '.join(candidates)} are the errors of "
        f"{', '.join(rates)}. Name them with error_columns=, or pass error_columns=[] for none."
    )


def looks_binned(table: Extension) -> bool:
    """Whether a table without energies has the columns of a light curve, and not of photons."""
    units = table.table.units
    named = rf"{EXPOSED_SHARE}|{EXPOSURE}|time_?del|.*(flux|cps|intensity).*|mag(nitude)?|cts"
    return any(
        re.fullmatch(named, name) or _ERROR.search(name) or PER_TIME.search(unit.replace(" ", ""))
        for name, unit in units.items()
    )
