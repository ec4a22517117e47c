"""Read the bins of one light-curve table."""

import re
from dataclasses import dataclass, replace

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.data import gti as gtis
from xtiming.data.clock import simplest
from xtiming.data.info import Info
from xtiming.io.columns import Layout
from xtiming.io.good_times import REPLACE
from xtiming.io.header import SECONDS, Extension

_RATE_UNITS = {"ks": 1e-3, "ksec": 1e-3, "ms": 1e3, "min": 1 / 60}


@dataclass(frozen=True, eq=False)
class Curve:
    """Bin centres in seconds, and (band, time) rates in count/s, NaN in gaps."""

    time: Array
    dt: float
    rate: Array
    error: Array | None
    info: Info


def read_curve(
    gti: Array | None,
    table: Extension,
    layout: Layout,
    info: Info,
    *,
    dt: float | None,
    min_exposure: float,
    deadc: bool,
) -> Curve:
    """Apply the conventions for time, units, exposure and dead time."""
    keywords, block = table.keywords, table.table.read(0, len(table.table))

    def values(name: str) -> Array:
        column = block(name)
        if column.dtype.kind not in "iuf":
            raise ValueError(
                f"The {name} column of {keywords.name} does not hold numbers. Name the right ones "
                "with time_column=, rate_columns= and error_columns=."
            )
        if name in table.nulls:
            column = np.where(column == table.nulls[name], np.nan, column)
        with np.errstate(invalid="ignore"):  # some missions write signalling NaNs
            return column.reshape(len(column), -1).T * np.float32(1)

    rate = np.concatenate([values(name) for name in layout.rates])
    error = np.concatenate([values(name) for name in layout.errors]) if layout.errors else None
    if error is not None and error.shape != rate.shape:
        raise ValueError(f"{keywords.name} has {len(rate)} rates a row but {len(error)} errors.")
    stamps = None
    if layout.time is not None:
        stamps = block(layout.time).astype(float).ravel() * _time_factor(table, layout.time)
    step = _step(table, stamps, dt, np.isfinite(rate).all(axis=0))
    if stamps is None:
        stamps = np.arange(rate.shape[1]) * step
    time = stamps + (keywords.time_zero + keywords.to_centre(step))
    fraction = values("fracexp") if "fracexp" in table else None
    live = np.ones(1)
    if deadc and not keywords.is_true("DEADAPP"):
        live = values("deadc") if "deadc" in table else np.array([keywords.number("DEADC") or 1.0])
    good = _well_exposed(keywords.name, gti, time, step, fraction, min_exposure) & np.all(
        live > 0, axis=0
    )
    per_second = _per_second(table, layout.rates[0])
    if per_second is None:  # counts, which unlike rates are not yet corrected for exposure
        per_second = 1 / step
        live = live * (1 if fraction is None else fraction)
    if per_second != 1 or np.any(live != 1):
        if error is None and np.any(np.abs(live[..., good if live.size > 1 else 0] - 1) > 1e-5):
            error = np.sqrt(np.abs(rate) / (per_second * step))
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = per_second / live.astype(float)
            rate, error = rate * factor, None if error is None else error * factor
    rate[:, ~good] = np.nan
    return Curve(time, step, rate, error, replace(info, clock=step))


def _time_factor(table: Extension, column: str) -> float:
    """Seconds in the unit of a time column, which may be part of its name."""
    words = [word for word in re.split(r"[\W_]+", column) if word in SECONDS]
    return (
        SECONDS[words[-1]] if words and not table.table.units[column] else table.time_factor(column)
    )


def _per_second(table: Extension, column: str) -> float | None:
    """The factor to count/s; None for counts a bin."""
    unit = table.table.units[column].lower().replace(" ", "")
    if re.search(r"erg|cm|jy|mag|crab|watt", unit):
        raise ValueError(
            f"The {column} column of {table.keywords.name} is in {unit!r}. xtiming needs counts "
            "or count/s: convert it, or name another with rate_columns=."
        )
    if divisor := re.search(r"/([a-z]+)$|(ks|ms|min|s)\^?\*?\*?\(?-1", unit):
        return None if divisor[1] == "bin" else _RATE_UNITS.get(divisor[1] or divisor[2], 1.0)
    if "rate" in column or re.search(r"/ ?s|per[ _]s|cps", column):
        return 1.0
    return None if re.search(r"counts?|cts?\b", f"{column} {unit}") else 1.0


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
        blur = (np.ptp(steps[single]) + gtis.rounding(times)) * runs / single.sum()
        return simplest(mean, blur)
    if mean > 1.2 * step:
        raise ValueError(
            f"The bins of {name} are {step:.9g} s wide but usually {mean:.9g} s apart, so they do "
            f"not touch. If they are in fact that wide, pass dt={mean:.9g}."
        )
    return step


def _well_exposed(
    name: str, gti: Array | None, time: Array, dt: float, fraction: Array | None, least: float
) -> Array:
    """Whether each bin has a fair share of the file's typical exposure."""
    good = np.ones(len(time), bool)
    if gti is not None:
        covered = gtis.covered(gti, time - dt / 2, time + dt / 2) / dt
        good = covered > 1e-3
        if not good.any():
            raise ValueError(
                f"No bin of {name} lies in its own good times. Check TIMEZERO in the light curve "
                f"and in its GTI table. {REPLACE}"
            )
        if fraction is None:
            fraction = covered[None]
            if (typical := np.median(covered[good])) < 0.98:
                warn(
                    f"The good times of {name} cover {typical:.0%} of a typical bin, and it has no "
                    "FRACEXP column. If its rates are not corrected, changes in exposure will "
                    "pass for variability."
                )
    if fraction is not None and (fraction > 0).any():
        floor = least * np.median(fraction[fraction > 0]) * (1 - 1e-6)
        good &= np.all((fraction >= floor) & (fraction > 0), axis=0)
    return good
