"""Time- and flux-resolved spectra."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same, curves, sigmas, source

import xtiming as xt

OPTIONS = {"segment": 8, "dt": 1 / 16}


@pytest.fixture(scope="module")
def events():
    whole = xt.simulate.events(source(), exposure=400, dt=1 / 64, seed=1)
    return whole.select(gti=[(0, 100), (150, 400)])


@pytest.fixture(scope="module")
def blocks(events):
    labels = np.repeat([3, 5, 9], [1, 12, 30])
    return xt.cross_matrix(events, bands=[1, 2, 3, 4], blocks=labels, **OPTIONS)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"norm": "abs", "flat": True, "errors": "uttley2014"},
        {"remove_subject": True, "norm": "leahy", "frequencies": [(0.1, 1), (0.5, 3)]},
        {"subject": (2, 4), "reference": (1, 3), "lag_frequency": "weighted"},
        {"noise": xt.FittedNoise(6, 8), "rebin": 1.05, "background": [10, 20, 30]},
    ],
)
@pytest.mark.filterwarnings("ignore:The noise is fitted")
def test_each_block_has_the_spectra_that_it_gives_alone(blocks, options, monkeypatch):
    in_one_batch = blocks.xt.spectra(per_block=True, **options)
    monkeypatch.setattr("xtiming.spectra.estimate._POWERS_PER_BATCH", 1)
    history = blocks.xt.spectra(per_block=True, **options)
    xr.testing.assert_allclose(history, in_one_batch, rtol=1e-12, atol=0)
    assert history.raw_power.attrs == in_one_batch.raw_power.attrs
    assert history.value.dims == ("block", "channel", "frequency", "quantity")
    for label in (3, 5, 9):
        alone, own = blocks.sel(block=label).xt.spectra(**options), history.sel(block=label)
        assert_same(own, alone)
        assert float(own.exposure) == alone.exposure
        for name in alone.data_vars:
            np.testing.assert_allclose(own[name], alone[name], rtol=1e-7, err_msg=name)
        for method in (
            lambda spectra: spectra.xt.errors("vaughan2003").error,
            lambda spectra: spectra.sel(quantity=["rms", "phase"]).xt.intervals().upper,
        ):
            np.testing.assert_allclose(method(own), method(alone), rtol=1e-6)
            np.testing.assert_allclose(method(history).sel(block=label), method(alone), rtol=1e-6)


def test_both_routes_give_the_same_blocks_and_store_them(events, blocks, tmp_path):
    labels = np.repeat([3, 5, 9], [1, 12, 30])
    options = {"noise": xt.DeadTime(1e-5), "per_block": True}
    direct = xt.cross_spectra(events, bands=[1, 2, 3, 4], blocks=labels, **OPTIONS, **options)
    direct.to_netcdf(tmp_path / "history.nc")
    opened, history = xr.load_dataset(tmp_path / "history.nc"), blocks.xt.spectra(**options)
    assert_same(opened, history)
    xr.testing.assert_allclose(opened.xt.iteration(), history.xt.iteration())
    np.testing.assert_array_equal(opened.exposure, [8, 96, 240])


def test_labels_leave_segments_out_of_pooled_spectra_too(events):
    options = OPTIONS | {"bands": [1, 2, 3, 4]}
    labels = np.where(xt.segments(events, **options).start < 100, -1, 0)
    later = xt.cross_spectra(events.select(time_range=(150, 400)), **options)
    assert_same(xt.cross_spectra(events, blocks=labels, **options), later)


def lagging(lags, rates, exposure):
    """Curves whose second band lags by each of `lags` in turn, at each of `rates`."""
    parts = [
        curves(seed, exposure, 1 / 32, channels=2, rate=rate, lag=[0, lag]).rate
        for seed, (lag, rate) in enumerate(zip(lags, rates, strict=True))
    ]
    return xt.LightCurves(np.hstack(parts), 1 / 32, [1, 2, 3])


LAG = {"reference": (1, 2), "frequencies": (0.5, 1.5), "lag_frequency": "weighted"}


def test_a_lag_that_changes_with_time_is_recovered():
    lags = np.linspace(-0.04, 0.04, 8)
    matrix = xt.cross_matrix(lagging(lags, [4000] * 8, 256), segment=16, blocks=8)
    history = matrix.xt.spectra(subject=(2, 3), per_block=True, **LAG).squeeze()
    assert np.abs(sigmas(history, "time_lag", lags)).max() < 3
    assert history.error.sel(quantity="time_lag").max() < 0.003


def test_a_lag_that_changes_with_flux_is_recovered():
    levels = np.random.default_rng(0).integers(3, size=120)
    lags, rates = np.array([0.04, 0.01, -0.02]), np.array([1000, 2000, 4000])
    data = lagging(lags[levels], rates[levels], 16)
    labels = np.digitize(xt.segments(data, segment=16).rate.sum("channel"), [2800, 5600])
    by_flux = xt.cross_spectra(data, segment=16, blocks=labels, per_block=True, **LAG)
    np.testing.assert_allclose(by_flux.rate.isel(channel=1), rates, rtol=0.03)
    chosen = by_flux.xt.errors("frequency").isel(channel=1, frequency=0)
    assert np.abs(sigmas(chosen, "time_lag", lags)).max() < 3
    assert chosen.error.sel(quantity="time_lag").max() < 0.003


def test_dead_time_follows_the_rate_of_each_block():
    model = xt.DeadTime(1e-3, signal=False)
    parts = [
        xt.simulate.events(source(rate=rate, rms=0), exposure=200, dt=1, dead_time=model, seed=2)
        for rate in (30, 150)
    ]
    options = {"dt": 1 / 256, "bands": [1, 4], "frequencies": (1, 100), "noise": model}
    history = xt.cross_spectra(parts, segment=4, blocks="observation", per_block=True, **options)
    assert np.abs(sigmas(history, "power")).max() < 3
    leahy = (history.noise_power * history.rate).values.ravel()
    np.testing.assert_allclose(leahy, 2 / (1 + 1e-3 * np.array([90, 450])) ** 2, rtol=0.03)


@pytest.mark.parametrize("options", [{}, {"norm": "abs"}, {"noise": xt.DeadTime(1e-3)}])
def test_blocks_without_counts_are_flagged_as_empty(options):
    rng = np.random.default_rng(0)
    events = xt.Events(rng.uniform(0, 400, 60), rng.uniform(1, 3, 60), [(0, 400)])
    common = {"segment": 8, "dt": 1, "bands": [1, 2, 3]}
    history = xt.cross_spectra(events, blocks="segment", per_block=True, **common, **options)
    empty = (xt.segments(events, **common).rate == 0).values
    assert 20 < empty.sum() < 80
    np.testing.assert_array_equal((history.flag == 2).all("frequency"), empty)
    np.testing.assert_array_equal(
        history.value.sel(quantity="power").isnull().all("frequency"), empty
    )


def test_a_table_has_a_row_for_each_block(blocks):
    history = blocks.xt.spectra(rebin=2, per_block=True)
    table = history.xt.to_table("time_lag", frequency=1, energy=3.5)
    chosen = history.xt.errors("frequency").sel(quantity="time_lag", channel=2).isel(frequency=2)
    for column, name in (("time_lag", "value"), ("time_lag_error", "error"), ("rate", "rate")):
        np.testing.assert_array_equal(table[column], chosen[name])
    assert table["block"].tolist() == [3, 5, 9]
    assert table["start"].quantity.to_value("s").tolist() == [0, 8, 158]
    every = history.xt.to_table("power")
    assert len(every) == history.flag.size
    last = every[(every["block"] == 9) & (every["energy"] == 1.5)]
    np.testing.assert_array_equal(
        last["power"], history.value.sel(block=9, channel=0, quantity="power")
    )
    assert history.sel(block=5).xt.to_table().meta["NSEGMENT"] == 12


def test_fits_and_exports_take_one_block_at_a_time(blocks, tmp_path):
    history = blocks.xt.spectra(frequencies=(0.5, 3), per_block=True)
    with pytest.raises(ValueError, match=r"isel\(block=0\)"):
        history.xt.fit(lambda energy, level=1: level + 0 * energy, "rms")
    with pytest.raises(ValueError, match=r"isel\(block=0\)"):
        history.xt.to_xspec(tmp_path)
    one, two = (
        spectra.xt.fit(lambda energy, level=1: level + 0 * energy, "rms")
        for spectra in (
            history.sel(block=[9]),
            blocks.sel(block=9).xt.spectra(frequencies=(0.5, 3)),
        )
    )
    assert one.parameters == pytest.approx(two.parameters)


def test_options_that_need_blocks_say_so(events, blocks):
    plain = xt.cross_matrix(events, **OPTIONS)
    for name, value in (("per_block", True), ("rescale", True), ("errors", "jackknife")):
        with pytest.raises(ValueError, match=f"{name}=.* needs a matrix with blocks"):
            plain.xt.spectra(**{name: value})
    with pytest.raises(ValueError, match="per_block=True needs blocks"):
        xt.cross_spectra(events, per_block=True, **OPTIONS)
    with pytest.raises(ValueError, match="Leave one of them out"):
        blocks.xt.spectra(per_block=True, errors="jackknife")


def test_rescaled_blocks_equal_rescaled_observations():
    data = [curves(seed, rate=rate) for seed, rate in enumerate((200, 1000))]
    matrix = xt.cross_matrix(data, segment=8, blocks="observation")
    combined = xt.combine([xt.cross_matrix(one, segment=8) for one in data], rescale=True)
    assert_same(matrix.xt.spectra(rescale=True), combined.xt.spectra())
    with pytest.warns(xt.XtimingWarning, match="with rescale=True"):
        matrix.xt.spectra()


def test_rescaling_by_few_counts_warns():
    matrix = xt.cross_matrix(curves(rate=3, exposure=160), segment=8, blocks="segment")
    with pytest.warns(xt.XtimingWarning, match="known only to 2.%"):
        matrix.xt.spectra(rescale=True)


def test_blocks_of_mixed_lengths_keep_their_order(events):
    """Blocks of equal length are computed together, so these must be sorted back."""
    labels = np.repeat(range(5), [28, 1, 12, 1, 1])
    matrix = xt.cross_matrix(events, bands=[1, 2, 3, 4], blocks=labels, **OPTIONS)
    history = matrix.xt.spectra(rebin=2, per_block=True)
    for label in range(5):
        assert_same(history.sel(block=label), matrix.sel(block=label).xt.spectra(rebin=2))
