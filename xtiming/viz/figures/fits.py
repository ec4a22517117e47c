"""The figure of a fit."""

from collections.abc import Sequence
from dataclasses import replace

from matplotlib.figure import Figure

from xtiming._messages import check_choice
from xtiming._typing import FigureWidth
from xtiming.spectra.select import Selection
from xtiming.viz.figures import style
from xtiming.viz.figures.draw import draw_panel
from xtiming.viz.fits import choose_colour_scale, fit_panels
from xtiming.viz.spectra import (
    PlotOptions,
    describe_selection,
)


def fit_figure(
    selection: Selection,
    *,
    statistic: str,
    kind: str,
    options: PlotOptions,
    extend: bool,
    notes: Sequence[str],
    width: FigureWidth,
    ax: style.AxesLike,
) -> Figure:
    """Draw the result of `select_from_fit`. See `FitResult.figure`."""
    check_choice(kind, ("ratio", "model"), "kind")
    panels = fit_panels(selection, statistic=statistic, kind=kind, options=options, extend=extend)
    if kind == "ratio":
        figure, axes = style.grid_of_axes(rows=len(panels), width=width, ax=ax, sharex=True)
    else:
        figure, axes = style.grid_of_axes(
            rows=len(panels),
            width=width,
            ax=ax,
            sharex=True,
            relative_height=0.75,
            height_ratios=[2.4, 1] * len(selection.quantities),
        )
    for index, panel in enumerate(panels):
        panel = replace(panel, has_legend=panel.has_legend and index == 0)
        draw_panel(axes[index], panel, with_x_label=index == len(panels) - 1)
    colour_scale = choose_colour_scale(selection)
    if colour_scale is not None:
        style.add_colour_bar(axes, colour_scale, selection.curve_bins.label)

    heading = describe_selection(selection)
    style.set_heading(axes[0], *notes, f"{heading}; fitted where shaded" if extend else heading)
    return figure
