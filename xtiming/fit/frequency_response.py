"""How the power of a source reaches the frequency ranges of the data.

Three things happen to it. Each is linear, so together they make a matrix, like the response of a
detector in energy.

1. Time bins of width dt damp the power, and fold in power from above the Nyquist frequency. A
   spectrum S becomes Σ_j S(f + j / dt) sinc²(f dt + j) (van der Klis 1989).
2. A segment has ends, so power leaks between frequencies. Detrending changes that leakage.
3. Each range is the mean of its harmonics.

A part of the result comes from negative frequencies. A power or a real part is the same there as at
the positive frequency, but an imaginary part has the opposite sign.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from xtiming._typing import Array, Detrend, FloatArray
from xtiming.fourier.detrend import step_between_ends, transform_weights, white_noise_factor
from xtiming.fourier.frequency_bins import FrequencyRanges, StackedRanges, harmonic_stop
from xtiming.fourier.metadata import Metadata, with_segment_lengths
from xtiming.stats.numerics import inverse_or_zero

if TYPE_CHECKING:
    from scipy.sparse import csr_array

#: The values of j in the sum over aliases.
ALIASES = np.arange(-3, 4)
#: Leakage is exact up to this harmonic. Above it, detrending changes white noise by under 0.3%.
_LAST_EXACT_HARMONIC = 96
#: In units of harmonics, leakage is the same for all segments with at least this many bins.
_MAX_EXACT_BINS = 1024
_SAMPLES_PER_HARMONIC = 8
#: In pieces this narrow, the time bins damp all frequencies equally.
_PIECES_PER_OCTAVE = 32


@dataclass(frozen=True, eq=False, kw_only=True)
class FrequencyResponse:
    """Takes a model in narrow intervals, from `low` to `high` Hz, to the ranges of the data."""

    low: FloatArray
    high: FloatArray
    #: The weights of positive frequencies, as (range, interval). None if the two are the same.
    positive: csr_array | None = None
    #: The weights of negative frequencies, if there are any.
    negative: csr_array | None = None

    @cached_property
    def frequency(self) -> FloatArray:
        """The middle of each interval."""
        return (self.low + self.high) / 2

    def apply(self, values: Array, *, is_imaginary: bool = False) -> Array:
        """Take values as (interval, ...) to (range, ...)."""
        if self.positive is None:
            return values
        for_real, for_imag = self.weights_of_parts
        return _multiply(for_imag if is_imaginary else for_real, values)

    def each_side(self, values: Array) -> list[Array]:
        """Return the part from positive frequencies, followed by any from negative ones."""
        if self.positive is None:
            return [values]
        return [_multiply(weights, values) for weights in self._sides]

    @cached_property
    def weights_of_parts(self) -> tuple[Any, Any]:
        """The weights for a real part, and for an imaginary part, which is odd in frequency."""
        if self.negative is None:
            return self._sides[0], self._sides[0]
        positive, negative = self._sides
        return positive + negative, positive - negative

    @cached_property
    def _sides(self) -> list[Any]:
        """The weights of each side, as ordinary arrays if most of them are not zero."""
        sides = [weights for weights in (self.positive, self.negative) if weights is not None]
        return [side.toarray() if side.nnz > np.prod(side.shape) / 5 else side for side in sides]

    def weighted_by(self, power: FloatArray) -> FrequencyResponse:
        """Return the response that gives means, in which each interval counts by this `power`."""
        if self.positive is None:
            return self
        scale = inverse_or_zero(self.apply(power))
        negative = None if self.negative is None else _scale(self.negative, scale, power)
        return replace(self, positive=_scale(self.positive, scale, power), negative=negative)

    def frequency_of_each_side(self, frequency: FloatArray) -> FloatArray:
        """Return a typical frequency as (range, side), for ranges at this `frequency`."""
        if self.negative is None:
            return frequency[:, None]
        weights = self.negative.toarray() / np.maximum(self.frequency, frequency[:, None]) ** 2
        mean = weights @ self.frequency * inverse_or_zero(weights.sum(axis=1))
        return np.column_stack([frequency, -mean])


def _multiply(weights: Any, values: Array) -> Array:
    """Return ``weights @ values`` along the first axis of the values, which may be complex."""
    # As real numbers, because a real matrix times a complex one is slow.
    columns = np.ascontiguousarray(values, np.result_type(values, float)).reshape(len(values), -1)
    product = (weights @ columns.view(float)).view(columns.dtype)
    return np.asarray(product.reshape(len(product), *values.shape[1:]))


def _scale(weights: csr_array, by_row: FloatArray, by_column: FloatArray) -> csr_array:
    """Multiply the rows and columns. SciPy's `multiply` would be slower."""
    scaled = weights.copy()
    scaled.data *= np.repeat(by_row, np.diff(weights.indptr)) * by_column[weights.indices]
    return scaled


