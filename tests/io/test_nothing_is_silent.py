"""Whatever was asked for and is not delivered gets one warning, and good input gets none."""

import numpy as np
import pytest
from helpers import curves, event_file, gti_table, poisson_times, table, write

import xtiming as xt


def only_warning(function, *args, **kwargs):
    """Return the result of a call, and the text of the single warning that it must give."""
    with pytest.warns(xt.XtimingWarning) as caught:
        result = function(*args, **kwargs)
    assert len(caught) == 1, [str(each.message) for each in caught]
    assert caught[0].filename == __file__
    return result, str(caught[0].message)


def test_many_files_with_one_fault_give_one_warning(tmp_path):
    rng = np.random.default_rng(0)
    paths = [tmp_path / f"{name}.txt" for name in "abc"]
    for path in paths:
        np.savetxt(path, np.c_[0.3 * np.arange(200), rng.poisson(9, 200)], header="time band")
    _, text = only_warning(xt.read_lightcurves, paths, bands=[1, 2, 3, 4])
    assert "a.txt has no unit" in text
    assert text.endswith("The same applies to 2 more of the inputs.")


# Frequency ranges. These data hold 0.125 to 7.875 Hz.

WAYS_TO_ASK = {
    "cross_spectra": lambda data, f: xt.cross_spectra(data, segment=8, frequencies=f),
    "cross_matrix": lambda data, f: xt.cross_matrix(data, segment=8, frequencies=f),
    "check_errors": lambda data, f: xt.check_errors(data, segment=8, frequencies=f),
    "spectra": lambda data, f: xt.cross_matrix(data, segment=8).xt.spectra(frequencies=f),
    "covariance": lambda data, f: xt.cross_matrix(data, segment=8).xt.error_covariance(
        frequencies=f
    ),
    "optimal": lambda data, f: xt.cross_matrix(data, segment=8).xt.optimal_reference(f),
}


@pytest.mark.parametrize("ask", WAYS_TO_ASK.values(), ids=WAYS_TO_ASK)
def test_a_range_that_is_cut_is_reported(ask):
    data = curves(width=4)
    assert "3–30 Hz was cut to 2.94–7.94 Hz" in only_warning(ask, data, (3, 30))[1]
    assert "longer segment" in only_warning(ask, data, (0.001, 2))[1]
    for whole_range in [(0, 2), (0.1, 2), (4, 8), (2, None)]:
        ask(data, whole_range)  # a warning would fail the test


def test_many_ranges_that_move_give_one_warning(matrix):
    _, text = only_warning(matrix.xt.spectra, frequencies=np.arange(50, 63, 1.5))
    assert text.count("–") >= 4


# Time that is not used


def steady(start, length, seed=0):
    counts = np.random.default_rng(seed).poisson(50, (2, length))
    return xt.LightCurves(counts, 1, [1, 2, 3], start + 0.5 + np.arange(length))


@pytest.mark.parametrize("function", [xt.cross_matrix, xt.cross_spectra, xt.check_errors])
def test_an_observation_shorter_than_a_segment_is_reported(function):
    data = [steady(0, 1000), steady(2000, 90, 1), steady(3000, 60, 2)]
    _, text = only_warning(function, data, segment=100)
    assert "150 s of the 1150 s" in text
    assert "all of observation 1 (counting from 0), observation 2" in text
    assert "A segment of 60 s would fit" in text


def test_much_time_that_fits_in_no_segment_is_reported():
    data = steady(0, 1000).select(exclude=[(190, 200), (390, 400), (590, 600), (790, 800)])
    assert (
        "360 s of the 960 s of good time (38%)"
        in only_warning(xt.cross_matrix, data, segment=100)[1]
    )
    assert xt.cross_matrix(data, segment=50).exposure_lost == 160
    labels = [0] * 3 + [-1] * 13  # segments that the user leaves out are not lost
    assert xt.cross_matrix(data, segment=50, blocks=labels).n_segments == 3


def test_inputs_that_share_little_time_are_reported(tmp_path):
    paths = [
        event_file(tmp_path / name, poisson_times(20, stop, stop), gti=[(0, stop)])
        for name, stop in [("a.evt", 100), ("b.evt", 30)]
    ]
    assert "b.evt, with 30 s" in only_warning(xt.read_events, paths)[1]

    rows = np.c_[np.arange(100), np.full(100, 5.5), np.where(np.arange(100) < 20, 3.5, np.nan)]
    np.savetxt(tmp_path / "c.txt", rows, header="time soft hard")
    _, text = only_warning(xt.read_lightcurves, tmp_path / "c.txt", bands=[1, 2, 3])
    assert "The shortest is the band 2–3 keV" in text

    reference = xt.Reference(steady(0, 200, 1))
    _, text = only_warning(xt.cross_spectra, steady(0, 1000), segment=20, reference=reference)
    assert "shares only 200 s of the 1000 s" in text


# Times on another clock


@pytest.mark.parametrize(
    "selection",
    [
        {"time_range": (100, None)},
        {"time_range": (100, 3e8 + 500)},
        {"time_range": (58849.2, 1e9)},
        {"where": {"time": (100, None)}},
        {"gti": [(100, 1e9)]},
        {"exclude": (100, 200)},
        {"exclude": [(None, 100), (4e8, None)]},
    ],
)
def test_a_selection_on_another_clock_is_reported(selection):
    events = xt.Events(3e8 + poisson_times(1, 1000), gti=[(3e8, 3e8 + 1000)])
    assert "run from 300000000 to 300001000 s" in only_warning(events.select, **selection)[1]


