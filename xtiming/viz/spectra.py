"""Turn spectra into panels, with the options that plots, figures and the explorer share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, Literal, NamedTuple, TypeAlias, get_args

import numpy as np
import xarray as xr

from xtiming._messages import check_choice
from xtiming._typing import (
    ColoursLike,
    CurveStyle,
    ErrorName,
    FloatArray,
    LogScale,
    NumbersLike,
    PathLike,
    QuantitiesLike,
    TimeUnit,
)
from xtiming.data.bands import AxisLabel, Bands
from xtiming.data.observation import SECONDS_PER_DAY
from xtiming.data.units import TIME_UNITS
from xtiming.spectra.blocks import BlockCoords
from xtiming.spectra.dataset import QUANTITY_LABELS
from xtiming.spectra.error_bars import change_errors
from xtiming.spectra.folding import (
    band_width_factors,
    in_absolute_units,
    read_response_for,
    refuse_arf_without_response,
    unfolding_factors,
)
from xtiming.spectra.select import (
    FREQUENCY,
    MIN_N_FOR_ERROR_BARS,
    UPPER_LIMIT_LEVEL,
    Selection,
    intervals_for_plot,
    select,
)
from xtiming.stats.detection import invalidating_flags
from xtiming.stats.quantities import AMPLITUDES, COHERENCES, NON_NEGATIVE, ZERO_WITHOUT_LAG
from xtiming.viz.axes import NamedBins, TimeAxis, place_bins, time_axis_of
from xtiming.viz.labels import (
    COLOURS,
    DATE,
    RATE,
    frequency_text,
    per_kev_label,
    quantity_label,
    times_frequency_label,
    unfolded_label,
)
from xtiming.viz.panel import AxisKind, Curve, Line, MapSpec, PanelSpec, lag_sizes

#: Other spectra to draw too: by their labels, or as a list, or one Dataset.
Compared: TypeAlias = Mapping[str, xr.Dataset] | Sequence[xr.Dataset] | xr.Dataset | None

COHERENCE_RANGE = (0.0, 1.5)
#: A curve with more points than this is drawn as steps.
_MAX_POINTS = 250
#: These are per Hz, so they can be multiplied by frequency.
_SPECTRAL_DENSITIES = ("power", "real", "imag", "modulus")
#: Lags against frequency get a symmetric-logarithmic axis if their sizes differ by this factor.
_SYMLOG_RATIO = 30
#: The smallest tick, in seconds, for which each unit of lags is chosen.
_SMALLEST_TICKS: dict[TimeUnit, float] = {"ks": 500, "s": 0.1, "ms": 1e-5, "us": 0}


@dataclass(frozen=True, eq=False, kw_only=True)
class PlotOptions:
    """How spectra are drawn. See `Accessor.plot`."""

    logx: bool | None = None
    logy: LogScale = None
    times_frequency: bool = False
    with_noise: bool = False
    style: CurveStyle = "auto"
    intervals: bool | None = None
    per_kev: bool = False
    response: PathLike | None = None
    arf: PathLike | None = None
    time_unit: TimeUnit | Literal["auto"] = "s"
    old_errors: bool = False
    color: ColoursLike | None = None

    def __post_init__(self) -> None:
        check_choice(self.style, get_args(CurveStyle), "style")
        check_choice(self.time_unit, (*TIME_UNITS, "auto"), "time_unit")
        if isinstance(self.logy, str):
            check_choice(self.logy, ("symlog",), "logy, which may be True or False too,")
        refuse_arf_without_response(self.response, self.arf)

    @property
    def y_kind(self) -> AxisKind | None:
        if self.logy is None or self.logy == "symlog":
            return self.logy
        return "log" if self.logy else "linear"


# Choosing what to draw


def select_for_plot(
    spectra: xr.Dataset,
    method: str,
    *,
    label: str,
    compare: Compared,
    quantities: QuantitiesLike | None,
    frequency: NumbersLike | None,
    energy: NumbersLike | None,
    errors: ErrorName | None,
    x: str | None = None,
) -> dict[str, Selection]:
    """Select from the spectra and from those to `compare`, and return the selections by label."""
    quantities = quantities or _default_quantities(spectra)
    labelled: list[tuple[Any, Any]] = [(label, spectra)]
    if isinstance(compare, xr.Dataset):
        labelled.append(("", compare))
    elif isinstance(compare, Mapping):
        labelled += compare.items()
    elif compare is not None:
        labelled += [("", other) for other in compare]

    selections: dict[str, Selection] = {}
    for number, (name, dataset) in enumerate(labelled, start=1):
        selection = select(
            dataset,
            method,
            quantities=quantities,
            frequency=frequency,
            energy=energy,
            errors=errors,
            x=x,
        )
        if selections:
            _require_same_axes(next(iter(selections.values())), selection)
        if not name and len(labelled) > 1:
            name = selection.metadata.target or f"Spectra {number}"
        name = str(name or "")
        selections[f"{name} ({number})" if name in selections else name] = selection
    return selections


def _default_quantities(spectra: xr.Dataset) -> QuantitiesLike:
    """Use the quantities that a user has left, if they are few, and otherwise the time lag."""
    present = np.atleast_1d(spectra.coords.get("quantity", "time_lag")).tolist()
    return present if len(present) <= 4 or "time_lag" not in present else ["time_lag"]


def _require_same_axes(first: Selection, other: Selection) -> None:
    def describe(selection: Selection) -> str:
        return f"{selection.metadata.norm!r} against {selection.point_bins.label.name.lower()}"

    if (
        other.metadata.norm != first.metadata.norm
        or other.axis != first.axis
        or (other.point_bins.label != first.point_bins.label and first.x is None)
    ):
        raise ValueError(
            f"compare holds spectra in {describe(other)}, and these are in {describe(first)}. Give "
            "them the same norm, and choose the axis with frequency= or energy=."
        )


def selection_for_map(
    selections: Mapping[str, Selection], *, curves_were_chosen: bool
) -> Selection | None:
    """Return the selection to draw as a map, if there are too many curves. None means curves."""
    first, *others = selections.values()
    if not others and first.x is None and len(first.get("flag")) > len(COLOURS):
        if first.has_blocks and first.axis != "time":
            return _against_time(first)
        if not curves_were_chosen and len(first.curve_bins) > len(COLOURS):
            return first
    _require_few_curves(first, *others)
    return None


def _require_few_curves(*selections: Selection) -> None:
    """Refuse more curves than there are colours."""
    n_curves = sum(len(selection.get("flag")) for selection in selections)
    if n_curves > len(COLOURS) and selections[0].x is not None:
        raise ValueError(
            f"{n_curves} curves against {selections[0].x} are too many for one panel. Choose up to "
            f"{len(COLOURS)} bands and ranges, with energy= and frequency=."
        )
    if n_curves > len(COLOURS):
        raise ValueError(
            f"{n_curves} curves are too many for one panel. Choose up to {len(COLOURS)}: "
            "frequency=5 or frequency=[0.3, 5] draws against energy, and energy=6.4 against "
            "frequency."
        )


def _against_time(selection: Selection) -> Selection:
    sizes = selection.spectra.sizes
    if sizes["channel"] > 1 and sizes["frequency"] > 1:
        raise ValueError(
            "These spectra vary with time, frequency and energy, which is too much for one panel. "
            "Give one energy= for a map of time and frequency, one frequency= for a map of time "
            "and energy, or both for a curve against time."
        )
    return replace(selection, axis="time")


# Units


class PlotUnits(NamedTuple):
    """A quantity of `selection` is drawn times `factor`, which is (curve, point)."""

    selection: Selection
    factor: FloatArray
    label: AxisLabel


def plot_units(selection: Selection, quantity: str, options: PlotOptions) -> PlotUnits:
    """Apply the options that change the units of a quantity."""
    factor = np.ones(selection.get("flag").shape)
    is_unfolded = options.response is not None and quantity in AMPLITUDES
    is_per_kev = options.per_kev and options.response is None and quantity in (*AMPLITUDES, "power")
    if is_unfolded or is_per_kev:
        selection = in_absolute_units(replace(selection, quantities=[quantity]))
        if options.response is None:
            factor = factor / band_width_factors(selection)
        else:
            response = read_response_for(selection, options.response, options.arf)
            factor = factor * unfolding_factors(response)

    norm = selection.metadata.norm
    label = quantity_label(quantity, norm)
    if options.times_frequency and quantity in _SPECTRAL_DENSITIES:
        factor = factor * selection.get("frequency")
        label = times_frequency_label(quantity, norm)
    if quantity == "time_lag" and options.time_unit != "auto":
        factor = factor * TIME_UNITS[options.time_unit]
        label = _time_lag_label(options.time_unit)
    if is_unfolded:
        label = unfolded_label(label)
    if is_per_kev:
        label = per_kev_label(label, quantity)
    if options.with_noise and quantity == "power":
        label = AxisLabel(f"{label.name}, noise included", label.unit)
    return PlotUnits(selection, factor, label)


def _time_lag_label(unit: TimeUnit) -> AxisLabel:
    return AxisLabel(QUANTITY_LABELS["time_lag"], unit.replace("u", "µ"))


def choose_time_unit(smallest_tick: float) -> TimeUnit:
    """Return the unit of lags in which an axis has short labels. The tick is in seconds."""
    return next(unit for unit, lowest in _SMALLEST_TICKS.items() if smallest_tick >= lowest)


def _suitable_time_unit(panel: PanelSpec) -> TimeUnit:
    """Return the unit that suits the axis of a panel of time lags in seconds."""
    scale = panel.y_scale
    return choose_time_unit(scale.symlog_threshold or max(-scale.low, scale.high) / 4)


def _in_suitable_time_unit(panel: PanelSpec) -> PanelSpec:
    unit = _suitable_time_unit(panel)
    curves = [curve.multiply(TIME_UNITS[unit]) for curve in panel.curves]
    return replace(panel, curves=curves, y_label=_time_lag_label(unit))


def with_chosen_time_unit(selection: Selection, quantity: str, options: PlotOptions) -> PlotOptions:
    """Replace a `time_unit` of "auto" by the unit that the panel of this quantity would choose."""
    if quantity != "time_lag" or options.time_unit != "auto":
        return options
    in_seconds = spectra_panel({"": selection}, quantity, replace(options, time_unit="s"))
    return replace(options, time_unit=_suitable_time_unit(in_seconds))


# Curves


def spectra_panel(
    selections: Mapping[str, Selection],
    quantity: str,
    options: PlotOptions,
    time_axis: TimeAxis | None = None,
) -> PanelSpec:
    """Make the panel of one quantity, for selections by their labels."""
    curves = []
    noise_lines = []
    for name, selection in selections.items():
        units = plot_units(selection, quantity, options)
        new_curves = _make_curves(units.selection, name, quantity, options, time_axis)
        time_axis = time_axis_of(new_curves[0].bins)  # later selections share it
        if options.with_noise and quantity == "power":
            levels = units.selection.get("noise_power") * units.selection.edit_factor(quantity)
            new_curves = [curve.add(level) for curve, level in zip(new_curves, levels, strict=True)]
            centres = new_curves[0].bins.centre
            noise_lines += [Line(x=centres, y=level) for level in levels * units.factor]
        for curve, factor in zip(new_curves, units.factor, strict=True):
            curves.append(curve.multiply(factor))

    if options.color is not None:
        curves = with_colours(curves, options.color)

    if len(selections) > 1 and isinstance(curves[0].bins, NamedBins):
        raise ValueError('compare needs an x that holds numbers, such as x="mjd".')
    y_kind = options.y_kind or _default_y_kind(quantity, curves)
    if quantity == "power" and y_kind != "log":  # this axis can show a negative power as it is
        curves = [replace(curve, upper_limit=None) for curve in curves]
    panel = PanelSpec(
        curves=curves,
        y_label=units.label,
        y_kind=y_kind,
        meaningful_range=COHERENCE_RANGE if quantity in COHERENCES else (-np.inf, np.inf),
        logx=options.logx,
        guide=guide_for(quantity),
        lines=noise_lines,
        has_legend=len(curves) > 1 or bool(next(iter(selections))),
    )
    if quantity == "time_lag" and options.time_unit == "auto":
        return _in_suitable_time_unit(panel)
    return panel


def _make_curves(
    selection: Selection, name: str, quantity: str, options: PlotOptions, time_axis: TimeAxis | None
) -> list[Curve]:
    bins = _bins_of_curves(selection, time_axis)
    style = options.style
    if style == "auto":
        style = "steps" if len(bins[0]) > _MAX_POINTS and selection.x is None else "points"

    arrays = {
        "value": selection.get("value", quantity),
        "error": selection.get("error", quantity),
        "n": selection.get("n_averaged"),
        "flag": selection.get("flag"),
    }
    if options.old_errors and selection.axis == "energy":
        with_old_errors = replace(selection, spectra=change_errors(selection.spectra, "frequency"))
        arrays["old_error"] = with_old_errors.get("error", quantity)
    if options.intervals is not False and style == "points":
        intervals = intervals_for_plot(
            selection,
            quantity,
            everywhere=bool(options.intervals),
            with_noise=options.with_noise and quantity == "power",
        )
        arrays |= intervals._asdict()

    labels = _curve_labels(selection)
    if name:
        labels = [name] if len(labels) == 1 else [f"{name}, {label}" for label in labels]
    curves = []
    for index, label in enumerate(labels):
        rows: dict[str, Any] = {key: values[index] for key, values in arrays.items()}
        curves.append(Curve(bins=bins[index], label=label, style=style, **rows))
    return curves


def _bins_of_curves(selection: Selection, time_axis: TimeAxis | None) -> list[Bands]:
    """Return where the points of each curve lie. Against rate, each has that of its own band."""
    n_curves = len(selection.get("flag"))
    if selection.x in (None, "time"):
        return [place_bins(selection.point_bins, time_axis)] * n_curves
    assert selection.x is not None
    coordinate = selection.spectra[selection.x]
    name = str(coordinate.attrs.get("long_name", selection.x))
    label = {"rate": RATE, "mjd": DATE}.get(selection.x)
    label = label or AxisLabel(name, str(coordinate.attrs.get("units", "")))
    if coordinate.dtype.kind not in "iufb":
        positions = np.arange(float(coordinate.size))
        names = tuple(str(value) for value in coordinate.values)
        return [NamedBins(positions, positions, label, names)] * n_curves
    half_width = 0.0
    if selection.x == "mjd":
        half_width = (selection.get("stop") - selection.get("start"))[0] / (2 * SECONDS_PER_DAY)
    rows = selection.get(selection.x).astype(float)
    return [Bands(row - half_width, row + half_width, label) for row in rows]


def with_colours(curves: list[Curve], color: Any) -> list[Curve]:
    """Apply a user's `color` argument."""
    from matplotlib.colors import is_color_like, to_hex

    colours = [color] * len(curves) if is_color_like(color) or np.isscalar(color) else list(color)
    if len(colours) != len(curves) or not all(is_color_like(colour) for colour in colours):
        raise ValueError(
            f'color must be a Matplotlib colour, such as "black", or a list with one for each of '
            f"the {len(curves)} curves; got {color!r}."
        )
    return [
        replace(curve, colour=to_hex(colour)) for curve, colour in zip(curves, colours, strict=True)
    ]


