"""Matplotlib figures and HoloViews plots."""

import io
import re

import holoviews as hv
import matplotlib as mpl
import numpy as np
import pytest
from helpers import curves
from matplotlib.figure import Figure

import xtiming as xt

HOSTILE = r"$\bad{ $$x$$ {label} </script><b>"


def bars(ax):
    """(x, bottom, top) of the error bars of each curve."""
    lines = [np.array(c.get_segments()) for c in ax.collections if c.get_gid() == "xtiming"]
    return [(s[:, 0, 0], s[:, 0, 1], s[:, 1, 1]) for s in lines]


def assert_draws(ax, x, expected):
    drawn, bottom, top = bars(ax)[0]
    np.testing.assert_allclose(drawn, expected[x])
    np.testing.assert_allclose(
        [bottom, top], [expected.value - expected.error, expected.value + expected.error]
    )


def test_errors_follow_the_axis(spectra):
    along_frequency = spectra.xt.errors("frequency")
    for start in (spectra, along_frequency):
        ax = start.xt.figure("real", frequency=5).axes[0]
        assert_draws(ax, "energy", spectra.sel(quantity="real").sel(frequency=5, method="nearest"))
        assert "errors along energy" in ax.get_title("left")
        ax = start.xt.figure("real", energy=0.5).axes[0]
        assert_draws(ax, "frequency", along_frequency.sel(quantity="real", channel=0))
        assert "errors along frequency" in ax.get_title("left")
    ax = spectra.sel(quantity="real").isel(frequency=4).xt.figure(errors="frequency").axes[0]
    assert_draws(ax, "energy", along_frequency.sel(quantity="real").isel(frequency=4))


def test_journal_figure(spectra):
    before = dict(mpl.rcParams)
    figure = spectra.xt.figure(["time_lag", "covariance"], frequency=[0.3, 5], time_unit="ms")
    top, bottom = figure.axes
    assert figure.get_figwidth() == 3.35
    assert top.get_shared_x_axes().joined(top, bottom)
    assert (top.get_ylabel(), bottom.get_xlabel()) == ("Time lag (ms)", "Energy (keV)")
    assert len(top.get_legend().get_texts()) == len(bars(top)) == 2
    expected = spectra.sel(quantity="time_lag").sel(frequency=5, method="nearest")
    np.testing.assert_allclose(bars(top)[1][2], 1000 * (expected.value + expected.error))
    widths = np.array(top.collections[1].get_segments())[:, :, 0]
    np.testing.assert_allclose(widths.T, [spectra.energy_low, spectra.energy_high])
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert b"/FontFile2" in pdf.getvalue()
    assert not re.search(rb"/Subtype /(Type3|Image)", pdf.getvalue())
    assert dict(mpl.rcParams) == before
    assert spectra.xt.figure(frequency=5, width="page").get_figwidth() == 7
    assert figure._repr_png_()[0].startswith(b"\x89PNG")


def test_given_axes(spectra):
    figure = Figure()
    ax = figure.subplots()
    ax.plot([0.2, 20], [1, 1])
    for frequency in (0.3, 5):
        assert spectra.xt.figure("rms", frequency=frequency, ax=ax) is figure
    assert ax.get_xlim()[1] >= 20
    assert len({line.get_color() for line in ax.lines[1:]}) == 2
    with pytest.raises(ValueError, match="2 Matplotlib Axes"):
        spectra.xt.figure(["real", "imag"], frequency=5, ax=ax)


def test_no_point_is_lost_on_a_logarithmic_axis():
    spectra = xt.cross_spectra(curves(rms=0), segment=16)
    ax = spectra.xt.figure("power", energy=1.5, logy=True).axes[0]
    points = [line for line in ax.lines if line.get_linestyle() == "None"]
    y, (low, high) = np.concatenate([line.get_ydata() for line in points]), ax.get_ylim()
    assert len(y) == spectra.sizes["frequency"]
    assert 0 < low < y.min() < y.max() < high
    below = sum(len(line.get_ydata()) for line in points if line.get_marker() == "v")
    assert below >= (spectra.value.sel(quantity="power")[0] < 0).sum() > 0
    assert all(line.get_markerfacecolor() == "white" for line in points if len(line.get_ydata()))


@pytest.mark.parametrize("norm", ["abs", "frac", "leahy"])
def test_every_quantity_draws_even_without_signal(norm):
    rate = curves(rms=0, rate=[5, 5, 0]).rate
    spectra = xt.cross_spectra(xt.LightCurves(rate, 1 / 16, [1, 2, 3, 4]), segment=16, norm=norm)
    names = list(spectra.quantity.values)
    for where in ({"frequency": 1}, {"energy": [1.5, 3.5]}):
        figure = spectra.xt.figure(names, **where)
        figure.savefig(io.BytesIO(), format="svg")
        assert all(np.isfinite(ax.get_ylim()).all() for ax in figure.axes)
    assert len(hv.render(spectra.xt.plot(["rms", "coherence"], energy=3.5)).children) == 2


def test_plotscompose_and_save(spectra, tmp_path):
    lag = spectra.xt.plot("time_lag", frequency=[0.3, 5])
    expected = spectra.sel(quantity="time_lag").sel(frequency=5, method="nearest")
    markers = lag.traverse(specs=[hv.Scatter])[1]
    np.testing.assert_array_equal(
        [markers["value"], markers["error"]], [expected.value, expected.error]
    )
    layout = (
        lag * hv.Curve([(1, 0), (9, 0.01)])
        + spectra.xt.plot("power", energy=6.4)
        + spectra.xt.plot("phase")
    )
    hv.save(layout, tmp_path / "plots.html", resources="inline")
    page = (tmp_path / "plots.html").read_text()
    for text in ("errors along energy", "errors along frequency", "Energy (keV)", "N is under 40"):
        assert text in page


def test_users_text_stays_text(spectra, tmp_path):
    spectra = spectra.copy(deep=True).assign_attrs(reference=HOSTILE)
    spectra.energy.attrs["long_name"] = HOSTILE
    spectra.xt.figure(frequency=5).savefig(io.BytesIO(), format="pdf")
    figure = hv.render(spectra.xt.plot(frequency=5))
    for text in (figure.title.text, figure.xaxis[0].axis_label):
        assert "$$" not in text
        assert HOSTILE in text.replace("\u200b", "")
    hv.save(spectra.xt.plot(frequency=5), tmp_path / "a.html")
    assert "</script><b>" not in (tmp_path / "a.html").read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"quantity": "lags", "frequency": 5}, "Unknown quantity 'lags'"),
        ({}, "too many for one panel"),
        ({"frequency": 5, "energy": 5}, "not both"),
        ({"frequency": (3, 8)}, r"frequencies=\[\(low, high\)\]"),
        ({"energy": 50}, "nearest is 8.827–10 keV"),
        ({"frequency": 5, "width": "wide"}, "Unknown width"),
    ],
)
def test_mistakes(spectra, options, message):
    with pytest.raises(ValueError, match=message):
        spectra.xt.figure(**options)


def test_ratio_plot(spectra):
    fit = spectra.xt.fit(lambda e, a: a, "real", frequency=0.3, limits=(1, 5))
    expected = (
        fit.residuals.sel(quantity="real").squeeze().where(fit.residuals.used.squeeze(), drop=True)
    )
    _, bottom, top = bars(fit.figure(old_errors=True).axes[0])[0]
    np.testing.assert_allclose((bottom + top) / 2, expected.ratio)
    np.testing.assert_allclose((top - bottom) / 2, expected.error / fit.parameters["a"])
