"""The dashboard of a fit: the data and the model, with a slider for each parameter."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

import ipywidgets as widgets
import numpy as np
import xarray as xr

from xtiming._messages import check_choice, collect_warnings
from xtiming._typing import FloatArray
from xtiming.spectra.dataset import QUANTITY_LABELS
from xtiming.spectra.select import Selection
from xtiming.viz.dashboards.base import Dashboard
from xtiming.viz.dashboards.controls import Control, SimpleControl, make_widget
from xtiming.viz.dashboards.explorer_grid import PanelGrid
from xtiming.viz.fits import fit_panels, select_from_fit
from xtiming.viz.labels import COLOURS
from xtiming.viz.panel import PanelSpec
from xtiming.viz.spectra import PlotOptions, bin_labels, describe_selection

if TYPE_CHECKING:
    from xtiming.fit.result import FitResult

#: A slider reaches this many σ to each side, or half of the value if that is more.
_SLIDER_SIGMAS = 10
_SLIDER_STEPS = 400
_ALL_CURVES = "All"
_OPTIONS = PlotOptions(time_unit="auto", intervals=False)


class ExploredFit(NamedTuple):
    """A fit, and what the dashboard needs of it that is not public."""

    result: FitResult
    #: As (parameter, 2).
    bounds: FloatArray
    #: Takes parameters and quantities, and returns a Dataset like the fit's `residuals`.
    compare: Callable[[FloatArray, list[str]], xr.Dataset]
    fit_again: Callable[[Mapping[str, float]], ExploredFit]


class _ParameterControl(Control):
    """A slider around the best value, and a box for any other value."""

    def __init__(self, name: str) -> None:
        self._slider = make_widget(widgets.FloatSlider, name, readout=False)
        self._box = widgets.FloatText(layout=widgets.Layout(width="100px", margin="1px 4px"))
        self.widgets = {f"parameter_{name}": self._slider, f"parameter_{name}_typed": self._box}
        self.limits = (0.0, 1.0)

    def read(self, moved_widget: str) -> float:
        return float(self.widgets[moved_widget].value)

    def show(self, value: float, moved_widget: str | None) -> None:
        self._box.value = float(f"{value:.5g}")
        if self.widgets.get(moved_widget or "") is self._slider:
            return
        low = min(self.limits[0], value)
        high = max(self.limits[1], value)
        # In one message. If new limits arrived first, the browser would send the old value back.
        with self._slider.hold_sync(), self._slider.hold_trait_notifications():
            self._slider.min = low
            self._slider.max = high
            self._slider.step = (high - low) / _SLIDER_STEPS
            self._slider.value = value


class FitExplorer(Dashboard):
    """The dashboard that `FitResult.explore` opens.

    Attributes
    ----------
    parameters : dict
        The values that are on screen, by name.
    chi2 : float
        Their χ², with the weights of `result`.
    result : FitResult
        The latest fit.
    controls : dict
        The ipywidgets, by name.
    widget : ipywidgets.Widget
        The whole dashboard.

    Examples
    --------
    >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
    >>> fit = spectra.xt.fit(lambda energy, a=0.1, index=0: a * energy**index, "rms")
    >>> dashboard = fit.explore()
    >>> dashboard.chi2 == fit.chi2
    True
    """

    def __init__(self, fit: ExploredFit) -> None:
        super().__init__()
        self._fit = fit
        #: They stay on screen while the sliders move.
        self._warnings_of_fit: list[str] = []
        self.parameters = dict(fit.result.parameters)
        self._quantities: list[str] = fit.result.predict()["quantity"].values.tolist()
        self._curve_choices = _list_curves(fit.result)
        left, right = _first_quantities(fit.result, self._quantities)
        self._view = {"left": left, "right": right, "curves": next(iter(self._curve_choices))}
        self._compute_with_warnings({})

        self._grid = PanelGrid(on_click=lambda _: None)
        self._legend = widgets.HTML()
        self._draw()
        self._sliders = {name: _ParameterControl(name) for name in self.parameters}
        self._centre_sliders()
        plots = widgets.VBox([self._legend, self._grid.widget])
        self.widget = self._assemble(self._make_controls(), plots, "xt-fit")

    @property
    def result(self) -> FitResult:
        return self._fit.result

    @property
    def code(self) -> str:
        """Python that gives the model on screen, from a variable `fit`."""
        return f"parameters = {self.parameters!r}\nmodel = fit.predict(parameters)"

    def update(self, **parameters: float) -> None:
        """Move the sliders of these parameters. If the values cannot work, nothing changes.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
        >>> dashboard = spectra.xt.fit(lambda energy, a=0.1: a, "rms").explore()
        >>> dashboard.update(a=0.3)
        >>> dashboard.chi2 > dashboard.result.chi2
        True
        """
        self._apply({f"parameter_{name}": value for name, value in parameters.items()})
        self._show_status()

    def fit_again(self) -> FitResult:
        """Fit again, starting from the values on screen. Show the result, and return it.

        Examples
        --------
        >>> spectra = xt.cross_spectra(xt.example(), segment=32, dt=1 / 128, frequencies=(0.1, 1))
        >>> dashboard = spectra.xt.fit(lambda energy, a=0.1: a, "rms").explore()
        >>> dashboard.update(a=0.3)
        >>> dashboard.fit_again().parameters == dashboard.parameters
        True
        """
        with collect_warnings() as messages:
            self._fit = self._fit.fit_again(self.parameters)
        self._warnings_of_fit = messages
        self._centre_sliders()
        self.update(**self.result.parameters)
        return self.result

    # Controls

    def _make_controls(self) -> Any:
        rows = []
        for name, control in self._sliders.items():
            self._add_control(f"parameter_{name}", control)
            rows.append(widgets.HBox(list(control.widgets.values())))
        layout = widgets.Layout(grid_template_columns="repeat(2, minmax(0, 1fr))")

        quantities = [(QUANTITY_LABELS[name], name) for name in self._quantities]
        choices = {"left": quantities, "right": quantities, "curves": list(self._curve_choices)}
        dropdowns = []
        for name, options in choices.items():
            dropdowns.append(make_widget(widgets.Dropdown, name.title(), 46, options=options))
            dropdowns[-1].layout.min_width = "180px"
            self._add_control(name, SimpleControl(name, dropdowns[-1]))
        buttons = [
            self._add_button("Fit again", lambda: self._attempt(self.fit_again)),
            self._add_button("Best fit", lambda: self.update(**self.result.parameters)),
            self._add_button("Code", self._toggle_code),
        ]
        return widgets.VBox(
            [widgets.GridBox(rows, layout=layout), widgets.HBox(dropdowns + buttons)]
        )

    def _centre_sliders(self) -> None:
        for (name, value), bounds in zip(
            self.result.parameters.items(), self._fit.bounds, strict=True
        ):
            reach = np.fmax(_SLIDER_SIGMAS * self.result.errors[name], abs(value) / 2) or 1.0
            low, high = np.clip([value - reach, value + reach], *bounds)
            self._sliders[name].limits = (float(low), float(high))

    def _control_values(self) -> dict[str, Any]:
        return self._view | {f"parameter_{name}": value for name, value in self.parameters.items()}

    # Computing and drawing

    def _compute(self, changes: dict[str, Any]) -> None:
        view = {name: changes.get(name, value) for name, value in self._view.items()}
        parameters = dict(self.parameters)
        for setting in changes.keys() - view.keys():
            name = check_choice(setting.removeprefix("parameter_"), parameters, "parameter")
            parameters[name] = float(changes[setting])
        result = self.result
        rise = 2 * (result.log_likelihood(result.parameters) - result.log_likelihood(parameters))
        if not np.isfinite(rise):
            raise ValueError(
                "These values are outside the bounds, or the model is undefined there."
            )

        quantities = list(dict.fromkeys([view["left"], view["right"]]))
        compared = self._fit.compare(np.array(list(parameters.values())), quantities)
        self._selection = select_from_fit(
            compared, result.axis, **self._curve_choices[view["curves"]]
        )
        self._view = view
        self.parameters = parameters
        self.chi2 = result.chi2 + rise

    def _draw(self) -> None:
        panels = fit_panels(
            self._selection,
            statistic=self.result.statistic,
            kind="model",
            options=_OPTIONS,
            extend=False,
        )
        specs = {
            f"fit {row} {column}": _with_model_as_curves(panels[2 * column + index])
            for index, row in enumerate(["model", "residuals"])
            for column in range(len(panels) // 2)
        }
        self._grid.draw(specs)
        curves = panels[0].curves
        entries = [
            f'<b style="color:{curve.colour_as_number(number)}">●</b> {escape(curve.label)}'
            for number, curve in enumerate(curves)
        ]
        self._legend.value = " &nbsp; ".join(entries) if len(curves) > 1 else ""

    def _draw_picture(self) -> Any:
        from xtiming.viz.figures.fits import fit_figure

        return fit_figure(
            self._selection,
            statistic=self.result.statistic,
            kind="model",
            options=_OPTIONS,
            extend=False,
            notes=[],
            width="column",
            ax=None,
        )

    def _show_status(self) -> None:
        result = self.result
        name = "χ²" if result.statistic == "chi2" else "Whittle deviance"
        news = (
            f"{name} = {self.chi2:.1f}. The best fit has {result.chi2:.1f} for {result.dof} "
            f"degrees of freedom, and a null probability of {result.null_probability:.2g}."
        )
        self._warnings = list(dict.fromkeys(self._warnings + self._warnings_of_fit))
        self._show_text(news, [describe_selection(self._selection), *result.troubles])


def _first_quantities(result: FitResult, available: list[str]) -> tuple[str, str]:
    if {"time_lag", "covariance"} <= set(available):
        return "time_lag", "covariance"
    fitted = result.residuals["quantity"].values.tolist()
    return fitted[0], fitted[-1]


def _list_curves(result: FitResult) -> dict[str, dict[str, float]]:
    """Return the arguments of `select_from_fit` for each choice of curves, by its label."""
    selection = Selection(result.residuals, [], result.axis)
    choices: dict[str, dict[str, float]] = {}
    if len(selection.curve_bins) <= len(COLOURS):
        choices[_ALL_CURVES] = {}
    for dim, argument in {"frequency": "frequency", "channel": "energy"}.items():
        n_points = result.residuals["flag"].size // result.residuals.sizes[dim]
        if n_points > 1:
            pairs = zip(bin_labels(selection, dim), selection.bins(dim).centre, strict=True)
            choices |= {label: {argument: centre} for label, centre in pairs}
    return choices


def _with_model_as_curves(panel: PanelSpec) -> PanelSpec:
    """A live panel has only one dashed line, so draw the solid ones as curves."""
    models = [line for line in panel.lines if not line.is_dashed]
    curves = [
        replace(
            data,
            value=line.y,
            style="line",
            colour=line.colour,
            sets_axis=False,
            flag=0 * data.flag,
        )
        for data, line in zip(panel.curves, models, strict=False)
    ]
    dashed = [line for line in panel.lines if line.is_dashed]
    return replace(panel, curves=[*panel.curves, *curves], lines=dashed, has_legend=False)
