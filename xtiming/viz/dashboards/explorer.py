"""The dashboard of a matrix."""

from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import PathLike
from xtiming.io.output import unused_paths, write_files
from xtiming.spectra import schema
from xtiming.spectra.matrix_dataset import without_blocks
from xtiming.stats.flags import flag_words
from xtiming.viz.dashboards.canvas import Canvas, show
from xtiming.viz.dashboards.controls import Controls
from xtiming.viz.dashboards.explorer_panels import ExplorerPanels
from xtiming.viz.dashboards.frame import Frame, noting
from xtiming.viz.dashboards.view import Shown, View, compute

_STEM = "xtiming-explorer"


class Explorer:
    """The dashboard that ``matrix.xt.explore()`` opens. It works without a browser too.

    Attributes
    ----------
    controls : dict
        The ipywidgets, by name.
    widget : ipywidgets.Widget
        The whole dashboard.
    message : str
        Why the controls' settings cannot be shown; empty if they are on screen.
    """

    def __init__(self, matrix: xr.Dataset, **settings: Any) -> None:
        self._matrix = without_blocks(matrix.compute(), ".xt.explore")
        self._grouped = lru_cache(2)(
            lambda n: self._matrix if n == 1 else self._matrix.xt.regroup(n)
        )
        self._view, self._unmet = View(), dict[str, Any]()
        self.message, self._notes = "", list[str]()
        self._compute(settings)
        self._panels = ExplorerPanels(self._shown, self._clicked)
        self._panels.draw(self._view, self._shown)
        self._canvas = Canvas(self._panels.layout)
        self._controls = Controls(self._matrix, self._moved, lambda: self._view)
        self._frame = frame = Frame()
        box = self._controls.box(
            frame.button("Save data", lambda: self._save(self.save_data)),
            frame.button("Save figure", lambda: self._save(lambda: [self.save_figure()])),
            frame.button("Show code", frame.toggle_code),
        )
        self.controls: dict[str, Any] = self._controls.widgets | frame.buttons
        self.widget = frame.around(box, self._canvas, "xt-explorer")
        self._move_controls()
        self._report()

    @property
    def spectra(self) -> xr.Dataset:
        """Every channel in the geometric frequency bins: the map."""
        return self._shown.spectra

    @property
    def selected(self) -> xr.Dataset:
        """Every channel in the chosen frequency range: the panels against energy."""
        return self._shown.selected

    @property
    def subject(self) -> xr.Dataset:
        """The subject band in the geometric frequency bins: the panels against frequency."""
        return self._shown.subject

    @property
    def code(self) -> str:
        """Python that makes `spectra`, `selected` and `subject` from a variable `matrix`."""
        return self._shown.code

    def update(self, **settings: object) -> None:
        """Change settings of ``.xt.explore``. One that cannot work raises, and changes nothing."""
        self._compute(settings)
        self._unmet, self.message = {}, ""
        self._move_controls()
        self._redraw()

    def save_data(self, stem: PathLike = _STEM) -> list[Path]:
        """Write the three Datasets as netCDF files, and the code. A taken name gets a number."""
        shown = self._shown
        writers: dict[str, Callable[[Path], object]] = {
            ".nc": shown.spectra.to_netcdf,
            "-selected.nc": shown.selected.to_netcdf,
            "-subject.nc": shown.subject.to_netcdf,
            ".py": lambda path: path.write_text(shown.code, encoding="utf-8"),
        }
        return write_files(dict(zip(unused_paths(stem, *writers), writers.values(), strict=True)))

    def save_figure(self, stem: PathLike = _STEM) -> Path:
        """Write the panels against energy as a PDF for print. A taken name gets a number."""
        view = self._view
        names = list(dict.fromkeys([view.lag, "covariance", *view.quantity.split(", ")]))
        figure = self.selected.xt.figure(names, old_errors=view.old_errors)
        return write_files({unused_paths(stem, ".pdf")[0]: figure.savefig})[0]

    def _ipython_display_(self) -> None:
        show(self.widget)

    def _compute(self, changes: dict[str, Any]) -> None:
        """Adopt the changes, unless they raise."""
        with noting(self._notes):
            view = self._view.changed(self._matrix, changes)
            self._shown: Shown = compute(self._matrix, view, self._grouped(view.grouping))
        self._view = view

    def _moved(self, changes: dict[str, Any]) -> None:
        """A user's move. Moves that cannot work yet are kept, since the widgets still show them."""
        self._unmet |= changes
        try:
            self._compute({k: v() if callable(v) else v for k, v in self._unmet.items()})
        except (ValueError, MemoryError) as error:
            self.message = str(error)
            self._report()
            return
        self._unmet, self.message = {}, ""
        self._redraw()

    def _clicked(self, frequency: float | None) -> None:
        ranges = schema.ranges_of(self.spectra)
        if frequency is not None and ranges.low[0] <= frequency < ranges.high[-1]:
            at = int(np.searchsorted(ranges.high, frequency, side="right"))
            self._controls.move_frequencies(float(ranges.low[at]), float(ranges.high[at]))

    def _move_controls(self) -> None:
        used = schema.bands_of(self.spectra).runs(self.spectra["weight"].values != 0)
        self._controls.show(self._view, (float(used.low[0]), float(used.high[-1])))

    def _redraw(self) -> None:
        with self._canvas.redrawing():
            self._panels.draw(self._view, self._shown)
        self._report()

    def _report(self, news: str = "") -> None:
        attrs = self.spectra.attrs
        flags = np.concatenate(
            [data["flag"].values.ravel() for data in (self.selected, self.subject)]
        )
        reasons = flag_words(int(np.bitwise_or.reduce(flags)))
        facts = (
            f"{attrs['n_segments']:,} segments of {attrs['segment']:g} s; noise: {attrs['noise']}."
        )
        hints = "Click a frequency to choose its bin; drag to zoom, double-click to go back."
        footer = [
            reasons and f"Open symbols are flagged: {reasons}.",
            f"{attrs['target']}: {facts} {hints}".lstrip(": "),
        ]
        self._frame.report(self.message, self._notes, news, footer, self.code)

    def _save(self, write: Callable[[], list[Path]]) -> None:
        try:
            self._report(f"Saved {', '.join(map(str, write()))}.")
        except OSError as error:
            self._report(f"Nothing was saved: {error}")
