"""Settle the bands of light curves, from their headers and the `bands` argument."""

from itertools import pairwise

import numpy as np

from xtiming._typing import Array
from xtiming.data.bands import ENERGY, Bands, numbered_bands, sort_bands
from xtiming.io.curve_bands import HeaderBands

_SAME_EDGE = 0.01
_SLIGHT = 0.02  # of a band: an overlap that rounded channel edges explain


def chosen_bands(
    stated: list[HeaderBands], given: Array | None, names: list[str]
) -> tuple[Bands, Array]:
    """Ascending, disjoint bands, and which curve holds each. `names` are the curves' files."""
    pairs, labels = np.concatenate([own.pairs for own in stated]), {own.label for own in stated}
    unknown = np.isnan(pairs).any(axis=1)
    if given is not None and len(given) != len(pairs):
        rows = _matching(pairs, given, names)
        bands, order = sort_bands(pairs[rows], stated[0].label, [names[at] for at in rows])
        return bands, rows[order]
    if given is not None:
        bands, order = sort_bands(given, ENERGY, names)
        if len(labels) == 1 and len(np.unique(np.nan_to_num(pairs), axis=0)) > 1:  # else stale
            _require_disjoint(pairs, stated[0], names)
        if len(swapped := np.flatnonzero(np.diff(pairs[order, 0]) < 0)):
            lower, upper = (names[order[swapped[0] + i]] for i in (0, 1))
            raise ValueError(
                f"bands puts {lower} below {upper}, and their headers say the opposite. Give "
                "bands in the order of the files, or leave it out."
            )
        return bands, order
    if len(stated) == 1 and unknown.any():
        return numbered_bands(len(pairs)), np.arange(len(pairs))
    if unknown.any() or len(labels) > 1:
        raise ValueError(
            f"The header of {names[int(np.argmax(unknown))]} does not give its whole band. Pass "
            "one (low, high) in keV for each file, as in bands=[(0.3, 2), (2, 10)]."
        )
    _require_disjoint(pairs, stated[0], names)
    return sort_bands(pairs, stated[0].label, names)


def _matching(pairs: Array, given: Array, names: list[str]) -> Array:
    """The curves whose headers state the given bands."""
    same: Array = np.all(np.isclose(given[:, None], pairs, rtol=_SAME_EDGE, atol=0), axis=2)
    if not same.any(axis=1).all():
        held = "" if np.isnan(pairs).any() else f", or some of theirs: {_listed(pairs):.300}"
        raise ValueError(
            f"bands describes {len(given)} bands, but there are {len(pairs)} light curves in "
            f"{', '.join(dict.fromkeys(names)):.300}. Give n + 1 edges or n pairs{held}."
        )
    return np.where(same, np.abs(given[:, None] - pairs).sum(axis=2), np.inf).argmin(axis=1)


def _listed(pairs: Array) -> str:
    return "[" + ", ".join(f"({low:g}, {high:g})" for low, high in pairs) + "]"


def _require_disjoint(pairs: Array, stated: HeaderBands, names: list[str]) -> None:
    """Refuse bands that the headers show to overlap, whatever they are to be called."""
    for one, two in pairwise(np.argsort(pairs[:, 0], kind="stable")):
        both = pairs[[one, two]]
        shared = both[:, 1].min() - both[:, 0].max()
        if shared > _SLIGHT * np.ptp(both, axis=1).min() or both[0, 0] == both[1, 0]:
            first, second = (Bands(own[:1], own[1:], stated.label).describe() for own in both)
            way_out = "Keep disjoint bands only"
            if not np.isnan(pairs).any():
                way_out = f"Choose disjoint ones, as in bands={_listed(_narrowest(pairs)):.300}"
            raise ValueError(
                f"The bands {first} in {names[one]} and {second} in {names[two]} overlap, so they "
                f"share photons and noise. {way_out}; reference= sums them into a broad band."
            )


def _narrowest(pairs: Array) -> Array:
    """As many disjoint bands as can be chosen."""
    chosen: list[Array] = []
    for pair in pairs[np.lexsort((-pairs[:, 0], pairs[:, 1]))]:
        if not chosen or pair[0] >= chosen[-1][1]:
            chosen.append(pair)
    return np.array(chosen)


def require_no_total(rate: Array, name: str) -> None:
    """Refuse a band that is the sum of all the others."""
    sample = rate[:, :: max(rate.shape[1] // 500, 1)].astype(float)
    largest = sample[sample.sum(axis=1).argmax()]
    rest = sample.sum(axis=0) - largest
    if len(rate) > 2 and largest.std() > 0 and np.std(rest - largest) < 0.01 * largest.std():
        raise ValueError(
            f"One band of {name} is the sum of the others, so they share photons and noise. Leave "
            "the total out, with rate_columns= for a table; reference= sums bands."
        )
