"""The dashboard of a matrix."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import ipywidgets as widgets
import numpy as np
import xarray as xr

from xtiming._messages import collect_warnings
from xtiming._typing import PathLike
from xtiming.io.output import unused_paths, write_files
from xtiming.spectra.dataset import read_bands, read_metadata
from xtiming.stats.detection import describe_flags
from xtiming.viz.dashboards.base import Dashboard
from xtiming.viz.dashboards.controls import NONE
from xtiming.viz.dashboards.explorer_data import ExplorerData, MatrixCache, write_script
from xtiming.viz.dashboards.explorer_grid import PanelGrid, count_columns
from xtiming.viz.dashboards.explorer_panels import (
    PanelMaker,
    describe_first_range,
)
from xtiming.viz.dashboards.explorer_settings import (
    VIEWS,
    ExplorerSettings,
    change_settings,
    count_blocks,
    make_controls,
    settings_under_more,
)
from xtiming.viz.labels import with_target
from xtiming.viz.panel import MapSpec

_FILE_STEM = "xtiming-explorer"
#: The widgets in each cell of the grid that is always in sight.
_MAIN_CONTROLS = (
    ("reference", "reference_typed"),
    ("rebin", "bias_mode", "max_steps"),
    ("subject", "subject_typed"),
    ("frequencies", "frequencies_typed"),
)
_HINT = "Click a frequency to choose its bin; drag to zoom, double-click to go back."


class Explorer(Dashboard):
    """The dashboard that ``matrix.xt.explore()`` opens. It works without a browser too.

    Attributes
    ----------
    controls : dict
        The ipywidgets, by name.
    widget : ipywidgets.Widget
        The whole dashboard.
    message : str
        Why the settings of the controls cannot be shown. It is empty if they are on screen.

    Examples
    --------
    >>> matrix = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128, bands=8)
    >>> explorer = matrix.xt.explore(frequencies=(4, 16))
    >>> explorer.selected.sizes["channel"], explorer.selected.sizes["frequency"]
    (8, 1)
    """

    def __init__(self, matrix: xr.Dataset, settings: ExplorerSettings) -> None:
        super().__init__()
        matrix = matrix.compute()
        self._cache = MatrixCache(matrix)
        self._settings = settings
        self._pinned: ExplorerData | None = None
        self._more = widgets.VBox()
        self._more_rows: dict[str, Any] = {}
        self._is_more_open = False
        self._compute_with_warnings({})

        self._grid = PanelGrid(self._choose_bin_at)
        self._draw()
        for setting, control in make_controls(matrix).items():
            self._add_control(setting, control)
        self.widget = self._assemble(self._arrange_controls(), self._grid.widget, "xt-explorer")

    # Results

    @property
    def spectra(self) -> xr.Dataset:
        """Every channel in all the frequency bins. The map shows these."""
        with collect_warnings():  # they are on screen already
            return self._hand_out(self._data.spectra)

    @property
    def selected(self) -> xr.Dataset:
        """Every channel in the chosen frequency range. The panels against energy show these."""
        return self._hand_out(self._data.selected)

    @property
    def subject(self) -> xr.Dataset:
        """The subject band in all the frequency bins. The panels against frequency show these."""
        return self._hand_out(self._data.subject)

    @property
    def code(self) -> str:
        """Python that makes `spectra`, `selected` and `subject` from a variable `matrix`."""
        return self._data.code

    def _hand_out(self, spectra: xr.Dataset) -> xr.Dataset:
        """A user may change these spectra in place, so later settings must not use them again."""
        self._cache.forget_spectra()
        return spectra

    # Actions

    def update(self, **settings: object) -> None:
        """Change any settings of ``.xt.explore``. If they cannot work, nothing changes.

        Examples
        --------
        >>> matrix = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128, bands=[0.5, 2, 5, 10])
        >>> explorer = matrix.xt.explore()
        >>> explorer.update(reference=(2, 10), view="energy")
        >>> explorer.selected.weight.values
        array([0., 1., 1.])
        """
        self._apply(settings)
        self._show_status()

    def pin(self, other: "Explorer | None" = None) -> None:
        """Keep the present curves, or those of another explorer, in grey for comparison.

        Examples
        --------
        >>> explorer = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128).xt.explore()
        >>> explorer.pin()
        >>> explorer.update(frequencies=(4, 16))
        """
        previous = self._pinned
        self._pinned = self._data if other is None else other._data
        try:
            self.update()
        except ValueError:
            self._pinned = previous
            raise

    def unpin(self) -> None:
        """Remove the grey curves.

        Examples
        --------
        >>> explorer = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128).xt.explore()
        >>> explorer.pin()
        >>> explorer.unpin()
        """
        self._pinned = None
        self.update()

    def save_data(self, stem: PathLike = _FILE_STEM) -> list[Path]:
        """Write the three Datasets as netCDF files, a script, and the matrix that it reads.

        The script makes the same spectra and the same explorer in a new kernel. Pinned curves from
        another matrix add a file for that one. No file is overwritten.

        Examples
        --------
        >>> explorer = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128).xt.explore()
        >>> [path.name for path in explorer.save_data("lags")]
        ['lags.nc', 'lags-selected.nc', 'lags-subject.nc', 'lags.py', 'lags-matrix.nc']
        """
        suffixes = (".nc", "-selected.nc", "-subject.nc", ".py", "-matrix.nc", "-pinned-matrix.nc")
        paths = dict(zip(suffixes, unused_paths(stem, *suffixes), strict=True))
        matrix = self._data.original_matrix
        pinned_matrix = matrix if self._pinned is None else self._pinned.original_matrix
        script = write_script(
            self._data,
            self._pinned,
            matrix_path=paths["-matrix.nc"],
            pinned_matrix_path=paths[
                "-matrix.nc" if pinned_matrix is matrix else "-pinned-matrix.nc"
            ],
        )
        writers: dict[Path, Callable[[Path], object]] = {
            paths[".nc"]: self.spectra.to_netcdf,
            paths["-selected.nc"]: self.selected.to_netcdf,
            paths["-subject.nc"]: self.subject.to_netcdf,
            paths[".py"]: lambda path: path.write_text(script, encoding="utf-8"),
            paths["-matrix.nc"]: matrix.to_netcdf,
        }
        if pinned_matrix is not matrix:
            writers[paths["-pinned-matrix.nc"]] = pinned_matrix.to_netcdf
        return write_files(writers)

    def save_figure(self, stem: PathLike = _FILE_STEM) -> Path:
        """Write the panels against energy as a PDF for print. No file is overwritten.

        Examples
        --------
        >>> explorer = xt.cross_matrix(xt.example(), segment=32, dt=1 / 128).xt.explore()
        >>> explorer.save_figure("lags").name
        'lags.pdf'
        """
        settings = self._settings
        quantities = dict.fromkeys([settings.lag, "covariance", *settings.chosen_quantities])
        figure = self.selected.xt.figure(
            list(quantities),
            time_unit="auto",
            old_errors=settings.old_errors,
            per_kev=settings.per_kev,
            response=settings.response,
            arf=settings.arf,
        )
        (path,) = unused_paths(stem, ".pdf")
        write_files({path: figure.savefig})
        return path

    def _save_from_button(self, save: Callable[[], list[Path]]) -> None:
        try:
            news = f"Saved {', '.join(str(path) for path in save())}."
        except OSError as error:
            news = f"Nothing was saved: {error}"
        self._show_text(news, self._small_print())

    def _choose_bin_at(self, frequency: float | None) -> None:
        """Act on a click, as if the user had moved the frequency slider."""
        ranges = self._data.checked_subject.ranges
        if frequency is None or not ranges.low[0] <= frequency < ranges.high[-1]:
            return
        low, high = ranges.pairs[np.searchsorted(ranges.high, frequency, side="right")].tolist()
        with self._moving_widgets():
            self._controls_by_setting["frequencies"].show((low, high), None)
        self._on_move("frequencies", "frequencies")

    # The parts that `Dashboard` needs

    def _compute(self, changes: dict[str, Any]) -> None:
        settings = change_settings(self._settings, changes, self._cache.original)
        data = ExplorerData(self._cache, settings)
        maker = PanelMaker(settings=settings, data=data, pinned=self._pinned)
        self._panels = {name: maker.make(name) for name in settings.panels}
        self._settings = settings
        self._data: ExplorerData = data

    def _draw(self) -> None:
        self._grid.draw(self._panels)

    def _draw_picture(self) -> Any:
        from xtiming.viz.figures import style
        from xtiming.viz.figures.draw import draw_map, draw_panel

        figure = style.new_figure(8.5, aspect=0.58)
        n_columns = count_columns(len(self._panels))
        axes = figure.subplots(len(self._panels) // n_columns, n_columns, squeeze=False)
        for ax, panel in zip(axes.ravel(), self._panels.values(), strict=True):
            style.apply_style(ax)
            if isinstance(panel, MapSpec):
                draw_map(ax, panel)
            else:
                draw_panel(ax, panel)
        metadata = self._data.checked_selected.metadata
        title = f"reference {metadata.reference}. {self._describe_pinned()}"
        style.set_figure_title(figure, with_target(metadata.target, title))
        return figure

    def _control_values(self) -> dict[str, Any]:
        """Ranges move to the edges of the matrix, so they are read from the results."""
        selected = self._data.checked_selected
        reference = selected.bands.join_adjacent(selected.weights != 0)
        return vars(self._settings) | {
            "reference": (float(reference.low[0]), float(reference.high[-1])),
            "subject": tuple(self._data.checked_subject.bands.pairs[0].tolist()),
            "frequencies": tuple(selected.ranges.pairs[0].tolist()),
            "bin_width": self._bin_width_in_use(),
            "blocks": self._settings.blocks or (0, count_blocks(self._cache.original)),
        }

    def _bin_width_in_use(self) -> float | None:
        if self._settings.bin_width is None:
            return None
        low, high = self._data.checked_subject.ranges.pairs[0]
        return float(f"{high - low:.6g}")

    def _show_controls(self, moved_widget: str | None = None) -> None:
        choices = (NONE, *VIEWS[self._settings.view])
        if self.controls["enlarge"].options != choices:
            with self._moving_widgets():
                self.controls["enlarge"].options = choices
        super()._show_controls(moved_widget)
        self.controls["rebin"].disabled = self._settings.bin_width is not None
        self.controls["max_steps"].disabled = self.controls["bias_mode"].value != "iterate"
        self._fill_more()

    def _show_status(self) -> None:
        self.controls["pin"].description = "Pin" if self._pinned is None else "Unpin"
        self._show_text(self._describe_pinned(), self._small_print())

    def _describe_pinned(self) -> str:
        if self._pinned is None:
            return ""
        selected = self._pinned.selected
        subject = read_bands(self._pinned.subject).describe(0, digits=3)
        return (
            f"Pinned in grey: reference {read_metadata(selected).reference}, "
            f"{describe_first_range(selected)}, subject {subject}."
        )

    def _small_print(self) -> list[str]:
        metadata = self._data.checked_selected.metadata
        segments = f"{metadata.n_segments:,} segments of {metadata.segment:g} s"
        if metadata.dates:
            segments += f" in {metadata.dates}"
        return [
            self._describe_flags_in_view(),
            with_target(metadata.target, f"{segments}; noise: {metadata.noise}. {_HINT}"),
        ]

    def _describe_flags_in_view(self) -> str:
        flags = 0
        for panel in self._panels.values():
            flags |= panel.all_flags
        if not flags:
            return ""
        marks = "Pale cells" if self._settings.view == "map" else "Open symbols"
        return f"{marks} are flagged: {describe_flags(flags)}."

    # The layout of the controls

    def _arrange_controls(self) -> Any:
        """Lay out the main controls in two columns, above a row of buttons and those under More."""
        self.controls["rebin"].layout.flex = "2 1 0"
        cells = [widgets.HBox([self.controls[name] for name in cell]) for cell in _MAIN_CONTROLS]
        columns = widgets.Layout(grid_template_columns="repeat(2, minmax(0, 1fr))", width="100%")

        self.controls["view"].layout.margin = "0 4px"
        self.controls["enlarge"].layout.flex = "3 1 150px"
        buttons = [
            self.controls["view"],
            self.controls["enlarge"],
            self._add_button(
                "Pin", lambda: self._attempt(self.pin if self._pinned is None else self.unpin)
            ),
            self._add_button("Save data", lambda: self._save_from_button(self.save_data)),
            self._add_button(
                "Save figure", lambda: self._save_from_button(lambda: [self.save_figure()])
            ),
            self._add_button("Show code", self._toggle_code),
            self._add_button("More", self._toggle_more),
        ]
        button_row = widgets.HBox(buttons, layout=widgets.Layout(flex_flow="row wrap"))
        return widgets.VBox([widgets.GridBox(cells, layout=columns), button_row, self._more])

    def _toggle_more(self) -> None:
        self._is_more_open = not self._is_more_open
        self.controls["more"].description = "Less" if self._is_more_open else "More"
        self._fill_more()

    def _fill_more(self) -> None:
        """Show a row for each group of controls that act on the panels in view."""
        if not self._is_more_open:
            self._more.children = ()
            return
        main_names = {name for cell in _MAIN_CONTROLS for name in cell}
        rows = []
        for group, settings in settings_under_more(self._settings, self._cache.original).items():
            if group not in self._more_rows:
                self._more_rows[group] = widgets.HBox([widgets.Label(group)]).add_class("xt-group")
            row = self._more_rows[group]
            names = [name for each in settings for name in self._controls_by_setting[each].widgets]
            controls = [self.controls[name] for name in names if name not in main_names]
            row.children = [row.children[0], *controls]
            rows.append(row)
        self._more.children = rows
