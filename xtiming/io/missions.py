"""How each instrument's channels map to energy."""

import re
from dataclasses import dataclass, replace

import numpy as np

from xtiming._typing import Array
from xtiming.data.axis import MOST_CHANNELS, Axis, channel_axis
from xtiming.data.bands import Bands
from xtiming.data.info import Info
from xtiming.io.header import Keywords
from xtiming.io.response import Channels, Response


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


XMM = Instrument("XMM.*", "EPN|EMOS.*|EPIC.*|", gain=0.001, frames=True)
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
    Instrument("XRISM", "RESOLVE"),
    Instrument("ASTROSAT", "LAXPC.*", column="channel"),
    Instrument("ASTROSAT", "SXT", frames=True),
    Instrument("EP|EINSTEIN.?PROBE", "FXT.*", frames=True),
    RXTE,
)
#: The first of the PCA's 256 channels in each of the 129 channels of Standard 2 data.
_STANDARD_2 = np.r_[0, 5:54, 54:136:2, 136:238:3, 238:251:4, 256]


def find_instrument(mission: str, instrument: str) -> Instrument | None:
    """The table's entry for a TELESCOP and INSTRUME."""
    for entry in _INSTRUMENTS:
        pairs = (entry.mission, mission), (entry.instrument, instrument)
        if all(re.fullmatch(pattern, name, re.I) for pattern, name in pairs):
            return entry
    return None


def identify(keywords: Keywords, mission: str | None) -> tuple[Info, Instrument | None]:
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
    return replace(info, dead_fraction=0.0, frames=True) if entry and entry.frames else info, entry


def channel_energies(
    column: str, entry: Instrument | None, response: Channels | None, keywords: Keywords
) -> Axis:
    """The axis of a column of channels: from the response, else the mission's rule, else bare."""
    if response is not None:
        require_same_instrument(response, entry)
    # XMM's PI is in eV, and is not the channel of its responses.
    if response is not None and not (entry is XMM and column == XMM.column):
        if entry is RXTE:
            return Axis(column, channels=_rxte_channels(response, keywords))
        return Axis(column, channels=response.bands, first=response.first)
    if entry is None or entry.gain is None or column != entry.column:
        return channel_axis(column)
    edges = np.round(entry.offset + entry.gain * np.arange(MOST_CHANNELS + 1), 10)
    return Axis(column, channels=Bands(edges[:-1], edges[1:]))


def require_same_instrument(response: Channels | Response, entry: Instrument | None) -> None:
    """Refuse a response if it and the data (`entry`) are of known, different instruments."""
    other = find_instrument(response.mission, response.instrument)
    if entry is not None and other is not None and other is not entry:
        raise ValueError(
            f"The response {response.name} is for {response.mission} {response.instrument}, and "
            "the data are from another instrument. Give the response made for them."
        )


def rxte_groups(descriptor: str) -> Array:
    """(first, last) PCA channel of each group in a list such as `0~4,5~6,7,8:11`."""
    groups = []
    for item in descriptor.strip("() ").split(","):
        span, _, width = item.partition(";")
        numbers = [int(number) for number in re.findall(r"\d+", span)]
        step = int(width or 1) if ":" in span or width else numbers[-1] - numbers[0] + 1
        groups += [(c, c + step - 1) for c in range(numbers[0], numbers[-1] + 1, step)]
    return np.array(groups)


def _rxte_channels(response: Channels, keywords: Keywords) -> Bands:
    """Energies of the groups that PHA indexes, or of all 256 channels if there are no groups."""
    found = re.search(r"C\[([\d~:;,]+)\]", keywords.text("TEVTB2"))
    groups = rxte_groups(found[1] if found else "0:255")
    bands = response.bands
    if len(bands) == len(groups):
        return bands
    if len(bands) not in (129, 256):
        raise ValueError(
            f"The response {response.name} has {len(bands)} channels, and {keywords.name} has "
            f"{len(groups)}. Give one made for this data mode, or one of 129 or 256 channels."
        )
    edges = (_STANDARD_2 if len(bands) == 129 else np.arange(257), np.r_[bands.low, bands.high[-1]])
    return Bands(np.interp(groups[:, 0], *edges), np.interp(groups[:, 1] + 1, *edges))
