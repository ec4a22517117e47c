"""The errors and confidence intervals of a spectra Dataset.

Spectra store their moments and their errors along both axes. So the functions here still work after
a user has selected from them, or has read them from a file.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, get_args

import numpy as np
import xarray as xr

from xtiming._messages import check_choice, warn
from xtiming._typing import Array, Axis, BoolArray, ErrorName, FloatArray
from xtiming.noise.fitted import noise_level_shifts
from xtiming.spectra.arithmetic import arithmetic_error, undo_scaling
from xtiming.spectra.dataset import (
    ALONG_ENERGY,
    ALONG_FREQUENCY,
    JACKKNIFE_ALONG_FREQUENCY,
    POINT_DIMS,
    SPECTRA,
    VALUE_DIMS,
    ErrorKind,
    SpectraMetadata,
    bias_attrs,
    error_axis_for,
    kind_attrs,
    make_variable,
    read_metadata,
    read_point_values,
    read_ranges,
    require_kind,
    with_all_dims,
    with_dims_of,
)
from xtiming.stats.errors import ERROR_FORMULAE, Errors, propagated_errors
from xtiming.stats.intervals import confidence_intervals
from xtiming.stats.moments import MomentCovariance, Moments
from xtiming.stats.quantities import QUANTITIES, Estimate, bias_history

ONE_SIGMA = 0.6827
_MIN_LEVEL = 0.01
_MAX_LEVEL = 0.9999
#: A value counts as unchanged within this fraction, so that spectra saved as float32 pass.
_EDIT_TOLERANCE = 1e-5


def stack_quantities(arrays: Mapping[str, Array], names: Iterable[str] = QUANTITIES) -> Array:
    """Stack the arrays of these quantities along a new last axis."""
    stacked = np.stack(np.broadcast_arrays(*[arrays[name] for name in names]))
    return np.moveaxis(stacked, 0, -1)  # quicker than stacking along the last axis


# Computing errors


def fitted_noise_shifts(
    estimate: Estimate, kind: ErrorKind, metadata: SpectraMetadata
) -> dict[str, FloatArray] | None:
    """Return the `noise_level_shifts` that this kind of error includes, or None."""
    if metadata.noise_averages is None or metadata.reference_noise_averages is None:
        return None
    if metadata.flat or kind.is_older_formula:
        return None
    # A single block has only this fraction of the exposure to measure its noise with.
    fraction = estimate.moments.n / (estimate.bandwidth * metadata.exposure)
    shifts = noise_level_shifts(
        estimate, metadata.noise_averages * fraction, metadata.reference_noise_averages * fraction
    )
    if kind.axis == "energy":  # leave out the first shift, which moves all the channels together
        return {name: shift[..., 1:] for name, shift in shifts.items()}
    return shifts


def add_noise_level_error(
    errors: Errors, estimate: Estimate, kind: ErrorKind, metadata: SpectraMetadata
) -> Errors:
    """Add the error of a fitted noise level in quadrature, if there is one."""
    shifts = fitted_noise_shifts(estimate, kind, metadata)
    if shifts is None:
        return errors
    return {
        name: np.hypot(error, np.linalg.norm(shifts[name], axis=-1))
        for name, error in errors.items()
    }


def compute_errors(
    estimate: Estimate, kind: ErrorKind, metadata: SpectraMetadata, scatter: FloatArray | None
) -> Errors:
    """Compute errors from the moments of whole ranges, for the kinds that are not stored."""
    flat = replace(estimate, sub_bins=None)
    if kind.name == "empirical":
        assert scatter is not None
        errors = propagated_errors(flat, MomentCovariance.from_matrix(scatter))
    else:
        errors = ERROR_FORMULAE[kind.name](flat)
    return add_noise_level_error(errors, estimate, kind, metadata)


def error_variables(
    estimate: Estimate, errors: Mapping[ErrorKind, FloatArray]
) -> dict[str, xr.Variable]:
    """Return the variables that store the effective N, and each kind of error that has one."""
    reference_n = estimate.reference_n_effective
    variables = {
        "n_effective": make_variable(
            POINT_DIMS, estimate.n_effective, "N of a flat range with the same scatter"
        ),
        "reference_n_effective": make_variable(
            POINT_DIMS[-reference_n.ndim :], reference_n, "The same for the reference's power"
        ),
    }
    for kind, values in errors.items():
        if kind.variable is not None:
            error = "jackknife error" if kind.is_jackknife else "error"
            long_name = f"1σ {error} along {kind.axis}"
            variables[kind.variable] = make_variable(VALUE_DIMS, values, long_name)
    return variables


# Reading spectra back


def load_spectra(spectra: xr.Dataset, method: str) -> xr.Dataset:
    """Check a user's spectra, and return them in the present format with all their dimensions.

    The other functions in this file that read spectra need them in this form. `method` names the
    user's call, for messages.
    """
    require_kind(spectra, SPECTRA, method)
    restored = undo_scaling(spectra, method)
    loaded = _with_stored_errors(with_all_dims(restored), method)
    if restored is not spectra and find_edits(loaded).has_custom_values:  # it was no plain factor
        raise arithmetic_error(method)
    return loaded


def _with_stored_errors(spectra: xr.Dataset, method: str) -> xr.Dataset:
    if ALONG_ENERGY.variable in spectra and ALONG_FREQUENCY.variable in spectra:
        return spectra
    if not read_metadata(spectra).flat:
        raise ValueError(
            f"{method} needs error_energy and error_frequency, which this Dataset has lost. Keep "
            "all the variables."
        )

    # Format 1 did not store them. Its ranges were all flat, so they follow from the moments.
    spectra = spectra.assign_attrs(flat=1, lag_frequency="mean")
    estimate = read_estimate(spectra)
    errors = {
        kind: stack_quantities(ERROR_FORMULAE[kind.name](estimate), spectra["quantity"].values)
        for kind in (ALONG_ENERGY, ALONG_FREQUENCY)
    }
    return spectra.assign(error_variables(estimate, errors))


def read_estimate(spectra: xr.Dataset) -> Estimate:
    """Return the estimate behind spectra. It has no sub-bins, so use `read_errors` for errors."""

    def read(name: str) -> Array:
        return read_point_values(spectra, name)

    moments = Moments(
        raw_cross=read("raw_real") + 1j * read("raw_imag"),
        power=read("raw_power"),
        reference_power=read("reference_power"),
        cross_noise=read("cross_noise"),
        noise=read("noise_power"),
        reference_noise=read("reference_noise"),
        n=read("n_averaged"),
    )
    ranges = read_ranges(spectra)
    is_weighted = read_metadata(spectra).lag_frequency == "weighted"
    return Estimate(
        moments=moments,
        b2=read("bias"),
        frequency=read("weighted_frequency") if is_weighted else ranges.frequency,
        bandwidth=ranges.bandwidth,
    )


def read_errors(spectra: xr.Dataset, kind: ErrorKind) -> FloatArray:
    """Return errors of that kind as xtiming made them, without any changes by the user."""
    if kind.variable is None:
        scatter = spectra["scatter"].values if "scatter" in spectra else None
        errors = compute_errors(read_estimate(spectra), kind, read_metadata(spectra), scatter)
        return stack_quantities(errors, spectra["quantity"].values)
    if kind.variable not in spectra:
        raise ValueError(
            "Jackknife errors come from the scatter of blocks, and these spectra were made "
            'without. Use xt.cross_matrix(..., blocks=32).xt.spectra(errors="jackknife").'
        )
    return spectra.variables[kind.variable].values


def require_measured_scatter(errors: ErrorName | None, *, has_scatter: bool) -> None:
    """Refuse empirical errors if the scatter of the segments was not measured."""
    if errors == "empirical" and not has_scatter:
        raise ValueError(
            "Empirical errors come from the scatter of the segments, which is kept only by "
            'xt.cross_spectra(data, ..., errors="empirical"). Call that.'
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class UserEdits:
    """How a user has changed the `value` and `error` that xtiming made."""

    #: What both were multiplied by, as for νP(ν); 1 where they were not.
    factor: FloatArray
    #: Whether the values, or the errors, were changed in any other way.
    has_custom_values: bool
    has_custom_errors: bool

    @property
    def is_only_scaled(self) -> bool:
        """Whether the moments still describe the spectra, apart from `factor`."""
        return not self.has_custom_values and not self.has_custom_errors


def find_edits(spectra: xr.Dataset) -> UserEdits:
    """Compare the values and errors of spectra with those that their moments give."""
    value = spectra.variables["value"].values
    error = spectra.variables["error"].values
    quantities = spectra.variables["quantity"].values
    original_value = stack_quantities(read_estimate(spectra).values, quantities)
    original_error = read_errors(spectra, read_metadata(spectra).error_kind)
    is_missing = np.isnan(value) | np.isnan(original_error)

    def value_is_scaled_by(factor: FloatArray | float) -> BoolArray:
        tolerance = _EDIT_TOLERANCE * (np.abs(value) + np.abs(factor * original_error)) + 1e-14
        return is_missing | (np.abs(value - factor * original_value) <= tolerance)

    with np.errstate(divide="ignore", invalid="ignore"):
        same_value = value_is_scaled_by(1.0)
        same_error = is_missing | (
            np.abs(error - original_error) <= _EDIT_TOLERANCE * original_error
        )
        # The error shows the size of the factor, unless it is zero. The value shows its sign.
        factor = np.where(same_error, 1.0, error / original_error)
        factor = np.where((original_error == 0) & ~same_value, value / original_value, factor)
        factor = np.where(value_is_scaled_by(factor), factor, -factor)
        is_scaled = value_is_scaled_by(factor)
    return UserEdits(
        factor=np.where(is_scaled, factor, 1.0),
        has_custom_values=bool(np.any(~is_scaled & ~same_value)),
        has_custom_errors=bool(np.any(~is_scaled & ~same_error)),
    )


# Changing the kind of error


def change_errors(spectra: xr.Dataset, name: ErrorName, *, along: Axis | None = None) -> xr.Dataset:
    """Return the same spectra with another kind of error. See `Accessor.errors`."""
    present = read_metadata(load_spectra(spectra, ".xt.errors")).error_kind
    kind = ErrorKind.named(name, check_choice(along or present.axis, get_args(Axis), "along"))
    require_measured_scatter(name, has_scatter="scatter" in spectra)
    if along is not None and not kind.is_jackknife:
        raise ValueError(f'along= is for "jackknife"; the {name!r} kind has an axis of its own.')
    return _replace_errors(spectra, kind, was_requested=True)


def with_errors_for_axis(spectra: xr.Dataset, axis: Axis, errors: ErrorName | None) -> xr.Dataset:
    """Give spectra the `errors` that the user asked for or, by default, errors that suit `axis`."""
    present = read_metadata(spectra).error_kind
    suited_axis = error_axis_for(axis, spectra.sizes["channel"])
    # Errors along energy may be only the default. Any other kind was the user's choice.
    was_chosen_for_axis = present != ALONG_ENERGY and present.axis == axis
    if errors is not None:
        kind = ErrorKind.named(errors, suited_axis)
        require_measured_scatter(errors, has_scatter="scatter" in spectra)
    elif present.is_jackknife:
        kind = ErrorKind("jackknife", suited_axis)
    elif was_chosen_for_axis or present.axis == suited_axis:
        kind = present
    else:
        kind = ErrorKind(suited_axis, suited_axis)
    if kind == present:
        return spectra
    return _replace_errors(spectra, kind, was_requested=errors is not None)


def _replace_errors(spectra: xr.Dataset, kind: ErrorKind, *, was_requested: bool) -> xr.Dataset:
    """Put in another kind of error. A user's own errors are kept, unless they ask for a change."""
    full = load_spectra(spectra, ".xt.errors")
    new_errors = read_errors(full, kind)
    edits = find_edits(full)

    if edits.has_custom_errors:
        along = f", along={kind.axis!r}" if kind.is_jackknife else ""
        call = f".xt.errors({kind.name!r}{along})"
        if not was_requested:
            present = read_metadata(spectra).error_kind
            advice = f"Call {call} before you edit them"
            if not present.is_jackknife:
                advice += f", or pass errors={present.name!r} to keep them without this warning"
            warn(
                f"These spectra hold errors of your own, made from the {present.description}, but "
                f"the {kind.description} would suit here. Yours are used. {advice}."
            )
            return spectra
        warn(
            f"Your own errors are replaced by the {kind.description}. To keep your edits, make "
            f"them after {call}."
        )

    error = full.variables["error"].copy(data=new_errors * np.abs(edits.factor))
    changed = spectra.assign(error=with_dims_of(error, spectra["error"]))
    changed.attrs = _without_error_attrs(spectra.attrs) | kind.attrs
    return changed


