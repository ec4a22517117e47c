"""Binned light curves in one or many bands."""

import copy
from dataclasses import replace

import numpy as np

from xtiming._typing import Array, Physical
from xtiming.data import gti as gtis
from xtiming.data.bands import ENERGY, Bands, band_pairs, disjoint, numbered
from xtiming.data.info import Info
from xtiming.data.observation import Observation
from xtiming.data.units import as_array, as_positive

# A time may be off its grid by this fraction of a bin (few digits in a text file), and the grid
# may stretch by this fraction (barycentring).
_JITTER, _STRETCH = 0.1, 2e-4


class LightCurves(Observation):
    """Count rates in disjoint bands, on one grid of time bins.

    Parameters
    ----------
    rate : (channel, time) array
        Count/s; a 1-D array is one band. A bin with a NaN in any band is a gap.
    dt : float
        Bin width in seconds.
    bands : array, optional
        ``n + 1`` edges or ``n`` (low, high) pairs in keV. Without it, bands are numbered.
    time : array, optional
        Bin centres in seconds; missing bins are gaps. By default the bins run on from zero.
    error : (channel, time) array, optional
        1σ errors of `rate`. If given, they set the noise level.
    gti : (n, 2) array, optional
        Good times. Only bins wholly inside them are kept.
    """

    def __init__(
        self,
        rate: Physical,
        dt: Physical,
        bands: Physical = None,
        time: Physical = None,
        error: Physical = None,
        *,
        gti: Physical = None,
    ) -> None:
        self._dt, self._info = as_positive(dt, "s", "dt"), Info()
        rates = np.atleast_2d(as_array(rate, "1/s", "rate", keep_single=True))
        if rates.ndim != 2 or not rates.size:
            raise ValueError(f"rate must be a (channel, time) array; got shape {rates.shape}.")
        errors = None
        if error is not None:
            errors = _like(rates, as_array(error, "1/s", "error", keep_single=True))
        times = (np.arange(rates.shape[1]) + 0.5) * self._dt
        if time is not None:
            times = as_array(time, "s", "time")
        if times.shape != rates.shape[1:]:
            raise ValueError(
                f"time has shape {times.shape} but rate has {rates.shape}. rate is (channel, "
                "time), so a (time, channel) array needs .T."
            )
        self._bands, order = _bands_for(bands, rates.shape)
        if np.any(np.diff(order) < 0):
            rates, errors = rates[order], None if errors is None else errors[order]
        self._time, self._rate, self._error = times, rates, errors
        self._filled = np.zeros(len(times), bool)
        self._keep(self._usable_rows())
        if gti is not None:
            self._keep(self._rows_inside(gtis.merged(gti)))

    def _usable_rows(self) -> Array:
        """Indices, in order of time, of the bins that have a value in every band."""
        good = np.isfinite(self._rate).all(axis=0)
        if self._error is not None:
            good &= np.isfinite(self._error).all(axis=0)
            if np.any(self._error.min(axis=0)[good] < 0):
                raise ValueError("error holds negative values. Give 1σ errors, and NaN for gaps.")
        if not np.isfinite(self._time[good]).all():
            row = np.argmax(good & ~np.isfinite(self._time))
            raise ValueError(f"The time in row {row + 1} is NaN or infinite. Remove that row.")
        rows = np.flatnonzero(good)
        return rows[np.argsort(self._time[rows], kind="stable")]

    def _rows_inside(self, gti: Array) -> Array:
        """Indices of the bins that lie wholly in one of the intervals."""
        half = max(self._dt * 0.499 - gtis.rounding(self._time), 0)
        first, last = (np.searchsorted(gti.ravel(), self._time + d, "right") for d in (-half, half))
        return np.flatnonzero((first == last) & (first % 2 == 1))

    def _keep(self, rows: Array) -> None:
        """Keep those bins, and find the unbroken runs among them."""
        if not len(rows):
            raise ValueError(
                "No time bin is left: each is NaN in some band, or not wholly in the good times. "
                "Leave out bands without data, and give good times on the light curve's clock."
            )
        if not np.array_equal(rows, np.arange(len(self._time))):
            self._time, self._filled = self._time[rows], self._filled[rows]
            self._rate = self._rate.take(rows, axis=1)
            self._error = None if self._error is None else self._error.take(rows, axis=1)
        self._runs = _runs(self._time, self._dt)
        half = self._dt / 2
        self._gti = self._time[self._runs - [0, 1]] + [-half, half]

    def _with(self, bands: Bands | None = None, **facts: object) -> "LightCurves":
        """A copy with other band labels or facts."""
        new = copy.copy(self)
        new._bands = self._bands if bands is None else bands
        new._info = replace(self._info, **facts)  # type: ignore[arg-type]
        return new

    @property
    def time(self) -> Array:
        """Centres of the good bins, in seconds."""
        return self._time

    @property
    def rate(self) -> Array:
        """Count/s, as (channel, time), with bands in ascending order."""
        return self._rate

    @property
    def error(self) -> Array | None:
        """1σ errors of `rate`, if known."""
        return self._error

    @property
    def dt(self) -> float:
        """The bin width in seconds."""
        return self._dt

    @property
    def bands(self) -> Array:
        """The (low, high) edges of each band."""
        return self._bands.pairs

    @property
    def filled(self) -> Array:
        """Whether each bin was made by `fill_gaps`."""
        return self._filled

    def select(self, *, gti: Physical = None, time_range: Physical = None) -> "LightCurves":
        """Keep the bins wholly inside good times `gti` and a (start, stop) `time_range`."""
        new = copy.copy(self)
        new._keep(self._rows_inside(self._narrowed(gti, time_range)))
        return new

    def fill_gaps(self, longest: Physical) -> "LightCurves":
        """Bridge gaps of up to `longest` seconds with straight lines.

        A filled bin repeats the noise of its two neighbours. The noise level of the spectra
        allows for that exactly, at each frequency. The source's variability inside a gap is lost,
        so keep the filled fraction, which the spectra record, to a few per cent.
        """
        longest = as_positive(longest, "s", "longest")
        steps = np.diff(self._time) / self._dt
        missing = np.round(steps).astype(np.int64) - 1
        on_grid = np.abs(steps - missing - 1) <= 2 * _JITTER
        missing = np.r_[
            np.where(on_grid & (missing * self._dt <= longest * (1 + 1e-9)), missing, 0), 0
        ]
        before, rank = np.repeat(np.arange(len(missing)), missing + 1), gtis.ranks(missing + 1)
        after, share = before + (rank > 0), rank / (missing[before] + 1)

        def bridged(values: Array) -> Array:
            left = values.take(before, axis=-1)
            return left + share * (values.take(after, axis=-1) - left)

        new = copy.copy(self)
        new._time, new._rate = bridged(self._time), bridged(self._rate)
        new._error = None if self._error is None else bridged(self._error)
        new._filled = self._filled[before] | (rank > 0)
        new._keep(np.arange(len(before)))
        return new

    def _grouped_bands(self, wanted: Physical) -> Bands:
        """The bands to use for a `bands` argument."""
        return self._bands if wanted is None else self._bands.grouped(wanted)

    def _in_bands(self, bands: Bands) -> "LightCurves":
        """The curves summed into wider bands."""
        if bands.matches(self._bands):
            return self
        return self._summed(bands.members(self._bands))

    def _summed(self, members: Array) -> "LightCurves":
        """One curve for each row of `members`, which is 1 for the bands to add."""
        own = self._bands
        first, last = members.argmax(axis=1), -1 - members[:, ::-1].argmax(axis=1)
        new = self._with(Bands(own.low[first], own.high[last], own.label))
        new._rate = members @ self._rate
        if self._error is not None:
            new._error = np.sqrt(members @ np.square(self._error, dtype=float))
        return new

    def _segment_starts(self, bins: int, gti: Array | None = None) -> Array:
        """Starts of segments of `bins` bins, laid from the start of each run inside `gti`."""
        time, runs = self._time, self._runs
        if gti is not None:
            time = time[self._rows_inside(gti)]
            runs = _runs(time, self._dt)
        return time[gtis.segment_starts(runs.astype(float), bins).astype(np.int64)] - self._dt / 2

    def _shares_photons(self, other: Observation) -> bool:
        """Whether some band of both holds the same curve."""
        if not isinstance(other, LightCurves) or not np.array_equal(self._time, other._time):
            return False
        return any(a.any() and np.array_equal(a, b) for a in self._rate for b in other._rate)

    def _holds_counts(self) -> bool:
        """Whether the rates are whole numbers of counts a bin."""
        sample = np.flatnonzero(~self._filled)[:: max(len(self._time) // 2000, 1)]
        counts = self._rate[:, sample] * self._dt
        whole = np.abs(counts - np.round(counts)) <= 0.01 + 1e-5 * counts
        return bool(whole.mean() > 0.99 and counts.min() >= 0) and not self._info.subtracted

    def _contents(self) -> dict[str, str]:
        filled = int(self._filled.sum())
        return {
            "Rate": f"{self._rate.mean(axis=1, dtype=float).sum():.5g} count/s"
            + ", background subtracted" * self._info.subtracted,
            "Bands": f"{len(self._bands)}, over {self._bands.text()}",
            "Columns": ", ".join(self._info.columns) if len(self._info.columns) > 1 else "",
            "Clock": f"{len(self._time):,} bins of {self._dt:.6g} s",
            "Filled bins": f"{filled:,} ({filled / len(self._time):.1%})" if filled else "",
            "Noise": "Poisson" if self._error is None else "from the errors",
        }


def _like(rates: Array, errors: Array) -> Array:
    try:
        return np.broadcast_to(errors, rates.shape)
    except ValueError:
        raise ValueError(
            f"error has shape {errors.shape} but rate has {rates.shape}. Give one error a rate."
        ) from None


def _bands_for(bands: Physical, shape: tuple[int, ...]) -> tuple[Bands, Array]:
    if bands is None:
        return numbered(shape[0]), np.arange(shape[0])
    pairs = band_pairs(bands, "keV")
    if len(pairs) != shape[0]:
        raise ValueError(
            f"bands describes {len(pairs)} bands but rate, of shape {shape}, has {shape[0]}. Give "
            "n + 1 edges or n pairs for a (channel, time) array of n channels."
        )
    return disjoint(pairs, ENERGY)


def _runs(time: Array, dt: float) -> Array:
    """(first row, one past the last row) of each stretch without a missing bin."""
    if not len(time):
        return np.empty((0, 2), np.int64)
    steps = np.diff(time)
    edges = np.r_[0, np.flatnonzero(steps > (1 + 2 * _JITTER) * dt) + 1, len(time)]
    rank = gtis.ranks(np.diff(edges))
    drift = (time - time[np.arange(len(time)) - rank]) / dt - rank
    off = np.abs(drift) > 2 * _JITTER + _STRETCH * rank
    off[1:] |= steps < (1 - 2 * _JITTER) * dt
    if off.any():
        row = int(np.argmax(off))
        raise ValueError(
            f"The times are not on a grid of dt = {dt:.9g} s: {time[row - 1]:.15g} is followed by "
            f"{time[row]:.15g}, and the usual step is {np.median(steps):.9g} s. Check dt, remove "
            "repeated rows, and keep every digit of the times."
        )
    return np.column_stack([edges[:-1], edges[1:]])
