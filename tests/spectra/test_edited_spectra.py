"""What a user has done to values and errors is kept, or they are told."""

import numpy as np
import pytest
import xarray as xr

import xtiming as xt


def scaled(spectra, factor):
    return spectra.assign(value=spectra.value * factor, error=spectra.error * abs(factor))


@pytest.mark.parametrize("flat", [False, True])
@pytest.mark.parametrize("sign", [1, -1])
def test_scaling_carries_over_to_other_errors(matrix, flat, sign):
    spectra = matrix.xt.spectra(rebin=1.9, flat=flat)
    factor = sign * spectra.frequency
    switched = scaled(spectra, factor).xt.errors("frequency")
    xr.testing.assert_allclose(switched, scaled(spectra.xt.errors("frequency"), factor))
    xr.testing.assert_allclose(switched.xt.errors("energy"), scaled(spectra, factor))
    table, plain = (s.xt.to_table("power", energy=3) for s in (scaled(spectra, factor), spectra))
    np.testing.assert_allclose(table["power_error"], plain["power_error"] * plain["frequency"])


def test_own_errors_are_kept_with_a_warning(spectra):
    mine = spectra.assign(error=np.hypot(spectra.error, 0.01))
    with pytest.warns(xt.XtimingWarning, match="errors of your own.*Yours are used"):
        table = mine.xt.to_table("phase", energy=spectra.energy.values[3])
    np.testing.assert_array_equal(table["phase_error"], mine.error.sel(quantity="phase")[3])
    assert mine.xt.to_table("phase", energy=3, errors="energy")["phase_error"].min() > 0.01
    with pytest.warns(xt.XtimingWarning, match="own errors are replaced"):
        xr.testing.assert_identical(mine.xt.errors("frequency"), spectra.xt.errors("frequency"))


def test_an_offset_leaves_the_errors_free_to_follow_the_axis(spectra):
    shifted = spectra.assign(value=spectra.value - 0.1).xt.errors("frequency")
    xr.testing.assert_allclose(shifted.value, spectra.value - 0.1)
    xr.testing.assert_allclose(shifted.error, spectra.xt.errors("frequency").error)


def test_edits_survive_a_response(matrix, tmp_path):
    edges = np.geomspace(0.5, 10, 25)
    path = xt.simulate.write_response(
        9 * np.eye(24), tmp_path / "a", energies=edges, channels=edges
    )
    spectra = matrix.xt.spectra(frequencies=(1, 4))
    one, two = (
        s.xt.fit(lambda e, a: a / e, "rms", response=path) for s in (spectra, scaled(spectra, 2))
    )
    assert two.parameters["a"] == pytest.approx(2 * one.parameters["a"])
    absolute = matrix.xt.spectra(frequencies=(1, 4), norm="abs").sel(quantity=["rms"])
    xr.testing.assert_allclose(one.residuals[list(absolute)], absolute)


def test_covariance_says_that_it_replaces_edited_errors(matrix, spectra):
    covariance = matrix.xt.error_covariance(rebin=1.9)
    mine = spectra.assign(error=2 * spectra.error)
    with pytest.warns(xt.XtimingWarning, match="it replaces your errors"):
        mine.xt.fit(lambda e, a: a, "imag", frequency=5, covariance=covariance)


@pytest.mark.parametrize("factor", [1000, -0.3, "frequency", "energy"])
def test_a_whole_dataset_may_be_multiplied(spectra, factor):
    factor = spectra[factor] if isinstance(factor, str) else factor
    found = (spectra * factor).xt.to_table("time_lag", energy=3)
    expected = scaled(spectra, factor).xt.to_table("time_lag", energy=3)
    for name in expected.colnames:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-12, err_msg=name)


@pytest.mark.parametrize(
    "change",
    [
        lambda spectra: spectra + 1,
        lambda spectra: spectra - 0.1,
        lambda spectra: spectra**2,
        lambda spectra: spectra - spectra,
        lambda spectra: spectra.isel(frequency=[4]) + 1,
        lambda spectra: spectra.coarsen(frequency=2, boundary="trim").mean(),
    ],
)
def test_other_arithmetic_on_a_whole_dataset_is_refused(spectra, change):
    with pytest.raises(ValueError, match="arithmetic has changed the whole Dataset"):
        change(spectra).xt.to_table("time_lag")


def test_arithmetic_on_blocks_and_matrices_is_refused(example, matrix):
    with pytest.raises(ValueError, match=r"use xt\.combine"):
        (matrix + matrix).xt.spectra()
    blocks = xt.cross_spectra(example, segment=32, dt=1 / 8, bands=2, blocks=4, per_block=True)
    with pytest.raises(ValueError, match="arithmetic has changed the whole Dataset"):
        blocks.mean("block", keep_attrs=True).xt.to_table("time_lag")


def test_notes_on_the_quantities_of_some_spectra_do_not_reach_later_ones(matrix):
    first = matrix.xt.spectra()
    first["quantity"].attrs["note"] = "mine"
    first["quantity"].encoding["dtype"] = "S1"
    later = matrix.xt.spectra()["quantity"]
    assert first["quantity"].attrs == {"note": "mine"}
    assert (later.attrs, later.encoding) == ({}, {})
