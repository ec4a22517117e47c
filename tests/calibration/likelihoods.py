"""Coverage of fits and decompositions, and false alarms of searches and of goodness of fit."""

import warnings
from functools import partial

import numpy as np
from drawn import Components, drawn_curves, drawn_power, harmonics, line
from rows import Row, coverage_row

import xtiming as xt

SLACK = 0.04  # in the coverage of 68% intervals


def pull_row(name, pulls, slack=SLACK):
    size = np.abs(np.concatenate([np.ravel(one) for one in pulls]))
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
    fits = [drawn_power(rng, power, 0.02, n).xt.fit(model, "power") for _ in range(600)]
    pulls = [[(f.parameters[k] - v) / f.errors[k] for k, v in truth.items()] for f in fits]
    return [
        pull_row(f"Whittle, N = {n}: parameters", pulls),
        alarm_row(f"Whittle, N = {n}: fit rejected", [fit.null_probability for fit in fits]),
    ]


def decomposition(label, runs, made, asked, rng):
    source = Components()
    found = [source.matrix(rng, **made).xt.decompose(3, **asked) for _ in range(runs)]
    each = zip(("rms", "lags", "shapes"), zip(*map(source.pulls, found), strict=True), strict=True)
    rows = [pull_row(f"{label}: {name}", pulls) for name, pulls in each]
    return [*rows, alarm_row(f"{label}: fit rejected", [one.null_probability for one in found])]


def qpos(n, label, power, rng):
    runs = (drawn_power(rng, power(harmonics(1024)), 1.0, n) for _ in range(600))
    chances = [run.xt.find_qpos(draws=999, seed=k)["false_alarm"][0] for k, run in enumerate(runs)]
    return [alarm_row(f"QPO search, N = {n}, {label}", chances)]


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
    "qpos 1": (qpos, 1, "power law", lambda f: 0.02 * f**-1.5),
    "qpos 50": (qpos, 50, "bending", lambda f: 40 / (f / 0.03 + (f / 0.03) ** 2.5)),
    "counts 200": (counts, 8, 200, 1),
    "counts 2000": (counts, 8, 2000, 0.98),
    "counts 20": (counts, 4, 20, 1),
}
LIKELIHOODS = {name: partial(quietly, *job) for name, job in _JOBS.items()}
