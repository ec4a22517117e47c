"""Choose the points that a plot, fit or export uses, and give them errors that suit their axis."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
import xarray as xr

from xtiming._messages import check_choice
from xtiming._typing import (
    Array,
    Axis,
    BoolArray,
    ErrorName,
    FloatArray,
    NumbersLike,
    QuantitiesLike,
)
from xtiming.data.bands import AxisLabel, Bands
from xtiming.data.units import as_array
from xtiming.spectra.blocks import BLOCK_COORD_NAMES, BlockCoords, read_block_bins
from xtiming.spectra.dataset import (
    SpectraMetadata,
    read_bands,
    read_metadata,
    read_point_values,
    read_ranges,
)
from xtiming.spectra.error_bars import (
    ONE_SIGMA,
    UserEdits,
    errors_for_intervals,
    find_edits,
    load_spectra,
    read_estimate,
    require_measured_values,
    with_errors_for_axis,
)
from xtiming.stats.detection import Flag
from xtiming.stats.errors import Errors
from xtiming.stats.intervals import confidence_intervals
from xtiming.stats.jackknife import smooth_variance_ratio
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import LAGS, NON_NEGATIVE, Estimate

FREQUENCY = AxisLabel("Frequency", "Hz")
_DIM_OF_AXIS = {"energy": "channel", "frequency": "frequency", "time": "block"}

#: Below this effective N, plots show confidence intervals in place of Gaussian errors.
MIN_N_FOR_ERROR_BARS = 20
#: The one-sided confidence of the upper limits in plots.
UPPER_LIMIT_LEVEL = 0.95


@dataclass(frozen=True, eq=False)
class Selection:
    """Spectra with all their dimensions, seen as a set of curves against one `axis`.

    Against energy, for example, there is one curve per frequency range, with one point per channel.
    """

    spectra: xr.Dataset
    quantities: list[str]
    axis: Literal["energy", "frequency", "time"]
    #: What blocks are drawn against, if that is not their time.
    x: str | None = None

    @cached_property
    def metadata(self) -> SpectraMetadata:
        return read_metadata(self.spectra)

    @cached_property
    def origin(self) -> SpectraMetadata:
        """The `metadata`, with the dates and names of only the blocks that are left."""
        if not set(BLOCK_COORD_NAMES) <= self.spectra.coords.keys():
            return self.metadata
        return BlockCoords.from_dataset(self.spectra).describe(self.metadata)

    @cached_property
    def edits(self) -> UserEdits:
        return find_edits(self.spectra)

    @cached_property
    def estimate(self) -> Estimate:
        return read_estimate(self.spectra)

    @cached_property
    def errors_for_intervals(self) -> Errors:
        return errors_for_intervals(self.spectra)

    @property
    def has_blocks(self) -> bool:
        return "block" in self.spectra.dims

    @cached_property
    def dims(self) -> tuple[str, ...]:
        """The dimensions that number the curves, followed by the one that runs along them."""
        point_dim = _DIM_OF_AXIS[self.axis]
        curve_dims = [str(dim) for dim in self.spectra.variables["flag"].dims if dim != point_dim]
        return *curve_dims, point_dim

    @cached_property
    def _axes(self) -> tuple[int, ...]:
        """The axis of `flag` for each of the `dims`."""
        return self.spectra.variables["flag"].get_axis_num(self.dims)

    def bins(self, dim: str) -> Bands:
        """Return the energy bands, frequency ranges or times along a dimension."""
        if dim == "channel":
            return read_bands(self.spectra)
        if dim == "block":
            return read_block_bins(self.spectra)
        ranges = read_ranges(self.spectra)
        return Bands(ranges.low, ranges.high, FREQUENCY)

    @cached_property
    def curve_bins(self) -> Bands:
        """The bin of each curve, along the dimension in which the curves differ."""
        return self.bins(max(self.dims[:-1], key=lambda dim: self.spectra.sizes[dim]))

    @cached_property
    def point_bins(self) -> Bands:
        """The bin of each point along the axis."""
        return self.bins(self.dims[-1])

    def as_curves(self, values: Array) -> Array:
        """Rearrange an array that broadcasts against `flag` as (curve, point)."""
        flag = self.spectra.variables["flag"]
        if values.shape != flag.shape:
            values = np.broadcast_to(values, flag.shape)
        values = values.transpose(self._axes)
        return values.reshape(-1, values.shape[-1])

    @cached_property
    def _arrays_read(self) -> dict[tuple[str, str | None], Array]:
        return {}

    @cached_property
    def _all_quantities(self) -> list[str]:
        return list(self.spectra.variables["quantity"].values)

    def _index_of(self, quantity: str) -> int:
        return self._all_quantities.index(quantity)

    def get(self, variable: str, quantity: str | None = None) -> Array:
        """Return a variable as (curve, point). Give a `quantity` if it has that dimension."""
        if (variable, quantity) not in self._arrays_read:
            if quantity is None:
                values = read_point_values(self.spectra, variable)
            else:
                values = self.spectra.variables[variable].values[..., self._index_of(quantity)]
            curves = self.as_curves(values)
            curves.flags.writeable = False  # all callers share it
            self._arrays_read[variable, quantity] = curves
        return self._arrays_read[variable, quantity]

    def edit_factor(self, quantity: str) -> FloatArray:
        """Return what the user has multiplied a quantity and its errors by, as (curve, point)."""
        return self.as_curves(self.edits.factor[..., self._index_of(quantity)])

    def periods(self, quantity: str) -> FloatArray:
        """Return the size of a whole turn as (curve, point); zero if there is none to allow for."""
        if quantity not in LAGS or self.edits.has_custom_values:  # whose units are not known
            return np.zeros(self.get("flag").shape)
        period = 1 / self.estimate.frequency if quantity == "time_lag" else np.array(2 * np.pi)
        return self.as_curves(period) * np.abs(self.edit_factor(quantity))

    def errors_for_weights(self, quantity: str) -> FloatArray:
        """Return the errors that a fit or a search should use, as (curve, point).

        Along frequency, errors from the scatter of the data are smoothed.
        """
        errors = self.get("error", quantity)
        kind = self.metadata.error_kind
        is_measured = kind.is_jackknife or kind.name == "empirical"
        if self.axis != "frequency" or not is_measured or not self.edits.is_only_scaled:
            return errors
        formula = self.get(f"error_{kind.axis}", quantity) * np.abs(self.edit_factor(quantity))
        ratio = smooth_variance_ratio((errors / nan_unless_positive(formula)) ** 2)
        return np.where(np.isnan(ratio), errors, formula * np.sqrt(ratio))

    def sort(self) -> "Selection":
        """Return the same points, with the curves and the frequencies in rising order."""
        dims = {"frequency", *self.dims[:-1]}
        order = {dim: np.argsort(self.bins(dim).centre, kind="stable") for dim in dims}
        if all(np.all(np.diff(indices) > 0) for indices in order.values()):
            return self
        return replace(self, spectra=self.spectra.isel(order))

    def require_one_block(self, method: str) -> None:
        """Refuse spectra of several blocks."""
        if self.has_blocks:
            raise ValueError(
                f"{method} takes one block at a time, and these spectra hold "
                f"{self.spectra.sizes['block']}. Choose one, as in spectra.isel(block=0), or make "
                "the spectra without per_block to pool them."
            )


def select(
    spectra: xr.Dataset,
    method: str,
    *,
    quantities: QuantitiesLike | None,
    frequency: NumbersLike | None = None,
    energy: NumbersLike | None = None,
    errors: ErrorName | None = None,
    keep_errors: bool = False,
    x: str | None = None,
) -> Selection:
    """Select curves against energy at each `frequency`, or against frequency at each `energy`.

    If neither is given, a single channel goes against frequency, and anything else against energy.
    Blocks go against time if only one channel and one frequency range are left, or against `x` if
    that is given. The errors are changed to suit the axis, unless `keep_errors` is set.
    """
    spectra = load_spectra(spectra, method)
    if x is not None:
        _check_x(x, spectra)
    elif spectra.sizes.get("block") == 1:
        spectra = spectra.squeeze("block")
    everything = Selection(spectra, check_quantities(quantities, spectra), "energy")
    if frequency is not None and energy is not None and not everything.has_blocks:
        raise ValueError(
            f"{method}: give frequency= for a spectrum against energy, or energy= for one against "
            "frequency, but not both."
        )

    is_one_spectrum = spectra.sizes["channel"] == 1 and spectra.sizes["frequency"] > 1
    axis: Axis = "energy"
    if energy is not None or (frequency is None and is_one_spectrum):
        axis = "frequency"
    value_on_axis = frequency if axis == "frequency" else energy
    has_one_point = value_on_axis is not None or spectra.sizes[_DIM_OF_AXIS[axis]] == 1
    is_against_time = everything.has_blocks and (has_one_point or x is not None)

    if frequency is not None:
        chosen = _find_bins(frequency, everything.bins("frequency"), "frequency")
        spectra = spectra.isel(frequency=chosen)
    if energy is not None:
        spectra = spectra.isel(channel=_find_bins(energy, everything.bins("channel"), "energy"))
    if not keep_errors:
        # Each block has its own reference, so blocks are compared with the errors along frequency.
        spectra = with_errors_for_axis(spectra, "frequency" if is_against_time else axis, errors)
    return Selection(spectra, everything.quantities, "time" if is_against_time else axis, x)


def _check_x(x: str, spectra: xr.Dataset) -> None:
    if "block" not in spectra.dims:
        raise ValueError(
            "x= draws results per block, and these spectra have no blocks. Give blocks= to the "
            "pass, and per_block=True."
        )
    reasons = {
        "mjd": 'The data have no dates, because their headers have no MJDREF. Use x="time".',
        "hardness": "A hardness needs two energy bands or more in the pass.",
    }
    along_blocks = [str(name) for name in spectra.coords if spectra[name].dims == ("block",)]
    if x in reasons and x not in along_blocks:
        raise ValueError(f"x={x!r}: {reasons[x]}")
    check_choice(x, [*along_blocks, "rate"], "x")


def check_quantities(quantities: QuantitiesLike | None, dataset: xr.Dataset) -> list[str]:
    """Check the name of one quantity, or a list of names. None means all in the Dataset."""
    present = [str(name) for name in dataset.variables["quantity"].values]
    names = [quantities] if isinstance(quantities, str) else quantities or present
    return [check_choice(name, present, "quantity") for name in names]


def _find_bins(wanted: NumbersLike, bins: Bands, argument: str) -> list[int]:
    """Return the index of the bin that holds each value. If several do, take the nearest centre."""
    values = np.atleast_1d(as_array(wanted, bins.label.unit, argument))
    looks_like_range = isinstance(wanted, tuple) and len(wanted) == 2
    if values.ndim != 1 or values.size == 0 or looks_like_range:
        raise ValueError(
            f"{argument} must be one value or a list of values, each of which picks the bin that "
            f"holds it; got {wanted!r:.60}. For a wider bin, use .xt.spectra(frequencies=[(low, "
            "high)]) or .xt.regroup(bands) on the matrix."
        )
    chosen = []
    for value in values:
        candidates = np.flatnonzero((bins.low <= value) & (value < bins.high))
        if len(candidates) == 0:  # the value may be the upper edge of the last bin
            candidates = np.flatnonzero(bins.high == value)
        if len(candidates) == 0:
            nearest = bins.describe(int(np.argmin(np.abs(bins.centre - value))))
            raise ValueError(f"{argument}={value:g} is in no bin. The nearest is {nearest}.")
        chosen.append(int(candidates[np.argmin(np.abs(bins.centre[candidates] - value))]))
    return list(dict.fromkeys(chosen))


class PlotIntervals(NamedTuple):
    """Each is (curve, point), and NaN for the points that keep their ordinary error bar."""

    lower: FloatArray
    upper: FloatArray
    upper_limit: FloatArray


def intervals_for_plot(
    selection: Selection, quantity: str, *, everywhere: bool, with_noise: bool
) -> PlotIntervals:
    """Return 1σ intervals for points with few averages, and upper limits for weak amplitudes.

    With `everywhere`, every point gets an interval. A power that is drawn `with_noise` may fall
    below the noise level, so it gets no upper limit.
    """
    n_effective = selection.get("n_effective")
    needs_interval = (n_effective < MIN_N_FOR_ERROR_BARS) | everywhere
    is_weak = np.zeros(n_effective.shape, bool)
    if quantity in NON_NEGATIVE and not with_noise:
        # 1σ in power is 2σ in an amplitude.
        min_sigmas = 1 if quantity == "power" else 2
        is_weak = ~(
            selection.get("value", quantity) > min_sigmas * selection.get("error", quantity)
        )
    is_empty = selection.get("flag") & Flag.EMPTY_CHANNEL > 0
    is_chosen = (needs_interval | is_weak) & ~is_empty

    lower, upper, upper_limit = np.full((3, *n_effective.shape), np.nan)
    result = PlotIntervals(lower, upper, upper_limit)
    if not is_chosen.any():
        return result
    if everywhere:
        require_measured_values(selection.edits)
    if not selection.edits.is_only_scaled:
        return result

    includes_noise = with_noise and quantity == "power"
    lower[is_chosen], upper[is_chosen] = _intervals_of_points(
        selection, quantity, is_chosen, level=ONE_SIGMA, includes_noise=includes_noise
    )
    is_undetected = (lower == 0) & (quantity in NON_NEGATIVE)
    if is_undetected.any():
        two_sided_level = 2 * UPPER_LIMIT_LEVEL - 1
        _, upper_limit[is_undetected] = _intervals_of_points(
            selection, quantity, is_undetected, level=two_sided_level, includes_noise=includes_noise
        )
    lower[~needs_interval] = np.nan
    upper[~needs_interval] = np.nan
    return result


def _intervals_of_points(
    selection: Selection, quantity: str, points: BoolArray, *, level: float, includes_noise: bool
) -> FloatArray:
    def pick(values: Array) -> Array:
        return selection.as_curves(values)[points]

    estimate = selection.estimate
    moments = estimate.moments.transform(pick)
    # For a power with its noise included, treat that noise as signal, and subtract it afterwards.
    noise = moments.noise if includes_noise else np.zeros_like(moments.noise)
    picked = Estimate(
        moments=replace(moments, noise=moments.noise - noise),
        b2=pick(estimate.b2),
        frequency=pick(estimate.frequency),
        bandwidth=pick(estimate.bandwidth),
    )
    errors = {quantity: pick(selection.errors_for_intervals[quantity])}
    n_effective = selection.get("n_effective")[points]
    ends = confidence_intervals(picked, errors, n_effective, level)[quantity]
    return (ends - noise) * selection.edit_factor(quantity)[points]
