import gc
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

import xtiming as xt

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")
os.environ.setdefault("MPLBACKEND", "Agg")
gc.set_threshold(50_000)  # plots make so many objects that the default costs 7% of the time


def pytest_xdist_setupnodes():
    """Workers take a core each, so BLAS threads of their own would only fight for them."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    """The browser's tests are the longest. Last, they would leave the other workers idle."""
    items.sort(key=lambda item: "chromium" not in item.fixturenames)


def unavailable(reason):
    """Skip visibly for users; fail where everything must run."""
    if os.environ.get("XTIMING_TEST_STRICT"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("XTIMING_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        unavailable("needs the real observations: set XTIMING_TEST_DATA")
    return Path(folder)


@pytest.fixture(scope="session")
def chromium():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        unavailable("needs Chromium on PATH")
    return found


@pytest.fixture(scope="session")
def maxi(data):
    outside = ("_reference", "_0-49.", "_1000-1500.")
    files = sorted((data / "maxij1820-nicer").glob("*.lc.gz"))
    return xt.read_lightcurves([f for f in files if not any(x in f.name for x in outside)])


@pytest.fixture(scope="session")
def example():
    return xt.example()


@pytest.fixture(scope="session")
def matrix(example):
    return xt.cross_matrix(example, segment=32, dt=1 / 128, bands=np.geomspace(0.5, 10, 25))


@pytest.fixture(scope="session")
def spectra(matrix):
    return matrix.xt.spectra(rebin=1.9)


@pytest.fixture(scope="session")
def agn(data):
    """Reads 1ES 1927+654 by observation, in 2–10 keV unless other bands are given."""

    def read(observation, bands=((2.0, 10.0),)):
        names = [f"1es1927-xmm/PN_{observation}_{low}-{high}_20s.lc" for low, high in bands]
        return xt.read_lightcurves([data / name for name in names], list(bands)).fill_gaps(60)

    return read
