"""The 1σ error of every quantity, by each formula. Equation numbers are those of Ingram (2019).

Each function returns a dict with the same keys as `Estimate.values`.
"""

from typing import TypeAlias

import numpy as np

from xtiming._typing import FloatArray
from xtiming.stats import ingram2019
from xtiming.stats.detection import is_correlation_detected, is_reference_detected
from xtiming.stats.moments import MomentCovariance
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import COVARIANCES, ZERO_WITHOUT_LAG, Estimate

Errors: TypeAlias = dict[str, FloatArray]


def errors_along_energy(estimate: Estimate) -> Errors:
    """Return the scatter from channel to channel, for one reference (eq. 18 to 22)."""
    variances = estimate.variances_along_energy
    cross_error = _sqrt_or_nan(variances.cross)
    phase_variance = ingram2019.phase_variance_along_energy(
        variances.cross, estimate.moments.modulus_squared, estimate.b2
    )
    errors = {
        "real": cross_error,
        "imag": cross_error,
        "modulus": cross_error,
        "phase": _sqrt_or_nan(phase_variance),
        "power": _sqrt_or_nan(variances.power),
    }
    for name in COVARIANCES:
        errors[name] = cross_error * estimate.cross_to_covariance
    errors |= _coherence_errors(estimate, estimate.covariance_along_frequency)
    return _with_time_lag_and_rms(estimate, errors)


def errors_along_frequency(estimate: Estimate) -> Errors:
    """Return the scatter of one cross-spectrum from frequency to frequency (eq. 12 to 15)."""
    covariance = estimate.covariance_along_frequency
    errors = propagated_errors(estimate, covariance)
    errors["modulus"] = _sqrt_or_nan(ingram2019.modulus_variance(covariance.real, covariance.imag))
    return errors


def lag_and_power_errors(estimate: Estimate, covariance: MomentCovariance) -> Errors:
    """Do what `propagated_errors` does, for only the phase, time lag, power and rms."""
    moments = estimate.moments
    perpendicular_variance = covariance.variance_of(1j * moments.direction).clip(0)
    phase_variance = ingram2019.phase_variance_along_frequency(
        perpendicular_variance, moments.modulus_squared, estimate.b2, moments.n
    )
    errors = {"phase": np.sqrt(phase_variance), "power": np.sqrt(covariance.power.clip(0))}
    return _with_time_lag_and_rms(estimate, errors)


def propagated_errors(estimate: Estimate, covariance: MomentCovariance) -> Errors:
    """Propagate a covariance of the moments to every quantity, to first order.

    With a covariance that was measured from the segments, these are the errors of section 5.
    """
    moments = estimate.moments
    errors = {
        "real": np.sqrt(covariance.real.clip(0)),
        "imag": np.sqrt(covariance.imag.clip(0)),
        "modulus": covariance.propagate(moments.direction),
    }

    # A covariance spectrum is G √(Δν / P_r,sub), and G and P_r rise and fall together.
    def covariance_error(part: str, by_cross: FloatArray | complex) -> FloatArray:
        by_reference = -estimate.values[part] / (2 * nan_unless_positive(moments.reference_excess))
        return estimate.cross_to_covariance * covariance.propagate(by_cross, reference=by_reference)

    errors["covariance_real"] = covariance_error("real", 1)
    errors["covariance_imag"] = covariance_error("imag", 1j)
    errors["covariance"] = covariance_error("modulus", moments.direction)
    errors |= _coherence_errors(estimate, covariance)
    return errors | lag_and_power_errors(estimate, covariance)


def vaughan2003_errors(estimate: Estimate) -> Errors:
    """Return the rms error of Vaughan et al. (2003), which is eq. 20 for γ = 1 (section 6.3).

    The quantities other than power and rms get the errors along frequency.
    """
    moments = estimate.moments
    variance = ingram2019.power_variance_along_energy(moments.noise, moments.power, moments.n)
    errors = errors_along_frequency(estimate)
    errors["power"] = _sqrt_or_nan(variance)
    return _with_time_lag_and_rms(estimate, errors)


def uttley2014_errors(estimate: Estimate) -> Errors:
    """Return the errors of Uttley et al. (2014): their eq. 14 for rms and 15 for covariance."""
    moments = estimate.moments
    errors = vaughan2003_errors(estimate)
    errors["power"] = np.sqrt(2) * errors["power"]
    coherent = moments.modulus_squared / nan_unless_positive(moments.reference_excess)
    numerator = moments.reference_power * moments.noise + coherent * moments.reference_noise
    for name in COVARIANCES:
        errors[name] = np.sqrt(numerator / (2 * moments.n)) * estimate.cross_to_covariance
    return _with_time_lag_and_rms(estimate, errors)


#: The formulae, by the name that users give as ``errors=``.
ERROR_FORMULAE = {
    "energy": errors_along_energy,
    "frequency": errors_along_frequency,
    "vaughan2003": vaughan2003_errors,
    "uttley2014": uttley2014_errors,
}


def widen_for_removed_subject(
    estimate: Estimate, errors: Errors, *, weights: FloatArray, rate_fraction: FloatArray
) -> Errors:
    """Correct the errors along energy when each subject is taken out of its own reference.

    If a subject made up the fraction s of the reference, removing it multiplies its lag by
    1 / (1 − s), and the scatter of that lag too. s is the subject's fraction of the signal if that
    is detected, and otherwise its `rate_fraction`. `weights` are those of the full reference.
    """
    moments = estimate.moments
    signal_ratio = moments.cross.real / nan_unless_positive(moments.reference_excess)
    factor_from_signal = 1 + weights[:, None] * signal_ratio
    factor_from_rate = 1 / nan_unless_positive(1 - rate_fraction)
    is_detected = is_correlation_detected(moments, estimate.n_effective)
    is_detected &= is_reference_detected(moments, moments.n)
    factor = np.where(is_detected, factor_from_signal, factor_from_rate).clip(1)
    factor = np.nan_to_num(factor, nan=1.0)
    return errors | {name: errors[name] * factor for name in ZERO_WITHOUT_LAG}


def _sqrt_or_nan(variance: FloatArray) -> FloatArray:
    return np.sqrt(np.where(variance >= 0, variance, np.nan))


def _with_time_lag_and_rms(estimate: Estimate, errors: Errors) -> Errors:
    """Add the errors that follow from those of the phase and the power."""
    return errors | {
        "time_lag": errors["phase"] * estimate.phase_to_time_lag,
        "rms": ingram2019.rms_error(errors["power"], estimate.values["rms"], estimate.bandwidth),
    }


def _coherence_errors(estimate: Estimate, covariance: MomentCovariance) -> Errors:
    """Propagate errors through |G|² / (P_s P_r). The paper gives no formula for this."""
    moments = estimate.moments

    def relative_error(P_s: FloatArray, P_r: FloatArray) -> FloatArray:
        return covariance.propagate(
            2 * moments.direction * (1 / nan_unless_positive(moments.modulus)),
            power=-1 / nan_unless_positive(P_s),
            reference=-1 / nan_unless_positive(P_r),
        )

    values = estimate.values
    return {
        "coherence": values["coherence"] * relative_error(moments.excess, moments.reference_excess),
        "raw_coherence": (
            values["raw_coherence"] * relative_error(moments.power, moments.reference_power)
        ),
    }
