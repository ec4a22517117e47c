"""Optimal weights."""

import numpy as np
import pytest
from helpers import curves, sigmas, source

import xtiming as xt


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
