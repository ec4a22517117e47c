"""Each Lorentzian's rms and lag against energy, with errors from the parameters' covariance."""

from typing import NamedTuple

import numpy as np

from xtiming._typing import Array
from xtiming.fit.lorentzian_matrix import Components, MatrixModel
from xtiming.fit.shapes import peak_frequency
from xtiming.spectra.full_matrix import BinnedPower
from xtiming.stats.numerics import nan_unless_positive

_NUDGE = 1e-4  # σ, for derivatives


class ComponentSpectra(NamedTuple):
    """Each is (component, channel), but for the last three, which have one value a component.

    `relative` is the rms over that of the reference, and `own` the incoherent variance.
    """

    rms: Array
    phase: Array
    time_lag: Array
    relative: Array
    own: Array
    centre: Array
    width: Array
    reference: Array


def _spectra(p: Components, weights: Array, delays: bool) -> ComponentSpectra:
    x, y, *own = p.amplitudes.swapaxes(0, 1)
    turning = 2 * np.pi * peak_frequency(p.centre, p.width)[:, None]
    a = x * np.exp(1j * turning * y) if delays else x + 1j * y
    reference = (a @ weights)[:, None]
    if delays:  # a delay may be many turns
        phase = turning * y + np.pi * (x < 0) - np.angle(reference)
    else:
        phase = np.angle(a * reference.conj())
    size = np.abs(reference)
    return ComponentSpectra(
        *(np.abs(a), phase, phase / turning, np.abs(a) / nan_unless_positive(size)),
        *(own[0] if own else 0 * x, p.centre, p.width, size[:, 0]),
    )


def component_spectra(
    p: Components, covariance: Array, weights: Array, delays: bool
) -> tuple[ComponentSpectra, ComponentSpectra]:
    """The values and their errors, at the peak of each νP, for a reference of these weights."""
    values, sigmas = _spectra(p, weights, delays), np.sqrt(np.diagonal(covariance))
    moving = np.flatnonzero(sigmas > 0)
    # Small against the parameter too, where its error is enormous.
    steps = _NUDGE * np.minimum(sigmas, np.abs(p.flat) + np.median(sigmas[moving]))
    nudged = [
        _spectra(p.holding(p.flat + steps * (np.arange(len(steps)) == at)), weights, delays)
        for at in moving
    ]
    inner, errors = covariance[np.ix_(moving, moving)], []
    for value, each in zip(values, zip(*nudged, strict=True), strict=True):
        slopes = np.moveaxis(np.array(each) - value, 0, -1) / steps[moving]
        errors.append(np.sqrt(np.sum(slopes @ inner * slopes, axis=-1).clip(0)))
    return values, ComponentSpectra(*errors)


def sandwich(covariance: Array, blocks: list[Array], shares: Array) -> Array:
    """F⁻¹ (Σ g gᵀ) F⁻¹, from each block's gradient g less its share of their sum."""
    gradients = np.array(blocks)
    moves = (gradients - np.outer(shares, gradients.sum(axis=0))) @ covariance
    return moves.T @ moves / (1 - shares @ shares)


def block_gradient(model: MatrixModel, block: BinnedPower) -> Array:
    """A block's part of the gradient. The noise of its own rates is no misfit."""
    signal = model.mean - model.data.noise
    return model.gradient(block.measured - block.noise - signal, block.n)
