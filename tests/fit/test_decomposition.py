"""Lorentzians fitted to a whole matrix. The calibration command measures their coverage."""

import warnings

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from drawn import Components, drawn_curves, harmonics, line

import xtiming as xt
from xtiming.spectra.matrix import pool_blocks

# These light curves are sampled, and not averaged over their time bins.
pytestmark = pytest.mark.filterwarnings("ignore:.*The time bins damp")

SOURCE = Components()


def starts(**qpo):
    return [xt.Lorentzian(0.1, 0.15), xt.Lorentzian(0.041, 0.008, **qpo), xt.Lorentzian(0, 0.02)]


def assert_true(found):
    assert found.null_probability > 0.001
    for pulls in SOURCE.pulls(found):
        assert np.abs(pulls).max() < 4


@pytest.fixture(scope="module")
def drawn():
    return SOURCE.matrix(np.random.default_rng(0))


@pytest.fixture(scope="module")
def found(drawn):
    return drawn.xt.decompose(3)


def test_a_count_alone_finds_the_truth(drawn, found):
    assert_true(found)
    assert found.spectra.value.dims == ("channel", "component", "quantity")
    assert found.spectra.error.sel(quantity="phase").max() < 0.1
    assert "The model fits" in repr(found)
    lags = found.spectra.value.sel(quantity="phase") / (2 * np.pi * found.spectra.peak)
    np.testing.assert_allclose(found.spectra.value.sel(quantity="time_lag"), lags)
    started = drawn.xt.decompose(starts()[0] + starts()[1] + starts()[2])
    np.testing.assert_allclose(started.to_table()["value"], found.to_table()["value"], rtol=0.02)


def test_a_late_channel_has_a_positive_lag_and_the_reference_only_shifts_it(drawn, found):
    own = drawn.xt.decompose(3, reference=(1, 2), norm="abs").spectra
    phase = found.spectra.value.sel(quantity="phase")
    np.testing.assert_allclose(own.value.sel(quantity="phase"), phase - phase[0], atol=1e-9)
    assert own.value.sel(quantity="phase")[-1, 0] == pytest.approx(0.4, abs=0.1)
    rms = found.spectra.value.sel(quantity="rms")
    np.testing.assert_allclose(own.value.sel(quantity="rms"), rms * drawn.rate)


def test_one_channel_gives_the_whittle_fit(drawn):
    total = drawn.xt.regroup(8)
    found = total.xt.decompose(starts()[::-1])
    model = starts()[2] + starts()[1] + starts()[0]
    fit = total.xt.spectra(rebin=1.05, flat=True).xt.fit(model, "power")
    for name, value in fit.parameters.items():
        assert found.parameters[name] == pytest.approx(value, abs=0.1 * fit.errors[name])
        assert found.errors[name] == pytest.approx(fit.errors[name], rel=0.05)
    assert len(found.figure().axes) == 2


def test_fixed_and_bounded_shapes(drawn):
    held = drawn.xt.decompose(starts(fixed={"centre": True}))
    assert (held.parameters["centre_1"], held.errors["centre_1"]) == (0.041, 0)
    with pytest.warns(xt.XtimingWarning, match="bound of width_1"):
        bounded = drawn.xt.decompose(starts(bounds={"width": (0.008, 1)}))
    assert bounded.parameters["width_1"] == pytest.approx(0.008)
    assert np.isnan(bounded.errors["width_1"])


def test_constant_time_lags():
    matrix = SOURCE.matrix(np.random.default_rng(1), delays=True)
    assert_true(matrix.xt.decompose(3, lags="time"))
    with pytest.warns(xt.XtimingWarning, match="only a description"):
        matrix.xt.decompose(3)


