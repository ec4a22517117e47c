"""Every method of a matrix, against every option that they share."""

import warnings
from functools import cache

import numpy as np
import pytest
import xarray as xr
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
    if isinstance(data, xr.Dataset):
        return data
    return xt.cross_matrix(data, segment=BINS, blocks="observation")


def spectra(data, **options):
    result = matrix_of(data).xt.spectra(frequencies=RANGE, **options)
    return result.value.sel(quantity="rms").values


def decompose(data, **options):
    result = matrix_of(data).xt.decompose(SHAPE, limits=(0, 0.25), intrinsic=False, **options)
    return result.spectra.value.sel(quantity="rms").values


def fit_transfer(data, **options):
    def model(energy, frequency, lag=0.1, index=0.1):
        return xt.transfer.hard_lag(energy, frequency, lag, slope=0, index=index)

    fit = matrix_of(data).xt.fit_transfer(model, frequencies=RANGE, intrinsic=False, **options)
    return [*fit.parameters.values(), *fit.errors.values()]


def principal_components(data, **options):
    result = matrix_of(data).xt.principal_components(frequencies=RANGE, **options)
    return result.rms.isel(component=0).values


def error_covariance(data, noise="auto", **options):
    result = matrix_of(data).xt.error_covariance(frequencies=RANGE, noise=noise, **options)
    return result.covariance_real.values


def correlation(data, **options):
    result = matrix_of(data).xt.correlation([1, 5], subject=(1, 3), frequencies=RANGE, **options)
    return np.append(result.value, result.error)


def optimal_reference(data, **options):
    result = matrix_of(data).xt.optimal_reference(RANGE, **options)
    return np.append(result.weight, result.gain)


def combine(data, rescale=False, **options):
    background = options.get("background")
    combined = xt.combine([matrix_of(data)], rescale=rescale, background=background)
    return combined.xt.spectra(frequencies=RANGE, **options).value.sel(quantity="rms").values


def check_errors(data, **options):
    result = xt.check_errors(data, segment=BINS, frequencies=RANGE, splits=500, **options)
    return result.data.scatter_over_error.values


METHODS = [
    spectra,
    combine,
    decompose,
    fit_transfer,
    correlation,
    principal_components,
    error_covariance,
    optimal_reference,
    check_errors,
]
each_method = pytest.mark.parametrize("method", METHODS)


def warnings_of(method, data, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        method(data, **options)
    # A pass has no blocks to rescale, so its remedy differs.
    return [str(one.message).partition(" common rates with")[0] for one in caught]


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


@pytest.mark.parametrize("method", METHODS[:-1])
@pytest.mark.parametrize("background", [0.0, 200.0])
def test_rescale_is_the_same_as_combining_rescaled_matrices(method, background):
    data, options = observations(background=background), {"background": [background] * 4}
    each = [xt.cross_matrix(one, segment=BINS) for one in data]
    combined = xt.combine(each, rescale=True, **options)
    expected = method(combined, **options)
    np.testing.assert_allclose(method(data, rescale=True, **options), expected, rtol=1e-5)


@pytest.mark.parametrize("method", [spectra, combine, decompose, principal_components])
def test_rescale_scales_the_source_and_not_the_background(method):
    plain = method(observations(), rescale=True)
    found = method(observations(background=200.0), rescale=True, background=[200] * 4)
    np.testing.assert_allclose(found.mean(), plain.mean(), rtol=0.02)


@pytest.mark.parametrize("background", [0.0, 200.0])
def test_rescaled_observations_pass_the_check_of_errors(background):
    data = observations(background=background, segments=256)
    ratio = check_errors(data, rescale=True, background=[background] * 4)
    assert ratio == pytest.approx(1, abs=0.06)


def test_rescaled_blocks_give_sandwich_errors_like_those_of_the_formula():
    data = observations((40, 200) * 24, segments=8)
    sandwich = matrix_of(data).xt.decompose(SHAPE, limits=(0, 0.25), intrinsic=False, rescale=True)
    pooled = xt.combine([matrix_of(data)], rescale=True).xt.decompose(
        SHAPE, limits=(0, 0.25), intrinsic=False
    )
    assert (sandwich.error_formula, pooled.error_formula) == ("sandwich", "Fisher")
    ratio = sandwich.spectra.error / pooled.spectra.error
    assert float(ratio.mean()) == pytest.approx(1, abs=0.15)


@each_method
@pytest.mark.parametrize("norm", ["frac", "leahy", "abs"])
@pytest.mark.parametrize("background", [0.0, 100.0])
def test_a_noise_level_is_in_the_units_of_norm(method, norm, background):
    data = observations((200,), background)
    rate = data[0].rate.mean(axis=1)
    levels = 2 * rate / (rate - background) ** {"frac": 2, "leahy": 1, "abs": 0}[norm]
    options = {"background": [background] * 4} | ({} if norm == "frac" else {"norm": norm})
    expected = method(data, noise="poisson", **options)
    np.testing.assert_allclose(method(data, noise=levels, **options), expected, rtol=1e-5)


@pytest.mark.filterwarnings("ignore:The observations differ")
@pytest.mark.parametrize(
    ("shared", "option"),
    [
        ({}, {"rescale": True}),
        ({}, {"flat": True}),
        ({}, {"noise": xt.DeadTime(1e-5)}),
        ({"rescale": True}, {"background": [10] * 4}),
    ],
)
def test_a_fit_refuses_a_covariance_with_other_settings(shared, option):
    def fit(of_spectra, of_covariance):
        made = matrix.xt.spectra(frequencies=RANGE, **shared, **of_spectra)
        covariance = matrix.xt.error_covariance(frequencies=RANGE, **shared, **of_covariance)
        return made.xt.fit(lambda energy, a=0: a * energy, "imag", covariance=covariance)

    matrix = matrix_of(observations())
    assert fit(option, option).null_probability > 0.01
    for pair in [(option, {}), ({}, option)]:
        with pytest.raises(ValueError, match=f"another {next(iter(option))}="):
            fit(*pair)


@each_method
def test_a_background_region_is_the_same_as_its_rates(method):
    data = observations(background=200.0)
    regions = [
        xt.LightCurves(np.full(one.rate.shape, 800.0), 1, np.arange(1, 6), time=one.time)
        for one in data
    ]
    found = method(data, rescale=True, background=xt.Background(regions, scale=0.25))
    np.testing.assert_allclose(found, method(data, rescale=True, background=[200] * 4), rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"background": [200] * 4, "remove_subject": True}])
def test_a_direct_pass_rescales_like_a_matrix(options):
    data = observations(background=200.0)
    found = xt.cross_spectra(data, segment=BINS, frequencies=RANGE, rescale=True, **options)
    expected = spectra(data, rescale=True, **options)
    np.testing.assert_allclose(found.value.sel(quantity="rms"), expected)
