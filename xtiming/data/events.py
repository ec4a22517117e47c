"""Event lists."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import product
from typing import Any, Self

import numpy as np
from astropy import units as u

from xtiming._memory import require_memory
from xtiming._messages import choice
from xtiming._typing import Array, Physical
from xtiming.data import gti as gtis
from xtiming.data.axis import ANGLE_AXIS, ANGLE_COLUMN, NO_AXIS, Axis
from xtiming.data.bands import DETECTOR_CHANNEL, Bands, Label, numbered, parse_bands
from xtiming.data.clock import detect_clock
from xtiming.data.filters import Where, row_filters
from xtiming.data.info import Info, time_shift
from xtiming.data.observation import Observation
from xtiming.data.stream import Rows, Stream
from xtiming.data.table import ArrayTable
from xtiming.data.units import as_array, as_positive

_DEFAULT_BANDS = 16
_SAMPLED_BLOCKS = 32
MOST_CHANNELS = 2**16


class Events(Observation):
    """Photon arrival times and energies.

    Parameters
    ----------
    time : array
        Arrival times in seconds, in any order.
    energy : array, optional
        Energies in keV.
    gti : (n, 2) array, optional
        Good times. The default is from the first event to the last, which is wrong if the
        observation has gaps.
    channel : array of int, optional
        Detector channels, for events without energies. Bands are then in channels.
    columns : dict of arrays, optional
        Other properties of each event, for `select` and the ``by`` argument of `cross_matrix`.
    clock : float, optional
        Seconds between possible time stamps. The default is to look for a grid in `time`.

    Arrays of float64 are used without a copy, so do not change them afterwards.
    """

    _streams: tuple[Stream, ...]

    def __init__(
        self,
        time: Physical,
        energy: Physical = None,
        gti: Physical = None,
        *,
        channel: Any = None,
        columns: Mapping[str, Any] | None = None,
        clock: Physical = None,
    ) -> None:
        table = {name.lower(): np.asarray(values) for name, values in (columns or {}).items()}
        units = {n.lower(): str(getattr(v, "unit", "") or "") for n, v in (columns or {}).items()}
        table["time"] = times = as_array(time, "s", "time")
        if times.ndim != 1 or not times.size:
            raise ValueError(f"time must be a 1-D array of events; got shape {times.shape}.")
        axis = NO_AXIS
        if channel is not None:
            table["channel"] = _whole_numbers(channel)
            axis = channel_axis("channel")
        if energy is not None:
            table["energy"] = as_array(energy, "keV", "energy", keep_single=True)
            axis = Axis("energy")
        for name, values in table.items():
            if values.shape != times.shape:
                raise ValueError(
                    f"{name} has shape {values.shape} but time has {times.shape}. "
                    "Give one value an event."
                )
        stream = Stream(ArrayTable(table, units), axis).indexed("time")
        tick = None if clock is None else as_positive(clock, "s", "clock")
        self._set((stream,), None if gti is None else gtis.merged(gti), Info(clock=tick))

    def _set(self, streams: Sequence[Stream], gti: Array | None, info: Info) -> Self:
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
        self._streams, self._gti, self._info = tuple(streams), gti, info
        return self

    @classmethod
    def _of(cls, streams: Sequence[Stream], gti: Array | None, info: Info) -> Self:
        return cls.__new__(cls)._set(streams, gti, info)

    def select(
        self, *, gti: Physical = None, time_range: Physical = None, where: Where | None = None
    ) -> "Events":
        """Keep some of the events.

        Parameters
        ----------
        gti : (n, 2) array, optional
            Good times to intersect with the present ones.
        time_range : (start, stop), optional
            Seconds on the same clock as `gti`.
        where : dict or function, optional
            A row filter. In ``{"DET_ID": [0, 1], "energy": (2, 8)}`` a value or list must match
            and a tuple is a range, ``low <= x < high``. A function gets the columns by name and
            returns a boolean array.
        """
        streams = self._streams
        if where is not None:
            streams = tuple(replace(s, filters=s.filters + row_filters(where)) for s in streams)
            for stream in streams:
                stream.block(0).passing()  # a faulty filter fails here, not deep in a pass
        return Events._of(streams, self._narrowed(gti, time_range), self._info)

    def _good_rows(self, most_blocks: int | None = None) -> Iterator[tuple[Stream, Rows, Array]]:
        """Blocks, all or an even sample, each with the index of its good rows."""
        for stream in self._streams:
            blocks = stream.blocks_between(self._gti[0, 0], self._gti[-1, 1])
            for index in blocks[:: max(len(blocks) // most_blocks, 1) if most_blocks else 1]:
                rows = stream.block(int(index))
                good = np.zeros(len(rows.stamps), bool)
                good[rows.passing()] = True
                yield stream, rows, good & gtis.contains(self._gti, rows["time"])

    def __getitem__(self, column: str) -> Array:
        """One column of the selected events in the good times, in order of time."""
        require_memory(
            40 * sum(len(stream.table) for stream in self._streams),
            f"The {column} column of {self._info.name}",
            "Take part of it with .select(time_range=...).",
        )
        pieces = [(rows["time"][good], rows[column][good]) for _, rows, good in self._good_rows()]
        times, values = (np.concatenate(part) for part in zip(*pieces, strict=True))
        return values[np.argsort(times, kind="stable")]

    __iter__ = None  # columns are named, not numbered

    @property
    def time(self) -> Array:
        """Arrival times in seconds, sorted."""
        return self["time"]

    @property
    def energy(self) -> Array:
        """Energies in keV, in order of time. A detector channel gives its centre."""
        return self["energy"]

    @cached_property
    def n_events(self) -> int:
        """The number of selected events in the good times."""
        return sum(int(good.sum()) for *_, good in self._good_rows())

    def _by(self, column: str | None) -> "Events":
        """The same events with another column as their channel axis."""
        if column is None or column.lower() == "energy":
            return self
        for stream in self._streams:
            column = choice(column.lower(), [n for n in stream.names if n != "time"], "column by =")
        stream = self._streams[0]
        example = stream.block(0).raw(column)
        if example.ndim != 1 or example.dtype.kind not in "iuf":
            raise ValueError(f"by={column!r} is not a column of single numbers. Choose another.")
        if column == ANGLE_COLUMN and column not in stream.table.units:
            axis = ANGLE_AXIS
        else:
            axis = Axis(column, Label(column, _plain_unit(stream.table.units[column])))
        return self._along(axis)

    def _along(self, axis: Axis) -> "Events":
        return Events._of([replace(s, by=axis) for s in self._streams], self._gti, self._info)

    def _shares_photons(self, other: Observation) -> bool:
        """Whether the start of both lists holds more of the same times than chance allows."""
        if not isinstance(other, Events):
            return False
        for mine, theirs in product(self._streams, other._streams):
            one, two = mine.block(0), theirs.block(0)
            if np.array_equal(one.stamps, two.stamps):
                shared = np.zeros((2, len(one.stamps)), bool)
                shared[0, one.passing()] = shared[1, two.passing()] = True
                if shared.all(axis=0).any():
                    return True
                continue
            few, many = sorted(
                (np.unique(rows.stamps[rows.passing()]) for rows in (one, two)), key=len
            )
            if len(few) > 100:
                chance = np.diff(many).min() / np.median(np.diff(many))  # of a tick being taken
                if np.isin(few, many).mean() > 0.05 + 10 * chance:
                    return True
        return False

    @property
    def _axis(self) -> Axis:
        return self._streams[0].channel_axis

    def _sample(self) -> Array:
        """Positions on the channel axis of a spread of the events."""
        pieces = [
            stream.channel_axis.values(rows.raw(stream.channel_axis.column)[good])
            for stream, rows, good in self._good_rows(_SAMPLED_BLOCKS)
        ]
        values = np.concatenate(pieces) if pieces else np.empty(0)
        return values[np.isfinite(values)]

    def _bands(self, wanted: Physical) -> Bands:
        """The bands to use for a `bands` argument."""
        axis = self._axis
        if wanted is not None:
            if axis.label.unit == "" and hasattr(wanted, "unit"):
                raise ValueError(
                    f"bands are in {wanted.unit}, but the channels of {self._info.name} have no "
                    "unit. Give plain numbers, or pass response= to read_events for energies."
                )
            return axis.snap(parse_bands(wanted, axis.label))
        if not len(sample := self._sample()):
            raise ValueError(f"No event of {self._info.name} is selected. Loosen the selection.")
        return axis.default_bands(sample, _DEFAULT_BANDS)

    def _contents(self) -> dict[str, str]:
        sample, (name, unit) = self._sample(), self._axis.label
        low, high = np.percentile(sample, [0.5, 99.5]) if len(sample) else (np.nan, np.nan)
        held = f"{low:.4g}–{high:.4g} {unit}".strip() + " (99% of events)"
        held += "; response= gives energies" * (self._axis.label == DETECTOR_CHANNEL)
        return {
            "Events": f"{self.n_events:,}",
            "Rate": f"{self.n_events / self.exposure:.5g} count/s",
            name if unit else "Channels": held if self._axis.column else "",
            "Clock": f"{self._info.clock:.6g} s" if self._info.clock else "continuous",
            "Detectors": str(len(self._streams)) if len(self._streams) > 1 else "",
        }


def _whole_numbers(channel: Any) -> Array:
    values = np.asarray(channel)
    if values.dtype.kind not in "iuf" or np.any(values != np.round(values)):
        raise ValueError("channel must hold whole numbers. For energies in keV, use energy=.")
    return values.astype(np.int32)


def _plain_unit(unit: str) -> str:
    parsed = u.Unit(unit, parse_strict="silent")
    return "" if isinstance(parsed, u.UnrecognizedUnit) else str(parsed)


def channel_axis(column: str) -> Axis:
    """The axis of a column of detector channels whose energies are unknown."""
    return Axis(column, DETECTOR_CHANNEL, numbered(MOST_CHANNELS, DETECTOR_CHANNEL))


def simultaneous(detectors: Sequence[Events]) -> Events:
    """Join detectors that observed together, on their common good times."""
    first = detectors[0]
    streams, intervals = [], []
    for number, events in enumerate(detectors):
        if not events._axis.matches(first._axis):
            raise ValueError(
                f"{events._info.name} and {first._info.name} have different energy channels, so "
                "they cannot be summed. Read them separately, and give one as the reference of "
                "cross_spectra."
            )
        for earlier in detectors[:number]:
            if events._shares_photons(earlier):
                raise ValueError(
                    f"{earlier._info.name} and {events._info.name} hold the same photons, which "
                    "would count twice. Give each detector once."
                )
        shift = time_shift(events._info, first._info)
        streams += [replace(s, time_offset=s.time_offset + shift) for s in events._streams]
        intervals.append(events._gti + shift)
    infos = [events._info for events in detectors]
    info = replace(
        first._info,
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
    return Events._of(streams, common, info)
