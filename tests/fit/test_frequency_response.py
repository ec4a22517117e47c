"""The response in frequency, against covariances in time."""

import numpy as np
import pytest
from scipy.linalg import toeplitz

import xtiming as xt
from xtiming.fit.frequency_response import frequency_response
from xtiming.fit.shapes import lorentzian_mean
from xtiming.fourier.detrend import detrend_in_place
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.fourier.metadata import Metadata

DT = 0.25


def metadata(n_bins, detrend):
    curves = xt.LightCurves(np.random.default_rng(0).poisson(50, n_bins) / DT, DT)
    return Metadata.from_attrs(xt.cross_matrix(curves, segment=n_bins * DT, detrend=detrend).attrs)


def mean_cross_spectrum(n_bins, width, delay, detrend):
    """Of a zero-centred Lorentzian and a late copy, averaged inside time bins of 16 steps."""
    steps = (np.arange(16) - np.arange(16)[:, None]).ravel() * DT / 16
    times = np.arange(n_bins)[:, None] * DT + steps

    def covariance(time):
        return np.exp(-np.pi * width * np.abs(time - delay)).mean(axis=1)

    matrix = toeplitz(covariance(times), covariance(-times))
    for _ in range(2):
        matrix = matrix.T.copy()
        if detrend == "ends":
            detrend_in_place(matrix)
    waves = np.exp(2j * np.pi * np.outer(np.arange(1, n_bins // 2), np.arange(n_bins)) / n_bins)
    return 2 * DT / n_bins * np.sum(waves @ matrix * waves.conj(), axis=1)


@pytest.mark.parametrize(
    ("n_bins", "width", "detrend"),
    [
        (128, 1.0, "ends"),
        (64, 0.002, "ends"),
        (150, 0.2, "ends"),
        (1200, 1.0, "ends"),
        (1200, 2.0, "none"),
    ],
)
def test_the_response_gives_the_mean_periodogram(n_bins, width, detrend):
    """Leakage is left out above the detrended harmonics, so long segments get wide shapes."""
    delay = 0.3 * DT
    harmonics = FrequencyRanges.single_harmonics(1, n_bins // 2, n_bins * DT)
    response = frequency_response(harmonics, metadata(n_bins, detrend), intrinsic=True)
    source = lorentzian_mean(response.low, response.high, 0, width)
    source = source * np.exp(2j * np.pi * response.frequency * delay)
    found = response.apply(source.real) + 1j * response.apply(source.imag, is_imaginary=True)
    expected = mean_cross_spectrum(n_bins, width, delay, detrend)
    assert np.abs(found / expected - 1).max() < 0.02


@pytest.mark.parametrize("intrinsic", [False, True])
def test_a_wide_range_is_the_mean_of_its_harmonics(intrinsic):
    made = metadata(4096, "ends")
    harmonics = FrequencyRanges.single_harmonics(1, 2048, made.segment)
    wide = FrequencyRanges(np.array([1, 3, 50, 700]), np.array([2048, 9, 300, 720]), made.segment)

    def shown(ranges):
        response = frequency_response(
            ranges, made, intrinsic=intrinsic, n_pieces=64 * ranges.n_octaves
        )
        return response.apply(response.frequency**-2.0)

    np.testing.assert_allclose(shown(wide), harmonics.average(shown(harmonics), wide), rtol=2e-4)


def test_time_bins_leave_white_noise_white():
    made = metadata(64, "none")
    response = frequency_response(FrequencyRanges.single_harmonics(1, 32, 16), made, intrinsic=True)
    np.testing.assert_allclose(response.apply(np.ones(len(response.low))), 1)


@pytest.mark.parametrize("detrend", ["none", "ends"])
@pytest.mark.parametrize("width", [0.02, 0.1])
def test_leakage_reaches_all_frequencies(detrend, width):
    harmonics = FrequencyRanges.single_harmonics(1, 600, 1200 * DT)
    expected = mean_cross_spectrum(1200, width, 0, detrend).real

    def error(leakage):
        made = metadata(1200, detrend)
        response = frequency_response(harmonics, made, intrinsic=True, leakage=leakage)
        found = response.apply(lorentzian_mean(response.low, response.high, 0, width))
        return np.abs(found / expected - 1).max()

    assert error(True) < 0.01
    assert error(True) < error(False) / 5
