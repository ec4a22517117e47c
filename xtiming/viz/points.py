"""Lay out points with error bars, for any plotting library."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import xarray as xr

from xtiming._typing import Array
from xtiming.data.bands import ENERGY, Bands
from xtiming.spectra.block_coords import TIME
from xtiming.spectra.errors import with_errors
from xtiming.spectra.result import error_kind
from xtiming.spectra.select import FREQUENCY, Selection
from xtiming.viz.labels import COLOURS, ERROR_WORDS
from xtiming.viz.time_axis import TimeAxis

_POSITIVE = ("modulus", "power", "rms", "covariance")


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
    """One curve. `old_error` is drawn behind `error`."""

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

    def times(self, factor: float | Array) -> "Points":
        size = np.abs(factor)
        old = None if self.old_error is None else self.old_error * size
        return replace(self, value=self.value * factor, error=self.error * size, old_error=old)

    def only(self, chosen: Array) -> "Points":
        bins = replace(self.bins, low=self.bins.low[chosen], high=self.bins.high[chosen])
        arrays = {k: v[chosen] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, bins=bins, **arrays)  # type: ignore[arg-type]


@dataclass(frozen=True)
class Scale:
    """The extent of an axis."""

    low: float
    high: float
    log: bool
    time: TimeAxis | None = None

    def padded(self, share: float) -> "Scale":
        """Wider by `share` of its length at each end; narrower if that is negative."""
        ends = np.log([self.low, self.high]) if self.log else np.array([self.low, self.high])
        length = np.ptp(ends) or (1.0 if self.log else abs(ends[0]) or 1.0)
        ends = ends + np.array([-share, share]) * length
        low, high = np.exp(ends) if self.log else ends
        return replace(self, low=float(low), high=float(high))

    def placed(self, values: Array) -> tuple[Array, Array]:
        """Where to draw values, and -1 or 1 for those that are below or above the axis."""
        inside = self.padded(-0.025)
        side = (values > self.high).astype(int) - (values < self.low)
        return np.where(side == 0, values, values.clip(inside.low, inside.high)), side

    def bar(self, values: Array, errors: Array) -> tuple[Array, Array]:
        """The ends of error bars. One that reaches zero runs off a logarithmic axis."""
        floor = self.low / 1e3 if self.log else -np.inf
        return (values - errors).clip(floor), (values + errors).clip(floor)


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
        old = replace(selection, spectra=with_errors(selection.spectra, "frequency"))
        columns.append(old.get("error", quantity))
    points, names = placed(selection.points, time), curve_names(selection)
    result = [Points(name, points, *(c[at] for c in columns)) for at, name in enumerate(names)]
    return [replace(p, sensible=(0.0, 1.5)) for p in result] if "coherence" in quantity else result


def _bin_names(selection: Selection, dim: str) -> list[str]:
    if dim == "block":
        return [f"block {label}" for label in selection.spectra["block"].values]
    bins = selection.bins(dim)
    return [bins.text(at, 3) for at in range(len(bins))]


def curve_names(selection: Selection) -> list[str]:
    """What tells each curve from the others."""
    dims = [dim for dim in selection.dims[:-1] if selection.spectra.sizes[dim] > 1]
    each = (_bin_names(selection, dim) for dim in dims or selection.dims[-2:-1])
    return [", ".join(words) for words in product(*each)]


def require_few_curves(selection: Selection) -> None:
    """Refuse more curves than there are colours."""
    if len(curves := selection.get("flag")) > len(COLOURS):
        raise ValueError(
            f"{len(curves)} curves are too many for one panel. Choose up to {len(COLOURS)}: "
            "frequency=5 or frequency=[0.3, 5] draws against energy, and energy=6.4 against "
            "frequency."
        )


def caption(selection: Selection) -> str:
    """The range of a single curve, the reference and the error formula."""
    attrs, sizes = selection.spectra.attrs, selection.spectra.sizes
    own = ", ".join(_bin_names(selection, d)[0] for d in selection.dims[:-1] if sizes[d] == 1)
    own += ". " * bool(own)
    return f"{own}Reference {attrs['reference']}; {ERROR_WORDS[error_kind(attrs)]}"


def x_scale(bins: Bands, log: bool | None = None) -> Scale:
    """By default, logarithmic for energies and frequencies that span a factor of four."""
    low, high = float(bins.low.min()), float(bins.high.max())
    if log is None:
        log = bins.label in (ENERGY, FREQUENCY) and low > 0 and high > 4 * low
    return Scale(low, high, log, bins.axis if isinstance(bins, TimeBins) else None).padded(0.02)


def prefers_log(quantity: str, curves: Sequence[Points]) -> bool:
    """Whether a quantity that cannot be negative spans a factor of five."""
    values = np.concatenate([curve.value[curve.value > 0] for curve in curves])
    return quantity in _POSITIVE and len(values) > 1 and bool(values.max() > 5 * values.min())


def y_scale(curves: Sequence[Points], log: bool, also: Sequence[float] | Array = ()) -> Scale:
    """An axis that holds the well-measured points with their errors, and `also`.

    A few wild points would otherwise flatten the rest; `Scale.placed` keeps them in view.
    """
    curves = [curve for curve in curves if not curve.dropped]
    value, flag = (np.concatenate([getattr(c, name) for c in curves]) for name in ("value", "flag"))
    error = np.nan_to_num(
        np.concatenate(
            [c.error if c.old_error is None else np.fmax(c.error, c.old_error) for c in curves]
        )
    )
    shown = np.isfinite(value) & ((value > 0) | (not log))
    ends = np.asarray(also, dtype=float)
    if shown.any():
        size = error / np.where(shown & log, value, 1.0)
        sound = shown & (flag == 0)
        typical = np.percentile(size[sound if sound.sum() > 2 else shown], 80)
        kept = sound | (shown & (size <= 3 * typical))
        lower = np.maximum(value - error, value / 3) if log else value - error
        ends = np.r_[ends, lower[kept], (value + error)[kept]]
    ends = ends[np.isfinite(ends) & ((ends > 0) | (not log))]
    ends = ends.clip(*curves[0].sensible)
    low, high = (ends.min(), ends.max()) if len(ends) else (0.1, 1.0)
    return Scale(low, high, log).padded(0.07)


def guide_line(quantity: str) -> float | None:
    """The value that a quantity is naturally compared with."""
    if "coherence" in quantity:
        return 1.0
    return None if quantity in ("modulus", "rms", "covariance") else 0.0
