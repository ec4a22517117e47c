"""Every method of a matrix, against every option that they share."""

import warnings
from functools import cache

import numpy as np
import pytest
from drawn import line

import xtiming as xt

BINS, RANGE = 128, (0.02, 0.1)
SHAPE = xt.Lorentzian(0, 0.05, 0.2, fixed={"centre": True})


@cache
def observations(rates=(40, 200), background=0.0, segments=64):
    """Sources with 20% rms in four channels. Segments are periodic, so that nothing leaks."""
    (rng, photons), each = np.random.default_rng(0).spawn(2), []
    for number, rate in enumerate(rates):
        seeds = rng.normal(size=(segments, BINS // 2 + 1, 2)).view(complex)[..., 0]
        seeds[:, 0] = 0
        signal = np.fft.irfft(seeds * np.sqrt(0.04 * line(BINS, 0, 0.05) * BINS) / 2).ravel()
        counts = photons.poisson(rate * (1 + signal).clip(0) + background, (4, len(signal)))
        time = 1e5 * number + np.arange(len(signal))
        each.append(xt.LightCurves(counts, 1, np.arange(1, 6), time=time))
    return each


def matrix_of(data):
    return xt.cross_matrix(data, segment=BINS, blocks="observation")


def spectra(data, **options):
    result = matrix_of(data).xt.spectra(frequencies=RANGE, **options)
    return result.value.sel(quantity="rms").values


def decompose(data, **options):
    result = matrix_of(data).xt.decompose(SHAPE, limits=(0, 0.25), **options)
    return result.spectra.value.sel(quantity="rms").values


def principal_components(data, **options):
    result = matrix_of(data).xt.principal_components(frequencies=RANGE, **options)
    return result.rms.isel(component=0).values


def error_covariance(data, noise="auto", **options):
    result = matrix_of(data).xt.error_covariance(frequencies=RANGE, noise=noise, **options)
    return result.covariance_real.values


def optimal_reference(data, **options):
    result = matrix_of(data).xt.optimal_reference(RANGE, **options)
    return np.append(result.weight, result.gain)


def combine(data, rescale=False, **options):
    background = options.get("background")
    combined = xt.combine([matrix_of(data)], rescale=rescale, background=background)
    return combined.xt.spectra(frequencies=RANGE, **options).value.sel(quantity="rms").values


METHODS = [spectra, combine, decompose, principal_components, error_covariance, optimal_reference]
each_method = pytest.mark.parametrize("method", METHODS)


def warnings_of(method, data, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        method(data, **options)
    return [str(one.message) for one in caught]


@each_method
@pytest.mark.parametrize(
    ("cause", "made", "options"),
    [
        ("observations differ", {}, {}),
        ("noise is fitted", {"rates": (200,)}, {"noise": xt.FittedNoise(0.15, 0.5)}),
    ],
)
def test_all_give_the_same_warnings(method, cause, made, options):
    data = observations(**made)
    expected = warnings_of(spectra, data, **options)
    assert cause in expected[0]
    found = warnings_of(method, data, **options)
    assert found[: len(expected)] == expected
    assert method is decompose or found == expected  # its model may not fit such data


@pytest.mark.parametrize("method", [spectra, combine])
def test_rescale_scales_the_source_and_not_the_background(method):
    plain = method(observations(), rescale=True)
    found = method(observations(background=200.0), rescale=True, background=[200] * 4)
    np.testing.assert_allclose(found.mean(), plain.mean(), rtol=0.02)
