"""The panels of the first look."""

from collections.abc import Callable
from typing import Any

import holoviews as hv
import numpy as np
from bokeh import layouts, models

from xtiming.check.first_look import FirstLook
from xtiming.check.survey import Image
from xtiming.viz.dashboards.panels import MapPanel, Panel, PointsPanel
from xtiming.viz.first_look import contents, dynamic_cells, time_axis
from xtiming.viz.points import x_scale
from xtiming.viz.scales import Scale

_HEIGHTS = {"light curve": 150, "hardness": 100, "dynamic": 165}
_RIGHT = 56  # pixels, which the map's colour bar fits in


class LookPanels:
    """Three rows against time, and a row of the rest. `dragged` gets two times in seconds."""

    def __init__(self, look: FirstLook, dragged: Callable[[float, float], None]) -> None:
        self._time, log = time_axis(look), x_scale(look.survey.bands).log
        self._panels = {
            "light curve": PointsPanel("light curve", False, fine=True),
            "hardness": PointsPanel("hardness", False, fine=True),
            "power": PointsPanel("power", True, True, fine=True),
            "spectrum": PointsPanel("spectrum", log, log, fine=True),
            "hardness and rate": PointsPanel("hardness and rate", False, fine=True),
        }
        if len(look.survey.bands) == 1:
            del self._panels["hardness"], self._panels["hardness and rate"]
        self._dynamic = MapPanel("dynamic", dynamic_cells(look))
        every: dict[str, Panel] = {**self._panels, "dynamic": self._dynamic}
        wide = [every[name] for name in _HEIGHTS if name in every]
        small = [panel.figure for name, panel in every.items() if name not in _HEIGHTS]
        if look.survey.image is not None:
            small.append(_image(look.survey.image))
        self._range = wide[0].figure.x_range
        for panel in wide:
            panel.follow_time(self._time)
            figure, drag = panel.figure, models.BoxSelectTool(dimensions="width", renderers=[])
            figure.update(
                x_range=self._range, height=_HEIGHTS[figure.name], min_border_right=_RIGHT
            )
            figure.toolbar.update(tools=[*figure.toolbar.tools, drag], active_drag=drag)
            figure.on_event("selectiongeometry", lambda event: self._dragged(event, dragged))
            figure.xaxis[0].visible = panel is wide[-1]
        cells = [(panel.figure, row, 0, 1, len(small)) for row, panel in enumerate(wide)]
        cells += [(figure, len(wide), column, 1, 1) for column, figure in enumerate(small)]
        self.layout = layouts.GridBox(
            children=cells, cols=["minmax(0, 1fr)"] * len(small), sizing_mode="stretch_width"
        )
        self._drawn = False

    def _dragged(self, event: Any, dragged: Callable[[float, float], None]) -> None:
        ends = np.sort([event.geometry["x0"], event.geometry["x1"]])
        if event.final and ends[1] - ends[0] > 1e-3 * (self._range.end - self._range.start):
            dragged(*self._time.time(ends).tolist())

    def zoom(self, start: float, stop: float) -> None:
        """Show these times."""
        low, high = self._time.place(np.array([start, stop])).tolist()
        self._range.update(start=low, end=high)

    def draw(self, look: FirstLook) -> None:
        """Redraw every panel, and keep the zoom in time."""
        shown, zoom = contents(look), {"start": self._range.start, "end": self._range.end}
        for name, panel in self._panels.items():
            panel.figure.visible = name in shown
            if own := shown.get(name):
                options: dict[str, Any] = {"line": own.line, "spans": own.spans, "along": own.along}
                panel.show(own.curves, own.label, own.title, **options)
        self._dynamic.show(dynamic_cells(look), shown["light curve"].along)
        if self._drawn:
            self._range.update(**zoom)
        self._drawn = True


def _image(image: Image) -> Any:
    centres = ((edges[:-1] + edges[1:]) / 2 for edges in (image.x, image.y))
    drawing = hv.Image((*centres, np.log10(image.counts.clip(1))))
    panel = Panel("image", drawing.opts(cmap="magma", backend="bokeh"), False, False)
    x, y = (Scale(edges[0], edges[-1], False) for edges in (image.x, image.y))
    panel.set_axes(x, y, ("X", "Y"), "Events, on a log scale")
    panel.figure.update(frame_width=116, frame_height=116, sizing_mode=None)
    return panel.figure
