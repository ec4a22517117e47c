"""Each error formula, against a closed form or a slow direct evaluation. Nothing here is random."""

from dataclasses import replace

import numpy as np
import pytest
from oracle import first_order_covariance

import xtiming as xt
from xtiming.noise.fitted import noise_level_shifts
from xtiming.stats import errors as formulae
from xtiming.stats.channel_covariance import (
    REFERENCE_SHIFT_SIGNS,
    cross_spectrum_covariance,
    gradient_by_cross,
    real_covariance,
    reference_shifts,
)
from xtiming.stats.jackknife import (
    JackknifeShifts,
    jackknife_errors_along_energy,
    jackknife_errors_along_frequency,
)
from xtiming.stats.moments import MomentCovariance, Moments
from xtiming.stats.quantities import QUANTITIES, flat_estimate
from xtiming.stats.sub_bins import SubBinMoments

N = 100
BANDWIDTH = 3.0
FREQUENCY = 2.0
#: Three subjects and a separate reference band, which is last.
AMPLITUDES = np.array([1 + 0.5j, 0.8 - 0.3j, 1.4 + 1j, 2.0])
INCOHERENT = np.array([0.4, 0.2, 0.7, 0.0])
NOISE = np.array([0.5, 0.9, 0.3, 0.8])
MATRIX = np.outer(AMPLITUDES, AMPLITUDES.conj()) + np.diag(INCOHERENT + NOISE)
SEPARATE = np.array([0.0, 0, 0, 1])
SUMMED = np.ones(4)


def estimate_from(matrix, weights, n=N, bias="none"):
    """The estimate of every channel, for a reference with these weights."""
    moments = Moments(
        raw_cross=matrix @ weights,
        power=np.diag(matrix).real,
        reference_power=(weights @ matrix @ weights).real,
        cross_noise=NOISE * weights,
        noise=NOISE,
        reference_noise=NOISE @ weights**2,
        n=np.array(n),
    )
    return flat_estimate(moments, xt.Bias(bias), frequency=FREQUENCY, bandwidth=BANDWIDTH)


def true_covariance(quantity, weights, matrix=MATRIX):
    """Between the three subjects, with all the scatter of the reference included."""
    return first_order_covariance(
        lambda changed: estimate_from(changed, weights).values[quantity][:3], matrix, N
    )


@pytest.mark.parametrize("weights", [SEPARATE, SUMMED], ids=["separate", "summed"])
@pytest.mark.parametrize("quantity", [name for name in QUANTITIES if name != "modulus"])
def test_errors_along_frequency_are_the_full_scatter(quantity, weights):
    errors = formulae.errors_along_frequency(estimate_from(MATRIX, weights))
    expected = np.sqrt(np.diag(true_covariance(quantity, weights)))
    np.testing.assert_allclose(errors[quantity][:3], expected, rtol=1e-6)


def test_eq_14_to_22_as_printed_with_the_bias_term():
    estimate = estimate_from(MATRIX, SEPARATE, bias="iterate")
    G2 = abs(MATRIX[0, 3]) ** 2
    P_s, P_r = MATRIX[0, 0].real, MATRIX[3, 3].real
    P_s_sub, P_r_sub = P_s - NOISE[0], P_r - NOISE[3]
    b2 = (P_r * P_s - G2) / (N - 1)  # eq. 17 and 21, solved together
    gamma2 = (G2 - b2) / (P_r_sub * P_s_sub)
    g2 = (G2 - b2) / (P_r * P_s)
    sigma2, sigma2_noise = BANDWIDTH * P_s_sub, BANDWIDTH * NOISE[0]
    dG = np.sqrt(P_r / (2 * N) * (P_s - (G2 - b2) / P_r_sub))
    dphi = np.sqrt(P_r / (2 * N) * (P_s / (G2 - b2) - 1 / P_r_sub))
    bracket = (1 - gamma2**2) * sigma2**2 + sigma2_noise**2 + 2 * sigma2 * sigma2_noise

    along_energy = {
        "real": dG,
        "imag": dG,
        "modulus": dG,
        "phase": dphi,
        "time_lag": dphi / (2 * np.pi * FREQUENCY),
        "covariance": dG * np.sqrt(BANDWIDTH / P_r_sub),
        "power": np.sqrt(bracket / N) / BANDWIDTH,
        "rms": np.sqrt(bracket / (4 * N * sigma2)),
    }
    along_frequency = {"modulus": np.sqrt(P_r * P_s / N), "phase": np.sqrt((1 - g2) / (2 * g2 * N))}
    assert estimate.b2[0] == pytest.approx(b2)
    for name, expected in (("energy", along_energy), ("frequency", along_frequency)):
        errors = formulae.ERROR_FORMULAE[name](estimate)
        assert {key: errors[key][0] for key in expected} == pytest.approx(expected)


