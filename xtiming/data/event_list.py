"""An observation that is a list of events. Users hold it as `Events`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, product
from typing import Self

import numpy as np
from astropy import units as u
from numpy.typing import ArrayLike

from xtiming._memory import require_memory
from xtiming._messages import check_choice, warn
from xtiming._typing import Array, BandsLike, BoolArray, FloatArray
from xtiming.data import gti as gtis
from xtiming.data.bands import DETECTOR_CHANNEL, AxisLabel, Bands, parse_bands
from xtiming.data.channel_axis import (
    ANGLE_AXIS,
    ANGLE_COLUMN,
    SINGLE_BAND_AXIS,
    ChannelAxis,
    uncalibrated_axis,
)
from xtiming.data.clock import detect_clock_tick
from xtiming.data.dropouts import NEIGHBOURS, SUSPICIOUS_GAP, find_event_dropouts
from xtiming.data.event_stream import (
    CHUNK_ROWS,
    EventRows,
    EventStream,
    RangeFilter,
    Where,
    filter_reads_time,
    is_mask,
    make_filters,
)
from xtiming.data.observation import (
    Observation,
    ObservationInfo,
    time_shift,
    warn_if_little_time_is_shared,
)
from xtiming.data.table import ArrayTable
from xtiming.data.units import as_array, as_count, as_positive

#: The chunks that are read when a sample of the events is enough.
SAMPLED_CHUNKS = 32
_DEFAULT_BANDS = 16
#: In a table of up to this many chunks, every chunk is searched for dropouts.
_SMALL_TABLE_CHUNKS = 16


@dataclass(frozen=True, eq=False)
class EventList(Observation):
    """The events of one detector, or of several simultaneous detectors: one stream for each."""

    streams: tuple[EventStream, ...]

    @classmethod
    def from_arrays(
        cls,
        *,
        time: object,
        energy: object,
        gti: object,
        channel: ArrayLike | None,
        columns: Mapping[str, ArrayLike],
        clock: object,
    ) -> Self:
        """Check and convert the arguments of `xtiming.Events`."""
        arrays = {}
        units = {}
        for name, values in columns.items():
            arrays[name.lower()] = np.asarray(values)
            units[name.lower()] = str(getattr(values, "unit", "") or "")
        times = as_array(time, "s", "time")
        if times.ndim != 1 or times.size == 0:
            raise ValueError(f"time must be a 1-D array of events; got shape {times.shape}.")
        arrays["time"] = times

        axis = SINGLE_BAND_AXIS
        if channel is not None:
            numbers = np.asarray(channel)
            if numbers.dtype.kind not in "iuf" or np.any(numbers != np.round(numbers)):
                raise ValueError(
                    "channel must hold whole numbers. For energies in keV, use energy=."
                )
            arrays["channel"] = numbers.astype(np.int32)
            axis = uncalibrated_axis("channel")
        if energy is not None:
            arrays["energy"] = as_array(energy, "keV", "energy", keep_float32=True)
            axis = ChannelAxis("energy")
        for name, array in arrays.items():
            if array.shape != times.shape:
                raise ValueError(
                    f"{name} has shape {array.shape} but time has {times.shape}. "
                    "Give one value per event."
                )

        stream = EventStream(ArrayTable(arrays, units), axis).with_index("time")
        clock_tick = None if clock is None else as_positive(clock, "s", "clock")
        good_times = None if gti is None else gtis.merge(gti)
        return cls.from_streams([stream], good_times, ObservationInfo(clock_tick=clock_tick))

    @classmethod
    def from_streams(
        cls, streams: Sequence[EventStream], gti: FloatArray | None, info: ObservationInfo
    ) -> Self:
        """Check the good times, which by default span the events, and look for a clock tick."""
        first = min(stream.chunk_times.min() + stream.time_offset for stream in streams)
        last = max(stream.chunk_times.max() + stream.time_offset for stream in streams)
        if gti is None:
            gti = np.array([[first, np.nextafter(last, np.inf)]])
        if not np.isfinite(gti).all():
            raise ValueError(f"The good times of {info.name} are infinite. Give finite ones.")
        if not np.any((gti[:, 1] >= first) & (gti[:, 0] <= last)):
            span = f"from {gti[0, 0]:.12g} to {gti[-1, 1]:.12g} s" if len(gti) else "empty"
            raise ValueError(
                f"No event of {info.name} is in the good times: events run from {first:.12g} to "
                f"{last:.12g} s, and the good times are {span}. Give times on the events' clock."
            )
        if info.clock_tick is None:
            clock_tick = detect_clock_tick(streams[0].read_chunk(0).time_stamps)
            info = replace(info, clock_tick=clock_tick)
        return cls(gti, info, tuple(streams))

    @property
    def n_detectors(self) -> int:
        return len(self.streams)

    @property
    def n_rows(self) -> int:
        """The number of rows in the tables, selected or not. Unlike `n_events`, it reads none."""
        return sum(len(stream.table) for stream in self.streams)

    @cached_property
    def n_events(self) -> int:
        return sum(int(is_good.sum()) for _, _, is_good in self.read_chunks())

    @property
    def band_axis(self) -> ChannelAxis:
        return self.streams[0].band_axis

    @cached_property
    def dropouts(self) -> FloatArray:
        clock_tick = self.info.clock_tick or 0.0
        found = []
        for stream in self.streams:
            pieces = _read_times_near_gaps(stream, self.gti)
            found.append(find_event_dropouts(pieces, self.gti, clock_tick, len(stream.table)))
        return np.concatenate(found)

    def holds_counts(self) -> bool:
        return True

    # Reading the events

    def read_chunks(
        self, max_chunks: int | None = None
    ) -> Iterator[tuple[EventStream, EventRows, BoolArray]]:
        """Read all the chunks, or an even sample of about `max_chunks` per detector.

        Each comes with its stream, and with a mask of its selected rows in the good times.
        """
        for stream in self.streams:
            chunks = stream.chunks_between(self.gti[0, 0], self.gti[-1, 1])
            step = max(len(chunks) // max_chunks, 1) if max_chunks else 1
            for index in chunks[::step]:
                rows = stream.read_chunk(int(index))
                is_selected = np.zeros(len(rows.time_stamps), bool)
                is_selected[rows.apply_filters()] = True
                yield stream, rows, is_selected & gtis.contains(self.gti, rows["time"])

    def read_column(self, name: str) -> Array:
        """Return one column of the selected events in the good times, in order of time."""
        require_memory(
            40 * self.n_rows,
            f"The {name} column of {self.info.name}",
            "Take part of it with .select(time_range=...).",
        )
        times = []
        values = []
        for _, rows, is_good in self.read_chunks():
            times.append(rows["time"][is_good])
            values.append(rows[name][is_good])
        order = np.argsort(np.concatenate(times), kind="stable")
        return np.concatenate(values)[order]

    @cached_property
    def sample_energies(self) -> FloatArray:
        """The energies, or other positions on the band axis, of a sample of the events."""
        pieces = []
        for stream, rows, is_good in self.read_chunks(SAMPLED_CHUNKS):
            axis = stream.band_axis
            pieces.append(axis.convert(rows.stored(axis.column)[is_good]))
        values = np.concatenate(pieces) if pieces else np.empty(0)
        return values[np.isfinite(values)]

    # Selecting events

    def with_gti(self, gti: FloatArray) -> Self:
        return self.from_streams(self.streams, gti, self.info)

    def select_rows(self, where: Where | None) -> Self:
        """Keep the events that pass a user's `where` argument."""
        if where is None:
            return self
        if is_mask(where):
            return self._select_by_mask(np.asarray(where))
        streams = tuple(stream.with_filters(*make_filters(where)) for stream in self.streams)
        for stream in streams:
            stream.read_chunk(0).apply_filters()  # so that a faulty filter fails at once
        return replace(self, streams=streams).restrict_gti_to_filter(where)

    def _select_by_mask(self, mask: BoolArray) -> Self:
        """Keep the events for which `mask` is True. It is in order of time."""
        if mask.shape != (self.n_events,):
            raise ValueError(
                f"where has shape {mask.shape}, and {self.n_events:,} events are selected. Make "
                "the mask from their own columns, as in events.select(where=events.energy > 2)."
            )
        times = []
        good_rows = {stream: [np.zeros(0, bool)] for stream in self.streams}
        for stream, rows, is_good in self.read_chunks():
            times.append(rows["time"][is_good])
            good_rows[stream].append(is_good)
        order = np.argsort(np.concatenate(times), kind="stable")
        was_out_of_order = self.streams[0].was_sorted or np.any(np.diff(order) < 0)
        if was_out_of_order and not self.info.files:
            warn(
                "These events were not given in order of time, but a mask for where= must be in "
                "that order. Make the mask from the columns of the Events, such as events.energy, "
                "and not from the arrays that you made them with."
            )

        mask_by_row = np.empty_like(mask)
        mask_by_row[order] = mask
        streams = []
        for stream in self.streams:
            keep = np.concatenate(good_rows[stream])
            stream_mask, mask_by_row = np.split(mask_by_row, [keep.sum()])
            keep[keep.copy()] = stream_mask
            chunks = stream.chunks_between(self.gti[0, 0], self.gti[-1, 1])
            streams.append(stream.with_mask(chunks, keep))
        return replace(self, streams=tuple(streams))

    def restrict_gti_to_filter(self, where: Where | None) -> Self:
        """If a `where` argument selects a range of times, keep only that range as good time."""
        if where is None:
            return self
        if callable(where) and filter_reads_time(where, self.streams[0].read_chunk(0)):
            warn(
                "where reads the time, but a function cannot change the good times. Any stretch "
                "that it empties will look like variability. Drop times with exclude= or gti=."
            )
        for row_filter in make_filters(where):
            if isinstance(row_filter, RangeFilter) and row_filter.column.lower() == "time":
                return self.restrict_times({"where": np.array([[row_filter.low, row_filter.high]])})
        return self

    # Bands

    def with_band_axis(self, axis: ChannelAxis) -> "EventList":
        """Return the same events, to be put in bands along another axis."""
        streams = tuple(replace(stream, other_axis=axis) for stream in self.streams)
        return replace(self, streams=streams)

    def with_bands_by(self, column: str | None) -> "EventList":
        """Return the same events, to be put in bands by the column of a user's `by` argument."""
        if column is None or column.lower() == "energy":
            return self
        for stream in self.streams:
            allowed = [name for name in stream.column_names if name != "time"]
            column = check_choice(column.lower(), allowed, "column by =")
        stream = self.streams[0]
        values = stream.read_chunk(0).stored(column)
        if values.ndim != 1 or values.dtype.kind not in "iuf":
            raise ValueError(f"by={column!r} is not a column of single numbers. Choose another.")
        if column == ANGLE_COLUMN and column not in stream.table.units:
            return self.with_band_axis(ANGLE_AXIS)
        unit = u.Unit(stream.table.units[column], parse_strict="silent")
        unit_name = "" if isinstance(unit, u.UnrecognizedUnit) else str(unit)
        return self.with_band_axis(ChannelAxis(column, AxisLabel(column, unit_name)))

    def choose_bands(self, wanted: BandsLike | None) -> Bands:
        axis = self.band_axis
        if wanted is not None and not isinstance(wanted, int | np.integer):
            if axis.label.unit == "" and hasattr(wanted, "unit"):
                raise ValueError(
                    f"bands are in {wanted.unit}, but the channels of {self.info.name} have no "
                    "unit. Give plain numbers, or pass response= to read_events for energies."
                )
            return axis.snap(parse_bands(wanted, axis.label))

        if wanted is None:
            return self.default_bands(_DEFAULT_BANDS)
        bands = self.default_bands(as_count(wanted, "bands"), exactly=True)
        if len(bands) < wanted:
            warn(f"bands={wanted} gives {len(bands)} bands, as the detector's channels are wider.")
        return bands

    def default_bands(self, count: int, *, exactly: bool = False) -> Bands:
        """Return about this many bands that span the events."""
        sample = self.sample_energies
        if len(sample) == 0:
            raise ValueError(f"No event of {self.info.name} is selected. Loosen the selection.")
        return self.band_axis.default_bands(sample, count, exactly=exactly)

    def shares_photons(self, other: Observation) -> bool:
        if not isinstance(other, EventList):
            return False
        pairs = product(self.streams, other.streams)
        return any(_have_same_time_stamps(first, second) for first, second in pairs)

    def describe_contents(self) -> dict[str, str]:
        label = self.band_axis.label
        sample = self.sample_energies
        low, high = np.percentile(sample, [0.5, 99.5]) if len(sample) else (np.nan, np.nan)
        span = f"{low:.4g}–{high:.4g} {label.unit}".strip() + " (99% of events)"
        if label == DETECTOR_CHANNEL:
            span += "; response= gives energies"
        return {
            "Events": f"{self.n_events:,}",
            "Rate": f"{self.n_events / self.exposure:.5g} count/s",
            label.name if label.unit else "Channels": span if self.band_axis.column else "",
            "Clock": f"{self.info.clock_tick:.6g} s" if self.info.clock_tick else "continuous",
            "Detectors": str(self.n_detectors) if self.n_detectors > 1 else "",
            "Columns": ", ".join(self.streams[0].column_names),
        }


