"""No fit is biased by its weights, and points that scatter together are not taken apart."""

import numpy as np
import pytest
from helpers import curves
from test_least_squares import ENERGY, cross_model, many_ranges

import xtiming as xt

AMPLITUDE = cross_model(ENERGY, 1, 0.5, 0.2)


def groups(noise, ranges, runs, reference=(1, 3), n=50, seed=0):
    """Spectra of several ranges, each an independent simulation, and the true cross-spectrum."""
    matrix, edges = many_ranges([AMPLITUDE], noise, n, ranges * runs, seed)
    spectra = matrix.xt.spectra(reference, frequencies=edges, norm="abs")
    each = [spectra.isel(frequency=slice(k * ranges, (k + 1) * ranges)) for k in range(runs)]
    return each, AMPLITUDE * np.conj(spectra.weight.values @ AMPLITUDE)


def assert_calibrated(fits, truth, spread=0.2):
    for name, value in truth.items():
        pulls = [(fit.parameters[name] - value) / fit.errors[name] for fit in fits]
        assert abs(np.mean(pulls)) < 0.4, name
        assert np.std(pulls) == pytest.approx(1, abs=spread), name


@pytest.mark.parametrize("noise", [0.1, 2])
def test_a_cross_spectrum_against_frequency_is_not_biased_low(noise):
    (spectra,), cross = groups(noise, 2000, 1)
    fit = spectra.xt.fit(lambda f, level=1: level, "real", energy=4.5)
    assert fit.parameters["level"] == pytest.approx(cross[3].real, abs=3 * fit.errors["level"])
    assert fit.chi2 / fit.dof == pytest.approx(1, abs=0.1)


def test_power_against_energy_is_not_biased_low():
    (spectra,), _ = groups(1.0, 300, 1)
    fit = spectra.xt.fit(lambda e, norm=1: norm / e, "power", free_norm=False, errors="energy")
    assert fit.parameters["norm"] == pytest.approx(1, abs=0.04)
    points = spectra.sel(quantity="power")
    weights = (points.error * points.energy) ** -2.0
    assert np.average(points.value * points.energy, weights=weights) < 0.88


@pytest.mark.parametrize("reference", [None, (1, 3)])
@pytest.mark.monte_carlo
def test_one_normalisation_for_several_ranges(reference):
    each, cross = groups(0.2, 4, 120, reference, n=200)
    fits = [one.xt.fit(cross_model, ["real", "imag"], free_norm=False) for one in each]
    norm = cross[0] / AMPLITUDE[0]
    assert_calibrated(fits, {"norm": abs(norm), "index": 0.5, "lag": 0.2})
    assert np.mean([fit.chi2 / fit.dof for fit in fits]) == pytest.approx(1, abs=0.06)


@pytest.mark.monte_carlo
def test_lags_of_several_ranges_share_the_phase_of_a_noisy_reference():
    each, cross = groups(0.5, 4, 120, (9, 11), n=2000)
    each = [one.isel(channel=slice(8)) for one in each]
    fits = [one.xt.fit(lambda e, a=0, b=0: a + b * np.log(e), "phase") for one in each]
    assert_calibrated(fits, {"a": np.angle(cross[0] / AMPLITUDE[0]), "b": 0.2})


@pytest.mark.monte_carlo
def test_power_and_cross_spectrum_of_a_channel_scatter_together():
    each, cross = groups(0.1, 6, 120, n=200)
    names, truth = (
        ["power", "real", "imag"],
        {"p": 1 / 4.5, "re": cross[3].real, "im": cross[3].imag},
    )
    options = {"energy": 4.5, "intrinsic": False}
    fits = [one.xt.fit(lambda f, p, re, im: (p, re, im), names, **options) for one in each]
    assert_calibrated(fits, truth)
    one = [e.xt.fit(lambda f, a: [a * x for x in truth.values()], names, **options) for e in each]
    assert_calibrated(one, {"a": 1})


