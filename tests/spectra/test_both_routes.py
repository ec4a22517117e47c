"""Both routes against a direct evaluation, known signals and one another."""

import astropy.units as u
import numpy as np
import oracle
import pytest
import xarray as xr
from helpers import assert_same, curves, poisson_times, sigmas, source

import xtiming as xt
from xtiming.stats.detection import Flag


def via_matrix(data, *, segment, dt=None, bands=None, frequencies=None, **options):
    matrix = xt.cross_matrix(data, segment=segment, dt=dt, bands=bands, frequencies=frequencies)
    return matrix.xt.spectra(frequencies=frequencies, **options)


routes = pytest.mark.parametrize("route", [via_matrix, xt.cross_spectra])


@routes
@pytest.mark.parametrize("errors", ["energy", "frequency"])
@pytest.mark.parametrize("seed", range(6))
def test_equals_direct_evaluation(route, errors, seed):
    rng = np.random.default_rng(seed)
    channels, bins = int(rng.integers(3, 8)), int(rng.integers(40, 200))
    lag, coherence = rng.normal(0, 0.05, channels), rng.uniform(0.5, 0.9, channels)
    data = curves(seed, 400, 0.05, channels=channels, rate=2000, lag=lag, coherence=coherence)
    weights = np.r_[0, rng.uniform(0.2, 2, channels - 1)]
    norm, ranges = ["abs", "frac", "leahy"][seed % 3], [(0, 0.777), (1.013, 4.441)]
    options = {"reference": weights, "frequencies": ranges, "norm": norm, "errors": errors}
    result = route(data, segment=bins * 0.05, flat=True, **options)
    assert result.n_averaged[0] < 500 < result.n_averaged[1]
    for at, (low, high) in enumerate(ranges):
        expected = oracle.spectrum(data.rate, 0.05, bins, weights, low, high, norm, errors)
        assert list(expected) == list(result.quantity.values)
        for name, (value, error) in expected.items():
            got = result.isel(frequency=at).sel(quantity=name)
            np.testing.assert_allclose(got.value, value, rtol=1e-8)
            if np.isfinite(error).all():
                np.testing.assert_allclose(got.error, error, rtol=1e-8)


@pytest.mark.parametrize("rebin", [1.05, 1.3, 1.9, 2])
def test_routes_agree_on_long_segments(rebin):
    data = curves(exposure=1024, dt=1 / 64)
    options = {"segment": 128, "rebin": rebin, "reference": [(1, 2), (3, 4)]}
    assert_same(via_matrix(data, **options), xt.cross_spectra(data, **options))


@routes
def test_events_equal_their_binned_curves(route):
    events = xt.simulate.events(source(), exposure=200, dt=0.01, seed=1)
    edges = np.arange(4001) * 0.05
    counts = np.histogram2d(events.energy, events.time, [[1, 2, 3, 4], edges])[0]
    binned = xt.LightCurves(rate=counts / 0.05, dt=0.05, bands=[1, 2, 3, 4])
    assert_same(route(events, segment=8, dt=0.05, bands=[1, 2, 3, 4]), route(binned, segment=8))
    wider = {"segment": 8, "dt": 0.2, "bands": [(1, 2), (3, 4)]}
    assert_same(route(events, **wider), route(binned, **wider))


@routes
def test_late_hard_band_has_positive_lag(route):
    """Made by shifting photons, so no Fourier convention enters."""
    rng = np.random.default_rng(0)
    flares = rng.uniform(0, 1000, 3000)
    soft, hard = (np.repeat(flares, 40) + rng.exponential(0.1, 120000) for _ in range(2))
    events = xt.Events(np.r_[soft, hard + 0.05], np.repeat([1.0, 5.0], 120000), [(0, 1000)])
    options = {"bands": [0.5, 2, 8], "reference": (0.5, 2), "frequencies": [(0.9, 1.2)]}
    hard = route(events, segment=10, dt=0.01, **options).isel(channel=1, frequency=0)
    assert hard.value.sel(quantity="time_lag") == pytest.approx(0.05, abs=0.004)
    assert abs(sigmas(hard, "time_lag", 0.05)) < 3
    assert (hard.value.sel(quantity=["phase", "imag", "covariance_imag"]) > 0).all()


