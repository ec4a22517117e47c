"""Find the tick of the clock that stamped the events, and choose time bins that suit it.

If some bins hold more ticks than others, the pattern shows as false power.
"""

import numpy as np

from xtiming._messages import warn
from xtiming._typing import FloatArray
from xtiming.data.gti import rounding_error

#: With more ticks than this in a bin, the false power is far below the Poisson noise.
_MANY_TICKS = 10_000
#: The fewest distinct times from which a clock can be recognised.
_MIN_TIMES = 50


def detect_clock_tick(times: FloatArray) -> float | None:
    """Return the step of the regular grid on which `times` lie, or None if there is no grid."""
    distinct_times = np.unique(times)
    if len(distinct_times) < _MIN_TIMES:
        return None
    gaps = np.diff(distinct_times)
    shortest_gaps = np.unique(gaps)[:2000]
    tolerance = rounding_error(times)

    # A tick that is a power of two is stored exactly, so it is found even for sparse events.
    tick = 2.0 ** np.floor(np.log2(shortest_gaps[0]))
    while tick > 8 * tolerance and np.any(shortest_gaps % tick):
        tick /= 2
    if tick > 8 * tolerance:
        gaps_in_ticks = np.round(shortest_gaps[shortest_gaps < tick * 2**60] / tick)
        return float(tick * np.gcd.reduce(gaps_in_ticks.astype(int)))

    # Any other tick is the shortest gap, if the other short gaps are multiples of it.
    gaps = gaps[gaps < 20.5 * shortest_gaps[0]]
    multiples = np.round(gaps / shortest_gaps[0])
    tick = gaps.sum() / multiples.sum()
    is_on_grid = np.abs(gaps - multiples * tick).max() <= 2 * tolerance + 1e-6 * tick
    if len(gaps) >= _MIN_TIMES and tick > 50 * tolerance and is_on_grid:
        uncertainty = 2 * tolerance * np.sqrt(len(gaps)) / multiples.sum()
        return round_time_step(tick, uncertainty)
    return None


def round_time_step(step: float, uncertainty: float) -> float:
    """Round a measured time step to a power of two, or else to the fewest decimal digits."""
    power_of_two = 2.0 ** round(np.log2(step))
    decimals = [float(f"{step:.{digits}g}") for digits in range(1, 18)]
    return next(value for value in [power_of_two, *decimals] if abs(value - step) <= uncertainty)


def round_to_ticks(dt: float, clock_tick: float | None) -> float:
    """Return the bin width nearest to `dt` that is a whole number of clock ticks."""
    if clock_tick is None or dt / clock_tick > _MANY_TICKS:
        return dt
    rounded = max(round(dt / clock_tick), 1) * clock_tick
    return dt if abs(rounded / dt - 1) < 1e-7 else rounded


def round_to_ticks_and_warn(dt: float, clock_tick: float | None) -> float:
    """Round a bin width that the user chose, and warn if that changes it."""
    rounded = round_to_ticks(dt, clock_tick)
    if clock_tick is not None and rounded != dt:
        warn(
            f"dt = {dt:.9g} s is not a whole number of the clock's {clock_tick:.9g} s ticks, which "
            f"would add false power. Using dt = {rounded:.12g} s ({round(rounded / clock_tick)} "
            "ticks)."
        )
    return rounded
