"""The dashboard of the paper's Monte Carlo experiment."""

from typing import Any

import holoviews as hv
import ipywidgets as w
import numpy as np
import xarray as xr
from bokeh import layouts

from xtiming.simulate.experiment import (
    TESTED_ERRORS,
    TESTED_QUANTITIES,
    chi2_histograms,
    experiment_arguments,
    failed_quantities,
    paper_experiment,
)
from xtiming.spectra.dataset import QUANTITY_LABELS
from xtiming.viz.dashboards.canvas import Canvas
from xtiming.viz.dashboards.display import Displayed
from xtiming.viz.dashboards.frame import styled
from xtiming.viz.dashboards.panels import Panel
from xtiming.viz.labels import COLOURS, GREY
from xtiming.viz.scales import Scale

_COLOURS = {"frequency": GREY, "energy": COLOURS[0], "law": COLOURS[1]}


class _Histograms(Panel):
    def __init__(self, name: str) -> None:
        lines = [
            hv.Curve(([0.0], [0.0])).opts(color=colour, line_width=1.6, backend="bokeh")
            for colour in _COLOURS.values()
        ]
        super().__init__(name, hv.Overlay(lines), False, False)
        self._share(self.figure.renderers, {key: [0.0] for key in ("x", "centre", *_COLOURS)})
        for renderer, key in zip(self.figure.renderers, _COLOURS, strict=True):
            renderer.glyph.update(x="centre" if key == "law" else "x", y=key)


class ExperimentExplorer(Displayed):
    """The dashboard that ``xt.simulate.paper_experiment(...).xt.explore()`` opens.

    `result` is the experiment on screen, `controls` holds the widgets and `widget` is the whole.
    Each change simulates `runs` data sets from `seed`.
    """

    def __init__(self, experiment: xr.Dataset, *, runs: int = 1000, seed: int = 0) -> None:
        super().__init__()
        self._arguments: dict[str, Any] = experiment_arguments(experiment) | {
            "runs": runs,
            "seed": seed,
        }
        start = self._arguments
        style = {"continuous_update": False, "style": {"description_width": "112px"}}
        noise = {"min": -2, "max": 2, "step": 0.1, **style}
        averaged = sorted({2, 5, 10, 20, 40, 100, 200, 500, 2000, 10000, int(start["n"])})
        self.controls: dict[str, Any] = {
            "gamma": w.FloatSlider(
                start["gamma"], min=0, max=1, step=0.05, description="Coherence γ", **style
            ),
            "subject_noise": w.FloatLogSlider(
                start["subject_noise"], description="Subject noise", **noise
            ),
            "reference_noise": w.FloatLogSlider(
                start["reference_noise"], description="Reference noise", **noise
            ),
            "n": w.SelectionSlider(
                options=averaged, value=int(start["n"]), description="N", **style
            ),
            "reference": w.Dropdown(
                options=["separate", "sum"],
                value=start["reference"],
                description="Reference",
                style=style["style"],
            ),
        }
        self._panels = {name: _Histograms(name) for name in TESTED_QUANTITIES}
        self._status = w.HTML()
        self._draw()
        cells = [(panel.figure, at // 3, at % 3) for at, panel in enumerate(self._panels.values())]
        grid = layouts.GridBox(
            children=cells, cols=["minmax(0, 1fr)"] * 3, sizing_mode="stretch_width"
        )
        self._canvas = Canvas(grid)
        row = w.HBox(list(self.controls.values()), layout=w.Layout(flex_flow="row wrap"))
        self.widget = styled([row, self._canvas, self._status])
        for name, control in self.controls.items():
            control.add_class(f"xt-{name}").observe(self._moved, "value")

    def _picture(self) -> Any:
        return self.result.xt.figure()

    def _moved(self, change: Any) -> None:
        with self._canvas.redrawing():
            self._draw()
        self._changed()

    def _draw(self) -> None:
        chosen = {name: control.value for name, control in self.controls.items()}
        self.controls["reference_noise"].disabled = chosen["reference"] == "sum"
        self.result = result = paper_experiment(**self._arguments | chosen)
        edges, densities, law = chi2_histograms(result)
        x = np.repeat(edges, 2)[1:-1]
        for name, panel in self._panels.items():
            heights = {kind: np.repeat(densities[kind, name], 2) for kind in TESTED_ERRORS}
            centres = np.repeat((edges[1:] + edges[:-1]) / 2, 2)
            panel.source.data = {"x": x, "centre": centres, "law": np.repeat(law, 2), **heights}
            top = 1.08 * max(law.max(), *(values.max() for values in heights.values()))
            new, old = result["mean_chi2"].sel(quantity=name, errors=list(TESTED_ERRORS)).values
            title = f"{QUANTITY_LABELS[name]}: mean χ² {new:.1f}; old errors {old:.1f}"
            panel.set_axes(
                Scale(0, edges[-1], False), Scale(0, top, False), ("χ²", "Density"), title
            )
        keys = {"energy": "errors along energy", "frequency": "old errors"}
        keys["law"] = f"χ² law with {result.attrs['dof']} degrees of freedom"
        key = " ".join(f'<b style="color:{_COLOURS[k]}">━</b> {text}.' for k, text in keys.items())
        failing = ", ".join(QUANTITY_LABELS[name].lower() for name in failed_quantities(result))
        verdict = f"do <b>not</b> hold for: {failing}" if failing else "hold for every quantity"
        self._status.value = f"{key}<br>The errors along energy {verdict}."
