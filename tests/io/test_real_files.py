"""Every real file loads, with the counts that astropy reads and the spectra that Stingray gives."""

import warnings

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import IXPE_HOLE
from stingray import fourier

import xtiming as xt

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(dead time|no GTI table|no FRACEXP):xtiming.XtimingWarning"
)


@pytest.mark.filterwarnings(
    "ignore:.*(fit in no segment|would alias|are outliers)"
)  # of long segments
def test_every_event_file(data):
    paths = [path for path in (data / "events").iterdir() if "usrgti" not in path.name]
    assert len(paths) >= 11
    for path in paths:
        with warnings.catch_warnings(action="ignore"), fits.open(path) as hdus:
            header = hdus[1].header
            time = hdus[1].data["TIME"] + header.get("TIMEZERO", 0)
            time += (0.5 - header.get("TIMEPIXR", 0.5)) * header.get("TIMEDEL", 0)
            good = np.ones(len(time), bool)
            for hdu in (hdu for hdu in hdus if hdu.name == "GTI"):
                local = time[:, None] - hdu.header.get("TIMEZERO", 0)
                good &= ((local >= hdu.data["START"]) & (local < hdu.data["STOP"])).any(axis=1)
        events = xt.read_events(path)
        assert events.n_events == good.sum(), path
        spectra = xt.cross_spectra(events, segment=events.longest_stretch / 4)
        length, expected = spectra.attrs["segment"], 0
        for start, stop in events.gti:
            end = start + length * np.floor((stop - start) / length + 1e-9)
            expected += np.sum((time >= start) & (time < end))
        # One event may sit on the very end of the segments.
        assert abs(spectra.attrs["total_rate"] * spectra.attrs["exposure"] - expected) < 1.01, path
        assert np.isfinite(spectra.value.sel(quantity="power")).any()


@pytest.mark.filterwarnings("ignore:The power falls")  # AGN have red noise
@pytest.mark.filterwarnings("ignore:.*fit in no segment")
@pytest.mark.slow
def test_every_light_curve(data):
    folders = ("lightcurves", "1es1927-xmm", "maxij1820-nicer")
    paths = [path for folder in folders for path in (data / folder).iterdir()]
    assert len(paths) >= 60
    for path in paths:
        curves = xt.read_lightcurves(path)
        if path.suffix == ".txt":
            rate = np.loadtxt(path, skiprows=3)[:, 1]
        else:
            rows = fits.getdata(path, 1)
            rate = rows["RATE" if "RATE" in rows.names else "RATE1"]
            if "FRACEXP" in rows.names:
                exposed = rows["FRACEXP"]
                rate = rate[np.isfinite(rate) & (exposed >= 0.9 * np.median(exposed[exposed > 0]))]
        if path.name.startswith("PN_source"):  # its good times make some bins gaps
            rate = rate[np.isin(rows["TIME"], curves.time)]
            assert len(rate) > 200
        np.testing.assert_array_equal(curves.rate[0], rate)
        spectra = xt.cross_spectra(curves, segment=curves.longest_stretch / 4, norm="abs")
        assert np.isfinite(spectra.value.sel(quantity="power")).all()


def test_user_gti_file(data):
    start = fits.getdata(data / "events/usrgti.fits")["START"]
    table = Table({"time": np.r_[start + 0.5, start - 0.5]})
    assert xt.read_events(table, gti=data / "events/usrgti.fits").n_events == len(start)


def test_cygnus_x1_noise_comes_from_its_errors(data):
    curves = xt.read_lightcurves(data / "lightcurves/cygx1_test_20ms_2to4keV.lc.gz")
    spectra = xt.cross_spectra(curves, segment=20, norm="leahy")
    np.testing.assert_allclose(spectra.noise_power, 2.2, rtol=0.005)
    with pytest.warns(xt.XtimingWarning, match="not whole counts"):
        xt.cross_spectra(curves, segment=20, noise="poisson")


@pytest.mark.parametrize(
    ("pattern", "pulse", "segment", "hole"),
    [("mistery*", 1.43, 64, None), ("ixpe*", 0.207, 256, IXPE_HOLE)],
)
def test_pulsars_pulse(data, pattern, pulse, segment, hole):
    matrix = xt.cross_matrix(
        xt.read_events(data / "events" / pattern, exclude=hole), segment=segment, dt=segment / 512
    )
    power = matrix.xt.regroup(99).xt.spectra(rebin=1).raw_power[0].sel(frequency=slice(0.1, None))
    assert power.idxmax() == pytest.approx(pulse, abs=1 / segment)


def test_ixpe_has_good_time_without_events(data):
    events = xt.read_events(data / "events" / "ixpe*")
    assert np.sum(np.abs(events.time - np.mean(IXPE_HOLE)) < 70) == 0
    with pytest.warns(xt.XtimingWarning, match=r"hold 154.6 s of good time with no event"):
        xt.cross_matrix(events, segment=256)


def test_against_stingray(data, maxi):
    first = maxi.select(time_range=maxi.gti[1] + [0, 1e-3])
    part = xt.cross_spectra(
        first, segment=30.72, reference=np.eye(40)[3], rebin=1, norm="abs", noise="none"
    )
    time, counts = (np.arange(len(first.time)) + 0.5) * 0.03, first.rate.astype(float) * 0.03
    options = {"segment_size": 30.72, "dt": 0.03, "norm": "abs", "silent": True}
    gti = np.array([[0, time[-1] + 0.015]])
    theirs = fourier.avg_cs_from_timeseries(
        time, time, gti, fluxes1=counts[30], fluxes2=counts[3], **options
    )
    assert theirs.meta["m"] == part.attrs["n_segments"]
    np.testing.assert_allclose(part.frequency, theirs["freq"])
    np.testing.assert_allclose(
        part.raw_real[30] + 1j * part.raw_imag[30], theirs["power"], rtol=1e-7
    )

    events = xt.read_events(data / "events/mistery_psr.evt.gz")
    ours = xt.cross_spectra(events, segment=64, dt=1 / 16, bands=[35, 1200], rebin=1, noise="none")
    chosen = events.time[(events["pi"] >= 35) & (events["pi"] < 1200)]
    theirs = fourier.avg_pds_from_timeseries(
        chosen, events.gti, 64, 1 / 16, norm="frac", silent=True
    )
    assert theirs.meta["m"] == ours.attrs["n_segments"]
    # A handful of events within rounding of a bin's edge fall differently.
    np.testing.assert_allclose(ours.raw_power[0], theirs["power"], rtol=2e-3)
