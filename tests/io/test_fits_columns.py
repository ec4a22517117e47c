"""Our reader of FITS columns gives what astropy gives."""

import gzip
import pickle

import numpy as np
import pytest
from astropy.io import fits
from helpers import event_file, gti_table, write
from hypothesis import given
from hypothesis import strategies as st

import xtiming as xt
from xtiming.io.files import load_file
from xtiming.io.fits import read_extensions

ROWS = 7
STORED = {"B": "u1", "I": "i2", "J": "i4", "K": "i8", "E": "f4", "D": "f8", "C": "c8", "M": "c16"}
UNSIGNED = {"B": -128, "I": 2**15, "J": 2**31, "K": 2**63}


@st.composite
def columns(draw):
    """A column's format, stored values, and keywords without their number."""
    code, repeat = draw(st.sampled_from("BIJKEDCMLXAPQ")), draw(st.sampled_from([1, 1, 2, 6, 11]))
    rng, cards = np.random.default_rng(draw(st.integers(0, 99))), {}
    shape = (ROWS,) if repeat == 1 and code != "X" else (ROWS, repeat)
    if code in "PQ":
        sizes = [repeat] * ROWS if draw(st.booleans()) else rng.integers(0, 4, ROWS)
        return f"{code}J()", [rng.integers(-9, 9, size, np.int32) for size in sizes], cards
    if code == "A":
        return f"{repeat}A", np.array(["ab c"[: min(n, repeat)] for n in range(ROWS)]), cards
    if code in "LX":
        values = rng.random(shape) < 0.5
    elif code in "BIJK":
        limits = np.iinfo(STORED[code])
        values = rng.integers(limits.min, limits.max, shape, STORED[code], endpoint=True)
        cards |= {"TNULL": int(values.flat[2])} if draw(st.booleans()) else {}
    else:
        values = np.where(rng.random(shape) < 0.2, np.nan, rng.normal(size=shape)).astype(
            STORED[code]
        )
    if code in "BIJKED":
        scalings = [
            {},
            {"TZERO": UNSIGNED.get(code, 1e8)},
            {"TSCAL": 0.25},
            {"TSCAL": -1e-3, "TZERO": 5},
        ]
        cards |= draw(st.sampled_from(scalings[: 3 if code == "K" else 4]))  # astropy fails on it
    if repeat == 6 and code != "X" and draw(st.booleans()):
        cards["TDIM"] = "(3,2)"
    return f"{repeat}{code}", values, cards


def assert_equal(ours, theirs):
    assert len(ours) == len(theirs)
    for one, two in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(one, two.rstrip() if isinstance(two, str) else two)


@given(st.lists(columns(), min_size=1, max_size=6), st.booleans())
def test_every_type_scaling_and_null(tmp_path_factory, listed, compressed):
    path = tmp_path_factory.mktemp("columns") / "a.fits"
    made = [
        fits.Column(f"C{at}", form, array=values) for at, (form, values, _) in enumerate(listed)
    ]
    fits.BinTableHDU.from_columns(made).writeto(path)
    for at, (*_, cards) in enumerate(listed, 1):
        for keyword, value in cards.items():
            fits.setval(path, f"{keyword}{at}", value=value, ext=1)
    expected = fits.getdata(path, memmap=False)
    if compressed:
        path.write_bytes(gzip.compress(path.read_bytes()))
    (table,) = read_extensions(load_file(path))
    for at, (_, stored, cards) in enumerate(listed):
        name = f"c{at}"
        assert_equal(table.column(name), expected.field(at))
        part = pickle.loads(pickle.dumps(table.table.cut(2, 6)))
        assert_equal(part.read(1, 3)(name), expected.field(at)[3:5])
        if "TNULL" in cards:
            null = table.column(name) == table.nulls[name]
            np.testing.assert_array_equal(null.ravel(), stored.ravel() == cards["TNULL"])


def test_null_counts_are_gaps(tmp_path):
    counts = np.uint16([100, 90, 65535, 110])
    time = fits.Column("TIME", "D", array=np.arange(4.0))
    unsigned = fits.Column("COUNTS", "I", bzero=32768, null=32767, array=counts)
    text = fits.Column("COUNTS", "I6", null="65535", array=counts)
    for at, hdu in enumerate(
        [fits.BinTableHDU.from_columns([time, unsigned]), fits.TableHDU.from_columns([time, text])]
    ):
        assert xt.read_lightcurves(write(tmp_path / f"{at}.lc", hdu)).rate.tolist() == [
            [100, 90, 110]
        ]


def test_events_without_a_channel_are_in_no_band(tmp_path):
    path = event_file(tmp_path / "a.evt", [1, 2, 3, 4], [40, 255, 41, 300], TNULL2=255)
    assert xt.cross_matrix(xt.read_events(path), segment=100, bands=[0, 400]).rate * 100 == 3


def test_events_can_be_chosen_by_text_and_by_bits(tmp_path):
    flags = np.eye(3, 12, dtype=bool)
    made = [
        fits.Column("TIME", "D", array=[1.0, 2, 3]),
        fits.Column("MODE", "4A", array=["WT", "PC", "WT"]),
        fits.Column("STATUS", "12X", array=flags),
    ]
    path = write(tmp_path / "a.evt", fits.BinTableHDU.from_columns(made), gti_table([0, 9]))
    assert xt.read_events(path, where={"MODE": "WT"}).time.tolist() == [1, 3]
    assert xt.read_events(path, where=lambda rows: rows["STATUS"][:, 1]).time.tolist() == [2]


def test_our_own_faults_are_not_blamed_on_the_file(tmp_path, monkeypatch):
    path = event_file(tmp_path / "a.evt", [1, 2, 3])
    for function in ("fits._null_values", "fits._check_sizes"):
        monkeypatch.setattr(f"xtiming.io.{function}", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            xt.read_events(path)
