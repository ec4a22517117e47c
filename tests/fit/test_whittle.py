"""Fits of power spectra, the models made for them, and what a result offers."""

import pickle
import warnings

import numpy as np
import pytest
from astropy.modeling import models
from drawn import drawn_power, harmonics, line
from scipy import optimize, stats

import xtiming as xt
from xtiming._progress import report_progress_to

# These light curves are sampled, and not averaged over their time bins.
pytestmark = pytest.mark.filterwarnings("ignore:The time bins damp")

POWER = 0.2**2 * line(1024, 0, 0.04) + 0.1**2 * line(1024, 0.12, 0.01)


def two_lines():
    broad = xt.Lorentzian(0, 0.05, 0.15, fixed={"centre": True})
    return broad + xt.Lorentzian(0.118, 0.02, 0.1, name="QPO")


def power_law(f, amplitude=1.0, alpha=1.0):
    return amplitude * (f / 0.1) ** -alpha


@pytest.fixture(scope="module")
def power():
    return drawn_power(np.random.default_rng(0), POWER, 0.02, 8)


@pytest.fixture(scope="module")
def fit(power):
    return power.xt.fit(two_lines(), "power")


@pytest.mark.parametrize("n", [1, 3, 50])
def test_pure_noise_gives_the_mean_and_its_error(n):
    spectra = drawn_power(np.random.default_rng(n), np.zeros(1025), 1.0, n)
    fit = spectra.xt.fit(lambda f, level=0: level, "power")
    assert fit.statistic == "whittle"
    mean, noise = spectra.raw_power.values.mean(), spectra.noise_power.values.mean()
    assert fit.parameters["level"] == pytest.approx(mean - noise, abs=1e-5)
    assert fit.errors["level"] == pytest.approx(mean / np.sqrt(1023 * n), rel=1e-4)
    with warnings.catch_warnings(action="ignore"):
        forced = spectra.xt.fit(lambda f, level=0: level, "power", statistic="chi2")
    assert abs(forced.parameters["level"] - fit.parameters["level"]) < 0.3 * fit.errors["level"]


@pytest.mark.parametrize("n", [1, 20])
def test_parameters_agree_with_stingray(n):
    # Importing stingray.modeling makes NumPy warn of underflow. np.errstate undoes that afterwards.
    with warnings.catch_warnings(action="ignore"), np.errstate():
        from stingray import Powerspectrum
        from stingray.modeling import PSDLogLikelihood, PSDParEst

        spectra = drawn_power(np.random.default_rng(1), power_law(harmonics(2048), 2, 1.2), 1.0, n)
        theirs = Powerspectrum()
        theirs.freq, theirs.power = spectra.frequency.values, spectra.raw_power.values[0]
        theirs.m, theirs.df, theirs.norm = n, 1 / 2048, "frac"
        model = models.PowerLaw1D(1, 0.1, 1, fixed={"x_0": True})
        noisy = model + models.Const1D(spectra.noise_power.values.mean(), fixed={"amplitude": True})
        likelihood = PSDLogLikelihood(theirs.freq, theirs.power, noisy, m=n)
        best = PSDParEst(theirs, fitmethod="L-BFGS-B", max_post=False).fit(likelihood, [1, 1]).p_opt
    ours = spectra.xt.fit(model, "power")
    np.testing.assert_allclose(list(ours.parameters.values()), best, rtol=1e-3)


@pytest.mark.slow
def test_wide_bins_of_a_steep_spectrum_count_fewer_averages():
    rng, truth = np.random.default_rng(2), power_law(harmonics(1024), 1, 3)
    ranges = [(low / 1024, 4 * low / 1024) for low in (1.5, 6, 24, 96)]
    with warnings.catch_warnings(action="ignore"):  # of leakage, which these data lack
        runs = [drawn_power(rng, truth, 1e-6, 8, None, frequencies=ranges) for _ in range(150)]
    fits = [run.xt.fit(power_law, "power", fixed={"alpha": 3}) for run in runs]
    pulls = [(fit.parameters["amplitude"] - 1) / fit.errors["amplitude"] for fit in fits]
    assert (np.mean(pulls), np.std(pulls)) == pytest.approx((0, 1), abs=0.2)


def test_a_narrow_line_keeps_its_rms_in_a_wide_bin():
    truth = 0.1**2 * line(8192, 0.3, 0.0005)
    spectra = drawn_power(np.random.default_rng(3), truth, 0.001, 64, rebin=1.3)
    model = xt.Lorentzian(0.3, 0.0005, 0.05, fixed={"centre": True, "width": True})
    fit = spectra.xt.fit(model, "power")
    assert fit.parameters["rms"] == pytest.approx(0.1, abs=3 * fit.errors["rms"])
    assert fit.errors["rms"] < 0.005


def test_bending_power_law():
    model = xt.BendingPowerLaw(3, 0.05, 0.5, 2)
    assert model(0.05) == pytest.approx(3)
    for frequency, index in ((1e-9, 0.5), (1e9, 2)):
        assert np.log2(model(frequency) / model(2 * frequency)) == pytest.approx(index)
    spectra = drawn_power(np.random.default_rng(4), model(harmonics(2048)), 0.1, 30, rebin=1.1)
    fit = spectra.xt.fit(xt.BendingPowerLaw(bend=0.1), "power")
    for name, value in zip(model.param_names, model.parameters, strict=True):
        assert abs(fit.parameters[name] - value) < 3 * fit.errors[name]


def test_a_missed_qpo_is_not_a_good_fit(power, fit):
    missed = power.xt.fit(two_lines()[0], "power")
    assert missed.null_probability < 1e-6 < 0.01 < fit.null_probability
    assert "does not fit" in repr(missed)
    assert fit.chi2 / fit.dof == pytest.approx(1, abs=0.15)


