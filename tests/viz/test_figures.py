"""Matplotlib figures and HoloViews plots."""

import io
import os
import re
import subprocess
import sys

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
@pytest.mark.slow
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
        ({"frequency": [0.1, 0.3, 0.6, 1, 2, 5, 10]}, "too many for one panel"),
        ({"frequency": 5, "energy": 5}, "not both"),
        ({"frequency": (3, 8)}, r"frequencies=\[\(low, high\)\]"),
        ({"energy": 50}, "nearest is 8.827–10 keV"),
        ({"frequency": 5, "color": "bleu"}, "color must be a Matplotlib colour"),
        ({"frequency": 5, "color": ["red", "blue"]}, "each of the 1 curves"),
        ({"color": "red"}, "are for curves"),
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


def markers(plot):
    """The columns of each curve of a HoloViews plot."""
    return plot.traverse(specs=[hv.Scatter])


def test_frequency_times_power_with_its_noise(spectra):
    one = spectra.xt.errors("frequency").isel(channel=3)
    options = {"energy": float(one.energy), "times_frequency": True, "with_noise": True}
    ax, f = spectra.xt.figure("power", **options).axes[0], one.frequency
    expected = one.sel(quantity="power")
    assert_draws(
        ax, "frequency", expected.assign(value=one.raw_power * f, error=expected.error * f)
    )
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), one.noise_power * f)
    assert ax.get_ylabel().startswith("Frequency × power, noise included")
    plot = spectra.xt.plot("power", **options)
    np.testing.assert_allclose(markers(plot)[0]["value"], one.raw_power * f)


def test_lags_that_span_decades_get_a_symmetric_log_axis(spectra):
    def scale(**options):
        return spectra.xt.figure("time_lag", **options).axes[0].get_yscale()

    assert (scale(energy=5), scale(energy=5, logy=False)) == ("symlog", "linear")
    assert (scale(frequency=0.3), scale(frequency=0.3, logy="symlog")) == ("linear", "symlog")
    assert scale(frequency=[0.1, 10]) == "linear"
    plot = spectra.xt.plot("time_lag", energy=5)
    assert hv.render(plot).yaxis[0].formatter.args["threshold"] > 0
    with_model = hv.render(plot * hv.Curve([(1, 0), (9, 0.01)]))
    assert with_model.yaxis[0].formatter.args["threshold"] == 0  # so the curve is at its values
    assert type(with_model.x_scale).__name__ == "LogScale"


def test_a_band_from_zero_keeps_a_logarithmic_axis():
    data = xt.LightCurves(curves(channels=4).rate, 1 / 16, [0, 0.5, 1, 3, 10])
    spectra = xt.cross_spectra(data, segment=16, frequencies=(0.1, 2))
    ax = spectra.xt.figure().axes[0]
    assert (ax.get_xscale(), 0 < ax.get_xlim()[0] < 0.5) == ("log", True)
    assert spectra.xt.figure(logx=False).axes[0].get_xscale() == "linear"
    assert np.all(spectra.xt.plot().traverse(specs=[hv.Segments])[1]["energy"] > 0)


def test_many_points_become_steps():
    spectra = xt.cross_spectra(curves(channels=1), segment=64, rebin=1)
    value = spectra.value.sel(quantity="power").values[0]
    ax = spectra.xt.figure("power", logy=False).axes[0]
    np.testing.assert_allclose(ax.lines[-1].get_xdata()[::3], spectra.frequency_low)
    np.testing.assert_allclose(ax.lines[-1].get_ydata()[::3], value)
    line = spectra.xt.figure("power", logy=False, style="line").axes[0].lines[-1]
    np.testing.assert_allclose(line.get_xydata().T, [spectra.frequency, value])
    assert len(bars(spectra.xt.figure("power", style="points").axes[0])[0][0]) == len(value)
    assert not markers(spectra.xt.plot("power"))[0]["alpha"].any()


