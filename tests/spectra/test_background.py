"""Backgrounds that are measured from a background region."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same, curve_file, poisson_times, source

import xtiming as xt

EDGES = [1, 2, 3, 4]
OPTIONS = {"segment": 16, "frequencies": (0.1, 2)}


def flat_events(rate, exposure=256, seed=0, extra=()):
    times = np.append(poisson_times(rate, exposure, seed), extra)
    return xt.Events(times, np.random.default_rng(seed).uniform(1, 4, len(times)), [(0, exposure)])


def observed(rate=300, background=100, seed=0, **options):
    model = source(3, rate, background=background)
    return xt.simulate.lightcurves(model, exposure=256, dt=1 / 8, seed=seed, **options)


def steady(rate, **options):
    model = source(3, rate, rms=0)
    return xt.simulate.lightcurves(model, exposure=256, dt=4, noise="none", **options)


@pytest.mark.parametrize("binned", [False, True])
def test_rates_are_counted_in_the_bands_and_segments_that_are_used(binned):
    data = observed().select(exclude=(40, 100))
    region = flat_events(1200, extra=np.linspace(33, 99, 50_000))  # a flare in unused time
    is_used = (region.time < 32) | ((region.time >= 100) & (region.time < 244))
    expected = 0.25 * np.histogram(region.energy[is_used], EDGES)[0] / 176
    background = xt.Background(
        xt.bin_events(region, dt=4, bands=EDGES) if binned else region, scale=0.25
    )
    wanted = xt.cross_spectra(data, background=expected, **OPTIONS)
    assert_same(xt.cross_spectra(data, background=background, **OPTIONS), wanted)
    matrix = xt.cross_matrix(data, **OPTIONS)
    assert_same(matrix.xt.spectra(frequencies=(0.1, 2), background=background), wanted)


def test_each_observation_gets_its_own_background(tmp_path):
    days, levels = (60000, 60002), (50, 400)
    data = [observed(300, level, day, mjd=day) for day, level in zip(days, levels, strict=True)]
    background = xt.Background([steady(400, mjd=days[1]), steady(50, mjd=days[0])])
    options = {"per_block": True, "background": background, "frequencies": (0.1, 2)}
    xt.cross_matrix(data, segment=16, blocks="observation").to_netcdf(tmp_path / "a.nc")
    matrix = xr.load_dataset(tmp_path / "a.nc")
    direct = xt.cross_spectra(data, segment=16, blocks="observation", **options)
    for history in (matrix.xt.spectra(**options), direct):
        np.testing.assert_allclose(history.rate, 300, rtol=0.02)
        np.testing.assert_allclose(history.value.sel(quantity="rms"), 0.16, rtol=0.1)

    second = matrix.isel(block=[1])
    for chosen in (second, xt.combine([second])):
        assert chosen.xt.spectra(background=background).background_rate == pytest.approx(1200)
    both = xt.combine(
        [xt.cross_matrix(one, segment=16) for one in data], rescale=True, background=background
    )
    assert both.xt.spectra(background=background).background_rate == pytest.approx(675)
    with pytest.warns(xt.XtimingWarning, match="differs between the blocks"):
        explorer = matrix.xt.explore(background=background)
    assert explorer.selected.background_rate == pytest.approx(675)


def test_observations_without_dates_are_matched_by_their_order():
    data = [observed(300, 50), observed(300, 400, seed=1)]
    background = xt.Background([steady(50), steady(400)])
    history = xt.cross_spectra(
        data, blocks="observation", per_block=True, background=background, **OPTIONS
    )
    np.testing.assert_allclose(history.rate, 300, rtol=0.02)


def test_a_flare_is_reported_only_if_it_matters():
    flaring = flat_events(300, extra=np.random.default_rng(1).normal(100, 5, 10_000))
    with pytest.warns(xt.XtimingWarning, match="varies by 1.% of the source's rate"):
        xt.cross_spectra(observed(), background=xt.Background(flaring), **OPTIONS)
    xt.cross_spectra(observed(), background=xt.Background(flaring, scale=0.02), **OPTIONS)


@pytest.mark.parametrize("rate", [0.2, 3, 3000])
def test_poisson_noise_is_no_variation(rate):
    matrix = xt.cross_matrix(observed(background=0), segment=16)
    for seed in range(20):
        background = xt.Background(flat_events(rate, seed=seed), scale=30 / rate)
        assert 15 < matrix.xt.spectra(background=background).background_rate < 45


def test_missing_times_and_bands_are_reported():
    def spectra(region):
        return xt.cross_spectra(observed(), background=xt.Background(region), **OPTIONS)

    with pytest.warns(xt.XtimingWarning, match="covers only 25%"):
        spectra(flat_events(300, exposure=64))
    with pytest.raises(ValueError, match="no good time from 0 to 256 s"):
        spectra(xt.Events([1001], [2], [(1000, 1100)]))
    with pytest.raises(ValueError, match="same bands"):
        spectra(xt.LightCurves(np.ones(256), 1, [1, 4]))
    with pytest.raises(ValueError, match="scale must be"):
        xt.Background(flat_events(3), scale=0)


def test_it_is_not_subtracted_twice(tmp_path):
    data = observed()
    path = tmp_path / "net.lc"
    curve_file(path, data.time, data.rate[0], BACKAPP=True)
    net = xt.read_lightcurves(path, bands=[(1, 2)])
    with pytest.raises(ValueError, match=r"net\.lc says that the background has been subtracted"):
        xt.cross_matrix(net, segment=16).xt.spectra(background=xt.Background(flat_events(3)))


def test_an_older_matrix_says_that_it_lacks_its_times():
    matrix = xr.load_dataset(Path(__file__).parents[1] / "stored/matrix-2.nc")
    with pytest.raises(ValueError, match="Make the matrix again"):
        matrix.xt.spectra(background=xt.Background(flat_events(3)))
