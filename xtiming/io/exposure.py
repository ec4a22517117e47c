"""How much of each bin of a light curve was observed, and was live."""

import re
from dataclasses import dataclass

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.data import gti as gtis
from xtiming.io.columns import EXPOSED_SHARE, EXPOSURE
from xtiming.io.good_times import REPLACE
from xtiming.io.header import SECONDS, Extension, as_share

_SAME_WIDTH = 0.05


@dataclass(frozen=True, eq=False)
class Exposure:
    """Arrays are (band, time), with one row for all the bands or one each.

    `share` is each bin's exposure over its width, for which rates are already corrected and counts
    are not. `unapplied` is the dead-time and vignetting factor that neither is corrected for.
    """

    share: Array | None
    unapplied: Array
    dead_fraction: float | None  # where a column states it

    @classmethod
    def of(cls, table: Extension, dt: float, deadc: bool) -> "Exposure":
        def stacked(pattern: str, per_unit: bool = False) -> Array | None:
            names = [name for name in table.table.units if re.fullmatch(pattern, name)]
            names = names if all(name[-1].isdigit() for name in names) else names[:1]
            factors = (
                SECONDS.get(table.table.units[n].lower(), 1) / dt if per_unit else 1 for n in names
            )
            rows = [
                table.numbers(name) * factor for name, factor in zip(names, factors, strict=True)
            ]
            return np.concatenate(rows) if rows else None

        def stated(name: str) -> Array:
            own = table.numbers(name) if name in table else table.keywords.number(name.upper()) or 1
            return as_share(np.atleast_2d(own))

        share, live = stacked(EXPOSED_SHARE), stated("deadc")
        # Seconds of exposure are live time, so they leave no dead time to correct.
        in_seconds = share is None and (share := stacked(EXPOSURE, per_unit=True)) is not None
        unapplied = np.ones((1, 1))
        if deadc and not in_seconds and not table.keywords.is_true("DEADAPP"):
            unapplied = live
        if deadc and not table.keywords.is_true("VIGNAPP"):
            unapplied = unapplied * stated("vignet")
        stated_live = live[live > 0] if "deadc" in table else ()
        return cls(share, unapplied, float(1 - np.mean(stated_live)) if len(stated_live) else None)

    def good(
        self, table: Extension, gti: Array | None, time: Array, dt: float, least: float
    ) -> Array:
        """Which bins (band, time) have the usual width, and a fair share of the band's exposure."""
        good, share = (self.unapplied > 0) & np.ones(len(time), bool), self.share
        if "timedel" in table:
            widths = table.numbers("timedel")[0]
            good &= ~(np.abs(widths / np.nanmedian(widths) - 1) > _SAME_WIDTH)
        if gti is not None:
            covered = _covered(table.keywords.name, gti, time, dt, stated=share is not None)
            good, share = good & (covered > 0), covered[None] if share is None else share
        if share is None or not (share > 0).any():
            return good
        typical = np.array([[np.median(own[own > 0]) if (own > 0).any() else 0] for own in share])
        return good & (share > 0) & (share >= least * typical * (1 - 1e-6))


def _covered(name: str, gti: Array, time: Array, dt: float, stated: bool) -> Array:
    """Each bin's share of good time."""
    covered = gtis.good_time_between(gti, time - dt / 2, time + dt / 2) / dt
    covered[~(covered > 1e-3)] = 0
    if not covered.any():
        raise ValueError(
            f"No bin of {name} lies in its own good times. Check TIMEZERO in the light curve and "
            f"in its GTI table. {REPLACE}"
        )
    if not stated and (typical := np.median(covered[covered > 0])) < 0.98:
        warn(
            f"The good times of {name} cover {typical:.0%} of a typical bin, and it has no "
            "FRACEXP column. If its rates are not corrected, changes in exposure will pass for "
            "variability."
        )
    return covered
