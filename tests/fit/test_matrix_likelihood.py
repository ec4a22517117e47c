"""The derivatives of the matrix likelihood, against differences of its plain definition."""

import numpy as np
import pytest
from scipy.sparse import csr_array

from xtiming.fit.frequency_response import FrequencyResponse
from xtiming.fit.matrix_model import Components, MatrixModel
from xtiming.spectra.full_matrix import BinnedPower


@pytest.mark.parametrize("kinds", [2, 3])
@pytest.mark.parametrize("lags", ["phase", "time"])
@pytest.mark.parametrize("has_response", [False, True])
def test_gradient_and_fisher_matrix(kinds, lags, has_response):
    rng, edges = np.random.default_rng(0), np.geomspace(0.1, 5, 13)
    draws, n = rng.normal(size=(12, 3, 9, 2)).view(complex)[..., 0], rng.integers(5, 50, 12)
    noise = np.broadcast_to(np.eye(3) - 0.1, (12, 3, 3))
    measured = draws @ draws.conj().swapaxes(1, 2) / 9
    data = BinnedPower(measured=measured, noise=noise, n=n, low=edges[:-1], high=edges[1:])
    p = Components(np.array([0.1, 2]), np.log([1, 0.5]), rng.uniform(0.1, 1, (2, kinds, 3)))
    response = None
    if has_response:
        positive, negative = map(csr_array, rng.uniform(0, 0.1, (2, 12, 12)))
        response = FrequencyResponse(
            low=data.low, high=data.high, positive=positive, negative=negative
        )
    model = MatrixModel(data, p, lags, response)
    direct = np.log(np.linalg.det(model.expected)) + np.linalg.trace(
        np.linalg.solve(model.expected, data.measured)
    )
    assert model.cost == pytest.approx(n @ direct.real)
    pairs = [
        [
            MatrixModel(data, p.from_vector(p.to_vector() + side * step), lags, response)
            for side in (1, -1)
        ]
        for step in 1e-6 * np.eye(len(p.to_vector()))
    ]
    slopes = np.array(
        [np.linalg.solve(model.expected, a.expected - b.expected) / 2e-6 for a, b in pairs]
    )
    gradient, fisher = model.gradient_and_fisher()
    np.testing.assert_allclose(gradient, [(a.cost - b.cost) / 2e-6 for a, b in pairs], atol=1e-5)
    np.testing.assert_allclose(fisher, np.einsum("b,ibnm,jbmn->ij", n, slopes, slopes), atol=1e-5)
