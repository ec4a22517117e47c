"""``.xt.plot``: interactive HoloViews plots of spectra."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache
from textwrap import wrap
from typing import Any

import holoviews as hv
import numpy as np
from bokeh.models import CustomJSTransform, FixedTicker, Glyph, Range1d
from bokeh.transform import transform

from xtiming._progress import is_in_notebook
from xtiming.spectra.select import FREQUENCY, Selection
from xtiming.viz import elements
from xtiming.viz.axes import Scale, x_scale_for
from xtiming.viz.labels import for_bokeh
from xtiming.viz.panel import PanelSpec
from xtiming.viz.spectra import (
    PlotOptions,
    describe_selection,
    selection_for_map,
    spectra_map,
    spectra_panel,
    write_heading,
)


@cache
def _load_extension() -> None:
    """Let plots display without a call of `hv.extension`, even without a network."""
    if is_in_notebook() and not hv.extension._loaded:
        hv.extension("bokeh", logo=False, inline=True)


def plot_spectra(
    selections: Mapping[str, Selection], options: PlotOptions, *, curves_were_chosen: bool
) -> Any:
    """Plot one panel per quantity. See `Accessor.plot`."""
    _load_extension()
    first = next(iter(selections.values()))
    as_map = selection_for_map(selections, curves_were_chosen=curves_were_chosen)
    if as_map is None:
        panels = [_plot_curves(selections, quantity, options) for quantity in first.quantities]
    else:
        panels = [_plot_map(as_map, quantity, options) for quantity in first.quantities]
    return panels[0] if len(panels) == 1 else hv.Layout(panels).cols(1)


def _plot_curves(selections: Mapping[str, Selection], quantity: str, options: PlotOptions) -> Any:
    panel = spectra_panel(selections, quantity, options)
    panel = replace(panel, title=write_heading(selections, [panel]))
    first = next(iter(selections.values()))
    return plot_panel(panel, x_name=f"block_{first.x}" if first.x else first.axis, y_name=quantity)


def plot_panel(panel: PanelSpec, *, x_name: str, y_name: str) -> Any:
    """Plot a panel of curves. HoloViews links the axes of plots that have the same names."""
    _load_extension()
    x_scale = panel.x_scale
    y_scale = panel.y_scale
    x = elements.make_dimension(x_name, panel.x_label, x_scale)
    y = elements.make_dimension(y_name, panel.y_label, y_scale)

    layers = []
    for number, curve in enumerate(panel.curves):
        columns = elements.curve_columns([curve], x_scale, y_scale, first_number=number)
        layers += elements.curve_elements(
            columns,
            x,
            y,
            label=for_bokeh(curve.label),
            hover_shows_bin=_has_true_positions(x_scale),
        )
    layers += [elements.dashed_line(line.x, line.y, x, y) for line in panel.lines]
    if panel.visible_guide is not None:
        layers.append(elements.dashed_line([x_scale.low, x_scale.high], [panel.guide] * 2, x, y))

    style = _plot_style(wrap(panel.title, 70), x_scale, y_scale)
    layers[0].opts(**style)  # so that the style survives if a user overlays another element
    if y_scale.symlog_threshold:
        style["hooks"] = [_symlog_hook(y_scale)]
    return hv.Overlay(layers).opts(show_legend=panel.has_legend, legend_position="right", **style)


def _plot_map(selection: Selection, quantity: str, options: PlotOptions) -> Any:
    spec = spectra_map(selection, quantity, options)
    x_scale = spec.x_scale
    y_scale = x_scale_for(spec.y)
    y_name = "frequency" if spec.y.label == FREQUENCY else "energy"
    cells = elements.map_element(
        spec,
        elements.make_dimension(selection.axis, spec.x.label, x_scale),
        elements.make_dimension(y_name, spec.y.label, y_scale),
        hover_shows_x=_has_true_positions(x_scale),
    )
    title_lines = [for_bokeh(spec.label), describe_selection(selection)]
    return cells.opts(**_plot_style(title_lines, x_scale, y_scale))


def _has_true_positions(scale: Scale) -> bool:
    return scale.time_axis is None or len(scale.time_axis.shortened_gaps) == 0


def _plot_style(title_lines: list[str], x_scale: Scale, y_scale: Scale) -> dict[str, Any]:
    title = "\n".join(for_bokeh(line) for line in title_lines)
    time_axis = x_scale.time_axis
    style = {
        "title": title.replace("{", "{{").replace("}", "}}"),  # HoloViews formats the title
        "logx": x_scale.log,
        "logy": y_scale.log,
        "xformatter": elements.time_formatter(time_axis)
        if time_axis
        else elements.number_formatter(),
        "yformatter": elements.number_formatter(),
        "width": 560,
        "height": 320,
        "fontsize": {"title": "9pt", "legend": "8pt"},
        "backend": "bokeh",
    }
    if x_scale.names:
        del style["xformatter"]
        style["xticks"] = [(index, for_bokeh(name)) for index, name in enumerate(x_scale.names)]
        style["xrotation"] = 90
    if x_scale.log:
        style["xticks"] = x_scale.ticks()
    if y_scale.log:
        style["yticks"] = y_scale.ticks()
    return style


def _symlog_hook(scale: Scale) -> Callable[[Any, Any], None]:
    """Bokeh has no such axis. So move each glyph as it is drawn, and leave the data unchanged."""

    def hook(plot: Any, element: Any) -> None:
        figure = plot.state
        symlog = CustomJSTransform(
            args={"threshold": scale.symlog_threshold},
            v_func="""return xs.map((x) => {
                const size = Math.abs(x) / threshold
                return Math.sign(x) * (Math.min(size, 1) + Math.log10(Math.max(size, 1)))
            })""",
        )
        for glyph in figure.select({"type": Glyph}):
            for name in {"y", "y0", "y1", "top", "bottom"} & glyph.properties():
                column = getattr(glyph, name)
                if isinstance(column, str):
                    setattr(glyph, name, transform(column, symlog))
        # A new range, because HoloViews may share the old one with a plot that is linear.
        figure.y_range = Range1d(*scale.apply_symlog(np.array([scale.low, scale.high])).tolist())
        figure.yaxis[0].update(
            ticker=FixedTicker(ticks=scale.apply_symlog(np.array(scale.ticks())).tolist()),
            formatter=elements.number_formatter(scale.symlog_threshold),
        )

    return hook
