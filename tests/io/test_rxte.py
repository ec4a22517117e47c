"""RXTE's files as they are archived. The binned ones are made here, after the ABC guide."""

import numpy as np
import pytest
from astropy.io import fits
from astropy.table import Table
from helpers import assert_same, curves, gti_table, write

import xtiming as xt

START, ZERO = 1e8, 3.375
CLOCK = {"TELESCOP": "XTE", "INSTRUME": "PCA", "TIMEZERO": ZERO, "TIMEPIXR": 0, "TIMEDEL": 2.0}
DATA = curves(exposure=128, dt=1 / 64, rate=1000, lag=[0, 0.02, 0.05])
#: As (row, channel group, bin).
COUNTS = np.uint8(DATA.rate / 64).reshape(3, 64, 128).swapaxes(0, 1)
BINNED = {
    "DATAMODE": "B_16ms_3A_0_49_H",
    **{"1CTYP2": "TIME", "1CUNI2": "s", "1CDLT2": 1 / 64, "2CTYP2": "CHANNEL"},
    "2CPIX2": "(0~13,14~35,36~49)",
    "TDDES2": "D[0~4] & E[X1L^X1R^X2L] & C[0~13,14~35,36~49] & T[0.0;0.015625;128]",
}


def science_array(path, columns, header, starts=None):
    rows = len(next(iter(columns.values())))
    time = START + header.get("TIMEDEL", 2.0) * np.arange(rows) if starts is None else starts
    hdu = fits.table_to_hdu(Table({"Time": time, **columns}, meta={"EXTNAME": "XTE_SA"}))
    hdu.header.update({key: value for key, value in (CLOCK | header).items() if value is not None})
    return write(path, hdu, *(gti_table([START, START + 1e4], TIMEZERO=ZERO) for _ in range(2)))


@pytest.mark.parametrize(
    ("counts", "changes"),
    [
        (COUNTS, {}),
        (COUNTS, {"TDDES2": None}),
        (COUNTS, {"TDDES2": "C[0~49] & T[0.0;0.015625;128]", "1CTYP2": "DELTA_TIME"}),
        (COUNTS, {"2CPIX2": "(CHANS)", "CHANS": "0~13,(14~35;22),36~49", "TDDES2": None}),
        (COUNTS, {"2CPIX2": "UNKNOWN_MACRO", "1CDLT2": None}),
        (COUNTS.reshape(64, -1), {}),
        (
            COUNTS.swapaxes(1, 2),
            {"1CTYP2": "CHANNEL", "1CPIX2": BINNED["2CPIX2"], "1CDLT2": None, "2CPIX2": None}
            | {"2CTYP2": "TIME", "2CDLT2": 15.625, "2CUNI2": "ms"},
        ),
    ],
)
def test_binned_mode(tmp_path, counts, changes):
    path = science_array(
        tmp_path / "FS37", {"XeCnt": counts, "Spillage": COUNTS[:, 0, 0]}, BINNED | changes
    )
    read = xt.read_lightcurves(path)
    assert read.bands.tolist() == [[0, 14], [14, 36], [36, 50]]
    np.testing.assert_array_equal(read.time, START + ZERO + DATA.time)
    assert_same(xt.cross_spectra(read, segment=8), xt.cross_spectra(DATA, segment=8))
    with pytest.raises(ValueError, match="read_lightcurves"):
        xt.read_events(path)


def test_single_bit_modes_with_a_missing_row(tmp_path):
    starts, paths = np.delete(START + 2.0 * np.arange(64), 10), []
    for at, band in enumerate(["0~13", "14~35"]):
        header = {"DATAMODE": "SB_16ms_0_13_2s", "1CTYP2": "TIME", "1CDLT2": 1 / 64}
        header["TDDES2"] = f"D[0~4] & C[{band}] & T[0.0;0.015625;128]"
        counts = {"XeCnt": np.delete(COUNTS[:, at], 10, axis=0)}
        paths.append(science_array(tmp_path / band, counts, header, starts))
    read = xt.read_lightcurves(paths)
    assert read.bands.tolist() == [[0, 14], [14, 36]]
    assert (read.gti - START - ZERO).tolist() == [[0, 20], [22, 128]]
    np.testing.assert_array_equal(read.rate, np.delete(DATA.rate[:2], range(1280, 1408), axis=1))


