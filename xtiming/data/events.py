"""Event lists."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from xtiming._typing import Array, Physical
from xtiming.data import gti as gtis
from xtiming.data.channel_axis import SINGLE_BAND_AXIS, ChannelAxis, uncalibrated_axis
from xtiming.data.event_list import EventList
from xtiming.data.event_stream import EventStream, Where
from xtiming.data.observation import ObservationInfo
from xtiming.data.public import Data, presented
from xtiming.data.table import ArrayTable
from xtiming.data.units import as_array, as_positive

if TYPE_CHECKING:
    from xtiming.io.good_times import GtiLike
    from xtiming.io.regions import RegionLike


class Events(Data[EventList]):
    """Photon arrival times and energies.

    Arrays of float64 are used without a copy, so do not change them afterwards.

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
    """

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
        axis = SINGLE_BAND_AXIS
        if channel is not None:
            table["channel"] = _whole_numbers(channel)
            axis = uncalibrated_axis("channel")
        if energy is not None:
            table["energy"] = as_array(energy, "keV", "energy", keep_float32=True)
            axis = ChannelAxis("energy")
        for name, values in table.items():
            if values.shape != times.shape:
                raise ValueError(
                    f"{name} has shape {values.shape} but time has {times.shape}. "
                    "Give one value an event."
                )
        stream = EventStream(ArrayTable(table, units), axis).with_index("time")
        tick = None if clock is None else as_positive(clock, "s", "clock")
        good = None if gti is None else gtis.merge(gti)
        self._observation = EventList.from_streams([stream], good, ObservationInfo(clock_tick=tick))

    def select(
        self,
        *,
        gti: GtiLike | None = None,
        time_range: Physical = None,
        where: Where | None = None,
        exclude: GtiLike | None = None,
        region: RegionLike | None = None,
    ) -> Events:
        """Keep some of the events.

        Parameters
        ----------
        gti : (n, 2) array, table or path, optional
            Good times to intersect with the present ones.
        time_range : (start, stop), optional
            Seconds on the same clock as `gti`. Here and in `exclude`, None is an open end.
        where : dict, function or boolean array, optional
            A row filter. In ``{"DET_ID": [0, 1], "energy": (2, 8)}`` a value or list must match
            and a tuple is a range, ``low <= x < high``. A function gets the columns by name and
            returns a boolean array. A mask has one value for each of `time`, as has
            ``events.energy > 2``.
        exclude : (start, stop), list of those, table or path, optional
            Times to drop from the good times, such as a flare's.
        region : path, or objects of the `regions` package, optional
            A DS9 file, or shapes, in sky or pixel coordinates. Events in any included shape and in
            no excluded one are kept.
        """
        from xtiming.io.good_times import given_times, in_times
        from xtiming.io.regions import in_region

        kept = in_times(self._observation.select_rows(where), given_times(gti), time_range, exclude)
        return presented(Events, in_region(kept, region))

    def __getitem__(self, column: str) -> Array:
        """One column of the selected events in the good times, in order of time."""
        return self._observation.read_column(column)

    __iter__ = None  # columns are named, not numbered

    @property
    def time(self) -> Array:
        """Arrival times in seconds, sorted."""
        return self["time"]

    @property
    def energy(self) -> Array:
        """Energies in keV, in order of time. A detector channel gives its centre."""
        return self["energy"]

    @property
    def n_events(self) -> int:
        """The number of selected events in the good times."""
        return self._observation.n_events


def _whole_numbers(channel: Any) -> Array:
    values = np.asarray(channel)
    if values.dtype.kind not in "iuf" or np.any(values != np.round(values)):
        raise ValueError("channel must hold whole numbers. For energies in keV, use energy=.")
    return values.astype(np.int32)
