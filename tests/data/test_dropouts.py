"""Good time without events."""

import ast
import re

import numpy as np
import pytest
from helpers import event_file, poisson_times, source

import xtiming as xt
from xtiming._observed import unwrap


def holed(rate, exposure, *holes, seed=0):
    time = poisson_times(rate, exposure, seed)
    for start, stop in holes:
        time = time[(time < start) | (time >= stop)]
    return time


def holes_of(data):
    return unwrap(data).dropouts


@pytest.mark.parametrize(
    ("rate", "exposure", "hole"),
    [
        (100, 1024, (300, 340)),
        (0.1, 4000, (2000, 2500)),
        (0.02, 8000, (0, 3000)),
        (3, 1024, (1000, 1024)),
        (2000, 1024, (700.1, 700.13)),
        (2000, 1024, (131072 / 2000 - 0.3, 300)),
    ],
)
@pytest.mark.parametrize("binned", [False, True])
def test_holes_are_reported_at_any_rate_and_the_advice_mends_them(rate, exposure, hole, binned):
    data = xt.Events(holed(rate, exposure, hole), gti=[(0, exposure)])
    dt = 2.0 ** np.round(np.log2(4 / rate))
    data = xt.bin_events(data, dt=dt) if binned else data
    options = {"segment": 8 * max(dt, 1), "dt": dt}
    with pytest.warns(xt.XtimingWarning, match="good time with no event") as caught:
        xt.cross_matrix(data, **options)
    advice = ast.literal_eval(re.search(r"exclude=(\[.*?\])", str(caught[0].message))[1])
    np.testing.assert_allclose(advice, [hole], atol=6 / rate)
    assert xt.cross_matrix(data.select(exclude=advice), **options).n_segments > 0


def test_every_hole_of_a_large_table_is_found_wherever_it_lies():
    time, rng = poisson_times(1000, 3000), np.random.default_rng(1)
    rows = np.r_[32768 * np.array([4, 9, 40]) + 60 * np.arange(3), rng.integers(1.4e6, 2.9e6, 12)]
    cut = np.delete(time, (rows[:, None] + np.arange(60)).ravel())
    found = holes_of(xt.Events(cut, gti=[(0, 3000)]))
    np.testing.assert_allclose(found[:, 0], np.sort(time[rows - 1]))


def test_earth_occultations_inside_wrong_good_times_are_found():
    gaps = [(start + 3000, start + 5800) for start in range(0, 58000, 5800)]
    found = holes_of(xt.Events(holed(0.015, 58000, *gaps), gti=[(0, 58000)]))
    assert len(found) == 10


def test_holes_of_one_detector_or_of_a_filter_are_found(tmp_path):
    files = [
        event_file(tmp_path / f"{seed}.evt", holed(50, 100, *holes, seed=seed))
        for seed, holes in enumerate([[], [(40, 42)]])
    ]
    with pytest.warns(xt.XtimingWarning, match="no event of one detector"):
        xt.cross_matrix(xt.read_events(files), segment=10)
    time = poisson_times(1000, 2000)
    flagged = xt.Events(time, gti=[(0, 2000)], columns={"bad": (time > 900) & (time < 901)})
    np.testing.assert_allclose(
        holes_of(flagged.select(where={"bad": False}))[:, :2], [(900, 901)], atol=0.01
    )


def test_holes_outside_the_segments_or_the_good_times_raise_no_warning():
    time = holed(50, 100, (20, 30), (95, 99))
    assert xt.cross_matrix(xt.Events(time, gti=[(0, 20), (30, 100)]), segment=20).n_segments == 4


def test_steady_framed_and_strongly_variable_sources_have_no_holes():
    rng = np.random.default_rng(0)
    steady = [poisson_times(rate, 100, seed) for seed in range(100) for rate in (0.2, 3, 100)]
    frames = np.repeat(np.arange(2000) * 0.05 + rng.normal(0, 1e-6, 2000), rng.poisson(60, 2000))
    wild = source(channels=1, rate=500, width=0.3, rms=1.5, lognormal=True)
    flaring = xt.simulate.events(wild, exposure=100, dt=1 / 64, seed=0).time
    interleaved = np.r_[poisson_times(2000, 100, 1), poisson_times(2000, 100, 2)]
    shots = np.repeat(rng.uniform(0, 100, 300), 80) + rng.exponential(0.1, 24000)
    for time in (*steady, frames, flaring, shots, interleaved):
        events = xt.Events(time, gti=[(0, 100)])
        assert len(holes_of(events)) == len(holes_of(xt.bin_events(events, dt=0.1))) == 0


def test_where_on_time_changes_the_good_times_or_warns(tmp_path):
    path = event_file(tmp_path / "a.evt", poisson_times(50, 100))
    for load in (xt.read_events(path).select, lambda where: xt.read_events(path, where=where)):
        np.testing.assert_array_equal(load(where={"TIME": (10, 30)}).gti, [(10, 30)])
        with pytest.warns(xt.XtimingWarning, match=r"where reads the time.*exclude="):
            load(where=lambda rows: rows["Time"] % 0.1 < 0.05)


def test_a_long_pass_over_empty_segments_is_refused_first(monkeypatch):
    monkeypatch.setattr("xtiming.fourier.accumulate.Worker.add_batch", None)
    rng = np.random.default_rng(0)
    for time in (rng.uniform(0, 3e7, 5000), rng.uniform(0, 1000, 3_000_000)):
        with pytest.raises(ValueError, match=r"At least 1,8.* of the 1,875,000 segments"):
            xt.cross_matrix(xt.Events(time, gti=[(0, 3e7)]), segment=16, dt=1 / 256)


@pytest.mark.filterwarnings("ignore:.*good time with no event")
def test_segments_without_any_count_say_so():
    events = xt.Events(poisson_times(50, 5), gti=[(0, 5), (10, 100)])
    with pytest.raises(ValueError, match=r"hold no counts at all.*too short for a segment"):
        xt.cross_spectra(events, segment=10)