def _read_times_near_gaps(
    stream: EventStream, gti: FloatArray
) -> Iterator[tuple[FloatArray, slice]]:
    """Read the pieces that `find_event_dropouts` takes, skipping chunks that have no long gap.

    The first start and the last stop of the good times count as events.
    """
    order = np.argsort(stream.chunk_times[:, 0])
    earliest, latest = stream.chunk_times[order].T + stream.time_offset
    gaps_between_chunks = np.r_[earliest, gti[-1, 1]] - np.r_[gti[0, 0], latest]
    adjacent_gap = np.maximum(gaps_between_chunks[:-1], gaps_between_chunks[1:])
    is_suspicious = (
        stream.chunk_has_gap[order]
        | (adjacent_gap * CHUNK_ROWS > SUSPICIOUS_GAP * (latest - earliest))
        | bool(stream.filters)  # the index was made without them
        | (len(earliest) <= _SMALL_TABLE_CHUNKS)
    )
    # The chunks on both sides are read too, since they hold the neighbouring events.
    edges = np.r_[-np.inf, earliest[1:], np.inf].clip(gti[0, 0], gti[-1, 1])
    is_needed = np.convolve(is_suspicious, [1, 1, 1])[1:-1][np.diff(edges) > 0] > 0

    times = gti[0, :1]
    first_untested = 0
    for (start, stop), needed in zip(pairwise(np.unique(edges)), is_needed, strict=True):
        if not needed:
            times = np.zeros(0)
            first_untested = NEIGHBOURS
            continue
        chunks = stream.read_between(start, np.nextafter(stop, start))
        pieces = [rows["time"][rows.apply_filters()] for rows in chunks]
        # The stable sort is the quickest for times that are nearly in order.
        new_times = np.sort(np.concatenate([np.zeros(0), *pieces]), kind="stable")
        new_times = new_times[np.searchsorted(new_times, start) : np.searchsorted(new_times, stop)]
        times = np.r_[times, new_times[gtis.contains(gti, new_times)]]
        if stop == edges[-1]:
            yield np.r_[times, stop], slice(first_untested, None)
        elif len(times) > 4 * NEIGHBOURS:
            # The last gaps lack their later neighbours, so they are tested with the next piece.
            yield times, slice(first_untested, len(times) - 1 - NEIGHBOURS)
            times = times[-2 * NEIGHBOURS - 1 :]
            first_untested = NEIGHBOURS