def test_generous_selections_are_not_reported():
    late = steady(300_000_000, 1000)
    for time_range in [(0, 1e9), (None, None), (2.99e8, 3.01e8), (0, 3e8 + 500)]:
        assert late.select(time_range=time_range).exposure >= 500
    assert late.select(gti=[(1e8, 1.1e8), (2.9e8, 3.1e8)]).exposure == 1000
    assert "drops nothing" in only_warning(steady(0, 1000).select, time_range=(None, 300000500))[1]


def test_a_time_column_on_another_clock_than_the_good_times_is_reported(tmp_path):
    time = poisson_times(5, 1000)
    events = table("EVENTS", {"TIME": time, "BARYTIME": time + 310})
    path = write(tmp_path / "a.evt", events, gti_table([0, 1000]))
    assert (
        "differs from TIME by 310 s"
        in only_warning(xt.read_events, path, time_column="BARYTIME")[1]
    )
    assert xt.read_events(
        path, time_column="BARYTIME", gti=(310, 1310), replace_gti=True
    ).n_events == len(time)


# Bins of several widths

WIDTHS = np.r_[np.full(50, 4.096), np.full(120, 1.024), np.full(50, 4.096)]
ENDS = 3e8 + np.cumsum(WIDTHS)
STARTS = ENDS - WIDTHS
CENTRES = ENDS - WIDTHS / 2


@pytest.mark.parametrize(
    "times",
    [
        {"TIME": STARTS, "ENDTIME": ENDS},
        {"TSTART": STARTS, "TSTOP": ENDS},
        {"TIME_MIN": STARTS, "TIME": CENTRES, "TIME_MAX": ENDS},
        {"TIME": CENTRES, "TIME_END": ENDS},
        {"TIME": CENTRES, "TIMEDEL": WIDTHS},
    ],
    ids=" ".join,
)
@pytest.mark.parametrize("is_text", [False, True])
def test_bins_are_centred_and_those_of_another_width_are_reported(tmp_path, times, is_text):
    columns = times | {"COUNTS": np.round(1000 * WIDTHS)}
    path = tmp_path / "a"
    if is_text:
        np.savetxt(path, np.transpose([*columns.values()]), header=" ".join(columns))
    else:
        write(path, table("RATE", columns))
    for width, options in [(4.096, {}), (1.024, {"dt": 1.024})]:
        read, text = only_warning(xt.read_lightcurves, path, **options)
        assert f"{np.sum(width != WIDTHS)} of its rows" in text
        assert read.dt == width
        np.testing.assert_allclose(read.time, CENTRES[width == WIDTHS], rtol=0, atol=1e-6)
        np.testing.assert_allclose(read.rate, 1000, rtol=1e-6)


def test_many_underexposed_bins_are_reported(tmp_path):
    columns = {
        "TIME": np.arange(100.0),
        "RATE": np.ones(100),
        "FRACEXP": np.repeat([1, 0.5], [60, 40]),
    }
    path = write(tmp_path / "a.lc", table("RATE", columns))
    assert "40% of the bins" in only_warning(xt.read_lightcurves, path)[1]
    assert xt.read_lightcurves(path, min_exposure=0.4).exposure == 100


# The order of files


def write_bands(folder, names):
    """Write one file per name. The rate is 10.5 in the first, 11.5 in the second, and so on."""
    folder.mkdir(exist_ok=True)
    for number, name in enumerate(names):
        rows = np.c_[np.arange(50), np.full(50, 10.5 + number)]
        np.savetxt(folder / f"src0123_{name}.txt", rows, header="time rate")
    return str(folder / "src*.txt")


EDGES = [0.3, 0.5, 1, 2, 10]


@pytest.mark.parametrize(
    "names",
    [
        ["300-500", "500-1000", "1000-2000", "2000-10000"],
        ["0.3-0.5keV", "0.5-1keV", "1-2keV", "2-10keV"],
        ["pi30_49", "pi50_99", "pi100_199", "pi200_999"],
        ["band8", "band9", "band10", "band11"],
    ],
)
def test_a_pattern_gives_each_file_its_band(tmp_path, names):
    pattern = write_bands(tmp_path / "run [2]", names)
    np.testing.assert_array_equal(
        xt.read_lightcurves(pattern, bands=EDGES).rate[:, 0], 10.5 + np.arange(4)
    )


def test_an_order_that_cannot_be_confirmed_is_reported(tmp_path):
    pattern = write_bands(tmp_path / "a", ["soft", "hard"])
    _, text = only_warning(xt.read_lightcurves, pattern, bands=[1, 2, 3])
    assert "hard.txt as 1–2 keV" in text

    write_bands(tmp_path / "b", ["300-500", "500-1000", "1000-2000", "2000-10000"])
    as_a_shell_sorts_them = sorted((tmp_path / "b").iterdir())
    assert (
        "another order" in only_warning(xt.read_lightcurves, as_a_shell_sorts_them, bands=EDGES)[1]
    )
    pairs = [(1, 2), (2, 10), (0.3, 0.5), (0.5, 1)]
    for paths in (as_a_shell_sorts_them, tmp_path / "b" / "*"):
        assert xt.read_lightcurves(paths, bands=pairs).rate[:, 0].tolist() == [
            10.5,
            11.5,
            12.5,
            13.5,
        ]
