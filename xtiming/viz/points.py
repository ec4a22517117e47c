"""Lay out points with error bars, for any plotting library."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr

from xtiming._typing import Array
from xtiming.data.bands import DETECTOR_CHANNEL, ENERGY, Bands
from xtiming.spectra.blocks import TIME
from xtiming.spectra.dataset import SpectraMetadata
from xtiming.spectra.error_bars import change_errors
from xtiming.spectra.select import FREQUENCY, Selection
from xtiming.stats.detection import invalidating_flags
from xtiming.stats.quantities import NON_NEGATIVE
from xtiming.viz.labels import COLOURS, frequency_text
from xtiming.viz.scales import SYMLOG, Scale
from xtiming.viz.time_axis import TimeAxis

_PLACES = ("value", "lower", "upper", "limit")
_DECADES, _DWARFED = 30, 8  # ratios, of points and of whole curves, that call for `SYMLOG`


@dataclass(frozen=True, eq=False)
class TimeBins(Bands):
    """Bins at their places on a time axis."""

    axis: TimeAxis | None = None


def placed(bins: Bands, axis: TimeAxis | None = None) -> Bands:
    """Bins as they are drawn: times go on an axis, by default one that suits them."""
    if bins.label != TIME:
        return bins
    axis = axis or TimeAxis.of(bins.pairs)
    return TimeBins(axis.place(bins.low), axis.place(bins.high), axis.label, axis)


@dataclass(frozen=True, eq=False)
class Points:
    """One curve. `old_error` is drawn behind `error`.

    Where `lower` and `upper` are numbers, they are the ends of the bar; where `limit` is, the
    point is drawn as that upper limit.
    """

    label: str
    bins: Bands
    value: Array
    error: Array
    n: Array
    flag: Array
    old_error: Array | None = None
    #: Values beyond these mean nothing, so the axis does not follow them.
    sensible: tuple[float, float] = (-np.inf, np.inf)
    dropped: bool = False  # it is then grey, and the axis does not follow it
    colour: str | None = None  # in place of the next in turn
    style: str = "points"  # or "steps" or "line"
    lower: Array | None = None
    upper: Array | None = None
    limit: Array | None = None

    def each(self, names: Sequence[str], change: Callable[[Array], Array]) -> "Points":
        """With those of the named arrays that it has changed."""
        arrays = {name: getattr(self, name) for name in names}
        return replace(self, **{k: change(v) for k, v in arrays.items() if v is not None})  # type: ignore[arg-type]

    def times(self, factor: float | Array) -> "Points":
        scaled = self.each(("error", "old_error"), lambda error: error * np.abs(factor))
        return scaled.each(_PLACES, lambda values: values * factor)

    def plus(self, level: Array) -> "Points":
        return self.each(_PLACES, lambda values: values + level)

    def only(self, chosen: Array) -> "Points":
        bins = replace(self.bins, low=self.bins.low[chosen], high=self.bins.high[chosen])
        names = (*_PLACES, "error", "old_error", "n", "flag")
        return replace(self.each(names, lambda values: values[chosen]), bins=bins)

    @property
    def limited(self) -> Array:
        """Which points are upper limits."""
        return np.zeros(len(self.value), bool) if self.limit is None else self.limit > 0

    @property
    def drawn(self) -> tuple[Array, Array, Array]:
        """Each point's place, and the ends of its bar."""
        value, error = self.value, self.error * (self.style == "points")
        low, high = value - error, value + error
        if self.lower is not None and self.upper is not None:
            ends = np.sort([self.lower, self.upper], axis=0)
            low, high = np.where(np.isnan(ends), [low, high], ends)
        if self.limit is not None:
            value, low, high = np.where(self.limited, self.limit, [value, low, high])
        return value, low, high


def default_quantity(spectra: xr.Dataset) -> list[str]:
    """The quantities that a selection has left, or else the time lag."""
    present = np.atleast_1d(spectra.coords.get("quantity", "time_lag")).tolist()
    return present if len(present) <= 4 or "time_lag" not in present else ["time_lag"]


def curves_of(
    selection: Selection, quantity: str, old_errors: bool = False, time: TimeAxis | None = None
) -> list[Points]:
    """The curves of one quantity."""
    columns = [selection.get("value", quantity), selection.get("error", quantity)]
    columns += [selection.get("n_averaged"), selection.get("flag")]
    if old_errors and selection.axis == "energy":
        old = replace(selection, spectra=change_errors(selection.spectra, "frequency"))
        columns.append(old.get("error", quantity))
    points, names = placed(selection.point_bins, time), curve_names(selection)
    result = [Points(name, points, *(c[at] for c in columns)) for at, name in enumerate(names)]
    return [replace(p, sensible=(0.0, 1.5)) for p in result] if "coherence" in quantity else result


def _bin_names(selection: Selection, dim: str) -> list[str]:
    if dim == "block":
        return [f"block {label}" for label in selection.spectra["block"].values]
    bins = selection.bins(dim)
    if dim == "frequency":
        return [frequency_text(*pair) for pair in bins.pairs]
    return [bins.describe(at, 3) for at in range(len(bins))]


def curve_names(selection: Selection) -> list[str]:
    """What tells each curve from the others."""
    dims = [dim for dim in selection.dims[:-1] if selection.spectra.sizes[dim] > 1]
    each = (_bin_names(selection, dim) for dim in dims or selection.dims[-2:-1])
    return [", ".join(words) for words in product(*each)]


