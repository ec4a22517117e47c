"""Light curves in FITS files, tables and Stingray objects."""

import astropy.units as u
import numpy as np
import pytest
import stingray
from astropy.table import QTable, Table
from astropy.time import Time
from astropy.timeseries import BinnedTimeSeries
from helpers import assert_same, curve_file, curves, gti_table, table, write

import xtiming as xt

DATA = curves(dt=0.5, rate=40)
TIME, RATE = DATA.time, DATA.rate
ERROR = np.sqrt(RATE / 0.5)


@pytest.mark.parametrize(
    ("columns", "units", "header"),
    [
        ({"TIME": TIME, "RATE": RATE[0], "ERROR": ERROR[0]}, {}, {}),
        ({"time": TIME, "counts": np.int32(RATE[0] / 2)}, {}, {"TIMEDEL": 0.5}),
        ({"ERROR1": ERROR[0], "XAX_E": TIME * 0 + 0.25, "RATE1": RATE[0], "TIME": TIME}, {}, {}),
        ({"TIME": TIME - 0.25, "RATE": RATE[0]}, {}, {"TIMEDEL": 0.5, "TIMEPIXR": 0}),
        ({"RATE": RATE[0]}, {}, {"TIMEDEL": 0.5, "TIMEZERO": 0.25}),
        ({"TIME": TIME, "RATE": RATE[0], "TIMEDEL": TIME * 0 + 0.5}, {}, {}),
        ({"TIME": TIME / 86400, "RATE": RATE[0]}, {}, {"TIMEUNIT": "d", "TIMEDEL": 0.5 / 86400}),
        (
            {"TIME": TIME - 1.5 * 86400, "RATE": RATE[0]},
            {"TIME": "s"},
            {
                "TIMEUNIT": "d",
                "TIMEDEL": 0.5 / 86400,
                "TIMEZERI": 1,
                "TIMEZERF": 0.5,
                "TIMEZERO": 9,
            },
        ),
        ({"TIME": TIME, "RATE": RATE[0], "FRACEXP": TIME * 0 + 1.0000001}, {}, {}),
        ({"TIME": TIME, "RATE": RATE[0], "FRACEXP": TIME * 0 + 0.7}, {}, {}),
        ({"TIME": TIME, "RATE": RATE[0]}, {}, {"DEADC": 0.5, "DEADAPP": True}),
        (
            {
                "TIME": TIME,
                "COUNTS": RATE[0] / 2,
                "STAT_ERR": ERROR[0] / 2,
                "COUNT_RATE": RATE[0],
                "COUNT_RATE_ERR": ERROR[0],
            },
            {},
            {},
        ),
    ],
)
def test_forms(tmp_path, columns, units, header):
    read = xt.read_lightcurves(write(tmp_path / "a.lc", table("RATE", columns, units, **header)))
    assert read.dt == 0.5
    np.testing.assert_allclose(read.time, TIME, atol=1e-9)
    np.testing.assert_allclose(read.rate, RATE[:1])
    if any("ERR" in name for name in columns):
        np.testing.assert_allclose(read.error, ERROR[:1])


def test_vector_columns_with_a_band_table(tmp_path):
    bands = table("ENEBAND", {"E_MIN": np.float32([1, 2, 3]), "E_MAX": np.float32([2, 3, 4])})
    path = curve_file(tmp_path / "a.lc", TIME, RATE.T, {"ERROR": ERROR.T}, [bands])
    read = xt.read_lightcurves(path)
    np.testing.assert_array_equal(read.bands, DATA.bands)
    assert_same(xt.cross_spectra(read, segment=16), xt.cross_spectra(DATA, segment=16))


@pytest.mark.parametrize(
    ("header", "band"),
    [
        ({"TELESCOP": "NICER", "PHALCUT": 29, "PHAHCUT": 57}, [0.29, 0.58]),
        ({"TELESCOP": "XMM", "CHANMIN": 300.0, "CHANMAX": 2000.0}, [0.3, 2]),
        ({"TELESCOP": "XMM", "CHANMIN": 300.0, "DSTYP2": "PI", "DSVAL2": ":2000"}, [0.3, 2]),
        ({"TELESCOP": "CHANDRA", "DSTYP1": "energy", "DSVAL1": "500:7000"}, [0.5, 7]),
        ({"TELESCOP": "XTE", "CPIX": "6-13"}, [6, 14]),
        ({"PHALCUT": 5, "PHAHCUT": 9}, [5, 10]),
    ],
)
def test_band_from_the_header(tmp_path, header, band):
    read = xt.read_lightcurves(curve_file(tmp_path / "a.lc", TIME, RATE[0], **header))
    np.testing.assert_allclose(read.bands, [band])


