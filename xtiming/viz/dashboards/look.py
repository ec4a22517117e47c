"""The dashboard of events or light curves: the first look."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import ipywidgets as widgets
import numpy as np
import xarray as xr

from xtiming._messages import collect_warnings
from xtiming._progress import report_progress_to
from xtiming._typing import BandsLike, Detrend, FloatArray, NumberLike
from xtiming.check.first_look import FirstLook, make_first_look
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands
from xtiming.data.curve_set import CurveSet
from xtiming.data.observation import Observation
from xtiming.io.gti import GtiLike
from xtiming.noise.models import NoiseLike
from xtiming.spectra.dataset import read_metadata
from xtiming.spectra.matrix import make_matrix
from xtiming.viz.dashboards.base import Dashboard
from xtiming.viz.dashboards.canvas import Canvas
from xtiming.viz.dashboards.controls import (
    Control,
    NoiseControl,
    SimpleControl,
    make_slider_with_stops,
    make_widget,
    set_visible,
    show_on_slider,
)
from xtiming.viz.dashboards.explorer import Explorer
from xtiming.viz.dashboards.explorer_data import as_code
from xtiming.viz.dashboards.explorer_settings import ExplorerSettings
from xtiming.viz.dashboards.look_panels import LookPanels
from xtiming.viz.first_look import describe_exposure

# What a drag over a panel against time does.
_DROP = "drops times"
_KEEP = "keeps times"
_ZOOM = "zooms"

_HINT = "Drag over a panel against time to drop or keep those times; double-click to zoom out."
#: The shortest time bin that the slider offers for events, in seconds.
_SHORTEST_DT = 2.0**-14
_LABEL_PIXELS = 70


class FirstLookDashboard(Dashboard):
    """The dashboard that ``data.explore()`` opens. It works without a browser too.

    Attributes
    ----------
    controls : dict
        The ipywidgets, by name.
    widget : ipywidgets.Widget
        The whole dashboard.
    message : str
        Why the settings of the controls cannot be shown. It is empty if they are on screen.
    explorer : Explorer or None
        The spectral explorer, once its button has been pressed.

    Examples
    --------
    >>> look = xt.example().explore(segment=32, dt=1 / 128, bands=8)
    >>> look.matrix.sizes["channel"]
    8
    """

    def __init__(
        self, data: Observation, *, wrap: Callable[[Observation], Any], **settings: Any
    ) -> None:
        super().__init__()
        self._data = data
        self._wrap = wrap
        self._settings = settings
        self._earlier_excludes: list[FloatArray] = []
        self._progress_bar = make_widget(widgets.FloatProgress, "Working", _LABEL_PIXELS, max=1)
        self.explorer: Explorer | None = None
        self._compute_with_warnings({})

        self._panels = LookPanels(self._look, self._on_drag)
        self._panels.draw(self._look)
        self._canvas = Canvas(self._panels.layout)
        self._look_box = self._assemble(self._make_controls(), self._canvas.widget, "xt-look")
        self._back_button = self._add_button("Back to the first look", self._hide_explorer)
        self._back_button.layout.align_self = "flex-start"
        self._explorer_box = widgets.VBox()
        self.widget = widgets.VBox([self._look_box, self._explorer_box])

    # Results

    @property
    def selected(self) -> Any:
        """The data, without the times that were dropped."""
        return self._wrap(self._look.selected)

    @cached_property
    def matrix(self) -> xr.Dataset:
        """The `cross_matrix` of `selected`, with the settings that are on screen."""
        look = self._look
        return make_matrix(
            [look.selected],
            segment=look.segment,
            dt=look.dt,
            bands=look.bands.pairs,
            detrend=look.detrend,
        )

    @property
    def code(self) -> str:
        """Python that makes `selected` and `matrix` from a variable `data`."""
        look = self._look
        selected = "data"
        if len(look.exclude):
            ends = np.where(np.isinf(look.exclude), None, look.exclude).tolist()  # type: ignore[call-overload]
            rows = "".join(f"    ({start}, {stop}),\n" for start, stop in ends)
            selected = f"data.select(exclude=[\n{rows}])"
        low = look.bands.low.tolist()
        high = look.bands.high.tolist()
        bands = [*low, high[-1]] if low[1:] == high[:-1] else look.bands.pairs.tolist()
        detrend = "" if look.detrend == "none" else f", detrend={look.detrend!r}"
        lines = [
            "import xtiming as xt",
            "",
            f"selected = {selected}",
            f"bands = {bands}",
            f"matrix = xt.cross_matrix(selected, segment={look.segment}, dt={look.dt}, "
            f"bands=bands{detrend})",
        ]
        if look.noise != "auto":
            lines.append(f"noise = {as_code(look.noise)}  # for matrix.xt.spectra(noise=noise)")
        return "\n".join(lines) + "\n"

    # Actions

    def update(
        self,
        *,
        segment: NumberLike | None = None,
        dt: NumberLike | None = None,
        bands: BandsLike | None = None,
        exclude: GtiLike | None = None,
        noise: NoiseLike | None = None,
        detrend: Detrend | None = None,
    ) -> None:
        """Change any settings of ``data.explore``. If they cannot work, nothing changes.

        `exclude` replaces all the times that were dropped so far, so ``[]`` brings them back.

        Examples
        --------
        >>> look = xt.example().explore(segment=32, dt=1 / 128)
        >>> look.update(segment=16, exclude=(0, 64))
        >>> look.matrix.attrs["n_segments"]
        60
        """
        given = {
            "segment": segment,
            "dt": dt,
            "bands": bands,
            "exclude": exclude,
            "noise": noise,
            "detrend": detrend,
        }
        try:
            self._apply_with_undo(
                {name: value for name, value in given.items() if value is not None}
            )
        finally:
            self._show_status()

    def _apply_with_undo(self, changes: dict[str, Any]) -> None:
        excluded_before = self._look.exclude
        self._apply(changes)
        if not np.array_equal(self._look.exclude, excluded_before):
            self._earlier_excludes.append(excluded_before)

    def _undo(self) -> None:
        if self._earlier_excludes:
            self._apply({"exclude": self._earlier_excludes[-1]})
            self._earlier_excludes.pop()

    def _on_drag(self, start: float, stop: float) -> None:
        action = self.controls["drag"].value
        if action == _ZOOM:
            with self._canvas.redrawing():
                self._panels.zoom(start, stop)
            return
        # Round to three or four digits of the length, so that the code is easy to read.
        interval = np.array([[start, stop]]).round(2 - int(np.log10(stop - start) - 1))
        dropped = gtis.complement(interval) if action == _KEEP else interval
        self._while_busy(lambda: self._drop(dropped))

    def _drop(self, intervals: FloatArray) -> None:
        exclude = gtis.merge(np.concatenate([self._look.exclude, intervals]))
        self._attempt(lambda: self._apply_with_undo({"exclude": exclude}))

    def _open_explorer(self) -> None:
        """Show the explorer in the place of the first look."""
        if self.explorer is None:
            # The warnings of the pass have been on screen already.
            with collect_warnings(), report_progress_to(self._show_progress):
                self.explorer = Explorer(self.matrix, ExplorerSettings(noise=self._look.noise))
            self._explorer_box.children = (self._back_button, self.explorer.widget)
        set_visible(self._look_box, False)
        set_visible(self._explorer_box, True)

    def _hide_explorer(self) -> None:
        set_visible(self._explorer_box, False)
        set_visible(self._look_box, True)

    # The parts that `Dashboard` needs

    def _compute(self, changes: dict[str, Any]) -> None:
        with report_progress_to(self._show_progress):
            look = make_first_look(self._data, **self._settings | changes)
        self._look: FirstLook = look
        self._settings = {
            "segment": look.segment,
            "dt": look.dt,
            "bands": look.bands.pairs,
            "exclude": look.exclude,
            "noise": look.noise,
            "detrend": look.detrend,
            "survey": look.survey,
        }
        # The matrix and its explorer belong to the old settings.
        vars(self).pop("matrix", None)
        self.explorer = None

    def _draw(self) -> None:
        self._hide_explorer()
        self._explorer_box.children = ()
        with self._canvas.redrawing():
            self._panels.draw(self._look)

    def _draw_picture(self) -> Any:
        from xtiming.viz.figures.first_look import first_look_figure

        return first_look_figure(self._look, width="page")

    def _control_values(self) -> dict[str, Any]:
        return vars(self._look)

    def _show_progress(self, fraction: float) -> None:
        self._progress_bar.layout.visibility = "visible"
        self._progress_bar.value = round(fraction, 1)

    def _show_status(self) -> None:
        self._progress_bar.layout.visibility = "hidden"
        self._progress_bar.value = 0
        self.controls["undo"].disabled = not self._earlier_excludes
        self.controls["drop_empty_time"].disabled = len(self._look.selected.dropouts) == 0
        self._show_text(describe_exposure(self._look), [_HINT])

    def _make_controls(self) -> Any:
        data = self._data
        longest = data.longest_stretch
        shortest = (
            data.dt if isinstance(data, CurveSet) else max(data.info.clock_tick or 0, _SHORTEST_DT)
        )
        self._add_control("segment", _TimeSlider("segment", "Segment, s", 4 * shortest, longest))
        self._add_control("dt", _TimeSlider("dt", "dt, s", shortest, longest / 4))
        self._add_control("bands", _BandSliders(self._look.survey.bands))
        noise = NoiseControl(
            n_detectors=read_metadata(self._look.power).detectors,
            highest_frequency=0.5 / self._look.dt,
            with_level=False,
        )
        self._add_control("noise", noise)
        detrend = make_widget(widgets.Dropdown, "Detrend", _LABEL_PIXELS, options=("none", "ends"))
        self._add_control("detrend", SimpleControl("detrend", detrend, none_value=None))
        drag = make_widget(widgets.Dropdown, "A drag", _LABEL_PIXELS, options=(_DROP, _KEEP, _ZOOM))
        self.controls["drag"] = drag.add_class("xt-drag")

        cells = [
            self.controls[name]
            for name in ("segment", "band_range", "drag", "dt", "band_count", "detrend")
        ]
        noise_row = widgets.HBox(
            [*noise.widgets.values(), self._progress_bar.add_class("xt-progress")]
        )
        buttons = [
            self._add_button("Undo", lambda: self._attempt(self._undo)),
            self._add_button(
                "Drop empty time", lambda: self._drop(self._look.selected.dropouts[:, :2])
            ),
            self._add_button("Show code", self._toggle_code),
            self._add_button("Explore spectra", lambda: self._attempt(self._open_explorer)),
        ]
        layout = widgets.Layout(grid_template_columns="repeat(3, minmax(0, 1fr))", width="100%")
        return widgets.VBox(
            [widgets.GridBox(cells, layout=layout), noise_row, widgets.HBox(buttons)]
        )


# Each change needs a pass, so these sliders act only when they are released.


class _TimeSlider(Control):
    """A time in seconds, with stops that are a factor of two apart."""

    def __init__(self, name: str, description: str, shortest: float, longest: float) -> None:
        self._shortest = shortest
        self._longest = longest
        self._slider = make_slider_with_stops(
            widgets.SelectionSlider, description, _LABEL_PIXELS, continuous_update=False
        )
        self.widgets = {name: self._slider}

    def read(self, moved_widget: str) -> Any:
        return self._slider.value

    def show(self, value: float, moved_widget: str | None) -> None:
        stops = value * 2.0 ** np.arange(-40, 40)
        is_allowed = (stops >= 0.999 * self._shortest) & (stops <= self._longest)
        show_on_slider(self._slider, stops[is_allowed], value)


class _BandSliders(Control):
    """The range and the number of the bands, which are made by joining `narrow` ones."""

    def __init__(self, narrow: Bands) -> None:
        self._narrow = narrow
        description = f"Bands, {narrow.label.unit}" if narrow.label.unit else "Bands"
        self._range = make_slider_with_stops(
            widgets.SelectionRangeSlider, description, _LABEL_PIXELS, continuous_update=False
        )
        self._count = make_widget(
            widgets.IntSlider,
            "Number",
            _LABEL_PIXELS,
            min=1,
            max=len(narrow),
            continuous_update=False,
        )
        self.widgets = {"band_range": self._range, "band_count": self._count}

    def read(self, moved_widget: str) -> FloatArray:
        whole_range = np.array([self._range.value])
        inside = np.flatnonzero(self._narrow.centres_in(whole_range))
        if len(inside) == 0:
            return whole_range
        groups = np.array_split(inside, min(self._count.value, len(inside)))
        return np.concatenate([self._narrow.join_adjacent(group).pairs for group in groups])

    def show(self, value: Bands, moved_widget: str | None) -> None:
        show_on_slider(self._range, self._narrow.pairs, value.low[0], value.high[-1])
        self._count.max = max(len(self._narrow), len(value))
        self._count.value = len(value)
