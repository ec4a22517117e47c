"""Each mistake gets an error that says what to do."""

import tracemalloc

import astropy.units as u
import numpy as np
import pytest
import xarray as xr
from helpers import curves, poisson_times

import xtiming as xt

DATA = curves()
TIMES = poisson_times(50, 100)
EVENTS = xt.Events(TIMES, np.linspace(1, 4, len(TIMES)), [(0, 100)])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reference": (20, 30)}, r"is empty.*cover 1–4 keV"),
        ({"reference": np.zeros(3)}, "every weight is zero"),
        ({"reference": np.ones(4)}, "3 finite weights"),
        ({"reference": (3, 1)}, r"reversed.*Write \(1, 3\)"),
        ({"reference": (1, 3) * u.s}, "reference is in s.*keV"),
        ({"frequencies": [(2, 1)]}, r"reversed.*Write \(1, 2\)"),
        ({"frequencies": [(0.07, 0.08)]}, "no Fourier frequency.*steps of 0.0625 Hz"),
        ({"frequencies": [(100, 200)]}, "no Fourier frequency.*shorter dt"),
        ({"frequencies": [(1, 2)] * u.keV}, "frequencies is in keV.*Hz"),
        ({"frequencies": [(1, 2)], "rebin": 1.5}, "not both"),
        ({"frequencies": [(1, 2), (1, 2)]}, "same mean"),
        ({"rebin": 0.2}, "Try rebin=1.2"),
        ({"norm": "fractional"}, "Did you mean 'frac'"),
        ({"errors": "freq"}, "Did you mean 'frequency'"),
        ({"bias": "iter"}, "Did you mean 'iterate'"),
        ({"noise": "poison"}, "Did you mean 'poisson'"),
        ({"noise": "errors"}, "needs light curves with errors"),
        ({"noise": [1, 2]}, "each of the 3 channels"),
        ({"noise": -1}, "not negative"),
        ({"background": 5}, "3 rates in count/s"),
        ({"background": [0, 0, 1000]}, 'band 3–4 keV.*norm="abs"'),
        ({"reference": (1, 2), "remove_subject": True}, "Widen the reference"),
    ],
)
def test_spectra_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        xt.cross_matrix(DATA, segment=16).xt.spectra(**options)
    with pytest.raises(ValueError, match=message):
        xt.cross_spectra(DATA, segment=16, **options)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"segment": 300}, "longest good stretch.*256 s.*shorter segment"),
        (EVENTS, {"segment": 101}, "longest good stretch.*100 s"),
        (DATA, {"segment": 0.1}, "needs 3"),
        (DATA, {"segment": -1}, "segment must be one positive number"),
        (DATA, {"segment": 8 * u.Hz}, "segment is in Hz"),
        (DATA, {"segment": 8, "dt": 0.1}, "such as dt=0.125"),
        (DATA, {"segment": 8, "bands": [10, 20]}, "cover 1–4 keV"),
        (DATA, {"segment": 8, "by": "x"}, "needs events"),
        (EVENTS, {"segment": 8, "bands": [4, 2, 1]}, "reversed"),
        (EVENTS, {"segment": 8, "bands": [(1, 3), (2, 4)]}, "overlap"),
        (EVENTS, {"segment": 8, "bands": 2.5}, "finite edges"),
        (EVENTS, {"segment": 8, "by": "angle"}, "Unknown column"),
        ([DATA, curves(channels=2)], {"segment": 8}, "different bands"),
        ([], {"segment": 8}, "empty list"),
    ],
)
def test_pass_arguments(data, options, message):
    with pytest.raises(ValueError, match=message):
        xt.cross_matrix(data, **options)


def test_reference_without_counts():
    with pytest.raises(ValueError, match=r"reference \(5–6 keV\) is empty"):
        xt.cross_spectra(EVENTS, segment=8, bands=[1, 5, 6], reference=(5, 6))