def test_gaps(tmp_path):
    exposed, counts = np.full(len(TIME), 0.7), np.int16(RATE[0] / 2)
    exposed[10], counts[20] = 0.5, -99
    hdu = table("RATE", {"TIME": TIME, "COUNTS": counts, "FRACEXP": exposed}, TNULL2=-99)
    path = write(tmp_path / "a.lc", hdu, gti_table([(0, 100), (110, 256)]))
    read = xt.read_lightcurves(path)
    assert read.gti.tolist() == [[0, 5], [5.5, 10], [10.5, 100], [110, 256]]
    np.testing.assert_allclose(read.rate[0, :5], RATE[0, :5] / 0.7)
    np.testing.assert_allclose(read.error[0, :5], ERROR[0, :5] / 0.7, rtol=1e-6)
    assert len(xt.read_lightcurves(path, min_exposure=0.5).gti) == 3
    assert xt.read_lightcurves(path, gti=[(20.2, 300)], time_range=(0, 50)).gti.tolist() == [
        [20.5, 50]
    ]


def test_dead_time_correction_scales_the_noise(tmp_path):
    path = curve_file(tmp_path / "a.lc", TIME, RATE[0], DEADC=0.8, DEADAPP=False)
    read = xt.read_lightcurves(path)
    np.testing.assert_allclose(read.rate, RATE[:1] / 0.8)
    np.testing.assert_allclose(read.error, ERROR[:1] / 0.8)
    np.testing.assert_allclose(xt.read_lightcurves(path, deadc=False).rate, RATE[:1])


def band_file(path, low, high, time=TIME, rate=RATE[1], **header):
    return curve_file(path, time, rate, TELESCOP="NICER", PHALCUT=low, PHAHCUT=high, **header)


def test_files_are_aligned_exactly(tmp_path):
    hard = band_file(
        tmp_path / "a.lc", 200, 299, TIME[7:] - 0.25, RATE[1, 7:], TIMEDEL=0.5, TIMEPIXR=0
    )
    soft = band_file(tmp_path / "b.lc", 100, 199, TIME[:-3], RATE[0, :-3])
    read = xt.read_lightcurves([hard, soft])
    np.testing.assert_array_equal(read.rate, RATE[:2, 7:-3])
    assert read.bands.tolist() == [[1, 2], [2, 3]]
    with pytest.raises(ValueError, match=r"puts .*a\.lc below .*b\.lc"):
        xt.read_lightcurves([hard, soft], [1, 2, 3])


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"low": 150, "high": 299}, "overlap"),
        ({"low": 200, "high": 299, "time": TIME + 0.1}, "offset by 0.1 s"),
        ({"low": 200, "high": 299, "time": TIME * 2}, "different bins"),
        ({"low": 200, "high": 299, "time": TIME + 1000}, "no time in common"),
    ],
)
def test_files_that_do_not_go_together(tmp_path, second, message):
    paths = [band_file(tmp_path / "a.lc", 100, 199), band_file(tmp_path / "b.lc", **second)]
    with pytest.raises(ValueError, match=rf"a\.lc.*b\.lc.*{message}"):
        xt.read_lightcurves(paths)


def test_half_missing_band_must_be_given(tmp_path):
    paths = [
        curve_file(tmp_path / f"{low}.lc", TIME, RATE[0], TELESCOP="XMM", CHANMIN=low)
        for low in (300, 2000)
    ]
    with pytest.raises(ValueError, match=r"300\.lc does not give its whole band.*bands="):
        xt.read_lightcurves(paths)
    assert xt.read_lightcurves(paths, [0.3, 2, 10]).bands.tolist() == [[0.3, 2], [2, 10]]


def test_nan_time(tmp_path):
    with pytest.raises(ValueError, match=r"row 1 of .*a\.lc is NaN"):
        xt.read_lightcurves(curve_file(tmp_path / "a.lc", np.r_[np.nan, TIME[1:]], RATE[0]))


