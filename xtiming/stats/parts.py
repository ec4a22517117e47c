"""Frequency ranges cut into parts, each narrow enough to be flat.

Where power varies inside a range, its strongest frequencies outweigh the rest, and N overstates
the averages. So the paper's variances are taken part by part, and added.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from xtiming._typing import Array
from xtiming.stats.moments import Moments, positive
from xtiming.stats.scatter import Scatter


@dataclass(frozen=True, eq=False)
class Parts:
    """Moments along parts, at mean `frequency`. `first` is the index of each range's first part.

    `noise_spread` is the fractional variance of the noise level among the segments, where their
    signal is the same.
    """

    moments: Moments
    frequency: Array
    first: Array
    noise_spread: float = 0.0

    @classmethod
    def joined(cls, each: Sequence["Parts"]) -> "Parts":
        """The ranges of them all, end to end."""
        arrays = zip(*(one.moments.arrays for one in each), strict=True)
        offsets = np.cumsum([0, *(len(one.frequency) for one in each)])
        return cls(
            Moments(*(np.concatenate(own, axis=-1) for own in arrays)),
            np.concatenate([one.frequency for one in each]),
            np.concatenate([one.first + at for one, at in zip(each, offsets, strict=False)]),
            each[0].noise_spread,
        )

    @cached_property
    def count(self) -> Array:
        """The parts in each range."""
        return np.diff(self.first, append=len(self.frequency))

    @cached_property
    def n(self) -> Array:
        return np.add.reduceat(self.moments.n, self.first)

    @cached_property
    def _shares(self) -> Array:
        return self.moments.n / self.spread(self.n)

    def mean(self, values: Array) -> Array:
        """⟨x⟩ = Σ n x / N over the parts of each range, along the last axis."""
        return np.add.reduceat(values * self._shares, self.first, axis=-1)

    def spread(self, values: Array) -> Array:
        """Each range's value, repeated for its parts."""
        return np.repeat(values, self.count, axis=-1)

    @cached_property
    def whole(self) -> Moments:
        """The moments of the ranges."""
        return replace(Moments(*map(self.mean, self.moments.arrays)), n=self.n)

    @cached_property
    def own_scatter(self) -> Scatter:
        """The scatter of each part."""
        return Scatter.unbiased(self.moments)

    @cached_property
    def scatter(self) -> Scatter:
        """The scatter of each range. A single part gives that of the paper."""
        added = self.own_scatter.each(
            lambda own, flat: np.where(self.count > 1, self.mean(own * self._shares), flat),
            Scatter.gaussian(self.whole),
        )
        if not self.noise_spread:
            return added
        noise = Scatter.gaussian(self.whole.of_noise)
        return added.each(lambda own, level: own + self.noise_spread * level, noise)

    def weighted_frequency(self, detected: Array) -> Array:
        """⟨f P_r,sub⟩ / ⟨P_r,sub⟩ in the ranges whose reference is `detected`; elsewhere ⟨f⟩."""
        excess = np.atleast_2d(self.moments.reference_excess).sum(axis=0)
        weighted = self.mean(self.frequency * excess) / positive(self.mean(excess))
        ends = self.frequency[self.first], self.frequency[self.first + self.count - 1]
        detected = np.asarray(np.atleast_2d(detected).all(axis=0))
        return np.where(detected & (weighted > 0), weighted.clip(*ends), self.mean(self.frequency))