def test_a_fit_of_frequency_times_power_is_the_same(power):
    scaled = power.assign(value=power.value * power.frequency, error=power.error * power.frequency)
    one, two = (
        power.xt.fit(power_law, "power"),
        scaled.xt.fit(lambda f, amplitude, alpha: f * power_law(f, amplitude, alpha), "power"),
    )
    assert two.parameters == pytest.approx(one.parameters, rel=1e-4)
    own = power.assign(error=2 * power.error)
    with pytest.warns(xt.XtimingWarning, match="N < 40"):
        assert own.xt.fit(power_law, "power").statistic == "chi2"
    with pytest.raises(ValueError, match="of your own"):
        own.xt.fit(power_law, "power", statistic="whittle")


def test_log_likelihood_and_profiles_are_those_of_gamma_variates(power):
    fit = power.xt.fit(power_law, "power", bounds={"alpha": (0, 3)})
    measured, f = power.raw_power.values[0], power.frequency.values

    def direct(*parameters):
        mean = power_law(f, *parameters) + power.noise_power.values[0]
        return stats.gamma.logpdf(measured, 8, scale=mean / 8).sum()

    best = list(fit.parameters.values())
    fall = fit.log_likelihood([0.1, 1.2]) - fit.log_likelihood({})
    assert fall == pytest.approx(direct(0.1, 1.2) - direct(*best))
    assert fit.log_likelihood({"alpha": 4}) == fit.log_likelihood([-5, 1]) == -np.inf
    for end in fit.intervals(0.9, names="alpha")["alpha"]:
        top = optimize.minimize_scalar(lambda a, end=end: -direct(a, end), bounds=(0.01, 1))
        assert 2 * (direct(*best) + top.fun) == pytest.approx(2.706, abs=0.03)


def test_an_undetected_line_has_an_upper_limit(power):
    absent = xt.Lorentzian(0.4, 0.02, 0.01, fixed={"centre": True, "width": True})
    with warnings.catch_warnings(action="ignore"):
        fit = power.xt.fit(two_lines() + absent, "power")
    lower, upper = fit.intervals(0.99, names="rms_2")["rms_2"]
    assert lower == 0
    assert 0.003 < upper < 0.03


def test_table_and_components(fit, tmp_path):
    table = fit.to_table(0.6827)
    assert list(table["name"]) == ["width_0", "rms_0", "centre_1", "width_1", "rms_1"]
    np.testing.assert_allclose((table["upper"] - table["lower"]) / 2, table["error"], rtol=0.15)
    table.write(tmp_path / "fit.ecsv")
    parts = fit.residuals.component_model
    assert list(parts.component.values) == ["Lorentzian 0", "QPO"]
    np.testing.assert_allclose(parts.sum("component"), fit.residuals.model)
    drawn = [one.get_ydata() for one in fit.figure("model").axes[0].lines]
    assert any(np.array_equal(y, parts.sel(component="QPO").squeeze()) for y in drawn)
    stored = pickle.loads(pickle.dumps(fit))
    assert stored.parameters == fit.parameters
    with pytest.raises(ValueError, match="pickled"):
        stored.intervals()


def test_a_failed_fit_never_passes_for_good(power):
    shares = []
    with pytest.warns(xt.XtimingWarning, match="within 3 steps"), report_progress_to(shares.append):
        failed = power.xt.fit(two_lines(), "power", max_steps=3)
    assert 0 < shares[0] < shares[-1] <= 1
    assert np.isnan([failed.null_probability, *failed.errors.values()]).all()
    assert repr(failed).startswith("NOT A SOUND FIT")
    assert "did not converge" in failed.figure().axes[0].get_title("left")
    assert "did not converge" in failed.to_table().meta["troubles"]
    with pytest.warns(xt.XtimingWarning, match="bound of width_1"):
        bounded = power.xt.fit(two_lines(), "power", bounds={"width_1": (0.02, 1)})
    assert np.isnan(bounded.errors["width_1"])
    with pytest.warns(xt.XtimingWarning, match="do not constrain a,"):
        power.xt.fit(lambda f, a=0.1: 1 + a**2, "power")


def test_parameters_may_come_as_keywords(power):
    fit = power.xt.fit(lambda f, **p: power_law(f, **p), "power", initial={"amplitude": 1})
    assert fit.parameters == power.xt.fit(power_law, "power", fixed={"alpha": 1}).parameters


def test_mistakes(power, fit, spectra):
    mistakes = {
        "name them in initial=": lambda: power.xt.fit(lambda f, **p: p["a"], "power"),
        "Did you mean 'whittle'": lambda: power.xt.fit(power_law, "power", statistic="Whitle"),
        "power against frequency": lambda: spectra.xt.fit(power_law, "rms", statistic="whittle"),
        "negative power": lambda: power.xt.fit(lambda f, a=-1: a, "power"),
        "max_steps must be": lambda: power.xt.fit(power_law, "power", max_steps=0),
        "one value for each of": lambda: fit.log_likelihood([1]),
        "level must be": lambda: fit.intervals(90),
    }
    for message, call in mistakes.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_the_qpo_of_1es_1927(agn):
    """Masterson et al. (2025) give 2.21 mHz and 15.2% rms."""
    spectra = xt.cross_spectra(agn("0931791401"), segment=27000, rebin=1)
    model = models.PowerLaw1D(1, 1e-3, 1, fixed={"x_0": True}) + xt.Lorentzian(2e-3, 5e-4, 0.1)
    fit = spectra.xt.fit(model, "power")
    assert fit.parameters["centre_1"] == pytest.approx(2.21e-3, abs=2e-5)
    assert fit.parameters["rms_1"] == pytest.approx(0.152, abs=0.008)
