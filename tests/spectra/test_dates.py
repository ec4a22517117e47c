"""Dates and names of observations, from their headers to figures and files."""

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from astropy.io import fits
from astropy.time import Time
from helpers import event_file, poisson_times, source

import xtiming as xt

CLOCK = {"TELESCOP": "NICER", "MJDREFI": 56658, "MJDREFF": 0.25, "TIMESYS": "TT"}
OPTIONS = {"segment": 10, "dt": 0.125, "bands": [0.5, 3, 10]}
#: The observations last 100 s, and start this many days after the MJDREF.
DAYS = np.array([2000, 2003, 2010.5])


@pytest.fixture(scope="module")
def observations(tmp_path_factory):
    folder, read = tmp_path_factory.mktemp("campaign"), []
    for number, name in enumerate([{"OBS_ID": "0012"}, {"OBSID": "<b>$x_$"}, {}]):
        start = 86400 * DAYS[number]
        times = start + poisson_times(200, 100, number)
        pi = np.random.default_rng(number).integers(50, 1000, len(times))
        path = folder / f"night{number}.evt"
        event_file(path, times, pi, [(start, start + 100)], **CLOCK, **name)
        read.append(xt.read_events(path))
    return read


@pytest.fixture(scope="module")
def campaign(observations):
    return xt.cross_matrix(observations, blocks="observation", **OPTIONS)


def dates_of(dataset):
    return np.array([dataset.attrs["mjd_start"], dataset.attrs["mjd_stop"]])


def assert_dates(found, first, last):
    expected = 56658.25 + DAYS[[first, last]] + [0, 100 / 86400]
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


def test_blocks_have_dates_names_and_hardness(campaign, tmp_path):
    campaign.to_netcdf(tmp_path / "a.nc")
    stored = xr.load_dataset(tmp_path / "a.nc")
    for result in (stored, stored.xt.spectra(per_block=True, subject=(3, 10))):
        np.testing.assert_allclose(result.mjd, 56658.25 + DAYS + 50 / 86400, rtol=0, atol=1e-9)
        assert result["obs_id"].values.tolist() == ["0012", "<b>$x_$", "night2"]
        np.testing.assert_allclose(result.hardness, campaign.rate[:, 1] / campaign.rate[:, 0])
        assert_dates(dates_of(result), 0, 2)


def test_results_have_the_dates_of_what_they_hold(observations, campaign):
    assert_dates(dates_of(xt.cross_spectra(observations[1:], **OPTIONS)), 1, 2)
    chosen = campaign.isel(block=[0, 1]).xt.spectra()
    assert_dates(dates_of(chosen), 0, 1)
    assert chosen.attrs["obs_id"] == "0012, <b>$x_$"
    combined = xt.combine([campaign.isel(block=2), xt.cross_matrix(observations[1], **OPTIONS)])
    assert_dates(dates_of(combined), 1, 2)
    assert combined.attrs["obs_id"] == "night2, <b>$x_$"


def test_observations_on_different_clocks_keep_their_dates():
    each = [
        xt.simulate.lightcurves(source(), exposure=64, dt=1 / 8, seed=day, mjd=day + 0.5)
        for day in (60000, 59000)
    ]
    dates = xt.cross_matrix(each, segment=8, blocks="observation").mjd
    np.testing.assert_allclose(dates - 32 / 86400, [60000.5, 59000.5], rtol=0, atol=1e-9)


def test_data_without_an_epoch_have_no_dates(observations):
    undated = xt.Events(observations[0].time, observations[0].energy, observations[0].gti)
    alone = xt.cross_matrix(undated, blocks=2, **OPTIONS)
    assert not {"mjd", "obs_id"} & set(alone.coords)
    assert "mjd_start" not in alone.attrs
    assert "mjd_start" not in xt.combine([xt.cross_matrix(observations[1], **OPTIONS), alone]).attrs


def test_segments_have_stops_and_dates(observations):
    listed = xt.segments(observations, segment=10)
    np.testing.assert_allclose(listed.stop - listed.start, 10)
    assert listed.mjd[10] == pytest.approx(56658.25 + DAYS[1] + 5 / 86400, abs=1e-9)
    assert listed.obs_id[-1] == "night2"


def test_tables_and_exports_have_dates(campaign, tmp_path):
    history = campaign.xt.spectra(frequencies=(1, 3), per_block=True)
    table = history.xt.to_table("power", energy=1)
    np.testing.assert_array_equal(table["mjd"], campaign.mjd)
    assert list(table["obs_id"]) == ["0012", "<b>$x_$", "night2"]
    table.write(tmp_path / "a.fits")
    journal = history.xt.to_table("power", energy=1, latex=True)
    assert (journal["Observation"][0], journal["MJD"][0]) == ("0012", "58658.251")

    one = history.isel(block=1)
    header = fits.getheader(one.xt.to_xspec(tmp_path / "x", "real")[1], 1)
    assert_dates([header["MJD-BEG"], header["MJD-END"]], 1, 1)
    assert (header["OBS_ID"], header["TIMESYS"]) == ("<b>$x_$", "TT")
    assert "MJD 58661.250--58661.251" in one.xt.to_table("real", latex=True).meta["caption"]


