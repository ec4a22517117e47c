"""Fits of a hard lag and an echo, to photons that are simulated in time."""

import os
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from drawn import pulls
from echoes import BOUNDS, RANGES, TRUTH, Echo, model, paralysable_counter, photon_model, xmm_area
from rows import Row, Table

import xtiming as xt

RUNS = 120
AGN = {"segment": 1024, "segments": 1}
AGN_RANGES = {"frequencies": np.array([4, 14, 29, 59, 109]) / 1024}
BINARY = {"segment": 256, "segments": 32, "detrend": "ends"}
BINARY_RANGES = {"frequencies": RANGES}


def measure(name, make_matrix, function, options):
    fits, warned = [], 0
    for _ in range(RUNS):
        with warnings.catch_warnings(record=True, action="always") as caught:
            matrix = make_matrix()
            fits.append(matrix.xt.fit_transfer(function, bounds=BOUNDS, intrinsic=False, **options))
        warned += bool(caught) / RUNS
    sigmas = np.array([pulls(fit, TRUTH) for fit in fits])  # NaN for a parameter on its bound
    bias = np.abs(np.nanmean(sigmas, axis=0)).max()
    coverage = np.sum(np.abs(sigmas) < 1) / np.isfinite(sigmas).sum()
    rejected = np.mean([fit.null_probability < 0.05 for fit in fits])
    is_off = bias > 0.3 or not 0.63 <= round(coverage, 2) <= 0.75 or rejected > 0.11
    cells = [f"{bias:.2f}", f"{coverage:.0%}", f"{rejected:.0%}", f"{warned:.0%}"]
    return [Row(name, cells, is_off and warned < 0.9)]


def plain(name, source, made, options, rng):
    return measure(name, partial(source.matrix, rng, **made), model, options)


def dead_time(rng):
    made = BINARY | {"segments": 8, "counter": paralysable_counter(rng, 2e-3)}
    options = BINARY_RANGES | {"noise": xt.DeadTime(2e-3, kind="paralysable")}
    return plain("Binary, 27% dead time", Echo(rate=20), made, options, rng)


def real_response(rng):
    data = Path(os.environ["XTIMING_TEST_DATA"])
    files = {"response": data / "responses/xmm.rmf.gz", "arf": data / "responses/xmm.arf"}
    make_matrix = partial(Echo(response=xmm_area(data)).matrix, rng, **BINARY)
    name = "Binary, XMM-Newton's response"
    return measure(name, make_matrix, photon_model, BINARY_RANGES | files)


LOGNORMAL = Echo(rms=0.5, lognormal=True)
_PLAIN = [
    ("AGN", Echo(10, 5, 0.2), AGN, AGN_RANGES),
    ("AGN, 20% incoherent", Echo(10, 20, 0.2, own=0.2), AGN, AGN_RANGES),
    (
        "AGN, one band as the reference",
        Echo(10, 10, 0.2),
        AGN,
        AGN_RANGES | {"reference": (7.5, 10)},
    ),
    ("Binary", Echo(20, 300), BINARY, BINARY_RANGES),
    ("Binary, no `detrend`", Echo(8, 300), BINARY | {"detrend": None}, BINARY_RANGES),
    ("Binary, lognormal", LOGNORMAL, BINARY, BINARY_RANGES),
    ("Binary, lognormal, 32 blocks", LOGNORMAL, BINARY | {"blocks": 32}, BINARY_RANGES),
]
REVERBERATION = Table(
    ["Transfer function", "Largest bias, σ", "Coverage of 68%", "Rejected at 5%", "Warned"],
    {f"echo: {row[0]}": partial(plain, *row) for row in _PLAIN}
    | {"echo: dead time": dead_time, "echo: response": real_response},
)
