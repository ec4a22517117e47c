"""One observation gives the same result, and the same warnings, in every form that it can take."""

import gzip
import warnings

import numpy as np
import pytest
import stingray
from astropy.io import fits
from astropy.table import Table
from helpers import gti_table, poisson_times, table, write
from hypothesis import given, settings
from hypothesis import strategies as st

import xtiming as xt

BINS = 256
FACTS = ("mission", "n_segments", "noise", "dead_fraction", "raw_counts", "dt", "target")


def outcome(read, source, **options):
    """The spectra's numbers and facts, and the warnings without the name of the source."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xt.XtimingWarning)
        spectra = xt.cross_spectra(read(source), norm="abs", **options)
    said = [
        str(w.message).replace(str(source), "the table").replace("the data", "the table")
        for w in caught
    ]
    numbers = [spectra[n].values for n in ("raw_power", "noise_power", "energy_low", "energy_high")]
    return np.concatenate([n.ravel() for n in numbers]), [spectra.attrs[n] for n in FACTS], said


def assert_all_alike(read, forms, **options):
    first, *others = (outcome(read, form, **options) for form in forms.values())
    for name, other in zip(list(forms)[1:], others, strict=True):
        np.testing.assert_allclose(other[0], first[0], rtol=1e-9, err_msg=name)
        assert other[1:] == first[1:], name


@st.composite
def light_curves(draw):
    """Columns and a header, with a choice of what they state."""
    rng, dt = np.random.default_rng(draw(st.integers(0, 9))), draw(st.sampled_from([0.25, 1, 10]))
    exposed = draw(st.sampled_from([None, "FRACEXP", "EXPOSURE"]))
    share = rng.uniform(0.85, 0.9, BINS) if exposed else np.ones(BINS)
    share[40:43] = 0 if exposed else 1
    counts, name = rng.poisson(50 * share) * 1.0, draw(st.sampled_from(["COUNTS", "RATE"]))
    factor = 1 if name == "COUNTS" else 1 / (dt * share.clip(0.1))
    columns = {"TIME": 1e8 + dt * np.arange(BINS), name: counts * factor}
    if scale := draw(st.sampled_from([0, 1, 3])):
        columns["ERROR"] = scale * np.sqrt(counts) * factor
    if exposed:
        columns[exposed] = share * (dt if exposed == "EXPOSURE" else 1)
    header = {"TIMEDEL": dt, "TELESCOP": "NuSTAR", "OBJECT": "X-1"}
    for stated in (
        {"DEADC": 0.9},
        {"DEADAPP": True},
        {"E_MIN": 3.0, "E_MAX": 9.0},
        {"BACKAPP": True},
    ):
        header |= stated if draw(st.booleans()) else {}
    return columns, header


@pytest.mark.filterwarnings("ignore::astropy.units.UnitsWarning")
@settings(max_examples=40)
@given(light_curves())
@pytest.mark.slow
def test_light_curves(tmp_path_factory, drawn):
    (columns, header), folder = drawn, tmp_path_factory.mktemp("forms")
    path = write(folder / "a.lc", table("RATE", columns, **header))
    (folder / "a.gz").write_bytes(gzip.compress(path.read_bytes()))
    Table(columns, meta=header).write(folder / "a.ecsv")
    comments = "".join(f"# {key} = {value}\n" for key, value in header.items())
    rows = np.column_stack(list(columns.values()))
    np.savetxt(
        folder / "a.csv", rows, "%.17g", ",", header=comments + ",".join(columns), comments=""
    )
    forms = {name: folder / name for name in ("a.lc", "a.gz", "a.ecsv", "a.csv")}
    forms["table"] = Table.read(path)
    if "EXPOSURE" not in columns:  # Stingray has no place for it
        forms["stingray"] = stingray.Lightcurve(
            columns["TIME"],
            columns.get("COUNTS", columns.get("RATE")),
            columns.get("ERROR"),
            input_counts="COUNTS" in columns,
            frac_exp=columns.get("FRACEXP"),
            dt=header["TIMEDEL"],
            header=fits.getheader(path, 1).tostring(),
            skip_checks=True,
        )
    assert_all_alike(xt.read_lightcurves, forms, segment=32 * header["TIMEDEL"])


@settings(max_examples=12)
@given(st.sampled_from(["NuSTAR", "NICER"]), st.sampled_from([1.0, 0.8]), st.booleans())
def test_events(tmp_path_factory, mission, live, ticks):
    time, gti = 1e8 + poisson_times(40, 100), [(1e8, 1e8 + 40), (1e8 + 50, 1e8 + 100)]
    header = {"TELESCOP": mission, "INSTRUME": "FPMA", "DEADC": live, "OBJECT": "X-1"}
    header |= {"MJDREFI": 55197, "MJDREFF": 0.5, "TIMESYS": "TT", "TSTART": 1e8, "TSTOP": 1e8 + 100}
    if ticks:
        time, header["TIMEDEL"] = np.floor(time * 512) / 512, 1 / 512
    pi = np.random.default_rng(0).integers(50, 300, len(time))
    events = table("EVENTS", {"TIME": time, "PI": pi}, **header)
    path = write(tmp_path_factory.mktemp("forms") / "a.evt", events, gti_table(gti), **header)
    with warnings.catch_warnings(action="ignore"):
        forms = {"file": path, "stingray": stingray.EventList.read(str(path), "hea")}
    forms["table"] = Table.read(path, "EVENTS")
    forms["table"].meta["gti"] = gti
    assert_all_alike(xt.read_events, forms, segment=5, dt=0.01)


def test_real_events_by_way_of_stingray(data):
    path = data / "events/nustar_test.evt.gz"
    with warnings.catch_warnings(action="ignore"):
        forms = {"file": path, "stingray": stingray.EventList.read(str(path), "hea")}
    assert_all_alike(xt.read_events, forms, segment=64, dt=0.5)


def test_no_good_times_is_said_of_stingray_events_too():
    with pytest.warns(xt.XtimingWarning, match="no GTI table"):
        xt.read_events(stingray.EventList(poisson_times(10, 100)))
