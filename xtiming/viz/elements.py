"""HoloViews elements for curves and maps, and the columns of data behind them."""

from collections.abc import Sequence
from functools import cache
from typing import Any, TypeAlias

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
from bokeh.models import CustomJSTickFormatter, HoverTool
from holoviews.plotting.util import process_cmap

from xtiming._typing import IntArray
from xtiming.data.bands import AxisLabel
from xtiming.stats.detection import describe_flags
from xtiming.viz.axes import Scale, TimeAxis, x_scale_for
from xtiming.viz.labels import for_bokeh
from xtiming.viz.panel import Curve, MapSpec, place_marks

Columns: TypeAlias = dict[str, Any]

#: The columns that hold the ends of each kind of bar, as x, y, x, y. See `Marks`.
BAR_COLUMNS = {
    "old": ("x", "old_bottom", "x", "old_top"),
    "error": ("upright", "bottom", "upright", "top"),
    "width": ("left", "level", "right", "right_level"),
}
#: The columns that hold heights on the y axis.
Y_COLUMNS = ("y", "bottom", "top", "level", "right_level", "old_bottom", "old_top")
#: The columns that hold the edges of a map's cells.
CELL_COLUMNS = ("x_low", "y_low", "x_high", "y_high")

#: For a `Marks.side` of 0, 1 and −1.
_MARKER_SHAPES = np.array(["circle", "triangle", "inverted_triangle"])
_NUMBER_FORMAT = "{%.4g}"


def make_dimension(name: str, label: str | AxisLabel, scale: Scale) -> Any:
    """Make an axis with fixed limits."""
    return hv.Dimension(name, label=for_bokeh(label), range=(scale.low, scale.high))


def _describe_each_flag(flags: IntArray) -> list[str]:
    descriptions = {flag: describe_flags(flag) or "none" for flag in set(flags.tolist())}
    return [descriptions[flag] for flag in flags.tolist()]


def _hover_tool(first_rows: list[tuple[str, str]]) -> Any:
    rows = [
        *first_rows,
        ("value", f"@value{_NUMBER_FORMAT} ± @error{_NUMBER_FORMAT}"),
        ("N", "@n{%d}"),
        ("flags", "@reason"),
    ]
    number_columns = ("low", "high", "value", "error", "n", *CELL_COLUMNS)
    return HoverTool(tooltips=rows, formatters={f"@{name}": "printf" for name in number_columns})


# Curves


def curve_columns(
    curves: Sequence[Curve], x_scale: Scale, y_scale: Scale, *, first_number: int = 0
) -> Columns:
    """Return everything that is drawn of some curves, and everything that hovering shows."""
    by_curve: list[Columns] = []
    for number, curve in enumerate(curves, start=first_number):
        colour = curve.colour_as_number(number)
        n_points = len(curve.value)
        columns = place_marks(curve, x_scale, y_scale)._asdict()
        columns["shape"] = _MARKER_SHAPES[columns.pop("side")]
        columns |= {
            "alpha": np.full(n_points, 1.0 if curve.style == "points" else 0.0),
            "colour": np.full(n_points, colour),
            "fill": np.where(curve.flag > 0, "white", colour),
            "low": curve.bins.low,
            "high": curve.bins.high,
            "value": curve.value,
            "error": curve.error,
            "n": curve.n.astype(float),
            "curve": np.full(n_points, curve.label or " "),
            "reason": np.array(_describe_each_flag(curve.flag), dtype=str),
        }
        by_curve.insert(0 if curve.colour else len(by_curve), columns)  # the first is drawn behind

    joined = {}
    for name in by_curve[0]:
        values = np.concatenate([columns[name] for columns in by_curve])
        joined[name] = values.tolist() if values.dtype.kind == "U" else values
    return joined


def curve_hover_tool(*, shows_bin: bool) -> Any:
    """Return a tool that shows the `curve_columns` of the point under the mouse."""
    rows = [("curve", "@curve")]
    if shows_bin:
        rows.append(("bin", f"@low{_NUMBER_FORMAT} to @high{_NUMBER_FORMAT}"))
    return _hover_tool(rows)


def curve_elements(
    columns: Columns, x: Any, y: Any, *, label: str = "", hover_shows_bin: bool = True
) -> list[Any]:
    """Return the error bars, the bars across the bins, and the markers, on the Dimensions x, y."""
    # A legend needs a fixed colour and alpha. Otherwise they come from the columns.
    colour = columns["colour"][0] if label else "colour"
    alpha = float(columns["alpha"].max()) if label else "alpha"

    elements = []
    for ends in (BAR_COLUMNS["error"], BAR_COLUMNS["width"]):
        data = tuple(columns[name] for name in (*ends, "colour"))
        bars = hv.Segments(data, [x, y, "x_end", "y_end"], ["colour"]).opts(
            color=colour,
            line_width=1.2,
            apply_ranges=False,
            show_legend=False,
            backend="bokeh",
        )
        elements.append(bars)

    names = [
        "low",
        "high",
        "value",
        "error",
        "n",
        "shape",
        "colour",
        "fill",
        "curve",
        "reason",
        "alpha",
    ]
    data = tuple(columns[name] for name in ("x", "y", *names))
    markers = hv.Scatter(data, [x], [y, *names], label=label).opts(
        line_color=colour,
        fill_color="fill",
        marker="shape",
        size=5,
        alpha=alpha,
        tools=[curve_hover_tool(shows_bin=hover_shows_bin)],
        backend="bokeh",
    )
    return [*elements, markers]


