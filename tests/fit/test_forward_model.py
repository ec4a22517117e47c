"""A fit allows for what happened to the data: wide ranges, time bins and detrending."""

import numpy as np
import pytest
from drawn import continuous_curves, drawn_curves, harmonics, lorentzian, pulls

import xtiming as xt

ZERO = {"centre": 0, "fixed": {"centre": True}}
ENERGY = np.arange(1.5, 9)
WIDE = [0.01, 0.03, 0.09, 0.27]
ECHO = {"echo": 0.6, "delay": 1.0}


def transfer(energy, frequency, echo, delay):
    def response(energy):
        return 1 + echo * np.exp(1 - energy) / (1 - 2j * np.pi * frequency * delay)

    return response(energy) * np.conj(sum(map(response, ENERGY)) / len(ENERGY))


def driver(frequency):
    return 1e-4 / (frequency**2 + 1e-4)


@pytest.fixture(scope="module")
def echo_matrix():
    f = harmonics(512)
    response = 1 + 0.6 * np.exp(1 - ENERGY[:, None]) / (1 - 2j * np.pi * f)
    data = drawn_curves(np.random.default_rng(0), [response * np.sqrt(driver(f))], 1e-3, 256)
    return xt.cross_matrix(data, segment=512, frequencies=WIDE)


def cross(energy, frequency, norm=1.0, echo=0.5, delay=0.7):
    return norm * driver(frequency) * transfer(energy, frequency, echo, delay)


def without_power(energy, frequency, norm=0.1, echo=0.5, delay=0.7):
    return norm * transfer(energy, frequency, echo, delay)


def phase(energy, frequency, echo=0.5, delay=0.7):
    return np.angle(transfer(energy, frequency, echo, delay))


def time_lag(energy, frequency, echo=0.5, delay=0.7):
    return phase(energy, frequency, echo, delay) / (2 * np.pi * frequency)


@pytest.mark.parametrize(
    ("model", "quantity", "made", "options"),
    [
        (cross, ["real", "imag"], {}, {"free_norm": False}),
        (cross, ["real", "imag"], {}, {}),
        (without_power, ["real", "imag"], {}, {}),
        (without_power, ["covariance_real", "covariance_imag"], {}, {}),
        (phase, "phase", {}, {}),
        (time_lag, "time_lag", {}, {}),
        (time_lag, "time_lag", {"lag_frequency": "weighted"}, {}),
    ],
)
def test_an_echo_in_wide_ranges(echo_matrix, model, quantity, made, options):
    spectra = echo_matrix.xt.spectra(frequencies=WIDE, **made)
    fit = spectra.xt.fit(model, quantity, intrinsic=False, **options)
    assert np.abs(pulls(fit, ECHO)).max() < 3
    assert fit.errors["delay"] < 0.04
    assert fit.null_probability > 0.001


def test_a_lag_against_frequency_in_wide_ranges(echo_matrix):
    def model(frequency, energy, echo=0.5, delay=0.7):
        return time_lag(energy, frequency, echo, delay)

    spectra = echo_matrix.xt.spectra(frequencies=WIDE)
    fit = spectra.xt.fit(model, "time_lag", energy=1.5, intrinsic=False)
    assert np.abs(pulls(fit, ECHO)).max() < 3
    assert fit.errors["delay"] < 0.04


def test_a_model_that_is_a_table_of_frequencies_is_taken_at_those(echo_matrix):
    spectra = echo_matrix.xt.spectra(frequencies=WIDE)
    slopes = dict.fromkeys(spectra.frequency.values.tolist(), 1.0)
    with pytest.warns(xt.XtimingWarning, match="cannot allow for wide ranges"):
        fit = spectra.xt.fit(
            lambda e, frequency, a=0: a * slopes[frequency], "phase", intrinsic=False
        )
    plain = spectra.xt.fit(lambda e, a=0: a, "phase", intrinsic=False)
    assert fit.parameters == pytest.approx(plain.parameters)


@pytest.fixture(scope="module")
def binned():
    """A Lorentzian that is half as wide as the Nyquist frequency. The last band is late."""
    rng = np.random.default_rng(1)
    data = continuous_curves(rng, lambda f: 0.04 * lorentzian(f, 0, 0.25), 2**16, delays=[0, 0.3])
    return xt.cross_matrix(data, segment=1024)


def late(frequency, width=0.2, rms=0.1, delay=0.1):
    return rms**2 * lorentzian(frequency, 0, width) * np.exp(2j * np.pi * frequency * delay)


def late_by_energy(energy, frequency, width=0.2, rms=0.1, delay=0.1):
    return late(frequency, width, rms, delay * (energy > 2))


@pytest.mark.parametrize(
    ("model", "quantity", "options"),
    [
        (xt.Lorentzian(width=0.2, **ZERO), "power", {"energy": 2.5}),
        (xt.Lorentzian(width=0.2, **ZERO), "power", {"energy": 2.5, "statistic": "chi2"}),
        (late, ["real", "imag"], {"energy": 2.5}),
        (late_by_energy, ["real", "imag"], {"free_norm": False}),
    ],
)
def test_time_bins_are_allowed_for_or_reported(binned, model, quantity, options):
    spectra = binned.xt.spectra(reference=(1, 2))
    fit = spectra.xt.fit(model, quantity, intrinsic=True, **options)
    assert np.abs(pulls(fit, {"width": 0.25, "rms": 0.2, "delay": 0.3})).max() < 3
    assert fit.null_probability > 0.001
    with pytest.warns(xt.XtimingWarning, match="Pass intrinsic=True"):
        default = spectra.xt.fit(model, quantity, **options)
    assert (
        default.parameters == spectra.xt.fit(model, quantity, intrinsic=False, **options).parameters
    )


