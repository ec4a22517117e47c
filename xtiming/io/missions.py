"""How each instrument's channels map to energy."""

import re
from dataclasses import dataclass, replace

import numpy as np

from xtiming.data.bands import Bands
from xtiming.data.channel_axis import MAX_DETECTOR_CHANNELS, ChannelAxis, uncalibrated_axis
from xtiming.data.observation import ObservationInfo
from xtiming.io.header import Keywords
from xtiming.io.response import Channels, Response
from xtiming.io.rxte_headers import event_groups, group_energies


@dataclass(frozen=True)
class Instrument:
    """Channel `c` of `column` begins at `offset + gain * c` keV, if there is a gain."""

    mission: str  # patterns for TELESCOP and INSTRUME
    instrument: str = ".*"
    column: str = "pi"
    offset: float = 0.0
    gain: float | None = None
    #: Whether dead time is a fixed part of each CCD frame, which leaves the noise as it is.
    frames: bool = False
    #: Whether the column is an energy in eV, and so not the channel of the responses.
    in_ev: bool = False


XMM = Instrument("XMM.*", "EPN|EMOS.*|EPIC.*|", gain=0.001, frames=True, in_ev=True)
EROSITA = Instrument("(SRG.?)?EROSITA", gain=0.001, frames=True, in_ev=True)
RXTE = Instrument("R?XTE", "PCA|", column="pha")
_INSTRUMENTS = (
    Instrument("NICER", gain=0.01),
    Instrument("SWIFT", "XRT", gain=0.01, frames=True),
    Instrument("NUSTAR", offset=1.6, gain=0.04),
    XMM,
    Instrument("IXPE", gain=0.04),
    Instrument("CHANDRA|AXAF", "ACIS.*", offset=-0.0146, gain=0.0146, frames=True),
    Instrument("(INSIGHT.)?HXMT", "LE", offset=0.1, gain=13 / 1536),
    Instrument("(INSIGHT.)?HXMT", "ME", offset=3.0, gain=60 / 1024),
    Instrument("(INSIGHT.)?HXMT", "HE", offset=15.0, gain=370 / 256),
    Instrument("XRISM", "XTEND", gain=0.006, frames=True),
    Instrument("XRISM", "RESOLVE", gain=0.0005),
    Instrument("SUZAKU", "XIS.*", gain=0.00365, frames=True),
    EROSITA,
    Instrument("ASTROSAT", "LAXPC.*", column="channel"),
    Instrument("ASTROSAT", "SXT", frames=True),
    Instrument("EP|EINSTEIN.?PROBE", "FXT.*", frames=True),
    RXTE,
)


def find_instrument(mission: str, instrument: str) -> Instrument | None:
    """The table's entry for a TELESCOP and INSTRUME."""
    for entry in _INSTRUMENTS:
        pairs = (entry.mission, mission), (entry.instrument, instrument)
        if all(re.fullmatch(pattern, name, re.I) for pattern, name in pairs):
            return entry
    return None


def identify(keywords: Keywords, mission: str | None) -> tuple[ObservationInfo, Instrument | None]:
    """A file's facts and instrument. `mission`, such as "HXMT LE", overrides the header."""
    info = keywords.info()
    if mission is not None:
        name, _, part = mission.strip().partition(" ")
        info = replace(info, mission=name, instrument=part or info.instrument)
    entry = find_instrument(info.mission, info.instrument)
    if entry is None and mission is not None:
        raise ValueError(
            f"mission={mission!r} is not known. Write it as in 'NICER', 'NuSTAR', 'XMM EPN', "
            "'Swift XRT' or 'HXMT LE', or pass response= for any instrument."
        )
    return replace(info, dead_fraction=0.0, is_ccd=True) if entry and entry.frames else info, entry


def channel_energies(
    column: str, entry: Instrument | None, response: Channels | None, keywords: Keywords
) -> ChannelAxis:
    """The axis of a column of channels: from the response, else the mission's rule, else bare."""
    if response is not None:
        require_same_instrument(response, entry)
    if response is not None and not (entry and entry.in_ev and column == entry.column):
        if entry is RXTE:
            return ChannelAxis(
                column, channels=group_energies(event_groups(keywords), response, keywords.name)
            )
        return ChannelAxis(column, channels=response.bands, first_channel=response.first)
    if entry is None or entry.gain is None or column != entry.column:
        return uncalibrated_axis(column)
    edges = np.round(entry.offset + entry.gain * np.arange(MAX_DETECTOR_CHANNELS + 1), 10).astype(
        float
    )
    return ChannelAxis(column, channels=Bands(edges[:-1], edges[1:]))


def require_same_instrument(response: Channels | Response, entry: Instrument | None) -> None:
    """Refuse a response if it and the data (`entry`) are of known, different instruments."""
    other = find_instrument(response.mission, response.instrument)
    if entry is not None and other is not None and other is not entry:
        raise ValueError(
            f"The response {response.name} is for {response.mission} {response.instrument}, and "
            "the data are from another instrument. Give the response made for them."
        )