def dashed_line(x_values: Any, y_values: Any, x: Any, y: Any) -> Any:
    """Return a grey line that does not affect the limits of the axes."""
    return hv.Curve((x_values, y_values), x, y).opts(
        color="grey", line_width=1, line_dash="dashed", apply_ranges=False, backend="bokeh"
    )


# Maps


@cache
def palette(colour_map: str) -> list[str]:
    """Return the colours of a Matplotlib colour map."""
    return list(process_cmap(colour_map, 64, "matplotlib"))


def map_columns(spec: MapSpec) -> Columns:
    """Return everything that is drawn of a map, and everything that hovering shows."""
    left = spec.x_scale.make_drawable(spec.x.low)
    bottom = x_scale_for(spec.y).make_drawable(spec.y.low)
    edges = np.broadcast_arrays(left, bottom[:, None], spec.x.high, spec.y.high[:, None])
    arrays = dict(zip(CELL_COLUMNS, edges, strict=True)) | {
        "value": spec.value,
        "error": spec.error,
        "n": spec.n.astype(float),
        "alpha": np.where(spec.is_faint, 0.3, 1.0),
    }
    columns: Columns = {name: values.ravel() for name, values in arrays.items()}
    columns["reason"] = _describe_each_flag(spec.flag.ravel())
    return columns


def map_element(spec: MapSpec, x: Any, y: Any, *, hover_shows_x: bool = True) -> Any:
    """Return the cells of a map. `x` and `y` are Dimensions."""
    columns = map_columns(spec)
    names = ["value", "error", "n", "alpha", "reason"]
    corners = [x.clone("x_low", label=x.label), y.clone("y_low", label=y.label), "x_high", "y_high"]
    hover_rows = [(y.name, f"@y_low{_NUMBER_FORMAT} to @y_high{_NUMBER_FORMAT}")]
    if hover_shows_x:
        hover_rows.insert(0, (x.name, f"@x_low{_NUMBER_FORMAT} to @x_high{_NUMBER_FORMAT}"))
    data = tuple(columns[name] for name in (*CELL_COLUMNS, *names))
    return hv.Rectangles(data, corners, names).opts(
        color="value",
        cmap=palette(spec.colour_map),
        clim=spec.colour_limits,
        clipping_colors={"NaN": "transparent"},
        fill_alpha="alpha",
        line_alpha=0,
        colorbar=True,
        clabel=" ",
        colorbar_opts={"width": 10, "padding": 2, "formatter": number_formatter()},
        tools=[_hover_tool(hover_rows)],
        backend="bokeh",
    )


# Tick labels


def number_formatter(symlog_threshold: float = 0.0) -> Any:
    """Label ticks as in 0.002 and 3e-5. With a threshold, first undo `Scale.apply_symlog`."""
    return CustomJSTickFormatter(
        args={"threshold": symlog_threshold},
        code="""
        let exact = tick
        if (threshold) {
            const position = Math.abs(tick)
            exact = Math.sign(tick) * threshold * (position < 1 ? position : 10 ** (position - 1))
        }
        const value = Number(exact.toPrecision(10))
        const size = Math.abs(value)
        const is_long = size > 0 && (size < 1e-3 || size >= 1e5)
        const text = is_long ? value.toExponential().replace("+", "") : String(value)
        return text.replace(/^-/, "−")
        """,
    )


def time_formatter(axis: TimeAxis) -> Any:
    """Label ticks with their true times, also where gaps are shortened."""
    return CustomJSTickFormatter(
        args={
            "positions": axis.positions.tolist(),
            "times": axis.tick_values(axis.positions).tolist(),
        },
        code="""
        const i = Math.max(positions.findLastIndex((position) => position <= tick), 0)
        const is_inside = i + 1 < positions.length && tick > positions[0]
        const slope = is_inside ? (times[i + 1] - times[i]) / (positions[i + 1] - positions[i]) : 1
        const step = ticks.length > 1 ? ticks[1] - ticks[0] : 1
        const digits = Math.min(Math.max(1 - Math.floor(Math.log10(step)), 0), 12)
        return String(Number((times[i] + slope * (tick - positions[i])).toFixed(digits)))
        """,
    )
