"""What a pass records beside the cross-spectra: metadata, mean rates and noise levels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

import numpy as np

from xtiming._messages import printable
from xtiming._typing import Array, Detrend, FloatArray, IntArray
from xtiming.data import gti as gtis
from xtiming.data.curve_set import CurveSet
from xtiming.data.observation import SECONDS_PER_DAY, describe_dates, to_mjd
from xtiming.fourier.accumulate import RunningSums
from xtiming.fourier.curve_noise import extra_curve_noise
from xtiming.fourier.detrend import white_noise_factor
from xtiming.fourier.empty_time import require_counts
from xtiming.fourier.frequency_bins import FrequencyRanges, StackedRanges, harmonic_stop
from xtiming.fourier.segments import PassPlan


@dataclass(frozen=True, kw_only=True)
class Metadata:
    """The data and the segments behind a result. Each field is an attribute of its Dataset."""

    mission: str = ""
    instrument: str = ""
    target: str = ""
    #: The names of the files, one per line.
    inputs: str = ""
    #: The names of the observations, with commas between them.
    obs_id: str = ""
    #: The MJD of time zero, and those of the first and the last time that was used.
    mjdref: float | None = None
    mjd_start: float | None = None
    mjd_stop: float | None = None
    #: The time scale of those dates, such as "TT".
    time_system: str = ""
    #: Only a matrix has these: the start and stop of each run of segments, one pair per line.
    good_times: str | None = None
    background_subtracted: bool = False
    segment: float
    #: If the segments are unequal: their lengths in seconds, with spaces between them. `segment` is
    #: then the longest.
    segment_lengths: str | None = None
    dt: float
    detrend: Detrend = "none"
    n_segments: int
    exposure: float
    #: Good time that fits in no segment.
    exposure_lost: float
    filled_bins: int
    #: Count/s of all events, in a band or not.
    total_rate: float
    #: The fractional rms of the segments' rates, beyond Poisson noise.
    segment_rate_rms: float = 0.0
    #: The number of detectors; 0 if it changes.
    detectors: int
    dead_fraction: float
    #: Whether the time bins hold whole counts.
    raw_counts: bool
    #: The fractional variance of the noise level among rescaled observations.
    noise_spread: float = 0.0

    @property
    def n_bins(self) -> int:
        """The number of time bins in a segment."""
        return round(self.segment / self.dt)

    @property
    def harmonic_stop(self) -> int:
        return harmonic_stop(self.n_bins)

    @property
    def instrument_name(self) -> str:
        return f"{self.mission} {self.instrument}".strip()

    @property
    def dates(self) -> str:
        """The first and last date in words; empty if they are not known."""
        if self.mjd_start is None or self.mjd_stop is None:
            return ""
        return describe_dates(self.mjd_start, self.mjd_stop)

    @property
    def used_times(self) -> FloatArray:
        """The `good_times`, as a GTI list."""
        return np.array((self.good_times or "").split(), float).reshape(-1, 2)

    def with_times(self, start: float, stop: float) -> Self:
        """Return a copy with the dates of these times, if the data have dates."""
        if self.mjdref is None:
            return self
        first, last = to_mjd(np.array([start, stop]), self.mjdref).tolist()
        return replace(self, mjd_start=first, mjd_stop=last)

    @classmethod
    def from_attrs(cls, attrs: Mapping[Any, Any]) -> Self:
        """Read a Dataset's attributes. Those that an older format lacks take their defaults."""
        names = [entry.name for entry in fields(cls)]
        try:
            return cls(**{name: attrs[name] for name in names if name in attrs})
        except TypeError:
            missing = [name for name in names if name not in attrs and not hasattr(cls, name)]
            raise ValueError(
                f"This Dataset has lost its attributes {', '.join(missing)}. Keep all of .attrs."
            ) from None

    def to_attrs(self) -> dict[str, Any]:
        """Return attributes that netCDF can store: None is left out, and True becomes 1."""
        attrs = {}
        for name, value in vars(self).items():
            if value is not None:
                attrs[name] = int(value) if isinstance(value, bool) else value
        return attrs


def join_distinct(texts: Iterable[str], separator: str = ", ") -> str:
    """Join the texts that are not empty, each only once."""
    return separator.join(dict.fromkeys(printable(text) for text in texts if text))


