"""The explorer's live plots. Each is built when it is first shown."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import ipywidgets as widgets

from xtiming.viz.dashboards.canvas import Canvas
from xtiming.viz.dashboards.controls import set_visible
from xtiming.viz.dashboards.explorer_panels import ITERATION_PANELS, SPECTRA_PANELS
from xtiming.viz.dashboards.panels import CurvePanel, MapPanel, set_properties
from xtiming.viz.panel import MapSpec, PanelSpec

#: Of all the rows together, in pixels.
_HEIGHT = 460


def count_columns(n_panels: int) -> int:
    """Return the number of columns in which so many panels are laid out."""
    return 2 if n_panels > 2 else 1


class _Plot(NamedTuple):
    panel: Any
    canvas: Canvas


class PanelGrid:
    """A `widget` with the panels that are in view. `on_click` gets a frequency in Hz."""

    def __init__(self, on_click: Callable[[float], None]) -> None:
        self._on_click = on_click
        self.widget = widgets.GridBox(layout=widgets.Layout(width="100%"))
        #: All the panels that have been shown so far, by name.
        self.plots: dict[str, _Plot] = {}

    def draw(self, specs: Mapping[str, PanelSpec | MapSpec]) -> None:
        """Show these panels, row by row, and hide the others."""
        n_columns = count_columns(len(specs))
        height = _HEIGHT * n_columns // len(specs)
        for name, spec in specs.items():
            if name in self.plots:
                panel, canvas = self.plots[name]
                with canvas.redrawing():
                    set_properties(panel.figure, height=height)
                    panel.show(spec)
            else:
                panel = self._make_panel(name, spec)
                panel.figure.height = height
                panel.show(spec)
                self.plots[name] = _Plot(panel, Canvas(panel.figure))

        for name, (_, canvas) in self.plots.items():
            set_visible(canvas.widget, name in specs)
            if name in specs:
                canvas.widget.layout.order = str(list(specs).index(name))
        self.widget.layout.grid_template_columns = f"repeat({n_columns}, minmax(0, 1fr))"
        self.widget.children = [plot.canvas.widget for plot in self.plots.values()]

    def _make_panel(self, name: str, spec: PanelSpec | MapSpec) -> Any:
        if isinstance(spec, MapSpec):
            map_panel = MapPanel(name, spec)
            map_panel.figure.on_event("tap", lambda event: self._on_click(event.y))
            return map_panel

        panel = CurvePanel(name)
        axis, _ = SPECTRA_PANELS.get(name, (None, None))
        if axis == "frequency":
            panel.figure.on_event("tap", lambda event: self._on_click(event.x))
        if spec.x_scale.time_axis is not None:
            panel.use_time_axis(spec.x_scale.time_axis)
        if name in ITERATION_PANELS:
            panel.figure.xaxis[0].ticker.min_interval = 1
        return panel
