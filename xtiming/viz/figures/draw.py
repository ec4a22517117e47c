"""Draw a `PanelSpec` or a `MapSpec` with Matplotlib."""

from dataclasses import replace
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from xtiming._typing import FloatArray, IntArray
from xtiming.data.bands import Bands
from xtiming.viz.axes import Scale, x_scale_for
from xtiming.viz.figures import style
from xtiming.viz.labels import GREY, for_matplotlib
from xtiming.viz.panel import Curve, MapSpec, Marks, PanelSpec, place_marks

_MARKERS = "osDpXh"
#: Marks one artist per curve, so that later curves on the same axes get new colours.
_CURVE_ID = "xtiming"


def draw_panel(ax: Axes, panel: PanelSpec, *, with_x_label: bool = True) -> None:
    """Draw a panel. If the axes show something already, keep it in view."""
    x_scale = panel.x_scale
    y_scale = panel.y_scale
    legend_columns = 3 if max(len(curve.label) for curve in panel.curves) < 14 else 2
    if panel.has_legend:
        y_scale = y_scale.pad(0, 0.02 + 0.12 * ceil(len(panel.curves) / legend_columns))
    if ax.has_data():
        x_scale = _extend_to(x_scale, *ax.get_xlim())
        y_scale = _extend_to(y_scale, *ax.get_ylim())

    n_earlier_curves = sum(artist.get_gid() == _CURVE_ID for artist in ax.collections)
    if panel.visible_guide is not None and n_earlier_curves == 0:
        ax.axhline(panel.visible_guide, color="0.5", lw=0.5, ls=(0, (4, 3)), zorder=1)
    numbered_curves = enumerate(panel.curves, start=n_earlier_curves)
    for number, curve in sorted(numbered_curves, key=lambda pair: pair[1].colour is None):
        _draw_curve(ax, curve, place_marks(curve, x_scale, y_scale), number, panel.symbol_size)
    for line in panel.lines:
        dashes = "--" if line.is_dashed else "-"
        ax.plot(line.x, line.y, color=line.colour, lw=line.width, ls=dashes, zorder=3)
        if line.band is not None:
            ax.fill_between(line.x, *line.band, color=line.colour, alpha=0.25, lw=0, zorder=1)
    for colour, spans in panel.spans.items():
        _shade(ax, x_scale.make_drawable(spans), colour)

    style.set_scale(ax, "x", x_scale)
    style.set_scale(ax, "y", y_scale)
    style.set_label(ax, "y", panel.y_label)
    if with_x_label:
        style.set_label(ax, "x", panel.x_label)
    style.set_heading(ax, *panel.title.splitlines(), panel.notice)
    if panel.has_legend:
        style.add_legend(
            ax,
            loc="upper center",
            ncols=legend_columns,
            columnspacing=0.6,
            borderaxespad=0.3,
            handlelength=1,
        )


def _extend_to(scale: Scale, low: float, high: float) -> Scale:
    if scale.log and low <= 0:
        low = scale.low
    return replace(scale, low=min(low, scale.low), high=max(high, scale.high))


def _shade(ax: Axes, spans: FloatArray, colour: str) -> None:
    ax.broken_barh(
        [(low, high - low) for low, high in spans],
        (0, 1),
        transform=ax.get_xaxis_transform(),
        facecolor=(colour, 0.25),
        edgecolor="white",
        linewidth=0.6 if len(spans) < 200 else 0,
        zorder=0.5,
    )


def _draw_curve(ax: Axes, curve: Curve, marks: Marks, number: int, size: float) -> None:
    colour = curve.colour_as_number(number)
    label = for_matplotlib(curve.label)
    if curve.style != "points":
        ax.vlines([], [], [], gid=_CURVE_ID)
        x = marks.x
        y = marks.level
        if curve.style == "steps":
            x = np.column_stack([marks.left, marks.right, marks.right]).ravel()
            y = np.column_stack([marks.level, marks.level, marks.top]).ravel()
        ax.plot(x, y, color=colour, lw=0.6 * size, label=label)
        return

    if curve.old_error is not None:
        ax.vlines(marks.x, marks.old_bottom, marks.old_top, color=GREY, lw=2.4, zorder=1.5)
    ax.vlines(marks.x, marks.bottom, marks.top, color=colour, lw=0.8 * size, gid=_CURVE_ID)
    has_bar = np.isfinite(marks.level)
    ax.hlines(
        marks.level[has_bar], marks.left[has_bar], marks.right[has_bar], colour, lw=0.8 * size
    )

    shape_by_side = {0: _MARKERS[number % len(_MARKERS)], -1: "v", 1: "^"}
    for side, shape in shape_by_side.items():
        for is_flagged in (False, True):
            is_chosen = (marks.side == side) & ((curve.flag > 0) == is_flagged)
            is_in_legend = side == 0 and not is_flagged
            if not is_chosen.any() and not is_in_legend:
                continue
            ax.plot(
                marks.x[is_chosen],
                marks.y[is_chosen],
                linestyle="none",
                color=colour,
                marker=shape,
                markersize=2.8 * size,
                markeredgewidth=0.7 * size,
                markerfacecolor="white" if is_flagged else colour,
                label=label if is_in_legend else None,
            )


def draw_map(ax: Axes, spec: MapSpec, *, with_x_label: bool = True) -> None:
    """Draw a map with its colour bar. Gaps between its bins stay empty."""
    x_scale = spec.x_scale
    x_edges, columns = _mesh_edges(spec.x)
    x_edges = x_scale.make_drawable(x_edges)
    y_edges, rows = _mesh_edges(spec.y)
    is_gap = (rows[:, None] < 0) | (columns < 0)
    value = np.where(is_gap, np.nan, spec.value[np.ix_(rows, columns)])
    is_faint = spec.is_faint[np.ix_(rows, columns)]

    low, high = spec.colour_limits
    options: dict[str, Any] = {
        "cmap": spec.colour_map,
        "vmin": low,
        "vmax": high,
        "rasterized": True,
    }
    mesh = ax.pcolormesh(x_edges, y_edges, np.where(is_faint, np.nan, value), **options)
    if is_faint.any():
        ax.pcolormesh(
            x_edges, y_edges, np.where(is_faint, value, np.nan), alpha=0.3, lw=0, **options
        )

    style.set_scale(ax, "x", x_scale)
    style.set_scale(ax, "y", x_scale_for(spec.y).pad(-0.019, -0.019))  # this removes its margins
    style.set_label(ax, "y", spec.y.label)
    if with_x_label:
        style.set_label(ax, "x", spec.x.label)
    style.add_colour_bar(ax, mesh, spec.label)


def _mesh_edges(bins: Bands) -> tuple[FloatArray, IntArray]:
    """Return edges for the bins and the gaps between them, and each cell's bin; −1 for a gap."""
    order = np.argsort(bins.low)
    edges = np.maximum.accumulate(bins.pairs[order].ravel())
    bin_of_cell = np.column_stack([order, np.full(len(order), -1)]).ravel()[:-1]
    has_width = np.diff(edges) > 1e-6 * bins.width.min()
    return np.append(edges[:-1][has_width], edges[-1]), bin_of_cell[has_width]