def with_segment_lengths(
    ranges: FrequencyRanges, lengths: str | None, dt: float
) -> FrequencyRanges:
    """Return the ranges of data that have these `Metadata.segment_lengths`."""
    if lengths is None:
        return ranges
    seconds = np.array(lengths.split(), float)
    return StackedRanges(ranges.first, ranges.stop, ranges.segment, seconds, dt)


def write_good_times(intervals: FloatArray) -> str:
    """Write intervals as the text of `Metadata.good_times`."""
    return "\n".join(f"{start!r} {stop!r}" for start, stop in gtis.merge(intervals).tolist())


def merged_origins(parts: Sequence[Metadata]) -> dict[str, Any]:
    """Return the fields that say where the data came from, for several results together."""
    merged: dict[str, Any] = {
        "raw_counts": all(part.raw_counts for part in parts),
        "background_subtracted": any(part.background_subtracted for part in parts),
        "good_times": _merged_good_times(parts),
    }
    for name in ("mission", "instrument", "target", "inputs", "obs_id", "time_system"):
        separator = "\n" if name == "inputs" else ", "
        items = (item for part in parts for item in getattr(part, name).split(separator))
        merged[name] = join_distinct(items, separator)

    starts = [part.mjd_start for part in parts if part.mjd_start is not None]
    stops = [part.mjd_stop for part in parts if part.mjd_stop is not None]
    if len(starts) < len(parts):
        return merged | {"mjdref": None, "mjd_start": None, "mjd_stop": None}
    return merged | {"mjdref": parts[0].mjdref, "mjd_start": min(starts), "mjd_stop": max(stops)}


def _merged_good_times(parts: Sequence[Metadata]) -> str | None:
    distinct = {(part.good_times, part.mjdref): part for part in parts}  # blocks share theirs
    if len(distinct) == 1 or not all(part.good_times for part in parts):
        return parts[0].good_times if len(distinct) == 1 else None
    first_epoch = parts[0].mjdref
    intervals = []
    for part in distinct.values():
        days = 0.0 if part.mjdref is None or first_epoch is None else part.mjdref - first_epoch
        intervals.append(part.used_times + days * SECONDS_PER_DAY)
    return write_good_times(np.concatenate(intervals))