def _default_y_kind(quantity: str, curves: Sequence[Curve]) -> AxisKind:
    # Against energy, such an axis would turn a smooth lag into a step where it crosses zero.
    if quantity == "time_lag" and curves[0].bins.label == FREQUENCY:
        sizes = lag_sizes(curves)
        return "symlog" if len(sizes) and sizes.max() > _SYMLOG_RATIO * sizes.min() else "linear"
    if curves[0].bins.label == RATE:  # the rms–flux relation is a straight line
        return "linear"
    values = np.concatenate([curve.value[curve.value > 0] for curve in curves])
    is_wide = len(values) > 1 and values.max() > 5 * values.min()
    return "log" if quantity in NON_NEGATIVE and is_wide else "linear"


def guide_for(quantity: str) -> float | None:
    """Return the value that a quantity is usually compared with."""
    if quantity in COHERENCES:
        return 1.0
    return None if quantity in ("modulus", "rms", "covariance") else 0.0


# Maps


def spectra_map(
    selection: Selection,
    quantity: str,
    options: PlotOptions | None = None,
    time_axis: TimeAxis | None = None,
) -> MapSpec:
    """Make a map with the points along x and the curves up y. A dynamic power spectrum is νP(ν)."""
    options = options or PlotOptions()
    has_curve_option = options.response is not None or options.color is not None
    if has_curve_option or options.with_noise or options.per_kev:
        raise ValueError(
            "color, with_noise, per_kev and response are for curves, and these spectra make a map. "
            "Choose up to six curves with frequency= or energy=."
        )
    is_dynamic = selection.axis == "time"
    is_dynamic_power = is_dynamic and quantity == "power"
    if is_dynamic_power and selection.curve_bins.label == FREQUENCY:
        options = replace(options, times_frequency=True)
    units = plot_units(selection, quantity, options)
    value = selection.get("value", quantity) * units.factor
    flag = selection.get("flag")
    is_invalid = flag & invalidating_flags(quantity) > 0

    # The colours follow the valid values, apart from a few extreme ones.
    is_valid = np.isfinite(value) & ~is_invalid
    shown = value[is_valid if is_valid.any() else np.isfinite(value)]
    low, high = np.percentile(shown, [2, 99.5 if is_dynamic else 98]) if len(shown) else (0.0, 1.0)
    if quantity == "time_lag" and options.time_unit == "auto":
        options = replace(options, time_unit=choose_time_unit(max(-low, high) / 2))
        return spectra_map(selection, quantity, options, time_axis)
    if is_dynamic_power and high > 0:
        low = max(low, 0)
    if quantity in ZERO_WITHOUT_LAG:
        largest = float(max(abs(low), abs(high))) or 1.0
        colour_map = "RdBu_r"
        colour_limits = (-largest, largest)
    else:
        colour_map = "viridis"
        colour_limits = (float(low), float(high if high > low else low + 1))

    return MapSpec(
        x=place_bins(selection.point_bins, time_axis),
        y=selection.curve_bins,
        logx=options.logx,
        value=value,
        error=selection.get("error", quantity) * units.factor,
        n=selection.get("n_averaged"),
        flag=flag,
        # Short blocks nearly all have a flag for few averages.
        is_faint=is_invalid if is_dynamic else flag > 0,
        label=units.label,
        colour_map=colour_map,
        colour_limits=colour_limits,
    )


