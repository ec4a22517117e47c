"""Seeded Monte Carlo tests of the error formulae."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import curves
from scipy import stats

import xtiming as xt
from xtiming.simulate import experiment
from xtiming.stats import errors as formulae
from xtiming.stats.detection import Flag, compute_flags
from xtiming.stats.ingram2019 import incoherent_power
from xtiming.stats.moments import Moments
from xtiming.stats.quantities import find_bias, flat_estimate

ONE = np.ones(1)
#: Mean χ² of real, imag, modulus, phase and rms from an independent run of 2,000 (±0.2).
TABLE = {
    "separate": [[49.2, 49.4, 49.3, 49.4, 49.0], [45.4, 33.7, 19.4, 46.6, 46.7]],
    "sum": [[49.8, 49.6, 49.7, 49.7, 49.1], [32.1, 48.8, 19.4, 49.2, 46.7]],
}


def estimated(moments, bias=None):
    return flat_estimate(moments, bias or xt.Bias())


def draw(runs, seed=0, **setup):
    return experiment.draw_moments(experiment.Setup(**setup), runs, np.random.default_rng(seed))


def mean_chi2(values, errors, quantity="real"):
    return experiment.fit_constant(values, errors, quantity)[1].mean()


@pytest.mark.parametrize("reference", TABLE)
def test_chi2_table(reference):
    result = xt.simulate.paper_experiment(6000, reference=reference, seed=1)
    np.testing.assert_allclose(result.mean_chi2[0], TABLE[reference][0], atol=0.7)
    assert result.distance[0].max() < 0.03 + 1.63 / np.sqrt(6000)  # a mean of 49.7 gives 0.03
    assert experiment.failed_quantities(result) == []
    expected = stats.kstest(result.chi2[:, 1, 2], stats.chi2(49).cdf).statistic
    assert result.distance[1, 2] == pytest.approx(expected)
    if reference == "separate":
        np.testing.assert_allclose(result.mean_chi2[1], TABLE[reference][1], atol=0.7)


def test_chi2_table_with_eq_13_and_14_as_printed():
    m = draw(3000, reference="sum")
    e = estimated(replace(m, raw_cross=m.cross, cross_noise=0 * m.cross_noise))
    errors = formulae.errors_along_frequency(e)
    found = [mean_chi2(e.values[name], errors[name], name) for name in experiment.TESTED_QUANTITIES]
    np.testing.assert_allclose(found, TABLE["sum"][1], atol=0.7)


@pytest.mark.parametrize("reference", TABLE)
@pytest.mark.parametrize("n", [3, 30])
def test_drawn_moments_are_those_of_the_literal_equations(reference, n):
    rng, runs, channels, gamma, amplitude = np.random.default_rng(0), 6000, 4, 0.6, 0.2 + 0.9j
    x, a, y, b = (
        (rng.normal(size=(runs, size, n)) + 1j * rng.normal(size=(runs, size, n))) / np.sqrt(2)
        for size in (1, 1, channels, channels)
    )
    s = amplitude * (gamma * x + np.sqrt(1 - gamma**2) * y) + np.sqrt(0.6) * b
    r = s.sum(axis=1, keepdims=True) if reference == "sum" else 0.6 * x + np.sqrt(0.1) * a
    literal = (s * r.conj()).mean(axis=2), (abs(s) ** 2).mean(axis=2), (abs(r) ** 2).mean(axis=2)
    m = draw(runs, 1, n=n, channels=channels, reference=reference)

    def statistics(g, p, pr):
        return (
            g[:, 0].real,
            g[:, 3].imag,
            p[:, 3],
            pr[:, 0],
            p.std(1),
            g.std(1) / pr[:, 0],
            abs(g[:, 1]) / p[:, 2],
        )

    for one, two in zip(
        statistics(*literal), statistics(m.raw_cross, m.power, m.reference_power), strict=True
    ):
        assert stats.ks_2samp(one, two).pvalue > 1e-3


def test_eq_22_is_misprinted():
    e = estimated(draw(3000))
    sigma, gamma2, noise = e.values["rms"], e.values["coherence"], np.sqrt(0.6)

    def error(last_term):
        return np.sqrt(((1 - gamma2**2) * sigma**4 + noise**4 + last_term) / (2000 * sigma**2))

    assert mean_chi2(sigma, error(2 * sigma * noise)) == pytest.approx(40.6, abs=0.7)
    np.testing.assert_allclose(
        formulae.errors_along_energy(e)["rms"], error(2 * sigma**2 * noise**2)
    )


def test_negative_incoherent_power_is_replaced_and_flagged():
    e = estimated(draw(3000, gamma=1, subject=1 + 4.5j))
    m = e.moments
    negative = incoherent_power(m.modulus_squared, e.b2, m.power, m.reference_excess) < 0
    assert negative.any(axis=1).mean() == pytest.approx(0.13, abs=0.025)
    assert mean_chi2(e.values["real"], formulae.errors_along_energy(e)["real"]) == pytest.approx(
        50.3, abs=1
    )
    assert (compute_flags(e, negative & False)[negative] & Flag.NOISY_REFERENCE).all()


@pytest.mark.parametrize("reference", TABLE)
def test_frequency_errors_match_the_scatter_between_runs(reference):
    """With the sum, half of the reference is the subject."""
    e = estimated(draw(40000, channels=2, n=2000, gamma=0.8, reference=reference))
    errors = formulae.errors_along_frequency(e)
    for name, values in e.values.items():
        ratio = values[:, 0].std() / errors[name][:, 0].mean()
        if name == "modulus":  # eq. 15 is an upper bound
            assert 2**-0.5 < ratio < 1
        else:
            assert ratio == pytest.approx(1, abs=0.015), name


def test_formulae_fail_at_small_n():
    assert "phase" in experiment.failed_quantities(xt.simulate.paper_experiment(500, n=5, seed=0))


def test_iteration_reaches_the_fixed_point_and_removes_the_bias():
    m = draw(20000, n=60, channels=2, subject_noise=0.1, reference_noise=0.01)
    coherence = {
        mode: estimated(m, xt.Bias(mode)).values["coherence"] for mode in ("iterate", "none")
    }
    product = m.reference_excess * m.excess
    fixed = (m.modulus**2 - m.reference_power * m.power / 60) / (product * (1 - 1 / 60))
    np.testing.assert_allclose(coherence["iterate"], fixed, rtol=1e-7)
    assert abs(coherence["iterate"].mean() - 0.36) < abs(coherence["none"].mean() - 0.36) / 1.5


def test_bias_settings():
    matrix = xt.cross_matrix(curves(exposure=1024, coherence=0.6), segment=16)

    def run(*mode, **options):
        return matrix.xt.spectra(rebin=1.6, bias=xt.Bias(*mode, **options))

    full, unity = run(), run("unity")
    few = full.n_averaged.values < 500
    assert (full.bias[:, few] > 0).all()
    assert (full.bias[:, ~few] == 0).all()
    assert (run(cutoff=np.inf).bias[:, :7] > 0).all()
    assert (run("none").bias == 0).all()
    assert (run(tolerance=1e-2).iterations[:, few] < full.iterations[:, few]).all()
    np.testing.assert_array_equal(run(max_steps=1).value, unity.value)
    steps = full.xt.iteration()
    assert steps.sizes["step"] == full.iterations.max()
    np.testing.assert_allclose(steps.coherence[0], unity.value.sel(quantity="coherence"))
    np.testing.assert_allclose(steps.coherence[-1], full.value.sel(quantity="coherence"))


def test_bias_above_the_modulus_is_dropped():
    m = Moments(*map(np.array, (0.01 + 0j, 2.0, 2.0, 0.0, 1.0, 1.0, 100)))
    result = flat_estimate(m, xt.Bias())
    dropped = find_bias(m, xt.Bias()).is_dropped
    assert result.b2 == 0
    assert compute_flags(result, dropped) == Flag.BIAS_DROPPED | Flag.WEAK_SIGNAL


def test_older_formulae_at_unit_coherence():
    e = estimated(draw(3000, gamma=1, reference_noise=0.05))
    vaughan, uttley = (formulae.ERROR_FORMULAE[kind](e) for kind in ("vaughan2003", "uttley2014"))
    assert mean_chi2(e.values["rms"], vaughan["rms"]) == pytest.approx(49, abs=1)
    np.testing.assert_allclose(uttley["rms"], np.sqrt(2) * vaughan["rms"])
    signal, c = e.moments.reference_excess, e.values["covariance"]
    eq15 = np.sqrt((c**2 * 0.05 + signal * 0.6 + 0.6 * 0.05) / (1000 * signal))
    np.testing.assert_allclose(uttley["covariance"], eq15)
