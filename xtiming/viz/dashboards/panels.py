"""Live panels. HoloViews renders each one once, and its Bokeh models are then updated in place.

Updating through a DynamicMap would take the kernel several times longer. So would rendering an
Overlay, so HoloViews renders the markers alone, and the bars and lines are added as Bokeh glyphs.
"""

from typing import Any

import holoviews as hv
import numpy as np
from bokeh import models
from bokeh.core.property.validation import validate

from xtiming.data.bands import AxisLabel
from xtiming.viz import elements
from xtiming.viz.axes import Scale, TimeAxis, x_scale_for
from xtiming.viz.labels import COLOURS, GREY, for_bokeh
from xtiming.viz.panel import MapSpec, PanelSpec

_HEIGHT = 172
_LEFT_MARGIN = 58
_NOTICE_COLOUR = "#555555"


def _set_properties(model: Any, **values: Any) -> None:
    """Set those properties of a Bokeh model that differ. Bokeh is slow to find that out itself."""
    for name, value in values.items():
        if getattr(model, name) != value:
            setattr(model, name, value)


class _LiveAxis:
    """One axis of a figure, which can change between linear and logarithmic."""

    def __init__(self, figure: Any, which: str) -> None:
        self._figure = figure
        self._which = which
        self._axis = getattr(figure, f"{which}axis")[0]
        self._linear_scale = models.LinearScale()
        self._log_scale = models.LogScale()
        self._linear_ticker = models.BasicTicker(desired_num_ticks=5)
        self._fixed_ticker = models.FixedTicker()
        self._symlog_threshold = 0.0
        figure.update(
            **{f"{which}_range": models.Range1d(1, 10), f"{which}_scale": self._linear_scale}
        )
        self._axis.update(
            ticker=self._linear_ticker,
            formatter=elements.number_formatter(),
            axis_label_text_font_size="11px",
            axis_label_text_font_style="normal",
            axis_label_standoff=1,
            major_label_text_font_size="10px",
            major_tick_out=3,
            minor_tick_line_color=None,
        )

    @property
    def all_models(self) -> list[Any]:
        return [self._linear_scale, self._log_scale, self._linear_ticker, self._fixed_ticker]

    def show(self, scale: Scale, label: str | AxisLabel) -> None:
        low, high = scale.apply_symlog(np.array([scale.low, scale.high])).tolist()
        axis_range = getattr(self._figure, f"{self._which}_range")
        _set_properties(axis_range, start=low, end=high, reset_start=low, reset_end=high)
        bokeh_scale = self._log_scale if scale.log else self._linear_scale
        _set_properties(self._figure, **{f"{self._which}_scale": bokeh_scale})

        ticker: Any = self._linear_ticker
        if scale.log or scale.symlog_threshold:
            ticker = self._fixed_ticker
            _set_properties(ticker, ticks=scale.apply_symlog(np.array(scale.ticks())).tolist())
        _set_properties(self._axis, axis_label=for_bokeh(label), ticker=ticker)
        if scale.symlog_threshold != self._symlog_threshold:
            self._symlog_threshold = float(scale.symlog_threshold)
            self._axis.formatter.args["threshold"] = self._symlog_threshold


