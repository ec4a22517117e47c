"""The noise of light curves with filled gaps."""

import numpy as np
import pytest
from helpers import sigmas

import xtiming as xt


@pytest.mark.parametrize("with_errors", [False, True])
@pytest.mark.parametrize("dt", [1, 2])
def test_filled_gaps_keep_the_noise_level(with_errors, dt):
    rng = np.random.default_rng(1)
    rate = rng.poisson([[30], [80]], (2, 64000)).astype(float)
    for start in rng.integers(5, 63990, 2500):
        rate[:, start : start + rng.integers(1, 5)] = np.nan
    data = xt.LightCurves(rate, 1, error=np.sqrt(rate) if with_errors else None).fill_gaps(30)
    assert len(data.gti) == 1
    spectra = xt.cross_spectra(
        data, segment=128, dt=dt, rebin=1.5, norm="leahy", errors="frequency"
    )
    assert spectra.attrs["filled_bins"] == np.isnan(rate[0]).sum() > 5000
    assert np.abs(sigmas(spectra, "power")).max() < 3.3
    assert np.abs((spectra.raw_power - 2) / spectra.error.sel(quantity="power")).max() > 7


@pytest.mark.filterwarnings("ignore:The (power falls|errors of)")  # the curve is a ramp
def test_filled_noise_is_that_of_the_interpolation_matrix():
    gaps, bins = [3, 4, 6, 15, 16, 17, 30], 16
    rate, error = np.ones(32), np.linspace(1, 2, 32)
    rate[gaps] = np.nan
    data = xt.LightCurves(rate + np.arange(32) / 9, 1, error=error).fill_gaps(3)
    good = np.flatnonzero(np.isfinite(rate))
    spread = np.array([np.interp(np.arange(32), good, unit) for unit in np.diag(error[good])])
    expected = (np.abs(np.fft.rfft(spread.reshape(-1, 2, bins))) ** 2).sum(axis=0).mean(axis=0)
    noise = xt.cross_spectra(data, segment=bins, rebin=1, norm="abs").noise_power[0]
    np.testing.assert_allclose(noise, 2 / bins * expected[1:8])
    assert len(xt.LightCurves(rate, 1).fill_gaps(2).gti) == 2
