"""Segments and blocks: their times, and whether the blocks can give jackknife errors."""

from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import xarray as xr

from xtiming._memory import require_memory
from xtiming._messages import warn
from xtiming._typing import Array, FloatArray, IntArray
from xtiming.data import gti as gtis
from xtiming.data.bands import BAND_NUMBER, DETECTOR_CHANNEL, ENERGY, AxisLabel, Bands
from xtiming.data.observation import to_mjd
from xtiming.fourier.metadata import (
    BlockSummaries,
    Metadata,
    fractional_variance,
    join_distinct,
    write_good_times,
)
from xtiming.fourier.segments import PassPlan
from xtiming.spectra.dataset import channel_coords, kind_attrs, make_variable
from xtiming.stats.jackknife import effective_blocks
from xtiming.stats.numerics import nan_unless_positive

AnyMetadata = TypeVar("AnyMetadata", bound=Metadata)

TIME = AxisLabel("Time", "s")
BLOCK = AxisLabel("Block", "")
BLOCK_COORD_NAMES = ("block", "start", "stop", "time", "observation")

#: The number of blocks that `cross_spectra` makes for the jackknife, if it is given none.
DEFAULT_JACKKNIFE_BLOCKS = 64
#: With fewer blocks, their scatter is too uncertain to be used without a warning.
ENOUGH_BLOCKS = 16
_MIN_JACKKNIFE_BLOCKS = 4


def segment_rates(plan: PassPlan) -> xr.Dataset:
    """List the segments of a pass, with their rates. See `xtiming.segments`."""
    require_memory(
        16 * plan.n_segments * plan.n_channels,
        f"A table of {plan.n_segments:,} segments and {plan.n_channels} bands",
        "Use a longer segment or fewer bands.",
    )
    counts = [
        batch.binners[0].segment_counts(batch.starts[0]) for batch in plan.batches if len(batch)
    ]
    rate = np.concatenate(counts) / plan.segment
    variables = {"rate": make_variable(("segment", "channel"), rate, "Rate", "ct / s")}
    coords = channel_coords(plan.bands) | {
        "segment": np.arange(plan.n_segments),
        "start": make_variable("segment", plan.starts, "Start", "s"),
        "stop": make_variable("segment", plan.starts + plan.segment, "Stop", "s"),
        "observation": make_variable("segment", plan.observation_index, "Index of the observation"),
    }
    middle = plan.starts + plan.segment / 2
    coords |= _dates_and_names("segment", middle, plan.epoch, plan.obs_ids[plan.observation_index])
    attrs = {"segment": plan.segment, "dt": plan.dt} | kind_attrs("segments")
    return xr.Dataset(variables, coords, attrs)


def _dates_and_names(
    dim: str, time: FloatArray, epoch: float | None, obs_ids: Array
) -> dict[str, xr.Variable]:
    """Return the coordinates `mjd` and `obs_id`, as far as they are known."""
    coords = {}
    if epoch is not None:
        coords["mjd"] = make_variable(dim, to_mjd(time, epoch), "Date of the middle", "d")
    if np.any(obs_ids != ""):
        coords["obs_id"] = make_variable(dim, obs_ids, "Observation")
    return coords