class LivePanel:
    """A Bokeh figure whose axes and title can be changed. By default, a drag zooms."""

    def __init__(self, name: str, element: Any, drag_tool: Any = None) -> None:
        element = element.opts(toolbar=None, default_tools=[], show_legend=False, backend="bokeh")
        figure = hv.render(element, backend="bokeh")
        figure.update(
            name=name,
            sizing_mode="stretch_width",
            width=None,
            height=_HEIGHT,
            frame_width=None,
            frame_height=None,
            min_border=2,
            min_border_right=8,
            # With a fixed margin, new tick labels do not move the frame. That saves a new layout.
            min_border_left=_LEFT_MARGIN,
            frame_align=False,
        )
        figure.title.update(text="", text_font_size="11px", text_font_style="normal", standoff=2)
        figure.center = []  # its grid lines are invisible, but they would still be computed
        drag_tool = drag_tool or models.BoxZoomTool()
        tools = [*figure.tools, drag_tool]
        figure.toolbar.update(tools=tools, active_drag=drag_tool, active_scroll=None)
        self.figure = figure
        self._x_axis = _LiveAxis(figure, "x")
        self._y_axis = _LiveAxis(figure, "y")

        # Later messages can name only models that the browser has. So the unused ones are sent
        # from the start, as an argument of this callback.
        spare_models = self._x_axis.all_models + self._y_axis.all_models
        reset = models.CustomJS(
            args={"plot": figure, "spare": spare_models}, code="plot.reset.emit()"
        )
        figure.js_on_event("doubletap", reset)

    def _use_source(self, columns: elements.Columns) -> Any:
        """Point what HoloViews has drawn at a new `source`, and return its renderer."""
        self.source = models.ColumnDataSource(columns, name=f"{self.figure.name} data")
        (renderer,) = self.figure.renderers
        renderer.update(
            data_source=self.source,
            selection_glyph=None,
            nonselection_glyph=None,
            muted_glyph=None,
            hover_glyph=None,
        )
        return renderer

    def _add_behind(self, source: Any, glyph: Any) -> Any:
        """Draw a glyph behind all that has been drawn so far, and return its renderer."""
        renderer = models.GlyphRenderer(
            data_source=source, glyph=glyph, selection_glyph=None, nonselection_glyph=None
        )
        self.figure.renderers.insert(0, renderer)
        return renderer

    def use_time_axis(self, time_axis: TimeAxis) -> None:
        """Label the x axis with true times, and shade the gaps that are shortened."""
        axis = self.figure.xaxis[0]
        axis.formatter = elements.time_formatter(time_axis)
        axis.ticker.desired_num_ticks = 6
        start, stop = time_axis.shortened_gaps.T
        if len(start):
            self.figure.vstrip(
                x0=start, x1=stop, color="grey", alpha=0.15, line_alpha=0, level="underlay"
            )

    def set_axes(
        self,
        x_scale: Scale,
        y_scale: Scale,
        *,
        x_label: str | AxisLabel,
        y_label: str | AxisLabel,
        title: str,
    ) -> None:
        self._x_axis.show(x_scale, x_label)
        self._y_axis.show(y_scale, y_label)
        _set_properties(self.figure.title, text=for_bokeh(title))


def _update_if_changed(source: Any, columns: elements.Columns) -> None:
    def is_same(name: str) -> bool:
        values = columns[name]
        if isinstance(values, list):
            return bool(source.data[name] == values)
        return bool(source.data[name].tobytes() == values.tobytes())

    changed = {name: columns[name] for name in columns if not source.data or not is_same(name)}
    if changed:
        with validate(False):  # Bokeh would check the values one by one
            source.data.update(changed)


def _update_or_hide(renderer: Any, columns: elements.Columns) -> None:
    """Update a glyph that is often empty. The browser takes time to paint even an empty one."""
    _update_if_changed(renderer.data_source, columns)
    _set_properties(renderer, visible=any(len(values) for values in columns.values()))


def _make_bars(kind: str, **style: Any) -> Any:
    x0, y0, x1, y1 = elements.BAR_COLUMNS[kind]
    return models.Segment(x0=x0, y0=y0, x1=x1, y1=y1, **style)


