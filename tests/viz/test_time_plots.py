"""Spectra against time, and maps of time and frequency."""

import holoviews as hv
import numpy as np
import pytest
from matplotlib.collections import QuadMesh

import xtiming as xt
from xtiming.viz.axes import TimeAxis

START = 2.5e8


def drifting(gti):
    """A QPO that moves from 2 to 4 Hz in 1000 s of good time, with a constant phase lag."""
    rng, dt = np.random.default_rng(0), 1 / 32
    time = np.concatenate([np.arange(start, stop, dt) + dt / 2 for start, stop in gti])
    phase = 2 * np.pi * np.cumsum(np.linspace(2, 4, len(time))) * dt
    phase += np.cumsum(rng.normal(0, 0.1, len(time)))
    counts = rng.poisson(500 * dt * (1 + 0.2 * np.sin([phase, phase - 0.4])))
    return xt.LightCurves(counts / dt, dt, [1, 2, 3], START + time)


@pytest.fixture(scope="module")
def matrix():
    return xt.cross_matrix(drifting([(0, 400), (600, 1200)]), segment=8, blocks="segment")


def test_a_drifting_qpo_is_the_ridge_of_the_dynamic_power_spectrum(matrix):
    dynamic = matrix.xt.spectra(subject=(1, 3), rebin=1, per_block=True)
    ax = dynamic.xt.figure("power").axes[0]
    mesh = next(one for one in ax.collections if isinstance(one, QuadMesh))
    corners, image = mesh.get_coordinates(), mesh.get_array()
    gap = image.mask.all(axis=0)
    assert corners[0, np.flatnonzero(gap)[0] + [0, 1], 0].tolist() == [400, 600]
    assert gap.sum() == 1
    ridge = corners[image[:, ~gap].argmax(axis=0), 0, 1] + 1 / 16
    assert np.mean(np.abs(ridge - np.linspace(2, 4, 125)) < 0.25) > 0.9
    assert ax.get_xlabel() == "Time since 250000000 s (s)"
    cells = dynamic.xt.plot("power").columns()
    np.testing.assert_allclose(np.sort(cells["value"]), np.sort(image.compressed()))
    assert not np.any((cells["x_high"] > 400.1) & (cells["x_low"] < 599.9))


def test_blocks_are_curves_a_map_or_points_against_time(matrix):
    history = matrix.xt.spectra(reference=(1, 2), frequencies=[(1.5, 4.5), (5, 8)], per_block=True)
    ax = history.xt.figure("phase", frequency=3, energy=2.5, intervals=False).axes[0]
    assert "2–3 keV, 1.44–4.44 Hz" in ax.get_title("left")
    assert "along frequency" in ax.get_title("left")
    drawn = np.concatenate([line.get_xydata() for line in ax.lines[1:]])
    np.testing.assert_allclose(np.sort(drawn[:, 0]), history.time - START)
    assert drawn[:, 1].mean() == pytest.approx(0.4, abs=0.03)
    few = history.isel(block=[0, 60]).xt.figure("rms", frequency=3).axes[0]
    assert [text.get_text() for text in few.get_legend().texts] == ["block 0", "block 60"]
    assert history.xt.figure("rms", frequency=3).axes[0].get_ylabel() == "Energy (keV)"
    for choice in ({"frequency": 3}, {"energy": 2.5}, {"frequency": 3, "energy": [1.5, 2.5]}):
        assert hv.render(history.xt.plot("phase", **choice)).renderers
    with pytest.raises(ValueError, match="time, frequency and energy"):
        history.xt.plot("phase")


def test_blocks_that_take_turns_go_against_their_labels():
    options = {"bands": [1, 3], "frequencies": (1, 5), "blocks": np.arange(125) % 3 + 4}
    spectra = xt.cross_spectra(drifting([(0, 1000)]), segment=8, per_block=True, **options)
    ax = spectra.xt.figure("rms").axes[0]
    assert ax.get_xlabel() == "Block"
    assert ax.lines[0].get_xdata().tolist() == [4, 5, 6]


def test_later_figures_on_the_same_axes_keep_its_time(matrix):
    history = matrix.xt.spectra(subject=(1, 3), frequencies=(1, 5), per_block=True)
    ax = history.isel(block=slice(10)).xt.figure("rms").axes[0]
    history.isel(block=slice(100, None)).xt.figure("rms", ax=ax)
    assert max(line.get_xdata().max(initial=0) for line in ax.lines) == pytest.approx(1196)


def test_a_month_of_gaps_is_shortened_and_ticks_give_true_times():
    intervals = START + np.array([[0, 500], [520, 1000], [86400, 87400], [2592000, 2593000]])
    axis = TimeAxis.for_intervals(intervals)
    places = axis.to_position(intervals)
    np.testing.assert_allclose(np.diff(places) * 86400, np.diff(intervals))
    assert np.diff(places).sum() / np.ptp(places) == pytest.approx(0.8)
    np.testing.assert_allclose(axis.to_time(places), intervals, rtol=1e-14)
    np.testing.assert_allclose(axis.shortened_gaps, places.ravel()[3:-1].reshape(2, 2))
    np.testing.assert_allclose(axis.tick_values(axis.ticks_after_gaps()), [0, 1, 30])
    assert axis.label == ("Time since 250000000 s, gaps shortened", "d")
