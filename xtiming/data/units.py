"""Turn plain numbers and astropy Quantities into arrays in a known unit."""

from typing import Any

import numpy as np
from astropy import units as u

from xtiming._typing import Array, Physical

#: The factors from seconds to the units that lags may be shown in.
TIME_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6}


def _strip(value: Any, unit: str, name: str) -> Any:
    if isinstance(value, list | tuple):
        return [_strip(item, unit, name) for item in value]
    if hasattr(value, "to_value") and hasattr(value, "jd1"):  # astropy Time and TimeDelta
        if hasattr(value, "mjd"):
            raise TypeError(f"{name} is an astropy Time. Give seconds on the data's own clock.")
        value = value.to("s")
    given = getattr(value, "unit", None)
    mask = getattr(value, "mask", None)
    if isinstance(mask, np.ndarray) and mask.any():
        value = np.where(mask, np.nan, np.asarray(value, dtype=float))
    if not isinstance(given, u.UnitBase):
        return value
    # A count rate may be written with or without its "count".
    for extra in (u.one, u.count, u.photon) if unit == "1/s" else (u.one,):
        if (given / extra).is_equivalent(unit):
            return np.asarray(value, dtype=float) * (given / extra).to(unit)
    wanted = f"a unit convertible to {unit}, or plain numbers in {unit}" if unit else "no unit"
    raise ValueError(f"{name} is in {str(given) or 'dimensionless units'}. Give it {wanted}.")


def as_array(value: Physical, unit: str, name: str, *, keep_single: bool = False) -> Array:
    """`value` as floats in `unit`; `name` is the argument, for messages."""
    plain = _strip(value, unit, name)
    if keep_single and getattr(plain, "dtype", None) == np.float32:
        return np.asarray(plain)
    try:
        if plain is None or np.iscomplexobj(plain):
            raise TypeError
        return np.asarray(plain, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be real numbers in a regular array; got {value!r:.80}."
        ) from None


def as_positive(value: Physical, unit: str, name: str) -> float:
    """`value` as one finite number above zero, in `unit`."""
    number = as_array(value, unit, name)
    if number.ndim or not 0 < number < np.inf:
        suffix = f" (in {unit})" if unit else ""
        raise ValueError(f"{name} must be one positive number{suffix}; got {value!r:.80}.")
    return float(number)


def as_count(value: Any, name: str) -> int:
    """`value` as a whole number above zero."""
    if not isinstance(value, int | np.integer) or value < 1:
        raise ValueError(f"{name} must be a whole number from 1; got {value!r:.80}.")
    return int(value)


def open_ended(value: Physical) -> Physical:
    """A pair, or a list of pairs, with infinities for ends that are None."""
    if not isinstance(value, list | tuple):
        return value
    if len(value) == 2 and any(end is None for end in value):
        return [-np.inf if value[0] is None else value[0], np.inf if value[1] is None else value[1]]
    return [open_ended(item) for item in value]


def as_ranges(value: Physical, unit: str, name: str) -> Array:
    """One (low, high) pair or a list of them, as an (n, 2) array. None is an open end."""
    ranges = as_array(open_ended(value), unit, name)
    if ranges.shape == (2,):
        ranges = ranges[None]
    if ranges.ndim != 2 or ranges.shape[1] != 2 or not len(ranges):
        raise ValueError(f"{name} must be (low, high) or a list of such pairs; got {value!r:.80}.")
    for low, high in ranges:
        if not low < high:
            fix = f"Write ({high:g}, {low:g})." if high < low else "Give low < high."
            raise ValueError(f"{name} has reversed or empty edges ({low:g}, {high:g}). {fix}")
    return ranges


def as_range(value: Physical, unit: str, name: str) -> tuple[float, float]:
    """Exactly one (low, high) pair."""
    ranges = as_ranges(value, unit, name)
    if len(ranges) != 1:
        raise ValueError(f"{name} must be one (low, high) pair; got {len(ranges)} of them.")
    return float(ranges[0, 0]), float(ranges[0, 1])
