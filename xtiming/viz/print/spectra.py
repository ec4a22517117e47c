"""Matplotlib figures of spectra."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xtiming._messages import choice
from xtiming.data.bands import Label
from xtiming.spectra.select import Selection
from xtiming.viz.labels import COLOURS, GREY, for_matplotlib, quantity_label
from xtiming.viz.maps import against_time, cells_of
from xtiming.viz.points import (
    Points,
    Scale,
    curves_of,
    guide_line,
    prefers_log,
    require_few_curves,
    x_scale,
    y_scale,
)
from xtiming.viz.print import paper
from xtiming.viz.print.maps import draw_map

_MARKERS = "osDpXh"
_TIME_UNITS = {"s": 1.0, "ms": 1e3, "us": 1e6}
_DRAWN = "xtiming"  # marks our curves, so that later ones on the same axes take new colours


def draw_points(ax: Axes, points: Points, scale: Scale, number: int, size: float = 1.0) -> None:
    """One curve, in the style of that `number`."""
    colour = GREY if points.dropped else points.colour or COLOURS[number % len(COLOURS)]
    marker = _MARKERS[number % len(_MARKERS)]
    x, (y, side) = points.bins.centre, scale.placed(points.value)
    if points.old_error is not None:
        ax.vlines(x, *scale.bar(points.value, points.old_error), color=GREY, lw=2.4, zorder=1.5)
    ax.vlines(x, *scale.bar(points.value, points.error), color=colour, lw=0.8 * size, gid=_DRAWN)
    ax.hlines(
        y[side == 0], points.bins.low[side == 0], points.bins.high[side == 0], colour, lw=0.8 * size
    )
    style: dict[str, Any] = {"ls": "none", "ms": 2.8 * size, "mew": 0.7 * size, "color": colour}
    for where, shape in ((0, marker), (-1, "v"), (1, "^")):
        for flagged in (False, True):
            chosen = (side == where) & ((points.flag > 0) == flagged)
            first = where == 0 and not flagged
            label = for_matplotlib(points.label) if first else None
            if chosen.any() or first:
                face = "white" if flagged else colour
                ax.plot(x[chosen], y[chosen], marker=shape, mfc=face, label=label, **style)


def _with_existing(ax: Axes, scale: Scale, which: str) -> Scale:
    """The scale, widened to keep what the axes show already."""
    if not ax.has_data():
        return scale
    low, high = ax.get_xlim() if which == "x" else ax.get_ylim()
    low = scale.low if scale.log and low <= 0 else min(low, scale.low)
    return replace(scale, low=low, high=max(high, scale.high))


def draw_panel(
    ax: Axes,
    curves: Sequence[Points],
    label: str | Label,
    *,
    log: bool = False,
    guide: float | None = None,
    with_legend: bool = False,
    also: Any = (),
    size: float = 1.0,
) -> None:
    """Curves with their error bars and bin widths, and both axes but for the x label."""
    scale = y_scale(curves, log, also)
    if with_legend:  # leave it room at the top
        scale = replace(scale, high=scale.padded(0.02 + 0.12 * np.ceil(len(curves) / 3)).high)
    pairs = np.concatenate([points.bins.pairs for points in curves])
    along = x_scale(replace(curves[0].bins, low=pairs[:, 0], high=pairs[:, 1]))
    scale, along = _with_existing(ax, scale, "y"), _with_existing(ax, along, "x")
    earlier = sum(artist.get_gid() == _DRAWN for artist in ax.collections)
    if guide is not None and not earlier and not (log and guide <= 0):
        ax.axhline(guide, color="0.5", lw=0.5, ls=(0, (4, 3)), zorder=1)
    for number, points in enumerate(curves, earlier):
        draw_points(ax, points, scale, number, size)
    paper.set_axis(ax, "x", along, None)
    paper.set_axis(ax, "y", scale, label)
    if with_legend:
        paper.legend(
            ax, loc="upper center", ncols=3, columnspacing=0.6, borderaxespad=0.3, handlelength=1
        )


def spectra_figure(
    selection: Selection,
    logy: bool | None,
    old_errors: bool,
    time_unit: str,
    heading: Sequence[str],
    name: str,
    width: str | float,
    ax: Any,
) -> Figure:
    """See `Accessor.figure`."""
    if (dynamic := against_time(selection)) is None:
        require_few_curves(selection)
    factor = _TIME_UNITS[choice(time_unit, _TIME_UNITS, "time_unit")]
    figure, axes = paper.panels(len(selection.quantities), width, ax, sharex=True)
    several = len(selection.get("flag")) > 1
    for axis, quantity in zip(axes, selection.quantities, strict=True):
        label, scale = quantity_label(quantity, selection.spectra.attrs["norm"]), 1.0
        if quantity == "time_lag":
            label, scale = label._replace(unit=time_unit.replace("u", "µ")), factor
        time = paper.time_axis_of(axis)
        if dynamic is not None:
            cells = cells_of(dynamic, quantity, time)
            draw_map(axis, cells.times(scale, label) if quantity == "time_lag" else cells)
            along = cells.x
        else:
            curves = [c.times(scale) for c in curves_of(selection, quantity, old_errors, time)]
            log = prefers_log(quantity, curves) if logy is None else logy
            if name:
                curves = [replace(c, label=name + f", {c.label}" * several) for c in curves]
            legend = (several or bool(name)) and axis is axes[0]
            draw_panel(axis, curves, label, log=log, guide=guide_line(quantity), with_legend=legend)
            along = curves[0].bins
        if axis is axes[-1] or (ax is not None and _is_bottom(axis)):
            paper.set_axis(axis, "x", None, along.label)
    paper.heading(axes[0], *heading)
    return figure


def _is_bottom(ax: Axes) -> bool:
    place = ax.get_subplotspec()
    return place is None or bool(place.is_last_row())
