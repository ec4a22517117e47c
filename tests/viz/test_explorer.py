"""The dashboards, driven without a browser."""

import re
import runpy

import numpy as np
import pytest
import xarray as xr
from astropy import units as u
from helpers import assert_same, curves

import xtiming as xt
from xtiming.viz.dashboards.controls import is_visible, parse_range
from xtiming.viz.labels import frequency_text


@pytest.fixture
def explorer(matrix):
    return matrix.xt.explore()


def drawn(explorer, panel, column="value"):
    return model(explorer, f"{panel} data").data[column]


def painted(explorer, panel):
    """The names of the sources that a panel paints."""
    return {each.data_source.name for each in model(explorer, panel).renderers if each.visible}


def unit_in_seconds(explorer, panel):
    unit = re.search(r"\((\w+)\)", model(explorer, panel).yaxis[0].axis_label)[1]
    return {"ks": 1e3, "s": 1, "ms": 1e-3, "µs": 1e-6}[unit]


def drawn_seconds(explorer, panel):
    return drawn(explorer, panel) * unit_in_seconds(explorer, panel)


def assert_code_reproduces(explorer, matrix):
    names = {"matrix": matrix}
    exec(explorer.code, names)
    for name in ("spectra", "selected", "subject"):
        xr.testing.assert_identical(names[name], getattr(explorer, name))


@pytest.mark.parametrize(
    "settings",
    [
        {"reference": (2, 5), "rebin": 1.9, "bias": xt.Bias("unity", cutoff=np.inf)},
        {"reference": [(0.5, 1), (5, 10)], "norm": "abs", "grouping": 3, "background": np.ones(24)},
        {"reference": np.linspace(0.1, 1, 24), "quantity": "coherence", "lag": "phase", "rebin": 1},
        {"noise": xt.DeadTime.rxte_pca(5), "old_errors": True, "map_quantity": "rms"},
        {"noise": 1.9, "norm": "leahy", "frequencies": (0.1, 0.3), "subject": (0.5, 1)},
        {"optimal": True, "reference": (1, 9)},
        {"bin_width": 2, "with_noise": True, "logx": False, "symlog": True, "view": "frequency"},
    ],
)
@pytest.mark.filterwarnings("ignore:The matrix does not store")
def test_code_reproduces_the_screen(explorer, matrix, settings):
    explorer.update(**settings)
    assert_code_reproduces(explorer, matrix)
    explorer.update(view="energy")
    shown = explorer.selected.sel(quantity=["covariance", "rms"]).squeeze("frequency").transpose()
    np.testing.assert_array_equal(drawn(explorer, "energy amplitude"), shown.value.values.ravel())
    np.testing.assert_array_equal(
        drawn(explorer, "energy amplitude", "error"), shown.error.values.ravel()
    )


def test_controls(explorer, matrix):
    controls, edges = explorer.controls, np.geomspace(0.5, 10, 25)
    controls["reference"].index = (4, 12)
    controls["rebin"].value = 1.9
    controls["max_steps"].value = 2
    controls["cutoff"].value = 5000
    controls["subject"].index = (8, 16)
    controls["old_errors"].value = True
    options = {"reference": tuple(edges[[4, 12]]), "bias": xt.Bias(max_steps=2, cutoff=5000)}
    xr.testing.assert_identical(explorer.spectra, matrix.xt.spectra(rebin=1.9, **options))
    old = explorer.selected.xt.errors("frequency").sel(quantity="time_lag")
    old_top = model(explorer, "energy lag old errors").data["old_top"]
    np.testing.assert_allclose(
        old_top * unit_in_seconds(explorer, "energy lag"), (old.value + old.error).squeeze()
    )
    assert "energy lag old errors" in painted(explorer, "energy lag")
    controls["old_errors"].value = False
    assert "energy lag old errors" not in painted(explorer, "energy lag")
    assert "frequency lag spans" in painted(explorer, "frequency lag")
    controls["view"].value = "iteration"
    assert len(drawn(explorer, "step coherence")) == 2
    controls["noise"].value = "nonparalysable"
    controls["tau"].value = 2
    assert "kind='nonparalysable'" in explorer.code
    assert_code_reproduces(explorer, matrix)


