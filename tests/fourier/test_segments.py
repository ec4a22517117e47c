"""Good times, segments, clocks and bands."""

import tracemalloc

import numpy as np
import pytest
from helpers import assert_same, curves, poisson_times, sigmas
from hypothesis import given
from hypothesis import strategies as st

import xtiming as xt
from xtiming.data import gti
from xtiming.data.clock import detect_clock_tick

interval = st.tuples(st.integers(0, 50), st.integers(0, 12)).map(lambda x: (x[0], x[0] + x[1]))
intervals = st.lists(interval, max_size=6)


def seconds(pairs):
    return {t for start, stop in pairs for t in range(int(start), int(stop))}


@given(intervals, intervals)
def test_good_time_arithmetic_is_that_of_sets(one, two):
    a, b = gti.merge(one), gti.merge(two)
    assert seconds(a) == seconds(one)
    assert np.all(np.diff(a.ravel()) > 0)
    both = gti.intersect(a, b)
    assert seconds(both) == seconds(one) & seconds(two)
    assert np.all(np.diff(both.ravel()) > 0)
    grid = np.arange(70.0)
    assert set(grid[gti.contains(a, grid)]) == seconds(one)
    assert list(gti.good_time_between(a, grid, grid + 3)) == [
        len(seconds(one) & {t, t + 1, t + 2}) for t in grid
    ]


@pytest.mark.filterwarnings("ignore:.*fit in no segment")
@given(intervals, st.integers(3, 9), st.sampled_from([0, 6e8]), st.sampled_from([1, 0.1]))
def test_events_and_curves_are_segmented_like_a_greedy_walk(pairs, length, epoch, dt):
    good, expected, at = seconds([*pairs, (70, 80)]), [], 0
    while at < 80:
        fits = good >= set(range(at, at + length))
        expected += [at] * fits
        at += length if fits else 1
    counts = np.arange(80) % 7 + 1
    used = np.concatenate([counts[start : start + length] for start in expected])
    time, limits = epoch + (np.arange(80) + 0.5) * dt, epoch + np.array([*pairs, (70, 80)]) * dt
    events = xt.Events(np.repeat(time, counts), gti=limits, clock=dt)
    for data in (events, xt.LightCurves(counts / dt, dt, time=time, gti=limits)):
        matrix = xt.cross_matrix(data, segment=length * dt, dt=dt)
        assert matrix.attrs["n_segments"] == len(expected)
        assert matrix.rate[0] == pytest.approx(used.mean() / dt)
        assert matrix.attrs["exposure_lost"] == pytest.approx(
            (len(good) - len(used)) * dt, abs=1e-5
        )


def test_segment_that_just_fits():
    events = xt.Events(poisson_times(20, 10), gti=[(1, 9)])
    assert xt.cross_matrix(events, segment=8, dt=0.5).attrs["n_segments"] == 1
    with pytest.raises(ValueError, match=r"longest good stretch of the data, 8 s"):
        xt.cross_matrix(events, segment=9, dt=0.5)


@pytest.mark.parametrize("decimals", [1, 4])
def test_mission_times_give_the_same_spectra(decimals):
    """With one decimal, every event is on the edge of a bin."""
    time = poisson_times(40, 90).round(decimals)
    energy = np.random.default_rng(0).uniform(1, 3, len(time))
    options = {"segment": 0.3, "dt": 0.1, "bands": [1, 2, 3]}
    near, far = (
        xt.cross_spectra(xt.Events(time + t, energy, [(t, t + 90)]), **options) for t in (0, 6e8)
    )
    assert (near.attrs["segment"], near.attrs["n_segments"], near.sizes["frequency"]) == (
        0.3,
        300,
        1,
    )
    assert_same(near, far)


def test_dt_moves_to_whole_ticks():
    time = np.floor(poisson_times(20000, 64) * 2**13) / 2**13
    with pytest.warns(xt.XtimingWarning, match="8 ticks"):
        spectra = xt.cross_spectra(xt.Events(time, gti=[(0, 64)]), segment=1, dt=1e-3, rebin=1.1)
    assert spectra.attrs["dt"] == 2**-10
    assert np.abs(sigmas(spectra.xt.errors("frequency"), "power")).max() < 4


