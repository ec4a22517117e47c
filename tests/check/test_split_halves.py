"""The split-half test of the error bars."""

import numpy as np
import pytest
from helpers import curves

import xtiming as xt

SPLIT = {"segment": 8, "frequencies": [(0.1, 1), (1, 4)]}


@pytest.mark.parametrize("seed", range(8))
def test_stationary_data_pass(seed):
    data = curves(seed, 1024, channels=12, coherence=0.8, lag=lambda e, f: 0.005 * e)
    check = xt.check_errors(data, reference=(1, 1 + 12 // (1 + seed % 3)), **SPLIT)
    assert check.passed
    assert "match the scatter" in check.verdict
    assert "correlated" not in check.verdict
    means = check.data.chi2.sel(formula=["shape", "covariance"]).mean(["split", "part"])
    np.testing.assert_allclose(means, 11, rtol=0.15)


@pytest.mark.parametrize(("scale", "words"), [(0.7, "too small"), (1.3, "too large")])
def test_errors_wrong_by_30_per_cent_are_caught(scale, words):
    check = xt.check_errors(curves(0, 1024, channels=12), scale=scale, **SPLIT)
    assert not check.passed
    assert check.verdict.count(words) == 2


def test_unsteady_source_is_caught():
    """Signal and noise both swell in a fifth of the data, which no formula knows."""
    parts = [curves(0, 832, channels=12), curves(1, 192, channels=12, rate=750)]
    with pytest.warns(xt.XtimingWarning, match="observations differ"):
        check = xt.check_errors(parts, **SPLIT)
    assert not check.passed
    assert "too small" in check.verdict
    assert "not be stationary" in check.verdict


def test_background_filled_channels_pass():
    data = curves(0, 2048, channels=12, rate=100, background=[0] * 6 + [1000] * 6)
    assert xt.check_errors(data, **SPLIT).passed


def test_no_signal_is_no_verdict():
    check = xt.check_errors(curves(rms=0), segment=8)
    assert not check.passed
    assert "could not be tested" in repr(check)
    assert len(check.figure().axes) == 3


def test_maxi_j1820_pattern(maxi):
    check = xt.check_errors(
        maxi, segment=30.72, frequencies=[(0.03, 0.08), (1, 3), (3, 8)], splits=2000, flat=True
    )
    low = check.data.chi2.isel(frequency=0)
    expected = {
        ("real", "frequency"): (1.9, 1.0),
        ("real", "energy"): (35, 21),
        ("imag", "energy"): (48, 38),
        ("imag", "covariance"): (47, 11),
    }
    for (part, formula), (mean, spread) in expected.items():
        chi2 = low.sel(part=part, formula=formula)
        assert chi2.mean() == pytest.approx(mean, rel=0.1)
        assert chi2.std() == pytest.approx(spread, rel=0.2)
    high = (
        check.data.chi2.isel(frequency=[1, 2]).sel(formula=["energy", "covariance"]).mean("split")
    )
    np.testing.assert_allclose(high, 48, atol=3)
    assert "channels are correlated" in check.verdict
    np.testing.assert_allclose(check.data.segment_rate.quantile([0, 1]), [7900, 18500], rtol=0.01)