@pytest.mark.parametrize("noise", ["auto", xt.DeadTime(1e-5), xt.FittedNoise(40, 64)])
@pytest.mark.filterwarnings("ignore:The noise is fitted")
def test_subject_band_is_the_sum_of_its_channels(matrix, noise):
    edges = tuple(np.geomspace(0.5, 10, 25)[[0, 8, 12, 16, 24]])
    options = {"reference": edges[0:3:2], "noise": noise, "errors": "energy"}
    expected = matrix.xt.regroup(edges).xt.spectra(subject=edges[1:4:2], **options)
    assert_same(matrix.xt.spectra(subject=edges[1:4:2], **options), expected)
    inside = matrix.xt.regroup(edges).xt.spectra(**options).isel(channel=[1])
    assert_same(matrix.xt.spectra(subject=edges[1:3], **options), inside)


def test_a_setting_that_cannot_work_keeps_the_last_plot(explorer):
    before, lag = explorer.spectra, drawn(explorer, "energy lag")
    explorer.controls["reference"].index = (5, 5)
    explorer.controls["rebin"].value = 2
    assert "empty edges" in explorer.message
    assert "empty edges" in explorer._alerts.value
    assert explorer.spectra is before
    assert drawn(explorer, "energy lag") is lag
    explorer.controls["reference"].index = (5, 9)
    assert (explorer.message, explorer.spectra.attrs["rebin"]) == ("", 2)
    explorer.controls["noise"].value = "paralysable"
    explorer.controls["tau"].value = -1
    assert "tau must be" in explorer.message
    with pytest.raises(ValueError, match="Did you mean 'rebin'"):
        explorer.update(rebinn=2)


def model(explorer, name):
    """The model of that name in the present view, or else in the first view that has one."""
    views = sorted(explorer._grid.views.values(), key=lambda v: not is_visible(v.canvas.widget))
    return next(filter(None, (view.canvas.model.select_one({"name": name}) for view in views)))


def in_view(explorer):
    views = explorer._grid.views.values()
    return {name for view in views if is_visible(view.canvas.widget) for name in view.panels}


def test_iteration_opens_where_the_bias_is_iterated(matrix):
    explorer = matrix.xt.explore(frequencies=(4, 16), view="iteration")
    assert "nearest bin" in model(explorer, "step bias").title.text
    assert model(explorer, "step bias notice").text == ""
    assert np.ptp(drawn(explorer, "step bias")) > 0
    explorer.update(bias=xt.Bias(cutoff=2))
    assert "too large" in model(explorer, "step bias notice").text


def test_only_what_is_in_view_is_drawn(explorer):
    controls, before = explorer.controls, drawn(explorer, "energy lag")
    assert (len(in_view(explorer)), len(explorer._grid.views)) == (4, 1)
    assert "spectra" not in vars(explorer._data)
    controls["enlarge"].value = "frequency lag"
    controls["reference"].index = (2, 9)
    assert (in_view(explorer), model(explorer, "frequency lag").height) == ({"frequency lag"}, 460)
    assert drawn(explorer, "energy lag") is before
    controls["view"].value = "map"
    assert (in_view(explorer), controls["enlarge"].value) == ({"map"}, "none")
    phase = explorer.spectra.value.sel(quantity="phase")
    np.testing.assert_array_equal(drawn(explorer, "map"), phase.values.T.ravel())
    explorer.update(enlarge="counts")
    assert (in_view(explorer), controls["view"].value) == ({"counts"}, "energy")
    with pytest.raises(ValueError, match="Unknown view 'time'"):
        explorer.update(view="time")


