"""The dashboard of a fit, driven through its widgets."""

import pickle

import numpy as np
import pytest
from echoes import BOUNDS, RANGES, Echo, model

import xtiming as xt
from xtiming.viz.dashboards.controls import is_visible


@pytest.fixture(scope="module")
def fit():
    matrix = Echo().matrix(np.random.default_rng(1), detrend="ends")
    return matrix.xt.fit_transfer(model, frequencies=RANGES, bounds=BOUNDS, intrinsic=False)


def drawn_model(dashboard, column=0):
    (view,) = [view for view in dashboard._grid.views.values() if is_visible(view.canvas.widget)]
    data = view.panels[f"fit model {column}"].source.data
    return data["value"][data["alpha"] == 0]


def test_a_slider_moves_the_model_and_chi2(fit):
    dashboard = fit.explore()
    dashboard.controls["curves"].index = 2
    dashboard.controls["parameter_delay"].value = 4.0
    expected = fit.predict({"delay": 4.0}).value.isel(frequency=1)
    np.testing.assert_allclose(drawn_model(dashboard), 1000 * expected.sel(quantity="time_lag"))
    np.testing.assert_allclose(drawn_model(dashboard, 1), expected.sel(quantity="covariance"))
    assert dashboard.chi2 == pytest.approx(-2 * fit.log_likelihood({"delay": 4.0}), rel=0.03)
    assert f"χ² = {dashboard.chi2:.1f}" in dashboard._alerts.value
    assert dashboard.controls["parameter_delay_typed"].value == 4.0

    namespace = {"fit": fit}
    exec(dashboard.code, namespace)
    assert namespace["model"].identical(fit.predict({"delay": 4.0}))
    dashboard.controls["best_fit"].click()
    assert dashboard.parameters == fit.parameters


def test_every_choice_of_quantity_and_curves_is_drawn(fit):
    dashboard = fit.explore()
    for name in ("left", "curves"):
        for index in range(len(dashboard.controls[name].options)):
            dashboard.controls[name].index = index
            assert dashboard.message == ""
    assert len(drawn_model(dashboard)) == 4  # the last choice is a band, against frequency
    assert len(dashboard._draw_picture().axes) == 4


def test_values_outside_the_bounds_are_refused(fit):
    dashboard = fit.explore()
    dashboard.controls["parameter_delay_typed"].value = -1
    assert "outside the bounds" in dashboard.message
    assert dashboard.parameters == fit.parameters
    with pytest.raises(ValueError, match="parameter"):
        dashboard.update(dealy=3)


def test_fitting_again_leaves_a_local_minimum(example):
    spectra = xt.cross_spectra(example, segment=32, dt=1 / 128, frequencies=(0.1, 1))

    def lag(energy, a=-1.0, offset=0.0):
        return offset + (0.04 - (a - 1) ** 2 * ((a + 1) ** 2 + 0.001)) * np.log(energy)

    first = spectra.xt.fit(lag, "time_lag", fixed={"offset": -0.02}, bounds={"a": (-2, 2)})
    dashboard = first.explore()
    dashboard.update(a=0.8)
    dashboard.controls["fit_again"].click()
    assert dashboard.result.parameters["a"] == pytest.approx(1, abs=0.1)
    assert first.parameters["a"] < 0
    assert dashboard.chi2 == dashboard.result.chi2


@pytest.mark.filterwarnings("ignore::xtiming.XtimingWarning")
def test_whittle_fits_and_free_normalisations_are_explored(matrix):
    power = matrix.xt.spectra(subject=(2, 10), rebin=1.1).xt.fit(xt.Lorentzian(0, 1, 0.2), "power")
    rms = matrix.xt.spectra().xt.fit(lambda e, a=0.1: a * e**0.2, "rms", frequency=[0.3, 1, 3])
    for result, name in [(power, "rms"), (rms, "scale_1")]:
        dashboard = result.explore()
        dashboard.update(**{name: 1.1 * result.parameters[name]})
        assert dashboard.chi2 > result.chi2
        assert dashboard.fit_again().chi2 == pytest.approx(result.chi2, rel=1e-3)


def test_a_pickled_fit_says_what_it_lacks(fit):
    with pytest.raises(ValueError, match="explore needs the model"):
        pickle.loads(pickle.dumps(fit)).explore()
