"""The explorer's settings, in one table with their defaults and their controls."""

from collections.abc import Callable, Set
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, TypeAlias, get_args

import ipywidgets as widgets
import numpy as np
import xarray as xr

from xtiming._messages import check_choice
from xtiming._typing import (
    BiasMode,
    ExplorerView,
    Norm,
    NumberLike,
    NumbersLike,
    PathLike,
    QuantityName,
    RangeLike,
)
from xtiming.check.highlights import choose_subject_band, find_highlights
from xtiming.data.bands import Bands
from xtiming.data.units import as_array, as_positive, as_range
from xtiming.fourier.frequency_bins import DEFAULT_REBIN
from xtiming.noise.matrix import as_background_rates
from xtiming.noise.models import NoiseLike, is_given_as_levels
from xtiming.spectra.dataset import QUANTITY_LABELS, read_bands, read_ranges
from xtiming.spectra.reference import ReferenceLike, reference_weights
from xtiming.stats.quantities import QUANTITIES, Bias
from xtiming.viz.dashboards.controls import (
    NONE,
    BiasControl,
    Control,
    NoiseControl,
    RangeControl,
    SimpleControl,
    make_widget,
)

#: The panels of each view, row by row.
VIEWS: dict[ExplorerView, tuple[str, ...]] = {
    "overview": ("frequency power", "frequency lag", "energy amplitude", "energy lag"),
    "energy": ("counts", "energy quantity", "energy amplitude", "energy lag"),
    "frequency": ("frequency power", "frequency lag", "frequency coherence", "frequency quantity"),
    "map": ("map",),
    "iteration": ("step coherence", "step bias"),
    "time": ("time rms", "time lag"),
}
_N_FREQUENCY_STOPS = 80

# The sets of panels that a setting can act on.
_ALL = frozenset(panel for panels in VIEWS.values() for panel in panels)
_SPECTRA = _ALL - {"counts"}
_ENERGY = frozenset({"energy amplitude", "energy lag", "energy quantity"})
_FREQUENCY = frozenset(VIEWS["frequency"])
_STEPS = frozenset(VIEWS["iteration"])
_TIME = frozenset(VIEWS["time"])
_MAP = frozenset({"map"})
_CHANNELS = _ENERGY | _MAP | {"counts"}
_LAGS = frozenset({"energy lag", "frequency lag", "time lag"})
_CHOSEN = frozenset({"energy quantity", "frequency quantity"})
_POWERS = frozenset({"frequency power", "frequency quantity"})
_AMPLITUDES = _SPECTRA - _LAGS - {"frequency coherence", "step coherence"}


def count_blocks(matrix: xr.Dataset) -> int:
    """Return the number of blocks; 1 for a matrix without any."""
    return matrix.sizes.get("block", 1)


def available_views(matrix: xr.Dataset) -> list[ExplorerView]:
    """Return the views of a matrix. Only one with several blocks can be seen against time."""
    return [view for view in VIEWS if view != "time" or count_blocks(matrix) > 1]


# The kinds of control. Each `ControlMaker` takes the name of its setting, and the matrix.

ControlMaker: TypeAlias = Callable[[str, xr.Dataset], Control]


def _simple(
    widget_class: Any, *labels: Any, none_value: Any = NONE, **options: Any
) -> ControlMaker:
    def make(name: str, matrix: xr.Dataset) -> Control:
        return SimpleControl(name, make_widget(widget_class, *labels, **options), none_value)

    return make


def _checkbox(description: str) -> ControlMaker:
    return _simple(widgets.Checkbox, description, indent=False)


def _dropdown(description: str, label_pixels: int, options: Any) -> ControlMaker:
    return _simple(widgets.Dropdown, description, label_pixels, options=options)


def _band_range(name: str, matrix: xr.Dataset) -> Control:
    bands = read_bands(matrix)
    return RangeControl(name, name.title(), np.unique(bands.pairs), bands.label.unit)


def _frequency_range(name: str, matrix: xr.Dataset) -> Control:
    edges = np.unique(read_ranges(matrix).pairs)
    wanted = np.geomspace(edges[0], edges[-1], _N_FREQUENCY_STOPS)
    stops = edges[np.searchsorted(edges, wanted).clip(max=len(edges) - 1)]
    return RangeControl(name, "Frequency", stops, "Hz")


def _block_range(name: str, matrix: xr.Dataset) -> Control:
    return RangeControl(name, "Blocks", np.arange(count_blocks(matrix) + 1), "")


