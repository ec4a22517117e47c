"""The explorer's panels, of which only those in view are laid out and drawn."""

from collections.abc import Callable, Mapping

from bokeh import layouts

from xtiming.viz.dashboards.panels import MapPanel, PointsPanel
from xtiming.viz.dashboards.sheets import Sheet
from xtiming.viz.dashboards.view import VIEWS
from xtiming.viz.maps import Cells
from xtiming.viz.time_axis import TimeAxis

HEIGHT = 460


class ExplorerPanels:
    """The panels of these `views`. `cells` are any of the map, and `clicked` gets a frequency."""

    def __init__(
        self,
        views: list[str],
        cells: Cells,
        time: TimeAxis | None,
        clicked: Callable[[float], None],
    ) -> None:
        names = dict.fromkeys(name for view in views for name in VIEWS[view] if name != "map")
        self._map, self._points = MapPanel("map", cells), {n: PointsPanel(n, False) for n in names}
        self._map.figure.on_event("tap", lambda event: clicked(event.y))
        for name, panel in self._points.items():
            if name.startswith("frequency"):
                panel.figure.on_event("tap", lambda event: clicked(event.x))
            elif name.startswith("step"):
                panel.figure.xaxis[0].ticker.min_interval = 1
            elif name.startswith("time") and time is not None:
                panel.follow_time(time)
        self._figures = {p.figure.name: p.figure for p in (self._map, *self._points.values())}
        self.layout = layouts.GridBox(cols=["minmax(0, 1fr)"] * 2, sizing_mode="stretch_width")
        self._in_view: list[str] = []

    def _arrange(self, names: list[str]) -> None:
        """Two by two, one above the other, or one alone."""
        columns = 2 if len(names) > 2 else 1
        places = {n: (at // columns, at % columns, 1, 2 // columns) for at, n in enumerate(names)}
        for name, figure in self._figures.items():
            figure.visible = name in places
            if figure.visible:
                figure.height = HEIGHT * columns // len(names)
        self.layout.children = [(f, *places.get(n, (0, 0, 1, 1))) for n, f in self._figures.items()]
        self._in_view = names

    def draw(self, sheets: Mapping[str, Sheet | Cells]) -> None:
        """Show these panels, and no others."""
        if list(sheets) != self._in_view:
            self._arrange(list(sheets))
        for name, sheet in sheets.items():
            if isinstance(sheet, Cells):
                self._map.show(sheet)
                continue
            content = sheet.content
            self._points[name].show(
                content.curves,
                content.label,
                sheet.title,
                line=content.noise[0] if content.noise else content.guide,
                spans=sheet.spans,
                notice=sheet.notice,
                along=content.along,
                kind=content.kind,
                keys=sheet.keys,
            )
