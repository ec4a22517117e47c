"""``.xt.decompose``: fit Lorentzians to a whole matrix, and label the result."""

from collections.abc import Sequence
from typing import Any, TypeAlias, get_args

import numpy as np
import xarray as xr

from xtiming._memory import require_memory
from xtiming._messages import check_choice, warn
from xtiming._progress import progress
from xtiming._threads import one_blas_thread
from xtiming._typing import BoolArray, FloatArray, IntArray, RangeLike
from xtiming.data.units import as_count, as_range
from xtiming.fit.component_spectra import (
    ComponentSpectra,
    component_errors,
    component_spectra,
    sandwich_covariance,
)
from xtiming.fit.decomposition import Decomposition, store_matrices
from xtiming.fit.frequency_response import describe_time_bins, frequency_response
from xtiming.fit.matrix_goodness import measure_goodness
from xtiming.fit.matrix_model import ConstantLag, MatrixModel, V
from xtiming.fit.matrix_search import MatrixFit, MatrixSearch, StartingShapes
from xtiming.fit.optimise import invert_fisher
from xtiming.fit.result import describe_troubles
from xtiming.fit.shapes import peak_frequency
from xtiming.fit.user_model import ModelLike, refuse_units, split_sum
from xtiming.fit.wishart import POOR_FIT_P
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.spectra.blocks import has_enough_blocks, warn_if_sorted_by_flux
from xtiming.spectra.dataset import channel_coords, kind_attrs, make_variable
from xtiming.spectra.estimate import bin_and_check_moments
from xtiming.spectra.full_matrix import WhitenedMatrix, whiten_matrix
from xtiming.spectra.matrix import read_matrices
from xtiming.spectra.normalisation import unit_of
from xtiming.spectra.prepare import Settings, prepare_matrix
from xtiming.spectra.reference import ReferenceLike
from xtiming.stats.detection import Flag
from xtiming.stats.numerics import nan_unless_positive

#: A number of components; or starting `Lorentzian` models, alone, in a sum or in a list.
ComponentsLike: TypeAlias = int | ModelLike

_METHOD = ".xt.decompose"
_QUANTITIES = ("rms", "phase", "time_lag")
_DETECTION_SIGMAS = 3


