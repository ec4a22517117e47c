"""The compiled loops. Importing this module imports Numba.

A transformed `cube` is (segment, channel, row) in FFTPACK's packed order: the sum of the counts,
then the real and imaginary parts of harmonic k at 2k - 1 and 2k.
"""

import ctypes
from typing import Any

import numpy as np
from numba import njit
from numba.extending import get_cython_function_address

from xtiming._typing import Array

# SciPy's Python wrappers of BLAS hold the GIL and copy strided arrays; its C entry point does not.
ZHERK = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 10)(
    get_cython_function_address("scipy.linalg.cython_blas", "zherk")
)
_RUN = 1024  # events binned at a time
_WIDE = 64  # harmonics in a bin that BLAS reads in place
_GATHERED = 256  # amplitudes a channel in one BLAS call, few enough to stay in cache


@njit(nogil=True, cache=True, inline="always")
def _count_up_to(ascending: Array, value: float) -> int:
    """How many are at or below a value. np.searchsorted would take seconds to compile."""
    low, high = 0, len(ascending)
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@njit(nogil=True, cache=True)
def clear(counts: Array, channels: int, start: int, stop: int) -> None:
    """Set a span of one segment's bins to zero."""
    for channel in range(channels):
        row = counts[channel]
        for at in range(np.uint64(start), np.uint64(stop)):
            row[at] = 0.0


@njit(nogil=True, cache=True)
def clear_rest(cube: Array, channels: int, cleared: Array, bins: int) -> None:
    """Set to zero the bins after each segment's last event."""
    for segment in range(len(cube)):
        clear(cube[segment], channels, cleared[segment], bins)


@njit(nogil=True, cache=True, error_model="numpy")
def bin_events(
    times: Array,
    values: Array,
    edges: Array,
    bands: Array,
    cells: Array,
    starts: Array,
    dt: float,
    bins: int,
    channels: int,
    cube: Array,
    totals: Array,
    cleared: Array,
) -> None:
    """Add events to `cube`, and count all of each segment's events, in a band or not, in `totals`.

    A value with `i` of the `edges` at or below it belongs to `bands[i]` (-1: none). `cells` cuts
    the span of `edges` into equal parts, with one more at each end, and gives the band of each,
    or -2 where a part holds an edge.

    Only the first `cleared[segment]` bins have been set to zero. More are cleared just ahead of
    the events, which then find their bins in a fast cache.
    """
    lowest, last_cell = edges[0], len(cells) - 1.0
    cells_per_value, bins_per_second = (last_cell - 1) / (edges[-1] - lowest), 1 / dt
    cell, at = np.empty(_RUN, np.uint32), np.empty(_RUN, np.uint32)
    end = 0
    while end < len(times):
        # Take a run of events that lie in one segment, or in one gap between segments.
        first, segment = end, _count_up_to(starts, times[end]) - 1
        following = starts[segment + 1] if segment + 1 < len(starts) else np.inf
        start = starts[segment] if segment >= 0 else -np.inf
        stop = start + bins * dt
        if stop > following - 1e-3 * dt:  # end to end, but for rounding
            stop = following
        inside = times[first] < stop
        low, high = (start, stop) if inside else (stop, following)
        most = min(first + _RUN, len(times))
        while end < most and low <= times[np.uint64(end)] < high:
            end += 1
        if not inside:
            continue
        # This loop has no branch, so it is vectorised; the next is short, so its stores overlap.
        run_times, run_values, furthest = times[first:end], values[first:end], np.int32(0)
        for i in range(end - first):
            position = (run_values[i] - lowest) * cells_per_value + 1
            position = position if position > 0 else 0.0  # NaN too
            cell[i] = np.int32(position if position < last_cell else last_cell)
            index = np.int32((run_times[i] - start) * bins_per_second)
            at[i] = index = min(index, np.int32(bins - 1))
            furthest = max(furthest, index)
        counts = cube[segment]
        if furthest >= cleared[segment]:
            clear(counts, channels, cleared[segment], int(furthest) + 1)
            cleared[segment] = furthest + 1
        for i in range(end - first):
            band = cells[cell[i]]
            if band < 0:
                band = bands[_count_up_to(edges, run_values[i])] if band == -2 else band
                if band < 0:
                    continue
            counts[np.uint64(band), at[i]] += 1.0
        totals[segment] += end - first


