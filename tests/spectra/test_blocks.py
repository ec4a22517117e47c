"""Sums kept apart in blocks: pooled, selected and stored."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same, curves, event_file, poisson_times, source

import xtiming as xt

OPTIONS = {"segment": 8, "dt": 1 / 16}


@pytest.fixture(scope="module")
def events():
    whole = xt.simulate.events(source(), exposure=400, dt=1 / 64, seed=1)
    return whole.select(gti=[(0, 100), (150, 400)])


def bridged_curves():
    plain = curves(exposure=400)
    rate = plain.rate.copy()
    rate[:, [126, 127, 128, 700, 1281, 1282, 1284]] = np.nan
    error = np.sqrt(np.abs(rate) * 16) * np.linspace(1, 1.01, rate.shape[1])
    return xt.LightCurves(rate, 1 / 16, [1, 2, 3, 4], error=error).fill_gaps(1)


def test_segments_lists_the_starts_and_rates_of_a_pass(events):
    found = xt.segments(events, bands=[1, 2, 4], **OPTIONS)
    np.testing.assert_array_equal(found.start, np.r_[0:96:8, 150:398:8])
    for start, rate in zip(found.start.values, found.rate.values, strict=True):
        inside = (events.time >= start) & (events.time < start + 8)
        np.testing.assert_array_equal(rate * 8, np.histogram(events.energy[inside], [1, 2, 4])[0])
    binned = xt.segments(xt.bin_events(events, dt=1 / 16, bands=[1, 2, 4]), segment=8)
    np.testing.assert_allclose(binned.rate, found.rate)


@pytest.mark.parametrize("blocks", [1, 5, "segment", "observation", "labels"])
@pytest.mark.parametrize("kind", ["events", "curves"])
def test_pooled_blocks_give_what_a_plain_matrix_gives(events, blocks, kind):
    data = events if kind == "events" else bridged_curves()
    data = [data.select(time_range=span) for span in ((0, 200), (200, 400))]
    options = OPTIONS | {"bands": [1, 2, 3, 4], "detrend": "ends"}
    plain = xt.cross_matrix(data, **options)
    blocks = np.arange(plain.n_segments) % 3 * 10 if blocks == "labels" else blocks
    apart = xt.cross_matrix(data, blocks=blocks, **options)
    assert apart.attrs == pytest.approx(plain.attrs)
    noise = xt.DeadTime(1e-4) if kind == "events" else "errors"
    assert_same(apart.xt.spectra(noise=noise), plain.xt.spectra(noise=noise))
    for method in (
        lambda matrix: matrix.xt.regroup([1, 3, 4]).xt.spectra(noise=noise),
        lambda matrix: matrix.xt.error_covariance(frequencies=(0.5, 2)),
        lambda matrix: matrix.xt.optimal_reference((0.5, 1), noise=noise),
        lambda matrix: xt.combine([matrix]),
    ):
        xr.testing.assert_allclose(method(apart), method(plain), rtol=1e-7)


def test_blocks_carry_their_times_exposure_and_rates(events):
    matrix = xt.cross_matrix(events, blocks=4, **OPTIONS)
    each = xt.segments(events, **OPTIONS)
    members = np.split(np.arange(43), [11, 22, 33])
    np.testing.assert_array_equal(matrix.exposure, [88, 88, 88, 80])
    np.testing.assert_array_equal(matrix.start, [0, 88, 230, 318])
    np.testing.assert_array_equal(matrix.stop, [88, 230, 318, 398])
    np.testing.assert_allclose(matrix.time, [each.start[own].mean() + 4 for own in members])
    np.testing.assert_allclose(matrix.rate, [each.rate[own].mean("segment") for own in members])
    assert matrix.xt.regroup(2).sizes["block"] == 4


@pytest.mark.parametrize("make", [lambda events: events, lambda _: bridged_curves()])
def test_selected_blocks_give_the_spectra_of_their_times_alone(events, make, tmp_path):
    data, options = make(events), OPTIONS | {"bands": [1, 2, 3, 4]}
    xt.cross_matrix(data, blocks="segment", **options).to_netcdf(tmp_path / "blocks.nc")
    matrix = xr.load_dataset(tmp_path / "blocks.nc")
    labels = np.where(matrix.start < 80, 7, -1)
    noise = "poisson" if isinstance(data, xt.Events) else "errors"
    alone = xt.cross_matrix(data.select(time_range=(0, 80)), **options).xt.spectra(noise=noise)
    for chosen in (
        matrix.isel(block=slice(10)),
        matrix.sel(block=matrix.time < 80),
        matrix.where(matrix.time < 80, drop=True),
        xt.cross_matrix(data, blocks=labels, **options).sel(block=7),
    ):
        spectra = chosen.xt.spectra(noise=noise)
        assert_same(spectra, alone)
        assert (spectra.n_segments, spectra.exposure) == (10, 80)
        assert spectra.total_rate == pytest.approx(alone.total_rate)


def test_times_of_observations_count_from_one_epoch(tmp_path):
    data = [
        xt.read_events(event_file(tmp_path / f"{day}.evt", poisson_times(50, 100, day), MJDREF=day))
        for day in (55000, 55002)
    ]
    matrix = xt.cross_matrix(data, segment=10, blocks="observation")
    np.testing.assert_array_equal(matrix.start, [0, 2 * 86400])
    np.testing.assert_array_equal(matrix.observation, [0, 1])


@pytest.mark.parametrize(
    ("blocks", "words"),
    [
        (0, "whole number from 1"),
        (2.5, "whole number from 1"),
        (True, "whole number from 1"),
        ("segments", "Did you mean 'segment'"),
        ([0, 1], r"there are 43 segments.*xt\.segments"),
        (np.linspace(0, 1, 43), "np.digitize"),
        (np.full(43, np.nan), "np.digitize"),
        (np.full(43, -1), "leaves out every segment"),
    ],
)
def test_blocks_that_mean_nothing_are_refused(events, blocks, words):
    with pytest.raises(ValueError, match=words):
        xt.cross_matrix(events, blocks=blocks, **OPTIONS)


def test_more_blocks_than_segments_are_reported(events):
    with pytest.warns(xt.XtimingWarning, match="more than the 43 segments"):
        assert xt.cross_matrix(events, blocks=64, **OPTIONS).sizes["block"] == 43


def test_blocks_too_large_for_memory_are_refused_before_the_pass(monkeypatch):
    data = xt.LightCurves(np.ones((1000, 64_000), np.float32), 1, np.arange(1001))
    monkeypatch.setattr("xtiming.fourier.accumulate.Worker.add_batch", None)
    with pytest.raises(MemoryError, match=r"1,000 blocks.*fewer blocks"):
        xt.cross_matrix(data, segment=64, blocks="segment")


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda matrix: matrix.isel(block=[0, 0]), "a block twice"),
        (lambda matrix: matrix.isel(block=[]), "one block or more"),
        (lambda matrix: matrix.where(matrix.time < 100), "masked"),
        (lambda matrix: matrix.mean("block", keep_attrs=True), "leave it to xtiming"),
    ],
)
def test_blocks_that_cannot_be_pooled_are_refused(events, spoil, words):
    with pytest.raises(ValueError, match=words):
        spoil(xt.cross_matrix(events, blocks=4, **OPTIONS)).xt.spectra()
