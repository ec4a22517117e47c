"""Coverage of fits and decompositions, and false alarms of searches and of goodness of fit."""

import warnings
from functools import partial

import numpy as np
from drawn import (
    Components,
    continuous_curves,
    drawn_curves,
    drawn_power,
    harmonics,
    line,
    lorentzian,
    pulls,
)
from rows import Row, coverage_row

import xtiming as xt

SLACK = 0.04  # in the coverage of 68% intervals


def pull_row(name, sigmas, slack=SLACK):
    size = np.abs(np.concatenate([np.ravel(one) for one in sigmas]))
    return coverage_row(name, np.mean(size < 1), np.mean(size < 1.96), slack)


def alarm_row(name, chances):
    """Off if alarms are more than three standard errors too frequent."""
    nominal = np.array([0.05, 0.01])
    rates = np.mean(np.reshape(chances, (-1, 1)) < nominal, axis=0)
    off = np.any(rates > nominal + 3 * np.sqrt(nominal / np.size(chances)))
    return Row(name, ["5%, 1%", f"{rates[0]:.1%}, {rates[1]:.1%}"], off)


def quietly(job, *arguments):
    with warnings.catch_warnings(action="ignore", category=xt.XtimingWarning):
        return job(*arguments)


def whittle(n, rng):
    bins = 4096 if n == 1 else 512
    truth = {"width_0": 0.04, "rms_0": 0.2, "centre_1": 0.12, "width_1": 0.02, "rms_1": 0.1}
    power = 0.2**2 * line(bins, 0, 0.04) + 0.1**2 * line(bins, 0.12, 0.02)
    model = xt.Lorentzian(0, 0.05, 0.15, fixed={"centre": True}) + xt.Lorentzian(0.11, 0.03, 0.1)
    fits = [
        drawn_power(rng, power, 0.02, n).xt.fit(model, "power", intrinsic=False) for _ in range(600)
    ]
    sigmas = [[(f.parameters[k] - v) / f.errors[k] for k, v in truth.items()] for f in fits]
    return [
        pull_row(f"Whittle, N = {n}: parameters", sigmas),
        alarm_row(f"Whittle, N = {n}: fit rejected", [fit.null_probability for fit in fits]),
    ]


def decomposition(label, runs, made, asked, rng):
    source = Components()
    found = [
        source.matrix(rng, **made).xt.decompose(3, intrinsic=False, **asked) for _ in range(runs)
    ]
    each = zip(("rms", "lags", "shapes"), zip(*map(source.pulls, found), strict=True), strict=True)
    rows = [pull_row(f"{label}: {name}", sigmas) for name, sigmas in each]
    return [*rows, alarm_row(f"{label}: fit rejected", [one.null_probability for one in found])]


def qpos(n, label, power, options, rng):
    runs = (drawn_power(rng, power(harmonics(1024)), 1.0, n, **options) for _ in range(300))
    tables = [run.xt.find_qpos(draws=499, seed=k, intrinsic=False) for k, run in enumerate(runs)]
    return [alarm_row(f"QPO search, N = {n}, {label}", [each["false_alarm"][0] for each in tables])]


def two_lorentzians(frequency):
    return 2 * lorentzian(frequency, 0, 0.02) + 0.5 * lorentzian(frequency, 0, 0.3)


def fit_rows(label, fits, truth):
    return [
        pull_row(f"{label}: parameters", [pulls(fit, truth) for fit in fits], slack=0.06),
        alarm_row(f"{label}: fit rejected", [fit.null_probability for fit in fits]),
    ]


def one_lorentzian(label, width, steps, made, rng):
    """Segments are cut from one long stretch, whose time bins are means over `steps`."""
    model, fits = xt.Lorentzian(0, 0.1, 0.1, fixed={"centre": True}), []
    for _ in range(200):
        data = continuous_curves(rng, lambda f: 0.04 * lorentzian(f, 0, width), 2**13, steps=steps)
        spectra = xt.cross_spectra(data, segment=512, rebin=1.05, **made)
        fits.append(spectra.xt.fit(model, "power", intrinsic=steps > 1))
    return fit_rows(label, fits, {"width": width, "rms": 0.2})


def whole_stretches(rng):
    """A Lorentzian, in five detrended observations of unequal length."""
    model, fits = xt.Lorentzian(0, 0.02, 0.1, fixed={"centre": True}), []
    stretches = [(0, 900), (1000, 1650), (1800, 2300), (2400, 2730), (2900, 3050)]
    for _ in range(200):
        data = continuous_curves(rng, lambda f: 0.04 * lorentzian(f, 0, 0.02), 2**13, steps=1)
        options = {"segment": "whole", "rebin": 1.2, "detrend": "ends"}
        spectra = xt.cross_spectra(data.select(gti=stretches), **options)
        fits.append(spectra.xt.fit(model, "power", intrinsic=False))
    return fit_rows("Whittle, `whole`", fits, {"width": 0.02, "rms": 0.2})


