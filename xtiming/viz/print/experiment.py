"""The figure of the paper's Monte Carlo experiment."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xtiming._typing import QuantitiesLike
from xtiming.data.bands import AxisLabel, numbered_bands
from xtiming.simulate.experiment import chi2_histograms
from xtiming.spectra.dataset import QUANTITY_LABELS, ErrorKind
from xtiming.spectra.select import check_quantities
from xtiming.viz.labels import COLOURS, GREY
from xtiming.viz.points import Points
from xtiming.viz.print import paper
from xtiming.viz.print.spectra import draw_panel
from xtiming.viz.scales import Scale


def experiment_figure(
    result: xr.Dataset, quantities: QuantitiesLike | None, width: str | float, ax: Any
) -> Figure:
    """The first run's spectrum beside the χ² of all runs, for each quantity."""
    names = check_quantities(quantities, result)
    figure, axes = paper.panels(len(names), width, ax, columns=2, height=0.85, sharex="col")
    edges, densities, law = chi2_histograms(result)
    channels = numbered_bands(result.sizes["channel"], AxisLabel("Channel", ""))
    for name, left, right in zip(names, axes[::2], axes[1::2], strict=True):
        own, zeros = result.sel(quantity=name), np.zeros(len(channels), int)
        new = own.sel(errors="energy")
        points = Points("", channels, own["value"].values, new["error"].values, zeros, zeros)
        draw_panel(left, [points], AxisLabel(QUANTITY_LABELS[name], "rad" * (name == "phase")))
        left.axhline(float(new["best_fit"]), color=COLOURS[1], lw=0.9)
        for kind, colour in (("frequency", GREY), ("energy", COLOURS[0])):
            name_of_errors = ErrorKind.named(kind, "energy").description
            label = f"{name_of_errors}: mean {float(own['mean_chi2'].sel(errors=kind)):.1f}"
            right.stairs(densities[kind, name], edges, color=colour, lw=1.1, label=label)
        label = f"χ² law, {result.attrs['dof']} dof"
        right.plot((edges[1:] + edges[:-1]) / 2, law, color=COLOURS[1], lw=0.8, label=label)
        peak = max(densities[kind, name].max() for kind in ("energy", "frequency"))
        paper.set_axis(right, "x", Scale(edges[0], edges[-1] * 1.45, False), None)
        paper.set_axis(right, "y", Scale(0, 1.3 * max(peak, law.max()), False), "Density")
        paper.legend(right, loc="upper right", labelspacing=0.1, handlelength=1)
    paper.set_axis(axes[-2], "x", None, "Channel")
    paper.set_axis(axes[-1], "x", None, "χ²")
    attrs = result.attrs
    reference = "sum of all channels" if attrs["reference"] == "sum" else "separate"
    paper.heading(
        axes[0], f"Simulated: γ = {attrs['gamma']:g}, N = {attrs['n']}, reference {reference}"
    )
    paper.heading(axes[1], f"{result.sizes['run']:,} runs")
    return figure
