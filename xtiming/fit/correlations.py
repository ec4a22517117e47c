"""The errors that the points of a fit share."""

import numpy as np
import xarray as xr

from xtiming._typing import Array
from xtiming.fit.least_squares import Block
from xtiming.fit.problem import Problem
from xtiming.spectra.covariance import covariance_for
from xtiming.spectra.errors import Edits
from xtiming.spectra.result import error_kind, estimate_of, noise_shifts
from xtiming.stats.covariance import SHIFT_SIGNS, gradient, projected, reference_shifts
from xtiming.stats.errors import JACKKNIFE
from xtiming.stats.moments import positive


def fitted_level_shifts(problem: Problem, used: Array) -> Array:
    """The errors of fitted noise levels, as (used point, shift). Each moves a single channel."""
    selection, spectra = problem.selection, problem.selection.spectra
    shifts = noise_shifts(estimate_of(spectra), error_kind(spectra.attrs), spectra.attrs)
    if not shifts:
        return np.zeros((used.sum(), 0))
    factor = dict(zip(spectra["quantity"].values, Edits.of(spectra).factor.T, strict=True))
    channel = problem.stacked(lambda _: selection.oriented(spectra["channel"].values[:, None]))[
        used
    ]
    own = channel[:, None] == np.unique(channel)

    def columns(shift: dict[str, Array]) -> Array:
        moved = problem.stacked(lambda name: selection.oriented(shift[name] * factor[name].T))
        return moved[used][:, None] * own

    return np.hstack([columns(shift) for shift in shifts])


def correlated_blocks(problem: Problem, used: Array, covariance: xr.Dataset) -> list[Block]:
    """One block a range, from the result of `.xt.error_covariance`."""
    selection = problem.selection
    estimate = estimate_of(selection.spectra)
    slopes = {name: gradient(estimate, name) for name in selection.quantities}
    if selection.axis != "energy" or any(slope is None for slope in slopes.values()):
        raise ValueError(
            "covariance= describes the cross-spectrum against energy. It serves its real and "
            "imaginary parts, modulus, phase, time lag and covariance, with frequency=."
        )
    (matrices, effective), blocks = covariance_for(covariance, selection.spectra), []
    gradients = problem.stacked(lambda name: np.asarray(slopes[name]).T)
    if selection.spectra.attrs["errors"] == JACKKNIFE:  # keep K's correlations, at measured sizes
        formula = problem.variable("error_energy")
        gradients = gradients * problem.variable("error_jackknife_energy") / positive(formula)
    shared_noise, levels = selection.get("cross_noise"), fitted_level_shifts(problem, used)
    for curve, n in enumerate(selection.spectra["n_averaged"].values):
        channels, along = np.nonzero(used[curve])[1], gradients[curve][used[curve]]
        if effective[curve] <= len(channels) + 2:
            raise ValueError(
                f"covariance=: an effective N of {effective[curve]:.0f} at "
                f"{selection.curves.text(curve)} is too few to estimate the covariance of "
                f"{len(channels)} points. Use wider ranges or bands."
            )
        matrix = projected(matrices[curve][np.ix_(channels, channels)], along)
        if not np.all(
            np.diagonal(matrix) > 1e-9 * problem.variable("error")[curve][used[curve]] ** 2
        ):
            raise ValueError(
                "covariance=: a channel that is the whole reference cannot scatter. Leave it out "
                "with limits=."
            )
        # G_raw follows the reference's power, and the noise that is subtracted from it does not.
        common = along.real * shared_noise[curve, channels] / np.sqrt(n)
        rows = np.nonzero(used)[0] == curve
        common = np.column_stack([common, levels[rows]])
        blocks.append(Block.correlated(matrix, common, effective[curve]))
    return blocks


def reference_errors(
    problem: Problem, used: Array, given_reference: bool
) -> list[tuple[int, Array]]:
    """The reference's systematic errors, which are independent from range to range."""
    estimate = estimate_of(problem.selection.spectra)
    measured = problem.selection.spectra.attrs["errors"] == JACKKNIFE
    n = problem.selection.spectra[f"reference_n_{JACKKNIFE if measured else 'effective'}"].values
    modes = {mode: np.zeros(used.shape) for mode in SHIFT_SIGNS}
    for at, name in enumerate(problem.selection.quantities):
        for mode, shift in reference_shifts(estimate, n, name, given_reference).items():
            modes[mode][:, at] = shift.T
    return [
        (SHIFT_SIGNS[mode], np.where(own[:, None, None], shift, 0.0)[used])
        for own in np.eye(len(used), dtype=bool)
        for mode, shift in modes.items()
    ]