def wide_ranges(rng):
    """The lags of an echo, in three ranges that are each a factor of three wide."""
    energy, f = np.arange(1.5, 7)[:, None], harmonics(256)

    def response(energy, frequency, echo=0.6, delay=1.0):
        return 1 + echo * np.exp(1 - energy) / (1 - 2j * np.pi * frequency * delay)

    def phase(x, frequency, echo=0.5, delay=0.7):
        reference = response(energy, frequency, echo, delay).mean()
        return np.angle(response(x, frequency, echo, delay) / reference)

    amplitudes, fits = [response(energy, f) * np.sqrt(1e-4 / (f**2 + 1e-4))], []
    for _ in range(200):
        data = drawn_curves(rng, amplitudes, 1e-3, 64)
        spectra = xt.cross_spectra(data, segment=256, frequencies=[0.01, 0.03, 0.09, 0.27])
        fits.append(spectra.xt.fit(phase, "phase", intrinsic=False))
    return fit_rows("Lags in wide ranges", fits, {"echo": 0.6, "delay": 1.0})


def one_segment(rng):
    """The real part of white noise that two bands share."""
    fits = []
    for _ in range(200):
        data = drawn_curves(rng, np.full((1, 2, 513), 0.02**0.5), 0.02, 1)
        spectra = xt.cross_spectra(data, segment=1024, rebin=1.2, reference=(2, 3))
        fits.append(
            spectra.xt.fit(lambda f, level=0.01: level, "real", energy=1.5, intrinsic=False)
        )
    return fit_rows("Real part of one segment", fits, {"level": 0.02})


def rescaled(rng):
    """One Lorentzian, in two observations whose noise differs fivefold."""
    amplitudes, fits = [0.2 * np.sqrt(line(128, 0, 0.05)) * np.ones((4, 1))], []
    for _ in range(200):
        each = [drawn_curves(rng, amplitudes, noise, 32) for noise in (0.02, 0.1)]
        matrix = xt.combine([xt.cross_matrix(one, segment=128) for one in each], rescale=True)
        shape = xt.Lorentzian(0, 0.1, fixed={"centre": True})
        fits.append(matrix.xt.decompose(shape, intrinsic=False))
    return fit_rows("Decomposition, `rescale`", fits, {"width_0": 0.05, "rms_0": 0.2})


def wrong_dead_time(rng):
    """Steady photons through a counter of 2.4 ms, searched with a model of 2.45 ms."""
    chances = []
    for seed in range(200):
        times = np.cumsum(2.4e-3 + rng.exponential(1 / 200, 30_000))
        events = xt.Events(times, np.ones(len(times)), [(0, times[-1])])
        noise = xt.DeadTime(2.45e-3, kind="nonparalysable")
        spectra = xt.cross_spectra(
            events, segment=0.5, dt=1 / 2048, bands=[0, 2], rebin=1.05, noise=noise
        )
        chances.append(
            spectra.xt.find_qpos(draws=499, seed=seed, intrinsic=False)["false_alarm"][0]
        )
    return [alarm_row("QPO search, dead time 2% off", chances)]


def counts(channels, n, stated, rng):
    """One component in flat ranges, each a run; the chance is that of a second."""
    width = min(n, 200)
    bins, runs = 2 * 250 * width + 4, []
    shape = np.linspace(1, 2, channels) * np.exp(1j * np.linspace(0, 1, channels))
    ranges = [((k * width + 0.5) / bins, ((k + 1) * width + 0.5) / bins) for k in range(250)]
    for _ in range(8):
        amplitudes = 0.1 * shape[None, :, None] * np.ones(bins // 2 + 1)
        data = drawn_curves(rng, amplitudes, 0.01, n // width, stated)
        matrix = xt.cross_matrix(data, segment=bins, frequencies=ranges)
        runs.append(matrix.xt.principal_components(frequencies=ranges).false_alarm[1].values)
    label = f"Component count, {channels} channels, N = {n}" + ", noise 2% low" * (stated != 1)
    return [alarm_row(label, runs)]


_JOBS = {
    **{f"whittle {n}": (whittle, n) for n in (1, 50)},
    "decomposition": (decomposition, "Decomposition", 300, {}, {}),
    "decomposition, sandwich": (decomposition, "Decomposition, 32 blocks", 150, {"blocks": 32}, {}),
    "decomposition, incoherent": (
        *(decomposition, "Decomposition, 5% incoherent", 150),
        *({"own": 0.05}, {"incoherent": True}),
    ),
    "qpos 1": (qpos, 1, "power law", lambda f: 0.02 * f**-1.5, {}),
    "qpos 50": (qpos, 50, "bending", lambda f: 40 / (f / 0.03 + (f / 0.03) ** 2.5), {}),
    "qpos, Lorentzians": (qpos, 40, "Lorentzians", two_lorentzians, {"rebin": 1.05}),
    "qpos, jackknife": (
        *(qpos, 32, "jackknife of 16 blocks", two_lorentzians),
        {"rebin": 1.05, "errors": "jackknife", "blocks": 16},
    ),
    "qpos, dead time": (wrong_dead_time,),
    "forward, time bins": (one_lorentzian, "Time bins, `intrinsic`", 0.25, 16, {}),
    "forward, detrend": (one_lorentzian, "Flat spectrum, `detrend`", 0.06, 1, {"detrend": "ends"}),
    "forward, wide ranges": (wide_ranges,),
    "forward, one segment": (one_segment,),
    "forward, rescaled": (rescaled,),
    "forward, `whole`": (whole_stretches,),
    "counts 200": (counts, 8, 200, 1),
    "counts 2000": (counts, 8, 2000, 0.98),
    "counts 20": (counts, 4, 20, 1),
}
LIKELIHOODS = {name: partial(quietly, *job) for name, job in _JOBS.items()}
