"""Turn the numbers and astropy Quantities that users give into arrays in a known unit.

In each function, `name` is the name of the user's argument, for error messages.
"""

from typing import Any

import numpy as np
from astropy import units as u

from xtiming._typing import FloatArray

#: The factor from seconds to each unit that time lags can be shown in.
TIME_UNITS = {"ks": 1e-3, "s": 1.0, "ms": 1e3, "us": 1e6}


def _remove_unit(value: Any, unit: str, name: str) -> Any:
    """Convert to plain numbers in `unit`. Masked values become NaN."""
    if isinstance(value, list | tuple):
        return [_remove_unit(item, unit, name) for item in value]

    is_astropy_time = hasattr(value, "to_value") and hasattr(value, "jd1")
    if is_astropy_time:
        if hasattr(value, "mjd"):  # a Time has this attribute, and a TimeDelta does not
            raise TypeError(f"{name} is an astropy Time. Give seconds on the data's own clock.")
        value = value.to("s")

    given_unit = getattr(value, "unit", None)
    mask = getattr(value, "mask", None)
    if isinstance(mask, np.ndarray) and mask.any():
        value = np.where(mask, np.nan, np.asarray(value, dtype=float))
    if not isinstance(given_unit, u.UnitBase):
        return value

    # A count rate may be written as 1/s, count/s or photon/s.
    optional_units = (u.one, u.count, u.photon) if unit == "1/s" else (u.one,)
    for optional_unit in optional_units:
        bare_unit = given_unit / optional_unit
        if bare_unit.is_equivalent(unit):
            return np.asarray(value, dtype=float) * bare_unit.to(unit)

    wanted = f"a unit convertible to {unit}, or plain numbers in {unit}" if unit else "no unit"
    raise ValueError(f"{name} is in {str(given_unit) or 'dimensionless units'}. Give it {wanted}.")


def as_array(value: object, unit: str, name: str, *, keep_float32: bool = False) -> FloatArray:
    """Convert `value` to an array of floats in `unit`."""
    numbers = _remove_unit(value, unit, name)
    if keep_float32 and getattr(numbers, "dtype", None) == np.float32:
        return np.asarray(numbers)
    try:
        if numbers is None or np.iscomplexobj(numbers):
            raise TypeError
        return np.asarray(numbers, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(
            f"{name} must be real numbers in a regular array; got {value!r:.80}."
        ) from None


def as_positive(value: object, unit: str, name: str) -> float:
    """Convert `value` to one finite number above zero, in `unit`."""
    number = as_array(value, unit, name)
    if number.ndim or not 0 < number < np.inf:
        in_unit = f" (in {unit})" if unit else ""
        raise ValueError(f"{name} must be one positive number{in_unit}; got {value!r:.80}.")
    return float(number)


def as_count(value: object, name: str) -> int:
    """Convert `value` to a whole number above zero."""
    if not isinstance(value, int | np.integer) or value < 1:
        raise ValueError(f"{name} must be a whole number from 1 upwards; got {value!r:.80}.")
    return int(value)


def fill_open_ends(value: object) -> object:
    """Replace None by −∞ or +∞ in a (low, high) pair, or in a list of pairs."""
    if not isinstance(value, list | tuple):
        return value
    if len(value) == 2 and any(end is None for end in value):
        low = -np.inf if value[0] is None else value[0]
        high = np.inf if value[1] is None else value[1]
        return [low, high]
    return [fill_open_ends(item) for item in value]


def as_ranges(value: object, unit: str, name: str) -> FloatArray:
    """Convert a (low, high) pair, or a list of pairs, to an (n, 2) array. None is an open end."""
    ranges = as_array(fill_open_ends(value), unit, name)
    if ranges.shape == (2,):
        ranges = ranges[None]
    if ranges.ndim != 2 or ranges.shape[1] != 2 or len(ranges) == 0:
        raise ValueError(f"{name} must be (low, high) or a list of such pairs; got {value!r:.80}.")
    for low, high in ranges:
        if not low < high:
            advice = f"Write ({high:g}, {low:g})." if high < low else "Give low < high."
            raise ValueError(f"{name} has reversed or empty edges ({low:g}, {high:g}). {advice}")
    return ranges


def as_range(value: object, unit: str, name: str) -> tuple[float, float]:
    """Convert `value` to exactly one (low, high) pair."""
    ranges = as_ranges(value, unit, name)
    if len(ranges) != 1:
        raise ValueError(f"{name} must be one (low, high) pair; got {len(ranges)} of them.")
    return float(ranges[0, 0]), float(ranges[0, 1])
