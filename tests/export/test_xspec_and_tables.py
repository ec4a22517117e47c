"""XSPEC files and tables."""

import re

import astropy.units as u
import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import assert_same, curves, source

import xtiming as xt
from xtiming.data.bands import Bands
from xtiming.io.response import read_response

PHOTONS = np.linspace(0.5, 6, 56)
CHANNELS = np.arange(0.5, 5.1, 0.5)


@pytest.fixture
def response(tmp_path):
    blur = (PHOTONS[:-1, None] - CHANNELS[:-1]) / 0.3
    matrix = 100 * np.exp(-(blur**2))
    return xt.simulate.write_response(
        matrix, tmp_path / "in.rsp", energies=PHOTONS, channels=CHANNELS
    )


@pytest.fixture(scope="module")
def lagged():
    data = curves(exposure=4096, rate=3000, lag=[0, 0.05, 0.05])
    return xt.cross_matrix(data, segment=16)


def test_absolute_quantities_get_the_true_response(lagged, response, tmp_path):
    options = {"reference": (1, 2), "frequencies": [(0.5, 1), (2, 3)]}
    paths = lagged.xt.spectra(**options).xt.to_xspec(tmp_path / "fit", response=response)
    assert sorted(paths) == sorted((tmp_path / "fit").iterdir())
    assert paths[-1].read_text().count("\ndata ") == 4
    expected = lagged.xt.spectra(norm="abs", **options).sel(quantity="imag").isel(frequency=1)
    with fits.open(next(p for p in paths if "imag_1.9" in p.name)) as hdus:
        hdus.verify("exception")
        header, rows = hdus["SPECTRUM"].header, hdus["SPECTRUM"].data
        np.testing.assert_allclose(rows["RATE"], expected.value, atol=1e-6)
        np.testing.assert_allclose(rows["STAT_ERR"], expected.error)
    assert (header["ERRFORM"], header["REFBAND"], header["POISSERR"]) == (
        "energy",
        "1-2 keV",
        False,
    )
    assert (header["FREQLO"], header["FREQHI"], header["DETCHANS"]) == (1.96875, 2.96875, 3)
    summed = fits.getdata(tmp_path / "fit" / header["RESPFILE"], "MATRIX")["MATRIX"]
    original = fits.getdata(response, "MATRIX")["MATRIX"]
    np.testing.assert_allclose(
        summed, original[:, 1:7].reshape(-1, 3, 2).sum(axis=2), rtol=1e-6, atol=1e-30
    )


def test_lags_get_a_diagonal_response(lagged, tmp_path):
    spectra = lagged.xt.regroup([1, 2, 4]).xt.spectra((1, 2), frequencies=(0.5, 1))
    paths = spectra.xt.to_xspec(tmp_path, ["time_lag", "phase", "rms"])
    lag, phase, rms = (path for path in paths if path.suffix == ".pha")
    assert fits.getdata(lag)["RATE"][1] / 2 == pytest.approx(0.05, abs=0.002)
    np.testing.assert_array_equal(fits.getdata(paths[0], "MATRIX")["MATRIX"], np.eye(2))
    assert [fits.getval(path, "XFLT0001", 1) for path in (rms, phase)] == ["mode: 1", "mode: 2"]
    assert fits.getval(phase, "XFLT0002", 1) == "QPO: 0.71875"
    assert fits.getval(lag, "EXPOSURE", 1) == 1


def test_against_frequency(lagged, tmp_path):
    spectra = lagged.xt.spectra(frequencies=[(0.5, 1), (2, 3)])
    rsp, pha, _ = spectra.xt.to_xspec(tmp_path, "power", energy=2.5)
    expected = spectra.xt.errors("frequency").sel(quantity="power").isel(channel=1)
    np.testing.assert_allclose(fits.getdata(pha)["STAT_ERR"], expected.error * [0.5, 1])
    np.testing.assert_array_equal(fits.getdata(rsp, "MATRIX")["MATRIX"], [[1, 0], [0, 0], [0, 1]])


