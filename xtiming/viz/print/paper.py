"""Matplotlib figures in a journal's style, without a change to the global settings."""

import io
from collections.abc import Callable, Sequence
from math import ceil
from typing import Any, TypeAlias
from weakref import WeakKeyDictionary

import matplotlib as mpl
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.axis import XAxis
from matplotlib.figure import Figure

from xtiming._messages import check_choice
from xtiming._typing import Array
from xtiming.data.bands import AxisLabel
from xtiming.data.units import as_positive
from xtiming.viz.labels import for_matplotlib, log_ticks
from xtiming.viz.scales import Scale
from xtiming.viz.time_axis import TimeAxis

#: Axes to draw on: one, or one a panel. None makes a new figure.
AxesLike: TypeAlias = Axes | Sequence[Axes] | Array | None

_WIDTHS = {"column": 3.35, "page": 7.0}  # inches
_FAMILY = ["STIXGeneral", "DejaVu Sans"]  # both come with Matplotlib
_SIZE = 9
#: Settings that Matplotlib reads only when it draws.
_WHEN_SAVING: Any = {
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "savefig.dpi": 300,
    "mathtext.fontset": "stix",
}
_TIME_AXES: WeakKeyDictionary[Axes, TimeAxis] = WeakKeyDictionary()


class PaperFigure(Figure):
    """A figure that embeds TrueType fonts when saved, and shows itself in a notebook."""

    def savefig(self, *args: Any, **kwargs: Any) -> None:
        with mpl.rc_context(_WHEN_SAVING):
            super().savefig(*args, **kwargs)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=280)
        return image.getvalue(), {"width": round(140 * self.get_figwidth())}


def font(size: float = _SIZE) -> dict[str, Any]:
    """Keyword arguments for any text."""
    return {"family": _FAMILY, "math_fontfamily": "stix", "size": size, "usetex": False}


def panels(
    rows: int, width: str | float, ax: Any, *, columns: int = 1, height: float = 1.0, **grid: Any
) -> tuple[Figure, list[Axes]]:
    """The given axes, or a new figure's, row by row. `height` scales the usual height."""
    if ax is not None:
        axes = list(np.ravel(ax))
        if len(axes) != rows * columns or not all(isinstance(one, Axes) for one in axes):
            raise ValueError(
                f"ax must be {rows * columns} Matplotlib Axes; got {len(axes)} objects."
            )
        return axes[0].get_figure(root=True), axes
    shape = rows * height * (0.64 if rows == 1 else 0.43)
    figure = new_figure(width, lambda inches: 0.55 + shape * min(inches / columns, 4.2))
    axes = list(figure.subplots(rows, columns, squeeze=False, **grid).ravel())
    for one in axes:
        style(one)
    figure.align_ylabels()
    return figure, axes


def new_figure(width: str | float, height: Callable[[float], float]) -> Figure:
    """An empty figure. `height` gives its inches from those of the width."""
    if isinstance(width, str):
        width = _WIDTHS[check_choice(width, _WIDTHS, "width")]
    inches = as_positive(width, "", "width")
    figure = PaperFigure((inches, height(inches)), dpi=140, layout="constrained")
    figure.get_layout_engine().set(h_pad=0.02, w_pad=0.03, hspace=0)  # type: ignore[union-attr, call-arg]
    return figure


def style(ax: Axes) -> None:
    """Thin lines, and ticks that point inwards."""
    ax.tick_params(which="both", direction="in", top=True, right=True, width=0.6)
    ax.tick_params(which="both", labelsize=_SIZE - 0.5, labelfontfamily=_FAMILY)
    ax.minorticks_on()
    ax.spines[:].set_linewidth(0.6)


def _is_plain(value: float) -> bool:
    return value == 0 or 1e-3 <= abs(value) < 1e5


class _LogTicks(ticker.Locator):
    def __call__(self) -> list[float]:
        assert self.axis is not None
        ticks = log_ticks(*sorted(self.axis.get_view_interval()))
        long = isinstance(self.axis, XAxis) and not all(map(_is_plain, ticks))
        room = max(self.axis.get_tick_space() / (1.4 if long else 0.8), 2)
        decades = [tick for tick in ticks if f"{tick:e}".startswith("1.0000")]
        if len(ticks) > room and len(decades) > 1:
            ticks = decades
        return ticks[:: max(ceil(len(ticks) / room), 1)]


