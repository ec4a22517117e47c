"""Matplotlib figures of fits, of the split-half test and of the paper's experiment."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xtiming._messages import choice
from xtiming.data.bands import Bands, Label, numbered
from xtiming.simulate.experiment import chi2_histograms
from xtiming.spectra import schema
from xtiming.spectra.select import FREQUENCY, Quantities, Selection, named_quantities
from xtiming.viz import paper
from xtiming.viz.figures import draw_panel
from xtiming.viz.labels import COLOURS, ERROR_WORDS, GREY, NAMES, quantity_label
from xtiming.viz.points import (
    Points,
    Scale,
    caption,
    curves_of,
    prefers_log,
    require_few_curves,
    x_scale,
)


def fit_figure(
    residuals: xr.Dataset,
    axis: str,
    kind: str,
    old_errors: bool,
    note: str,
    width: str | float,
    ax: Any,
) -> Figure:
    """See `FitResult.figure`."""
    selection = Selection(residuals, residuals["quantity"].values.tolist(), axis)
    require_few_curves(selection)
    rows = 1 if choice(kind, ("ratio", "model"), "kind") == "ratio" else 2
    count = len(selection.quantities)
    shape: dict[str, Any] = {"height": 0.75, "height_ratios": [2.4, 1] * count} if rows == 2 else {}
    figure, axes = paper.panels(rows * count, width, ax, sharex=True, **shape)
    for at, quantity in enumerate(selection.quantities):
        used, model = selection.get("used", quantity), selection.get("model", quantity)
        curves = [
            points.only(own)
            for points, own in zip(curves_of(selection, quantity, old_errors), used, strict=True)
        ]
        models = [values[own] for values, own in zip(model, used, strict=True)]
        with_legend = at == 0 and len(curves) > 1
        if rows == 1:
            ratios = [
                points.times(1 / values) for points, values in zip(curves, models, strict=True)
            ]
            draw_panel(
                axes[at], ratios, f"{NAMES[quantity]} / model", guide=1, with_legend=with_legend
            )
            continue
        top, bottom = axes[2 * at : 2 * at + 2]
        label = quantity_label(quantity, residuals.attrs["norm"])
        log = prefers_log(quantity, curves)
        draw_panel(
            top, curves, label, log=log, with_legend=with_legend, also=np.concatenate(models)
        )
        for points, values in zip(curves, models, strict=True):
            top.plot(points.bins.centre, values, color="black", lw=0.7, zorder=1.8)
        pulls = [
            replace(points, value=values[own], error=np.ones(own.sum()), old_error=None)
            for points, values, own in zip(
                curves, selection.get("residual", quantity), used, strict=True
            )
        ]
        draw_panel(bottom, pulls, "Δ/σ", guide=0)
    paper.set_axis(axes[-1], "x", None, selection.points.label)
    paper.heading(axes[0], note, caption(selection))
    return figure


def check_figure(result: xr.Dataset, width: str | float) -> Figure:
    """See `ErrorCheck.figure`."""
    figure, (rates, *parts) = paper.panels(1, width, None, columns=3, height=1.2)
    rates.plot(result["segment_rate"].values, ".", ms=2.5, color=COLOURS[0])
    paper.set_axis(rates, "x", None, "Segment")
    paper.set_axis(rates, "y", None, Label("Rate", "ct s^{-1}"))
    ranges, dof = schema.ranges_of(result), result.attrs["dof"]
    along = x_scale(Bands(ranges.low, ranges.high, FREQUENCY))
    reduced, expected = result["chi2"].drop_sel(formula="energy") / dof, np.sqrt(2 / dof)
    top = np.nan_to_num(np.fmax.reduce((reduced.mean("split") + reduced.std("split")).values, None))
    words = ERROR_WORDS | {"covariance": "full covariance", "shape": ERROR_WORDS["energy"]}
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
        paper.heading(ax, f"{NAMES[part]}; grey is the expected spread")
    paper.legend(parts[0], loc="upper right", labelspacing=0.1)
    return figure


def experiment_figure(
    result: xr.Dataset, quantities: Quantities, width: str | float, ax: Any
) -> Figure:
    """The first run's spectrum beside the χ² of all runs, for each quantity."""
    names = named_quantities(quantities, result)
    figure, axes = paper.panels(len(names), width, ax, columns=2, height=0.85, sharex="col")
    edges, densities, law = chi2_histograms(result)
    channels = numbered(result.sizes["channel"], Label("Channel", ""))
    for name, left, right in zip(names, axes[::2], axes[1::2], strict=True):
        own, zeros = result.sel(quantity=name), np.zeros(len(channels), int)
        new = own.sel(errors="energy")
        points = Points("", channels, own["value"].values, new["error"].values, zeros, zeros)
        draw_panel(left, [points], Label(NAMES[name], "rad" * (name == "phase")))
        left.axhline(float(new["best_fit"]), color=COLOURS[1], lw=0.9)
        for kind, colour in (("frequency", GREY), ("energy", COLOURS[0])):
            label = f"{ERROR_WORDS[kind]}: mean {float(own['mean_chi2'].sel(errors=kind)):.1f}"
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