def test_a_written_file_keeps_its_date(tmp_path):
    events = xt.simulate.events(source(), exposure=16, dt=1 / 8, seed=0, mjd=60000.5)
    assert "MJD 60000.500" in repr(xt.read_events(xt.simulate.write_events(events, tmp_path / "a")))


def date(seconds, scale):
    """The date this long after the start of the first observation."""
    start = Time(56658 + DAYS[0], 0.25, format="mjd", scale="tt")
    return getattr(start + np.array(seconds) * u.s, scale)


@pytest.mark.parametrize("scale", ["tt", "utc", "tai", "tdb"])
def test_times_are_selected_by_astropy_times_in_any_scale(observations, scale):
    events = observations[0]

    def assert_keeps(selected, expected):
        np.testing.assert_allclose(selected.gti - events.gti[0, 0], expected, atol=1e-6)

    assert_keeps(events.select(time_range=date([10, 30], scale)), [[10, 30]])
    assert_keeps(events.select(time_range=(date(10, scale), None)), [[10, 100]])
    assert_keeps(events.select(gti=date([[0, 5], [50, 60]], scale)), [[0, 5], [50, 60]])
    mixed = [(date(10, scale), date(20, "utc")), (date(90, "tt"), None)]
    assert_keeps(events.select(exclude=mixed), [[0, 10], [20, 90]])
    curves = xt.bin_events(events, dt=1, bands=1)
    assert_keeps(curves.select(exclude=date([10, 30], scale)), [[0, 10], [30, 100]])


def test_the_first_look_takes_astropy_times(observations):
    look = observations[0].explore(exclude=date([0, 20], "utc"), **OPTIONS)
    assert look.selected.exposure == pytest.approx(80, abs=1e-5)


def test_bad_dates_are_refused(observations):
    with pytest.raises(TypeError, match="mixes astropy Times with 5"):
        observations[0].select(time_range=(5, date(10, "tt")))
    with pytest.raises(ValueError, match="time_range has reversed"):
        observations[0].select(time_range=date([30, 10], "tt"))
    with pytest.raises(ValueError, match="has no MJDREF"):
        xt.Events([1, 2], [1, 1], [(0, 3)]).select(time_range=date([10, 30], "tt"))


def test_axes_and_legends_show_dates_and_names(observations, campaign):
    history = campaign.xt.spectra(frequencies=(1, 3), per_block=True)
    (against_time,) = history.xt.figure("power", energy=1).axes
    assert against_time.get_xlabel() == "Date, gaps shortened (MJD)"
    assert against_time.get_xticklabels()[0].get_text() == "58658.25"

    def legend(spectra):
        figure = spectra.xt.figure("power")
        figure.draw_without_rendering()
        return [text.get_text() for text in figure.axes[0].get_legend().get_texts()]

    assert legend(history) == ["0012", r"<b>\$x_\$", "night2"]
    halves = xt.cross_spectra(
        observations[0], blocks=2, per_block=True, frequencies=(1, 3), **OPTIONS
    )
    assert legend(halves) == ["MJD 58658.25029", "MJD 58658.25087"]


def test_both_dashboards_show_dates(observations, campaign):
    labels = [axes.get_xlabel() for axes in observations[1].figure(**OPTIONS).axes]
    assert "Time since MJD 58661.25000 (s)" in labels
    explorer = campaign.xt.explore(view="time")
    assert "MJD 58658.250–58668.751" in explorer._footer.value
    (view,) = explorer._grid.views.values()
    labels = {panel.figure.xaxis[0].axis_label for panel in view.panels.values()}
    assert labels == {"Date, gaps shortened (MJD)"}


def test_results_on_different_clocks_share_a_time_axis():
    def history(mjd):
        curves = xt.simulate.lightcurves(source(), exposure=64, dt=1 / 8, seed=0, mjd=mjd)
        return xt.cross_spectra(curves, segment=8, frequencies=(1, 3), blocks=2, per_block=True)

    later = {"later": history(60000 + 100 / 86400)}
    (axes,) = history(60000).xt.figure("power", energy=1.5, compare=later).axes
    drawn = np.concatenate([line.get_xdata() for line in axes.lines if line.get_marker() in "os"])
    np.testing.assert_allclose(np.sort(drawn), [16, 48, 116, 148], atol=1e-3)
