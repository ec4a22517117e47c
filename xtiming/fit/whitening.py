"""Whiten the residuals of a fit: make them independent, with unit variance.

Points are correlated in four ways:

- The quantities of one channel, such as its real part and its rms, come from the same moments.
- The reference band's scatter scales and rotates all the channels of a frequency range together.
- The error of a fitted noise level shifts all the frequencies of a channel together.
- Neighbouring channels may vary together. The covariance K of ``.xt.error_covariance`` has that.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from xtiming._typing import BoolArray, ComplexArray, FloatArray
from xtiming.fit.errors_at_model import quantity_correlations
from xtiming.fit.problem import Problem
from xtiming.spectra.error_bars import fitted_noise_shifts
from xtiming.spectra.error_covariance import read_covariance
from xtiming.stats.channel_covariance import (
    REFERENCE_SHIFT_SIGNS,
    Whitener,
    gradient_by_cross,
    real_covariance,
    reference_shifts,
)
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import Estimate

#: An eigenvalue of a correlation matrix below this is zero, apart from numerical derivatives.
_ZERO_EIGENVALUE = 1e-5
#: At least this fraction of an error is taken to be independent from point to point.
_MIN_INDEPENDENT_FRACTION = 0.03


@dataclass(frozen=True, eq=False)
class LowRankCovariance:
    """The identity matrix, plus extra `variances` along a few orthonormal `directions`."""

    directions: FloatArray
    variances: FloatArray

    @classmethod
    def from_shifts(cls, shifts: FloatArray, signs: FloatArray | float = 1.0) -> Self:
        """Add sign × s sᵀ for each shift s. The `shifts` have the shape (..., point, shift).

        A direction in which the total would be negative gets no extra variance.
        """
        basis, shifts_in_basis = np.linalg.qr(shifts)
        extra = (shifts_in_basis * signs) @ shifts_in_basis.swapaxes(-1, -2)
        variances, rotation = np.linalg.eigh(extra)
        return cls(basis @ rotation, variances.clip(0)[..., None])

    def whiten(self, values: FloatArray) -> FloatArray:
        """Multiply (..., point, column) by the inverse square root of this covariance."""
        projections = self.directions.swapaxes(-1, -2) @ values
        return values - self.directions @ (projections * (1 - (1 + self.variances) ** -0.5))


@dataclass(frozen=True, eq=False, kw_only=True)
class ResidualWhitener:
    """Whitens a group of residuals that is independent of all other groups."""

    #: Whitens (point, column), for errors that do not include the `shared_shifts`.
    apply_weights: Callable[[FloatArray], FloatArray]
    #: Further 1σ shifts that move several points together, as (point, shift).
    shared_shifts: FloatArray
    #: True for each whitened residual that scatters, and so is a degree of freedom.
    can_scatter: BoolArray
    #: The number of real samples, if the covariance is itself an estimate.
    n_samples: float = np.inf

    @classmethod
    def from_errors(cls, errors: FloatArray, shared_shifts: FloatArray) -> Self:
        return cls(
            apply_weights=lambda values: values / errors[:, None],
            shared_shifts=shared_shifts,
            can_scatter=np.ones(len(errors), bool),
        )

    @classmethod
    def from_covariance(cls, covariance: FloatArray, shared_shifts: FloatArray, n: float) -> Self:
        """Whiten with a covariance that was estimated from `n` complex realisations."""
        whitener = Whitener.from_covariance(covariance)
        n_samples = 2 * (n - 1)
        # The inverse of an estimated covariance is too large (Hartlap et al. 2007).
        hartlap_factor = 1 - (whitener.can_scatter.sum() + 3) / (2 * n)
        weights = whitener.matrix * np.sqrt(hartlap_factor)
        return cls(
            apply_weights=lambda values: weights @ values,
            shared_shifts=shared_shifts,
            can_scatter=whitener.can_scatter,
            n_samples=n_samples,
        )

    def __len__(self) -> int:
        return len(self.can_scatter)

    @property
    def variance_inflation(self) -> float:
        """The factor by which the noise of an estimated covariance inflates other variances."""
        dof = self.can_scatter.sum()
        return float(1 + dof / (self.n_samples - dof))

    @cached_property
    def _shared_covariance(self) -> LowRankCovariance:
        return LowRankCovariance.from_shifts(self.apply_weights(self.shared_shifts))

    def whiten(self, residuals: FloatArray) -> FloatArray:
        column = self.apply_weights(residuals[:, None])
        if self.shared_shifts.size:
            column = self._shared_covariance.whiten(column)
        return column[:, 0]


@dataclass(frozen=True, eq=False)
class WhitenedResiduals:
    """A function from parameters to whitened residuals. Each whitener has the next few points."""

    residuals: Callable[[FloatArray], FloatArray]
    whiteners: Sequence[ResidualWhitener]

    def __call__(self, parameters: FloatArray) -> FloatArray:
        return self.whiten(self.residuals(parameters))

    def whiten(self, values: FloatArray) -> FloatArray:
        whitened = []
        first = 0
        for whitener in self.whiteners:
            whitened.append(whitener.whiten(values[first : first + len(whitener)]))
            first += len(whitener)
        return np.concatenate(whitened)

    @property
    def can_scatter(self) -> BoolArray:
        return np.concatenate([whitener.can_scatter for whitener in self.whiteners])

    @property
    def variance_inflation(self) -> FloatArray:
        """The `variance_inflation` of each residual."""
        return np.concatenate(
            [np.full(len(each), each.variance_inflation) for each in self.whiteners]
        )


# Shifts that several points share


def noise_level_shifts_of(problem: Problem) -> FloatArray:
    """Return the errors of fitted noise levels, as (used point, shift). Each moves one channel."""
    selection = problem.selection
    is_used = problem.is_used
    by_quantity = fitted_noise_shifts(selection.estimate, problem.error_kind, selection.metadata)
    if by_quantity is None:
        return np.zeros((is_used.sum(), 0))

    def shift_of_points(index: int) -> FloatArray:
        shift = problem.stack(lambda name: selection.as_curves(by_quantity[name][..., index]))
        return (shift * problem.edit_factor)[is_used]

    channel = problem.read("channel")[is_used]
    is_in_channel = channel[:, None] == np.unique(channel)
    n_shifts = by_quantity["power"].shape[-1]
    return np.hstack([shift_of_points(index)[:, None] * is_in_channel for index in range(n_shifts)])


def subtract_shared_shifts(errors: FloatArray, shared_shifts: FloatArray) -> FloatArray:
    """Return the part of each error that is independent from point to point."""
    variance = errors**2 - np.sum(shared_shifts**2, axis=1)
    return np.sqrt(np.maximum(variance, (_MIN_INDEPENDENT_FRACTION * errors) ** 2))


def _reference_shifts_of(
    problem: Problem, estimate: Estimate, *, with_full_covariance: bool
) -> FloatArray:
    """Return the `ReferenceShifts` of the points, along a new last axis."""
    selection = problem.selection
    name_of_n = (
        "reference_n_jackknife" if problem.error_kind.is_jackknife else "reference_n_effective"
    )
    n = selection.spectra[name_of_n].values

    def shifts_of(quantity: str) -> FloatArray:
        shifts = reference_shifts(estimate, n, quantity, with_full_covariance=with_full_covariance)
        return np.stack([selection.as_curves(np.asarray(shift)) for shift in shifts], axis=-1)

    factor = problem.edit_factor * problem.is_used
    return np.nan_to_num(problem.stack(shifts_of) * factor[..., None])


class SystematicShift(NamedTuple):
    """A 1σ shift s of the used points, which adds sign × s sᵀ to their covariance."""

    shift: FloatArray
    sign: int


def reference_systematics(problem: Problem, *, with_full_covariance: bool) -> list[SystematicShift]:
    """Return the systematic errors from the reference. They are independent between ranges."""
    estimate = problem.selection.estimate
    shifts = _reference_shifts_of(problem, estimate, with_full_covariance=with_full_covariance)
    frequency = problem.read("frequency")[problem.is_used]
    return [
        SystematicShift(shift * (frequency == one_range), sign)
        for one_range in np.unique(frequency)
        for shift, sign in zip(shifts[problem.is_used].T, REFERENCE_SHIFT_SIGNS, strict=True)
    ]


# The whiteners of a fit


def whitener_from_errors(
    problem: Problem, estimate: Estimate, errors: FloatArray
) -> ResidualWhitener:
    """Whiten all the used points, given their `errors` without those of fitted noise levels."""
    selection = problem.selection
    noise_shifts = noise_level_shifts_of(problem)
    if len(selection.quantities) == 1 and not problem.is_joint:
        return ResidualWhitener.from_errors(errors, noise_shifts)

    # The work is done on a cube of (range, channel, quantity), with zeros for unused points.
    to_cube = (0, 2, 1) if selection.axis == "energy" else (2, 0, 1)
    is_used = problem.is_used.transpose(to_cube)
    n_ranges = len(is_used)
    cube_indices = np.arange(is_used.size).reshape(is_used.shape)
    index_in_cube = cube_indices.transpose(np.argsort(to_cube))[problem.is_used]

    correlation = quantity_correlations(
        estimate, selection.quantities, is_used.swapaxes(0, 1), problem.error_kind.axis
    )
    eigenvalues, eigenvectors = np.linalg.eigh(correlation.swapaxes(0, 1))
    # A quantity that follows from the others keeps its error, but adds no degree of freedom.
    is_redundant = eigenvalues <= _ZERO_EIGENVALUE
    can_scatter = np.cumsum(is_used, axis=2) > is_redundant.sum(axis=2, keepdims=True)
    scale = np.sqrt(np.where(is_redundant, 1, eigenvalues))
    decorrelate = eigenvectors / scale[..., None, :] @ eigenvectors.swapaxes(2, 3)

    def whiten_each_channel(columns: FloatArray) -> FloatArray:
        """Take (used point, column) to (range, channel × quantity, column)."""
        n_columns = columns.shape[1]
        cube = np.zeros((is_used.size, n_columns))
        cube[index_in_cube] = columns / errors[:, None]
        whitened = decorrelate @ cube.reshape(*is_used.shape, n_columns)
        return whitened.reshape(n_ranges, -1, n_columns)

    from_reference = None
    if problem.is_joint:
        shifts = _reference_shifts_of(problem, estimate, with_full_covariance=False)
        whitened_shifts = whiten_each_channel(shifts[problem.is_used])
        from_reference = LowRankCovariance.from_shifts(whitened_shifts, REFERENCE_SHIFT_SIGNS)

    def apply_weights(columns: FloatArray) -> FloatArray:
        whitened = whiten_each_channel(columns)
        if from_reference is not None:
            whitened = from_reference.whiten(whitened)
        return whitened.reshape(is_used.size, -1)[index_in_cube]

    return ResidualWhitener(
        apply_weights=apply_weights,
        shared_shifts=noise_shifts,
        can_scatter=can_scatter.ravel()[index_in_cube],
    )


def whiteners_from_covariance(
    problem: Problem, estimate: Estimate, covariance: xr.Dataset
) -> list[ResidualWhitener]:
    """Whiten each frequency range, with the result of ``.xt.error_covariance``."""
    selection = problem.selection
    all_gradients = _gradients_by_cross(problem)
    K, n_effective = read_covariance(covariance, selection.spectra)
    errors = problem.read("error")
    cross_noise = selection.get("cross_noise")
    noise_shifts = noise_level_shifts_of(problem)
    curve_of_point = np.nonzero(problem.is_used)[0]
    reference_power_shift = _reference_shifts_of(problem, estimate, with_full_covariance=True)[
        ..., 0
    ]

    whiteners = []
    for curve, n in enumerate(selection.spectra["n_averaged"].values):
        is_used = problem.is_used[curve]
        channels = np.nonzero(is_used)[1]
        if n_effective[curve] <= len(channels) + 2:
            raise ValueError(
                f"covariance=: an effective N of {n_effective[curve]:.0f} at "
                f"{selection.curve_bins.describe(curve)} is too few to estimate the covariance of "
                f"{len(channels)} points. Use wider ranges or bands."
            )
        gradients = all_gradients[curve][is_used]
        matrix = real_covariance(K[curve][np.ix_(channels, channels)], gradients)
        if not np.all(np.diagonal(matrix) > 1e-9 * errors[curve][is_used] ** 2):
            raise ValueError(
                "covariance=: a channel that is the whole reference cannot scatter. Leave it out "
                "with limits=."
            )

        if problem.is_joint:
            reference_shift = reference_power_shift[curve][is_used]
        else:
            # G_raw rises and falls with the reference's power, but the subtracted noise does not.
            reference_shift = gradients.real * cross_noise[curve, channels] / np.sqrt(n)
        shared_shifts = np.column_stack([reference_shift, noise_shifts[curve_of_point == curve]])
        whiteners.append(
            ResidualWhitener.from_covariance(matrix, shared_shifts, n_effective[curve])
        )
    return whiteners


def _gradients_by_cross(problem: Problem) -> ComplexArray:
    selection = problem.selection

    def gradient_of(quantity: str) -> ComplexArray:
        gradient = gradient_by_cross(selection.estimate, quantity)
        if gradient is None or selection.axis != "energy":
            raise ValueError(
                "covariance= describes the cross-spectrum against energy. Use it with frequency=, "
                "for real and imaginary parts, modulus, phase, time lag or covariance."
            )
        return selection.as_curves(gradient)

    gradients = problem.stack(gradient_of) * problem.edit_factor
    if problem.error_kind.is_jackknife:  # keep the correlations of K, but use the measured sizes
        formula_errors = nan_unless_positive(problem.read("error_energy"))
        gradients = gradients * problem.read("error_jackknife_energy") / formula_errors
    return gradients
