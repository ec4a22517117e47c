"""``.xt.principal_components``: how many independent things vary, and their spectra."""

from numbers import Real

import numpy as np
import xarray as xr

from xtiming._typing import Array, ComplexArray, FloatArray, RangesLike
from xtiming.fit.matrix_model import generalised_eigh
from xtiming.spectra.dataset import channel_coords, frequency_coords, kind_attrs, make_variable
from xtiming.spectra.estimate import bin_and_check_moments
from xtiming.spectra.full_matrix import whiten_matrix
from xtiming.spectra.matrix import read_matrices
from xtiming.spectra.normalisation import unit_of
from xtiming.spectra.prepare import Settings, prepare_matrix
from xtiming.stats.numerics import nan_unless_positive

_METHOD = ".xt.principal_components"

# The mean and variance of the Tracy–Widom distribution for complex matrices, and a shifted gamma
# distribution that approximates it (Chiani 2014).
_TRACY_WIDOM_MEAN = -1.7711
_TRACY_WIDOM_VARIANCE = 0.8132
_GAMMA_SHIFT = 9.81961
_GAMMA_SHAPE = 79.6595
_GAMMA_SCALE = 0.101037

#: The true noise may be this factor above its model before the excess counts as a signal.
_NOISE_TOLERANCE = 1.1


def principal_components(
    matrix: xr.Dataset,
    settings: Settings,
    *,
    rebin: float | None,
    frequencies: RangesLike | None,
    false_alarm: float,
) -> xr.Dataset:
    """Make the Dataset of components. See `Accessor.principal_components`."""
    if not isinstance(false_alarm, Real) or not 0 < false_alarm <= 0.5:
        raise ValueError(
            f"false_alarm must be a probability up to 0.5, such as 0.01; got {false_alarm!r}."
        )
    prepared = prepare_matrix(read_matrices(matrix, _METHOD), settings)
    ranges = prepared.choose_ranges(rebin, frequencies)
    bin_and_check_moments(prepared, ranges)
    whitened = whiten_matrix(prepared, ranges, _METHOD)
    data = whitened.data

    eigenvalues, eigenvectors = generalised_eigh(data.measured, data.noise)
    # The noise scatters more if its level differs between rescaled observations.
    n = data.n / (1 + prepared.summary.metadata.noise_spread)
    # A component counts only if all the stronger ones do.
    probabilities = np.maximum.accumulate(false_alarm_probabilities(eigenvalues, n), axis=1)
    is_detected = probabilities < false_alarm

    amplitude = np.sqrt((eigenvalues - 1).clip(0) * ranges.bandwidth[:, None])
    amplitude[~is_detected] = np.nan
    spectrum = whitened.unwhiten(_rotate_to_real(eigenvectors) * amplitude[..., None]).T
    sum_weights = whitened.reference_weights
    power = (eigenvalues - 1) * (sum_weights @ data.noise.real @ sum_weights)[:, None]

    dims = ("component", "frequency")
    spectrum_dims = ("channel", *dims)
    rms_unit = unit_of("rms", settings.norm)
    variables = {
        "count": make_variable("frequency", is_detected.sum(axis=1), "Independent components"),
        "eigenvalue": make_variable(dims, eigenvalues.T, "Power over that of the noise"),
        "false_alarm": make_variable(dims, probabilities.T, "False-alarm probability"),
        "power": make_variable(dims, power.T, "Power", unit_of("power", settings.norm)),
        "spectrum": make_variable(spectrum_dims, spectrum.real, "Signed rms", rms_unit),
        "rms": make_variable(spectrum_dims, np.abs(spectrum), "rms", rms_unit),
        "phase": make_variable(spectrum_dims, np.angle(spectrum), "Phase lag", "rad"),
        "n_averaged": make_variable("frequency", data.n, "Segments × frequencies"),
    }
    coords = channel_coords(prepared.pairing.bands) | frequency_coords(ranges)
    coords["component"] = np.arange(eigenvalues.shape[1])
    attrs = prepared.metadata().to_attrs() | kind_attrs("principal components")
    attrs["false_alarm"] = float(false_alarm)
    return xr.Dataset(variables, coords, attrs)


def false_alarm_probabilities(eigenvalues: FloatArray, n: Array) -> FloatArray:
    """Return the probability of each eigenvalue being so large, if it and all smaller were noise.

    The `eigenvalues` are those of Z^(−1/2) C Z^(−1/2), as (bin, channel) with the largest first.
    There are two tests, and the smaller probability is returned.
    """
    from scipy.special import gammaincc

    # Each larger eigenvalue has used up one channel and one average.
    n_larger = np.arange(eigenvalues.shape[1])
    M = len(n_larger) - n_larger
    N = nan_unless_positive(n[:, None] - n_larger)
    remaining_sum = np.cumsum(eigenvalues[:, ::-1], axis=1)[:, ::-1]

    # 1. Compare the eigenvalue with the mean of itself and the smaller ones (Johnstone 2001).
    # An error in the noise level does not affect this test.
    centre = (np.sqrt(N) + np.sqrt(M)) ** 2
    scale = (np.sqrt(N) + np.sqrt(M)) * np.cbrt(N**-0.5 + M**-0.5)
    x = (N * M * eigenvalues / nan_unless_positive(remaining_sum) - centre) / scale
    # The mean includes the eigenvalue itself, which makes the distribution narrower.
    expected = centre + _TRACY_WIDOM_MEAN * scale
    variance_ratio = 1 - expected**2 / (_TRACY_WIDOM_VARIANCE * scale**2 * N * M)
    x = (x - _TRACY_WIDOM_MEAN) / np.sqrt(nan_unless_positive(variance_ratio)) + _TRACY_WIDOM_MEAN
    p_of_ratio = gammaincc(_GAMMA_SHAPE, (x + _GAMMA_SHIFT).clip(0) / _GAMMA_SCALE)
    p_of_ratio = np.where((M > 1) & (N > 1), p_of_ratio, np.nan)

    # 2. That test misses the last component, and components of equal size. They raise the mean
    # well above the noise.
    p_of_mean = gammaincc(N * M, n[:, None] * remaining_sum / _NOISE_TOLERANCE)
    return np.nan_to_num(np.fmin(p_of_ratio, p_of_mean), nan=1.0)


def _rotate_to_real(vectors: ComplexArray) -> ComplexArray:
    """Choose each vector's phase so that it is as real as possible, and mostly positive."""
    rotated = vectors * np.exp(-0.5j * np.angle(np.sum(vectors**2, axis=-1, keepdims=True)))
    return np.where(rotated.real.sum(axis=-1, keepdims=True) < 0, -rotated, rotated)
