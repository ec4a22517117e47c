"""The dashboard of a matrix."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import PathLike
from xtiming.io.output import unused_paths, write_files
from xtiming.spectra.blocks import read_block_bins
from xtiming.spectra.dataset import read_bands, read_ranges
from xtiming.spectra.select import Selection
from xtiming.stats.detection import describe_flags
from xtiming.viz.dashboards.canvas import Canvas
from xtiming.viz.dashboards.controls import Controls
from xtiming.viz.dashboards.display import Displayed
from xtiming.viz.dashboards.explorer_panels import ExplorerPanels
from xtiming.viz.dashboards.frame import Frame, noting, toggle
from xtiming.viz.dashboards.sheets import Sheet, Sheets, range_text
from xtiming.viz.dashboards.shown import Matrices, Shown
from xtiming.viz.dashboards.view import View, views_of
from xtiming.viz.maps import Cells, cells_of
from xtiming.viz.points import placed
from xtiming.viz.print.sheets import sheets_figure

_IMPLYING = {"view", "enlarge"}  # settings that change other controls
_STEM = "xtiming-explorer"


class Explorer(Displayed):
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
        super().__init__()
        self._matrices = Matrices(matrix := matrix.compute())
        self._view, self._unmet = View(), dict[str, Any]()
        self.message, self._notes = "", list[str]()
        self._pinned: Shown | None = None
        self._compute(settings)
        views, time = views_of(matrix), None
        if "time" in views:
            time = getattr(placed(read_block_bins(matrix)), "axis", None)
        cells = cells_of(Selection(self.selected, [], "energy"), "phase")
        self._panels = ExplorerPanels(views, cells, time, self._clicked)
        self._panels.draw(self._sheets)
        self._canvas = Canvas(self._panels.layout)
        self._controls = Controls(matrix, self._moved, lambda: self._view)
        self._frame = frame = Frame()
        in_sight = [
            frame.button("Pin", lambda: self.pin() if self._pinned is None else self.unpin()),
            frame.button("More", lambda: toggle(self._controls.folded)),
        ]
        folded = [
            frame.button("Save data", lambda: self._save(self.save_data)),
            frame.button("Save figure", lambda: self._save(lambda: [self.save_figure()])),
            frame.button("Show code", frame.toggle_code),
        ]
        self.controls: dict[str, Any] = self._controls.widgets | frame.buttons
        self.widget = frame.around(
            self._controls.box(in_sight, folded), self._canvas, "xt-explorer"
        )
        self._move_controls()
        self._report()

    @property
    def spectra(self) -> xr.Dataset:
        """Every channel in the geometric frequency bins: the map."""
        with noting([]):  # its warnings are those of the spectra on screen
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
        self._redraw()

    def pin(self, other: "Explorer | None" = None) -> None:
        """Keep the present curves, or those of another explorer, in grey for comparison."""
        self._compute({}, self._shown if other is None else other._shown)
        self._redraw()

    def unpin(self) -> None:
        """Remove the grey curves."""
        self._pinned = None
        self.update()

    def save_data(self, stem: PathLike = _STEM) -> list[Path]:
        """Write the three Datasets as netCDF files, and the code. A taken name gets a number."""
        writers: dict[str, Callable[[Path], object]] = {
            ".nc": self.spectra.to_netcdf,
            "-selected.nc": self.selected.to_netcdf,
            "-subject.nc": self.subject.to_netcdf,
            ".py": lambda path: path.write_text(self.code, encoding="utf-8"),
        }
        return write_files(dict(zip(unused_paths(stem, *writers), writers.values(), strict=True)))

    def save_figure(self, stem: PathLike = _STEM) -> Path:
        """Write the panels against energy as a PDF for print. A taken name gets a number."""
        view = self._view
        names = list(dict.fromkeys([view.lag, "covariance", *view.quantity.split(", ")]))
        figure = self.selected.xt.figure(
            names,
            old_errors=view.old_errors,
            per_kev=view.per_kev,
            response=view.response,
            arf=view.arf,
        )
        return write_files({unused_paths(stem, ".pdf")[0]: figure.savefig})[0]

    def _picture(self) -> Any:
        attrs = self.selected.attrs
        title = f"{attrs['target']}: " * bool(attrs["target"]) + f"reference {attrs['reference']}."
        return sheets_figure(self._sheets, f"{title} {self._pinned_words()}")

    def _pinned_words(self) -> str:
        if self._pinned is None:
            return ""
        selected, subject = self._pinned.selected, read_bands(self._pinned.subject)
        return (
            f"Pinned in grey: reference {selected.attrs['reference']}, {range_text(selected)}, "
            f"subject {subject.describe(0, 3)}."
        )

    def _compute(self, changes: dict[str, Any], pinned: Shown | None = None) -> None:
        """Adopt the changes, unless they raise."""
        with noting(self._notes):
            view = self._view.changed(self._matrices.whole, changes)
            shown, pinned = self._matrices.shown(view), pinned or self._pinned
            _ = shown.selected, shown.subject  # whatever is in view, they check the settings
            sheets = Sheets(view, shown, pinned)
            self._sheets: dict[str, Sheet | Cells] = {name: sheets[name] for name in view.panels}
        self._view, self._shown, self._pinned = view, shown, pinned
        self._unmet, self.message = {}, ""

    def _moved(self, changes: dict[str, Any]) -> None:
        """A user's move. Moves that cannot work yet are kept, since the widgets still show them."""
        self._unmet |= changes
        try:
            self._compute({k: v() if callable(v) else v for k, v in self._unmet.items()})
        except (ValueError, MemoryError) as error:
            self.message = str(error)
            self._report()
            return
        # A slider that is being dragged must not be moved back to where it was.
        self._redraw(any(map(callable, changes.values())) or bool(changes.keys() & _IMPLYING))

    def _clicked(self, frequency: float | None) -> None:
        ranges = read_ranges(self.subject)
        if frequency is not None and ranges.low[0] <= frequency < ranges.high[-1]:
            at = int(np.searchsorted(ranges.high, frequency, side="right"))
            self._controls.move_frequencies(float(ranges.low[at]), float(ranges.high[at]))

    def _move_controls(self) -> None:
        used = read_bands(self.selected).join_adjacent(self.selected["weight"].values != 0)
        self._controls.show(self._view, (float(used.low[0]), float(used.high[-1])))

    def _redraw(self, move_controls: bool = True) -> None:
        with self._canvas.redrawing():
            self._panels.draw(self._sheets)
        if move_controls:
            self._move_controls()
        self._report()
        self._changed()

    def _report(self, news: str = "") -> None:
        attrs = self.selected.attrs
        flags = np.concatenate(
            [data["flag"].values.ravel() for data in (self.selected, self.subject)]
        )
        reasons = describe_flags(int(np.bitwise_or.reduce(flags)))
        facts = (
            f"{attrs['n_segments']:,} segments of {attrs['segment']:g} s; noise: {attrs['noise']}."
        )
        hints = "Click a frequency to choose its bin; drag to zoom, double-click to go back."
        footer = [
            reasons and f"Open symbols are flagged: {reasons}.",
            f"{attrs['target']}: {facts} {hints}".lstrip(": "),
        ]
        self.controls["pin"].description = "Pin" if self._pinned is None else "Unpin"
        self._frame.report(
            self.message, self._notes, news or self._pinned_words(), footer, self.code
        )

    def _save(self, write: Callable[[], list[Path]]) -> None:
        try:
            self._report(f"Saved {', '.join(map(str, write()))}.")
        except OSError as error:
            self._report(f"Nothing was saved: {error}")
