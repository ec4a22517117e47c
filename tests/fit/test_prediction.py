"""A fit predicts, and draws, every quantity that its model fixes."""

import pickle

import numpy as np
import pytest

LOG_E = np.log(np.convolve(np.geomspace(0.5, 10, 25), [0.5, 0.5], "valid"))[:, None]


def cross(energy, size=0.01, slope=0.0, offset=0.0):
    return size * np.exp(1j * (offset + slope * np.log(energy)))


@pytest.fixture(scope="module")
def ranges(matrix):
    return matrix.xt.spectra(frequencies=[(0.1, 0.5), (0.5, 1)])


@pytest.fixture(scope="module")
def fit(ranges):
    return ranges.xt.fit(cross, ["real", "imag"])


def test_a_complex_model_fixes_lags_and_covariance(fit, ranges):
    found = fit.predict({"size": 0.02, "slope": 0.1, "offset": 0, "scale_1": 0.5}).value
    np.testing.assert_allclose(found.sel(quantity="phase"), 0.1 * LOG_E * [1, 1])
    np.testing.assert_allclose(found.sel(quantity="modulus"), 0 * LOG_E + [0.02, 0.01])
    for name, other in {
        "time_lag": "phase",
        "covariance": "modulus",
        "covariance_imag": "imag",
    }.items():
        ratios = [
            each.sel(quantity=name) / each.sel(quantity=other) for each in (found, ranges.value)
        ]
        np.testing.assert_allclose(*ratios)
    assert "rms" not in found.quantity


@pytest.mark.parametrize(
    ("fitted", "fixed"),
    [
        ("rms", ["power", "rms"]),
        ("phase", ["phase", "time_lag"]),
        ("covariance", ["modulus", "covariance"]),
        ("coherence", ["coherence"]),
    ],
)
@pytest.mark.parametrize("unit", [1, 1000])
def test_a_model_that_is_the_data_predicts_the_data(ranges, fitted, fixed, unit):
    one = ranges.isel(frequency=[0]) * unit
    data = one.value.sel(quantity=fitted).values.ravel()
    found = one.xt.fit(lambda energy, a=1: a * data, fitted).predict()
    assert found.quantity.values.tolist() == fixed
    np.testing.assert_allclose(found.value, one.value.sel(quantity=fixed), rtol=1e-6)
    assert found.xt.figure(fixed[0]).axes


def model_lines(ax):
    return [line for line in ax.lines if line.get_linestyle() == "-"]


def test_a_figure_of_another_quantity_on_either_axis(fit):
    lags = 1000 * fit.predict().value.sel(quantity="time_lag")
    options = {"quantity": "time_lag", "time_unit": "auto"}
    for each in (fit, pickle.loads(pickle.dumps(fit))):
        (line,) = model_lines(each.figure("model", frequency=0.7, **options).axes[0])
        np.testing.assert_allclose(line.get_ydata(), lags[:, 1])
    (line,) = model_lines(fit.figure("model", energy=9.5, **options).axes[0])
    np.testing.assert_allclose(line.get_ydata(), lags[-1])
    with pytest.raises(ValueError, match="does not fix rms"):
        fit.figure(quantity="rms")


def test_samples_give_a_band_of_one_sigma(fit):
    best = np.array(list(fit.parameters.values()))
    samples = np.tile(best, (50, 6, 1))
    samples[..., 2] += 0.1 * np.random.default_rng(0).normal(size=(50, 6))
    ax = fit.figure("model", quantity="phase", frequency=0.3, samples=samples).axes[0]
    (band,) = [each for each in ax.collections if "Poly" in type(each).__name__]
    x, y = band.get_paths()[0].vertices.T
    assert np.ptp(y[x == x[0]]) == pytest.approx(0.2, rel=0.15)
    with pytest.raises(ValueError, match="one column for each of size"):
        fit.figure(samples=samples[..., :2])