def test_shared_noise_does_not_shrink_the_lag():
    model = source(2, rate=8, lag=[0, 0.1], rms=0.25)
    data = xt.simulate.lightcurves(model, exposure=40000, dt=0.125, seed=0)
    spectra = xt.cross_spectra(data, segment=16, frequencies=[(0.3, 0.7)], errors="frequency")
    assert np.abs(sigmas(spectra, "time_lag", [[-0.05], [0.05]])).max() < 3
    assert spectra.error.sel(quantity="time_lag").max() < 0.01


@pytest.mark.parametrize("norm", ["abs", "frac", "leahy"])
@pytest.mark.parametrize("remove_subject", [False, True])
def test_every_quantity_recovers_the_truth(norm, remove_subject):
    model = source(4, 2000, 3, lag=lambda e, f: 0.01 * e / (1 + f), coherence=0.7, background=300)
    data = xt.simulate.lightcurves(model, exposure=4096, dt=1 / 32, seed=2)
    ranges = [(f, f + 0.125) for f in np.arange(0.5, 12, 0.125)]
    options = {"norm": norm, "errors": "frequency", "remove_subject": remove_subject}
    spectra = xt.cross_spectra(data, segment=32, frequencies=ranges, **options)
    pulls = (spectra.value - model.truth(spectra)) / spectra.error
    assert np.abs(pulls.mean(["channel", "frequency"])).max() < 0.35
    spread = pulls.std(["channel", "frequency"]).drop_sel(quantity="modulus")
    np.testing.assert_allclose(spread, 1, atol=0.2)


def test_paper_bin():
    data = xt.LightCurves(np.random.default_rng(0).poisson(5, (2, 46 * 16384)) * 64.0, 1 / 64)
    fourth = via_matrix(data, segment=256, rebin=1.9).isel(frequency=3)
    assert (round(float(fourth.frequency_low), 3), round(float(fourth.frequency_high), 3)) == (
        0.041,
        0.092,
    )
    assert fourth.n_averaged == 598


@routes
def test_range_edges_are_robust_to_rounding(route):
    spectra = route(curves(exposure=100, dt=0.1), segment=10, frequencies=[(0.1, 1), (0.3, 0.7)])
    assert list(spectra.n_averaged) == [40, 90]
    np.testing.assert_allclose(spectra.frequency, [0.45, 0.5])


def test_other_ranges_move_to_stored_edges():
    data = curves(exposure=512, dt=1 / 64)
    matrix = xt.cross_matrix(data, segment=256)
    assert 350 < matrix.sizes["frequency"] < 450
    moved = matrix.xt.spectra(frequencies=[(7, 23)])
    edges = [(float(moved.frequency_low[0]), float(moved.frequency_high[0]))]
    assert_same(moved, xt.cross_spectra(data, segment=256, frequencies=edges))
    assert moved.attrs["frequencies_moved"].startswith("from 6.998–22.998 Hz to ")
    assert "frequencies_moved" not in matrix.xt.spectra(frequencies=edges).attrs
    with pytest.warns(xt.XtimingWarning, match="moved to the stored edges"):
        matrix.xt.spectra(frequencies=[(20, 20.7)])


@pytest.mark.parametrize("rebin", [1, 1.02, 1.33])
def test_a_rebinning_that_is_not_stored_is_reported(rebin):
    data = curves(exposure=512, dt=1 / 64)
    with pytest.warns(xt.XtimingWarning, match=rf"rebin={rebin}: \d+ bins.*xt.cross_spectra"):
        via_matrix(data, segment=256, rebin=rebin)
    short = {"segment": 16, "rebin": rebin}  # every frequency is stored
    assert_same(via_matrix(data, **short), xt.cross_spectra(data, **short))


