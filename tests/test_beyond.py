"""The split-half test, optimal weights and polarimetry."""

import numpy as np
import pytest
from helpers import curves, sigmas, source

import xtiming as xt

SPLIT = {"segment": 8, "frequencies": [(0.1, 1), (1, 4)]}


@pytest.mark.parametrize("seed", range(8))
def test_stationary_data_pass(seed):
    data = curves(seed, 1024, channels=12, coherence=0.8, lag=lambda e, f: 0.005 * e)
    check = xt.check_errors(data, reference=(1, 1 + 12 // (1 + seed % 3)), **SPLIT)
    assert check.passed
    assert "match the scatter" in check.verdict
    assert "correlated" not in check.verdict
    means = check.data.chi2.sel(formula=["shape", "covariance"]).mean(["split", "part"])
    np.testing.assert_allclose(means, 11, rtol=0.15)


@pytest.mark.parametrize(("scale", "words"), [(0.7, "too small"), (1.3, "too large")])
def test_errors_wrong_by_30_per_cent_are_caught(scale, words):
    check = xt.check_errors(curves(0, 1024, channels=12), scale=scale, **SPLIT)
    assert not check.passed
    assert check.verdict.count(words) == 2


def test_unsteady_source_is_caught():
    """Signal and noise both swell in a fifth of the data, which no formula knows."""
    parts = [curves(0, 832, channels=12), curves(1, 192, channels=12, rate=750)]
    check = xt.check_errors(parts, **SPLIT)
    assert not check.passed
    assert "too small" in check.verdict
    assert "not be stationary" in check.verdict


def test_background_filled_channels_pass():
    data = curves(0, 2048, channels=12, rate=100, background=[0] * 6 + [1000] * 6)
    assert xt.check_errors(data, **SPLIT).passed


def test_no_signal_is_no_verdict():
    check = xt.check_errors(curves(rms=0), segment=8)
    assert not check.passed
    assert "could not be tested" in repr(check)
    assert len(check.figure().axes) == 3


def test_maxi_j1820_pattern(maxi):
    check = xt.check_errors(
        maxi, segment=30.72, frequencies=[(0.03, 0.08), (1, 3), (3, 8)], splits=2000
    )
    low = check.data.chi2.isel(frequency=0)
    expected = {
        ("real", "frequency"): (1.9, 1.0),
        ("real", "energy"): (35, 21),
        ("imag", "energy"): (48, 38),
        ("imag", "covariance"): (47, 11),
    }
    for (part, formula), (mean, spread) in expected.items():
        chi2 = low.sel(part=part, formula=formula)
        assert chi2.mean() == pytest.approx(mean, rel=0.1)
        assert chi2.std() == pytest.approx(spread, rel=0.2)
    high = (
        check.data.chi2.isel(frequency=[1, 2]).sel(formula=["energy", "covariance"]).mean("split")
    )
    np.testing.assert_allclose(high, 48, atol=3)
    assert "channels are correlated" in check.verdict
    np.testing.assert_allclose(check.data.segment_rate.quantile([0, 1]), [7900, 18500], rtol=0.01)


def test_optimal_weights_beat_the_flat_sum_without_bias():
    model = source(
        12, 25, 2, rms=0.25, lag=lambda e, f: 0.004 * e, background=np.r_[[0] * 6, [600] * 6]
    )
    found = {"flat": [], "optimal": []}
    pulls, gains = [], []
    for seed in range(40):
        matrix = xt.cross_matrix(
            xt.simulate.lightcurves(model, exposure=4096, dt=1 / 8, seed=seed), segment=8
        )
        best = matrix.xt.optimal_reference((0.5, 1))
        gains.append(float(best.gain))
        for name, reference in {"flat": None, "optimal": best}.items():
            spectra = matrix.xt.spectra(
                reference, frequencies=(0.5, 1), norm="abs", errors="frequency"
            )
            truth = model.truth(spectra)
            found[name].append(
                ((spectra.value - truth).sel(quantity="imag") / truth.sel(quantity="real"))[:6]
            )
        pulls.append(sigmas(spectra, "real", truth.sel(quantity="real")))
    measured = np.std(found["flat"]) / np.std(found["optimal"])
    assert measured > 2
    assert np.mean(gains) == pytest.approx(measured, rel=0.25)
    per_run = np.mean(pulls, axis=(1, 2))
    assert abs(per_run.mean()) < 3 * per_run.std() / np.sqrt(len(per_run))
    assert best.weight[6:].max() < 0.1 < 0.5 < best.weight[:6].min()


def test_weights_do_not_fit_noise():
    equal = xt.cross_matrix(curves(channels=30, rate=20), segment=8).xt.optimal_reference(
        (0.5, 1), within=(1, 21)
    )
    assert list(equal.weight) == [1] * 20 + [0] * 10
    blank = xt.cross_matrix(curves(rms=0), segment=8)
    with pytest.warns(xt.XtimingWarning, match="no clear signal"):
        assert list(blank.xt.optimal_reference((0.5, 1)).weight) == [1, 1, 1]
    with pytest.raises(ValueError, match="overlaps"):
        blank.xt.optimal_reference((0.5, 1), learn_from=(0.1, 0.8))
    with pytest.raises(ValueError, match="narrower range"):
        blank.xt.optimal_reference((0, 100))


def test_polarisation_angle_oscillation_is_recovered():
    events = xt.simulate.polarised_events(
        rate=1500,
        power=lambda f: xt.simulate.lorentzian(f, 0.05, centre=1),
        exposure=3000,
        dt=1 / 8,
        rms=0.15,
        modulation=0.2,
        angle=20,
        swing=6,
        lag=0.15,
        seed=0,
    )
    subject, others = (events.select(where={"detector": d}) for d in (0, [1, 2]))
    options = {
        "segment": 20,
        "dt": 1 / 8,
        "frequencies": (0.9, 1.1),
        "bands": np.linspace(-90, 90, 19),
    }
    spectra = xt.cross_spectra(subject, by="modulation_angle", reference=others, **options)
    assert spectra.energy.attrs == {"long_name": "Modulation angle", "units": "deg"}

    def model(psi, norm=0.05, ratio=0.1, phase=0.5):
        twice = 2 * np.radians(psi - 20)
        return norm * (
            1 + ratio * np.exp(1j * phase) * 0.4 * np.sin(twice) / (1 + 0.2 * np.cos(twice))
        )

    fit = spectra.xt.fit(model, ["real", "imag"], bounds={"phase": (-3, 3)})
    for name, value in {"ratio": np.radians(6) / 0.15, "phase": 2 * np.pi * 0.975 * 0.15}.items():
        assert abs(fit.parameters[name] - value) < 3 * fit.errors[name] < 0.3 * value
    assert fit.null_probability > 0.01
    assert fit.figure("model").axes[-1].get_xlabel() == "Modulation angle (deg)"


def test_channels_by_any_column():
    rng = np.random.default_rng(0)
    columns = {"Pixel": rng.integers(3, 7, 5000), "x": rng.normal(size=5000)}
    events = xt.Events(rng.uniform(0, 10, 5000), gti=[(0, 10)], columns=columns)
    by_pixel = xt.cross_matrix(events, segment=1, by="PIXEL")
    np.testing.assert_allclose(by_pixel.rate * 10, np.bincount(columns["Pixel"])[3:])
    by_x = xt.cross_matrix(events, segment=1, by="x", bands=[-2, -0.5, 1])
    np.testing.assert_allclose(by_x.rate * 10, np.histogram(columns["x"], [-2, -0.5, 1])[0])


def test_ixpe(data):
    paths = sorted((data / "events").glob("ixpe*"))
    for at, path in enumerate(paths):
        subject = xt.read_events(path, where={"energy": (2, 8)})
        others = xt.Reference(xt.read_events(paths[:at] + paths[at + 1 :]), (2, 8))
        options = {"segment": 128, "dt": 0.5, "frequencies": (0.2, 0.215), "by": "modulation_angle"}
        spectra = xt.cross_spectra(subject, reference=others, **options)
        assert spectra.sizes["channel"] == 12
        assert sigmas(spectra, "real").sum() / np.sqrt(12) > 5  # the pulse
        assert spectra.rate.sum() == pytest.approx(subject.n_events / subject.exposure, rel=0.03)
