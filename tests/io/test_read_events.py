"""Event files."""

import gzip
import shutil

import astropy.units as u
import numpy as np
import pytest
import stingray
from astropy.io import fits
from astropy.table import Table
from astropy.time import Time
from astropy.timeseries import TimeSeries
from helpers import assert_same, event_file, gti_table, poisson_times, table, write

import xtiming as xt

TIMES = poisson_times(30, 100)
PI = np.random.default_rng(0).integers(50, 300, len(TIMES))


def counts(events, bands, segment=100):
    matrix = xt.cross_matrix(events, segment=segment, dt=segment / 4096, bands=bands)
    return matrix, np.rint(matrix.rate.values * matrix.attrs["exposure"])


@pytest.mark.parametrize(
    ("mission", "instrument", "low", "high"),
    [
        ("NICER", "XTI", 1.0, 1.01),
        ("SWIFT", "XRT", 1.0, 1.01),
        ("NuSTAR", "FPMB", 5.6, 5.64),
        ("XMM", "EMOS1", 0.1, 0.101),
        ("IXPE", "GPD", 4.0, 4.04),
        ("CHANDRA", "ACIS", 1.4454, 1.46),
        ("HXMT", "LE", 0.1 + 1300 / 1536, 0.1 + 1313 / 1536),
        ("HXMT", "ME", 3 + 6000 / 1024, 3 + 6060 / 1024),
        ("HXMT", "HE", 15 + 37000 / 256, 15 + 37370 / 256),
        ("XRISM", "XTEND", 0.6, 0.606),
        ("XRISM", "RESOLVE", 0.05, 0.0505),
        ("SUZAKU", "XIS1", 0.365, 0.36865),
        ("eROSITA", "TM3", 0.1, 0.101),
    ],
)
def test_energy_rules(tmp_path, mission, instrument, low, high):
    path = event_file(tmp_path / "a.evt", TIMES, TELESCOP=mission, INSTRUME=instrument)
    matrix, found = counts(xt.read_events(path), None)
    assert list(found) == [len(TIMES)]
    np.testing.assert_allclose([matrix.energy_low[0], matrix.energy_high[0]], [low, high])


@pytest.mark.parametrize("name", [("ASTROSAT", "SXT"), ("EP", "FXT"), ("NEW", "THING")])
def test_without_a_rule_bands_are_channels_until_a_response_is_given(tmp_path, name):
    path = event_file(tmp_path / "a.evt", TIMES, PI, TELESCOP=name[0], INSTRUME=name[1])
    matrix, found = counts(xt.read_events(path), [50, 100, 300])
    assert matrix.energy.attrs == {"long_name": "Detector channel", "units": ""}
    assert list(found) == [np.sum(PI < 100), np.sum(PI >= 100)]
    with pytest.raises(ValueError, match="response="):
        counts(xt.read_events(path), [1, 2] * u.keV)
    edges = np.float32(np.arange(401) * 0.02)
    bounds = {"CHANNEL": np.arange(1, 401), "E_MIN": edges[:-1], "E_MAX": edges[1:]}
    response = write(tmp_path / "a.rmf", table("EBOUNDS", bounds))
    matrix, found = counts(xt.read_events(path, response=response), [1.001, 2.009])
    assert (matrix.energy_low[0], matrix.energy_high[0]) == (1.0, 2.0)
    assert list(found) == [np.sum((PI >= 51) & (PI < 101))]


def test_band_counts_are_channel_sums(tmp_path):
    path = event_file(
        tmp_path / "a.evt",
        np.linspace(1, 99, 1500),
        np.arange(1500),
        TELESCOP="NICER",
        TIMEDEL=4e-8,
    )
    matrix, found = counts(xt.read_events(path), [0.2, 0.29, 0.57, 1.154, 10])
    assert list(found) == [9, 28, 58, 885]
    assert list(matrix.energy_high) == [0.29, 0.57, 1.15, 10]
    with pytest.warns(xt.XtimingWarning, match="hold no whole channel"):
        counts(xt.read_events(path), [0.2, 0.201, 0.3])


def test_unusual_layout(tmp_path):
    """Lower case, days, split TIMEZERO, a named column, scaled integers, events not first."""
    columns = {"arrival": TIMES / 86400, "e": np.float32(PI * 10 + 5)}
    events = table(
        "photons", columns, {"arrival": "d", "e": "eV"}, TIMEZERI=1000, TIMEZERF=0.25, TIMEZERO=7.0
    )
    path = write(
        tmp_path / "a.fits",
        gti_table([(0, 100)], "STDGTI", TIMEZERO=1000.25),
        events,
        TELESCOP="NICER",
    )
    read = xt.read_events(path, time_column="ARRIVAL", energy_column="E")
    np.testing.assert_allclose(read.time, TIMES + 1000.25, atol=1e-9)
    np.testing.assert_allclose(read.energy, PI * 0.01 + 0.005, rtol=1e-6)
    assert "NICER" in repr(read)
    unsigned = fits.Column("PI", "I", bzero=32768, array=np.uint16(PI + 40000))
    hdu = fits.BinTableHDU.from_columns([fits.Column("TIME", "D", array=TIMES), unsigned])
    np.testing.assert_array_equal(
        xt.read_events(write(tmp_path / "b.fits", hdu, gti_table([0, 100])))["pi"], PI + 40000
    )


