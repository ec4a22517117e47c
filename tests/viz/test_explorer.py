"""The dashboards, driven without a browser."""

import numpy as np
import pytest
import xarray as xr
from helpers import assert_same, curves

import xtiming as xt


@pytest.fixture
def explorer(matrix):
    return matrix.xt.explore()


def drawn(explorer, panel, column="value"):
    return explorer._canvas._model.select_one({"name": f"{panel} data"}).data[column]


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
    ],
)
@pytest.mark.filterwarnings("ignore:The matrix does not store")
def test_code_reproduces_the_screen(explorer, matrix, settings):
    explorer.update(**settings)
    assert_code_reproduces(explorer, matrix)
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
    np.testing.assert_allclose(
        drawn(explorer, "energy lag", "old_top"), (old.value + old.error).squeeze()
    )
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
    assert "empty edges" in explorer._frame.alerts.value
    assert explorer.spectra is before
    assert drawn(explorer, "energy lag") is lag
    explorer.controls["reference"].index = (5, 9)
    assert (explorer.message, explorer.spectra.attrs["rebin"]) == ("", 2)
    explorer.controls["noise"].value = "paralysable"
    explorer.controls["tau"].value = -1
    assert "tau must be" in explorer.message
    with pytest.raises(ValueError, match="Did you mean 'rebin'"):
        explorer.update(rebinn=2)


def test_iteration_says_when_the_bias_cannot_matter(explorer):
    notice = explorer._canvas._model.select_one({"name": "step bias notice"})
    assert "too large" in notice.text
    explorer.update(frequencies=(0.05, 0.1), reference=(0.5, 0.7))
    assert notice.text == ""
    assert np.ptp(drawn(explorer, "step bias")) > 0


def test_buttons_never_overwrite(explorer, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "xtiming-explorer.pdf").write_text("mine")
    for button in ("save_data", "save_data", "save_figure"):
        explorer.controls[button].click()
    assert (tmp_path / "xtiming-explorer.pdf").read_text() == "mine"
    assert (tmp_path / "xtiming-explorer-2.pdf").read_bytes().startswith(b"%PDF")
    xr.testing.assert_identical(xr.load_dataset("xtiming-explorer-2.nc"), explorer.spectra)
    assert (tmp_path / "xtiming-explorer.py").read_text() == explorer.code


def test_odd_matrices():
    one = xt.cross_matrix(xt.LightCurves(curves().rate[0] * 1.01, 1 / 16), segment=0.25)
    explorer = one.assign_attrs(target="<b>x").xt.explore()
    assert explorer.spectra.flag.shape == (1, 1)
    assert "&lt;b&gt;x" in explorer._frame.footer.value
    assert "not whole counts" in explorer._frame.alerts.value
    empty = xt.cross_matrix(curves(rms=0, rate=[5, 5, 0]), segment=8).xt.explore()
    assert np.isnan(drawn(empty, "frequency power")).all()


def test_experiment_dashboard():
    dashboard = xt.simulate.paper_experiment(10).xt.explore(runs=300)
    assert "hold for every quantity" in dashboard._status.value
    dashboard.controls["n"].value = 5
    xr.testing.assert_identical(dashboard.result, xt.simulate.paper_experiment(300, n=5, seed=0))
    assert "not</b> hold" in dashboard._status.value
