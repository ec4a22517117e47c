"""Find the energy bands of light curves: in their headers, and in the user's `bands` argument."""

import re
from itertools import pairwise

import numpy as np

from xtiming._typing import FloatArray, IntArray
from xtiming.data.bands import ENERGY, AxisLabel, Bands, numbered_bands, sort_bands
from xtiming.io.header import Extension, Header, HeaderBands
from xtiming.io.missions import RXTE, XMM, Instrument, calibrate_channels
from xtiming.io.response import ResponseChannels, read_energy_bins
from xtiming.io.rxte import parse_channel_groups

_DECIMAL = r"(\d+(?:\.\d+)?)"
#: Matches a band in the name of a column, such as "0.3-2 kev".
_BAND_IN_NAME = re.compile(rf"(?<![\d.,]){_DECIMAL}\s*(?:-|–|_|to)\s*{_DECIMAL}[\s_]*(k?)ev")
#: A user's edge matches a header's if they differ by less than this fraction.
_EDGE_TOLERANCE = 0.01
#: Bands may overlap by this fraction of their width, since channel edges are rounded.
_OVERLAP_TOLERANCE = 0.02


class OverlappingBandsError(ValueError):
    """Light curves share photons. `disjoint` holds some of their bands that do not, if known."""

    disjoint: FloatArray | None = None


# What one file says


def read_header_bands(
    table: Extension,
    *,
    all_tables: list[Extension],
    rate_columns: list[str],
    n_bands: int,
    instrument: Instrument | None,
    response: ResponseChannels | None,
) -> HeaderBands:
    """Find the bands of a table: in its column names, its keywords or an ENEBAND table."""
    header = table.header
    from_names = _bands_in_names(rate_columns)
    if len(from_names) == n_bands:
        return HeaderBands(np.array(from_names))

    from_keywords = np.array([_energy_keywords(header, str(n + 1)) for n in range(n_bands)])
    if not np.isnan(from_keywords).any() and not header.text(f"E_MIN{n_bands + 1}"):
        return HeaderBands(from_keywords)

    listings = [
        other for other in all_tables if other.name == "ENEBAND" and other.n_rows == n_bands
    ]
    listing = listings[0] if listings else None
    if listing and "e_min" in listing and "e_max" in listing:
        return HeaderBands(read_energy_bins(listing, "e_min", "e_max").pairs)
    if listing and "minchan" in listing and "maxchan" in listing:
        channels = np.column_stack([listing.column("minchan"), listing.column("maxchan")])
        return _bands_of_channels(channels, header, instrument, response)
    if n_bands > 1:
        return HeaderBands(np.full((n_bands, 2), np.nan))

    energies = _energy_keywords(header, "")
    if np.isnan(energies).all():
        energies = _data_subspace_range(header, "energy") / 1000  # Chandra gives it in eV
    if not np.isnan(energies).all():
        return HeaderBands(energies[None])
    channels = _channel_keywords(header, instrument)[None]
    return _bands_of_channels(channels, header, instrument, response)


def _bands_in_names(columns: list[str]) -> list[tuple[float, float]]:
    bands = []
    for column in columns:
        match = _BAND_IN_NAME.search(column)
        if match:
            to_kev = 1 if match[3] else 1e-3
            bands.append((float(match[1]) * to_kev, float(match[2]) * to_kev))
    return bands


def _energy_keywords(header: Header, suffix: str) -> FloatArray:
    """Return E_MIN and E_MAX, with that suffix, in keV; NaN where missing."""
    edges = [header.number(f"E_MIN{suffix}"), header.number(f"E_MAX{suffix}")]
    per_kev = 1000 if header.text("EUNIT").lower() == "ev" else 1
    return np.array(edges, dtype=float) / per_kev


def _data_subspace_range(header: Header, column: str) -> FloatArray:
    """Return the range of a column that the data subspace keywords select; NaN where open."""
    for keyword, value in header.cards.items():
        if re.fullmatch(r"DSTYP\d+", keyword) and str(value).strip().lower() == column:
            selected = header.text(keyword.replace("TYP", "VAL"))
            match = re.fullmatch(rf"{_DECIMAL}?:{_DECIMAL}?", selected)
            if match:
                return np.array(match.groups(), dtype=float)
    return np.full(2, np.nan)


def _channel_keywords(header: Header, instrument: Instrument | None) -> FloatArray:
    """Return the first and the last channel of a light curve; NaN where missing."""
    if instrument is RXTE:
        groups = parse_channel_groups(header.text("CPIX"), header)
        if groups is not None and np.all(groups[1:, 0] == groups[:-1, 1] + 1):
            return np.array([groups[0, 0], groups[-1, 1]], dtype=float)
    channels = _data_subspace_range(header, "pi")
    for keywords in (("MINCHAN", "MAXCHAN"), ("CHANMIN", "CHANMAX"), ("PHALCUT", "PHAHCUT")):
        stated = np.array([header.number(keyword) for keyword in keywords], dtype=float)
        channels = np.where(stated >= 0, stated, channels)
    return channels


def _bands_of_channels(
    channels: FloatArray,
    header: Header,
    instrument: Instrument | None,
    response: ResponseChannels | None,
) -> HeaderBands:
    """Convert rows of first and last channel to energies, if the calibration is known."""
    column = header.text("CHANTYPE").lower() or (instrument.column if instrument else "pi")
    axis = calibrate_channels(column, instrument, response, header)
    assert axis.channels is not None
    index = channels - axis.first_channel
    if instrument is XMM:  # adjacent selections, such as 300:2000 and 2000:10000, share one eV
        index = index - np.array([0, 1])
    first, last = np.nan_to_num(index).clip(0, len(axis.channels) - 1).astype(int).T
    edges = np.column_stack([axis.channels.low[first], axis.channels.high[last]])
    return HeaderBands(np.where(np.isnan(index), np.nan, edges), axis.label)


