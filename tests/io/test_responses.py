"""Responses with several matrices, and with odd headers."""

import numpy as np
import pytest
from astropy.io import fits
from helpers import table, write

import xtiming as xt
from xtiming.data.bands import Bands
from xtiming.io.response import read_response

EDGES = np.arange(1.0, 10)
BANDS = Bands(EDGES[:-1:2], EDGES[2::2])


def matrix(values, edges=EDGES, first=0, **header):
    ones = np.ones(len(values), np.int16)
    columns = {"ENERG_LO": edges[:-1], "ENERG_HI": edges[1:], "N_GRP": ones, "F_CHAN": first * ones}
    return table("MATRIX", columns | {"N_CHAN": 8 * ones, "MATRIX": values * 1.0}, **header)


def response(path, *matrices):
    bounds = table("EBOUNDS", {"CHANNEL": np.arange(8), "E_MIN": EDGES[:-1], "E_MAX": EDGES[1:]})
    return write(path, bounds, *matrices)


@pytest.mark.parametrize("order", [1, -1])
def test_parts_on_different_grids_add_up(tmp_path, order):
    coarse = matrix(np.full((2, 8), [[1], [3]]), np.array([1.0, 3, 7]), 1, TLMIN4="1")
    found = read_response(
        response(tmp_path / "a", *[matrix(100 * np.eye(8)), coarse][::order]), None, BANDS
    )
    expected = np.repeat(100 * np.eye(4), 2, axis=0) + np.array([[2, 2, 6, 6, 6, 6, 0, 0]]).T
    np.testing.assert_allclose(found.matrix, expected)


def test_alternatives_for_different_times_must_be_chosen_from(tmp_path):
    each = [matrix(10 * n * np.eye(8), RSP_NUM=n, TSTART=40.0 * n) for n in (1, 2, 3)]
    path = response(tmp_path / "a.rsp2", *each)
    with pytest.raises(ValueError, match=r"3 responses.*a\.rsp2\{1\}"):
        read_response(path, None, BANDS)
    assert read_response(f"{path}{{2}}", None, BANDS).matrix.max() == 20
    with pytest.raises(ValueError, match="no number 4"):
        read_response(f"{path}{{4}}", None, BANDS)


def test_channels_outside_the_bounds_are_refused(tmp_path):
    with pytest.raises(ValueError, match=r"fills channels 1 to 8.*TLMIN"):
        read_response(response(tmp_path / "a", matrix(9 * np.eye(8), first=1)), None, BANDS)


def test_hxmt(tmp_path, data):
    path, rng = data / "responses/hxmt_he.rsp", np.random.default_rng(0)
    bounds, rows = fits.getdata(path, "EBOUNDS"), fits.getdata(path, "MATRIX")
    edges = bounds["E_MIN"][[10, 40, 90]].astype(float)
    events = xt.Events(rng.uniform(0, 200, 20000), rng.uniform(*edges[[0, -1]], 20000), [(0, 200)])
    spectra = xt.cross_spectra(events, bands=edges, segment=4, dt=1 / 16, frequencies=(1, 4))
    written = fits.getdata(spectra.xt.to_xspec(tmp_path, "real", response=path)[0], "MATRIX")
    expected = np.add.reduceat(rows["MATRIX"][:, :90].astype(float), [10, 40], axis=1)
    np.testing.assert_allclose(written["MATRIX"], expected, rtol=1e-5)