def test_bands_that_move_far_are_reported():
    matrix = xt.cross_matrix(curves(), segment=8)
    with pytest.warns(xt.XtimingWarning, match="2.4–3.4 keV became 2–3 keV"):
        matrix.xt.spectra(subject=(2.4, 3.4))
    with pytest.warns(xt.XtimingWarning, match="1–1.7 keV became 1–2 keV"):
        xt.cross_matrix(curves(), segment=8, bands=[1, 1.7, 4])
    assert list(matrix.xt.regroup([0, 2.05, 99]).energy_high) == [2, 4]


def test_parseval_and_noise_free_self_cross():
    data = xt.simulate.lightcurves(source(1), exposure=10.1, dt=0.1, noise="none", seed=0)
    spectra = xt.cross_spectra(data, segment=10.1, frequencies=[(0, 99)], norm="abs").squeeze()
    assert spectra.value.sel(quantity="rms") == pytest.approx(data.rate.std())
    assert spectra.value.sel(quantity="real") == pytest.approx(spectra.value.sel(quantity="power"))
    assert spectra.value.sel(quantity="coherence") == pytest.approx(1)


def test_significance_is_the_same_in_every_normalisation(matrix):
    ratios = [(s := matrix.xt.spectra(norm=n)).value / s.error for n in ("abs", "frac", "leahy")]
    for other in ratios[1:]:
        np.testing.assert_allclose(other, ratios[0], rtol=1e-7)
    leahy = matrix.xt.spectra(norm="leahy")
    np.testing.assert_allclose(leahy.noise_power, 2)
    assert u.Unit(str(leahy.unit.sel(quantity="time_lag").values)) == u.s


@routes
@pytest.mark.parametrize("norm", ["abs", "frac"])
def test_empty_band_is_nan_and_leaves_the_others(route, norm):
    events = xt.simulate.events(source(2), exposure=100, dt=0.05, seed=0)
    with_empty = route(events, segment=5, dt=0.05, bands=[1, 2, 3, 4], norm=norm)
    assert with_empty.value[2].isnull().all()
    assert (with_empty.flag[2] == Flag.EMPTY_CHANNEL).all()
    without = route(events, segment=5, dt=0.05, bands=[1, 2, 3], norm=norm)
    assert_same(with_empty.isel(channel=[0, 1]), without)


def test_faint_constant_band_has_no_excess():
    faint, bright = poisson_times(0.5, 20000, 1), poisson_times(20, 20000, 2)
    events = xt.Events(np.r_[faint, bright], np.r_[faint * 0 + 1.5, bright * 0 + 2.5], [(0, 20000)])
    spectra = via_matrix(events, segment=1, dt=1 / 16, bands=[1, 2, 3], frequencies=[(0, 8)])
    assert spectra.attrs["n_segments"] == 20000
    assert np.abs(sigmas(spectra, "power")).max() < 3


def test_nan_always_has_a_flag():
    spectra = xt.cross_spectra(curves(channels=12, rms=0.0), segment=16, rebin=1.1)
    for kind in ("energy", "frequency", "uttley2014"):
        undefined = (spectra.value.isnull() | spectra.xt.errors(kind).error.isnull()).any(
            "quantity"
        )
        assert undefined.sum() > 100
        assert (spectra.flag.values[undefined.values] != 0).all()
    assert ((spectra.flag & Flag.WEAK_SIGNAL) > 0).mean() > 0.97


def test_regroup_equals_wider_bands(example, matrix):
    edges = np.geomspace(0.5, 10, 25)[::4]
    direct = xt.cross_spectra(example, segment=32, dt=1 / 128, bands=edges)
    assert_same(matrix.xt.regroup(edges * 1.01).xt.spectra(), direct)
    assert_same(matrix.xt.regroup(4).xt.spectra(), direct)