def test_standard_1_adds_its_detectors(tmp_path):
    counts = np.random.default_rng(0).poisson(40, (6, 3, 1024)).astype(np.uint16)
    counts[4] = 0
    columns = {f"XeCntPcu{at}": counts[at] for at in range(5)} | {"VLECnt": counts[5]}
    header = {"DATAMODE": "Standard1b", "TIMEDEL": 128.0}
    header |= {f"TDDES{n}": f"D[{n - 2}] & C[0~255] & T[0;0.125;1024]" for n in range(2, 8)}
    path = science_array(tmp_path / "a", columns, header)
    np.testing.assert_array_equal(xt.read_lightcurves(path).rate[0], counts[:5].sum(0).ravel() * 8)
    one = xt.read_lightcurves(path, rate_columns="XeCntPcu2")
    np.testing.assert_array_equal(one.rate[0], counts[2].ravel() * 8)
    counts[1, 2] = 0
    with pytest.warns(xt.XtimingWarning, match="xecntpcu1.*empty in 1 of 3 rows"):
        xt.read_lightcurves(science_array(tmp_path / "b", columns, header))


def test_standard_2_in_kev(tmp_path, data):
    counts = np.random.default_rng(0).poisson(40, (3, 20, 129)).astype(np.uint16)
    columns = {"X1LSpecPcu0": counts[0], "X1RSpecPcu2": counts[1], "VpSpecPcu0": counts[2]}
    groups = "(0~4,5:53,(54~135;2),(136~237;3),(238~249;4),250~255)"
    header = {
        "TIMEDEL": 16.0,
        **{f"1CTYP{n}": "CHANNEL" for n in (2, 3)},
        "1CPIX2": groups,
        "1CPIX3": groups,
    }
    response = data / "responses/rxte.rsp"
    read = xt.read_lightcurves(science_array(tmp_path / "a", columns, header), response=response)
    bounds = fits.getdata(response, "EBOUNDS")
    np.testing.assert_array_equal(read.rate, counts[:2].sum(0).T / 16)
    np.testing.assert_allclose(read.bands.T, [bounds["E_MIN"], bounds["E_MAX"]], rtol=1e-6)
    binned = xt.read_lightcurves(
        science_array(tmp_path / "b", {"XeCnt": COUNTS}, BINNED), response=response
    )
    np.testing.assert_allclose(
        binned.bands[1], [bounds["E_MIN"][10], bounds["E_MAX"][31]], rtol=1e-5
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"1CDLT2": 1 / 128}, "CDLT2 is 0.0078125 s"),
        ({"2CPIX2": "0~13,14~30,31~49"}, "different channels"),
        ({"2CPIX2": "0~13,14~49", "TDDES2": "C[0~49] & T[0.0;0.015625;128]"}, "2 channel groups"),
        ({"TDDES2": "T[0.0;0.015625;64]"}, "shape"),
        ({"TIMEDEL": 4.0}, "TIMEDEL is 4 s"),
        ({"DATAMODE": "B_4ms_3A_0_49_H"}, "the mode is B_4ms"),
        ({"DATAMODE": "B_16ms_3A_0_49_Q"}, "counters of 16"),
        ({"1CDLT2": None, "TDDES2": None}, "gives the bin width"),
        ({"1CTYP2": "CHANNEL", "2CTYP2": "TIME", "2CPIX2": None, "1CDLT2": None}, "shape"),
    ],
)
def test_what_disagrees_is_refused(tmp_path, changes, message):
    with pytest.raises(ValueError, match=rf"FS37 contradicts.*{message}.*saextrct"):
        xt.read_lightcurves(science_array(tmp_path / "FS37", {"XeCnt": COUNTS}, BINNED | changes))


def test_rows_that_would_overlap_are_refused(tmp_path):
    with pytest.raises(ValueError, match="would overlap"):
        xt.read_lightcurves(
            science_array(tmp_path / "a", {"XeCnt": COUNTS}, BINNED, START + np.arange(64.0))
        )


@pytest.mark.parametrize(("mean", "bits"), [(7, "Q"), (240, "H"), (384, "H")])
def test_overflow_is_reported(tmp_path, mean, bits):
    counts = np.random.default_rng(0).poisson(mean, COUNTS.shape) % {"Q": 16, "H": 256}[bits]
    header = BINNED | {"DATAMODE": f"B_16ms_3A_0_49_{bits}"}
    with pytest.warns(xt.XtimingWarning, match="overflowed"):
        xt.read_lightcurves(science_array(tmp_path / "a", {"XeCnt": np.uint8(counts)}, header))


def test_rxte_groups_take_their_energies_from_a_standard_2_response(data):
    response = data / "responses/rxte.rsp"
    events = xt.read_events(data / "events/xte_test.evt.gz", response=response)
    bounds = fits.getdata(response, "EBOUNDS")
    # Group 1 is PCA channels 5 and 6, and group 11 is 16 and 17. Standard 2 counts 4 less.
    for group, (first, last) in {1: (1, 2), 11: (12, 13)}.items():
        centre = (bounds["E_MIN"][first] + bounds["E_MAX"][last]) / 2
        np.testing.assert_allclose(
            np.unique(events.energy[events["pha"] == group]), [centre], rtol=1e-6
        )
    with pytest.raises(ValueError, match="another instrument"):
        xt.read_events(data / "events/sgr1830kgfilt.evt", response=response)