def decompose(
    matrix: xr.Dataset,
    components: ComponentsLike,
    settings: Settings,
    *,
    reference: ReferenceLike | None,
    limits: RangeLike | None,
    rebin: float,
    lags: ConstantLag,
    incoherent: bool,
    max_steps: int,
    intrinsic: bool | None,
) -> Decomposition:
    """Fit Lorentzians to a matrix. See `Accessor.decompose`."""
    matrices = read_matrices(matrix, _METHOD)
    check_choice(lags, get_args(ConstantLag), "lags")
    max_steps = as_count(max_steps, "max_steps")
    if isinstance(components, int | float | np.number):
        starting_shapes = None
        n_components = as_count(components, "components")
    else:
        starting_shapes = _read_starting_shapes(components)
        n_components = len(starting_shapes.centre)

    prepared = prepare_matrix(matrices, settings, reference=reference)
    ranges = _ranges_within(prepared.choose_ranges(rebin, None), limits)
    bin_and_check_moments(prepared, ranges)
    whitened = whiten_matrix(prepared, ranges, _METHOD)
    metadata = prepared.summary.metadata
    search = MatrixSearch(
        data=whitened.data,
        response=frequency_response(ranges, metadata, intrinsic=bool(intrinsic)),
        n_components=n_components,
        incoherent=bool(incoherent),
        starting_shapes=starting_shapes,
    )
    _check_size(search)
    # Rescaled observations differ in their noise level, which makes the noise scatter more.
    noise_spread = metadata.noise_spread

    # The matrices are small, so BLAS would spend longer starting threads than computing.
    with one_blas_thread(), progress(max_steps, "steps") as advance:
        count_fractions = whitened.noise_levels / whitened.noise_levels.sum()
        fit = search.run(count_fractions, lags=lags, max_steps=max_steps, advance=advance)
        model = MatrixModel(whitened.data, fit.parameters, lags, search.response)

        is_free = fit.parameters.from_vector(~fit.optimum.at_bound)
        is_free.amplitudes[:, V:] = True  # a variance that came out as zero is still uncertain
        inverse = invert_fisher(fit.optimum.fisher, is_free=is_free.to_vector())
        covariance = inverse.covariance
        error_formula = "Fisher"
        exposure_fractions = matrices.summaries.blocks.exposure_fractions
        if matrices.coords is not None and has_enough_blocks(exposure_fractions):
            warn_if_sorted_by_flux(matrices.summaries, matrices.coords)
            blocks = whitened.each_block()
            covariance = sandwich_covariance(model, covariance, blocks, exposure_fractions)
            error_formula = "sandwich"
        elif noise_spread:
            extra = covariance @ model.fisher_of_noise() @ covariance
            covariance = covariance + noise_spread * extra

        order = np.argsort(fit.parameters.peak)
        weights = whitened.reference_weights
        values = component_spectra(fit.parameters, weights, lags).reorder(order)
        errors = component_errors(fit.parameters, covariance, weights, lags).reorder(order)
        n_fitted = int(np.sum(~fit.optimum.at_bound))
        goodness = measure_goodness(
            model, inverse.covariance, n_fitted=n_fitted, noise_spread=noise_spread
        )

    troubles = _invalidate_errors(errors, fit, inverse.unconstrained, order, max_steps)
    troubles += _describe_weak_components(search, model, order)
    remarks = []
    if goodness.unfollowed and goodness.p_value < POOR_FIT_P:
        remarks.append(
            f"The {' and '.join(goodness.unfollowed)} change with frequency in a way that the "
            "components do not follow, so a QPO may have taken on those of the broad-band noise. "
            "To measure its lags, fit only an octave on each side of it, with limits=."
        )
    if intrinsic is None:
        with_time_bins = frequency_response(ranges, metadata, intrinsic=True)
        binned = MatrixModel(whitened.data, fit.parameters, lags, with_time_bins)
        # One step of the fit, towards data that have lost what the time bins do to the model.
        step = inverse.covariance @ model.gradient(binned.expected - model.expected, model.data.n)
        moved = fit.parameters.from_vector(fit.parameters.to_vector() + step)
        moved_values = component_spectra(moved, weights, lags).reorder(order)
        remarks.append(describe_time_bins(_shifts_in_sigmas(moved_values, values, errors)))
    remarks = [remark for remark in remarks if remark]

    spectra = _make_dataset(values, errors, whitened)
    result = Decomposition(
        spectra=spectra.assign_attrs(errors=error_formula, lags=lags),
        parameters=_name_parameters(values),
        errors=_name_parameters(errors),
        deviance=goodness.deviance.value,
        expected_deviance=goodness.deviance.mean,
        null_probability=goodness.p_value if fit.optimum.converged else np.nan,
        error_formula=error_formula,
        troubles=troubles,
        _matrices=store_matrices(
            whitened.data,
            model.terms[:, order],
            whitening=whitened.whitening,
            rate=prepared.channel_rate,
        ),
        _remarks=tuple(remarks),
    )
    if troubles or remarks or result.null_probability < POOR_FIT_P:
        warn(result.verdict)
    return result


# The arguments


def _read_starting_shapes(components: Any) -> StartingShapes:
    from xtiming.fit.models import Lorentzian

    listed = components if isinstance(components, Sequence) else [components]
    models = [term for model in listed for term in split_sum(model)]
    if not models or not all(isinstance(model, Lorentzian) for model in models):
        raise TypeError(
            "components must be a number, or xt.Lorentzian models in a sum or a list; got "
            f"{components!r:.80}."
        )
    for model in models:
        refuse_units(model, "components")
        if model.rms.fixed or any(model.tied.values()) or not 0 < model.width.value < np.inf:
            raise ValueError(
                "components need a positive width, and cannot have a fixed rms or tied parameters; "
                f"got {model!r}. Fix or bound only centre and width."
            )

    centre, centre_bounds = _read_parameters([model.centre for model in models])
    width, width_bounds = _read_parameters([model.width for model in models])
    width_bounds[width_bounds[:, 0] <= 0, 0] = np.nan  # the fit uses ln width
    return StartingShapes(
        centre=centre, width=width, centre_bounds=centre_bounds, width_bounds=width_bounds
    )


