"""False alarms and detections, with few averages and with many."""

import numpy as np
import pytest
from helpers import curves, drawn_moments, harmonics, periodic_curves

import xtiming as xt
from xtiming.stats.detection import Flag, is_correlation_detected, is_reference_detected


@pytest.mark.parametrize("n", [2, 3, 10, 50])
def test_false_alarms(n):
    """Of 100,000 runs, 270 ± 16 should pass the first test, and 135 ± 12 the second."""
    rng = np.random.default_rng(n)
    separate = drawn_moments(rng, 100_000, n, (5, 0, 0), (1, 1))
    assert is_correlation_detected(separate, n).sum() == pytest.approx(270, abs=50)
    assert is_reference_detected(separate, n).sum() == pytest.approx(135, abs=36)
    for share in (0.5, 1):
        inside = drawn_moments(rng, 100_000, n, (0, 0, 0), (share, 1), share)
        assert is_correlation_detected(inside, n).sum() < 320


def test_a_strong_signal_is_detected_in_three_averages():
    data = curves(exposure=48, rate=3e5, lag=[0, 0.05, 0.1])
    spectra = xt.cross_spectra(data, segment=16, rebin=1, reference=(1, 2))[{"frequency": slice(9)}]
    assert (spectra.n_averaged == 3).all()
    assert (spectra.flag == Flag.FEW_AVERAGES).all()


def test_unrelated_steep_spectra_are_not_detected():
    """Taken as flat, their N is three times too large, and so is |G|² by chance."""
    rng, found = np.random.default_rng(0), {False: [], True: []}
    for _ in range(20):
        data = periodic_curves(rng, lambda k: 1e4 / k**2 * (k > 3), 8, np.ones(41), coherence=0)
        matrix = xt.cross_matrix(data, segment=128)
        for flat, each in found.items():
            flag = matrix.xt.spectra((1, 2), frequencies=harmonics(4, 31), flat=flat).flag
            each.append(flag[1:] & Flag.WEAK_SIGNAL == 0)
    assert np.mean(found[False]) < 0.008 < 0.08 < np.mean(found[True])