class CurvePanel(LivePanel):
    """Shows a `PanelSpec`.

    A `compact` panel is for one curve with hundreds of points. It has small symbols, and is
    quicker to build, because it has no legend and no old errors.
    """

    def __init__(self, name: str, *, compact: bool = False, drag_tool: Any = None) -> None:
        super().__init__(name, hv.Scatter(([1.0], [1.0])), drag_tool)

        # The markers and the bars share one source, so that a redraw sends each column only once.
        markers = self._use_source({})
        markers.glyph = models.Scatter(
            x="x",
            y="y",
            marker="shape",
            size=2 if compact else 5,
            line_color="colour",
            fill_color="fill",
            line_alpha="alpha",
            fill_alpha="alpha",
        )
        hover = elements.curve_hover_tool(shows_bin=True)
        hover.renderers = [markers]
        self.figure.add_tools(hover)

        for kind in ("width", "error"):
            bars = _make_bars(kind, line_color="colour", line_width=1.2)
            if compact:
                bars.update(line_width=0.7, line_alpha=0.6)
            self._add_behind(self.source, bars)

        # Old errors are seldom shown. With a source of their own, they cost a redraw nothing then.
        self._old_bars = None
        if not compact:
            old_source = models.ColumnDataSource(name=f"{name} old errors")
            old_bars = _make_bars("old", line_color=GREY, line_width=4)
            self._old_bars = self._add_behind(old_source, old_bars)

        self._line_source = models.ColumnDataSource()
        line = models.Line(x="x", y="y", line_color="grey", line_dash="dashed")
        self._add_behind(self._line_source, line)

        span_source = models.ColumnDataSource(name=f"{name} spans")
        spans = models.VStrip(
            x0="x0",
            x1="x1",
            fill_color="colour",
            fill_alpha=0.3,
            line_color="white" if compact else None,
        )
        self._spans = self._add_behind(span_source, spans)

        #: Along the bottom of the frame, they show a notice or else the legend.
        self._texts = [self._add_text(x) for x in ([6] if compact else [6, 116])]
        self._texts[0].name = f"{name} notice"

    def _add_text(self, x: int) -> Any:
        label = models.Label(
            text="",
            x=x,
            y=3,
            x_units="screen",
            y_units="screen",
            text_font_size="11px",
            background_fill_color="white",
            background_fill_alpha=0.7,
        )
        self.figure.add_layout(label)
        return label

    def show(self, spec: PanelSpec) -> None:
        x_scale = spec.x_scale
        y_scale = spec.y_scale
        notice = spec.notice
        is_empty = not any(np.isfinite(curve.heights[0]).any() for curve in spec.curves)
        if is_empty and x_scale.time_axis is None:
            notice = "No estimate: no power above the noise."
        if spec.has_legend or notice:  # leave room for the text
            y_scale = y_scale.pad(0.08, 0)

        columns = elements.curve_columns(spec.curves, x_scale, y_scale)
        for name in elements.Y_COLUMNS:
            columns[name] = y_scale.apply_symlog(columns[name])
        has_old_error = ~np.isnan(columns["old_top"])
        old_columns = {name: columns[name][has_old_error] for name in elements.BAR_COLUMNS["old"]}
        del columns["old_bottom"], columns["old_top"]
        _update_if_changed(self.source, columns)
        if self._old_bars is not None:
            _update_or_hide(self._old_bars, old_columns)
        self._show_line(spec, x_scale, y_scale)
        self._show_spans(spec, x_scale)

        self._show_texts(spec, notice)
        self.set_axes(
            x_scale, y_scale, x_label=spec.x_label, y_label=spec.y_label, title=spec.title
        )

    def _show_texts(self, spec: PanelSpec, notice: str) -> None:
        texts = [f"● {curve.label}" for curve in spec.curves] if spec.has_legend else []
        colours = list(COLOURS)
        if notice:
            texts = [notice]
            colours[0] = _NOTICE_COLOUR
        for index, label in enumerate(self._texts):
            text = texts[index] if index < len(texts) else ""
            _set_properties(label, text=text, text_color=colours[index], visible=bool(text))

    def _show_line(self, spec: PanelSpec, x_scale: Scale, y_scale: Scale) -> None:
        """There is one dashed line. It shows the noise level if there is one, or else the guide."""
        x = np.array([x_scale.low, x_scale.high])
        y = np.full(2, np.nan if spec.visible_guide is None else spec.visible_guide, float)
        if spec.lines:
            x = spec.lines[0].x
            y = spec.lines[0].y
        if y_scale.log:
            y = np.where(y > 0, y, np.nan)
        _update_if_changed(self._line_source, {"x": x, "y": y_scale.apply_symlog(y)})

    def _show_spans(self, spec: PanelSpec, x_scale: Scale) -> None:
        low, high = np.concatenate([np.empty((0, 2)), *spec.spans.values()]).T
        colours = [colour for colour, spans in spec.spans.items() for _ in spans]
        columns = {"x0": x_scale.make_drawable(low).copy(), "x1": high.copy(), "colour": colours}
        _update_or_hide(self._spans, columns)


class MapPanel(LivePanel):
    """Shows a `MapSpec` with frequency up the y axis."""

    def __init__(self, name: str, spec: MapSpec, *, drag_tool: Any = None) -> None:
        x_scale = x_scale_for(spec.x)
        element = elements.map_element(
            spec,
            elements.make_dimension("band", "x", x_scale),
            elements.make_dimension("Hz", "y", x_scale_for(spec.y, log=True)),
            hover_shows_x=x_scale.time_axis is None,
        )
        super().__init__(name, element, drag_tool)

        cells = self._use_source({})
        colour_bar = self.figure.select_one(models.ColorBar)
        colour_bar.update(
            title=None,
            major_label_text_font_size="10px",
            ticker=models.BasicTicker(desired_num_ticks=4),
        )
        self._colour_mapper = colour_bar.color_mapper
        left, bottom, right, top = elements.CELL_COLUMNS
        cells.glyph.update(
            left=left,
            bottom=bottom,
            right=right,
            top=top,
            fill_color={"field": "value", "transform": self._colour_mapper},
            fill_alpha="alpha",
            line_color=None,
            hatch_color=None,
        )

    def show(self, spec: MapSpec, x_scale: Scale | None = None) -> None:
        _update_if_changed(self.source, elements.map_columns(spec))
        low, high = spec.colour_limits
        palette = elements.palette(spec.colour_map)
        _set_properties(self._colour_mapper, palette=palette, low=low, high=high)
        self.set_axes(
            x_scale or spec.x_scale,
            x_scale_for(spec.y, log=True),
            x_label=spec.x.label,
            y_label=spec.y.label,
            title=for_bokeh(spec.label),
        )
