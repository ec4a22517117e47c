"""Plan a pass over the data: its time bins, bands and segments, and the block of each segment."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal, TypeAlias, get_args

import numpy as np

from xtiming._memory import format_bytes
from xtiming._messages import check_choice, printable, warn
from xtiming._typing import Array, BandsLike, Detrend, FloatArray, IntArray, NumberLike, NumbersLike
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands
from xtiming.data.clock import round_to_ticks, round_to_ticks_and_warn
from xtiming.data.curve_set import CurveSet
from xtiming.data.event_list import EventList
from xtiming.data.observation import MIN_SHARED_TIME, Observation, mjdref_shift, time_shift
from xtiming.data.units import as_positive
from xtiming.fourier.binning import Binner, make_binner
from xtiming.fourier.frequency_bins import harmonic_stop

#: Time bins per segment for events, if the user gives no `dt`.
DEFAULT_BINS = 4096
#: If more of the good time than this fits in no segment, the user is told.
MAX_UNUSED_FRACTION = 0.3
_MAX_LISTED = 3
#: With segment="whole", a stretch with fewer time bins than this is left out.
MIN_BINS_IN_STRETCH = 16

#: A number of blocks, one block per segment or observation, or a label for each segment.
BlocksLike: TypeAlias = Literal["segment", "observation"] | NumbersLike


@dataclass(frozen=True, eq=False, kw_only=True)
class SegmentBatch:
    """Some or all of the segments of one observation."""

    #: One per instrument. The second, if any, is that of a reference from another instrument.
    binners: tuple[Binner, ...]
    #: As (instrument, segment). Each row is on the clock of its instrument.
    starts: FloatArray
    observation_index: int
    #: The block that each segment is added to.
    block_index: IntArray

    def __len__(self) -> int:
        return self.starts.shape[1]

    def __getitem__(self, segments: slice | Array) -> "SegmentBatch":
        return replace(
            self, starts=self.starts[:, segments], block_index=self.block_index[segments]
        )

    def without_unused_data(self) -> "SegmentBatch":
        """Keep only the data that these segments need, to send them to another process."""
        pairs = zip(self.binners, self.starts, strict=True)
        return replace(self, binners=tuple(binner.cut(starts) for binner, starts in pairs))


@dataclass(frozen=True, eq=False, kw_only=True)
class PassPlan:
    """Everything about a pass that is decided before the data are read."""

    #: As [observation][instrument].
    observations: tuple[tuple[Observation, ...], ...]
    #: One per observation.
    batches: tuple[SegmentBatch, ...]
    bands: Bands
    dt: float
    n_bins: int
    detrend: Detrend
    #: For each observation, its good time. With a reference from another instrument, what they
    #: share.
    good_times: tuple[FloatArray, ...]
    #: None if all the segments are averaged together.
    block_labels: IntArray | None = None

    @property
    def segment(self) -> float:
        """The length of a segment in seconds, rounded to remove floating-point error."""
        return float(f"{self.n_bins * self.dt:.15g}")

    @property
    def harmonic_stop(self) -> int:
        return harmonic_stop(self.n_bins)

    @property
    def n_segments(self) -> int:
        return sum(len(batch) for batch in self.batches)

    @property
    def n_blocks(self) -> int:
        return 1 if self.block_labels is None else len(self.block_labels)

    @property
    def n_channels(self) -> int:
        """The number of bands, including those of a reference from another instrument."""
        return sum(binner.n_channels for binner in self.batches[0].binners)

    @property
    def segments_per_observation(self) -> IntArray:
        return np.array([len(batch) for batch in self.batches])

    @property
    def block_index(self) -> IntArray:
        """The block of each segment."""
        return np.concatenate([batch.block_index for batch in self.batches])

    @property
    def observation_index(self) -> IntArray:
        """The observation of each segment."""
        return np.repeat(np.arange(len(self.batches)), self.segments_per_observation)

    @property
    def starts(self) -> FloatArray:
        """The start of each segment, in seconds from the MJDREF of the first observation."""
        first_info = self.observations[0][0].info
        starts = [
            batch.starts[0] + mjdref_shift(instruments[0].info, first_info)
            for batch, instruments in zip(self.batches, self.observations, strict=True)
        ]
        return np.concatenate(starts)

    @property
    def epoch(self) -> float | None:
        """The MJD from which `starts` count; None unless all the observations have dates."""
        epochs = [instruments[0].info.epoch for instruments in self.observations]
        return None if None in epochs else epochs[0]

    @property
    def obs_ids(self) -> Array:
        """The name of each observation, which may be empty."""
        return np.array(
            [printable(instruments[0].info.obs_id) for instruments in self.observations]
        )

    def name_of_observation(self, index: int) -> str:
        """Return what messages call an observation."""
        info = self.observations[index][0].info
        if info.files or len(self.observations) == 1:
            return info.name
        return f"observation {index} (counting from 0)"

    def segments_by_block(self) -> list[IntArray]:
        """Return the indices of each block's segments."""
        block_index = self.block_index
        order = np.argsort(block_index, kind="stable")
        return np.split(order, np.cumsum(np.bincount(block_index))[:-1])


