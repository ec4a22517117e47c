"""The figure of `check_errors`."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xtiming._typing import FigureWidth
from xtiming.data.bands import Bands
from xtiming.spectra.blocks import TIME, TimeIntervals
from xtiming.spectra.dataset import (
    ALONG_ENERGY,
    ALONG_FREQUENCY,
    QUANTITY_LABELS,
    read_metadata,
    read_ranges,
)
from xtiming.spectra.select import FREQUENCY
from xtiming.viz.axes import Scale, place_bins, x_scale_for
from xtiming.viz.figures import style
from xtiming.viz.labels import COLOURS, RATE

#: The formulae that are drawn, with their labels and markers.
_FORMULAE = {
    "shape": (ALONG_ENERGY.description, "o"),
    "frequency": (ALONG_FREQUENCY.description, "s"),
    "covariance": ("full covariance", "D"),
}


def check_figure(result: xr.Dataset, *, width: FigureWidth) -> Figure:
    """Draw the `data` of an error check. See `ErrorCheck.figure`."""
    figure, axes = style.grid_of_axes(rows=1, columns=3, width=width, relative_height=1.2)
    _draw_rates(axes[0], result)
    for ax, part in zip(axes[1:], result["part"].values, strict=True):
        _draw_chi2(ax, result, part)
    style.add_legend(axes[1], loc="upper right", labelspacing=0.1)
    return figure


def _draw_rates(ax: Axes, result: xr.Dataset) -> None:
    starts = result["segment_start"].values
    metadata = read_metadata(result)
    bins = place_bins(TimeIntervals(starts, starts + metadata.segment, TIME, metadata.mjdref))
    ax.plot(bins.centre, result["segment_rate"].values, ".", ms=2.5, color=COLOURS[0])
    style.set_scale(ax, "x", x_scale_for(bins))
    style.set_label(ax, "x", bins.label)
    style.set_label(ax, "y", RATE)


def _draw_chi2(ax: Axes, result: xr.Dataset, part: str) -> None:
    ranges = read_ranges(result)
    dof = result.attrs["dof"]
    reduced_chi2 = result["chi2"].sel(formula=list(_FORMULAE)) / dof
    expected_scatter = np.sqrt(2 / dof)
    ax.axhspan(1 - expected_scatter, 1 + expected_scatter, color="0.9", lw=0)
    ax.axhline(1, color="0.5", lw=0.5)

    for index, (formula, (label, marker)) in enumerate(_FORMULAE.items()):
        values = reduced_chi2.sel(part=part, formula=formula).values
        x = ranges.low * (ranges.high / ranges.low) ** (0.35 + 0.15 * index)  # side by side
        ax.errorbar(
            x,
            values.mean(axis=1),
            values.std(axis=1),
            fmt=marker,
            ms=2.8,
            lw=0.8,
            color=COLOURS[index],
            label=label,
        )

    # Both parts get the same limits, with room for the legend.
    tops = (reduced_chi2.mean("split") + reduced_chi2.std("split")).values
    highest = np.fmax.reduce(tops, axis=None, initial=1 + expected_scatter)
    style.set_scale(ax, "x", x_scale_for(Bands(ranges.low, ranges.high, FREQUENCY)))
    style.set_scale(ax, "y", Scale(0, 1.45 * highest))
    style.set_label(ax, "x", FREQUENCY)
    style.set_label(ax, "y", "χ² / dof: mean and spread")
    style.set_heading(ax, f"{QUANTITY_LABELS[part]}; grey is the expected spread")