def test_the_incoherent_term():
    matrix = SOURCE.matrix(np.random.default_rng(2), own=0.1)
    assert_true(found := matrix.xt.decompose(3, incoherent=True))
    pulls = (found.spectra.incoherent - 0.1 * SOURCE.rms.T**2) / found.spectra.incoherent_error
    assert np.std(pulls) == pytest.approx(1, abs=0.4)
    with pytest.warns(xt.XtimingWarning, match="only a description.*may be too small"):
        matrix.xt.decompose(3)


def test_fewer_averages_than_channels():
    assert_true(SOURCE.matrix(np.random.default_rng(3), 4, noise=0.003).xt.decompose(starts()))


@pytest.mark.filterwarnings("ignore:The model is only a description")
@pytest.mark.monte_carlo
def test_sandwich_errors_allow_for_a_source_whose_power_changes():
    rng, errors, rms = np.random.default_rng(4), [], []
    for _ in range(40):
        matrix = SOURCE.matrix(rng, blocks=32, loudness=np.sqrt(rng.gamma(4, 1 / 4, 64)))
        found = matrix.xt.decompose(starts())
        rms.append(found.parameters["rms_2"])
        errors.append(found.errors["rms_2"])
    assert found.error_formula == "sandwich"
    assert np.std(rms) / np.mean(errors) == pytest.approx(1, abs=0.3)
    assert matrix.isel(block=slice(8)).xt.decompose(starts()).error_formula == "Fisher"
    plain = pool_blocks(matrix, "").xt.decompose(starts())
    assert plain.errors["rms_2"] < np.std(rms) / 2


def test_dead_time_and_an_empty_channel():
    shape = {"rms": 0.25, "lag": [0, 0.01, 0.02]}
    source = xt.simulate.Source(
        [1, 2, 3, 4], 500, lambda f: xt.simulate.lorentzian(f, 0.2, 2), **shape
    )
    model = xt.DeadTime(2e-4)
    events = xt.simulate.events(source, exposure=512, dt=1 / 128, dead_time=model, seed=0)
    matrix = xt.cross_matrix(events, segment=16, dt=1 / 128, bands=[1, 2, 3, 4, 5])
    found = matrix.xt.decompose(1, noise=model, lags="time", reference=(1, 2)).spectra
    value, error = found.value[:, 0].values, found.error[:, 0].values
    assert np.all(np.abs(value[:3, 0] - 0.25) < 3 * error[:3, 0])
    assert np.all(np.abs(value[1:3, 2] - [0.01, 0.02]) < 3 * error[1:3, 2])
    assert np.isnan(value[3]).all()


def test_a_failed_fit_has_no_errors(drawn, tmp_path):
    with pytest.warns(xt.XtimingWarning, match="NOT A SOUND FIT.*within 1 steps"):
        failed = drawn.xt.decompose(3, max_steps=1)
    assert np.isnan([failed.null_probability, *failed.errors.values()]).all()
    assert failed.spectra.error.isnull().all()
    assert "NOT A SOUND" in failed.figure().axes[0].get_title("left")
    with pytest.raises(ValueError, match="needs a fit with errors"):
        failed.to_xspec(tmp_path, 1)


@pytest.mark.parametrize("seed", range(4))
def test_a_component_that_is_only_noise_is_named(seed):
    data = drawn_curves(np.random.default_rng(seed), np.zeros((1, 8, 129)), 0.01, 32)
    with pytest.warns(xt.XtimingWarning, match="Component 0 is no stronger than one that noise"):
        assert "fits" not in xt.cross_matrix(data, segment=256).xt.decompose(1).verdict


