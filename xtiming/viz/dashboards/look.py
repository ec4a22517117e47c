"""The dashboard of events or light curves."""

import re
from collections.abc import Callable
from functools import cached_property
from typing import Any

import ipywidgets as w
import numpy as np
import xarray as xr

from xtiming._progress import report_progress_to
from xtiming._typing import Array, Physical
from xtiming.check.first_look import make_first_look
from xtiming.data import gti as gtis
from xtiming.data.observation import Observation
from xtiming.io.gti import GtiLike
from xtiming.spectra.matrix import make_matrix
from xtiming.viz.dashboards.canvas import Canvas
from xtiming.viz.dashboards.display import Displayed
from xtiming.viz.dashboards.explorer import Explorer
from xtiming.viz.dashboards.frame import Frame, control, noting
from xtiming.viz.dashboards.look_controls import KEEP, ZOOM, LookControls
from xtiming.viz.dashboards.look_panels import LookPanels
from xtiming.viz.first_look import exposure_words
from xtiming.viz.print.first_look import look_figure

_HINTS = "Drag over a panel against time to drop or keep those times; double-click to zoom out."


class FirstLookDashboard(Displayed):
    """The dashboard that ``data.explore()`` opens. It works without a browser too.

    Attributes
    ----------
    controls : dict
        The ipywidgets, by name.
    widget : ipywidgets.Widget
        The whole dashboard.
    message : str
        Why the controls' settings cannot be shown; empty if they are on screen.
    explorer : Explorer or None
        The spectral explorer, once its button has been pressed.
    """

    def __init__(
        self, data: Observation, *, wrap: Callable[[Observation], Any], **settings: Any
    ) -> None:
        super().__init__()
        self._wrap, self._whole = wrap, data
        self._unmet, self._earlier = dict[str, Any](), list[Array]()
        self.message, self._notes = "", list[str]()
        self.explorer: Explorer | None = None
        with noting(self._notes):
            self._look = make_first_look(self._whole, **settings)
        self._panels = LookPanels(self._look, self._dragged)
        self._panels.draw(self._look)
        self._canvas = Canvas(self._panels.layout)
        self._controls = LookControls(self._whole, self._look.survey.bands, self._moved)
        self._bar = control(w.FloatProgress, "Working", 70, max=1).add_class("xt-progress")
        self._frame = frame = Frame()
        box = self._controls.box(
            self._bar,
            frame.button("Undo", self._undo),
            frame.button(
                "Drop empty time", lambda: self._drop(self._look.selected.dropouts[:, :2])
            ),
            frame.button("Show code", frame.toggle_code),
            frame.button("Explore spectra", lambda: self._attempt(self._open_explorer)),
        )
        self.controls: dict[str, Any] = self._controls.widgets | frame.buttons
        self._below = w.VBox()
        self.widget = w.VBox([frame.around(box, self._canvas, "xt-look"), self._below])
        self._controls.show(self._look)
        self._report()

    @property
    def selected(self) -> Any:
        """The data, without the times that were dropped."""
        return self._wrap(self._look.selected)

    @cached_property
    def matrix(self) -> xr.Dataset:
        """The `cross_matrix` of `selected`, with the segment, dt and bands on screen."""
        choice = self._look
        bands = choice.bands.pairs
        return make_matrix([self._look.selected], segment=choice.segment, dt=choice.dt, bands=bands)

    @property
    def code(self) -> str:
        """Python that makes `selected` and `matrix` from a variable `data`."""
        choice = self._look
        rows = "".join(f"    ({start}, {stop}),\n" for start, stop in choice.exclude.tolist())
        rows = re.sub("-?inf", "None", rows)
        selected = f"data.select(exclude=[\n{rows}])" if rows else "data"
        low, high = choice.bands.pairs.T.tolist()
        bands = [*low, high[-1]] if low[1:] == high[:-1] else choice.bands.pairs.tolist()
        return (
            f"import xtiming as xt\n\nselected = {selected}\n"
            f"bands = {bands}\n"
            f"matrix = xt.cross_matrix(selected, segment={choice.segment}, dt={choice.dt}, "
            "bands=bands)\n"
        )

    def update(
        self,
        *,
        segment: Physical = None,
        dt: Physical = None,
        bands: Physical = None,
        exclude: GtiLike | None = None,
    ) -> None:
        """Change settings of ``data.explore``. One that cannot work raises, and changes nothing.

        `exclude` takes the place of all the times dropped so far; ``[]`` brings them back.
        """
        given = {"segment": segment, "dt": dt, "bands": bands, "exclude": exclude}
        try:
            self._adopt({name: value for name, value in given.items() if value is not None})
        finally:
            self._report()

    def _picture(self) -> Any:
        return look_figure(self._look, "page")

    def _adopt(self, changes: dict[str, Any], undoing: bool = False) -> None:
        """Make a pass with the changes and show it, unless they raise."""
        old = self._look
        settings = {
            "segment": old.segment,
            "dt": old.dt,
            "bands": old.bands.pairs,
            "exclude": old.exclude,
        } | changes
        with noting(self._notes), report_progress_to(self._progress):
            look = make_first_look(self._whole, survey=old.survey, **settings)  # type: ignore[arg-type]
        if undoing:
            self._earlier.pop()
        elif not np.array_equal(look.exclude, old.exclude):
            self._earlier.append(old.exclude)
        self._look, self._unmet, self.message = look, {}, ""
        vars(self).pop("matrix", None)
        self.explorer, self._below.children = None, ()
        self._controls.show(look)
        with self._canvas.redrawing():
            self._panels.draw(look)
        self._changed()

    def _progress(self, share: float) -> None:
        self._bar.layout.visibility, self._bar.value = "visible", round(share, 1)

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            action()
        except (ValueError, MemoryError) as error:
            self.message = str(error)
        self._report()

    def _moved(self, changes: dict[str, Any]) -> None:
        """A user's move. Moves that cannot work yet are kept, since the widgets still show them."""
        self._unmet |= changes
        self._attempt(lambda: self._adopt(self._unmet))

    def _dragged(self, start: float, stop: float) -> None:
        if (mode := self.controls["drag"].value) == ZOOM:
            with self._canvas.redrawing():
                self._panels.zoom(start, stop)
            return
        span = np.array([[start, stop]]).round(2 - int(np.log10(stop - start) - 1))
        self._drop(gtis.complement(span) if mode == KEEP else span)

    def _drop(self, spans: Array) -> None:
        exclude = gtis.merge(np.r_[self._look.exclude, spans])
        self._attempt(lambda: self._adopt({"exclude": exclude}))

    def _undo(self) -> None:
        if self._earlier:
            self._attempt(lambda: self._adopt({"exclude": self._earlier[-1]}, undoing=True))

    def _open_explorer(self) -> None:
        with noting([]), report_progress_to(self._progress):  # its warnings are on screen already
            self.explorer = Explorer(self.matrix)
        self._below.children = (self.explorer.widget,)

    def _report(self) -> None:
        self._bar.layout.visibility, self._bar.value = "hidden", 0
        self.controls["undo"].disabled = not self._earlier
        self.controls["drop_empty_time"].disabled = not len(self._look.selected.dropouts)
        target = self._whole.info.target
        news = f"{target}: " * bool(target) + exposure_words(self._look)
        self._frame.report(self.message, self._notes, news, [_HINTS], self.code)
