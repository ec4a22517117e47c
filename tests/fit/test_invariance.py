"""A fit does not depend on units, on the names of parameters, or on any order."""

from functools import cache

import numpy as np
import pytest
from helpers import curves
from hypothesis import given, settings
from hypothesis import strategies as st

import xtiming as xt

RANGES = [0.125, 0.5, 1, 2]
#: By name: the quantities, and the options of the fit.
FITS = {
    "one range": ("time_lag", {"frequency": 0.7}),
    "joint lags": ("time_lag", {}),
    "phase": ("phase", {"reference_error": True}),
    "free norm": ("rms", {}),
    "complex": (["real", "imag"], {}),
    "joint complex": (["real", "imag"], {"free_norm": False}),
    "covariance": ("time_lag", {"covariance": True}),
    "lag against frequency": ("time_lag", {"energy": 5.5}),
    "whittle": ("power", {"energy": 5.5}),
    "channels against frequency": ("real", {"energy": [2.5, 5.5]}),
}
each_fit = pytest.mark.parametrize("name", FITS)
few = settings(max_examples=4)


@cache
def matrix():
    data = curves(exposure=1024, channels=6, lag=lambda e, f: 0.02 * np.log(e), coherence=0.9)
    return xt.cross_matrix(data, segment=16)


def fit(name, change=lambda spectra: spectra, unit=1.0, names=("a", "b"), swap=False):
    quantity, options = FITS[name]
    is_against_frequency = "energy" in options
    ranges = {"frequencies": np.geomspace(0.125, 2, 5) if is_against_frequency else RANGES}
    if "covariance" in options:
        options = {"covariance": matrix().xt.error_covariance(**ranges)}

    def model(x, **values):
        a, b = (values[name] for name in names)
        shape = a * x**b if is_against_frequency else a + b * np.log(x)
        return unit * shape * (1 + 0.1j * np.log(x) if isinstance(quantity, list) else 1)

    initial = list(zip(names, (0.01, 0.0), strict=True))
    spectra = change(matrix().xt.spectra(**ranges))
    initial = dict(initial[::-1] if swap else initial)
    result = spectra.xt.fit(model, quantity, initial=initial, intrinsic=False, **options)
    return result, *(np.array([x[n] for n in names]) for x in (result.parameters, result.errors))


plain = cache(fit)


def assert_unchanged(name, **changes):
    found, values, errors = fit(name, **changes)
    expected, expected_values, expected_errors = plain(name)
    assert found.dof == expected.dof
    assert found.chi2 == pytest.approx(expected.chi2, rel=1e-4)
    assert found.null_probability == pytest.approx(expected.null_probability, rel=1e-2, abs=1e-12)
    assert np.all(np.abs(values - expected_values) < 0.01 * expected_errors)
    np.testing.assert_allclose(errors, expected_errors, rtol=1e-3)


@each_fit
@few
@given(exponent=st.sampled_from([3, -9, 6, 12]), is_whole=st.booleans())
def test_units(name, exponent, is_whole):
    unit = 10.0**exponent

    def change(spectra):
        if is_whole:
            return spectra * unit
        return spectra.assign(value=spectra.value * unit, error=spectra.error * unit)

    assert_unchanged(name, change=change, unit=unit)


@each_fit
@few
@given(names=st.permutations(["scale_1", "scale_2", "real_a", "self"]), swap=st.booleans())
def test_names_and_order_of_parameters(name, names, swap):
    assert_unchanged(name, names=tuple(names[:2]), swap=swap)


@each_fit
@few
@given(seed=st.integers(0, 100))
def test_order_of_channels_and_ranges(name, seed):
    def shuffle(spectra):
        rng = np.random.default_rng(seed)
        return spectra.isel(
            {dim: rng.permutation(spectra.sizes[dim]) for dim in ("channel", "frequency")}
        )

    assert_unchanged(name, change=shuffle)


def test_lags_in_other_units_with_errors_of_ones_own_are_not_wrapped():
    spectra = matrix().xt.spectra(frequencies=RANGES)
    errors = np.hypot(spectra.error, 1e-4)
    fits = [
        spectra.assign(value=spectra.value * unit, error=errors * unit).xt.fit(
            lambda e, a=0: a, "time_lag", frequency=0.7
        )
        for unit in (1, 1000)
    ]
    assert fits[1].chi2 == pytest.approx(fits[0].chi2)
