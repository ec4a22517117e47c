"""The compiled loops. Importing this module imports Numba, which is slow.

After the FFT, a `cube` is (segment, channel, position) in FFTPACK's packed order. Position 0 holds
the sum of the counts. The real and imaginary parts of harmonic k are at 2k − 1 and 2k.

Indices are cast to unsigned integers in the inner loops, which spares Numba's test for negative
indices.
"""

import ctypes
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.extending import get_cython_function_address

from xtiming._typing import Array, ComplexArray, FloatArray, IntArray

#: The BLAS routine C += Aᴴ A. SciPy's Python wrapper of it holds Python's global lock and copies
#: strided arrays, and this C entry point does neither.
ZHERK = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 10)(
    get_cython_function_address("scipy.linalg.cython_blas", "zherk")
)

Function = TypeVar("Function", bound=Callable[..., Any])

_EVENTS_AT_ONCE = 1024
#: BLAS reads a frequency bin in place if it holds at least this many harmonics.
_WIDE_BIN = 64
#: Narrower bins are copied to a buffer of this many amplitudes per channel, which stays in cache.
_BUFFER_AMPLITUDES = 256


def _compiled(**options: Any) -> Callable[[Function], Function]:
    """Compile a function with Numba, and keep the result on disk if there is a place for it."""

    def compile_function(function: Function) -> Function:
        try:
            return cast(Function, njit(nogil=True, cache=True, **options)(function))
        except RuntimeError:  # no folder can be written, so each process compiles it again
            return cast(Function, njit(nogil=True, **options)(function))

    return compile_function


@_compiled(inline="always")
def _count_up_to(ascending: FloatArray, value: float) -> int:
    """Count the elements at or below a value. np.searchsorted would take seconds to compile."""
    low = 0
    high = len(ascending)
    while low < high:
        middle = (low + high) // 2
        if ascending[middle] <= value:
            low = middle + 1
        else:
            high = middle
    return low


@_compiled()
def _zero_bins(counts: FloatArray, n_channels: int, start: int, stop: int) -> None:
    for channel in range(n_channels):
        row = counts[channel]
        for time_bin in range(np.uint64(start), np.uint64(stop)):
            row[time_bin] = 0.0


@_compiled()
def zero_remaining_bins(cube: FloatArray, n_channels: int, n_zeroed: IntArray, n_bins: int) -> None:
    """Set the bins after each segment's last event to zero."""
    for segment in range(len(cube)):
        _zero_bins(cube[segment], n_channels, n_zeroed[segment], n_bins)


@_compiled(error_model="numpy")
def bin_events(
    times: FloatArray,
    values: Array,
    edges: FloatArray,
    band_above_edge: Array,
    band_of_cell: Array,
    starts: FloatArray,
    dt: float,
    n_bins: int,
    n_channels: int,
    cube: FloatArray,
    total_counts: FloatArray,
    n_zeroed: IntArray,
) -> None:
    """Add events to `cube`, and count each segment's events, in a band or not, in `total_counts`.

    `edges`, `band_above_edge` and `band_of_cell` are the tables of a `BandLookup`.

    The cube is not cleared beforehand: only the first ``n_zeroed[segment]`` bins are valid. More
    are set to zero just ahead of the events, so that they are still in the cache when filled.
    """
    lowest_edge = edges[0]
    last_cell = len(band_of_cell) - 1.0
    cells_per_value = (last_cell - 1) / (edges[-1] - lowest_edge)
    bins_per_second = 1 / dt
    cells = np.empty(_EVENTS_AT_ONCE, np.uint32)
    time_bins = np.empty(_EVENTS_AT_ONCE, np.uint32)

    end = 0
    while end < len(times):
        # Take the next events that all lie in one segment, or all in one gap between segments.
        first = end
        segment = _count_up_to(starts, times[first]) - 1
        start = starts[segment] if segment >= 0 else -np.inf
        next_start = starts[segment + 1] if segment + 1 < len(starts) else np.inf
        stop = start + n_bins * dt
        if stop > next_start - 1e-3 * dt:  # the segments touch, apart from rounding
            stop = next_start
        is_in_segment = times[first] < stop
        earliest = start if is_in_segment else stop
        latest = stop if is_in_segment else next_start
        limit = min(first + _EVENTS_AT_ONCE, len(times))
        while end < limit and earliest <= times[np.uint64(end)] < latest:
            end += 1
        if not is_in_segment:
            continue

        # Find each event's cell and time bin. The loop has no branches, so it is vectorised.
        batch_times = times[first:end]
        batch_values = values[first:end]
        last_bin = np.int32(0)
        for i in range(end - first):
            position = (batch_values[i] - lowest_edge) * cells_per_value + 1
            position = position if position > 0 else 0.0  # this also catches NaN
            cells[i] = np.int32(position if position < last_cell else last_cell)
            time_bin = np.int32((batch_times[i] - start) * bins_per_second)
            time_bin = min(time_bin, np.int32(n_bins - 1))
            time_bins[i] = time_bin
            last_bin = max(last_bin, time_bin)

        counts = cube[segment]
        if last_bin >= n_zeroed[segment]:
            _zero_bins(counts, n_channels, n_zeroed[segment], int(last_bin) + 1)
            n_zeroed[segment] = last_bin + 1

        # Count the events. The loop is short, so the processor can overlap its writes to memory.
        for i in range(end - first):
            band = band_of_cell[cells[i]]
            if band < 0:
                if band == -2:  # BandLookup's CELL_HAS_EDGE
                    band = band_above_edge[_count_up_to(edges, batch_values[i])]
                if band < 0:
                    continue
            counts[np.uint64(band), time_bins[i]] += 1.0
        total_counts[segment] += end - first


