"""The figure of the paper's Monte Carlo experiment."""

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xtiming._typing import FigureWidth, QuantitiesLike
from xtiming.data.bands import AxisLabel, numbered_bands
from xtiming.simulate.experiment import Chi2Histograms, chi2_histograms
from xtiming.spectra.dataset import ALONG_ENERGY, ALONG_FREQUENCY, QUANTITY_LABELS
from xtiming.spectra.select import check_quantities
from xtiming.viz.axes import Scale
from xtiming.viz.figures import style
from xtiming.viz.figures.draw import draw_panel
from xtiming.viz.labels import COLOURS, GREY
from xtiming.viz.panel import Curve, PanelSpec


def experiment_figure(
    result: xr.Dataset, quantities: QuantitiesLike | None, *, width: FigureWidth, ax: style.AxesLike
) -> Figure:
    """Draw the spectrum of the first run beside the χ² of all the runs, for each quantity."""
    names = check_quantities(quantities, result)
    figure, axes = style.grid_of_axes(
        rows=len(names), columns=2, width=width, ax=ax, relative_height=0.85, sharex="col"
    )
    histograms = chi2_histograms(result)
    for name, left, right in zip(names, axes[::2], axes[1::2], strict=True):
        _draw_first_run(left, result, name)
        _draw_histograms(right, result, name, histograms)

    style.set_label(axes[-2], "x", "Channel")
    style.set_label(axes[-1], "x", "χ²")
    attrs = result.attrs
    reference = "sum of all channels" if attrs["reference"] == "sum" else "separate"
    style.set_heading(
        axes[0], f"Simulated: γ = {attrs['gamma']:g}, N = {attrs['n']}, reference {reference}"
    )
    style.set_heading(axes[1], f"{result.sizes['run']:,} runs")
    return figure


def _draw_first_run(ax: Axes, result: xr.Dataset, quantity: str) -> None:
    run = result.sel(quantity=quantity, errors="energy")
    channels = numbered_bands(result.sizes["channel"], AxisLabel("Channel", ""))
    panel = PanelSpec(
        curves=[Curve.unflagged(channels, run["value"].values, run["error"].values)],
        y_label=AxisLabel(QUANTITY_LABELS[quantity], "rad" if quantity == "phase" else ""),
    )
    draw_panel(ax, panel, with_x_label=False)
    ax.axhline(float(run["best_fit"]), color=COLOURS[1], lw=0.9)


def _draw_histograms(
    ax: Axes, result: xr.Dataset, quantity: str, histograms: Chi2Histograms
) -> None:
    edges = histograms.edges
    highest = histograms.expected.max()
    for kind, colour in ((ALONG_FREQUENCY, GREY), (ALONG_ENERGY, COLOURS[0])):
        density = histograms.measured[kind.name, quantity]
        mean_chi2 = float(result["mean_chi2"].sel(quantity=quantity, errors=kind.name))
        label = f"{kind.description}: mean {mean_chi2:.1f}"
        ax.stairs(density, edges, color=colour, lw=1.1, label=label)
        highest = max(highest, density.max())
    label = f"χ² distribution, {result.attrs['dof']} dof"
    ax.plot(
        (edges[1:] + edges[:-1]) / 2, histograms.expected, color=COLOURS[1], lw=0.8, label=label
    )

    # Leave room for the legend.
    style.set_scale(ax, "x", Scale(edges[0], 1.45 * edges[-1]))
    style.set_scale(ax, "y", Scale(0, 1.3 * highest))
    style.set_label(ax, "y", "Density")
    style.add_legend(ax, loc="upper right", labelspacing=0.1, handlelength=1)