def _without_error_attrs(attrs: Mapping[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in attrs.items() if key not in ("errors", "errors_along")}


# Confidence intervals, and the history of the bias term


def check_level(level: float) -> float:
    """Refuse a number that is not a usable confidence level."""
    if not isinstance(level, Real) or not _MIN_LEVEL <= level <= _MAX_LEVEL:
        raise ValueError(
            f"level must be a probability from {_MIN_LEVEL} to {_MAX_LEVEL}, such as 0.6827 for 1σ "
            f"or 0.9; got {level!r}."
        )
    return float(level)


def errors_for_intervals(spectra: xr.Dataset) -> Errors:
    """Return the errors that set the width of intervals, which are those along frequency."""
    is_jackknife = read_metadata(spectra).error_kind.is_jackknife
    errors = read_errors(spectra, JACKKNIFE_ALONG_FREQUENCY if is_jackknife else ALONG_FREQUENCY)
    names = spectra.variables["quantity"].values.tolist()
    return {name: errors[..., index] for index, name in enumerate(names)}


def require_measured_values(edits: UserEdits) -> None:
    """Refuse to make intervals for values or errors that the moments do not describe."""
    if not edits.is_only_scaled:
        raise ValueError(
            ".xt.intervals works from the measured moments, and these spectra hold values or "
            "errors of your own. Call it on the unedited spectra, and then edit its result in the "
            "same way."
        )


def make_intervals(spectra: xr.Dataset, level: float) -> xr.Dataset:
    """Return the confidence intervals of spectra. See `Accessor.intervals`."""
    full = load_spectra(spectra, ".xt.intervals")
    check_level(level)
    edits = find_edits(full)
    require_measured_values(edits)

    intervals = confidence_intervals(
        read_estimate(full), errors_for_intervals(full), full["n_effective"].values, level
    )
    ends = stack_quantities(intervals, full["quantity"].values) * edits.factor
    lower, upper = np.where(edits.factor < 0, ends[::-1], ends)
    dims = full["value"].dims
    variables = {
        "lower": with_dims_of(make_variable(dims, lower, "Lower end"), spectra["value"]),
        "upper": with_dims_of(make_variable(dims, upper, "Upper end, or limit"), spectra["value"]),
    }
    attrs = _without_error_attrs(spectra.attrs) | {"level": float(level)} | kind_attrs("intervals")
    return xr.Dataset(variables, spectra["value"].coords, attrs)


def iteration_history(spectra: xr.Dataset) -> xr.Dataset:
    """Return the coherence and the bias after each step. See `Accessor.iteration`."""
    full = load_spectra(spectra, ".xt.iteration")
    final = read_estimate(full)
    bias = read_metadata(full).bias
    b2_by_step = [term.b2 for term in bias_history(final.moments, bias)]
    coherence_by_step = [replace(final, b2=b2).values["coherence"] for b2 in b2_by_step]

    dims = ("step", *full["flag"].dims)
    variables = {
        "coherence": make_variable(dims, coherence_by_step, "Coherence"),
        "bias": make_variable(dims, b2_by_step, "Bias of the squared modulus"),
        "n_averaged": full["n_averaged"],
    }
    coords = {**full["flag"].coords, "step": np.arange(1, len(b2_by_step) + 1)}
    history = xr.Dataset(variables, coords, bias_attrs(bias))
    return history.squeeze([dim for dim in POINT_DIMS if dim not in spectra.dims])