# Text


def bin_labels(selection: Selection, dim: str) -> list[str]:
    if dim == "block":
        return BlockCoords.from_dataset(selection.spectra).labels()
    bins = selection.bins(dim)
    if dim == "frequency":
        return [frequency_text(low, high) for low, high in bins.pairs]
    return [bins.describe(index, digits=3) for index in range(len(bins))]


def _curve_labels(selection: Selection) -> list[str]:
    """Name the bins in which each curve differs from the others."""
    curve_dims = selection.dims[:-1]
    varying_dims = [dim for dim in curve_dims if selection.spectra.sizes[dim] > 1]
    labels_by_dim = [bin_labels(selection, dim) for dim in varying_dims or curve_dims[-1:]]
    return [", ".join(labels) for labels in product(*labels_by_dim)]


def describe_selection(selection: Selection, *, with_errors: bool = True) -> str:
    """Name the bins that all the curves share, the reference, and the kind of error."""
    sizes = selection.spectra.sizes
    shared_bins = [bin_labels(selection, dim)[0] for dim in selection.dims[:-1] if sizes[dim] == 1]
    text = f"Reference {selection.metadata.reference}"
    if shared_bins:
        text = f"{', '.join(shared_bins)}. {text}"
    if with_errors:
        text += f"; {selection.metadata.error_kind.description}"
    return text


