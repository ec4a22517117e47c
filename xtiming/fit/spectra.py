"""`.xt.fit`: choose the statistic, the errors and the response, solve, and label the result."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xtiming._messages import check_choice, warn
from xtiming._typing import Array, PathLike, Physical
from xtiming.data.units import as_count
from xtiming.fit.chi2 import Chi2, warn_of_doubts
from xtiming.fit.correlations import reference_errors
from xtiming.fit.likelihood import Likelihood
from xtiming.fit.problem import Problem
from xtiming.fit.result import FitResult
from xtiming.fit.sampling import sampler, warn_of_rates_a_band
from xtiming.fit.solving import Statistic, solve
from xtiming.fit.troubles import troubles_of
from xtiming.fit.whittle import Whittle, require_powers, whittle_suits
from xtiming.fit.wrapping import Model
from xtiming.spectra.dataset import ALONG_ENERGY, JACKKNIFE_ALONG_ENERGY, VALUE_DIMS, with_all_dims
from xtiming.spectra.error_bars import change_errors, find_edits, with_errors_for_axis
from xtiming.spectra.folding import (
    band_width_factors,
    in_absolute_units,
    read_response_for,
    refuse_arf_without_response,
)
from xtiming.spectra.select import Selection
from xtiming.stats.quantities import AMPLITUDES


@dataclass(frozen=True, eq=False)
class Options:
    """The arguments of `Accessor.fit` that do not choose the points or the model."""

    limits: Physical
    response: PathLike | None
    arf: PathLike | None
    free_norm: bool | None
    errors: str | None
    covariance: xr.Dataset | None
    reference_error: bool
    statistic: str
    per_kev: bool | None
    max_steps: int


def _problem(selection: Selection, model: Model, options: Options) -> Problem:
    free_norm, spectra = options.free_norm, selection.spectra
    if free_norm is None:
        free_norm = (
            set(selection.quantities) <= {*AMPLITUDES, "power"} and selection.axis == "energy"
        )
    joint = (
        len(selection.curve_bins) > 1 < spectra.sizes["channel"]
        and (selection.axis == "frequency" or not free_norm)
        and options.errors in (None, "jackknife")
        and spectra.attrs["errors"] in (*("energy", "frequency"), "jackknife")
        and options.statistic != "whittle"
        and not find_edits(spectra).has_custom_errors
    )
    if joint:
        measured = spectra.attrs["errors"] == "jackknife"
        spectra = (
            change_errors(spectra, "jackknife", along="energy")
            if measured
            else change_errors(spectra, "energy")
        )
    elif len(selection.curve_bins) > 1 and not free_norm and options.errors is None:
        spectra = with_errors_for_axis(spectra, "frequency", None)
    selection, response = replace(selection, spectra=spectra), None
    refuse_arf_without_response(options.response, options.arf)
    if options.response is not None:
        response = read_response_for(selection, options.response, options.arf)
        selection = in_absolute_units(selection)
    elif options.per_kev:
        selection = in_absolute_units(selection)
    elif options.per_kev is None:
        warn_of_rates_a_band(selection)
    per_kev = bool(options.per_kev) and response is None
    factor = band_width_factors(selection) if per_kev else 1.0
    sample = sampler(selection, response, per_kev)
    return Problem(selection, model, sample, factor, free_norm, joint, options.limits)


def _statistic(problem: Problem, options: Options) -> Statistic:
    name = check_choice(options.statistic, ("auto", "chi2", "whittle"), "statistic")
    if name == "whittle" and options.covariance is not None:
        raise ValueError('covariance= is for χ². Give it or statistic="whittle", not both.')
    if name == "whittle":
        require_powers(problem)
    if name == "whittle" or (
        name == "auto" and options.covariance is None and whittle_suits(problem)
    ):
        return Whittle(problem)
    warn_of_doubts(problem, options.covariance)
    return Chi2(problem, options.covariance)


def _systematic_shifts(problem: Problem, options: Options) -> list[tuple[int, Array]]:
    if not options.reference_error or problem.joint:  # a joint fit has allowed for them
        return []
    if (
        problem.error_kind not in (ALONG_ENERGY, JACKKNIFE_ALONG_ENERGY)
        and options.covariance is None
    ):
        raise ValueError(
            "reference_error adds what the errors along energy leave out, and this fit uses "
            f"{problem.error_kind.name!r} errors. Leave it out."
        )
    return reference_errors(problem, options.covariance is not None)


def _residuals(problem: Problem, parameters: Array, errors: Array) -> xr.Dataset:
    """The data with their model, its components and the residuals."""
    selection, model = problem.selection, problem.predict(parameters)
    dims = (selection.dims[0], "quantity", selection.dims[1])
    with np.errstate(divide="ignore", invalid="ignore"):
        added: dict[str, Any] = {
            "model": (dims, model),
            "error_at_model": (dims, errors),
            "residual": (dims, problem.residuals(parameters) / errors),
            "ratio": (dims, problem.values / model),
            "used": (dims, problem.used),
        }
    table = with_all_dims(selection.spectra.sel(quantity=selection.quantities).assign(added))
    if components := problem.components(parameters):
        each = xr.Variable(("component", *dims), np.array([*components.values()]))
        table["component_model"] = each.transpose("component", *VALUE_DIMS)
        table.coords["component"] = list(components)
    return table


def fit_spectra(selection: Selection, model: Model, options: Options) -> FitResult:
    """See `Accessor.fit`."""
    max_steps = as_count(options.max_steps, "max_steps")
    problem = _problem(selection, model, options)
    statistic, names = _statistic(problem, options), list(problem.start)
    solution = solve(problem, statistic, max_steps, _systematic_shifts(problem, options))
    best, converged = solution.parameters, solution.converged
    troubles = troubles_of(
        names, converged, solution.loose, solution.at_bound, max_steps, "initial="
    )
    for trouble in troubles:
        warn(trouble)
    unknown = solution.loose | solution.at_bound | (not converged)
    covariance = np.where(unknown | unknown[:, None], np.nan, solution.covariance)
    chi2, probability = statistic.goodness(solution)
    formula = problem.selection.spectra.attrs["errors"]
    formula = formula if options.covariance is None else "full covariance"
    return FitResult(
        dict(zip(names, best.tolist(), strict=True)),
        dict(zip(names, np.sqrt(np.diagonal(covariance)).tolist(), strict=True)),
        covariance,
        chi2,
        solution.dof,
        probability if converged else np.nan,
        formula + " and reference" * problem.joint,
        selection.axis,
        _residuals(problem, best, statistic.errors(best)),
        statistic=type(statistic).__name__.lower(),
        troubles=troubles,
        _likelihood=Likelihood(statistic.objective(best), problem.bounds, solution),
    )