def test_figure_files_and_xspec(found, tmp_path):
    figure = found.figure(bands=[(1, 3), (5, 9)], note="$x$")
    panels = {ax.get_label(): ax for ax in figure.axes}
    assert panels["real"].get_title("left") == "5–9 keV against 1–3 keV"
    for name in ("power", "real", "imag"):
        pulls = np.concatenate([one.get_ydata() for one in panels[f"{name} residuals"].lines[1:]])
        assert np.std(pulls) == pytest.approx(1, abs=0.25)
    figure.savefig(tmp_path / "figure.png")
    found.spectra.to_netcdf(tmp_path / "spectra.nc")
    xr.testing.assert_equal(xr.load_dataset(tmp_path / "spectra.nc"), found.spectra)
    qpo = found.spectra.isel(component=1)
    _, *files, _ = found.to_xspec(tmp_path, 1)
    for mode, (path, quantity) in enumerate(zip(files, ("rms", "phase"), strict=True), 1):
        table, header = fits.getdata(path, header=True)
        assert (header["XFLT0001"], header["ERRFORM"]) == (f"mode: {mode}", "Fisher")
        assert float(header["XFLT0002"].removeprefix("QPO: ")) == pytest.approx(0.04, rel=0.02)
        np.testing.assert_allclose(table["RATE"], qpo.value.sel(quantity=quantity), 1e-6)
        np.testing.assert_allclose(table["STAT_ERR"], qpo.error_energy.sel(quantity=quantity), 1e-6)


def test_mistakes(drawn, found, tmp_path):
    mistakes = {
        "whole number from 1": lambda: drawn.xt.decompose(0),
        "too few for 30": lambda: drawn.xt.decompose(30),
        "holds no bin": lambda: drawn.xt.decompose(1, limits=(5, 6)),
        "needs a positive-definite noise matrix": lambda: drawn.xt.decompose(1, noise="none"),
        "three channels": lambda: drawn.xt.regroup(4).xt.decompose(1, incoherent=True),
        "fixed rms": lambda: drawn.xt.decompose(starts(fixed={"rms": True})),
        "Unknown lags": lambda: drawn.xt.decompose(1, lags="both"),
        "from 0 to 2": lambda: found.to_xspec(tmp_path, 3),
        "two .low, high. ranges": lambda: found.figure(bands=(1, 3)),
    }
    for message, call in mistakes.items():
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(TypeError, match=r"xt\.Lorentzian models"):
        drawn.xt.decompose(xt.BendingPowerLaw())


def test_maxi_j1820_is_described_not_fitted(maxi):
    matrix = xt.cross_matrix(maxi, segment=122.88, blocks=20)
    with pytest.warns(xt.XtimingWarning, match="only a description.*scatter of blocks"):
        found = matrix.xt.decompose(5)
    assert not found.troubles
    phase = found.spectra.value.sel(quantity="phase")
    hardness = phase.where(phase.energy > 3).mean("channel") - phase[:5].mean("channel")
    assert (hardness > 0).values.tolist() == (found.spectra.peak < 1).values.tolist()


def test_noise_that_lends_lags_to_a_qpo_does_not_fit():
    """The noise has a delay, where the model has constant phases. The QPO has no lag."""
    x, f = np.linspace(0, 1, 6)[:, None], harmonics(512)
    noise = np.sqrt(0.03 * line(512, 0, 0.1)) * np.exp(2j * np.pi * x * 0.25 * f)
    qpo = np.sqrt(0.002 * line(512, 0.08, 0.01)) * np.ones_like(noise)
    data = drawn_curves(np.random.default_rng(0), [noise, qpo], 0.1, 64)
    matrix = xt.cross_matrix(data, segment=512)
    with pytest.warns(xt.XtimingWarning, match="only a description.*The lags change.*limits="):
        found = matrix.xt.decompose(2, intrinsic=False)
    assert found.deviance / found.expected_deviance < 1.05  # which alone would pass
    assert matrix.xt.decompose(2, lags="time", intrinsic=False).verdict.startswith("The model fits")


def test_the_qpo_of_1es_1927_is_not_called_noise(agn):
    data = agn("0931791401", ((0.3, 2.0), (2.0, 10.0)))
    with warnings.catch_warnings(action="ignore", category=xt.XtimingWarning):
        found = xt.cross_matrix(data, segment=data.longest_stretch).xt.decompose(2)
    assert found.parameters["centre_1"] == pytest.approx(2.2e-3, rel=0.05)
    assert found.troubles == ()
