"""The rms and lag of each Lorentzian against energy, and their errors."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from xtiming._typing import FloatArray, IntArray
from xtiming.fit.matrix_model import Components, ConstantLag, MatrixModel, V, X, Y
from xtiming.spectra.full_matrix import BinnedPower
from xtiming.stats.jackknife import block_deviations
from xtiming.stats.numerics import nan_unless_positive, numerical_jacobian

#: The step of numerical derivatives, in σ.
_STEP_IN_SIGMAS = 1e-4


class ComponentSpectra(NamedTuple):
    """What the parameters say about each component, at the peak of its νP."""

    # These are (component, channel).
    rms: FloatArray
    phase: FloatArray
    time_lag: FloatArray
    rms_over_reference: FloatArray
    incoherent_variance: FloatArray
    # These have one value per component.
    centre: FloatArray
    width: FloatArray
    reference_rms: FloatArray

    def reorder(self, order: IntArray) -> "ComponentSpectra":
        return ComponentSpectra(*[values[order] for values in self])


def component_spectra(
    parameters: Components, reference_weights: FloatArray, lags: ConstantLag
) -> ComponentSpectra:
    """Compute the spectra, with lags against the reference that has these weights."""
    x = parameters.amplitudes[:, X]
    y = parameters.amplitudes[:, Y]
    omega = 2 * np.pi * parameters.peak[:, None]
    a = x * np.exp(1j * omega * y) if lags == "time" else x + 1j * y
    reference = (a @ reference_weights)[:, None]
    if lags == "time":  # a delay may be many turns, so do not wrap it
        phase = omega * y + np.pi * (x < 0) - np.angle(reference)
    else:
        phase = np.angle(a * reference.conj())
    return ComponentSpectra(
        rms=np.abs(a),
        phase=phase,
        time_lag=phase / omega,
        rms_over_reference=np.abs(a) / nan_unless_positive(np.abs(reference)),
        incoherent_variance=parameters.amplitudes[:, V]
        if parameters.is_incoherent
        else np.zeros_like(x),
        centre=parameters.centre,
        width=parameters.width,
        reference_rms=np.abs(reference[:, 0]),
    )


def component_errors(
    parameters: Components, covariance: FloatArray, reference_weights: FloatArray, lags: ConstantLag
) -> ComponentSpectra:
    """Propagate the covariance of the parameters to the `component_spectra`."""
    best = parameters.to_vector()
    sigmas = np.sqrt(np.diagonal(covariance))
    free = np.flatnonzero(sigmas > 0)
    # If an error is enormous, the step must still be small compared with the parameter.
    steps = _STEP_IN_SIGMAS * np.minimum(sigmas, np.abs(best) + np.median(sigmas[free]))

    def spectra_after(changes: list[float]) -> dict[str, FloatArray]:
        changed = best.copy()
        changed[free] += changes
        return component_spectra(parameters.from_vector(changed), reference_weights, lags)._asdict()

    free_covariance = covariance[np.ix_(free, free)]
    errors = {}
    for name, J in numerical_jacobian(spectra_after, steps[free].tolist()).items():
        errors[name] = np.sqrt(np.sum(J @ free_covariance * J, axis=-1).clip(0))
    return ComponentSpectra(**errors)


def sandwich_covariance(
    model: MatrixModel,
    inverse_fisher: FloatArray,
    blocks: Iterable[BinnedPower],
    exposure_fractions: FloatArray,
) -> FloatArray:
    """Return F⁻¹ (Σ g gᵀ) F⁻¹, from the scatter of the blocks' gradients g (White 1982).

    Unlike F⁻¹ alone, it does not assume that the source is Gaussian.
    """
    # Each block has the noise of its own count rate, so only the signal is compared.
    signal = model.expected - model.data.noise
    gradients = np.array(
        [model.gradient(block.measured - block.noise - signal, block.n) for block in blocks]
    )
    parameter_shifts = block_deviations(gradients, exposure_fractions) @ inverse_fisher
    return parameter_shifts.T @ parameter_shifts
