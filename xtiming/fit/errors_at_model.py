"""Errors at a model's values, and the correlations between the quantities of one point.

A point that scatters low often gets a small error too, so weights from the data bias a fit. To
avoid that, the moments are moved in the most likely way until they give the model's values, and the
errors are computed there. Those errors are not correlated with the residuals.

In this file, a change of the moments is a vector (Re G, Im G, P_s, P_r), along the last axis.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from xtiming._typing import Axis, BoolArray, FloatArray
from xtiming.stats.moments import MomentCovariance
from xtiming.stats.numerics import nan_unless_positive, numerical_jacobian
from xtiming.stats.quantities import COHERENCES, LAGS, Estimate
from xtiming.stats.sub_bins import flat_variances_along_energy, floored_incoherent_power

#: The step of numerical derivatives, as a fraction of the power.
_RELATIVE_STEP = 1e-6
_N_ITERATIONS = 4


def error_depends_on_value(quantity: str, axis: Axis) -> bool:
    """Return whether a quantity's error along that axis is correlated with its value."""
    if axis == "energy":
        return quantity in ("power", "rms", *COHERENCES)
    return quantity not in LAGS


def estimate_at_model(estimate: Estimate, model: Mapping[str, FloatArray], axis: Axis) -> Estimate:
    """Move an estimate so that its quantities have the model's values, where those are not NaN."""
    targets = dict(model)
    if "rms" in targets:  # use the power, which is linear in the moments
        targets.setdefault("power", targets.pop("rms") ** 2 / estimate.bandwidth)
    if not targets:
        return estimate

    moved = estimate
    change = np.zeros((4, 1))
    # Each iteration restarts from the measured moments, with the previous iteration's covariance.
    for _ in range(_N_ITERATIONS):
        J = _jacobian(moved, list(targets))
        covariance_with_quantities = _moment_covariance(moved, axis) @ J.swapaxes(-1, -2)
        shortfall = np.stack([targets[name] - moved.values[name] for name in targets], axis=-1)
        shortfall = shortfall + (J @ change)[..., 0]

        # For a covariance Σ of the moments, the most likely change is Σ Jᵀ (J Σ Jᵀ)⁻¹ × shortfall.
        correlation, inverse_errors = _to_correlation(
            J @ covariance_with_quantities, np.isfinite(shortfall)
        )
        in_sigmas = (np.nan_to_num(shortfall) * inverse_errors)[..., None]
        decorrelated = np.linalg.pinv(correlation, 1e-6) @ in_sigmas
        change = covariance_with_quantities @ (decorrelated * inverse_errors[..., None])
        moved = _shift_moments(estimate, *np.moveaxis(change[..., 0], -1, 0))
    return moved


def quantity_correlations(
    estimate: Estimate, quantities: Sequence[str], is_used: BoolArray, axis: Axis
) -> FloatArray:
    """Return the correlations of the quantities of each point, as (..., quantity, quantity)."""
    J = _jacobian(estimate, quantities)
    covariance = J @ (_moment_covariance(estimate, axis) @ J.swapaxes(-1, -2))
    correlation, _ = _to_correlation(covariance, is_used)
    return correlation


def floor_reference_power(estimate: Estimate) -> Estimate:
    """Put a lower limit on the noise-subtracted reference power, so that errors stay finite.

    The limit is 2σ, or half of the power that the cross-spectra imply, whichever is larger.
    """
    moments = estimate.moments
    total_excess = nan_unless_positive(np.nansum(moments.excess.clip(0), axis=0))
    implied_power = np.nansum(moments.modulus**2, axis=0) / total_excess
    lower_limit = np.fmax(implied_power / 2, 2 * moments.reference_power / np.sqrt(moments.n))
    noise = np.minimum(moments.reference_noise, (moments.reference_power - lower_limit).clip(0))
    return replace(estimate, moments=replace(moments, reference_noise=noise))


def _shift_moments(
    estimate: Estimate, real: FloatArray, imag: FloatArray, power: FloatArray, reference: FloatArray
) -> Estimate:
    """Add to the moments. A power is not lowered below half its noise, or 1% of its old value."""
    moments = estimate.moments

    def shift_power(old: FloatArray, change: FloatArray, noise: FloatArray) -> FloatArray:
        lower_limit = np.minimum(old, np.maximum(noise / 2, old / 100))
        return np.maximum(old + change, lower_limit)

    shifted = replace(
        moments,
        raw_cross=moments.raw_cross + real + 1j * imag,
        power=shift_power(moments.power, power, moments.noise),
        reference_power=shift_power(moments.reference_power, reference, moments.reference_noise),
    )
    return replace(estimate, moments=shifted)


def _jacobian(estimate: Estimate, quantities: Sequence[str]) -> FloatArray:
    """Return the derivatives of the quantities by the moments, as (..., quantity, 4)."""
    P_s, P_r = np.broadcast_arrays(estimate.moments.power, estimate.moments.reference_power)
    sizes = [np.sqrt(P_s * P_r), np.sqrt(P_s * P_r), P_s, P_r]

    def values_after(changes: list[FloatArray]) -> dict[str, FloatArray]:
        values = _shift_moments(estimate, *changes).values
        return {name: values[name] for name in quantities}

    derivatives = numerical_jacobian(values_after, [_RELATIVE_STEP * size for size in sizes])
    return np.nan_to_num(np.stack([derivatives[name] for name in quantities], axis=-2))


def _moment_covariance(estimate: Estimate, axis: Axis) -> FloatArray:
    """Return the 4 × 4 covariance of the moments along an axis, for a flat range."""
    moments = estimate.moments
    if axis == "frequency":
        return np.nan_to_num(MomentCovariance.for_gaussian(moments).to_matrix())

    # Along energy, the reference is the same for every point, so it does not scatter.
    variances = flat_variances_along_energy(moments, estimate.b2)
    incoherent_power, _ = floored_incoherent_power(moments, estimate.b2)
    zero = np.zeros(1)
    covariance = MomentCovariance(
        real=variances.cross,
        imag=variances.cross,
        power=variances.power,
        reference=zero,
        real_imag=zero,
        cross_power=moments.cross * incoherent_power / moments.n,
        cross_reference=zero,
        power_reference=zero,
    )
    return np.nan_to_num(covariance.to_matrix())


def _to_correlation(covariance: FloatArray, is_used: BoolArray) -> tuple[FloatArray, FloatArray]:
    """Return the correlation matrix and 1 / σ. Unused quantities are left uncorrelated."""
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    inverse_errors = np.nan_to_num(nan_unless_positive(variance * is_used) ** -0.5)
    correlation = covariance * inverse_errors[..., None] * inverse_errors[..., None, :]
    is_diagonal = np.eye(is_used.shape[-1], dtype=bool)
    return np.where(is_diagonal, 1.0, correlation), inverse_errors
