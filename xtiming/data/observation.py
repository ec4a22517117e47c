"""The package's one interface to an observation.

Users hold `Events` and `LightCurves`. Everything inside the package works on the `Observation`
behind them, which `data.public.observation_of` gives.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from xtiming._messages import printable
from xtiming._typing import Array, Physical
from xtiming.data import gti as gtis
from xtiming.data.bands import Bands
from xtiming.data.info import Info


@dataclass(frozen=True, eq=False)
class Observation(ABC):
    """Good times and facts. An `EventList` adds photons to them, and a `CurveSet` bins."""

    gti: Array
    info: Info

    @property
    def exposure(self) -> float:
        return float(gtis.lengths(self.gti).sum())

    @property
    def longest_stretch(self) -> float:
        return float(gtis.lengths(self.gti).max())

    @property
    @abstractmethod
    def detectors(self) -> int:
        """How many detectors were read together."""

    @property
    @abstractmethod
    def holes(self) -> Array:
        """Good time that is empty beyond chance: rows of start, stop and events expected."""

    @abstractmethod
    def holds_counts(self) -> bool:
        """Whether time bins hold whole counts, as Poisson noise assumes."""

    @abstractmethod
    def bands_for(self, wanted: Physical) -> Bands:
        """The bands to use for a `bands` argument."""

    @abstractmethod
    def shares_photons(self, other: "Observation") -> bool:
        """Whether both are seen to hold some of the same photons."""

    @abstractmethod
    def within(self, gti: Array) -> Self:
        """The part of the observation in these good times, which are inside its own."""

    @abstractmethod
    def contents(self) -> dict[str, str]:
        """The rows of `summary` that depend on the kind of data."""

    def stating(self, **facts: Any) -> Self:
        """A copy with other facts in its `info`."""
        return replace(self, info=replace(self.info, **facts))

    def selected(self, limits: Mapping[str, Array]) -> Self:
        """What remains inside all these good times, which are named by a user's arguments."""
        if not limits:
            return self
        remaining = gtis.intersection(self.gti, *limits.values())
        if not len(remaining):
            raise ValueError(
                f"{' and '.join(limits)} would leave no good time: that of {self.info.name} runs "
                f"from {self.gti[0, 0]:.12g} to {self.gti[-1, 1]:.12g} s. Give times on that clock."
            )
        return self.within(remaining)

    def summary(self) -> dict[str, str]:
        """What printing the observation shows."""
        info = self.info
        stretches = f"{len(self.gti):,} stretch" + "es" * (len(self.gti) != 1)
        rows = {
            "Mission": f"{info.mission} {info.instrument}".strip(),
            "Target": info.target,
            "Exposure": f"{self.exposure:.6g} s in {stretches}",
            "Longest stretch": f"{self.longest_stretch:.6g} s",
            **self.contents(),
            "Time system": f"{info.time_system} {info.time_place}".strip(),
            "Dead time": f"{info.dead_fraction:.1%}" if info.dead_fraction else "",
            "Files": info.name if info.files else "",
        }
        return {key: printable(value) for key, value in rows.items() if value}
