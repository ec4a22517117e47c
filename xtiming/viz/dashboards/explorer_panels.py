"""The explorer's panels, and what each shows."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from bokeh import layouts

from xtiming.data.bands import Bands, Label
from xtiming.spectra.select import Selection
from xtiming.spectra.words import NAMES
from xtiming.viz.dashboards.panels import MapPanel, PointsPanel
from xtiming.viz.dashboards.view import Shown, View
from xtiming.viz.labels import CHOSEN, quantity_label, rate_density
from xtiming.viz.maps import cells_of
from xtiming.viz.points import Points, curves_of, guide_line, x_scale


class ExplorerPanels:
    """Three rows: the set-up, the spectra against energy, and those against frequency."""

    def __init__(self, shown: Shown, clicked: Callable[[float], None]) -> None:
        everything = Selection(shown.spectra, ["phase"], "energy")
        log = x_scale(everything.points).log
        self.map = MapPanel("map", cells_of(everything, "phase"))
        self.panels = {
            "counts": PointsPanel("counts", log, log),
            "step coherence": PointsPanel("step coherence", False),
            "step bias": PointsPanel("step bias", False),
            "energy lag": PointsPanel("energy lag", log),
            "energy amplitude": PointsPanel("energy amplitude", log, log),
            "energy quantity": PointsPanel("energy quantity", log),
            "frequency lag": PointsPanel("frequency lag", True),
            "frequency power": PointsPanel("frequency power", True, True),
            "frequency coherence": PointsPanel("frequency coherence", True),
        }
        counts, *figures = (panel.figure for panel in self.panels.values())
        for figure in figures[5:]:
            figure.on_event("tap", lambda event: clicked(event.x))
        self.map.figure.on_event("tap", lambda event: clicked(event.y))
        for figure in figures[:2]:
            figure.xaxis[0].ticker.min_interval = 1
        spans = [(counts, 0, 2), (self.map.figure, 2, 2), (figures[0], 4, 1), (figures[1], 5, 1)]
        cells = [(figure, 0, column, 1, width) for figure, column, width in spans]
        cells += [(f, 1 + at // 3, 2 * (at % 3), 1, 2) for at, f in enumerate(figures[2:])]
        self.layout = layouts.GridBox(
            children=cells, cols=["minmax(0, 1fr)"] * 6, sizing_mode="stretch_width"
        )

    def draw(self, view: View, shown: Shown) -> None:
        """Redraw every panel."""
        chosen = Selection(shown.selected, [], "energy")
        self._counts(chosen, shown)
        self.map.show(cells_of(Selection(shown.spectra, [], "energy"), view.map_quantity))
        self._iteration(shown)
        self._against_energy(view, chosen)
        self._against_frequency(view, Selection(shown.subject, [], "frequency"), chosen.curves)

    def _counts(self, chosen: Selection, shown: Shown) -> None:
        bands, spectra = chosen.points, chosen.spectra
        density, none = spectra["rate"].values / (bands.high - bands.low), np.zeros(len(bands), int)
        curves = [Points("all", bands, density, none * np.nan, none, none)]
        weights, title = spectra["weight"].values, f"Reference: {spectra.attrs['reference']}"
        if not set(weights.tolist()) <= {0.0, 1.0}:
            curves.append(replace(curves[0], label="weighted", value=density * weights))
        if shown.gain is not None:
            title = f"Optimal weights: errors are {1 / shown.gain:.3f} × the flat sum's"
        spans = bands.runs(weights != 0).pairs
        self.panels["counts"].show(curves, rate_density(bands), title, spans={CHOSEN: spans})

    def _iteration(self, shown: Shown) -> None:
        """The subject band, in the frequency bin that holds the middle of the chosen range."""
        subject = shown.subject
        at = int(
            np.argmin(np.abs(subject["frequency"].values - shown.selected["frequency"].item()))
        )
        history, attrs = subject.xt.iteration(), subject.attrs
        n, frequency = subject["n_averaged"].values[at], subject["frequency"].values[at]
        steps = np.arange(max(subject["iterations"].values[0, at], 1)) + 1
        bins = Bands(steps - 0.5, steps + 0.5, Label("Step", ""))
        notice = ""
        if attrs["bias_mode"] == "none":
            notice = "The bias is switched\noff, so b² = 0."
        elif n >= attrs["bias_cutoff"]:
            notice = f"N = {n:,} is too large\nfor the bias to matter,\nso b² = 0."
        titles = {"coherence": f"At {frequency:.3g} Hz", "bias": f"N = {n:,}"}
        for name, label in (("coherence", "Coherence γ²"), ("bias", "Bias b²")):
            flags = np.full(len(steps), subject["flag"].values[0, at])
            points = Points(
                label,
                bins,
                history[name].values[: len(steps), 0, at],
                steps * np.nan,
                steps * 0 + n,
                flags,
            )
            own = notice if name == "bias" else ""
            panel = self.panels[f"step {name}"]
            panel.hide_y_axis(bool(own))
            panel.show([points], label, titles[name], notice=own)

    def _against_energy(self, view: View, chosen: Selection) -> None:
        old = chosen.spectra.xt.errors("frequency") if view.old_errors else None
        title = (
            f"{chosen.curves.text(0, 3)}, errors along energy" + "; old in grey" * view.old_errors
        )
        contents = {"lag": [view.lag], "amplitude": ["covariance", "rms"]}
        for panel, names in (contents | {"quantity": view.quantity.split(", ")}).items():
            curves = [replace(curves_of(chosen, name)[0], label=NAMES[name]) for name in names]
            if old is not None:
                errors = (replace(chosen, spectra=old).get("error", name)[0] for name in names)
                curves = [replace(c, old_error=e) for c, e in zip(curves, errors, strict=True)]
            label = quantity_label(names[0], view.norm)
            if len(names) > 1:
                label = label._replace(name="Amplitude" if panel == "amplitude" else "Cross")
            self._show(f"energy {panel}", curves, label, title, names[-1])

    def _against_frequency(self, view: View, subject: Selection, chosen: Bands) -> None:
        title = f"{subject.curves.text(0, 3)}, errors along frequency"
        for panel, name in {"lag": view.lag, "power": "power", "coherence": "coherence"}.items():
            options: dict[str, Any] = {"spans": {CHOSEN: chosen.pairs}}
            if name == "power":
                options |= {
                    "line": subject.get("noise_power")[0],
                    "notice": "dashed: noise, subtracted",
                }
            label = quantity_label(name, view.norm)
            self._show(
                f"frequency {panel}", curves_of(subject, name), label, title, name, **options
            )

    def _show(
        self,
        panel: str,
        curves: list[Points],
        label: Label,
        title: str,
        quantity: str,
        **options: Any,
    ) -> None:
        self.panels[panel].show(curves, label, title, **{"line": guide_line(quantity), **options})
