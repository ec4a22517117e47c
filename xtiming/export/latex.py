"""Spectra as a LaTeX table for a journal. This file is loaded only when it is needed."""

from typing import Any

import numpy as np
from astropy import units
from astropy.table import Table

from xtiming._messages import printable
from xtiming._typing import FloatArray
from xtiming.data.bands import Bands
from xtiming.data.observation import SECONDS_PER_DAY
from xtiming.spectra.dataset import QUANTITY_LABELS
from xtiming.spectra.select import Selection

_ESCAPES = {character: "\\" + character for character in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "–": "--",
    "µ": r"$\mu$",
}
_NORM_NAMES = {"frac": "fractional rms", "abs": "absolute", "leahy": "Leahy"}

_ERROR_DIGITS = 2
#: A column whose typical error is outside these limits is divided by a power of ten.
_SMALLEST_PLAIN_ERROR = 2e-4
_LARGEST_PLAIN_ERROR = 1e4


class JournalTable(Table):
    """A table of LaTeX cells, which writes its ``meta["caption"]`` with them."""

    def write(self, *args: Any, **options: Any) -> None:
        """Write the table, as `astropy.table.Table.write` does."""
        format_or_path = str(options.get("format") or (args[0] if args else ""))
        if format_or_path.endswith((".tex", "latex", "aastex")):
            options.setdefault("caption", self.meta.get("caption", ""))
        Table(self).write(*args, **options)


def journal_table(selection: Selection, numbers: Table) -> JournalTable:
    """Turn the plain table of a selection into one with LaTeX cells and a caption."""
    table = JournalTable()
    shape = [selection.spectra.sizes[dim] for dim in selection.dims]
    bin_of_row = np.unravel_index(np.arange(len(numbers)), shape)

    # A bin that all the rows share goes in the caption.
    shared_bins = []
    for dim, indices in zip(selection.dims, bin_of_row, strict=True):
        bins = selection.bins(dim)
        if dim == "block" and "mjd" in numbers.colnames:
            if "obs_id" in numbers.colnames:
                table["Observation"] = [_escape(name) for name in numbers["obs_id"]]
            decimals = max(int(np.ceil(-np.log10(bins.width.min() / SECONDS_PER_DAY))), 1)
            table["MJD"] = [f"{date:.{decimals}f}" for date in numbers["mjd"]]
        elif len(bins) == 1 and len(numbers) > 1:
            shared_bins.append(bins.describe(0, digits=3))
        else:
            heading = _column_heading(bins.label.name, bins.label.unit)
            table[heading] = np.array(_format_bins(bins))[indices]

    is_flagged = np.asarray(numbers["flag"]) > 0
    for quantity in selection.quantities:
        values = np.asarray(numbers[quantity])
        errors = np.asarray(numbers[f"{quantity}_error"])
        exponent = _choose_exponent(errors)
        heading = _column_heading(QUANTITY_LABELS[quantity], numbers[quantity].unit, exponent)
        rows = zip(values / 10.0**exponent, errors / 10.0**exponent, is_flagged, strict=True)
        table[heading] = [_format_measurement(*row) for row in rows]

    n_averaged = np.asarray(numbers["n_averaged"])
    shared_n = None
    if np.ptp(n_averaged) == 0:
        shared_n = n_averaged[0]
    else:
        table["$N$"] = np.nan_to_num(n_averaged).astype(int)

    table.meta["caption"] = _caption(selection, shared_bins, shared_n, bool(is_flagged.any()))
    return table


def _caption(
    selection: Selection, shared_bins: list[str], shared_n: float | None, has_flags: bool
) -> str:
    metadata = selection.metadata
    phrases = [
        metadata.target,
        "" if selection.has_blocks else selection.origin.dates,
        *shared_bins,
        f"reference {metadata.reference}",
        f"{_NORM_NAMES[metadata.norm]} normalisation",
    ]
    phrases = [_escape(phrase) for phrase in phrases if phrase]
    if shared_n is not None:
        phrases.append(f"$N = {shared_n:.0f}$")
    phrases.append(rf"$1\sigma$ {metadata.error_kind.description}.")
    caption = "; ".join(phrases)
    if has_flags:
        caption += r" $^\dagger$Few averages or a weak signal: the error is not Gaussian."
    return caption[0].upper() + caption[1:]


def _escape(text: str) -> str:
    return "".join(_ESCAPES.get(character, character) for character in printable(text))


def _choose_exponent(errors: FloatArray) -> int:
    """Return the power of ten that a column is divided by."""
    if not np.any(errors > 0):
        return 0
    typical_error = np.median(errors[errors > 0])
    if _SMALLEST_PLAIN_ERROR <= typical_error < _LARGEST_PLAIN_ERROR:
        return 0
    return int(np.floor(np.log10(typical_error))) + 1


def _column_heading(name: str, unit: str | units.UnitBase | None, exponent: int = 0) -> str:
    factors = []
    if exponent:
        factors.append(f"$10^{{{exponent}}}$")
    if unit:
        factors.append(units.Unit(unit).to_string("latex_inline"))
    if not factors:
        return _escape(name)
    return f"{_escape(name)} ({' '.join(factors)})"


def _format_measurement(value: float, error: float, is_flagged: bool) -> str:
    """Write value ± error, rounded to the second digit of the error."""
    if not np.isfinite(value):
        return r"\ldots"
    mark = r"\rlap{$^\dagger$}" if is_flagged else ""
    if not (np.isfinite(error) and error > 0):
        return f"${value:.3g}${mark}"
    # Round first, because an error of 0.0996 becomes 0.10.
    _, exponent = f"{error:.{_ERROR_DIGITS - 1}e}".split("e")
    decimals = _ERROR_DIGITS - 1 - int(exponent)
    value = round(value, decimals) + 0.0  # adding zero turns −0.0 into 0.0
    error = round(error, decimals)
    decimals = max(decimals, 0)
    return f"${value:.{decimals}f} \\pm {error:.{decimals}f}${mark}"


def _format_bins(bins: Bands) -> list[str]:
    """Write the edges of each bin, with enough digits to tell them apart."""
    edge_over_width = np.abs(bins.pairs).max(axis=1) / bins.width
    digits = max(int(np.ceil(np.log10(edge_over_width.max()))) + 1, 3)

    def format_edge(edge: float) -> str:
        text = np.format_float_positional(edge, digits, unique=False, fractional=False, trim="-")
        return text.replace("-", "$-$")

    return [f"{format_edge(low)}--{format_edge(high)}" for low, high in bins.pairs]
