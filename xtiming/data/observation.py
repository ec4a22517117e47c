"""What all observations have: good times, and the metadata from their headers.

Users hold `Events` and `LightCurves`. Each of those wraps an `Observation`, which is what the rest
of the package works on.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from xtiming._messages import printable, warn
from xtiming._typing import BandsLike, FloatArray
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands

#: The mission of simulated data.
SIMULATION = "Simulation"
SECONDS_PER_DAY = 86400.0
#: If inputs that are used together share less of their time than this, the user is told.
MIN_SHARED_TIME = 0.5
#: A time that is this many lengths of the observation away from it may be on another clock.
_FAR_FACTOR = 10


@dataclass(frozen=True, kw_only=True)
class ObservationInfo:
    """What the headers say about an observation. An empty string or None means unknown."""

    mission: str = ""
    instrument: str = ""
    #: DETNAM, for an instrument with several detectors.
    detector: str = ""
    target: str = ""
    #: OBS_ID, or else the name of the file without its ending.
    obs_id: str = ""
    files: tuple[str, ...] = ()
    #: TIMESYS, such as "TT".
    time_system: str = ""
    #: TIMEREF: the place where the arrival times apply, such as "SOLARSYSTEM".
    time_reference: str = ""
    #: The MJD of time zero, as whole days and a fraction of a day.
    mjdref: tuple[int, float] | None = None
    #: Seconds between possible time stamps.
    clock_tick: float | None = None
    #: The fraction of dead time, if it is of the kind that changes the noise.
    dead_fraction: float = 0.0
    #: A CCD is dead for a fixed part of each frame. That leaves the Poisson noise unchanged.
    is_ccd: bool = False
    background_subtracted: bool = False
    #: The columns that a light curve's rates were read from.
    rate_columns: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        """What messages call the observation."""
        if not self.files:
            return "the data"
        if len(self.files) == 1:
            return self.files[0]
        return f"{self.files[0]} (and {len(self.files) - 1} more)"

    @property
    def instrument_name(self) -> str:
        """The mission and the instrument, as in "XMM EPN"."""
        return f"{self.mission} {self.instrument}".strip()

    @property
    def epoch(self) -> float | None:
        """The MJD of time zero, as one number. It is exact to a microsecond."""
        return None if self.mjdref is None else sum(self.mjdref)

    def is_same_detector(self, other: "ObservationInfo") -> bool:
        """Return whether both headers name the same real detector."""
        return (
            self.mission not in ("", SIMULATION)
            and self.mission.upper() == other.mission.upper()
            and self.instrument.upper() == other.instrument.upper()
            and self.detector.upper() == other.detector.upper()
        )


def to_mjd(time: FloatArray, epoch: float) -> FloatArray:
    """Convert seconds from the MJD `epoch` to dates, in the same time scale."""
    return epoch + time / SECONDS_PER_DAY


def describe_dates(first: float, last: float) -> str:
    """Write a span of dates."""
    return f"MJD {first:.3f}–{last:.3f}"


def mjdref_shift(source: ObservationInfo, target: ObservationInfo) -> float:
    """Return the seconds from the MJDREF of `target` to that of `source`; 0 if one is unknown."""
    if source.mjdref is None or target.mjdref is None:
        return 0.0
    whole_days = source.mjdref[0] - target.mjdref[0]
    fraction = source.mjdref[1] - target.mjdref[1]
    shift = SECONDS_PER_DAY * whole_days + SECONDS_PER_DAY * fraction
    # Less than a microsecond means the same MJDREF, written with fewer digits.
    return shift if abs(shift) >= 1e-6 else 0.0


def time_shift(source: ObservationInfo, target: ObservationInfo) -> float:
    """Return the seconds to add to the times of `source` to put them on the clock of `target`."""
    time_systems = (source.time_system, target.time_system)
    time_references = (source.time_reference, target.time_reference)
    for keyword, (first, second) in {"TIMESYS": time_systems, "TIMEREF": time_references}.items():
        if first and second and first != second:
            raise ValueError(
                f"The time systems do not match: {keyword} is {first} in {source.name} and "
                f"{second} in {target.name}. Barycentre both in the same way."
            )

    missions = {source.mission, target.mission} - {""}
    if len(missions) == 2 and "LOCAL" in time_references:
        warn(
            f"{source.name} and {target.name} hold arrival times at two spacecraft, so lags "
            "between them include the light travel time. Barycentre both."
        )

    shift = mjdref_shift(source, target)
    if shift and "UTC" in time_systems:
        raise ValueError(
            f"The time systems do not match: {source.name} and {target.name} count UTC from "
            "different epochs, so leap seconds may separate them. Convert both to TT or TDB."
        )
    return shift


def warn_if_little_time_is_shared(shared: float, exposures: Mapping[str, float]) -> None:
    """Warn if inputs that are read together share little time. The keys are their names."""
    longest = max(exposures, key=lambda name: exposures[name])
    shortest = min(exposures, key=lambda name: exposures[name])
    if shared < MIN_SHARED_TIME * exposures[longest]:
        warn(
            f"Only the time that all the inputs have is used: {shared:.6g} s, although {longest} "
            f"has {exposures[longest]:.6g} s. The shortest is {shortest}, with "
            f"{exposures[shortest]:.6g} s. To use more, leave that one out."
        )


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """Good times and metadata. An `EventList` adds photons, and a `CurveSet` adds time bins."""

    gti: FloatArray
    info: ObservationInfo

    @property
    def exposure(self) -> float:
        return float(gtis.lengths(self.gti).sum())

    @property
    def longest_stretch(self) -> float:
        return float(gtis.lengths(self.gti).max())

    @property
    @abstractmethod
    def n_detectors(self) -> int:
        """The number of detectors that were read together."""

    @property
    @abstractmethod
    def dropouts(self) -> FloatArray:
        """Gaps inside the good time, as rows of start, stop and the number of events expected."""

    @abstractmethod
    def holds_counts(self) -> bool:
        """Return whether time bins hold whole counts, as Poisson noise assumes."""

    @abstractmethod
    def choose_bands(self, wanted: BandsLike | None) -> Bands:
        """Return the bands to use for a user's `bands` argument."""

    @abstractmethod
    def shares_photons(self, other: "Observation") -> bool:
        """Return whether there is evidence that both hold some of the same photons."""

    @abstractmethod
    def with_gti(self, gti: FloatArray) -> Self:
        """Return the part of the observation in `gti`, which must lie inside its good times."""

    @abstractmethod
    def describe_contents(self) -> dict[str, str]:
        """Return the rows of `describe` that differ between events and light curves."""

    def with_metadata(self, **changes: Any) -> Self:
        """Return a copy with some fields of `info` changed."""
        return replace(self, info=replace(self.info, **changes))

    def restrict_times(self, gti_by_argument: Mapping[str, FloatArray]) -> Self:
        """Keep the times inside every GTI list. The keys name the user's arguments."""
        if not gti_by_argument:
            return self
        remaining = gtis.intersect(self.gti, *gti_by_argument.values())
        if len(remaining) == 0:
            raise ValueError(
                f"{' and '.join(gti_by_argument)} would leave no good time. The good time of "
                f"{self.info.name} runs from {self.gti[0, 0]:.12g} to {self.gti[-1, 1]:.12g} s. "
                "Give times on that clock."
            )
        for argument, gti in gti_by_argument.items():
            self._warn_if_on_another_clock(argument, gti)
        return self.with_gti(remaining)

    def _warn_if_on_another_clock(self, argument: str, kept: FloatArray) -> None:
        """Warn about a selection that does nothing, if its times are far from those of the data."""
        start = self.gti[0, 0]
        stop = self.gti[-1, 1]
        keeps_everything = np.any((kept[:, 0] <= start) & (kept[:, 1] >= stop))
        edges = kept[np.isfinite(kept)]
        distance = np.maximum(start - edges, edges - stop)
        is_round = np.array([float(f"{edge:.1g}") == edge for edge in edges.tolist()], bool)
        # 0, or a round number such as 1e9, is a usual way to leave an end open.
        is_open_end = (edges <= 0) | ((edges > stop) & is_round)
        is_far = (distance > _FAR_FACTOR * (stop - start)) & (distance > abs(start) / 2)
        is_far &= ~is_open_end
        if argument == "exclude":
            is_suspect = keeps_everything and len(edges) > 0
        elif argument == "gti":  # it may list other observations too
            is_suspect = keeps_everything and is_far.any() and np.all(is_far | is_open_end)
        else:
            is_suspect = is_far.any()
        if not is_suspect:
            return
        what = f"{argument} drops nothing"
        if not keeps_everything:
            what = f"The time {edges[is_far][0]:.12g} in {argument} has no effect"
        warn(
            f"{what}: the good times of {self.info.name} run from {start:.12g} to {stop:.12g} s. "
            "Give times on that clock."
        )

    def describe(self) -> dict[str, str]:
        """Return the rows that are shown when the observation is printed."""
        info = self.info
        stretches = "stretch" if len(self.gti) == 1 else "stretches"
        span = self.gti.ravel()[[0, -1]]
        rows = {
            "Mission": info.instrument_name,
            "Target": info.target,
            "Dates": "" if info.epoch is None else describe_dates(*to_mjd(span, info.epoch)),
            "Exposure": f"{self.exposure:.6g} s in {len(self.gti):,} {stretches}",
            "Longest stretch": f"{self.longest_stretch:.6g} s",
            **self.describe_contents(),
            "Time system": f"{info.time_system} {info.time_reference}".strip(),
            "Dead time": f"{info.dead_fraction:.1%}" if info.dead_fraction else "",
            "Files": info.name if info.files else "",
        }
        return {key: printable(value) for key, value in rows.items() if value}
