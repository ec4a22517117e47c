"""Bias and scatter over error in each regime, and the coverage of intervals."""

from functools import partial

import numpy as np
from regimes import FAINT, FEW, MARGINAL, NAMES, REGIMES, WHOLE_FEW
from rows import Row, Table, coverage_row

RUNS = 500
WORST, TOLD = 0.12, 0.8  # a cell further off must come with a warning or flag in this share of runs


def along_energy(value, error):
    """√(χ²/dof) about the mean spectrum, with a free offset for lags and a free scale otherwise."""
    mean, weights = np.nanmean(value, axis=0), np.nan_to_num(error**-2.0)
    residual, shape = np.nan_to_num(value - mean), np.where(np.array(NAMES) == "time_lag", 1, mean)
    best = np.sum(weights * residual * shape, 1) / np.sum(weights * shape**2, 1)
    chi2 = np.sum(weights * (residual - best[:, None] * shape) ** 2, axis=(0, 1))
    return np.sqrt(chi2 / np.sum(np.count_nonzero(weights, axis=1) - 1, axis=0))


def along_frequency(value, error):
    """The scatter from run to run over the median error."""
    return np.sqrt(np.mean(np.nanvar(value, 0) / np.nanmedian(error, 0) ** 2, axis=0))


def estimates(regime, rng):
    runs, warned = zip(*(regime.run(rng) for _ in range(RUNS)), strict=True)
    value, by_energy, by_frequency, flag = (
        np.array([run[name].values for run in runs])
        for name in ("value", "error_energy", "error_frequency", "flag")
    )
    truth = regime.truth
    bias = np.sum(np.nanmean(value, axis=0) * truth, axis=0) / np.sum(truth**2, axis=0) - 1
    ratios = along_energy(value, by_energy), along_frequency(value, by_frequency)
    return [estimate_row(regime.name, bias, ratios, np.mean(warned), np.mean(flag > 0))]


def estimate_row(name, bias, ratios, *told):
    cells = [f"{b:+.0%}, {e:.2f}, {f:.2f}" for b, e, f in zip(bias, *ratios, strict=True)]
    off = np.abs([bias, ratios[0] - 1, ratios[1] - 1]).max() > WORST
    return Row(name, [*cells, *(f"{x:.0%}" for x in told)], off and max(told) < TOLD)


def intervals(regime, rng):
    covered = []
    for _ in range(RUNS // 2):
        spectra = regime.run(rng)[0].isel(channel=slice(0, None, 3))
        found = [spectra.xt.intervals(level) for level in (0.6827, 0.95)]
        truth = regime.truth[::3]
        covered.append([(x.lower.values <= truth) & (truth <= x.upper.values) for x in found])
    shares = np.mean(covered, axis=(0, 2)).T
    return [
        coverage_row(f"{regime.name}: interval of `{name}`", *share)
        for name, share in zip(NAMES[:3], shares, strict=False)
    ]


ESTIMATES = Table(
    ["Regime", "Lag", "Covariance", "rms", "Power", "Warned", "Flagged"],
    {regime.name: partial(estimates, regime) for regime in REGIMES},
)
INTERVALS = {
    f"intervals, {r.name}": partial(intervals, r) for r in (*FEW, FAINT, MARGINAL, WHOLE_FEW)
}
