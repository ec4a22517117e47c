"""The one-page summary that the command draws."""

from dataclasses import replace
from textwrap import wrap

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xtiming.check.summary import Summary
from xtiming.data.bands import Bands
from xtiming.spectra.blocks import TIME
from xtiming.spectra.dataset import read_bands, read_ranges
from xtiming.spectra.select import Selection
from xtiming.viz.content import Content, Display, content_of, heading_of
from xtiming.viz.labels import COLOURS, RATE, for_matplotlib
from xtiming.viz.points import Points, placed
from xtiming.viz.print import paper
from xtiming.viz.print.spectra import draw_content, draw_panel
from xtiming.viz.time_axis import TimeAxis

_SHADES = ("0.6", "black")  # of the soft band and the hard


def _light_curve(ax: Axes, summary: Summary) -> None:
    survey = summary.survey
    chosen = survey.find_bands_in(read_bands(summary.spectra))
    times, value, error = survey.light_curve(chosen)
    bins, none = placed(Bands(*times.T, TIME), TimeAxis.of(summary.gti)), np.zeros(len(value), int)  # type: ignore[call-arg]
    draw_panel(ax, [Points("", bins, value, error, none, none, colour="black")], RATE, size=0.35)
    paper.set_axis(ax, "x", None, bins.label)
    paper.heading(ax, survey.bands.join_adjacent(chosen).describe(digits=3))


def _draw(ax: Axes, content: Content, heading: str, legend: bool, size: float) -> None:
    draw_content(ax, content, legend, size=size)
    paper.set_axis(ax, "x", None, content.curves[0].bins.label)
    paper.heading(ax, *wrap(heading, 58))


def _against_frequency(ax: Axes, each: list[xr.Dataset], quantity: str, summary: Summary) -> None:
    """With the chosen ranges shaded."""
    named = {
        read_bands(one).describe(0, 3): Selection(one, [quantity], "frequency") for one in each
    }
    content = content_of(named, quantity, Display(times_frequency=True))
    shades = _SHADES[-len(each) :]
    curves = [replace(c, colour=shade) for c, shade in zip(content.curves, shades, strict=True)]
    words = "; ".join(["Noise subtracted", *content.remarks])
    heading = words if quantity == "power" else heading_of(named, [content])
    _draw(ax, replace(content, curves=curves), heading, quantity == "power", 0.65)
    for points in curves if quantity == "power" else ():  # a lone high point is easily missed
        ax.plot(points.bins.centre, points.drawn[0], color=points.colour, lw=0.4, zorder=1)
    ranges = read_ranges(summary.spectra)
    for at, span in enumerate(zip(ranges.low, ranges.high, strict=True)):
        ax.axvspan(*span, color=COLOURS[at % len(COLOURS)], alpha=0.18, lw=0, zorder=0)


def summary_figure(summary: Summary) -> Figure:
    """The light curve, νP and the lag against frequency, and the table's quantities."""
    spectra, names, lag = summary.spectra, summary.quantities, summary.lag
    figure = paper.new_figure("page", lambda inches: 1.25 * inches)
    cells = [["curve"] * 2, ["νP", "νP" if lag is None else "lag"], names]
    axes = figure.subplot_mosaic(cells, height_ratios=[1, 1.7, 1.7])  # type: ignore[arg-type]
    for ax in axes.values():
        paper.style(ax)
    _light_curve(axes["curve"], summary)
    _against_frequency(axes["νP"], summary.powers, "power", summary)
    if lag is not None:
        _against_frequency(axes["lag"], [lag], "time_lag", summary)
    chosen = {"": Selection(spectra, names, "energy")}
    for name in names:
        content = content_of(chosen, name, Display())
        _draw(axes[name], content, heading_of(chosen, [content]), name == names[1], 0.9)
    attrs = spectra.attrs
    title = f"{attrs['target']}: " * bool(attrs["target"])
    title += f"{attrs['n_segments']} segments of {attrs['segment']:g} s; noise: {attrs['noise']}"
    figure.suptitle(for_matplotlib(title), wrap=True, **paper.font(9))
    return figure
