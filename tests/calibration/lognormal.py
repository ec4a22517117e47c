"""A source that follows the rms–flux relation, with the formulae and with the jackknife."""

import warnings

import numpy as np
from estimates import RUNS, along_energy, along_frequency, estimate_row
from regimes import NAMES

import xtiming as xt

SOURCE = xt.simulate.Source(
    np.arange(1, 10),
    2000,
    lambda f: xt.simulate.lorentzian(f, 0.05),
    rms=0.47,
    lag=np.linspace(0, 0.2, 8),
    coherence=0.98,
    lognormal=True,
)


def spectra(rng, exposure):
    data = xt.simulate.lightcurves(SOURCE, exposure=exposure, dt=1, seed=rng)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", xt.XtimingWarning)
        found = xt.cross_spectra(data, segment=128, frequencies=(0.05, 0.2), errors="jackknife")
    return found.isel(frequency=0).sel(quantity=NAMES).assign(warned=bool(caught))


def lognormal(rng):
    """Its spectra have no closed form, so the truth is an observation 100 times longer."""
    runs, truth = [spectra(rng, 2**14) for _ in range(RUNS)], spectra(rng, 100 * 2**14).value.values
    value = np.array([run["value"].values for run in runs])
    bias, rows = np.sum(value.mean(axis=0) * truth, axis=0) / np.sum(truth**2, axis=0) - 1, []
    told = [np.mean([run[name].values > 0 for run in runs]) for name in ("warned", "flag")]
    for name, kind in (("Lognormal", "error"), ("Lognormal, jackknife", "error_jackknife")):
        by_energy, by_frequency = (
            np.array([run[f"{kind}_{axis}"].values for run in runs])
            for axis in ("energy", "frequency")
        )
        ratios = along_energy(value, by_energy), along_frequency(value, by_frequency)
        rows.append(estimate_row(name, bias, ratios, *told))
    return rows
