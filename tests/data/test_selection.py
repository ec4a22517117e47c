"""Choosing times and rows."""

import numpy as np
import pytest
from astropy import units as u
from helpers import curve_file, event_file, gti_table, poisson_times, write

import xtiming as xt

TIMES = poisson_times(20, 100)


@pytest.fixture(params=["events", "curves"])
def observed(request):
    events = xt.Events(TIMES, gti=[(0, 40), (50, 100)])
    return events if request.param == "events" else xt.bin_events(events, dt=1)


@pytest.mark.parametrize(
    ("choice", "left"),
    [
        ({"exclude": (10, 20)}, [(0, 10), (20, 40), (50, 100)]),
        ({"exclude": [(30, 60), (None, 5), (55, 70)]}, [(5, 30), (70, 100)]),
        ({"exclude": [(1 * u.min, None)], "time_range": (10, None)}, [(10, 40), (50, 60)]),
        ({"exclude": []}, [(0, 40), (50, 100)]),
        ({"time_range": (None, 60)}, [(0, 40), (50, 60)]),
        ({"gti": [(None, 10), (90, None)]}, [(0, 10), (90, 100)]),
    ],
)
def test_times_are_dropped_from_the_good_times(observed, choice, left):
    np.testing.assert_array_equal(observed.select(**choice).gti, left)


def test_a_bin_that_touches_excluded_time_is_dropped():
    kept = xt.LightCurves(np.ones(10), 1).select(exclude=(2.9, 4.1))
    np.testing.assert_array_equal(kept.gti, [(0, 2), (5, 10)])


def test_select_takes_files_of_times(observed, tmp_path):
    path = write(tmp_path / "times.gti", gti_table([(30, 60)]))
    np.testing.assert_array_equal(observed.select(gti=path).gti, [(30, 40), (50, 60)])
    np.testing.assert_array_equal(observed.select(exclude=str(path)).gti, [(0, 30), (60, 100)])


def test_the_readers_exclude_times_too(tmp_path):
    events = xt.read_events(event_file(tmp_path / "a.evt", TIMES), exclude=[(10, 90)])
    path = curve_file(tmp_path / "a.lc", np.arange(100) + 0.5, np.full(100, 2.5))
    for data in (events, xt.read_lightcurves(path, exclude=[(10, 90)])):
        np.testing.assert_array_equal(data.gti, [(0, 10), (90, 100)])
    assert events.n_events == np.sum((TIMES < 10) | (TIMES >= 90))


def test_excluded_times_that_cannot_be_meant_get_a_message(observed):
    with pytest.warns(xt.XtimingWarning, match="exclude drops nothing.*from 0 to 100 s"):
        observed.select(exclude=(1e8, 2e8))
    with pytest.raises(ValueError, match="exclude would leave no good time"):
        observed.select(exclude=(None, None))
    with pytest.raises(ValueError, match=r"exclude holds the interval \(20"):
        observed.select(exclude=(20, 10))
