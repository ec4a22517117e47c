"""Transfer functions, fitted to photons that were simulated in time."""

import pickle
from functools import cache

import numpy as np
import pytest
import xarray as xr
from drawn import pulls
from echoes import BOUNDS, RANGES, TRUTH, Echo, model, paralysable_counter, photon_model, xmm_area

import xtiming as xt

OPTIONS = {"frequencies": RANGES, "bounds": BOUNDS, "intrinsic": False}


@cache
def matrix(blocks=None, detrend="ends", **source):
    return Echo(**source).matrix(np.random.default_rng(1), blocks=blocks, detrend=detrend)


def fit_of(data, function=model, **options):
    return data.xt.fit_transfer(function, **OPTIONS | options)


def assert_true(fit):
    assert np.abs(pulls(fit, TRUTH)).max() < 3
    assert 0.005 < fit.null_probability < 0.995


@pytest.mark.parametrize("scatter", ["auto", "channels", "measured", "blocks"])
@pytest.mark.parametrize("reference", [None, (2.0, 10.0)])
def test_an_echo_is_recovered_with_any_errors_and_reference(scatter, reference):
    fit = fit_of(matrix(blocks=32), scatter=scatter, reference=reference)
    assert_true(fit)
    assert fit.error_formula == scatter.replace("auto", "blocks")
    assert fit.errors["delay"] == pytest.approx(0.18, rel=0.35)


@pytest.mark.parametrize("source", [{}, {"rate": 3}, {"blocks": 32}])
def test_gauss_newton_steps_find_what_the_full_search_finds(source, monkeypatch):
    monkeypatch.setattr("xtiming.fit.solve._Minimiser", None)  # so that the search cannot help
    quick = fit_of(matrix(**source))
    monkeypatch.undo()
    monkeypatch.setattr("xtiming.fit.solve._gauss_newton", lambda *_: None)
    full = fit_of(matrix(**source))
    assert np.abs(pulls(quick, full.parameters)).max() < 0.01
    assert quick.errors == pytest.approx(full.errors, rel=0.005)
    assert quick.chi2 == pytest.approx(full.chi2, abs=0.05)


@pytest.mark.parametrize("needs_search", [False, True])
def test_a_model_in_single_precision_gets_the_same_fit(needs_search, monkeypatch):
    if needs_search:
        monkeypatch.setattr("xtiming.fit.solve._gauss_newton", lambda *_: None)

    def single(energy, frequency, lag=0.3, index=0.0, fraction=0.5, delay=2.0):
        return model(energy, frequency, *np.float32([lag, index, fraction, delay]).tolist())

    expected = fit_of(matrix())
    fit = fit_of(matrix(), single)
    assert np.abs(pulls(fit, expected.parameters)).max() < 0.01
    assert fit.errors == pytest.approx(expected.errors, rel=0.02)


def test_the_full_search_takes_over_if_a_step_makes_the_model_fail():
    calls = []

    def fails_once(energy, frequency, lag=0.3, index=0.0, fraction=0.5, delay=2.0):
        calls.append(lag > 0.4)
        if calls.count(True) == 1 and calls[-1]:
            raise ValueError("outside my table")
        return model(energy, frequency, lag, index, fraction, delay)

    assert_true(fit_of(matrix(), fails_once))
    assert calls.count(True) > 1


def test_chi2_is_given_by_range():
    fit = fit_of(matrix())
    assert fit.dof == 2 * 7 * 4 - 4
    assert float(fit.residuals["chi2"].sum()) == pytest.approx(fit.chi2, rel=0.03)
    assert repr(fit).count(" Hz: ") == 4
    assert repr(pickle.loads(pickle.dumps(fit))) == repr(fit)


def test_a_result_keeps_its_data_if_the_matrix_is_changed_later():
    data = matrix().copy(deep=True)
    fit = fit_of(data)
    for name in ("matrix_real", "matrix_imag", "counting_noise", "rate"):
        data[name].values[:] = 1
    xr.testing.assert_identical(fit.residuals, fit_of(matrix()).residuals)
    assert fit.residuals is fit.residuals


def test_the_model_lags_pass_through_the_data():
    lags = fit_of(matrix()).predict().value.sel(quantity="time_lag")
    data = matrix().xt.spectra(frequencies=RANGES).sel(quantity="time_lag")
    assert float((((data.value - lags) / data.error) ** 2).mean()) == pytest.approx(1, abs=0.5)
    assert float(((data.value / data.error) ** 2).mean()) > 50


@pytest.mark.parametrize("norm", ["abs", "leahy"])
def test_the_normalisation_changes_nothing(norm):
    expected = fit_of(matrix()).parameters
    assert fit_of(matrix(), norm=norm).parameters == pytest.approx(expected, rel=1e-6)


def test_a_background_is_left_out_of_the_fractional_response():
    background = np.linspace(0, 100, 8)
    data = Echo(background=background[:, None]).matrix(np.random.default_rng(1), detrend="ends")
    assert_true(fit_of(data, background=background))
    with pytest.warns(xt.XtimingWarning, match="only a description"):
        fit_of(data)


