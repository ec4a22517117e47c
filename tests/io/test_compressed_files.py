"""Large compressed files go through a temporary file that never has a name."""

import bz2
import gc
import gzip
import lzma
import pickle
import shutil
import tempfile
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from helpers import event_file, poisson_times

import xtiming as xt
from xtiming.io import compression

OPTIONS = {"segment": 8, "dt": 1 / 16, "bands": [0, 150, 300]}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    """The folder for temporary files, which even small files now use."""
    (folder := tmp_path / "scratch").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setattr(compression, "MAX_IN_MEMORY", 2**12)
    return folder


def plain_file(folder, rate):
    time = poisson_times(rate, 100)
    return event_file(folder / "a.evt", time, np.arange(len(time)) % 300)


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_same_as_the_plain_file(tmp_path, scratch, module):
    plain, packed = plain_file(tmp_path, 400), tmp_path / "packed"
    packed.write_bytes(module.compress(plain.read_bytes()))
    events, expected = xt.read_events(packed), xt.cross_matrix(xt.read_events(plain), **OPTIONS)
    assert list(scratch.iterdir()) == []
    packed.unlink()
    for own in (events, pickle.loads(pickle.dumps(events))):
        xr.testing.assert_equal(xt.cross_matrix(own, **OPTIONS), expected)


def test_memory_stays_far_under_the_unpacked_size(tmp_path, scratch):
    plain, packed = plain_file(tmp_path, 50_000), tmp_path / "a.evt.gz"
    packed.write_bytes(gzip.compress(plain.read_bytes(), 1))
    xt.cross_matrix(xt.read_events(plain, time_range=(0, 8)), **OPTIONS)  # compiles
    tracemalloc.start()
    matrix = xt.cross_matrix(xt.read_events(packed), **OPTIONS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert matrix.n_segments == 12
    assert peak < plain.stat().st_size / 3


def test_nothing_is_left_when_unpacking_fails(tmp_path, scratch, monkeypatch):
    whole, path = gzip.compress(plain_file(tmp_path, 400).read_bytes()), tmp_path / "a.gz"
    opened, make = [], tempfile.TemporaryFile
    monkeypatch.setattr(
        tempfile, "TemporaryFile", lambda **k: opened.append(make(**k)) or opened[-1]
    )
    for damaged in (whole[:-2000], whole[:-8] + bytes(8), whole[:90000] + whole[91000:]):
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match=r"a\.gz is truncated or damaged"):
            xt.read_events(path)
    path.write_bytes(whole)
    events = xt.read_events(path)
    assert [file.closed for file in opened] == [True, True, True, False]
    del events
    gc.collect()
    assert opened[-1].closed
    assert list(scratch.iterdir()) == []
    scratch.rmdir()
    with pytest.raises(OSError, match=r"a\.gz could not be unpacked.*TMPDIR"):
        xt.read_events(path)


@pytest.mark.parametrize("reader", [xt.read_events, xt.read_lightcurves])
@pytest.mark.parametrize(
    "contents", [b" ", b"\0", bytes(range(256))], ids=["blank", "zero", "binary"]
)
def test_other_contents_are_refused_before_they_are_unpacked(tmp_path, reader, contents):
    packed = gzip.compress(contents * (2**22 // len(contents)))
    (tmp_path / "a.gz").write_bytes(packed[:-8])  # unpacking all of it would fail differently
    with pytest.raises(ValueError, match=r"a\.gz is not a FITS file.*unpacked, it begins"):
        reader(tmp_path / "a.gz")


def test_a_long_compressed_table_is_read_and_a_zip_file_is_named(tmp_path):
    rows = "".join(f"{time} {time % 7}\n" for time in range(20_000))
    (tmp_path / "a.gz").write_bytes(gzip.compress(f"time rate\n{rows}".encode("utf-16")))
    assert xt.read_lightcurves(tmp_path / "a.gz").exposure == 20_000
    archive = shutil.make_archive(tmp_path / "b", "zip", tmp_path, "a.gz")
    with pytest.raises(ValueError, match="Unpack it with unzip"):
        xt.read_events(archive)
