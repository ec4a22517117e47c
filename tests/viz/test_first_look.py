"""The first look at events and light curves, without a browser."""

import numpy as np
import pytest
import xarray as xr
from helpers import curves, dead_events, event_file, poisson_times, source

import xtiming as xt
from xtiming._observed import unwrap, wrap
from xtiming.fourier.defaults import choose_segment_and_dt
from xtiming.viz.dashboards.controls import is_visible

GTI = [(0, 400), (600, 1200)]
OPTIONS = {"segment": 16, "dt": 1 / 16}


@pytest.fixture(scope="module")
def flaring():
    """100 count/s at 1 to 5 keV, and as many again at 4 to 5 keV from 200 to 250 s."""
    rng = np.random.default_rng(0)
    steady, flare = poisson_times(100, 1200), 200 + poisson_times(100, 50, 1)
    energy = np.r_[rng.uniform(1, 5, len(steady)), rng.uniform(4, 5, len(flare))]
    places = dict(zip("xy", rng.normal((300, 100), 5, (len(energy), 2)).T, strict=True))
    return xt.Events(np.r_[steady, flare], energy, GTI, columns=places)


def columns(look, name):
    return look._panels.layout.select_one({"name": name}).data


def reproduced(look, data):
    exec(look.code, names := {"data": data})
    return names


@pytest.mark.parametrize("binned", [False, True])
def test_panels_show_the_known_rate_hardness_spectrum_and_noise(flaring, binned):
    data = xt.bin_events(flaring, dt=1 / 16, bands=[1, 2, 3, 4, 5]) if binned else flaring
    look = data.explore(**OPTIONS)
    for name, quiet, loud in (("light curve", 100, 200), ("hardness", 1, 3)):
        shown = columns(look, f"{name} data")
        inside, outside = np.abs(shown["x"] - 225) < 20, np.abs(shown["x"] - 225) > 30
        assert np.mean(shown["value"][outside]) == pytest.approx(quiet, rel=0.1)
        assert np.mean(shown["value"][inside]) == pytest.approx(loud, rel=0.1)
        assert np.std(shown["value"][outside]) == pytest.approx(
            shown["error"][outside].mean(), rel=0.15
        )
    assert "exclude=[(192, 256)]" in look._alerts.value
    look.update(exclude=[(195, 255)])
    spectrum, power = columns(look, "spectrum data"), columns(look, "power data")
    assert np.median(spectrum["value"]) == pytest.approx(25, rel=0.02)
    assert np.average(power["value"], weights=power["n"]) == pytest.approx(2 / 100, rel=0.03)
    spans = columns(look, "light curve spans")
    used = np.array(spans["colour"]) == spans["colour"][-1]
    np.testing.assert_array_equal(spans["x0"][used], xt.segments(look.selected, **OPTIONS).start)
    assert np.sum(spans["x1"] - spans["x0"]) == pytest.approx(1000)
    assert "outliers" not in look._alerts.value
    assert "58 segments of 16 s" in look._alerts.value
    assert "928 s (93%); 12 s (1%) fit in no segment; 60 s (6%) are dropped" in look._alerts.value


@pytest.mark.filterwarnings("ignore:.*are outliers")  # the flare
def test_the_figure_has_every_panel(flaring):
    axes = {
        ax.get_ylabel(): ax
        for ax in wrap(type(flaring), unwrap(flaring).with_metadata(target="$x_"))
        .figure(**OPTIONS)
        .axes
    }
    names = {label.split(" (")[0] for label in axes}
    assert names >= {"Rate", "Hardness", "Frequency", "Power", "Y"}
    mesh = axes["Y"].collections[0]
    brightest = np.unravel_index(mesh.get_array().argmax(), mesh.get_array().shape)
    np.testing.assert_allclose(mesh.get_coordinates()[brightest], (300, 100), atol=3)
    assert axes["Y"].get_figure(root=True)._repr_png_()[0].startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore:.*are outliers")  # the flare
def test_drags_drop_keep_and_undo_and_the_code_follows(flaring):
    look = flaring.explore(**OPTIONS)
    look._on_drag(190.123456, 260.98765)
    look.controls["drag"].value = "keeps times"
    look._on_drag(100, 1000)
    np.testing.assert_allclose(look.selected.gti, [(100, 190.12), (260.99, 400), (600, 1000)])
    look.controls["segment"].value, look.controls["band_count"].value = 8, 3
    names = reproduced(look, flaring)
    xr.testing.assert_identical(names["matrix"], look.matrix)
    np.testing.assert_array_equal(names["selected"].gti, look.selected.gti)
    assert (look.matrix.segment, look.matrix.sizes["channel"]) == (8, 3)
    for exposure in (pytest.approx(929.13), 1000):
        look.controls["undo"].click()
        assert look.selected.exposure == exposure
    assert look.controls["undo"].disabled
    assert look.matrix.exposure == 1000


def test_nothing_traps_the_user(flaring):
    look = flaring.explore(**OPTIONS)
    look._on_drag(-10, 1300)
    assert "no good time" in look.message
    look.controls["dt"].value = 32
    assert "holds 0 bins" in look.message
    look.controls["segment"].value = 256  # which makes that dt work
    assert (look.message, look.matrix.dt, look.selected.exposure) == ("", 32, 1000)
    with pytest.raises(ValueError, match="longer than the longest"):
        look.update(segment=1e4, exclude=(0, 100))
    assert (look.matrix.segment, look.selected.exposure) == (256, 1000)


def test_a_pass_shows_its_progress(flaring):
    look, seen = flaring.explore(segment=16, dt=1 / 4096), []
    look._progress_bar.observe(lambda change: seen.append(change["new"]), "value")
    assert not any(getattr(c, "continuous_update", False) for c in look.controls.values())
    look.controls["segment"].value = 32
    assert {0.5, 1.0} <= set(seen)
    assert look._progress_bar.layout.visibility == "hidden"