def frequency_response(
    ranges: FrequencyRanges,
    metadata: Metadata,
    *,
    intrinsic: bool,
    leakage: bool = False,
    n_pieces: Array | None = None,
) -> FrequencyResponse:
    """Make the response of these ranges. With `intrinsic`, it includes the time bins.

    Without `leakage`, frequencies are mixed only where detrending does so. Each range is cut into
    `n_pieces` intervals. Leave that out for a model that is integrated over its intervals exactly.
    """
    stacked = with_segment_lengths(ranges, metadata.segment_lengths, metadata.dt)
    if isinstance(stacked, StackedRanges):
        n_pieces = _PIECES_PER_OCTAVE * ranges.n_octaves if n_pieces is None else n_pieces
        response = _of_unequal_segments(stacked, metadata, leakage, n_pieces)
        return _with_time_bins(response, metadata.dt) if intrinsic else response

    is_detrended = metadata.detrend != "none" and ranges.first.min() <= _LAST_EXACT_HARMONIC
    if n_pieces is None:
        if not (intrinsic or is_detrended or leakage):
            return FrequencyResponse(low=ranges.low, high=ranges.high)
        n_pieces = _PIECES_PER_OCTAVE * ranges.n_octaves
    if is_detrended or leakage:
        response = _with_mixing(ranges, n_pieces, metadata, with_distant_leakage=leakage)
    else:
        pieces, mean = _mean_of_pieces(ranges, n_pieces, first_harmonic=1)
        response = FrequencyResponse(low=pieces.low, high=pieces.high, positive=mean)
    return _with_time_bins(response, metadata.dt) if intrinsic else response


def _of_unequal_segments(
    ranges: StackedRanges, metadata: Metadata, leakage: bool, n_pieces: Array
) -> FrequencyResponse:
    """Add the responses of the segments of each length, weighted by their part in each range."""
    from scipy.sparse import csr_array, hstack

    edges = []
    positive = []
    negative = []
    for rows, own, fractions in ranges.by_length():
        of_length = replace(metadata, segment=own.segment, segment_lengths=None)
        response = frequency_response(
            own, of_length, intrinsic=False, leakage=leakage, n_pieces=n_pieces[rows]
        )
        positions = (rows, np.arange(len(rows)))
        to_ranges = csr_array((fractions, positions), shape=(len(ranges), len(rows)))
        edges.append([response.low, response.high])
        positive.append(to_ranges @ response.positive)
        no_weights = csr_array(positive[-1].shape)
        negative.append(no_weights if response.negative is None else to_ranges @ response.negative)
    low, high = np.hstack(edges)
    has_negative = any(weights.nnz for weights in negative)
    return FrequencyResponse(
        low=low,
        high=high,
        positive=hstack(positive, format="csr"),
        negative=hstack(negative, format="csr") if has_negative else None,
    )


