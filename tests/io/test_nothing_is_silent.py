"""Whatever was asked for and is not delivered gets one warning, and good input gets none."""

import numpy as np
import pytest
from helpers import curves

import xtiming as xt


def only_warning(function, *args, **kwargs):
    """Return the result of a call, and the text of the single warning that it must give."""
    with pytest.warns(xt.XtimingWarning) as caught:
        result = function(*args, **kwargs)
    assert len(caught) == 1, [str(each.message) for each in caught]
    assert caught[0].filename == __file__
    return result, str(caught[0].message)


def test_many_files_with_one_fault_give_one_warning(tmp_path):
    rng = np.random.default_rng(0)
    paths = [tmp_path / f"{name}.txt" for name in "abc"]
    for path in paths:
        np.savetxt(path, np.c_[0.3 * np.arange(200), rng.poisson(9, 200)], header="time band")
    _, text = only_warning(xt.read_lightcurves, paths, bands=[1, 2, 3, 4])
    assert "a.txt has no unit" in text
    assert text.endswith("The same applies to 2 more of the inputs.")


# Frequency ranges. These data hold 0.125 to 7.875 Hz.

WAYS_TO_ASK = {
    "cross_spectra": lambda data, f: xt.cross_spectra(data, segment=8, frequencies=f),
    "cross_matrix": lambda data, f: xt.cross_matrix(data, segment=8, frequencies=f),
    "check_errors": lambda data, f: xt.check_errors(data, segment=8, frequencies=f),
    "spectra": lambda data, f: xt.cross_matrix(data, segment=8).xt.spectra(frequencies=f),
    "covariance": lambda data, f: xt.cross_matrix(data, segment=8).xt.error_covariance(
        frequencies=f
    ),
    "optimal": lambda data, f: xt.cross_matrix(data, segment=8).xt.optimal_reference(f),
}


@pytest.mark.parametrize("ask", WAYS_TO_ASK.values(), ids=WAYS_TO_ASK)
def test_a_range_that_is_cut_is_reported(ask):
    data = curves(width=4)
    assert "3–30 Hz was cut to 2.94–7.94 Hz" in only_warning(ask, data, (3, 30))[1]
    assert "longer segment" in only_warning(ask, data, (0.001, 2))[1]
    for whole_range in [(0, 2), (0.1, 2), (4, 8), (2, None)]:
        ask(data, whole_range)  # a warning would fail the test


def test_many_ranges_that_move_give_one_warning(matrix):
    _, text = only_warning(matrix.xt.spectra, frequencies=np.arange(50, 63, 1.5))
    assert text.count("–") >= 4
