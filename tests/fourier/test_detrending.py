"""Leakage of red noise: the warning, and `detrend="ends"` with its noise."""

import numpy as np
import pytest
from helpers import assert_same, curves, dead_events, sigmas

import xtiming as xt

RED = {"segment": 256, "reference": (1, 2), "frequencies": (3.5 / 256, 15.5 / 256)}


def red_noise(slope, seed=0, segments=64):
    """A delay of 1 s, with 2% rms above the first harmonic."""
    model = xt.simulate.Source(
        [1, 2, 3], 1e7, lambda f: 256 * (256 * f) ** -slope, rms=0.002, lag=[0, 1]
    )
    options = {"exposure": 256 * segments, "span": 512 * segments, "dt": 1, "seed": seed}
    return model, xt.simulate.lightcurves(model, **options)


def lines(bins):
    """The matrix that takes out the line through the means of the ends, by fitting it."""
    time, end = np.arange(bins), max(bins // 32, 1)
    ends = [
        (time[:end].mean(), time[-end:].mean()),
        np.eye(bins)[:end].mean(0),
        np.eye(bins)[-end:].mean(0),
    ]
    return np.eye(bins) - np.vander(time, 2) @ np.polyfit(ends[0], ends[1:], 1)


@pytest.mark.parametrize("slope", [2, 2.5])
def test_leakage_is_reported_and_removed(slope):
    model, data = red_noise(slope)
    with pytest.warns(xt.XtimingWarning, match='leak into 0.0137–0.0605 Hz.*detrend="ends"'):
        leaked = xt.cross_spectra(data, **RED)
    mended = xt.cross_spectra(data, detrend="ends", **RED)
    assert (leaked.attrs["detrend"], mended.attrs["detrend"]) == ("none", "ends")
    before, after = (
        (s.value / model.truth(s)).isel(channel=1, frequency=0) for s in (leaked, mended)
    )
    assert before.sel(quantity="time_lag") < 0.7
    np.testing.assert_allclose(after.sel(quantity=["time_lag", "modulus"]), 1, atol=0.13)
    matrix = xt.cross_matrix(data, segment=256, detrend="ends")
    again = matrix.xt.spectra((1, 2), frequencies=RED["frequencies"])
    assert_same(again.isel(channel=[1]), mended.isel(channel=[1]))
    with pytest.warns(xt.XtimingWarning, match="leak into"):
        xt.cross_matrix(data, segment=256).xt.spectra()


def test_harmless_spectra_raise_no_warning():
    """Flicker noise, a Lorentzian's tail far above the lowest frequency, and noise alone."""
    cases = [(red_noise(1, seed, 8)[1], 256) for seed in range(10)]
    cases += [(curves(seed, rate=1e5, width=0.5), 16) for seed in range(10)]
    cases += [(curves(seed, rms=0), 256) for seed in range(10)]
    assert all(xt.cross_spectra(d, segment=s).attrs["detrend"] == "none" for d, s in cases)


def test_leakage_below_the_ranges_asked_for_is_not_reported():
    slow = red_noise(2)[1]
    fast = np.random.default_rng(0).poisson(1e7, slow.time.shape) * 30.0
    data = xt.LightCurves(slow.rate + fast, 1, [1, 2, 3])
    with pytest.warns(xt.XtimingWarning, match="leak"):
        xt.cross_spectra(xt.LightCurves(slow.rate, 1), segment=256, frequencies=(0.3, 0.5))
    assert xt.cross_spectra(data, segment=256, frequencies=(0.3, 0.5)).flag.max() == 0


@pytest.mark.parametrize(("bins", "factor"), [(70, 1), (17, 2)])
@pytest.mark.filterwarnings("ignore:The errors of")  # they are not those of the rates
def test_values_and_noise_are_those_of_explicit_matrices(bins, factor):
    """With errors that change, and with filled gaps at the ends of segments and inside them."""
    size, rng = 2 * bins * factor, np.random.default_rng(0)
    rate, error = rng.uniform(5, 9, size), rng.uniform(1, 3, size)
    rate[[1, 2, 20, size // 2 - 1, size // 2, size - 2]] = np.nan
    data, good = xt.LightCurves(rate, 1, error=error).fill_gaps(3), np.isfinite(rate)
    spectra = xt.cross_spectra(
        data, segment=bins * factor, dt=factor, rebin=1, norm="abs", detrend="ends"
    )

    def power(values):
        filled = np.interp(np.arange(size), np.flatnonzero(good), values)
        detrended = filled.reshape(2, bins, factor).mean(axis=2) @ lines(bins).T
        return (
            2 * factor / bins * np.mean(np.abs(np.fft.rfft(detrended)) ** 2, 0)[1 : (bins + 1) // 2]
        )

    np.testing.assert_allclose(spectra.raw_power[0], power(rate[good]))
    np.testing.assert_allclose(spectra.noise_power[0], sum(map(power, np.diag(error[good]))))
    assert spectra.rate == pytest.approx(data.rate.mean())


@pytest.mark.parametrize("noise", ["poisson", 2, xt.FittedNoise(16, 64)])
def test_white_noise_leaves_no_excess(noise):
    data = curves(exposure=8000, dt=1 / 128, channels=1, rms=0)
    spectra = xt.cross_spectra(
        data, segment=2, rebin=1, norm="leahy", noise=noise, detrend="ends", errors="frequency"
    )
    np.testing.assert_allclose(
        spectra.noise_power[0, [0, 1, 3, 15]] / 2, [2.66, 1.37, 1.05, 0.98], 0.01
    )
    assert np.abs(sigmas(spectra, "power")[0, :16]).max() < 3


def test_noise_with_dead_time_leaves_no_excess():
    model = xt.DeadTime(1e-3, detectors=1, kind="nonparalysable")
    options = {"segment": 0.5, "dt": 1 / 256, "bands": [1, 3, 5], "rebin": 1, "errors": "frequency"}
    spectra = xt.cross_spectra(
        dead_events(model, 400, 1000), noise=model, detrend="ends", **options
    )
    assert np.abs(sigmas(spectra, ["power", "real"])[:, :4]).max() < 3


def test_mistakes():
    with pytest.raises(ValueError, match=r"Unknown detrend True.*'ends'"):
        xt.cross_matrix(curves(), segment=8, detrend=True)
    pair = [
        xt.cross_matrix(curves(at), segment=8, detrend=d) for at, d in enumerate([None, "ends"])
    ]
    with pytest.raises(ValueError, match="same detrend"):
        xt.combine(pair)
