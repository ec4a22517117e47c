"""Read the bins of one light-curve table."""

import re
from dataclasses import dataclass, replace

import numpy as np

from xtiming._typing import Array
from xtiming.data import gti as gtis
from xtiming.data.clock import round_time_step
from xtiming.data.curve_set import are_photon_counts
from xtiming.data.observation import ObservationInfo
from xtiming.io.columns import Layout
from xtiming.io.exposure import Exposure
from xtiming.io.header import SECONDS, Extension
from xtiming.io.rate_units import COUNTS, stated_unit, value_unit


@dataclass(frozen=True, eq=False)
class Curve:
    """Bin centres in seconds, and (band, time) rates in count/s, NaN in gaps."""

    time: Array
    dt: float
    rate: Array
    error: Array | None
    info: ObservationInfo


@dataclass(frozen=True)
class CurveOptions:
    """The arguments of `read_lightcurves` that apply to every table."""

    dt: float | None
    min_exposure: float
    deadc: bool
    unit: float | None


def read_curve(
    table: Extension,
    layout: Layout,
    info: ObservationInfo,
    gti: Array | None,
    options: CurveOptions,
) -> Curve:
    """Apply the conventions for time, units, exposure and dead time."""
    keywords, rows = table.keywords, [table.numbers(name) for name in layout.rates]
    stamps: Array | None = None
    if layout.time is not None:
        stamps = table.numbers(layout.time, exact=True).ravel() * _time_factor(table, layout.time)
        if layout.time == "mjd" and info.mjdref is None:
            info = replace(info, mjdref=(0, 0.0))
    step = _step(table, stamps, options.dt, np.isfinite(np.concatenate(rows)).all(axis=0))
    time = np.arange(len(table.table)) * step if stamps is None else stamps
    time = time + (keywords.time_zero + keywords.to_centre(step))
    exposure = Exposure.of(table, step, options.deadc)
    good = exposure.good(table, gti, time, step, options.min_exposure)
    rate, error = _in_counts_per_second(
        table, layout, rows, step, exposure, options.unit, np.all(good, axis=0)
    )
    rate[np.broadcast_to(~good, rate.shape)] = np.nan
    if exposure.dead_fraction is not None and not info.is_ccd:
        info = replace(info, dead_fraction=exposure.dead_fraction)
    return Curve(time, step, rate, error, replace(info, clock_tick=step))


def _in_counts_per_second(
    table: Extension,
    layout: Layout,
    rows: list[Array],
    dt: float,
    exposure: Exposure,
    given: float | None,
    good: Array,
) -> tuple[Array, Array | None]:
    """Corrected rates and errors. Rates that are no longer plain counts get the counts' errors."""
    name, sizes = table.keywords.name, [len(own) for own in rows]
    share = np.ones((1, 1)) if exposure.share is None else exposure.share
    if len(share) not in (1, sum(sizes)):
        raise ValueError(
            f"{name} has {sum(sizes)} rates a row but {len(share)} exposures. Read all its bands, "
            "and choose among them with bands=."
        )
    units = {n: value_unit(table, n, dt) if given is None else given for n in layout.rates}

    def error_unit(error: str, measured: str) -> float:
        labels = table.table.units
        own = (
            stated_unit(table, error)
            if given is None and labels[error] != labels[measured]
            else None
        )
        if own is not None:
            return own
        return units[measured] if measured in units else value_unit(table, measured, dt)

    def converted(values: list[Array], each: list[float]) -> Array:
        factor, joined = np.repeat(each, sizes)[:, None], np.concatenate(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            if np.any(factor == COUNTS):
                factor = np.where(factor == COUNTS, 1 / (dt * share.astype(float)), factor)
            factor = factor / exposure.unapplied
            return joined if np.all(factor == 1) else joined * factor

    rate = converted(rows, [units[name] for name in layout.rates])
    if layout.errors:
        errors = [table.numbers(name) for name in layout.errors]
        if [len(own) for own in errors] != sizes:
            raise ValueError(
                f"{name} has {sum(sizes)} rates a row but {sum(map(len, errors))} errors."
            )
        return rate, converted(errors, list(map(error_unit, layout.errors, layout.measured)))
    live = np.broadcast_to(share * exposure.unapplied, rate.shape)
    if np.allclose(live[:, good], 1, atol=1e-5) or are_photon_counts(rate[:, good][:, :2000] * dt):
        return rate, None
    with np.errstate(divide="ignore", invalid="ignore"):
        return rate, np.sqrt(np.abs(rate) / (live * dt))


def _time_factor(table: Extension, column: str) -> float:
    """Seconds in the unit of a time column, which may be part of its name."""
    words = [word for word in re.split(r"[\W_]+", column) if word in SECONDS]
    return (
        SECONDS[words[-1]] if words and not table.table.units[column] else table.time_factor(column)
    )


def _step(table: Extension, stamps: Array | None, given: float | None, good: Array) -> float:
    """The bin width: as given, from the header, or from the times."""
    name = table.keywords.name
    if stamps is not None and not np.isfinite(stamps[good]).all():
        row = np.argmax(good & ~np.isfinite(stamps)) + 1
        raise ValueError(
            f"The time in data row {row} of {name} is NaN or missing. Remove that row."
        )
    step = given or table.keywords.time_step
    if step is None and "timedel" in table:
        step = float(np.nanmedian(table.column("timedel"))) * table.time_factor("timedel")
    times = np.unique(stamps[np.isfinite(stamps)]) if stamps is not None else np.empty(0)
    if len(times) < 2:
        if step is None:
            raise ValueError(f"{name} has fewer than two different times. Give a longer curve.")
        return step
    steps = np.diff(times)
    usual = np.percentile(steps, 25, method="lower")
    single = np.abs(steps / usual - 1) < 0.45
    mean = float(steps[single].mean())
    if step is None:
        runs = 1 + np.sum(np.diff(single.astype(int)) == 1)
        blur = (np.ptp(steps[single]) + gtis.rounding_error(times)) * runs / single.sum()
        return round_time_step(mean, blur)
    if mean > 1.2 * step:
        raise ValueError(
            f"The bins of {name} are {step:.9g} s wide but usually {mean:.9g} s apart, so they do "
            f"not touch. If they are in fact that wide, pass dt={mean:.9g}."
        )
    return step
