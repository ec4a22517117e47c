"""Bands that hold the same photons are refused or reported, with the way out."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import assert_same, curve_file, curves, event_file, poisson_times

import xtiming as xt

DATA = curves(exposure=4096, dt=0.5, rate=30, width=0.05)
SOFT, MIDDLE, HARD = DATA.rate
OPTIONS = {"segment": 64, "frequencies": (0, 1)}


def xmm(path, rate, low, high, **header):
    header = {"TELESCOP": "XMM", "INSTRUME": "EPN", "CHANMIN": low, "CHANMAX": high} | header
    return curve_file(path, DATA.time, rate, **header)


def test_disjoint_bands_are_chosen_from_overlapping_ones(tmp_path):
    edges = {"E_MIN1": 1, "E_MAX1": 4, "E_MIN2": 1, "E_MAX2": 2, "E_MIN3": 2.0, "E_MAX3": "4"}
    rates = np.array([SOFT + MIDDLE + HARD, SOFT, MIDDLE + HARD])
    exposed = np.ones(rates.shape)
    exposed[0, 9] = 0  # in a band that is left out
    one = curve_file(tmp_path / "a.lc", DATA.time, rates.T, {"FRACEXP": exposed.T}, **edges)
    bands = [(1000, 4000), (1000, 2000), (2000, 4000)]
    three = [xmm(tmp_path / f"{at}.lc", rates[at], *band) for at, band in enumerate(bands)]
    for paths in (one, three):
        for labels in (None, [1, 2, 3, 4]):
            with pytest.raises(ValueError, match=r"overlap.*bands=\[\(1, 2\), \(2, 4\)\]"):
                xt.read_lightcurves(paths, labels)
        with pytest.raises(ValueError, match=r"or some of theirs: \[\(1, 4\)"):
            xt.read_lightcurves(paths, [1, 3])
        assert_same(
            xt.cross_spectra(xt.read_lightcurves(paths, [1, 2, 4]), **OPTIONS),
            xt.cross_spectra(DATA, bands=[1, 2, 4], **OPTIONS),
        )
        np.testing.assert_array_equal(xt.read_lightcurves(paths, [(2, 4)]).rate, rates[2:])


def test_erosita(data):
    path = data / "erosita/LightCurve_bexvar.fits"
    with pytest.raises(ValueError, match=r"bands=\[\(0.2, 2.3\), \(2.3, 5\)\]"):
        xt.read_lightcurves(path)
    read, rows = xt.read_lightcurves(path, [0.2, 2.3, 5], min_exposure=0.3), fits.getdata(path)
    kept = np.isin(rows["TIME"], read.time)
    assert kept.sum() == len(read.time) > 15
    np.testing.assert_array_equal(read.rate.T, rows["RATE"][kept, 1:])
    np.testing.assert_array_equal(read.error.T, rows["RATE_ERR"][kept, 1:])
    assert xt.cross_spectra(read, segment=300, norm="abs").n_segments >= 4


def test_a_reference_curve_of_the_same_detector(tmp_path):
    subject = xt.read_lightcurves(xmm(tmp_path / "soft.lc", SOFT, 300, 1000))
    total = xt.read_lightcurves(xmm(tmp_path / "all.lc", SOFT + HARD, 300, 10000))
    with pytest.raises(ValueError, match=r"all\.lc, shares photons.*reference=\(low, high\)"):
        xt.cross_spectra(subject, reference=total, **OPTIONS)
    for name, low, header in (
        ("hard", 1000, {}),
        ("mos", 300, {"INSTRUME": "EMOS1"}),
        ("half", 300, {}),
    ):
        other = xt.read_lightcurves(xmm(tmp_path / name, HARD, low, 10000, **header))
        assert xt.cross_spectra(subject, reference=other, **OPTIONS).cross_noise == 0


def test_shared_photons_are_seen_without_a_header():
    soft, both = (xt.LightCurves(rate, 0.5) for rate in (SOFT, [SOFT, SOFT + HARD]))
    events = xt.Events(poisson_times(20, 1024), gti=[(0, 1024)])
    for data, reference in (
        (soft, xt.LightCurves(SOFT + MIDDLE + HARD, 0.5)),
        (both, None),
        (events, xt.bin_events(events, dt=0.5)),
    ):
        with pytest.warns(xt.XtimingWarning, match="hold some of the same photons"):
            xt.cross_spectra(data, reference=reference, **OPTIONS)


def test_the_broad_band_of_maxi_j1820_is_no_separate_reference(data, maxi):
    (path,) = (data / "maxij1820-nicer").glob("*_reference*")
    with pytest.raises(ValueError, match="shares photons"):
        xt.cross_spectra(maxi, reference=xt.read_lightcurves(path), segment=30.72)


def test_event_files_that_start_at_different_times(tmp_path):
    time = poisson_times(2000, 100)
    whole = xt.read_events(event_file(tmp_path / "a.evt", time))
    late = xt.read_events(event_file(tmp_path / "b.evt", time[time > 60][::3], gti=[(60, 100)]))
    with pytest.raises(ValueError, match="shares photons"):
        xt.cross_spectra(late, reference=whole, segment=4)
