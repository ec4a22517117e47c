"""One instrument's side of a cross-spectrum: its channels, background and noise model."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal, TypeAlias

import numpy as np

from xtiming._typing import Array, NumbersLike, Physical
from xtiming.data.units import as_array
from xtiming.fourier.summary import PassSummary
from xtiming.stats.counter import Counter
from xtiming.stats.deadtime import DeadTime
from xtiming.stats.noise import FittedNoise

#: A noise model by name, an object that describes one, or levels.
NoiseLike: TypeAlias = (
    Literal["auto", "poisson", "errors", "none"] | DeadTime | FittedNoise | NumbersLike
)
HEAVY_DEAD_TIME = 0.02  # the noise is then 4% low


@dataclass(frozen=True, eq=False)
class Side:
    """The data's own channels, or those of a reference from another instrument, after the pass."""

    summary: PassSummary
    noise: NoiseLike
    background: Array  # count/s in each channel
    counter: Counter | None = None

    @property
    def source_rate(self) -> Array:
        return self.summary.rate - self.background

    @property
    def trusts_noise(self) -> bool:
        """Whether the noise follows from the counts or errors, with no dead time left out."""
        plain = isinstance(self.noise, str) and self.noise != "none"
        light = self.summary.facts["dead_fraction"] <= HEAVY_DEAD_TIME
        return (plain and light) or isinstance(self.noise, DeadTime)


def channel_slices(sides: Sequence[Side]) -> list[slice]:
    """Where each side's channels are among all."""
    ends = np.cumsum([0, *(len(side.background) for side in sides)]).tolist()
    return [slice(first, stop) for first, stop in pairwise(ends)]


def background_rates(background: Physical, channels: int) -> Array:
    """One background rate a channel."""
    if background is None:
        return np.zeros(channels)
    rates = np.atleast_1d(as_array(background, "1/s", "background"))
    if rates.shape != (channels,) or not np.all((rates >= 0) & np.isfinite(rates)):
        raise ValueError(
            f"background must be {channels} rates in count/s, one a channel and none negative; "
            f"got {background!r:.80}."
        )
    return rates


def totals_for(noises: Sequence[NoiseLike], channels: Sequence[int]) -> list[Array]:
    """The weights that add up a side's channels, for each side whose noise model needs them."""
    owner = np.repeat(np.arange(len(channels)), channels)
    needing = (at for at, noise in enumerate(noises) if isinstance(noise, DeadTime | FittedNoise))
    return [1.0 * (owner == at) for at in needing]
