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


def test_curves_of_events_are_bridged_across_gaps_of_any_length():
    rng = np.random.default_rng(0)
    stops, gaps = np.cumsum(rng.uniform(5, 15, 30)), rng.uniform(0.02, 0.2, 29)
    gaps[10] = 2.5
    gti = 3e8 + np.c_[np.r_[0, stops[:-1] + gaps], stops]
    events = xt.Events(3e8 + rng.uniform(0, stops[-1], 20000), gti=gti)
    filled = xt.bin_events(events, dt=1 / 64).select(exclude=(3e8 + 50, 3e8 + 60)).fill_gaps(1)
    expected = [(0, 50), (60, stops[10]), (stops[10] + 2.5, stops[-1])]
    np.testing.assert_allclose(filled.gti - 3e8, expected, atol=2 / 64)
    measured = filled.time[~filled.filled]
    counts = np.diff(np.searchsorted(events.time, [measured - 1 / 128, measured + 1 / 128]), axis=0)
    assert (
        np.mean(filled.rate[:, ~filled.filled] / 64 != counts) < 1e-3
    )  # but for rounding at edges
    assert len(filled.fill_gaps(3).gti) == 2


def test_gaps_between_different_grids_are_reported():
    curves = xt.LightCurves(np.ones(20), 1, time=np.r_[0:10, 11.5:21])
    with pytest.warns(xt.XtimingWarning, match=r"1 short gaps.*not on one grid"):
        assert len(curves.fill_gaps(5).gti) == 2
