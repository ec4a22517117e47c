"""The figure of a decomposition."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from xtiming._typing import Norm
from xtiming.fit.band_pair import BandPair
from xtiming.spectra.dataset import read_bands
from xtiming.viz.labels import COLOURS, quantity_label, times_frequency
from xtiming.viz.points import Points, guide_line
from xtiming.viz.print import paper
from xtiming.viz.print.spectra import draw_panel

_BAND_COLOURS = ("black", "0.55")


def _colour(component: int) -> str:
    return COLOURS[component % len(COLOURS)]


def _draw_fit(top: Axes, bottom: Axes, pair: BandPair, quantity: str, norm: Norm) -> None:
    """Data with the model and its components, over the residuals."""
    x, adds, curves = pair.bins.centre, quantity != "coherence", pair.curves[quantity]
    factor = x if adds else 1.0
    points = [
        Points(name, pair.bins, c.value, c.error, pair.n, c.flag, colour=colour).times(factor)
        for name, c, colour in zip(pair.names, curves, _BAND_COLOURS, strict=False)
    ]
    if not adds:
        points = [replace(one, sensible=(0.0, 1.5)) for one in points]
    label = times_frequency(quantity, norm) if adds else quantity_label(quantity, norm)
    log = quantity in ("power", "real") and all(np.all(curve.model > 0) for curve in curves)
    also = np.outer([1, 0.3], curves[-1].model * factor).max(axis=1) if log else ()
    shown = {"log": log, "guide": guide_line(quantity), "with_legend": len(points) > 1}
    draw_panel(top, points, label, also=also, size=0.6, **shown)  # type: ignore[arg-type]
    for curve, colour in zip(curves, _BAND_COLOURS, strict=False):
        top.plot(x, curve.model * factor, color=colour, lw=0.8)
    for number, term in enumerate(curves[-1].terms):
        top.plot(x, term * factor, color=_colour(number), lw=0.9)
    pulls = [
        replace(one, value=curve.residual, error=np.ones(len(x)), sensible=(-np.inf, np.inf))
        for one, curve in zip(points, curves, strict=True)
    ]
    draw_panel(bottom, pulls, "Δ/σ", guide=0, size=0.5)
    top.tick_params(labelbottom=False)
    paper.set_axis(bottom, "x", None, pair.bins.label)


def _draw_spectra(ax: Axes, spectra: xr.Dataset, quantity: str) -> None:
    bands, chosen = read_bands(spectra), spectra.sel(quantity=quantity)
    curves = [
        Points(
            f"{float(one['peak']):.3g} Hz",
            *(bands, one["value"].values, one["error"].values, 0 * bands.low, one["flag"].values),
        )
        for one in (chosen.isel(component=at) for at in range(spectra.sizes["component"]))
    ]
    label = quantity_label(quantity, spectra.attrs["norm"])
    draw_panel(
        ax, curves, label, guide=guide_line(quantity), with_legend=quantity == "rms", size=0.8
    )
    paper.set_axis(ax, "x", None, bands.label)


def decomposition_figure(
    pair: BandPair, spectra: xr.Dataset, notes: Sequence[str], width: str | float
) -> Figure:
    """See `Decomposition.figure`."""
    norm, whole = spectra.attrs["norm"], len(pair.curves) > 1
    cells = [["power"], ["power residuals"]]
    if whole:
        fits = (["power", "real"], ["imag", "coherence"])
        cells = [[name + end for name in row] for row in fits for end in ("", " residuals")]
        cells.append(["rms", "lag"])
    figure = paper.new_figure(width, lambda inches: inches * (1.2 if whole else 0.6))
    ratios = [3, 1, 3, 1, 3.4][: len(cells)]
    axes = figure.subplot_mosaic(cells, height_ratios=ratios)  # type: ignore[arg-type]
    for ax in axes.values():
        paper.style(ax)
    for quantity in pair.curves:
        _draw_fit(axes[quantity], axes[f"{quantity} residuals"], pair, quantity, norm)
    paper.heading(axes["power"], *notes)
    if whole:
        paper.heading(axes["real"], f"{pair.names[1]} against {pair.names[0]}")
        _draw_spectra(axes["rms"], spectra, "rms")
        _draw_spectra(
            axes["lag"], spectra, "phase" if spectra.attrs["lags"] == "phase" else "time_lag"
        )
        paper.heading(axes["rms"], "Components, by the peak of νP")
        attrs = spectra.attrs
        paper.heading(axes["lag"], f"Reference {attrs['reference']}; {attrs['errors']} errors")
    figure.align_ylabels()
    return figure
