"""Where to look first in a matrix: ranges with a QPO, a strong signal or a lag, and a good band."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from xtiming._typing import Array, FloatArray
from xtiming.data.bands import count_soft_bands
from xtiming.fit.continuum import PowerSpectrum
from xtiming.fit.qpo_search import (
    DETECTION_FAP,
    MIN_BINS_FOR_SEARCH,
    MIN_QPO_QUALITY,
    search_for_qpos,
)
from xtiming.fourier.frequency_bins import (
    FrequencyRanges,
    explicit_ranges,
    requested_ranges,
    snap_bins,
    snap_ranges,
)
from xtiming.fourier.metadata import Metadata
from xtiming.noise.models import DeadTime, NoiseLike, is_given_as_levels
from xtiming.spectra.dataset import read_bands, read_ranges
from xtiming.spectra.estimate import bin_pooled_moments
from xtiming.spectra.full_matrix import BinnedPower
from xtiming.spectra.matrix import read_matrices
from xtiming.spectra.prepare import PreparedData, Settings, prepare_matrix
from xtiming.stats.moments import Moments
from xtiming.stats.numerics import inverse_or_zero

_REBIN = 1.05
_QPO_DRAWS = 1000
_MAX_QPOS = 3
#: The range of a QPO reaches this many FWHM to each side.
_QPO_EXTENT = 0.7
_CLEAR_SIGMAS = 4
#: Other ranges span a factor in frequency between these two.
_MIN_RANGE_RATIO = 1.5
_MAX_RANGE_RATIO = 4.0


class Highlight(NamedTuple):
    """A range in Hz, and why it was chosen."""

    low: float
    high: float
    reason: str


def soft_and_hard_bands(matrix: xr.Dataset) -> tuple[tuple[float, float], tuple[float, float]]:
    """Return a soft and a hard band. The hard one has about a third of the counts."""
    bands = read_bands(matrix)
    rate = matrix["rate"].values.clip(0).reshape(-1, len(bands)).sum(axis=0)
    n_soft = count_soft_bands(rate, soft_fraction=2 / 3)
    first_hard = min(n_soft, len(bands) - 1)  # a single band is both
    soft = (float(bands.low[0]), float(bands.high[n_soft - 1]))
    hard = (float(bands.low[first_hard]), float(bands.high[-1]))
    return soft, hard


def choose_subject_band(
    matrix: xr.Dataset, noise: NoiseLike, frequencies: tuple[float, float]
) -> tuple[float, float]:
    """Return a hard band that holds about a third of the signal in a frequency range.

    The signal is the cross-spectrum with the sum of all the bands. The hardest bands are left out
    if they would add more noise than signal. Without a clear signal, the counts decide.
    """
    _, by_counts = soft_and_hard_bands(matrix)
    try:
        prepared = _prepare(matrix, noise)
        grid = prepared.summary.grid
        wanted = explicit_ranges(frequencies, prepared.summary.metadata.harmonic_stop, grid.segment)
        moments = bin_pooled_moments(prepared, snap_ranges(wanted, grid)).sub_bins.range_moments
    except ValueError:
        return by_counts
    power_error = moments.reference_power / np.sqrt(moments.n)
    noise_power = np.nan_to_num(moments.noise[:, 0])
    if not moments.reference_excess[0] > _CLEAR_SIGMAS * power_error[0]:
        return by_counts

    signal = np.nan_to_num(moments.cross.real[:, 0])
    first = min(count_soft_bands(signal, soft_fraction=2 / 3), len(signal) - 1)
    signal_to_noise = (
        np.cumsum(signal[first:]) * inverse_or_zero(np.cumsum(noise_power[first:])) ** 0.5
    )
    last = len(signal) - 1 - int(np.argmax(signal_to_noise[::-1]))  # of equal ones, the widest
    bands = read_bands(matrix)
    return float(bands.low[first]), float(bands.high[last])


def _prepare(
    matrix: xr.Dataset, noise: NoiseLike, subject: tuple[float, float] | None = None
) -> PreparedData:
    # Levels are in a normalisation that is not known here.
    settings = Settings(norm="abs", noise="auto" if is_given_as_levels(noise) else noise)
    return prepare_matrix(read_matrices(matrix, ".xt.explore"), settings, subject=subject)


def find_highlights(matrix: xr.Dataset, noise: NoiseLike) -> list[Highlight]:
    """Return at least one range, with the most interesting first.

    This gives no warning and no error message, because the spectra that are then shown give them.
    """
    try:
        ranges, moments = _hard_band_moments(matrix, noise)
    except ValueError:
        grid = read_ranges(matrix)
        return [Highlight(float(grid.low[0]), float(grid.high[-1]), "all frequencies")]

    def find_qpos(power: FloatArray, noise_power: FloatArray) -> list[Highlight]:
        if len(ranges) < MIN_BINS_FOR_SEARCH or not power.all():
            return []
        data = BinnedPower(
            measured=power, noise=noise_power, n=moments.n, low=ranges.low, high=ranges.high
        )
        metadata = Metadata.from_attrs(matrix.attrs)
        dead_time = noise if isinstance(noise, DeadTime) else None
        return _find_qpos(PowerSpectrum.create(data, metadata, dead_time=dead_time))

    highlights = find_qpos(moments.reference_power, moments.reference_noise)
    if not highlights and np.isfinite(moments.power).all():
        highlights = find_qpos(moments.power[0], moments.noise[0])

    # Each signal comes with its variance for N = 1.
    signals = {}
    if not highlights:
        signals["strongest signal"] = (moments.reference_excess, moments.reference_power**2)
    imag = moments.cross.imag[0]
    imag_variance = moments.determinant[0] / 2 + imag**2
    signals["hard lag"] = (imag, imag_variance)
    signals["soft lag"] = (-imag, imag_variance)

    # Aliasing dilutes the lags near the Nyquist frequency, so use only the lower half.
    is_usable = ranges.low < max(0.25 / matrix.attrs["dt"], ranges.high[0])
    for reason, (signal, variance) in signals.items():
        bins, sigmas = _most_significant_bins(signal, variance, moments.n * is_usable, ranges)
        frequency = ranges.frequency[bins]
        is_covered = np.zeros(len(frequency), bool)
        for earlier in highlights:
            is_covered |= (earlier.low < frequency) & (frequency < earlier.high)
        is_clear = sigmas > _CLEAR_SIGMAS
        if not highlights or (is_clear and is_covered.mean() < 0.5):
            low = float(ranges.low[bins][0])
            high = float(ranges.high[bins][-1])
            highlights.append(Highlight(low, high, reason if is_clear else "no clear signal"))
    return _with_distinct_means(highlights, ranges.segment)


def _with_distinct_means(highlights: list[Highlight], segment: float) -> list[Highlight]:
    """Spectra label each range by its mean frequency. Of ranges that share one, keep the first."""
    by_mean: dict[int, Highlight] = {}
    for highlight in highlights:
        by_mean.setdefault(round((highlight.low + highlight.high) * segment), highlight)
    return list(by_mean.values())


def _hard_band_moments(matrix: xr.Dataset, noise: NoiseLike) -> tuple[FrequencyRanges, Moments]:
    """Return the moments of the hard band against all the bands, in narrow ranges."""
    _, hard = soft_and_hard_bands(matrix)
    prepared = _prepare(matrix, noise, subject=hard)
    grid = prepared.summary.grid
    wanted = requested_ranges(_REBIN, None, prepared.summary.metadata.harmonic_stop, grid.segment)
    ranges = snap_bins(wanted, grid)
    return ranges, bin_pooled_moments(prepared, ranges).sub_bins.range_moments


def _find_qpos(data: PowerSpectrum) -> list[Highlight]:
    model, candidates = search_for_qpos(data, draws=_QPO_DRAWS, seed=0, max_qpos=_MAX_QPOS)
    highlights = []
    for candidate, centre, width in zip(
        candidates, model.qpo_centres, model.qpo_widths, strict=True
    ):
        # Two power spectra may be searched, so each gets half of the false alarms.
        is_detected = candidate.n_exceeding <= DETECTION_FAP / 2 * _QPO_DRAWS
        if is_detected and centre >= MIN_QPO_QUALITY * width:
            ends = [centre - _QPO_EXTENT * width, centre + _QPO_EXTENT * width]
            first, last = np.searchsorted(data.high[:-1], ends)
            highlights.append(Highlight(float(data.low[first]), float(data.high[last]), "peak"))
    return highlights


def _most_significant_bins(
    signal: FloatArray, variance: FloatArray, n: Array, ranges: FrequencyRanges
) -> tuple[slice, float]:
    """Find the consecutive bins whose mean signal is the most σ above zero, and that number."""

    def sums_between_edges(values: FloatArray) -> FloatArray:
        cumulative = np.append(0, np.cumsum(np.nan_to_num(n * values)))
        return cumulative - cumulative[:, None]

    # These arrays are (first edge, last edge).
    with np.errstate(divide="ignore", invalid="ignore"):
        sigmas = sums_between_edges(signal) / np.sqrt(sums_between_edges(variance))
    edges = np.append(ranges.low, ranges.high[-1])
    edge_ratio = edges / edges[:, None]
    is_one_bin = np.eye(len(edges), k=1, dtype=bool)
    is_allowed = edge_ratio >= min(_MIN_RANGE_RATIO, edge_ratio.max())
    is_allowed &= (edge_ratio <= _MAX_RANGE_RATIO) | is_one_bin
    is_allowed &= np.isfinite(sigmas) & np.append(False, n > 0)  # the last bin must be usable
    if not is_allowed.any():
        return slice(0, len(n)), 0.0
    first, stop = np.unravel_index(np.argmax(np.where(is_allowed, sigmas, -np.inf)), sigmas.shape)
    return slice(first, stop), float(sigmas[first, stop])
