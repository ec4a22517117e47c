"""Whether a column of a light curve holds counts a bin or a rate, and in what unit."""

import re

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.data.curve_set import are_photon_counts
from xtiming.io.columns import PER_TIME
from xtiming.io.header import Extension

COUNTS = 0.0  # stands for the factor of counts a bin, which depends on the bin
#: The values of the `unit` argument.
UNITS = {"count": COUNTS, "count/s": 1.0}
_RATE_UNITS = {"ks": 1e-3, "ksec": 1e-3, "ms": 1e3, "min": 1 / 60, "h": 1 / 3600, "d": 1 / 86400}


def stated_unit(table: Extension, column: str) -> float | None:
    """The factor to count/s that a column's unit gives, or `COUNTS`; None if it gives neither."""
    unit = table.table.units[column].lower().replace(" ", "")
    if re.search(r"erg|cm|jy|mag|crab|watt", unit) or re.fullmatch("mag(nitude)?", column):
        raise ValueError(
            f"The {column} column of {table.keywords.name} is in {unit or 'magnitudes'!r}. xtiming "
            "needs counts or count/s: convert it, or name another with rate_columns=."
        )
    if divisor := PER_TIME.search(unit):
        return COUNTS if divisor[1] == "bin" else _RATE_UNITS.get(divisor[1] or divisor[2], 1.0)
    if re.search(r"cps|hz", unit):
        return 1.0
    # Rates are often labelled "count", so that unit does not outweigh a name.
    return COUNTS if re.search(r"counts?|cts?\b", unit) and not _named_rate(column) else None


def _named_rate(column: str) -> bool:
    return bool(re.search(r"rate|/ ?s|per[ _]s|cps", column))


def value_unit(table: Extension, column: str, dt: float) -> float:
    """The same, by the name if there is no unit. A guess of count/s is checked against the data."""
    if (stated := stated_unit(table, column)) is not None:
        return stated
    if _named_rate(column):
        return 1.0
    if re.search(r"counts?|cts?\b", column):
        return COUNTS
    values = table.numbers(column)
    if dt != 1 and _are_counts(values, 1) and not _are_counts(values, dt):
        warn(
            f"{column.capitalize()} of {table.keywords.name} has no unit and was read as count/s, "
            f"yet it holds whole numbers, as counts in its {dt:g} s bins would. Say which it is, "
            'with unit="count" or unit="count/s".'
        )
    return 1.0


def _are_counts(values: Array, dt: float) -> bool:
    return are_photon_counts(values[np.isfinite(values)][:5000] * dt)
