"""Read event files."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from astropy import units as u

from xtiming._messages import warn
from xtiming._typing import PathLike, Physical
from xtiming.data.channel_axis import SINGLE_BAND_AXIS, ChannelAxis
from xtiming.data.event_list import EventList, join_detectors
from xtiming.data.event_stream import EventStream, ValueFilter, Where, make_filters
from xtiming.data.events import Events
from xtiming.data.public import presented
from xtiming.io.files import listed, load_each
from xtiming.io.good_times import REPLACE, GtiLike, given_times, in_times, own_times
from xtiming.io.header import Extension, contents
from xtiming.io.missions import (
    EROSITA,
    RXTE,
    Instrument,
    channel_energies,
    identify,
    require_same_instrument,
)
from xtiming.io.regions import RegionLike, in_region, sky_cards
from xtiming.io.response import Channels, read_channels
from xtiming.io.rxte_events import PHOTON, decoded
from xtiming.io.sources import Sources, holds_rates, tables_of


def read_events(
    paths: Sources,
    *,
    response: PathLike | None = None,
    gti: GtiLike | None = None,
    time_range: Physical = None,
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

    A file stays on disk and is read piece by piece when needed; a large compressed one is unpacked
    into a temporary file. Times include TIMEZERO, and refer to the centre of the clock's tick.

    Parameters
    ----------
    paths : path, pattern, astropy table or Stingray EventList, or a list of them
        Several are simultaneous detectors, whose good times intersect. Read separate observations
        one by one, and pass the list to `cross_matrix`.
    response : path, optional
        An RMF or RSP, whose EBOUNDS give the energies. Without one the mission's rule applies,
        and without that, bands are in channels.
    gti : path, table or (n, 2) array, optional
        Good times to intersect with the file's own. A file must be in the data's time system.
    replace_gti : bool
        Use `gti` in place of the file's own good times, for when those are wrong.
    time_range, where, exclude, region : optional
        See `Events.select`.
    mission : str, optional
        Overrides the header, as in ``"NuSTAR"`` or ``"HXMT LE"``.
    time_column, energy_column, channel_column : str, optional
        For columns with unusual names. Energies without a unit are keV.
    """
    if energy_column and (channel_column or response):
        raise ValueError("Give energy_column, or channel_column and response, but not both.")
    channels = None if response is None else read_channels(response)
    given, detectors = given_times(gti, replace_gti), []
    for source in load_each(listed(paths)):
        tables = tables_of(source)
        table = _event_table(tables, time_column.lower(), getattr(source, "name", "The table"))
        info, entry = identify(table.keywords, mission)
        table = decoded(table) if entry is RXTE else table
        axis = _axis(table, entry, channels, energy_column, channel_column)
        stream = _stream(table, time_column.lower(), axis, entry, where)
        _require_whole_response(stream, table, channels)
        own = None if replace_gti else own_times(tables, table.keywords, stream)
        limit = None if given is None else given.on_clock_of(info)
        if own is None and limit is None:
            warn(
                f"{table.keywords.name} has no GTI table, so all the time from its first event to "
                "its last counts as good. If the observation has gaps, pass gti=."
            )
        info = replace(info, clock_tick=table.keywords.time_step)
        try:
            events = EventList.from_streams([stream], limit if own is None else own, info)
        except ValueError as error:
            raise ValueError(f"{error} {REPLACE * (own is not None)}".strip()) from None
        detectors.append(events.restrict_times({} if limit is None else {"gti": limit}))
    events = in_times(
        join_detectors(detectors).restrict_gti_to_filter(where), None, time_range, exclude
    )
    return presented(Events, in_region(events, region))


def _event_table(tables: list[Extension], time: str, name: str) -> Extension:
    timed = [table for table in tables if time in table and table.name != "BADPIX"]
    candidates = [table for table in timed if not holds_rates(table)]
    if not candidates or (candidates[0] is not timed[0] and candidates[0].name != "EVENTS"):
        if any(map(holds_rates, tables)):
            raise ValueError(
                f"{name} is a light curve, not an event list. Use xt.read_lightcurves."
            )
        raise ValueError(
            f"{name} is not an event list: no table has a {time.upper()} column. It holds "
            f"{contents(tables)}. Give an event file, or name the column with time_column=."
        )
    table = max(candidates, key=lambda t: (t.name in ("EVENTS", "XTE_SE"), len(t.table)))
    if not len(table.table):
        raise ValueError(f"{name} holds no events. Check the filters that made it.")
    return table


