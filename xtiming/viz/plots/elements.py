"""HoloViews elements for points and maps, and the columns behind them."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh
import numpy as np
from bokeh.models import (
    CustomJSTickFormatter,
    CustomJSTransform,
    FixedTicker,
    Glyph,
    HoverTool,
    Range1d,
)
from bokeh.transform import transform
from holoviews.plotting.util import process_cmap

from xtiming._typing import Array
from xtiming.stats.detection import describe_flags
from xtiming.viz.labels import GREY, for_bokeh
from xtiming.viz.maps import Cells
from xtiming.viz.marks import colour_of, marks_of
from xtiming.viz.points import Points, x_scale
from xtiming.viz.scales import Scale
from xtiming.viz.time_axis import TimeAxis

Columns = dict[str, Any]
#: The columns at the ends of each kind of bar: x, y, x, y.
BARS = {
    "old": ("x", "old_bottom", "x", "old_top"),
    "error": ("upright", "bottom", "upright", "top"),
    "width": ("left", "level", "right", "right_level"),
}
#: The columns that are places on the y axis.
HEIGHTS = ("y", "bottom", "top", "level", "right_level", "old_bottom", "old_top")
CELL = ("x_low", "y_low", "x_high", "y_high")
_SHAPES = np.array(["circle", "triangle", "inverted_triangle"])  # for sides 0, 1 and -1
_DIGITS = "{%.4g}"


def _reasons(flags: Array) -> list[str]:
    words = {flag: describe_flags(flag) or "none" for flag in set(flags.tolist())}
    return [words[flag] for flag in flags.tolist()]


def point_columns(
    curves: Sequence[Points], scale: Scale, along: Scale | None = None, first_colour: int = 0
) -> Columns:
    """Everything that is drawn of some curves, and that hovering tells."""
    parts: list[Columns] = []
    for number, points in enumerate(curves, first_colour):
        colour, part = colour_of(points, number), marks_of(points, scale, along)._asdict()
        y, side = part["y"], part.pop("side")
        part |= {
            "low": points.bins.low,
            "high": points.bins.high,
            "alpha": np.full(len(y), float(points.style == "points")),
            "value": points.value,
            "error": points.error,
            "n": points.n.astype(float),
            "shape": _SHAPES[side],
            "colour": np.full(len(y), colour),
            "fill": np.where(points.flag > 0, "white", colour),
            "curve": np.full(len(y), points.label or " "),
            "reason": np.array(_reasons(points.flag), dtype=str),
        }
        parts.insert(0 if points.colour else len(parts), part)  # grey ones go behind
    joined = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return {name: v.tolist() if v.dtype.kind == "U" else v for name, v in joined.items()}


def _hover(first: list[tuple[str, str]]) -> Any:
    rows = [
        *first,
        ("value", f"@value{_DIGITS} ± @error{_DIGITS}"),
        ("N", "@n{%d}"),
        ("flags", "@reason"),
    ]
    fields = ("low", "high", "value", "error", "n", *CELL)
    return HoverTool(tooltips=rows, formatters={f"@{name}": "printf" for name in fields})


def point_elements(
    columns: Columns, x: Any, y: Any, label: str = "", edges: bool = True
) -> list[Any]:
    """The bars, in the order of `BARS`, and the markers. `x` and `y` are Dimensions."""
    colour = columns["colour"][0] if label else "colour"  # a legend needs a fixed colour
    elements = []
    for kind, ends in BARS.items():
        data = (*(columns[name] for name in ends), columns["colour"])
        style = (
            {"color": GREY, "line_width": 4}
            if kind == "old"
            else {"color": colour, "line_width": 1.2}
        )
        bars = hv.Segments(data, [x, y, "x_end", "y_end"], ["colour"])
        elements.append(bars.opts(apply_ranges=False, show_legend=False, backend="bokeh", **style))
    told = ["low", "high", "value", "error", "n", "shape", "colour", "fill", "curve", "reason"]
    told.append("alpha")
    markers = hv.Scatter(
        tuple(columns[name] for name in ("x", "y", *told)), [x], [y, *told], label=label
    )
    hover = _hover([("curve", "@curve"), *[("bin", f"@low{_DIGITS} to @high{_DIGITS}")] * edges])
    style = {"line_color": colour, "fill_color": "fill", "marker": "shape", "size": 5}
    style["alpha"] = float(columns["alpha"].max()) if label else "alpha"
    return [*elements, markers.opts(tools=[hover], backend="bokeh", **style)]


@cache
def _palette(name: str) -> list[str]:
    return list(process_cmap(name, 64, "matplotlib"))


def map_columns(cells: Cells) -> tuple[Columns, dict[str, Any]]:
    """The columns of a map, and the options of their colour scale."""
    x, y = cells.x, cells.y
    left, bottom = (x_scale(bins).reaching(bins.low) for bins in (x, y))
    edges = np.broadcast_arrays(left, bottom[:, None], x.high, y.high[:, None])
    planes = dict(zip(CELL, edges, strict=True)) | {
        "value": cells.value,
        "error": cells.error,
        "n": cells.n.astype(float),
        "alpha": np.where(cells.faint, 0.3, 1.0),
    }
    columns: Columns = {name: plane.ravel() for name, plane in planes.items()}
    columns["reason"] = _reasons(cells.flag.ravel())
    return columns, {"cmap": _palette(cells.palette), "clim": cells.limits}


def map_element(
    columns: Columns, colours: dict[str, Any], x: Any, y: Any, told_of: str = "xy"
) -> Any:
    """The map; flagged cells are faint. Hovering gives the edges along the axes `told_of`."""
    told = ["value", "error", "n", "alpha", "reason"]
    corners = [x.clone("x_low", label=x.label), y.clone("y_low", label=y.label), "x_high", "y_high"]
    cells = hv.Rectangles(tuple(columns[name] for name in (*CELL, *told)), corners, told)
    spans = [
        (name, f"@{a}_low{_DIGITS} to @{a}_high{_DIGITS}")
        for name, a in ((x.name, "x"), (y.name, "y"))
        if a in told_of
    ]
    return cells.opts(
        color="value",
        clipping_colors={"NaN": "transparent"},
        fill_alpha="alpha",
        line_alpha=0,
        colorbar=True,
        clabel=" ",
        colorbar_opts={"width": 10, "padding": 2, "formatter": short_numbers()},
        tools=[_hover(spans)],
        backend="bokeh",
        **colours,
    )


def short_numbers(threshold: float = 0.0) -> Any:
    """Tick labels such as 0.002 and 3e-5. With a `threshold`, ticks are at `Scale.straight`."""
    return CustomJSTickFormatter(
        args={"threshold": threshold},
        code="""
        const place = Math.abs(tick), grown = place < 1 ? place : 10 ** (place - 1)
        const exact = threshold ? Math.sign(tick) * threshold * grown : tick
        const value = Number(exact.toPrecision(6))
        const size = Math.abs(value), long = size > 0 && (size < 1e-3 || size >= 1e5)
        return (long ? value.toExponential().replace("+", "") : String(value)).replace(/^-/, "−")
        """,
    )


def symlog_hook(scale: Scale) -> Any:
    """Bokeh has no such axis, so this moves every glyph as it is drawn; the data stay true."""

    def hook(plot: Any, _: Any) -> None:
        figure, ends = plot.state, scale.straight(np.array([scale.low, scale.high])).tolist()
        move = CustomJSTransform(
            args={"threshold": scale.threshold},
            v_func="""return xs.map((x) => {
                const size = Math.abs(x) / threshold
                return Math.sign(x) * (Math.min(size, 1) + Math.log10(Math.max(size, 1)))
            })""",
        )
        for glyph in figure.select({"type": Glyph}):
            for name in {"y", "y0", "y1", "top", "bottom"} & glyph.properties():
                if isinstance(field := getattr(glyph, name), str):
                    setattr(glyph, name, transform(field, move))
        figure.y_range = Range1d(*ends)  # not shared with a plot that is linear
        ticks = scale.straight(np.array(scale.ticks())).tolist()
        figure.yaxis[0].update(
            ticker=FixedTicker(ticks=ticks), formatter=short_numbers(scale.threshold)
        )

    return hook


def time_numbers(axis: TimeAxis) -> Any:
    """Tick labels that give the times at places, also where gaps are shortened."""
    return CustomJSTickFormatter(
        args={"places": axis.places.tolist(), "numbers": axis.number(axis.places).tolist()},
        code="""
        const at = Math.max(places.findLastIndex((place) => place <= tick), 0)
        const inside = at + 1 < places.length && tick > places[0]
        const slope = inside ? (numbers[at + 1] - numbers[at]) / (places[at + 1] - places[at]) : 1
        const step = ticks.length > 1 ? ticks[1] - ticks[0] : 1
        const digits = Math.min(Math.max(1 - Math.floor(Math.log10(step)), 0), 12)
        return String(Number((numbers[at] + slope * (tick - places[at])).toFixed(digits)))
        """,
    )


def dimension(name: str, label: Any, scale: Scale) -> Any:
    """An axis with fixed limits."""
    return hv.Dimension(name, label=for_bokeh(label), range=(scale.low, scale.high))
