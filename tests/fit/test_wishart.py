"""Shapes, deviances and derivatives, against direct evaluations."""

import numpy as np
import pytest
from scipy import integrate, stats

from xtiming.fit import shapes
from xtiming.fit.wishart import deviance, power_spectrum_p_value


@pytest.mark.parametrize(("centre", "width"), [(0, 1), (3, 1e-3), (2, 50), (-0.5, 1)])
def test_a_lorentzian_has_unit_area_and_exact_means(centre, width):
    def area(low, high):
        return integrate.quad(shapes.lorentzian, low, high, (centre, width), limit=500)[0]

    assert area(0, 3) + area(3, 4) + area(4, np.inf) == pytest.approx(1)
    for low, high in ((0.1, 3), (1e6, 1e6 + 1)):
        mean = shapes.lorentzian_mean(low, high, centre, width)
        assert mean * (high - low) == pytest.approx(area(low, high), rel=1e-7, abs=0)


@pytest.mark.parametrize(("n", "channels"), [(1, 1), (50, 1), (8, 8), (3, 8), (40, 5)])
def test_moments_of_the_deviance(n, channels):
    draws = np.random.default_rng(0).normal(size=(2000, 5, channels, n, 2)).view(complex)[..., 0]
    ratios = np.linalg.eigvalsh(draws @ draws.conj().swapaxes(2, 3) / (2 * n))[..., ::-1]
    found = [deviance(run, np.full(5, n)) for run in ratios]
    values = [one.value for one in found]
    assert np.mean(values) == pytest.approx(found[0].mean, abs=4 * np.std(values) / 2000**0.5)
    assert np.var(values) == pytest.approx(found[0].variance, rel=0.15)
    assert stats.kstest([one.p_value for one in found], "uniform").pvalue > 0.001


def test_a_periodogram_is_judged_at_every_scale():
    ratios, n = np.random.default_rng(0).exponential(size=(600, 700)), np.ones(700)
    none = np.zeros((700, 0))
    assert (
        stats.kstest([power_spectrum_p_value(r, n, none) for r in ratios], "uniform").pvalue > 0.01
    )
    missed = ratios[:100] * (1 + 8 / (1 + ((np.arange(700) - 60) / 3.5) ** 2))
    assert np.median([power_spectrum_p_value(r, n, none) for r in missed]) < 1e-5
    assert np.median([deviance(r[:, None], n).p_value for r in missed]) > 1e-3
