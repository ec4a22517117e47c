"""The figure of spectra."""

from collections.abc import Mapping
from dataclasses import replace

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xtiming._typing import FigureWidth
from xtiming.spectra.select import Selection
from xtiming.viz.figures import style
from xtiming.viz.figures.draw import draw_map, draw_panel
from xtiming.viz.panel import PanelSpec
from xtiming.viz.spectra import (
    PlotOptions,
    selection_for_map,
    spectra_map,
    spectra_panel,
    write_heading,
)


def spectra_figure(
    selections: Mapping[str, Selection],
    options: PlotOptions,
    *,
    curves_were_chosen: bool,
    annotate: bool,
    note: str,
    width: FigureWidth,
    ax: style.AxesLike,
) -> Figure:
    """Draw one panel per quantity. See `Accessor.figure`."""
    first = next(iter(selections.values()))
    as_map = selection_for_map(selections, curves_were_chosen=curves_were_chosen)
    figure, all_axes = style.grid_of_axes(
        rows=len(first.quantities), width=width, ax=ax, sharex=True
    )

    panels = []
    for axes, quantity in zip(all_axes, first.quantities, strict=True):
        time_axis = style.existing_time_axis(axes)
        with_x_label = axes is all_axes[-1] or _is_in_bottom_row(axes)
        if as_map is not None:
            draw_map(
                axes, spectra_map(as_map, quantity, options, time_axis), with_x_label=with_x_label
            )
            continue
        panel = spectra_panel(selections, quantity, options, time_axis)
        if axes is not all_axes[0]:
            panel = replace(panel, has_legend=False)
        draw_panel(axes, panel, with_x_label=with_x_label)
        panels.append(panel)

    heading = write_heading(selections if as_map is None else {"": as_map}, panels)
    style.set_heading(all_axes[0], note, heading if annotate else "")
    return figure


def _is_in_bottom_row(ax: Axes) -> bool:
    position = ax.get_subplotspec()
    return position is None or bool(position.is_last_row())


def one_panel_figure(panel: PanelSpec, *, width: FigureWidth, ax: style.AxesLike) -> Figure:
    """Draw a single panel."""
    figure, (axes,) = style.grid_of_axes(rows=1, width=width, ax=ax, sharex=True)
    draw_panel(axes, panel)
    return figure