def test_quality(tmp_path):
    rate = curves(exposure=2048, channels=4, rms=[0.2, 0.2, 0, 0], rate=[300, 300, 300, 0]).rate
    spectra = xt.cross_spectra(
        xt.LightCurves(rate, 1 / 16, [1, 2, 3, 4, 5]), segment=16, frequencies=(0.1, 2)
    )
    with pytest.warns(xt.XtimingWarning, match="1 of the 4 points of phase are too weak"):
        _, real, phase, script = spectra.xt.to_xspec(tmp_path, ["real", "phase"])
    with pytest.warns(xt.XtimingWarning, match="biased high.*export covariance_real"):
        spectra.xt.to_xspec(tmp_path / "weak", "covariance")
    assert len(spectra.xt.to_xspec(tmp_path / "whole", "covariance_real")) == 3
    assert list(fits.getdata(real)["QUALITY"]) == [0, 0, 2, 5]
    assert list(fits.getdata(phase)["QUALITY"]) == [0, 0, 5, 5]
    assert np.isfinite(fits.getdata(real)["RATE"]).all()
    assert "ignore 1:4\nignore 2:3\nignore 2:4\n" in script.read_text()


def test_nothing_is_overwritten_or_half_written(lagged, tmp_path, monkeypatch):
    spectra = lagged.xt.spectra(frequencies=(0.5, 1)).assign_attrs(target="é'\n/ " + "x" * 100)
    (tmp_path / "xt.xcm").write_text("mine")
    with pytest.raises(FileExistsError, match=r"xt\.xcm.*overwrite=True"):
        spectra.xt.to_xspec(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr("pathlib.Path.write_text", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            spectra.xt.to_xspec(tmp_path, overwrite=True)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("xt.xcm", "mine")]
    paths = spectra.xt.to_xspec(tmp_path, overwrite=True)
    assert fits.getval(paths[1], "OBJECT", 1) == "e'?/ " + "x" * 100


def test_mistakes(lagged, response, tmp_path):
    spectra = lagged.xt.spectra(norm="abs")
    mistakes = {
        "Pass response=": {},
        "cannot go in an XSPEC script": {"prefix": "a; rm"},
        "arf needs response": {"arf": response},
        "effective area already": {"response": response, "arf": response},
        "not a response": {"response": xt.simulate.write_lightcurves(curves(), tmp_path / "a.lc")},
    }
    for message, options in mistakes.items():
        with pytest.raises(ValueError, match=message):
            spectra.xt.to_xspec(tmp_path / "out", **options)
    assert not (tmp_path / "out").exists()


def test_rmf_times_arf(data):
    rmf, arf = data / "responses/xmm.rmf.gz", data / "responses/xmm.arf"
    everything = Bands(np.array([0.0, 2]), np.array([2, 20.48]))
    summed = read_response(rmf, arf, everything).matrix.sum(axis=1)
    rows = [row.sum() for row in fits.getdata(rmf, "MATRIX")["MATRIX"]]
    np.testing.assert_allclose(summed, rows * fits.getdata(arf)["SPECRESP"], rtol=1e-5)
    with pytest.warns(xt.XtimingWarning, match="no effective area"):
        read_response(rmf, None, everything)


@pytest.mark.parametrize("norm", ["abs", "frac", "leahy"])
@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_table_round_trip(matrix, tmp_path, norm, suffix):
    spectra = matrix.xt.spectra(rebin=1.9, norm=norm)
    spectra.xt.to_table().write(tmp_path / f"t.{suffix}")
    table = Table.read(tmp_path / f"t.{suffix}")
    assert len(table) == spectra.flag.size
    assert (table["time_lag"].unit, table["energy"].unit, table.meta["ERRFORM"]) == (
        u.s,
        u.keV,
        "energy",
    )
    row, point = table[24 * 3 + 5], spectra.isel(channel=5, frequency=3).sel(quantity="rms")
    assert (row["rms"], row["rms_error"], row["energy"]) == (point.value, point.error, point.energy)
    assert (table["rms"].unit or u.one) == u.Unit(point.unit.item())


def test_table_errors_follow_the_axis_and_latex_is_clean(spectra, tmp_path):
    assert spectra.xt.to_table("phase", energy=3).meta["ERRFORM"] == "frequency"
    assert spectra.isel(channel=3).xt.to_table().meta["ERRFORM"] == "frequency"
    spectra.xt.to_table("time_lag", frequency=5, latex=True).write(tmp_path / "t.tex")
    assert "_" not in (tmp_path / "t.tex").read_text()


@pytest.mark.parametrize("name", ["a.evt", "a.evt.gz"])
def test_simulations_are_read_back(tmp_path, name):
    events = xt.simulate.events(source(), exposure=64, dt=1 / 16, seed=0)
    read = xt.read_events(xt.simulate.write_events(events, tmp_path / name, mission="IXPE"))
    binned = xt.read_lightcurves(
        xt.simulate.write_lightcurves(curves(exposure=64), tmp_path / "a.lc")
    )
    options = {"segment": 8, "dt": 1 / 16, "bands": [1, 2, 3, 4]}
    assert_same(xt.cross_spectra(read, **options), xt.cross_spectra(binned, **options))


def test_response_of_another_instrument_is_refused(data, maxi, tmp_path):
    spectra = xt.cross_spectra(maxi, segment=30.72, frequencies=(1, 2))
    with pytest.raises(ValueError, match=r"rxte\.rsp is for XTE PCA"):
        spectra.xt.to_xspec(tmp_path, response=data / "responses/rxte.rsp")


def test_only_a_fractional_rms_is_tagged_for_vkompth(lagged, tmp_path):
    for norm, tags in {"frac": ["mode: 1", "mode: 2"], "leahy": [None, "mode: 2"]}.items():
        paths = lagged.xt.spectra(frequencies=(0.5, 1), norm=norm).xt.to_xspec(
            tmp_path / norm, ["rms", "phase"]
        )
        assert [fits.getheader(path, 1).get("XFLT0001") for path in paths[1:3]] == tags


def test_lags_at_the_weighted_frequency_are_not_those_of_reltrans(lagged, tmp_path):
    spectra = lagged.xt.spectra(frequencies=(0.5, 1), lag_frequency="weighted")
    with pytest.warns(xt.XtimingWarning, match="reltrans"):
        assert fits.getval(spectra.xt.to_xspec(tmp_path, "time_lag")[1], "LAGFREQ", 1) == "weighted"


def test_exports_name_the_instrument_of_the_subject(lagged, response, tmp_path):
    spectra = lagged.assign_attrs(mission="NICER", instrument="XTI").xt.spectra(
        frequencies=(0.5, 1)
    )
    paths = spectra.xt.to_xspec(tmp_path / "out", ["real", "phase"], response=response)[:-1]
    for cards in (spectra.xt.to_table().meta, *(fits.getheader(path, 1) for path in paths)):
        assert (cards["TELESCOP"], cards["INSTRUME"]) == ("NICER", "XTI")


def test_a_journal_table(spectra, tmp_path):
    named = spectra.assign_attrs(target=r"A_1 & 50% \x")
    table = named.xt.to_table(["time_lag", "real"], frequency=5, latex=True, time_unit="ms")
    assert table.colnames[:2] == [r"Energy ($\mathrm{keV}$)", r"Time lag ($\mathrm{ms}$)"]
    assert (len(table.colnames), table[0][0]) == (3, "0.5--0.566")
    exponent = int(re.search(r"10\^{(.*?)}", table.colnames[2])[1])
    plain = spectra.xt.to_table(["time_lag", "real"], frequency=5)
    for column, name, factor in ((1, "time_lag", 1000), (2, "real", 10.0**-exponent)):
        for cell, row in zip(table.columns[column], plain, strict=True):
            value, error = re.fullmatch(r"\$(\S+) \\pm (\S+)\$", cell).groups()
            assert len(error.replace(".", "").lstrip("0")) == 2
            assert len(value.partition(".")[2]) == len(error.partition(".")[2])
            assert float(error) == pytest.approx(factor * row[f"{name}_error"], rel=0.05)
            assert float(value) == pytest.approx(factor * row[name], abs=0.05 * float(error))
    table[:3].write(tmp_path / "t.tex")
    text = (tmp_path / "t.tex").read_text()
    assert r"\caption{A\_1 \& 50\% \textbackslash{}x; " in text
    assert text.count("Hz;") == text.count("$N = ") == text.count("errors along energy") == 1
    along_frequency = spectra.xt.to_table("rms", energy=3, latex=True)
    assert "dagger" in along_frequency[0][1]
    assert along_frequency.colnames[-1] == "$N$"
    assert spectra.xt.to_table("time_lag", time_unit="us")["time_lag_error"].unit == u.us
