"""Solve a fit by χ²."""

from typing import Any

import numpy as np
import xarray as xr

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.fit.correlations import correlated_blocks, fitted_level_shifts, reference_errors
from xtiming.fit.least_squares import Block, Solution, least_squares
from xtiming.fit.problem import Problem
from xtiming.spectra import schema
from xtiming.spectra.errors import Edits
from xtiming.spectra.result import error_kind


def solve(
    problem: Problem, covariance: xr.Dataset | None, reference_error: bool
) -> tuple[Solution, xr.Dataset]:
    """The best fit, and the data with their model and residuals."""
    selection, predict, used = problem.selection, problem.predictor(), problem.usable()
    values, errors, periods = (
        problem.variable("value"),
        problem.variable("error"),
        problem.periods(),
    )
    kind = error_kind(selection.spectra.attrs)
    if reference_error and kind not in ("energy", "jackknife_energy") and covariance is None:
        raise ValueError(
            "reference_error adds what the errors along energy leave out, and this fit uses "
            f"{kind!r} errors. Leave it out."
        )

    def residuals(parameters: Array) -> Array:
        difference = values - predict(parameters)
        turns = np.divide(difference, periods, out=np.zeros_like(periods), where=periods > 0)
        return difference - np.round(turns) * periods

    start = problem.start
    limits = np.array([problem.model.bounds.get(name, (None, None)) for name in start], dtype=float)
    limits = np.where(np.isnan(limits), [-np.inf, np.inf], limits)
    first = np.array(list(start.values()))
    if np.any((first < limits[:, 0]) | (first > limits[:, 1]) | (limits[:, 0] >= limits[:, 1])):
        raise ValueError(f"The starting values {start} are outside their bounds. Give initial=.")
    if not np.isfinite(residuals(first)[used]).all():
        raise ValueError(
            f"The model is NaN or infinite at its starting values {start}. Give initial=."
        )
    if covariance is not None and Edits.of(selection.spectra):
        warn(
            "These spectra hold values or errors of your own, and covariance= describes the "
            "unedited ones. It takes the place of your errors; to use yours, leave it out."
        )
    if covariance is None:
        blocks = [Block.independent(errors[used], fitted_level_shifts(problem, used))]
    else:
        blocks = correlated_blocks(problem, used, covariance)
    shifts = reference_errors(problem, used, covariance is not None) if reference_error else []
    solution = least_squares(lambda p: residuals(p)[used], first, limits, blocks, shifts)
    if periods.any():
        # Lags a whole turn apart fit equally well: take the one nearest the measured values.
        near = least_squares(lambda p: (values - predict(p))[used], first, limits, blocks)
        near = least_squares(lambda p: residuals(p)[used], near.parameters, limits, blocks, shifts)
        solution = near if near.chi2 < solution.chi2 + 1 else solution
    _report(solution, list(start))
    model, residual = predict(solution.parameters), residuals(solution.parameters)
    dims = (selection.dims[0], "quantity", selection.dims[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        added: dict[str, Any] = {
            "model": model,
            "residual": residual / errors,
            "ratio": values / model,
        }
    added["used"] = used
    table = selection.spectra.sel(quantity=selection.quantities)
    table = table.assign({name: (dims, array) for name, array in added.items()})
    return solution, schema.restored(table)


def _report(solution: Solution, names: list[str]) -> None:
    if not solution.converged:
        warn("The fit did not converge. Give starting values nearer the answer, with initial=.")
    troubles = {
        "The data do not fix {}, whose errors are NaN. Hold one with fixed=.": np.isnan(
            np.diagonal(solution.covariance)
        ),
        "The fit ended on the bound of {}, so its errors do not hold.": solution.at_bound,
    }
    for message, which in troubles.items():
        if which.any():
            warn(message.format(", ".join(np.array(names)[which])))
