"""The command."""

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
from xtiming.cli import main


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_demo(capsys, matrix):
    Path("xtiming-demo.pdf").write_text("mine")
    assert main(["demo"]) == 0
    spectra = xr.load_dataset("xtiming-demo-2.nc")
    assert_same(spectra, matrix.xt.spectra(frequencies=[(0.1, 1), (4, 16)]))
    assert f"{float(spectra.value.sel(quantity='time_lag')[0, 0]):.5g} ±" in capsys.readouterr().out
    assert Path("xtiming-demo-2.pdf").read_bytes().startswith(b"%PDF")
    assert Path("xtiming-demo.pdf").read_text() == "mine"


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
