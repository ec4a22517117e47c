"""Whole matrices and their noise in frequency ranges, for work on every pair of channels."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from xtiming._messages import XtimingWarning
from xtiming._typing import Array, Norm
from xtiming.fourier.frequency_bins import FrequencyRanges, SubBins, split_into_sub_bins
from xtiming.spectra.arrays import Blocks, Matrix
from xtiming.spectra.assemble import require_positive_rates, spectra_attrs
from xtiming.spectra.dead_time import corrected, in_block, with_counters
from xtiming.spectra.leakage import leaked_ranges, warn_of_leakage
from xtiming.spectra.matrix_spectra import paired
from xtiming.spectra.noise import noise_of
from xtiming.spectra.pairing import Pairing
from xtiming.spectra.reference import ReferenceLike
from xtiming.spectra.settings import Settings
from xtiming.spectra.sides import Side
from xtiming.stats.channel_maps import ChannelProducts
from xtiming.stats.lorentzian_matrix import Binned, adjoint, diagonal
from xtiming.stats.moments import amplitude_scale


def undone(matrices: Array, pairing: Pairing, side: Side, bins: FrequencyRanges) -> Array:
    """Matrices in narrow bins, without dead time's effect on the signal."""
    if side.counter is None or not side.counter.model.signal:
        return matrices
    undo = corrected(pairing, [side], bins).subjects.to_matrix()
    return undo @ matrices @ adjoint(undo)


@dataclass(frozen=True, eq=False)
class Whole:
    """The pooled `data` of the channels that have counts, each in units of its own noise.

    `rows` takes the matrix's channels, in `abs`, to those.
    """

    data: Binned
    rows: Array
    pairing: Pairing
    side: Side
    cut: SubBins
    norm: Norm
    attrs: dict[str, Any]

    @property
    def levels(self) -> Array:
        """The noise of those channels, in `abs`."""
        return self.rows.sum(axis=1) ** -2.0

    def weights(self, weights: Array) -> Array:
        """A sum of the matrix's channels as one of those, in the normalisation."""
        scale = amplitude_scale(weights @ self.side.source_rate, self.norm)
        return (weights @ self.rows.T) * self.levels * np.expand_dims(scale, -1)

    def placed(self, values: Array) -> Array:
        """Those channels' values, on the last axis, among all the matrix's; the rest are NaN."""
        placed = np.full((*values.shape[:-1], self.rows.shape[1]), np.nan, values.dtype)
        placed[..., self.rows.any(axis=0)] = values
        return placed

    def spread(self, amplitudes: Array, order: int = 1) -> Array:
        """`placed` amplitudes, or with `order` 2 powers, in the normalisation."""
        scale = amplitude_scale(self.side.source_rate, self.norm)
        return self.placed(amplitudes * self.levels ** (order / 2)) * scale**order

    def of_blocks(self, blocks: Blocks) -> Iterator[Binned]:
        """The same data for each block."""
        for matrix, side in zip(blocks, in_block(self.side, blocks.summaries), strict=True):
            with warnings.catch_warnings():  # those of all the data have been given
                warnings.simplefilter("ignore", XtimingWarning)
                own = _binned(matrix, side, self.pairing, self.cut, self.norm)[0]
            yield own.mapped(self.rows)


def _binned(
    matrix: Matrix, side: Side, pairing: Pairing, cut: SubBins, norm: Norm
) -> tuple[Binned, dict[str, Any]]:
    real, imag, bands, summary = matrix
    # With every channel among the sums, products hold whole matrices.
    few, whole = ChannelProducts.from_matrices(real, imag, pairing.sums), real + 1j * imag
    sums = np.vstack([pairing.sums, np.eye(len(bands))])
    measured = ChannelProducts(sums, few.power, np.concatenate([few.cross, whole], axis=-1))
    noise, attrs = noise_of([side], measured, cut, norm)
    count, ranges = cut.bins.n_harmonics[:, None, None], cut.ranges

    def averaged(parts: Array) -> Array:
        total = np.add.reduceat(undone(parts, pairing, side, cut.bins) * count, cut.first)
        return total / ranges.n_harmonics[:, None, None]

    matrices = summary.grid.average(whole, cut.bins), noise.cross[..., -len(bands) :]
    n = summary.facts["n_segments"] * ranges.n_harmonics
    return Binned(*map(averaged, matrices), n, ranges.low, ranges.high), attrs  # type: ignore[call-arg]


def whole_matrices(
    matrix: Matrix,
    ranges: FrequencyRanges,
    reference: ReferenceLike,
    settings: Settings,
    method: str,
) -> Whole:
    """The matrix in those ranges; `method` is for messages."""
    measured, sides, pairing = paired(matrix, reference, settings)
    (side,), summary = with_counters(sides, measured), matrix.summary
    warn_of_leakage(leaked_ranges(measured, [side], ranges))
    cut = split_into_sub_bins(ranges, summary.grid, summary.facts["n_segments"])
    data, attrs = _binned(matrix, side, pairing, cut, settings.norm)
    kept = np.asarray(diagonal(data.measured).any(axis=0))
    require_positive_rates(
        side.source_rate, kept, pairing.sums[0] @ side.source_rate, matrix.bands, settings.norm
    )
    levels = np.average(diagonal(data.noise), axis=0, weights=data.n)[kept]
    rows = np.eye(len(kept))[kept] / np.sqrt(np.where(levels > 0, levels, np.inf))[:, None]
    data = data.mapped(rows)
    if not kept.any() or np.linalg.eigvalsh(data.noise).min() < 1e-6:
        raise ValueError(
            f"{method} weighs the channels by their noise, which must be above zero and their "
            f"own; with the noise {attrs['noise']!r} it is not. Give another noise=, or use wider "
            "bands."
        )
    attrs = spectra_attrs([side], pairing, settings, None) | attrs
    attrs = {key: value for key, value in attrs.items() if not key.startswith(("bias", "errors"))}
    return Whole(data, rows, pairing, side, cut, settings.norm, attrs)
