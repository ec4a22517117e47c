"""Errors from the scatter of blocks."""

import numpy as np
import pytest
import xarray as xr
from astropy.io import fits
from helpers import assert_same, curves

import xtiming as xt

RANGES = [(0.25, 1), (1, 4)]


@pytest.fixture(scope="module")
def skewed():
    return curves(exposure=1024, channels=8, rate=2000, rms=0.5, lognormal=True, coherence=0.98)


@pytest.fixture(scope="module")
def blocks(skewed):
    return xt.cross_matrix(skewed, segment=8, blocks=32)


@pytest.fixture(scope="module")
def measured(blocks):
    return blocks.xt.spectra(frequencies=RANGES, errors="jackknife")


@pytest.mark.parametrize("options", [{}, {"norm": "abs"}, {"remove_subject": True}])
def test_errors_along_frequency_are_those_of_leaving_out_each_block(blocks, options):
    options = options | {"frequencies": RANGES}
    without = [blocks.drop_isel(block=at).xt.spectra(**options).value for at in range(32)]
    slow = np.sqrt(31) * xr.concat(without, "left_out").std("left_out")
    found = blocks.xt.spectra(errors="jackknife", **options).xt.errors(
        "jackknife", along="frequency"
    )
    linear = {"quantity": ["real", "imag", "power"]}
    np.testing.assert_allclose(found.error.sel(linear), slow.sel(linear), rtol=1e-3)
    np.testing.assert_allclose(found.error, slow, rtol=0.05)  # the rest are propagated


def test_unequal_blocks_give_unbiased_variances():
    labels, ratios = np.repeat(np.arange(32), [1, 3] * 16), []
    for seed in range(60):
        options = {"segment": 4, "rebin": 2, "errors": "jackknife", "blocks": labels}
        spectra = xt.cross_spectra(curves(seed, rms=0.1), **options)
        ratio = spectra.error_jackknife_frequency / spectra.error_frequency
        ratios.append(ratio.sel(quantity=["real", "imag", "power"]))
    assert np.mean(np.square(ratios)) == pytest.approx(1, abs=0.04)


def test_on_a_gaussian_source_errors_along_energy_are_those_of_the_formula():
    ratios = []
    for seed in range(30):
        data = curves(seed, channels=4, rate=[3000, 1000, 300, 100], rms=0.1, coherence=0.95)
        spectra = xt.cross_spectra(data, segment=4, frequencies=RANGES, errors="jackknife")
        ratios.append(
            (spectra.error / spectra.error_energy).sel(quantity=["real", "phase", "power"])
        )
    np.testing.assert_allclose(np.mean(np.square(ratios), axis=(0, 1, 2)), 1, atol=0.12)


def test_both_routes_agree_and_cross_spectra_makes_its_own_blocks(skewed, measured, tmp_path):
    options = {"segment": 8, "frequencies": RANGES, "errors": "jackknife"}
    xt.cross_spectra(skewed, blocks=32, **options).to_netcdf(tmp_path / "direct.nc")
    assert_same(xr.load_dataset(tmp_path / "direct.nc"), measured)
    assert_same(xt.cross_spectra(skewed, **options), xt.cross_spectra(skewed, blocks=64, **options))


def test_the_values_and_formulae_are_kept(blocks, measured):
    assert_same(measured.xt.errors("energy"), blocks.xt.spectra(frequencies=RANGES))
    xr.testing.assert_identical(measured.xt.errors("energy").xt.errors("jackknife"), measured)


@pytest.mark.parametrize(
    ("along", "choice"), [("energy", {"frequency": 2}), ("frequency", {"energy": 3.5})]
)
def test_tables_exports_plots_and_fits_follow_the_axis(measured, along, choice, tmp_path):
    stored = measured[f"error_jackknife_{along}"].sel(quantity="real")
    expected = stored.isel(frequency=1) if along == "energy" else stored.isel(channel=2)
    table = measured.xt.to_table("real", **choice)
    np.testing.assert_array_equal(table["real_error"], expected)
    assert (table.meta["ERRFORM"], table.meta["ERRAXIS"]) == ("jackknife", along)
    written = fits.getdata(measured.xt.to_xspec(tmp_path, "real", **choice)[1])
    np.testing.assert_allclose(
        written["STAT_ERR"] / written["RATE"], expected / table["real"], 1e-6
    )
    title = measured.xt.figure("real", **choice).axes[0].get_title("left")
    assert f"jackknife errors along {along}" in title
    fit = measured.xt.fit(lambda x, level=0.1: level + 0 * x, "real", **choice)
    assert fit.error_formula == "jackknife"
    np.testing.assert_array_equal(fit.residuals.error.squeeze(), expected)
    weighted = fit.residuals.error_at_model.squeeze() if along == "frequency" else expected
    assert fit.errors["level"] == pytest.approx(float(np.sum(weighted**-2.0) ** -0.5), rel=1e-4)


