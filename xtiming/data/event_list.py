"""The observation behind `Events`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Self

import numpy as np
from astropy import units as u

from xtiming._memory import require_memory
from xtiming._messages import choice, warn
from xtiming._typing import Array, Physical
from xtiming.data import gti as gtis
from xtiming.data.axis import ANGLE_AXIS, ANGLE_COLUMN, Axis
from xtiming.data.bands import DETECTOR_CHANNEL, Bands, Label, parse_bands
from xtiming.data.clock import detect_clock
from xtiming.data.filters import Between, Where, is_mask, reads_time, row_filters
from xtiming.data.holes import event_holes
from xtiming.data.info import Info, time_shift
from xtiming.data.observation import Observation
from xtiming.data.stream import Rows, Stream
from xtiming.data.units import as_count

_DEFAULT_BANDS = 16
_SAMPLED_BLOCKS = 32


@dataclass(frozen=True, eq=False)
class EventList(Observation):
    """The events of one or several simultaneous detectors."""

    streams: tuple[Stream, ...]

    @classmethod
    def of(cls, streams: Sequence[Stream], gti: Array | None, info: Info) -> Self:
        """Check the good times, which by default span the events, and look for a clock."""
        first = min(s.spans.min() + s.time_offset for s in streams)
        last = max(s.spans.max() + s.time_offset for s in streams)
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
        if info.clock is None:
            info = replace(info, clock=detect_clock(streams[0].block(0).stamps))
        return cls(gti, info, tuple(streams))

    @property
    def detectors(self) -> int:
        return len(self.streams)

    @cached_property
    def holes(self) -> Array:
        clock = self.info.clock or 0.0
        return np.concatenate([event_holes(stream, self.gti, clock) for stream in self.streams])

    def holds_counts(self) -> bool:
        return True

    def within(self, gti: Array) -> Self:
        return self.of(self.streams, gti, self.info)

    def filtered(self, where: Where | None) -> Self:
        """The events that pass a `where` argument."""
        if where is None:
            return self
        if is_mask(where):
            return self._masked(np.asarray(where))
        streams = tuple(replace(s, filters=s.filters + row_filters(where)) for s in self.streams)
        for stream in streams:
            stream.block(0).passing()  # a faulty filter fails here, not deep in a pass
        return replace(self, streams=streams).timed_by(where)

    def _masked(self, mask: Array) -> Self:
        """The events for which a mask, in the order of `column`, is True."""
        if mask.shape != (self.n_events,):
            raise ValueError(
                f"where has shape {mask.shape}, and {self.n_events:,} events are selected. Make "
                "the mask from their own columns, as in events.select(where=events.energy > 2)."
            )
        blocks = [(stream, rows["time"][good], good) for stream, rows, good in self.good_rows()]
        order = np.argsort(np.concatenate([times for _, times, _ in blocks]), kind="stable")
        first = self.streams[0]
        if not self.info.files and (first.reordered or np.any(np.diff(order) < 0)):
            warn(
                "These events were not given in order of time, and where= is taken in that order, "
                "as events.time is. Make the mask from their own columns, not from your arrays."
            )
        kept, streams = np.empty_like(mask), []
        kept[order] = mask
        for stream in self.streams:
            good = np.concatenate([np.zeros(0, bool), *(g for s, _, g in blocks if s is stream)])
            own, kept = np.split(kept, [good.sum()])
            good[good.copy()] = own
            streams.append(stream.keeping(stream.blocks_between(*self.gti.flat[[0, -1]]), good))
        return replace(self, streams=tuple(streams))

    def timed_by(self, where: Where | None) -> Self:
        """Drop from the good times what a `where` argument drops by time."""
        if where is None:
            return self
        if callable(where) and reads_time(where, self.streams[0].block(0)):
            warn(
                "where reads the time, and leaves the good times as they are, so any time that it "
                "empties counts as variability. Drop times with exclude= or gti=."
            )
        spans = [
            f for f in row_filters(where) if isinstance(f, Between) and f.column.lower() == "time"
        ]
        return self.selected({"where": np.array([[spans[0].low, spans[0].high]])} if spans else {})

    def column(self, name: str) -> Array:
        """One column of the selected events in the good times, in order of time."""
        require_memory(
            40 * sum(len(stream.table) for stream in self.streams),
            f"The {name} column of {self.info.name}",
            "Take part of it with .select(time_range=...).",
        )
        pieces = [(rows["time"][good], rows[name][good]) for _, rows, good in self.good_rows()]
        times, values = (np.concatenate(part) for part in zip(*pieces, strict=True))
        return values[np.argsort(times, kind="stable")]

    @cached_property
    def n_events(self) -> int:
        return sum(int(good.sum()) for *_, good in self.good_rows())

    def good_rows(self, most_blocks: int | None = None) -> Iterator[tuple[Stream, Rows, Array]]:
        """Blocks, all or an even sample, each with the index of its good rows."""
        for stream in self.streams:
            blocks = stream.blocks_between(self.gti[0, 0], self.gti[-1, 1])
            for index in blocks[:: max(len(blocks) // most_blocks, 1) if most_blocks else 1]:
                rows = stream.block(int(index))
                good = np.zeros(len(rows.stamps), bool)
                good[rows.passing()] = True
                yield stream, rows, good & gtis.contains(self.gti, rows["time"])

    def by(self, column: str | None) -> "EventList":
        """The same events with another column as their channel axis."""
        if column is None or column.lower() == "energy":
            return self
        for stream in self.streams:
            column = choice(column.lower(), [n for n in stream.names if n != "time"], "column by =")
        stream = self.streams[0]
        example = stream.block(0).raw(column)
        if example.ndim != 1 or example.dtype.kind not in "iuf":
            raise ValueError(f"by={column!r} is not a column of single numbers. Choose another.")
        if column == ANGLE_COLUMN and column not in stream.table.units:
            axis = ANGLE_AXIS
        else:
            axis = Axis(column, Label(column, _plain_unit(stream.table.units[column])))
        return self.along(axis)

    def along(self, axis: Axis) -> "EventList":
        return replace(self, streams=tuple(replace(s, by=axis) for s in self.streams))

    def shares_photons(self, other: Observation) -> bool:
        """Whether some of their common time holds more of the same times than chance allows."""
        if not isinstance(other, EventList):
            return False
        return any(_share_times(*pair) for pair in product(self.streams, other.streams))

    @property
    def axis(self) -> Axis:
        return self.streams[0].channel_axis

    def sample(self) -> Array:
        """Positions on the channel axis of a spread of the events."""
        pieces = [
            stream.channel_axis.values(rows.raw(stream.channel_axis.column)[good])
            for stream, rows, good in self.good_rows(_SAMPLED_BLOCKS)
        ]
        values = np.concatenate(pieces) if pieces else np.empty(0)
        return values[np.isfinite(values)]

    def bands_for(self, wanted: Physical) -> Bands:
        axis = self.axis
        if wanted is not None and not isinstance(wanted, int | np.integer):
            if axis.label.unit == "" and hasattr(wanted, "unit"):
                raise ValueError(
                    f"bands are in {wanted.unit}, but the channels of {self.info.name} have no "
                    "unit. Give plain numbers, or pass response= to read_events for energies."
                )
            return axis.snap(parse_bands(wanted, axis.label))
        if not len(sample := self.sample()):
            raise ValueError(f"No event of {self.info.name} is selected. Loosen the selection.")
        if wanted is None:
            return axis.default_bands(sample, _DEFAULT_BANDS)
        bands = axis.default_bands(sample, as_count(wanted, "bands"), exactly=True)
        if len(bands) < wanted:
            warn(f"bands={wanted} gives {len(bands)} bands, as the detector's channels are wider.")
        return bands

    def contents(self) -> dict[str, str]:
        sample, (name, unit) = self.sample(), self.axis.label
        low, high = np.percentile(sample, [0.5, 99.5]) if len(sample) else (np.nan, np.nan)
        held = f"{low:.4g}–{high:.4g} {unit}".strip() + " (99% of events)"
        held += "; response= gives energies" * (self.axis.label == DETECTOR_CHANNEL)
        return {
            "Events": f"{self.n_events:,}",
            "Rate": f"{self.n_events / self.exposure:.5g} count/s",
            name if unit else "Channels": held if self.axis.column else "",
            "Clock": f"{self.info.clock:.6g} s" if self.info.clock else "continuous",
            "Detectors": str(len(self.streams)) if len(self.streams) > 1 else "",
            "Columns": ", ".join(self.streams[0].names),
        }


def _share_times(*streams: Stream) -> bool:
    start = max(stream.spans.min() for stream in streams)
    one, two = (s.block(int(np.argmax(s.spans[:, 1] >= start)), 2) for s in streams)
    if np.array_equal(one.stamps, two.stamps):
        shared = np.zeros((2, len(one.stamps)), bool)
        shared[0, one.passing()] = shared[1, two.passing()] = True
        return bool(shared.all(axis=0).any())
    stop = min(one.stamps.max(), two.stamps.max())
    each = (np.unique(rows.stamps[rows.passing()]) for rows in (one, two))
    few, many = sorted((own[(own >= start) & (own <= stop)] for own in each), key=len)
    if len(few) <= 100:
        return False
    chance = np.diff(many).min() / np.median(np.diff(many))  # of a tick being taken
    return bool(np.isin(few, many).mean() > 0.05 + 10 * chance)


def _plain_unit(unit: str) -> str:
    parsed = u.Unit(unit, parse_strict="silent")
    return "" if isinstance(parsed, u.UnrecognizedUnit) else str(parsed)


def simultaneous(detectors: Sequence[EventList]) -> EventList:
    """Join detectors that observed together, on their common good times."""
    first = detectors[0]
    streams, intervals = [], []
    for number, events in enumerate(detectors):
        if not events.axis.matches(first.axis):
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
        streams += [replace(s, time_offset=s.time_offset + shift) for s in events.streams]
        intervals.append(events.gti + shift)
    infos = [events.info for events in detectors]
    info = replace(
        first.info,
        instrument="+".join(dict.fromkeys(i.instrument for i in infos if i.instrument)),
        files=tuple(name for i in infos for name in i.files),
        clock=max((i.clock for i in infos if i.clock), default=None),
        dead_fraction=max(i.dead_fraction for i in infos),
    )
    common = gtis.intersection(*intervals)
    if not len(common):
        raise ValueError(
            f"{', '.join(info.files) or 'The detectors'} have no good time in common. Files read "
            "together are simultaneous detectors; read separate observations one by one, and "
            "pass the list to cross_matrix."
        )
    return EventList.of(streams, common, info)