def test_timepixr_makes_no_lag(tmp_path):
    ticks = np.floor(TIMES * 8) / 8
    early = event_file(tmp_path / "a.evt", ticks, TIMEDEL=0.125, TIMEPIXR=0.0)
    centred = event_file(tmp_path / "b.evt", ticks + 0.0625, TIMEDEL=0.125, TIMEPIXR=0.5)
    options = {"segment": 10, "dt": 0.125, "noise": "none", "bias": "none"}
    spectra = xt.cross_spectra(xt.read_events(early), reference=xt.read_events(centred), **options)
    np.testing.assert_allclose(spectra.value.sel(quantity="time_lag"), 0, atol=1e-12)


def test_gzip_equals_plain_and_a_changed_file_is_noticed(tmp_path):
    path = event_file(tmp_path / "a.evt", TIMES, PI, TELESCOP="NICER")
    (tmp_path / "b.evt.gz").write_bytes(gzip.compress(path.read_bytes()))
    plain, packed = xt.read_events(path), xt.read_events(tmp_path / "*.gz")
    assert_same(xt.cross_spectra(plain, segment=10), xt.cross_spectra(packed, segment=10))
    shutil.move(event_file(tmp_path / "c.evt", TIMES[:900]), path)
    with pytest.raises(ValueError, match=r"a\.evt has changed"):
        xt.cross_spectra(plain, segment=10)


def test_detectors_share_their_good_times(tmp_path):
    a = event_file(tmp_path / "a.evt", TIMES, gti=[(50, 100), (0, 30), (30, 60)])
    b = event_file(tmp_path / "b.evt", TIMES + 3, gti=[(3, 103)])
    matrix, found = counts(xt.read_events([a, b]), None, 16)
    assert (matrix.attrs["n_segments"], matrix.attrs["detectors"]) == (6, 2)
    assert found.sum() == np.sum((TIMES >= 3) & (TIMES < 99)) + np.sum(TIMES < 96)
    later = event_file(tmp_path / "c.evt", TIMES + 500, gti=[(500, 600)])
    with pytest.raises(ValueError, match="pass the list to cross_matrix"):
        xt.read_events([a, later])
    with pytest.raises(ValueError, match="given twice"):
        xt.read_events([a, a])
    with pytest.raises(ValueError, match="same photons"):
        xt.read_events([a, event_file(tmp_path / "part.evt", TIMES[::3])])
    with pytest.raises(ValueError, match="different energy channels"):
        xt.read_events([a, event_file(tmp_path / "d.evt", TIMES, TELESCOP="NICER")])


def test_time_systems(tmp_path):
    def read(name, shift=0, **header):
        path = event_file(tmp_path / name, TIMES + shift, gti=[(shift, shift + 100)], **header)
        return xt.read_events(path)

    subject = read("a", TIMESYS="TDB", TIMEREF="SOLARSYSTEM", MJDREFI=55000, MJDREFF=0.5)
    options = {"segment": 10, "dt": 0.25, "noise": "none", "bias": "none"}
    earlier = read("b", 1.5 * 86400, TIMESYS="TDB", MJDREF=54999.0)
    spectra = xt.cross_spectra(subject, reference=earlier, **options)
    np.testing.assert_allclose(spectra.value.sel(quantity="raw_coherence"), 1)
    for name, header in {"c": {"TIMESYS": "TT"}, "d": {"TIMEREF": "LOCAL"}}.items():
        with pytest.raises(ValueError, match="time systems do not match"):
            xt.cross_spectra(subject, reference=read(name, 0.5, **header), **options)


def test_selection(tmp_path):
    path = event_file(tmp_path / "a.evt", TIMES, PI, TELESCOP="NICER")
    (tmp_path / "gti.txt").write_text("10 40\n60 95\n")
    wanted = ((TIMES > 20) & (TIMES < 40)) | ((TIMES > 60) & (TIMES < 95))
    wanted &= (PI >= 100) & (PI < 200)
    in_fits = write(tmp_path / "gti.fits", gti_table([(10, 40), (60, 95)]))
    for gti in ([(10, 40), (60, 95)], in_fits, tmp_path / "gti.txt"):
        for where in (
            {"energy": (1, 2)},
            {"pi": list(range(100, 200))},
            lambda r: r["PI"] // 100 == 1,
        ):
            events = xt.read_events(path, gti=gti, time_range=(20, 500), where=where)
            np.testing.assert_array_equal(events.time, TIMES[wanted])
    assert counts(events, [0.5, 3], 5)[1] == wanted.sum()


