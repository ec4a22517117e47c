"""The panels of a fit: the data with their model, the residuals, and the ratio."""

from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, LogNorm, Normalize, to_hex

from xtiming._typing import Axis, BoolArray, FloatArray, NumbersLike
from xtiming.data.bands import AxisLabel
from xtiming.spectra.dataset import QUANTITY_LABELS
from xtiming.spectra.select import Selection, select
from xtiming.viz.labels import CHOSEN_COLOUR, COLOURS
from xtiming.viz.panel import Line, PanelSpec
from xtiming.viz.spectra import (
    PlotOptions,
    plot_units,
    spectra_panel,
    with_chosen_time_unit,
)

RESIDUAL_LABEL = AxisLabel("Δ/σ", "")
#: A Whittle fit is drawn with its noise if its typical bin has fewer averages than this.
_MIN_N_WITHOUT_NOISE = 20


def select_from_fit(
    compared: xr.Dataset,
    axis: Axis,
    *,
    frequency: NumbersLike | None = None,
    energy: NumbersLike | None = None,
) -> Selection:
    """Choose curves from a Dataset like a fit's `residuals`. By default, all go along `axis`."""
    selection = Selection(compared, compared["quantity"].values.tolist(), axis)
    if frequency is not None or energy is not None:
        selection = select(
            compared,
            "figure",
            quantities=None,
            frequency=frequency,
            energy=energy,
            keep_errors=True,
        )
    spectra = selection.spectra
    if "error_at_model" in spectra:
        spectra = spectra.assign(error=spectra["error_at_model"])
    return replace(selection, spectra=spectra)


def fit_panels(
    selection: Selection, *, statistic: str, kind: str, options: PlotOptions, extend: bool
) -> list[PanelSpec]:
    """Make the panels of each quantity. See `FitResult.figure`."""
    # With few averages, half of the powers would be negative without their noise.
    if statistic == "whittle" and np.median(selection.get("n_averaged")) < _MIN_N_WITHOUT_NOISE:
        options = replace(options, with_noise=True)
    colour_scale = choose_colour_scale(selection)
    if colour_scale is not None:
        colours = colour_scale.to_rgba(selection.curve_bins.centre)
        options = replace(options, color=[to_hex(colour) for colour in colours])

    panels = []
    for quantity in selection.quantities:
        options = with_chosen_time_unit(selection, quantity, options)
        data = spectra_panel({"": selection}, quantity, options)
        data = replace(data, has_legend=data.has_legend and colour_scale is None)
        is_used = selection.get("used", quantity)
        if kind == "model":
            new_panels = [
                _model_panel(selection, quantity, data, options, is_used | extend),
                _residual_panel(selection, quantity, data, RESIDUAL_LABEL),
            ]
        elif _passes_through_zero(selection, quantity, options):
            label = AxisLabel(f"{QUANTITY_LABELS[quantity]}: {RESIDUAL_LABEL.name}", "")
            residual_panel = _residual_panel(selection, quantity, data, label)
            new_panels = [replace(residual_panel, has_legend=data.has_legend)]
        else:
            new_panels = [_ratio_panel(selection, quantity, data, options)]
        panels += [_mark_fitted_points(panel, is_used, extend=extend) for panel in new_panels]

    return panels


def choose_colour_scale(selection: Selection) -> ScalarMappable | None:
    """Return colours by frequency or energy, if there are too many curves for a legend."""
    centres = selection.curve_bins.centre
    if len(centres) <= len(COLOURS):
        return None
    scale = LogNorm if centres.min() > 0 and centres.max() > 10 * centres.min() else Normalize
    # The last part of this colour map is too pale for thin lines.
    colour_map = ListedColormap(colormaps["viridis"](np.linspace(0, 0.9, 230)))
    return ScalarMappable(scale(centres.min(), centres.max()), colour_map)


def _drawn_model(
    selection: Selection, quantity: str, options: PlotOptions, variable: str = "model"
) -> FloatArray:
    """Return the model in the units of the plot, with any noise that the data are drawn with."""
    model = selection.get(variable, quantity)
    if options.with_noise and quantity == "power":
        model = model + selection.get("noise_power") * selection.edit_factor(quantity)
    return model * plot_units(selection, quantity, options).factor


def _passes_through_zero(selection: Selection, quantity: str, options: PlotOptions) -> bool:
    """Return whether the model reaches zero in any curve. A ratio then means nothing."""
    model = _drawn_model(selection, quantity, options)
    is_used = selection.get("used", quantity)
    is_positive = np.all(model > 0, axis=1, where=is_used)
    is_negative = np.all(model < 0, axis=1, where=is_used)
    return not np.all(is_positive | is_negative)


def _ratio_panel(
    selection: Selection, quantity: str, data: PanelSpec, options: PlotOptions
) -> PanelSpec:
    models = _drawn_model(selection, quantity, options)
    models = np.where(models == 0, np.nan, models)
    return replace(
        data,
        curves=[
            curve.multiply(1 / model) for curve, model in zip(data.curves, models, strict=True)
        ],
        y_label=AxisLabel(f"{QUANTITY_LABELS[quantity]} / model", ""),
        y_kind=options.y_kind or "linear",
        guide=1,
        lines=(),
    )


def _model_panel(
    selection: Selection, quantity: str, data: PanelSpec, options: PlotOptions, is_shown: BoolArray
) -> PanelSpec:
    x = selection.point_bins.centre
    factor = plot_units(selection, quantity, options).factor
    models = _drawn_model(selection, quantity, options)
    band = None
    if "model_lower" in selection.spectra:
        ends = ("model_lower", "model_upper")
        band = np.array([_drawn_model(selection, quantity, options, name) for name in ends])
    lines = list(data.lines)
    for number, (model, shown) in enumerate(zip(models, is_shown, strict=True)):
        colour = "black" if len(models) == 1 else data.curves[number].colour_as_number(number)
        line = Line(x=x[shown], y=model[shown], colour=colour, width=0.8, is_dashed=False)
        if band is not None:
            line = replace(line, band=band[:, number, shown])
        lines.append(line)
    for name in selection.spectra.coords.get("component", ()):
        component = replace(selection, spectra=selection.spectra.sel(component=name))
        terms = component.get("component_model", quantity) * factor
        for term, shown in zip(terms, is_shown, strict=True):
            lines.append(Line(x=x[shown], y=term[shown], width=0.6))
    return replace(data, lines=lines, keep_in_view=models[selection.get("used", quantity)])


def _residual_panel(
    selection: Selection, quantity: str, data: PanelSpec, label: AxisLabel
) -> PanelSpec:
    pairs = zip(data.curves, selection.get("residual", quantity), strict=True)
    curves = [curve.as_residuals(residuals) for curve, residuals in pairs]
    return PanelSpec(curves=curves, y_label=label, logx=data.logx, guide=0)


def _mark_fitted_points(panel: PanelSpec, is_used: BoolArray, *, extend: bool) -> PanelSpec:
    """Keep only the fitted points. To `extend`, shade them, and draw others as open symbols."""
    pairs = list(zip(panel.curves, is_used, strict=True))
    if not extend:
        curves = [curve.select(used) for curve, used in pairs]
        return replace(panel, curves=curves, logx=panel.x_scale.log)
    fitted_bins = panel.curves[0].bins.join_adjacent(np.asarray(is_used.any(axis=0)))
    curves = [replace(curve, flag=curve.flag | ~used) for curve, used in pairs]
    return replace(panel, curves=curves, spans={CHOSEN_COLOUR: fitted_bins.pairs})