def test_it_opens_on_the_signal(explorer, agn, maxi):
    def opening(explorer):
        return explorer.selected.frequency_low.item(), explorer.selected.frequency_high.item()

    assert 0.8 < opening(explorer)[0] < 1.1 < opening(explorer)[1] < 1.5
    slow = xt.cross_matrix(curves(exposure=8192, rate=3, width=0.02), segment=256).xt.explore()
    assert opening(slow)[1] < 0.1
    qpo = xt.cross_matrix(agn("0931791401", [(0.3, 2.0), (2.0, 10.0)]), segment=5120).xt.explore()
    assert 1.5e-3 < opening(qpo)[0] < 2.2e-3 < opening(qpo)[1] < 3e-3
    assert qpo.controls["frequencies_typed"].value.endswith(" mHz")
    lags = xt.cross_matrix(maxi, segment=122.88).xt.explore()
    assert drawn(lags, "energy lag")[0] > 5 * drawn(lags, "energy lag", "error")[0]


@pytest.mark.slow
def test_the_first_subject_band_is_chosen_by_its_signal(data):
    def subject(matrix):
        explorer = matrix.xt.explore()
        return explorer, explorer.controls["subject"].value

    # The last two bands have most of the counts, but they do not vary.
    varying = curves(channels=6, rate=[100] * 4 + [400] * 2, rms=[0.3] * 4 + [0] * 2)
    assert subject(xt.cross_matrix(varying, segment=8))[1] == (4, 5)
    assert subject(xt.cross_matrix(curves(rms=0), segment=8))[1] == (3, 4)

    explorer, band = subject(xt.read_events(data / "events/mistery_psr.evt.gz").explore().matrix)
    pulse = explorer.subject.sel(quantity="power").sel(
        frequency=explorer.selected.frequency, method="nearest"
    )
    assert band[0] < 200  # in channels, so under 10 keV
    assert pulse.value.item() > 10 * pulse.error.item()


def test_ranges_can_be_typed(explorer, matrix):
    for text in ["0.25-2", "250 – 2000 mHz", "2.5e-1, 2 Hz", ".25 to 2", "0.25 2"]:
        explorer.update(frequencies=(4, 16))
        explorer.controls["frequencies_typed"].value = text
        assert explorer.controls["frequencies"].value == (7.5 / 32, 63.5 / 32), text
        xr.testing.assert_identical(explorer.selected, matrix.xt.spectra(frequencies=(0.25, 2)))


def test_controls_show_what_is_in_use():
    matrix = xt.cross_matrix(curves(), segment=8)
    explorer = matrix.xt.explore(frequencies=(3, 30), subject=(2.2, 9))
    controls = explorer.controls
    assert controls["frequencies_typed"].value == "2.94–7.94 Hz"
    assert controls["subject_typed"].value == "2–4 keV"
    spans = model(explorer, "frequency power spans").data
    assert (spans["x0"].item(), spans["x1"].item()) == (23.5 / 8, 63.5 / 8)
    controls["bin_width"].value = 0.26
    assert (controls["bin_width"].value, controls["rebin"].disabled) == (0.25, True)
    controls["bin_width"].value = 0
    assert not controls["rebin"].disabled


def under_more(explorer):
    names = {widget: name for name, widget in explorer.controls.items()}
    return {
        row.children[0].value: [names[widget] for widget in row.children[1:] if is_visible(widget)]
        for row in explorer._more.children
    }


def test_more_groups_the_controls(explorer):
    assert under_more(explorer) == {}
    explorer.controls["more"].click()
    explorer.update(view="map")
    assert under_more(explorer) == {
        "Data": ["grouping", "bin_width", "optimal"],
        "Corrections": ["noise", "cutoff"],
        "Show": ["map_quantity"],
        "Axes": ["norm", "logx", "times_frequency"],
    }


