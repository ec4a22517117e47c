"""Dead time, against photons put through a counter."""

import numpy as np
import pytest
from helpers import curves, dead_events, poisson_times, sigmas, source

import xtiming as xt

BANDS = [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("model", "rate", "exposure", "dt"),
    [
        (xt.DeadTime.rxte_pca(5), 2000, 200, 2**-10),
        (xt.DeadTime(1e-4, detectors=1), 500, 400, 2**-12),
        (xt.DeadTime.nustar(2), 300, 1000, 2**-10),
        (xt.DeadTime.nustar(1), 100, 4000, 2**-5),
    ],
)
def test_dead_time_is_removed(model, rate, exposure, dt):
    """A quarter of the events are outside the bands."""
    matrix = xt.cross_matrix(dead_events(model, rate, exposure), segment=2, dt=dt, bands=BANDS)
    ranges = [(0.125 * k / dt, 0.125 * (k + 1) / dt) for k in range(4)]
    options = {"frequencies": ranges, "errors": "frequency", "norm": "abs"}
    before, after = (matrix.xt.spectra(noise=n, **options) for n in ("poisson", model))
    for quantity in ("power", "real"):
        assert np.abs(sigmas(after, quantity)).max() < 3.3
        assert sigmas(before, quantity)[:, 0].sum() / np.sqrt(3) < -3
    assert np.sum(sigmas(before, "real") ** 2) > 10 * np.sum(sigmas(after, "real") ** 2)


@pytest.mark.parametrize("model", [xt.DeadTime(1e-3, detectors=2), xt.DeadTime.nustar(2)])
def test_simulated_dead_time_loses_the_textbook_fraction(model):
    events = xt.simulate.events(
        source(rms=0, rate=200), exposure=500, dt=1, dead_time=model, seed=0
    )
    busy = 300 * model.tau
    live = np.exp(-busy) if model.kind == "paralysable" else 1 / (1 + busy)
    assert events.n_events / 500 == pytest.approx(600 * live, rel=0.005)
    assert np.diff(events.select(where={"detector": 1}).time).min() >= model.tau
    with pytest.warns(xt.XtimingWarning, match=r"% dead time.*xt\.DeadTime"):
        xt.cross_spectra(events, segment=4)


def test_very_large_events():
    """Each leaves a 2 ms hole in the photons."""
    time, large = poisson_times(3000, 300, 1), poisson_times(10, 300, 2)
    since = time - np.r_[-1, large][np.searchsorted(large, time)]
    matrix = xt.cross_matrix(xt.Events(time[since > 2e-3], gti=[(0, 300)]), segment=1, dt=2**-13)
    options = {"frequencies": [(1, 100), (100, 300), (300, 500)], "errors": "frequency"}
    model = xt.DeadTime(1e-9, vle_rate=10, vle_tau=2e-3)
    assert np.abs(sigmas(matrix.xt.spectra(noise=model, **options), "power")).max() < 3
    assert sigmas(matrix.xt.spectra(**options), "power").max() > 10


def test_impossible_dead_time():
    matrix = xt.cross_matrix(curves(), segment=8)
    with pytest.raises(ValueError, match="cannot record"):
        matrix.xt.spectra(noise=xt.DeadTime(10))
    with pytest.raises(ValueError, match="dt >= tau"):
        xt.cross_spectra(curves(rate=0.1), segment=8, noise=xt.DeadTime(0.1))


def test_mistery_pulsar_loses_its_anticorrelation(data):
    events = xt.read_events(data / "events/mistery_psr.evt.gz")
    matrix = xt.cross_matrix(events, segment=32, dt=1 / 64, bands=[35, 160, 1200])
    # The 1.43 Hz pulse has harmonics, which are real correlations, at 2.86 and 4.29 Hz.
    ranges = [(1.6, 2.7), (3.1, 4.1), (4.5, 8), (8, 32)]
    options = {"reference": (35, 160), "frequencies": ranges, "errors": "frequency"}
    with pytest.warns(xt.XtimingWarning, match="14% dead time"):
        before = matrix.xt.spectra(**options)
    after = matrix.xt.spectra(noise=xt.DeadTime.nustar(), **options)
    assert sigmas(before, "real")[1].max() < -5
    assert np.abs(sigmas(after, "real")[1]).max() < 3