def _read_parameters(parameters: list[Any]) -> tuple[FloatArray, FloatArray]:
    """Return the values and the bounds of astropy parameters. Equal bounds mean a fixed value."""
    values = np.array([parameter.value for parameter in parameters])
    bounds = np.array([parameter.bounds for parameter in parameters], float)
    is_fixed = np.array([parameter.fixed for parameter in parameters], bool)
    bounds[is_fixed] = values[is_fixed, None]
    if np.any((values < bounds[:, 0]) | (values > bounds[:, 1])):
        raise ValueError("components start outside their bounds. Change the values or the bounds.")
    return values, bounds


def _ranges_within(ranges: FrequencyRanges, limits: RangeLike | None) -> FrequencyRanges:
    if limits is None:
        return ranges
    low, high = as_range(limits, "Hz", "limits")
    is_inside = (low <= ranges.frequency) & (ranges.frequency < high)
    if not is_inside.any():
        raise ValueError(
            f"limits={limits!r} holds no bin. The bins run from {ranges.low[0]:.4g} to "
            f"{ranges.high[-1]:.4g} Hz."
        )
    return ranges[is_inside]


def _check_size(search: MatrixSearch) -> None:
    n_bins, n_channels, _ = search.data.measured.shape
    if n_bins <= 3 * search.n_components:
        raise ValueError(
            f"{n_bins} frequency bins are too few for {search.n_components} components. Widen the "
            "limits, lower rebin, or use a longer segment."
        )
    if search.incoherent and n_channels < 3:
        raise ValueError(
            "incoherent=True needs three channels or more, to separate coherent from incoherent "
            f"variance; this matrix has {n_channels}. Leave it out, or use narrower bands."
        )
    n_terms = search.n_components * (1 if search.response.negative is None else 2)
    n_parameters = (3 if search.incoherent else 2) * n_terms * n_channels
    n_bytes = 48 * n_parameters**2 + 200 * n_bins * n_channels**2
    require_memory(n_bytes, _METHOD, "Join channels with .xt.regroup, or use fewer components.")


# Troubles


def _invalidate_errors(
    errors: ComponentSpectra,
    fit: MatrixFit,
    unconstrained: BoolArray,
    order: IntArray,
    max_steps: int,
) -> tuple[str, ...]:
    """Set the errors that are not valid to NaN, and say why."""

    def by_component(flags: BoolArray) -> BoolArray:
        """Reduce one flag per parameter to (centre or width or rms, component)."""
        split = fit.parameters.from_vector(flags)
        return np.array([split.centre, split.log_width, split.amplitudes.any(axis=(1, 2))])[
            :, order
        ]

    # A fixed parameter is no trouble. Nor is a centre or an incoherent variance of zero.
    lower, upper = fit.bounds.T
    at_bound = by_component(fit.optimum.at_bound & (lower < upper) & (fit.optimum.parameters != 0))
    unconstrained = by_component(unconstrained)

    bad_centre, bad_width, bad_spectrum = unconstrained | at_bound | (not fit.optimum.converged)
    errors.centre[bad_centre] = np.nan
    errors.width[bad_width] = np.nan
    for name in ("rms", "phase", "time_lag", "rms_over_reference", "reference_rms"):
        getattr(errors, name)[bad_spectrum] = np.nan

    return describe_troubles(
        [f"{name}_{k}" for name in ("centre", "width", "rms") for k in range(len(order))],
        converged=fit.optimum.converged,
        unconstrained=unconstrained.ravel(),
        at_bound=at_bound.ravel(),
        max_steps=max_steps,
        start_argument="xt.Lorentzian",
    )


