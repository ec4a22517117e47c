"""The live panels of the first look."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
from bokeh import layouts, models

from xtiming.check.first_look import FirstLook
from xtiming.check.survey import Image
from xtiming.viz.axes import Scale
from xtiming.viz.dashboards.panels import CurvePanel, LivePanel, MapPanel
from xtiming.viz.first_look import dynamic_power_map, look_panels, look_time_axis

#: The panels against time, with their heights in pixels.
_TIME_PANEL_HEIGHTS = {"light curve": 150, "hardness": 100, "dynamic": 165}
#: The right margin of those panels, which has room for the colour bar.
_RIGHT_MARGIN = 56


class LookPanels:
    """Rows against time, above a row of small panels. `on_drag` gets two times in seconds."""

    def __init__(self, look: FirstLook, on_drag: Callable[[float, float], None]) -> None:
        self._on_drag = on_drag
        self._time_axis = look_time_axis(look)
        self._has_been_drawn = False

        names = ["light curve", "hardness", "power", "spectrum", "hardness and rate"]
        if len(look.survey.bands) == 1:
            names = ["light curve", "power", "spectrum"]
        self._curve_panels = {
            name: CurvePanel(name, compact=True, drag_tool=_drag_tool_for(name)) for name in names
        }
        self._dynamic_power = MapPanel(
            "dynamic", dynamic_power_map(look), drag_tool=_drag_tool_for("dynamic")
        )

        panels = [*self._curve_panels.values(), self._dynamic_power]
        time_panels = [panel for panel in panels if panel.figure.name in _TIME_PANEL_HEIGHTS]
        small_figures = [panel.figure for panel in panels if panel not in time_panels]
        if look.survey.image is not None:
            small_figures.append(_image_figure(look.survey.image))

        self._time_range = time_panels[0].figure.x_range
        for panel in time_panels:
            self._set_up_time_panel(panel)
            panel.figure.xaxis[0].visible = panel is time_panels[-1]

        n_columns = len(small_figures)
        children = [(panel.figure, row, 0, 1, n_columns) for row, panel in enumerate(time_panels)]
        for column, figure in enumerate(small_figures):
            children.append((figure, len(time_panels), column, 1, 1))
        self.layout = layouts.GridBox(
            children=children, cols=["minmax(0, 1fr)"] * n_columns, sizing_mode="stretch_width"
        )

    def _set_up_time_panel(self, panel: LivePanel) -> None:
        panel.use_time_axis(self._time_axis)
        figure = panel.figure
        figure.update(
            x_range=self._time_range,
            height=_TIME_PANEL_HEIGHTS[figure.name],
            min_border_right=_RIGHT_MARGIN,
        )
        figure.on_event("selectiongeometry", self._on_selection)

    def _on_selection(self, event: Any) -> None:
        ends = np.sort([event.geometry["x0"], event.geometry["x1"]])
        is_only_a_click = np.ptp(ends) <= 1e-3 * (self._time_range.end - self._time_range.start)
        if event.final and not is_only_a_click:
            self._on_drag(*self._time_axis.to_time(ends).tolist())

    def zoom(self, start: float, stop: float) -> None:
        """Show these times."""
        low, high = self._time_axis.to_position(np.array([start, stop])).tolist()
        self._time_range.update(start=low, end=high)

    def draw(self, look: FirstLook) -> None:
        """Redraw every panel, and keep the zoom in time."""
        zoom = {"start": self._time_range.start, "end": self._time_range.end}
        specs = look_panels(look)
        for name, panel in self._curve_panels.items():
            panel.figure.visible = name in specs
            if name in specs:
                panel.show(specs[name])
        self._dynamic_power.show(dynamic_power_map(look), specs["light curve"].x_scale)
        if self._has_been_drawn:
            self._time_range.update(**zoom)
        self._has_been_drawn = True


def _drag_tool_for(name: str) -> Any:
    """Return a tool that selects times, for the panels against time."""
    if name not in _TIME_PANEL_HEIGHTS:
        return None
    return models.BoxSelectTool(dimensions="width", renderers=[])


def _image_figure(image: Image) -> Any:
    x_centres = (image.x[:-1] + image.x[1:]) / 2
    y_centres = (image.y[:-1] + image.y[1:]) / 2
    element = hv.Image((x_centres, y_centres, np.log10(image.counts.clip(1))))
    panel = LivePanel("image", element.opts(cmap="magma", backend="bokeh"))
    panel.set_axes(
        Scale(image.x[0], image.x[-1]),
        Scale(image.y[0], image.y[-1]),
        x_label="X",
        y_label="Y",
        title="Events, on a log scale",
    )
    panel.figure.update(frame_width=116, frame_height=116, sizing_mode=None)
    return panel.figure
