"""Speed and scale, as ratios taken side by side: python tests/benchmarks/run.py [PART ...]

`pylag` needs XTIMING_PYLAG_PYTHON, `maxi` and `fits` XTIMING_TEST_DATA, and `first_explorer` and
`explorer` Chromium.
"""

import gzip
import io
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from contextlib import redirect_stderr
from dataclasses import replace
from functools import partial
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

import echoes
import numpy as np
import scipy.fft
from waiting import command, explorer, first_explorer, opening, per_block
from workloads import WORKLOADS, Workload, once, report, timed

import xtiming as xt

HERE = Path(__file__).parent
A = WORKLOADS["A"]


def python(script, executable=sys.executable, **environment):
    done = subprocess.run(
        [executable, *script],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        check=True,
    )
    return done.stdout.split()


def everything(data, options):
    return xt.cross_matrix(data, **options).xt.spectra()


def fft(folder):
    for name, load in WORKLOADS.items():
        events, shape = load.events(), (load.segments, load.channels, load.bins)
        cube = np.random.default_rng(0).poisson(0.5, shape).astype(float)
        bare, matrix, spectra = timed(
            partial(scipy.fft.rfft, cube, workers=-1),
            partial(xt.cross_matrix, events, **load.options),
            partial(xt.cross_spectra, events, **load.options),
        )
        report(f"{name}: cross_matrix / bare rfft", matrix, bare, "aim: 2.5")
        report(f"{name}: cross_spectra / bare rfft", spectra, bare, "at most 2.2")
        (seconds,) = timed(partial(xt.cross_matrix(events, **load.options).xt.spectra, (2, 5)))
        print(f"{name}: .xt.spectra with a new reference: {1000 * seconds:.1f} ms (under 20)")


def blocks(folder):
    for name, load in WORKLOADS.items():
        load = replace(load, channels=16)
        whole = partial(xt.cross_matrix, load.events(), **load.options)
        seconds = timed(partial(whole, blocks=32), whole)
        report(f"{name} in 16 channels: 32 blocks / none", *seconds, "at most 1.3")


def look(folder):
    load = replace(WORKLOADS["B"], n_events=25_000_000)
    events = xt.read_events(load.write(folder / "a.evt", repeats=4))
    opening, dashboard = once(events.explore), events.explore()
    dropping = once(dashboard.update, exclude=[(100, 200)])
    print(f"First look at 1e8 events in a file: opens in {opening:.1f} s; a drag, {dropping:.1f} s")


def stingray(folder):
    with warnings.catch_warnings(action="ignore"), redirect_stderr(io.StringIO()):
        from stingray import EventList
        from stingray.varenergyspectrum import LagSpectrum

        for name, load in WORKLOADS.items():
            events = load.events()
            theirs = EventList(events.time, energy=events.energy, gti=events.gti)
            options = {"segment_size": load.segment, "bin_time": load.dt, "ref_band": [1, 12]}
            LagSpectrum(theirs, [1, 4], [1, 2], **options)  # one band, to compile
            seconds = once(LagSpectrum, theirs, [1, 4], list(load.bands), **options)
            (ours,) = timed(partial(everything, events, load.options))
            report(f"{name}: Stingray / xtiming", seconds, ours, f"aim: {130 if load is A else 70}")


def pylag(folder):
    if "XTIMING_PYLAG_PYTHON" not in os.environ:
        print("Skipped without XTIMING_PYLAG_PYTHON: the comparison with pyLag.")
        return
    events = A.events()
    band = np.searchsorted(A.bands, events.energy) - 1
    total = A.segments * A.bins
    counts = np.bincount(
        band * total + (events.time / A.dt).astype(int), minlength=A.channels * total
    )
    rate = counts.reshape(A.channels, total) / A.dt
    np.savez(
        folder / "curves", rate=rate.reshape(A.channels, A.segments, -1), dt=A.dt, bands=A.bands
    )
    script = [HERE / "pylag_lag.py", folder / "curves.npz"]
    theirs = float(python(script, os.environ["XTIMING_PYLAG_PYTHON"])[-1])
    curves = xt.LightCurves(rate, A.dt, A.bands)
    (ours,) = timed(partial(everything, curves, {"segment": A.segment}))
    report("A: pyLag / xtiming, on binned curves", theirs, ours, "at least 25")


def from_file(path, load):
    return xt.cross_matrix(xt.read_events(path), **load.options)


