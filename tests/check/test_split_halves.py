"""The split-half test of the error bars."""

import numpy as np
import pytest
from helpers import curves, harmonics, periodic_curves, source

import xtiming as xt

SPLIT = {"segment": 8, "frequencies": [(0.1, 1), (1, 4)]}


@pytest.mark.parametrize("seed", range(8))
def test_stationary_data_pass(seed):
    data = curves(seed, 1024, channels=12, coherence=0.8, lag=lambda e, f: 0.005 * e)
    check = xt.check_errors(data, reference=(1, 1 + 12 // (1 + seed % 3)), **SPLIT)
    assert check.passed
    assert "match the scatter" in check.verdict
    assert not any(word in check.verdict for word in ("correlated", "jackknife", "leak", "Dead"))
    means = check.data.chi2.sel(formula=["shape", "covariance"]).mean(["split", "part"])
    np.testing.assert_allclose(means, 11, rtol=0.15)


@pytest.mark.parametrize(("scale", "words"), [(0.7, "too small"), (1.3, "too large")])
def test_errors_wrong_by_30_per_cent_are_caught(scale, words):
    check = xt.check_errors(curves(0, 1024, channels=12), scale=scale, **SPLIT)
    assert not check.passed
    assert check.verdict.count(words) == 2
    assert f"The cause is scale={scale}" in check.verdict


def test_unsteady_source_is_caught():
    """Signal and noise both swell in a fifth of the data, which no formula knows."""
    parts = [curves(0, 832, channels=12), curves(1, 192, channels=12, rate=750)]
    with pytest.warns(xt.XtimingWarning, match="observations differ"):
        check = xt.check_errors(parts, **SPLIT)
    assert not check.passed
    assert "too small" in check.verdict
    assert "not be stationary" in check.verdict


def test_background_filled_channels_pass():
    data = curves(0, 2048, channels=12, rate=100, background=[0] * 6 + [1000] * 6)
    assert xt.check_errors(data, **SPLIT).passed


def test_no_signal_is_no_verdict():
    check = xt.check_errors(curves(rms=0), segment=8)
    assert not check.passed
    assert "could not be tested" in repr(check)
    assert len(check.figure().axes) == 3


def test_maxi_j1820_pattern(maxi):
    check = xt.check_errors(
        maxi, segment=30.72, frequencies=[(0.03, 0.08), (1, 3), (3, 8)], splits=2000, flat=True
    )
    low = check.data.chi2.isel(frequency=0)
    expected = {
        ("real", "frequency"): (1.9, 1.0),
        ("real", "energy"): (35, 21),
        ("imag", "energy"): (48, 38),
        ("imag", "covariance"): (47, 11),
    }
    for (part, formula), (mean, spread) in expected.items():
        chi2 = low.sel(part=part, formula=formula)
        assert chi2.mean() == pytest.approx(mean, rel=0.1)
        assert chi2.std() == pytest.approx(spread, rel=0.2)
    high = (
        check.data.chi2.isel(frequency=[1, 2]).sel(formula=["energy", "covariance"]).mean("split")
    )
    np.testing.assert_allclose(high, 48, atol=3)
    assert "channels are correlated" in check.verdict
    np.testing.assert_allclose(check.data.segment_rate.quantile([0, 1]), [7900, 18500], rtol=0.01)


def test_on_maxi_j1820_the_cause_is_the_rms_flux_relation(maxi):
    check = xt.check_errors(maxi, segment=30.72, frequencies=[(0.26, 1), (1, 4), (4, 17)])
    assert "rms–flux relation), mostly inside segments" in check.verdict
    assert 'errors="jackknife"' in check.verdict
    assert "stationary" not in check.verdict
    ax = check.figure().axes[0]
    assert ax.get_xlabel().startswith("Time since MJD 58198.38804")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), check.data.segment_rate)


def test_a_lognormal_source_is_sent_to_the_jackknife():
    data = curves(0, 2048, channels=12, rate=3000, rms=0.6, lognormal=True)
    assert "rms–flux" in xt.check_errors(data, **SPLIT).verdict


def test_flat_errors_of_a_steep_spectrum_are_blamed_on_flat():
    rng = np.random.default_rng(0)
    data = periodic_curves(rng, lambda k: 3e3 * (k > 3) * k**-2.0, 64, np.ones(12))
    options = {"segment": 128, "frequencies": harmonics(4, 40)}
    verdict = xt.check_errors(data, flat=True, **options).verdict
    assert "Leave flat=True out" in verdict
    assert "jackknife" not in verdict
    assert 'lag_frequency="weighted"' in verdict
    assert xt.check_errors(data, **options).passed


