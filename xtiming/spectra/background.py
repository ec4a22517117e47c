"""Measure the background from a background region, in the bands and times of the source's data."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from xtiming._messages import collect_warnings, warn
from xtiming._typing import FloatArray, IntArray, NumbersLike
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.observation import MIN_SHARED_TIME, SECONDS_PER_DAY, Observation
from xtiming.fourier.binning import EventBinner
from xtiming.fourier.metadata import BlockSummaries
from xtiming.fourier.segments import PassPlan
from xtiming.noise.matrix import as_background_rates
from xtiming.spectra.blocks import BlockCoords
from xtiming.stats.numerics import nan_unless_positive

#: A background matters if it varies by this fraction of the source's rate, at this many σ.
MAX_BACKGROUND_RMS = 0.02
_VARIATION_SIGMAS = 5
#: Its variation is measured in this many pieces of each observation.
_N_PIECES = 256


@dataclass(frozen=True, eq=False)
class BackgroundRegion:
    """The observations of a background region, and the factor on their rates."""

    observations: Sequence[Observation]
    scale: float


#: The count/s in each channel, or a `xtiming.Background`.
BackgroundLike: TypeAlias = NumbersLike | BackgroundRegion


@dataclass(frozen=True, eq=False)
class BlockTimes:
    """For each block: the times that it used, and the index of its observation, or −1."""

    intervals: list[FloatArray]
    observation: IntArray

    @classmethod
    def of_plan(cls, plan: PassPlan) -> "BlockTimes":
        segments = np.column_stack([plan.starts, plan.starts + plan.segment])
        coords = BlockCoords.from_plan(plan)
        return cls(
            [gtis.merge(segments[rows]) for rows in plan.segments_by_block()],
            np.array([-1]) if coords is None else coords.observation,
        )

    @classmethod
    def of_matrix(cls, summaries: BlockSummaries, coords: BlockCoords | None) -> "BlockTimes":
        """Interleaved blocks get all the times from their first segment to their last."""
        used = summaries.shared.used_times
        if len(used) == 0:
            raise ValueError(
                "xt.Background needs the times of the data, and matrices from xtiming 0.2 or "
                "earlier do not hold them. Make the matrix again, or give the background's rates."
            )
        if coords is None:
            return cls([used], np.array([-1]))
        spans = np.column_stack([coords.start, coords.stop])
        return cls([gtis.intersect(used, span[None]) for span in spans], coords.observation)


def matrix_backgrounds(
    background: BackgroundLike | None,
    bands: Bands,
    summaries: BlockSummaries,
    coords: BlockCoords | None,
) -> FloatArray:
    """Return the background count/s in the blocks of a matrix, as (block, band)."""
    times = None
    if isinstance(background, BackgroundRegion):
        times = BlockTimes.of_matrix(summaries, coords)
    return block_backgrounds(background, bands, summaries, times)


def block_backgrounds(
    background: BackgroundLike | None,
    bands: Bands,
    summaries: BlockSummaries,
    times: BlockTimes | None,
) -> FloatArray:
    """Convert a user's `background` to count/s, as (block, band). Numbers need no `times`."""
    if not isinstance(background, BackgroundRegion):
        return np.broadcast_to(as_background_rates(background, len(bands)), summaries.rate.shape)
    assert times is not None
    metadata = summaries.shared
    if metadata.background_subtracted:
        name = metadata.inputs.partition("\n")[0] or "the data"
        raise ValueError(
            f"The header of {name} says that the background has been subtracted already, so "
            "xt.Background would subtract it twice. Leave background out."
        )

    counts = np.zeros(summaries.rate.shape)
    exposure = np.zeros(len(summaries))
    starts, stops = np.array([each.ravel()[[0, -1]] for each in times.intervals]).T
    has_own_clocks = metadata.mjdref is None and len(background.observations) > 1
    for index, observation in enumerate(background.observations):
        shift = 0.0
        if metadata.mjdref is not None and observation.info.epoch is not None:
            shift = (metadata.mjdref - observation.info.epoch) * SECONDS_PER_DAY
        overlaps = (starts + shift < observation.gti[-1, 1]) & (
            stops + shift > observation.gti[0, 0]
        )
        if has_own_clocks:  # without dates, only the order says which belong together
            overlaps &= (times.observation == index) | (times.observation < 0)
        blocks = np.flatnonzero(overlaps)
        shared = [
            gtis.intersect(times.intervals[block] + shift, observation.gti) for block in blocks
        ]
        if sum(len(each) for each in shared) == 0:
            continue
        running = _RunningCounts(observation, bands, shared)
        for block, intervals in zip(blocks, shared, strict=True):
            counts[block] += running.counts_in(intervals)
            exposure[block] += gtis.lengths(intervals).sum()
        total_rate = np.average(summaries.rate[blocks], 0, summaries.blocks.exposure[blocks])
        running.warn_if_variable(total_rate, background.scale)

    _check_coverage(exposure, summaries.blocks.exposure, starts, stops, background)
    return background.scale * counts / exposure[:, None]