def test_the_older_errors_as_printed():
    estimate = estimate_from(MATRIX, SEPARATE)
    variance = BANDWIDTH * (MATRIX[0, 0].real - NOISE[0])
    noise, reference_noise = BANDWIDTH * NOISE[[0, 3]]
    reference = BANDWIDTH * abs(AMPLITUDES[3]) ** 2
    covariance2 = BANDWIDTH * abs(AMPLITUDES[0]) ** 2

    vaughan = np.sqrt((2 * variance * noise + noise**2) / (4 * N * variance))
    uttley = covariance2 * reference_noise + reference * noise + noise * reference_noise
    assert formulae.vaughan2003_errors(estimate)["rms"][0] == pytest.approx(vaughan)
    errors = formulae.uttley2014_errors(estimate)
    assert errors["rms"][0] == pytest.approx(np.sqrt(2) * vaughan)
    assert errors["covariance"][0] == pytest.approx(np.sqrt(uttley / (2 * N * reference)))


def shared_covariance(estimate, quantity, *, with_full_covariance):
    shifts = reference_shifts(estimate, N, quantity, with_full_covariance=with_full_covariance)
    rows = np.array([np.broadcast_to(shift, 4)[:3] for shift in shifts])
    return rows, (rows.T * REFERENCE_SHIFT_SIGNS) @ rows


CROSS_QUANTITIES = ["real", "imag", "modulus", "phase", "time_lag", "covariance"]
CROSS_QUANTITIES += ["covariance_real", "covariance_imag"]


@pytest.mark.parametrize("quantity", [*CROSS_QUANTITIES, "power", "rms"])
def test_errors_along_energy_plus_the_reference_error_are_the_full_covariance(quantity):
    estimate = estimate_from(MATRIX, SEPARATE)
    independent = np.diag(formulae.errors_along_energy(estimate)[quantity][:3] ** 2)
    _, shared = shared_covariance(estimate, quantity, with_full_covariance=False)
    np.testing.assert_allclose(independent + shared, true_covariance(quantity, SEPARATE), atol=1e-9)


@pytest.mark.parametrize("quantity", CROSS_QUANTITIES)
def test_k_plus_the_reference_power_is_the_full_covariance_of_correlated_channels(quantity):
    second_source = np.array([0.5, 0.7j, -0.2, 0.1])
    matrix = MATRIX + np.outer(second_source, second_source.conj())
    estimate = estimate_from(matrix, SUMMED)
    K, n_effective = cross_spectrum_covariance(matrix[None], SUMMED, np.array([N]), np.array([0]))
    given_reference = real_covariance(K[0], gradient_by_cross(estimate, quantity))[:3, :3]
    (of_power, *_), _ = shared_covariance(estimate, quantity, with_full_covariance=True)
    expected = true_covariance(quantity, SUMMED, matrix)
    np.testing.assert_allclose(given_reference + np.outer(of_power, of_power), expected, atol=1e-9)
    assert n_effective == pytest.approx(N)


def test_the_variances_of_sub_bins_add_up():
    """The signal is nine times stronger in the first sub-bin, which holds a quarter of the N."""
    n = np.array([1e9, 3e9])
    signal = np.array([9.0, 1.0])
    G, P_s, P_r = (2 + 1j) * signal, 6 * signal + 2, signal + 1
    zeros = np.zeros(2)
    moments = Moments(G, P_s, P_r, zeros, zeros + 2, zeros + 1, n)
    sub_bins = SubBinMoments(moments=moments, frequency=np.array([1.0, 2]), first=np.array([0]))

    def summed(variances_for_one_average):
        return pytest.approx(variances_for_one_average @ n / n.sum() ** 2, rel=1e-6, abs=0)

    V = signal + 2
    along_energy = sub_bins.variances_along_energy(b2=np.zeros(1))
    assert along_energy.cross[0] == summed(P_r * V / 2)
    assert along_energy.power[0] == summed(P_s**2 - (5 * signal) ** 2)
    along_frequency = sub_bins.covariance_along_frequency()
    assert along_frequency.power[0] == summed(P_s**2)
    assert along_frequency.imag[0] == summed((P_r * P_s - (G**2).real) / 2)


def test_few_averages_give_unbiased_variances():
    """Put in the exact means of the products of two averages, and the true variances come out."""
    n, P_s, P_r, G2 = 4, 3.0, 2.0, 1.5
    mean_product = P_s * P_r + G2 / n
    mean_G2 = G2 + P_s * P_r / n
    measured_P_s = P_s * np.sqrt(1 + 1 / n)
    values = (np.sqrt(mean_G2) + 0j, measured_P_s, mean_product / measured_P_s, 0, 0, 0, n)
    covariance = MomentCovariance.for_few_averages(Moments(*map(np.array, values)))
    assert covariance.power == pytest.approx(P_s**2 / n)
    assert covariance.total_cross == pytest.approx(P_s * P_r / n)
    assert covariance.power_reference == pytest.approx(G2 / n)


