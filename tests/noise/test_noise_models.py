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
        xt.cross_matrix(curves(rms=0), segment=8).xt.spectra(
            noise=xt.FittedNoise(7.5, 8), frequencies=(1, 5)
        )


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
        data, segment=100, frequencies=(0, None), norm="abs", errors="frequency"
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


def test_fitted_noise_notices_a_flat_signal():
    white = xt.simulate.Source([1, 2, 3, 4], 1000, lambda f: 0.01 + 0 * f, rms=0.2)
    matrix = xt.cross_matrix(
        xt.simulate.lightcurves(white, exposure=256, dt=1 / 16, seed=0), segment=8
    )
    options = {"noise": xt.FittedNoise(4, 8), "rebin": 1.2, "reference": (1, 2)}
    with pytest.warns(xt.XtimingWarning, match="bands are correlated there"):
        matrix.xt.spectra(**options)
    with pytest.warns(xt.XtimingWarning, match=r"1\.\d+ times the counting noise"):
        matrix.xt.regroup(3).xt.spectra(**options | {"reference": None})


def test_maxi_j1820_has_power_up_to_its_nyquist_frequency(maxi):
    with pytest.warns(xt.XtimingWarning, match=r"correlated there \(\d\dσ\)"):
        xt.cross_spectra(maxi, segment=30.72, frequencies=(3, 5), noise=xt.FittedNoise(14, 16.6))


@pytest.mark.filterwarnings("ignore:The noise is fitted over .*, but")  # by chance, in a run or two
@pytest.mark.monte_carlo
def test_the_error_of_a_fitted_level_is_in_points_and_fits():
    """The level is known as well as a point is, and three times worse than a mean of nine."""
    options = {"noise": xt.FittedNoise(7.1, 7.6), "errors": "frequency", "reference": (1, 3)}
    ranges = [(low, low + 0.5) for low in np.arange(1.1, 5.5, 0.5)]
    pulls, flat, fitted, chi2 = [], [], [], []
    for seed in range(150):
        matrix = xt.cross_matrix(curves(seed, 512, rms=0), segment=8)
        spectra = matrix.xt.spectra(frequencies=ranges, **options)
        pulls.append([sigmas(spectra, name) for name in ("power", "real")])
        flat.append(sigmas(matrix.xt.spectra(frequencies=ranges, flat=True, **options), "power"))
        fit = spectra.xt.fit(lambda f, level=0: level, "power", energy=3.5)
        fitted.append(fit.parameters["level"] / fit.errors["level"])
        chi2.append(fit.chi2 / fit.dof)
    np.testing.assert_allclose(np.std(pulls, axis=(0, 3))[0], 1, atol=0.12)
    np.testing.assert_allclose(np.std(pulls, axis=(0, 3))[1, :2], 1, atol=0.12)
    assert np.std(flat) == pytest.approx(np.sqrt(2), rel=0.08)
    assert (np.std(fitted), np.mean(chi2)) == pytest.approx((1, 1), abs=0.17)


def piled_up(occupancy):
    """A CCD frame of 3 s records one event at most, which lowers the noise by the `occupancy`."""
    rng = np.random.default_rng(0)
    time = 3 * (np.flatnonzero(rng.random(60_000) < occupancy) + 0.5)
    return xt.Events(time, rng.uniform(1, 3, len(time)), [(0, 180_000)], clock=3)


def test_power_below_the_noise_is_reported_with_its_causes():
    options = {"segment": 3000, "dt": 3, "bands": [1, 2, 3]}
    matrix = xt.cross_matrix(piled_up(0.25), **options)
    calls = [
        matrix.xt.spectra,
        lambda: xt.cross_spectra(piled_up(0.25), **options),
    ]
    for call in calls:
        with pytest.warns(
            xt.XtimingWarning, match="2.% below the noise.*Dead time.*pile-up"
        ) as caught:
            call()
        assert len(caught) == 1
    matrix.xt.spectra(noise=xt.FittedNoise(0.05, 0.16))  # a warning would fail the test
    xt.cross_spectra(piled_up(0.01), **options)


@pytest.mark.filterwarnings("ignore:The power falls")
def test_one_segment_of_a_coherent_source_is_not_taken_for_shared_photons():
    for seed in range(60):
        rng = np.random.default_rng(seed)
        counts = rng.poisson(100 * (1 + 0.1 * rng.normal(size=1024)), (2, 1024))
        data = xt.LightCurves(counts, 1, [1, 2, 3])
        assert xt.cross_spectra(data, segment=1024, rebin=1.1, reference=(2, 3)).n_segments == 1