def test_event_words_give_the_columns_that_heasoft_decoded(tmp_path, data):
    """The real file, stripped to its times and words, with a clock marker after every third."""
    real = data / "events/xte_test.evt.gz"
    with fits.open(real) as hdus:
        rows, markers = hdus[1].data, np.zeros((334, 16), bool)
        markers[:, 1:13] = True
        time = np.r_[rows["TIME"], rows["TIME"][::3]]
        order = np.argsort(time, kind="stable")
        columns = [
            fits.Column("TIME", "D", "s", array=time[order]),
            fits.Column("Event", "16X", array=np.r_[rows["Event"], markers][order]),
        ]
        stripped = fits.BinTableHDU.from_columns(columns, header=hdus[1].header)
        path = write(tmp_path / "FS4f", stripped, hdus[2].copy(), hdus[3].copy())
    response = data / "responses/rxte.rsp"
    ours, theirs = (xt.read_events(one, response=response) for one in (path, real))
    assert ours.n_events == theirs.n_events > 900
    for column in ("time", "PHA", "PCUID", "energy"):
        np.testing.assert_array_equal(ours[column], theirs[column])
    assert len(np.unique(ours["PCUID"])) > 1


def word_file(path, template, fields, *more_columns):
    """Write 60 event words from (values, number of bits) pairs."""
    words = np.hstack(
        [(v + np.zeros(60, int))[:, None] >> np.arange(n)[::-1] & 1 for v, n in fields]
    )
    columns = [
        fits.Column("TIME", "D", array=np.arange(60.0)),
        fits.Column("Event", f"{words.shape[1]}X", array=words == 1),
    ]
    hdu = fits.BinTableHDU.from_columns([*columns, *more_columns], name="XTE_SE")
    hdu.header.update(TELESCOP="XTE", INSTRUME="PCA", TEVTB2=template)
    return write(path, hdu, gti_table([0, 60]))


def test_good_xenon(tmp_path):
    rng = np.random.default_rng(0)
    pcu, channel = rng.integers(5, size=60), rng.integers(256, size=60)
    anode_bits = np.resize([1, 2, 4, 8, 16, 32, 0, 5], 60)
    fields = [(1, 1), (0, 5), (anode_bits == 0, 1), (pcu, 3), (anode_bits, 6), (channel, 8)]
    template = "(M[1]{1},S[Zero]{5},E[VPR]{1},D[0:4]{3},E[0:63]{6},C[0:255]{8})"
    events = xt.read_events(word_file(tmp_path / "a", template, fields))
    np.testing.assert_array_equal(events["PCUID"], pcu)
    np.testing.assert_array_equal(events["PHA"], channel)
    np.testing.assert_array_equal(
        events["ANODEID"], np.resize([10, 11, 20, 21, 30, 31, 40, 255], 60)
    )
    with pytest.raises(ValueError, match="TEVTB2 describes 9 bits"):
        xt.read_events(word_file(tmp_path / "b", "(M[1]{1},C[0:255]{8})", fields))


def test_zones_and_named_anodes(tmp_path):
    zones = word_file(
        tmp_path / "a", "(M[1]{1},Z[0:29]{5},C[0:3]{2})", [(1, 1), (np.arange(60) % 30, 5), (2, 2)]
    )
    events = xt.read_events(zones)
    np.testing.assert_array_equal(events["PCUID"][:30], np.repeat(range(5), 6))
    np.testing.assert_array_equal(events["ANODEID"], [10, 11, 20, 21, 30, 31] * 10)
    named = word_file(
        tmp_path / "b",
        "(M[1]{1},E[X1L,X1R]{1},C[0:63]{6})",
        [(1, 1), (np.arange(60) % 2, 1), (2, 6)],
    )
    np.testing.assert_array_equal(xt.read_events(named)["ANODEID"], [10, 11] * 30)


def test_a_decoded_file_without_channels_is_one_band(tmp_path):
    null = fits.Column("PHA", "B", null=255, array=np.full(60, 255))
    path = word_file(tmp_path / "a", "(M[1]{1},T[0.0:0.03;1e-06]{15})", [(1, 1), (7, 15)], null)
    assert xt.cross_matrix(xt.read_events(path), segment=50, dt=5).rate.values.tolist() == [1]


def test_a_rule_that_drops_every_event_is_named(tmp_path):
    null = fits.Column("PHA", "B", null=255, array=np.full(60, 255))
    path = word_file(tmp_path / "a", "(M[1]{1},C[0:127]{7})", [(1, 1), (7, 7)], null)
    with pytest.raises(ValueError, match="because its PHA is the null value, 255"):
        xt.read_events(path)
    path = word_file(tmp_path / "b", "(M[1]{1},C[0:127]{7})^(M[0]{8})", [(0, 1), (7, 7)])
    with pytest.raises(ValueError, match="because its word is a clock or error marker"):
        xt.read_events(path)