def test_dead_time_is_corrected():
    rng = np.random.default_rng(1)
    data = Echo(rate=20).matrix(rng, counter=paralysable_counter(rng, 2e-3), detrend="ends")
    assert_true(fit_of(data, noise=xt.DeadTime(2e-3, kind="paralysable")))


def test_a_real_response_is_folded(data):
    source = Echo(response=xmm_area(data))
    files = {"response": data / "responses/xmm.rmf.gz", "arf": data / "responses/xmm.arf"}
    observed = source.matrix(np.random.default_rng(1), detrend="ends")
    assert_true(fit_of(observed, photon_model, **files))


def test_leakage_is_modelled_and_its_scatter_is_reported():
    with pytest.warns(xt.XtimingWarning, match='Leakage between.*detrend="ends"'):
        assert_true(fit_of(matrix(detrend="none", rate=300)))


def test_a_wrong_model_is_only_a_description():
    with pytest.warns(xt.XtimingWarning, match="only a description"):
        fit = fit_of(matrix(), fixed={"fraction": 0, "delay": 1})
    assert "only a description" in repr(fit)


def test_a_second_component_is_reported_although_chi2_hides_it():
    with pytest.warns(xt.XtimingWarning, match="A second component"):
        fit = fit_of(matrix(rate=300, second=0.05))
    assert fit.null_probability > 0.001
    assert np.abs(pulls(fit, TRUTH)).max() > 3


def test_a_lognormal_source_needs_blocks():
    with pytest.warns(xt.XtimingWarning, match="cannot be Gaussian"):
        fit_of(matrix(rms=0.5, lognormal=True))
    assert_true(fit_of(matrix(rms=0.5, lognormal=True, blocks=32)))


def test_time_bins_are_reported_or_modelled():
    counts = Echo(rate=3000).incident(np.random.default_rng(1), 2**16)
    curves = xt.LightCurves(counts.reshape(8, -1, 8).mean(axis=2), 8, Echo().edges)
    data = xt.cross_matrix(curves, segment=2048, detrend="ends")
    ranges = {"frequencies": [0.002, 0.008, 0.02, 0.05]}
    with pytest.warns(xt.XtimingWarning) as caught:
        binned = fit_of(data, intrinsic=None, **ranges)
    assert any("Pass intrinsic=True" in str(warning.message) for warning in caught)
    corrected = fit_of(data, intrinsic=True, **ranges)
    assert_true(corrected)
    assert np.abs(pulls(corrected, binned.parameters)).max() > 1


def test_a_common_factor_is_unconstrained_and_harmless():
    def scaled(energy, frequency, size=2.0, lag=0.3, index=0.0, fraction=0.5, delay=2.0):
        return size * model(energy, frequency, lag, index, fraction, delay)

    with pytest.warns(xt.XtimingWarning, match="do not constrain size,"):
        fit = fit_of(matrix(), scaled)
    assert fit.errors["delay"] == pytest.approx(fit_of(matrix()).errors["delay"], rel=1e-3)


@pytest.mark.filterwarnings("ignore::xtiming.XtimingWarning")
def test_noise_alone_is_no_sound_fit():
    assert "no clear variability" in fit_of(matrix(rms=0)).troubles[0]


def test_the_likelihood_has_the_curvature_of_the_errors():
    fit = fit_of(matrix())
    best = np.array(list(fit.parameters.values()))
    step = fit.covariance[0] / fit.errors["lag"]
    falls = [fit.log_likelihood(best) - fit.log_likelihood(best + sign * step) for sign in (1, -1)]
    assert np.mean(falls) == pytest.approx(0.5, rel=0.1)


@pytest.mark.parametrize(
    ("function", "options", "message"),
    [
        (lambda energy, a=1: a, {}, "starts with energy and frequency"),
        (lambda energy, frequency, a=1: np.ones(3), {"bounds": None}, "must return the shape"),
        (lambda energy, frequency, a=0: a * energy, {"bounds": None}, "NaN or infinite"),
        (model, {"scatter": "blocks"}, "needs 16 blocks"),
        (model, {"scatter": "mine"}, "scatter"),
        (model, {"frequencies": [(0.01, 0.1), (0.05, 0.2)]}, "overlap"),
        (model, {"arf": "a.arf"}, "arf needs response"),
    ],
)
def test_bad_input_is_refused(function, options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        fit_of(matrix(), function, **options)


def test_an_echo_is_only_a_description_of_maxi_j1820(data):
    def echo(energy, frequency, lag=0.01, slope=0.7, index=0.0, fraction=0.3, delay=0.005):
        continuum = xt.transfer.hard_lag(energy, frequency, lag, slope, index)
        return continuum + fraction * np.exp(-energy) * xt.transfer.exponential(frequency, delay)

    curves = xt.read_lightcurves(f"{data}/maxij1820-nicer/*[0-9].lc.gz")
    observed = xt.cross_matrix(curves, segment=61.44, bands=np.geomspace(0.5, 10, 13), blocks=32)
    with pytest.warns(xt.XtimingWarning):
        fit = observed.xt.fit_transfer(echo, frequencies=0.25 * 2 ** np.arange(6), intrinsic=True)
    assert (fit.chi2, fit.dof) == (pytest.approx(4898, rel=0.01), 105)
    assert "only a description" in repr(fit)
    assert "A second component" in repr(fit)