def plan_pass(
    observations: Sequence[Observation],
    *,
    segment: NumberLike,
    dt: NumberLike | None,
    bands: BandsLike | None,
    detrend: Detrend | None = None,
    references: Sequence[tuple[Observation, Bands]] = (),
) -> PassPlan:
    """Plan a pass. `references` may give, per observation, another instrument's data and bands."""
    detrend = check_choice("none" if detrend is None else detrend, get_args(Detrend), "detrend")
    length = as_positive(segment, "s", "segment")
    all_data = [*observations, *(data for data, _ in references)]
    bin_width = _choose_bin_width(all_data, length, dt)
    n_bins = _count_bins(length, bin_width)
    common_bands = _choose_common_bands(observations, bands)

    groups = []
    batches = []
    good_times = []
    for index, observation in enumerate(observations):
        instruments = []
        binners = []
        for data, data_bands in [(observation, common_bands), *references[index : index + 1]]:
            if isinstance(data, CurveSet):
                data = data.in_bands(data_bands)
            instruments.append(data)
            binners.append(make_binner(data, data_bands, bin_width, n_bins))
        starts, common_gti = _lay_segments(instruments, bin_width, n_bins)
        good_times.append(common_gti)
        groups.append(tuple(instruments))
        batches.append(
            SegmentBatch(
                binners=tuple(binners),
                starts=starts,
                observation_index=index,
                block_index=np.zeros(starts.shape[1], np.int64),
            )
        )

    if not any(len(batch) for batch in batches):
        shared = " shared with the reference" if references else ""
        longest_stretch = max(gtis.lengths(gti).max() for gti in good_times)
        raise ValueError(
            f"segment = {length:g} s is longer than the longest good stretch of "
            f"{observations[0].info.name}{shared}, {longest_stretch:.6g} s. "
            f"{_how_to_use_more_time(observations)}"
        )
    return PassPlan(
        observations=tuple(groups),
        batches=tuple(batches),
        bands=common_bands,
        dt=bin_width,
        n_bins=n_bins,
        detrend=detrend,
        good_times=tuple(good_times),
    )


