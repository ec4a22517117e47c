"""Bin, transform and add up segments, a few at a time. This is the work of one thread."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import ClassVar, Protocol

import numpy as np

from xtiming._typing import ComplexArray, Detrend, FloatArray, IntArray
from xtiming.fourier.detrend import detrend_in_place
from xtiming.fourier.segments import SegmentBatch

#: Segments are binned and transformed in groups of this size, which stay in the cache.
_CACHE_BYTES = 2**22
#: The most memory for transformed segments that wait to be added together.
_MAX_BATCH_BYTES = 2**26


# What is added up


class Accumulator(Protocol):
    """Says what to add up from the Fourier transforms."""

    #: Whether it is faster to add many segments in one call.
    prefers_large_batches: ClassVar[bool]

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the array of sums."""

    def add(self, sums: FloatArray, cube: FloatArray) -> None:
        """Add a cube of transformed segments to `sums`."""


@dataclass(frozen=True, eq=False)
class MatrixAccumulator:
    """Adds up one triangle of the channel × channel matrix in each frequency bin."""

    edges: IntArray
    n_channels: int
    prefers_large_batches: ClassVar[bool] = True

    @property
    def shape(self) -> tuple[int, ...]:
        # Each complex number is stored as two floats.
        return len(self.edges) - 1, self.n_channels, 2 * self.n_channels

    def add(self, sums: FloatArray, cube: FloatArray) -> None:
        from xtiming.fourier import kernels

        kernels.add_matrices(cube, self.edges, sums, kernels.ZHERK)

    def to_matrices(
        self, sums: dict[int, FloatArray], scale: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Return the real and imaginary parts of the full matrices, times `scale` (block, bin).

        This empties `sums`, so that its memory can be used for the result.
        """
        from xtiming.fourier import kernels

        shape = (*scale.shape, self.n_channels, self.n_channels)
        real = np.empty(shape)
        imag = np.empty(shape)
        for block in range(len(scale)):
            triangle = sums.pop(block).view(complex)
            kernels.fill_both_triangles(triangle, scale[block], real[block], imag[block])
        return real, imag


@dataclass(frozen=True, eq=False)
class ProductAccumulator:
    """Adds up Re G, Im G, P_s and P_r, as (reference, channel, frequency bin, 4).

    Each row of `weights` makes one reference from the channels.
    """

    edges: IntArray
    weights: FloatArray
    prefers_large_batches: ClassVar[bool] = False

    @property
    def shape(self) -> tuple[int, ...]:
        return *self.weights.shape, len(self.edges) - 1, 4

    def add(self, sums: FloatArray, cube: FloatArray) -> None:
        from xtiming.fourier import kernels

        for weights, reference_sums in zip(self.weights, sums, strict=True):
            kernels.add_products(cube, weights, self.edges, reference_sums)


@dataclass(frozen=True, eq=False, kw_only=True)
class ScatterAccumulator:
    """Adds up what is needed to measure the scatter of the segments, at single harmonics.

    The sums are (harmonic, subject, 5, 4). The first of the five rows holds Re G, Im G, P_s and
    P_r. The other four hold the products of those with one another.
    """

    first_harmonic: int
    stop_harmonic: int
    n_subjects: int
    #: These take amplitudes as (harmonic, channel), in the exp(+iωt) convention.
    to_subjects: Callable[[ComplexArray], ComplexArray]
    to_references: Callable[[ComplexArray], ComplexArray]
    prefers_large_batches: ClassVar[bool] = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stop_harmonic - self.first_harmonic, self.n_subjects, 5, 4

    def add(self, sums: FloatArray, cube: FloatArray) -> None:
        from xtiming.fourier import kernels

        for segment in cube[..., 2 * self.first_harmonic - 1 : 2 * self.stop_harmonic - 1]:
            amplitudes = segment.view(complex).T.conj()
            S, R = np.broadcast_arrays(self.to_subjects(amplitudes), self.to_references(amplitudes))
            kernels.add_products_and_squares(S.ravel(), R.flatten(), sums.reshape(-1, 5, 4))


# Adding it up


@dataclass(kw_only=True)
class RunningSums:
    """What a pass has added up so far."""

    #: As (block, channel).
    block_counts: FloatArray
    #: As (observation, channel).
    observation_counts: FloatArray
    #: The accumulator's sums, for each block that has been met so far.
    sums: dict[int, FloatArray] = field(default_factory=dict)
    #: Pieces of `segment_counts`.
    segment_count_pieces: list[FloatArray] = field(default_factory=list)
    #: Pieces of `band_counts`.
    band_count_pieces: list[FloatArray] = field(default_factory=list)
    #: Working memory, which is kept from batch to batch.
    cube: FloatArray | None = None

    @property
    def segment_counts(self) -> FloatArray:
        """The number of events, in a band or not, as (instrument, segment)."""
        return np.concatenate(self.segment_count_pieces, axis=1)

    @property
    def band_counts(self) -> FloatArray:
        """The number of events in all the bands together, as (instrument, segment)."""
        return np.concatenate(self.band_count_pieces, axis=1)

    def merge(self, later: "RunningSums") -> "RunningSums":
        """Add the sums of later segments to these, and return these."""
        for block, sums in later.sums.items():
            if block in self.sums:
                self.sums[block] += sums
            else:
                self.sums[block] = sums
        self.block_counts += later.block_counts
        self.observation_counts += later.observation_counts
        self.segment_count_pieces += later.segment_count_pieces
        self.band_count_pieces += later.band_count_pieces
        return self


@dataclass(frozen=True, kw_only=True)
class Worker:
    """Processes batches of segments, each of `n_channels` × `n_bins`."""

    accumulator: Accumulator
    n_channels: int
    n_bins: int
    n_blocks: int
    n_observations: int
    detrend: Detrend

    @property
    def row_length(self) -> int:
        """The floats per channel in the cube.

        BLAS needs an even number. A power of two is avoided, because such rows compete for the
        same lines of the cache.
        """
        return self.n_bins + 8 + self.n_bins % 2

    @property
    def bytes_per_segment(self) -> int:
        return 8 * self.n_channels * self.row_length

    @property
    def bytes_per_block(self) -> float:
        return 8 * float(np.prod(self.accumulator.shape, dtype=float))

    @property
    def segments_per_fft(self) -> int:
        return max(_CACHE_BYTES // self.bytes_per_segment, 1)

    @property
    def segments_per_batch(self) -> int:
        if not self.accumulator.prefers_large_batches:
            return self.segments_per_fft
        return max(min(_MAX_BATCH_BYTES // self.bytes_per_segment, 16), self.segments_per_fft)

    @property
    def peak_bytes(self) -> float:
        """The memory for the cube, the FFT's tables and the sums of one block."""
        cube_bytes = self.segments_per_batch * self.bytes_per_segment
        return cube_bytes + 48 * self.n_bins + self.bytes_per_block

    def add_batch(self, batch: SegmentBatch, running: RunningSums | None = None) -> RunningSums:
        """Add a batch of segments to the running sums, or start new sums with it."""
        if running is None:
            running = RunningSums(
                block_counts=np.zeros((self.n_blocks, self.n_channels)),
                observation_counts=np.zeros((self.n_observations, self.n_channels)),
            )
        if running.cube is None or len(running.cube) < len(batch):
            running.cube = None  # free the old cube before making the new one
            running.cube = np.empty((len(batch), self.n_channels, self.row_length))
        cube = running.cube[: len(batch)]

        for first in range(0, len(batch), self.segments_per_fft):
            group = slice(first, first + self.segments_per_fft)
            segment_counts = self._bin(batch, group, cube[group])
            running.segment_count_pieces.append(segment_counts)
            self._transform(cube[group, :, : self.n_bins])

        counts = cube[..., 0]  # the transform at zero frequency
        np.add.at(running.block_counts, batch.block_index, counts)
        running.observation_counts[batch.observation_index] += counts.sum(axis=0)
        first_channels = np.cumsum([0] + [binner.n_channels for binner in batch.binners[:-1]])
        running.band_count_pieces.append(np.add.reduceat(counts, first_channels, axis=1).T)

        block_changes = np.flatnonzero(np.diff(batch.block_index)) + 1
        for first, stop in pairwise([0, *block_changes, len(batch)]):
            block = int(batch.block_index[first])
            if block not in running.sums:
                running.sums[block] = np.zeros(self.accumulator.shape)
            self.accumulator.add(running.sums[block], cube[first:stop])
        return running

    def _bin(self, batch: SegmentBatch, group: slice, cube: FloatArray) -> FloatArray:
        """Fill the cube with each instrument's channels in turn, and return the total counts."""
        total_counts = []
        first_channel = 0
        for binner, starts in zip(batch.binners, batch.starts[:, group], strict=True):
            total_counts.append(binner.fill(cube[:, first_channel:], starts))
            first_channel += binner.n_channels
        return np.array(total_counts)

    def _transform(self, counts: FloatArray) -> None:
        # FFTPACK's packed transform is the only real one that SciPy can do in place.
        from scipy.fftpack import rfft

        if self.detrend != "none":
            detrend_in_place(counts)
        transformed = rfft(counts, overwrite_x=True)
        if not np.may_share_memory(transformed, counts):
            counts[:] = transformed

    def add_batches(self, batches: Sequence[SegmentBatch]) -> RunningSums:
        """Return new sums of several batches, without the working memory."""
        running = self.add_batch(batches[0])
        for batch in batches[1:]:
            self.add_batch(batch, running)
        running.cube = None
        return running
