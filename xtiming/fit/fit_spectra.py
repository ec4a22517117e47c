"""``.xt.fit``: choose the errors, the forward model and the statistic, and label the result."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import xarray as xr

from xtiming._messages import check_choice, warn
from xtiming._typing import ErrorName, FloatArray, PathLike, RangesLike
from xtiming.data.units import as_count
from xtiming.fit.chi2 import MIN_N_FOR_WEIGHTS, Chi2
from xtiming.fit.forward_model import LINEAR_QUANTITIES, ForwardModel, warn_if_bands_unequal
from xtiming.fit.frequency_response import describe_time_bins
from xtiming.fit.likelihood import Likelihood
from xtiming.fit.problem import Problem
from xtiming.fit.result import FitResult, LiveModel, make_fit_result
from xtiming.fit.solve import Solution, Statistic, solve
from xtiming.fit.user_model import Model
from xtiming.fit.whitening import SystematicShift, reference_systematics
from xtiming.fit.whittle import Whittle, check_whittle, suits_whittle
from xtiming.spectra.dataset import (
    ALONG_ENERGY,
    JACKKNIFE_ALONG_ENERGY,
    VALUE_DIMS,
    read_ranges,
    with_all_dims,
)
from xtiming.spectra.error_bars import change_errors, with_errors_for_axis
from xtiming.spectra.folding import (
    band_width_factors,
    in_absolute_units,
    read_response_for,
    refuse_arf_without_response,
)
from xtiming.spectra.select import Selection
from xtiming.stats.quantities import AMPLITUDES

StatisticName: TypeAlias = Literal["auto", "chi2", "whittle"]

#: In a range of more octaves than this, the mean of a model differs from its central value.
_WIDE_OCTAVES = 0.6


def fit_spectra(
    selection: Selection,
    model: Model,
    *,
    limits: RangesLike | None,
    response: PathLike | None,
    arf: PathLike | None,
    free_norm: bool | None,
    errors: ErrorName | None,
    covariance: xr.Dataset | None,
    reference_error: bool,
    statistic: StatisticName,
    per_kev: bool | None,
    max_steps: int,
    intrinsic: bool | None,
) -> FitResult:
    """Fit a model to a selection of spectra. See `Accessor.fit`."""
    max_steps = as_count(max_steps, "max_steps")
    check_choice(statistic, get_args(StatisticName), "statistic")
    refuse_arf_without_response(response, arf)
    selection = selection.sort()  # the first curve sets the normalisation

    if free_norm is None:
        are_amplitudes = set(selection.quantities) <= {*AMPLITUDES, "power"}
        free_norm = are_amplitudes and selection.axis == "energy"
    is_joint = statistic != "whittle" and _is_joint(selection, free_norm=free_norm, errors=errors)
    if is_joint:
        selection = _with_errors_along_energy(selection)
    elif len(selection.curve_bins) > 1 and not free_norm and errors is None:
        spectra = with_errors_for_axis(selection.spectra, "frequency", None)
        selection = replace(selection, spectra=spectra)

    instrument_response = None
    model_factor: FloatArray | float = 1.0
    if response is not None:
        instrument_response = read_response_for(selection, response, arf)
        selection = in_absolute_units(selection)
    elif per_kev:
        model_factor = band_width_factors(selection)
        selection = in_absolute_units(selection)
    elif per_kev is None:
        warn_if_bands_unequal(selection)

    problem = Problem(
        selection=selection,
        model=model,
        forward_model=ForwardModel(
            selection=selection, response=instrument_response, per_kev=bool(per_kev)
        ),
        model_factor=model_factor,
        free_norm=free_norm,
        is_joint=is_joint,
        limits=limits,
    )
    problem = _with_time_bins(problem) if intrinsic else _where_model_is_defined(problem)
    return _fit_problem(
        problem,
        statistic_name=statistic,
        covariance=covariance,
        reference_error=reference_error,
        max_steps=max_steps,
        checks_time_bins=intrinsic is None,
    )


def _fit_problem(
    problem: Problem,
    *,
    statistic_name: StatisticName,
    covariance: xr.Dataset | None,
    reference_error: bool,
    max_steps: int,
    checks_time_bins: bool,
) -> FitResult:
    statistic = _choose_statistic(problem, statistic_name, covariance)
    troubles: tuple[str, ...] = ()
    if isinstance(statistic, Chi2):
        if statistic.weights_need_averages:
            problem, troubles = _without_few_averages(problem)
        statistic = Chi2(problem, covariance)
        statistic.warn_if_doubtful()

    def unwrapped(parameters: FloatArray) -> FloatArray:
        return (problem.values - problem.predict(parameters))[problem.is_used]

    solution = solve(
        statistic,
        problem.start,
        problem.bounds,
        max_steps=max_steps,
        systematics=_reference_systematics(problem, covariance) if reference_error else [],
        unwrapped=unwrapped if problem.periods.any() else None,
    )
    if checks_time_bins:
        _warn_if_time_bins_matter(problem, statistic, solution)

    def fit_again(start: Mapping[str, float]) -> FitResult:
        model = replace(problem.model, start={name: start[name] for name in problem.model.start})
        return _fit_problem(
            replace(problem, model=model, start_of_scales=start),
            statistic_name=statistic_name,
            covariance=covariance,
            reference_error=reference_error,
            max_steps=max_steps,
            checks_time_bins=checks_time_bins,
        )

    error_formula: str = problem.error_kind.name if covariance is None else "full covariance"
    if problem.is_joint:
        error_formula += " and reference"
    best = solution.optimum.parameters
    return make_fit_result(
        list(problem.start),
        Likelihood(residuals=statistic.residuals(best), bounds=problem.bounds, solution=solution),
        LiveModel(lambda parameters: problem.as_cube(problem.predict(parameters)), fit_again),
        goodness=statistic.goodness_of_fit(solution),
        max_steps=max_steps,
        troubles=troubles,
        error_formula=error_formula,
        axis="energy" if problem.selection.axis == "energy" else "frequency",
        residuals=_residuals_dataset(problem, best, statistic.errors(best)),
        statistic=statistic.name,
        _spectra=problem.selection.spectra,
    )


def _is_joint(selection: Selection, *, free_norm: bool, errors: ErrorName | None) -> bool:
    """Return whether χ² should include the scatter that the reference gives to all channels."""
    if len(selection.curve_bins) == 1 or selection.spectra.sizes["channel"] == 1:
        return False
    if selection.axis == "energy" and free_norm:  # the normalisations absorb that scatter
        return False
    # If the user has chosen particular errors, they are used as they are.
    kind = selection.metadata.error_kind
    return (
        errors in (None, "jackknife")
        and (kind.is_ingram2019 or kind.is_jackknife)
        and not selection.edits.has_custom_errors
    )


def _with_errors_along_energy(selection: Selection) -> Selection:
    if selection.metadata.error_kind.is_jackknife:
        spectra = change_errors(selection.spectra, "jackknife", along="energy")
    else:
        spectra = change_errors(selection.spectra, "energy")
    return replace(selection, spectra=spectra)


def _change_forward_model(problem: Problem, **changes: Any) -> Problem:
    return replace(problem, forward_model=replace(problem.forward_model, **changes))


def _where_model_is_defined(problem: Problem) -> Problem:
    """A model may be a table that knows only the frequencies of the data. Then use only those."""
    start = np.array(list(problem.start.values()))
    if problem.try_to_predict(start) is not None:
        return problem
    simpler = _change_forward_model(problem, at_data_only=True)
    has_wide_ranges = read_ranges(problem.selection.spectra).n_octaves.max() > _WIDE_OCTAVES
    is_approximate = has_wide_ranges or problem.selection.metadata.detrend != "none"
    if is_approximate and simpler.try_to_predict(start) is not None:
        warn(
            "The model fails between or beyond the frequencies of the data, so the fit cannot "
            "allow for wide ranges or for detrending, and may be biased. Define the model at "
            "every frequency, or use narrow ranges."
        )
    return simpler


def _describes_aliases(problem: Problem) -> bool:
    """Return whether the model says how much power lies above the Nyquist frequency."""
    selection = problem.selection
    depends_on_frequency = selection.axis == "frequency" or problem.model.takes_other_axis
    return depends_on_frequency and set(selection.quantities) <= set(LINEAR_QUANTITIES)


def _with_time_bins(problem: Problem) -> Problem:
    if not _describes_aliases(problem):
        raise ValueError(
            "intrinsic=True needs a model of the power, or of the real and imaginary parts, that "
            "depends on frequency. No other model says what lies above the Nyquist frequency. "
            "Leave it out, and use a dt that is short enough not to matter."
        )
    return _change_forward_model(problem, intrinsic=True)


def _warn_if_time_bins_matter(problem: Problem, statistic: Statistic, solution: Solution) -> None:
    if problem.selection.axis == "energy" and not problem.model.takes_other_axis:
        return  # the model describes each range as it is
    best = solution.optimum.parameters
    with_time_bins = _change_forward_model(problem, intrinsic=True).try_to_predict(best)
    if with_time_bins is None:
        return
    change = (with_time_bins - problem.predict(best))[problem.is_used]
    shifts = solution.shifts_in_sigmas(statistic.whiten(best, change))
    warning = describe_time_bins(
        dict(zip(problem.start, shifts, strict=True)),
        can_be_corrected=_describes_aliases(problem),
    )
    if warning:
        warn(warning)


def _choose_statistic(
    problem: Problem, name: StatisticName, covariance: xr.Dataset | None
) -> Statistic:
    if name == "whittle":
        if covariance is not None:
            raise ValueError('covariance= is for χ². Give it or statistic="whittle", not both.')
        check_whittle(problem)
        return Whittle(problem)
    if name == "auto" and covariance is None and suits_whittle(problem):
        return Whittle(problem)
    return Chi2(problem, covariance)


def _without_few_averages(problem: Problem) -> tuple[Problem, tuple[str, ...]]:
    """Leave out the points whose weights would bias χ². If most are like that, return a trouble."""
    n = problem.read("n_averaged")[problem.is_chosen]
    has_few = n < MIN_N_FOR_WEIGHTS
    if not has_few.any():
        return problem, ()
    cause = (
        f"{has_few.sum()} points have N < {MIN_N_FOR_WEIGHTS}. Their errors follow their own "
        "values, which pulls a fit towards zero."
    )
    remedy = "Use wider frequency bins or a shorter segment, or fit with .xt.decompose."
    if n[has_few].sum() > n.sum() / 2 or np.sum(~has_few) <= len(problem.start):
        return problem, (f"{cause} {remedy}",)
    warn(f"{cause} They are left out. {remedy}")
    return replace(problem, min_averages=MIN_N_FOR_WEIGHTS), ()


def _reference_systematics(
    problem: Problem, covariance: xr.Dataset | None
) -> list[SystematicShift]:
    if problem.is_joint:  # its χ² includes them already
        return []
    if covariance is None and problem.error_kind not in (ALONG_ENERGY, JACKKNIFE_ALONG_ENERGY):
        raise ValueError(
            "reference_error adds what the errors along energy leave out, but this fit uses "
            f"{problem.error_kind.description}. Leave it out."
        )
    return reference_systematics(problem, with_full_covariance=covariance is not None)


def _residuals_dataset(problem: Problem, parameters: FloatArray, errors: FloatArray) -> xr.Dataset:
    """Add the model, its components and the residuals to the fitted spectra."""
    selection = problem.selection
    curve_dim, point_dim = selection.dims
    dims = (curve_dim, "quantity", point_dim)
    model = problem.predict(parameters)
    with np.errstate(divide="ignore", invalid="ignore"):
        variables: dict[str, Any] = {
            "model": (dims, model),
            "error_at_model": (dims, errors),
            "residual": (dims, problem.residuals(parameters) / errors),
            "ratio": (dims, problem.values / model),
            "used": (dims, problem.is_used),
        }
    dataset = with_all_dims(selection.spectra.sel(quantity=selection.quantities).assign(variables))

    components = problem.predict_components(parameters)
    if components:
        stacked = xr.Variable(("component", *dims), np.array(list(components.values())))
        dataset["component_model"] = stacked.transpose("component", *VALUE_DIMS)
        dataset.coords["component"] = list(components)
    return dataset