def _mean_of_pieces(
    ranges: FrequencyRanges, n_pieces: Array, *, first_harmonic: int
) -> tuple[FrequencyRanges, csr_array]:
    """Cut the ranges from this harmonic on. Return the pieces, and their weights in each range."""
    from scipy.sparse import csr_array

    first = np.maximum(ranges.first, first_harmonic)
    rows = np.flatnonzero(first < ranges.stop)
    cut = FrequencyRanges(first, ranges.stop, ranges.segment)[rows].cut(n_pieces[rows])
    row_of_piece = cut.repeat(rows)
    weights = cut.bins.n_harmonics / ranges.n_harmonics[row_of_piece]
    row_starts = np.searchsorted(row_of_piece, np.arange(len(ranges) + 1))
    shape = (len(ranges), len(weights))
    return cut.bins, csr_array((weights, np.arange(len(weights)), row_starts), shape=shape)


def _with_mixing(
    ranges: FrequencyRanges, n_pieces: Array, metadata: Metadata, *, with_distant_leakage: bool
) -> FrequencyResponse:
    edges, exact = _exact_leakage(metadata.detrend, metadata.n_bins)
    harmonic = np.arange(1, exact.shape[1] + 1)
    is_in_range = (ranges.first[:, None] <= harmonic) & (harmonic < ranges.stop[:, None])
    weights = is_in_range / ranges.n_harmonics[:, None] @ exact  # (side, range, interval)

    pieces, mean = _mean_of_pieces(ranges, n_pieces, first_harmonic=len(harmonic) + 1)
    of_own_piece = mean.data
    if with_distant_leakage:
        leaked = _distant_leakage(pieces, edges, metadata)
        weights = weights + np.array([mean @ side for side in leaked])
        # What a piece gains from white noise at other frequencies, it loses of its own.
        of_own_piece = of_own_piece * (1 - leaked.sum(axis=(0, 2)))
    row_of_piece = np.repeat(np.arange(len(ranges)), np.diff(mean.indptr))
    return FrequencyResponse(
        low=np.append(edges[:-1] / ranges.segment, pieces.low),
        high=np.append(edges[1:] / ranges.segment, pieces.high),
        positive=_followed_by_pieces(weights[0], of_own_piece, row_of_piece),
        negative=_followed_by_pieces(weights[1], 0 * of_own_piece, row_of_piece),
    )


def _followed_by_pieces(
    weights: FloatArray, of_piece: FloatArray, row_of_piece: Array
) -> csr_array:
    """Add a column for each piece, with one weight in it. SciPy's `hstack` would be slower."""
    from scipy.sparse import csr_array

    n_rows, n_columns = weights.shape
    rows, columns = np.nonzero(weights)
    pieces = np.flatnonzero(of_piece)
    values = np.append(weights[rows, columns], of_piece[pieces])
    rows = np.append(rows, row_of_piece[pieces])
    columns = np.append(columns, n_columns + pieces)
    order = np.argsort(rows, kind="stable")
    row_starts = np.searchsorted(rows[order], np.arange(n_rows + 1))
    shape = (n_rows, n_columns + len(of_piece))
    return csr_array((values[order], columns[order], row_starts), shape=shape)


@lru_cache(4)
def _exact_leakage(detrend: Detrend, n_bins: int) -> tuple[FloatArray, FloatArray]:
    """Return the edges of intervals in harmonics, and their weights as (side, harmonic, interval).

    The weight of a frequency is the power that a sine wave gives at each of the first harmonics.
    """
    n = min(n_bins, _MAX_EXACT_BINS)
    n_harmonics = min(_LAST_EXACT_HARMONIC, harmonic_stop(n) - 1)
    n_samples = _SAMPLES_PER_HARMONIC * n
    half = n_samples // 2
    # The transform is taken at the middle of each narrow interval.
    to_middle = np.exp(1j * np.pi * np.arange(n) / n_samples)
    gain = np.abs(np.fft.ifft(transform_weights(detrend, n, n_harmonics) * to_middle, n_samples))
    gain = np.array([gain[:, :half], gain[:, : half - 1 : -1]]) ** 2

    # The intervals get wider where the spectrum changes slowly, and above the last harmonic.
    end_of_fine = _SAMPLES_PER_HARMONIC * (_LAST_EXACT_HARMONIC + 8) + 4
    first = np.r_[
        0:28, 28:100:4, 100:end_of_fine:8, np.geomspace(end_of_fine, 4096, 12).astype(int)
    ]
    first = first[first < half]
    weights = np.add.reduceat(gain, first, axis=-1)

    # Make the result exact for white noise.
    harmonics = FrequencyRanges.single_harmonics(1, n_harmonics + 1, 1.0)
    weights *= (white_noise_factor(detrend, n_bins, harmonics) / weights.sum(axis=(0, 2)))[:, None]
    return np.append(first, half) / _SAMPLES_PER_HARMONIC, weights