@pytest.mark.parametrize("view", ["overview", "energy", "frequency", "map", "iteration", "time"])
def test_more_shows_just_the_controls_that_act_on_the_view(view):
    parts = [curves(0, rate=100, channels=4), curves(1, rate=110, channels=4)]
    matrix = xt.cross_matrix(parts, segment=8, blocks=16)
    start = {
        "subject": (3, 5),
        "frequencies": (0.2, 1),
        "quantity": "power",
        "map_quantity": "power",
        "logx": True,
    }
    explorer = matrix.xt.explore(view=view, **start)
    explorer.controls["more"].click()
    shown = {name for names in under_more(explorer).values() for name in names}

    def contents():
        return repr(explorer._panels)

    changes = {
        "bin_width": 1,
        "rescale": True,
        "errors": "jackknife",
        "norm": "abs",
        "quantity": "rms",
    }
    changes |= {"map_quantity": "rms", "lag": "phase", "old_errors": True, "with_noise": True}
    changes |= {"logx": False, "symlog": True, "times_frequency": False, "per_kev": True}
    before = contents()
    for name, value in changes.items():
        old_value = getattr(explorer._settings, name)
        explorer.update(**{name: value})
        assert (contents() != before) == (name in shown), name
        explorer.update(**{name: old_value})


def test_a_mistyped_range_is_explained(explorer):
    explorer.controls["reference_typed"].value = "soft"
    assert "Type two numbers" in explorer.message
    explorer.controls["reference_typed"].value = "2-5 keV"
    assert (explorer.message, explorer.controls["reference_typed"].value) == ("", "1.974–4.729 keV")


def test_pinned_curves_stay_in_grey(explorer, matrix):
    before, ours = drawn(explorer, "energy lag"), explorer.selected
    explorer.controls["pin"].click()
    explorer.update(reference=(5, 10), frequencies=(4, 16), norm="abs")
    np.testing.assert_array_equal(drawn(explorer, "energy lag")[:24], before)
    assert len(set(drawn(explorer, "energy lag", "colour"))) == 2
    pinned = ours.value.sel(quantity="covariance").squeeze() * ours.rate
    np.testing.assert_allclose(drawn(explorer, "energy amplitude")[:24], pinned)
    assert "Pinned in grey: reference 0.5–10 keV" in explorer._alerts.value
    explorer.controls["pin"].click()
    assert len(drawn(explorer, "energy lag")) == 24
    explorer.pin(matrix.xt.regroup(8).xt.explore())
    assert len(drawn(explorer, "energy lag")) == 27


def test_blocks_jackknife_errors_and_their_warnings():
    matrix = xt.cross_matrix(curves(exposure=1024), segment=8, blocks=32)
    explorer = matrix.xt.explore(frequencies=(0.2, 2), subject=(3, 4))
    explorer.controls["errors"].value = "jackknife"
    explorer.controls["blocks"].index = (0, 8)
    expected = matrix.isel(block=slice(8))
    with pytest.warns(xt.XtimingWarning, match="blocks are few"):
        expected = expected.xt.spectra(frequencies=(0.2, 2), errors="jackknife")
    lag = expected.error.sel(quantity="time_lag").squeeze()
    np.testing.assert_array_equal(drawn(explorer, "energy lag", "error"), 1000 * lag)
    assert "jackknife errors along energy" in model(explorer, "energy lag").title.text
    assert "blocks are few" in explorer._alerts.value
    explorer.update(blocks=(4, 30), view="time")
    assert_code_reproduces(explorer, matrix)
    history = matrix.xt.spectra(frequencies=(0.2, 2), subject=(3, 4), per_block=True)
    np.testing.assert_allclose(
        drawn(explorer, "time rms"), history.value.sel(quantity="rms").squeeze()
    )
    unequal = [curves(0, rate=100), curves(1, rate=1000)]
    pooled = xt.cross_matrix(unequal, segment=8, blocks="observation").xt.explore()
    assert "rescale=True" in pooled._alerts.value
    pooled.controls["rescale"].value = True
    assert pooled._alerts.value == ""


def explained_flags(explorer):
    """What the small print says is flagged, and its reasons."""
    found = re.search(r">([\w ]+) are flagged: (.*?)\.<", explorer._footer.value)
    return (found[1], set(found[2].split("; "))) if found else None


