"""The observation behind `LightCurves`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, Physical
from xtiming.data import gti as gtis
from xtiming.data.bands import BAND_NUMBER, Bands
from xtiming.data.holes import curve_holes
from xtiming.data.info import Info
from xtiming.data.observation import Observation

# A time may be off its grid by this fraction of a bin (few digits in a text file), and the grid
# may stretch by this fraction (barycentring).
_JITTER, _STRETCH = 0.1, 2e-4
_ENOUGH_TO_TELL = 50  # bins
_SLIGHT = 0.02  # of a band, or of its variance


@dataclass(frozen=True, eq=False)
class CurveSet(Observation):
    """The good bins of light curves: centres `time`, and `rate` and `error` as (band, time).

    `filled` marks the bins that bridge a gap. `runs` holds the first and one-past-last row of each
    unbroken stretch. Curves that were made from events can be `rebinned`, on one grid in each of
    some spans of time.
    """

    dt: float
    bands: Bands
    time: Array
    rate: Array
    error: Array | None
    filled: Array
    runs: Array
    rebinned: Callable[[Array, Array], "CurveSet"] | None = None  # of good times, and those spans

    @classmethod
    def of(
        cls, time: Array, dt: float, bands: Bands, rate: Array, error: Array | None, info: Info
    ) -> Self:
        """Keep the bins that have a value in every band, in order of time."""
        good = np.isfinite(rate).all(axis=0)
        if error is not None:
            good &= np.isfinite(error).all(axis=0)
            if np.any(error.min(axis=0)[good] < 0):
                raise ValueError("error holds negative values. Give 1σ errors, and NaN for gaps.")
        if not np.isfinite(time[good]).all():
            row = np.argmax(good & ~np.isfinite(time))
            raise ValueError(f"The time in row {row + 1} is NaN or infinite. Remove that row.")
        rows, unknown = np.flatnonzero(good), np.empty((0, 2))
        every = cls(unknown, info, dt, bands, time, rate, error, np.zeros(len(time), bool), unknown)
        return every._keeping(rows[np.argsort(time[rows], kind="stable")])

    def _keeping(self, rows: Array) -> Self:
        """Those bins, with the unbroken runs and good times that they make."""
        if not len(rows):
            raise ValueError(
                "No time bin is left: each is NaN in some band, or not wholly in the good times. "
                "Leave out bands without data, and give good times on the light curve's clock."
            )
        kept = self
        if not np.array_equal(rows, np.arange(len(self.time))):
            kept = self._mapped(lambda values: values.take(rows, axis=-1), self.filled[rows])
        runs, half = _runs(kept.time, self.dt), self.dt / 2
        return replace(kept, runs=runs, gti=kept.time[runs - [0, 1]] + [-half, half])

    def _mapped(self, along_time: Callable[[Array], Array], filled: Array) -> Self:
        error = None if self.error is None else along_time(self.error)
        time, rate = along_time(self.time), along_time(self.rate)
        return replace(self, time=time, rate=rate, error=error, filled=filled)

    def _rows_inside(self, gti: Array) -> Array:
        """Indices of the bins that lie wholly in one of the intervals."""
        half = max(self.dt * 0.499 - gtis.rounding(self.time), 0)
        first, last = (np.searchsorted(gti.ravel(), self.time + d, "right") for d in (-half, half))
        return np.flatnonzero((first == last) & (first % 2 == 1))

    @property
    def detectors(self) -> int:
        return 1

    @cached_property
    def holes(self) -> Array:
        empty = np.flatnonzero(self.rate[0] == 0)
        for band in self.rate[1:]:
            empty = empty[band[empty] == 0]
        if not len(empty) or (self.error is None and not self.holds_counts()):
            return np.empty((0, 3))
        total = self.rate.sum(axis=0, dtype=float)
        counts = total * self.dt
        if self.error is not None and not self.holds_counts():  # the counts of as good a rate
            variance = np.square(self.error, dtype=float).sum(axis=0)
            counts = np.divide(total**2, variance, out=np.abs(counts), where=variance > 0)
        return curve_holes(self.time, self.dt, counts)

    def within(self, gti: Array) -> Self:
        return self._keeping(self._rows_inside(gti))

    def around(self, start: float, stop: float) -> Self:
        """A view of the bins between two times, and of two measured ones on each side.

        Its `gti` and `runs` are still those of the whole.
        """
        first, last = np.searchsorted(self.time, [start, stop]).tolist()
        for _ in range(2):
            first -= 1 + int(np.argmin(self.filled[first - 1 :: -1])) if first else 0
            last += 1 + int(np.argmin(self.filled[last:])) if last < len(self.time) else 0
        return self._mapped(lambda values: values[..., first:last], self.filled[first:last])

    def bridged(self, longest: float) -> "CurveSet":
        """The curves with straight lines across gaps of up to `longest` seconds."""
        gaps = (self.gti[1:, 0] - self.gti[:-1, 1]) / self.dt
        short, offset = gaps * self.dt <= longest * (1 + 1e-9), np.abs(gaps - np.round(gaps))
        if self.rebinned is not None and np.any(offset[short] > 1e-3):
            spans = gtis.joined(self.gti, longest * (1 + 1e-9))
            widest = max(longest, self.dt * _longest_run(self.filled)) + 3 * self.dt
            return self.rebinned(self.gti, spans)._on_lines(widest).within(spans)
        if left := np.sum(short & (offset > 2 * _JITTER)):
            warn(
                f"{left} short gaps of {self.info.name} stay open, since the bins on their two "
                "sides are not on one grid. Extract the curve on one grid, or use xt.bin_events."
            )
        return self._on_lines(longest)

    def _on_lines(self, longest: float) -> Self:
        steps = np.diff(self.time) / self.dt
        missing = np.round(steps).astype(np.int64) - 1
        on_grid = np.abs(steps - missing - 1) <= 2 * _JITTER
        short = on_grid & (missing * self.dt <= longest * (1 + 1e-9))
        missing = np.r_[np.where(short, missing, 0), 0]
        before, rank = np.repeat(np.arange(len(missing)), missing + 1), gtis.ranks(missing + 1)
        after, share = before + (rank > 0), rank / (missing[before] + 1)

        def lines(values: Array) -> Array:
            left = values.take(before, axis=-1)
            return left + share * (values.take(after, axis=-1) - left)

        whole = self._mapped(lines, self.filled[before] | (rank > 0))
        return whole._keeping(np.arange(len(before)))

    def bands_for(self, wanted: Physical) -> Bands:
        bands = self.bands if wanted is None else self.bands.grouped(wanted)
        if isinstance(wanted, int | np.integer) and len(bands) != wanted:
            warn(
                f"For light curves, bands={wanted} joins their {len(self.bands)} bands {wanted} at "
                f"a time, which gives {len(bands)}. Give edges to choose others."
            )
        return bands

    def in_bands(self, bands: Bands) -> Self:
        """The curves summed into wider bands."""
        return self if bands.matches(self.bands) else self.summed(bands.members(self.bands))

    def summed(self, members: Array) -> Self:
        """One curve for each row of `members`, which is 1 for the bands to add."""
        own, error = self.bands, self.error
        first, last = members.argmax(axis=1), -1 - members[:, ::-1].argmax(axis=1)
        if error is not None:
            error = np.sqrt(members @ np.square(error, dtype=float))
        bands = Bands(own.low[first], own.high[last], own.label)
        return replace(self, bands=bands, rate=members @ self.rate, error=error, rebinned=None)

    def segment_starts(self, bins: int, gti: Array | None = None) -> Array:
        """Starts of segments of `bins` bins, laid from the start of each run inside `gti`."""
        time, runs = self.time, self.runs
        if gti is not None:
            time = time[self._rows_inside(gti)]
            runs = _runs(time, self.dt)
        return time[gtis.segment_starts(runs.astype(float), bins).astype(np.int64)] - self.dt / 2

    def shares_photons(self, other: Observation) -> bool:
        """Whether both hold the same curve, or bands of one detector that overlap.

        Headers do not tell parts of one instrument apart, so the curves must be correlated too.
        """
        if not isinstance(other, CurveSet):
            return False
        same_bins = np.array_equal(self.time, other.time)
        if same_bins and any(
            a.any() and np.array_equal(a, b) for a in self.rate for b in other.rate
        ):
            return True
        overlap = self.bands.overlap(other.bands) > _SLIGHT
        comparable = self.bands.label == other.bands.label != BAND_NUMBER
        if not (comparable and overlap.any() and self.info.same_detector(other.info)):
            return False
        _, mine, theirs = np.intersect1d(
            *(np.round((one.time - self.time[0]) / self.dt) for one in (self, other)),
            return_indices=True,
        )
        if self.dt != other.dt or len(mine) < _ENOUGH_TO_TELL:
            return len(gtis.intersection(self.gti, other.gti)) > 0
        one = np.diff(self.rate[overlap.any(axis=1)].sum(axis=0)[mine], 2)
        two = np.diff(other.rate[overlap.any(axis=0)].sum(axis=0)[theirs], 2)
        chance = 3 * one.std() * two.std() * np.sqrt(2 / len(one))
        return bool(np.mean(one * two) > max(chance, _SLIGHT * min(one.var(), two.var())))

    def holds_counts(self) -> bool:
        sample = np.flatnonzero(~self.filled)[:: max(len(self.time) // 2000, 1)]
        return single_counts(self.rate[:, sample] * self.dt) and not self.info.subtracted

    def contents(self) -> dict[str, str]:
        filled = int(self.filled.sum())
        return {
            "Rate": f"{self.rate.mean(axis=1, dtype=float).sum():.5g} count/s"
            + ", background subtracted" * self.info.subtracted,
            "Bands": f"{len(self.bands)}, over {self.bands.text()}",
            "Columns": ", ".join(self.info.columns) if len(self.info.columns) > 1 else "",
            "Clock": f"{len(self.time):,} bins of {self.dt:.6g} s",
            "Filled bins": f"{filled:,} ({filled / len(self.time):.1%})" if filled else "",
            "Noise": "Poisson" if self.error is None else "from the errors",
        }


def single_counts(counts: Array) -> bool:
    """Whether these are whole numbers, none negative, and not all multiples of a larger one."""
    rounded = np.round(counts)
    whole = np.abs(counts - rounded) <= 0.01 + 1e-5 * counts
    if not counts.size or not whole.mean() > 0.99 or counts.min() < 0:
        return False
    seen = rounded[whole & (rounded > 0) & (rounded < 2**40)].astype(np.int64)
    return bool(len(seen) < _ENOUGH_TO_TELL or np.ptp(seen) == 0 or np.gcd.reduce(seen) == 1)


def _longest_run(marked: Array) -> int:
    return int(np.diff(np.flatnonzero(np.r_[True, ~marked, True])).max()) - 1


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
