"""Read the time bins of one light curve: their times, their exposure, and the rates in them."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xtiming._messages import warn
from xtiming._typing import BoolArray, FloatArray
from xtiming.data import gti as gtis
from xtiming.data.clock import round_time_step
from xtiming.data.curve_set import are_photon_counts
from xtiming.data.observation import ObservationInfo
from xtiming.io.gti import HOW_TO_REPLACE_GTI
from xtiming.io.header import SECONDS_PER_UNIT, Extension, as_detected_fraction
from xtiming.io.lightcurve_columns import (
    COUNTS_PER_BIN,
    END_NAME,
    EXPOSURE_NAME,
    FRACEXP_NAME,
    LIVE_TIME_NAME,
    START_NAME,
    CurveColumns,
    find_unit,
    stated_unit,
)

#: A bin whose width differs from the usual one by more than this fraction is a gap.
_WIDTH_TOLERANCE = 0.05
#: If `min_exposure` makes gaps of more of the exposed bins than this, the user is told.
_MAX_UNDEREXPOSED_FRACTION = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class FileCurve:
    """The light curves of one file: bin centres in seconds, and count/s with NaN in the gaps."""

    time: FloatArray
    dt: float
    #: As (band, time).
    rate: FloatArray
    error: FloatArray | None
    info: ObservationInfo


def read_bins(
    table: Extension,
    columns: CurveColumns,
    info: ObservationInfo,
    *,
    gti: FloatArray | None,
    dt: float | None,
    min_exposure: float,
    deadc: bool,
    unit: float | None,
) -> FileCurve:
    """Read a table, and apply the conventions for time, units, exposure and dead time."""
    values = [table.numbers(name) for name in columns.rates]
    has_rate: Any = np.isfinite(np.concatenate(values)).all(axis=0)
    time_stamps: FloatArray | None = None
    bin_edges = None
    if columns.time is not None:
        time_stamps = _read_times(table, columns.time)
        bin_edges = _read_bin_edges(table, columns.time, time_stamps)
        _refuse_missing_times(table, time_stamps, has_rate)
        if columns.time == "mjd" and info.mjdref is None:
            info = replace(info, mjdref=(0, 0.0))

    widths = None
    if bin_edges is not None:
        time_stamps = bin_edges.mean(axis=0)
        widths = bin_edges[1] - bin_edges[0]
    elif "timedel" in table:
        widths = table.numbers("timedel", as_float64=True)[0] * table.time_factor("timedel")
    has_usual_width = _find_rows_of_usual_width(table, widths, has_rate, dt)

    dt = _find_bin_width(table, time_stamps, has_usual_width, dt)
    if time_stamps is None:
        time_stamps = np.arange(table.n_rows) * dt
    offset_to_centre = table.header.offset_to_bin_centre(dt) if bin_edges is None else 0.0
    time = time_stamps + (table.header.time_zero + offset_to_centre)

    exposure = _read_exposure(table, dt, deadc)
    is_good = _find_good_bins(
        table, exposure, has_usual_width, time=time, dt=dt, gti=gti, min_exposure=min_exposure
    )
    rate, error = _convert_to_rates(table, columns, values, exposure, dt=dt, user_unit=unit)
    if error is None:
        error = _errors_of_corrected_counts(rate, exposure, dt, np.all(is_good, axis=0))
    rate[np.broadcast_to(~is_good, rate.shape)] = np.nan

    if exposure.dead_fraction is not None and not info.is_ccd:
        info = replace(info, dead_fraction=exposure.dead_fraction)
    return FileCurve(time=time, dt=dt, rate=rate, error=error, info=replace(info, clock_tick=dt))


# Times


def _read_times(table: Extension, column: str, unit_of: str | None = None) -> FloatArray:
    """Read a column in seconds. If it states no unit, it has that of the column `unit_of`."""
    unit = _time_unit(table, column if table.unit(column) or unit_of is None else unit_of)
    return table.numbers(column, as_float64=True).ravel() * unit


def _read_bin_edges(table: Extension, time_column: str, times: FloatArray) -> FloatArray | None:
    """Return the starts and the ends of the bins, if the table has a column of ends."""

    def read(pattern: str) -> FloatArray | None:
        names = [name for name in table.column_names if re.fullmatch(pattern, name)]
        return _read_times(table, names[0], unit_of=time_column) if names else None

    ends = read(END_NAME)
    starts = read(START_NAME)
    if ends is None or ends.shape != times.shape or not np.nanmedian(ends - times) > 0:
        return None
    if starts is not None and starts.shape == times.shape:
        # The user may have chosen a column of corrected times, which these ends do not belong to.
        holds_times = np.nanmedian(times - starts) >= 0
        return np.array([starts, ends]) if holds_times else None

    # The times are either starts or centres. The step to the next row tells which.
    order = np.argsort(times)
    steps = np.diff(times[order])
    to_end = (ends - times)[order][:-1]
    part_of_step = np.nanmedian(to_end / np.where(steps > 0, steps, np.nan)) if len(steps) else 1
    if part_of_step > 1.5:
        return None
    are_centres = abs(part_of_step - 0.5) < 0.05
    return np.array([2 * times - ends if are_centres else times, ends])


def _find_rows_of_usual_width(
    table: Extension, widths: FloatArray | None, has_rate: BoolArray, user_dt: float | None
) -> BoolArray:
    """Return the rows of the width that is asked for, or else of the one that covers most time."""
    if widths is None or not np.any(has_rate & (widths > 0)):
        return np.ones(table.n_rows, bool)

    def differs_from(width: float) -> BoolArray:
        return np.abs(widths / width - 1) > _WIDTH_TOLERANCE

    ascending = np.sort(widths[has_rate & (widths > 0)])
    usual = float(ascending[np.searchsorted(np.cumsum(ascending), ascending.sum() / 2)])
    stated = user_dt or table.header.time_step
    if stated and not differs_from(stated).all():
        usual = stated
    is_left_out = differs_from(usual) & has_rate & (widths > 0)
    if is_left_out.any():
        other = float(np.percentile(widths[is_left_out], 50, method="lower"))
        warn(
            f"{widths[is_left_out].sum():.6g} s of {table.file_name}, in {is_left_out.sum():,} of "
            f"its rows, are left out: their bins are {other:.6g} s wide, "
            f"and not {usual:.6g} s. To read those rows instead, pass dt={other:.6g}. To use both, "
            "rebin the curve to one width first."
        )
    return ~differs_from(usual)


def _time_unit(table: Extension, column: str) -> float:
    """Return the unit of a time column in seconds. It may be part of the name, as in "time_ks"."""
    units_in_name = [word for word in re.split(r"[\W_]+", column) if word in SECONDS_PER_UNIT]
    if units_in_name and not table.unit(column):
        return SECONDS_PER_UNIT[units_in_name[-1]]
    return table.time_factor(column)


def _refuse_missing_times(table: Extension, time_stamps: FloatArray, has_rate: BoolArray) -> None:
    is_missing = has_rate & ~np.isfinite(time_stamps)
    if is_missing.any():
        raise ValueError(
            f"The time in data row {np.argmax(is_missing) + 1} of {table.file_name} is NaN or "
            "missing. Remove that row."
        )


def _find_bin_width(
    table: Extension, time_stamps: FloatArray | None, is_used: BoolArray, user_dt: float | None
) -> float:
    """Take the bin width from the user, or else from TIMEDEL, or else from the times."""
    dt = user_dt or table.header.time_step
    if dt is None and "timedel" in table:
        dt = float(np.nanmedian(table.column("timedel")[is_used])) * table.time_factor("timedel")

    times = np.empty(0) if time_stamps is None else time_stamps[is_used]
    times = np.unique(times[np.isfinite(times)])
    if len(times) < 2:
        if dt is None:
            raise ValueError(
                f"{table.file_name} has fewer than two different times. Give a longer curve."
            )
        return dt

    steps = np.diff(times)
    usual_step = np.percentile(steps, 25, method="lower")
    is_one_bin = np.abs(steps / usual_step - 1) < 0.45
    mean_step = float(steps[is_one_bin].mean())
    if dt is None:
        # Rounding errors cancel inside each unbroken stretch, and remain only at its ends.
        n_stretches = 1 + np.sum(np.diff(is_one_bin.astype(int)) == 1)
        rounding = np.ptp(steps[is_one_bin]) + gtis.rounding_error(times)
        return round_time_step(mean_step, rounding * n_stretches / is_one_bin.sum())
    if mean_step > 1.2 * dt:
        raise ValueError(
            f"The bins of {table.file_name} are {dt:.9g} s wide but usually {mean_step:.9g} s "
            f"apart, so they do not touch. If they are in fact that wide, pass dt={mean_step:.9g}."
        )
    return dt


# Exposure


@dataclass(frozen=True, eq=False, kw_only=True)
class _Exposure:
    """The arrays are (band, time). They may have a single row for all the bands."""

    #: Each bin's exposure over its width. Rates are already corrected for it, and counts are not.
    fraction: FloatArray | None
    #: The DEADC and VIGNET factor that neither rates nor counts are corrected for yet.
    pending_correction: FloatArray
    #: The mean dead fraction, if the table has a DEADC column.
    dead_fraction: float | None

    @property
    def fraction_or_one(self) -> FloatArray:
        return np.ones((1, 1)) if self.fraction is None else self.fraction


def _exposure_columns(table: Extension, pattern: str) -> list[str]:
    """Return the matching columns if they are numbered by band, and otherwise only the first."""
    names = [name for name in table.column_names if re.fullmatch(pattern, name)]
    return names if all(name[-1].isdigit() for name in names) else names[:1]


def _read_correction(table: Extension, name: str) -> FloatArray:
    """Read DEADC or VIGNET from a column, or else from a keyword."""
    factor = table.numbers(name) if name in table else table.header.number(name.upper()) or 1
    return as_detected_fraction(np.atleast_2d(factor))


def _read_exposure(table: Extension, dt: float, deadc: bool) -> _Exposure:
    fractions = [table.numbers(name) for name in _exposure_columns(table, FRACEXP_NAME)]
    is_live_time = False
    if not fractions:
        # ONTIME is the good time before dead time, so any other column comes first.
        live_columns = _exposure_columns(table, LIVE_TIME_NAME)
        is_live_time = bool(live_columns)  # then there is no dead time left to correct
        for name in live_columns or _exposure_columns(table, EXPOSURE_NAME):
            seconds = SECONDS_PER_UNIT.get(table.unit(name).lower(), 1)
            fractions.append(table.numbers(name) * (seconds / dt))

    live_fraction = _read_correction(table, "deadc")
    correction: FloatArray = np.ones((1, 1))
    if deadc and not is_live_time and not table.header.is_true("DEADAPP"):
        correction = live_fraction
    if deadc and not table.header.is_true("VIGNAPP"):
        correction = correction * _read_correction(table, "vignet")

    dead_fraction = None
    if "deadc" in table and np.any(live_fraction > 0):
        dead_fraction = float(1 - np.mean(live_fraction[live_fraction > 0]))
    return _Exposure(
        fraction=np.concatenate(fractions) if fractions else None,
        pending_correction=correction,
        dead_fraction=dead_fraction,
    )


def _find_good_bins(
    table: Extension,
    exposure: _Exposure,
    has_usual_width: BoolArray,
    *,
    time: FloatArray,
    dt: float,
    gti: FloatArray | None,
    min_exposure: float,
) -> BoolArray:
    """Return which bins, as (band, time), have the usual width and nearly the usual exposure."""
    is_good = (exposure.pending_correction > 0) & has_usual_width
    fraction = exposure.fraction
    if gti is not None:
        in_gti = _fraction_in_gti(table.file_name, gti, time, dt)
        is_good = is_good & (in_gti > 0)
        if fraction is None:
            _warn_if_bins_partly_exposed(table.file_name, in_gti)
            fraction = in_gti[None]
    if fraction is None or not (fraction > 0).any():
        return is_good

    is_exposed = (fraction > 0) & has_usual_width
    usual = [
        np.median(row[used]) if used.any() else 0
        for row, used in zip(fraction, is_exposed, strict=True)
    ]
    is_well_exposed = fraction >= min_exposure * np.array(usual)[:, None] * (1 - 1e-6)
    is_good = is_good & is_exposed
    n_underexposed = np.sum(is_good & ~is_well_exposed)
    if n_underexposed > _MAX_UNDEREXPOSED_FRACTION * is_good.sum():
        warn(
            f"{n_underexposed / is_good.sum():.0%} of the bins of {table.file_name} are left out, "
            f"because they have under {min_exposure:.0%} of the usual exposure. To keep more of "
            "them, lower min_exposure=."
        )
    return is_good & is_well_exposed


def _fraction_in_gti(file_name: str, gti: FloatArray, time: FloatArray, dt: float) -> FloatArray:
    fraction = gtis.good_time_between(gti, time - dt / 2, time + dt / 2) / dt
    fraction[~(fraction > 1e-3)] = 0
    if not fraction.any():
        raise ValueError(
            f"No bin of {file_name} lies in its own good times. Check TIMEZERO in the light curve "
            f"and in its GTI table. {HOW_TO_REPLACE_GTI}"
        )
    return fraction


def _warn_if_bins_partly_exposed(file_name: str, fraction_in_gti: FloatArray) -> None:
    usual = np.median(fraction_in_gti[fraction_in_gti > 0])
    if usual < 0.98:
        warn(
            f"The good times of {file_name} cover {usual:.0%} of a typical bin, and it has no "
            "FRACEXP column. If its rates are not corrected for that, changes in exposure will "
            "look like variability."
        )


# Rates


def _convert_to_rates(
    table: Extension,
    columns: CurveColumns,
    values: list[FloatArray],
    exposure: _Exposure,
    *,
    dt: float,
    user_unit: float | None,
) -> tuple[FloatArray, FloatArray | None]:
    """Convert the `values` of the rate columns, and their errors, to corrected count/s."""
    bands_per_column = [len(column) for column in values]
    n_bands = sum(bands_per_column)
    fraction = exposure.fraction_or_one
    if len(fraction) not in (1, n_bands):
        raise ValueError(
            f"{table.file_name} has {n_bands} rates per row but {len(fraction)} exposures. Read "
            "all its bands, and choose among them with bands=."
        )

    def convert(arrays: list[FloatArray], units: list[float]) -> FloatArray:
        stacked = np.concatenate(arrays)
        factor = np.repeat(units, bands_per_column)[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            if np.any(factor == COUNTS_PER_BIN):
                per_second = 1 / (dt * fraction.astype(float))
                factor = np.where(factor == COUNTS_PER_BIN, per_second, factor)
            factor = factor / exposure.pending_correction
            return stacked if np.all(factor == 1) else stacked * factor

    rate_units = {
        name: find_unit(table, name, dt) if user_unit is None else user_unit
        for name in columns.rates
    }
    rate = convert(values, [rate_units[name] for name in columns.rates])
    if not columns.errors:
        return rate, None

    errors = [table.numbers(name) for name in columns.errors]
    if [len(column) for column in errors] != bands_per_column:
        raise ValueError(
            f"{table.file_name} has {n_bands} rates per row but {sum(map(len, errors))} errors."
        )
    error_units = []
    for name, parent in zip(columns.errors, columns.error_parents, strict=True):
        unit = None
        if user_unit is None and table.unit(name) != table.unit(parent):
            unit = stated_unit(table, name)
        if unit is None:
            unit = rate_units[parent] if parent in rate_units else find_unit(table, parent, dt)
        error_units.append(unit)
    return rate, convert(errors, error_units)


def _errors_of_corrected_counts(
    rate: FloatArray, exposure: _Exposure, dt: float, is_good: BoolArray
) -> FloatArray | None:
    """Return the Poisson errors of rates that a correction has scaled; None for plain counts."""
    detected = exposure.fraction_or_one * exposure.pending_correction
    detected = np.broadcast_to(detected, rate.shape)
    if np.allclose(detected[:, is_good], 1, atol=1e-5):
        return None
    if are_photon_counts(rate[:, is_good][:, :2000] * dt):
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(np.abs(rate) / (detected * dt))
