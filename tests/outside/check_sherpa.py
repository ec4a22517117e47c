"""Sherpa reads the exported files. It must be built, so this runs only when named."""

import numpy as np
import pytest
from sherpa.astro import ui

import xtiming as xt

pytestmark = pytest.mark.filterwarnings("ignore:::sherpa")


def sherpa_fit(path, model, **start):
    ui.clean()
    ui.load_pha(str(path), use_errors=True)
    ui.set_stat("chi2")
    component = ui.create_model_component(model, "m")
    for name, value in start.items():
        setattr(component, name, value)
    ui.set_source(component)
    ui.fit()
    ui.covar()
    return ui.get_fit_results(), ui.get_covar_results().parmaxes


def test_power_law_through_the_rxte_response(data, tmp_path):
    response = data / "responses/rxte.rsp"
    rmf = ui.unpack_rmf(str(response))
    low, high = rmf.energ_lo, rmf.energ_hi
    counts = rmf.apply_rmf(10 * (low**-0.8 - high**-0.8) / 0.8)[3:43]  # Sherpa folds the truth
    edges = np.r_[rmf.e_min[3:43], rmf.e_max[42]]
    source = xt.simulate.Source(edges, counts, lambda f: xt.simulate.lorentzian(f, 1))
    curves = xt.simulate.lightcurves(source, exposure=2048, dt=1 / 16, seed=0)
    spectra = xt.cross_matrix(curves, segment=16).xt.regroup(2).xt.spectra(frequencies=(0.1, 2))
    for quantity in ("covariance", "real"):
        ours = spectra.xt.fit(
            lambda e, gamma=2, ampl=1: ampl * e**-gamma, quantity, response=response
        )
        _, pha, _ = spectra.xt.to_xspec(tmp_path / quantity, quantity, response=response)
        theirs, errors = sherpa_fit(pha, "powlaw1d", ampl=1.2 * ours.parameters["ampl"])
        assert abs(theirs.parvals[0] - 1.8) < 3 * errors[0] < 0.05
        assert (theirs.statval, theirs.dof) == (pytest.approx(ours.chi2, rel=1e-4), ours.dof)
        np.testing.assert_allclose(theirs.parvals, list(ours.parameters.values()), rtol=1e-4)
        np.testing.assert_allclose(errors, list(ours.errors.values()), rtol=0.01)


def test_lag_through_the_diagonal_response(tmp_path):
    lag = np.r_[0, [0.05] * 7]
    source = xt.simulate.Source(
        np.geomspace(1, 9, 9), 500, lambda f: xt.simulate.lorentzian(f, 1), lag=lag
    )
    curves = xt.simulate.lightcurves(source, exposure=2048, dt=1 / 16, seed=0)
    spectra = xt.cross_spectra(curves, segment=16, reference=(1, 1.3), frequencies=(0.5, 1))
    spectra = spectra.isel(channel=slice(1, None))
    ours = spectra.xt.fit(lambda e, lag: lag, "time_lag")
    theirs, _ = sherpa_fit(spectra.xt.to_xspec(tmp_path, "time_lag")[1], "const1d")
    assert theirs.parvals[0] == pytest.approx(ours.parameters["lag"], rel=1e-5)
    assert theirs.parvals[0] == pytest.approx(0.05, abs=0.006)
    assert theirs.statval == pytest.approx(ours.chi2, rel=1e-4)
