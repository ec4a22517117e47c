"""Errors at a model's values, and the correlations between the quantities of one point.

A point that scatters low has a low error too, so weights taken from the data bias a fit. The
moments are therefore moved, in the likeliest way, until they give the model's values. What is left
of their scatter is then uncorrelated with the residuals.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from xtiming._typing import Array
from xtiming.stats.moments import MomentCovariance, Moments
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import Estimate
from xtiming.stats.sub_bins import flat_variances_along_energy, floored_incoherent_power

_NUDGE, _MOVES = 1e-6, 4


def weighs_itself(quantity: str, axis: str) -> bool:
    """Whether a quantity's error along that axis depends on its own scatter."""
    if axis == "energy":
        return quantity in ("power", "rms", "coherence", "raw_coherence")
    return quantity not in ("phase", "time_lag")


def _shifted(e: Estimate, change: Array) -> Estimate:
    """`change` is that of Re G, Im G, P_s and P_r, along its last axis."""
    m, (real, imag, power, reference) = e.moments, np.moveaxis(change, -1, 0)

    def kept_up(old: Array, step: Array, noise: Array) -> Array:
        return np.maximum(old + step, np.minimum(old, np.maximum(noise / 2, old / 100)))

    moments = replace(
        m,
        raw_cross=m.raw_cross + real + 1j * imag,
        power=kept_up(m.power, power, m.noise),
        reference_power=kept_up(m.reference_power, reference, m.reference_noise),
    )
    return replace(e, moments=moments)


def _linearised(e: Estimate, names: Sequence[str], axis: str) -> tuple[Array, Array]:
    """The quantities' slopes by the moments, and the moments' covariance with the quantities."""
    m = e.moments
    powers = np.broadcast_arrays(m.power, m.reference_power)
    sizes = [*[np.sqrt(powers[0] * powers[1])] * 2, *powers]
    slopes = np.empty((*m.power.shape, len(names), 4))
    for at, size in enumerate(sizes):
        nudged = _shifted(e, _NUDGE * size[..., None] * np.eye(4)[at]).values
        for row, name in enumerate(names):
            slopes[..., row, at] = (nudged[name] - e.values[name]) / nan_unless_positive(
                _NUDGE * size
            )
    scatter = unshared_scatter(m, e.b2) if axis == "energy" else MomentCovariance.for_gaussian(m)
    slopes = np.nan_to_num(slopes)
    return slopes, np.nan_to_num(scatter.to_matrix()) @ slopes.swapaxes(-1, -2)


def _correlations(covariance: Array, used: Array) -> tuple[Array, Array]:
    """Of the used quantities, and their inverse errors; the rest are left uncorrelated."""
    variance = np.diagonal(covariance, axis1=-2, axis2=-1)
    inverse = np.nan_to_num(nan_unless_positive(variance * used) ** -0.5)
    scaled = covariance * inverse[..., None] * inverse[..., None, :]
    return np.where(np.eye(used.shape[-1], dtype=bool), 1.0, scaled), inverse


def correlations(e: Estimate, names: Sequence[str], used: Array, axis: str) -> Array:
    """Between the quantities of each point, as (..., quantity, quantity)."""
    return _correlations(np.matmul(*_linearised(e, names, axis)), used)[0]


def at_model(e: Estimate, model: Mapping[str, Array], axis: str) -> Estimate:
    """The estimate whose quantities have the model's values, wherever those are not NaN."""
    model = dict(model)
    if "rms" in model:  # power is linear in the moments
        model.setdefault("power", model.pop("rms") ** 2 / e.bandwidth)
    moved, change = e, np.zeros((4, 1))
    for _ in range(_MOVES if model else 0):  # each is from the data, with the scatter of the last
        slopes, mixed = _linearised(moved, list(model), axis)
        missing = np.stack([value - moved.values[name] for name, value in model.items()], axis=-1)
        missing = missing + (slopes @ change)[..., 0]
        scaled, inverse = _correlations(slopes @ mixed, np.isfinite(missing))
        pulls = np.linalg.pinv(scaled, 1e-6) @ (np.nan_to_num(missing) * inverse)[..., None]
        moved = _shifted(e, (change := mixed @ (pulls * inverse[..., None]))[..., 0])
    return moved


def steadied(e: Estimate) -> Estimate:
    """With the reference's signal no less than the data allow, nor than 2σ; errors divide by it."""
    m = e.moments
    coherent = np.nansum(m.modulus**2, axis=0) / nan_unless_positive(
        np.nansum(m.excess.clip(0), axis=0)
    )
    least = np.fmax(coherent / 2, 2 * m.reference_power / np.sqrt(m.n))
    noise = np.minimum(m.reference_noise, (m.reference_power - least).clip(0))
    return replace(e, moments=replace(m, reference_noise=noise))


def unshared_scatter(m: Moments, b2: Array) -> MomentCovariance:
    """The scatter from channel to channel, in a flat range."""
    variances, zero = flat_variances_along_energy(m, b2), np.zeros(1)
    return MomentCovariance(
        real=variances.cross,
        imag=variances.cross,
        power=variances.power,
        reference=zero,
        real_imag=zero,
        cross_power=m.cross * floored_incoherent_power(m, b2)[0] / m.n,
        cross_reference=zero,
        power_reference=zero,
    )
