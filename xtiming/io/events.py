"""Read event files."""

from dataclasses import replace

import numpy as np
from astropy import units as u

from xtiming._messages import warn
from xtiming._typing import PathLike
from xtiming.data.channel_axis import SINGLE_BAND_AXIS, ChannelAxis
from xtiming.data.event_list import EventList, join_detectors
from xtiming.data.event_stream import (
    CHUNK_ROWS,
    EventStream,
    RangeFilter,
    RowFilter,
    ValueFilter,
    Where,
    make_filters,
)
from xtiming.io import rxte
from xtiming.io.files import expand_patterns, load_files
from xtiming.io.gti import HOW_TO_REPLACE_GTI, GtiLike, read_file_gti, read_user_gti
from xtiming.io.header import Extension, describe_extensions
from xtiming.io.missions import (
    EROSITA,
    RXTE,
    Instrument,
    calibrate_channels,
    identify,
    require_same_instrument,
)
from xtiming.io.regions import read_sky_cards
from xtiming.io.response import ResponseChannels, read_channels
from xtiming.io.sources import EVENT_EXTENSIONS, Sources, is_lightcurve, read_tables

#: Another column of times may differ from TIME by this many seconds without a warning.
_MAX_CLOCK_OFFSET = 0.1


def read_event_list(
    paths: Sources,
    *,
    response: PathLike | None,
    gti: GtiLike | None,
    replace_gti: bool,
    where: Where | None,
    mission: str | None,
    time_column: str,
    energy_column: str | None,
    channel_column: str | None,
) -> EventList:
    """Read the files of simultaneous detectors. See `xtiming.read_events`."""
    if energy_column and (channel_column or response):
        raise ValueError("Give energy_column, or channel_column and response, but not both.")
    channels = None if response is None else read_channels(response)
    user_gti = read_user_gti(gti, replace_gti=replace_gti)
    time_column = time_column.lower()

    detectors = []
    for source in load_files(expand_patterns(paths)):
        tables = read_tables(source)
        table = _find_event_table(tables, time_column, getattr(source, "name", "The table"))
        info, instrument = identify(table.header, mission)
        info = replace(info, clock_tick=table.header.time_step)
        if instrument is RXTE:
            table = rxte.decode_event_words(table)
        axis = _find_energy_axis(
            table, instrument, channels, energy_column=energy_column, channel_column=channel_column
        )
        stream = _make_stream(table, time_column, axis, instrument, where)
        if channels is not None:
            _require_response_covers_events(stream, table.file_name, channels)

        file_gti = None if replace_gti else read_file_gti(tables, table.header, stream)
        if file_gti is not None:
            _warn_if_gti_is_for_another_column(table, time_column)
        extra_gti = None if user_gti is None else user_gti.on_clock_of(info)
        if file_gti is None and extra_gti is None:
            warn(
                f"{table.file_name} has no GTI table, so all the time from its first event to "
                "its last counts as good. If the observation has gaps, pass gti=."
            )
        try:
            first_gti = extra_gti if file_gti is None else file_gti
            events = EventList.from_streams([stream], first_gti, info)
        except ValueError as error:
            if file_gti is None:
                raise
            raise ValueError(f"{error} {HOW_TO_REPLACE_GTI}") from None
        if extra_gti is not None:
            events = events.restrict_times({"gti": extra_gti})
        detectors.append(events)
    return join_detectors(detectors).restrict_gti_to_filter(where)


def _warn_if_gti_is_for_another_column(table: Extension, time_column: str) -> None:
    if time_column == "time" or "time" not in table:
        return
    read_first_row = table.table.read(0, 1)
    chosen, usual = (
        read_first_row(name) * table.time_factor(name) for name in (time_column, "time")
    )
    offset = float(np.abs(chosen - usual).max())
    if offset > _MAX_CLOCK_OFFSET:
        warn(
            f"The {time_column} column of {table.file_name} differs from TIME by {offset:.4g} s, "
            "and its good times probably belong to TIME. They would then cut off events, and "
            f"include time without any. {HOW_TO_REPLACE_GTI}"
        )


def _find_event_table(tables: list[Extension], time_column: str, file_name: str) -> Extension:
    with_times = [table for table in tables if time_column in table and table.name != "BADPIX"]
    candidates = [table for table in with_times if not is_lightcurve(table)]
    # A light curve may be followed by housekeeping tables, which have times too.
    follows_lightcurve = bool(candidates) and candidates[0] is not with_times[0]
    if not candidates or (follows_lightcurve and candidates[0].name != "EVENTS"):
        if any(is_lightcurve(table) for table in tables):
            raise ValueError(
                f"{file_name} is a light curve, not an event list. Use xt.read_lightcurves."
            )
        raise ValueError(
            f"{file_name} is not an event list: no table has a {time_column.upper()} column. It "
            f"holds {describe_extensions(tables)}. Give an event file, or name the column with "
            "time_column=."
        )
    best = max(candidates, key=lambda table: (table.name in EVENT_EXTENSIONS, table.n_rows))
    if best.n_rows == 0:
        raise ValueError(f"{file_name} holds no events. Check the filters that made it.")
    return best


