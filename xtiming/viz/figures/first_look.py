"""The figure of the first look at events or light curves."""

from typing import Any

from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from xtiming._typing import FigureWidth
from xtiming.check.first_look import FirstLook
from xtiming.check.survey import Image
from xtiming.viz.axes import Scale
from xtiming.viz.figures import style
from xtiming.viz.figures.draw import draw_map, draw_panel
from xtiming.viz.first_look import describe_exposure, dynamic_power_map, look_panels


def first_look_figure(look: FirstLook, *, width: FigureWidth) -> Figure:
    """Draw the panels against time, above a row of smaller panels."""
    panels = look_panels(look)
    image = look.survey.image
    against_time = [panels[name] for name in ("light curve", "hardness") if name in panels]
    small = [panels[name] for name in ("power", "spectrum", "hardness and rate") if name in panels]

    figure = style.new_figure(width, aspect=0.55 + 0.17 * len(against_time))
    parts: Any = figure.subfigures(2, height_ratios=[len(against_time) + 1, 1.45])
    time_axes = list(parts[0].subplots(len(against_time) + 1, sharex=True))
    small_axes = list(parts[1].subplots(1, len(small) + (0 if image is None else 1)))
    for ax in time_axes + small_axes:
        style.apply_style(ax)

    draw_map(time_axes[-1], dynamic_power_map(look))
    for ax, panel in zip(time_axes, against_time, strict=False):
        draw_panel(ax, panel, with_x_label=False)
    for ax, panel in zip(small_axes, small, strict=False):
        draw_panel(ax, panel)
    if image is not None:
        _draw_image(small_axes[-1], image)
    style.set_figure_title(figure, describe_exposure(look))
    return figure


def _draw_image(ax: Axes, image: Image) -> None:
    norm = LogNorm(1, max(image.counts.max(), 2))
    ax.pcolormesh(image.x, image.y, image.counts.clip(1), norm=norm, cmap="magma", rasterized=True)
    style.set_scale(ax, "x", Scale(image.x[0], image.x[-1]))
    style.set_scale(ax, "y", Scale(image.y[0], image.y[-1]))
    style.set_label(ax, "x", "X")
    style.set_label(ax, "y", "Y")
    ax.set_aspect("equal")
