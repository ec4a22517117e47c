"""Linear combinations of the channels, and their cross-spectra.

Let S be the channels' Fourier amplitudes, and C = ⟨S Sᴴ⟩ their matrix. The subjects are A S and
the references are B S. Then G is the diagonal of A C Bᴴ, P_s that of A C Aᴴ, and P_r that of
B C Bᴴ. The noise matrix goes through the same maps.

Each row of a map is one channel, plus a combination of a few sums of channels, W S. So a map needs
only the diagonal of C and the product C Wᵀ. A pass can add those up without ever holding C.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from xtiming._typing import Array, FloatArray, IntArray
from xtiming.stats.moments import Moments
from xtiming.stats.numerics import real_diagonal


def _index_of_sum(sums: FloatArray, weights: FloatArray | float) -> int:
    """Return the row of W that has these weights."""
    return int(np.flatnonzero(np.all(sums == weights, axis=1))[0])


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("...k,...k->...", first, second)


def cross_with_sum(real: FloatArray, imag: FloatArray, weights: FloatArray) -> Array:
    """Return C w, the cross-spectrum of each channel with the sum that has these `weights`."""
    # Only the columns from the first channel of the sum to its last are read. einsum is used,
    # because BLAS would spend longer waking its threads than multiplying.
    used = np.flatnonzero(weights)
    columns = slice(used.min(initial=len(weights)), used.max(initial=0) + 1)
    cross = np.empty(real.shape[:-1], complex)
    cross.real = _dot(real[..., columns], weights[columns])
    cross.imag = _dot(imag[..., columns], weights[columns])
    return cross


@dataclass(frozen=True, eq=False)
class ChannelMap:
    """A map whose row i is ``channel_weight[i] * S[channel[i]] + sum_weights[i] @ (W @ S)``."""

    #: W, as (sum, channel).
    sums: FloatArray
    channel: IntArray
    channel_weight: FloatArray
    #: As (..., row, sum). They may be complex, and may depend on frequency.
    sum_weights: Array

    @classmethod
    def identity(cls, sums: FloatArray, n_channels: int) -> Self:
        """Make the map whose rows are the first `n_channels` channels."""
        no_sums = np.zeros((n_channels, len(sums)))
        return cls(sums, np.arange(n_channels), np.ones(n_channels), no_sums)

    @classmethod
    def single_sum(cls, sums: FloatArray, index: int) -> Self:
        """Make the map whose only row is one of the sums."""
        return cls(sums, np.zeros(1, int), np.zeros(1), np.eye(len(sums))[[index]])

    def __len__(self) -> int:
        return len(self.channel)

    def without_each_channel(self, weights: FloatArray) -> Self:
        """From a single sum, make one row per channel, in which that channel is removed."""
        return replace(
            self,
            channel=np.arange(len(weights)),
            channel_weight=-weights,
            sum_weights=np.repeat(self.sum_weights, len(weights), axis=-2),
        )

    def after_rank_one_map(self, factor: Array, vector: FloatArray, total: FloatArray) -> Self:
        """Return A (I + factor × vector totalᵀ).

        There is one `factor` per frequency, and `total` must be one of the sums.
        """
        added = factor[..., None] * self.apply(vector)
        is_total = np.arange(len(self.sums)) == _index_of_sum(self.sums, total)
        return replace(self, sum_weights=self.sum_weights + added[..., None] * is_total)

    def to_matrix(self) -> Array:
        """Return the map as matrices of shape (..., row, channel)."""
        single_channels = np.eye(self.sums.shape[1])[self.channel]
        return self.channel_weight[:, None] * single_channels + self.sum_weights @ self.sums

    def apply(self, values: Array) -> Array:
        """Apply the map to values of shape (..., channel), such as the mean rates."""
        from_sums = _dot(self.sum_weights, (values @ self.sums.T)[..., None, :])
        return self.channel_weight * values[..., self.channel] + from_sums


@dataclass(frozen=True, eq=False)
class ChannelProducts:
    """The parts of Hermitian matrices C that a `ChannelMap` needs."""

    #: W, as (sum, channel).
    sums: FloatArray
    #: The diagonal of C, as (..., channel).
    power: FloatArray
    #: C Wᵀ, as (..., channel, sum).
    cross: Array

    @classmethod
    def from_matrices(cls, real: FloatArray, imag: FloatArray, sums: FloatArray) -> Self:
        cross = np.zeros((*real.shape[:-1], len(sums)), complex)
        for index, weights in enumerate(sums):
            cross[..., index] = cross_with_sum(real, imag, weights)
        return cls(sums, real_diagonal(real), cross)

    @classmethod
    def from_diagonals(cls, diagonal: FloatArray, sums: FloatArray) -> Self:
        return cls(sums, diagonal, diagonal[..., None] * sums.T)

    @classmethod
    def block_diagonal(cls, pieces: Sequence["ChannelProducts"]) -> Self:
        """Join groups of channels that are uncorrelated with one another."""
        return cls(
            sums=np.concatenate([piece.sums for piece in pieces], axis=-1),
            power=np.concatenate([piece.power for piece in pieces], axis=-1),
            cross=np.concatenate([piece.cross for piece in pieces], axis=-2),
        )

    def of_channels(self, channels: slice) -> Self:
        """Keep some of the channels. Each sum must be wholly inside them, or wholly outside."""
        sums = self.sums[:, channels]
        if sums.shape == self.sums.shape:
            return self
        cross = self.cross[..., channels, :] * sums.any(axis=1)
        return replace(self, sums=sums, power=self.power[..., channels], cross=cross)

    def transform(self, linear_function: Callable[[Array], Array]) -> Self:
        """Apply a linear function, such as an average over frequency, to the matrices."""
        return replace(self, power=linear_function(self.power), cross=linear_function(self.cross))

    def plus_outer_product(self, factor: FloatArray, vector: FloatArray) -> Self:
        """Return C + factor × vector vectorᵀ, with one `factor` per matrix."""
        power = self.power + factor[..., None] * vector**2
        outer = vector[..., :, None] * (vector @ self.sums.T)[..., None, :]
        cross = self.cross + factor[..., None, None] * outer
        return replace(self, power=power, cross=cross)

    @cached_property
    def matrix_of_sums(self) -> Array:
        """W C Wᵀ."""
        return self.sums @ self.cross

    @property
    def reference_power(self) -> FloatArray:
        """The power of the first sum, which is the whole reference."""
        return self.matrix_of_sums[..., 0, 0].real

    @property
    def total_power(self) -> FloatArray:
        """The power of the plain sum of all channels, which must be one of the sums."""
        index = _index_of_sum(self.sums, 1)
        return self.matrix_of_sums[..., index, index].real

    def cross_spectrum(self, a: ChannelMap, b: ChannelMap) -> Array:
        """Return the diagonal of A C Bᴴ, as (..., row). A map of one row pairs with every row.

        If a row of A and its row of B each hold a single channel, it must be the same channel.
        """
        a_has_channels = a.channel_weight.any()
        b_has_channels = b.channel_weight.any()
        a_has_sums = a.sum_weights.any()
        b_has_sums = b.sum_weights.any()
        b_conjugate = b.sum_weights.conj()

        terms = []
        if a_has_channels and b_has_channels:
            terms.append(a.channel_weight * b.channel_weight * self.power[..., a.channel])
        if a_has_channels and b_has_sums:
            terms.append(a.channel_weight * _dot(self.cross[..., a.channel, :], b_conjugate))
        if a_has_sums and b_has_channels:
            channel_with_sums = self.cross[..., b.channel, :].conj()
            terms.append(b.channel_weight * _dot(a.sum_weights, channel_with_sums))
        if a_has_sums and b_has_sums:
            terms.append(_dot(a.sum_weights, b_conjugate @ self.matrix_of_sums.swapaxes(-1, -2)))
        return sum(terms[1:], start=terms[0])


def compute_moments(
    measured: ChannelProducts,
    noise: ChannelProducts,
    *,
    subjects: ChannelMap,
    references: ChannelMap,
    n: Array,
) -> Moments:
    """Return the moments as (subject, ..., frequency), from products as (frequency, ..., channel).

    If all the subjects have the same reference, its power and noise have no subject axis.
    """

    def reference_power(products: ChannelProducts) -> FloatArray:
        power = products.cross_spectrum(references, references).real.T
        return power[0] if len(references) == 1 else power

    return Moments(
        raw_cross=measured.cross_spectrum(subjects, references).T,
        power=measured.cross_spectrum(subjects, subjects).real.T,
        reference_power=reference_power(measured),
        cross_noise=noise.cross_spectrum(subjects, references).real.T,
        noise=noise.cross_spectrum(subjects, subjects).real.T,
        reference_noise=reference_power(noise),
        n=n,
    )
