"""The rows of the calibration tables."""

from typing import NamedTuple


class Row(NamedTuple):
    """A row that is `silently_off` must be named under Limits."""

    name: str
    cells: list
    silently_off: bool


class Table(NamedTuple):
    """Column heads, and jobs by name. A job takes a random generator and gives rows."""

    heads: list
    jobs: dict


def coverage_row(name, within_68, within_95, slack=0.08):
    """A row for the shares of 68% and 95% intervals that held the truth."""
    off = abs(within_68 - 0.6827) > slack or within_95 < 0.91
    return Row(name, ["68%, 95%", f"{within_68:.0%}, {within_95:.0%}"], off)
