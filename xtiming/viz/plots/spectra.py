"""Interactive plots of spectra."""

import sys
from functools import cache
from typing import Any

import holoviews as hv
import xarray as xr

from xtiming._typing import Physical
from xtiming.spectra.select import FREQUENCY, Quantities, Selection, select
from xtiming.viz.labels import COLOURS, for_bokeh, log_ticks, quantity_label
from xtiming.viz.maps import against_time, cells_of
from xtiming.viz.plots import elements
from xtiming.viz.points import (
    Scale,
    caption,
    curves_of,
    default_quantity,
    guide_line,
    prefers_log,
    require_few_curves,
    x_scale,
    y_scale,
)


@cache
def _ready() -> None:
    """Let plots display without a call of `hv.extension`, even without a network."""
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    if hasattr(shell, "kernel") and not hv.extension._loaded:
        hv.extension("bokeh", logo=False, inline=True)


def plot(
    spectra: xr.Dataset,
    quantity: Quantities,
    frequency: Physical,
    energy: Physical,
    errors: str | None,
    logy: bool | None,
) -> Any:
    """See `Accessor.plot`."""
    _ready()
    selection = select(
        spectra, ".xt.plot", quantity or default_quantity(spectra), frequency, energy, errors
    )
    many = frequency is None and energy is None and len(selection.curves) > len(COLOURS)
    if (dynamic := against_time(selection)) or many:
        panels = [_map(dynamic or selection, name) for name in selection.quantities]
    else:
        require_few_curves(selection)
        panels = [_curves(selection, name, logy) for name in selection.quantities]
    return panels[0] if len(panels) == 1 else hv.Layout(panels).cols(1)


def _options(title: str, x: Scale, y: Scale) -> dict[str, Any]:
    return {
        "title": "\n".join(map(for_bokeh, title.split("\n", 1)))
        .replace("{", "{{")
        .replace("}", "}}"),
        "logx": x.log,
        "logy": y.log,
        "xformatter": elements.time_numbers(x.time) if x.time else elements.short_numbers(),
        "yformatter": elements.short_numbers(),
        "width": 560,
        "height": 320,
        "fontsize": {"title": "9pt", "legend": "8pt"},
        "backend": "bokeh",
    } | {f"{name}ticks": log_ticks(s.low, s.high) for name, s in (("x", x), ("y", y)) if s.log}


def _curves(selection: Selection, quantity: str, logy: bool | None) -> Any:
    curves = curves_of(selection, quantity)
    along = x_scale(curves[0].bins)
    scale = y_scale(curves, prefers_log(quantity, curves) if logy is None else logy)
    x = elements.dimension(selection.axis, curves[0].bins.label, along)
    y = elements.dimension(
        quantity, quantity_label(quantity, selection.spectra.attrs["norm"]), scale
    )
    layers = []
    for number, points in enumerate(curves):
        columns = elements.point_columns([points], scale, number)
        name = for_bokeh(points.label)
        layers += elements.point_elements(columns, x, y, name, edges=_true_to_scale(along))[1:]
    if (guide := guide_line(quantity)) is not None and not (scale.log and guide <= 0):
        line = hv.HLine(guide).opts(color="grey", line_width=1, line_dash="dashed", backend="bokeh")
        layers.append(line.opts(apply_ranges=False, backend="bokeh"))
    options = _options(caption(selection), along, scale)
    return hv.Overlay(layers).opts(show_legend=len(curves) > 1, legend_position="right", **options)


def _true_to_scale(scale: Scale) -> bool:
    return scale.time is None or not len(scale.time.shortened)


def _map(selection: Selection, quantity: str) -> Any:
    cells = cells_of(selection, quantity)
    along, up = x_scale(cells.x), x_scale(cells.y)
    x = elements.dimension(selection.axis, cells.x.label, along)
    y = elements.dimension(
        "frequency" if cells.y.label == FREQUENCY else "energy", cells.y.label, up
    )
    told_of = "xy" if _true_to_scale(along) else "y"
    drawn = elements.map_element(*elements.map_columns(cells), x, y, told_of)
    return drawn.opts(**_options(f"{for_bokeh(cells.label)}\n{caption(selection)}", along, up))
