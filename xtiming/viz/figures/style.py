"""Matplotlib figures and axes in a journal's style, without a change to the global settings."""

import io
import sys
from collections.abc import Sequence
from math import ceil
from typing import Any, Literal, TypeAlias
from weakref import WeakKeyDictionary

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import XAxis
from matplotlib.figure import Figure

from xtiming._messages import check_choice
from xtiming._progress import is_in_notebook
from xtiming._typing import Array, FigureWidth
from xtiming.data.bands import AxisLabel
from xtiming.data.units import as_positive
from xtiming.viz.axes import Scale, TimeAxis, log_ticks
from xtiming.viz.labels import for_matplotlib

#: Axes to draw on: one, or one per panel. None makes a new figure.
AxesLike: TypeAlias = Axes | Sequence[Axes] | Array | None

_WIDTHS_IN_INCHES = {"column": 3.35, "page": 7.0}
#: Both come with Matplotlib.
_FONT_FAMILY = ["STIXGeneral", "DejaVu Sans"]
_FONT_SIZE = 9
#: Settings that Matplotlib reads only when it draws. Font type 42 is TrueType.
_SAVING_SETTINGS: Any = {
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "savefig.dpi": 300,
    "mathtext.fontset": "stix",
}
#: The time axis of each Axes that has one. Later curves on the same Axes must share it.
_TIME_AXES: WeakKeyDictionary[Axes, TimeAxis] = WeakKeyDictionary()


# Figures


class PaperFigure(Figure):
    """A figure that embeds TrueType fonts when it is saved, and shows itself in a notebook."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with mpl.rc_context(_SAVING_SETTINGS):
            super().savefig(*args, **kwargs)

    def show(self, warn: bool = True) -> None:
        """Show the figure in a notebook, or in a window until that is closed."""
        if is_in_notebook():
            from IPython.display import display

            display(self)
            return

        from matplotlib import pyplot
        from matplotlib.backends.registry import BackendFilter, backend_registry

        if pyplot.get_backend().lower() in backend_registry.list_builtin(
            BackendFilter.NON_INTERACTIVE
        ):
            if warn:
                print(
                    'xtiming: There is no screen for this figure. Use .savefig("name.png").',
                    file=sys.stderr,
                )
            return
        if self.canvas.manager is None:  # let pyplot adopt this figure, and give it a window
            pyplot.figure(FigureClass=lambda **options: self)  # type: ignore[arg-type]
        pyplot.show()

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=280)
        return image.getvalue(), {"width": round(140 * self.get_figwidth())}


def width_in_inches(width: FigureWidth) -> float:
    """Convert a user's `width` argument."""
    if isinstance(width, str):
        return _WIDTHS_IN_INCHES[check_choice(width, _WIDTHS_IN_INCHES, "width")]
    return as_positive(width, "", "width")


def new_figure(width: FigureWidth, *, aspect: float) -> Figure:
    """Make an empty figure, whose height is `aspect` times its width."""
    inches = width_in_inches(width)
    figure = PaperFigure((inches, aspect * inches), dpi=140, layout="constrained")
    layout: Any = figure.get_layout_engine()
    layout.set(h_pad=0.02, w_pad=0.03, hspace=0)
    return figure


def grid_of_axes(
    *,
    rows: int,
    columns: int = 1,
    width: FigureWidth,
    ax: AxesLike = None,
    relative_height: float = 1.0,
    **subplot_options: Any,
) -> tuple[Figure, list[Axes]]:
    """Return the user's axes or, if `ax` is None, those of a new figure, row by row."""
    if ax is not None:
        axes = list(np.ravel(np.array(ax, dtype=object)))
        if len(axes) != rows * columns or not all(isinstance(each, Axes) for each in axes):
            raise ValueError(
                f"ax must be {rows * columns} Matplotlib Axes; got {len(axes)} objects."
            )
        return axes[0].get_figure(root=True), axes

    inches = width_in_inches(width)
    panel_aspect = relative_height * (0.64 if rows == 1 else 0.43)
    height = 0.55 + rows * panel_aspect * min(inches / columns, 4.2)
    figure = new_figure(inches, aspect=height / inches)
    axes = list(figure.subplots(rows, columns, squeeze=False, **subplot_options).ravel())
    for each in axes:
        apply_style(each)
    figure.align_ylabels()
    return figure, axes


def mosaic_of_axes(figure: Figure, names: Any, *, height_ratios: list[float]) -> dict[Any, Axes]:
    """Add axes in rows of `names`, and return them by name."""
    axes = figure.subplot_mosaic(names, height_ratios=height_ratios)
    for each in axes.values():
        apply_style(each)
    return axes


def apply_style(ax: Axes) -> None:
    """Use thin lines, and ticks that point inwards."""
    ax.tick_params(which="both", direction="in", top=True, right=True, width=0.6)
    ax.tick_params(which="both", labelsize=_FONT_SIZE - 0.5, labelfontfamily=_FONT_FAMILY)
    ax.minorticks_on()
    ax.spines[:].set_linewidth(0.6)


# Text


def _font(size: float = _FONT_SIZE) -> dict[str, Any]:
    return {"family": _FONT_FAMILY, "math_fontfamily": "stix", "size": size, "usetex": False}


