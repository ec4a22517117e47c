"""What each of the explorer's panels shows, for its live plots and for its picture."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np
import xarray as xr

from xtiming.data.bands import AxisLabel, Bands
from xtiming.spectra.dataset import QUANTITY_LABELS, read_bands, read_metadata, read_ranges
from xtiming.spectra.error_bars import iteration_history, with_errors_for_axis
from xtiming.spectra.normalisation import renormalise
from xtiming.spectra.select import Selection
from xtiming.viz.axes import x_scale_for
from xtiming.viz.dashboards.explorer_data import ExplorerData
from xtiming.viz.dashboards.explorer_settings import ExplorerSettings
from xtiming.viz.labels import CHOSEN_COLOUR, count_spectrum_label, frequency_text
from xtiming.viz.panel import Curve, MapSpec, PanelSpec
from xtiming.viz.spectra import (
    PlotOptions,
    describe_bars,
    has_plain_errors,
    spectra_map,
    spectra_panel,
)

PanelAxis: TypeAlias = Literal["energy", "frequency", "time"]

#: The axis and the content of each panel of spectra. "lag" and "quantity" depend on the settings.
SPECTRA_PANELS: dict[str, tuple[PanelAxis, str]] = {
    "energy amplitude": ("energy", "amplitude"),
    "energy lag": ("energy", "lag"),
    "energy quantity": ("energy", "quantity"),
    "frequency power": ("frequency", "power"),
    "frequency lag": ("frequency", "lag"),
    "frequency coherence": ("frequency", "coherence"),
    "frequency quantity": ("frequency", "quantity"),
    "time rms": ("time", "rms"),
    "time lag": ("time", "lag"),
}
#: The variable and the label of each panel against the steps of the iteration.
ITERATION_PANELS = {
    "step coherence": ("coherence", "Coherence γ²"),
    "step bias": ("bias", "Bias b²"),
}
_PINNED_COLOUR = "#9A9A9A"


def describe_first_range(spectra: xr.Dataset) -> str:
    """Write the first frequency range of some spectra."""
    return frequency_text(*read_ranges(spectra).pairs[0])


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelMaker:
    """Makes the panels for some settings, with any `pinned` spectra in grey."""

    settings: ExplorerSettings
    data: ExplorerData
    pinned: ExplorerData | None
    _selections: dict[PanelAxis, dict[str, Selection]] = field(default_factory=dict)

    def make(self, name: str) -> PanelSpec | MapSpec:
        if name in SPECTRA_PANELS:
            return self._spectra_panel(*SPECTRA_PANELS[name])
        if name in ITERATION_PANELS:
            return self._iteration_panel(*ITERATION_PANELS[name])
        if name == "counts":
            return self._counts_panel()
        options = PlotOptions(
            logx=self.settings.logx, times_frequency=self.settings.times_frequency, time_unit="auto"
        )
        return spectra_map(
            Selection(self.data.spectra, [], "energy"), self.settings.map_quantity, options
        )

    # Spectra

    def _select(self, data: ExplorerData, axis: PanelAxis) -> Selection:
        if axis == "time":
            return Selection(data.per_block, [], axis)
        spectra = data.selected if axis == "energy" else data.subject
        if read_metadata(spectra).norm != self.settings.norm:  # pinned spectra may differ
            spectra = renormalise(spectra, self.settings.norm)
        return Selection(with_errors_for_axis(spectra, axis, None), [], axis)

    def _selections_along(self, axis: PanelAxis) -> dict[str, Selection]:
        """Return the present spectra and any pinned ones. Panels with the same axis share them."""
        if axis not in self._selections:
            selections = {"": self._select(self.data, axis)}
            if self.pinned is not None and axis != "time":
                selections["pinned"] = self._select(self.pinned, axis)
            self._selections[axis] = selections
        return self._selections[axis]

    def _plot_options(self, axis: PanelAxis, *, is_lag: bool) -> PlotOptions:
        settings = self.settings
        options = PlotOptions(with_noise=settings.with_noise, time_unit="auto")
        if axis == "frequency":
            options = replace(options, logx=settings.logx, times_frequency=settings.times_frequency)
        if axis == "energy":
            options = replace(
                options,
                logx=settings.logx,
                old_errors=settings.old_errors,
                per_kev=settings.per_kev,
                response=settings.response,
                arf=settings.arf,
            )
        if is_lag and settings.symlog is not None:
            options = replace(options, logy="symlog" if settings.symlog else False)
        return options

    def _spectra_panel(self, axis: PanelAxis, content: str) -> PanelSpec:
        settings = self.settings
        quantities_by_content: dict[str, list[str]] = {
            "lag": [settings.lag],
            "amplitude": ["covariance", "rms"],
            "quantity": settings.chosen_quantities,
        }
        first, *others = quantities_by_content.get(content, [content])
        selections = self._selections_along(axis)
        selection = selections[""]
        options = self._plot_options(axis, is_lag=content == "lag")

        # Only the first quantity has a pinned curve.
        panel = spectra_panel(selections, first, options)
        curves = [replace(panel.curves[0], label=QUANTITY_LABELS[first])]
        for quantity in others:
            (curve,) = spectra_panel({"": selection}, quantity, options).curves
            curves.append(replace(curve, label=QUANTITY_LABELS[quantity]))
        for curve in panel.curves[1:]:
            curves.append(replace(curve, colour=_PINNED_COLOUR, old_error=None))
        panel = replace(panel, curves=curves, lines=panel.lines[:1], has_legend=bool(others))
        if panel.lines:
            panel = replace(panel, keep_in_view=panel.lines[0].y)

        if content == "amplitude":
            panel = _rename_y_axis(panel, QUANTITY_LABELS[first], "Amplitude")
        elif others:
            panel = _rename_y_axis(panel, QUANTITY_LABELS[first], "Cross-spectrum")
            panel = replace(panel, y_kind="linear")

        if axis == "frequency":
            panel = replace(panel, spans={CHOSEN_COLOUR: self.data.checked_selected.ranges.pairs})
        if axis == "time" and settings.blocks is not None:
            chosen_times = curves[0].bins.pairs[slice(*settings.blocks)]
            panel = replace(panel, spans={CHOSEN_COLOUR: chosen_times})
        return replace(panel, title=_write_title(selection, panel, options))

    # The reference

    def _counts_panel(self) -> PanelSpec:
        spectra = self.data.selected
        bands = read_bands(spectra)
        weights = spectra["weight"].values
        density = spectra["rate"].values / bands.width
        no_errors = np.full(len(bands), np.nan)
        curves = [Curve.unflagged(bands, density, no_errors, label="all")]
        if not np.isin(weights, (0, 1)).all():
            curves.append(Curve.unflagged(bands, density * weights, no_errors, label="weighted"))

        title = f"Reference: {read_metadata(spectra).reference}"
        if self.data.gain is not None:
            title = f"Optimal weights: errors are {1 / self.data.gain:.3f} × the flat sum's"
        return PanelSpec(
            curves=curves,
            y_label=count_spectrum_label(bands),
            y_kind="log" if x_scale_for(bands).log else "linear",
            logx=self.settings.logx,
            spans={CHOSEN_COLOUR: bands.join_adjacent(weights != 0).pairs},
            title=title,
            has_legend=len(curves) > 1,
        )

    # The iteration of the bias term

    @cached_property
    def _history(self) -> xr.Dataset:
        return iteration_history(self.data.subject)

    def _iteration_panel(self, variable: str, label: str) -> PanelSpec:
        """Show the subject band, in the bin nearest the chosen range whose bias was iterated."""
        subject = self.data.subject
        n_steps = subject["iterations"].values[0]
        was_iterated = (n_steps > 1) & (subject["bias"].values[0] > 0)
        chosen_frequency = self.data.selected["frequency"].item()
        distance = np.abs(np.log(subject["frequency"].values / chosen_frequency))
        index = int(
            np.argmin(np.where(was_iterated, distance, np.inf) if was_iterated.any() else distance)
        )

        n = subject["n_averaged"].values[index]
        title = f"{frequency_text(*read_ranges(subject).pairs[index])}, N = {n:,}"
        if index != np.argmin(distance):
            title += ": the nearest bin in which the bias is iterated"
        bias = read_metadata(subject).bias
        notice = ""
        if variable == "bias" and bias.mode == "none":
            notice = "The bias is switched off, so b² = 0."
        elif variable == "bias" and n >= bias.cutoff:
            notice = f"N = {n:,} is too large for the bias to matter, so b² = 0."

        steps = np.arange(max(n_steps[index], 1)) + 1
        curve = Curve(
            bins=Bands(steps - 0.5, steps + 0.5, AxisLabel("Step", "")),
            value=self._history[variable].values[: len(steps), 0, index],
            error=np.full(len(steps), np.nan),
            n=np.full(len(steps), n),
            flag=np.full(len(steps), subject["flag"].values[0, index]),
            label=label,
        )
        return PanelSpec(curves=[curve], y_label=AxisLabel(label, ""), title=title, notice=notice)


def _rename_y_axis(panel: PanelSpec, old: str, new: str) -> PanelSpec:
    """Name the axis for two quantities together. It may read "Frequency × real part"."""
    name = panel.y_label.name.replace(old, new).replace(old.lower(), new.lower())
    return replace(panel, y_label=AxisLabel(name, panel.y_label.unit))


def _write_title(selection: Selection, panel: PanelSpec, options: PlotOptions) -> str:
    bins = []
    if selection.axis != "energy":
        bins.append(read_bands(selection.spectra).describe(0, digits=3))
    if selection.axis != "frequency":
        bins.append(describe_first_range(selection.spectra))
    phrases = [", ".join(bins)]
    if has_plain_errors(panel):
        phrases.append(selection.metadata.error_kind.description)
    phrases += describe_bars(panel)
    if options.old_errors:
        phrases.append("old in grey")
    return "; ".join(phrases)