def test_two_channels_make_a_list_ambiguous():
    matrix = xt.cross_matrix(curves(channels=2), segment=8)
    with pytest.raises(ValueError, match="could be a range or the weights"):
        matrix.xt.spectra([1, 2])
    assert list(matrix.xt.spectra((1, 2)).weight) == [1, 0]
    assert list(matrix.xt.spectra(np.array([1, 2])).weight) == [1, 2]


def test_wrong_kind_of_dataset(matrix, spectra):
    with pytest.raises(TypeError, match=r"Call \.xt\.spectra\(\) first"):
        matrix.xt.errors("energy")
    with pytest.raises(TypeError, match=r"xt\.cross_matrix"):
        spectra.xt.regroup(2)
    with pytest.raises(TypeError, match="xtiming_kind"):
        xr.Dataset().xt.spectra()
    with pytest.raises(TypeError, match=r"xt\.read_events\('a\.evt'\)"):
        xt.cross_matrix("a.evt", segment=1)
    with pytest.raises(TypeError, match=r"xt\.cross_spectra"):
        matrix.xt.spectra(EVENTS)
    with pytest.raises(ValueError, match=r"xt\.cross_spectra"):
        spectra.xt.errors("empirical")
    with pytest.raises(ValueError, match="has lost"):
        spectra[["value", "error"]].xt.errors("frequency")


@pytest.mark.parametrize(
    ("options", "way_out"),
    [
        ({"dt": 1e-3, "bands": np.linspace(1, 4, 20001)}, r"xt\.cross_spectra"),
        ({"dt": 1e-10}, "a longer dt"),
    ],
)
def test_too_large_is_refused_before_it_allocates(options, way_out):
    tracemalloc.start()
    try:
        with pytest.raises(MemoryError, match=rf"needs [\d.]+ [TP]B.*{way_out}"):
            xt.cross_matrix(EVENTS, segment=50, **options)
        assert tracemalloc.get_traced_memory()[1] < 5e7
    finally:
        tracemalloc.stop()


def test_too_many_frequencies_are_refused():
    with pytest.raises(MemoryError, match="rebin"):
        xt.cross_spectra(EVENTS, segment=50, dt=2.5e-8, rebin=1)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: xt.Events([1, np.nan, 3], [1, 1, 1]), "row 2.*NaN"),
        (lambda: xt.Events([1, 2, 3], [1, 1]), "one value per event"),
        (lambda: xt.Events([], []), "1-D array"),
        (lambda: xt.Events([1, 2], [1, 1], gti=[(5, 9)]), "events run from 1 to 2"),
        (lambda: xt.Events([1, 2], [1, 1], gti=[(9, 0)]), "start before stop"),
        (lambda: xt.Events([1, 2], [1, 1] * u.m), "energy is in m"),
        (lambda: xt.LightCurves(np.ones((9, 2)), 1, [1, 2, 3]), r"\(channel, time\)"),
        (lambda: xt.LightCurves(np.ones(3), 1, time=[0, 1, 1]), "repeated rows"),
        (lambda: xt.LightCurves(np.ones(30), 1, time=np.arange(30) * 1.1), "not on a grid"),
        (lambda: xt.LightCurves(np.ones(3), 1, error=-1), "negative"),
        (lambda: xt.LightCurves(np.full(3, np.nan), 1), "No time bin is left"),
        (lambda: xt.Bias(max_steps=0), "max_steps"),
        (lambda: xt.DeadTime(-1), "tau must be one positive"),
        (lambda: EVENTS.select(where={"grade": 0}), "Unknown event column 'grade'"),
        (lambda: EVENTS.select(where=lambda rows: 1), "True or False"),
        (lambda: EVENTS.select(time_range=(200, 300)), "runs from 0 to 100"),
    ],
)
def test_constructors(make, message):
    with pytest.raises(ValueError, match=message):
        make()


def test_lag_suggests_both_lags(spectra):
    with pytest.raises(ValueError, match="Did you mean 'time_lag' or 'phase'"):
        spectra.xt.to_table("lag")
