"""A lognormal source and a steady pulse, each with the formulae and with the jackknife."""

import warnings

import numpy as np
import sky
from estimates import RUNS, along_energy, along_frequency, estimate_row
from regimes import NAMES, Regime, curves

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
    return with_both_errors("Lognormal", runs, truth)


def pulsar(rng):
    """A sine wave at harmonic 16, whose power is 100 times that of the noise there."""
    amplitude, rate = 0.05, 1250
    pulse = sky.Sky(lambda k: sky.BINS * amplitude**2 / 2 * (k == 16), coherence=1)
    phase = 2 * np.pi * 16 / sky.BINS * (np.arange(32 * sky.BINS) - sky.DELAYS[:, None])
    variations = amplitude * sky.AMPLITUDES[:, None] * np.cos(phase)

    def observe(regime, rng, **options):
        data = curves(sky.counts(rng, variations, rate))
        return xt.cross_spectra(data, segment=sky.BINS, errors="jackknife", **options)

    regime = Regime("Steady pulse", pulse, harmonics=(14, 18), observe=observe)
    runs = [regime.run(rng) for _ in range(RUNS)]
    return with_both_errors(regime.name, [run.assign(warned=w) for run, w in runs], regime.truth)


def with_both_errors(label, runs, truth):
    value = np.array([run["value"].values for run in runs])
    bias, rows = np.sum(value.mean(axis=0) * truth, axis=0) / np.sum(truth**2, axis=0) - 1, []
    told = [np.mean([run[name].values > 0 for run in runs]) for name in ("warned", "flag")]
    for name, kind in ((label, "error"), (f"{label}, jackknife", "error_jackknife")):
        by_energy, by_frequency = (
            np.array([run[f"{kind}_{axis}"].values for run in runs])
            for axis in ("energy", "frequency")
        )
        ratios = along_energy(value, by_energy), along_frequency(value, by_frequency)
        rows.append(estimate_row(name, bias, ratios, *told))
    return rows