def require_few_curves(*selections: Selection) -> None:
    """Refuse more curves than there are colours."""
    if (count := sum(len(selection.get("flag")) for selection in selections)) > len(COLOURS):
        raise ValueError(
            f"{count} curves are too many for one panel. Choose up to {len(COLOURS)}: "
            "frequency=5 or frequency=[0.3, 5] draws against energy, and energy=6.4 against "
            "frequency."
        )


def caption(selection: Selection, bars: bool = True) -> str:
    """The range of a single curve, the reference and, if there are error `bars`, their formula."""
    attrs, sizes = selection.spectra.attrs, selection.spectra.sizes
    own = ", ".join(_bin_names(selection, d)[0] for d in selection.dims[:-1] if sizes[d] == 1)
    own += ". " * bool(own)
    return (
        f"{own}Reference {attrs['reference']}"
        + f"; {SpectraMetadata.from_attrs(attrs).error_kind.description}" * bars
    )


def x_scale(bins: Bands, log: bool | None = None) -> Scale:
    """By default, logarithmic for energies and frequencies that span a factor of four.

    A bin that starts at zero is then drawn from a little under its centre.
    """
    low, high = float(bins.low.min()), float(bins.high.max())
    least = low if low > 0 else 0.8 * float(bins.centre.min())
    if log is None:
        span = 4 if low > 0 and bins.label != DETECTOR_CHANNEL else 20
        log = (
            bins.label in (ENERGY, FREQUENCY, DETECTOR_CHANNEL)
            and least > 0
            and high > span * least
        )
    if log and not least > 0:
        raise ValueError(f"logx needs positive values, and these bins cover {bins.describe()}.")
    time = bins.axis if isinstance(bins, TimeBins) else None
    return Scale(least if log else low, high, log, time).padded(0.02)


def _lag_sizes(curves: Sequence[Points]) -> Array:
    """How large the lags are, or their errors: point by point along frequency, or else by curve."""
    each = [
        np.hypot(c.value, c.error)[c.flag & invalidating_flags("time_lag") == 0] for c in curves
    ]
    if curves[0].bins.label != FREQUENCY:
        each = [np.sort(own[own > 0])[-1:] for own in each]
    sizes = np.concatenate(each)
    return sizes[sizes > 0]


def prefers_log(quantity: str, curves: Sequence[Points]) -> bool | str:
    """True for a positive quantity that spans a factor of five; `SYMLOG` for lags over decades."""
    if quantity == "time_lag":
        sizes = _lag_sizes(curves)
        span = _DECADES if curves[0].bins.label == FREQUENCY else _DWARFED
        return SYMLOG if len(sizes) and sizes.max() > span * sizes.min() else False
    values = np.concatenate([curve.value[curve.value > 0] for curve in curves])
    return quantity in NON_NEGATIVE and len(values) > 1 and bool(values.max() > 5 * values.min())


def y_scale(
    curves: Sequence[Points], kind: bool | str, also: Sequence[float] | Array = ()
) -> Scale:
    """An axis that holds the well-measured points with their errors, and `also`.

    `kind` says whether it is logarithmic, or is `SYMLOG`. A few wild points would flatten the rest;
    `Scale.placed` keeps them in view.
    """
    curves, log = [curve for curve in curves if not curve.dropped], bool(kind) and kind != SYMLOG
    value, low, high = np.concatenate([curve.drawn for curve in curves], axis=1)
    flag = np.concatenate([curve.flag for curve in curves])
    old = np.concatenate([0 * c.value if c.old_error is None else c.old_error for c in curves])
    low, high = np.fmin(low, value - np.nan_to_num(old)), np.fmax(high, value + np.nan_to_num(old))
    shown = np.isfinite(value) & ((value > 0) | (not log))
    ends = np.asarray(also, dtype=float)
    if shown.any():
        size = (high - low) / np.where(shown & log, value, 1.0)
        sound = shown & (flag == 0)
        typical = np.percentile(size[sound if sound.sum() > 2 else shown], 80)
        kept = sound | (shown & ((size <= 3 * typical) | (kind == SYMLOG)))
        lower = np.maximum(low, value / 3)[kept] if log else low[kept]
        if log and curves[0].style != "points":  # a periodogram has values near zero
            lower = np.percentile(lower, [2])
        ends = np.r_[ends, lower, high[kept]]
    ends = ends[np.isfinite(ends) & ((ends > 0) | (not log))]
    ends = ends.clip(*curves[0].sensible)
    least, most = (ends.min(), ends.max()) if len(ends) else (0.1, 1.0)
    threshold = 0.0
    if kind == SYMLOG:
        sizes = np.r_[_lag_sizes(curves), max(-least, most) or 1.0]
        threshold = 10 ** np.floor(np.log10(np.percentile(sizes, 10, method="lower")) + 0.2)
    scale = Scale(least, most, log, threshold=threshold).padded(0.07)
    arrows = any(curve.limited.any() for curve in curves)
    return replace(scale, low=scale.padded(0.05 * arrows).low)


def guide_line(quantity: str) -> float | None:
    """The value that a quantity is naturally compared with."""
    if "coherence" in quantity:
        return 1.0
    return None if quantity in ("modulus", "rms", "covariance") else 0.0
