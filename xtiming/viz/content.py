"""What a panel of spectra holds, given the options that plots, figures and the explorer share."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xtiming._messages import check_choice
from xtiming._typing import Array, PathLike, Physical, QuantitiesLike
from xtiming.data.bands import AxisLabel
from xtiming.data.units import TIME_UNITS
from xtiming.spectra.folding import (
    band_width_factors,
    in_absolute_units,
    read_response_for,
    refuse_arf_without_response,
    unfolding_factors,
)
from xtiming.spectra.select import (
    MIN_N_FOR_ERROR_BARS,
    UPPER_LIMIT_LEVEL,
    Selection,
    intervals_for_plot,
    select,
)
from xtiming.stats.quantities import AMPLITUDES
from xtiming.viz.labels import per_kev_label, quantity_label, times_frequency
from xtiming.viz.points import (
    Points,
    caption,
    curves_of,
    default_quantity,
    guide_line,
    prefers_log,
    x_scale,
)
from xtiming.viz.scales import SYMLOG, Scale
from xtiming.viz.time_axis import TimeAxis

#: Other spectra to draw too: by their labels, or as a list or one Dataset.
Compared: TypeAlias = Mapping[str, xr.Dataset] | Sequence[xr.Dataset] | xr.Dataset | None
_MOST_POINTS = 250
_DENSITIES = ("power", "real", "imag", "modulus")


@dataclass(frozen=True, eq=False)
class Display:
    """See `Accessor.plot`."""

    logx: bool | None = None
    logy: bool | str | None = None
    times_frequency: bool = False
    with_noise: bool = False
    style: str = "auto"
    intervals: bool | None = None
    per_kev: bool = False
    response: PathLike | None = None
    arf: PathLike | None = None
    time_unit: str = "s"
    old_errors: bool = False

    def __post_init__(self) -> None:
        check_choice(self.style, ("auto", "points", "steps", "line"), "style")
        check_choice(self.time_unit, TIME_UNITS, "time_unit")
        if isinstance(self.logy, str):
            check_choice(self.logy, (SYMLOG,), "logy, which may be True or False too,")
        refuse_arf_without_response(self.response, self.arf)

    def require_plain(self) -> None:
        """Refuse what a map cannot show."""
        if self.with_noise or self.per_kev or self.response is not None:
            raise ValueError(
                "with_noise, per_kev and response are for curves, and these spectra make a map. "
                "Choose up to six curves with frequency= or energy=."
            )


@dataclass(frozen=True, eq=False)
class Content:
    """One panel. `noise` holds the level inside each curve, and `kind` is that of `y_scale`."""

    curves: list[Points]
    label: AxisLabel
    along: Scale
    kind: bool | str
    guide: float | None
    noise: list[Array]

    @property
    def has_errors(self) -> bool:
        """Whether any bar is a plain error."""
        return any(c.lower is None or np.isnan(c.lower).any() for c in self.curves)

    @property
    def remarks(self) -> list[str]:
        """What the bars and arrows mean, where they are not plain errors."""
        bars = any(c.lower is not None and np.isfinite(c.lower).any() for c in self.curves)
        arrows = any(curve.limited.any() for curve in self.curves)
        words = ["68% intervals" + f" where N < {MIN_N_FOR_ERROR_BARS}" * self.has_errors] * bars
        return words + [f"arrows: {UPPER_LIMIT_LEVEL:.0%} limits"] * arrows


def heading_of(selections: Mapping[str, Selection], contents: Sequence[Content]) -> str:
    """The `caption` of each selection, once, and the contents' remarks."""
    remarks = dict.fromkeys(remark for content in contents for remark in content.remarks)
    bars = not contents or any(content.has_errors for content in contents)
    captions = dict.fromkeys(caption(selection, bars) for selection in selections.values())
    return "; ".join([" | ".join(captions), *remarks])


