"""What an observation's headers say about it."""

from dataclasses import dataclass

from xtiming._messages import warn

SIMULATION = "Simulation"  # the mission of simulated data


@dataclass(frozen=True)
class Info:
    """Facts about an observation. An empty string or None means unknown."""

    mission: str = ""
    instrument: str = ""
    detector: str = ""  # DETNAM, where an instrument has several
    target: str = ""
    files: tuple[str, ...] = ()
    time_system: str = ""
    time_place: str = ""  # TIMEREF: where the arrival times apply
    epoch: tuple[int, float] | None = None  # MJD of time zero: whole days and fraction
    clock: float | None = None  # seconds between possible time stamps
    dead_fraction: float = 0.0  # dead time of the kind that changes the noise
    frames: bool = False  # dead time is a fixed part of a CCD's frames, which leaves the noise
    subtracted: bool = False  # a background has been subtracted
    columns: tuple[str, ...] = ()  # those that a light curve's rates came from

    @property
    def name(self) -> str:
        """How messages refer to the observation."""
        if not self.files:
            return "the data"
        more = len(self.files) - 1
        return self.files[0] + (f" (and {more} more)" if more else "")

    def same_detector(self, other: "Info") -> bool:
        """Whether the headers name one real detector."""
        mine, theirs = (
            [t.upper() for t in (i.mission, i.instrument, i.detector)] for i in (self, other)
        )
        return mine == theirs and self.mission not in ("", SIMULATION)


def epoch_shift(source: Info, onto: Info) -> float:
    """Seconds from the epoch of `onto` to that of `source`; zero if either is unknown."""
    if source.epoch is None or onto.epoch is None:
        return 0.0
    shift = 86400.0 * (source.epoch[0] - onto.epoch[0]) + 86400 * (source.epoch[1] - onto.epoch[1])
    return shift if abs(shift) >= 1e-6 else 0.0  # one epoch, written with fewer digits


def time_shift(source: Info, onto: Info) -> float:
    """Seconds to add to the times of `source` to put them on the clock of `onto`."""
    pairs = {
        "TIMESYS": (source.time_system, onto.time_system),
        "TIMEREF": (source.time_place, onto.time_place),
    }
    for keyword, (one, two) in pairs.items():
        if one and two and one != two:
            raise ValueError(
                f"The time systems do not match: {keyword} is {one} in {source.name} and {two} "
                f"in {onto.name}. Barycentre both in the same way."
            )
    missions = {source.mission, onto.mission} - {""}
    if len(missions) == 2 and "LOCAL" in pairs["TIMEREF"]:
        warn(
            f"{source.name} and {onto.name} hold times at two spacecraft, so lags between them "
            "include the light travel time. Barycentre both."
        )
    shift = epoch_shift(source, onto)
    if shift and "UTC" in pairs["TIMESYS"]:
        raise ValueError(
            f"The time systems do not match: {source.name} and {onto.name} count UTC from "
            "different epochs, so leap seconds may separate them. Convert both to TT or TDB."
        )
    return shift
