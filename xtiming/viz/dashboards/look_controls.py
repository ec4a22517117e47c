"""The first look's sliders, and their translation to and from a Choice."""

from collections.abc import Callable
from typing import Any

import ipywidgets as w
import numpy as np

from xtiming._typing import Array
from xtiming.check.first_look import FirstLook
from xtiming.data.bands import Bands
from xtiming.data.curve_set import CurveSet
from xtiming.data.observation import Observation
from xtiming.viz.dashboards.frame import control, set_stops

DROP, KEEP, ZOOM = "drops times", "keeps times", "zooms"
_SHORTEST = 2.0**-14  # seconds


class LookControls:
    """Widgets by name. `changed` gets the settings that a user alters, on releasing a slider.

    Bands are made of the `narrow` ones.
    """

    def __init__(
        self, data: Observation, narrow: Bands, changed: Callable[[dict[str, Any]], None]
    ) -> None:
        self._narrow, self._changed, self._quiet = narrow, changed, False
        self._longest = data.longest_stretch
        self._finest = (
            data.dt if isinstance(data, CurveSet) else max(data.info.clock_tick or 0, _SHORTEST)
        )
        stops: dict[str, Any] = {"options": [("0", 0), ("1", 1)], "continuous_update": False}
        name = ", ".join(filter(None, ("Bands", narrow.label.unit)))
        self.widgets: dict[str, Any] = {
            "segment": control(w.SelectionSlider, "Segment, s", 70, **stops),
            "dt": control(w.SelectionSlider, "dt, s", 70, **stops),
            "band_range": control(w.SelectionRangeSlider, name, 70, **stops),
            "band_count": control(
                w.IntSlider, "Number", 70, min=1, max=len(narrow), continuous_update=False
            ),
            "drag": control(w.Dropdown, "A drag", 70, options=(DROP, KEEP, ZOOM)),
        }
        for name, widget in self.widgets.items():
            widget.add_class(f"xt-{name}")
            widget.observe(lambda change, name=name: self._moved(name), "value")

    def box(self, progress: Any, *buttons: Any) -> Any:
        """The widgets, in three columns."""
        own = self.widgets
        cells = [
            own["segment"],
            own["band_range"],
            own["drag"],
            own["dt"],
            own["band_count"],
            progress,
        ]
        layout = w.Layout(grid_template_columns="repeat(3, minmax(0, 1fr))", width="100%")
        return w.VBox([w.GridBox(cells, layout=layout), w.HBox(buttons)])

    def _moved(self, name: str) -> None:
        if self._quiet or name == "drag":
            return
        if name in ("segment", "dt"):
            self._changed({name: self.widgets[name].value})
            return
        span = np.array([self.widgets["band_range"].value])
        inside = np.flatnonzero(self._narrow.centres_in(span))
        count = max(min(self.widgets["band_count"].value, len(inside)), 1)
        runs = (
            self._narrow.join_adjacent(own).pairs
            for own in np.array_split(inside, count)
            if len(own)
        )
        self._changed({"bands": np.concatenate([*runs] or [span])})

    def show(self, choice: FirstLook) -> None:
        """Move the widgets to a choice, without reporting that as a change."""
        own, bands, self._quiet = self.widgets, choice.bands, True
        try:
            set_stops(
                own["segment"],
                _octaves(choice.segment, 4 * self._finest, self._longest),
                choice.segment,
            )
            set_stops(own["dt"], _octaves(choice.dt, self._finest, self._longest / 4), choice.dt)
            set_stops(own["band_range"], self._narrow.pairs, bands.low[0], bands.high[-1])
            own["band_count"].max = max(len(self._narrow), len(bands))
            own["band_count"].value = len(bands)
        finally:
            self._quiet = False


def _octaves(value: float, least: float, most: float) -> Array:
    stops = value * 2.0 ** np.arange(-40, 40)
    return stops[(stops >= least * 0.999) & (stops <= most)]
