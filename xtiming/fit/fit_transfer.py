"""``.xt.fit_transfer``: fit a transfer function to a matrix, and say how far to trust it."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import xarray as xr

from xtiming._messages import check_choice, warn
from xtiming._threads import one_blas_thread
from xtiming._typing import FloatArray, PathLike, RangesLike
from xtiming.data.units import as_count
from xtiming.fit.chi2 import chi2_and_p_value
from xtiming.fit.frequency_response import FrequencyResponse, describe_time_bins
from xtiming.fit.likelihood import Likelihood
from xtiming.fit.result import FitResult, LiveModel, make_fit_result
from xtiming.fit.solve import Solution, solve
from xtiming.fit.transfer_chi2 import TransferChi2, Weights
from xtiming.fit.transfer_model import (
    Octaves,
    SourcePower,
    TransferModel,
    estimate_source_power,
    measure_octaves,
)
from xtiming.fit.user_model import Bounds, bounds_as_rows, choose_free_parameters, read_defaults
from xtiming.fit.whitening import WhitenedResiduals
from xtiming.fit.wishart import POOR_FIT_P
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.io.response import Response
from xtiming.spectra.blocks import ENOUGH_BLOCKS, has_enough_blocks, warn_if_sorted_by_flux
from xtiming.spectra.dataset import VALUE_DIMS, make_variable
from xtiming.spectra.diagnostics import find_leaked_ranges
from xtiming.spectra.estimate import start_spectra
from xtiming.spectra.folding import (
    merge_photon_bins,
    read_response_for,
    refuse_arf_without_response,
)
from xtiming.spectra.full_matrix import whiten_matrix
from xtiming.spectra.matrix import read_matrices
from xtiming.spectra.prepare import PreparedData, Settings, prepare_matrix
from xtiming.spectra.reference import ReferenceLike
from xtiming.spectra.select import Selection
from xtiming.stats.detection import is_reference_detected
from xtiming.stats.jackknife import block_deviations
from xtiming.stats.moments import Moments
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import QUANTITIES

#: Where the errors come from. See `Accessor.fit_transfer`.
Scatter: TypeAlias = Literal["auto", "channels", "measured", "blocks"]

_METHOD = ".xt.fit_transfer"
#: The scatter is measured by default if every range has this many averages for each channel.
_AVERAGES_PER_CHANNEL = 10
#: Photon energies are merged to this width in ln E, unless that changes χ² by this much.
_MERGED_WIDTH = 0.01
_MAX_MERGING_CHI2 = 0.1
#: The power of the reference must be this many σ, in all the ranges together.
_MIN_REFERENCE_SIGMAS = 4
_MIN_SEGMENTS_FOR_LEAKAGE = 4
#: The mean leakage is known to about this fraction.
_LEAKAGE_ACCURACY = 0.2
#: With a higher fractional rms, a Gaussian source would have a negative flux at times.
_MAX_GAUSSIAN_RMS = 0.3


def fit_transfer(
    matrix: xr.Dataset,
    function: Callable[..., Any],
    settings: Settings,
    *,
    reference: ReferenceLike | None,
    frequencies: RangesLike | None,
    rebin: float | None,
    response: PathLike | None,
    arf: PathLike | None,
    scatter: Scatter,
    initial: Mapping[str, float],
    fixed: Mapping[str, float],
    bounds: Bounds,
    max_steps: int,
    intrinsic: bool | None,
) -> FitResult:
    """Fit a transfer function. See `Accessor.fit_transfer`."""
    matrices = read_matrices(matrix, _METHOD)
    check_choice(scatter, get_args(Scatter), "scatter")
    refuse_arf_without_response(response, arf)
    start = choose_free_parameters(
        _read_parameters(function, [*initial, *fixed]), initial, fixed, bounds
    )
    has_blocks = matrices.coords is not None and has_enough_blocks(
        matrices.summaries.blocks.exposure_fractions
    )
    if scatter == "blocks" and not has_blocks:
        raise ValueError(
            f'scatter="blocks" needs {ENOUGH_BLOCKS} blocks or more of similar exposure. Make the '
            "matrix with blocks=32, or leave scatter out."
        )

    prepared = prepare_matrix(matrices, settings, reference=reference)
    ranges, moments, finish = start_spectra(prepared, rebin=rebin, frequencies=frequencies)
    spectra = cache(finish)
    if np.any(ranges.first[1:] < ranges.stop[:-1]):
        raise ValueError(
            f"frequencies overlap, so {_METHOD} would count some twice. Separate them."
        )
    instrument = None
    if response is not None:
        instrument = read_response_for(Selection(spectra(), ["real"], "energy"), response, arf)

    # The matrices are small, so BLAS would spend longer starting threads than computing.
    with one_blas_thread():
        data = whiten_matrix(prepared, ranges, _METHOD, keeps_sub_bins=True)
        n_points = 2 * (data.is_used.sum() - 1) * len(ranges)
        if n_points <= len(start):
            raise ValueError(
                f"{data.is_used.sum()} channels in {len(ranges)} ranges give {n_points} numbers, "
                f"which are too few for {len(start)} parameters. Use more bands or ranges."
            )
        model = TransferModel(
            function=function,
            names=list(start),
            fixed=fixed,
            data=data,
            response=None if instrument is None else merge_photon_bins(instrument, _MERGED_WIDTH),
            frequency_response=FrequencyResponse(low=data.data.low, high=data.data.high),
        )
        uses_blocks = has_blocks and scatter in ("auto", "blocks")
        if uses_blocks:
            assert matrices.coords is not None
            warn_if_sorted_by_flux(matrices.summaries, matrices.coords)
        effects = {"intrinsic": bool(intrinsic), "leakage": _can_model_leakage(prepared, ranges)}
        octaves = measure_octaves(prepared)
        power = estimate_source_power(octaves, prepared.summary.metadata, **effects)
        fit = _TransferFit(
            model=model.with_frequency_response(power, **effects),
            octaves=octaves,
            source_power=power,
            models_leakage=effects["leakage"],
            intrinsic=intrinsic,
            moments=moments,
            spectra=spectra,
            whole_response=instrument,
            bounds=bounds_as_rows(start, bounds),
            scatter=scatter,
            uses_blocks=uses_blocks,
            max_steps=as_count(max_steps, "max_steps"),
        )
        return fit.run(start)


def _can_model_leakage(prepared: PreparedData, ranges: FrequencyRanges) -> bool:
    """Leakage depends on the power below the lowest frequency, which must then be well known."""
    is_steep = find_leaked_ranges(prepared.measured, [prepared.summary], ranges).any()
    return prepared.summary.metadata.n_segments >= _MIN_SEGMENTS_FOR_LEAKAGE and not is_steep


def _describe_high_rms(prepared: PreparedData, in_octaves: Octaves) -> str:
    octaves, moments = in_octaves
    is_detected = is_reference_detected(moments, moments.n)
    variance = np.sum(moments.reference_excess * octaves.bandwidth, where=is_detected)
    rate = prepared.pairing.channel_weights @ prepared.channel_rate
    if not 0 < _MAX_GAUSSIAN_RMS * rate < np.sqrt(variance):
        return ""
    return (
        f"The reference varies by {np.sqrt(variance) / rate:.0%} rms, so the source cannot be "
        "Gaussian, and the errors can be 10 to 30% too small. To measure them, use a matrix with "
        f"{ENOUGH_BLOCKS} blocks or more."
    )


def _read_parameters(function: Callable[..., Any], given_names: list[str]) -> dict[str, float]:
    is_function = callable(function) and not hasattr(function, "param_names")
    arguments = list(inspect.signature(function).parameters.values()) if is_function else []
    names = [argument.name for argument in arguments[:2]]
    if len(names) < 2 or names[0] == "frequency" or arguments[1].default is not arguments[1].empty:
        raise TypeError(
            "model must be a function that starts with energy and frequency, as in lambda energy, "
            "frequency, lag=0.01: xt.transfer.hard_lag(energy, frequency, lag); got "
            f"{function!r:.60}."
        )
    return read_defaults(arguments[2:], given_names)


@dataclass(frozen=True, eq=False, kw_only=True)
class _TransferFit:
    """Everything about a fit except its starting values."""

    model: TransferModel
    #: The data in the fitted ranges, and a function that returns them as users see them.
    moments: Moments
    spectra: Callable[[], xr.Dataset]
    #: The response before its photon energies were merged.
    whole_response: Response | None
    bounds: FloatArray
    scatter: Scatter
    uses_blocks: bool
    max_steps: int
    octaves: Octaves
    source_power: SourcePower
    models_leakage: bool
    intrinsic: bool | None

    def run(self, start_by_name: Mapping[str, float]) -> FitResult:
        """Fit from these starting values, and give any warnings."""
        start = np.array(list(start_by_name.values()))
        chi2 = self._make_chi2(start)
        solution = self._solve(chi2)
        best = solution.optimum.parameters
        weights = chi2.weights(solution.weights_at)

        if self.whole_response is not None:
            exact = replace(chi2, model=replace(chi2.model, response=self.whole_response))
            if np.sum(_change_of_residuals(chi2, exact, best, weights) ** 2) > _MAX_MERGING_CHI2:
                return replace(self, model=exact.model, whole_response=None).run(start_by_name)

        has_second_component = chi2.bias_of_second_component(best) > 1
        if has_second_component and chi2.measures_scatter:
            # V would only be a poor model of it.
            chi2 = replace(chi2, start=best, has_own_power=False)
            solution = self._solve(chi2)
        if self.uses_blocks:
            chi2, solution = self._with_errors_from_blocks(chi2, solution)
        return self._make_result(chi2, solution, has_second_component=has_second_component)

    def _make_chi2(self, start: FloatArray) -> TransferChi2:
        model = self.model
        with np.errstate(all="ignore"):
            if not np.isfinite(model.h(start)).all():
                raise ValueError(
                    "The model is NaN or infinite, or is zero in the reference, at its starting "
                    f"values {dict(zip(model.names, start.tolist(), strict=True))}. Give others as "
                    "initial=."
                )
            model = replace(model, fixed={**model.fixed, **_find_common_factors(model, start)})

        chi2 = TransferChi2(model=model, start=start, measures_scatter=self.scatter == "measured")
        averages_per_channel = chi2.n_effective.min() / model.data.is_used.sum()
        if self.scatter == "measured" and averages_per_channel < 3:
            raise ValueError(
                'scatter="measured" needs several averages for each channel, and one range has an '
                f"effective N of only {chi2.n_effective.min():.0f}. Use wider ranges or bands, or "
                "leave scatter out."
            )
        if self.scatter in ("auto", "blocks") and averages_per_channel >= _AVERAGES_PER_CHANNEL:
            return replace(chi2, measures_scatter=True)
        return chi2

    def _solve(self, chi2: TransferChi2) -> Solution:
        by_name = dict(zip(self.model.names, chi2.start.tolist(), strict=True))
        return solve(chi2, by_name, self.bounds, max_steps=self.max_steps, tries_gauss_newton=True)

    def _with_errors_from_blocks(
        self, chi2: TransferChi2, solution: Solution
    ) -> tuple[TransferChi2, Solution]:
        """Scale each range to the scatter of the blocks, fit again, and take sandwich errors."""
        matrices = self.model.data.prepared.matrices
        assert matrices is not None
        fractions = matrices.summaries.blocks.exposure_fractions
        best = solution.optimum.parameters
        weights = chi2.weights(solution.weights_at)
        deviations = block_deviations(chi2.residuals_of_blocks(best, weights), fractions)

        def whitened(residuals: WhitenedResiduals) -> FloatArray:
            return np.array([residuals.whiten(each) for each in deviations])

        variances = np.sum(whitened(chi2.with_weights(weights)) ** 2, axis=0)
        factors = variances.reshape(len(weights.whiteners), -1).mean(axis=1)
        chi2 = replace(chi2, start=best, variance_factors=factors)
        solution = self._solve(chi2)

        residuals = chi2.residuals(solution.weights_at)
        shifts = whitened(residuals) @ solution.response.T
        # A covariance that was measured from the same data hides a part of their scatter.
        covariance = shifts.T @ shifts * residuals.variance_inflation.mean() ** 2
        of_curvature = np.diagonal(solution.covariance) / solution.variance_inflation.clip(1e-300)
        inflation = np.diagonal(covariance) / of_curvature.clip(1e-300)
        return chi2, replace(solution, covariance=covariance, variance_inflation=inflation)

    # The result

    def _make_result(
        self,
        chi2: TransferChi2,
        solution: Solution,
        *,
        has_second_component: bool,
    ) -> FitResult:
        best = solution.optimum.parameters
        weights = chi2.weights(solution.weights_at)
        residuals = chi2.with_weights(weights)

        def predict(parameters: FloatArray) -> FloatArray:
            G = self.model.data.unwhiten(chi2.cross_spectrum(parameters, weights)).T
            return np.stack([G.real, G.imag], axis=-1)

        goodness = chi2_and_p_value(residuals, solution)
        remarks = self._describe_misfit(goodness[1]) if solution.optimum.converged else []
        if has_second_component:
            remarks.append(
                "A second component varies independently of the driver. Whatever part of it is in "
                "the reference biases the parameters, and χ² need not show that. See its spectrum "
                "with .xt.principal_components, and choose a reference or frequencies without it."
            )

        def shifts_with(*, intrinsic: bool, leakage: bool) -> dict[str, float]:
            model = chi2.model.with_frequency_response(
                self.source_power, intrinsic=intrinsic, leakage=leakage
            )
            change = _change_of_residuals(chi2, replace(chi2, model=model), best, weights)
            return dict(zip(model.names, solution.shifts_in_sigmas(change), strict=True))

        if self.intrinsic is None:
            shifts = shifts_with(intrinsic=True, leakage=self.models_leakage)
            remarks.append(describe_time_bins(shifts))
        if self.models_leakage:
            shifts = shifts_with(intrinsic=bool(self.intrinsic), leakage=False)
            remarks.append(self._describe_leakage(shifts))
        if not self.uses_blocks:
            remarks.append(_describe_high_rms(self.model.data.prepared, self.octaves))
        remarks = [remark for remark in remarks if remark]
        for remark in remarks:
            warn(remark)

        error_formula = "measured" if chi2.measures_scatter else "channels"
        return make_fit_result(
            self.model.names,
            Likelihood(residuals=residuals, bounds=self.bounds, solution=solution),
            LiveModel(predict, self.run),
            goodness=goodness,
            max_steps=self.max_steps,
            troubles=self._describe_weak_reference(),
            error_formula="blocks" if self.uses_blocks else error_formula,
            axis="energy",
            residuals=partial(self._residuals_dataset, predict(best), residuals(best)),
            _spectra=self.spectra,
            _remarks=tuple(remarks),
        )

    def _describe_misfit(self, p_value: float) -> list[str]:
        if not p_value < POOR_FIT_P:
            return []
        return [
            f"The model is only a description of the data: its null probability is {p_value:.1g}. "
            "Its parameters are then no measurements, and their errors leave that out."
        ]

    def _describe_leakage(self, shifts: Mapping[str, float]) -> str:
        """The fit allows for the mean leakage. But it varies, and only blocks measure that."""
        metadata = self.model.data.prepared.summary.metadata
        uncertainty = np.hypot(
            _LEAKAGE_ACCURACY, 0 if self.uses_blocks else np.sqrt(2 / metadata.n_segments)
        )
        sizes = {
            name: abs(shift) for name, shift in shifts.items() if abs(shift) * uncertainty > 0.5
        }
        if not sizes:
            return ""
        name = max(sizes, key=sizes.__getitem__)
        remedy = 'Use a longer segment, or detrend="ends".'
        if metadata.detrend != "none":
            remedy = "Use a longer segment."
        return (
            f"Leakage between frequencies moves {name} by {sizes[name]:.1f}σ. The fit allows for "
            f"that, but only to about {uncertainty:.0%}, so its error is too small. {remedy}"
        )

    def _describe_weak_reference(self) -> tuple[str, ...]:
        moments = self.moments
        sigmas = moments.reference_excess / moments.reference_power * np.sqrt(moments.n)
        if np.linalg.norm(sigmas.clip(0)) >= _MIN_REFERENCE_SIGMAS:
            return ()
        return (
            "The reference shows no clear variability in these ranges, so there is no driver to "
            "fit. Use a wider reference, or other frequencies.",
        )

    def _residuals_dataset(self, model: FloatArray, whitened: FloatArray) -> xr.Dataset:
        fitted = self.spectra().isel(quantity=[QUANTITIES.index("real"), QUANTITIES.index("imag")])
        values = fitted.variables["value"].values
        errors = fitted.variables["error"].values
        chi2 = np.sum(whitened.reshape(fitted.sizes["frequency"], -1) ** 2, axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            variables = {
                "model": (VALUE_DIMS, model),
                "error_at_model": fitted.variables["error"],
                "residual": (VALUE_DIMS, (values - model) / nan_unless_positive(errors)),
                "ratio": (VALUE_DIMS, values / model),
                "used": (VALUE_DIMS, np.isfinite(values - model)),
                "chi2": make_variable("frequency", chi2, "χ² of each range"),
            }
        return fitted.assign(variables)


def _change_of_residuals(
    chi2: TransferChi2, other: TransferChi2, parameters: FloatArray, weights: Weights
) -> FloatArray:
    """Return what another forward model adds to the whitened residuals. It is NaN if it fails."""
    residuals = chi2.with_weights(weights)(parameters)
    try:
        with np.errstate(all="ignore"):
            return other.with_weights(weights)(parameters) - residuals
    except (ValueError, LookupError, ArithmeticError):
        return np.full(len(residuals), np.nan)


def _find_common_factors(model: TransferModel, start: FloatArray) -> dict[str, float]:
    """Find the parameters that scale all the channels alike. They cancel, and must not wander."""
    # At the start itself, one parameter may switch off another.
    somewhere = start + 0.03 * np.where(start == 0, 1e-3, start)
    a = model.amplitudes(somewhere)
    h = model.relative_to_reference(a)
    found = {}
    for index, name in enumerate(model.names):
        moved = model.amplitudes(somewhere * np.where(np.arange(len(start)) == index, 1.01, 1))
        change_of_a = np.abs(moved - a).max() / np.abs(a).max()
        change_of_h = np.abs(model.relative_to_reference(moved) - h).max() / np.abs(h).max()
        if change_of_h < 1e-9 * change_of_a:
            found[name] = float(start[index])
    return found
