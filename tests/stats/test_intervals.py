"""Intervals cover the truth as often as they claim, down to two averages."""

import numpy as np
import pytest
import xarray as xr
from helpers import curves, drawn_moments, harmonics, periodic_curves
from scipy import stats

import xtiming as xt
from xtiming.stats import intervals
from xtiming.stats.errors import errors_along_frequency
from xtiming.stats.intervals import confidence_intervals
from xtiming.stats.moments import Moments
from xtiming.stats.quantities import flat_estimate

ONE = np.ones(1)
#: (P_s, G, P_r), (Z_s, Z_r) and the shared noise.
SOURCES = {
    "bright": ((10, 9 * np.exp(0.5j), 10), (0.2, 0.2), 0),
    "faint": ((1, 0.9 * np.exp(0.5j), 1), (1, 1), 0),
    "half of the reference": ((3, 5.5 * np.exp(0.3j), 11), (1, 2), 1),
}


def true_values(signal, noise, width=1):
    power, cross, reference = signal
    parts = {"real": cross.real, "imag": cross.imag}
    factor = np.sqrt(width / reference)
    return {
        **parts,
        **{f"covariance_{name}": value * factor for name, value in parts.items()},
        "modulus": abs(cross),
        "covariance": abs(cross) * factor,
        "phase": np.angle(cross),
        "coherence": abs(cross) ** 2 / (power * reference),
        "raw_coherence": abs(cross) ** 2 / ((power + noise[0]) * (reference + noise[1])),
        "power": power,
        "rms": np.sqrt(width * power),
    }


@pytest.mark.parametrize("n", [3, 10])
@pytest.mark.parametrize("source", SOURCES)
def test_coverage(source, n):
    """1,000 runs measure 68% to 1.5%, and 95% to 0.7%. Bounded quantities may cover more."""
    moments = drawn_moments(np.random.default_rng(0), 1000, n, *SOURCES[source])
    e = flat_estimate(moments, xt.Bias())
    for level, slack in ((0.6827, 0.07), (0.95, 0.035)):
        found = confidence_intervals(e, errors_along_frequency(e), e.n_effective, level)
        for name, true in true_values(*SOURCES[source][:2]).items():
            covered = np.mean((found[name][0] <= true) & (true <= found[name][1]))
            bounded = name in ("modulus", "covariance", "coherence", "raw_coherence")
            assert -slack < covered - level < slack * (2 if bounded else 1), (name, level)


def test_coverage_where_a_few_frequencies_hold_the_power():
    rng, covered = np.random.default_rng(0), []
    power = np.mean(1e4 / np.arange(4, 32) ** 2)
    truth = true_values((power, 0.8 * power * np.exp(0.5j), power), (1, 1), 28 / 128)
    names = ["phase", "power", "covariance_real"]
    options = {"segment": 128, "frequencies": harmonics(4, 31), "reference": (1, 2), "norm": "abs"}
    for _ in range(200):
        data = periodic_curves(rng, lambda k: 1e4 / k**2 * (k > 3), 4, [1, np.exp(0.5j)])
        found = xt.cross_spectra(data, **options).sel(channel=1, quantity=names).xt.intervals(0.9)
        true = [truth[name] for name in names]
        covered.append((found.lower.values[0] <= true) & (true <= found.upper.values[0]))
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.9, atol=0.07)


def test_known_values():
    m = Moments(*(np.array([x]) for x in (np.sqrt(0.8) + 0j, 1.0, 1.0, 0.0, 1.0, 0.0, 5)))
    np.testing.assert_allclose(
        intervals.phase_interval(m, m.n, 0.6827).T, [[-0.18968, 0.18968]], 1e-4
    )
    coherence = intervals.raw_coherence_interval(np.array([0.8]), m.n, 0.6827)
    np.testing.assert_allclose(coherence.T, [[0.5588, 0.8669]], atol=1e-4)
    np.testing.assert_allclose(intervals.power_interval(ONE, ONE, m.n, 0.95).T, [[0, 1.9873]], 1e-4)
    central = intervals.power_interval(9 * ONE, ONE, m.n, 0.9)
    np.testing.assert_allclose(central[:, 0], 90 / stats.chi2.ppf([0.95, 0.05], 10) - 1)


@pytest.mark.parametrize("n", [1, 5, 1000])
def test_upper_limits_are_positive_and_cover(n):
    rng = np.random.default_rng(0)
    for signal in np.array([0, 1, 2, 3, 4, 6]) / np.sqrt(n):
        lower, upper = intervals.power_interval(
            (1 + signal) * rng.gamma(n, 1 / n, 4000), 1, n, 0.95
        )
        assert np.all((lower >= 0) & (upper > lower))
        assert np.mean(upper >= signal) > 0.94
        assert np.mean((lower <= signal) & (signal <= upper)) > 0.91
    far_below = intervals.power_interval(np.linspace(0.5, 0.99, 50), 1, 1e5, 0.95)[1]
    assert np.all(np.diff(far_below) > 0)


def test_many_averages_give_the_errors_along_frequency(matrix):
    spectra = matrix.xt.spectra((1, 3), frequencies=[(1, 4), (4, 16)], errors="frequency")
    # The modulus has an upper bound for its error, and the coherence's interval stops at 1.
    spectra = spectra.drop_sel(quantity=["modulus", "coherence"])
    found = spectra.xt.intervals()
    half = (found.upper - found.lower) / 2 / spectra.error
    np.testing.assert_allclose(half.isel(channel=slice(20)), 1, atol=0.05)
    assert ((found.lower < spectra.value) & (spectra.value < found.upper)).all()
    assert found.attrs["level"] == 0.6827


def test_without_signal():
    spectra = xt.cross_spectra(curves(rms=0, rate=[300, 300, 0]), segment=256, rebin=1.2)
    found = spectra.xt.intervals(0.99)
    assert found.isel(channel=2).to_array().isnull().all()
    found = found.isel(channel=[0, 1])
    assert (found.lower <= found.upper).all()
    assert (found.lower.sel(quantity="rms") == 0).mean() > 0.95
    assert np.isfinite(found.upper.sel(quantity="rms")).all()
    turn = (found.upper - found.lower).sel(quantity="phase")
    assert np.isclose(turn, 2 * np.pi).mean() > 0.9


def test_intervals_follow_selections_and_scaling(spectra):
    few = spectra.isel(channel=[2, 9], frequency=slice(3))
    whole = few.xt.intervals()
    for change in (
        lambda s: s.isel(channel=1, quantity=[3, 8]),
        lambda s: s.isel(frequency=0, quantity=9),
        lambda s: s.swap_dims(channel="energy").transpose(),
    ):
        xr.testing.assert_allclose(change(few).xt.intervals(), change(whole))
    doubled = few.assign(value=-2 * few.value, error=2 * few.error).xt.intervals()
    xr.testing.assert_allclose(doubled.lower, -2 * whole.upper)
    with pytest.raises(ValueError, match="of your own"):
        few.assign(value=few.value + 1).xt.intervals()
    with pytest.raises(ValueError, match="level must be a probability"):
        few.xt.intervals(90)
