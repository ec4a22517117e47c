"""Noise from counts, errors, given levels and a fitted range."""

import numpy as np
import pytest
from helpers import assert_same, curves, dead_events, sigmas, source

import xtiming as xt

BANDS = [1, 2, 3, 4]


def test_fitted_noise_takes_the_cross_talk_too():
    events = dead_events(xt.DeadTime(1e-4, detectors=1), 1000, 300)
    options = {
        "frequencies": [(1, 20), (20, 40)],
        "noise": xt.FittedNoise(50, 250),
        "errors": "frequency",
    }
    direct = xt.cross_spectra(events, segment=2, dt=2**-9, bands=BANDS, **options)
    assert_same(
        direct, xt.cross_matrix(events, segment=2, dt=2**-9, bands=BANDS).xt.spectra(**options)
    )
    assert max(np.abs(sigmas(direct, name)).max() for name in ("real", "power")) < 3
    assert direct.attrs["noise"].startswith("fitted over 49.75–249.75")


def test_fitted_noise_warns():
    matrix = xt.cross_matrix(curves(rate=3000), segment=8)
    with pytest.warns(xt.XtimingWarning, match="not flat"):
        matrix.xt.spectra(noise=xt.FittedNoise(2, 8))
    with pytest.warns(xt.XtimingWarning, match="narrower"):
        matrix.xt.spectra(noise=xt.FittedNoise(7.5, 8), frequencies=(1, 5))


def test_levels_are_in_the_units_of_the_normalisation(matrix, spectra):
    leahy = matrix.xt.spectra(norm="leahy")
    assert_same(matrix.xt.spectra(norm="leahy", noise=2), leahy)
    assert_same(matrix.xt.spectra(rebin=1.9, noise=2 / spectra.rate), spectra)
    assert_same(matrix.xt.spectra(rebin=1.9, noise=spectra.noise_power), spectra)
    none = matrix.xt.spectra(noise="none")
    np.testing.assert_array_equal(none.value.sel(quantity="power"), none.raw_power)


def test_background_subtracted_rates():
    rng = np.random.default_rng(0)
    error = rng.uniform(1, 3, (2, 20000))
    rate = rng.normal([[0.5], [-0.2]], error)
    data = xt.LightCurves(rate, 1, [1, 2, 3], error=error)
    spectra = xt.cross_spectra(
        data, segment=100, frequencies=(0, 1), norm="abs", errors="frequency"
    )
    assert spectra.attrs["noise"] == "errors"
    assert np.abs(sigmas(spectra, "power")).max() < 3
    with pytest.raises(ValueError, match=r'2–3 keV is -0\.\d+ count/s. Use norm="abs"'):
        xt.cross_spectra(data, segment=100)
    with pytest.raises(ValueError, match="negative"):
        xt.cross_spectra(data, segment=100, norm="abs", noise="poisson")


def test_doubtful_noise_is_reported():
    rate = curves().rate
    with pytest.warns(xt.XtimingWarning, match="not whole counts"):
        xt.cross_spectra(xt.LightCurves(rate * 1.07, 1 / 16), segment=8)
    with pytest.warns(xt.XtimingWarning, match="errors imply 4 times"):
        xt.cross_spectra(xt.LightCurves(rate, 1 / 16, error=np.sqrt(rate * 64)), segment=8)


def test_background_restores_the_fractional_rms():
    model = source(rate=300, background=[0, 300, 900])
    data = xt.simulate.lightcurves(model, exposure=2048, dt=1 / 16, seed=0)
    options = {"segment": 16, "frequencies": (0, 4), "errors": "frequency"}
    diluted = xt.cross_spectra(data, **options).value.sel(quantity="rms")
    np.testing.assert_allclose(diluted / diluted[0], [[1], [0.5], [0.25]], rtol=0.03)
    spectra = xt.cross_spectra(data, background=model.background, **options)
    assert np.abs((spectra.value - model.truth(spectra)) / spectra.error).max() < 3