def test_tables_and_stingray_objects():
    energy, options = PI * 0.01, {"segment": 10, "dt": 0.125, "bands": [0.5, 1.5, 3]}
    expected = xt.cross_spectra(xt.Events(TIMES, energy, [(0, 100)]), **options)
    in_table = Table(
        {"Time": TIMES * u.s, "energy": energy * 1000 * u.eV}, meta={"gti": [(0, 100)]}
    )
    series = TimeSeries(
        time=Time(60000, format="mjd", scale="tt") + TIMES * u.s, data={"energy": energy}
    )
    in_stingray = stingray.EventList(TIMES, energy=energy, gti=[[0, 100]])
    for data in (in_table, in_stingray, xt.read_events(series, gti=[(0, 100)])):
        assert_same(xt.cross_spectra(data, **options), expected)


def damaged(good):
    rows = f"NAXIS2  = {len(TIMES):20d}".encode()
    return {
        "is empty": b"",
        "not a FITS file": b"<html>Not found</html>",
        "ends after 100 bytes": good[:100],
        "header of extension 1": good[:3000],
        "truncated.*should hold": good[:9000],
        "header of extension 2": good[:-4000],
        "cannot be decompressed": gzip.compress(good)[:-500],
        "claims an absurd size": good.replace(rows, b"NAXIS2  = " + b"9".rjust(6) + b"9" * 14),
        "absurd size|damaged": good.replace(rows, b"NAXIS2  = " + b"-5".rjust(20)),
        "absurd|damaged": good.replace(
            b"TFIELDS =                    2", b"TFIELDS =           2000000000", 1
        ),
        "absurd number of axes": good.replace(
            b"NAXIS   =                    0", b"NAXIS   =           2000000000"
        ),
        "damaged": good.replace(b"TFORM1  = 'D ", b"TFORM1  = '9D", 1),
    }


def test_damaged_files(tmp_path):
    good, path = event_file(tmp_path / "good.evt", TIMES).read_bytes(), tmp_path / "bad.evt"
    for message, contents in damaged(good).items():
        path.write_bytes(contents)
        with pytest.raises(ValueError, match=rf"bad\.evt.*({message})"):
            xt.read_events(path)
        with pytest.raises(ValueError, match=r"bad\.evt"):
            xt.read_lightcurves(path)


def test_wrong_files(tmp_path):
    cases = {
        "row 3 of .*a.evt is NaN": event_file(tmp_path / "a.evt", [1, 2, np.nan]),
        "b.evt holds no events": event_file(tmp_path / "b.evt", []),
        "c.lc is a light curve": write(
            tmp_path / "c.lc", table("RATE", {"TIME": TIMES, "RATE": TIMES})
        ),
        "d.gti is not an event list": write(tmp_path / "d.gti", gti_table([0, 1])),
        "e.img is not an event list": write(tmp_path / "e.img"),
        "f.evt has TIMEZERO = 'soon'": event_file(tmp_path / "f.evt", TIMES, TIMEZERO="soon"),
    }
    for message, path in cases.items():
        with pytest.raises(ValueError, match=message):
            xt.read_events(path)
    with pytest.raises(FileNotFoundError, match=r"missing\.evt does not exist"):
        xt.read_events(tmp_path / "missing.evt")
    with pytest.raises(ValueError, match=r"use xt\.read_events"):
        xt.read_lightcurves(tmp_path / "a.evt")


def test_summary_keeps_text_as_text(tmp_path):
    path = event_file(
        tmp_path / "<i>.evt", TIMES, PI, TELESCOP="NICER", OBJECT="<b>X</b>", TIMEDEL=4e-8
    )
    page = xt.read_events(path)._repr_html_()
    assert "<b>" not in page
    assert "<i>" not in page
    for text in ("NICER", "&lt;b&gt;X", "100 s", "count/s", "keV", "4e-08 s", "Longest stretch"):
        assert text in page


def test_simultaneous_detectors_are_no_separate_observations(tmp_path):
    a, b, later = (
        xt.read_events(event_file(tmp_path / name, poisson_times(30, 100, seed), MJDREF=day))
        for seed, (name, day) in enumerate(
            {"a.evt": 55000.0, "b.evt": 55000.0, "c.evt": 55001.0}.items()
        )
    )
    assert xt.cross_matrix([a, later], segment=10).attrs["n_segments"] == 20
    with pytest.raises(ValueError, match=r"a\.evt and .*b\.evt are simultaneous"):
        xt.cross_matrix([a, later, b], segment=10)
    with pytest.raises(ValueError, match="twice"):
        xt.cross_matrix([a, a], segment=10)


def test_erosita_energies_are_in_ev_whatever_the_response(tmp_path):
    energy = np.float32(PI * 2.5 * np.where(np.arange(len(PI)) % 5, 1, -1))
    events = table("EVENTS", {"TIME": TIMES, "PI": energy}, TELESCOP="eROSITA", INSTRUME="TM1")
    path, edges = (
        write(tmp_path / "a.fits", events, gti_table([0, 100], "GTI1")),
        np.arange(1025) / 100,
    )
    bounds = {"CHANNEL": np.arange(1024), "E_MIN": edges[:-1], "E_MAX": edges[1:]}
    for response in (None, write(tmp_path / "a.rmf", table("EBOUNDS", bounds))):
        np.testing.assert_allclose(
            xt.read_events(path, response=response).energy, energy[energy > 0] / 1e3, 1e-6
        )
