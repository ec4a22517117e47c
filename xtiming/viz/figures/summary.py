"""The one-page summary that the command draws."""

from dataclasses import replace
from math import ceil
from textwrap import fill

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xtiming.check.summary import Summary
from xtiming.data.bands import Bands
from xtiming.spectra.blocks import TIME
from xtiming.spectra.dataset import read_bands, read_metadata, read_ranges
from xtiming.spectra.select import Selection
from xtiming.viz.axes import TimeAxis, place_bins
from xtiming.viz.figures import style
from xtiming.viz.figures.draw import draw_panel
from xtiming.viz.labels import COLOURS, RATE, with_target
from xtiming.viz.panel import Curve, Line, PanelSpec
from xtiming.viz.spectra import PlotOptions, describe_bars, spectra_panel, write_heading

#: For the soft band and the hard band.
_BAND_COLOURS = ("0.6", "black")
#: The characters of a title that fit across the page.
_TITLE_WIDTH = 114

# The room around each panel, and for the title of the page, in inches.
_LEFT_MARGIN = 0.66
_RIGHT_MARGIN = 0.12
_TOP_MARGIN = 0.34
_BOTTOM_MARGIN = 0.42
_PAGE_TITLE_MARGIN = 0.2


def summary_figure(summary: Summary) -> Figure:
    """Draw the light curve, νP and the lag against frequency, and the spectra against energy."""
    panels = {
        "curve": _light_curve_panel(summary),
        "νP": _frequency_panel(summary, summary.powers, "power"),
    }
    if summary.lag is not None:
        panels["lag"] = _frequency_panel(summary, [summary.lag], "time_lag")
    energy_panels = _energy_panels(summary)
    panels |= energy_panels

    # The grid has six columns, so that a row can hold one, two or three panels.
    rows: list[list[str]] = [["curve"], [name for name in ("νP", "lag") if name in panels]]
    names = list(energy_panels)
    rows += [row.tolist() for row in np.array_split(names, ceil(len(names) / 3))]
    layout = [np.repeat(row, 6 // len(row)).tolist() for row in rows]
    heights = [1] + [1.7] * (len(rows) - 1)
    figure = style.new_figure("page", aspect=max(1.25, sum(heights) / 4.4))
    _set_margins(figure, n_rows=len(rows), n_columns=6)
    axes = style.mosaic_of_axes(figure, layout, height_ratios=heights)
    for row in rows:
        for name in row:
            title = fill(panels[name].title, _TITLE_WIDTH // len(row))
            draw_panel(axes[name], replace(panels[name], title=title))

    metadata = read_metadata(summary.spectra)
    title = f"{metadata.n_segments} segments of {metadata.segment:g} s; noise: {metadata.noise}"
    style.set_figure_title(figure, with_target(metadata.target, title), size=9)
    return figure


def _set_margins(figure: Figure, *, n_rows: int, n_columns: int) -> None:
    """Leave fixed room for the labels. Matplotlib's automatic layout takes longer than the pass."""
    width, height = figure.get_size_inches()
    axes_width = (width - n_columns * _LEFT_MARGIN - _RIGHT_MARGIN) / n_columns
    axes_height = (height - _PAGE_TITLE_MARGIN) / n_rows - _TOP_MARGIN - _BOTTOM_MARGIN
    figure.set_layout_engine(None)
    figure.subplotpars.update(
        left=_LEFT_MARGIN / width,
        right=1 - _RIGHT_MARGIN / width,
        bottom=_BOTTOM_MARGIN / height,
        top=1 - (_PAGE_TITLE_MARGIN + _TOP_MARGIN) / height,
        wspace=_LEFT_MARGIN / axes_width,
        hspace=(_TOP_MARGIN + _BOTTOM_MARGIN) / axes_height,
    )


def _light_curve_panel(summary: Summary) -> PanelSpec:
    survey = summary.survey
    is_chosen = survey.find_bands_in(read_bands(summary.spectra))
    rate = survey.light_curve(is_chosen)
    times = Bands(rate.bins[:, 0], rate.bins[:, 1], TIME)
    bins = place_bins(
        times, TimeAxis.for_intervals(summary.gti, read_metadata(summary.spectra).mjdref)
    )
    return PanelSpec(
        curves=[Curve.unflagged(bins, rate.value, rate.error, colour="black")],
        y_label=RATE,
        title=survey.bands.join_adjacent(is_chosen).describe(digits=3),
        symbol_size=0.35,
    )


def _frequency_panel(summary: Summary, all_spectra: list[xr.Dataset], quantity: str) -> PanelSpec:
    """Draw one curve per Dataset, and shade the ranges of the spectra against energy."""
    selections = {
        read_bands(spectra).describe(0, digits=3): Selection(spectra, [quantity], "frequency")
        for spectra in all_spectra
    }
    panel = spectra_panel(selections, quantity, PlotOptions(times_frequency=True, time_unit="auto"))
    colours = _BAND_COLOURS[-len(all_spectra) :]
    curves = [
        replace(curve, colour=colour) for curve, colour in zip(panel.curves, colours, strict=True)
    ]

    lines = []
    title = write_heading(selections, [panel])
    if quantity == "power":
        title = "; ".join(["Noise subtracted", *describe_bars(panel)])
        # Join the points, because a single high one is easily missed.
        for curve, colour in zip(curves, colours, strict=True):
            heights, _, _ = curve.heights
            lines.append(
                Line(x=curve.bins.centre, y=heights, colour=colour, width=0.4, is_dashed=False)
            )

    pairs = read_ranges(summary.spectra).pairs
    return replace(
        panel,
        curves=curves,
        lines=lines,
        spans={colour: pairs[index :: len(COLOURS)] for index, colour in enumerate(COLOURS)},
        title=title,
        has_legend=quantity == "power",
        symbol_size=0.65,
    )


def _energy_panels(summary: Summary) -> dict[str, PanelSpec]:
    """Lags in different ranges can differ by decades, so each range gets a panel for its lag.

    Those panels also show the colour of each range, in place of a legend.
    """
    panels = {}
    for quantity in summary.quantities:
        if quantity != "time_lag":
            panel = _energy_panel(summary.spectra, quantity, color=None)
            panels[quantity] = replace(panel, has_legend=summary.lag is None)
            continue
        for index in range(summary.spectra.sizes["frequency"]):
            one_range = summary.spectra.isel(frequency=[index])
            colour = COLOURS[index % len(COLOURS)]
            panels[f"time_lag {index}"] = _energy_panel(one_range, quantity, color=colour)
    return panels


def _energy_panel(spectra: xr.Dataset, quantity: str, *, color: str | None) -> PanelSpec:
    selections = {"": Selection(spectra, [quantity], "energy")}
    panel = spectra_panel(selections, quantity, PlotOptions(time_unit="auto", color=color))
    return replace(panel, title=write_heading(selections, [panel]), symbol_size=0.9)