def test_the_floor_is_the_error_of_the_noise_alone():
    values = (2.2 + 0j, 5.0, 2.0, 0.0, 1.0, 1.0, N)  # V = 5 − 4.84 is below half the noise
    estimate = flat_estimate(Moments(*map(np.array, values)), xt.Bias("none"))
    assert formulae.errors_along_energy(estimate)["real"] == pytest.approx(np.sqrt(2 * 1 / (2 * N)))


def test_a_fitted_noise_level_scatters_as_a_measured_noise_matrix_does():
    n_fitted = 400
    estimate = estimate_from(MATRIX, SUMMED)

    def with_noise(noise_matrix, quantity):
        moments = replace(
            estimate.moments,
            noise=np.diag(noise_matrix).real,
            cross_noise=noise_matrix.real @ SUMMED,
            reference_noise=noise_matrix.real.sum(),
        )
        return replace(estimate, moments=moments).values[quantity]

    shifts = noise_level_shifts(estimate, n_fitted, n_fitted)
    for quantity in ("power", "real", "phase", "covariance", "coherence"):
        expected = first_order_covariance(
            lambda noise, quantity=quantity: with_noise(noise, quantity), np.diag(NOISE), n_fitted
        )
        np.testing.assert_allclose(
            np.sum(shifts[quantity] ** 2, axis=1), np.diag(expected), rtol=1e-4
        )


def test_removing_a_subject_stretches_its_lag_error():
    """A subject with a fifth of the reference's signal has G / P_r,sub = 1 / 4 once it is out."""
    values = ([[1.0 + 0j]], [[0.5]], [[5.0]], [[0.0]], [[0.2]], [[1.0]], [10_000])
    estimate = flat_estimate(Moments(*map(np.array, values)), xt.Bias())
    errors = formulae.errors_along_energy(estimate)
    widened = formulae.widen_for_removed_subject(
        estimate, errors, weights=np.ones(1), rate_fraction=np.array([[0.5]])
    )
    assert widened["phase"] == pytest.approx(errors["phase"] / (1 - 0.2))
    assert widened["real"] == errors["real"]


def block_moments(n_blocks=8):
    """Made-up blocks, as (block, channel, 1), whose values wander about those of `MATRIX`."""
    estimate = estimate_from(MATRIX, SUMMED)
    wander = 0.05 * np.sin(np.arange(n_blocks * 4 * 4) ** 2.0).reshape(4, n_blocks, 4, 1)
    moments = estimate.moments.transform(lambda values: np.reshape(values, (-1, 1)))
    blocks = replace(
        moments,
        raw_cross=moments.raw_cross + wander[0] + 1j * wander[1],
        power=moments.power + wander[2],
        reference_power=moments.reference_power + wander[3, :, :1],
    )
    means = {
        name: getattr(blocks, name).mean(axis=0)
        for name in ("raw_cross", "power", "reference_power")
    }
    return blocks, flat_estimate(replace(blocks, **means), xt.Bias("none"))


def jackknife_shifts(blocks, rate, norm):
    return JackknifeShifts.from_blocks(
        blocks,
        rate=rate,
        reference_rate=rate.sum(axis=1, keepdims=True),
        exposure_fractions=np.full(8, 1 / 8),
        norm=norm,
    )


def test_the_jackknife_leaves_out_one_block_at_a_time():
    blocks, estimate = block_moments()
    rate = 1 + 0.02 * np.cos(np.arange(32.0) ** 2).reshape(8, 4, 1)
    errors = jackknife_errors_along_frequency(estimate, jackknife_shifts(blocks, rate, "frac"))

    def fractional_power(kept):
        return blocks.excess[kept].mean(axis=0) / rate[kept].mean(axis=0) ** 2

    deviations = [
        fractional_power(np.arange(8) != j) - fractional_power(slice(8)) for j in range(8)
    ]
    expected = np.sqrt(7 / 8 * np.sum(np.square(deviations), axis=0))
    np.testing.assert_allclose(errors["power"] / rate.mean(axis=0) ** 2, expected)


def test_the_jackknife_along_energy_fits_a_common_factor_to_each_block():
    blocks, estimate = block_moments()
    formula = formulae.errors_along_energy(estimate)
    shifts = jackknife_shifts(blocks, np.ones((8, 4, 1)), "abs")
    errors = jackknife_errors_along_energy(estimate, shifts, formula)

    # The residuals of a weighted fit, divided by 1 − leverage, estimate each channel's variance.
    design = estimate.moments.excess / formula["power"]
    hat = design @ np.linalg.pinv(design)
    in_sigmas = ((blocks.excess - estimate.moments.excess) / formula["power"])[..., 0]
    ratios = np.sum((in_sigmas - in_sigmas @ hat) ** 2, axis=0) / (8 * 7) / (1 - np.diag(hat))
    real_fraction = max(1 - 2 * ratios.mean() ** 2 / 7 / ratios.var(ddof=1), 0)
    expected = ratios.mean() + real_fraction * (ratios - ratios.mean())
    np.testing.assert_allclose((errors["power"] / formula["power"])[:, 0] ** 2, expected)
