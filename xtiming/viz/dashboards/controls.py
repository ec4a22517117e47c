"""The explorer's widgets, and their translation to and from a View."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import ipywidgets as w
import numpy as np
import xarray as xr

from xtiming.spectra import schema
from xtiming.spectra.words import NAMES
from xtiming.stats.bias import BIAS_MODES, Bias
from xtiming.stats.deadtime import DeadTime
from xtiming.stats.noise import FittedNoise
from xtiming.viz.dashboards.frame import control, set_stops
from xtiming.viz.dashboards.view import LAGS, REAL_AND_IMAG, View

_FREQUENCY_STEPS = 80
_NOISES = {
    "Automatic": "auto",
    "Poisson": "poisson",
    "From the errors": "errors",
    "None": "none",
    "Paralysable dead time": "paralysable",
    "Non-paralysable dead time": "nonparalysable",
    "Fitted": "fitted",
    "Level": "level",
}
_NOISE_FIELDS = {
    "paralysable": ("tau", "detectors"),
    "nonparalysable": ("tau", "detectors"),
    "fitted": ("fit_low", "fit_high"),
    "level": ("level",),
}
_NOISE_PARAMETERS = ("tau", "detectors", "fit_low", "fit_high", "level")


class Controls:
    """Widgets by name, in `widgets`. `changed` gets the settings that a user's move alters.

    `view` gives the view on screen, for what the widgets cannot express, such as a tolerance.
    """

    def __init__(
        self,
        matrix: xr.Dataset,
        changed: Callable[[dict[str, Any]], None],
        view: Callable[[], View],
    ) -> None:
        bands, ranges = schema.bands_of(matrix), schema.ranges_of(matrix)
        self._changed, self._quiet, self._view = changed, False, view
        self._band_edges = np.unique(bands.pairs)
        edges = np.r_[ranges.low, ranges.high[-1]]
        wanted = np.geomspace(edges[0], edges[-1], _FREQUENCY_STEPS)
        self._frequency_edges = edges[np.searchsorted(edges, wanted).clip(max=len(edges) - 1)]
        unit = ", keV" if bands.label.unit == "keV" else ""
        stops: dict[str, Any] = {"options": [("0", 0), ("1", 1)]}
        quantities = [(name, key) for key, name in NAMES.items()]
        top = float(ranges.high[-1])
        self.widgets: dict[str, Any] = {
            "reference": control(w.SelectionRangeSlider, f"Reference{unit}", **stops),
            "rebin": control(w.FloatSlider, "Rebinning c₀", min=1.05, max=2, step=0.05, value=1.3),
            "bias_mode": control(w.Dropdown, "Bias", 34, options=BIAS_MODES),
            "max_steps": control(w.BoundedIntText, "Steps", 64, min=1, max=10**6, value=50),
            "cutoff": control(w.BoundedFloatText, "Bias if N <", 64, min=0, max=1e12, step=100),
            "subject": control(w.SelectionRangeSlider, f"Subject{unit}", **stops),
            "frequencies": control(w.SelectionRangeSlider, "Frequency, Hz", **stops),
            "grouping": control(w.IntSlider, "Grouping", min=1, max=max(len(bands) // 2, 1)),
            "norm": control(w.Dropdown, "Norm", 34, options=("frac", "abs", "leahy")),
            "lag": control(w.Dropdown, "Lag", 30, options=[(NAMES[key], key) for key in LAGS]),
            "quantity": control(
                w.Dropdown, "Show", 34, options=[("Re and Im", REAL_AND_IMAG), *quantities]
            ),
            "map_quantity": control(w.Dropdown, "Map", 34, options=quantities),
            "optimal": control(w.Checkbox, "Optimal weights", indent=False),
            "old_errors": control(w.Checkbox, "Overlay old errors", indent=False),
            "noise": control(w.Dropdown, "Noise", 36, options=list(_NOISES.items())),
            "tau": control(w.FloatText, "τ, µs", 34, value=10),
            "detectors": control(
                w.IntText, "Detectors", 64, value=max(int(matrix.attrs["detectors"]), 1)
            ),
            "fit_low": control(w.FloatText, "from Hz", 48, value=float(f"{top / 2:.3g}")),
            "fit_high": control(w.FloatText, "to Hz", 34, value=float(f"{top:.3g}")),
            "level": control(w.FloatText, "in this norm", 70, value=2),
        }
        for name, widget in self.widgets.items():
            widget.add_class(f"xt-{name}")
            widget.observe(lambda change, name=name: self._moved(name), "value")

    def box(self, *buttons: Any) -> Any:
        """The widgets, in three columns."""
        cells = [
            *(["reference"], ["rebin"], ["bias_mode", "max_steps"]),
            *(["subject"], ["frequencies"], ["norm", "cutoff"]),
            *(["grouping"], ["quantity", "lag"], ["map_quantity", "noise"]),
            ["optimal", "old_errors"],
        ]
        parameters = [self.widgets[name] for name in _NOISE_PARAMETERS]
        boxes = [w.HBox([self.widgets[name] for name in names]) for names in cells]
        layout = w.Layout(grid_template_columns="repeat(3, minmax(0, 1fr))", width="100%")
        return w.GridBox([*boxes, w.HBox(buttons), w.HBox(parameters)], layout=layout)

    def _moved(self, name: str) -> None:
        if self._quiet:
            return
        values = {key: widget.value for key, widget in self.widgets.items()}
        if name in ("bias_mode", "max_steps", "cutoff"):
            options = {"max_steps": values["max_steps"], "cutoff": values["cutoff"]}
            self._changed({"bias": replace(self._view().bias, mode=values["bias_mode"], **options)})
        elif name == "noise" or name in _NOISE_PARAMETERS:
            self._show_noise_fields()
            self._changed({"noise": lambda: self._noise(values)})
        else:
            self._changed({name: round(values[name], 2) if name == "rebin" else values[name]})

    def _noise(self, values: dict[str, Any]) -> Any:
        kind, present = values["noise"], self._view().noise
        if kind in ("paralysable", "nonparalysable"):
            model = present if isinstance(present, DeadTime) else DeadTime(1)
            return replace(model, tau=values["tau"] / 1e6, detectors=values["detectors"], kind=kind)
        if kind == "fitted":
            return FittedNoise(values["fit_low"], values["fit_high"])
        return values["level"] if kind == "level" else kind

    def _show_noise_fields(self) -> None:
        shown = _NOISE_FIELDS.get(self.widgets["noise"].value, ())
        for name in _NOISE_PARAMETERS:
            self.widgets[name].layout.display = None if name in shown else "none"

    def move_frequencies(self, low: float, high: float) -> None:
        """Choose a frequency range as a user would."""
        self._quiet = True
        set_stops(self.widgets["frequencies"], self._frequency_edges, low, high)
        self._quiet = False
        self._moved("frequencies")

    def show(self, view: View, reference: tuple[float, float]) -> None:
        """Move the widgets to a view, without reporting that as a change."""
        widgets, noise, bias = self.widgets, view.noise, view.bias
        assert isinstance(bias, Bias)
        plain = (
            "rebin",
            "grouping",
            "norm",
            "lag",
            "quantity",
            "map_quantity",
            "optimal",
            "old_errors",
        )
        values = {name: getattr(view, name) for name in plain}
        values |= {"bias_mode": bias.mode, "max_steps": bias.max_steps, "cutoff": bias.cutoff}
        if isinstance(noise, DeadTime):
            values |= {"noise": noise.kind, "tau": noise.tau * 1e6}
            values |= {"detectors": noise.detectors} if noise.detectors else {}
        elif isinstance(noise, FittedNoise):
            values |= {"noise": "fitted", "fit_low": noise.low, "fit_high": noise.high}
        elif isinstance(noise, str):
            values["noise"] = noise
        else:
            values |= {"noise": "level", "level": float(np.asarray(noise).mean())}
        self._quiet = True
        try:
            for name in ("rebin", "grouping"):
                widgets[name].min = min(widgets[name].min, values[name])
                widgets[name].max = max(widgets[name].max, values[name])
            for name, value in values.items():
                widgets[name].value = value
            set_stops(widgets["reference"], self._band_edges, *reference)
            set_stops(widgets["subject"], self._band_edges, *view.subject)
            set_stops(widgets["frequencies"], self._frequency_edges, *view.frequencies)
            self._show_noise_fields()
        finally:
            self._quiet = False