def test_tables_and_stingray_objects(tmp_path):
    expected = xt.cross_spectra(DATA, segment=16)
    per_ks = {name: r * 1000 * u.ct / u.ks for name, r in zip("abc", RATE, strict=True)}
    start = Time(60000, format="mjd", scale="tt")
    QTable({"time": TIME * 1000 * u.ms, **per_ks}).write(tmp_path / "a.ecsv")
    forms = [
        Table({"time": TIME, "rate": RATE.T, "error": ERROR.T}),
        tmp_path / "a.ecsv",
        BinnedTimeSeries(time_bin_start=start, time_bin_size=0.5 * u.s, data={"rate": RATE.T}),
        [stingray.Lightcurve(TIME, rate / 2, dt=0.5, skip_checks=True) for rate in RATE],
    ]
    for form in forms:
        assert_same(xt.cross_spectra(xt.read_lightcurves(form, [1, 2, 3, 4]), segment=16), expected)
    assert_same(xt.cross_spectra(forms[0], segment=16), expected)


@pytest.mark.parametrize(
    "exposures", [{}, {"ONTIME": 1}, {"ONTIME": 1, "LIVETIME": 0.8}, {"LIVETIME": 0.8}]
)
def test_dead_time_is_corrected_once_whichever_exposure_is_given(exposures):
    from astropy.table import Table

    columns = {"TIME": np.arange(9.0), "COUNTS": np.full(9, 800)}
    columns |= {name: np.full(9, value) for name, value in exposures.items()}
    curves = xt.read_lightcurves(Table(columns, meta={"DEADC": 0.8, "DEADAPP": False}))
    np.testing.assert_allclose(curves.rate, 1000, rtol=1e-6)


@pytest.mark.parametrize(
    ("mission", "epoch", "unit", "dt"),
    [("TESS", 2457000, "BJD - 2457000, days", 120), ("Kepler", 2454833, "BJD - 2454833", 58.84876)],
)
def test_an_optical_light_curve_serves_as_a_reference(tmp_path, mission, epoch, unit, dt):
    from helpers import table, write

    rng = np.random.default_rng(0)
    seconds = dt * (1 + 3e-6) * np.arange(4000)  # barycentring stretches the bins

    def signal(time):
        return 1 + 0.3 * np.sin(2 * np.pi * time / (20 * dt))

    flux = np.float32(8700 * signal(seconds - 0.5 * dt) + rng.normal(0, 12, 4000))
    flux[3000:3010] = np.nan
    quality = np.zeros(4000, np.int32)
    quality[[1000, 2000]] = 32, 1024  # a momentum dump is a gap, and the other flag is harmless
    columns = {"TIME": 1325.25 + seconds / 86400, "TIMECORR": 0 * flux, "SAP_FLUX": 2 * flux}
    columns |= {"SAP_FLUX_ERR": 9 + 0 * flux, "SAP_BKG": 0 * flux, "PDCSAP_FLUX": flux}
    columns |= {"PDCSAP_FLUX_ERR": 12 + 0 * flux, "QUALITY": quality, "MOM_CENTR1": 0 * flux}
    units = {name: "e-/s" for name in columns if "SAP" in name} | {"TIME": unit}
    header = {"TELESCOP": mission, "TIMEUNIT": "d", "TIMEDEL": dt / 86400, "TIMEPIXR": 0.5}
    header |= {"BJDREFI": epoch, "BJDREFF": 0.0, "TIMESYS": "TDB", "DEADC": 0.792}
    optical = xt.read_lightcurves(
        write(tmp_path / "a", table("LIGHTCURVE", columns, units, **header))
    )
    assert optical.dt == pytest.approx(dt)
    assert len(optical.time) == 3989
    assert optical.rate.mean() == pytest.approx(8700, rel=1e-3)

    time = np.sort(rng.uniform(0, seconds[-1], 200_000))
    time = time[1.3 * rng.random(len(time)) < signal(time)]
    cards = {
        "MJDREFI": epoch - 2400001 + 1325,
        "MJDREFF": 0.75,
        "TIMESYS": "TDB",
        "TIMEREF": "SOLARSYSTEM",
    }
    gti = table("GTI", {"START": [0.0], "STOP": seconds[-1:]})
    x_rays = xt.read_events(write(tmp_path / "b", table("EVENTS", {"TIME": time}, **cards), gti))
    around = (0.049 / dt, 0.051 / dt)
    spectra = xt.cross_spectra(
        x_rays, segment=200 * dt, reference=xt.Reference(optical), frequencies=around
    )
    assert spectra.value.sel(quantity="time_lag").item() == pytest.approx(-0.5 * dt, rel=0.2)
