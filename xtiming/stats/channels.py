"""Linear maps of the channels, and the products of what they make.

With S the channels' Fourier amplitudes, subjects are A S and references B S. Then G is the
diagonal of A C Bᴴ, and the powers are those of A C Aᴴ and B C Bᴴ. A noise matrix goes through the
same maps.

Each row of a map is one channel plus a mixture of a few sums of channels, U = W S. So all that a
map needs of C is its diagonal and C Wᵀ, which a pass can add up without ever holding C.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from xtiming._typing import Array
from xtiming.stats.moments import Moments


def index_of(sums: Array, weights: Array | float) -> int:
    """Which of the sums has these weights."""
    return int(np.flatnonzero(np.all(sums == weights, axis=1))[0])


def _dot(one: Array, two: Array) -> Array:
    return np.einsum("...k,...k->...", one, two)


@dataclass(frozen=True, eq=False)
class ChannelMap:
    """Row i is ``own[i] * S[channel[i]] + shared[..., i, :] @ U``, where U = `sums` @ S."""

    sums: Array  # (sum, channel)
    channel: Array
    own: Array
    shared: Array  # (..., row, sum); it may be complex, and depend on frequency

    @classmethod
    def of_channels(cls, sums: Array, count: int) -> Self:
        """The first `count` channels, as they are."""
        return cls(sums, np.arange(count), np.ones(count), np.zeros((count, len(sums))))

    @classmethod
    def of_sum(cls, sums: Array, index: int) -> Self:
        """A single row: one of the sums."""
        return cls(sums, np.zeros(1, int), np.zeros(1), np.eye(len(sums))[[index]])

    def __len__(self) -> int:
        return len(self.channel)

    def minus_channels(self, weights: Array) -> Self:
        """From a single sum, one row a channel, with that channel times its weight taken out."""
        shared = np.repeat(self.shared, len(weights), axis=-2)
        return replace(self, channel=np.arange(len(weights)), own=-weights, shared=shared)

    def after_outer(self, factor: Array, vector: Array, total: Array) -> Self:
        """A (I + `factor` × `vector` `total`ᵀ), with one factor a frequency; `total` is a sum."""
        added = factor[:, None] * self.applied(vector)
        which = np.arange(len(self.sums)) == index_of(self.sums, total)
        return replace(self, shared=self.shared + added[..., None] * which)

    def dense(self) -> Array:
        """The map as matrices (..., row, channel)."""
        return (
            self.own[:, None] * np.eye(self.sums.shape[1])[self.channel] + self.shared @ self.sums
        )

    def applied(self, values: Array) -> Array:
        """The map of values (..., channel), such as mean rates."""
        mixed = _dot(self.shared, (values @ self.sums.T)[..., None, :])
        return self.own * values[..., self.channel] + mixed


@dataclass(frozen=True, eq=False)
class Products:
    """What maps need of Hermitian matrices C: `power` is diag C, and `cross` is C Wᵀ."""

    sums: Array  # W, as (sum, channel)
    power: Array  # (..., channel)
    cross: Array  # (..., channel, sum)

    @classmethod
    def of_matrices(cls, real: Array, imag: Array, sums: Array) -> Self:
        cross = np.empty((*real.shape[:-1], len(sums)), complex)
        for part, out in ((real, cross.real), (imag, cross.imag)):
            # einsum, as BLAS would spend longer waking its threads than on these products.
            out[:] = np.einsum("...nm,km->...nk", part, sums)
        return cls(sums, np.diagonal(real, axis1=-2, axis2=-1), cross)

    @classmethod
    def of_diagonals(cls, diagonal: Array, sums: Array) -> Self:
        return cls(sums, diagonal, diagonal[..., None] * sums.T)

    @classmethod
    def joined(cls, parts: Sequence["Products"]) -> Self:
        """Of the block-diagonal matrices that these make, channel after channel."""
        return cls(
            np.concatenate([part.sums for part in parts], axis=-1),
            np.concatenate([part.power for part in parts], axis=-1),
            np.concatenate([part.cross for part in parts], axis=-2),
        )

    def block(self, channels: slice) -> Self:
        """Of the block of C on these channels. Each sum must be wholly inside them or outside."""
        sums = self.sums[:, channels]
        cross = self.cross[..., channels, :] * sums.any(axis=1)
        return replace(self, sums=sums, power=self.power[..., channels], cross=cross)

    def each(self, linear: Callable[[Array], Array]) -> Self:
        """Of the matrices that a linear function, such as an average, makes of these."""
        return replace(self, power=linear(self.power), cross=linear(self.cross))

    def plus_outer(self, factor: Array, vector: Array) -> Self:
        """Of C + `factor` × `vector` `vector`ᵀ, with one factor a matrix."""
        power = self.power + factor[..., None] * vector**2
        cross = self.cross + factor[..., None, None] * np.outer(vector, self.sums @ vector)
        return replace(self, power=power, cross=cross)

    @cached_property
    def among_sums(self) -> Array:
        """W C Wᵀ: the whole matrix of the sums."""
        return self.sums @ self.cross

    @property
    def total_power(self) -> Array:
        """1ᵀ C 1, where the plain sum of the channels is among the sums."""
        at = index_of(self.sums, 1)
        return self.among_sums[..., at, at].real

    def paired(self, a: ChannelMap, b: ChannelMap) -> Array:
        """The diagonal of A C Bᴴ, as (..., row). A map of one row pairs with every row.

        Rows that are paired and both hold a channel must hold the same one.
        """
        turned, terms = b.shared.conj(), []
        if a.own.any() and b.own.any():
            terms.append(a.own * b.own * self.power[..., a.channel])
        if a.own.any() and b.shared.any():
            terms.append(a.own * _dot(self.cross[..., a.channel, :], turned))
        if a.shared.any() and b.own.any():
            terms.append(b.own * _dot(a.shared, self.cross[..., b.channel, :].conj()))
        if a.shared.any() and b.shared.any():
            terms.append(_dot(a.shared, turned @ np.swapaxes(self.among_sums, -1, -2)))
        return sum(terms[1:], terms[0])


def moments_of(
    measured: Products, noise: Products, subjects: ChannelMap, references: ChannelMap, n: Array
) -> Moments:
    """The moments, as (subject, frequency), of products along frequency.

    A reference that all the subjects share has no axis of subjects.
    """

    def three(products: Products) -> tuple[Array, Array, Array]:
        reference = products.paired(references, references).real.T
        return (
            products.paired(subjects, references).T,
            products.paired(subjects, subjects).real.T,
            reference[0] if len(references) == 1 else reference,
        )

    cross_noise, own_noise, reference_noise = three(noise)
    return Moments(*three(measured), cross_noise.real, own_noise, reference_noise, n)