def hover_reasons(explorer):
    texts = [text for panel in in_view(explorer) for text in drawn(explorer, panel, "reason")]
    return {reason for text in texts for reason in text.split("; ")} - {"none"}


def test_the_small_print_explains_just_the_flags_that_are_on_screen():
    matrix = xt.cross_matrix(curves(rate=[300, 300, 0]), segment=16, blocks=16)
    explorer = matrix.xt.explore(frequencies=(0.2, 2), subject=(2, 3))
    for view in ["overview", "energy", "frequency", "map", "time"]:
        explorer.update(view=view)
        reasons = hover_reasons(explorer)
        marks = "Pale cells" if view == "map" else "Open symbols"
        assert explained_flags(explorer) == ((marks, reasons) if reasons else None), view
        assert ("empty channel" in reasons) == (view in ["overview", "energy", "map"])
    explorer.update(enlarge="counts")
    assert explained_flags(explorer) is None


def test_axes_follow_the_options(explorer):
    subject = explorer.subject.isel(channel=0)
    power = subject.value.sel(quantity="power")
    np.testing.assert_allclose(drawn(explorer, "frequency power"), power * subject.frequency)
    assert model(explorer, "frequency lag").yaxis[0].formatter.args["threshold"] > 0
    explorer.update(times_frequency=False, with_noise=True, symlog=False, logx=False, per_kev=True)
    np.testing.assert_allclose(drawn(explorer, "frequency power"), subject.raw_power)
    assert model(explorer, "frequency lag").yaxis[0].formatter.args["threshold"] == 0
    assert type(model(explorer, "energy lag").x_scale).__name__ == "LinearScale"
    assert "keV⁻¹" in model(explorer, "energy amplitude").yaxis[0].axis_label


def test_every_view_has_a_picture_even_without_signal():
    explorer = xt.cross_matrix(curves(rms=0, rate=[5, 5, 0]), segment=64).xt.explore()
    pictures = set()
    for view in ["overview", "energy", "frequency", "map", "iteration"]:
        explorer.update(view=view)
        pictures.add(explorer._picture_output()["image/png"])
    assert [picture[:5] for picture in pictures] == ["iVBOR"] * 5


def test_outside_a_notebook_it_says_how_to_open_it(explorer, capsys):
    explorer._ipython_display_()
    assert capsys.readouterr().out.strip() == repr(explorer)
    assert "xtiming lab" in repr(explorer)


def test_buttons_never_overwrite(explorer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "xtiming-explorer.pdf").write_text("mine")
    for button in ("save_data", "save_data", "save_figure"):
        explorer.controls[button].click()
    assert (tmp_path / "xtiming-explorer.pdf").read_text() == "mine"
    assert (tmp_path / "xtiming-explorer-2.pdf").read_bytes().startswith(b"%PDF")
    xr.testing.assert_identical(xr.load_dataset("xtiming-explorer-2.nc"), explorer.spectra)
    assert (tmp_path / "xtiming-explorer.py").read_text().count(explorer.code) == 1


@pytest.mark.parametrize("pins_another_matrix", [False, True])
def test_the_saved_files_make_the_same_plots_again(explorer, matrix, tmp_path, pins_another_matrix):
    explorer.pin(matrix.xt.regroup(8).xt.explore() if pins_another_matrix else None)
    explorer.update(
        reference=(2, 5), view="energy", grouping=2, background=[1] * 24 / u.s, per_kev=True
    )
    explorer.update(noise=xt.DeadTime(1e-6), frequencies=(4, 16) * u.Hz, lag="phase")
    explorer.save_data(tmp_path / "first" / 'it\'s "mine"')
    moved = (tmp_path / "first").rename(tmp_path / "moved")
    (script,) = moved.glob("*.py")
    again = runpy.run_path(str(script))["explorer"]
    assert in_view(again) == in_view(explorer)
    for panel in in_view(explorer):
        np.testing.assert_equal(
            dict(model(again, f"{panel} data").data), dict(model(explorer, f"{panel} data").data)
        )


