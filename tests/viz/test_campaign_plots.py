"""Results per block, drawn against their date, rate, hardness or any other coordinate."""

import holoviews as hv
import numpy as np
import pytest
from helpers import source

import xtiming as xt

DAYS = np.array([60000.0, 60001, 60030, 60031])
RATES = np.array([[400, 100], [200, 100], [300, 300], [100, 150]])


@pytest.fixture(scope="module")
def history():
    each = [
        xt.simulate.lightcurves(source(2, rate), exposure=256, dt=1 / 8, seed=int(day), mjd=day)
        for day, rate in zip(DAYS, RATES, strict=True)
    ]
    return xt.cross_spectra(
        each, segment=16, frequencies=(0.1, 2), blocks="observation", per_block=True, norm="abs"
    )


def points(figure, marker="o"):
    lines = [line for line in figure.axes[0].lines if line.get_marker() == marker]
    return np.hstack([line.get_data() for line in lines])


@pytest.mark.parametrize(
    ("x", "expected", "label"),
    [
        ("mjd", DAYS + 128 / 86400, "Date (MJD)"),
        ("rate", RATES[:, 1], "Rate (ct s$^{-1}$)"),
        ("hardness", RATES[:, 1] / RATES[:, 0], "Hardness, 2–3 keV / 1–2 keV"),
        ("phase", [0.1, 0.7, 0.2, 0.4], "phase"),
        ("night", [0, 1, 2, 3], "night"),
    ],
)
def test_points_lie_at_the_chosen_coordinate(history, x, expected, label):
    own = {"phase": ("block", [0.1, 0.7, 0.2, 0.4]), "night": ("block", ["a", "$b", "c", "d"])}
    spectra = history.assign_coords(own)
    figure = spectra.xt.figure("rms", x=x, energy=2.5)
    figure.draw_without_rendering()
    drawn_x, drawn_y = points(figure)
    np.testing.assert_allclose(drawn_x, expected, rtol=1e-12 if x == "mjd" else 0.02)
    np.testing.assert_allclose(drawn_y, history.value.sel(quantity="rms", channel=1)[:, 0])
    assert figure.axes[0].get_xlabel() == label
    assert "errors along frequency" in figure.axes[0].get_title("left")

    plot = spectra.xt.plot("rms", x=x, energy=2.5)
    np.testing.assert_allclose(plot.get(2).dimension_values(0), drawn_x)
    assert hv.render(plot, backend="bokeh").xaxis[0].axis_label.startswith(label[:4])


def test_each_band_goes_against_its_own_rate(history):
    figure = history.xt.figure("rms", x="rate")
    for marker, rates in zip("os", RATES.T, strict=True):
        rate, rms = points(figure, marker)
        np.testing.assert_allclose(rate, rates, rtol=0.02)
        np.testing.assert_allclose(rms / rate, 0.16, rtol=0.15)


def test_close_dates_get_distinct_labels(history):
    figure = history.isel(block=[0]).xt.figure("rms", x="mjd", energy=2.5)
    figure.draw_without_rendering()
    labels = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert len(set(labels)) == len(labels)


def test_a_bad_x_is_refused(history, spectra):
    with pytest.raises(ValueError, match="Did you mean 'hardness'"):
        history.xt.figure("rms", x="hardnes")
    with pytest.raises(ValueError, match="no MJDREF"):
        history.drop_vars("mjd").xt.plot("rms", x="mjd")
    with pytest.raises(ValueError, match="have no blocks"):
        spectra.xt.figure("rms", x="rate")