def disk(folder):
    for name, load in WORKLOADS.items():
        path = load.write(folder / f"{name}.evt")
        in_memory = partial(xt.cross_matrix, load.events(), **load.options)
        report(
            f"{name}: from a file / from memory",
            *timed(partial(from_file, path, load), in_memory),
            "at most 2",
        )


def peak_memory(path, options):
    """The most that a new process holds while it reads a file and makes its matrix, in GB."""
    script = (
        f"import xtiming as xt; xt.cross_matrix(xt.read_events({str(path)!r}), **{options}); "
        "print(*(line for line in open('/proc/self/status') if 'VmHWM' in line))"
    )
    return int(python(["-c", script])[1]) * 1024 / 1e9


def unpack(path):
    with gzip.open(path) as stream:
        while stream.read(2**24):
            pass


def gzipped(folder):
    load = Workload(40, 15, 32, 1 / 1024, 10_000_000)
    plain, packed = load.write_like_nicer(folder / "a.evt"), folder / "a.evt.gz"
    with open(plain, "rb") as source, gzip.open(packed, "wb", 6) as target:
        shutil.copyfileobj(source, target)
    seconds = timed(partial(from_file, packed, load), partial(unpack, packed), repeats=3)
    report("Gzipped file to matrix / Python's gzip, unpacking", *seconds, "under 0.9")
    options, size = load.options | {"bands": load.bands.tolist()}, plain.stat().st_size / 1e9
    start = peak_memory(replace(load, segments=1, n_events=1000).write(folder / "b.evt"), options)
    peak = peak_memory(packed, options)
    print(
        f"Gzipped, {size:.2f} GB unpacked: peak memory {peak:.2f} GB, of which {start:.2f} GB is "
        f"that of a tiny file; the rest is {(peak - start) / size:.2f} of the size (under 0.5)"
    )


def scale(folder):
    small, large = A.write(folder / "small.evt"), A.write(folder / "large.evt", repeats=10)
    seconds = timed(partial(from_file, large, A), partial(from_file, small, A), repeats=3)
    report("3e8 events in a file / 3e7", *seconds, "at most 11")
    options = A.options | {"bands": A.bands.tolist()}
    cases = {
        "3e8 events": (large, options),
        "dt = 2^-14 s, 32 s segments": (small, options | {"dt": 2**-14, "segment": 32}),
        "11,776 s segments": (large, options | {"segment": A.exposure}),
    }
    for name, case in cases.items():
        print(f"Peak memory of the process, {name}: {peak_memory(*case):.2f} GB", flush=True)
    short = Workload(A.channels, 100_000, 2, A.dt)
    ratio = short.segments * short.bins / (A.segments * A.bins)
    many, few = timed(
        *(partial(xt.cross_matrix, w.events(), **w.options) for w in (short, A)), repeats=3
    )
    report("100,000 segments of 2 s / A, for as many bins", many / ratio, few, "at most 2")
    events, fine = A.events(), A.options | {"bands": np.linspace(1, 12, 1501)}
    seconds = timed(
        partial(xt.cross_spectra, events, **fine),
        partial(xt.cross_spectra, events, **A.options),
        repeats=3,
    )
    report("cross_spectra, 1,500 channels / 64", *seconds, "23 if linear")


def campaign(folder):
    load = Workload(8, 8, 16, 1 / 64, 100_000)
    paths = [load.write(folder / f"{number:04}.evt") for number in range(1000)]
    options = load.options | {"bands": load.bands.tolist(), "blocks": "observation"}
    script = (
        "import sys, time, xtiming as xt\n"
        "def analyse(paths):\n"
        f"    matrix = xt.cross_matrix([xt.read_events(path) for path in paths], **{options})\n"
        "    matrix.xt.spectra(frequencies=(1, 8), per_block=True)\n"
        "    return matrix.nbytes\n"
        "def peak():\n"
        "    (line,) = [x for x in open('/proc/self/status') if 'VmHWM' in x]\n"
        "    return int(line.split()[1]) * 1024\n"
        "analyse(sys.argv[1:3])\n"
        "before, start = peak(), time.time()\n"
        "print(analyse(sys.argv[1:]), time.time() - start, peak() - before)"
    )
    seconds = []
    for count in (1000, 100):
        size, duration, growth = map(float, python(["-c", script, *paths[:count]]))
        print(f"{count} observations: a matrix of {size / 1e6:.0f} MB; peak {growth / 1e6:.0f} MB")
        seconds.append(duration)
    report("1,000 observations from files / 100", *seconds, "10 if linear")