def test_leakage_is_reported_until_it_is_mended():
    source = xt.simulate.Source(np.arange(1, 6), 1e6, lambda f: 1e-6 * f**-2.3)
    data = xt.simulate.lightcurves(source, exposure=1024, dt=1 / 16, seed=0)
    with pytest.warns(xt.XtimingWarning, match="leak"):
        assert (
            "Red noise leaks into 0.0625–0.938, 0.938–3.94 Hz"
            in xt.check_errors(data, **SPLIT).verdict
        )
    assert "leaks" not in xt.check_errors(data, detrend="ends", **SPLIT).verdict


def test_dead_time_that_no_header_states_is_reported():
    model = xt.DeadTime(5e-4)
    events = xt.simulate.events(source(rate=200), exposure=200, dt=1 / 64, dead_time=model, seed=0)
    events = xt.Events(events.time, events.energy, events.gti)
    options = SPLIT | {"dt": 1 / 256, "bands": [1, 2, 3, 4]}
    with pytest.warns(xt.XtimingWarning, match="below the noise level"):
        verdict = xt.check_errors(events, **options).verdict
    assert "Dead time seems uncorrected: the power falls 4" in verdict
    assert "Dead" not in xt.check_errors(events, noise=model, **options).verdict


def test_the_uncertainty_is_that_of_a_mean_over_the_independent_splits():
    """χ² / dof scatters by √(2 / dof) at least, and its square root by half as much."""
    check = xt.check_errors(curves(channels=9), segment=8, frequencies=(0.2, 2), splits=50)
    chi2 = check.data.chi2.sel(formula="shape").mean("part").values[0]
    ratio = np.sqrt(chi2.mean() / 8)
    scatter = max(np.std(chi2 / chi2.mean()), np.sqrt(2 / 8))
    assert check.data.scatter_over_error.item() == pytest.approx(ratio)
    assert check.data.uncertainty.item() == pytest.approx(
        ratio * scatter / 2 * np.sqrt(1 / 31 + 1 / 50)
    )


@pytest.mark.parametrize(("sigmas", "passes"), [(2.9, True), (3.1, False)])
def test_errors_fail_if_they_are_three_sigma_too_small(sigmas, passes):
    def check(scale):
        return xt.check_errors(curves(channels=9), segment=8, frequencies=(0.2, 2), scale=scale)

    data = check(1).data
    assert check((data.scatter_over_error - sigmas * data.uncertainty).item()).passed == passes


def test_odd_data_give_no_warning_of_numpys():
    signal = 1 + 0.3 * np.sin(np.random.default_rng(0).normal(size=2048).cumsum())
    without_noise = xt.LightCurves(np.outer([1.1, 2.3], signal), 1, [1, 2, 3], error=0)
    assert (
        not xt.check_errors(without_noise, segment=64, splits=20, detrend="ends")
        .data.chi2.isin(np.inf)
        .any()
    )
    with pytest.raises(ValueError, match="2 bands that hold counts"):
        xt.check_errors(curves(rate=[50, 0, 0]), segment=8)


@pytest.mark.parametrize("pulsed", [True, False])
def test_a_steady_pulse_is_named_and_a_qpo_is_not(pulsed):
    def observe(seed):
        if not pulsed:
            qpo = xt.simulate.Source([1, 2, 3], 100, lambda f: xt.simulate.lorentzian(f, 0.01, 0.2))
            return xt.simulate.lightcurves(qpo, exposure=4096, dt=1, seed=seed)
        rate = 100 + 30 * np.sin(2 * np.pi * 0.2013 * np.arange(4096))
        return xt.LightCurves(np.random.default_rng(seed).poisson(rate, (2, 4096)), 1, [1, 2, 3])

    options = {"segment": 128, "frequencies": (0.15, 0.25)}
    check = xt.check_errors(observe(0), **options)
    assert ("pulsar" in check.verdict) == pulsed

    runs = [xt.cross_spectra(observe(seed), errors="jackknife", **options) for seed in range(40)]
    rms = [run.sel(quantity="rms").isel(channel=0, frequency=0) for run in runs]
    scatter = np.std([run.value for run in rms], ddof=1)
    jackknife = np.mean([run.error_jackknife_frequency for run in rms])
    assert scatter / jackknife == pytest.approx(1, abs=0.3)
    expected = scatter / np.mean([run.error_frequency for run in rms])
    assert check.data.power_scatter_over_error.item() == pytest.approx(expected, rel=0.5)