def _name_of(observation: Observation) -> str:
    return observation.info.name if observation.info.files else "The background"


def _check_coverage(
    covered: FloatArray,
    exposure: FloatArray,
    starts: FloatArray,
    stops: FloatArray,
    background: BackgroundRegion,
) -> None:
    worst = int(np.argmin(covered / exposure))
    name = _name_of(background.observations[0])
    span = f"from {starts[worst]:.12g} to {stops[worst]:.12g} s"
    if covered[worst] == 0:
        raise ValueError(
            f"{name} has no good time {span}, where the source has data. Give the background of "
            "every observation, on the same clock."
        )
    if covered[worst] < MIN_SHARED_TIME * exposure[worst]:
        warn(
            f"{name} covers only {covered[worst] / exposure[worst]:.0%} of the source's time "
            f"{span}. Its rate in that part is taken for the whole. Extract both with the same "
            "good times."
        )


class _RunningCounts:
    """The counts of one observation up to each edge of some intervals, and of equal pieces."""

    def __init__(self, observation: Observation, bands: Bands, intervals: list[FloatArray]) -> None:
        self._name = _name_of(observation)
        self._bands = bands
        used = gtis.merge(np.concatenate(intervals))
        passed = gtis.cumulative_good_time(used)
        shortest = observation.dt if isinstance(observation, CurveSet) else 0.0
        n_pieces = int(np.clip(passed[-1] / max(shortest, 1e-9), 2, _N_PIECES))
        self._piece_seconds = passed[-1] / n_pieces
        piece_edges = np.interp(np.linspace(0, passed[-1], n_pieces + 1), passed, used.ravel())
        self._edges = np.union1d(np.concatenate(intervals), piece_edges)
        self._piece_edges = np.searchsorted(self._edges, piece_edges)

        between = np.column_stack([self._edges[:-1], self._edges[1:]])
        is_used = gtis.contains(used, between.mean(axis=1))[:, None]
        self._counts, self._variance = (
            np.cumsum(np.pad(values * is_used, [(1, 0), (0, 0)]), axis=0)
            for values in _count(observation, bands, between)
        )

    def counts_in(self, intervals: FloatArray) -> FloatArray:
        first, last = np.searchsorted(self._edges, intervals).T
        return np.asarray(np.sum(self._counts[last] - self._counts[first], axis=0))

    def warn_if_variable(self, total_rate: FloatArray, scale: float) -> None:
        """`total_rate` is that of the source's region, with its background."""
        counts = np.diff(self._counts[self._piece_edges], axis=0)
        noise = np.diff(self._variance[self._piece_edges], axis=0).mean(axis=0)
        excess = counts.var(axis=0, ddof=1) - noise
        # A variance scatters more if the counts are few.
        few_counts = noise**3 / counts.mean(axis=0).clip(1e-9) ** 2
        error = np.sqrt((2 * noise**2 + few_counts) / len(counts))
        excess = np.where(excess > _VARIATION_SIGMAS * error, excess, 0)
        to_rate = scale / self._piece_seconds
        source_rate = nan_unless_positive(total_rate - to_rate * counts.mean(axis=0))
        rms = np.nan_to_num(to_rate * np.sqrt(excess) / source_rate)
        if rms.max() > MAX_BACKGROUND_RMS:
            warn(
                f"{self._name} varies by {rms.max():.0%} of the source's rate in "
                f"{self._bands.describe(int(rms.argmax()))}. Only its mean is subtracted, so that "
                "variation adds to the power and dilutes lags. Exclude the times of its flares."
            )


def _count(
    observation: Observation, bands: Bands, intervals: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return the counts in consecutive intervals and their variance, as (interval, band)."""
    if isinstance(observation, EventList):
        label = observation.band_axis.label
    else:
        assert isinstance(observation, CurveSet)
        label = observation.bands.label
    with collect_warnings():
        found = observation.choose_bands(bands.pairs) if label == bands.label else None
    if found is None or not found.matches(bands):
        raise ValueError(
            f"The background, {observation.info.name}, cannot give the source's {len(bands)} bands "
            f"over {bands.describe()}. Extract and read it with the same bands as the source."
        )
    if isinstance(observation, EventList):
        counts = EventBinner.for_events(observation, bands, 1.0, 1).interval_counts(intervals)
        return counts, counts

    curves = observation.in_bands(bands)
    bins = np.column_stack([curves.time - curves.dt / 2, curves.time + curves.dt / 2]).ravel()

    def summed(per_bin: FloatArray) -> FloatArray:
        running = np.repeat(np.cumsum(np.pad(per_bin, [(0, 0), (1, 0)]), axis=1), 2, axis=1)
        return np.array([np.diff(np.interp(intervals, bins, row[1:-1]))[:, 0] for row in running]).T

    counts = curves.rate.astype(float) * curves.dt
    variance = counts if curves.error is None else (curves.error.astype(float) * curves.dt) ** 2
    return summed(counts), summed(variance)