@_compiled()
def add_matrices(cube: FloatArray, edges: IntArray, sums: FloatArray, zherk: Any) -> None:
    """Add conj(S_m) S_n, over segments and harmonics, to ``sums[bin, n, m]`` for m <= n."""
    n_segments, n_channels, row_length = cube.shape
    buffer = np.empty((n_channels, 2 * _BUFFER_AMPLITUDES + 8))

    # BLAS takes every argument as a pointer, so each is an array of one element.
    letters = np.empty(2, np.uint8)
    letters[0] = ord("U")
    letters[1] = ord("C")
    upper_triangle = letters[:1]
    conjugate = letters[1:]
    sizes = np.empty(3, np.int32)
    sizes[0] = n_channels
    matrix_size = sizes[:1]
    n_amplitudes = sizes[1:2]
    stride = sizes[2:]
    one = np.ones(1)

    def add(amplitudes: FloatArray, n_floats: int, floats_per_row: int, out: FloatArray) -> None:
        n_amplitudes[0] = n_floats // 2
        stride[0] = floats_per_row // 2
        zherk(
            upper_triangle.ctypes,
            conjugate.ctypes,
            matrix_size.ctypes,
            n_amplitudes.ctypes,
            one.ctypes,
            amplitudes.ctypes,
            stride.ctypes,
            one.ctypes,
            out.ctypes,
            matrix_size.ctypes,
        )

    for frequency_bin in range(len(edges) - 1):
        first = 2 * edges[frequency_bin] - 1
        n_floats = 2 * (edges[frequency_bin + 1] - edges[frequency_bin])
        n_buffered = 0
        for segment in range(n_segments):
            if n_floats >= 2 * _WIDE_BIN:
                add(cube[segment, 0, first:], n_floats, row_length, sums[frequency_bin])
                continue
            # A narrow bin is collected from several segments, so that each call has enough work.
            for channel in range(n_channels):
                source = cube[segment, channel, first:]
                target = buffer[channel, n_buffered:]
                for j in range(n_floats):
                    target[j] = source[j]
            n_buffered += n_floats
            if n_buffered + n_floats > 2 * _BUFFER_AMPLITUDES or segment == n_segments - 1:
                add(buffer[0], n_buffered, buffer.shape[1], sums[frequency_bin])
                n_buffered = 0


@_compiled()
def fill_both_triangles(
    sums: ComplexArray, scale: FloatArray, real: FloatArray, imag: FloatArray
) -> None:
    """Fill `real` and `imag` with conj(S_n) S_m from `add_matrices`, times each bin's `scale`."""
    for frequency_bin in range(len(sums)):
        for n in range(sums.shape[1]):
            for m in range(n + 1):
                value = sums[frequency_bin, n, m] * scale[frequency_bin]
                real[frequency_bin, n, m] = value.real
                real[frequency_bin, m, n] = value.real
                imag[frequency_bin, n, m] = -value.imag
                imag[frequency_bin, m, n] = value.imag


@_compiled(fastmath={"reassoc", "contract"})
def add_products(cube: FloatArray, weights: FloatArray, edges: IntArray, sums: FloatArray) -> None:
    """Add Re and Im of conj(S) R, |S|² and |R|² to ``sums[channel, bin]``. R = Σ weights × S."""
    n_segments, n_channels, _ = cube.shape
    n_frequency_bins = len(edges) - 1
    end = 2 * edges[-1] - 1
    reference = np.empty(end)
    # −i R. Its dot product with S is Im(conj(S) R), as that of R is the real part.
    rotated_reference = np.empty(end)
    reference_power = np.empty(n_frequency_bins)

    for segment in range(n_segments):
        reference[:] = 0.0
        for channel in range(n_channels):
            weight = weights[channel]
            row = cube[segment, channel]
            if weight != 0:
                for j in range(end):
                    reference[j] += weight * row[j]
        for j in range(1, end, 2):
            rotated_reference[j] = reference[j + 1]
            rotated_reference[j + 1] = -reference[j]
        for frequency_bin in range(n_frequency_bins):
            total = 0.0
            for j in range(2 * edges[frequency_bin] - 1, 2 * edges[frequency_bin + 1] - 1):
                total += reference[j] ** 2
            reference_power[frequency_bin] = total

        for channel in range(n_channels):
            row = cube[segment, channel]
            out = sums[channel]
            for frequency_bin in range(n_frequency_bins):
                first = np.uint64(2 * edges[frequency_bin] - 1)
                stop = np.uint64(2 * edges[frequency_bin + 1] - 1)
                real = 0.0
                imag = 0.0
                power = 0.0
                for k in range(first, stop):
                    real += row[k] * reference[k]
                    imag += row[k] * rotated_reference[k]
                    power += row[k] * row[k]
                out[frequency_bin, 0] += real
                out[frequency_bin, 1] += imag
                out[frequency_bin, 2] += power
                out[frequency_bin, 3] += reference_power[frequency_bin]


@_compiled()
def add_products_and_squares(
    subjects: ComplexArray, references: ComplexArray, sums: FloatArray
) -> None:
    """Add Re G, Im G, P_s and P_r of each pair to ``sums[pair, 0]``, and their products below."""
    for pair in range(len(subjects)):
        S = subjects[pair]
        R = references[pair]
        G = S * R.conjugate()
        products = (G.real, G.imag, S.real**2 + S.imag**2, R.real**2 + R.imag**2)
        for i in range(4):
            sums[pair, 0, i] += products[i]
            for j in range(4):
                sums[pair, 1 + i, j] += products[i] * products[j]