@pytest.mark.parametrize("epoch", [0, 5e8])
@pytest.mark.parametrize("tick", [2**-13, 0.0057, 0.44104])
def test_clock_is_found(tick, epoch):
    time = epoch + np.floor(poisson_times(0.3, 20000)) * tick
    assert detect_clock_tick(time) == pytest.approx(tick, rel=1e-7)
    assert detect_clock_tick(epoch + poisson_times(0.3 / tick, 20000 * tick)) is None


def test_memory_is_set_by_one_segment():
    time = poisson_times(200, 100)
    events = xt.Events(np.r_[time, time + 7e4], gti=[(0, 100), (7e4, 70100)])
    xt.cross_matrix(events, segment=1, dt=0.1)  # compiles
    tracemalloc.start()
    matrix = xt.cross_matrix(events, segment=16, dt=2**-14)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert matrix.attrs["n_segments"] == 12
    assert peak < 20 * 8 * 16 * 2**14


def test_unsorted_events():
    rng = np.random.default_rng(0)
    time = poisson_times(4000, 100)
    energy = rng.uniform(1, 3, len(time))
    options = {"segment": 4, "dt": 1 / 32, "bands": [1, 2, 3]}
    expected = xt.cross_spectra(xt.Events(time, energy, [(0, 30), (41, 99)]), **options)
    by_energy = np.argsort(energy > 2, kind="stable")
    for order in (rng.permutation(len(time)), by_energy, np.arange(len(time))[::-1]):
        events = xt.Events(time[order], energy[order], [(0, 30), (41, 99)])
        assert_same(xt.cross_spectra(events, **options), expected)


def test_nan_row_is_a_gap():
    rate = curves(exposure=64).rate.copy()
    rate[1, 300] = np.nan
    gapped = xt.LightCurves(rate, 1 / 16)
    parts = [xt.LightCurves(part, 1 / 16) for part in (rate[:, :300], rate[:, 301:])]
    assert_same(xt.cross_spectra(gapped, segment=8), xt.cross_spectra(parts, segment=8))


def test_good_times_over_a_gap_are_reported():
    time = poisson_times(50, 100)
    with pytest.warns(xt.XtimingWarning, match="4 of the 10 segments.*no event"):
        xt.cross_matrix(xt.Events(time[time < 60], gti=[(0, 100)]), segment=10)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_energies_on_an_edge_go_up(dtype):
    events = xt.Events(np.linspace(0, 0.9, 100), (np.arange(100) * 0.01).astype(dtype), [(0, 1)])
    matrix = xt.cross_matrix(events, segment=1, dt=1 / 11, bands=np.arange(101) / 100)
    np.testing.assert_allclose(matrix.rate, 1)


def test_default_bands_are_logarithmic_and_hold_the_counts(example):
    matrix = xt.cross_matrix(example, segment=32)
    assert matrix.rate.sum() > 0.995 * example.n_events / example.exposure
    np.testing.assert_allclose(matrix.energy_high / matrix.energy_low, 20 ** (1 / 16), rtol=2e-3)


def test_bin_events():
    time = poisson_times(100, 100)
    energy = np.random.default_rng(0).uniform(1, 3, len(time))
    events = xt.Events(time, energy, [(0, 30.3), (31, 31.1), (40.2, 100)])
    binned = xt.bin_events(events, dt=0.25, bands=[1, 2, 3])
    np.testing.assert_allclose(binned.gti, [(0, 30.25), (40.2, 99.95)])
    expected = np.histogram2d(energy, time, [[1, 2, 3], 40.2 + np.arange(240) / 4])[0]
    np.testing.assert_array_equal(binned.rate[:, 121:] / 4, expected)
    options = {"segment": 4, "dt": 0.25, "bands": [1, 2, 3]}
    assert_same(xt.cross_spectra(binned, **options), xt.cross_spectra(events, **options))