def _distant_leakage(pieces: FrequencyRanges, edges: FloatArray, metadata: Metadata) -> FloatArray:
    """Return the weights of intervals with these `edges`, as (side, piece, interval).

    A sine wave leaves a step between the ends of a segment. The power of that step falls as the
    square of the distance in frequency.
    """
    widths = np.diff(edges)
    samples = edges[:-1, None] + widths[:, None] * (np.arange(8) + 0.5) / 8
    squared_step = np.mean(step_between_ends(metadata.detrend, samples) ** 2, axis=1)
    squared_step[widths > 1] = 0.5  # the mean of sin², where there are too few samples

    harmonic = pieces.frequency[:, None] * pieces.segment
    centres = edges[:-1] + widths / 2
    distance = np.abs([harmonic - centres, harmonic + centres])
    # A nearby interval has almost the same spectrum, so it counts as a part of the piece.
    is_distant = distance > np.maximum(2 * widths, 4)
    n = metadata.n_bins
    squared_distance = np.maximum(n * np.sin(np.pi * distance / n), 4 * np.pi) ** 2
    return np.asarray(is_distant * squared_step * widths / squared_distance)


def alias_weights(frequency: FloatArray, dt: float) -> FloatArray:
    """Return sinc²(f dt + j), as (alias, frequency).

    The outermost aliases also stand for all those beyond them, so white noise stays white.
    """
    weights = np.sinc(frequency * dt + ALIASES[:, None]) ** 2
    weights[[0, -1]] += (1 - weights.sum(axis=0)) / 2
    return weights


def _with_time_bins(response: FrequencyResponse, dt: float) -> FrequencyResponse:
    from scipy.sparse import csr_array, hstack

    assert response.positive is not None
    same_side = response.positive
    other_side = csr_array(same_side.shape) if response.negative is None else response.negative
    edges = []
    positive = []
    negative = []
    for j, weights in zip(ALIASES, alias_weights(response.frequency, dt), strict=True):
        edges.append(np.sort(np.abs([response.low + j / dt, response.high + j / dt]), axis=0))
        positive.append((same_side if j >= 0 else other_side).multiply(weights))
        negative.append((other_side if j >= 0 else same_side).multiply(weights))
    low, high = np.hstack(edges)
    return FrequencyResponse(
        low=low,
        high=high,
        positive=hstack(positive, format="csr"),
        negative=hstack(negative, format="csr"),
    )


def describe_time_bins(sigmas: Mapping[str, float], *, can_be_corrected: bool = True) -> str:
    """Return a warning if the time bins move a parameter by more than its error; otherwise "".

    `sigmas` holds the shift of each parameter, divided by its error.
    """
    moved = {name: abs(shift) for name, shift in sigmas.items() if abs(shift) > 1}
    if not moved:
        return ""
    name = max(moved, key=moved.__getitem__)
    remedy = "Use a shorter dt, or lower frequencies."
    if can_be_corrected:
        remedy = "Pass intrinsic=True to allow for them, or use a shorter dt."
    return (
        "The time bins damp the high frequencies, and fold in those above the Nyquist frequency. "
        f"That moves {name} by about {moved[name]:.1f}σ. {remedy} Pass intrinsic=False to "
        "describe the binned data, or if they were sampled and not integrated, as in xt.simulate."
    )