def selections_of(
    spectra: xr.Dataset,
    label: str,
    compare: Compared,
    method: str,
    quantity: QuantitiesLike | None,
    *choices: Physical,
) -> dict[str, Selection]:
    """The spectra and those compared with them, by label. `choices` follow for `select`."""
    chosen: dict[str, Any] = dict(zip(("frequency", "energy", "errors"), choices, strict=True))
    chosen["quantities"] = quantity or default_quantity(spectra)
    others = [compare] if isinstance(compare, xr.Dataset) else compare or []
    pairs = others.items() if isinstance(others, Mapping) else (("", one) for one in others)
    every = [(name, select(one, method, **chosen)) for name, one in [(label, spectra), *pairs]]
    first, named = every[0][1], dict[str, Selection]()
    for number, (name, one) in enumerate(every, 1):
        kinds = [(s.spectra.attrs["norm"], s.axis, s.point_bins.label) for s in (first, one)]
        if kinds[0] != kinds[1]:
            words = [f"{norm!r} against {along.name.lower()}" for norm, _, along in kinds]
            raise ValueError(
                f"compare holds spectra in {words[1]}, and these are in {words[0]}. Give them the "
                "same norm, and choose the axis with frequency= or energy=."
            )
        name = str(name or (one.spectra.attrs["target"] or f"Spectra {number}") * (len(every) > 1))
        named[f"{name} ({number})" if name in named else name] = one
    return named


def scaling(
    selection: Selection, quantity: str, display: Display
) -> tuple[Selection, Array, AxisLabel]:
    """The spectra to draw, the factor to draw them by, as (curve, point), and the axis's label."""
    factor, by_energy = np.ones(1), display.per_kev or display.response is not None
    if by_energy and quantity in (*AMPLITUDES, *["power"] * (display.response is None)):
        own = replace(selection, quantities=[quantity])
        if display.response is None:
            selection, factor = in_absolute_units(own), 1 / band_width_factors(own)
        else:
            response = read_response_for(own, display.response, display.arf)
            selection = in_absolute_units(own)
            factor = unfolding_factors(response)
    else:
        by_energy = False
    label = quantity_label(quantity, norm := selection.spectra.attrs["norm"])
    if display.times_frequency and quantity in _DENSITIES:
        factor, label = factor * selection.get("frequency"), times_frequency(quantity, norm)
    if quantity == "time_lag":
        factor = factor * TIME_UNITS[display.time_unit]
        label = label._replace(unit=display.time_unit.replace("u", "µ"))
    if by_energy:
        label = per_kev_label(label, quantity, display.response is not None)
    if display.with_noise and quantity == "power":
        label = label._replace(name=f"{label.name}, noise included")
    return selection, factor * np.ones(selection.get("flag").shape), label


def _drawn(
    selection: Selection, name: str, quantity: str, display: Display, time: TimeAxis | None
) -> tuple[list[Points], list[Array], AxisLabel]:
    """The curves of one selection, the noise inside them, and the axis's label."""
    selection, factors, label = scaling(selection, quantity, display)
    many = len(selection.point_bins) > _MOST_POINTS
    style = ("steps" if many else "points") if display.style == "auto" else display.style
    curves = curves_of(selection, quantity, display.old_errors, time)
    names = [name + f", {c.label}" * (len(curves) > 1) if name else c.label for c in curves]
    curves = [replace(c, label=n, style=style) for c, n in zip(curves, names, strict=True)]
    noisy, levels = display.with_noise and quantity == "power", 0 * factors
    if noisy:
        levels = selection.get("noise_power") * selection.edit_factor(quantity)
    if display.intervals is not False and style == "points":
        found = zip(
            *intervals_for_plot(
                selection, quantity, everywhere=bool(display.intervals), with_noise=noisy
            ),
            strict=True,
        )
        curves = [
            replace(c, lower=lower, upper=upper, limit=limit)
            for c, (lower, upper, limit) in zip(curves, found, strict=True)
        ]
    curves = [c.plus(z).times(f) for c, z, f in zip(curves, levels, factors, strict=True)]
    return curves, list(levels * factors) * noisy, label


def content_of(
    selections: Mapping[str, Selection],
    quantity: str,
    display: Display,
    time: TimeAxis | None = None,
) -> Content:
    """The curves of one quantity, for selections by their labels."""
    curves, noise = list[Points](), list[Array]()
    for name, selection in selections.items():
        own, levels, label = _drawn(selection, name, quantity, display, time)
        curves, noise, time = curves + own, noise + levels, getattr(own[0].bins, "axis", None)
    kind = prefers_log(quantity, curves) if display.logy is None else display.logy
    if quantity == "power" and (not kind or kind == SYMLOG):  # this axis can show a negative power
        curves = [replace(curve, limit=None) for curve in curves]
    low, high = np.concatenate([curve.bins.pairs for curve in curves]).T
    along = x_scale(replace(curves[0].bins, low=low, high=high), display.logx)
    return Content(curves, label, along, kind, guide_line(quantity), noise)
