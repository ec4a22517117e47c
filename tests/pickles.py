"""The public objects that users may pickle. Run this at a release to store its pickles.

python tests/pickles.py tests/stored/pickles-VERSION
"""

import contextlib
import gzip
import pickle
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numpy as np
from astropy.io import fits
from regions import CirclePixelRegion, PixCoord

import xtiming as xt

BANDS = [1, 2, 4, 8]


def power_shape(frequency):
    return xt.simulate.lorentzian(frequency, 0.25)


def constant(energy, level=0.1):
    return level + 0 * energy


def simulated_curves():
    source = xt.simulate.Source(BANDS, 200, power_shape, lag=[0, 0.05, 0.1])
    return xt.simulate.lightcurves(source, exposure=512, dt=0.5, seed=0)


def fitted_noise_decomposition():
    source = xt.simulate.Source(BANDS, 2, lambda f: xt.simulate.lorentzian(f, 0.005, 0.06))
    curves = xt.simulate.lightcurves(source, exposure=4096, dt=0.5, seed=0)
    matrix = xt.cross_matrix(curves, segment=64)
    return matrix.xt.decompose(1, noise=xt.FittedNoise(0.6, 1), norm="abs", rebin=1.5)


def results():
    curves = simulated_curves()
    matrix = xt.cross_matrix(curves, segment=16)
    spectra = matrix.xt.spectra(frequencies=(0.05, 0.5))
    power = matrix.xt.spectra(subject=(1, 8), rebin=1)
    zero_centred = xt.Lorentzian(0, 0.5, 0.2, fixed={"centre": True})
    return {
        "fit": spectra.xt.fit(constant, "rms"),
        "whittle fit": power.xt.fit(zero_centred, "power"),
        "decomposition": matrix.xt.decompose(1),
        "dead-time decomposition": matrix.xt.decompose(1, noise=xt.DeadTime(1e-6)),
        "fitted-noise decomposition": fitted_noise_decomposition(),
        "error check": xt.check_errors(curves, segment=16, frequencies=[(0.05, 0.5)], splits=20),
        "matrix": matrix,
        "spectra": spectra,
    }


def options():
    return {
        "Bias": xt.Bias("unity", cutoff=100),
        "DeadTime": xt.DeadTime.nustar(2),
        "FittedNoise": xt.FittedNoise(0.5, 1),
        "Lorentzian": xt.Lorentzian(2, 0.3, 0.1),
        "sum of models": xt.Lorentzian(2, 0.3, 0.1) + xt.BendingPowerLaw(0.01, 0.5),
        "Source": xt.simulate.example_source(),
        "warning": xt.XtimingWarning("text"),
    }


def functions():
    """A `functools.partial` of one of these is pickled with the name of its module."""
    public = [getattr(owner, name) for owner in (xt, xt.simulate) for name in owner.__all__]
    return {value.__name__: value for value in public if callable(value)}


def rxte_file(path, time):
    """Event words of three bits: one that marks a photon, and two for its channel."""
    channel = np.arange(len(time)) % 4
    bits = np.column_stack([np.arange(len(time)) % 5 > 0, channel >= 2, channel % 2 == 1])
    columns = [fits.Column("TIME", "D", array=time), fits.Column("Event", "3X", array=bits)]
    table = fits.BinTableHDU.from_columns(columns, name="XTE_SE")
    table.header.update(TELESCOP="XTE", TEVTB2="(M[1]{1},C[0:3]{2})^(M[0]{3})")
    table.writeto(path)


def observations():
    rng = np.random.default_rng(0)
    time = np.sort(rng.uniform(0, 64, 300))
    energy = rng.uniform(1, 8, 300)
    columns = {"x": rng.uniform(0, 10, 300), "y": rng.uniform(0, 10, 300), "chip": [0, 1] * 150}
    events = xt.Events(time, energy, [(0, 30.2), (30.7, 64)], columns=columns)
    curves = simulated_curves().select(time_range=(0, 64), exclude=(20, 21))
    # A file is kept by its absolute path. These stay relative, so that they name no machine.
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        mock.patch.object(Path, "resolve", lambda path: path),
    ):
        xt.simulate.write_events(events, "events.evt.gz")
        xt.simulate.write_lightcurves(curves, "curves.lc")
        rxte_file("rxte.evt.gz", time)
        grid = np.linspace(0, 10, 1001)
        xt.simulate.write_response(np.ones((1, 1000)), "a.rsp", energies=[1, 8], channels=grid)
        xt.simulate.write_response(np.ones((1, 4)), "b.rsp", energies=[1, 8], channels=grid[::250])
        from_files = {
            "events of a file": xt.read_events("events.evt.gz", response="a.rsp"),
            "RXTE events": xt.read_events("rxte.evt.gz", gti=[(0, 64)], response="b.rsp"),
            "curves of a file": xt.read_lightcurves("curves.lc"),
        }
    return from_files | {
        "events": events,
        "filtered events": events.select(where={"energy": (2, 6), "chip": 1}),
        "masked events": events.select(where=events.energy > 2),
        "events in a region": events.select(region=CirclePixelRegion(PixCoord(4, 4), 4)),
        "curves": curves,
        "filled curves": curves.fill_gaps(2),
        "binned events": xt.bin_events(events, dt=1, bands=BANDS),
        "Reference": xt.Reference(events, (2, 6), noise="poisson"),
    }


GROUPS = {
    "results": results,
    "options": options,
    "functions": functions,
    "observations": observations,
}


if __name__ == "__main__":
    for name, make in GROUPS.items():
        stored = gzip.compress(pickle.dumps(make()), mtime=0)
        Path(sys.argv[1], f"{name}.pickle.gz").write_bytes(stored)
