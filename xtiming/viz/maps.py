"""Lay out a map of one quantity, for any plotting library."""

from dataclasses import dataclass, replace

import numpy as np

from xtiming._typing import Array
from xtiming.data.bands import AxisLabel, Bands
from xtiming.spectra.select import FREQUENCY, Selection
from xtiming.stats.detection import invalidating_flags
from xtiming.viz.content import Display, scaling
from xtiming.viz.labels import COLOURS
from xtiming.viz.points import placed
from xtiming.viz.time_axis import TimeAxis

_SIGNED = ("phase", "time_lag", "imag", "covariance_imag")


@dataclass(frozen=True, eq=False)
class Cells:
    """Arrays (y, x) of a map. The `faint` cells are those whose flags should show."""

    x: Bands
    y: Bands
    value: Array
    error: Array
    n: Array
    flag: Array
    faint: Array
    label: AxisLabel
    palette: str
    limits: tuple[float, float]


def against_time(selection: Selection) -> Selection | None:
    """The selection as a map against time, if it holds too many blocks to draw as curves."""
    sizes = selection.spectra.sizes
    if not selection.has_blocks or selection.axis == "time":
        return None
    if len(selection.get("flag")) <= len(COLOURS):
        return None
    if sizes["channel"] > 1 and sizes["frequency"] > 1:
        raise ValueError(
            "These spectra vary with time, frequency and energy, which is too much for one panel. "
            "Give one energy= for a map of time and frequency, one frequency= for a map of time "
            "and energy, or both for a curve against time."
        )
    return replace(selection, axis="time")


def cells_of(
    selection: Selection,
    quantity: str,
    time: TimeAxis | None = None,
    display: Display | None = None,
) -> Cells:
    """The points along x, and the curves up y. Against time and frequency, power is νP(ν)."""
    x, y, dynamic = (
        placed(selection.point_bins, time),
        selection.curve_bins,
        selection.axis == "time",
    )
    display = display or Display()
    display.require_plain()
    if dynamic and quantity == "power" and y.label == FREQUENCY:
        display = replace(display, times_frequency=True)
    (_, factor, label), flag = scaling(selection, quantity, display), selection.get("flag")
    value, error = (selection.get(name, quantity) * factor for name in ("value", "error"))
    invalid = flag & invalidating_flags(quantity) > 0
    sound = np.isfinite(value) & ~invalid
    shown = value[sound if sound.any() else np.isfinite(value)]
    low, high = np.percentile(shown, [2, 99.5 if dynamic else 98]) if len(shown) else (0.0, 1.0)
    if dynamic and quantity == "power" and high > 0:
        low = max(low, 0)
    palette, limits = "viridis", (float(low), float(high if high > low else low + 1))
    if quantity in _SIGNED:
        limit = float(max(abs(low), abs(high))) or 1.0
        palette, limits = "RdBu_r", (-limit, limit)
    faint = invalid if dynamic else flag > 0  # short blocks nearly all have few averages
    return Cells(
        x, y, value, error, selection.get("n_averaged"), flag, faint, label, palette, limits
    )