def plan_whole_stretches(
    observations: Sequence[Observation],
    *,
    dt: NumberLike | None,
    bands: BandsLike | None,
    detrend: Detrend | None,
    references: Sequence[tuple[Observation, Bands]],
) -> tuple[PassPlan, list[list[PassPlan]]]:
    """Plan a pass for each good stretch of each observation, as one segment of its own length.

    Also return a plan of all the observations, which gives their names, good times and clock.
    """
    others = [data for data, _ in references]
    longest = max(
        gtis.lengths(_common_good_times([observation, *others[index : index + 1]])[0]).max()
        for index, observation in enumerate(observations)
    )
    bin_width = _choose_bin_width([*observations, *others], longest, dt)
    if longest < MIN_BINS_IN_STRETCH * bin_width:
        raise ValueError(
            f'segment="whole" needs a good stretch of {MIN_BINS_IN_STRETCH} time bins, and the '
            f"longest of {observations[0].info.name} has {longest / bin_width:.0f}. Use a shorter "
            "dt, or bridge short gaps with .fill_gaps(seconds)."
        )
    everything = plan_pass(
        observations,
        segment=longest / 2,
        dt=bin_width,
        bands=bands,
        detrend=detrend,
        references=references,
    )
    plans = [
        [_plan_stretch(everything, index, stretch) for stretch in good_times[:, None]]
        for index, good_times in enumerate(everything.good_times)
    ]
    return everything, [[plan for plan in each if plan is not None] for each in plans]


def _plan_stretch(everything: PassPlan, index: int, stretch: FloatArray) -> PassPlan | None:
    instruments = everything.observations[index]
    most_bins = int(gtis.lengths(stretch)[0] / everything.dt + 0.01)
    # One bin may be lost, if the stretch does not start on the edge of a bin.
    for n_bins in (most_bins, most_bins - 1):
        if n_bins < MIN_BINS_IN_STRETCH:
            return None
        starts, _ = _lay_segments(list(instruments), everything.dt, n_bins, within=stretch)
        if starts.size:
            batch = SegmentBatch(
                binners=tuple(
                    replace(binner, n_bins=n_bins) for binner in everything.batches[index].binners
                ),
                starts=starts,
                observation_index=0,
                block_index=np.zeros(1, np.int64),
            )
            return replace(
                everything,
                observations=(instruments,),
                batches=(batch,),
                n_bins=n_bins,
                good_times=(stretch,),
            )
    return None


def _how_to_use_more_time(observations: Sequence[Observation]) -> str:
    if any(isinstance(observation, CurveSet) for observation in observations):
        return "Use a shorter segment, or bridge short gaps with .fill_gaps(seconds)."
    return "Use a shorter segment."


def warn_if_reference_shares_little_time(plan: PassPlan) -> None:
    """Warn if a reference from another instrument covers little of the subject's good time."""
    observations = [instruments[0] for instruments in plan.observations]
    exposure = sum(observation.exposure for observation in observations)
    good_time = sum(gtis.lengths(gti).sum() for gti in plan.good_times)
    if good_time < MIN_SHARED_TIME * exposure:
        warn(
            f"The reference shares only {good_time:.6g} s of the {exposure:.6g} s of "
            f"{observations[0].info.name}, and the rest is not used. If you expected more, check "
            "that both are on the same clock. Otherwise select the shared times with gti=."
        )


def warn_if_time_is_unused(plan: PassPlan) -> None:
    """Warn if a whole observation, or much of the good time, is in no segment."""
    warn_if_reference_shares_little_time(plan)
    observations = [instruments[0] for instruments in plan.observations]
    good_time = sum(gtis.lengths(gti).sum() for gti in plan.good_times)
    unused_fraction = 1 - plan.n_segments * plan.segment / good_time
    unused_observations = np.flatnonzero(plan.segments_per_observation == 0)
    if unused_fraction <= MAX_UNUSED_FRACTION and len(unused_observations) == 0:
        return
    text = (
        f"{unused_fraction * good_time:.6g} s of the {good_time:.6g} s of good time "
        f"({unused_fraction:.0%}) fit in no segment of {plan.segment:g} s, and are not used."
    )
    if len(unused_observations):
        names = [plan.name_of_observation(index) for index in unused_observations[:_MAX_LISTED]]
        if len(unused_observations) > _MAX_LISTED:
            names.append(f"{len(unused_observations) - _MAX_LISTED} more")
        longest = min(gtis.lengths(plan.good_times[index]).max() for index in unused_observations)
        text += (
            f" That includes all of {', '.join(names)}. A segment of {longest:.6g} s would fit in "
            "every observation."
        )
    warn(f"{text} {_how_to_use_more_time(observations)}")


