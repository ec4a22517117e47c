"""The whole matrix and its noise, for methods that use every pair of channels."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from xtiming._typing import Array, BoolArray, ComplexArray, FloatArray
from xtiming.fourier.frequency_bins import FrequencyRanges, SubBins, split_into_sub_bins
from xtiming.noise.matrix import correct_dead_time, noise_matrix
from xtiming.spectra.matrix import Matrix
from xtiming.spectra.prepare import PreparedData
from xtiming.stats.channel_maps import ChannelProducts
from xtiming.stats.moments import amplitude_scale
from xtiming.stats.numerics import conjugate_transpose, is_positive_definite, real_diagonal


@dataclass(frozen=True, eq=False, kw_only=True)
class BinnedPower:
    """Measured powers with their noise included, in frequency bins from `low` to `high` Hz.

    For one channel, `measured` and `noise` have one number per bin. For several, they are matrices
    of shape (bin, channel, channel).
    """

    measured: Array
    noise: Array
    #: The number of averages in each bin.
    n: Array
    low: FloatArray
    high: FloatArray

    @property
    def frequency(self) -> FloatArray:
        return (self.low + self.high) / 2

    @property
    def bin_width(self) -> FloatArray:
        return self.high - self.low

    def sum_channels(self, weights: FloatArray) -> "BinnedPower":
        """Return W C Wᵀ, for real weights W of shape (new channel, channel)."""
        measured = weights @ self.measured @ weights.T
        return replace(self, measured=measured, noise=weights @ self.noise @ weights.T)


def correct_matrices(
    matrices: ComplexArray, prepared: PreparedData, bins: FrequencyRanges
) -> ComplexArray:
    """Remove the effect of dead time on the signal from matrices in narrow bins."""
    if not prepared.instruments[0].corrects_signal:
        return matrices
    channel_map = correct_dead_time(prepared.pairing.subjects, prepared.instruments, bins)
    correction = channel_map.to_matrix()
    return correction @ matrices @ conjugate_transpose(correction)


def _bin_matrix(
    matrix: Matrix, prepared: PreparedData, sub_bins: SubBins, *, keeps_sub_bins: bool
) -> BinnedPower:
    """Return the matrix and its noise matrix in `abs`, averaged over each range or sub-bin."""
    n_channels = len(matrix.bands)
    measured = matrix.real.astype(complex)
    measured.imag = matrix.imag
    # If every single channel is among the sums, then C Wᵀ includes the whole of C.
    products = matrix.products(prepared.pairing.sums)
    products = ChannelProducts(
        sums=np.vstack([products.sums, np.eye(n_channels)]),
        power=products.power,
        cross=np.concatenate([products.cross, measured], axis=-1),
    )
    noise = noise_matrix(prepared.instruments, products, sub_bins, prepared.settings.noise_norm)

    bins = sub_bins.bins
    ranges = bins if keeps_sub_bins else sub_bins.ranges

    def average_over_ranges(matrices: ComplexArray) -> ComplexArray:
        corrected = correct_matrices(matrices, prepared, bins)
        if keeps_sub_bins:
            return corrected
        weighted = corrected * bins.n_harmonics[:, None, None]
        return np.add.reduceat(weighted, sub_bins.first) / ranges.n_harmonics[:, None, None]

    return BinnedPower(
        measured=average_over_ranges(matrix.summary.grid.average(measured, bins)),
        noise=average_over_ranges(noise.cross[..., -n_channels:]),
        n=matrix.summary.metadata.n_segments * ranges.n_harmonics,
        low=ranges.low,
        high=ranges.high,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class WhitenedMatrix:
    """A matrix in which each channel is scaled to unit noise. Empty channels are left out."""

    data: BinnedPower
    #: The matrix that takes the original channels, in `abs`, to the whitened ones.
    whitening: FloatArray
    prepared: PreparedData
    sub_bins: SubBins
    #: Whether `data` holds each sub-bin, and not only each range.
    keeps_sub_bins: bool

    @property
    def is_used(self) -> BoolArray:
        """True for each original channel that is not empty."""
        return np.asarray(self.whitening.any(axis=0))

    @property
    def noise_levels(self) -> FloatArray:
        """The noise power of each whitened channel before it was whitened, in `abs`."""
        return self.whitening.sum(axis=1) ** -2.0

    @property
    def reference_weights(self) -> FloatArray:
        """The reference as a sum of the whitened channels, in the user's normalisation."""
        weights = self.prepared.pairing.channel_weights
        scale = amplitude_scale(weights @ self.prepared.channel_rate, self.prepared.settings.norm)
        return (weights @ self.whitening.T) * self.noise_levels * scale

    def on_all_channels(self, values: Array) -> Array:
        """Put values of the whitened channels (last axis) on the original ones; NaN if empty."""
        result = np.full((*values.shape[:-1], len(self.is_used)), np.nan, values.dtype)
        result[..., self.is_used] = values
        return result

    def unwhiten(self, values: Array, *, exponent: int = 1) -> Array:
        """Convert amplitudes (or powers, with `exponent` 2) to the user's channels and units."""
        scale = amplitude_scale(self.prepared.channel_rate, self.prepared.settings.norm)
        return self.on_all_channels(values * self.noise_levels ** (exponent / 2)) * scale**exponent

    def each_block(self) -> Iterator[BinnedPower]:
        """Yield the `data` of each block, whitened in the same way."""
        assert self.prepared.matrices is not None
        summaries = self.prepared.matrices.summaries
        for index, matrix in enumerate(self.prepared.each_block_matrix()):
            instrument = self.prepared.instruments[0].in_blocks(summaries, index)
            instruments = [replace(instrument, summary=matrix.summary)]
            prepared = replace(self.prepared, instruments=instruments)
            block = _bin_matrix(matrix, prepared, self.sub_bins, keeps_sub_bins=self.keeps_sub_bins)
            yield block.sum_channels(self.whitening)


def whiten_matrix(
    prepared: PreparedData, ranges: FrequencyRanges, method: str, *, keeps_sub_bins: bool = False
) -> WhitenedMatrix:
    """Average a prepared matrix over the ranges, and whiten it. `method` is for messages."""
    assert prepared.matrix is not None
    summary = prepared.summary
    # Sub-bins that are kept may have any N, because no variance is estimated from one alone.
    n_segments = None if keeps_sub_bins else summary.metadata.n_segments
    sub_bins = split_into_sub_bins(ranges, summary.grid, n_segments)
    data = _bin_matrix(prepared.matrix, prepared, sub_bins, keeps_sub_bins=keeps_sub_bins)

    is_used = np.asarray(real_diagonal(data.measured).any(axis=0))
    levels = np.average(real_diagonal(data.noise), axis=0, weights=data.n)[is_used]
    whitening = (
        np.eye(len(is_used))[is_used] / np.sqrt(np.where(levels > 0, levels, np.inf))[:, None]
    )
    data = data.sum_channels(whitening)
    if not is_used.any() or not is_positive_definite(data.noise - 1e-6 * np.eye(len(whitening))):
        raise ValueError(
            f"{method} needs a positive-definite noise matrix, and "
            f"noise={prepared.instruments[0].model_name!r} does not give one. Give another noise=, "
            "or use wider bands."
        )
    return WhitenedMatrix(
        data=data,
        whitening=whitening,
        prepared=prepared,
        sub_bins=sub_bins,
        keeps_sub_bins=keeps_sub_bins,
    )
