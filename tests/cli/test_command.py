"""The command."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
import numpy as np
import psutil
import pytest
import xarray as xr
from helpers import assert_same, curves, source
from lab import lab_environment, wait_for_server

import xtiming as xt
from xtiming._observed import unwrap
from xtiming.check.summary import make_summary
from xtiming.cli import main
from xtiming.cli.advice import for_command
from xtiming.cli.spectra import text_table
from xtiming.simulate.examples import EXAMPLE_SETTINGS
from xtiming.viz.figures.summary import summary_figure


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_demo(capsys, example):
    Path("xtiming-demo.pdf").write_text("mine")
    assert main(["demo"]) == 0
    spectra = xr.load_dataset("xtiming-demo-2.nc")
    assert_same(
        spectra, xt.cross_spectra(example, **EXAMPLE_SETTINGS, frequencies=[(0.1, 1), (4, 16)])
    )
    assert f"{float(spectra.value.sel(quantity='time_lag')[0, 0]):.5g} ±" in capsys.readouterr().out
    assert Path("xtiming-demo-2.pdf").read_bytes().startswith(b"%PDF")
    assert Path("xtiming-demo.pdf").read_text() == "mine"


@pytest.mark.slow
def test_spectra_of_events_and_curves(capsys):
    xt.simulate.write_events(
        xt.simulate.events(source(), exposure=256, dt=1 / 16, seed=0), "a.evt.gz"
    )
    xt.simulate.write_lightcurves(curves(), "a.lc")
    options = [
        "--segment",
        "8",
        "--dt",
        "1/16",
        "--bands",
        "1",
        "2",
        "3",
        "4",
        "--reference",
        "1",
        "3",
    ]
    options += ["--frequencies", "0.2", "2", "--norm", "abs"]
    expected = xt.cross_spectra(
        curves(), segment=8, reference=(1, 3), frequencies=(0.2, 2), norm="abs"
    )
    for name in ("a.evt.gz", "a.lc"):
        assert main(["spectra", name, *options, "--output", "out", "--overwrite"]) == 0
        assert_same(xr.load_dataset("out.nc"), expected)
        assert main(["spectra", name]) == 0
    assert main(["spectra", "a.lc", "--output", "out"]) == 1
    assert "out.nc already exists" in capsys.readouterr().err


@pytest.mark.filterwarnings("default::xtiming.XtimingWarning")
@pytest.mark.slow
def test_every_kind_of_real_file_works_without_options(data):
    paths = [*(data / "events").iterdir(), *(data / "lightcurves").iterdir()]
    for path in [path for path in paths if "usrgti" not in path.name]:
        assert main(["spectra", str(path)]) == 0, path


def test_errors_are_one_line(capsys):
    Path("bad.evt").write_text("hello")
    assert main(["spectra", "bad.evt"]) == main(["lab", "missing.evt"]) == 1
    assert [line.split()[1] for line in capsys.readouterr().err.splitlines()] == [
        "bad.evt",
        "missing.evt",
    ]
    assert [path.name for path in Path().iterdir()] == ["bad.evt"]


@pytest.mark.parametrize("files", [[], ['it\'s "odd"\\\n.lc']])
def test_starter_notebook_runs(files):
    for name in files:
        xt.simulate.write_lightcurves(curves(), name)
    assert main(["lab", *files, "--write-only"]) == 0
    names = {}
    for cell in nbformat.read("xtiming-start.ipynb", 4).cells[1:]:
        exec(cell.source, names)
    assert np.isfinite(names["explorer"].selected.value).all()


@pytest.mark.slow
def test_lab_serves_the_notebook(tmp_path):
    environment, address, token = lab_environment(tmp_path / ".jupyter")
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        [sys.executable, "-m", "xtiming", "lab"], env=environment, **quiet
    ) as command:
        try:
            opener = wait_for_server(address, token)
            with opener.open(f"{address}/api/contents/xtiming-start.ipynb?token={token}") as reply:
                assert b"xt.example()" in reply.read()
        finally:
            for server in psutil.Process(command.pid).children():
                server.terminate()


def ranges_printed(capsys):
    found = re.findall(r"([\d.]+)–([\d.]+) Hz, N = \d+: (.*)", capsys.readouterr().out)
    return [(float(low), float(high), reason) for low, high, reason in found]


@pytest.mark.filterwarnings("default::xtiming.XtimingWarning")
@pytest.mark.parametrize(
    ("files", "frequency"),
    [("events/mistery_psr.evt.gz", 1.43), ("1es1927-xmm/PN_0931791401_2.0-10.0_20s.lc", 2.21e-3)],
)
def test_a_pulsar_and_a_qpo_are_shown_unasked(data, capsys, files, frequency):
    assert main(["spectra", str(data / files)]) == 0
    low, high, reason = ranges_printed(capsys)[0]
    assert (0.85 * frequency < low < frequency < high < 1.15 * frequency, reason) == (True, "peak")


def test_the_soft_lag_of_maxi_j1820_is_shown_unasked(data):
    files = map(str, (data / "maxij1820-nicer").glob("*[0-9].lc.gz"))
    assert main(["spectra", *files]) == 0
    lags = xr.load_dataset("xtiming-spectra.nc").sel(quantity="time_lag").isel(channel=1)
    hard, soft = (lags.value / lags.error).values
    assert hard < -5 < 5 < soft


@pytest.mark.parametrize("n_ranges", [1, 2, 4])
def test_the_page_and_the_table_hold_the_same_spectra(n_ranges):
    edges = [0.2, 0.6, 1, 1.5, 2][: n_ranges + 1]
    summary = make_summary(unwrap(curves(lag=[0, 0.05, 0.1])), segment=8, frequencies=edges)
    panels = {ax.get_label(): ax for ax in summary_figure(summary).axes}
    lags = [f"time_lag {index}" for index in range(n_ranges)]
    assert list(panels) == ["curve", "νP", "lag", *lags, "covariance"]
    for name in (*lags, "covariance"):
        factor = 1e-3 if "ms" in panels[name].get_ylabel() else 1
        (bars, *_) = (c for c in panels[name].collections if c.get_gid() == "xtiming")
        for value in np.mean(bars.get_segments(), axis=1)[:, 1]:
            assert f"{factor * value:.5g} ±" in text_table(summary)
    assert {panels[name].get_yscale() for name in lags} == {"linear"}


def test_dead_time_detrending_and_selection():
    xt.simulate.write_events(xt.simulate.events(source(), exposure=256, dt=1 / 16, seed=0), "a.evt")
    flags = "--segment 8 --dt 1/16 --bands 3 --frequencies 0.2 2 --exclude 0 50 --detrend"
    assert main(["spectra", "a.evt", *flags.split(), "--dead-time", "1e-4", "--paralysable"]) == 0
    options = {"segment": 8, "dt": 1 / 16, "bands": 3, "frequencies": (0.2, 2), "detrend": "ends"}
    events, noise = xt.read_events("a.evt", exclude=(0, 50)), xt.DeadTime(1e-4, kind="paralysable")
    assert_same(
        xr.load_dataset("xtiming-spectra.nc"), xt.cross_spectra(events, **options, noise=noise)
    )
    assert main(["spectra", "a.evt", "--fill-gaps", "3"]) == 1


def test_advice_can_be_typed(data, capsys):
    files = [str(data / f"1es1927-xmm/PN_0931791401_{b}_20s.lc") for b in ("0.3-2.0", "2.0-10.0")]
    assert main(["spectra", *files]) == 1
    (flags,) = re.findall(r"as in (--bands .*)\.", capsys.readouterr().err)
    assert main(["spectra", *files, *flags.split()]) == 0


@pytest.mark.parametrize(
    ("python", "command"),
    [
        ("Pass noise=xt.DeadTime(...) now.", "Pass --dead-time TAU now."),
        ('Use detrend="ends", or dt=0.5.', "Use --detrend ends, or --dt 0.5."),
        ("Drop exclude=[(1.5, 2), (4, 5)].", "Drop --exclude 1.5 2 --exclude 4 5."),
        (
            "Try rate_columns= or reference=(low, high).",
            "Try --rate-columns or --reference LOW HIGH.",
        ),
        (
            "Give decimal=','.",
            "Give decimal=','. (For decimal=, use Python: xtiming lab starts a notebook.)",
        ),
        ("data/dt=1/a_b=2.lc is empty.", "data/dt=1/a_b=2.lc is empty."),
    ],
)
def test_advice_names_flags(python, command):
    assert for_command(python) == command


def test_the_command_accepts_the_ranges_that_it_chose():
    """Here a peak and a lag are found in ranges that have the same mean."""
    events = xt.simulate.events(xt.simulate.example_source(), exposure=256, dt=1 / 64, seed=0)
    assert main(["spectra", str(xt.simulate.write_events(events, "a.evt"))]) == 0


@pytest.mark.filterwarnings("default::xtiming.XtimingWarning")
def test_the_command_makes_choices_that_work(data, capsys):
    rates = np.random.default_rng(0).normal([[1], [-0.1]], 1, (2, 2048))
    path = xt.simulate.write_lightcurves(xt.LightCurves(rates, 1, [1, 2, 3], error=1), "a.lc")
    assert main(["spectra", str(path)]) == 0
    assert xr.load_dataset("xtiming-spectra.nc").norm == "abs"
    assert "amplitudes are absolute" in capsys.readouterr().err
    assert main(["spectra", str(path), "--norm", "frac"]) == 1

    # Its bands overlap, and its longest stretch has three bins.
    assert main(["spectra", str(data / "erosita/LightCurve_bexvar.fits")]) == 0
    assert "Those disjoint bands are used" in capsys.readouterr().err


def test_the_program_writes_its_files_without_importing_clusters_or_dask_arrays(tmp_path):
    command = [sys.executable, "-X", "importtime", "-m", "xtiming", "demo"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "matplotlib.figure" in imports
    assert "distributed.client" not in imports
    assert "dask.array.core" not in imports
    assert xr.load_dataset(tmp_path / "xtiming-demo.nc").attrs["xtiming_kind"] == "spectra"
