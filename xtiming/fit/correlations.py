"""The errors that the points of a fit share."""

import numpy as np
import xarray as xr

from xtiming._typing import Array
from xtiming.fit.blocks import Block, Shared
from xtiming.fit.problem import Problem
from xtiming.spectra.dataset import read_metadata
from xtiming.spectra.error_bars import fitted_noise_shifts
from xtiming.spectra.error_covariance import read_covariance
from xtiming.stats.at_model import correlations
from xtiming.stats.channel_covariance import (
    REFERENCE_SHIFT_SIGNS,
    gradient_by_cross,
    real_covariance,
    reference_shifts,
)
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import Estimate

_REPEATED = 1e-5  # an eigenvalue of a correlation matrix that is zero but for numerical derivatives


def fitted_level_shifts(problem: Problem) -> Array:
    """The errors of fitted noise levels, as (used point, shift). Each moves a single channel."""
    selection, spectra, used = problem.selection, problem.selection.spectra, problem.used
    shifts = fitted_noise_shifts(problem.estimate, problem.error_kind, read_metadata(spectra))
    if not shifts:
        return np.zeros((used.sum(), 0))
    channel = problem.stacked(lambda _: selection.get("channel"))[used]
    own = channel[:, None] == np.unique(channel)

    def columns(shift: dict[str, Array]) -> Array:
        moved = problem.stacked(lambda name: selection.as_curves(shift[name])) * problem.edit_factor
        return moved[used][:, None] * own

    return np.hstack(
        [
            columns({name: shift[..., index] for name, shift in shifts.items()})
            for index in range(shifts["power"].shape[-1])
        ]
    )


def correlated_blocks(problem: Problem, covariance: xr.Dataset, at_model: Estimate) -> list[Block]:
    """One block a range, from the result of `.xt.error_covariance`."""
    selection, used, estimate = problem.selection, problem.used, problem.estimate
    slopes = {name: gradient_by_cross(estimate, name) for name in selection.quantities}
    if selection.axis != "energy" or any(slope is None for slope in slopes.values()):
        raise ValueError(
            "covariance= describes the cross-spectrum against energy. It serves its real and "
            "imaginary parts, modulus, phase, time lag and covariance, with frequency=."
        )
    (matrices, effective), blocks = read_covariance(covariance, selection.spectra), []
    gradients = problem.stacked(lambda name: np.asarray(slopes[name]).T)
    if selection.spectra.attrs["errors"] == "jackknife":  # keep K's correlations, at measured sizes
        formula = problem.variable("error_energy")
        gradients = (
            gradients * problem.variable("error_jackknife_energy") / nan_unless_positive(formula)
        )
    shared_noise, levels = selection.get("cross_noise"), fitted_level_shifts(problem)
    of_power = reference_modes(problem, at_model, True)[..., 0]
    for curve, n in enumerate(selection.spectra["n_averaged"].values):
        channels, along = np.nonzero(used[curve])[1], gradients[curve][used[curve]]
        if effective[curve] <= len(channels) + 2:
            raise ValueError(
                f"covariance=: an effective N of {effective[curve]:.0f} at "
                f"{selection.curve_bins.describe(curve)} is too few to estimate the covariance of "
                f"{len(channels)} points. Use wider ranges or bands."
            )
        matrix = real_covariance(matrices[curve][np.ix_(channels, channels)], along)
        if not np.all(
            np.diagonal(matrix) > 1e-9 * problem.variable("error")[curve][used[curve]] ** 2
        ):
            raise ValueError(
                "covariance=: a channel that is the whole reference cannot scatter. Leave it out "
                "with limits=."
            )
        # G_raw follows the reference's power, and the noise that is subtracted from it does not.
        common = along.real * shared_noise[curve, channels] / np.sqrt(n)
        if problem.joint:
            common = of_power[curve][used[curve]]
        rows = np.nonzero(used)[0] == curve
        common = np.column_stack([common, levels[rows]])
        blocks.append(Block.correlated(matrix, common, effective[curve]))
    return blocks


def reference_modes(problem: Problem, estimate: Estimate, given_reference: bool) -> Array:
    """`reference_shifts` of the points, along a last axis in the order of `SHIFT_SIGNS`."""
    selection = problem.selection
    measured = selection.spectra.attrs["errors"] == "jackknife"
    n = selection.spectra[f"reference_n_{'jackknife' if measured else 'effective'}"].values
    modes = np.zeros((*problem.used.shape, len(REFERENCE_SHIFT_SIGNS)))
    for at, name in enumerate(selection.quantities):
        for mode, shift in enumerate(
            reference_shifts(estimate, n, name, with_full_covariance=given_reference)
        ):
            modes[:, at, :, mode] = selection.as_curves(np.asarray(shift))
    return np.nan_to_num(modes * (problem.edit_factor * problem.used)[..., None])


def reference_errors(problem: Problem, given_reference: bool) -> list[tuple[int, Array]]:
    """The reference's systematic errors, which are independent from range to range."""
    modes = reference_modes(problem, problem.estimate, given_reference)[problem.used]
    ranges = problem.stacked(lambda _: problem.selection.get("frequency"))[problem.used]
    return [
        (sign, shift * (ranges == one))
        for one in np.unique(ranges)
        for sign, shift in zip(REFERENCE_SHIFT_SIGNS, modes.T, strict=True)
    ]


def range_block(problem: Problem, estimate: Estimate, errors: Array) -> Block:
    """For `errors` of the used points, with what the points of each frequency range share.

    The quantities of one channel are correlated. In a joint fit, the reference moves all the
    channels too. The shifts of fitted noise levels are not in `errors`.
    """
    selection, used, common = problem.selection, problem.used, fitted_level_shifts(problem)
    if len(selection.quantities) == 1 and not problem.joint:
        return Block.independent(errors, common)
    order = (0, 2, 1) if selection.axis == "energy" else (2, 0, 1)  # to range, channel, quantity
    inside = used.transpose(order)
    among = correlations(
        estimate, selection.quantities, inside.swapaxes(0, 1), problem.error_kind.axis
    )
    values, vectors = np.linalg.eigh(among.swapaxes(0, 1))
    # Quantities that repeat one another keep their own errors, and add no degree of freedom.
    scatters = values > _REPEATED
    unmix = vectors / np.sqrt(np.where(scatters, values, 1))[..., None, :] @ vectors.swapaxes(2, 3)
    free = np.cumsum(inside, axis=2) > np.sum(~scatters, axis=2, keepdims=True)
    places = np.arange(used.size).reshape(inside.shape).transpose(np.argsort(order))[used]

    def within_channels(columns: Array) -> Array:
        cube = np.zeros((used.size, columns.shape[1]))
        cube[places] = columns / errors[:, None]
        return (unmix @ cube.reshape(*inside.shape, -1)).reshape(len(inside), inside[0].size, -1)

    modes = reference_modes(problem, estimate, False)[used] * problem.joint
    shared = Shared.of(within_channels(modes), REFERENCE_SHIFT_SIGNS)
    return Block(
        lambda columns: shared.whitened(within_channels(columns)).reshape(used.size, -1)[places],
        free.ravel()[places],
        common,
    )