def has_plain_errors(panel: PanelSpec) -> bool:
    """Return whether any bar of a panel is a 1σ error, and not a confidence interval."""
    return any(curve.lower is None or np.isnan(curve.lower).any() for curve in panel.curves)


def describe_bars(panel: PanelSpec) -> list[str]:
    """Say what the bars and arrows mean, where they are not plain errors."""
    remarks = []
    if any(curve.lower is not None and np.isfinite(curve.lower).any() for curve in panel.curves):
        where = f" where N < {MIN_N_FOR_ERROR_BARS}" if has_plain_errors(panel) else ""
        remarks.append(f"68% intervals{where}")
    if any(curve.is_upper_limit.any() for curve in panel.curves):
        remarks.append(f"arrows: {UPPER_LIMIT_LEVEL:.0%} limits")
    return remarks


def write_heading(selections: Mapping[str, Selection], panels: Sequence[PanelSpec]) -> str:
    """Describe the selections, and the bars of the panels that were made from them."""
    with_errors = not panels or any(has_plain_errors(panel) for panel in panels)
    descriptions = [
        describe_selection(each, with_errors=with_errors) for each in selections.values()
    ]
    remarks = [remark for panel in panels for remark in describe_bars(panel)]
    return "; ".join([" | ".join(dict.fromkeys(descriptions)), *dict.fromkeys(remarks)])