def test_one_button_opens_the_explorer_on_the_result(flaring):
    look = flaring.explore(bands=[1, 3, 5], exclude=(190, 260), **OPTIONS)
    look.controls["explore_spectra"].click()
    expected = xt.cross_spectra(flaring.select(exclude=(190, 260)), bands=[1, 3, 5], **OPTIONS)
    np.testing.assert_allclose(look.explorer.spectra.value, expected.value, rtol=1e-7, atol=1e-12)
    explorer = look.explorer
    for button, expected in [
        ("back_to_the_first_look", [True, False]),
        ("explore_spectra", [False, True]),
    ]:
        look.controls[button].click()
        assert [is_visible(part) for part in look.widget.children] == expected
    assert look.explorer is explorer
    look.update(exclude=[])
    assert look.explorer is None
    assert is_visible(look.widget.children[0])


def test_empty_time_is_dropped_with_a_button():
    time = poisson_times(50, 500)
    look = xt.Events(time[time % 50 < 45], gti=[(0, 500)]).explore(segment=8)
    assert ".explore() drops 7 shorter ones too" in look._alerts.value
    look.controls["drop_empty_time"].click()
    assert look.selected.exposure == pytest.approx(450, abs=1)
    assert "no event" not in look._alerts.value


@pytest.mark.slow
def test_odd_data_can_be_looked_at():
    rng = np.random.default_rng(0)
    starts = np.sort(rng.choice(np.arange(0, 2.6e6, 100), 3000, replace=False))
    month = xt.Events(
        (starts[:, None] + rng.uniform(0, 20, (3000, 60))).ravel(), gti=np.c_[starts, starts + 20]
    )
    subtracted = xt.LightCurves(rng.normal(-0.1, 1, (2, 500)), 10, [(1, 2), (4, 8)], error=1)
    for data in (month, subtracted, curves(channels=1), xt.Events(poisson_times(1, 30))):
        look = data.explore()
        xr.testing.assert_identical(reproduced(look, data)["matrix"], look.matrix)
        assert len(columns(look, "dynamic data")["value"]) < 10_000
        assert len(columns(look, "light curve data")["value"]) < 3100
        assert len(data.figure().axes) >= 5


def test_first_guesses_suit_the_source():
    rng = np.random.default_rng(0)
    agn = xt.simulate.events(source(1, 5, width=2e-4), exposure=60_000, dt=10, seed=0)
    assert choose_segment_and_dt(unwrap(agn)) == (4096, 4)
    time = poisson_times(20, 20_000)
    pulsar = xt.Events(time[rng.random(len(time)) < 0.9 + 0.1 * np.sin(2 * np.pi * 29.7 * time)])
    segment, dt = choose_segment_and_dt(unwrap(pulsar))
    assert 30 < 0.5 / dt < 300
    assert segment <= 64


def test_first_guesses_for_real_sources(data, maxi):
    agn = xt.read_lightcurves(next(data.rglob("PN_0931791401_2.0-10.0_20s.lc")))
    assert choose_segment_and_dt(unwrap(agn)) == (5120, 20)
    assert choose_segment_and_dt(unwrap(maxi)) == (122.88, 0.03)
    pulsar = xt.read_events(data / "events/mistery_psr.evt.gz")
    assert choose_segment_and_dt(unwrap(pulsar))[1] == 1 / 16


def test_detector_channels_are_not_rounded():
    time = poisson_times(50, 200)
    channel = np.random.default_rng(0).integers(35, 1068, len(time))
    events = xt.Events(time, channel=channel, gti=[(0, 200)])
    titles = [ax.get_title("left") for ax in events.figure(bands=[35, 1068], segment=8).axes]
    assert any(title.startswith("detector channel 35–1068") for title in titles)


def test_the_advice_to_detrend_can_be_followed():
    steep = xt.simulate.Source([1, 2, 3], 3000, lambda f: 2e-4 * (f + 0.01) ** -3.0, rms=0.1)
    data = xt.simulate.lightcurves(steep, exposure=4096, dt=1 / 16, seed=0)
    look = data.explore(segment=16)
    assert "detrend=" in look._alerts.value
    look.controls["detrend"].value = "ends"
    assert "detrend=" not in look._alerts.value
    xr.testing.assert_identical(look.matrix, xt.cross_matrix(data, segment=16, detrend="ends"))
    xr.testing.assert_identical(reproduced(look, data)["matrix"], look.matrix)
    assert data.explore(segment=16, detrend="ends").code == look.code
    data.figure(segment=16, detrend="ends")  # a warning would fail the test


def test_the_advice_on_dead_time_can_be_followed(tmp_path):
    model = xt.DeadTime(1e-3, detectors=1)
    time = dead_events(model, 300, 200).time
    data = xt.read_events(event_file(tmp_path / "a.evt", time, gti=[(0, 200)], DEADC=1 / 1.3))
    options = {"segment": 4, "dt": 1 / 512}
    look = data.explore(**options)
    assert "DeadTime" in look._alerts.value
    look.update(noise=model)
    assert "DeadTime" not in look._alerts.value
    assert (look.controls["noise"].value, look.controls["tau"].value) == (model.kind, 1000)
    assert reproduced(look, data)["noise"] == model
    look.controls["explore_spectra"].click()
    assert look.explorer.selected.noise == look.matrix.xt.spectra(noise=model).noise
    data.figure(noise=model, **options)  # a warning would fail the test
    with pytest.raises(ValueError, match="cannot use noise levels"):
        data.explore(noise=2)
