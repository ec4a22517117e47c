"""The search for a best fit whose weights follow the model."""

import numpy as np
import pytest

from xtiming.fit.solve import solve
from xtiming.fit.whitening import ResidualWhitener, WhitenedResiduals


class MovedByItsWeights:
    """The best fit is 0 with the weights of the data, and 100 + x / 10 with those of a model x."""

    weights_follow_model = True

    def residuals(self, weights_at):
        best = 0 if weights_at is None else 100 + weights_at[0] / 10
        whitener = ResidualWhitener.from_errors(np.ones(1), np.zeros((1, 0)))
        return WhitenedResiduals(lambda parameters: parameters - best, [whitener])

    linear_residuals = residuals


@pytest.mark.parametrize("tries_gauss_newton", [False, True])
def test_the_weights_are_those_of_the_best_fit_even_after_a_long_step(tries_gauss_newton):
    bounds = np.array([[-np.inf, np.inf]])
    solution = solve(
        MovedByItsWeights(),
        {"x": 1.0},
        bounds,
        max_steps=100,
        tries_gauss_newton=tries_gauss_newton,
    )
    assert solution.optimum.parameters[0] == pytest.approx(1000 / 9, abs=0.03)
