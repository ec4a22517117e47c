"""The instruments that xtiming knows, and how their channels map to energy."""

import re
from dataclasses import KW_ONLY, dataclass, replace

import numpy as np

from xtiming.data.bands import Bands
from xtiming.data.channel_axis import MAX_DETECTOR_CHANNELS, ChannelAxis, uncalibrated_axis
from xtiming.data.observation import ObservationInfo
from xtiming.io import rxte
from xtiming.io.header import Header
from xtiming.io.response import Response, ResponseChannels


@dataclass(frozen=True)
class Instrument:
    """An instrument. If it has a `gain`, channel c begins at ``offset + gain * c`` keV."""

    #: Regular expressions for TELESCOP and INSTRUME.
    mission_pattern: str
    instrument_pattern: str = ".*"
    _: KW_ONLY
    #: The column that holds the channels.
    column: str = "pi"
    offset: float = 0.0
    gain: float | None = None
    is_ccd: bool = False
    #: Whether the column holds energies in eV, and not the channels of the response.
    column_in_ev: bool = False
    #: For an optical telescope, the bits of QUALITY that make a row useless.
    bad_quality: int | None = None


XMM = Instrument("XMM.*", "EPN|EMOS.*|EPIC.*|", gain=0.001, is_ccd=True, column_in_ev=True)
EROSITA = Instrument("(SRG.?)?EROSITA", gain=0.001, is_ccd=True, column_in_ev=True)
RXTE = Instrument(
    "R?XTE", "PCA|", column="pha"
)  #: An attitude tweak, safe mode, coarse pointing, pointing at the Earth, and a momentum dump.
_BAD_POINTING = 1 | 2 | 4 | 8 | 32

_INSTRUMENTS = (
    Instrument("NICER", gain=0.01),
    Instrument("SWIFT", "XRT", gain=0.01, is_ccd=True),
    Instrument("NUSTAR", offset=1.6, gain=0.04),
    XMM,
    Instrument("IXPE", gain=0.04),
    Instrument("CHANDRA|AXAF", "ACIS.*", offset=-0.0146, gain=0.0146, is_ccd=True),
    Instrument("(INSIGHT.)?HXMT", "LE", offset=0.1, gain=13 / 1536),
    Instrument("(INSIGHT.)?HXMT", "ME", offset=3.0, gain=60 / 1024),
    Instrument("(INSIGHT.)?HXMT", "HE", offset=15.0, gain=370 / 256),
    Instrument("XRISM", "XTEND", gain=0.006, is_ccd=True),
    Instrument("XRISM", "RESOLVE", gain=0.0005),
    Instrument("SUZAKU", "XIS.*", gain=0.00365, is_ccd=True),
    EROSITA,
    Instrument("ASTROSAT", "LAXPC.*", column="channel"),
    Instrument("ASTROSAT", "SXT", is_ccd=True),
    Instrument("EP|EINSTEIN.?PROBE", "FXT.*", is_ccd=True),
    RXTE,
    # The further bit marks the rows that the mission has excluded by hand.
    Instrument("TESS", is_ccd=True, bad_quality=_BAD_POINTING | 128),
    Instrument("KEPLER|K2", is_ccd=True, bad_quality=_BAD_POINTING | 256),
)


def find_instrument(telescop: str, instrume: str) -> Instrument | None:
    """Return the instrument that the keywords TELESCOP and INSTRUME name; None if unknown."""
    for instrument in _INSTRUMENTS:
        mission_matches = re.fullmatch(instrument.mission_pattern, telescop, re.I)
        if mission_matches and re.fullmatch(instrument.instrument_pattern, instrume, re.I):
            return instrument
    return None


def identify(header: Header, mission: str | None) -> tuple[ObservationInfo, Instrument | None]:
    """Return a file's metadata and instrument. A `mission` such as "HXMT LE" overrides it."""
    info = header.observation_info()
    if mission is not None:
        telescop, _, instrume = mission.strip().partition(" ")
        info = replace(info, mission=telescop, instrument=instrume or info.instrument)
    instrument = find_instrument(info.mission, info.instrument)
    if instrument is None and mission is not None:
        raise ValueError(
            f"mission={mission!r} is not known. Write it as in 'NICER', 'NuSTAR', 'XMM EPN', "
            "'Swift XRT' or 'HXMT LE', or pass response= for any instrument."
        )
    if instrument is not None and instrument.is_ccd:
        info = replace(info, dead_fraction=0.0, is_ccd=True)
    return info, instrument


def calibrate_channels(
    column: str, instrument: Instrument | None, response: ResponseChannels | None, header: Header
) -> ChannelAxis:
    """Give energies to a column of channels: from the response, or else from the gain, if any."""
    if response is not None:
        require_same_instrument(response, instrument)
        if instrument is RXTE:
            groups = rxte.event_channel_groups(header)
            bands = rxte.group_energies(groups, response, header.file_name)
            return ChannelAxis(column, channels=bands)
        if not (instrument and instrument.column_in_ev and column == instrument.column):
            return ChannelAxis(
                column, channels=response.bands, first_channel=response.first_channel
            )

    if instrument is None or instrument.gain is None or column != instrument.column:
        return uncalibrated_axis(column)
    channels = np.arange(MAX_DETECTOR_CHANNELS + 1, dtype=np.float64)
    edges = np.round(instrument.offset + instrument.gain * channels, 10)
    return ChannelAxis(column, channels=Bands(edges[:-1], edges[1:]))


def require_same_instrument(
    response: ResponseChannels | Response, data_instrument: Instrument | None
) -> None:
    """Refuse a response that is known to be for another instrument than the data."""
    response_instrument = find_instrument(response.mission, response.instrument)
    if data_instrument is None or response_instrument is None:
        return
    if response_instrument is not data_instrument:
        raise ValueError(
            f"The response {response.file_name} is for {response.mission} {response.instrument}, "
            "and the data are from another instrument. Give the response made for them."
        )
