"""Whatever was asked for and is not delivered gets one warning, and good input gets none."""

import numpy as np
import pytest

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
