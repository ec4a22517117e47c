"""Spectra as a table that a journal would print. Only `to_table` loads this module."""

import re
from typing import Any

import numpy as np
from astropy import units
from astropy.table import Table

from xtiming._messages import printable
from xtiming._typing import Array
from xtiming.data.bands import Bands
from xtiming.spectra.dataset import QUANTITY_LABELS, SpectraMetadata
from xtiming.spectra.select import Selection

_SPECIAL = {
    **{character: "\\" + character for character in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "–": "--", "µ": r"$\mu$"},
}
_DIGITS, _PLAIN = 2, (2e-4, 1e4)  # of an error; errors that need no power of ten
_NORMS = {"frac": "fractional rms", "abs": "absolute", "leahy": "Leahy"}


class JournalTable(Table):
    """A table of LaTeX cells, which writes its ``meta["caption"]`` with them."""

    def write(self, *args: Any, **options: Any) -> None:
        """As `astropy.table.Table.write`."""
        form = str(options.get("format") or (args[0] if args else ""))
        if re.search(r"(\.tex|latex|aastex)$", form):
            options = {"caption": self.meta.get("caption", "")} | options
        Table(self).write(*args, **options)


def _text(words: object) -> str:
    return "".join(_SPECIAL.get(character, character) for character in printable(words))


def _measured(value: float, error: float, flagged: bool) -> str:
    """The value and its error, to the error's second digit."""
    if not np.isfinite(value):
        return r"\ldots"
    mark = r"\rlap{$^\dagger$}" * bool(flagged)
    if not (np.isfinite(error) and error > 0):
        return f"${value:.3g}${mark}"
    places = _DIGITS - 1 - int(f"{error:.{_DIGITS - 1}e}".partition("e")[2])
    value, error = (round(x, places) + 0.0 for x in (value, error))
    return f"${value:.{max(places, 0)}f} \\pm {error:.{max(places, 0)}f}${mark}"


def _head(name: str, unit: str, exponent: int = 0) -> str:
    parts = [f"$10^{{{exponent}}}$"] * bool(exponent)
    parts += [units.Unit(unit).to_string("latex_inline")] if unit else []
    return _text(name) + f" ({' '.join(parts)})" * bool(parts)


def _spans(bins: Bands) -> list[str]:
    """Edges, with enough digits to tell them apart."""
    size = np.abs(bins.pairs).max(axis=1) / (bins.high - bins.low)
    digits = max(int(np.ceil(np.log10(size.max()))) + 1, 3)

    def edge(value: float) -> str:
        plain = np.format_float_positional(value, digits, unique=False, fractional=False, trim="-")
        return plain.replace("-", "$-$")

    return [f"{edge(low)}--{edge(high)}" for low, high in bins.pairs]


def journal_table(
    selection: Selection, columns: dict[str, tuple[Array, Array, str]]
) -> JournalTable:
    """`columns` are the values, errors and unit of each quantity."""
    table, attrs, flag = JournalTable(), selection.spectra.attrs, selection.get("flag").ravel()
    facts = [attrs["target"]] * bool(attrs["target"])
    shape = [selection.spectra.sizes[dim] for dim in selection.dims]
    for dim, index in zip(
        selection.dims, np.unravel_index(np.arange(len(flag)), shape), strict=True
    ):
        bins = selection.bins(dim)
        if len(bins) == 1 < len(flag):
            facts.append(bins.describe(0, 3))
        else:
            table[_head(*bins.label)] = np.array(_spans(bins))[index]
    for quantity, (value, error, unit) in columns.items():
        typical = np.median(error[error > 0]) if np.any(error > 0) else 1.0
        exponent = 0 if _PLAIN[0] <= typical < _PLAIN[1] else int(np.floor(np.log10(typical))) + 1
        rows = zip(value / 10.0**exponent, error / 10.0**exponent, flag > 0, strict=True)
        table[_head(QUANTITY_LABELS[quantity], unit, exponent)] = [_measured(*row) for row in rows]
    if np.ptp(n := selection.get("n_averaged").ravel()):
        table["$N$"] = np.nan_to_num(n).astype(int)
    facts += [f"reference {attrs['reference']}", f"{_NORMS[attrs['norm']]} normalisation"]
    caption = _text("; ".join(facts)) + f"; $N = {n[0]:.0f}$" * (not np.ptp(n))
    caption += rf"; $1\sigma$ {SpectraMetadata.from_attrs(attrs).error_kind.description}."
    caption += r" $^\dagger$Few averages or a weak signal: the error is not Gaussian." * bool(
        flag.any()
    )
    table.meta["caption"] = caption[0].upper() + caption[1:]
    return table
