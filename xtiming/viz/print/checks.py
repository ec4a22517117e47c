"""The figure of `check_errors`."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xtiming.data.bands import Bands
from xtiming.spectra.blocks import TIME
from xtiming.spectra.dataset import ALONG_ENERGY, ALONG_FREQUENCY, QUANTITY_LABELS, read_ranges
from xtiming.spectra.select import FREQUENCY
from xtiming.viz.labels import COLOURS, RATE
from xtiming.viz.points import placed, x_scale
from xtiming.viz.print import paper
from xtiming.viz.scales import Scale


def check_figure(result: xr.Dataset, width: str | float) -> Figure:
    """See `ErrorCheck.figure`."""
    figure, (rates, *parts) = paper.panels(1, width, None, columns=3, height=1.2)
    starts = result["segment_start"].values
    bins = placed(Bands(starts, starts + result.attrs["segment"], TIME))
    rates.plot(bins.centre, result["segment_rate"].values, ".", ms=2.5, color=COLOURS[0])
    paper.set_axis(rates, "x", x_scale(bins), bins.label)
    paper.set_axis(rates, "y", None, RATE)
    ranges, dof = read_ranges(result), result.attrs["dof"]
    along = x_scale(Bands(ranges.low, ranges.high, FREQUENCY))
    reduced, expected = result["chi2"].drop_sel(formula="energy") / dof, np.sqrt(2 / dof)
    top = np.nan_to_num(np.fmax.reduce((reduced.mean("split") + reduced.std("split")).values, None))
    words = {
        "frequency": ALONG_FREQUENCY.description,
        "covariance": "full covariance",
        "shape": ALONG_ENERGY.description,
    }
    for ax, part in zip(parts, result["part"].values, strict=True):
        ax.axhspan(1 - expected, 1 + expected, color="0.9", lw=0)
        ax.axhline(1, color="0.5", lw=0.5)
        for at, formula in enumerate(("shape", "frequency", "covariance")):
            chi2 = reduced.sel(part=part, formula=formula).values
            x = ranges.low * (ranges.high / ranges.low) ** (0.35 + 0.15 * at)
            style: dict[str, Any] = {"fmt": "osD"[at], "ms": 2.8, "lw": 0.8, "color": COLOURS[at]}
            ax.errorbar(x, chi2.mean(axis=1), chi2.std(axis=1), label=words[formula], **style)
        paper.set_axis(ax, "x", along, FREQUENCY)
        paper.set_axis(
            ax, "y", Scale(0, 1.45 * max(top, 1 + expected), False), "χ² / dof: mean and spread"
        )
        paper.heading(ax, f"{QUANTITY_LABELS[part]}; grey is the expected spread")
    paper.legend(parts[0], loc="upper right", labelspacing=0.1)
    return figure