def _grouping_slider(name: str, matrix: xr.Dataset) -> Control:
    largest = max(matrix.sizes["channel"] // 2, 1)
    return SimpleControl(name, make_widget(widgets.IntSlider, "Grouping", 64, min=1, max=largest))


def _view_buttons(name: str, matrix: xr.Dataset) -> Control:
    options = [(view.title(), view) for view in available_views(matrix)]
    return SimpleControl(
        name, widgets.ToggleButtons(options=options, style={"button_width": "auto"})
    )


def _bias_boxes(name: str, matrix: xr.Dataset) -> Control:
    return BiasControl()


def _noise_boxes(name: str, matrix: xr.Dataset) -> Control:
    highest = float(read_ranges(matrix).high[-1])
    return NoiseControl(n_detectors=int(matrix.attrs["detectors"]), highest_frequency=highest)


_REBIN_SLIDER = _simple(widgets.FloatSlider, "Rebinning c₀", 76, min=1.05, max=2, step=0.05)
_BIN_WIDTH_BOX = _simple(
    widgets.BoundedFloatText, "Linear bins, Hz", 98, none_value=0, min=0, max=1e12
)
_QUANTITY_CHOICES = [(label, name) for name, label in QUANTITY_LABELS.items()]
_QUANTITY_MENU = _dropdown("Quantity", 52, [("Re and Im", "real, imag"), *_QUANTITY_CHOICES])
_MAP_MENU = _dropdown("Map", 34, _QUANTITY_CHOICES)
_LAG_MENU = _dropdown("Lag", 34, [("Time lag", "time_lag"), ("Phase lag", "phase")])
_ERROR_MENU = _dropdown("Errors", 40, [("Formulae", NONE), ("Jackknife", "jackknife")])
_AXIS_CHOICES = [("Automatic", NONE), ("Linear", False)]
_X_AXIS_MENU = _dropdown("x axis", 40, [*_AXIS_CHOICES, ("Logarithmic", True)])
_LAG_AXIS_MENU = _dropdown("Lag axis", 52, [*_AXIS_CHOICES, ("Symmetric log", True)])


def setting(
    default: Any,
    make_control: ControlMaker | None = None,
    group: str = "",
    acts_on: Set[str] = _ALL,
) -> Any:
    """Make one row of the table below.

    A control with a `group` is under More, and is shown only while a panel that it `acts_on` is.
    """
    metadata = {"make_control": make_control, "group": group, "acts_on": acts_on}
    return field(default=default, metadata=metadata)


@dataclass(frozen=True, eq=False, kw_only=True)
class ExplorerSettings:
    """Each setting with its default and its control. See `Accessor.explore` for their meanings."""

    reference: ReferenceLike | None = setting(None, _band_range)
    subject: RangeLike | None = setting(None, _band_range)
    frequencies: RangeLike | None = setting(None, _frequency_range)
    rebin: float = setting(DEFAULT_REBIN, _REBIN_SLIDER)
    view: ExplorerView = setting("overview", _view_buttons)
    enlarge: str | None = setting(None, _dropdown("Enlarge", 48, [NONE]))

    grouping: int = setting(1, _grouping_slider, "Data", _CHANNELS)
    bin_width: NumberLike | None = setting(None, _BIN_WIDTH_BOX, "Data", _FREQUENCY | _MAP | _STEPS)
    optimal: bool = setting(False, _checkbox("Optimal reference weights"), "Data")

    blocks: tuple[int, int] | None = setting(None, _block_range, "Blocks")
    errors: Literal["jackknife"] | None = setting(
        None, _ERROR_MENU, "Blocks", _ENERGY | _FREQUENCY | _MAP
    )
    rescale: bool = setting(False, _checkbox("Rescale blocks"), "Blocks", _ALL - _TIME)

    noise: NoiseLike = setting("auto", _noise_boxes, "Corrections", _SPECTRA)
    bias: BiasMode | Bias = setting("iterate", _bias_boxes, "Corrections", _SPECTRA)
    background: NumbersLike | None = setting(None)

    quantity: QuantityName | Literal["real, imag"] = setting(
        "real, imag", _QUANTITY_MENU, "Show", _CHOSEN
    )
    map_quantity: QuantityName = setting("phase", _MAP_MENU, "Show", _MAP)
    lag: Literal["time_lag", "phase"] = setting("time_lag", _LAG_MENU, "Show", _LAGS)
    old_errors: bool = setting(False, _checkbox("Overlay old errors"), "Show", _ENERGY)
    with_noise: bool = setting(False, _checkbox("Noise in the power"), "Show", _POWERS | _CHOSEN)

    norm: Norm = setting("frac", _dropdown("Norm", 34, get_args(Norm)), "Axes", _AMPLITUDES)
    logx: bool | None = setting(None, _X_AXIS_MENU, "Axes", _CHANNELS | _FREQUENCY)
    symlog: bool | None = setting(None, _LAG_AXIS_MENU, "Axes", _LAGS)
    times_frequency: bool = setting(True, _checkbox("νP(ν)"), "Axes", _POWERS | _MAP)
    per_kev: bool = setting(False, _checkbox("Per keV"), "Axes", _ENERGY - _LAGS)
    response: PathLike | None = setting(None)
    arf: PathLike | None = setting(None)

    @property
    def panels(self) -> tuple[str, ...]:
        """The names of the panels that are in view."""
        return VIEWS[self.view] if self.enlarge is None else (self.enlarge,)

    @property
    def chosen_quantities(self) -> list[str]:
        return ["real", "imag"] if self.quantity == "real, imag" else [self.quantity]

    def names_not_at_default(self) -> list[str]:
        def is_default(value: object, default: object) -> bool:
            return type(value) is type(default) and value == default

        return [
            each.name
            for each in fields(self)
            if not is_default(getattr(self, each.name), each.default)
        ]


def make_controls(matrix: xr.Dataset) -> dict[str, Control]:
    """Make the control of each setting that has one."""
    makers = {each.name: each.metadata["make_control"] for each in fields(ExplorerSettings)}
    return {name: make(name, matrix) for name, make in makers.items() if make is not None}


def settings_under_more(settings: ExplorerSettings, matrix: xr.Dataset) -> dict[str, list[str]]:
    """Return, group by group, the names of the settings that act on the panels in view."""
    groups: dict[str, list[str]] = {}
    for each in fields(settings):
        group = each.metadata["group"]
        if group and not each.metadata["acts_on"].isdisjoint(settings.panels):
            groups.setdefault(group, []).append(each.name)
    if count_blocks(matrix) == 1:
        del groups["Blocks"]
    return groups


def change_settings(
    settings: ExplorerSettings, changes: dict[str, Any], matrix: xr.Dataset
) -> ExplorerSettings:
    """Apply and check some changes. The result has plain numbers, and its defaults filled in."""
    for name in changes:
        check_choice(name, [each.name for each in fields(settings)], "explorer setting")
    if "view" in changes:  # a new view shows all its panels
        settings = replace(settings, enlarge=None)
    if "rebin" in changes:  # a new rebinning constant ends linear bins
        settings = replace(settings, bin_width=None)
    settings = replace(settings, **changes)

    view = _view_that_holds(settings, available_views(matrix))
    check_choice(settings.quantity, ("real, imag", *QUANTITIES), "quantity")
    check_choice(settings.map_quantity, QUANTITIES, "map_quantity")
    check_choice(settings.lag, ("time_lag", "phase"), "lag")
    if settings.errors is not None:
        check_choice(settings.errors, ("jackknife",), "errors, which may be None too,")
    if not isinstance(settings.grouping, int | np.integer):
        raise ValueError(f"grouping must be a whole number of channels; got {settings.grouping!r}.")

    bands = read_bands(matrix)
    frequencies = settings.frequencies
    if frequencies is None:
        highlight = find_highlights(matrix, settings.noise)[0]
        frequencies = (highlight.low, highlight.high)
    frequencies = as_range(frequencies, "Hz", "frequencies")
    subject = settings.subject
    if subject is None:
        subject = choose_subject_band(matrix, settings.noise, frequencies)
    bin_width = settings.bin_width
    noise = settings.noise
    background = settings.background
    return replace(
        settings,
        view=view,
        reference=_plain_reference(settings.reference, bands),
        subject=as_range(subject, bands.label.unit, "subject"),
        frequencies=frequencies,
        blocks=_check_blocks(settings.blocks, count_blocks(matrix)),
        bin_width=None if bin_width is None else as_positive(bin_width, "Hz", "bin_width"),
        bias=settings.bias if isinstance(settings.bias, Bias) else Bias(settings.bias),
        noise=as_array(noise, "", "noise") if is_given_as_levels(noise) else noise,
        background=None if background is None else as_background_rates(background, len(bands)),
    )


def _view_that_holds(settings: ExplorerSettings, views: list[ExplorerView]) -> ExplorerView:
    """Return the chosen view, or another one if it does not have the enlarged panel."""
    view = check_choice(settings.view, views, "view")
    if settings.enlarge is None:
        return view
    all_panels = dict.fromkeys(panel for each in views for panel in VIEWS[each])
    check_choice(settings.enlarge, all_panels, "enlarge")
    return next(each for each in (view, *views) if settings.enlarge in VIEWS[each])


def _check_blocks(blocks: Any, n_blocks: int) -> tuple[int, int] | None:
    """Return (first, stop), or None for all the blocks."""
    if blocks is None:
        return None
    first, stop = as_range(blocks, "", "blocks")
    first = max(first, 0)
    stop = min(stop, n_blocks)
    if first >= stop or first % 1 or stop % 1:
        raise ValueError(
            f"blocks must be (first, stop), whole numbers from 0 to {n_blocks}; got {blocks!r}. A "
            "matrix has blocks if it was made with xt.cross_matrix(..., blocks=32)."
        )
    return None if stop - first == n_blocks else (int(first), int(stop))


def _plain_reference(reference: ReferenceLike | None, bands: Bands) -> ReferenceLike:
    """Return a (low, high) tuple, a list of those, or an array of weights."""
    if reference is None:
        return float(bands.low[0]), float(bands.high[-1])
    weights = reference_weights(reference, bands)
    if not np.isin(weights, (0, 1)).all():
        return weights
    ranges = [tuple(pair) for pair in bands.join_adjacent(weights != 0).pairs.tolist()]
    return ranges[0] if len(ranges) == 1 else ranges
