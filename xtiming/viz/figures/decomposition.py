"""The figure of a decomposition: the fit in two bands, and each component against energy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from xtiming._typing import (
    BiasMode,
    BoolArray,
    ComplexArray,
    FigureWidth,
    IntArray,
    Norm,
    RangesLike,
)
from xtiming.data.bands import Bands, count_soft_bands
from xtiming.data.units import as_ranges
from xtiming.spectra.dataset import read_bands, read_metadata
from xtiming.spectra.full_matrix import BinnedPower
from xtiming.spectra.select import FREQUENCY
from xtiming.stats.detection import compute_flags
from xtiming.stats.errors import errors_along_frequency
from xtiming.stats.moments import Moments, amplitude_scale
from xtiming.stats.quantities import Bias, Estimate, find_bias
from xtiming.viz.figures import style
from xtiming.viz.figures.draw import draw_panel
from xtiming.viz.fits import RESIDUAL_LABEL
from xtiming.viz.labels import COLOURS, quantity_label, times_frequency_label
from xtiming.viz.panel import Curve, Line, PanelSpec
from xtiming.viz.spectra import COHERENCE_RANGE, guide_for

_BAND_COLOURS = ("black", "0.55")


@dataclass(frozen=True, eq=False, kw_only=True)
class _TwoBands:
    """The 2 × 2 matrices of two bands, in the user's normalisation. The first is the reference."""

    names: list[str]
    data: BinnedPower
    #: As (component, bin, band, band).
    terms: ComplexArray
    norm: Norm

    def estimate(
        self, matrices: ComplexArray, subject: int, bias: BiasMode
    ) -> tuple[Estimate, IntArray]:
        """Return the estimate that these matrices give, and its flags."""
        noise = self.data.noise.real
        moments = Moments(
            raw_cross=matrices[..., subject, 0],
            power=matrices[..., subject, subject].real,
            reference_power=matrices[..., 0, 0].real,
            cross_noise=noise[:, subject, 0],
            noise=noise[:, subject, subject],
            reference_noise=noise[:, 0, 0],
            n=self.data.n,
        )
        bias_term = find_bias(moments, Bias(bias))
        estimate = Estimate(
            moments=moments,
            b2=bias_term.b2,
            frequency=self.data.frequency,
            bandwidth=self.data.bin_width,
        )
        return estimate, compute_flags(estimate, bias_term.is_dropped)


def decomposition_figure(
    matrices: xr.Dataset,
    spectra: xr.Dataset,
    *,
    bands: RangesLike | None,
    notes: Sequence[str],
    width: FigureWidth,
) -> Figure:
    """Draw a decomposition. See `Decomposition.figure`."""
    is_in_band = _choose_two_bands(matrices, read_bands(spectra), bands)
    pair = _sum_into_bands(matrices, spectra, is_in_band)

    panels: dict[str, PanelSpec] = {}
    if np.array_equal(is_in_band[0], is_in_band[1]):  # a single band has only a power spectrum
        layout = [["power"], ["power residuals"]]
        figure = style.new_figure(width, aspect=0.6)
        panels |= _fit_panels(pair, "power", subjects=[0])
    else:
        layout = [
            ["power", "real"],
            ["power residuals", "real residuals"],
            ["imag", "coherence"],
            ["imag residuals", "coherence residuals"],
            ["rms", "lag"],
        ]
        figure = style.new_figure(width, aspect=1.2)
        panels |= _fit_panels(pair, "power", subjects=[0, 1])
        for quantity in ("real", "imag", "coherence"):
            panels |= _fit_panels(pair, quantity, subjects=[1])
        panels["real"] = replace(panels["real"], title=f"{pair.names[1]} against {pair.names[0]}")
        panels |= _component_panels(spectra)

    axes = style.mosaic_of_axes(figure, layout, height_ratios=[3, 1, 3, 1, 3.4][: len(layout)])
    for name, panel in panels.items():
        is_above_residuals = f"{name} residuals" in panels
        draw_panel(axes[name], panel, with_x_label=not is_above_residuals)
        axes[name].tick_params(labelbottom=not is_above_residuals)
    style.set_heading(axes["power"], *notes)
    figure.align_ylabels()
    return figure


def _choose_two_bands(matrices: xr.Dataset, channels: Bands, bands: RangesLike | None) -> BoolArray:
    """Return which channels are in each band. By default, each band has half of the counts."""
    noise_level = matrices["noise_level"].values
    has_counts = noise_level > 0
    if bands is None:
        is_soft = np.arange(len(channels)) < count_soft_bands(noise_level, soft_fraction=0.5)
        return np.array([is_soft, ~is_soft if np.any(~is_soft & has_counts) else is_soft])

    ranges = as_ranges(bands, channels.label.unit, "bands")
    is_in_band = np.array([channels.centres_in(one_range[None]) for one_range in ranges])
    if len(is_in_band) != 2 or not np.any(is_in_band & has_counts, axis=1).all():
        raise ValueError(
            f"bands must be two (low, high) ranges that hold channels with counts, inside "
            f"{channels.describe()}; got {bands!r:.60}."
        )
    return is_in_band


