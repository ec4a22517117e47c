"""An interval for every quantity, by the method that suits it."""

from dataclasses import replace

import numpy as np

from xtiming._typing import Array
from xtiming.stats.detection import correlation_detected
from xtiming.stats.errors import frequency_errors
from xtiming.stats.fiducial import fiducial_quantiles
from xtiming.stats.intervals import phase_interval, power_interval, raw_coherence_interval, tails
from xtiming.stats.moments import positive
from xtiming.stats.quantities import Estimate

_EXACT_UP_TO = 64  # N; Goodman's law is a sum of N terms
_LIMITS = {
    **dict.fromkeys(("real", "imag", "covariance_real", "covariance_imag"), (-np.inf, np.inf)),
    **dict.fromkeys(("modulus", "covariance"), (0, np.inf)),
    **dict.fromkeys(("coherence", "raw_coherence"), (0, 1)),
}


def intervals_of(
    e: Estimate, errors: dict[str, Array], n_effective: Array, level: float
) -> dict[str, Array]:
    """(lower, upper) of each quantity in `errors`, which are those along frequency.

    `e` is flat. Where the errors are not those of a flat range, N is lowered to match them.
    """
    m, flat = e.moments, frequency_errors(e)

    def matching(name: str) -> Array:
        return np.fmin(m.n * (flat[name] / positive(errors[name])) ** 2, m.n).clip(1)

    found = _drawn(e, {k: v for k, v in errors.items() if k in _LIMITS}, n_effective, level)
    for name in errors.keys() - found.keys():
        if name in ("phase", "time_lag"):
            factor = e.to_time_lag if name == "time_lag" else 1
            found[name] = phase_interval(m, matching(name), level) * factor
        else:
            power = power_interval(m.power, m.noise, matching(name), level)
            found[name] = np.sqrt(power * e.bandwidth) if name == "rms" else power
    return {name: np.where(np.isnan(m.power), np.nan, found[name]) for name in errors}


def _drawn(e: Estimate, errors: dict[str, Array], n: Array, level: float) -> dict[str, Array]:
    if not errors:
        return {}
    m = e.moments
    fewer = replace(e, moments=replace(m, n=n))
    expected, found = frequency_errors(fewer), {}
    detected = correlation_detected(m, n, tails(level)[0])
    quantiles = fiducial_quantiles(fewer, list(errors), np.r_[tails(level), 0.5])
    for name, (*ends, median) in quantiles.items():
        stretch = np.nan_to_num(errors[name] / positive(expected[name]), nan=1.0)
        lower, upper = median + np.where(detected, stretch, stretch.clip(1)) * (ends - median)
        least, most = _LIMITS[name]
        lower = np.where(detected | (least < 0), np.fmax(lower, least), least)
        found[name] = np.array([np.minimum(lower, most), np.fmin(upper, most)])
    if "raw_coherence" in found:
        exact = (m.cross_noise == 0) & (n > 1.5) & (n <= _EXACT_UP_TO) & (m.power > 0)
        measured = (m.modulus**2 / positive(m.power * m.reference_power))[exact]
        found["raw_coherence"][:, exact] = raw_coherence_interval(measured, n[exact].round(), level)
    return found
