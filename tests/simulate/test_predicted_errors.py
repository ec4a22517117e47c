"""Predicted error bars, against closed forms and the scatter of simulations."""

import numpy as np
import pytest
import xarray as xr

import xtiming as xt

RANGES = [0.02, 0.06, 0.2]


def source(rate=20.0, **options):
    def power(frequency):
        return xt.simulate.lorentzian(frequency, 0.08)

    options = {"lag": np.linspace(0, 1, 6), "coherence": 0.9} | options
    return xt.simulate.Source(np.arange(1, 8), rate, power, **options)


def plan(model=None, **options):
    return (model or source()).predict(**{"exposure": 4096, "segment": 256, "dt": 1} | options)


@pytest.mark.parametrize("norm", ["frac", "abs", "leahy"])
@pytest.mark.parametrize("reference", [None, (2, 4)])
def test_the_values_are_the_truth(norm, reference):
    model = source(background=5) + source(rate=7, lag=0)
    planned = plan(model, norm=norm, reference=reference)
    np.testing.assert_allclose(planned.value, model.truth(planned), rtol=1e-9, atol=1e-12)


@pytest.mark.parametrize("segments", [1, 50])
def test_errors_of_white_noise_have_the_closed_form(segments):
    model = xt.simulate.Source([1, 2, 3], [100, 50], lambda f: 1, rms=0.1, lag=0)
    planned = plan(model, exposure=256 * segments, reference=(1, 2), frequencies=(0.1, 0.2))
    errors = planned.xt.errors("frequency").error.isel(channel=1, frequency=0)
    N = 26 * segments
    P_s, P_r, G = 0.01 + 2 / 50, 0.01 + 2 / 100, 0.01
    assert errors.sel(quantity="power") == pytest.approx(P_s / np.sqrt(N))
    assert errors.sel(quantity="phase") == pytest.approx(np.sqrt((P_s * P_r - G**2) / 2 / N) / G)


def test_only_whole_segments_of_each_orbit_count():
    xr.testing.assert_equal(plan(exposure=[500] * 8), plan(exposure=2048))
    assert plan(exposure=[500] * 8).attrs["exposure_lost"] == 4000 - 2048


def test_points_that_would_not_be_detected_are_flagged():
    planned = plan(source(np.geomspace(0.03, 30, 6)), frequencies=RANGES, reference=(5, 7))
    sigmas = 1 / planned.xt.errors("frequency").error.sel(quantity="phase").values
    is_weak = planned.flag.values & 8 > 0
    assert is_weak[sigmas < 3].all()
    assert not is_weak[sigmas > 4].any()
    assert 0 < is_weak.mean() < 1


def test_a_prediction_is_drawn_tabulated_and_fitted():
    planned = plan(frequencies=RANGES)
    assert planned.xt.figure(["time_lag", "rms"]).axes[0].get_ylabel() == "Time lag (s)"
    table = planned.xt.to_table("time_lag", frequency=0.03)
    np.testing.assert_allclose(
        table["time_lag_error"], planned.error.sel(quantity="time_lag")[:, 0]
    )

    def phase(energy, frequency, a=0, b=0):
        return 2 * np.pi * frequency * (a + b * energy)

    assert planned.xt.fit(phase, "phase", intrinsic=False).parameters["b"] == pytest.approx(
        0.2, rel=0.02
    )


@pytest.mark.monte_carlo
@pytest.mark.parametrize(("rate", "segments"), [(300, 32), (20, 2), (2, 16)])
def test_errors_match_the_scatter_of_detected_points(rate, segments):
    model = source(rate)
    options = {"segment": 256, "frequencies": RANGES, "errors": "frequency", "reference": (1, 4)}
    planned = plan(model, exposure=256 * segments, **options)
    runs = (
        xt.simulate.lightcurves(model, exposure=256 * segments, dt=1, seed=seed)
        for seed in range(300)
    )
    scatter = np.std([xt.cross_spectra(run, **options).value for run in runs], axis=0)
    ratio = (scatter / planned.error).where(planned.flag & 8 == 0)
    for quantity in ("phase", "real", "imag", "power", "rms", "covariance"):
        by_range = ratio.sel(quantity=quantity).mean("channel").dropna("frequency")
        assert by_range.size
        np.testing.assert_allclose(by_range, 1, atol=0.1, err_msg=quantity)


def test_a_lognormal_source_is_reported():
    with pytest.warns(xt.XtimingWarning, match="Gaussian source"):
        plan(source(lognormal=True))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": [200, 200]}, "No segment of 256 s"),
        ({"exposure": -1}, "exposure must be"),
        ({"dt": 200}, "at least 4 bins"),
        ({"errors": "jackknife"}, "errors"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        plan(**options)
