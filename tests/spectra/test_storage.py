"""Matrices and spectra in netCDF files."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same, curves

import xtiming as xt

STORED = Path(__file__).parents[1] / "stored"


def test_round_trip(matrix, spectra, tmp_path):
    empirical = xt.cross_spectra(
        curves(), segment=8, errors="empirical", bias=xt.Bias(cutoff=np.inf)
    )
    for at, dataset in enumerate([matrix, spectra, spectra.sel(quantity="rms"), empirical]):
        dataset.to_netcdf(tmp_path / f"{at}.nc")
        with xr.open_dataset(tmp_path / f"{at}.nc") as opened:
            xr.testing.assert_identical(opened, dataset)
            assert opened.attrs["xtiming_format"] == 3
            if dataset is matrix:
                xr.testing.assert_identical(opened.xt.spectra(rebin=1.9), spectra)
            else:
                xr.testing.assert_identical(
                    opened.xt.errors("frequency"), dataset.xt.errors("frequency")
                )
                xr.testing.assert_identical(opened.xt.iteration(), dataset.xt.iteration())


def test_format_1_still_opens():
    matrix, spectra = (xr.load_dataset(STORED / f"{name}-1.nc") for name in ("matrix", "spectra"))
    assert_same(matrix.xt.spectra(reference=(1, 3), rebin=1.5, flat=True), spectra)
    assert_same(spectra.xt.errors("frequency").xt.errors("energy"), spectra)
    flat = matrix.xt.spectra(reference=(1, 3), rebin=1.5, flat=True)
    assert_same(spectra.xt.errors("frequency"), flat.xt.errors("frequency"))
    xr.testing.assert_allclose(spectra.xt.intervals(), flat.xt.intervals())
    np.testing.assert_allclose(spectra.xt.to_table()["rms"], flat.xt.to_table()["rms"])
    assert matrix.xt.spectra(noise=xt.DeadTime(1e-5)).attrs["detrend"] == "none"
    again = xt.cross_matrix(curves(7), segment=matrix.segment, dt=matrix.dt)
    assert xt.combine([matrix, again]).n_segments == matrix.n_segments + again.n_segments


def test_format_2_still_opens():
    matrix, spectra = (xr.load_dataset(STORED / f"{name}-2.nc") for name in ("matrix", "spectra"))
    again = matrix.xt.spectra(reference=(1, 3), rebin=1.5, lag_frequency="weighted")
    assert_same(again, spectra)
    assert_same(spectra.xt.errors("frequency"), again.xt.errors("frequency"))


def test_format_3_still_opens():
    blocks, whole = (xr.load_dataset(STORED / f"{name}-3.nc") for name in ("blocks", "whole"))
    history = blocks.xt.spectra(frequencies=(0.25, 1.5), per_block=True)
    assert history["obs_id"].values.tolist() == ["000", "001"]
    np.testing.assert_allclose(history.mjd - 60000.5, [64 + 32 / 86400, 40 + 20 / 86400])
    region = xt.LightCurves(np.full((2, 64), 5.0), 1, [1, 2, 3])
    assert blocks.isel(block=[0]).xt.spectra(background=xt.Background(region)).background_rate == 10
    assert_same(whole.xt.errors("frequency").xt.errors("energy"), whole)
    assert whole.xt.to_table().meta["NSEGMENT"] == 2


def test_newer_format_is_refused(matrix, tmp_path):
    matrix.assign_attrs(xtiming_format=4).to_netcdf(tmp_path / "new.nc")
    with pytest.raises(ValueError, match=r"new\.nc has format 4.*Upgrade"):
        xr.load_dataset(tmp_path / "new.nc").xt.spectra()


def test_saved_matrices_combine(tmp_path):
    parts = [curves(1), curves(2, 128)]
    parts[1] = xt.LightCurves(
        parts[1].rate, 1 / 16, [1, 2, 3, 4], error=np.sqrt(parts[1].rate * 16)
    )
    for at, part in enumerate(parts):
        xt.cross_matrix(part, segment=16).to_netcdf(tmp_path / f"{at}.nc")
    combined = xt.combine(map(xr.load_dataset, sorted(tmp_path.glob("*.nc"))))
    assert_same(combined.xt.spectra(), xt.cross_spectra(parts, segment=16))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bands": [1, 3, 4]}, "bands differ"),
        ({"segment": 64}, "segment = 64"),
        ({"dt": 1 / 8}, "dt = 0.125"),
        ({"frequencies": [(7.001, 7.51)]}, "same frequencies"),
    ],
)
def test_unlike_matrices_do_not_combine(change, message):
    pair = [
        xt.cross_matrix(curves(seed), **{"segment": 128} | options)
        for seed, options in enumerate([{}, change])
    ]
    with pytest.raises(ValueError, match=message):
        xt.combine(pair)


def test_one_matrix_does_not_combine_with_itself(matrix):
    with pytest.raises(ValueError, match="matrix 2 repeats"):
        xt.combine([matrix, matrix.copy(deep=True)])


def test_blocks_of_format_2_still_open():
    matrix, history, measured = (
        xr.load_dataset(STORED / f"{name}-2.nc") for name in ("blocks", "per-block", "jackknife")
    )
    assert_same(matrix.xt.spectra(frequencies=(0.2, 1), per_block=True), history)
    again = matrix.xt.spectra(frequencies=(0.2, 1), errors="jackknife")
    assert_same(again, measured)
    assert_same(*(one.xt.errors("jackknife", along="frequency") for one in (again, measured)))
