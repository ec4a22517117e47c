"""Maps in Matplotlib."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from xtiming._typing import Array
from xtiming.data.bands import Bands
from xtiming.viz.maps import Cells
from xtiming.viz.points import x_scale
from xtiming.viz.print import paper


def _mesh(bins: Bands) -> tuple[Array, Array]:
    """Edges that give gaps cells of their own, and the bin in each cell; -1 for none."""
    order = np.argsort(bins.low)
    edges = np.maximum.accumulate(bins.pairs[order].ravel())
    owners = np.column_stack([order, np.full(len(order), -1)]).ravel()[:-1]
    wide = np.diff(edges) > 1e-6 * np.min(bins.high - bins.low)
    return np.r_[edges[:-1][wide], edges[-1]], owners[wide]


def draw_map(ax: Axes, cells: Cells) -> None:
    """The cells with a colour bar, and both axes but for the x label. Gaps stay empty."""
    (x, columns), (y, rows) = _mesh(cells.x), _mesh(cells.y)
    value, faint = (plane[np.ix_(rows, columns)] for plane in (cells.value, cells.faint))
    value = np.where((rows[:, None] < 0) | (columns < 0), np.nan, value)
    low, high = cells.limits
    style: dict[str, Any] = {"cmap": cells.palette, "vmin": low, "vmax": high, "rasterized": True}
    x = x_scale(cells.x).reaching(x)
    mesh = ax.pcolormesh(x, y, np.where(faint, np.nan, value), **style)
    if faint.any():
        ax.pcolormesh(x, y, np.where(faint, value, np.nan), alpha=0.3, lw=0, **style)
    paper.set_axis(ax, "x", x_scale(cells.x), None)
    paper.set_axis(ax, "y", x_scale(cells.y).padded(-0.019), cells.y.label)
    paper.colour_bar(ax, mesh, cells.label)