def test_intervals_and_correlated_fits_widen_with_the_jackknife(blocks, measured):
    plain, chosen = measured.xt.errors("energy"), {"quantity": "power"}
    widths = [
        (x.upper - x.lower).sel(chosen) for x in (measured.xt.intervals(), plain.xt.intervals())
    ]
    ratio = (measured.error_jackknife_frequency / measured.error_frequency).sel(chosen)
    assert ratio.max() > 1.3
    np.testing.assert_allclose(widths[0] / widths[1], ratio, rtol=0.03)
    options = {"frequency": 2, "covariance": blocks.xt.error_covariance(frequencies=RANGES)}
    one, two = (s.xt.fit(lambda e, lag=0: lag * e, "imag", **options) for s in (measured, plain))
    ratio = (measured.error / plain.error).sel(quantity="imag").isel(frequency=1).mean()
    assert one.errors["lag"] / two.errors["lag"] == pytest.approx(float(ratio), rel=0.05)


def test_the_error_of_the_reference_is_measured_too(measured):
    fit = measured.xt.fit(lambda e, a=0.1: a + 0 * e, "real", frequency=2, reference_error=True)
    whole = measured.error_jackknife_frequency.sel(quantity="real").isel(frequency=1).mean()
    assert fit.errors["a"] == pytest.approx(float(whole), rel=0.2)


def test_too_few_blocks_get_a_message(skewed, blocks):
    with pytest.raises(ValueError, match=r"needs 4 blocks.*have 3\."):
        blocks.isel(block=slice(3)).xt.spectra(errors="jackknife")
    with pytest.raises(ValueError, match="have 5, unequal enough to count as 1"):
        xt.cross_spectra(skewed, segment=8, errors="jackknife", blocks=np.arange(128).clip(max=4))
    with pytest.warns(xt.XtimingWarning, match="uncertain by 27%"):
        blocks.isel(block=slice(8)).xt.spectra(errors="jackknife")
    with pytest.raises(ValueError, match="made without"):
        blocks.xt.spectra().xt.figure("rms", frequency=1, errors="jackknife")


def test_blocks_sorted_by_rate_warn_and_shuffled_ones_do_not(skewed):
    rates = xt.segments(skewed, segment=8).rate.sum("channel").values
    with pytest.warns(xt.XtimingWarning, match="sorted by rate"):
        xt.cross_spectra(
            skewed, segment=8, errors="jackknife", blocks=rates.argsort().argsort() // 8
        )
    shuffled = xt.cross_spectra(skewed, segment=8, errors="jackknife", blocks=np.arange(128) % 16)
    assert shuffled.errors == "jackknife"


def test_on_maxi_j1820_the_jackknife_finds_the_scatter_of_split_halves(maxi):
    ranges = [(0.07, 0.26), (0.26, 1), (1, 4), (4, 17)]
    options = {"segment": 30.72, "frequencies": ranges}
    spectra = xt.cross_spectra(maxi, blocks="segment", errors="jackknife", norm="abs", **options)
    squares = (spectra.error / spectra.error_energy).sel(quantity=["real", "imag"]) ** 2
    ratio = np.sqrt(squares.mean("channel")).values
    halves = xt.check_errors(maxi, splits=1000, **options).data.chi2.sel(formula="shape")
    assert np.all((ratio[:, 0] > 1.10) & (ratio[:, 0] < 1.17))
    np.testing.assert_allclose(ratio, np.sqrt(halves.mean("split") / 39), atol=0.02)
