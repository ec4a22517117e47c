"""Figures of fits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xtiming._messages import check_choice
from xtiming._typing import Array
from xtiming.data.bands import AxisLabel, Bands
from xtiming.spectra.dataset import QUANTITY_LABELS
from xtiming.spectra.select import Selection
from xtiming.viz.content import Display, content_of, scaling
from xtiming.viz.labels import CHOSEN
from xtiming.viz.points import (
    Points,
    caption,
    require_few_curves,
)
from xtiming.viz.print import paper
from xtiming.viz.print.spectra import draw_content, draw_panel

_MODEL = {"color": "black", "lw": 0.8}
_COMPONENT = {"color": "0.25", "lw": 0.6, "ls": (0, (3, 2))}


def _split(curves: list[Points], used: Array, extend: bool) -> list[Points]:
    """The fitted points of each curve; to `extend`, the others too, as open symbols."""
    if not extend:
        return [points.only(own) for points, own in zip(curves, used, strict=True)]
    return [replace(c, flag=c.flag | ~own) for c, own in zip(curves, used, strict=True)]


def _shade(ax: Axes, bins: Bands, used: Array) -> None:
    for low, high in bins.join_adjacent(used.sum(axis=0) > 0).pairs:
        ax.axvspan(low, high, color=CHOSEN, alpha=0.2, lw=0, zorder=0)


def _draw_model(ax: Axes, selection: Selection, quantity: str, factor: Array, shown: Array) -> None:
    """The model of each curve, and its components dashed."""
    residuals, x = selection.spectra, selection.point_bins.centre
    lines: list[tuple[Array, dict[str, Any]]] = [(selection.get("model", quantity), _MODEL)]
    for name in residuals.coords.get("component", ()):
        term = replace(selection, spectra=residuals.sel(component=name))
        lines.append((term.get("component_model", quantity), _COMPONENT))
    for curves, style in lines:
        for values, own in zip(curves * factor, shown, strict=True):
            ax.plot(x[own], values[own], zorder=3, **style)


def fit_figure(
    residuals: xr.Dataset,
    axis: Any,
    kind: str,
    display: Display,
    extend: bool,
    notes: Sequence[str],
    width: str | float,
    ax: Any,
) -> Figure:
    """See `FitResult.figure`."""
    if "error_at_model" in residuals:
        residuals = residuals.assign(error=residuals["error_at_model"])
    selection = Selection(residuals, residuals["quantity"].values.tolist(), axis)
    require_few_curves(selection)
    rows = 1 if check_choice(kind, ("ratio", "model"), "kind") == "ratio" else 2
    count = len(selection.quantities)
    shape: dict[str, Any] = {"height": 0.75, "height_ratios": [2.4, 1] * count} if rows == 2 else {}
    figure, axes = paper.panels(rows * count, width, ax, sharex=True, **shape)
    for at, quantity in enumerate(selection.quantities):
        used, model = selection.get("used", quantity), selection.get("model", quantity)
        panels, with_legend = axes[rows * at : rows * (at + 1)], at == 0 and len(used) > 1
        content = content_of({"": selection}, quantity, display)
        _, factor, _ = scaling(selection, quantity, display)
        if rows == 1:
            ratios = [c.times(1 / m) for c, m in zip(content.curves, model * factor, strict=True)]
            name = AxisLabel(f"{QUANTITY_LABELS[quantity]} / model", "")
            content = replace(
                content, curves=ratios, label=name, kind=display.logy or False, guide=1
            )
        shown = replace(content, curves=_split(content.curves, used, extend))
        draw_content(
            panels[0], shown, with_legend, also=(model * factor)[used] if rows == 2 else ()
        )
        if rows == 2:
            _draw_model(panels[0], selection, quantity, factor, used | extend)
            pulls = [
                replace(points, value=values, error=np.ones(len(values)), old_error=None)
                for points, values in zip(
                    content.curves, selection.get("residual", quantity), strict=True
                )
            ]
            draw_panel(
                panels[1], _split(pulls, used, extend), "Δ/σ", guide=0, logx=content.along.log
            )
        for panel in panels if extend else ():
            _shade(panel, selection.point_bins, used)
    paper.set_axis(axes[-1], "x", None, selection.point_bins.label)
    paper.heading(axes[0], *notes, caption(selection) + "; fitted where shaded" * extend)
    return figure