def _shifts_in_sigmas(
    moved: ComponentSpectra, values: ComponentSpectra, errors: ComponentSpectra
) -> dict[str, float]:
    """Return how far each parameter has moved, and each component's lags as a whole."""
    shifts = ComponentSpectra(
        *[
            np.nan_to_num((new - old) / nan_unless_positive(error))
            for new, old, error in zip(moved, values, errors, strict=True)
        ]
    )
    by_name = _name_parameters(shifts)
    for k, sigmas in enumerate(shifts.phase):
        by_name[f"the lags of component {k}"] = float(np.sqrt(np.mean(sigmas**2)))
    return by_name


def _describe_weak_components(
    search: MatrixSearch, model: MatrixModel, order: IntArray
) -> tuple[str, ...]:
    """In M channels, pure noise gives a best spectrum of about 2√M σ. A free shape adds to that."""
    needed_sigmas = 2 * np.sqrt(model.expected.shape[1]) + _DETECTION_SIGMAS
    is_weak = model.significances()[order] < needed_sigmas
    # That quick test underrates a strong peak in a few bins, so the likelihood has the last word.
    for k in np.flatnonzero(is_weak):
        is_weak[k] = search.deviance_without(model, order[k]) < needed_sigmas**2
    return tuple(
        f"Component {k} is no stronger than one that noise would give, so its errors are not "
        "valid. Use fewer components, or wider bands."
        for k in np.flatnonzero(is_weak)
    )


# The result


def _name_parameters(spectra: ComponentSpectra) -> dict[str, float]:
    parameters = {}
    for k in range(len(spectra.centre)):
        parameters[f"centre_{k}"] = float(spectra.centre[k])
        parameters[f"width_{k}"] = float(spectra.width[k])
        parameters[f"rms_{k}"] = float(spectra.reference_rms[k])
    return parameters


def _make_dataset(
    values: ComponentSpectra, errors: ComponentSpectra, whitened: WhitenedMatrix
) -> xr.Dataset:
    dims = ("channel", "component", "quantity")

    def stack(spectra: ComponentSpectra) -> FloatArray:
        quantities = [
            whitened.unwhiten(spectra.rms),
            whitened.on_all_channels(spectra.phase),
            whitened.on_all_channels(spectra.time_lag),
        ]
        return np.transpose(quantities)

    value = stack(values)
    error = stack(errors)
    rms = value[..., 0]
    flag = np.where(rms > _DETECTION_SIGMAS * error[..., 0], 0, int(Flag.WEAK_SIGNAL))
    flag[np.isnan(rms)] = Flag.EMPTY_CHANNEL

    # Along energy, leave out the scatter of the reference. A channel that is the whole reference
    # would then have no error, so it keeps the full one.
    along_energy = errors.rms_over_reference * values.reference_rms[:, None]
    along_energy = np.where(along_energy > 1e-3 * errors.rms, along_energy, errors.rms)
    error_energy = stack(errors._replace(rms=along_energy))

    variables = {
        "value": make_variable(dims, value, "Value"),
        "error": make_variable(dims, error, "1σ error"),
        "error_energy": make_variable(dims, error_energy, "1σ error along energy"),
        "flag": make_variable(dims[:2], flag.astype(np.int16), "Flags"),
    }
    if values.incoherent_variance.any() or errors.incoherent_variance.any():
        variance = whitened.unwhiten(values.incoherent_variance, exponent=2)
        variance_error = whitened.unwhiten(errors.incoherent_variance, exponent=2)
        variables["incoherent"] = make_variable(dims[:2], variance.T, "Incoherent rms²")
        variables["incoherent_error"] = make_variable(dims[:2], variance_error.T, "Its 1σ error")

    prepared = whitened.prepared
    peak = peak_frequency(values.centre, values.width)
    coords = channel_coords(prepared.pairing.bands) | {
        "component": np.arange(len(peak)),
        "centre": make_variable("component", values.centre, "Centre", "Hz"),
        "width": make_variable("component", values.width, "Full width at half maximum", "Hz"),
        "peak": make_variable("component", peak, "Frequency of the peak of νP", "Hz"),
        "quantity": list(_QUANTITIES),
        "unit": ("quantity", [unit_of(name, prepared.settings.norm) for name in _QUANTITIES]),
    }
    return xr.Dataset(variables, coords, prepared.metadata().to_attrs() | kind_attrs("components"))
