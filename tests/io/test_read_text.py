"""Light curves in text files, as people save them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import xtiming as xt

TIME = np.arange(12) * 0.5 + 100.25
RATE = np.random.default_rng(0).uniform(5, 2000, (2, 12)).round(2)
ERROR = np.sqrt(RATE).round(4)
ROWS = np.column_stack([TIME, RATE[0], ERROR[0], RATE[1], ERROR[1]])


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("text") / "curve.txt"

    def from_text(text, encoding="utf-8", **options):
        path.write_bytes(text.encode(encoding))
        return xt.read_lightcurves(path, **options)

    return from_text


def lines(rows, separator=" "):
    return "\n".join(separator.join(map(str, row)) for row in rows)


@given(
    separator=st.sampled_from([",", ", ", ";", "\t", " ", "   ", " | "]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str.lower, str.upper, str.title]),
    title=st.sampled_from(["", "Cyg X-1, März 2020\n", "# made on day 3\n\n", "Light curve\n"]),
    prefix=st.sampled_from(["", "# "]),
    comma=st.booleans(),
    quoted=st.booleans(),
    blank=st.booleans(),
)
def test_any_dialect_gives_the_same_curves(
    read, separator, encoding, newline, case, title, prefix, comma, quoted, blank
):
    names = [case(name) for name in ("time", "soft", "soft_err", "hard", "hard_err")]
    cells = [
        [
            str(x).replace(".", "," if comma and (quoted or "," not in separator) else ".")
            for x in row
        ]
        for row in ROWS
    ]
    rows = [[f'"{cell}"' if quoted else cell for cell in row] for row in [names, *cells]]
    if blank:
        rows.insert(4, [""] * 5)
    curves = read((title + prefix + lines(rows, separator) + "\n").replace("\n", newline), encoding)
    assert curves.dt == 0.5
    np.testing.assert_array_equal(curves.time, TIME)
    np.testing.assert_array_equal(curves.rate, RATE)
    np.testing.assert_array_equal(curves.error, ERROR)


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ("READ SERR 2 3\n@plot.pco\n!\n", {}),
        ("time rate1 error1 rate2 error2\n", {}),
        ("t (s)  soft (ct/s)  e_soft  hard (ct/s)  e_hard\n", {}),
        ("time a a_err b b_err\ns ct/s ct/s ct/s ct/s\n", {}),
        ("", {"rate_columns": [1, 3], "error_columns": [2, 4]}),
        (
            "w x y z q\n",
            {"time_column": "W", "rate_columns": ["x", "z"], "error_columns": ["y", "q"]},
        ),
    ],
)
def test_headers(read, header, options):
    curves = read(header + lines(ROWS), **options)
    np.testing.assert_array_equal(curves.rate, RATE)
    np.testing.assert_array_equal(curves.error, ERROR)


def test_names_give_bands_units_and_counts(read):
    rows = np.column_stack([58000 + np.arange(12) * 100 / 86400, RATE[1], RATE[0]])
    curves = read("MJD,counts 2-10 keV,counts 300-2000 eV\n" + lines(rows, ","))
    assert curves.dt == 100
    assert curves.bands.tolist() == [[0.3, 2], [2, 10]]
    np.testing.assert_allclose(curves.rate, RATE / 100)


def test_rounded_times_and_missing_values(read):
    rows = [[f"{(k + 0.5) / 64:.3f}", 64 * (k % 5)] for k in range(500)]
    rows[7][1], rows[30][1], rows[31][1] = "", "NaN", "NULL"
    curves = read("time,rate\n" + lines(rows, ","))
    assert (curves.dt, len(curves.time), len(curves.gti)) == (1 / 64, 497, 3)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines(ROWS), "no header.*rate_columns"),
        ("time rate\n0 1\n1 2\n2\n", "line 4: 1 columns"),
        ("time rate\n0 1\n1 2\n2 3\nTotal 6\n", "line 5: 'Total'"),
        ("time;rate\n0;1,234\n1;2,345\n", "'1,234' could be a decimal mark"),
        ("time;rate\n0;1,5\n1;2.5\n", "line 3: '2.5'"),
        ("time,rate\n0,1\n1,inf\n2,3\n", "line 3: 'inf'"),
        ("time,a,b\n0,1,2\n#DIV/0!,1,2\n2,3,4\n", "line 3: '#DIV/0!'"),
        ("a,b\n0,1\n1,2\n", "no time column"),
        ("time (weeks),rate\n0,1\n1,2\n", "'weeks', an unknown unit"),
        ("time,flux (erg/cm2/s)\n0,1\n1,2\n", "needs counts"),
        ("time,rate,rate\n0,1,2\n1,2,3\n", "two columns of one name"),
        ("time,rate\n0,1\n1,2\n1,3\n2,3\n", "repeated rows"),
        ("time,soft,hard,all\n0,1,5,6\n1,4,2,6\n2,3,9,12\n", "sum of the others"),
        ("time,rate\n2020-01-01T00:00:00,1\n", "without dates"),
        ("READ TERR 2\n0 1 1 -1\n1 2 1 -1\n", "two-sided"),
        ("\x00\x01\x02 binary", "neither FITS nor text"),
    ],
)
def test_ambiguous_or_broken_text(read, text, message):
    with pytest.raises(ValueError, match=rf"curve\.txt.*{message}"):
        read(text)


def test_remarks_and_empty_columns_are_passed_over(read):
    rows = [[*row[:3], "fine, really" if at % 2 else "", ""] for at, row in enumerate(ROWS)]
    curves = read("time;soft;soft_err;remarks;spare\n" + lines(rows, ";"))
    np.testing.assert_array_equal([curves.rate, curves.error], [RATE[:1], ERROR[:1]])
    assert "hard, soft" in repr(read("time hard soft\n" + lines(ROWS[:, [0, 3, 1]])))