def test_slices_of_a_matrix_work(matrix):
    part = matrix.isel(channel=slice(3, 9), frequency=slice(0, 20)).xt.spectra(
        frequencies=(0.1, 0.5)
    )
    weights = np.isin(np.arange(24), range(3, 9)) * 1.0
    assert_same(part, matrix.xt.spectra(weights, frequencies=(0.1, 0.5)).isel(channel=slice(3, 9)))
    with pytest.raises(ValueError, match="no frequency bin left out"):
        matrix.isel(frequency=[0, 5]).xt.spectra()


@pytest.mark.parametrize("options", [{"flat": True}, {"errors": "frequency"}])
def test_removed_subject_equals_a_reference_without_it(matrix, options):
    removed = matrix.xt.spectra(remove_subject=True, **options)
    weights = 1.0 - (np.arange(24) == 7)
    assert_same(removed.isel(channel=[7]), matrix.xt.spectra(weights, **options).isel(channel=[7]))


@pytest.mark.parametrize(("channels", "rms"), [(3, 0.2), (5, 0.2), (3, [0.05, 0.1, 0.25])])
def test_errors_of_lags_are_stretched_with_them_when_the_subject_is_removed(channels, rms):
    """Each of 120 frequencies is one trial; with no lag, χ² about a constant has channels − 1."""
    data = curves(exposure=8192, channels=channels, rate=3000, rms=rms)
    spectra = xt.cross_spectra(data, segment=64, rebin=1, remove_subject=True)
    phase = spectra.isel(frequency=slice(120)).sel(quantity="phase")
    residual = phase.value - phase.value.weighted(phase.error**-2).mean("channel")
    chi2 = ((residual / phase.error) ** 2).sum("channel").mean()
    assert chi2 / (channels - 1) == pytest.approx(1, abs=0.22)


@pytest.mark.parametrize("remove_subject", [False, True])
@pytest.mark.parametrize(
    "index",
    [
        {"channel": 3},
        {"frequency": 2},
        {"quantity": 4},
        {"channel": 3, "frequency": 2, "quantity": 8},
        {"channel": [5, 1], "frequency": 4, "quantity": [3, 0]},
    ],
)
def test_errors_work_after_selection(matrix, index, remove_subject):
    both = [
        matrix.xt.spectra(errors=e, remove_subject=remove_subject) for e in ("energy", "frequency")
    ]
    xr.testing.assert_allclose(both[0].isel(index).xt.errors("frequency"), both[1].isel(index))
    xr.testing.assert_allclose(both[1].transpose().xt.errors("energy"), both[0].transpose())


def test_empirical_errors_are_the_standard_error_over_segments():
    data = curves(exposure=2048, rate=2000, lag=[0, 0.05, 0.1], coherence=0.8)
    options = {"frequencies": [(0.2, 1), (2, 5)], "norm": "abs", "errors": "empirical"}
    spectra = xt.cross_spectra(data, segment=8, **options)
    amplitudes, frequency, _ = oracle.transforms(data.rate, data.dt, 128)
    chosen = amplitudes[..., (frequency >= 0.2) & (frequency < 1)]
    cross = chosen * chosen.sum(axis=1, keepdims=True).conj()
    for name, each in {"real": cross.real, "imag": cross.imag, "power": abs(chosen) ** 2}.items():
        error = np.sqrt((each.var(axis=0, ddof=1) / len(each)).sum(axis=-1)) / each.shape[-1]
        np.testing.assert_allclose(spectra.error.sel(quantity=name)[:, 0], error, rtol=1e-9)
    formula = spectra.xt.errors("frequency")
    np.testing.assert_allclose(
        (spectra.error / formula.error).drop_sel(quantity="modulus"), 1, atol=0.16
    )
    xr.testing.assert_allclose(
        formula.isel(channel=1).xt.errors("empirical"), spectra.isel(channel=1)
    )