def start(folder):
    imports = ("import xtiming", "import xarray, astropy.io.fits")
    report(
        "import xtiming / xarray and astropy.io.fits",
        *timed(*(partial(python, ["-c", x]) for x in imports), repeats=15),
        "at most 1.3",
    )
    script = (
        "import time, xtiming as xt; t = time.time(); data = xt.example(); print(time.time() - t); "
        "t = time.time(); xt.cross_matrix(data, segment=32, dt=1 / 128); print(time.time() - t)"
    )
    for state in ("compiling", "from Numba's cache"):
        example, first = map(float, python(["-c", script], NUMBA_CACHE_DIR=str(folder / "numba")))
        print(
            f"First cross_matrix in a process, {state}: {first:.1f} s; xt.example(): {example:.1f} "
            "s"
        )


def maxi_curves():
    files = Path(os.environ["XTIMING_TEST_DATA"], "maxij1820-nicer").glob("*.lc.gz")
    outside = ("reference", "_0-49", "_1000-")
    return xt.read_lightcurves([f for f in files if not any(x in f.name for x in outside)])


def maxi(folder):
    (seconds,) = timed(lambda: everything(maxi_curves(), {"segment": 30.72}), repeats=3)
    print(f"MAXI J1820+070, 40 gzipped files to spectra: {seconds:.2f} s")


def fits(folder):
    matrix = xt.cross_matrix(maxi_curves(), segment=122.88)
    with warnings.catch_warnings(action="ignore"):
        (seconds,) = timed(partial(matrix.xt.decompose, 5), repeats=3)
    print(f"MAXI J1820+070, five Lorentzians in 40 bands: {seconds:.2f} s (under 3)")
    source = xt.simulate.Source([1, 2], 100, lambda f: xt.simulate.lorentzian(f, 0.01, 0.1))
    curves = xt.simulate.lightcurves(source, exposure=2002, dt=1, seed=0)
    (seconds,) = timed(xt.cross_spectra(curves, segment=2002, rebin=1).xt.find_qpos, repeats=3)
    print(f"A QPO search of 1,000 frequencies: {seconds:.2f} s (under 2)")


def transfer(folder):
    arguments = []

    def model(energy, frequency, lag=0.3, index=0.0, fraction=0.5, delay=2.0):
        arguments[:] = energy, frequency
        return echoes.model(energy, frequency, lag, index, fraction, delay)

    options = {"segment": 32, "dt": 1 / 128, "bands": np.geomspace(0.5, 10, 21)}
    example_pass = partial(xt.cross_matrix, xt.example(), **options)
    matrix = echoes.Echo(channels=20).matrix(np.random.default_rng(0), detrend="ends")
    choices = {"frequencies": echoes.RANGES, "bounds": echoes.BOUNDS, "intrinsic": False}
    fit = partial(matrix.xt.fit_transfer, model, **choices)
    seconds = timed(fit, example_pass, repeats=40)
    report("fit_transfer / the pass over the example", *seconds, "under 1")
    result = fit()
    best = np.array(list(result.parameters.values()))
    result.log_likelihood(best)
    calls = partial(result.log_likelihood, best), partial(model, *arguments)
    likelihood, alone = timed(*calls, repeats=300)
    report("Its likelihood / (3 × the model + 0.2 ms)", likelihood, 3 * alone + 2e-4, "under 1")


def experiment(folder):
    script = (
        "import time, xtiming as xt; t = time.time(); xt.simulate.paper_experiment(seed=0); "
        "print(time.time() - t, *(line for line in open('/proc/self/status') if 'VmHWM' in line))"
    )
    seconds, _, kilobytes, _ = python(["-c", script])
    print(f"The paper's 50,000 runs: {float(seconds):.1f} s, {int(kilobytes) / 1e6:.2f} GB")


PARTS = {
    part.__name__: part
    for part in (
        fft,
        blocks,
        look,
        stingray,
        pylag,
        disk,
        gzipped,
        scale,
        campaign,
        start,
        maxi,
        fits,
        transfer,
        experiment,
        opening,
        command,
        per_block,
        first_explorer,
        explorer,
    )
}

if __name__ == "__main__":
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package is compiled
    for name in sys.argv[1:] or PARTS:
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](Path(scratch))
