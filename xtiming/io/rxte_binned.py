"""Read RXTE's binned modes, whose rows are histograms over time and channel groups.

The header describes each histogram several times over. What disagrees is refused.
"""

import re
from dataclasses import dataclass

import numpy as np

from xtiming._memory import require_memory
from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.data.bands import DETECTOR_CHANNEL
from xtiming.data.table import ArrayTable
from xtiming.io.columns import Columns
from xtiming.io.curve_bands import HeaderBands
from xtiming.io.header import SECONDS, Extension, Keywords
from xtiming.io.response import Channels
from xtiming.io.rxte_headers import channel_groups, group_energies, token

BINNED = "XTE_SA"
_XENON = re.compile(r"xecnt(pcu\d)?|x[123][lr]specpcu\d")
_BITS = {"Q": 4, "H": 8, "F": 16}  # the last letter of a mode's name


@dataclass(frozen=True, eq=False)
class _Histogram:
    """A column's counts as (row, group, bin), and the start of its first bin within a row."""

    counts: Array
    groups: Array | None
    step: float
    offset: float


def unrolled(
    table: Extension, columns: Columns, response: Channels | None
) -> tuple[Extension, HeaderBands]:
    """A table of time and counts with one row a bin, and its bands. The `columns` are summed."""
    keywords, names = table.keywords, _science_columns(table, columns)
    first = _histogram(table, names[0])
    require_memory(
        40 * first.counts.size, f"The light curves of {keywords.name}", "Split the file."
    )
    counts = np.zeros(first.counts.shape, np.float32)
    for name in names:
        own = first if name == names[0] else _histogram(table, name)
        alike = np.array_equal(own.groups, first.groups) and own.step == first.step  # type: ignore[arg-type]
        if not alike or own.counts.shape != counts.shape:
            raise _disagreement(keywords, f"{name} and {names[0]} have different bins or channels")
        _check_counts(own.counts, table, name)
        counts += own.counts
    groups, bins = first.counts.shape[1:]
    starts = table.numbers("time", exact=True).ravel() * table.time_factor("time") + first.offset
    if np.any(np.diff(np.sort(starts)) < (bins - 0.5) * first.step - 2e-4 * bins * first.step):
        raise _disagreement(keywords, f"rows of {bins} bins of {first.step:g} s would overlap")
    time = (starts[:, None] + (np.arange(bins) + 0.5) * first.step).ravel()
    flat = ArrayTable(
        {"time": time, "counts": counts.swapaxes(1, 2).reshape(-1, groups)}, {"time": "s"}
    )
    stated = {**keywords.own, "TIMEDEL": first.step / keywords.time_unit, "TIMEPIXR": 0.5}
    curves = Extension("RATE", flat, Keywords(keywords.name, stated, keywords.primary))
    if first.groups is None:
        return curves, HeaderBands(np.full((groups, 2), np.nan))
    if response is None:
        return curves, HeaderBands(first.groups + np.array([0.0, 1.0]), DETECTOR_CHANNEL)
    return curves, HeaderBands(group_energies(first.groups, response, keywords.name).pairs)


def _disagreement(keywords: Keywords, what: str) -> ValueError:
    return ValueError(
        f"The header of {keywords.name} contradicts itself or its data: {what}. Make light curves "
        "from it with HEASoft's saextrct instead."
    )


def _science_columns(table: Extension, columns: Columns) -> list[str]:
    if columns is not None:
        several = [columns] if isinstance(columns, str | int) else columns
        return [table.named(column, "rate_columns") for column in several]
    names = list(table.table.units)
    return [name for name in names if _XENON.fullmatch(name)] or [table.named(1, "rate_columns")]


