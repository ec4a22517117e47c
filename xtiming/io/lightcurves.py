"""Read light-curve files, and put the bands of several files on one time grid."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from xtiming._messages import check_choice
from xtiming._typing import Column, Columns, FloatArray, IntArray, NumberLike, PathLike, RangesLike
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands, as_band_pairs
from xtiming.data.curve_set import CurveSet
from xtiming.data.observation import time_shift, warn_if_little_time_is_shared
from xtiming.data.units import as_array, as_positive
from xtiming.io import rxte
from xtiming.io.files import File, expand_patterns, load_files
from xtiming.io.gti import read_file_gti
from xtiming.io.header import Extension, describe_extensions
from xtiming.io.lightcurve_bands import read_header_bands, refuse_total_band, settle_bands
from xtiming.io.lightcurve_bins import FileCurve, read_bins
from xtiming.io.lightcurve_columns import USER_UNITS, CurveColumns, choose_columns
from xtiming.io.lightcurve_order import bands_in_order_of_files
from xtiming.io.missions import identify, require_same_instrument
from xtiming.io.response import read_channels
from xtiming.io.sources import Sources, is_lightcurve, read_tables
from xtiming.io.text import read_text_table


def read_curve_set(
    paths: Sources,
    *,
    bands: RangesLike | None,
    response: PathLike | None,
    mission: str | None,
    min_exposure: float,
    deadc: bool,
    dt: NumberLike | None,
    time_column: Column | None,
    rate_columns: Columns | None,
    error_columns: Columns | None,
    decimal: str | None,
    unit: str | None,
    use_file_gti: bool,
) -> CurveSet:
    """Read the light curves of one observation. See `xtiming.read_lightcurves`."""
    given = list(paths) if isinstance(paths, list | tuple | Iterator) else [paths]
    sources = expand_patterns(given)
    user_bands = None if bands is None else as_band_pairs(bands, "keV")
    bands_per_file = None if user_bands is None else len(user_bands) // len(sources)
    channels = None if response is None else read_channels(response)
    user_dt = None if dt is None else as_positive(dt, "s", "dt")
    user_unit = None if unit is None else USER_UNITS[check_choice(unit, USER_UNITS, "unit")]
    if not 0 <= as_array(min_exposure, "", "min_exposure") <= 1:
        raise ValueError(f"min_exposure must be a fraction from 0 to 1; got {min_exposure}.")
    if decimal is not None:
        check_choice(decimal, (".", ","), "decimal")

    curves: list[FileCurve] = []
    header_bands = []
    exposures: list[float] = []
    for source in load_files(sources, may_be_text=True):
        is_text = isinstance(source, File) and not source.is_fits
        tables = read_text_table(source, decimal) if is_text else read_tables(source)
        table = _find_rate_table(tables, source, rate_columns)
        info, instrument = identify(table.header, mission)

        file_bands = None
        if table.name == rxte.BINNED_EXTENSION:
            if channels is not None:
                require_same_instrument(channels, instrument)
            table, file_bands = rxte.flatten_binned_mode(table, rate_columns, channels)
            columns = CurveColumns(time="time", rates=["counts"], errors=[], error_parents=[])
        else:
            columns = choose_columns(
                table,
                time_column=time_column,
                rate_columns=rate_columns,
                error_columns=error_columns,
                n_bands=bands_per_file,
            )
        bad_quality = None if instrument is None else instrument.bad_quality
        if bad_quality is not None:  # optical fluxes have had their background subtracted
            info = replace(info, background_subtracted=True)
        curve = read_bins(
            table,
            columns,
            replace(info, rate_columns=tuple(columns.rates)),
            gti=read_file_gti(tables, table.header) if use_file_gti else None,
            dt=user_dt,
            min_exposure=min_exposure,
            deadc=deadc and bad_quality is None,  # and they are per second of live time
            unit=user_unit,
        )
        if bad_quality is not None and "quality" in table:
            curve.rate[:, (table.column("quality").astype(np.int64) & bad_quality) != 0] = np.nan
        if file_bands is None:
            file_bands = read_header_bands(
                table,
                all_tables=tables,
                rate_columns=columns.rates,
                n_bands=len(curve.rate),
                instrument=instrument,
                response=channels,
            )
        header_bands.append(file_bands)
        exposures.extend(np.isfinite(curve.rate).sum(axis=1) * curve.dt)
        curves.append(_align_with(curve, curves[0]) if curves else curve)

    files = [curve.info.name for curve in curves for _ in curve.rate]
    stated = np.concatenate([each.pairs for each in header_bands])
    headers_give_order = len(np.unique(np.nan_to_num(stated), axis=0)) == len(stated)
    is_one_band_per_file = user_bands is not None and len(user_bands) == len(files) == len(sources)
    if user_bands is not None and is_one_band_per_file and not headers_give_order:
        user_bands = bands_in_order_of_files(
            user_bands, files, were_found_by_pattern=len(sources) > len(given)
        )
    final_bands, order = settle_bands(header_bands, user_bands, files)
    curve_set = _stack_curves(curves, final_bands, order)
    exposure_by_band = {
        f"the band {final_bands.describe(band)} of {files[index]}": exposures[index]
        for band, index in enumerate(order)
    }
    warn_if_little_time_is_shared(curve_set.exposure, exposure_by_band)
    return curve_set


def _find_rate_table(
    tables: list[Extension], source: Any, rate_columns: Columns | None
) -> Extension:
    name = getattr(source, "name", "The table")
    if not isinstance(source, File) or not source.is_fits:
        found = tables[:1]
    elif rate_columns is not None:
        found = [table for table in tables if not table.is_gti]
    else:
        found = [table for table in tables if is_lightcurve(table)]

    if not found and any("time" in table for table in tables):
        raise ValueError(
            f"{name} has times but no RATE or COUNTS column. If it is an event list, use "
            "xt.read_events; otherwise name the column with rate_columns=."
        )
    if not found:
        raise ValueError(f"{name} is not a light curve. It holds {describe_extensions(tables)}.")
    if found[0].n_rows == 0:
        raise ValueError(f"{name} holds no time bins. Check the filters that made it.")
    return found[0]


def _align_with(curve: FileCurve, first: FileCurve) -> FileCurve:
    """Put a curve on the time bins of the `first` one, with NaN where it has no bin."""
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
    position = np.searchsorted(time[order], first.time - first.dt / 2)
    nearest = order[position.clip(max=len(time) - 1)]
    offset = np.abs(time[nearest] - first.time)
    is_shared = offset < 0.75 * first.dt
    if not is_shared.any():
        raise ValueError(
            f"{names} have no time in common. Files that are read together must be bands of one "
            "observation. Read separate observations one by one, and pass the list to cross_matrix."
        )
    largest_offset = offset[is_shared].max()
    if largest_offset > 1e-3 * first.dt + 2 * gtis.rounding_error(time):
        raise ValueError(
            f"The time bins of {names} are offset by {largest_offset:.3g} s, which would "
            "show as a lag. Extract all the bands with the same start time."
        )
    rate = np.where(is_shared, curve.rate[:, nearest], np.nan)
    error = None if curve.error is None else curve.error[:, nearest]
    return replace(curve, time=first.time, rate=rate, error=error)


def _stack_curves(curves: list[FileCurve], bands: Bands, order: IntArray) -> CurveSet:
    """Join aligned curves. `order` picks the curve of each band, counting through all files."""
    infos = [curve.info for curve in curves]
    joined_info = replace(
        infos[0],
        files=tuple(name for info in infos for name in info.files),
        background_subtracted=any(info.background_subtracted for info in infos),
        dead_fraction=max(info.dead_fraction for info in infos),
    )

    def stack(arrays: list[FloatArray]) -> FloatArray:
        rows = [row for array in arrays for row in array]
        return np.stack([rows[index] for index in order])

    errors = [curve.error for curve in curves if curve.error is not None]
    if 0 < len(errors) < len(curves):
        without_errors = next(curve for curve in curves if curve.error is None)
        raise ValueError(
            f"{without_errors.info.name} has no errors, and other bands have. Give errors for all, "
            "or pass error_columns=[] to use Poisson noise."
        )
    try:
        curve_set = CurveSet.from_arrays(
            time=curves[0].time,
            dt=curves[0].dt,
            bands=bands,
            rate=stack([curve.rate for curve in curves]),
            error=stack(errors) if errors else None,
            info=joined_info,
        )
    except ValueError as problem:
        raise ValueError(f"{joined_info.name}: {problem}") from None
    refuse_total_band(curve_set.rate, joined_info.name)
    return curve_set