@njit(nogil=True, cache=True)
def add_matrices(cube: Array, edges: Array, sums: Array, zherk: Any) -> None:
    """Add conj(S_m) S_n over segments and harmonics to `sums[bin, n, m]`, for m <= n."""
    segments, channels, row = cube.shape
    gathered = np.empty((channels, 2 * _GATHERED + 8))
    flags, sizes, one = np.empty(2, np.uint8), np.empty(3, np.int32), np.ones(1)
    flags[0], flags[1], sizes[0] = ord("U"), ord("C"), channels
    upper, conjugate, rows, length, stride = flags[:1], flags[1:], sizes[:1], sizes[1:2], sizes[2:]

    def add(amplitudes: Array, numbers: int, between_channels: int, out: Array) -> None:
        length[0], stride[0] = numbers // 2, between_channels // 2
        zherk(
            upper.ctypes,
            conjugate.ctypes,
            rows.ctypes,
            length.ctypes,
            one.ctypes,
            amplitudes.ctypes,
            stride.ctypes,
            one.ctypes,
            out.ctypes,
            rows.ctypes,
        )

    for index in range(len(edges) - 1):
        at, size, used = 2 * edges[index] - 1, 2 * (edges[index + 1] - edges[index]), 0
        for segment in range(segments):
            if size >= 2 * _WIDE:
                add(cube[segment, 0, at:], size, row, sums[index])
                continue
            # Narrow bins are gathered from several segments, to make a call worth its cost.
            for channel in range(channels):
                source, target = cube[segment, channel, at:], gathered[channel, used:]
                for j in range(size):
                    target[j] = source[j]
            used += size
            if used + size > 2 * _GATHERED or segment == segments - 1:
                add(gathered[0], used, gathered.shape[1], sums[index])
                used = 0


@njit(nogil=True, cache=True)
def full_matrices(sums: Array, scale: Array, real: Array, imag: Array) -> None:
    """Fill both triangles of `real` and `imag` with conj(S_n) S_m, scaled bin by bin."""
    for index in range(len(sums)):
        for n in range(sums.shape[1]):
            for m in range(n + 1):
                value = sums[index, n, m] * scale[index]
                real[index, n, m] = real[index, m, n] = value.real
                imag[index, n, m], imag[index, m, n] = -value.imag, value.imag


@njit(nogil=True, cache=True, fastmath={"reassoc", "contract"})
def add_products(cube: Array, weights: Array, edges: Array, sums: Array) -> None:
    """Add Re and Im of conj(S) R, |S|² and |R|² to `sums[channel, bin]`, where R = Σ weights S."""
    segments, channels = cube.shape[:2]
    end = 2 * edges[-1] - 1
    reference, turned = np.empty(end), np.empty(end)
    reference_power = np.empty(len(edges) - 1)
    for segment in range(segments):
        reference[:] = 0.0
        for channel in range(channels):
            weight, row = weights[channel], cube[segment, channel]
            if weight != 0:
                for j in range(end):
                    reference[j] += weight * row[j]
        for j in range(1, end, 2):
            turned[j], turned[j + 1] = reference[j + 1], -reference[j]
        for index in range(len(edges) - 1):
            total = 0.0
            for j in range(2 * edges[index] - 1, 2 * edges[index + 1] - 1):
                total += reference[j] ** 2
            reference_power[index] = total
        for channel in range(channels):
            row, out = cube[segment, channel], sums[channel]
            for index in range(len(edges) - 1):
                real = imag = power = 0.0
                for k in range(
                    np.uint64(2 * edges[index] - 1), np.uint64(2 * edges[index + 1] - 1)
                ):
                    real += row[k] * reference[k]
                    imag += row[k] * turned[k]
                    power += row[k] * row[k]
                out[index, 0] += real
                out[index, 1] += imag
                out[index, 2] += power
                out[index, 3] += reference_power[index]


@njit(nogil=True, cache=True)
def add_moments(subjects: Array, references: Array, sums: Array) -> None:
    """Add each pair's four products to `sums[pair, 0]`, and their outer product to the rest."""
    for row in range(len(subjects)):
        s, r = subjects[row], references[row]
        cross = s * r.conjugate()
        values = cross.real, cross.imag, s.real**2 + s.imag**2, r.real**2 + r.imag**2
        for i in range(4):
            sums[row, 0, i] += values[i]
            for j in range(4):
                sums[row, 1 + i, j] += values[i] * values[j]