def _histogram(table: Extension, name: str) -> _Histogram:
    keywords, number = table.keywords, list(table.table.units).index(name) + 1
    values, description = table.column(name), keywords.text(f"TDDES{number}")
    kinds = [keywords.text(f"{axis}CTYP{number}").upper() for axis in (1, 2, 3)]
    timed = next((at + 1 for at, kind in enumerate(kinds) if "TIME" in kind), None)
    listed = (keywords.text(f"{a}CPIX{number}") for a in (1, 2) if a != timed and kinds[a - 1])
    readable = (channel_groups(text, keywords) for text in (*listed, token(description, "C")))
    lists = [own for own in readable if own is not None]
    groups = lists[0] if lists else None
    if any(not _same_channels(lists[0], other) for other in lists[1:]):
        raise _disagreement(keywords, f"CPIX{number} and TDDES{number} list different channels")
    size = int(np.prod(values.shape[1:]))
    offset, step, bins = _times(keywords, number, timed, token(description, "T"))
    bins = bins or (size // len(groups) if groups is not None else size if timed else 1)
    count = size // bins if groups is None else len(groups)
    shape = (bins, count) if timed == 2 else (count, bins)
    if [n for n in values.shape[1:] if n > 1] not in ([n for n in shape if n > 1], [count * bins]):
        what = (
            f"{name} has the shape {values.shape[1:]}, for {count} channel groups and {bins} bins"
        )
        raise _disagreement(keywords, what)
    row = keywords.time_step
    if step is None and (bins > 1 or row is None):
        raise _disagreement(keywords, f"neither CDLT{number} nor TDDES{number} gives the bin width")
    step = step or row or 0.0
    _check_step(keywords, step, bins)
    counts = values.reshape(-1, *shape)
    counts = counts.swapaxes(1, 2) if timed == 2 else counts
    if name in table.nulls and table.nulls[name] != 0:
        counts = np.where(counts == table.nulls[name], np.nan, counts)
    return _Histogram(counts, groups, step, offset)


def _same_channels(groups: Array, other: Array) -> bool:
    """TDDES lists the groups, or gives only the band that they cover."""
    return np.array_equal(other, [[groups[0, 0], groups[-1, 1]]] if len(other) == 1 else groups)


def _times(
    keywords: Keywords, number: int, axis: int | None, described: str
) -> tuple[float, float | None, int | None]:
    """The offset, step and count of the time bins, as far as they are stated."""
    step = keywords.number(f"{axis}CDLT{number}")
    if step is not None:
        step *= SECONDS.get(keywords.text(f"{axis}CUNI{number}").lower(), 1.0)
    if not (match := re.fullmatch(r"([-+.\deE]+);([.\deE+-]+);(\d+)", described.replace(" ", ""))):
        return 0.0, step, None
    if step is not None and not np.isclose(step, float(match[2]), rtol=1e-5, atol=0):
        raise _disagreement(
            keywords, f"CDLT{number} is {step:g} s, and TDDES{number} has {match[2]}"
        )
    return float(match[1]), float(match[2]), int(match[3])


def _check_step(keywords: Keywords, step: float, bins: int) -> None:
    row = keywords.time_step
    if row is not None and not np.isclose(row, [step, step * bins], rtol=1e-5, atol=0).any():
        raise _disagreement(keywords, f"TIMEDEL is {row:g} s, for {bins} bins of {step:g} s")
    mode = keywords.text("DATAMODE")
    named = re.match(r"[CS]?B_(\d+)(us|ms|s)_", mode)
    if named and not 0.7 < int(named[1]) * SECONDS[named[2]] / step < 1.4:
        raise _disagreement(keywords, f"the mode is {mode}, and the bins are {step:g} s")


def _check_counts(counts: Array, table: Extension, name: str) -> None:
    keywords = table.keywords
    named = re.fullmatch(r"B_.*_([QHF])", keywords.text("DATAMODE"))
    stored = table.column(name).dtype
    size = 2 ** (_BITS[named[1]] if named else 8 * min(stored.itemsize, 4))
    if np.nanmax(counts) >= size or np.nanmin(counts) < 0:
        what = (
            f"{name} runs from {np.nanmin(counts):g} to {np.nanmax(counts):g} in counters of {size}"
        )
        raise _disagreement(keywords, what)
    # A counter that wraps in every bin can miss its top, but then scatters more than its counts.
    sample = np.nan_to_num(counts[:: max(counts.size // 2**20, 1)]).astype(float)
    scatter = np.mean(np.diff(sample) ** 2, axis=(0, 2)) / 2 if sample.shape[2] > 1 else 0
    wrapped = size <= 256 and np.any(scatter > sample.mean(axis=(0, 2)) + 0.7 * size)
    if wrapped or np.nanmax(counts) == size - 1:
        warn(
            f"The counters of {name} in {keywords.name} hold {size - 1} counts at most, and seem "
            "to have overflowed. Bright bins then read low, which distorts every spectrum. Leave "
            "those times out, or use a mode with more bits."
        )
    idle = ~np.any(counts, axis=(1, 2))
    if idle.any() and not idle.all() and np.nanmean(counts[~idle].sum(axis=(1, 2))) > 30:
        warn(
            f"{name} of {keywords.name} is empty in {idle.sum()} of {len(idle)} rows, as when a "
            "PCU is off, and the steps in rate will pass for variability. Leave those times out "
            "with gti=, or that detector with rate_columns=."
        )
