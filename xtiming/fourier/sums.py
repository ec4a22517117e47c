"""What a pass adds up from the transformed segments."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from xtiming._typing import Array


class Sums(Protocol):
    """A recipe for one array of sums. Arrays from different workers are added."""

    #: Whether a worker gains by transforming many segments before it adds them.
    @property
    def gathers(self) -> bool: ...

    @property
    def shape(self) -> tuple[int, ...]: ...

    def add(self, sums: Array, cube: Array) -> None:
        """Add a transformed cube."""


@dataclass(frozen=True, eq=False)
class MatrixSums:
    """One triangle of the channel × channel matrix in each bin, as (real, imaginary) pairs."""

    edges: Array
    channels: int
    gathers = True

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.edges) - 1, self.channels, 2 * self.channels

    def add(self, sums: Array, cube: Array) -> None:
        from xtiming.fourier.kernels import ZHERK, add_matrices

        add_matrices(cube, self.edges, sums, ZHERK)

    def matrices(self, sums: dict[int, Array], scale: Array) -> tuple[Array, Array]:
        """The real and imaginary parts of the whole matrices, times `scale` (block, bin).

        It empties `sums`, whose memory the result needs.
        """
        from xtiming.fourier.kernels import fill_both_triangles

        shape = (*scale.shape, self.channels, self.channels)
        real, imag = np.empty(shape), np.empty(shape)
        for block in range(len(scale)):
            fill_both_triangles(
                sums.pop(block).view(complex), scale[block], real[block], imag[block]
            )
        return real, imag


@dataclass(frozen=True, eq=False)
class ProductSums:
    """(sum, channel, bin, 4), for sums of the channels with `weights` (sum, channel).

    The four are Re and Im of the cross-spectrum, the channel's power and the sum's.
    """

    edges: Array
    weights: Array
    gathers = False

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.weights.shape, len(self.edges) - 1, 4

    def add(self, sums: Array, cube: Array) -> None:
        from xtiming.fourier.kernels import add_products

        for weights, own in zip(self.weights, sums, strict=True):
            add_products(cube, weights, self.edges, own)


@dataclass(frozen=True, eq=False)
class ScatterSums:
    """Products of single harmonics, from `first` to `stop`, as (harmonic, subject, 5, 4).

    `subjects` and `references` map amplitudes (harmonic, channel), in the exp(+iωt) convention,
    to `rows` subjects and their references. The first row of the sums holds Re G, Im G, P_s and
    P_r; the other four hold their products with one another.
    """

    first: int
    stop: int
    rows: int
    subjects: Callable[[Array], Array]
    references: Callable[[Array], Array]
    gathers = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stop - self.first, self.rows, 5, 4

    def add(self, sums: Array, cube: Array) -> None:
        from xtiming.fourier.kernels import add_products_and_squares

        for segment in cube[..., 2 * self.first - 1 : 2 * self.stop - 1]:
            amplitudes = segment.view(complex).T.conj()
            pairs = np.broadcast_arrays(self.subjects(amplitudes), self.references(amplitudes))
            add_products_and_squares(pairs[0].ravel(), pairs[1].flatten(), sums.reshape(-1, 5, 4))
