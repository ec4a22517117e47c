"""The dashboard of the paper's Monte Carlo experiment."""

from typing import Any

import holoviews as hv
import ipywidgets as widgets
import numpy as np
import xarray as xr
from bokeh import layouts, models

from xtiming.simulate.experiment import (
    TESTED_ERRORS,
    TESTED_QUANTITIES,
    Chi2Histograms,
    chi2_histograms,
    experiment_arguments,
    failed_quantities,
    paper_experiment,
)
from xtiming.spectra.dataset import QUANTITY_LABELS
from xtiming.viz.axes import Scale
from xtiming.viz.dashboards.base import styled_column
from xtiming.viz.dashboards.canvas import Canvas
from xtiming.viz.dashboards.display import NotebookDisplay
from xtiming.viz.dashboards.panels import LivePanel
from xtiming.viz.labels import COLOURS, GREY

_LINE_COLOURS = {"frequency": GREY, "energy": COLOURS[0], "expected": COLOURS[1]}
_N_CHOICES = {2, 5, 10, 20, 40, 100, 200, 500, 2000, 10000}


class ExperimentExplorer(NotebookDisplay):
    """The dashboard that ``xt.simulate.paper_experiment(...).xt.explore()`` opens.

    Each change simulates `runs` data sets, starting from the same `seed`.

    Attributes
    ----------
    result : xarray.Dataset
        The experiment that is on screen.
    controls : dict
        The ipywidgets, by name.
    widget : ipywidgets.Widget
        The whole dashboard.

    Examples
    --------
    >>> dashboard = xt.simulate.paper_experiment(10).xt.explore(runs=100)
    >>> dashboard.controls["n"].value = 40
    >>> dashboard.result.attrs["n"]
    40
    """

    def __init__(self, experiment: xr.Dataset, *, runs: int, seed: int) -> None:
        super().__init__()
        self._arguments: dict[str, Any] = experiment_arguments(experiment) | {
            "runs": runs,
            "seed": seed,
        }
        self.controls = _make_controls(self._arguments)
        self._panels = [_HistogramPanel(quantity) for quantity in TESTED_QUANTITIES]
        self._status = widgets.HTML()
        self._simulate_and_draw()

        children = [(panel.figure, *divmod(index, 3)) for index, panel in enumerate(self._panels)]
        grid = layouts.GridBox(
            children=children, cols=["minmax(0, 1fr)"] * 3, sizing_mode="stretch_width"
        )
        self._canvas = Canvas(grid)
        row = widgets.HBox(
            list(self.controls.values()), layout=widgets.Layout(flex_flow="row wrap")
        )
        self.widget = styled_column([row, self._canvas.widget, self._status])
        for name, widget in self.controls.items():
            widget.add_class(f"xt-{name}")
            widget.observe(self._on_move, "value")

    def _draw_picture(self) -> Any:
        return self.result.xt.figure()

    def _on_move(self, change: Any) -> None:
        with self._canvas.redrawing():
            self._simulate_and_draw()
        self._schedule_new_picture()

    def _simulate_and_draw(self) -> None:
        chosen = {name: widget.value for name, widget in self.controls.items()}
        self.controls["reference_noise"].disabled = chosen["reference"] == "sum"
        self.result: xr.Dataset = paper_experiment(**self._arguments | chosen)
        histograms = chi2_histograms(self.result)
        for panel in self._panels:
            panel.show(self.result, histograms)

        labels = {
            "energy": "errors along energy",
            "frequency": "old errors",
            "expected": f"χ² distribution with {self.result.attrs['dof']} degrees of freedom",
        }
        legend = " ".join(
            f'<b style="color:{_LINE_COLOURS[name]}">━</b> {label}.'
            for name, label in labels.items()
        )
        failed = ", ".join(QUANTITY_LABELS[name].lower() for name in failed_quantities(self.result))
        verdict = f"do <b>not</b> hold for: {failed}" if failed else "hold for every quantity"
        self._status.value = f"{legend}<br>The errors along energy {verdict}."


def _make_controls(start: dict[str, Any]) -> dict[str, Any]:
    style = {"description_width": "112px"}

    def slider(widget_class: Any, name: str, description: str, **options: Any) -> Any:
        return widget_class(
            value=start[name],
            description=description,
            style=style,
            continuous_update=False,
            **options,
        )

    def noise_slider(name: str, description: str) -> Any:
        return slider(widgets.FloatLogSlider, name, description, min=-2, max=2, step=0.1)

    return {
        "gamma": slider(widgets.FloatSlider, "gamma", "Coherence γ", min=0, max=1, step=0.05),
        "subject_noise": noise_slider("subject_noise", "Subject noise"),
        "reference_noise": noise_slider("reference_noise", "Reference noise"),
        "n": slider(
            widgets.SelectionSlider, "n", "N", options=sorted(_N_CHOICES | {int(start["n"])})
        ),
        "reference": widgets.Dropdown(
            options=["separate", "sum"],
            value=start["reference"],
            description="Reference",
            style=style,
        ),
    }


class _HistogramPanel(LivePanel):
    """The χ² of one quantity with both kinds of error, and the χ² distribution."""

    def __init__(self, quantity: str) -> None:
        super().__init__(quantity, hv.Curve(([0.0], [0.0])))
        self._quantity = quantity
        expected = self._use_source({})
        expected.glyph.update(
            x="centre", y="expected", line_color=_LINE_COLOURS["expected"], line_width=1.6
        )
        for kind in ("energy", "frequency"):
            steps = models.Line(x="x", y=kind, line_color=_LINE_COLOURS[kind], line_width=1.6)
            self._add_behind(self.source, steps)

    def show(self, result: xr.Dataset, histograms: Chi2Histograms) -> None:
        # Each value is repeated, for the two corners of its step.
        edges = histograms.edges
        heights = {
            kind: np.repeat(histograms.measured[kind, self._quantity], 2) for kind in TESTED_ERRORS
        }
        heights["expected"] = np.repeat(histograms.expected, 2)
        centres = (edges[1:] + edges[:-1]) / 2
        self.source.data = {
            "x": np.repeat(edges, 2)[1:-1],
            "centre": np.repeat(centres, 2),
            **heights,
        }

        mean_chi2 = result["mean_chi2"].sel(quantity=self._quantity)
        self.set_axes(
            Scale(0, edges[-1]),
            Scale(0, 1.08 * max(values.max() for values in heights.values())),
            x_label="χ²",
            y_label="Density",
            title=(
                f"{QUANTITY_LABELS[self._quantity]}: mean χ² {mean_chi2.sel(errors='energy'):.1f}; "
                f"old errors {mean_chi2.sel(errors='frequency'):.1f}"
            ),
        )
