"""The errors of fitted parameters, against closed forms and slow direct evaluations."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import curves

import xtiming as xt
from xtiming.fit.component_spectra import component_errors, sandwich_covariance
from xtiming.fit.continuum import PowerSpectrum, PowerSpectrumModel
from xtiming.fit.frequency_response import FrequencyResponse
from xtiming.fit.matrix_model import Components, MatrixModel
from xtiming.fit.qpo_search import measure_qpos
from xtiming.fit.whitening import ResidualWhitener
from xtiming.spectra.full_matrix import BinnedPower


def numerical_derivatives(function, at):
    steps = 1e-6 * np.eye(len(at))
    return np.array([(function(at + step) - function(at - step)) / 2e-6 for step in steps])


def test_a_straight_line_has_the_errors_of_the_normal_equations():
    spectra = xt.cross_spectra(curves(channels=6), segment=8, frequencies=(0.2, 2))
    fit = spectra.xt.fit(lambda energy, a=0.0, b=0.0: a + b * energy, "time_lag")
    errors = spectra.error.sel(quantity="time_lag").values
    design = np.column_stack([np.ones(6), spectra.energy]) / errors
    np.testing.assert_allclose(fit.covariance, np.linalg.inv(design.T @ design), rtol=1e-6)
    assert fit.dof == 4


def test_a_whittle_fit_of_a_constant_has_the_error_of_eq_12():
    power = xt.cross_spectra(curves(channels=1, width=50), segment=8, rebin=1)
    fit = power.xt.fit(lambda frequency, level=0.01: level, "power")
    mean_power = power.raw_power.mean().item()
    assert fit.errors["level"] == pytest.approx(mean_power / np.sqrt(power.n_averaged.sum().item()))


def test_an_estimated_covariance_gets_the_hartlap_factor():
    covariance = np.array([[2, 0.5, 0.1], [0.5, 1, -0.3], [0.1, -0.3, 3]])
    residuals = np.array([1, -2, 0.5])
    whitener = ResidualWhitener.from_covariance(covariance, np.zeros((3, 0)), n=11)
    # 11 complex realisations leave 20 real samples, and the covariance was divided by 22.
    unbiased = covariance * 22 / 20
    expected = (20 - 3 - 1) / 20 * residuals @ np.linalg.solve(unbiased, residuals)
    assert np.sum(whitener.whiten(residuals) ** 2) == pytest.approx(expected)
    assert whitener.variance_inflation == pytest.approx(20 / 17)


def test_shared_shifts_add_their_outer_products_to_the_covariance():
    errors = np.array([1, 2, 0.5])
    shifts = np.array([[1, 0.2], [0.5, -1], [0.3, 0]])
    residuals = np.array([1, -2, 0.5])
    expected = residuals @ np.linalg.solve(np.diag(errors**2) + shifts @ shifts.T, residuals)
    whitened = ResidualWhitener.from_errors(errors, shifts).whiten(residuals)
    assert whitened @ whitened == pytest.approx(expected)


def test_the_errors_of_a_qpo_come_from_the_fisher_matrix_in_its_own_parameters():
    edges = np.geomspace(0.1, 10, 201)
    low, high = edges[:-1], edges[1:]
    n = np.full(200, 300.0)

    def power(parameters):
        noise, norm, index, centre, width, rms = parameters
        angles = np.arctan((edges - centre) / (width / 2))
        qpo = np.diff(angles) / (high - low) / (np.pi / 2 + np.arctan(2 * centre / width))
        return noise + norm * ((low + high) / 2) ** -index + rms**2 * qpo

    truth = np.array([1.0, 2.0, 1.5, 2.0, 0.25, 1.3])
    jacobian = numerical_derivatives(power, truth) * np.sqrt(n) / power(truth)
    expected = np.sqrt(np.diag(np.linalg.inv(jacobian @ jacobian.T)))

    data = BinnedPower(measured=power(truth), noise=np.ones(200), n=n, low=low, high=high)
    knots = np.log(data.frequency[[0, -1]])
    response = FrequencyResponse(low=data.low, high=data.high)
    data = PowerSpectrum(**vars(data), response=response, noise_shapes=np.ones((len(data.n), 1)))
    continuum = PowerSpectrumModel.create(data, knots, np.append(0, np.log(2) - 1.5 * knots))
    values, errors = measure_qpos(continuum.add_qpo(2.0, 0.25, 1.3**2))
    np.testing.assert_allclose(values[0], truth[3:], rtol=1e-6)
    np.testing.assert_allclose(errors[0], expected[3:], rtol=1e-4)


def test_the_sandwich_is_the_scatter_of_the_blocks_gradients():
    edges = np.geomspace(0.1, 5, 7)
    noise = np.broadcast_to(np.eye(2), (6, 2, 2))
    parameters = Components(np.array([1.0]), np.array([0.0]), np.array([[[1.0, 0.8], [0, 0.3]]]))
    empty = BinnedPower(
        measured=noise, noise=noise, n=np.full(6, 10), low=edges[:-1], high=edges[1:]
    )
    model = MatrixModel(empty, parameters, "phase")
    wander = 0.1 * np.sin(np.arange(5 * 6 * 4) ** 2.0).reshape(5, 6, 2, 2)
    blocks = [
        replace(empty, measured=model.expected + each + each.swapaxes(1, 2)) for each in wander
    ]

    def cost(block, vector):
        expected = MatrixModel(block, parameters.from_vector(vector), "phase").expected
        trace = np.linalg.trace(np.linalg.solve(expected, block.measured))
        return block.n @ (np.log(np.linalg.det(expected)) + trace).real

    gradients = [
        numerical_derivatives(
            lambda vector, block=block: cost(block, vector), parameters.to_vector()
        )
        for block in blocks
    ]
    bread = np.eye(6) + 0.1
    expected = bread @ (5 * np.cov(np.transpose(gradients))) @ bread
    found = sandwich_covariance(model, bread, blocks, np.full(5, 0.2))
    np.testing.assert_allclose(found, expected, rtol=1e-5)


def test_the_errors_of_a_component_follow_from_those_of_its_amplitudes():
    """The reference is channel 0, whose amplitude is 2. Channel 1 has the amplitude 3 + 4i."""
    parameters = Components(np.array([3.0]), np.log([8.0]), np.array([[[2.0, 3], [0, 4]]]))
    sigmas = np.array([0, 0.01, 0.2, 0.1, 0, 0.1])  # centre, ln width, x₀, x₁, y₀, y₁
    errors = component_errors(parameters, np.diag(sigmas**2), np.array([1.0, 0]), "phase")
    np.testing.assert_allclose(errors.rms[0], [0.2, 0.1], rtol=1e-4)
    assert errors.phase[0, 1] == pytest.approx(0.1 / 5, rel=1e-4)
    assert errors.rms_over_reference[0, 1] == pytest.approx(2.5 * np.hypot(0.1, 0.02), rel=1e-4)
    assert errors.width[0] == pytest.approx(0.08, rel=1e-4)
