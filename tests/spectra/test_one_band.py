"""A single band has no other channels to share its scatter with."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from helpers import curves

import xtiming as xt
from xtiming.cli import main


def test_default_errors_match_the_scatter_of_a_number_quoted_alone():
    options = {"reference": (1, 2), "subject": (3, 4), "frequencies": (0.1, 1)}
    each = [
        xt.cross_matrix(curves(seed, rate=3000), segment=8)
        .xt.spectra(**options)
        .sel(quantity="rms")
        for seed in range(150)
    ]
    scatter = np.std([one.value.item() for one in each])
    assert abs(scatter / np.mean([one.error.item() for one in each]) - 1) < 0.17
    assert scatter > 2 * each[0].xt.errors("energy").error.item()


def test_tables_figures_and_exports_of_one_band(matrix, tmp_path):
    spectra = matrix.xt.spectra(frequencies=(0.1, 1))
    one, expected = spectra.isel(channel=3), spectra.error_frequency.sel(quantity="rms")[3].item()
    assert one.xt.to_table("rms")["rms_error"] == expected
    assert one.xt.to_table("rms", frequency=0.5).meta["ERRFORM"] == "frequency"
    assert "errors along frequency" in one.xt.figure("rms").axes[0].get_title("left")
    assert fits.getval(one.xt.to_xspec(tmp_path, "rms")[1], "ERRFORM", 1) == "frequency"
    assert one.xt.to_table("rms", errors="energy")["rms_error"] < expected
    assert one.xt.errors("vaughan2003").xt.to_table("rms").meta["ERRFORM"] == "vaughan2003"
    assert matrix.xt.spectra(subject=(2, 4), errors="energy").attrs["errors"] == "energy"


def test_command_gives_the_rms_of_one_band(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    xt.simulate.write_lightcurves(curves(channels=1, exposure=1024), "one.lc")
    assert main(["spectra", "one.lc", "--output", "one"]) == 0
    printed, stored = capsys.readouterr().out, xr.load_dataset("one.nc").sel(quantity="rms")
    assert "time lag" not in printed
    assert "errors along frequency" in printed
    assert f"± {stored.error_frequency[0, 0].item():.3g}" in printed


def test_a_band_that_the_data_lack_is_refused_under_the_name_of_its_argument():
    with_gap = xt.cross_matrix(curves(), segment=8, bands=[(1, 2), (3, 4)])
    for edges, cause in {(50, 60): "there is no channel", (1, 4): "the data do not cover"}.items():
        with pytest.raises(ValueError, match=f"^subject: {cause}"):
            with_gap.xt.spectra(subject=edges)
        with pytest.raises(ValueError, match=f"^bands: {cause}"):
            with_gap.xt.regroup([edges])
