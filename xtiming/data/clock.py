"""Find the tick of the clock behind event times, and fit time bins to it."""

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.data.gti import rounding

# With this many ticks in a bin, their beat against the bins is far below the Poisson noise.
_NEGLIGIBLE_TICKS = 10_000
_FEWEST_STEPS = 50


def detect_clock(times: Array) -> float | None:
    """The step of the grid on which `times` lie, or None if they lie on none."""
    steps = np.unique(np.diff(np.unique(times)))[:2000]
    if len(np.unique(times)) < _FEWEST_STEPS:
        return None
    slack = rounding(times)
    # A clock that ticks in powers of two is exact, however sparse the events.
    tick = 2.0 ** np.floor(np.log2(steps[0]))
    while tick > 8 * slack and np.any(steps % tick):
        tick /= 2
    if tick > 8 * slack:
        return float(tick * np.gcd.reduce(np.round(steps[steps < tick * 2**60] / tick).astype(int)))
    # Any other clock shows as the shortest step, which the next few are multiples of.
    tick = steps[0]
    gaps = np.diff(np.unique(times))
    gaps = gaps[gaps < 20.5 * tick]
    multiples = np.round(gaps / tick)
    tick = gaps.sum() / multiples.sum()
    on_grid = np.abs(gaps - multiples * tick).max() <= 2 * slack + 1e-6 * tick
    if len(gaps) >= _FEWEST_STEPS and tick > 50 * slack and on_grid:
        return simplest(tick, 2 * slack * np.sqrt(len(gaps)) / multiples.sum())
    return None


def simplest(step: float, blur: float) -> float:
    """The power of two, or else the shortest decimal, within `blur` of a measured time step."""
    decimals = (float(f"{step:.{digits}g}") for digits in range(1, 18))
    candidates = (2.0 ** round(np.log2(step)), *decimals)
    return next(value for value in candidates if abs(value - step) <= blur)


def whole_ticks(dt: float, clock: float | None, *, quiet: bool = False) -> float:
    """The bin width nearest to `dt` in which every bin holds the same number of ticks."""
    if clock is None or dt / clock > _NEGLIGIBLE_TICKS:
        return dt
    ticks = max(round(dt / clock), 1)
    if abs(ticks * clock / dt - 1) < 1e-7:
        return dt
    if not quiet:
        warn(
            f"dt = {dt:.9g} s is not a whole number of the clock's {clock:.9g} s ticks, which "
            f"would add false power. Using dt = {ticks * clock:.12g} s ({ticks} ticks)."
        )
    return ticks * clock
