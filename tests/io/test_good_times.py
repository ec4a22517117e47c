"""A file's own good times, and those that a user gives."""

import numpy as np
import pytest
from astropy.table import Table
from helpers import curve_file, event_file, gti_table, poisson_times, table, write

import xtiming as xt

TIMES = poisson_times(30, 100)
PI = np.random.default_rng(0).integers(50, 300, len(TIMES))
BARYCENTRED = {"TIMESYS": "TDB", "TIMEREF": "SOLARSYSTEM", "MJDREF": 55000.0}


def readers(folder, gti=((0, 100),), **header):
    """Functions that read events, and a light curve, with those good times."""
    events = event_file(folder / "a.evt", TIMES, gti=gti, **header)
    curve = curve_file(
        folder / "a.lc", np.arange(100) + 0.5, PI[:100], (), [gti_table(gti)], **header
    )
    return (lambda **k: xt.read_events(events, **k)), (lambda **k: xt.read_lightcurves(curve, **k))


def test_good_times_of_chips_without_events_are_ignored(tmp_path):
    events = table("EVENTS", {"TIME": TIMES, "PI": PI, "CCDNR": np.uint8(1 + 3 * (PI % 2))})
    chips = {"STDGTI01": (0, 90), "STDGTI02": (40, 50), "STDGTI04": (10, 100)}
    path = write(tmp_path / "pn.evt", events, *(gti_table(g, n) for n, g in chips.items()))
    assert xt.read_events(path).gti.tolist() == [[10, 90]]
    assert xt.read_events(path, where={"CCDNR": 4}).gti.tolist() == [[10, 100]]


@pytest.mark.parametrize(
    ("column", "names", "cards"),
    [
        ("CCDNR", ["GTI00006", "GTI00106"], [{}, {}]),
        ("CCD_ID", ["GTI", "GTI"], [{"CCD_ID": "1"}, {"CCD_ID": "2"}]),
        ("TM_NR", ["GTI1", "GTI2"], [{}, {}]),
    ],
)
def test_other_ways_of_tying_good_times_to_chips(tmp_path, column, names, cards):
    subspace = {"DSTYP1": "CCDNR", "DSTYP6": "TIME", "DSVAL1": "1", "2DSVAL1": "2:2"}
    subspace |= {"DSREF6": ":GTI00006", "2DSREF6": ":GTI00106"}
    events = table("EVENTS", {"TIME": TIMES, column: np.uint8(1 + PI % 2)}, **subspace)
    own = [gti_table(g, n, **c) for g, n, c in zip([(0, 90), (10, 100)], names, cards, strict=True)]
    path = write(tmp_path / "a.evt", events, *own)
    for where, expected in ((None, [10, 90]), ({column: 1}, [0, 90]), ({column: 2}, [10, 100])):
        assert xt.read_events(path, where=where).gti.tolist() == [expected]


@pytest.mark.parametrize("name", ["GTI", "STDGTI01", "Good times", "GTI_ALL", "ALLGTI"])
@pytest.mark.parametrize("units", [("s", "count/s"), ("counts", "sec"), ("", "?")])
def test_any_name_and_a_wrong_unit(tmp_path, name, units):
    own = table(
        name, {"START": [5.0], "STOP": [95.0]}, dict(zip(["START", "STOP"], units, strict=True))
    )
    others = gti_table([40, 41], "GTILOST"), gti_table([0, 1], "BKG_GTIS")
    path = write(tmp_path / "a.evt", table("EVENTS", {"TIME": TIMES}, TIMEZERO="0.0"), own, *others)
    assert xt.read_events(path).gti.tolist() == [[5, 95]]


def test_a_gti_file_counts_on_its_own_clock(tmp_path):
    local = write(tmp_path / "local.gti", gti_table([10, 20], TIMESYS="TT", TIMEREF="LOCAL"))
    earlier = write(
        tmp_path / "b.gti", gti_table([43210, 43220], **BARYCENTRED | {"MJDREF": 54999.5})
    )
    (tmp_path / "local.txt").write_text("# TIMESYS = TT\n10 20\n")
    (tmp_path / "ks.txt").write_text("# MJDREF = 55000\nstart (ks),stop (ks)\n0.01,0.02\n")
    for read in readers(tmp_path, **BARYCENTRED):
        for gti in (local, Table.read(local), tmp_path / "local.txt"):
            with pytest.raises(ValueError, match=r"TIMESYS is TT in .* and TDB in"):
                read(gti=gti)
        for gti in (earlier, Table.read(earlier), tmp_path / "ks.txt"):
            assert read(gti=gti).gti.tolist() == [[10, 20]]


@pytest.mark.parametrize("wrong", [(500, 600), (60, 40), (0, np.nan)])
def test_wrong_good_times_can_be_replaced(tmp_path, wrong):
    for read in readers(tmp_path, [wrong]):
        with pytest.raises(ValueError, match="replace_gti=True"):
            read(gti=[(10, 90)])
        assert read(gti=[(10, 90)], replace_gti=True).gti.tolist() == [[10, 90]]
        with pytest.raises(ValueError, match="replace_gti needs gti="):
            read(replace_gti=True)


def test_text_files_lose_no_interval(tmp_path):
    path, (read, _) = tmp_path / "gti.csv", readers(tmp_path)
    for text in ("start,stop\n-,-\n10,20\n30,40\n", "Orbit 12\n10 20\n30 40\n"):
        path.write_text(text)
        assert read(gti=path).gti.tolist() == [[10, 20], [30, 40]]
    for text in ("start,stop\nabout 10,20\n30,40\n", "#DIV/0! 20\n30 40\n"):
        path.write_text(text)
        with pytest.raises(ValueError, match="is not a plain number"):
            read(gti=path)


@pytest.mark.parametrize("data_scale", ["tt", "utc"])
@pytest.mark.parametrize("gti_scale", ["tt", "utc"])
def test_tables_of_astropy_times_span_midnight_and_many_days(data_scale, gti_scale):
    from astropy import units as u
    from astropy.table import Table
    from astropy.time import Time

    midnight = Time("2020-03-01", scale=data_scale)
    edges = midnight + 100 * np.arange(4001) * u.s
    curves = xt.read_lightcurves(Table({"time": edges[:-1] + 50 * u.s, "rate": np.full(4000, 5.0)}))
    chosen = np.array([(870, 1700), (1720, 1740), (2000, 3900)])
    start, stop = getattr(edges[chosen.T], gti_scale)
    table = Table({"START": start, "STOP": stop})
    np.testing.assert_allclose(curves.select(gti=table).gti, 100 * chosen, atol=1e-6)
    assert curves.select(exclude=table).exposure == pytest.approx(400_000 - 275_000)
    with pytest.raises(ValueError, match="no MJDREF"):
        xt.LightCurves(np.ones(4000), 100).select(gti=table)