def _choose_bin_width(data: Sequence[Observation], segment: float, dt: NumberLike | None) -> float:
    """Return a bin width that is a whole number of every input's bins or clock ticks."""
    curve_widths = [item.dt for item in data if isinstance(item, CurveSet)]
    event_infos = [item.info for item in data if isinstance(item, EventList)]
    if dt is None:
        width = max(curve_widths, default=segment / DEFAULT_BINS)
    else:
        width = as_positive(dt, "s", "dt")

    for curve_width in curve_widths:
        multiple = max(round(width / curve_width), 1)
        if abs(width / curve_width - multiple) > 1e-6 * width / curve_width:
            raise ValueError(
                f"dt = {width:.9g} s is not a whole number of the light curve's "
                f"{curve_width:.9g} s bins. Use a multiple, such as "
                f"dt={multiple * curve_width:.12g}."
            )
    coarsest_tick = max((info.clock_tick for info in event_infos if info.clock_tick), default=None)
    if curve_widths:
        width = round(width / curve_widths[0]) * curve_widths[0]
    elif dt is None:
        width = round_to_ticks(width, coarsest_tick)
    else:
        width = round_to_ticks_and_warn(width, coarsest_tick)

    for info in event_infos:
        if round_to_ticks(width, info.clock_tick) != width:
            raise ValueError(
                f"dt = {width:.9g} s is not a whole number of the {info.clock_tick:.9g} s ticks of "
                f"{info.name}, which would add false power. Give a dt that suits every input's "
                "clock."
            )
    return width


def _count_bins(segment: float, dt: float) -> int:
    n_bins = int(segment / dt * (1 + 1e-7))
    if n_bins < 3:
        raise ValueError(
            f"segment = {segment:g} s holds {n_bins} bins of dt = {dt:g} s, and a Fourier "
            "frequency needs 3. Use a longer segment or a shorter dt."
        )
    if n_bins >= 2**31:
        raise MemoryError(
            f"A segment of {n_bins:,} bins needs {format_bytes(8 * n_bins)} of memory for each "
            "band, and is too long to transform. Use a shorter segment or a longer dt."
        )
    return n_bins


def _choose_common_bands(observations: Sequence[Observation], wanted: BandsLike | None) -> Bands:
    first = observations[0]
    bands = first.choose_bands(wanted)
    for other in observations[1:]:
        # Default bands depend on the events, so later event lists are given those of the first.
        other_bands = other.choose_bands(bands.pairs if isinstance(other, EventList) else wanted)
        if not other_bands.matches(bands):
            raise ValueError(
                f"The observations have different bands: {len(bands)} over {bands.describe()} in "
                f"{first.info.name}, and {len(other_bands)} over {other_bands.describe()} in "
                f"{other.info.name}. Give bands whose edges all of them have."
            )
    return bands


def _common_good_times(instruments: list[Observation]) -> tuple[FloatArray, list[float]]:
    """Return them on the subject's clock, and the shift that takes each instrument to that."""
    subject = instruments[0]
    shifts = [0.0] + [time_shift(other.info, subject.info) for other in instruments[1:]]
    shifted = list(zip(instruments, shifts, strict=True))
    common_gti = gtis.intersect(*[data.gti + shift for data, shift in shifted])
    if len(common_gti) == 0:
        raise ValueError(
            f"{subject.info.name} and the reference, {instruments[-1].info.name}, have no good "
            "time in common. A reference from another instrument must be simultaneous."
        )
    return common_gti, shifts


