"""Correlation functions, against products in time and the scatter of simulations."""

import holoviews as hv
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import xtiming as xt

BANDS = {"subject": (2, 3), "reference": (1, 2)}
LAGS = np.arange(-12, 13.0)


def counts(rng, bins, rate=30, delay=3):
    """The second band follows the first. The signal has 20% rms, and a memory of 4 s."""
    keep = np.exp(-1 / 4)
    signal = 0.2 * lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=bins + 50))
    return rng.poisson(rate * (1 + np.array([signal[50:], signal[50 - delay : -delay]])).clip(0))


def matrix_of(values, segment=255):
    return xt.cross_matrix(xt.LightCurves(values, 1, [1, 2, 3]), segment=segment)


@pytest.fixture(scope="module")
def values():
    return counts(np.random.default_rng(0), 255 * 32)


def in_time(values, first, second, lag):
    segments = values.reshape(2, -1, 255)
    changes = segments - segments.mean(axis=2, keepdims=True)
    return np.mean(changes[first] * np.roll(changes[second], -int(lag), axis=1))


def test_it_is_the_mean_product_in_time(values):
    found = matrix_of(values).xt.correlation(LAGS, **BANDS, normalise=False, norm="abs")
    np.testing.assert_allclose(found.value, [in_time(values, 0, 1, lag) for lag in LAGS], rtol=1e-5)
    assert found.value.idxmax() == 3


def test_the_autocorrelation_has_no_spike_of_noise():
    faint = matrix_of(counts(np.random.default_rng(0), 255 * 400, rate=10))
    found = faint.xt.correlation(LAGS, reference=(1, 2))
    assert found.value.sel(lag=0) == pytest.approx(1)
    assert found.error.sel(lag=0) < 1e-6
    np.testing.assert_allclose(found.value, np.exp(-np.abs(LAGS) / 4), atol=0.06)
    same = faint.xt.correlation(LAGS, subject=(1, 2), reference=(1, 2))
    xr.testing.assert_allclose(same, found, atol=1e-6)


def test_frequencies_add_up_and_are_named(values):
    def part(frequencies):
        return matrix_of(values).xt.correlation(
            LAGS, **BANDS, frequencies=frequencies, normalise=False
        )

    low, high, whole = part((0, 0.1)), part((0.1, None)), part(None)
    np.testing.assert_allclose(low.value + high.value, whole.value, atol=1e-12)
    assert whole.attrs["frequency_low"] == 0.5 / 255
    assert low.attrs["frequency_high"] == pytest.approx(0.1, abs=0.003)


@pytest.mark.monte_carlo
@pytest.mark.filterwarnings("ignore::xtiming.XtimingWarning")
@pytest.mark.parametrize(
    ("rate", "segment", "segments", "options"),
    [
        (30, 256, 16, BANDS),
        (3, 128, 16, BANDS | {"normalise": False}),
        (30, 2048, 1, BANDS),
        (10, 128, 16, {"normalise": False, "noise": xt.FittedNoise(0.4, 0.5)}),
    ],
)
def test_errors_and_covariance_match_the_scatter(rate, segment, segments, options):
    rng = np.random.default_rng(1)
    matrices = (matrix_of(counts(rng, segment * segments, rate), segment) for _ in range(300))
    runs = [matrix.xt.correlation([-3, 0, 3, 8], **options) for matrix in matrices]
    combinations = np.vstack([np.eye(4), [0, 1, -1, 0]])
    scatter = np.std([combinations @ run.value.values for run in runs], axis=0)
    covariance = np.mean([run["covariance"].values for run in runs], axis=0)
    errors = np.sqrt(np.diagonal(combinations @ covariance @ combinations.T))
    np.testing.assert_allclose(scatter / errors, 1, atol=0.12)


def test_a_pulse_that_is_narrower_than_the_stored_bins_is_reported():
    time = np.arange(2**16)
    pulsed = np.random.default_rng(0).poisson(50 + 10 * np.sin(2 * np.pi * 0.3 * time), (2, 2**16))
    with pytest.warns(xt.XtimingWarning, match="as narrow as the matrix's stored bins"):
        smoothed = matrix_of(pulsed, 8192).xt.correlation([100, 200, 400], normalise=False)
    kept = matrix_of(pulsed, 1000).xt.correlation([10, 50], normalise=False)
    np.testing.assert_allclose(kept.value, 0.2**2 / 2, rtol=0.03)
    assert smoothed.value[-1] < 0.9 * 0.2**2 / 2


def test_it_is_drawn_and_stored(values, tmp_path):
    matrix_of(values).xt.correlation(LAGS, **BANDS).to_netcdf(tmp_path / "a.nc")
    found = xr.load_dataset(tmp_path / "a.nc")
    (axes,) = found.xt.figure(time_unit="ms").axes
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Lag (ms)", "Cross-correlation")
    assert "0.00196–0.5 Hz" in axes.get_title("left")
    assert "2–3 keV against 1–2 keV" in hv.render(found.xt.plot(), backend="bokeh").title.text


@pytest.mark.parametrize(
    ("lags", "options", "message"),
    [
        ([200], {}, "over half of the segment"),
        ([], {}, "lags must be"),
        ([0], {"frequencies": [0.01, 0.1, 0.2]}, "one range"),
        ([0], {"noise": [1, 1]}, "no variance above its noise"),
    ],
)
def test_bad_input_is_refused(values, lags, options, message):
    with pytest.raises(ValueError, match=message):
        matrix_of(values).xt.correlation(lags, **options)


def test_long_lags_and_weak_variances_are_reported(values):
    with pytest.warns(xt.XtimingWarning, match="wraps round"):
        matrix_of(values).xt.correlation([100])
    with pytest.warns(xt.XtimingWarning, match="not Gaussian"):
        matrix_of(counts(np.random.default_rng(0), 255 * 8, rate=2)).xt.correlation([1])


def test_errors_that_the_ends_of_segments_exceed_are_reported():
    bright = counts(np.random.default_rng(0), 128 * 16, rate=200)
    with pytest.warns(xt.XtimingWarning, match="At a lag of 3 s.*2.3%"):
        matrix_of(bright, 128).xt.correlation(LAGS, **BANDS)
