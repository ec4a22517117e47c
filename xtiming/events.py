"""Event lists, from arrays or from files."""

from __future__ import annotations

from collections.abc import Mapping

from numpy.typing import ArrayLike

from xtiming._messages import one_warning_per_cause
from xtiming._observed import ObservedData, wrap
from xtiming._typing import (
    Array,
    FloatArray,
    NumberLike,
    NumbersLike,
    PathLike,
    RangesLike,
)
from xtiming.data.event_list import EventList
from xtiming.data.event_stream import Where
from xtiming.io.events import read_event_list
from xtiming.io.gti import GtiLike, TimeRangeLike, read_user_gti, select_times
from xtiming.io.regions import RegionLike, select_region
from xtiming.io.sources import Sources


class Events(ObservedData[EventList]):
    """Photon arrival times and energies.

    Arrays of float64 are used without a copy, so do not change them afterwards.

    Parameters
    ----------
    time : array
        Arrival times in seconds, in any order.
    energy : array, optional
        Energies in keV.
    gti : (n, 2) array, optional
        Good-time intervals. The default is from the first event to the last, which is wrong if
        the observation has gaps.
    channel : array of int, optional
        Detector channels, for events without energies. Bands are then given in channels.
    columns : dict of arrays, optional
        Other properties of each event, for `select` and for the ``by`` argument of `cross_matrix`.
    clock : float, optional
        Seconds between possible time stamps. By default, xtiming looks for a grid in `time`.

    Examples
    --------
    >>> events = xt.Events([0.4, 1.7, 2.9], energy=[6.4, 1.2, 3.0], gti=[(0, 10)])
    >>> events.n_events
    3
    >>> events["energy"]
    array([6.4, 1.2, 3. ])
    """

    def __init__(
        self,
        time: NumbersLike,
        energy: NumbersLike | None = None,
        gti: RangesLike | None = None,
        *,
        channel: ArrayLike | None = None,
        columns: Mapping[str, ArrayLike] | None = None,
        clock: NumberLike | None = None,
    ) -> None:
        self._observation = EventList.from_arrays(
            time=time, energy=energy, gti=gti, channel=channel, columns=columns or {}, clock=clock
        )

    def select(
        self,
        *,
        gti: GtiLike | None = None,
        time_range: TimeRangeLike | None = None,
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
            The times to keep, in seconds on the events' clock. None is an open end. Here and in
            `gti` and `exclude`, times may also be astropy Times, in any time scale.
        where : dict, function or boolean array, optional
            A filter on the rows. In ``{"DET_ID": [0, 1], "energy": (2, 8)}``, a value or a list
            must match exactly, and a tuple is the range ``low <= x < high``. A function gets the
            columns by name, and returns a boolean array. A mask has one value per event, in order
            of time, as ``events.energy > 2`` has.
        exclude : (start, stop), list of those, table or path, optional
            Times to drop, such as those of a flare. None is an open end.
        region : path, or objects of the `regions` package, optional
            A DS9 or CIAO file, or shapes, in sky or pixel coordinates. In order, each shape adds
            its area or, if it is excluded, takes that away. Background shapes are left out.

        Notes
        -----
        A region may hold the shapes circle, annulus, ellipse, box, rotbox, rectangle, polygon, pie,
        sector and field. Any other is refused. An edge belongs to its shape.

        - As in CFITSIO and CIAO, the shapes act in order. Exclusions that come first act on the
          final area. ``a*b`` is the area in both, and ``a*!b`` is that in ``a`` only.
        - If a file holds only background shapes, they are used, with a warning.
        - A shape that covers no event gives a warning, and one that is over 80° away is refused.
        - Sky coordinates become pixels through each file's TCTYPn, TCRVLn, TCRPXn and TCDLTn.
        - DS9's "physical" coordinates are X and Y, and "image" is taken to be unbinned. A
          ``PixCoord`` counts from 0, so it is X − 1 and Y − 1.

        Examples
        --------
        >>> events = xt.Events([0.4, 1.7, 2.9], energy=[6.4, 1.2, 3.0], gti=[(0, 10)])
        >>> events.select(where={"energy": (2, 8)}, exclude=(0, 1)).time
        array([2.9])
        """
        selected = self._observation.select_rows(where)
        selected = select_times(
            selected, gti=read_user_gti(gti), time_range=time_range, exclude=exclude
        )
        return wrap(Events, select_region(selected, region))

    def __getitem__(self, column: str) -> Array:
        """Return one column of the selected events in the good times, in order of time."""
        return self._observation.read_column(column)

    # Without this, Python would try to iterate with events[0], events[1], and so on.
    __iter__ = None

    @property
    def time(self) -> FloatArray:
        """Arrival times in seconds, sorted."""
        return self["time"]

    @property
    def energy(self) -> FloatArray:
        """Energies in keV, in order of time. For a detector channel, this is its centre."""
        return self["energy"]

    @property
    def n_events(self) -> int:
        """The number of selected events in the good times."""
        return self._observation.n_events


@one_warning_per_cause
def read_events(
    paths: Sources,
    *,
    response: PathLike | None = None,
    gti: GtiLike | None = None,
    time_range: TimeRangeLike | None = None,
    where: Where | None = None,
    mission: str | None = None,
    time_column: str = "time",
    energy_column: str | None = None,
    channel_column: str | None = None,
    replace_gti: bool = False,
    exclude: GtiLike | None = None,
    region: RegionLike | None = None,
) -> Events:
    """Read OGIP event files.

    A file stays on disk, and is read piece by piece when it is needed. A large compressed file is
    first unpacked into a temporary file. Times include TIMEZERO, and refer to the centre of the
    clock's tick.

    Parameters
    ----------
    paths : path, pattern, astropy table or Stingray EventList, or a list of them
        Several files are taken as simultaneous detectors, and only their common good times are
        kept. Read separate observations one by one, and pass the list to `cross_matrix`.
    response : path, optional
        An RMF or RSP, whose EBOUNDS table gives the energies. Without one, the mission's standard
        gain is used. If that is unknown, bands are given in channels.
    gti : path, table or (n, 2) array, optional
        Good times to intersect with the file's own. A GTI file must be in the data's time system.
    time_range : (start, stop), optional
        The times to keep; see `Events.select`.
    where : dict or function, optional
        A filter on the rows; see `Events.select`.
    mission : str, optional
        Overrides the header, as in ``"NuSTAR"`` or ``"HXMT LE"``.
    time_column : str
        The column of arrival times.
    energy_column : str, optional
        A column of energies with an unusual name. Without a unit, it is taken to be in keV.
    channel_column : str, optional
        A column of detector channels with an unusual name.
    replace_gti : bool
        Use `gti` in place of the file's own good times, if those are wrong.
    exclude : (start, stop), list of those, table or path, optional
        Times to drop; see `Events.select`.
    region : path, or objects of the `regions` package, optional
        The part of the sky to keep; see `Events.select`.

    Notes
    -----
    A time is TIME + TIMEZERO + (0.5 − TIMEPIXR) × TIMEDEL, in seconds. Split keywords such as
    TIMEZERI and TIMEZERF come before the single ones, and TIMEUNIT may differ from a column's
    TUNITn. The events may be in any order.

    All the GTI tables are intersected, apart from those of chips without events. If no table has a
    standard name, any table of START and STOP counts. A file without one gives a warning. The
    MJDREF of a `gti` file is converted, but another TIMESYS or TIMEREF is refused.

    RXTE's event modes and merged Good Xenon data are decoded into PHA, PCUID and ANODEID, and their
    clock markers are dropped. ANODEID is that of HEASoft: 10, 11, 20, 21, 30 and 31 for the left
    and right anodes of the three xenon layers, 40 for propane, and 255 for none or several. A mode
    without channels gives one band, also after ``decodeevt``.

    A compressed file of over 16 MB is unpacked in the folder TMPDIR. That copy has no name, and
    disappears with the `Events` or the process. Without a response, there can be 65,536 channels.

    Examples
    --------
    >>> path = xt.simulate.write_events(xt.example().select(time_range=(0, 10)), "source.evt")
    >>> events = xt.read_events("source.evt", where={"energy": (2, 10)})
    >>> events.exposure
    10.0
    """
    events = read_event_list(
        paths,
        response=response,
        gti=gti,
        replace_gti=replace_gti,
        where=where,
        mission=mission,
        time_column=time_column,
        energy_column=energy_column,
        channel_column=channel_column,
    )
    events = select_times(events, time_range=time_range, exclude=exclude)
    return wrap(Events, select_region(events, region))
