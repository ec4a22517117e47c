"""Fits, the full covariance, and their coverage."""

import numpy as np
import pytest
from astropy.modeling import models
from helpers import curves, source
from scipy import stats

import xtiming as xt

CHANNELS = 10
EDGES = np.arange(1.0, CHANNELS + 2)
ENERGY = EDGES[:-1] + 0.5


def many_ranges(amplitudes, noise, n, runs, seed):
    """A matrix in which each of `runs` frequency ranges is one independent simulation.

    Each row of `amplitudes` is a component that varies on its own, with flat power.
    """
    rng, segments, width = np.random.default_rng(seed), n // 10, 10
    bins = 2 * (runs * width + 1)
    parts = np.vstack([amplitudes, np.diag(np.full(CHANNELS, noise))])
    seeds = rng.normal(size=(segments, bins // 2 + 1, len(parts), 2)).view(complex)[..., 0]
    rate = np.fft.irfft((seeds @ parts.conj()).transpose(2, 0, 1)) * np.sqrt(bins) / 2
    data = xt.LightCurves(100 + rate.reshape(CHANNELS, -1), 1, EDGES, error=noise / np.sqrt(2))
    ranges = [((k * width + 0.5) / bins, (k * width + 10.5) / bins) for k in range(runs)]
    return xt.cross_matrix(data, segment=bins, frequencies=ranges), ranges


def cross_model(energy, norm=10, index=0.0, lag=0.0, phase=0.0):
    return norm * energy**-index * np.exp(1j * (phase + lag * np.log(energy)))


def within_one_sigma(fits, name, truth):
    return np.mean([abs(fit.parameters[name] - truth) < fit.errors[name] for fit in fits])


@pytest.mark.parametrize("reference", [None, (1, 3)])
@pytest.mark.monte_carlo
def test_coverage(reference):
    """300 fits, so a coverage of 68% is known to 2.7%."""
    amplitude = cross_model(ENERGY, 1, 0.5, 0.2)
    matrix, ranges = many_ranges([amplitude], 0.8, 400, 300, 0)
    spectra = matrix.xt.spectra(reference, frequencies=ranges, norm="abs")
    total = spectra.weight.values @ amplitude
    truth = {"norm": abs(total), "index": 0.5, "lag": 0.2, "phase": -np.angle(total)}
    each = [spectra.isel(frequency=at) for at in range(300)]
    fits = [one.xt.fit(cross_model, ["real", "imag"], reference_error=True) for one in each]
    for name, value in truth.items():
        assert within_one_sigma(fits, name, value) == pytest.approx(0.683, abs=0.08), name
    assert {fit.dof for fit in fits} == {16}
    assert np.mean([fit.chi2 for fit in fits]) == pytest.approx(16, abs=1.2)
    plain = [one.xt.fit(cross_model, ["real", "imag"]) for one in each[:100]]
    assert within_one_sigma(plain, "norm", truth["norm"]) < 0.5
    assert plain[0].chi2 == fits[0].chi2


@pytest.mark.parametrize(("reference", "n"), [(None, 400), ((1, 3), 400), (None, 60)])
@pytest.mark.monte_carlo
def test_full_covariance_restores_chi2(reference, n):
    """A second component, which the reference does not see, ties the channels together."""
    amplitude = cross_model(ENERGY, 1, 0.5, 0.2)
    second = 1.2 * np.sin(np.linspace(0, 2 * np.pi, CHANNELS) * 2)
    second[:2] = 0
    second[2:] -= second[2:].mean()
    matrix, ranges = many_ranges([amplitude, second], 0.4, n, 250, 1)
    options = {"reference": reference, "frequencies": ranges}
    spectra, covariance = (
        matrix.xt.spectra(norm="abs", **options),
        matrix.xt.error_covariance(**options),
    )
    each = [spectra.isel(frequency=at) for at in range(250)]
    plain = [one.xt.fit(cross_model, ["real", "imag"]) for one in each]
    full = [one.xt.fit(cross_model, ["real", "imag"], covariance=covariance) for one in each]
    assert stats.kstest([fit.null_probability for fit in plain], "uniform").pvalue < 1e-4
    assert stats.kstest([fit.null_probability for fit in full], "uniform").pvalue > 0.01
    assert np.mean([fit.chi2 / fit.dof for fit in full]) == pytest.approx(1, abs=0.08)
    for name, value in {"index": 0.5, "lag": 0.2}.items():
        assert within_one_sigma(full, name, value) == pytest.approx(0.683, abs=0.09), name


def test_covariance_predicts_the_scatter_between_simulations():
    amplitudes = [cross_model(ENERGY, 1, 0.5, 0.2), cross_model(ENERGY, 0.1, -1, 1)]
    matrix, ranges = many_ranges(amplitudes, 0.5, 200, 500, 2)
    options = {"reference": (1, 2), "frequencies": ranges, "norm": "abs"}
    spectra, covariance = matrix.xt.spectra(**options), matrix.xt.error_covariance(**options)
    power = spectra.reference_power.values
    slope = (spectra.raw_real + 1j * spectra.raw_imag).values / power * power.mean()
    predicted = (
        (covariance.covariance_real + 1j * covariance.covariance_imag).mean("frequency").values
    )
    assert np.abs(np.cov(slope) - predicted).max() < 0.12 * np.abs(predicted).max()


def test_linear_fit_equals_the_closed_form(spectra):
    one = spectra.sel(quantity="time_lag").sel(frequency=0.4, method="nearest")
    x = np.log(one.energy.values)
    (slope, offset), covariance = np.polyfit(
        x, one.value, 1, w=1 / one.error.values, cov="unscaled"
    )
    fit = spectra.xt.fit(lambda energy, a, b=0: a * np.log(energy) + b, "time_lag", frequency=0.4)
    np.testing.assert_allclose(list(fit.parameters.values()), [slope, offset], rtol=1e-7)
    np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-6)
    chi2 = float((((one.value - slope * x - offset) / one.error) ** 2).sum())
    assert (fit.chi2, fit.dof) == (pytest.approx(chi2), 22)
    assert fit.null_probability == pytest.approx(stats.chi2.sf(chi2, 22))
    assert (fit.residuals.residual**2).sum() == pytest.approx(chi2)
    assert "errors: energy" in repr(fit)


def test_astropy_models(matrix):
    spectra = matrix.xt.spectra(frequencies=(1, 4), norm="abs")
    model = models.PowerLaw1D(10, 1, 1, fixed={"x_0": True})
    options = {"limits": (1.5, 5), "per_kev": False}
    theirs = spectra.xt.fit(model, "rms", **options)
    ours = spectra.xt.fit(lambda e, amplitude, alpha: amplitude * e**-alpha, "rms", **options)
    assert theirs.parameters == pytest.approx(ours.parameters, rel=1e-6)
    assert theirs.errors == pytest.approx(ours.errors, rel=1e-4)
    assert model.amplitude == 10
    both = spectra.xt.fit([model, models.Const1D(0)], ["rms", "phase"], **options)
    assert both.parameters["rms_alpha"] == pytest.approx(ours.parameters["alpha"], rel=1e-6)


def test_error_formula_follows_section_6_2():
    data = curves(exposure=4096, channels=6, rms=lambda e: 0.1 * e**0.3)
    spectra = xt.cross_spectra(data, segment=16, frequencies=[(0.1, 0.5), (0.5, 1), (1, 3)])
    truth = (
        source(6, rms=lambda e: 0.1 * e**0.3).truth(spectra).sel(quantity="covariance").values[0]
    )
    free = spectra.xt.fit(lambda e, norm, index: norm * e**index, "covariance")
    assert (free.error_formula, free.dof) == ("energy", 18 - 4)
    assert abs(free.parameters["index"] - 0.3) < 3 * free.errors["index"]
    assert free.parameters["scale_2"] == pytest.approx(truth[2] / truth[0], rel=0.03)
    tied = spectra.xt.fit(
        lambda e, frequency, a: a * e**0.3 / (1 + frequency),
        "power",
        free_norm=False,
        intrinsic=False,
    )
    assert (tied.error_formula, list(tied.parameters)) == ("energy and reference", ["a"])
    assert spectra.xt.fit(lambda e, a: a, "phase", errors="energy").error_formula == "energy"


def test_power_spectrum_is_averaged_over_wide_bins():
    spectra = xt.cross_spectra(curves(exposure=16384, rate=3000), segment=16, rebin=2)
    fit = spectra.xt.fit(
        lambda f, rms=0.1, width=2: rms**2 * xt.simulate.lorentzian(f, width),
        "power",
        energy=2.5,
        intrinsic=False,
    )
    assert fit.error_formula == "frequency"
    for name, value in {"rms": 0.2, "width": 1}.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.errors[name]


def test_phase_wraps():
    data = curves(exposure=2048, channels=8, lag=np.r_[0, [0.5] * 7])
    spectra = xt.cross_spectra(data, segment=16, reference=(1, 2), frequencies=(1, 1.05))
    assert np.ptp(spectra.value.sel(quantity="phase")[1:].values) > 6
    fit = spectra.xt.fit(lambda e, phase=3: phase, "phase", limits=(2, 9))
    assert abs(fit.parameters["phase"]) == pytest.approx(np.pi, abs=0.1)


def test_troubles_are_reported(matrix, spectra):
    def fit(model, quantity="real", frequency=5, **options):
        return spectra.xt.fit(model, quantity, frequency=frequency, **options)

    with pytest.warns(xt.XtimingWarning, match="do not constrain a, b"):
        assert np.isnan(fit(lambda e, a, b: a * b).errors["a"])
    assert fit(lambda e, a, b: a * b, fixed={"b": 2}).errors["a"] > 0
    with pytest.warns(xt.XtimingWarning, match="bound of a"):
        fit(lambda e, a: a, bounds={"a": (0.5, None)})
    with pytest.warns(xt.XtimingWarning, match="N < 40"):
        fit(lambda e, a: a, frequency=0.03)
    faint = xt.cross_spectra(curves(rms=[0.2, 0.2, 0]), segment=8, frequencies=(0.1, 2))
    with pytest.warns(xt.XtimingWarning, match="flagged points are left out"):
        faint.xt.fit(lambda e, a: a, "phase")
    other = matrix.xt.error_covariance((1, 2), rebin=1.9)
    mistakes = {
        "Unknown quantity 'lag'": lambda: fit(lambda e, a: a, "lag"),
        "Say what to fit": lambda: fit(lambda e, a: a, None),
        "one complex": lambda: fit(lambda e, a: a * e, ["real", "imag"]),
        "NaN or infinite": lambda: fit(lambda e, a: np.nan),
        "no free parameter": lambda: fit(lambda e: e),
        "Unknown model parameter": lambda: fit(lambda e, a: a, initial={"b": 1}),
        "points are left": lambda: fit(lambda e, a: a, limits=(20, 30)),
        "in no bin": lambda: fit(lambda e, a: a, frequency=500),
        "does not belong": lambda: fit(lambda e, a: a, covariance=other),
        "describes the cross-spectrum": lambda: fit(lambda e, a: a, "rms", covariance=other),
    }
    for message, call in mistakes.items():
        with pytest.raises(ValueError, match=message):
            call()