@pytest.mark.parametrize("quantity", ["rms", "phase", "covariance"])
def test_few_averages_get_intervals_and_weak_points_limits(quantity):
    spectra = xt.cross_spectra(curves(rate=20), segment=64, reference=(1, 3)).sel(quantity=quantity)
    one, few = spectra.isel(channel=2), spectra.n_effective[2].values < 20
    ends, limit = one.xt.intervals(), one.xt.intervals(0.9).upper.values
    undetected = (ends.lower == 0).values
    ax = spectra.xt.figure(energy=3.5, logy=False).axes[0]
    (drawn,) = (c.get_paths() for c in ax.collections if c.get_gid() == "xtiming")
    low, high = np.array([path.vertices[:, 1] for path in drawn]).T
    assert (few & ~undetected).any()
    np.testing.assert_allclose(low[few & ~undetected], ends.lower[few & ~undetected])
    np.testing.assert_allclose(high[few & ~undetected], ends.upper[few & ~undetected])
    np.testing.assert_allclose(high[undetected], limit[undetected])
    assert "intervals where N < 20" in ax.get_title("left")
    assert ("95% limits" in ax.get_title("left")) == undetected.any() == (quantity != "phase")
    assert "intervals" not in spectra.xt.figure(energy=3.5, intervals=False).axes[0].get_title(
        "left"
    )


def test_per_kev_and_unfolded(tmp_path):
    edges, grid = np.geomspace(1, 8, 7), np.geomspace(1, 8, 61)
    area = 100 * np.sqrt(grid[:-1])
    rates = (area * -np.diff(5 / grid)).reshape(6, 10).sum(axis=1)  # 5 E⁻² photons/cm²/s/keV
    source = xt.simulate.Source(edges, rates, lambda f: 1 + 0 * f, rms=0.1)
    data = xt.simulate.lightcurves(source, exposure=4096, dt=1 / 4, seed=0)
    spectra = xt.cross_spectra(data, segment=16, frequencies=(0.5, 1.5))
    path = xt.simulate.write_response(
        np.diag(area), tmp_path / "a.rsp", energies=grid, channels=grid
    )
    per_kev = markers(spectra.xt.plot("covariance", per_kev=True))[0]["value"]
    np.testing.assert_allclose(per_kev, 0.1 * rates / np.diff(edges), rtol=0.07)
    ax = spectra.xt.figure(["covariance", "phase"], response=path).axes[0]
    np.testing.assert_allclose(np.mean(bars(ax)[0][1:], axis=0), 0.1 * 5, rtol=0.07)
    assert "unfolded" in ax.get_ylabel()


def test_observations_are_overlaid(spectra, matrix):
    other = xt.cross_spectra(curves(), segment=8, frequencies=(2, 6))
    options = {"frequency": 5, "label": "A", "compare": {HOSTILE: other}}
    ax = spectra.xt.figure("rms", **options).axes[0]
    assert len(ax.get_legend().get_texts()) == 2
    np.testing.assert_allclose(bars(ax)[1][0], other.energy)
    ax.figure.savefig(io.BytesIO(), format="pdf")
    plot = spectra.xt.plot("rms", frequency=5, compare=[other, other])
    assert len({one.label for one in markers(plot)}) == 3
    with pytest.raises(ValueError, match="same norm"):
        spectra.xt.figure("rms", frequency=5, compare=matrix.xt.spectra(norm="abs"))


def test_a_ratio_extends_beyond_the_fit(spectra):
    fit = spectra.xt.fit(lambda e, a: a, "real", frequency=0.3, limits=(1, 5))
    _, bottom, top = bars(fit.figure(extend=True).axes[0])[0]
    np.testing.assert_allclose((bottom + top) / 2, fit.residuals.ratio.squeeze())
    assert "fitted where shaded" in fit.figure("model", extend=True).axes[0].get_title("left")


def test_a_band_from_zero_takes_little_of_a_logarithmic_axis():
    edges = [0, *np.geomspace(0.5, 12, 12)]
    data = xt.LightCurves(curves(channels=12).rate, 1 / 16, edges)
    ax = xt.cross_spectra(data, segment=16, frequencies=(0.2, 2)).xt.figure("rms").axes[0]
    low, high = ax.get_xlim()
    assert ax.get_xscale() == "log"
    assert 0.04 < np.log(0.5 / low) / np.log(high / low) < 0.1
    x, _, _ = bars(ax)[0]
    assert low < x[0] < 0.5


