"""An observation that is a set of light curves. Users hold it as `LightCurves`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, BandsLike, BoolArray, FloatArray, IntArray
from xtiming.data import gti as gtis
from xtiming.data.bands import BAND_NUMBER, ENERGY, Bands, as_band_pairs, numbered_bands, sort_bands
from xtiming.data.dropouts import find_curve_dropouts
from xtiming.data.observation import Observation, ObservationInfo
from xtiming.data.units import as_array, as_positive

#: Two times may be off their grid by this fraction of a bin, as in a text file with few digits.
_MAX_JITTER = 0.2
#: The grid may stretch by this fraction, as it does in barycentring.
_MAX_STRETCH = 2e-4
#: The fewest bins from which a statistical conclusion is drawn.
_MIN_BINS = 50
#: Two bands that share less than this fraction of their width or variance count as separate.
_NEGLIGIBLE_OVERLAP = 0.02


@dataclass(frozen=True, eq=False)
class CurveSet(Observation):
    """The good time bins of light curves in one or more bands."""

    dt: float
    bands: Bands
    #: The centre of each bin.
    time: FloatArray
    #: Count/s, as (band, time).
    rate: FloatArray
    error: FloatArray | None
    #: True for the bins that were interpolated across a gap.
    filled: BoolArray
    #: For each stretch without a gap, its first bin and the bin after its last.
    stretches: IntArray
    #: For curves that were made from events: a function that bins those events again. It takes
    #: the good times, and the intervals that must each have one regular grid.
    rebin_events: Callable[[FloatArray, FloatArray], "CurveSet"] | None = None

    @classmethod
    def from_arguments(
        cls, *, rate: object, dt: object, bands: object, time: object, error: object
    ) -> Self:
        """Check and convert the arguments of `xtiming.LightCurves`."""
        bin_width = as_positive(dt, "s", "dt")
        rates = np.atleast_2d(as_array(rate, "1/s", "rate", keep_float32=True))
        if rates.ndim != 2 or rates.size == 0:
            raise ValueError(f"rate must be a (channel, time) array; got shape {rates.shape}.")
        n_bands, n_bins = rates.shape

        errors = None
        if error is not None:
            errors = as_array(error, "1/s", "error", keep_float32=True)
            try:
                errors = np.broadcast_to(errors, rates.shape)
            except ValueError:
                raise ValueError(
                    f"error has shape {errors.shape} but rate has {rates.shape}. Give one error "
                    "per rate."
                ) from None

        if time is None:
            times = (np.arange(n_bins, dtype=np.float64) + 0.5) * bin_width
        else:
            times = as_array(time, "s", "time")
        if times.shape != (n_bins,):
            raise ValueError(
                f"time has shape {times.shape} but rate has {rates.shape}. rate is (channel, "
                "time), so a (time, channel) array needs .T."
            )

        if bands is None:
            sorted_bands = numbered_bands(n_bands)
        else:
            pairs = as_band_pairs(bands, "keV")
            if len(pairs) != n_bands:
                raise ValueError(
                    f"bands describes {len(pairs)} bands but rate, of shape {rates.shape}, has "
                    f"{n_bands}. Give n + 1 edges or n pairs for a (channel, time) array of n "
                    "channels."
                )
            sorted_bands, order = sort_bands(pairs, ENERGY)
            if np.any(np.diff(order) < 0):
                rates = rates[order]
                errors = None if errors is None else errors[order]
        return cls.from_arrays(
            time=times,
            dt=bin_width,
            bands=sorted_bands,
            rate=rates,
            error=errors,
            info=ObservationInfo(),
        )

    @classmethod
    def from_arrays(
        cls,
        *,
        time: FloatArray,
        dt: float,
        bands: Bands,
        rate: FloatArray,
        error: FloatArray | None,
        info: ObservationInfo,
    ) -> Self:
        """Keep the bins that have a value in every band, and sort them by time."""
        is_good = np.isfinite(rate).all(axis=0)
        if error is not None:
            is_good &= np.isfinite(error).all(axis=0)
            if np.any(error.min(axis=0)[is_good] < 0):
                raise ValueError("error holds negative values. Give 1σ errors, and NaN for gaps.")
        if not np.isfinite(time[is_good]).all():
            row = np.argmax(is_good & ~np.isfinite(time))
            raise ValueError(f"The time in row {row + 1} is NaN or infinite. Remove that row.")

        all_bins = cls(
            gti=np.empty((0, 2)),
            info=info,
            dt=dt,
            bands=bands,
            time=time,
            rate=rate,
            error=error,
            filled=np.zeros(len(time), bool),
            stretches=np.empty((0, 2), np.int64),
        )
        good_bins = np.flatnonzero(is_good)
        return all_bins._keep_bins(good_bins[np.argsort(time[good_bins], kind="stable")])

    @property
    def n_detectors(self) -> int:
        return 1

    @cached_property
    def dropouts(self) -> FloatArray:
        empty_bins = np.flatnonzero(self.rate[0] == 0)
        for band_rate in self.rate[1:]:
            empty_bins = empty_bins[band_rate[empty_bins] == 0]
        if len(empty_bins) == 0 or (self.error is None and not self.holds_counts()):
            return np.empty((0, 3))

        total_rate = self.rate.sum(axis=0, dtype=float)
        counts = total_rate * self.dt
        if self.error is not None and not self.holds_counts():
            # Use the number of counts that would give the same signal-to-noise ratio.
            variance = np.square(self.error, dtype=float).sum(axis=0)
            counts = np.divide(total_rate**2, variance, out=np.abs(counts), where=variance > 0)
        return find_curve_dropouts(self.time, self.dt, counts)

    def holds_counts(self) -> bool:
        sample = np.flatnonzero(~self.filled)[:: max(len(self.time) // 2000, 1)]
        counts = self.rate[:, sample] * self.dt
        return are_photon_counts(counts) and not self.info.background_subtracted

    # Selecting bins

    def _transform_bins(self, transform: Callable[[Array], Array], filled: BoolArray) -> Self:
        """Apply a function along the time axis of the times, the rates and the errors."""
        return replace(
            self,
            time=transform(self.time),
            rate=transform(self.rate),
            error=None if self.error is None else transform(self.error),
            filled=filled,
        )

    def _keep_bins(self, bins: IntArray) -> Self:
        """Keep these bins, and work out the stretches and good times that they make."""
        if len(bins) == 0:
            raise ValueError(
                "No time bin is left: each is NaN in some band, or not wholly in the good times. "
                "Leave out bands without data, and give good times on the light curve's clock."
            )
        kept = self
        if not np.array_equal(bins, np.arange(len(self.time))):
            kept = self._transform_bins(
                lambda values: values.take(bins, axis=-1), self.filled[bins]
            )
        stretches = _find_stretches(kept.time, self.dt)
        starts = kept.time[stretches[:, 0]] - self.dt / 2
        stops = kept.time[stretches[:, 1] - 1] + self.dt / 2
        return replace(kept, stretches=stretches, gti=np.column_stack([starts, stops]))

    def _bins_inside(self, gti: FloatArray) -> IntArray:
        """Return the indices of the bins that lie wholly in one of the intervals."""
        half_bin = max(self.dt * 0.499 - gtis.rounding_error(self.time), 0)
        edges_before_start = np.searchsorted(gti.ravel(), self.time - half_bin, "right")
        edges_before_stop = np.searchsorted(gti.ravel(), self.time + half_bin, "right")
        starts_in_good_time = edges_before_start % 2 == 1
        return np.flatnonzero(starts_in_good_time & (edges_before_start == edges_before_stop))

    def with_gti(self, gti: FloatArray) -> Self:
        return self._keep_bins(self._bins_inside(gti))

    def view_between(self, start: float, stop: float) -> Self:
        """Return a view of the bins between two times, with two measured bins more on each side.

        Its `gti` and `stretches` are not updated.
        """
        first, end = np.searchsorted(self.time, [start, stop]).tolist()
        for _ in range(2):
            # argmin counts the filled bins that come before the next measured bin.
            if first > 0:
                first -= 1 + int(np.argmin(self.filled[first - 1 :: -1]))
            if end < len(self.time):
                end += 1 + int(np.argmin(self.filled[end:]))
        return self._transform_bins(lambda values: values[..., first:end], self.filled[first:end])

    def segment_starts(self, n_bins: int, gti: FloatArray | None = None) -> FloatArray:
        """Lay segments of `n_bins` from the start of each stretch in `gti`; return their starts."""
        time = self.time
        stretches = self.stretches
        if gti is not None:
            time = time[self._bins_inside(gti)]
            stretches = _find_stretches(time, self.dt)
        first_bins = gtis.segment_starts(stretches.astype(float), n_bins).astype(np.int64)
        return time[first_bins] - self.dt / 2

    # Filling gaps

    def fill_gaps(self, longest: float) -> "CurveSet":
        """Draw straight lines across the gaps of up to `longest` seconds."""
        gaps_in_bins = (self.gti[1:, 0] - self.gti[:-1, 1]) / self.dt
        is_short = gaps_in_bins * self.dt <= longest * (1 + 1e-9)
        grid_offset = np.abs(gaps_in_bins - np.round(gaps_in_bins))

        if self.rebin_events is not None and np.any(grid_offset[is_short] > 1e-3):
            joined_gti = gtis.join_across_gaps(self.gti, longest * (1 + 1e-9))
            rebinned = self.rebin_events(self.gti, joined_gti)
            # Gaps that were filled before are open again, and the new grid widens each a little.
            widest = max(longest, self.dt * _longest_true_run(self.filled)) + 3 * self.dt
            return rebinned._interpolate_gaps(widest).with_gti(joined_gti)

        n_left_open = np.sum(is_short & (grid_offset > _MAX_JITTER))
        if n_left_open:
            warn(
                f"{n_left_open} short gaps of {self.info.name} stay open, since the bins on their "
                "two sides are not on one grid. Extract the curve on one grid, or use "
                "xt.bin_events."
            )
        return self._interpolate_gaps(longest)

    def _interpolate_gaps(self, longest: float) -> Self:
        steps = np.diff(self.time) / self.dt
        n_missing = np.round(steps).astype(np.int64) - 1
        is_on_grid = np.abs(steps - n_missing - 1) <= _MAX_JITTER
        is_fillable = is_on_grid & (n_missing * self.dt <= longest * (1 + 1e-9))
        n_added = np.r_[np.where(is_fillable, n_missing, 0), 0]  # after each old bin

        # For each bin of the result: the old bins on its two sides, and its place between them.
        left = np.repeat(np.arange(len(n_added)), n_added + 1)
        bins_from_left = gtis.index_within_groups(n_added + 1)
        is_new = bins_from_left > 0
        right = left + is_new
        fraction = bins_from_left / (n_added[left] + 1)

        def interpolate(values: Array) -> Array:
            left_values = values.take(left, axis=-1)
            return left_values + fraction * (values.take(right, axis=-1) - left_values)

        interpolated = self._transform_bins(interpolate, self.filled[left] | is_new)
        return interpolated._keep_bins(np.arange(len(left)))

    # Bands

    def choose_bands(self, wanted: BandsLike | None) -> Bands:
        if wanted is None:
            return self.bands
        bands = self.bands.group(wanted)
        if isinstance(wanted, int | np.integer) and len(bands) != wanted:
            warn(
                f"For light curves, bands={wanted} joins their {len(self.bands)} bands {wanted} at "
                f"a time, which gives {len(bands)}. Give edges to choose others."
            )
        return bands

    def in_bands(self, bands: Bands) -> Self:
        """Sum the curves into wider bands."""
        if bands.matches(self.bands):
            return self
        return self.sum_bands(bands.membership(self.bands))

    def sum_bands(self, membership: FloatArray) -> Self:
        """Make one curve for each row of `membership`, which holds 1 for the bands to add."""
        first = membership.argmax(axis=1)
        last = -1 - membership[:, ::-1].argmax(axis=1)
        bands = Bands(self.bands.low[first], self.bands.high[last], self.bands.label)
        error = None
        if self.error is not None:
            error = np.sqrt(membership @ np.square(self.error, dtype=float))
        rate = membership @ self.rate
        return replace(self, bands=bands, rate=rate, error=error, rebin_events=None)

    def shares_photons(self, other: Observation) -> bool:
        """Return whether both hold the same curve, or overlapping bands of the same detector.

        Two parts of one instrument can have the same header. So overlapping bands count only if
        their noise is correlated too, or if that cannot be tested.
        """
        if not isinstance(other, CurveSet):
            return False
        if np.array_equal(self.time, other.time):
            for rate in self.rate:
                if rate.any() and any(np.array_equal(rate, theirs) for theirs in other.rate):
                    return True

        overlaps = self.bands.overlap_fractions(other.bands) > _NEGLIGIBLE_OVERLAP
        are_comparable = self.bands.label == other.bands.label != BAND_NUMBER
        if not (are_comparable and overlaps.any() and self.info.is_same_detector(other.info)):
            return False

        _, our_bins, their_bins = np.intersect1d(
            np.round((self.time - self.time[0]) / self.dt),
            np.round((other.time - self.time[0]) / self.dt),
            return_indices=True,
        )
        if self.dt != other.dt or len(our_bins) < _MIN_BINS:
            return len(gtis.intersect(self.gti, other.gti)) > 0

        # Second differences remove the source's slow variations, and leave the noise.
        our_noise = np.diff(self.rate[overlaps.any(axis=1)].sum(axis=0)[our_bins], 2)
        their_noise = np.diff(other.rate[overlaps.any(axis=0)].sum(axis=0)[their_bins], 2)
        by_chance = 3 * our_noise.std() * their_noise.std() * np.sqrt(2 / len(our_noise))
        negligible = _NEGLIGIBLE_OVERLAP * min(our_noise.var(), their_noise.var())
        return bool(np.mean(our_noise * their_noise) > max(by_chance, negligible))

    def describe_contents(self) -> dict[str, str]:
        rate = f"{self.rate.mean(axis=1, dtype=float).sum():.5g} count/s"
        if self.info.background_subtracted:
            rate += ", background subtracted"
        n_filled = int(self.filled.sum())
        columns = self.info.rate_columns
        return {
            "Rate": rate,
            "Bands": f"{len(self.bands)}, over {self.bands.describe()}",
            "Columns": ", ".join(columns) if len(columns) > 1 else "",
            "Clock": f"{len(self.time):,} bins of {self.dt:.6g} s",
            "Filled bins": f"{n_filled:,} ({n_filled / len(self.time):.1%})" if n_filled else "",
            "Noise": "Poisson" if self.error is None else "from the errors",
        }


def are_photon_counts(values: FloatArray) -> bool:
    """Return whether these are whole numbers, none negative, with no common factor."""
    rounded = np.round(values)
    is_whole = np.abs(values - rounded) <= 0.01 + 1e-5 * values
    if values.size == 0 or not is_whole.mean() > 0.99 or values.min() < 0:
        return False
    positive = rounded[is_whole & (rounded > 0) & (rounded < 2**40)].astype(np.int64)
    if len(positive) < _MIN_BINS or np.ptp(positive) == 0:
        return True  # a common factor could be chance
    return bool(np.gcd.reduce(positive) == 1)


def _longest_true_run(mask: BoolArray) -> int:
    false_positions = np.flatnonzero(np.r_[True, ~mask, True])
    return int(np.diff(false_positions).max()) - 1


def _find_stretches(time: FloatArray, dt: float) -> IntArray:
    """Return ``first, stop`` of each stretch without a missing bin, and check the time grid."""
    if len(time) == 0:
        return np.empty((0, 2), np.int64)
    steps = np.diff(time)
    edges = np.r_[0, np.flatnonzero(steps > (1 + _MAX_JITTER) * dt) + 1, len(time)]

    bins_from_start = gtis.index_within_groups(np.diff(edges))
    stretch_start = time[np.arange(len(time)) - bins_from_start]
    drift = (time - stretch_start) / dt - bins_from_start
    is_off_grid = np.abs(drift) > _MAX_JITTER + _MAX_STRETCH * bins_from_start
    is_off_grid[1:] |= steps < (1 - _MAX_JITTER) * dt
    if is_off_grid.any():
        row = int(np.argmax(is_off_grid))
        raise ValueError(
            f"The times are not on a grid of dt = {dt:.9g} s: {time[row - 1]:.15g} is followed by "
            f"{time[row]:.15g}, and the usual step is {np.median(steps):.9g} s. Check dt, remove "
            "repeated rows, and keep every digit of the times."
        )
    return np.column_stack([edges[:-1], edges[1:]])
