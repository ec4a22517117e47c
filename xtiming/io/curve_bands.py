"""Find the bands of a light curve in its header or its column names."""

import re
from dataclasses import dataclass

import numpy as np

from xtiming._typing import Array
from xtiming.data.bands import ENERGY, AxisLabel
from xtiming.io.header import Extension, Keywords
from xtiming.io.missions import RXTE, XMM, Instrument, channel_energies
from xtiming.io.response import Channels
from xtiming.io.rxte_headers import channel_groups

_DECIMAL = r"(\d+(?:\.\d+)?)"
_IN_NAME = re.compile(rf"(?<![\d.,]){_DECIMAL}\s*(?:-|–|_|to)\s*{_DECIMAL}[\s_]*(k?)ev")


@dataclass(frozen=True, eq=False)
class HeaderBands:
    """(low, high) of each band, with NaN for what is not said."""

    pairs: Array
    label: AxisLabel = ENERGY


def header_bands(
    tables: list[Extension],
    table: Extension,
    rates: list[str],
    count: int,
    entry: Instrument | None,
    response: Channels | None,
) -> HeaderBands:
    """The `count` bands of the columns `rates`."""
    keywords = table.keywords
    in_names = [match for name in rates if (match := _IN_NAME.search(name))]
    if len(in_names) == count:
        pairs = [[float(m[i]) * (1 if m[3] else 1e-3) for i in (1, 2)] for m in in_names]
        return HeaderBands(np.array(pairs))
    numbered = np.array([_energy_cut(keywords, str(n)) for n in range(1, count + 1)])
    if not np.isnan(numbered).any() and not keywords.text(f"E_MIN{count + 1}"):
        return HeaderBands(numbered)
    listing = next((t for t in tables if t.name == "ENEBAND" and len(t.table) == count), None)
    if listing and "e_min" in listing and "e_max" in listing:
        factor = 1e-3 if listing.table.units["e_min"].lower() == "ev" else 1
        edges = np.column_stack([listing.column("e_min"), listing.column("e_max")])
        return HeaderBands(edges.astype(str).astype(float) * factor)
    if listing and "minchan" in listing and "maxchan" in listing:
        channels = np.column_stack([listing.column("minchan"), listing.column("maxchan")])
    elif count > 1:
        return HeaderBands(np.full((count, 2), np.nan))
    elif not np.isnan(energies := _energy_cut(keywords)).all():
        return HeaderBands(energies[None])
    else:
        channels = _channel_cut(keywords, entry)[None]
    column = keywords.text("CHANTYPE").lower() or (entry.column if entry else "pi")
    axis = channel_energies(column, entry, response, keywords)
    # XMM's adjacent selections, such as 300:2000 and 2000:10000, share a single eV.
    index = channels - axis.first_channel - np.array([0, entry is XMM])
    assert axis.channels is not None
    known = np.nan_to_num(index).clip(0, len(axis.channels) - 1).astype(int)
    edges = np.column_stack([axis.channels.low[known[:, 0]], axis.channels.high[known[:, 1]]])
    return HeaderBands(np.where(np.isnan(index), np.nan, edges), axis.label)


def _subspace(keywords: Keywords, column: str) -> Array:
    """The range that the data subspace keywords select in a column."""
    for key, value in keywords.own.items():
        if re.fullmatch(r"DSTYP\d+", key) and str(value).strip().lower() == column:
            cut = re.fullmatch(
                rf"{_DECIMAL}?:{_DECIMAL}?", keywords.text(key.replace("TYP", "VAL"))
            )
            if cut:
                return np.array(cut.groups(), dtype=float)
    return np.full(2, np.nan)


def _energy_cut(keywords: Keywords, number: str = "") -> Array:
    stated = np.array([keywords.number(f"E_{end}{number}") for end in ("MIN", "MAX")], dtype=float)
    if np.isnan(stated).all() and not number:
        return _subspace(keywords, "energy") / 1000  # Chandra's, in eV
    return stated / (1000 if keywords.text("EUNIT").lower() == "ev" else 1)


def _channel_cut(keywords: Keywords, entry: Instrument | None) -> Array:
    """First and last channel, inclusive."""
    groups = channel_groups(keywords.text("CPIX"), keywords) if entry is RXTE else None
    if groups is not None and np.all(groups[1:, 0] == groups[:-1, 1] + 1):
        return groups.ravel()[[0, -1]].astype(float)
    cut = _subspace(keywords, "pi")
    for names in (("MINCHAN", "MAXCHAN"), ("CHANMIN", "CHANMAX"), ("PHALCUT", "PHAHCUT")):
        stated = np.array([keywords.number(name) for name in names], dtype=float)
        cut = np.where(stated >= 0, stated, cut)
    return cut