def test_a_figure_draws_the_map_of_energy_and_frequency(spectra):
    ax, colour_bar = spectra.xt.figure("phase").axes
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("Energy (keV)", "Frequency (Hz)")
    assert colour_bar.get_ylabel() == "Phase lag (rad)"
    plain, faint = (mesh.get_array().filled(np.nan) for mesh in ax.collections)
    np.testing.assert_array_equal(np.fmax(plain, faint), spectra.value.sel(quantity="phase").T)
    assert spectra.xt.figure("phase", logx=False).axes[0].get_xscale() == "linear"


@pytest.mark.parametrize(
    ("color", "expected"),
    [
        ("black", ["#000000", "#000000"]),
        ((1, 0, 0), ["#ff0000", "#ff0000"]),
        (["red", (0, 0, 1)], ["#ff0000", "#0000ff"]),
    ],
)
def test_curves_take_the_given_colours(spectra, color, expected):
    for ax in spectra.xt.figure(["real", "imag"], frequency=[0.3, 5], color=color).axes:
        lines = [each for each in ax.collections if each.get_gid() == "xtiming"]
        assert [mpl.colors.to_hex(line.get_color()[0]) for line in lines] == expected
    plot = spectra.xt.plot("real", frequency=[0.3, 5], color=color)
    assert [points["colour"][0] for points in plot.traverse(specs=[hv.Scatter])] == expected


BACKEND_WITH_A_WINDOW = """
from matplotlib.backend_bases import FigureManagerBase
from matplotlib.backends.backend_agg import FigureCanvasAgg

class Manager(FigureManagerBase):
    def show(self):
        self.canvas.draw()
        print("window:", self.canvas.figure.axes[0].get_ylabel())

class FigureCanvas(FigureCanvasAgg):
    manager_class = Manager
"""


@pytest.mark.parametrize(
    ("backend", "expected"), [("module://window", "window: Time lag (s)"), ("agg", "no screen")]
)
def test_show_works_in_a_script(spectra, tmp_path, backend, expected):
    (tmp_path / "window.py").write_text(BACKEND_WITH_A_WINDOW)
    spectra.to_netcdf(tmp_path / "a.nc")
    script = "import xarray, xtiming; xarray.load_dataset('a.nc').xt.figure(frequency=5).show()"
    done = subprocess.run(
        [sys.executable, "-W", "error::UserWarning", "-c", script],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": backend},
        capture_output=True,
        text=True,
        check=True,
    )
    assert expected in done.stdout + done.stderr


@pytest.mark.filterwarnings("ignore:Some points have N")
def test_a_fit_of_many_ranges_has_a_colour_for_each(spectra):
    fit = spectra.xt.fit(lambda e, a=0.1, b=0: a * e**b, "real")
    top, _, bar = fit.figure("model").axes
    models = [line for line in top.lines if line.get_linestyle() == "-"]
    assert len({line.get_color() for line in models}) == spectra.sizes["frequency"] > 6
    assert bar.get_ylabel() == "Frequency (Hz)"


def test_a_model_that_passes_through_zero_gets_residuals_and_no_ratio(spectra):
    fit = spectra.xt.fit(lambda e, a=0, b=0: a + b * np.log(e), "time_lag", frequency=0.3)
    (ax,) = fit.figure().axes
    _, bottom, top = bars(ax)[0]
    assert ax.get_ylabel() == "Time lag: Δ/σ"
    np.testing.assert_allclose((bottom + top) / 2, fit.residuals.residual.squeeze())


def test_a_raw_periodogram_is_drawn_with_its_noise(example):
    spectra = xt.cross_spectra(example, segment=1024, dt=1 / 8, bands=1, rebin=1, detrend="ends")
    fit = spectra.xt.fit(
        xt.Lorentzian(fixed={"centre": True, "width": True}),
        "power",
        limits=(2, 4),
        intrinsic=False,
    )
    ax = fit.figure("model").axes[0]
    (model,) = [line for line in ax.lines if line.get_color() == "black"]
    used = fit.residuals.used.values.ravel()
    expected = (fit.residuals.model + fit.residuals.noise_power).values.ravel()
    np.testing.assert_allclose(model.get_ydata(), expected[used])
    assert "noise included" in ax.get_ylabel()
