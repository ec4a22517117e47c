"""Errors where the power varies inside a range."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same, curves, harmonics, periodic_curves

import xtiming as xt
from xtiming.stats.detection import Flag

OPTIONS = {"segment": 128, "frequencies": harmonics(4, 31), "norm": "abs"}
SHAPES = {
    "flat": lambda k: 30.0 + 0 * k,
    "steep": lambda k: 1e4 / k**2 * (k > 3),
    "faint": lambda k: 10 / k**2 * (k > 3),
    "qpo": lambda k: 300 / (1 + ((k - 16) / 0.8) ** 2),
}


def runs(shape, segments, count, channels=17, **options):
    """Identical channels; the first is wholly coherent, to serve as a separate reference."""
    rng = np.random.default_rng(0)
    amplitudes = np.exp(0.5j * (np.arange(channels) > 0))
    coherence = np.r_[1, [0.8] * (channels - 1)]
    for _ in range(count):
        data = periodic_curves(rng, SHAPES[shape], segments, amplitudes, coherence)
        yield xt.cross_spectra(data, **OPTIONS | options)


@pytest.mark.parametrize(
    ("shape", "segments", "reference"),
    [
        ("flat", 4, (1, 2)),
        ("flat", 1, None),
        ("steep", 24, (1, 2)),
        ("steep", 24, None),
        ("faint", 24, None),
        ("qpo", 24, (1, 2)),
    ],
)
@pytest.mark.monte_carlo
def test_errors_match_the_scatter_along_both_axes(shape, segments, reference):
    """400 runs measure the scatter to 3.5% along frequency, and to 1.5% along energy."""
    each = list(runs(shape, segments, 400, reference=reference, errors="energy"))
    names = ["real", "imag", "phase", "power", "covariance"]
    at = [list(each[0].quantity.values).index(name) for name in names]
    value, along_energy, along_frequency = (
        np.array([one[name].values[1:, 0, at] for one in each])
        for name in ("value", "error", "error_frequency")
    )
    between_channels = np.sqrt(value.var(1, ddof=1).mean(0) / np.mean(along_energy**2, (0, 1)))
    between_runs = np.sqrt(value.var(0).mean(0) / np.mean(along_frequency**2, (0, 1)))
    np.testing.assert_allclose(between_channels, 1, atol=0.07)
    np.testing.assert_allclose(between_runs, 1, atol=0.11)


def test_flat_errors_are_too_small_for_a_steep_spectrum():
    followed, flat = (next(runs("steep", 400, 1, flat=flat)) for flat in (False, True))
    power = SHAPES["steep"](np.arange(4, 32)) + 1
    expected = np.sqrt(np.mean(power**2)) / power.mean()
    assert expected > 1.7
    ratios = (followed.error / flat.error)[1:]
    np.testing.assert_allclose(ratios.sel(quantity=["phase", "power", "rms"]), expected, rtol=0.08)
    np.testing.assert_allclose(followed.n_effective, 400 * 28 / expected**2, rtol=0.12)
    xr.testing.assert_equal(followed.value, flat.value)


@pytest.mark.parametrize("errors", ["energy", "frequency"])
def test_one_part_gives_the_paper_exactly(errors):
    matrix = xt.cross_matrix(curves(coherence=0.8), segment=64)
    options = {"rebin": 1.05, "errors": errors}
    assert_same(matrix.xt.spectra(**options), matrix.xt.spectra(flat=True, **options), rtol=1e-12)


@pytest.mark.parametrize("segment", [64, 128, 256])
def test_routes_cut_overlapping_ranges_alike(segment):
    """With 4, 2 and 1 segments, so that parts are merged."""
    data, ranges = curves(coherence=0.8), [(0.02, 1.1), (0.5, 0.53), (0.3, 7), (2, 3)]
    options = {"segment": segment, "frequencies": ranges}
    direct = xt.cross_spectra(data, **options)
    assert_same(xt.cross_matrix(data, **options).xt.spectra(frequencies=ranges), direct)
    alone = xt.cross_spectra(data, segment=segment, frequencies=ranges[2])
    assert_same(direct.isel(frequency=[3]), alone)


def test_a_few_frequencies_that_hold_the_power_are_few_averages():
    one, flat = (next(runs("qpo", 2, 1, flat=flat)) for flat in (False, True))
    assert one.n_averaged == 56
    assert one.n_effective.median() < 20
    assert ((one.flag & Flag.FEW_AVERAGES > 0) == (one.n_effective < 20)).all()
    assert not flat.flag.any()


@pytest.mark.parametrize("slope", [1, 2])
def test_weighted_frequency_gives_back_a_constant_delay(slope):
    k, delay = np.arange(65), 0.2
    amplitudes = np.exp(2j * np.pi * k / 128 * np.array([[0], [delay]]))
    data = periodic_curves(
        np.random.default_rng(0), lambda k: 1e4 / k**slope * (k > 3), 400, amplitudes, 1, 0.01
    )
    options = OPTIONS | {"frequencies": harmonics(4, 39), "reference": (1, 2)}
    mean, weighted = (
        xt.cross_spectra(data, lag_frequency=which, **options).isel(channel=1, frequency=0)
        for which in ("mean", "weighted")
    )
    reads = np.average(k[4:40], weights=k[4:40] ** -float(slope)) / k[4:40].mean()
    assert mean.value.sel(quantity="time_lag") / delay == pytest.approx(reads, rel=0.03)
    assert reads < 0.75
    assert weighted.value.sel(quantity="time_lag") == pytest.approx(delay, rel=0.01)
    assert mean.weighted_frequency == weighted.weighted_frequency < mean.frequency
    error = weighted.xt.errors("frequency").error
    assert error.sel(
        quantity="time_lag"
    ) * 2 * np.pi * weighted.weighted_frequency == pytest.approx(error.sel(quantity="phase").item())


def test_without_signal_the_weighted_frequency_is_the_mean():
    spectra = xt.cross_spectra(curves(rms=0), segment=16, rebin=1.6)
    np.testing.assert_allclose(spectra.weighted_frequency, spectra.frequency)


def test_weighted_frequency_of_maxi_j1820(maxi):
    spectra = xt.cross_spectra(maxi, segment=30.72, frequencies=(0.1, 1))
    assert spectra.weighted_frequency / spectra.frequency == pytest.approx(0.68, abs=0.01)


@pytest.mark.parametrize("segments", [6, 24])
@pytest.mark.monte_carlo
def test_fits_with_the_channel_covariance_follow_the_spectrum(segments):
    rng, chi2, pulls = np.random.default_rng(1), [], []
    amplitudes = np.exp(0.2j * np.arange(7))
    for _ in range(200):
        matrix = xt.cross_matrix(
            periodic_curves(rng, SHAPES["steep"], segments, amplitudes), segment=128
        )
        options = {"reference": (1, 2), "frequencies": harmonics(4, 31), "norm": "abs"}
        fit = matrix.xt.spectra(**options).xt.fit(
            lambda e, slope=0.2, offset=0: slope * e + offset,
            "phase",
            limits=(2, 8),
            covariance=matrix.xt.error_covariance(**options),
        )
        chi2.append(fit.chi2 / fit.dof)
        pulls.append((fit.parameters["slope"] - 0.2) / fit.errors["slope"])
    assert np.mean(chi2) == pytest.approx(1, abs=0.15)
    assert np.std(pulls) == pytest.approx(1, abs=0.15)


def test_split_test_passes_a_steep_spectrum_unless_it_is_taken_as_flat():
    data = periodic_curves(np.random.default_rng(0), SHAPES["steep"], 128, np.ones(12))
    options = {"segment": 128, "frequencies": harmonics(4, 31)}
    assert xt.check_errors(data, **options).passed
    assert "too small" in xt.check_errors(data, flat=True, **options).verdict