def _find_energy_axis(
    table: Extension,
    instrument: Instrument | None,
    response: ResponseChannels | None,
    *,
    energy_column: str | None,
    channel_column: str | None,
) -> ChannelAxis:
    """Choose the column that gives the energies, and work out how to convert it."""
    if energy_column:
        return _axis_of_energies(table, table.find_column(energy_column, "energy_column"))
    wants_channels = channel_column or response
    if "energy" in table and not wants_channels and not _energies_copy_channels(table, instrument):
        return _axis_of_energies(table, "energy")

    if channel_column:
        column: str | None = table.find_column(channel_column, "channel_column")
    else:
        preferred = "pi"
        if instrument:
            preferred = instrument.column
        elif response:
            preferred = response.channel_type.lower()
        column = next((name for name in (preferred, "pi", "pha", "channel") if name in table), None)
    if column is None:
        if response is not None:
            raise ValueError(
                f"{table.file_name} has no PI or PHA column for the response. Give channel_column=."
            )
        return SINGLE_BAND_AXIS

    is_in_ev = instrument is not None and instrument.column_in_ev and column == instrument.column
    if is_in_ev and table.table.read(0, 1)(column).dtype.kind == "f":
        if response is not None:
            require_same_instrument(response, instrument)
        return ChannelAxis(column, factor=1e-3)
    return calibrate_channels(column, instrument, response, table.header)


def _axis_of_energies(table: Extension, column: str) -> ChannelAxis:
    unit = table.unit(column) or "keV"
    try:
        to_kev = u.Unit({"kev": "keV", "ev": "eV"}.get(unit.lower(), unit)).to("keV")
    except ValueError:
        raise ValueError(
            f"The {column} column of {table.file_name} is in {unit!r}, which is no energy unit. "
            "Name another with energy_column= or channel_column=."
        ) from None
    return ChannelAxis(column, factor=float(to_kev))


def _energies_copy_channels(table: Extension, instrument: Instrument | None) -> bool:
    """Return whether the energies were simply computed from the channels, as Stingray's are.

    The channels are then used instead, so that band edges fall between whole channels.
    """
    if instrument is None or instrument.gain is None or instrument.column not in table:
        return False
    read_column = table.table.read(0, min(table.n_rows, 1000))
    energy = read_column("energy")
    channel = read_column(instrument.column)
    if energy.dtype.kind != "f" or channel.dtype.kind not in "iu":
        return False
    position_in_channel = (energy - instrument.offset) / instrument.gain - channel
    return bool(np.ptp(position_in_channel) < 0.01 and -0.01 < position_in_channel[0] < 1)


def _make_stream(
    table: Extension,
    time_column: str,
    axis: ChannelAxis,
    instrument: Instrument | None,
    where: Where | None,
) -> EventStream:
    header = table.header
    needed_columns = [column for column in (time_column, axis.column) if column]
    read_first_row = table.table.read(0, 1)
    for column in needed_columns:
        values = read_first_row(column)
        if values.ndim != 1 or values.dtype.kind not in "iuf":
            raise ValueError(
                f"The {column} column of {table.file_name} does not hold one number per event. "
                "Name another with time_column=, energy_column= or channel_column=."
            )

    # The reader's own rules, each with a description of the events that it drops.
    rules: dict[str, RowFilter] = {}
    for column in needed_columns:
        null = table.nulls.get(column)
        # A null below the first channel needs no filter, since it falls in no band.
        if null is not None and (column == time_column or null >= axis.first_channel):
            is_known = ValueFilter(column, null, invert=True, stored=True)
            rules[f"its {column.upper()} is the null value, {null}"] = is_known
    if instrument is RXTE and rxte.PHOTON_COLUMN in table:
        rules["its word is a clock or error marker"] = ValueFilter(rxte.PHOTON_COLUMN, 1)
    if instrument is EROSITA and instrument.column in table:
        # The fainter pixels of an event have their own rows, with negative energies.
        rules["its PI is negative"] = RangeFilter(instrument.column, 0.0, np.inf)
    user_filters = () if where is None else make_filters(where)

    stream = EventStream(
        table=table.table,
        energy_axis=axis,
        time_column=time_column,
        time_factor=table.time_factor(time_column),
        time_offset=header.time_zero + header.offset_to_bin_centre(header.time_step),
        filters=(*user_filters, *rules.values()),
        sky_cards=read_sky_cards(table),
    )
    stream.read_chunk(0).apply_filters()  # so that a faulty filter fails at once
    for description, rule in rules.items():
        chunks = (stream.read_chunk(index) for index in range(-(-table.n_rows // CHUNK_ROWS)))
        if not any(rule(rows).any() for rows in chunks):
            raise ValueError(
                f"Every event of {table.file_name} would be dropped, because {description}. Name "
                "another column with channel_column= or energy_column=, or make the file again."
            )
    return stream.with_index(table.file_name)


def _require_response_covers_events(
    stream: EventStream, file_name: str, response: ResponseChannels
) -> None:
    axis = stream.energy_axis
    if axis.channels is None:
        return
    rows = stream.read_chunk(0)
    is_beyond = rows.stored(axis.column) >= axis.first_channel + len(axis.channels)
    if is_beyond[rows.apply_filters()].sum() > 0.02 * len(is_beyond):
        raise ValueError(
            f"{is_beyond.mean():.0%} of the events of {file_name} are in channels beyond the "
            f"{len(axis.channels)} of {response.file_name}. Give the response made for these data, "
            "without rebinning."
        )