def test_observations_add():
    one, two = curves(1, 128), curves(2, 320, rate=500)
    joined = xt.LightCurves(np.hstack([one.rate, two.rate]), one.dt, one.bands)
    expected = xt.cross_spectra(joined, segment=16)
    assert_same(xt.cross_spectra([one, two], segment=16), expected)
    combined = xt.combine(xt.cross_matrix(part, segment=16) for part in (one, two))
    assert_same(combined.xt.spectra(), expected)
    assert combined.attrs["exposure"] == 448


def test_quantities_work_wherever_numbers_do(example, matrix):
    bands = np.geomspace(500, 10000, 25) * u.eV
    again = xt.cross_matrix(example, segment=0.032 * u.ks, dt=1000 / 128 * u.ms, bands=bands)
    assert_same(
        again.xt.spectra((1 * u.keV, 4000 * u.eV), frequencies=[(100, 900)] * u.mHz),
        matrix.xt.spectra((1, 4), frequencies=[(0.1, 0.9)]),
    )


def test_example_has_its_features(matrix):
    spectra = matrix.xt.spectra((2, 4), frequencies=[(0.1, 0.5), (4, 16)])
    lag = sigmas(spectra, "time_lag")
    line = int(np.argmin(np.abs(spectra.energy.values - 6.4)))
    assert lag[0, 0] < -3 < 3 < lag[-1, 0]
    assert min(lag[0, 1], lag[line, 1]) > 4
    assert abs(lag[-1, 1]) < 3
    truth = xt.simulate.example_source().truth(spectra).sel(quantity="time_lag")
    assert np.mean(sigmas(spectra, "time_lag", truth) ** 2) < 1.6


def test_maxi_j1820(data, maxi):
    expected = np.genfromtxt(data / "maxij1820-expected.csv", delimiter=",", names=True, dtype=None)
    for route in (via_matrix, xt.cross_spectra):
        for noise in ("poisson", "auto"):
            ranges = [(0.03, 0.08), (3, 8)]
            spectra = route(
                maxi, segment=30.72, frequencies=ranges, norm="abs", noise=noise, flat=True
            )
            assert spectra.attrs["n_segments"] == 171
            for row in expected:
                channel = int(np.flatnonzero(spectra.energy_low.values == row["energy_low_kev"])[0])
                at = (
                    channel,
                    int(row["range_low_hz"] > 1),
                    list(spectra.quantity.values).index(row["quantity"]),
                )
                assert spectra.energy_high.values[channel] == row["energy_high_kev"]
                assert spectra.n_averaged.values[at[1]] == row["n_averaged"]
                assert abs(spectra.value.values[at] - row["value"]) < 1e-3 * row["error"]
                assert abs(spectra.error.values[at] - row["error"]) < 1e-3 * row["error"]


def test_methods_work_after_where_and_swap_dims(spectra):
    def fit(dataset):
        return dataset.xt.fit(lambda e, a: a, "rms", frequency=5).chi2

    hard = spectra.isel(channel=slice(12, None))
    assert fit(spectra.where(spectra.energy > 2.24, drop=True)) == fit(hard)
    assert fit(spectra.where(spectra.energy > 2.24)) == fit(hard)
    assert fit(hard.swap_dims(channel="energy")) == fit(hard)
    expected = spectra.xt.errors("frequency")
    masked = spectra.where(spectra.flag == 0).xt.errors("frequency")
    xr.testing.assert_allclose(masked.error, expected.error.where(spectra.flag == 0))
    swapped = spectra.swap_dims(channel="energy").xt.errors("frequency")
    xr.testing.assert_identical(swapped, expected.swap_dims(channel="energy"))


def test_good_data_raise_no_warning(matrix, maxi):
    """Warnings are errors in these tests."""
    for own in (matrix, xt.cross_matrix(maxi, segment=30.72), xt.cross_matrix(maxi, segment=7.68)):
        for reference in (None, (0.5, 1), (5, 10)):
            spectra = own.xt.spectra(reference, frequencies=[(0.1, 1), (3, 8)])
            assert (spectra.flag == 0).all()
            assert own.xt.spectra(reference, subject=(2, 10)).flag[0, 2:10].max() == 0