def test_odd_matrices():
    one = xt.cross_matrix(xt.LightCurves(curves().rate[0] * 1.01, 1 / 16), segment=0.25)
    explorer = one.assign_attrs(target="<b>x").xt.explore()
    assert explorer.spectra.flag.shape == (1, 1)
    assert "&lt;b&gt;x" in explorer._footer.value
    assert "not whole counts" in explorer._alerts.value
    empty = xt.cross_matrix(curves(rms=0, rate=[5, 5, 0]), segment=8).xt.explore(subject=(3, 4))
    assert np.isnan(drawn(empty, "frequency power")).all()


def test_experiment_dashboard():
    dashboard = xt.simulate.paper_experiment(10).xt.explore(runs=300)
    assert "hold for every quantity" in dashboard._status.value
    dashboard.controls["n"].value = 5
    xr.testing.assert_identical(dashboard.result, xt.simulate.paper_experiment(300, n=5, seed=0))
    assert "not</b> hold" in dashboard._status.value


def test_frequency_labels_are_short_from_microhertz_to_kilohertz():
    ranges = [(2e-6, 4.5e-5), (2.05e-3, 2.44e-3), (0.05, 0.3), (300, 900), (600, 2048)]
    expected = ["2–45 µHz", "2.05–2.44 mHz", "0.05–0.3 Hz", "300–900 Hz", "0.6–2.05 kHz"]
    assert [frequency_text(*pair) for pair in ranges] == expected
    np.testing.assert_allclose([parse_range(text, "Hz") for text in expected], ranges, rtol=1e-3)


@pytest.mark.parametrize(("stretch", "unit"), [(1e-4, "µs"), (1, "ms"), (100, "s"), (1e5, "ks")])
def test_lags_are_drawn_in_a_unit_that_suits_them(stretch, unit):
    data = xt.LightCurves(curves(lag=[0, 0.05, 0.1]).rate / stretch, stretch / 16, [1, 2, 3, 4])
    matrix = xt.cross_matrix(data, segment=8 * stretch)
    explorer = matrix.xt.explore(frequencies=(0.2 / stretch, 1 / stretch), map_quantity="time_lag")
    assert model(explorer, "energy lag").yaxis[0].axis_label == f"Time lag ({unit})"
    seconds = explorer.selected.value.sel(quantity="time_lag").squeeze()
    assert np.ptp(seconds.values) == pytest.approx(0.1 * stretch, rel=0.2)
    np.testing.assert_allclose(drawn_seconds(explorer, "energy lag"), seconds, rtol=1e-14)
    explorer.update(view="map")
    assert model(explorer, "map").title.text == f"Time lag ({unit})"
    assert 0.01 < np.median(np.abs(drawn(explorer, "map"))) < 100


