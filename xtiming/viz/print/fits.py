"""Figures of fits."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xtiming._messages import choice
from xtiming.spectra.select import Selection
from xtiming.viz.labels import NAMES, quantity_label
from xtiming.viz.points import (
    caption,
    curves_of,
    prefers_log,
    require_few_curves,
)
from xtiming.viz.print import paper
from xtiming.viz.print.spectra import draw_panel


def fit_figure(
    residuals: xr.Dataset,
    axis: str,
    kind: str,
    old_errors: bool,
    notes: Sequence[str],
    width: str | float,
    ax: Any,
) -> Figure:
    """See `FitResult.figure`."""
    if "error_at_model" in residuals:
        residuals = residuals.assign(error=residuals["error_at_model"])
    selection = Selection(residuals, residuals["quantity"].values.tolist(), axis)
    require_few_curves(selection)
    rows = 1 if choice(kind, ("ratio", "model"), "kind") == "ratio" else 2
    count = len(selection.quantities)
    shape: dict[str, Any] = {"height": 0.75, "height_ratios": [2.4, 1] * count} if rows == 2 else {}
    figure, axes = paper.panels(rows * count, width, ax, sharex=True, **shape)
    for at, quantity in enumerate(selection.quantities):
        used, model = selection.get("used", quantity), selection.get("model", quantity)
        curves = [
            points.only(own)
            for points, own in zip(curves_of(selection, quantity, old_errors), used, strict=True)
        ]
        models = [values[own] for values, own in zip(model, used, strict=True)]
        with_legend = at == 0 and len(curves) > 1
        if rows == 1:
            ratios = [
                points.times(1 / values) for points, values in zip(curves, models, strict=True)
            ]
            draw_panel(
                axes[at], ratios, f"{NAMES[quantity]} / model", guide=1, with_legend=with_legend
            )
            continue
        top, bottom = axes[2 * at : 2 * at + 2]
        label = quantity_label(quantity, residuals.attrs["norm"])
        log = prefers_log(quantity, curves)
        draw_panel(
            top, curves, label, log=log, with_legend=with_legend, also=np.concatenate(models)
        )
        for points, values in zip(curves, models, strict=True):
            top.plot(points.bins.centre, values, color="black", lw=0.8, zorder=3)
        for name in residuals.coords.get("component", ()):
            term = Selection(residuals.sel(component=name), selection.quantities, axis)
            for values, own in zip(term.get("component_model", quantity), used, strict=True):
                x = selection.points.centre[own]
                top.plot(x, values[own], color="0.25", lw=0.6, ls=(0, (3, 2)), zorder=3)
        pulls = [
            replace(points, value=values[own], error=np.ones(own.sum()), old_error=None)
            for points, values, own in zip(
                curves, selection.get("residual", quantity), used, strict=True
            )
        ]
        draw_panel(bottom, pulls, "Δ/σ", guide=0)
    paper.set_axis(axes[-1], "x", None, selection.points.label)
    paper.heading(axes[0], *notes, caption(selection))
    return figure
