"""Decide which columns of a light curve hold the times, rates and errors, and in what unit."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Column, Columns
from xtiming.data.curve_set import are_photon_counts
from xtiming.io.header import Extension
from xtiming.io.text import TIME_NAME, WORDS_UNIT

#: Patterns for the columns that give each bin's exposure: as a fraction, and in seconds.
FRACEXP_NAME = r"frac_?exp\d*"
LIVE_TIME_NAME = r"(exposure|exp_?time|live_?time)\d*"
EXPOSURE_NAME = rf"{LIVE_TIME_NAME}|on_?time\d*"
#: Patterns for the columns that give the start and the end of each bin.
START_NAME = r"(t|time|bin|time_bin)[ _]?(start|begin|min|lo|low)|(start|begin)([ _]?time)?"
END_NAME = r"(t|time|bin|time_bin)[ _]?(end|stop|max|hi|high)|(end|stop)([ _]?time)?"

_ERROR_NAME = re.compile(r"err|sigma|unc|std|^e_|_e$|^d(rate|counts?|y)$|^\+/?-$|^±$|^σ")
_RATE_WORD = re.compile(r"rate|counts?|cts|cps")
#: Columns that are neither the source's rate nor its error.
_OTHER_NAME = re.compile(
    rf"^({FRACEXP_NAME}|{EXPOSURE_NAME}|time_?del|dt|xax_e|deadc|vignet|quality|flags?|index|id"
    rf"|row|unnamed|area)\b|^({START_NAME}|{END_NAME})$"
    r"|back|bkg|bgd|^bg|hardness|ratio|^hr\b|time"
)
#: The standard names of rate columns, in order of preference.
_STANDARD_RATE_NAMES = (
    "rate",
    r"rate\d+",
    "net_rate",
    "count_rate",
    "counts?",
    r"counts?\d+",
    "pdcsap_flux",
    "sap_flux",
)
_ERROR_WORDS_AND_PUNCTUATION = re.compile(
    r"errors?|errs?|sigma|uncertainty|unc|std|stat|^e_|_e$|[\W_]"
)
#: Matches the end of a unit such as "count/s" or "count s-1".
_PER_TIME_UNIT = re.compile(r"/([a-z]+)$|(ks|ms|min|s)\^?\*?\*?\(?-1")


def has_lightcurve_columns(table: Extension) -> bool:
    """Return whether a table has a column that only binned data would have."""
    binned_name = rf"{FRACEXP_NAME}|{EXPOSURE_NAME}|time_?del|.*(flux|cps|intensity).*"
    binned_name += r"|mag(nitude)?|cts"
    return any(
        re.fullmatch(binned_name, name)
        or _ERROR_NAME.search(name)
        or _PER_TIME_UNIT.search(table.unit(name).replace(" ", ""))
        for name in table.column_names
    )


# Which column is which


@dataclass(frozen=True, kw_only=True)
class CurveColumns:
    """The names of the columns to read."""

    time: str | None
    rates: list[str]
    #: One for each rate, or none at all.
    errors: list[str]
    #: For each error, the column that it is the error of: its rate, or the same data as counts.
    error_parents: list[str]


def choose_columns(
    table: Extension,
    *,
    time_column: Column | None,
    rate_columns: Columns | None,
    error_columns: Columns | None,
    n_bands: int | None,
) -> CurveColumns:
    """Find the columns that the user has not named. `n_bands` is how many the user expects."""
    names = table.column_names
    has_header = names[0] != "column 0"
    time = _find_time_column(table, time_column, has_header)
    errors = None if error_columns is None else table.find_columns(error_columns, "error_columns")
    candidates = [
        name
        for name in names
        if name != time
        and name not in (errors or [])
        and not _OTHER_NAME.search(name)
        and table.unit(name) != WORDS_UNIT
    ]

    if rate_columns is not None:
        rates = table.find_columns(rate_columns, "rate_columns")
    elif not has_header and len(candidates) > 1 and len(candidates) != n_bands and errors is None:
        raise ValueError(
            f"{table.file_name} has {len(names)} columns and no header, so rates cannot be told "
            "from errors. Give their positions, from 0: rate_columns=[1], error_columns=[2]. Or "
            "add a header."
        )
    else:
        rates = _find_rate_columns(table, candidates)

    parents = _find_error_parents([name for name in names if name != time])
    if errors is None:
        errors = _find_error_columns(table, candidates, rates, parents)
    if not rates or len(errors) not in (0, len(rates)):
        raise ValueError(
            f"{table.file_name}: found the rates {rates} and errors {errors} among "
            f"{', '.join(names)}. Name them with rate_columns= and error_columns=."
        )
    error_parents = [parents.get(error, rate) for error, rate in zip(errors, rates, strict=False)]
    return CurveColumns(time=time, rates=rates, errors=errors, error_parents=error_parents)


def _find_time_column(table: Extension, given: Column | None, has_header: bool) -> str | None:
    """Return the column of times. A table without one can be read if it has TIMEDEL."""
    names = table.column_names
    if given is not None:
        return table.find_column(given, "time_column")
    if not has_header:
        return names[0]
    if "time" in names:
        return "time"
    for name in names:
        is_end = re.fullmatch(END_NAME, name)
        if TIME_NAME.fullmatch(name) and not _ERROR_NAME.search(name) and not is_end:
            return name
    for name in names:
        if re.fullmatch(START_NAME, name) or (
            TIME_NAME.fullmatch(name) and re.fullmatch(END_NAME, name)
        ):
            return name
    if table.header.time_step is None:
        raise ValueError(
            f"{table.file_name} has no time column among {', '.join(names)}. Name it with "
            "time_column=."
        )
    return None


def _find_rate_columns(table: Extension, names: list[str]) -> list[str]:
    candidates = [name for name in names if not _ERROR_NAME.search(name)]
    for pattern in _STANDARD_RATE_NAMES:
        standard = [name for name in candidates if re.fullmatch(pattern, name)]
        if standard:
            return standard
    named_as_rates = [name for name in candidates if _RATE_WORD.search(name)]
    if named_as_rates and len(named_as_rates) < len(candidates):
        raise ValueError(
            f"{table.file_name}: it is unclear which of {', '.join(candidates)} are bands. "
            "Name them with rate_columns=."
        )
    return candidates


def _stem(name: str) -> str:
    """Return "softrate" for both "soft_rate" and "soft_rate_err"."""
    return _ERROR_WORDS_AND_PUNCTUATION.sub("", name)


def _band_stem(name: str) -> str:
    """Return "soft" for both "soft_rate" and "soft_counts"."""
    return _RATE_WORD.sub("", _stem(name))


def _find_error_parents(names: list[str]) -> dict[str, str]:
    """Match each error to the column of counts or rates that it is named after."""
    values = [name for name in names if _RATE_WORD.search(name) and not _ERROR_NAME.search(name)]
    parents = {}
    for previous, name in pairwise(["", *names]):
        if not _ERROR_NAME.search(name):
            continue
        same_stem = [value for value in values if _stem(value) == _stem(name)]
        if same_stem:
            parents[name] = same_stem[0]
        elif previous in values and _band_stem(previous) == _stem(name):
            parents[name] = previous
    return parents


def _find_error_columns(
    table: Extension, names: list[str], rates: list[str], parents: dict[str, str]
) -> list[str]:
    """Find the error of each rate: by its name, or else because it is the next column.

    As a last resort, take the error of another column that holds the same band, such as counts.
    """
    candidates = [name for name in names if _ERROR_NAME.search(name) and name not in rates]
    found = []
    for rate in rates:
        available = [name for name in candidates if parents.get(name, rate) == rate]
        next_column = names[names.index(rate) + 1 :][:1] if rate in names else []
        of_same_band = [
            name
            for name in candidates
            if name in parents and _band_stem(parents[name]) == _band_stem(rate)
        ]
        found += (
            [name for name in available if _stem(name) == _stem(rate)]
            or [name for name in available if _stem(name) == _band_stem(rate)]
            or [name for name in next_column if name in available]
            or of_same_band
        )
    if len(found) == len(set(found)) == len(rates) or not candidates:
        return found
    if len(candidates) == len(rates) == 1 and candidates[0] not in parents:
        return candidates
    raise ValueError(
        f"{table.file_name}: it is unclear which of {', '.join(candidates)} are the errors of "
        f"{', '.join(rates)}. Name them with error_columns=, or pass error_columns=[] for none."
    )


# Units. A unit is held as its factor to count/s, or as COUNTS_PER_BIN.

#: Marks counts per bin, whose factor to count/s differs from bin to bin.
COUNTS_PER_BIN = 0.0
#: The values of a user's `unit` argument.
USER_UNITS = {"count": COUNTS_PER_BIN, "count/s": 1.0}
_FACTOR_BY_TIME_UNIT = {
    "bin": COUNTS_PER_BIN,
    "ms": 1e3,
    "min": 1 / 60,
    "ks": 1e-3,
    "ksec": 1e-3,
    "h": 1 / 3600,
    "d": 1 / 86400,
}
_COUNTS_WORD = re.compile(r"counts?|cts?\b")


def stated_unit(table: Extension, column: str) -> float | None:
    """Return the unit that a table states for a column; None if it states none that is clear."""
    unit = table.unit(column).lower().replace(" ", "")
    if re.search(r"erg|cm|jy|mag|crab|watt", unit) or re.fullmatch("mag(nitude)?", column):
        raise ValueError(
            f"The {column} column of {table.file_name} is in {unit or 'magnitudes'!r}. xtiming "
            "needs counts or count/s: convert it, or name another with rate_columns=."
        )
    per_time = _PER_TIME_UNIT.search(unit)
    if per_time:
        return _FACTOR_BY_TIME_UNIT.get(per_time[1] or per_time[2], 1.0)
    if re.search(r"cps|hz", unit):
        return 1.0
    # Rates are often given the unit "count", so the name of the column comes first.
    if _COUNTS_WORD.search(unit) and not _is_named_as_rate(column):
        return COUNTS_PER_BIN
    return None


def _is_named_as_rate(column: str) -> bool:
    return bool(re.search(r"rate|/ ?s|per[ _]s|cps", column))


def find_unit(table: Extension, column: str, dt: float) -> float:
    """Return a column's unit: as stated, or from its name, or else count/s."""
    unit = stated_unit(table, column)
    if unit is not None:
        return unit
    if _is_named_as_rate(column):
        return 1.0
    if _COUNTS_WORD.search(column):
        return COUNTS_PER_BIN

    values = table.numbers(column)
    sample = values[np.isfinite(values)][:5000]
    if dt != 1 and are_photon_counts(sample) and not are_photon_counts(sample * dt):
        warn(
            f"{column.capitalize()} of {table.file_name} has no unit and was read as count/s, "
            f"yet it holds whole numbers, as counts in its {dt:g} s bins would. Say which it is, "
            'with unit="count" or unit="count/s".'
        )
    return 1.0