def _axis(
    table: Extension,
    entry: Instrument | None,
    response: Channels | None,
    energy: str | None,
    channel: str | None,
) -> ChannelAxis:
    name = table.keywords.name
    if energy or ("energy" in table and not (channel or response or _follows_rule(table, entry))):
        column = table.named(energy or "energy", "energy_column")
        unit = table.table.units[column] or "keV"
        try:
            factor = u.Unit({"kev": "keV", "ev": "eV"}.get(unit.lower(), unit)).to("keV")
        except ValueError:
            raise ValueError(
                f"The {column} column of {name} is in {unit!r}, which is no energy. Name another "
                "with energy_column= or channel_column=."
            ) from None
        return ChannelAxis(column, factor=float(factor))
    preferred = entry.column if entry else response.kind.lower() if response else "pi"
    usual = (column for column in (preferred, "pi", "pha", "channel") if column in table)
    found = table.named(channel, "channel_column") if channel else next(usual, None)
    if (
        found is not None
        and entry
        and entry.in_ev
        and found == entry.column
        and _holds_floats(table, found)
    ):
        if response is not None:
            require_same_instrument(response, entry)
        return ChannelAxis(found, factor=1e-3)
    if found is not None:
        return channel_energies(found, entry, response, table.keywords)
    if response is not None:
        raise ValueError(f"{name} has no PI or PHA column for the response. Give channel_column=.")
    return SINGLE_BAND_AXIS


def _holds_floats(table: Extension, column: str) -> bool:
    return bool(table.table.read(0, 1)(column).dtype.kind == "f")


def _follows_rule(table: Extension, entry: Instrument | None) -> bool:
    """Whether the energies were only worked out from the channels, as Stingray's are."""
    if entry is None or entry.gain is None or entry.column not in table:
        return False
    rows = table.table.read(0, min(len(table.table), 1000))
    if rows("energy").dtype.kind != "f" or rows(entry.column).dtype.kind not in "iu":
        return False
    inside = (rows("energy") - entry.offset) / entry.gain - rows(entry.column)
    return bool(np.ptp(inside) < 0.01 and -0.01 < inside[0] < 1)


def _stream(
    table: Extension, time: str, axis: ChannelAxis, entry: Instrument | None, where: Where | None
) -> EventStream:
    keywords = table.keywords
    first = table.table.read(0, 1)
    for column in filter(None, (time, axis.column)):
        if first(column).ndim != 1 or first(column).dtype.kind not in "iuf":
            raise ValueError(
                f"The {column} column of {keywords.name} does not hold one number an event. Name "
                "another with time_column=, energy_column= or channel_column=."
            )
    filters = () if where is None else make_filters(where)
    for column in {time, axis.column} & table.nulls.keys():
        if (
            column == time or table.nulls[column] >= axis.first_channel
        ):  # below that, it is in no band
            filters += (ValueFilter(column, table.nulls[column], invert=True, stored=True),)
    if entry is RXTE and PHOTON in table:
        filters += (ValueFilter(PHOTON, 1),)
    if (
        entry is EROSITA and entry.column in table
    ):  # a pattern's minor pixels have negative energies
        filters += make_filters({entry.column: (0, np.inf)})
    offset = keywords.time_zero + keywords.to_centre(keywords.time_step)
    stream = EventStream(
        table.table,
        axis,
        time,
        table.time_factor(time),
        offset,
        filters,
        sky_cards=sky_cards(table),
    )
    stream.read_chunk(0).apply_filters()  # a faulty filter fails here, not deep in a pass
    return stream.with_index(keywords.name)


def _require_whole_response(
    stream: EventStream, table: Extension, response: Channels | None
) -> None:
    axis = stream.energy_axis
    if response is None or axis.channels is None:
        return
    beyond = stream.read_chunk(0).stored(axis.column) >= axis.first_channel + len(axis.channels)
    if beyond[stream.read_chunk(0).apply_filters()].sum() > 0.02 * len(beyond):
        raise ValueError(
            f"{beyond.mean():.0%} of the events of {table.keywords.name} are in channels beyond "
            f"the {len(axis.channels)} of {response.name}. Give the response made for these data, "
            "without rebinning."
        )
