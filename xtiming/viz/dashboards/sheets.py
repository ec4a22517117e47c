"""What each of the explorer's panels shows, for its live plots and for its picture."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import Array
from xtiming.data.bands import AxisLabel, Bands
from xtiming.spectra.dataset import QUANTITY_LABELS, SpectraMetadata, read_bands
from xtiming.spectra.error_bars import with_errors_for_axis
from xtiming.spectra.normalisation import renormalise
from xtiming.spectra.select import Selection
from xtiming.viz.content import Content, Display, content_of
from xtiming.viz.dashboards.shown import Shown
from xtiming.viz.dashboards.view import View
from xtiming.viz.labels import CHOSEN, frequency_text, rate_density
from xtiming.viz.maps import Cells, cells_of
from xtiming.viz.points import Points, x_scale
from xtiming.viz.scales import SYMLOG

PINNED = "#9A9A9A"


@dataclass(frozen=True, eq=False)
class Sheet:
    """A panel of points. `keys` name its first curves, and `spans` are shaded, by colour."""

    content: Content
    title: str
    spans: dict[str, Array] = field(default_factory=dict)
    keys: tuple[str, ...] = ()
    notice: str = ""


def range_text(spectra: xr.Dataset) -> str:
    """The first frequency range of some spectra."""
    return frequency_text(*(float(spectra[f"frequency_{end}"][0]) for end in ("low", "high")))


def _plain(points: list[Points], label: AxisLabel, log: bool, logx: bool | None) -> Content:
    return Content(points, label, x_scale(points[0].bins, logx), log, None, [])


@dataclass(frozen=True, eq=False)
class Sheets:
    """The sheets of one view, by panel, with any `pinned` spectra in grey."""

    view: View
    shown: Shown
    pinned: Shown | None

    def __getitem__(self, panel: str) -> Sheet | Cells:
        view, (axis, _, kind) = self.view, panel.partition(" ")
        if axis == "map":
            whole = Selection(self.shown.spectra, [], "energy")
            return cells_of(
                whole, view.map_quantity, None, Display(times_frequency=view.times_frequency)
            )
        if axis in ("counts", "step"):
            return self._counts() if axis == "counts" else self._iteration(kind)
        amplitudes, other = ["covariance", "rms"], view.quantity.split(", ")
        names = {"lag": [view.lag], "amplitude": amplitudes, "quantity": other}.get(kind, [kind])
        return self._spectra(axis, names, kind == "lag")

    def _selection(self, shown: Shown, axis: Any) -> Selection:
        spectra = getattr(
            shown, {"energy": "selected", "frequency": "subject"}.get(axis, "history")
        )
        if spectra.attrs["norm"] != self.view.norm:
            spectra = renormalise(spectra, self.view.norm)
        return Selection(
            with_errors_for_axis(spectra, axis, None) if axis != "time" else spectra, [], axis
        )

    @cached_property
    def _selections(self) -> dict[str, Selection]:
        axes = {panel.split()[0] for panel in self.view.panels} & {"energy", "frequency", "time"}
        return {axis: self._selection(self.shown, axis) for axis in axes}

    def _spectra(self, axis: Any, names: list[str], lag: bool) -> Sheet:
        view, selection = self.view, self._selections[axis]
        display = Display(with_noise=view.with_noise, logx=None if axis == "time" else view.logx)
        if axis == "energy":
            folding = {"per_kev": view.per_kev, "response": view.response, "arf": view.arf}
            display = replace(display, old_errors=view.old_errors, **folding)  # type: ignore[arg-type]
        display = replace(display, times_frequency=view.times_frequency and axis == "frequency")
        if lag and view.symlog is not None:
            display = replace(display, logy=view.symlog and SYMLOG)
        selections = {"": selection}
        if self.pinned is not None and axis != "time":
            selections["pinned"] = self._selection(self.pinned, axis)
        first = content_of(selections, names[0], display)
        later = [content_of({"": selection}, name, display).curves[0] for name in names[1:]]
        pinned = [replace(curve, colour=PINNED, old_error=None) for curve in first.curves[1:]]
        keys = tuple(QUANTITY_LABELS[name] for name in names)
        own = [
            replace(c, label=key) for c, key in zip([first.curves[0], *later], keys, strict=True)
        ]
        content = replace(first, curves=own + pinned, noise=first.noise[:1])
        if later:
            name = "Amplitude" if "rms" in names else "Cross-spectrum"
            name = first.label.name.replace(keys[0], name).replace(keys[0].lower(), name.lower())
            content = replace(
                content, label=first.label._replace(name=name), kind=first.kind and "rms" in names
            )
        spectra, spans = selection.spectra, {}
        about = [] if axis == "energy" else [read_bands(spectra).describe(0, 3)]
        about += [] if axis == "frequency" else [range_text(spectra)]
        if axis == "frequency":
            spans = {CHOSEN: np.array([view.frequencies])}
        if axis == "time" and view.blocks is not None:
            spans = {CHOSEN: own[0].bins.pairs[slice(*view.blocks)]}
        errors = [
            SpectraMetadata.from_attrs(spectra.attrs).error_kind.description
        ] * content.has_errors
        words = [", ".join(about), *errors, *content.remarks]
        words += ["old in grey"] * display.old_errors
        return Sheet(content, "; ".join(words), spans, keys if later else ())

    def _counts(self) -> Sheet:
        spectra, gain = self.shown.selected, self.shown.gain
        bands, weights = read_bands(spectra), spectra["weight"].values
        density, none = spectra["rate"].values / (bands.high - bands.low), np.zeros(len(bands), int)
        curves, keys = (
            [Points("all", bands, density, none * np.nan, none, none)],
            ("all", "weighted"),
        )
        title = f"Reference: {spectra.attrs['reference']}"
        if not set(weights.tolist()) <= {0.0, 1.0}:
            curves.append(replace(curves[0], label="weighted", value=density * weights))
        if gain is not None:
            title = f"Optimal weights: errors are {1 / gain:.3f} × the flat sum's"
        content = _plain(curves, rate_density(bands), x_scale(bands).log, self.view.logx)
        return Sheet(
            content,
            title,
            {CHOSEN: bands.join_adjacent(weights != 0).pairs},
            keys * (len(curves) > 1),
        )

    @cached_property
    def _steps(self) -> xr.Dataset:
        return self.shown.subject.xt.iteration()

    def _iteration(self, name: str) -> Sheet:
        """The subject band, in the bin nearest the chosen range whose bias had to be iterated."""
        subject = self.shown.subject
        counts, attrs = subject["iterations"].values[0], subject.attrs
        telling = (counts > 1) & (subject["bias"].values[0] > 0)
        middle = self.shown.selected["frequency"].item()
        distance = np.abs(np.log(subject["frequency"].values / middle))
        at = int(np.argmin(distance + 1e3 * ~telling))
        n, steps = subject["n_averaged"].values[at], np.arange(max(counts[at], 1)) + 1
        title, notice = f"{range_text(subject.isel(frequency=[at]))}, N = {n:,}", ""
        if at != np.argmin(distance):
            title += ": the nearest bin in which the bias is iterated"
        if attrs["bias_mode"] == "none":
            notice = "The bias is switched off, so b² = 0."
        elif n >= attrs["bias_cutoff"]:
            notice = f"N = {n:,} is too large for the bias to matter, so b² = 0."
        label = AxisLabel({"coherence": "Coherence γ²", "bias": "Bias b²"}[name], "")
        bins, same = (
            Bands(steps - 0.5, steps + 0.5, AxisLabel("Step", "")),
            np.ones(len(steps), int),
        )
        values, flag = self._steps[name].values[: len(steps), 0, at], subject["flag"].values[0, at]
        points = Points(label.name, bins, values, same * np.nan, same * n, same * flag)
        return Sheet(_plain([points], label, False, False), title, notice=notice * (name == "bias"))
