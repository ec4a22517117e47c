"""Matplotlib figures of spectra."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xtiming.data.bands import AxisLabel
from xtiming.spectra.select import Selection
from xtiming.viz.content import Content, Display, content_of, heading_of
from xtiming.viz.labels import GREY, for_matplotlib
from xtiming.viz.maps import against_time, cells_of
from xtiming.viz.marks import colour_of, marks_of
from xtiming.viz.points import (
    Points,
    require_few_curves,
    x_scale,
    y_scale,
)
from xtiming.viz.print import paper
from xtiming.viz.print.maps import draw_map
from xtiming.viz.scales import Scale

_MARKERS = "osDpXh"
_DRAWN = "xtiming"  # marks our curves, so that later ones on the same axes take new colours


def draw_points(ax: Axes, points: Points, scale: Scale, number: int, size: float = 1.0) -> None:
    """One curve, in the style of that `number`."""
    colour, marker = colour_of(points, number), _MARKERS[number % len(_MARKERS)]
    m, name = marks_of(points, scale), for_matplotlib(points.label)
    if points.style != "points":
        ax.vlines([], [], [], gid=_DRAWN)
        x, y = m.x, m.level
        if points.style == "steps":
            x = np.column_stack([m.left, m.right, m.right]).ravel()
            y = np.column_stack([m.level, m.level, m.top]).ravel()
        ax.plot(x, y, color=colour, lw=0.6 * size, label=name)
        return
    if points.old_error is not None:
        ax.vlines(m.x, m.old_bottom, m.old_top, color=GREY, lw=2.4, zorder=1.5)
    ax.vlines(m.x, m.bottom, m.top, color=colour, lw=0.8 * size, gid=_DRAWN)
    level = np.isfinite(m.level)
    ax.hlines(m.level[level], m.left[level], m.right[level], colour, lw=0.8 * size)
    style: dict[str, Any] = {"ls": "none", "ms": 2.8 * size, "mew": 0.7 * size, "color": colour}
    for where, shape in ((0, marker), (-1, "v"), (1, "^")):
        for flagged in (False, True):
            chosen = (m.side == where) & ((points.flag > 0) == flagged)
            first = where == 0 and not flagged
            if chosen.any() or first:
                face, label = "white" if flagged else colour, name if first else None
                ax.plot(m.x[chosen], m.y[chosen], marker=shape, mfc=face, label=label, **style)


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
    label: str | AxisLabel,
    *,
    log: bool | str = False,
    guide: float | None = None,
    with_legend: bool = False,
    also: Any = (),
    size: float = 1.0,
    logx: bool | None = None,
) -> None:
    """Curves with their error bars and bin widths, and both axes but for the x label."""
    scale = y_scale(curves, log, also)
    columns = 3 if max(len(points.label) for points in curves) < 14 else 2
    if with_legend:  # leave it room at the top
        scale = replace(scale, high=scale.padded(0.02 + 0.12 * np.ceil(len(curves) / columns)).high)
    pairs = np.concatenate([points.bins.pairs for points in curves])
    along = x_scale(replace(curves[0].bins, low=pairs[:, 0], high=pairs[:, 1]), logx)
    scale, along = _with_existing(ax, scale, "y"), _with_existing(ax, along, "x")
    earlier = sum(artist.get_gid() == _DRAWN for artist in ax.collections)
    if guide is not None and not earlier and not (scale.log and guide <= 0):
        ax.axhline(guide, color="0.5", lw=0.5, ls=(0, (4, 3)), zorder=1)
    for number, points in sorted(enumerate(curves, earlier), key=lambda pair: not pair[1].colour):
        draw_points(ax, points, scale, number, size)
    paper.set_axis(ax, "x", along, None)
    paper.set_axis(ax, "y", scale, label)
    if with_legend:
        paper.legend(
            ax,
            loc="upper center",
            ncols=columns,
            columnspacing=0.6,
            borderaxespad=0.3,
            handlelength=1,
        )


def draw_content(ax: Axes, content: Content, with_legend: bool = False, **options: Any) -> None:
    """`draw_panel` of a content, with its noise levels dashed."""
    shown: dict[str, Any] = {"log": content.kind, "guide": content.guide, "logx": content.along.log}
    draw_panel(ax, content.curves, content.label, with_legend=with_legend, **shown | options)
    for points, level in zip(content.curves, content.noise, strict=False):
        ax.plot(points.bins.centre, level, color="0.3", lw=0.7, ls="--", zorder=3)


def spectra_figure(
    selections: Mapping[str, Selection],
    display: Display,
    annotate: bool,
    note: str,
    width: str | float,
    ax: Any,
) -> Figure:
    """See `Accessor.figure`."""
    (name, first), *others = selections.items()
    if (dynamic := None if others else against_time(first)) is None:
        require_few_curves(*selections.values())
    figure, axes = paper.panels(len(first.quantities), width, ax, sharex=True)
    contents = []
    for axis, quantity in zip(axes, first.quantities, strict=True):
        time = paper.time_axis_of(axis)
        if dynamic is not None:
            draw_map(axis, cells := cells_of(dynamic, quantity, time, display))
            along = cells.x
        else:
            contents.append(content := content_of(selections, quantity, display, time))
            draw_content(axis, content, (len(content.curves) > 1 or bool(name)) and axis is axes[0])
            along = content.curves[0].bins
        if axis is axes[-1] or (ax is not None and _is_bottom(axis)):
            paper.set_axis(axis, "x", None, along.label)
    words = heading_of({name: dynamic} if dynamic else selections, contents)
    paper.heading(axes[0], note, words * annotate)
    return figure


def _is_bottom(ax: Axes) -> bool:
    place = ax.get_subplotspec()
    return place is None or bool(place.is_last_row())
