"""Passes in forked processes, without a writable folder, and under a batch job's limits."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import xtiming as xt
from xtiming import _memory


def run(script, folder, **environment):
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=folder,
        env={name: value for name, value in os.environ.items() if "CACHE" not in name}
        | environment,
        capture_output=True,
        text=True,
        timeout=200,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


FORKED = """
import gzip, multiprocessing, numpy as np, xtiming as xt
from xtiming.io import compression

compression.MAX_IN_MEMORY = 2**16  # so that the processes share one temporary file
time = np.sort(np.random.default_rng(0).uniform(0, 500, 400_000))
path = xt.simulate.write_events(xt.Events(time, 2 + 0 * time, [(0, 500)]), "a.evt")
with gzip.open("a.gz", "wb", 1) as packed:
    packed.write(path.read_bytes())
events = xt.read_events("a.gz")

def power(_):
    return xt.cross_matrix(events, segment=8, dt=1 / 256, bands=[1, 3]).matrix_real.sum().item()

first = power(0)
with multiprocessing.get_context("fork").Pool(2) as pool:
    print(pool.map_async(power, range(20)).get(60) == [first] * 20)
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="This system cannot fork")
def test_passes_run_in_a_forked_pool_after_a_pass(tmp_path):
    assert run(FORKED, tmp_path).strip() == "True"


def test_a_pass_runs_where_numba_cannot_write_its_cache(tmp_path):
    package = tmp_path / "xtiming"
    shutil.copytree(Path(xt.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    # A file in the place of a folder stops even the superuser.
    for blocked in (package / "fourier" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    script = (
        "import xtiming as xt; curves = xt.LightCurves([1, 3, 2, 6] * 4, 1); "
        "print(xt.__file__, xt.cross_spectra(curves, segment=16, noise='none').rate.item())"
    )
    printed = run(script, tmp_path, HOME=str(tmp_path / "home"))
    assert printed.strip() == f"{package / '__init__.py'} 3.0"


@pytest.mark.parametrize(
    ("own_group", "limit_file"),
    [
        ("0::/slurm/job_7/step_0", "slurm/job_7/memory.max"),
        ("5:cpu:/other\n4:memory:/slurm/job_7", "memory/slurm/job_7/memory.limit_in_bytes"),
        ("0::/not/visible/in/the/container", "memory.max"),
    ],
)
def test_the_limit_of_a_batch_job_is_respected(tmp_path, monkeypatch, own_group, limit_file):
    (tmp_path / "own").write_text(own_group)
    (tmp_path / "slurm/job_7/step_0").mkdir(parents=True)
    (tmp_path / "slurm/job_7/step_0/memory.max").write_text("max\n")
    monkeypatch.setattr(_memory, "_OWN_CGROUPS", tmp_path / "own")
    monkeypatch.setattr(_memory, "_CGROUP_ROOT", tmp_path)
    _memory.require_memory(2e8, "This", "")
    (tmp_path / limit_file).parent.mkdir(parents=True, exist_ok=True)
    (tmp_path / limit_file).write_text("100000000\n")
    with pytest.raises(MemoryError, match="needs 200 MB"):
        _memory.require_memory(2e8, "This", "")


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces this limit")
def test_ulimit_is_respected(tmp_path):
    script = (
        "import psutil, resource; from xtiming._memory import available_bytes; "
        "limit = psutil.Process().memory_info().vms + 10**8; "
        "resource.setrlimit(resource.RLIMIT_AS, (limit, limit)); print(available_bytes())"
    )
    assert int(run(script, tmp_path)) == pytest.approx(1e8, rel=0.05)