def _have_same_time_stamps(first: EventStream, second: EventStream) -> bool:
    """Return whether two streams have more identical times than chance allows, in a sample."""
    start = max(first.chunk_times.min(), second.chunk_times.min())

    def read_sample(stream: EventStream) -> EventRows:
        return stream.read_chunk(int(np.argmax(stream.chunk_times[:, 1] >= start)), count=2)

    samples = [read_sample(first), read_sample(second)]
    if np.array_equal(samples[0].time_stamps, samples[1].time_stamps):
        # It is the same table, so only the filters can keep the photons apart.
        is_selected = np.zeros((2, len(samples[0].time_stamps)), bool)
        for row, sample in zip(is_selected, samples, strict=True):
            row[sample.apply_filters()] = True
        return bool(is_selected.all(axis=0).any())

    stop = min(sample.time_stamps.max() for sample in samples)
    overlapping = []
    for sample in samples:
        times = np.unique(sample.time_stamps[sample.apply_filters()])
        overlapping.append(times[(times >= start) & (times <= stop)])
    sparser, denser = sorted(overlapping, key=len)
    if len(sparser) <= 100:
        return False
    # This estimates the probability that any one clock tick holds an event.
    by_chance = np.diff(denser).min() / np.median(np.diff(denser))
    return bool(np.isin(sparser, denser).mean() > 0.05 + 10 * by_chance)