@dataclass(frozen=True, eq=False, kw_only=True)
class PassSummary:
    """The mean rates and noise levels of one instrument's channels.

    For several blocks at once, the arrays have an axis of blocks just before that of the channels.
    """

    grid: FrequencyRanges
    rate: FloatArray
    #: Poisson noise in `abs`, as (frequency bin, channel).
    counting_noise: FloatArray
    #: The same from the error bars, if the data have any.
    error_noise: FloatArray | None
    metadata: Metadata

    @property
    def default_noise(self) -> FloatArray:
        """The noise from the error bars if there are any, and otherwise Poisson noise."""
        return self.counting_noise if self.error_noise is None else self.error_noise

    def white_noise_shape(self, bins: FrequencyRanges) -> FloatArray:
        """Return the factor by which the pass has multiplied white noise in each bin."""
        return white_noise_factor(self.metadata.detrend, self.metadata.n_bins, bins)


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockMetadata:
    """The fields of `Metadata` that differ from block to block, with one value per block."""

    n_segments: IntArray = field(metadata={"long_name": "Segments"})
    exposure: FloatArray = field(metadata={"long_name": "Exposure"})
    filled_bins: IntArray = field(metadata={"long_name": "Time bins that bridge a gap"})
    total_rate: FloatArray = field(metadata={"long_name": "Rate of all events, in a band or not"})
    segment_rate_rms: FloatArray = field(
        metadata={
            "long_name": "Fractional rms of the segments' rates beyond noise; negative if below"
        }
    )
    detectors: IntArray = field(metadata={"long_name": "Detectors; 0 if their number changes"})
    dead_fraction: FloatArray = field(metadata={"long_name": "Dead time in the headers"})

    @classmethod
    def collect(cls, blocks: Sequence[Metadata]) -> Self:
        """Gather the values of separate blocks into arrays."""
        names = [entry.name for entry in fields(cls)]
        return cls(**{name: np.array([getattr(one, name) for one in blocks]) for name in names})

    @property
    def exposure_fractions(self) -> FloatArray:
        """Each block's fraction of the segments."""
        return self.n_segments / self.n_segments.sum()

    def pooled_fields(self) -> dict[str, Any]:
        """Return the value of each field for all the blocks together."""
        fractions = self.exposure_fractions
        within_blocks = self.segment_rate_rms * np.abs(self.segment_rate_rms)
        variance = fractional_variance(self.total_rate, fractions, within_blocks)
        has_fixed_detectors = np.all(self.detectors == self.detectors[0])
        return {
            "n_segments": self.n_segments.sum().item(),
            "exposure": self.exposure.sum().item(),
            "filled_bins": self.filled_bins.sum().item(),
            "total_rate": float(fractions @ self.total_rate),
            "segment_rate_rms": float(np.sqrt(max(variance, 0))),
            "detectors": int(self.detectors[0]) if has_fixed_detectors else 0,
            "dead_fraction": float(self.dead_fraction.max()),
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class BlockSummaries:
    """A `PassSummary` for each block. The arrays have a first axis of blocks."""

    grid: FrequencyRanges
    rate: FloatArray
    counting_noise: FloatArray
    error_noise: FloatArray | None
    blocks: BlockMetadata
    #: Gives the fields that are the same for every block.
    shared: Metadata

    @classmethod
    def collect(cls, summaries: Sequence[PassSummary]) -> Self:
        """Stack separate summaries. The shared metadata are those of the first."""
        error_noise = None
        if any(summary.error_noise is not None for summary in summaries):
            error_noise = np.array([summary.default_noise for summary in summaries])
        return cls(
            grid=summaries[0].grid,
            rate=np.array([summary.rate for summary in summaries]),
            counting_noise=np.array([summary.counting_noise for summary in summaries]),
            error_noise=error_noise,
            blocks=BlockMetadata.collect([summary.metadata for summary in summaries]),
            shared=summaries[0].metadata,
        )

    def __len__(self) -> int:
        return len(self.rate)

    def of_block(self, index: int) -> PassSummary:
        """Return the summary of one block."""
        changes = {name: values[index].item() for name, values in vars(self.blocks).items()}
        return PassSummary(
            grid=self.grid,
            rate=self.rate[index],
            counting_noise=self.counting_noise[index],
            error_noise=None if self.error_noise is None else self.error_noise[index],
            metadata=replace(self.shared, **changes),
        )

    def of_blocks(self, indices: IntArray) -> PassSummary:
        """Return one summary that keeps these blocks apart. Its metadata are the shared ones."""
        error_noise = self.error_noise
        return PassSummary(
            grid=self.grid,
            rate=self.rate[indices],
            counting_noise=self.counting_noise[indices].swapaxes(0, 1),
            error_noise=None if error_noise is None else error_noise[indices].swapaxes(0, 1),
            metadata=self.shared,
        )

    def mean_over_blocks(self, values: Array) -> Array:
        """Average along the first axis, with each block weighted by its number of segments."""
        if len(self) == 1:
            return values[0]
        return np.einsum("b,b...->...", self.blocks.exposure_fractions, values)

    def pooled(self) -> PassSummary:
        """Return the summary of all the blocks together."""
        error_noise = None if self.error_noise is None else self.mean_over_blocks(self.error_noise)
        return PassSummary(
            grid=self.grid,
            rate=self.mean_over_blocks(self.rate),
            counting_noise=self.mean_over_blocks(self.counting_noise),
            error_noise=error_noise,
            metadata=replace(self.shared, **self.blocks.pooled_fields()),
        )


def fractional_variance(
    levels: FloatArray, weights: FloatArray, within: FloatArray | float = 0.0
) -> float:
    """Return the variance over the squared mean, for groups with these mean `levels`.

    The `weights` add up to one. `within` is the fractional variance inside each group.
    """
    mean = weights @ levels
    if not mean:
        return 0.0
    return float(weights @ ((levels - mean) ** 2 + within * levels**2) / mean**2)


def scale_to_abs(plan: PassPlan, grid: FrequencyRanges) -> FloatArray:
    """Return the factor from sums of |FFT(counts)|² to mean power in `abs`, as (block, bin)."""
    n_averaged = np.outer(np.bincount(plan.block_index), grid.n_harmonics)
    return 2 / (plan.segment * n_averaged)


def summarise_blocks(
    plan: PassPlan, running: RunningSums, grid: FrequencyRanges, instrument: int = 0
) -> BlockSummaries:
    """Summarise a finished pass. `instrument` 1 is a reference from another instrument."""
    observations = [instruments[instrument] for instruments in plan.observations]
    segment_counts = running.segment_counts[instrument]
    require_counts(observations[0], segment_counts)

    block_index = plan.block_index
    n_segments = np.bincount(block_index)
    exposure = n_segments * plan.segment
    channels = slice(len(plan.bands)) if instrument == 0 else slice(len(plan.bands), None)
    rate = running.block_counts[:, channels] / exposure[:, None]
    white_noise = white_noise_factor(plan.detrend, plan.n_bins, grid)
    counting_noise = 2 * rate[:, None, :] * white_noise[:, None]

    # Light curves with error bars or filled gaps need more than that.
    has_errors = any(isinstance(data, CurveSet) and data.error is not None for data in observations)
    excess_of_errors = np.zeros_like(counting_noise) if has_errors else None
    filled_bins = np.zeros(plan.n_blocks, int)
    for data, batch in zip(observations, plan.batches, strict=True):
        if not isinstance(data, CurveSet) or not (has_errors or data.filled.any()):
            continue
        for block in np.unique(batch.block_index):
            starts = batch.starts[instrument, batch.block_index == block]
            extra = extra_curve_noise(
                data, starts, dt=plan.dt, n_bins=plan.n_bins, grid=grid, detrend=plan.detrend
            )
            counting_noise[block] += extra.from_gaps / n_segments[block]
            filled_bins[block] += extra.n_filled_bins
            if excess_of_errors is not None:
                excess_of_errors[block] += extra.from_errors / n_segments[block]
    error_noise = None if excess_of_errors is None else (counting_noise + excess_of_errors).clip(0)

    def largest_in_block(per_observation: Array) -> Array:
        largest = np.full(plan.n_blocks, per_observation.min())
        np.maximum.at(largest, block_index, per_observation[plan.observation_index])
        return largest

    n_detectors = np.array([data.n_detectors for data in observations])
    most_detectors = largest_in_block(n_detectors)
    fewest_detectors = -largest_in_block(-n_detectors)
    dead_fractions = np.array([data.info.dead_fraction for data in observations])
    blocks = BlockMetadata(
        n_segments=n_segments,
        exposure=exposure,
        filled_bins=filled_bins,
        total_rate=np.bincount(block_index, segment_counts) / exposure,
        segment_rate_rms=_excess_rms(segment_counts, block_index),
        detectors=np.where(most_detectors == fewest_detectors, most_detectors, 0),
        dead_fraction=largest_in_block(dead_fractions),
    )

    infos = [data.info for data in observations]
    lost = sum(data.exposure for data in observations) - plan.n_segments * plan.segment
    shared = Metadata(
        mission=join_distinct(info.mission for info in infos),
        instrument=join_distinct(info.instrument for info in infos),
        target=join_distinct(info.target for info in infos),
        inputs=join_distinct((name for info in infos for name in info.files), "\n"),
        obs_id=join_distinct(plan.obs_ids[plan.segments_per_observation > 0]),
        mjdref=plan.epoch,
        good_times=write_good_times(np.column_stack([plan.starts, plan.starts + plan.segment])),
        background_subtracted=any(info.background_subtracted for info in infos),
        time_system=join_distinct(info.time_system for info in infos),
        segment=plan.segment,
        dt=plan.dt,
        detrend=plan.detrend,
        exposure_lost=max(round(lost, 5), 0.0),
        raw_counts=all(data.holds_counts() for data in observations),
        **blocks.pooled_fields(),
    )
    return BlockSummaries(
        grid=grid,
        rate=rate,
        counting_noise=counting_noise,
        error_noise=error_noise,
        blocks=blocks,
        shared=shared.with_times(plan.starts.min(), plan.starts.max() + plan.segment),
    )


def _excess_rms(counts: FloatArray, block_index: IntArray) -> FloatArray:
    """Return, per block, the fractional rms of the segments' counts beyond Poisson noise.

    It is negative if the counts vary by less than the noise, so that blocks pool without a bias.
    """
    n_segments = np.bincount(block_index)
    mean = np.bincount(block_index, counts) / n_segments
    variance = np.bincount(block_index, (counts - mean[block_index]) ** 2) / n_segments
    excess = variance - mean
    signed_rms = np.sign(excess) * np.sqrt(np.abs(excess))
    return np.divide(signed_rms, mean, out=np.zeros_like(mean), where=mean > 0)
