"""Match the bands that a user gives to light-curve files, when their headers give no bands.

A pattern finds files in alphabetical order, in which "1000-2000" comes before "300-500".
"""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from xtiming._messages import warn
from xtiming._typing import FloatArray, IntArray
from xtiming.data.bands import Bands

_NUMBER = re.compile(r"\d+(?:[.p]\d+)?")
#: Names give energies in keV or eV, or in the channels of NICER and Swift.
_UNITS_PER_KEV = (1, 1000, 100)
_MAX_LISTED = 6


def bands_in_order_of_files(
    user_bands: FloatArray, files: Sequence[str], *, were_found_by_pattern: bool
) -> FloatArray:
    """Return one (low, high) row for each file. Warn if that may not be what the user meant."""
    order = _order_from_energies(user_bands, files)
    if order is not None and (were_found_by_pattern or np.all(np.diff(order) > 0)):
        return user_bands[order]
    if order is not None:
        _warn_about_order(user_bands, files, "Their names suggest another order.")
    elif were_found_by_pattern:
        order = _order_from_counter(files)
        if order is not None and np.all(np.diff(user_bands[:, 0]) > 0):
            return user_bands[order]
        _warn_about_order(user_bands, files, "Their headers and names do not confirm that order.")
    return user_bands


def _numbers_in(name: str) -> list[float]:
    return [float(number.replace("p", ".")) for number in _NUMBER.findall(name)]


def _order_from_energies(bands: FloatArray, files: Sequence[str]) -> IntArray | None:
    """Return the band of each file, if each name holds the two edges of a different band."""
    # The folders that all the files share say nothing about their bands.
    parts = [Path(name).parts for name in files]
    shared_parts = set(parts[0]).intersection(*parts)
    names = ["/".join(part for part in each if part not in shared_parts) for each in parts]
    for units_per_kev in _UNITS_PER_KEV:
        order = []
        for name in names:
            numbers = np.array(_numbers_in(name))
            pairs = np.column_stack([numbers[:-1], numbers[1:]])
            # A name may give the last channel of a band, which is one less than its edge.
            is_close = np.isclose(
                pairs[:, None], units_per_kev * bands, rtol=0.01, atol=units_per_kev > 1
            )
            order.append(np.flatnonzero(is_close.all(axis=2).any(axis=0)))
        if all(len(matches) == 1 for matches in order) and len(np.unique(order)) == len(files):
            return np.concatenate(order)
    return None


def _order_from_counter(files: Sequence[str]) -> IntArray | None:
    """Return the rank of each file, if the names differ only in a counter, as in "band2"."""
    if len({_NUMBER.sub("", name) for name in files}) > 1:
        return None
    numbers = [_numbers_in(name) for name in files]
    if len({len(row) for row in numbers}) > 1:
        return None
    changing = [np.array(column) for column in zip(*numbers, strict=True) if len(set(column)) > 1]
    if len(changing) != 1 or np.any(np.diff(np.sort(changing[0])) != 1):
        return None
    return (changing[0] - changing[0].min()).astype(np.int64)


def _warn_about_order(user_bands: FloatArray, files: Sequence[str], reason: str) -> None:
    bands = Bands(user_bands[:, 0], user_bands[:, 1])
    listed = [
        f"{name} as {bands.describe(index)}" for index, name in enumerate(files[:_MAX_LISTED])
    ]
    if len(files) > _MAX_LISTED:
        listed.append("and so on")
    warn(
        f"The files were given the bands in this order: {', '.join(listed)}. {reason} To be sure, "
        "give a list of the files in the order of the bands."
    )