def _hardness(rate: FloatArray, bands: Bands) -> xr.Variable:
    """Return the rate of the upper half of the bands, over that of the lower half."""
    n_soft = len(bands) // 2
    soft = Bands(bands.low[:n_soft], bands.high[:n_soft], bands.label)
    hard = Bands(bands.low[n_soft:], bands.high[n_soft:], bands.label)
    ratio = rate[:, n_soft:].sum(axis=1) / nan_unless_positive(rate[:, :n_soft].sum(axis=1))
    name = f"Hardness, {hard.describe(digits=3)} / {soft.describe(digits=3)}"
    return make_variable("block", ratio, name)


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockCoords:
    """The coordinates along `block`."""

    block: IntArray
    start: FloatArray
    stop: FloatArray
    time: FloatArray
    #: The index of each block's observation, or −1 if it has segments of several.
    observation: IntArray
    #: Its name. It is empty if it is not known, or for several observations.
    obs_id: Array
    #: The MJD of time zero.
    epoch: float | None

    @classmethod
    def from_plan(cls, plan: PassPlan) -> Self | None:
        """Return the coordinates of a plan's blocks; None if it has no blocks."""
        if plan.block_labels is None:
            return None
        order = np.argsort(plan.block_index, kind="stable")
        n_segments = np.bincount(plan.block_index)
        first = np.cumsum(n_segments) - n_segments
        starts = plan.starts[order]
        observations = plan.observation_index[order]
        has_one_observation = observations[first] == observations[first + n_segments - 1]
        return cls(
            block=plan.block_labels,
            start=np.minimum.reduceat(starts, first),
            stop=np.maximum.reduceat(starts, first) + plan.segment,
            time=np.add.reduceat(starts, first) / n_segments + plan.segment / 2,
            observation=np.where(has_one_observation, observations[first], -1),
            obs_id=np.where(has_one_observation, plan.obs_ids[observations[first]], ""),
            epoch=plan.epoch,
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Self:
        values = {name: np.atleast_1d(dataset.variables[name].values) for name in BLOCK_COORD_NAMES}
        no_names = [""] * len(values["block"])
        obs_id = dataset.variables["obs_id"].values if "obs_id" in dataset.variables else no_names
        epoch = dataset.attrs.get("mjdref")
        return cls(**values, obs_id=np.atleast_1d(obs_id).astype(str), epoch=epoch)

    def to_coords(self, exposure: FloatArray, rate: FloatArray, bands: Bands) -> dict[str, Any]:
        """Return the coordinates. `rate` is (block, band)."""
        coords = {
            "block": make_variable("block", self.block, "Block"),
            "start": make_variable("block", self.start, "Start of the first segment", "s"),
            "stop": make_variable("block", self.stop, "End of the last segment", "s"),
            "time": make_variable("block", self.time, "Mean time", "s"),
            "observation": make_variable(
                "block", self.observation, "Index of the observation; -1 for several"
            ),
            "exposure": make_variable("block", exposure, "Exposure", "s"),
        }
        coords |= _dates_and_names("block", (self.start + self.stop) / 2, self.epoch, self.obs_id)
        if len(bands) > 1 and bands.label in (ENERGY, DETECTOR_CHANNEL, BAND_NUMBER):
            coords["hardness"] = _hardness(rate, bands)
        return coords

    def describe(self, metadata: AnyMetadata) -> AnyMetadata:
        """Return `metadata` with the dates and names of these blocks, which may be a selection."""
        if np.all(self.obs_id != ""):
            metadata = replace(metadata, obs_id=join_distinct(dict.fromkeys(self.obs_id)))
        if metadata.good_times:
            spans = gtis.merge(np.column_stack([self.start, self.stop]))
            good_times = write_good_times(gtis.intersect(metadata.used_times, spans))
            metadata = replace(metadata, good_times=good_times)
        return metadata.with_times(self.start.min(), self.stop.max())

    def labels(self) -> list[str]:
        """Return what legends call each block: its observation, its date, or its number."""
        if len(set(self.obs_id) - {""}) == len(self.block) and np.all(self.observation >= 0):
            return list(self.obs_id.tolist())
        if self.epoch is None or blocks_interleave(self.start, self.stop):
            return [f"block {label}" for label in self.block]
        dates = to_mjd((self.start + self.stop) / 2, self.epoch)
        shortest_step = np.diff(np.sort(dates)).min(initial=0.1)
        decimals = int(np.ceil(-np.log10(shortest_step))) + 1
        return [f"MJD {date:.{decimals}f}" for date in dates]

    @property
    def are_observations(self) -> bool:
        """Whether there are several blocks, and each is from a different observation."""
        n_observations = len(np.unique(self.observation[self.observation >= 0]))
        return 1 < len(self.observation) == n_observations


@dataclass(frozen=True, eq=False)
class TimeIntervals(Bands):
    """Intervals in seconds from the MJD `epoch`, if that is known."""

    epoch: float | None = None


def blocks_interleave(start: FloatArray, stop: FloatArray) -> bool:
    """Return whether blocks with these first and last times overlap, as flux-sorted ones do."""
    order = np.argsort(start)
    stop_with_margin = stop - 1e-3 * (stop - start)
    return bool(np.any(start[order][1:] < stop_with_margin[order][:-1]))


def read_block_bins(dataset: xr.Dataset) -> Bands:
    """Return the times of the blocks or, if they interleave, a bin around each one's label."""
    start = np.atleast_1d(dataset["start"].values)
    stop = np.atleast_1d(dataset["stop"].values)
    if blocks_interleave(start, stop):
        labels = np.atleast_1d(dataset["block"].values)
        return Bands(labels - 0.5, labels + 0.5, BLOCK)
    return TimeIntervals(start, stop, TIME, epoch=dataset.attrs.get("mjdref"))


# Errors from the scatter of the blocks


def has_enough_blocks(exposure_fractions: FloatArray) -> bool:
    """Return whether the scatter of these blocks measures a variance well."""
    return effective_blocks(exposure_fractions) >= ENOUGH_BLOCKS - 0.5


def _describe_count(exposure_fractions: FloatArray) -> str:
    n_blocks = len(exposure_fractions)
    n_effective = round(effective_blocks(exposure_fractions))
    if n_effective < n_blocks:
        return f"{n_blocks}, unequal enough to count as {n_effective}"
    return str(n_blocks)


def require_jackknife_blocks(exposure_fractions: FloatArray) -> None:
    """Refuse a jackknife with too few blocks."""
    if effective_blocks(exposure_fractions) < _MIN_JACKKNIFE_BLOCKS - 0.5:
        raise ValueError(
            f'errors="jackknife" needs {_MIN_JACKKNIFE_BLOCKS} blocks or more of similar exposure, '
            f"and 32 are better; these data have {_describe_count(exposure_fractions)}. Make the "
            "pass with blocks=32, and a segment short enough for that many. Or leave errors out, "
            "to use the formulae."
        )


def warn_if_few_blocks(exposure_fractions: FloatArray) -> None:
    """Warn if the jackknife errors are themselves very uncertain."""
    if not has_enough_blocks(exposure_fractions):
        uncertainty = (2 * (effective_blocks(exposure_fractions) - 1)) ** -0.5
        warn(
            f"The blocks are few ({_describe_count(exposure_fractions)}), so each jackknife error "
            f"is itself uncertain by {uncertainty:.0%}, which inflates χ². Use {ENOUGH_BLOCKS} or "
            "more, with a shorter segment if necessary."
        )


def warn_if_sorted_by_flux(summaries: BlockSummaries, coords: BlockCoords) -> None:
    """Warn if interleaved blocks seem to be sorted by flux.

    The sign of that is that the blocks account for most of the variance of the segments' rates.
    """
    blocks = summaries.blocks
    pooled = summaries.pooled().metadata
    if not blocks_interleave(coords.start, coords.stop) or pooled.n_segments < 4 * len(summaries):
        return
    between_blocks = fractional_variance(blocks.total_rate, blocks.exposure_fractions)
    poisson_variance = 1 / max(pooled.total_rate * pooled.segment, 1e-300)
    between_segments = pooled.segment_rate_rms**2 + poisson_variance
    if between_blocks > between_segments / 2:
        warn(
            "These blocks seem sorted by rate, so real differences between them are counted as "
            "errors. Make blocks of consecutive segments, as blocks=32 does."
        )