def _lay_segments(
    instruments: list[Observation], dt: float, n_bins: int, within: FloatArray | None = None
) -> tuple[FloatArray, FloatArray]:
    """Return the segment starts, as (instrument, segment), and the common good times."""
    common_gti, shifts = _common_good_times(instruments)
    shifted = list(zip(instruments, shifts, strict=True))
    if within is not None:
        common_gti = within

    # If there is a light curve, the segments must begin on the edges of its bins.
    curves = [(data, shift) for data, shift in shifted if isinstance(data, CurveSet)]
    if curves:
        first_curve, shift = curves[0]
        gti = common_gti - shift if len(instruments) > 1 or within is not None else None
        starts = first_curve.segment_starts(n_bins * round(dt / first_curve.dt), gti) + shift
        for other_curve, other_shift in curves[1:]:
            _require_same_grid(first_curve, other_curve, starts - other_shift)
    else:
        starts = gtis.segment_starts(common_gti, n_bins * dt)
    return starts - np.array(shifts)[:, None], common_gti


def _require_same_grid(first: CurveSet, other: CurveSet, starts: FloatArray) -> None:
    rows = np.searchsorted(other.time, starts).clip(max=len(other.time) - 1)
    offset = np.abs(other.time[rows] - other.dt / 2 - starts).max(initial=0.0)
    if offset > 1e-3 * other.dt + 2 * gtis.rounding_error(other.time):
        raise ValueError(
            f"The time bins of {first.info.name} and {other.info.name} are offset by "
            f"{offset:.3g} s, which would show as a lag. Extract both on one grid."
        )


# Blocks: groups of segments whose averages are kept apart


def assign_blocks(plan: PassPlan, blocks: BlocksLike | None) -> PassPlan:
    """Apply a user's `blocks` argument. Segments with a negative label are dropped."""
    if blocks is None:
        return plan
    labels = _label_segments(plan, blocks)
    block_labels = np.unique(labels[labels >= 0])
    if len(block_labels) == 0:
        raise ValueError("blocks leaves out every segment. Give some of them a label of 0 or more.")

    labels_per_observation = np.split(labels, np.cumsum(plan.segments_per_observation)[:-1])
    batches = []
    for batch, batch_labels in zip(plan.batches, labels_per_observation, strict=True):
        labelled = replace(batch, block_index=np.searchsorted(block_labels, batch_labels))
        batches.append(labelled[batch_labels >= 0])
    return replace(plan, batches=tuple(batches), block_labels=block_labels)


def _label_segments(plan: PassPlan, blocks: BlocksLike) -> IntArray:
    n_segments = plan.n_segments
    if isinstance(blocks, str):
        if check_choice(blocks, ("segment", "observation"), "blocks") == "segment":
            return np.arange(n_segments)
        return plan.observation_index

    if isinstance(blocks, Integral) and not isinstance(blocks, bool) and int(blocks) > 0:
        if int(blocks) > n_segments:
            warn(
                f"blocks={blocks} is more than the {n_segments} segments, so each segment is a "
                "block."
            )
        return np.arange(n_segments) * min(int(blocks), n_segments) // n_segments

    labels = np.asarray(blocks)
    if labels.ndim == 0 or labels.dtype.kind not in "iubf":
        raise ValueError(
            'blocks must be a whole number from 1 upwards, "segment", "observation", or one whole '
            f"number for each segment; got {blocks!r:.60}."
        )
    if labels.shape != (n_segments,):
        raise ValueError(
            f"blocks has shape {labels.shape}, and there are {n_segments} segments. Give one label "
            "for each row of xt.segments(data, segment=..., dt=...), with the same arguments."
        )
    if not np.all(np.isfinite(labels) & (labels == np.round(labels.astype(float)))):
        raise ValueError(
            "blocks holds labels that are not whole numbers. Turn values into labels with "
            "np.digitize(values, edges), and give -1 to leave a segment out."
        )
    return labels.astype(np.int64)
