"""What a pass adds up from the transformed segments."""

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

    def add(self, sums: Array, cube: Array, first: int) -> None:
        """Add a transformed cube, whose first segment is number `first` of the pass."""


@dataclass(frozen=True, eq=False)
class MatrixSums:
    """One triangle of the channel × channel matrix in each bin, as (real, imaginary) pairs."""

    edges: Array
    channels: int
    gathers = True

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.edges) - 1, self.channels, 2 * self.channels

    def add(self, sums: Array, cube: Array, first: int) -> None:
        from xtiming.fourier.kernels import ZHERK, add_matrices

        add_matrices(cube, self.edges, sums, ZHERK)

    def matrices(self, sums: Array, scale: Array) -> tuple[Array, Array]:
        """The real and imaginary parts of the whole matrices, each bin times its `scale`."""
        from xtiming.fourier.kernels import full_matrices

        triangles = sums.view(complex)
        real, imag = np.empty(triangles.shape), np.empty(triangles.shape)
        full_matrices(triangles, scale, real, imag)
        return real, imag


@dataclass(frozen=True, eq=False)
class ProductSums:
    """(channel, bin, 4): Re and Im of the cross-spectrum, the subject and the reference power."""

    edges: Array
    weights: Array
    gathers = False

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self.weights), len(self.edges) - 1, 4

    def add(self, sums: Array, cube: Array, first: int) -> None:
        from xtiming.fourier.kernels import add_products

        add_products(cube, self.weights, self.edges, sums)


@dataclass(frozen=True, eq=False)
class SegmentSums:
    """`ProductSums` of each segment, along a new first axis."""

    products: ProductSums
    n_segments: int
    gathers = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.n_segments, *self.products.shape

    def add(self, sums: Array, cube: Array, first: int) -> None:
        for index in range(len(cube)):
            self.products.add(sums[first + index], cube[index : index + 1], 0)


@dataclass(frozen=True, eq=False)
class ScatterSums:
    """`ProductSums` of single harmonics, as (channel, harmonic, 5, 4).

    The first row holds the four products; the other four hold their products with one another.
    """

    products: ProductSums
    gathers = False

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.products.shape[:2], 5, 4

    def add(self, sums: Array, cube: Array, first: int) -> None:
        from xtiming.fourier.kernels import add_moments

        one = np.empty(self.products.shape)
        for index in range(len(cube)):
            one[:] = 0.0
            self.products.add(one, cube[index : index + 1], 0)
            add_moments(one.reshape(-1, 4), sums.reshape(-1, 5, 4))
