"""The explorer's widgets, and their translation to and from a View."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, get_args

import ipywidgets as w
import numpy as np
import xarray as xr

from xtiming._typing import BiasMode
from xtiming.noise.models import DeadTime, FittedNoise
from xtiming.spectra.dataset import QUANTITY_LABELS, read_bands, read_ranges
from xtiming.stats.quantities import Bias
from xtiming.viz.dashboards.frame import control
from xtiming.viz.dashboards.ranges import RangeControl
from xtiming.viz.dashboards.view import LAGS, REAL_AND_IMAG, VIEWS, View, views_of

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
_TYPED, _NONE = "_typed", "none"  # a dropdown takes None for no choice at all
_TICKED = {
    "times_frequency": "νP(ν)",
    "with_noise": "Noise in the power",
    "per_kev": "Per keV",
    "old_errors": "Overlay old errors",
    "optimal": "Optimal weights",
    "rescale": "Rescale blocks",
}
_PLAIN: tuple[str, ...] = (*_TICKED, "rebin", "grouping", "norm", "lag", "quantity", "map_quantity")
_PLAIN += ("view", "errors", "logx", "symlog")
_NOISE_PARAMETERS = ("tau", "detectors", "fit_low", "fit_high", "level")


def _axis_kinds(other: str) -> list[tuple[str, bool | str]]:
    return [("Automatic", _NONE), ("Linear", False), (other, True)]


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
        bands, ranges = read_bands(matrix), read_ranges(matrix)
        self._changed, self._quiet, self._view = changed, False, view
        edges = np.r_[ranges.low, ranges.high[-1]]
        wanted = np.geomspace(edges[0], edges[-1], _FREQUENCY_STEPS)
        stops = edges[np.searchsorted(edges, wanted).clip(max=len(edges) - 1)]
        self._blocks = matrix.sizes.get("block", 1)
        self._ranges = {
            "reference": RangeControl("Reference", np.unique(bands.pairs), bands.label.unit),
            "subject": RangeControl("Subject", np.unique(bands.pairs), bands.label.unit),
            "frequencies": RangeControl("Frequency", stops, "Hz"),
            "blocks": RangeControl("Blocks", np.arange(self._blocks + 1), ""),
        }
        quantities = [(name, key) for key, name in QUANTITY_LABELS.items()]
        top, views = float(ranges.high[-1]), [(name.title(), name) for name in views_of(matrix)]
        self.widgets: dict[str, Any] = {
            **{name: one.slider for name, one in self._ranges.items()},
            **{name + _TYPED: one.box for name, one in self._ranges.items()},
            "view": w.ToggleButtons(options=views, style={"button_width": "auto"}),
            "enlarge": control(w.Dropdown, "Enlarge", 48, options=[_NONE]),
            "rebin": control(w.FloatSlider, "Rebinning c₀", 76, min=1.05, max=2, step=0.05),
            "bias_mode": control(w.Dropdown, "Bias", 28, options=get_args(BiasMode)),
            "max_steps": control(w.BoundedIntText, "Steps", 36, min=1, max=10**6, value=50),
            "cutoff": control(w.BoundedFloatText, "Bias if N <", 64, min=0, max=1e12, step=100),
            "bin_width": control(w.BoundedFloatText, "Linear bins, Hz", 98, min=0, max=1e12),
            "grouping": control(w.IntSlider, "Grouping", 64, min=1, max=max(len(bands) // 2, 1)),
            "norm": control(w.Dropdown, "Norm", 34, options=("frac", "abs", "leahy")),
            "lag": control(
                w.Dropdown, "Lag", 30, options=[(QUANTITY_LABELS[key], key) for key in LAGS]
            ),
            "quantity": control(
                w.Dropdown, "Show", 34, options=[("Re and Im", REAL_AND_IMAG), *quantities]
            ),
            "map_quantity": control(w.Dropdown, "Map", 34, options=quantities),
            "errors": control(
                w.Dropdown, "Errors", 40, options=[("Formulae", _NONE), ("Jackknife", "jackknife")]
            ),
            "logx": control(w.Dropdown, "x axis", 40, options=_axis_kinds("Logarithmic")),
            "symlog": control(w.Dropdown, "Lag axis", 52, options=_axis_kinds("Symmetric log")),
            **{name: control(w.Checkbox, text, indent=False) for name, text in _TICKED.items()},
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

    def box(self, in_sight: list[Any], folded: list[Any]) -> Any:
        """The widgets, with these buttons. The rarer ones are `folded` until they are asked for."""

        def row(*items: Any) -> Any:
            return w.HBox([self.widgets[x] if isinstance(x, str) else x for x in items])

        def grid(*rows: Any) -> Any:
            columns = "repeat(2, minmax(0, 1fr))"
            return w.GridBox(rows, layout=w.Layout(grid_template_columns=columns, width="100%"))

        reference, subject, frequencies, blocks = (
            row(name, name + _TYPED) for name in self._ranges
        )
        self.widgets["rebin"].layout.flex = "2 1 0"
        self.widgets["view"].layout.margin = "0 4px"
        self.folded = grid(
            *(row("norm", "lag", "quantity"), row("grouping", "map_quantity")),
            *(row("logx", "symlog"), row("bin_width", "cutoff")),
            *(row(*list(_TICKED)[:3]), row("old_errors", "optimal")),
            *[blocks, row("errors", "rescale")] * (self._blocks > 1),
            *(row("noise", *_NOISE_PARAMETERS), row(*folded)),
        )
        self.folded.layout.display = "none"
        always = grid(
            *(reference, row("rebin", "bias_mode", "max_steps"), subject, frequencies),
            *(row("view"), row("enlarge", *in_sight)),
        )
        return w.VBox([always, self.folded])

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
        elif name.endswith(_TYPED):
            self._changed({(name := name.removesuffix(_TYPED)): self._ranges[name].typed()})
        elif values[name] == (0 if name == "bin_width" else _NONE):
            self._changed({name: None})
        else:
            self._changed({name: round(values[name], 2) if name == "rebin" else values[name]})
            with self._quietly():
                if name in self._ranges:
                    self._ranges[name].say()
                if name == "rebin":
                    self.widgets["bin_width"].value = 0

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        self._quiet = True
        try:
            yield
        finally:
            self._quiet = False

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
        with self._quietly():
            self._ranges["frequencies"].show(low, high)
        self._moved("frequencies")

    def show(self, view: View, reference: tuple[float, float]) -> None:
        """Move the widgets to a view, without reporting that as a change."""
        widgets, noise, bias = self.widgets, view.noise, view.bias
        assert isinstance(bias, Bias)
        values = {name: getattr(view, name) for name in _PLAIN} | {"bin_width": view.bin_width or 0}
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
        ranges = {"reference": reference, "blocks": view.blocks or (0, self._blocks)}
        with self._quietly():
            for name in ("rebin", "grouping"):
                widgets[name].min = min(widgets[name].min, values[name])
                widgets[name].max = max(widgets[name].max, values[name])
            panels = (_NONE, *VIEWS[view.view])
            if widgets["enlarge"].options != panels:
                widgets["enlarge"].options = panels
            for name, value in (values | {"enlarge": view.enlarge}).items():
                widgets[name].value = _NONE if value is None else value
            for name, one in self._ranges.items():
                one.show(*ranges.get(name) or getattr(view, name))
            self._show_noise_fields()
