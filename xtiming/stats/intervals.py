"""Confidence intervals that hold for any number of averages.

Each interval is returned with its lower and upper end along a new first axis. `level` is the
confidence, such as 0.9.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from xtiming._typing import Array, FloatArray
from xtiming.stats.detection import is_correlation_detected
from xtiming.stats.errors import Errors, errors_along_frequency, lag_and_power_errors
from xtiming.stats.moments import Moments
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import COHERENCES, IMAGINARY_PARTS, LAGS, REAL_PARTS, Estimate

#: The quantities whose intervals come from fiducial draws, with their least and greatest values.
_PHYSICAL_RANGES = {
    **dict.fromkeys((*REAL_PARTS, *IMAGINARY_PARTS), (-np.inf, np.inf)),
    **dict.fromkeys(("modulus", "covariance"), (0, np.inf)),
    **dict.fromkeys(COHERENCES, (0, 1)),
}
#: Goodman's distribution is a sum of N terms, so it is used only up to this N.
_MAX_GOODMAN_N = 64
_BISECTION_STEPS = 26


def confidence_intervals(
    estimate: Estimate, errors: Errors, n_effective: FloatArray, level: float
) -> dict[str, FloatArray]:
    """Return the interval of each quantity that is in `errors`, by the method that suits it.

    `estimate` has no sub-bins. `errors` are the errors along frequency, which may be larger than
    those of a flat range. N is then lowered until it gives the same error.
    """
    moments = estimate.moments
    flat_errors = lag_and_power_errors(estimate, estimate.covariance_along_frequency)
    drawn = {name: error for name, error in errors.items() if name in _PHYSICAL_RANGES}
    intervals = _fiducial_intervals(estimate, drawn, n_effective, level) if drawn else {}

    for name in errors.keys() - drawn.keys():
        n = moments.n * (flat_errors[name] / nan_unless_positive(errors[name])) ** 2
        n = np.fmin(n, moments.n).clip(1)
        if name in LAGS:
            factor = estimate.phase_to_time_lag if name == "time_lag" else 1
            intervals[name] = phase_interval(moments, n, level) * factor
        else:
            power = power_interval(moments.power, moments.noise, n, level)
            intervals[name] = np.sqrt(power * estimate.bandwidth) if name == "rms" else power
    is_empty = np.isnan(moments.power)
    return {name: np.where(is_empty, np.nan, intervals[name]) for name in errors}


def _tail_probabilities(level: float) -> FloatArray:
    """Return the cumulative probabilities at the two ends of a central interval."""
    return np.array([1 - level, 1 + level]) / 2


# Quantities whose distribution is known


def power_interval(power: FloatArray, noise: FloatArray, n: Array, level: float) -> FloatArray:
    """Return the interval of the noise-subtracted power. N P / P_true follows Gamma(N).

    If the central interval would reach zero, the result is zero and an upper limit at that level.
    The limit is for a flat prior on a signal that cannot be negative.
    """
    from scipy.special import gammainc, gammaincinv

    low_tail, high_tail = _tail_probabilities(level)
    lower = n * power / gammaincinv(n, high_tail) - noise
    upper = n * power / gammaincinv(n, low_tail) - noise
    with np.errstate(divide="ignore", invalid="ignore"):
        probability_of_positive = gammainc(n, n * power / noise)
        limit = n * power / gammaincinv(n, (1 - level) * probability_of_positive) - noise
        # Far below the noise, that probability underflows. The posterior is exponential there.
        exponential_limit = -np.log(1 - level) * noise**2 / n / (noise - power)
        limit = np.where(probability_of_positive < 1e-250, exponential_limit, limit)
    return np.where(lower <= 0, [0 * limit, limit], [lower, upper])


def phase_interval(moments: Moments, n: Array, level: float) -> FloatArray:
    """Return the phases φ for which Im(G exp(−iφ))² <= a + b sin²φ; a whole turn if all are.

    a = t² Q / (2N − 2), with Student's t, is the scatter that is the same in every direction.
    b = q² z² / N, with the normal quantile q, is the scatter of the shared noise z.
    """
    from scipy.special import ndtri, stdtrit

    dof = nan_unless_positive(2.0 * n - 2)
    high_tail = _tail_probabilities(level)[1]
    a = stdtrit(dof, high_tail) ** 2 * moments.determinant / dof
    b = (ndtri(high_tail) * moments.cross_noise) ** 2 / moments.n

    # With x = φ − phase, the condition becomes cos(2x − arg d) >= c.
    phase = np.angle(moments.cross)
    d = moments.modulus_squared - b * np.exp(-2j * phase)
    c = (moments.modulus_squared - b - 2 * a) / nan_unless_positive(np.abs(d))
    is_bounded = c > -1
    centre = np.where(is_bounded, np.angle(d) / 2, 0.0)
    half_width = np.where(is_bounded, np.arccos(c.clip(-1, 1)) / 2, np.pi)
    return phase + np.array([centre - half_width, centre + half_width])


def raw_coherence_interval(measured: FloatArray, n: Array, level: float) -> FloatArray:
    """Return the interval of |G|² / (P_s P_r), from Goodman's distribution.

    The arrays are 1-D, and `n` holds whole numbers above 1.
    """
    from scipy.special import betainc, binom

    x = measured.clip(0, 1)[:, None]
    n_minus_1 = n[:, None] - 1
    k = np.arange(n.max(initial=1))
    binomial_coefficients = binom(n_minus_1, k)

    def cumulative_probability(true_coherence: FloatArray) -> FloatArray:
        """Return the probability of measuring x or less, a binomial mixture of beta functions."""
        g2 = true_coherence[..., None]
        weights = binomial_coefficients * g2**k * (1 - g2) ** (n_minus_1 - k).clip(0)
        return np.sum(weights * betainc(k + 1, n_minus_1, x * (1 - g2) / (1 - g2 * x)), axis=-1)

    # Find both ends by bisection. The probability falls as the true coherence rises.
    target = _tail_probabilities(level)[::-1, None]
    low: FloatArray = np.zeros((2, len(n)))
    high: FloatArray = np.ones((2, len(n)))
    for _ in range(_BISECTION_STEPS):
        middle = (low + high) / 2
        is_too_low = cumulative_probability(middle) > target
        low = np.where(is_too_low, middle, low)
        high = np.where(is_too_low, high, middle)
    return np.array([low[0], high[1]])


# All other quantities: quantiles of the true moments that could have given the measured ones

#: The normal deviates at which gamma quantiles are computed. Others are interpolated.
_GAMMA_NODES = np.linspace(-5, 5, 41)
_DRAWS_IN_EACH_TAIL = 64
_MAX_NUMBERS_AT_ONCE = 2**18


def _fiducial_intervals(
    estimate: Estimate, errors: Errors, n: FloatArray, level: float
) -> dict[str, FloatArray]:
    moments = estimate.moments
    with_effective_n = replace(estimate, moments=replace(moments, n=n))
    gaussian_errors = errors_along_frequency(with_effective_n)
    tails = _tail_probabilities(level)
    is_detected = is_correlation_detected(moments, n, tails[0])
    quantiles = _fiducial_quantiles(with_effective_n, list(errors), np.r_[tails, 0.5])

    intervals = {}
    for name, (lower, upper, median) in quantiles.items():
        # Widen the interval to match the errors. It may be narrowed only for a detected signal.
        factor = np.nan_to_num(errors[name] / nan_unless_positive(gaussian_errors[name]), nan=1.0)
        factor = np.where(is_detected, factor, factor.clip(1))
        lower = median + factor * (lower - median)
        upper = median + factor * (upper - median)

        # A quantity that cannot be negative starts at zero, unless it is detected.
        least, greatest = _PHYSICAL_RANGES[name]
        lower = np.where(is_detected | (least < 0), np.fmax(lower, least), least)
        intervals[name] = np.array([np.minimum(lower, greatest), np.fmin(upper, greatest)])

    if "raw_coherence" in intervals:
        is_exact = (moments.cross_noise == 0) & (n > 1.5) & (n <= _MAX_GOODMAN_N)
        is_exact &= moments.power > 0
        powers = nan_unless_positive(moments.power * moments.reference_power)
        measured = (moments.modulus_squared / powers)[is_exact]
        exact = raw_coherence_interval(measured, n[is_exact].round(), level)
        intervals["raw_coherence"][:, is_exact] = exact
    return intervals


def _fiducial_quantiles(
    estimate: Estimate, names: Sequence[str], probabilities: FloatArray
) -> dict[str, FloatArray]:
    """Return quantiles along a new first axis. They are NaN if too few draws give a value."""
    log2_draws = max(11, int(np.log2(_DRAWS_IN_EACH_TAIL / probabilities.min())))
    deviates = _normal_deviates(log2_draws)
    arrays = np.broadcast_arrays(estimate.bandwidth, *estimate.moments.arrays)
    shape = arrays[0].shape
    bandwidth, *moment_columns = [array.reshape(-1, 1) for array in arrays]

    quantiles = {name: np.empty((len(bandwidth), len(probabilities))) for name in names}
    points_at_once = max(_MAX_NUMBERS_AT_ONCE // deviates.shape[1], 1)
    for first in range(0, len(bandwidth), points_at_once):
        rows = slice(first, first + points_at_once)
        measured = Moments(*[column[rows] for column in moment_columns])
        true = _draw_true_moments(measured, deviates)
        values = Estimate(
            moments=true, b2=np.zeros(1), frequency=np.ones(1), bandwidth=bandwidth[rows]
        ).values
        # A subject without any signal could have any coherence.
        values["coherence"] = np.where(true.excess <= 0, 1, values["coherence"].clip(max=1))
        for name in names:
            quantiles[name][rows] = _quantiles_ignoring_nan(values[name], probabilities)
    return {name: values.T.reshape(-1, *shape) for name, values in quantiles.items()}


@lru_cache(2)
def _normal_deviates(log2_draws: int) -> FloatArray:
    """Return four rows of quasi-random normal deviates. They are the same in every call."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    uniform = qmc.Sobol(4, seed=0).random_base2(log2_draws)
    return ndtri(uniform.clip(1e-6, 1 - 1e-6)).T


