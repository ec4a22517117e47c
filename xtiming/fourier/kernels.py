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
_GATHERED = 256  # amplitudes a channel in one BLAS call, few enough to stay in cache


@njit(nogil=True, cache=True, error_model="numpy")
def bin_events(
    times: Array,
    values: Array,
    edges: Array,
    bands: Array,
    guesses: Array,
    starts: Array,
    dt: float,
    bins: int,
    cube: Array,
    totals: Array,
) -> None:
    """Add events to `cube`, and count all of each segment's events, in a band or not, in `totals`.

    Values from `edges[i]` up to `edges[i + 1]` belong to `bands[i]` (-1: none). `guesses` cuts
    the span of `edges` into equal cells and gives an interval at or below each.
    """
    lowest, highest = edges[0], edges[-1]
    cells_per_value = (len(guesses) - 1) / (highest - lowest)
    length, bins_per_second = bins * dt, 1 / dt
    last_bin = np.uint64(bins - 1)
    i = 0
    while i < len(times):
        # Find the segment, or the gap after it, that holds this event, and stay while events do.
        segment = np.searchsorted(starts, times[i], side="right") - 1
        following = starts[segment + 1] if segment + 1 < len(starts) else np.inf
        start = starts[segment] if segment >= 0 else -np.inf
        stop = start + length
        if stop > following - 1e-3 * dt:  # end to end, but for rounding
            stop = following
        if times[i] >= stop:
            i += 1
            while i < len(times) and stop <= times[i] < following:
                i += 1
            continue
        counts, first = cube[segment], i
        while i < len(times):
            time, value = times[np.uint64(i)], values[np.uint64(i)]
            if not start <= time < stop:
                break
            i += 1
            if lowest <= value < highest:
                interval = guesses[np.uint64(np.int64((value - lowest) * cells_per_value))]
                while value >= edges[interval + np.uint32(1)]:
                    interval += np.uint32(1)
                band = bands[interval]
                if band >= 0:
                    at = np.uint64(np.int64((time - start) * bins_per_second))
                    counts[np.uint64(band), min(at, last_bin)] += 1.0
        totals[segment] += i - first


@njit(nogil=True, cache=True)
def add_matrices(cube: Array, edges: Array, sums: Array, zherk: Any) -> None:
    """Add conj(S_m) S_n over segments and harmonics to `sums[bin, n, m]`, for m <= n."""
    segments, channels = cube.shape[:2]
    gathered = np.empty((channels, 2 * _GATHERED + 8))
    flags = np.array([ord("U"), ord("C")], np.uint8)
    sizes = np.array([channels, 0, gathered.shape[1] // 2], np.int32)
    one = np.ones(1)
    for index in range(len(edges) - 1):
        used = 0
        for segment in range(segments):
            at, end = 2 * edges[index] - 1, 2 * edges[index + 1] - 1
            while at < end:
                size = min(end - at, 2 * _GATHERED - used)
                for channel in range(channels):
                    source, target = cube[segment, channel, at:], gathered[channel, used:]
                    for j in range(size):
                        target[j] = source[j]
                at, used = at + size, used + size
                if used == 2 * _GATHERED or (at == end and segment == segments - 1):
                    sizes[1], used = used // 2, 0
                    zherk(
                        flags.ctypes,
                        flags[1:].ctypes,
                        sizes.ctypes,
                        sizes[1:].ctypes,
                        one.ctypes,
                        gathered.ctypes,
                        sizes[2:].ctypes,
                        one.ctypes,
                        sums[index].ctypes,
                        sizes.ctypes,
                    )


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
def add_moments(values: Array, sums: Array) -> None:
    """Add each row of `values` to `sums[row, 0]`, and its outer product to `sums[row, 1:]`."""
    for row in range(len(values)):
        for i in range(4):
            sums[row, 0, i] += values[row, i]
            for j in range(4):
                sums[row, 1 + i, j] += values[row, i] * values[row, j]
