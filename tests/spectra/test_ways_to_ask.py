"""Forms of arguments that a user would guess."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same, curves, event_file, poisson_times

import xtiming as xt


def test_a_number_of_bands(example):
    bands = xt.segments(example, segment=512, dt=1, bands=12)
    assert bands.sizes["channel"] == 12
    np.testing.assert_allclose(np.diff(np.log(bands.energy_low)), np.log(20) / 12, rtol=0.03)
    assert bands.rate.sum("channel").mean() > 0.99 * example.n_events / example.exposure
    with pytest.raises(ValueError, match="bands must be a whole number from 1"):
        xt.segments(example, segment=512, bands=0)
    with pytest.warns(xt.XtimingWarning, match="6 bands 2 at a time, which gives 3"):
        assert xt.cross_matrix(curves(channels=6), segment=8, bands=2).sizes["channel"] == 3


def test_frequencies_as_edges():
    options, pairs = {"data": curves(), "segment": 8}, [(0.1, 1), (1, 2), (2, 5)]
    expected = xt.cross_spectra(**options, frequencies=pairs)
    xr.testing.assert_identical(xt.cross_spectra(**options, frequencies=[0.1, 1, 2, 5]), expected)
    assert_same(
        xt.cross_matrix(**options).xt.spectra(frequencies=np.array([0.1, 1, 2, 5])), expected
    )
    with pytest.raises(ValueError, match="reversed"):
        xt.cross_spectra(**options, frequencies=[1, 3, 2])


def test_linear_bins(matrix):
    options = {"data": curves(), "segment": 8}
    expected = xt.cross_spectra(**options, frequencies=np.arange(1 / 16, 8.1, 0.5))
    assert_same(xt.cross_spectra(**options, bin_width=0.5), expected)
    assert_same(xt.cross_matrix(**options).xt.spectra(bin_width=0.5), expected)
    with pytest.warns(xt.XtimingWarning, match=r"became 0\.125 Hz"):
        xt.cross_spectra(**options, bin_width=0.01)
    with pytest.warns(xt.XtimingWarning, match="does not store the bins of bin_width=1"):
        matrix.xt.spectra(bin_width=1)
    with pytest.raises(ValueError, match="not both"):
        matrix.xt.spectra(rebin=2, bin_width=1)


def test_a_mask_follows_the_columns_of_the_selected_events(tmp_path):
    rng, paths = np.random.default_rng(0), []
    for seed in (1, 2):  # two detectors, of several blocks each
        time = poisson_times(1000, 100, seed)
        paths.append(event_file(tmp_path / f"{seed}.evt", time, rng.integers(0, 99, len(time))))
    events = xt.read_events(paths).select(time_range=(40, 90), where={"PI": (10, 90)})
    masked, expected = (
        events.select(where=events["PI"] >= 50),
        events.select(where={"PI": (50, 99)}),
    )
    np.testing.assert_array_equal(masked.time, expected.time)
    options = {"segment": 8, "dt": 1 / 16, "bands": [0, 70, 99]}
    assert_same(xt.cross_spectra(masked, **options), xt.cross_spectra(expected, **options))
    again = masked.select(where=list(masked["PI"] < 60))
    assert set(again["PI"]) == set(range(50, 60))
    with pytest.raises(ValueError, match="from their own columns"):
        masked.select(where=events["PI"] > 0)
    with pytest.raises(TypeError, match="select also takes a boolean mask"):
        xt.read_events(paths, where=np.ones(5, bool))


def test_a_mask_of_unsorted_arrays_is_doubted():
    with pytest.warns(xt.XtimingWarning, match="not given in order of time"):
        kept = xt.Events([3.0, 1, 2]).select(where=np.array([True, False, False]))
    assert kept.time.tolist() == [1]
