"""What a panel shows, for any plotting library: curves with error bars, or a map."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple, Self, TypeAlias

import numpy as np

from xtiming._typing import Array, BoolArray, FloatArray, IntArray
from xtiming.data.bands import AxisLabel, Bands
from xtiming.spectra.select import FREQUENCY
from xtiming.stats.detection import invalidating_flags
from xtiming.viz.axes import Scale, x_scale_for
from xtiming.viz.labels import COLOURS

AxisKind: TypeAlias = Literal["linear", "log", "symlog"]

#: The length of an upper limit's arrow, as a fraction of the axis.
_ARROW_LENGTH = 0.07
#: Stands for an infinite end of an interval, so that lengths can be compared.
_HUGE = 1e100

# The arrays of a `Curve`.
_POSITIONS = ("value", "lower", "upper", "upper_limit")
_ERRORS = ("error", "old_error")


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve:
    """Points with error bars."""

    bins: Bands
    value: FloatArray
    error: FloatArray
    n: Array
    #: A point with a flag is drawn as an open symbol.
    flag: IntArray
    label: str = ""
    #: The default is the next of `COLOURS`. A curve with a colour is drawn behind the others.
    colour: str | None = None
    style: Literal["points", "steps", "line"] = "points"
    #: Drawn in grey, behind `error`.
    old_error: FloatArray | None = None
    #: Where these are not NaN, they are the ends of the bar.
    lower: FloatArray | None = None
    upper: FloatArray | None = None
    #: Where this is not NaN, the point is drawn as an arrow.
    upper_limit: FloatArray | None = None
    #: Whether the y axis should be wide enough for this curve.
    sets_axis: bool = True

    @classmethod
    def unflagged(cls, bins: Bands, value: FloatArray, error: FloatArray, **options: Any) -> Self:
        """Make a curve of values that have no N and no flags, such as count rates."""
        zeros = np.zeros(len(value), int)
        return cls(bins=bins, value=value, error=error, n=zeros, flag=zeros, **options)

    def _transform(
        self, names: Sequence[str], function: Callable[[Array], Array]
    ) -> dict[str, Any]:
        arrays = {name: getattr(self, name) for name in names}
        return {name: function(array) for name, array in arrays.items() if array is not None}

    def multiply(self, factor: FloatArray | float) -> Self:
        positions = self._transform(_POSITIONS, lambda values: values * factor)
        errors = self._transform(_ERRORS, lambda values: values * np.abs(factor))
        return replace(self, **positions, **errors)

    def add(self, offset: FloatArray) -> Self:
        return replace(self, **self._transform(_POSITIONS, lambda values: values + offset))

    def select(self, is_chosen: BoolArray) -> Self:
        bins = replace(self.bins, low=self.bins.low[is_chosen], high=self.bins.high[is_chosen])
        arrays = self._transform(
            (*_POSITIONS, *_ERRORS, "n", "flag"), lambda values: values[is_chosen]
        )
        return replace(self, bins=bins, **arrays)

    def as_residuals(self, residuals: FloatArray) -> Self:
        """Return the same points with these values in σ, and with errors of 1."""
        return replace(self, value=residuals, error=np.ones(len(residuals)), old_error=None)

    def colour_as_number(self, number: int) -> str:
        """Return the colour of this curve, if it is the curve of that number in its panel."""
        return self.colour or COLOURS[number % len(COLOURS)]

    @property
    def is_upper_limit(self) -> BoolArray:
        if self.upper_limit is None:
            return np.zeros(len(self.value), bool)
        return self.upper_limit > 0

    @cached_property
    def heights(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """The height of each point, and of the bottom and top of its bar."""
        value = self.value
        error = self.error * (1.0 if self.style == "points" else 0.0)
        bottom = value - error
        top = value + error
        if self.lower is not None and self.upper is not None:
            ends = np.sort([self.lower, self.upper], axis=0)  # a negative factor swaps them
            bottom, top = np.where(np.isnan(ends), [bottom, top], ends)
        if self.upper_limit is not None:
            value, bottom, top = np.where(
                self.is_upper_limit, self.upper_limit, [value, bottom, top]
            )
        return value, bottom, top


@dataclass(frozen=True, eq=False, kw_only=True)
class Line:
    """A line through a panel, such as a model. By default it is drawn as a noise level."""

    x: FloatArray
    y: FloatArray
    colour: str = "#4D4D4D"
    width: float = 0.7
    is_dashed: bool = True
    #: The lower and upper edge of a shaded band around it, as (2, x).
    band: FloatArray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelSpec:
    """One panel of curves."""

    curves: Sequence[Curve]
    y_label: AxisLabel
    y_kind: AxisKind = "linear"
    #: Values outside these limits mean nothing, so the y axis does not follow them.
    meaningful_range: tuple[float, float] = (-np.inf, np.inf)
    #: More values that the y axis must hold.
    keep_in_view: FloatArray = field(default_factory=lambda: np.zeros(0))
    #: None chooses to suit the bins.
    logx: bool | None = None
    #: In place of an x axis that just holds the curves.
    fixed_x_scale: Scale | None = None

    #: The height of a thin horizontal line, such as zero for a lag.
    guide: float | None = None
    lines: Sequence[Line] = ()
    #: Shaded (low, high) rows along x, by colour.
    spans: dict[str, FloatArray] = field(default_factory=dict)

    title: str = ""
    #: Says why the panel is empty.
    notice: str = ""
    has_legend: bool = False
    symbol_size: float = 1.0

    @property
    def x_label(self) -> AxisLabel:
        return self.curves[0].bins.label

    @cached_property
    def x_scale(self) -> Scale:
        if self.fixed_x_scale is not None:
            return self.fixed_x_scale
        low, high = np.concatenate([curve.bins.pairs for curve in self.curves]).T
        return x_scale_for(replace(self.curves[0].bins, low=low, high=high), self.logx)

    @cached_property
    def y_scale(self) -> Scale:
        """An axis that holds the well-measured points with their errors.

        A few wild points would flatten all the others, so they are left off the axis. They are then
        drawn as triangles at its edge.
        """
        curves = [curve for curve in self.curves if curve.sets_axis]
        is_log = self.y_kind == "log"
        heights = np.append(self.keep_in_view, _heights_to_show(curves, self.y_kind))
        heights = heights[np.isfinite(heights)]
        if is_log:
            heights = heights[heights > 0]
        heights = heights.clip(*self.meaningful_range)
        low = heights.min() if len(heights) else 0.1
        high = heights.max() if len(heights) else 1.0

        threshold = 0.0
        if self.y_kind == "symlog":  # take a power of ten near the smaller lags
            sizes = np.append(lag_sizes(curves), max(-low, high) or 1.0)
            threshold = 10 ** np.floor(np.log10(np.percentile(sizes, 10, method="lower")) + 0.2)
        scale = Scale(low, high, is_log, symlog_threshold=threshold).pad(0.07, 0.07)
        if any(curve.is_upper_limit.any() for curve in curves):
            scale = scale.pad(0.05, 0)
        return scale

    @property
    def visible_guide(self) -> float | None:
        if self.guide is None or (self.y_kind == "log" and self.guide <= 0):
            return None
        return self.guide

    @property
    def all_flags(self) -> int:
        """The flags of all the points, combined with a bitwise OR."""
        return int(np.bitwise_or.reduce(np.concatenate([curve.flag for curve in self.curves])))


def _heights_to_show(curves: Sequence[Curve], kind: AxisKind) -> FloatArray:
    value, bottom, top = np.concatenate([curve.heights for curve in curves], axis=1)
    flag = np.concatenate([curve.flag for curve in curves])
    old_error = np.concatenate(
        [
            np.zeros(len(curve.value)) if curve.old_error is None else curve.old_error
            for curve in curves
        ]
    )
    bottom = np.fmin(bottom, value - np.nan_to_num(old_error))
    top = np.fmax(top, value + np.nan_to_num(old_error))

    is_drawable = np.isfinite(value)
    bar_length = top.clip(-_HUGE, _HUGE) - bottom.clip(-_HUGE, _HUGE)
    if kind == "log":
        is_drawable &= value > 0
        bar_length = bar_length / np.where(is_drawable, value, 1.0)
        bottom = np.maximum(bottom, value / 3)
    if not is_drawable.any():
        return np.zeros(0)

    is_good = is_drawable & (flag == 0)
    typical_length = np.percentile(bar_length[is_good if is_good.sum() > 2 else is_drawable], 80)
    is_shown = is_drawable
    if kind != "symlog":
        is_shown = is_good | (is_drawable & (bar_length <= 3 * typical_length))
    bottom = bottom[is_shown]
    if kind == "log" and curves[0].style != "points":  # a periodogram has some values near zero
        bottom = np.percentile(bottom, [2])
    return np.append(bottom, top[is_shown])


def lag_sizes(curves: Sequence[Curve]) -> FloatArray:
    """Return √(lag² + error²): for each point against frequency, or else the largest per curve."""
    all_sizes = []
    for curve in curves:
        sizes = np.hypot(curve.value, curve.error)[curve.flag & invalidating_flags("time_lag") == 0]
        sizes = sizes[sizes > 0]
        all_sizes.append(sizes if curve.bins.label == FREQUENCY else np.sort(sizes)[-1:])
    return np.concatenate(all_sizes)


class Marks(NamedTuple):
    """Where the marker and the bars of each point go. Steps and lines are made of the bars."""

    x: FloatArray
    y: FloatArray
    #: −1 or 1 for a marker that points down or up.
    side: IntArray
    # The vertical bar is at x = `upright`.
    upright: FloatArray
    bottom: FloatArray
    top: FloatArray
    # The horizontal bar runs from (`left`, `level`) to (`right`, `right_level`).
    left: FloatArray
    level: FloatArray
    right: FloatArray
    right_level: FloatArray
    # The grey bar of the old error.
    old_bottom: FloatArray
    old_top: FloatArray


def place_marks(curve: Curve, x_scale: Scale, y_scale: Scale) -> Marks:
    """Lay out a curve on these axes."""
    bins = curve.bins
    value, bottom, top = curve.heights
    y, side = y_scale.keep_inside(value)
    nothing = np.full(len(value), np.nan)
    level = (
        np.where(side == 0, y, np.nan) if curve.style == "points" else y_scale.make_drawable(value)
    )
    x = x_scale.marker_positions(bins)
    marks = Marks(
        x=x,
        y=y,
        side=side,
        upright=x,
        bottom=nothing,
        top=nothing,
        left=x_scale.make_drawable(bins.low),
        level=level,
        right=bins.high,
        right_level=level,
        old_bottom=nothing,
        old_top=nothing,
    )

    next_level = np.append(level[1:], np.nan)
    if curve.style == "line":
        return marks._replace(left=x, right=np.roll(x, -1), right_level=next_level)
    if curve.style == "steps":
        is_before_gap = ~np.isclose(bins.high[:-1], bins.low[1:], atol=0)
        next_level[:-1][is_before_gap] = np.nan
        return marks._replace(upright=bins.high, bottom=level, top=next_level)

    is_arrow = curve.is_upper_limit & (side == 0)
    if is_arrow.any():
        arrow_tip, _ = y_scale.keep_inside(y_scale.move(y, -_ARROW_LENGTH))
        marks = marks._replace(
            y=np.where(is_arrow, arrow_tip, y), side=np.where(is_arrow, -1, side)
        )
        bottom = np.where(is_arrow, arrow_tip, bottom)
    old_error = nothing if curve.old_error is None else curve.old_error
    return marks._replace(
        bottom=y_scale.make_drawable(bottom),
        top=y_scale.make_drawable(top),
        old_bottom=y_scale.make_drawable(value - old_error),
        old_top=y_scale.make_drawable(value + old_error),
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class MapSpec:
    """One panel that shows a quantity in colour. Its arrays have the shape (y, x)."""

    x: Bands
    y: Bands
    value: FloatArray
    error: FloatArray
    n: Array
    flag: IntArray
    is_faint: BoolArray
    label: AxisLabel
    colour_map: str
    colour_limits: tuple[float, float]
    #: None chooses to suit the bins.
    logx: bool | None = None

    @property
    def x_scale(self) -> Scale:
        return x_scale_for(self.x, self.logx)

    @property
    def all_flags(self) -> int:
        """The flags of all the cells, combined with a bitwise OR."""
        return int(np.bitwise_or.reduce(self.flag, axis=None))