@pytest.mark.monte_carlo
def test_the_reference_band_may_be_one_of_the_channels():
    each, cross = groups(0.2, 6, 100, (1, 2), n=200)

    def model(f, energy, soft=1.0, hard=0.3, phase=0.1):
        turned = np.sqrt(abs(soft * hard)) * np.exp(1j * phase)
        return (soft, soft, 0) if energy < 2 else (hard, turned.real, turned.imag)

    fits = [
        one.xt.fit(model, ["power", "real", "imag"], energy=[1.5, 4.5], intrinsic=False)
        for one in each
    ]
    assert fits[0].residuals.used.sum() == 6 * 4
    assert_calibrated(fits, {"soft": 1 / 1.5, "hard": 1 / 4.5, "phase": np.angle(cross[3])}, 0.25)


def test_a_joint_fit_warns_of_a_noisy_reference():
    (spectra,), _ = groups(2, 10, 1, (1, 2))
    with pytest.warns(xt.XtimingWarning, match="reference is noisy"):
        spectra.xt.fit(cross_model, ["real", "imag"], free_norm=False)


def test_absolute_amplitudes_are_rates_a_band_unless_per_kev():
    edges = np.geomspace(1, 9, 9)
    source = xt.simulate.Source(edges, -3000 * np.diff(1 / edges), lambda f: 1 + 0 * f, rms=0.1)
    data = xt.simulate.lightcurves(source, exposure=2048, dt=1 / 4, seed=0)
    spectra = xt.cross_spectra(data, segment=16, frequencies=(0.5, 1.5), norm="abs")

    def model(energy, norm=100, index=1):
        return norm * energy**-index

    with pytest.warns(xt.XtimingWarning, match="per_kev=True"):
        assert spectra.xt.fit(model, "covariance").parameters["index"] == pytest.approx(1, abs=0.05)
    for quantity, order in (("covariance", 1), ("power", 2)):
        fit = spectra.xt.fit(model, quantity, per_kev=True)
        expected = {"norm": 300**order, "index": 2 * order}
        assert fit.parameters == pytest.approx(expected, rel=0.06 * order)
    with pytest.raises(ValueError, match="per_kev is for spectra against energy"):
        xt.cross_spectra(curves(), segment=8).xt.fit(model, "power", energy=2.5, per_kev=True)


def shared_noise_fit(seed, rebin):
    """Two bands share white noise with a power of 0.02, in one segment."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(100 * (1 + 0.1 * rng.normal(size=1024)), (2, 1024))
    data = xt.LightCurves(counts, 1, [1, 2, 3])
    spectra = xt.cross_spectra(data, segment=1024, rebin=rebin, reference=(2, 3))
    return spectra.xt.fit(lambda f, level=0.02: level, "real", energy=1.5)


@pytest.mark.filterwarnings("ignore:Some points have N", "ignore:The power falls")
def test_points_with_one_or_two_averages_do_not_pull_a_fit_to_zero():
    with pytest.warns(xt.XtimingWarning, match="N < 4.*They are left out"):
        fits = [shared_noise_fit(seed, 1.1) for seed in range(30)]
    pulls = [(fit.parameters["level"] - 0.02) / fit.errors["level"] for fit in fits]
    assert abs(np.mean(pulls)) < 0.5
    assert np.std(pulls) == pytest.approx(1, abs=0.3)

    with pytest.warns(xt.XtimingWarning, match="N < 4.*wider frequency bins"):
        assert "NOT A SOUND FIT" in repr(shared_noise_fit(0, 1))


@pytest.mark.parametrize(
    ("quantity", "statistic"), [("power", "whittle"), ("power", "chi2"), ("imag", "chi2")]
)
def test_jackknife_errors_of_16_blocks_do_not_inflate_chi2(quantity, statistic):
    rng = np.random.default_rng(0)
    counts = rng.poisson(100 * (1 + 0.1 * rng.normal(size=2**17)), (2, 2**17))
    matrix = xt.cross_matrix(xt.LightCurves(counts, 1, [1, 2, 3]), segment=1024, blocks=16)

    def fit(errors):
        spectra = matrix.xt.spectra(rebin=1, errors=errors)
        return spectra.xt.fit(lambda f, a=0.02: a, quantity, energy=1.5, statistic=statistic)

    measured, formula = fit("jackknife"), fit("frequency")
    assert measured.chi2 == pytest.approx(formula.chi2, rel=0.05)
    assert measured.errors["a"] == pytest.approx(formula.errors["a"], rel=0.03)