def test_a_model_of_lags_is_told_to_use_shorter_bins(binned):
    def fit(**options):
        spectra = binned.xt.spectra(reference=(1, 2))
        return spectra.xt.fit(lambda f, delay=0.1: delay, "time_lag", energy=2.5, **options)

    with pytest.warns(xt.XtimingWarning, match="Use a shorter dt, or lower frequencies"):
        assert pulls(fit(limits=(0.01, 0.4)), {"delay": 0.3})[0] < -3
    assert abs(pulls(fit(limits=(0.01, 0.1)), {"delay": 0.3})[0]) < 3
    with pytest.raises(ValueError, match="intrinsic=True needs a model of the power"):
        fit(intrinsic=True)


def lorentzian_power(frequency, width=0.05, rms=0.1):
    return rms**2 * lorentzian(frequency, 0, width)


@pytest.mark.parametrize("model", [xt.Lorentzian(width=0.05, **ZERO), lorentzian_power])
@pytest.mark.parametrize("width", [0.001, 0.06])
def test_detrending_is_allowed_for_in_flat_and_red_spectra(model, width):
    rng = np.random.default_rng(2)
    data = continuous_curves(rng, lambda f: 0.04 * lorentzian(f, 0, width), 2**18, steps=1)
    spectra = xt.cross_spectra(data, segment=256, rebin=1.05, detrend="ends")
    fit = spectra.xt.fit(model, "power", intrinsic=False)
    assert np.abs(pulls(fit, {"width": width, "rms": 0.2})).max() < 3
    assert fit.null_probability > 0.001


@pytest.mark.parametrize("incoherent", [False, True])
@pytest.mark.parametrize(
    ("lags", "made", "truth"),
    [
        ("phase", {"delays": [0] * 3, "phases": [0, 0.2, 0.4]}, 0.4),
        ("time", {"delays": [0, 0.1, 0.2]}, 0.2),
    ],
)
def test_a_decomposition_allows_for_time_bins_or_reports_them(lags, made, truth, incoherent):
    rng = np.random.default_rng(3)
    data = continuous_curves(
        rng, lambda f: 0.04 * lorentzian(f, 0, 0.25), 2**15, noise=0.02, **made
    )
    matrix = xt.cross_matrix(data, segment=1024)
    options = {"reference": (1, 2), "lags": lags, "incoherent": incoherent}
    found = matrix.xt.decompose(xt.Lorentzian(**ZERO), intrinsic=True, **options)
    assert np.abs(pulls(found, {"width_0": 0.25, "rms_0": 0.2})).max() < 3
    lag = found.spectra.sel(quantity="time_lag" if lags == "time" else "phase")[{"channel": 2}]
    assert abs(lag.value - truth) < 3 * lag.error < 0.15 * truth
    with pytest.warns(xt.XtimingWarning, match="Pass intrinsic=True"):
        assert "time bins" in matrix.xt.decompose(xt.Lorentzian(**ZERO), **options).verdict


def test_a_decomposition_allows_for_detrending():
    rng = np.random.default_rng(4)
    made = {"delays": [0, 0], "phases": [0, 0.1], "steps": 1, "noise": 0.02}
    data = continuous_curves(rng, lambda f: 0.04 * lorentzian(f, 0, 0.06), 2**18, **made)
    matrix = xt.cross_matrix(data, segment=256, detrend="ends")
    found = matrix.xt.decompose(xt.Lorentzian(**ZERO), intrinsic=False)
    assert np.abs(pulls(found, {"width_0": 0.06, "rms_0": 0.2})).max() < 3
    assert found.verdict.startswith("The model fits")


def test_the_qpo_search_allows_for_time_bins_or_reports_them():
    rng = np.random.default_rng(5)
    data = continuous_curves(rng, lambda f: 0.01 * lorentzian(f, 0.3, 0.02), 2**15, noise=0.02)
    spectra = xt.cross_spectra(data, segment=1024, rebin=1.02)
    (row,) = spectra.xt.find_qpos(draws=500, intrinsic=True)
    assert abs(row["rms"] - 0.1) < 3 * row["rms_error"] < 0.01
    with pytest.warns(xt.XtimingWarning, match="the rms of the QPO at 0.3.*intrinsic=True"):
        (row,) = spectra.xt.find_qpos(draws=500)
    assert row["rms"] == pytest.approx(0.1 * np.sinc(0.3), rel=0.05)


def test_the_qpo_search_allows_for_detrending():
    rng = np.random.default_rng(6)
    data = continuous_curves(rng, lambda f: 0.04 * lorentzian(f, 0, 0.1), 2**17, steps=1)
    found = xt.cross_spectra(data, segment=256, rebin=1.05, detrend="ends").xt.find_qpos(
        draws=500, limits=(0, 0.1)
    )
    assert found["false_alarm"][0] > 0.01
    assert found.meta["null_probability"] > 0.01
