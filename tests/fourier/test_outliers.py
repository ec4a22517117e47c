"""Bursts, flares and dips are named, and the advised exclude= mends the result."""

import re

import numpy as np
import pytest
from helpers import curves, sigmas

import xtiming as xt
from xtiming.fourier.outliers import find_outliers

DT = 1 / 16
START = 6e8 + 0.123
TIME = DT * np.arange(2**15)
OPTIONS = {"segment": 16, "frequencies": (0.1, 0.5), "reference": (1, 2)}


def burst(at, height=6000):
    since = (TIME - at).clip(0)
    return height * -np.expm1(-since) * np.exp(-since / np.array([[20], [6]]))


def outliers(counts):
    return find_outliers(counts, is_poisson=True, touches_next=np.ones(len(counts) - 1, bool))


def observe(added=0, factor=1):
    rate = curves(exposure=2048, channels=2, rate=400, rms=0.1, lag=[0, 0.1]).rate
    rng = np.random.default_rng(1)
    counts = rng.binomial(np.round(rate * DT).astype(int), factor) + rng.poisson(
        added * DT + 0 * rate
    )
    return xt.LightCurves(counts / DT, DT, [1, 2, 3], START + TIME + DT / 2)


CASES = {
    "burst": lambda: observe(burst(1001)),
    "five bursts": lambda: observe(sum(burst(at, 2000) for at in range(100, 2000, 400))),
    "burst on a slow rise": lambda: observe(burst(1001, 800), 0.4 + 0.6 * TIME / 2048),
    "dip": lambda: observe(factor=np.where(abs(TIME - 700) < 45, [[0.2], [0.6]], 1)),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("detrend", [None, "ends"])
def test_the_advised_exclusion_restores_the_lag(case, detrend):
    data = CASES[case]()
    with pytest.warns(xt.XtimingWarning, match="dip" if case == "dip" else "burst") as caught:
        xt.cross_spectra(data, **OPTIONS, detrend=detrend)
    assert len(caught) == 1
    exclude = eval(re.search(r"exclude=(\[.*\])", str(caught[0].message))[1])
    kept = data.select(exclude=exclude)
    assert kept.exposure > 0.75 * data.exposure
    spectra = xt.cross_spectra(kept, **OPTIONS, detrend=detrend)
    assert abs(sigmas(spectra, "time_lag", 0.1)[1, 0]) < 3


def test_the_observation_and_the_instrument_are_named():
    with pytest.warns(
        xt.XtimingWarning, match=r"of observation 1 \(counting from 0\) are outliers"
    ):
        xt.cross_matrix(
            [curves(channels=2, rate=400), observe(burst(500))], segment=16, blocks="observation"
        )
    quiet = xt.LightCurves(
        np.random.default_rng(5).poisson(9, len(TIME)) / DT, DT, time=START + TIME + DT / 2
    )
    with pytest.warns(xt.XtimingWarning, match="of the reference are outliers"):
        xt.cross_spectra(quiet, segment=16, reference=xt.Reference(observe(burst(500))))
    xt.cross_spectra(observe(burst(500)), segment=16, blocks=8, per_block=True, detrend="ends")


@pytest.mark.parametrize("n_segments", [6, 10, 30, 100, 3000])
@pytest.mark.parametrize(
    ("mean", "rms", "memory"),
    [(0.3, 0, 0), (20, 0.3, 0), (1e5, 0.05, 0), (1e5, 0.5, 0.9), (1e4, 0.1, 1)],
)
def test_lognormal_sources_rarely_have_outliers(n_segments, mean, rms, memory):
    from scipy.signal import lfilter

    rng = np.random.default_rng(0)
    signal = lfilter([1], [1, -memory], rng.normal(size=(max(9000 // n_segments, 20), n_segments)))
    counts = rng.poisson(mean * np.exp(rms * signal / signal.std()))
    assert np.mean([outliers(row).any() for row in counts * 1.0]) <= 0.01


def test_a_burst_of_a_faint_source_is_found():
    counts = np.random.default_rng(0).poisson(3, 200) * 1.0
    counts[70] = 200
    np.testing.assert_array_equal(np.flatnonzero(outliers(counts)), [70])


@pytest.mark.parametrize("segment", [0.48, 1.92, 7.68, 15.36, 30.72, 61.44, 122.88, 150])
def test_maxi_j1820_has_no_outliers(maxi, segment):
    assert xt.cross_matrix(maxi, segment=segment, bands=[0.5, 10]).n_segments > 28


def test_a_step_in_the_rate_is_no_outlier():
    assert not outliers(np.random.default_rng(0).poisson(np.repeat([1e4, 3e4], 60)) * 1.0).any()