def _to_gamma(shape: FloatArray, deviates: FloatArray) -> FloatArray:
    """Turn normal deviates into gamma variables, as (point, draw).

    The cube root of a gamma variable is nearly linear in the deviate, so that is interpolated.
    """
    from scipy.special import gammaincinv, ndtr

    cube_roots = np.cbrt(gammaincinv(shape, ndtr(_GAMMA_NODES)))
    position = np.interp(deviates, _GAMMA_NODES, np.arange(len(_GAMMA_NODES)))
    node = position.astype(int)
    fraction = position - node
    return (cube_roots[:, node] * (1 - fraction) + cube_roots[:, node + 1] * fraction) ** 3


def _draw_true_moments(measured: Moments, deviates: FloatArray) -> Moments:
    """Draw true moments, as (point, draw), for measured moments of shape (point, 1).

    The subject is written as β times the reference, plus an independent part of power v. With
    Γ(k) a gamma variable and ε a complex normal variable of unit variance:

        p_r = N P_r / Γ(N)
        v = N Q / (P_r Γ(N − 1))
        β = G_raw / P_r + ε √(v / (N P_r))
    """
    N = measured.n
    N_P_r = N * nan_unless_positive(measured.reference_power)
    p_r = N_P_r / _to_gamma(N, deviates[0])
    v = N**2 * measured.determinant / N_P_r / _to_gamma(nan_unless_positive(N - 1), deviates[1])
    beta = N * measured.raw_cross / N_P_r
    beta = beta + np.sqrt(v / (2 * N_P_r)) * (deviates[2] + 1j * deviates[3])
    p_s = v + np.abs(beta) ** 2 * p_r
    return replace(measured, raw_cross=beta * p_r, power=p_s, reference_power=p_r)


def _quantiles_ignoring_nan(values: FloatArray, probabilities: FloatArray) -> FloatArray:
    n_valid = np.sum(~np.isnan(values), axis=-1, keepdims=True)
    index = (n_valid * probabilities).astype(int).clip(max=values.shape[-1] - 1)
    quantiles = np.take_along_axis(np.sort(values), index, axis=-1)  # NaN is sorted last
    return np.where(n_valid * probabilities.min() >= 1, quantiles, np.nan)
