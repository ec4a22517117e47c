"""`.xt.fit`: choose the errors and the response, solve, and label the result."""

from dataclasses import replace

import numpy as np
import xarray as xr

from xtiming._typing import PathLike, Physical
from xtiming.fit.chi2 import solve
from xtiming.fit.problem import Problem
from xtiming.fit.result import FitResult
from xtiming.fit.wrapping import Model
from xtiming.spectra.errors import errors_along
from xtiming.spectra.folding import folded, require_response
from xtiming.spectra.select import Selection
from xtiming.stats.errors import JACKKNIFE
from xtiming.stats.quantities import AMPLITUDES


def fit_spectra(
    selection: Selection,
    model: Model,
    *,
    limits: Physical,
    response: PathLike | None,
    arf: PathLike | None,
    free_norm: bool | None,
    errors: str | None,
    covariance: xr.Dataset | None,
    reference_error: bool,
) -> FitResult:
    """See `Accessor.fit`."""
    several = len(selection.curves) > 1
    if free_norm is None:
        free_norm = (
            set(selection.quantities) <= {*AMPLITUDES, "power"} and selection.axis == "energy"
        )
    if errors in (None, JACKKNIFE) and covariance is None and several and not free_norm:
        # The model then predicts both axes, so the reference's scatter counts (section 6.2).
        selection = replace(selection, spectra=errors_along(selection.spectra, "frequency", None))
    require_response(response, arf)
    matrix = None
    if response is not None:
        selection, matrix = folded(selection, response, arf)
    problem = Problem(selection, model, matrix, free_norm, limits)
    solution, residuals = solve(problem, covariance, reference_error)
    sigmas = np.sqrt(np.diagonal(solution.covariance))
    return FitResult(
        dict(zip(problem.start, solution.parameters.tolist(), strict=True)),
        dict(zip(problem.start, sigmas.tolist(), strict=True)),
        solution.covariance,
        solution.chi2,
        solution.dof,
        solution.null_probability,
        residuals.attrs["errors"] if covariance is None else "full covariance",
        selection.axis,
        residuals,
    )
