"""Streaming, threads, clusters and interrupts."""

import _thread
import io
import os
import pickle
import signal
import threading
import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from helpers import assert_same, curves, event_file, poisson_times

import xtiming as xt
from xtiming.analysis import as_observations
from xtiming.fourier.accumulate import Worker
from xtiming.fourier.segments import plan_pass

OPTIONS = {"segment": 8, "dt": 1 / 256, "bands": np.linspace(1, 5, 9)}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    time = poisson_times(7000, 1000)
    pi = np.random.default_rng(0).integers(50, 550, len(time))
    folder = tmp_path_factory.mktemp("scale")
    return event_file(folder / "a.evt", time, pi, [(0, 400), (430, 1000)], TELESCOP="NICER")


def test_a_file_is_streamed(path):
    xt.cross_spectra(xt.read_events(path, time_range=(0, 16)), **OPTIONS)  # compiles
    tracemalloc.start()
    with dask.config.set(num_workers=2):
        spectra = xt.cross_spectra(xt.read_events(path), **OPTIONS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert spectra.attrs["n_segments"] == 121
    assert peak < path.stat().st_size / 3


def test_threads_do_not_change_the_result(path):
    results = []
    for threads in (1, 2, 5, 5):
        with dask.config.set(num_workers=threads):
            results.append(xt.cross_matrix(xt.read_events(path), **OPTIONS))
    for other in results[1:]:
        assert_same(other.xt.spectra(), results[0].xt.spectra(), 1e-10)
    xr.testing.assert_identical(results[2], results[3])


def test_1500_channels():
    time = poisson_times(5000, 64)
    energy = np.random.default_rng(0).uniform(0, 15, len(time))
    events, options = xt.Events(time, energy, [(0, 64)]), {"segment": 8, "dt": 1 / 64}
    fine = xt.cross_spectra(events, bands=np.arange(1501) / 100, norm="abs", **options)
    whole = xt.cross_spectra(events, bands=[0, 15], norm="abs", **options)
    np.testing.assert_allclose(fine.raw_real.sum("channel"), whole.raw_power[0])


def test_workers_are_sent_no_events(path):
    piece = plan_pass(
        as_observations(xt.read_events(path)), segment=8, dt=1 / 256, bands=OPTIONS["bands"]
    ).batches[0]
    assert len(pickle.dumps(piece[10:40].without_unused_data())) < path.stat().st_size / 30


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:::distributed")
@pytest.mark.slow
def test_cluster_gives_the_threaded_result_even_if_a_worker_dies(path, tmp_path):
    victim, parent = tmp_path / "killed", os.getpid()

    def fatal_once(rows):
        if os.getpid() != parent and rows["time"][0] > 600 and not victim.exists():
            victim.touch()
            os._exit(1)
        return rows["pi"] > 0

    def everything():
        return [
            xt.cross_matrix(xt.read_events(path, where=fatal_once), **OPTIONS).xt.spectra(),
            xt.cross_spectra(xt.read_events(path), errors="empirical", **OPTIONS),
            xt.cross_spectra([curves(), curves(1)], segment=8),
        ]

    expected = everything()
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster, Client(cluster):
        found = everything()
        with pytest.raises(ZeroDivisionError):
            xt.cross_matrix(
                xt.read_events(path, where=lambda r: r["pi"] > 1 // (os.getpid() == parent)),
                **OPTIONS,
            )
    assert victim.exists()
    for one, two in zip(found, expected, strict=True):
        assert_same(one, two, 1e-9)


def test_interrupt_stops_the_pass_and_leaves_it_usable(path, monkeypatch):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    events, options = xt.read_events(path), OPTIONS | {"dt": 2**-14}
    expected, step, calls = xt.cross_spectra(events, **options), Worker.add_batch, []

    def interrupted(*arguments):
        calls.append(None)
        if len(calls) == 4:
            _thread.interrupt_main()
        return step(*arguments)

    with monkeypatch.context() as patch, dask.config.set(num_workers=2):
        patch.setattr(Worker, "add_batch", interrupted)
        with pytest.raises(KeyboardInterrupt):
            xt.cross_spectra(events, **options)
        assert_same(xt.cross_spectra(events, **options), expected)
    assert len(calls) < 121 + 10


def test_progress_bar_appears_for_slow_work_only(path, monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    events = xt.read_events(path)
    for delay, shown in ((1e9, False), (0, True)):
        monkeypatch.setattr("xtiming._progress.DELAY", delay)
        monkeypatch.setattr("sys.stderr", terminal := Terminal())
        xt.cross_matrix(events, **OPTIONS)
        assert ("/121" in terminal.getvalue()) == shown


@pytest.fixture
def client(tmp_path):
    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    options = {"processes": False, "n_workers": 1, "threads_per_worker": 2, "protocol": "tcp://"}
    with LocalCluster(**options, **local) as cluster, Client(cluster) as made:
        yield made


def matrix_of(path):
    return xt.cross_matrix(xt.read_events(path, time_range=(0, 64)), **OPTIONS)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:::distributed")
def test_one_observation_a_task(path, client):
    """There are more tasks than threads, so none is free for work that a task might send on."""
    futures = [client.submit(matrix_of, path, pure=False) for _ in range(4)]
    found = [future.result(timeout=120) for future in futures]
    assert client.cluster.scheduler.n_tasks == 4
    xr.testing.assert_allclose(found[3], matrix_of(path))


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore:::distributed")
def test_scheduler_setting_is_obeyed(path, client, monkeypatch):
    step, threads = Worker.add_batch, set()
    monkeypatch.setattr(
        Worker, "add_batch", lambda *a: threads.add(threading.get_ident()) or step(*a)
    )
    for scheduler in ("synchronous", "threads"):
        with dask.config.set(scheduler=scheduler):
            matrix_of(path)
        assert (threads == {threading.get_ident()}) == (scheduler == "synchronous")
    assert client.cluster.scheduler.n_tasks == 0
    with dask.config.set(scheduler=client):
        matrix_of(path)
    assert client.cluster.scheduler.n_tasks > 0