# All the files together


def settle_bands(
    header_bands: list[HeaderBands], user_bands: FloatArray | None, files: list[str]
) -> tuple[Bands, IntArray]:
    """Return the bands in ascending order, and the index of the curve that holds each.

    `header_bands` has one entry per file, and `files` has one name per curve.
    """
    stated = np.concatenate([bands.pairs for bands in header_bands])
    label = header_bands[0].label
    have_same_label = all(bands.label == label for bands in header_bands)

    if user_bands is not None and len(user_bands) != len(stated):
        # The user chooses some of the curves by their bands.
        chosen = _find_curves_with_bands(stated, user_bands, files)
        bands, order = sort_bands(stated[chosen], label, [files[index] for index in chosen])
        return bands, chosen[order]

    if user_bands is not None:
        # The user gives the band of each curve, which must not contradict the headers.
        bands, order = sort_bands(user_bands, ENERGY, files)
        # If all the headers give the same band, they were copied and mean nothing.
        headers_differ = len(np.unique(np.nan_to_num(stated), axis=0)) > 1
        if have_same_label and headers_differ:
            _refuse_overlap(stated, label, files)
        swapped = np.flatnonzero(np.diff(stated[order, 0]) < 0)
        if len(swapped):
            lower_file = files[order[swapped[0]]]
            upper_file = files[order[swapped[0] + 1]]
            raise ValueError(
                f"bands puts {lower_file} below {upper_file}, and their headers say the opposite. "
                "Give bands in the order of the files, or leave it out."
            )
        return bands, order

    is_unknown = np.isnan(stated).any(axis=1)
    if len(header_bands) == 1 and is_unknown.any():
        return numbered_bands(len(stated)), np.arange(len(stated))
    if is_unknown.any() or not have_same_label:
        raise ValueError(
            f"The header of {files[int(np.argmax(is_unknown))]} does not give its whole band. Pass "
            "one (low, high) in keV for each file, as in bands=[(0.3, 2), (2, 10)]."
        )
    _refuse_overlap(stated, label, files)
    return sort_bands(stated, label, files)


def _find_curves_with_bands(stated: FloatArray, wanted: FloatArray, files: list[str]) -> IntArray:
    is_close = np.isclose(wanted[:, None], stated, rtol=_EDGE_TOLERANCE, atol=0)
    is_match = np.asarray(np.all(is_close, axis=2))
    if not is_match.any(axis=1).all():
        available = ""
        if not np.isnan(stated).any():
            available = f", or some of theirs: {_format_pairs(stated):.300}"
        raise ValueError(
            f"bands describes {len(wanted)} bands, but there are {len(stated)} light curves in "
            f"{', '.join(dict.fromkeys(files)):.300}. Give n + 1 edges or n pairs{available}."
        )
    distance = np.abs(wanted[:, None] - stated).sum(axis=2)
    return np.where(is_match, distance, np.inf).argmin(axis=1)


def _format_pairs(pairs: FloatArray) -> str:
    return "[" + ", ".join(f"({low:g}, {high:g})" for low, high in pairs) + "]"


def _refuse_overlap(stated: FloatArray, label: AxisLabel, files: list[str]) -> None:
    """Refuse curves whose headers show that their bands overlap."""
    bands = Bands(stated[:, 0], stated[:, 1], label)
    for lower, upper in pairwise(np.argsort(bands.low, kind="stable")):
        both = [lower, upper]
        overlap = bands.high[both].min() - bands.low[both].max()
        tolerance = _OVERLAP_TOLERANCE * bands.width[both].min()
        if overlap > tolerance or bands.low[lower] == bands.low[upper]:
            advice = "Keep disjoint bands only"
            disjoint = None if np.isnan(stated).any() else _most_disjoint_bands(stated)
            if disjoint is not None:
                advice = f"Choose disjoint ones, as in bands={_format_pairs(disjoint):.300}"
            error = OverlappingBandsError(
                f"The bands {bands.describe(lower)} in {files[lower]} and {bands.describe(upper)} "
                f"in {files[upper]} overlap, so they share photons and noise. {advice}; "
                "reference= sums them into a broad band."
            )
            error.disjoint = disjoint
            raise error


def _most_disjoint_bands(pairs: FloatArray) -> FloatArray:
    """Choose as many bands as possible that do not overlap."""
    chosen: list[FloatArray] = []
    for pair in pairs[np.lexsort((-pairs[:, 0], pairs[:, 1]))]:
        if not chosen or pair[0] >= chosen[-1][1]:
            chosen.append(pair)
    return np.array(chosen)


def refuse_total_band(rate: FloatArray, file_name: str) -> None:
    """Refuse light curves of which one band is the sum of all the others."""
    sample = rate[:, :: max(rate.shape[1] // 500, 1)].astype(float)
    brightest = sample[sample.sum(axis=1).argmax()]
    others = sample.sum(axis=0) - brightest
    if len(rate) > 2 and np.std(others - brightest) < 0.01 * brightest.std():
        raise ValueError(
            f"One band of {file_name} is the sum of the others, so they share photons and noise. "
            "Leave the total out; for a table, use rate_columns=. You can sum bands later, with "
            "reference=."
        )