def _sum_into_bands(matrices: xr.Dataset, spectra: xr.Dataset, is_in_band: BoolArray) -> _TwoBands:
    norm = read_metadata(spectra).norm
    channels = read_bands(spectra)
    weights = is_in_band * amplitude_scale(is_in_band @ matrices["rate"].values, norm)[:, None]
    data = BinnedPower(
        measured=matrices["measured"].values,
        noise=matrices["noise"].values,
        n=matrices["n"].values,
        low=matrices["low"].values,
        high=matrices["high"].values,
    )
    return _TwoBands(
        names=[channels.join_adjacent(is_inside).describe(digits=3) for is_inside in is_in_band],
        data=data.sum_channels(weights),
        terms=(weights @ matrices["terms"].values @ weights.T).swapaxes(0, 1),
        norm=norm,
    )


def _fit_panels(pair: _TwoBands, quantity: str, *, subjects: list[int]) -> dict[str, PanelSpec]:
    """Show the data with the model, and the residuals. The errors are those of the model."""
    data = pair.data
    bins = Bands(data.low, data.high, FREQUENCY)
    x = data.frequency
    is_coherence = quantity == "coherence"
    factor = 1.0 if is_coherence else x

    curves = []
    residual_curves = []
    lines = []
    for subject, colour in zip(subjects, _BAND_COLOURS, strict=False):
        measured, flag = pair.estimate(data.measured, subject, "iterate")
        model, _ = pair.estimate(data.noise + pair.terms.sum(axis=0), subject, "none")
        curve = Curve(
            bins=bins,
            value=measured.values[quantity],
            error=errors_along_frequency(model)[quantity],
            n=data.n,
            flag=flag if is_coherence else np.zeros_like(flag),
            label=pair.names[subject],
            colour=colour,
        )
        curves.append(curve.multiply(factor))
        residual_curves.append(
            curve.as_residuals((curve.value - model.values[quantity]) / curve.error)
        )
        lines.append(
            Line(x=x, y=model.values[quantity] * factor, colour=colour, width=0.8, is_dashed=False)
        )

    is_log = quantity in ("power", "real") and all(np.all(line.y > 0) for line in lines)
    model_peak = lines[-1].y.max()
    if not is_coherence:  # the coherences of the components do not add up to that of the model
        components, _ = pair.estimate(data.noise + pair.terms, subjects[-1], "none")
        for number, values in enumerate(components.values[quantity]):
            colour = COLOURS[number % len(COLOURS)]
            lines.append(Line(x=x, y=values * factor, colour=colour, width=0.9, is_dashed=False))

    make_label = quantity_label if is_coherence else times_frequency_label
    fit_panel = PanelSpec(
        curves=curves,
        y_label=make_label(quantity, pair.norm),
        y_kind="log" if is_log else "linear",
        meaningful_range=COHERENCE_RANGE if is_coherence else (-np.inf, np.inf),
        keep_in_view=np.array([0.3 * model_peak, model_peak] if is_log else []),
        guide=guide_for(quantity),
        lines=lines,
        has_legend=len(curves) > 1,
        symbol_size=0.6,
    )
    residual_panel = PanelSpec(
        curves=residual_curves, y_label=RESIDUAL_LABEL, guide=0, symbol_size=0.5
    )
    return {quantity: fit_panel, f"{quantity} residuals": residual_panel}


def _component_panels(spectra: xr.Dataset) -> dict[str, PanelSpec]:
    metadata = read_metadata(spectra)
    channels = read_bands(spectra)

    def panel_of(quantity: str, title: str) -> PanelSpec:
        curves = []
        for index in range(spectra.sizes["component"]):
            component = spectra.isel(component=index).sel(quantity=quantity)
            curve = Curve.unflagged(channels, component["value"].values, component["error"].values)
            label = f"{float(component['peak']):.3g} Hz"
            curves.append(replace(curve, flag=component["flag"].values, label=label))
        return PanelSpec(
            curves=curves,
            y_label=quantity_label(quantity, metadata.norm),
            guide=guide_for(quantity),
            title=title,
            has_legend=quantity == "rms",
            symbol_size=0.8,
        )

    lag = "phase" if spectra.attrs["lags"] == "phase" else "time_lag"
    return {
        "rms": panel_of("rms", "Components, by the peak of νP"),
        "lag": panel_of(lag, f"Reference {metadata.reference}; {metadata.errors} errors"),
    }
