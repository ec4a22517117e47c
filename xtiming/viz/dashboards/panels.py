"""Panels that HoloViews renders once, and whose Bokeh sources are then updated in place.

Updating through a DynamicMap costs the kernel several times more.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import holoviews as hv
import numpy as np
from bokeh import models

from xtiming._typing import Array
from xtiming.data.bands import AxisLabel, Bands
from xtiming.viz.labels import COLOURS, for_bokeh
from xtiming.viz.maps import Cells
from xtiming.viz.plots import elements
from xtiming.viz.points import Points, x_scale, y_scale
from xtiming.viz.scales import Scale
from xtiming.viz.time_axis import TimeAxis

_UNIT = Scale(1, 10, False)
_HEIGHT, _MARGIN = 172, 58


def _change(source: Any, columns: elements.Columns) -> None:
    """Send columns only if they differ."""
    if not all(np.array_equal(source.data.get(name), new) for name, new in columns.items()):
        source.data = columns


class Panel:
    """A Bokeh figure with axes that can be set."""

    def __init__(self, name: str, drawing: Any, logx: bool, logy: bool) -> None:
        options = {"logx": logx, "logy": logy, "toolbar": None, "show_legend": False}
        self.figure = figure = hv.render(drawing.opts(backend="bokeh", **options), backend="bokeh")
        figure.update(name=name, sizing_mode="stretch_width", width=None, height=_HEIGHT)
        figure.update(min_border=2, min_border_right=8, frame_width=None, frame_height=None)
        # With a fixed margin, new tick labels do not move the frame, which would cost a layout.
        figure.update(frame_align=False, min_border_left=_MARGIN)
        figure.x_range, figure.y_range = models.Range1d(1, 10), models.Range1d(1, 10)
        figure.title.update(text="", text_font_size="11px", text_font_style="normal", standoff=2)
        hover = [tool for tool in figure.tools if isinstance(tool, models.HoverTool)]
        zoom = models.BoxZoomTool()
        figure.toolbar.update(tools=[*hover, zoom], active_drag=zoom, active_scroll=None)
        # The browser can be sent only models that it has, so each axis starts with every kind.
        self._kinds = {
            which: [
                (models.LinearScale(), models.BasicTicker(desired_num_ticks=5)),
                (models.LogScale(), models.FixedTicker()),
            ]
            for which in "xy"
        }
        held = {
            "p": figure,
            "spare": [m for kind in self._kinds.values() for m in (*kind[0], *kind[1])],
        }
        figure.js_on_event("doubletap", models.CustomJS(args=held, code="p.reset.emit()"))
        for which, axis, log in (("x", figure.xaxis[0], logx), ("y", figure.yaxis[0], logy)):
            axis.update(axis_label_text_font_size="11px", axis_label_text_font_style="normal")
            axis.update(major_label_text_font_size="10px", axis_label_standoff=1, major_tick_out=3)
            axis.update(formatter=elements.short_numbers(), minor_tick_line_color=None)
            scale, axis.ticker = self._kinds[which][log]
            setattr(figure, f"{which}_scale", scale)
        self.logx, self.logy, self._threshold = logx, logy, 0.0

    def _share(self, renderers: Sequence[Any], columns: elements.Columns) -> None:
        """Put renderers on one source, so that a redraw sends its columns once."""
        self.source = models.ColumnDataSource(columns, name=f"{self.figure.name} data")
        for renderer in renderers:
            renderer.data_source = self.source
            renderer.update(
                selection_glyph=None, nonselection_glyph=None, muted_glyph=None, hover_glyph=None
            )

    def follow_time(self, time: TimeAxis) -> None:
        """Label the x axis with true times, and shade the gaps that are shortened."""
        axis, (low, high) = self.figure.xaxis[0], time.shortened.T
        axis.formatter, axis.ticker.desired_num_ticks = elements.time_numbers(time), 6
        self.figure.xgrid.visible = False
        self.figure.vstrip(
            x0=low, x1=high, color="grey", alpha=0.15, line_alpha=0, level="underlay"
        )

    def set_axes(
        self, x: Scale, y: Scale, labels: tuple[str | AxisLabel, str | AxisLabel], title: str
    ) -> None:
        """On a symmetric-logarithmic axis, glyphs must be at `Scale.straight`."""
        figure = self.figure
        for which, scale, label in zip("xy", (x, y), labels, strict=True):
            axis, kinds = getattr(figure, f"{which}axis")[0], self._kinds[which]
            low, high = scale.straight(np.array([scale.low, scale.high])).tolist()
            ends = {"start": low, "end": high, "reset_start": low, "reset_end": high}
            getattr(figure, f"{which}_range").update(**ends)
            setattr(figure, f"{which}_scale", kinds[scale.log][0])
            axis.axis_label, axis.ticker = (
                for_bokeh(label),
                kinds[bool(scale.log or scale.threshold)][1],
            )
            if scale.log or scale.threshold:
                axis.ticker.ticks = scale.straight(np.array(scale.ticks())).tolist()
        if y.threshold != self._threshold:
            self._threshold = figure.yaxis[0].formatter.args["threshold"] = float(y.threshold)
        figure.title.text = for_bokeh(title)


class PointsPanel(Panel):
    """Points with error bars, a dashed line, shaded spans, a key and a notice.

    Hundreds of points need `fine` symbols.
    """

    def __init__(self, name: str, logx: bool, logy: bool = False, *, fine: bool = False) -> None:
        one = np.ones(1)
        columns = elements.point_columns(
            [Points("", Bands(one, 2 * one), one, one, one, 0 * one.astype(int))], _UNIT
        )
        x, y = elements.dimension("x", "x", _UNIT), elements.dimension("y", "y", _UNIT)
        layers = [
            hv.VSpans(([1.0], [2.0])).opts(
                color="#F0E442", alpha=0.3, line_alpha=0, backend="bokeh"
            ),
            hv.Curve(([1.0], [1.0]), x, y).opts(
                color="grey", line_width=1, line_dash="dashed", backend="bokeh"
            ),
            *elements.point_elements(columns, x, y),
        ]
        super().__init__(name, hv.Overlay(layers), logx, logy)
        self._spans, self._line, *bars, markers = self.figure.renderers
        self._share([*bars, markers], columns)
        for renderer, ends in zip(bars, elements.BARS.values(), strict=True):
            renderer.glyph.update(**dict(zip(("x0", "y0", "x1", "y1"), ends, strict=True)))
        for renderer in (*bars[1:], markers):
            renderer.glyph.line_color = "colour"
        markers.glyph.update(x="x", y="y", fill_color="fill", marker="shape", hatch_color=None)
        markers.glyph.update(fill_alpha="alpha", line_alpha="alpha")
        self._line.glyph.update(x="x", y="y")
        self._spans.glyph.update(x0="x0", x1="x1", fill_color="colour", line_color="white")
        self._spans.glyph.line_alpha = float(fine)
        self._spans.data_source.data = {"x0": [], "x1": [], "colour": []}
        if fine:
            markers.glyph.size = 2
            for renderer in bars:
                renderer.glyph.update(line_width=0.7, line_alpha=0.6)
        self._spans.data_source.name = f"{name} spans"
        text = {"x_units": "screen", "y_units": "screen", "text_font_size": "11px", "text": ""}
        self._keys = [
            models.Label(x=6 + 110 * i, y=3, text_color=COLOURS[i], **text) for i in (0, 1)
        ]
        self._notice = models.Label(x=6, y=3, text_color="#555555", name=f"{name} notice", **text)
        for label in (*self._keys, self._notice):
            label.update(background_fill_color="white", background_fill_alpha=0.7)
            self.figure.add_layout(label)

    def show(
        self,
        curves: Sequence[Points],
        label: str | AxisLabel,
        title: str,
        *,
        line: float | Array | None = None,
        spans: dict[str, Array] | None = None,
        notice: str = "",
        along: Scale | None = None,
        kind: bool | str | None = None,
        keys: Sequence[str] = (),
    ) -> None:
        """Redraw. `line` is a constant, or a level at each point that is kept in view.

        `spans` are (low, high) rows, by colour, and `kind` is that of `y_scale`.
        """
        bins, curved = curves[0].bins, isinstance(line, np.ndarray)
        kind = self.logy if kind is None else kind
        scale = y_scale(curves, kind, line if isinstance(line, np.ndarray) else ())
        along = along or x_scale(bins, self.logx)
        if not any(np.isfinite(points.drawn[0]).any() for points in curves) and along.time is None:
            notice = "No estimate: no power above the noise."
        if keys or notice:  # leave the words room at the bottom
            scale = replace(scale, low=scale.padded(0.08).low)
        columns = elements.point_columns(curves, scale, along)
        self.source.data = columns | {
            name: scale.straight(columns[name]) for name in elements.HEIGHTS
        }
        x = bins.centre if curved else np.array([along.low, along.high])
        level = np.nan if line is None or (scale.log and not np.any(line)) else line
        _change(self._line.data_source, {"x": x, "y": scale.straight(level + 0 * x)})
        low, high = np.concatenate([np.empty((0, 2)), *(spans or {}).values()]).T
        colours = [colour for colour, own in (spans or {}).items() for _ in own]
        spanned = {"x0": along.reaching(low).copy(), "x1": high.copy(), "colour": colours}
        _change(self._spans.data_source, spanned)
        for at, key in enumerate(self._keys):
            key.text = f"● {keys[at]}" if at < len(keys) else ""
        self._notice.text = notice
        self.set_axes(along, scale, (bins.label, label), title)


class MapPanel(Panel):
    """A quantity over frequency, and energy or time."""

    def __init__(self, name: str, cells: Cells) -> None:
        columns, colours = elements.map_columns(cells)
        x, y = x_scale(cells.x), x_scale(cells.y, True)
        axes = elements.dimension("band", "x", x), elements.dimension("Hz", "y", y)
        drawing = elements.map_element(columns, colours, *axes, "y" if x.time else "xy")
        super().__init__(name, drawing, x.log, True)
        (drawn,) = self.figure.renderers
        self._share([drawn], columns)
        bar = self.figure.select_one(models.ColorBar)
        bar.update(
            major_label_text_font_size="10px", ticker=models.BasicTicker(desired_num_ticks=4)
        )
        bar.title = None
        self._mapper = bar.color_mapper
        fill = {"field": "value", "transform": self._mapper}
        drawn.glyph.update(fill_color=fill, fill_alpha="alpha", line_color=None, hatch_color=None)
        drawn.glyph.update(
            **dict(zip(("left", "bottom", "right", "top"), elements.CELL, strict=True))
        )

    def show(self, cells: Cells, along: Scale | None = None) -> None:
        self.source.data, colours = elements.map_columns(cells)
        self._mapper.update(
            palette=colours["cmap"], low=colours["clim"][0], high=colours["clim"][1]
        )
        scales = along or x_scale(cells.x), x_scale(cells.y, True)
        self.set_axes(*scales, (cells.x.label, cells.y.label), for_bokeh(cells.label))
