"""The figure of a fit."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xtiming._messages import check_choice
from xtiming._typing import Axis, BoolArray, FigureWidth, FloatArray
from xtiming.data.bands import AxisLabel
from xtiming.spectra.dataset import QUANTITY_LABELS
from xtiming.spectra.select import Selection
from xtiming.viz.figures import style
from xtiming.viz.figures.draw import draw_panel
from xtiming.viz.labels import CHOSEN_COLOUR
from xtiming.viz.panel import Line, PanelSpec
from xtiming.viz.spectra import (
    PlotOptions,
    describe_selection,
    plot_units,
    require_few_curves,
    spectra_panel,
)

RESIDUAL_LABEL = AxisLabel("Δ/σ", "")


def fit_figure(
    residuals: xr.Dataset,
    *,
    axis: Axis,
    kind: str,
    options: PlotOptions,
    extend: bool,
    notes: Sequence[str],
    width: FigureWidth,
    ax: style.AxesLike,
) -> Figure:
    """Draw the `residuals` Dataset of a fit. See `FitResult.figure`."""
    check_choice(kind, ("ratio", "model"), "kind")
    if "error_at_model" in residuals:
        residuals = residuals.assign(error=residuals["error_at_model"])
    selection = Selection(residuals, residuals["quantity"].values.tolist(), axis)
    require_few_curves(selection)

    panels = []
    for quantity in selection.quantities:
        data = spectra_panel({"": selection}, quantity, options)
        factor = plot_units(selection, quantity, options).factor
        is_used = selection.get("used", quantity)
        if kind == "ratio":
            new_panels = [_ratio_panel(selection, quantity, data, factor, options)]
        else:
            new_panels = [
                _model_panel(selection, quantity, data, factor, is_used | extend),
                _residual_panel(selection, quantity, data),
            ]
        panels += [_mark_fitted_points(panel, is_used, extend=extend) for panel in new_panels]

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

    heading = describe_selection(selection)
    style.set_heading(axes[0], *notes, f"{heading}; fitted where shaded" if extend else heading)
    return figure


def _ratio_panel(
    selection: Selection, quantity: str, data: PanelSpec, factor: FloatArray, options: PlotOptions
) -> PanelSpec:
    models = selection.get("model", quantity) * factor
    return replace(
        data,
        curves=[
            curve.multiply(1 / model) for curve, model in zip(data.curves, models, strict=True)
        ],
        y_label=AxisLabel(f"{QUANTITY_LABELS[quantity]} / model", ""),
        y_kind=options.y_kind or "linear",
        guide=1,
    )


def _model_panel(
    selection: Selection, quantity: str, data: PanelSpec, factor: FloatArray, is_shown: BoolArray
) -> PanelSpec:
    x = selection.point_bins.centre
    models = selection.get("model", quantity) * factor
    lines = [
        Line(x=x[shown], y=model[shown], colour="black", width=0.8, is_dashed=False)
        for model, shown in zip(models, is_shown, strict=True)
    ]
    for name in selection.spectra.coords.get("component", ()):
        component = replace(selection, spectra=selection.spectra.sel(component=name))
        terms = component.get("component_model", quantity) * factor
        for term, shown in zip(terms, is_shown, strict=True):
            lines.append(Line(x=x[shown], y=term[shown], width=0.6))
    return replace(data, lines=lines, keep_in_view=models[selection.get("used", quantity)])


def _residual_panel(selection: Selection, quantity: str, data: PanelSpec) -> PanelSpec:
    pairs = zip(data.curves, selection.get("residual", quantity), strict=True)
    curves = [curve.as_residuals(residuals) for curve, residuals in pairs]
    return PanelSpec(curves=curves, y_label=RESIDUAL_LABEL, logx=data.logx, guide=0)


def _mark_fitted_points(panel: PanelSpec, is_used: BoolArray, *, extend: bool) -> PanelSpec:
    """Keep only the fitted points. To `extend`, shade them, and draw others as open symbols."""
    pairs = list(zip(panel.curves, is_used, strict=True))
    if not extend:
        curves = [curve.select(used) for curve, used in pairs]
        return replace(panel, curves=curves, logx=panel.x_scale.log)
    fitted_bins = panel.curves[0].bins.join_adjacent(np.asarray(is_used.any(axis=0)))
    curves = [replace(curve, flag=curve.flag | ~used) for curve, used in pairs]
    return replace(panel, curves=curves, spans={CHOSEN_COLOUR: fitted_bins.pairs})
