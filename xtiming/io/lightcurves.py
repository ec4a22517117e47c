"""Read light curves, and put those of several files on one grid."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from xtiming._messages import check_choice
from xtiming._typing import Array, PathLike, Physical
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands, as_band_pairs
from xtiming.data.curve_set import CurveSet
from xtiming.data.lightcurves import LightCurves
from xtiming.data.observation import time_shift
from xtiming.data.public import presented
from xtiming.data.units import as_array, as_positive
from xtiming.io.band_choice import chosen_bands, require_no_total
from xtiming.io.columns import Column, Columns, Layout, find_layout
from xtiming.io.curve import Curve, CurveOptions, read_curve
from xtiming.io.curve_bands import header_bands
from xtiming.io.files import File, listed, load_each
from xtiming.io.good_times import GtiLike, given_times, in_times, own_times
from xtiming.io.header import Extension, contents
from xtiming.io.missions import identify, require_same_instrument
from xtiming.io.rate_units import UNITS
from xtiming.io.response import read_channels
from xtiming.io.rxte_binned import BINNED, unrolled
from xtiming.io.sources import Sources, holds_rates, tables_of
from xtiming.io.text import text_tables


def read_lightcurves(
    paths: Sources,
    bands: Physical = None,
    *,
    response: PathLike | None = None,
    gti: GtiLike | None = None,
    time_range: Physical = None,
    mission: str | None = None,
    min_exposure: float = 0.9,
    deadc: bool = True,
    dt: Physical = None,
    time_column: Column | None = None,
    rate_columns: Columns = None,
    error_columns: Columns = None,
    decimal: str | None = None,
    replace_gti: bool = False,
    unit: str | None = None,
    exclude: GtiLike | None = None,
) -> LightCurves:
    """Read light curves of one observation: OGIP FITS, RXTE's binned modes, text, ECSV or QDP.

    Only the bins that are good in every band are kept. See `LightCurves.fill_gaps`.

    Parameters
    ----------
    paths : path, pattern, astropy table or Stingray Lightcurve, or a list of them
        Each holds one band or several. The bands that are read must not overlap.
    bands : array, optional
        ``n + 1`` edges or ``n`` (low, high) pairs in keV, in the order of the files and columns.
        The default is what the headers say. Fewer bands choose among those that headers state.
    response : path, optional
        An RMF or RSP that gives energies to the channels in the headers.
    gti, time_range, exclude : optional
        See `LightCurves.select`.
    replace_gti : bool
        Use `gti` in place of the files' own good times, for when those are wrong.
    mission : str, optional
        Overrides the header, as in ``"NuSTAR"`` or ``"HXMT LE"``.
    min_exposure : float
        A bin is a gap if its FRACEXP or EXPOSURE is below this fraction of its band's median.
    deadc : bool
        Whether to divide by DEADC and VIGNET, unless the header says that has been done. A
        `DeadTime` model needs the uncorrected counts.
    dt : float, optional
        The bin width in seconds. The default is TIMEDEL, or else the spacing of the times.
    time_column, rate_columns, error_columns : names or positions from 0, optional
        For tables whose names do not say. ``error_columns=[]`` ignores the errors. For RXTE's
        binned modes, `rate_columns` are the histograms to add up.
    decimal : {".", ","}, optional
        The decimal mark of a text file, where that is ambiguous.
    unit : {"count", "count/s"}, optional
        Whether the values and errors are counts a bin or rates. The default is what the table says.
    """
    sources, times = listed(paths), given_times(gti, replace_gti)
    given = None if bands is None else as_band_pairs(bands, "keV")
    channels = None if response is None else read_channels(response)
    step = None if dt is None else as_positive(dt, "s", "dt")
    if not 0 <= as_array(min_exposure, "", "min_exposure") <= 1:
        raise ValueError(f"min_exposure must be a fraction from 0 to 1; got {min_exposure}.")
    mark = None if decimal is None else check_choice(decimal, (".", ","), "decimal")
    options = CurveOptions(
        step,
        min_exposure,
        deadc,
        None if unit is None else UNITS[check_choice(unit, UNITS, "unit")],
    )
    expected = None if given is None else len(given) // len(sources)
    curves: list[Curve] = []
    stated = []
    for source in load_each(sources):
        is_text = isinstance(source, File) and not source.is_fits
        tables = text_tables(source, mark) if is_text else tables_of(source)
        table = _rate_table(tables, source, rate_columns)
        info, entry = identify(table.keywords, mission)
        named = None
        if table.name == BINNED:
            if channels is not None:
                require_same_instrument(channels, entry)
            table, named = unrolled(table, rate_columns, channels)
            layout = Layout("time", ["counts"], [], [])
        else:
            layout = find_layout(table, time_column, rate_columns, error_columns, expected)
        info = replace(info, rate_columns=tuple(layout.rates))
        own = None if replace_gti else own_times(tables, table.keywords)
        curve = read_curve(table, layout, info, own, options)
        stated.append(
            named or header_bands(tables, table, layout.rates, len(curve.rate), entry, channels)
        )
        curves.append(_on_grid(curve, curves[0]) if curves else curve)
    names = [curve.info.name for curve in curves for _ in curve.rate]
    result = _joined(curves, *chosen_bands(stated, given, names))
    return presented(LightCurves, in_times(result, times, time_range, exclude))


def _rate_table(tables: list[Extension], source: Any, rate_columns: Columns) -> Extension:
    name = getattr(source, "name", "The table")
    if not isinstance(source, File) or not source.is_fits:
        found = tables[:1]
    elif rate_columns is not None:
        found = [table for table in tables if not table.is_gti]
    else:
        found = list(filter(holds_rates, tables))
    if not found and any("time" in table for table in tables):
        raise ValueError(
            f"{name} has times but no RATE or COUNTS column. If it is an event list, use "
            "xt.read_events; otherwise name the column with rate_columns=."
        )
    if not found:
        raise ValueError(f"{name} is not a light curve. It holds {contents(tables)}.")
    if not len(found[0].table):
        raise ValueError(f"{name} holds no time bins. Check the filters that made it.")
    return found[0]


def _on_grid(curve: Curve, first: Curve) -> Curve:
    """The curve at the times of `first`, with NaN where it has no bin."""
    names = f"{first.info.name} and {curve.info.name}"
    if abs(curve.dt / first.dt - 1) > 1e-6:
        raise ValueError(
            f"{names} have different bins, of {first.dt:.9g} and {curve.dt:.9g} s. Extract all "
            "the bands with one bin width."
        )
    time = curve.time + time_shift(curve.info, first.info)
    if np.array_equal(time, first.time):
        return replace(curve, time=first.time)
    order = np.argsort(time)
    nearest = order[np.searchsorted(time[order], first.time - first.dt / 2).clip(max=len(time) - 1)]
    offset = np.abs(time[nearest] - first.time)
    shared = offset < 0.75 * first.dt
    if not shared.any():
        raise ValueError(
            f"{names} have no time in common. Files read together are bands of one observation; "
            "read separate observations one by one, and pass the list to cross_matrix."
        )
    if offset[shared].max() > 1e-3 * first.dt + 2 * gtis.rounding_error(time):
        raise ValueError(
            f"The time bins of {names} are offset by {offset[shared].max():.3g} s, which would "
            "show as a lag. Extract all the bands with the same start time."
        )
    error = None if curve.error is None else curve.error[:, nearest]
    rate = np.where(shared, curve.rate[:, nearest], np.nan)
    return replace(curve, time=first.time, rate=rate, error=error)


def _joined(curves: list[Curve], bands: Bands, order: Array) -> CurveSet:
    infos = [curve.info for curve in curves]
    info = replace(
        infos[0],
        files=tuple(name for info in infos for name in info.files),
        background_subtracted=any(info.background_subtracted for info in infos),
        dead_fraction=max(info.dead_fraction for info in infos),
    )
    rates = [row for curve in curves for row in curve.rate]
    rate, error = np.stack([rates[at] for at in order]), None
    if any(curve.error is not None for curve in curves):
        if without := [curve.info.name for curve in curves if curve.error is None]:
            raise ValueError(
                f"{without[0]} has no errors, and other bands have. Give errors for all, or pass "
                "error_columns=[] to use Poisson noise."
            )
        errors = [row for curve in curves if curve.error is not None for row in curve.error]
        error = np.stack([errors[at] for at in order])
    try:
        result = CurveSet.from_arrays(
            time=curves[0].time, dt=curves[0].dt, bands=bands, rate=rate, error=error, info=info
        )
    except ValueError as problem:
        raise ValueError(f"{info.name}: {problem}") from None
    require_no_total(result.rate, info.name)
    return result
