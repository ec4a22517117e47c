"""The explorer's settings, the spectra that they give, and code that gives the same."""

from dataclasses import dataclass, field, fields, is_dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xtiming._messages import choice
from xtiming._typing import Physical
from xtiming.data.units import as_array, as_range
from xtiming.fourier.grid import DEFAULT_REBIN
from xtiming.spectra import schema
from xtiming.spectra.reference import ReferenceLike, reference_weights
from xtiming.spectra.sides import NoiseLike, background_rates
from xtiming.stats.bias import Bias
from xtiming.stats.quantities import QUANTITIES

REAL_AND_IMAG = "real, imag"
LAGS = ("time_lag", "phase")


@dataclass(frozen=True, eq=False)
class View:
    """What the explorer shows; see `Accessor.explore`."""

    reference: ReferenceLike = None
    rebin: float = DEFAULT_REBIN
    bias: Any = field(default_factory=Bias)
    frequencies: Physical = None
    subject: Physical = None
    grouping: int = 1
    norm: str = "frac"
    noise: NoiseLike = "auto"
    background: Physical = None
    optimal: bool = False
    quantity: str = REAL_AND_IMAG
    map_quantity: str = "phase"
    lag: str = "time_lag"
    old_errors: bool = False

    def changed(self, matrix: xr.Dataset, changes: dict[str, Any]) -> "View":
        """The view with those settings, in plain numbers and with defaults filled in."""
        for name in changes:
            choice(name, [own.name for own in fields(self)], "explorer setting")
        view, bands = replace(self, **changes), schema.bands_of(matrix)
        choice(view.quantity, (REAL_AND_IMAG, *QUANTITIES), "quantity")
        choice(view.map_quantity, QUANTITIES, "map_quantity")
        choice(view.lag, LAGS, "lag")
        if not isinstance(view.grouping, int | np.integer):
            raise ValueError(f"grouping must be a whole number of channels; got {view.grouping!r}.")
        unit, last = bands.label.unit, 3 * len(bands) // 4
        subject = (bands.low[last], bands.high[-1]) if view.subject is None else view.subject
        frequencies = _middle_range(matrix) if view.frequencies is None else view.frequencies
        return replace(
            view,
            reference=_plain_reference(view.reference, matrix),
            frequencies=as_range(frequencies, "Hz", "frequencies"),
            subject=as_range(subject, unit, "subject"),
            bias=view.bias if isinstance(view.bias, Bias) else Bias(view.bias),
            noise=view.noise
            if is_dataclass(view.noise) or isinstance(view.noise, str)
            else as_array(view.noise, "", "noise"),
        )


def _middle_range(matrix: xr.Dataset) -> tuple[float, float]:
    """About two octaves of stored bins, a little above the middle."""
    ranges = schema.ranges_of(matrix)
    middle = np.sqrt(ranges.low[0] * ranges.high[-1])
    first, last = np.searchsorted(ranges.frequency, [2 * middle, 8 * middle]).clip(
        max=len(ranges) - 1
    )
    return float(ranges.low[min(first, len(ranges) // 2)]), float(ranges.high[last])


def _plain_reference(reference: ReferenceLike, matrix: xr.Dataset) -> Any:
    """A (low, high) tuple, a list of those, or an array of weights."""
    bands = schema.bands_of(matrix)
    if reference is None:
        return float(bands.low[0]), float(bands.high[-1])
    weights, _ = reference_weights(reference, bands)
    if not set(weights.tolist()) <= {0.0, 1.0}:
        return weights
    runs = [tuple(pair) for pair in bands.runs(weights != 0).pairs.tolist()]
    return runs[0] if len(runs) == 1 else runs


def _literal(value: Any) -> str:
    """Python for a setting."""
    if is_dataclass(value):
        given = (
            f"{f.name}={_literal(getattr(value, f.name))}"
            for f in fields(value)
            if getattr(value, f.name) != f.default
        )
        return f"xt.{type(value).__name__}({', '.join(given)})"
    if isinstance(value, np.ndarray | np.generic):
        return f"np.array({value.tolist()})" if value.ndim else _literal(value.item())
    return "np.inf" if isinstance(value, float) and value == np.inf else repr(value)


@dataclass(frozen=True, eq=False)
class Shown:
    """The Datasets behind the panels, and code that makes them from `matrix`."""

    spectra: xr.Dataset
    selected: xr.Dataset
    subject: xr.Dataset
    gain: float | None
    code: str


def compute(matrix: xr.Dataset, view: View, grouped: xr.Dataset) -> Shown:
    """The spectra of a view. `grouped` is the matrix regrouped as the view says."""
    lines = ["import numpy as np", "import xtiming as xt", ""]
    name, gain = "matrix", None
    if view.grouping != 1:
        name = "grouped"
        lines.append(f"grouped = matrix.xt.regroup({view.grouping:d})")
    options = {
        "reference": view.reference,
        "norm": view.norm,
        "bias": view.bias,
        "noise": view.noise,
    }
    bands = schema.bands_of(grouped)
    if view.background is not None:
        own = schema.bands_of(matrix)
        options["background"] = bands.members(own) @ background_rates(view.background, len(own))
    written = {key: _literal(value) for key, value in options.items()}
    if view.optimal:
        if isinstance(view.noise, np.ndarray):
            raise ValueError(
                "Optimal weights need a noise model, not a level. Choose another noise."
            )
        best = grouped.xt.optimal_reference(
            view.frequencies, within=view.reference, noise=view.noise
        )
        arguments = f"{view.frequencies}, within={written['reference']}, noise={written['noise']}"
        lines.append(f"weights = {name}.xt.optimal_reference({arguments})")
        options["reference"], written["reference"], gain = best, "weights", float(best["gain"])
    lines += ["options = dict(", *(f"    {key}={text}," for key, text in written.items()), ")"]
    lines.append(f"spectra = {name}.xt.spectra(rebin={_literal(view.rebin)}, **options)")
    lines.append(f"selected = {name}.xt.spectra(frequencies=[{view.frequencies}], **options)")
    spectra = grouped.xt.spectra(rebin=view.rebin, **options)
    selected = grouped.xt.spectra(frequencies=[view.frequencies], **options)
    subject = grouped.xt.spectra(
        rebin=view.rebin, errors="frequency", subject=view.subject, **options
    )
    arguments = f'rebin={_literal(view.rebin)}, errors="frequency", subject={view.subject}'
    lines.append(f"subject = {name}.xt.spectra({arguments}, **options)")
    return Shown(spectra, selected, subject, gain, "\n".join([*lines, ""]))
