"""The figure of `Events.figure` and `LightCurves.figure`."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from xtiming._typing import Physical
from xtiming.check.first_look import FirstLook, make_first_look
from xtiming.check.survey import Image
from xtiming.data.observation import Observation
from xtiming.viz.first_look import Content, contents, dynamic_cells, exposure_words
from xtiming.viz.labels import for_matplotlib
from xtiming.viz.points import y_scale
from xtiming.viz.print import paper
from xtiming.viz.print.maps import draw_map
from xtiming.viz.print.spectra import draw_points
from xtiming.viz.scales import Scale


def draw_look(ax: Axes, content: Content, log: bool = False) -> None:
    """A panel of the first look, but for its x label."""
    scale = y_scale(content.curves, log, () if content.line is None else content.line)
    for colour, spans in (content.spans or {}).items():
        bars = np.c_[spans[:, 0], spans[:, 1] - spans[:, 0]].tolist()
        style: dict[str, Any] = {"fc": (colour, 0.3), "ec": "white", "lw": 0.6 * (len(bars) < 200)}
        ax.broken_barh(bars, (0, 1), transform=ax.get_xaxis_transform(), zorder=0.5, **style)
    for points in content.curves:
        draw_points(ax, points, scale, 0, size=0.4)
    if content.line is not None:
        ax.plot(content.curves[0].bins.centre, content.line, color="0.3", lw=0.7, ls="--")
    paper.set_axis(ax, "x", content.along, None)
    paper.set_axis(ax, "y", scale, content.label)
    paper.heading(ax, content.title)


def _draw_image(ax: Axes, image: Image) -> None:
    norm = LogNorm(1, max(image.counts.max(), 2))
    ax.pcolormesh(image.x, image.y, image.counts.clip(1), norm=norm, cmap="magma", rasterized=True)
    for name, edges in (("x", image.x), ("y", image.y)):
        paper.set_axis(ax, name, Scale(edges[0], edges[-1], False), name.upper())
    ax.set_aspect("equal")


def first_look_figure(
    data: Observation, segment: Physical, dt: Physical, bands: Physical, width: str | float
) -> Figure:
    """See `Data.figure`."""
    return look_figure(make_first_look(data, segment=segment, dt=dt, bands=bands), width)


def look_figure(look: FirstLook, width: str | float) -> Figure:
    """The panels of a first look."""
    panels, image = contents(look), look.survey.image
    wide = [name for name in ("light curve", "hardness") if name in panels]
    small = [name for name in ("power", "spectrum", "hardness and rate") if name in panels]
    figure = paper.new_figure(width, lambda inches: inches * (0.55 + 0.17 * len(wide)))
    parts: Any = figure.subfigures(2, height_ratios=[1 + len(wide), 1.45])
    rows = list(parts[0].subplots(len(wide) + 1, sharex=True))
    cells = list(parts[1].subplots(1, len(small) + (image is not None)))
    for ax in (*rows, *cells):
        paper.style(ax)
    draw_map(rows[-1], dynamic := dynamic_cells(look))
    for ax, name in zip([*rows[:-1], *cells], [*wide, *small], strict=False):
        content = panels[name]
        draw_look(ax, content, log=name == "power" or (name == "spectrum" and content.along.log))
        if name in small:
            paper.set_axis(ax, "x", None, content.curves[0].bins.label)
    paper.set_axis(rows[-1], "x", None, dynamic.x.label)
    if image is not None:
        _draw_image(cells[-1], image)
    words = f"{look.selected.info.target}: " * bool(look.selected.info.target) + exposure_words(
        look
    )
    figure.suptitle(for_matplotlib(words), wrap=True, **paper.font(8))
    return figure
