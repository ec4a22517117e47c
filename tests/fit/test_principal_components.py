"""The count of independent components, and their spectra."""

import numpy as np
import pytest
import xarray as xr
from drawn import drawn_curves

import xtiming as xt

X = np.linspace(-1, 1, 8)


def analysed(amplitudes, stated=1.0, **options):
    flat = np.array(amplitudes)[..., None] * np.ones(129)
    data = drawn_curves(np.random.default_rng(0), flat, 0.01, 200, stated)
    matrix = xt.cross_matrix(data, segment=256)
    return matrix.xt.principal_components(frequencies=[(0.05, 0.25), (0.25, 0.45)], **options)


def test_two_components_and_their_spectra(tmp_path):
    found = analysed([0.3 * np.exp(0.2j * X), 0.1 * X * np.exp(0.2j * X)])
    assert found["count"].values.tolist() == [2, 2]
    one = found.isel(frequency=0)
    root = np.sqrt(float(one.frequency_high - one.frequency_low))
    np.testing.assert_allclose(one.rms[:, 0] / root, 0.3, rtol=0.03)
    np.testing.assert_allclose(one.phase[:, 0], 0.2 * X, atol=0.02)
    np.testing.assert_allclose(np.abs(one.spectrum[:, 1]) / root, 0.1 * np.abs(X), atol=0.008)
    assert one.spectrum[0, 1] * one.spectrum[-1, 1] < 0
    assert one.power[0] == pytest.approx(0.3**2, rel=0.03)
    assert one.rms[:, 2:].isnull().all()
    found.to_netcdf(tmp_path / "found.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "found.nc"), found)


@pytest.mark.parametrize("stated", [0.95, 1, 1.2])
@pytest.mark.filterwarnings("ignore:The power lies")
def test_a_wrong_noise_level_is_no_component(stated):
    assert analysed([0 * X], stated)["count"].values.tolist() == [0, 0]


def test_channels_that_all_vary_on_their_own_are_all_counted():
    assert analysed(0.1 * np.eye(8))["count"].values.tolist() == [8, 8]
    assert analysed([[0.1]])["count"].values.tolist() == [1, 1]


def test_false_alarm_must_be_a_chance():
    with pytest.raises(ValueError, match="false_alarm must be a probability"):
        analysed([X], false_alarm=99)


def test_maxi_j1820(maxi):
    matrix = xt.cross_matrix(maxi, segment=122.88).xt.regroup(5)
    found = matrix.xt.principal_components(rebin=2).isel(frequency=slice(-1))
    assert found["count"].values.tolist() == np.where(found.frequency_low < 3, 3, 2).tolist()
    one = found.sel(frequency=0.08, method="nearest")
    assert 0.12 < one.rms[:, 0].min() < one.rms[:, 0].max() < 0.165
    assert one.phase[-1, 0] > one.phase[0, 0]
    assert np.interp(0, one.spectrum[:5, 1], one.energy[:5]) == pytest.approx(1.2, abs=0.15)