def set_label(ax: Axes, which: Literal["x", "y"], label: str | AxisLabel) -> None:
    """Label an axis."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_label_text(for_matplotlib(label), **_font())


def set_heading(ax: Axes, *lines: str) -> None:
    """Write small text above a panel. Empty lines are left out."""
    text = "\n".join(for_matplotlib(line) for line in lines if line)
    if text:
        ax.set_title(text, loc="left", y=1, pad=3, wrap=True, **_font(_FONT_SIZE - 2))


def set_figure_title(figure: Figure, text: str, *, size: float = 8) -> None:
    """Write text above all the panels."""
    figure.suptitle(for_matplotlib(text), wrap=True, **_font(size))


def add_legend(ax: Axes, **options: Any) -> None:
    """Add a legend without a frame."""
    font = {"family": _FONT_FAMILY, "size": _FONT_SIZE - 1}
    legend = ax.legend(frameon=False, prop=font, handletextpad=0.3, **options)
    for text in legend.get_texts():
        text.set(usetex=False, math_fontfamily="stix")


def add_colour_bar(ax: Axes | list[Axes], mesh: Any, label: str | AxisLabel) -> None:
    """Add a narrow colour bar beside a panel, or beside a column of them."""
    axes = ax if isinstance(ax, list) else [ax]
    bar = axes[0].figure.colorbar(mesh, ax=ax, pad=0.015, aspect=18 * len(axes) ** 0.7)
    bar.ax.tick_params(
        direction="in", width=0.6, labelsize=_FONT_SIZE - 1.5, labelfontfamily=_FONT_FAMILY
    )
    bar.ax.spines["outline"].set_linewidth(0.6)
    bar.ax.yaxis.set_major_formatter(_NumberFormatter())
    bar.set_label(for_matplotlib(label), **_font(_FONT_SIZE - 1))


# Scales and ticks


def set_scale(ax: Axes, which: Literal["x", "y"], scale: Scale) -> None:
    """Set the kind, the limits and the ticks of an axis."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    set_kind = ax.set_xscale if which == "x" else ax.set_yscale
    set_limits = ax.set_xlim if which == "x" else ax.set_ylim
    if scale.symlog_threshold:
        set_kind("symlog", linthresh=scale.symlog_threshold, linscale=0.9)
        axis.set_major_locator(ticker.FixedLocator(scale.ticks()))
        axis.set_minor_locator(ticker.NullLocator())
    elif scale.log:
        set_kind("log")
        axis.set_major_locator(_LogLocator())
    else:
        set_kind("linear")
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_minor_locator(ticker.AutoMinorLocator())
    set_limits(scale.low, scale.high)
    axis.set_major_formatter(_NumberFormatter())
    axis.set_minor_formatter(ticker.NullFormatter())
    if scale.names:
        labels = [for_matplotlib(name) for name in scale.names]
        axis.set_ticks(range(len(labels)), labels, rotation=90)
        axis.set_minor_locator(ticker.NullLocator())
    if scale.time_axis is not None:
        _mark_shortened_gaps(ax, scale.time_axis)


def existing_time_axis(ax: Axes) -> TimeAxis | None:
    """Return the time axis that an earlier figure gave to these axes."""
    return _TIME_AXES.get(ax)


def _mark_shortened_gaps(ax: Axes, time_axis: TimeAxis) -> None:
    gaps = time_axis.shortened_gaps
    if existing_time_axis(ax) is not time_axis:
        for start, stop in gaps:
            ax.axvspan(start, stop, color="0.93", lw=0, zorder=0)
    _TIME_AXES[ax] = time_axis
    if len(gaps):
        ticks = time_axis.ticks_after_gaps()
        decimals = max(int(-np.floor(np.log10(np.ptp(time_axis.positions) / 30))), 0)
        ax.set_xticks(
            ticks, [f"{round(value, decimals):.9g}" for value in time_axis.tick_values(ticks)]
        )
        ax.xaxis.set_minor_locator(ticker.NullLocator())


def _is_short(value: float) -> bool:
    """Return whether a number is short without a power of ten."""
    return value == 0 or 1e-3 <= abs(value) < 1e5


class _LogLocator(ticker.Locator):
    """As many of the `log_ticks` as there is room for."""

    def __call__(self) -> list[float]:
        assert self.axis is not None
        ticks = log_ticks(*sorted(self.axis.get_view_interval()))
        has_wide_labels = isinstance(self.axis, XAxis) and not all(
            _is_short(tick) for tick in ticks
        )
        room = max(self.axis.get_tick_space() / (1.4 if has_wide_labels else 0.8), 2)
        powers_of_ten = [tick for tick in ticks if f"{tick:e}".startswith("1.0000")]
        if len(ticks) > room and len(powers_of_ten) > 1:
            ticks = powers_of_ten
        return ticks[:: max(ceil(len(ticks) / room), 1)]


class _NumberFormatter(ticker.Formatter):
    """Plain numbers, or powers of ten if any would be long. It never puts an offset in a corner."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x + 0:.10g}".replace("-", "−")  # adding zero turns −0 into 0

    def format_ticks(self, values: list[float]) -> list[str]:
        if len(values) > 1 and min(values) <= 0:  # the zero of a linear axis may be off by rounding
            negligible = 1e-9 * min(np.diff(values))
            values = [0.0 if abs(value) < negligible else value for value in values]
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        if all(_is_short(value) for value in values if low <= value <= high):
            return [self(value) for value in values]
        return [self._with_power_of_ten(value) for value in values]

    def _with_power_of_ten(self, value: float) -> str:
        if value == 0:
            return "0"
        mantissa, exponent = f"{value:.5e}".split("e")
        factor = "" if float(mantissa) == 1 else rf"{float(mantissa):g}{{\times}}"
        return rf"$\mathdefault{{{factor}10^{{{int(exponent)}}}}}$"
