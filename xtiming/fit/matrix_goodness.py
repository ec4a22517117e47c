"""How well a decomposition describes a matrix.

The deviance has thousands of degrees of freedom, so it hardly notices a smooth change of the lags
with frequency. But that is just what lets broad-band noise lend its lags to a QPO. So such changes
get score tests of their own (Rao 1948).
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xtiming._typing import ComplexArray, FloatArray
from xtiming.fit.matrix_model import MatrixModel
from xtiming.fit.wishart import POOR_FIT_P, Deviance, deviance, smallest_of_p_values

#: A smooth change with frequency is a polynomial of this degree.
_DEGREE = 4


class Goodness(NamedTuple):
    """The deviance, and the p-value of all the tests together."""

    deviance: Deviance
    p_value: float
    #: What changes with frequency in a way that the model does not follow: "lags", "rms spectra".
    unfollowed: list[str]


def measure_goodness(
    model: MatrixModel, inverse_fisher: FloatArray, *, n_fitted: int, noise_spread: float
) -> Goodness:
    """Test a fitted model. `noise_spread` is that of rescaled observations, which scatter more."""
    inflation = 1 + noise_spread * model.noise_fractions() ** 2
    total = deviance(model.ratio_eigenvalues(), model.data.n).after_fitting(n_fitted)
    total = replace(total, value=float(total.value / inflation.mean()))

    n_channels = model.expected.shape[1]
    p_values = {}
    if n_channels > 1:
        # Let the phase, or the amplitude, of each channel change in proportion to x.
        x = np.linspace(-1, 1, n_channels)
        signal = model.expected - model.data.noise
        changes = {"lags": 1j * (x[:, None] - x) * signal, "rms spectra": (x[:, None] + x) * signal}
        for name, change in changes.items():
            p_values[name] = _score_test(model, inverse_fisher, change, inflation)
    return Goodness(
        deviance=total,
        p_value=smallest_of_p_values([total.p_value, *p_values.values()]),
        unfollowed=[name for name, p_value in p_values.items() if p_value < POOR_FIT_P],
    )


def _score_test(
    model: MatrixModel, inverse_fisher: FloatArray, change: ComplexArray, inflation: FloatArray
) -> float:
    """Return the p-value of adding `change` times any polynomial in frequency to the model."""
    from scipy.special import chdtrc

    data = model.data
    weighted = np.linalg.solve(model.expected, change)
    residuals = np.linalg.solve(model.expected, data.measured - model.expected)
    information = data.n * np.einsum("bnm,bmn->b", weighted, weighted).real
    score = data.n * np.einsum("bnm,bmn->b", weighted, residuals).real
    if not information.sum() > 0:
        return 1.0

    # The polynomials are stretched over the bins that have a signal.
    position = np.cumsum(np.sqrt(information))
    polynomials = np.polynomial.legendre.legvander(2 * position / position[-1] - 1, _DEGREE).T
    covariance = polynomials * information @ polynomials.T
    scale = np.trace(covariance)
    # Remove what the fitted parameters have absorbed.
    overlap = np.array(
        [model.gradient(change * each[:, None, None], data.n) for each in polynomials]
    )
    variances, directions = np.linalg.eigh(covariance - overlap @ inverse_fisher @ overlap.T)
    is_free = variances > 1e-3 * scale
    if not is_free.any():
        return 1.0
    chi2 = np.sum((polynomials @ score @ directions[:, is_free]) ** 2 / variances[is_free])
    return float(chdtrc(is_free.sum(), chi2 / np.average(inflation, weights=information)))
