"""Pooling observations of different brightness or spectrum."""

import numpy as np
import pytest
from helpers import assert_same, curves

import xtiming as xt

RANGE = {"frequencies": (0.1, 2), "reference": (1, 2)}


def pair(first, second, exposure=2048, seed=0, **options):
    return [curves(seed + at, exposure, rate=r, **options) for at, r in enumerate([first, second])]


def matrices(parts):
    return [xt.cross_matrix(part, segment=8) for part in parts]


@pytest.mark.parametrize(("factor", "rise"), [(2, 5), (5, 20)])
def test_brightness(factor, rise):
    parts = pair(500, 500 * factor)
    alone = np.mean([m.xt.spectra(**RANGE).value.sel(quantity="rms") for m in matrices(parts)])
    for pool in (xt.cross_spectra, xt.cross_matrix):
        with pytest.warns(xt.XtimingWarning, match=rf"rms by up to {rise}% and.*rescale=True"):
            pool(parts, segment=8)
    with pytest.warns(xt.XtimingWarning, match=rf"\(1\d+ to \d+ count/s\).*up to {rise}%"):
        plain = xt.combine(matrices(parts))
    for matrix, ratio in ((plain, 1 + rise / 100), (xt.combine(matrices(parts), rescale=True), 1)):
        rms = matrix.xt.spectra(**RANGE).value.sel(quantity="rms")
        assert rms.mean() / alone == pytest.approx(ratio, abs=0.015)
        np.testing.assert_allclose(matrix.rate, 250 * (1 + factor), rtol=0.01)


def test_spectral_shape():
    parts = matrices(pair([3000, 2000, 1000], [1000, 2000, 3000]))
    with pytest.warns(xt.XtimingWarning, match="lowers the coherence"):
        plain = xt.combine(parts)
    for matrix, coherence in ((plain, 0.36), (xt.combine(parts, rescale=True), 1)):
        found = matrix.xt.spectra(**RANGE).value.sel(quantity="coherence")[2]
        assert found == pytest.approx(coherence, abs=0.03)


def test_rescaling_equals_scaling_the_curves():
    parts = pair([300, 200, 100], [900, 200, 50], 256)
    pooled = np.mean([part.rate.mean(axis=1) for part in parts], axis=0)
    scaled = []
    for part in parts:
        factor = (pooled / part.rate.mean(axis=1))[:, None]
        error = factor * np.sqrt(part.rate * 16)
        scaled.append(xt.LightCurves(factor * part.rate, 1 / 16, part.bands, error=error))
    combined = xt.combine(matrices(parts), rescale=True)
    assert_same(combined.xt.spectra(flat=True), xt.cross_spectra(scaled, segment=8, flat=True))


def test_errors_allow_for_the_fainter_observation_being_noisier():
    values, errors = [], []
    for seed in range(0, 60, 2):
        matrix = xt.combine(matrices(pair(20, 200, 128, seed, channels=8, rms=0)), rescale=True)
        spectra = matrix.xt.spectra((1, 2), rebin=1.9).sel(quantity=["real", "power"])[
            {"channel": slice(1, 8)}
        ]
        values.append(spectra.value)
        errors.append(spectra.error_frequency)
    ratio = np.sqrt(np.mean(np.square(values), (0, 1)) / np.mean(np.square(errors), (0, 1)))
    assert matrix.attrs["noise_spread"] == pytest.approx((9 / 11) ** 2, rel=0.02)
    np.testing.assert_allclose(ratio.mean(axis=0), 1, atol=0.06)


def test_counting_noise_is_no_difference():
    faint = [curves(seed, 32, rate=[50, 0.1, 0.02]) for seed in range(12)]
    assert xt.combine(matrices(faint)).n_segments == xt.cross_matrix(faint, segment=8).n_segments


def test_what_cannot_be_rescaled():
    with pytest.raises(ValueError, match="3–4 keV in matrix 2 is 0 count/s"):
        xt.combine(matrices(pair(300, [300, 300, 0], 64)), rescale=True)
    rescaled = xt.combine(matrices(pair(300, 900, 256)), rescale=True)
    with pytest.warns(xt.XtimingWarning, match="one rate for all"):
        rescaled.xt.spectra(noise=xt.DeadTime(1e-5))