def join_detectors(detectors: Sequence[EventList]) -> EventList:
    """Join detectors that observed at the same time, keeping their common good times."""
    first = detectors[0]
    streams = []
    gti_lists = []
    for number, events in enumerate(detectors):
        if not events.band_axis.matches(first.band_axis):
            raise ValueError(
                f"{events.info.name} and {first.info.name} have different energy channels, so "
                "they cannot be summed. Read them separately, and give one as the reference of "
                "cross_spectra."
            )
        for earlier in detectors[:number]:
            if events.shares_photons(earlier):
                raise ValueError(
                    f"{earlier.info.name} and {events.info.name} hold the same photons, which "
                    "would count twice. Give each detector once."
                )
        shift = time_shift(events.info, first.info)
        for stream in events.streams:
            streams.append(replace(stream, time_offset=stream.time_offset + shift))
        gti_lists.append(events.gti + shift)

    infos = [events.info for events in detectors]
    instruments = dict.fromkeys(info.instrument for info in infos if info.instrument)
    joined_info = replace(
        first.info,
        instrument="+".join(instruments),
        files=tuple(name for info in infos for name in info.files),
        clock_tick=max((info.clock_tick for info in infos if info.clock_tick), default=None),
        dead_fraction=max(info.dead_fraction for info in infos),
    )
    common_gti = gtis.intersect(*gti_lists)
    if len(common_gti) == 0:
        raise ValueError(
            f"{', '.join(joined_info.files) or 'The detectors'} have no good time in common. Files "
            "that are read together must be simultaneous detectors. Read separate observations "
            "one by one, and pass the list to cross_matrix."
        )
    joined = EventList.from_streams(streams, common_gti, joined_info)
    exposures = {
        events.info.name if events.info.files else f"detector {number}": events.exposure
        for number, events in enumerate(detectors)
    }
    warn_if_little_time_is_shared(joined.exposure, exposures)
    return joined
