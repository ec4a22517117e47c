"""The explorer's live plots. Each view is built when it is first shown."""

import pickle
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import ipywidgets as widgets
from bokeh import layouts

from xtiming.viz.dashboards.canvas import Canvas
from xtiming.viz.dashboards.controls import set_visible
from xtiming.viz.dashboards.explorer_panels import ITERATION_PANELS, SPECTRA_PANELS
from xtiming.viz.dashboards.panels import CurvePanel, MapPanel
from xtiming.viz.panel import MapSpec, PanelSpec

#: Of all the rows together, in pixels.
_HEIGHT = 460


def count_columns(n_panels: int) -> int:
    """Return the number of columns in which so many panels are laid out."""
    return 2 if n_panels > 2 else 1


class _View(NamedTuple):
    """Panels that are seen together. They share a canvas, so that one message redraws them all."""

    panels: dict[str, Any]
    canvas: Canvas
    #: What each panel shows. It is pickled, so that it can be compared although it holds arrays.
    contents: dict[str, bytes]

    def show(self, specs: Mapping[str, PanelSpec | MapSpec]) -> None:
        """Redraw the panels whose contents have changed. The others keep their zoom."""
        with self.canvas.redrawing():
            for name, spec in specs.items():
                content = pickle.dumps(spec)
                if content != self.contents[name]:
                    self.panels[name].show(spec)
                    self.contents[name] = content


class PanelGrid:
    """A `widget` with the panels that are in view. `on_click` gets a frequency in Hz."""

    def __init__(self, on_click: Callable[[float], None]) -> None:
        self._on_click = on_click
        self.widget = widgets.VBox(layout=widgets.Layout(width="100%"))
        #: All the views that have been shown so far, by the names of their panels.
        self.views: dict[tuple[str, ...], _View] = {}

    def draw(self, specs: Mapping[str, PanelSpec | MapSpec]) -> None:
        """Show these panels, row by row, and hide the others."""
        names = tuple(specs)
        if names in self.views:
            self.views[names].show(specs)
        else:
            self.views[names] = self._make_view(specs)

        for view_names, view in self.views.items():
            set_visible(view.canvas.widget, view_names == names)
        self.widget.children = [view.canvas.widget for view in self.views.values()]

    def _make_view(self, specs: Mapping[str, PanelSpec | MapSpec]) -> _View:
        n_columns = count_columns(len(specs))
        contents = {name: pickle.dumps(spec) for name, spec in specs.items()}
        panels = {}
        cells = []
        for index, (name, spec) in enumerate(specs.items()):
            panel = self._make_panel(name, spec)
            panel.figure.height = _HEIGHT * n_columns // len(specs)
            panel.show(spec)
            panels[name] = panel
            row, column = divmod(index, n_columns)
            cells.append((panel.figure, row, column))
        grid = layouts.GridBox(
            children=cells, cols=["minmax(0, 1fr)"] * n_columns, sizing_mode="stretch_width"
        )
        return _View(panels, Canvas(grid), contents)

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