def test_a_busy_sign_shows_while_a_button_or_a_control_works(explorer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    seen = []

    def look(change):
        seen.append(("Working" in change["new"], len(list(tmp_path.iterdir())), in_view(explorer)))

    explorer._busy_sign.observe(look, "value")
    overview = in_view(explorer)
    explorer.controls["save_figure"].click()
    explorer.controls["view"].value = "map"
    assert seen == [
        (True, 0, overview),
        (False, 1, overview),
        (True, 1, overview),
        (False, 1, {"map"}),
    ]


def test_optimal_weights_take_the_noise_level_of_the_explorer(matrix):
    levels = 2 / matrix.rate.values
    explorer = matrix.xt.explore(frequencies=(4, 16), optimal=True, noise=levels)
    weights = matrix.xt.optimal_reference((4, 16))
    np.testing.assert_allclose(explorer.selected.weight, weights.weight)
    exec(explorer.code, names := {"matrix": matrix})
    np.testing.assert_allclose(names["weights"].weight, weights.weight)


def test_a_matrix_that_is_changed_in_place_does_not_change_its_open_explorer(matrix):
    own = matrix.copy(deep=True)
    explorer = own.xt.explore(reference=(2, 10))
    before = explorer.subject
    own["matrix_real"].values[:] *= 2
    explorer.update(reference=(1, 10))
    explorer.update(reference=(2, 10))
    xr.testing.assert_identical(explorer.subject, before)


def test_results_do_not_depend_on_the_earlier_changes(explorer, matrix):
    rng = np.random.default_rng(0)
    bands = [(0.5, 2), (1, 10), (2, 5), (2, 10), (0.5, 10)]
    choices = {
        "reference": bands,
        "subject": bands,
        "frequencies": [(1, 4), (4, 16)],
        "rebin": [1.3, 1.5],
        "noise": ["poisson", xt.DeadTime(1e-6), xt.DeadTime(2e-6)],
        "bias": ["unity", xt.Bias(max_steps=2)],
    }
    for _ in range(10):
        for name in rng.choice(list(choices), 3).tolist():
            explorer.update(**{name: choices[name][rng.integers(len(choices[name]))]})
        assert_code_reproduces(explorer, matrix)


def test_only_the_spectra_that_a_change_affects_are_computed_again(explorer):
    def computed_again(**settings):
        before = explorer._data
        explorer.update(**settings)
        names = ("selected", "subject")
        return [
            each for each in names if getattr(explorer._data, each) is not getattr(before, each)
        ]

    assert computed_again(rebin=1.5) == ["subject"]
    assert computed_again(frequencies=(1, 4)) == ["selected"]
    assert computed_again(lag="phase") == []
    assert computed_again(grouping=2) == ["selected", "subject"]
    assert computed_again(optimal=True) == ["selected", "subject"]
    assert computed_again(frequencies=(4, 16)) == ["selected", "subject"]  # the weights change


@pytest.mark.parametrize(
    ("view", "n_in_view"), [("overview", 2), ("energy", 1), ("frequency", 1), ("map", 0)]
)
def test_spectra_that_are_out_of_view_are_checked_but_not_computed(matrix, view, n_in_view):
    changing = matrix.copy(deep=True)
    explorer = changing.xt.explore(view=view)
    explorer.update(reference=(2, 5), subject=(1, 3), frequencies=(3, 30), rebin=1.33)
    checked = (explorer._data.checked_selected, explorer._data.checked_subject)
    assert sum("dataset" in vars(each) for each in checked) == n_in_view
    assert "does not store the bins" in explorer._alerts.value
    with pytest.raises(ValueError, match="no channel"):
        explorer.update(subject=(50, 60))
    with pytest.raises(ValueError, match="frequenc"):
        explorer.update(frequencies=(500, 600))

    # What is computed later is what the controls show, even if the matrix has changed by then.
    changing["matrix_real"].values[:] *= 2
    with pytest.warns(xt.XtimingWarning, match="does not store the bins"):
        assert_code_reproduces(explorer, matrix)
    shown = explorer._control_values()
    selected, subject = explorer.selected, explorer.subject
    assert shown["frequencies"] == (selected.frequency_low.item(), selected.frequency_high.item())
    assert shown["subject"] == (subject.energy_low.item(), subject.energy_high.item())


def test_spectra_that_are_used_again_keep_their_warnings(explorer):
    explorer.update(rebin=1.33)
    explorer.update(frequencies=(1, 4))
    assert "does not store the bins" in explorer._alerts.value


def test_spectra_that_a_user_has_changed_are_not_used_again(explorer, matrix):
    explorer.selected["value"].values[:] *= 1000
    explorer.update(rebin=1.5)
    assert_code_reproduces(explorer, matrix)


def test_a_panel_keeps_its_zoom_until_its_contents_change(explorer):
    x_range = model(explorer, "energy lag").x_range
    whole_start = x_range.start
    x_range.start = 3
    explorer.update(rebin=1.5)
    assert x_range.start == 3
    explorer.update(frequencies=(1, 4))
    assert x_range.start == whole_start