class _Numbers(ticker.Formatter):
    """Plain numbers, or powers of ten where any would be long. No offset hides in a corner."""

    def format_ticks(self, values: list[float]) -> list[str]:
        if len(values) > 1 and min(values) <= 0:  # a zero on a linear axis may be off by rounding
            values = [0.0 if abs(v) < 1e-9 * min(np.diff(values)) else v for v in values]
        assert self.axis is not None
        low, high = sorted(self.axis.get_view_interval())
        seen = [value for value in values if low <= value <= high]
        if all(map(_is_plain, seen)):
            return [self(value) for value in values]
        return [self._scientific(value) for value in values]

    def __call__(self, x: float, pos: int | None = None) -> str:
        return f"{x + 0:.6g}".replace("-", "−")

    def _scientific(self, value: float) -> str:
        digits, exponent = f"{value:.5e}".split("e")
        factor = "" if float(digits) == 1 else rf"{float(digits):g}{{\times}}"
        return rf"$\mathdefault{{{factor}10^{{{int(exponent)}}}}}$" if value else "0"


def set_axis(ax: Axes, which: str, scale: Scale | None, label: str | AxisLabel | None) -> None:
    """Scale, limits, ticks and label of the "x" or "y" axis."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    if scale is not None:
        set_scale = ax.set_xscale if which == "x" else ax.set_yscale
        if scale.threshold:
            set_scale("symlog", linthresh=scale.threshold, linscale=0.9)
        else:
            set_scale("log" if scale.log else "linear")
        ax.set(**{f"{which}lim": (scale.low, scale.high)})
        axis.set_minor_formatter(ticker.NullFormatter())
        if scale.log:
            axis.set_major_locator(_LogTicks())
        elif scale.threshold:
            axis.set_major_locator(ticker.FixedLocator(scale.ticks()))
            axis.set_minor_locator(ticker.NullLocator())
        else:
            axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
            axis.set_minor_locator(ticker.AutoMinorLocator())
        axis.set_major_formatter(_Numbers())
        if scale.time is not None:
            _mark_time(ax, scale.time)
    if label is not None:
        axis.set_label_text(for_matplotlib(label), **font())


def _mark_time(ax: Axes, time: TimeAxis) -> None:
    if _TIME_AXES.get(ax) is not time and len(time.shortened):
        for start, stop in time.shortened:
            ax.axvspan(start, stop, color="0.93", lw=0, zorder=0)
    _TIME_AXES[ax] = time
    if len(time.shortened):
        places = time.ticks()
        digits = max(int(-np.floor(np.log10(np.ptp(time.places) / 30))), 0)
        ax.set_xticks(places, [f"{round(n, digits):g}" for n in time.number(places)])
        ax.xaxis.set_minor_locator(ticker.NullLocator())


def time_axis_of(ax: Axes) -> TimeAxis | None:
    """The time axis that earlier figures gave these axes, which later ones must share."""
    return _TIME_AXES.get(ax)


def colour_bar(ax: Axes, drawn: Any, label: str | AxisLabel) -> None:
    """A narrow colour bar beside a panel."""
    bar = ax.figure.colorbar(drawn, ax=ax, pad=0.015, aspect=18)
    bar.ax.tick_params(direction="in", width=0.6, labelsize=_SIZE - 1.5, labelfontfamily=_FAMILY)
    bar.ax.spines["outline"].set_linewidth(0.6)
    bar.ax.yaxis.set_major_formatter(_Numbers())
    bar.set_label(for_matplotlib(label), **font(_SIZE - 1))


def legend(ax: Axes, **options: Any) -> None:
    """A frameless legend."""
    box = ax.legend(
        frameon=False, prop={"family": _FAMILY, "size": _SIZE - 1}, handletextpad=0.3, **options
    )
    for text in box.get_texts():
        text.set(usetex=False, math_fontfamily="stix")


def heading(ax: Axes, *lines: str) -> None:
    """Small print above a panel."""
    if text := "\n".join(for_matplotlib(line) for line in lines if line):
        ax.set_title(text, loc="left", pad=3, wrap=True, **font(_SIZE - 2))
