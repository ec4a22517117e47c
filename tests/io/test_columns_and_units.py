"""What a column means is taken from all that the table says, and guesses are checked."""

import astropy.units as u
import numpy as np
import pytest
import stingray
from astropy.table import Table
from astropy.time import Time
from astropy.timeseries import TimeSeries
from helpers import curve_file, table, write

import xtiming as xt

DT, BINS = 20.0, 512
TIME = (np.arange(BINS) + 0.5) * DT
COUNTS = np.random.default_rng(0).poisson(200, BINS) * 1.0
RATE, ERROR = COUNTS / DT, np.sqrt(COUNTS) / DT


def read(tmp_path, columns, units=None, header=None, **options):
    hdu = table("RATE", {"TIME": TIME, **columns}, units, **header or {})
    return xt.read_lightcurves(write(tmp_path / "a.lc", hdu), **options)


@pytest.mark.parametrize(
    ("columns", "units"),
    [
        ({"NET_COUNTS": COUNTS, "NET_ERR": ERROR * DT, "NET_RATE": RATE, "ERR_RATE": ERROR}, {}),
        ({"NET_COUNTS": COUNTS, "NET_ERR": ERROR * DT, "NET_RATE": RATE}, {}),
        ({"COUNTS": COUNTS, "STAT_ERR": ERROR * DT, "COUNT_RATE": RATE}, {}),
        ({"RATE": RATE, "COUNTS": COUNTS, "COUNTS_ERR": ERROR * DT}, {}),
        ({"RATE": RATE, "ERROR": ERROR * DT}, {"RATE": "count/s", "ERROR": "count"}),
        ({"RATE": RATE * 1000, "ERROR": ERROR}, {"RATE": "count/ks", "ERROR": "count/s"}),
        ({"RATE": RATE * 1000, "ERROR": ERROR * 1000}, {"RATE": "count/ks"}),
        ({"RATE": RATE, "ERROR": ERROR}, {"RATE": "count", "ERROR": "count"}),
        ({"COUNTS": COUNTS, "ERROR": ERROR}, {"ERROR": "ct s-1"}),
    ],
)
def test_errors_end_up_in_the_unit_of_the_rates(tmp_path, columns, units):
    curves = read(tmp_path, columns, units)
    np.testing.assert_allclose([curves.rate[0], curves.error[0]], [RATE, ERROR])


def test_each_band_has_its_own_unit(tmp_path):
    curves = read(tmp_path, {"RATE1": RATE, "RATE2": RATE[::-1] * 1e3}, {"RATE2": "ct/ks"})
    np.testing.assert_allclose(curves.rate, [RATE, RATE[::-1]])


def test_errors_that_exceed_the_whole_scatter_are_reported():
    data = xt.LightCurves([RATE * 1.01, RATE[::-1] * 1.01], DT, error=[ERROR, 3 * ERROR])
    with pytest.warns(xt.XtimingWarning, match=r"channel 1 imply \d\.\d+ times more noise"):
        xt.cross_spectra(data, segment=64 * DT)


@pytest.mark.parametrize("dt", [10, 0.5, 0.03])
@pytest.mark.parametrize("with_errors", [False, True])
def test_counts_without_a_unit_are_not_silently_rates(tmp_path, dt, with_errors):
    path, options = tmp_path / "a.txt", {"rate_columns": 1, "error_columns": [2] * with_errors}
    np.savetxt(path, np.c_[np.arange(BINS) * dt, COUNTS, np.sqrt(COUNTS)])
    with pytest.warns(xt.XtimingWarning, match='holds whole numbers.*unit="count"'):
        xt.read_lightcurves(path, **options)
    curves = xt.read_lightcurves(path, unit="count", **options)
    np.testing.assert_allclose(curves.rate[0], COUNTS / dt)
    spectra = xt.cross_spectra(curves, segment=64 * dt, norm="leahy")
    np.testing.assert_allclose(spectra.noise_power, 2)
    np.testing.assert_array_equal(
        xt.read_lightcurves(path, unit="count/s", **options).rate[0], COUNTS
    )
    np.savetxt(path, np.c_[np.arange(BINS) * dt, COUNTS / dt])
    np.testing.assert_allclose(xt.read_lightcurves(path).rate[0], COUNTS / dt)


