"""Interactive plots of spectra."""

import sys
from collections.abc import Mapping
from functools import cache
from textwrap import wrap
from typing import Any

import holoviews as hv

from xtiming.spectra.select import FREQUENCY, Selection
from xtiming.viz.content import Display, content_of, heading_of
from xtiming.viz.labels import COLOURS, for_bokeh, log_ticks
from xtiming.viz.maps import against_time, cells_of
from xtiming.viz.plots import elements
from xtiming.viz.points import (
    caption,
    require_few_curves,
    x_scale,
    y_scale,
)
from xtiming.viz.scales import Scale


@cache
def _ready() -> None:
    """Let plots display without a call of `hv.extension`, even without a network."""
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    if hasattr(shell, "kernel") and not hv.extension._loaded:
        hv.extension("bokeh", logo=False, inline=True)


def plot(selections: Mapping[str, Selection], display: Display, chosen: bool) -> Any:
    """See `Accessor.plot`. Curves that were not `chosen` may become a map."""
    _ready()
    first, *others = selections.values()
    many = not chosen and len(first.curve_bins) > len(COLOURS)
    if not others and ((dynamic := against_time(first)) or many):
        panels = [_map(dynamic or first, name, display) for name in first.quantities]
    else:
        require_few_curves(*selections.values())
        panels = [_curves(selections, name, display) for name in first.quantities]
    return panels[0] if len(panels) == 1 else hv.Layout(panels).cols(1)


def _options(title: str, x: Scale, y: Scale) -> dict[str, Any]:
    return {
        "title": "\n".join(map(for_bokeh, title.split("\n"))).replace("{", "{{").replace("}", "}}"),
        "logx": x.log,
        "logy": y.log,
        "xformatter": elements.time_numbers(x.time) if x.time else elements.short_numbers(),
        "yformatter": elements.short_numbers(),
        "width": 560,
        "height": 320,
        "fontsize": {"title": "9pt", "legend": "8pt"},
        "backend": "bokeh",
    } | {f"{name}ticks": log_ticks(s.low, s.high) for name, s in (("x", x), ("y", y)) if s.log}


def _curves(selections: Mapping[str, Selection], quantity: str, display: Display) -> Any:
    content, (name, first) = (
        content_of(selections, quantity, display),
        next(iter(selections.items())),
    )
    curves, along, scale = content.curves, content.along, y_scale(content.curves, content.kind)
    x = elements.dimension(first.axis, curves[0].bins.label, along)
    y, layers = elements.dimension(quantity, content.label, scale), []
    for number, points in enumerate(curves):
        columns, label = (
            elements.point_columns([points], scale, along, number),
            for_bokeh(points.label),
        )
        layers += elements.point_elements(columns, x, y, label, edges=_true_to_scale(along))[1:]
    lines = [
        hv.Curve((points.bins.centre, level), x, y)
        for points, level in zip(curves, content.noise, strict=False)
    ]
    if (guide := content.guide) is not None and not (scale.log and guide <= 0):
        lines.append(hv.Curve(([along.low, along.high], [guide, guide]), x, y))
    dashed = {"color": "grey", "line_width": 1, "line_dash": "dashed", "backend": "bokeh"}
    layers += [line.opts(apply_ranges=False, **dashed) for line in lines]
    options = _options("\n".join(wrap(heading_of(selections, [content]), 70)), along, scale)
    layers[0].opts(**options)  # which then outlast an overlay with another element
    if scale.threshold:
        options["hooks"] = [elements.symlog_hook(scale)]
    legend = len(curves) > 1 or bool(name)
    return hv.Overlay(layers).opts(show_legend=legend, legend_position="right", **options)


def _true_to_scale(scale: Scale) -> bool:
    return scale.time is None or not len(scale.time.shortened)


def _map(selection: Selection, quantity: str, display: Display) -> Any:
    cells = cells_of(selection, quantity, None, display)
    along, up = x_scale(cells.x, display.logx), x_scale(cells.y)
    x = elements.dimension(selection.axis, cells.x.label, along)
    y = elements.dimension(
        "frequency" if cells.y.label == FREQUENCY else "energy", cells.y.label, up
    )
    told_of = "xy" if _true_to_scale(along) else "y"
    drawn = elements.map_element(*elements.map_columns(cells), x, y, told_of)
    return drawn.opts(**_options(f"{for_bokeh(cells.label)}\n{caption(selection)}", along, up))