def test_counts_given_as_rates_are_reported():
    with pytest.warns(xt.XtimingWarning, match="are counts per bin, divide"):
        xt.cross_spectra(xt.LightCurves(COUNTS, DT), segment=64 * DT)


@pytest.mark.filterwarnings("ignore:.*(no unit|whole counts)")
@pytest.mark.parametrize(
    "columns",
    [
        {"flux": RATE},
        {"y": RATE * u.ct / u.s},
        {"y": RATE, "y_err": ERROR},
        {"y": RATE, "fracexp": 1 + 0 * RATE},
        {"y": RATE},
    ],
)
def test_a_table_of_fluxes_is_never_taken_for_photons(columns):
    jitter = np.random.default_rng(0).normal(0, 0.01, BINS)
    series = TimeSeries(time=Time(59000, format="mjd") + (TIME + jitter) * u.s, data=columns)
    assert xt.cross_matrix(series, segment=1290).rate.item() == pytest.approx(RATE.mean())
    with pytest.raises(ValueError, match="read_lightcurves"):
        xt.read_events(series)


def test_magnitudes_are_refused():
    with pytest.raises(ValueError, match="needs counts or count/s"):
        xt.cross_matrix(Table({"time": TIME**1.1, "mag": RATE}), segment=100)


@pytest.mark.parametrize(
    ("name", "full", "unit"),
    [("EXPOSURE", DT, "s"), ("LIVETIME", DT / 1000, "ks"), ("FRAC_EXP", 1, ""), ("FRACEXP", 1, "")],
)
def test_exposure_columns(tmp_path, name, full, unit):
    share = np.where(np.arange(BINS) % 2, 0.8, 0.76)
    share[[3, 4, 100]] = 0, 0, 0.5
    for at, values in enumerate([{"COUNTS": COUNTS}, {"RATE": RATE / share.clip(0.1)}]):
        (folder := tmp_path / str(at)).mkdir()
        curves, kept = read(folder, values | {name: share * full}, {name: unit}), share > 0.7
        np.testing.assert_allclose(curves.time, TIME[kept])
        np.testing.assert_allclose(curves.rate[0], RATE[kept] / share[kept])
        np.testing.assert_allclose(curves.error[0], ERROR[kept] / share[kept])


@pytest.mark.parametrize("vector", [True, False])
def test_each_band_is_judged_against_its_own_exposure(tmp_path, vector):
    share, counts = np.tile([[0.8], [0.4]], BINS), np.array([COUNTS, COUNTS[::-1]])
    share[1, 7] = 0.3
    columns = {"COUNTS": counts.T, "FRACEXP": share.T}
    if not vector:
        columns = {f"{n}{at + 1}": v[:, at] for n, v in columns.items() for at in range(2)}
    np.testing.assert_allclose(read(tmp_path, columns).rate, np.delete(counts / share / DT, 7, 1))


@pytest.mark.parametrize(
    ("columns", "header", "factor"),
    [
        ({}, {"DEADC": 1.25}, 1.25),
        ({"DEADC": 0.8 + 0 * TIME}, {}, 1.25),
        ({}, {"VIGNET": 0.5, "DEADC": "0.8"}, 2.5),
        ({}, {"VIGNET": 0.5, "VIGNAPP": True, "DEADC": 0.8}, 1.25),
    ],
)
def test_dead_time_and_vignetting_wherever_they_are_stated(tmp_path, columns, header, factor):
    curves = read(tmp_path, {"RATE": RATE, "ERROR": ERROR} | columns, header=header)
    np.testing.assert_allclose([curves.rate[0], curves.error[0]], [RATE * factor, ERROR * factor])
    assert "Dead time       20.0%" in repr(curves)


def test_a_bin_of_another_width_is_a_gap(tmp_path):
    widths = np.r_[[DT] * (BINS - 1), 3]
    path = curve_file(tmp_path / "a.lc", TIME, RATE, {"TIMEDEL": widths})
    with pytest.warns(xt.XtimingWarning, match="are left out"):
        assert len(xt.read_lightcurves(path).time) == BINS - 1


def test_errors_that_stingray_makes_up_are_not_taken_for_the_users():
    curve = stingray.Lightcurve(TIME, COUNTS, dt=DT, skip_checks=True)
    assert curve.counts_err.min() > np.sqrt(COUNTS.min())
    assert xt.read_lightcurves(curve).error is None
