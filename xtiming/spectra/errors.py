"""Give spectra another kind of error, without undoing what a user has done to them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtiming._messages import check_choice, warn
from xtiming._typing import Array
from xtiming.spectra.result import (
    STORED_ERRORS,
    error_kind,
    estimate_of,
    stacked,
    whole_spectra,
    with_kind,
    with_level,
)
from xtiming.spectra.schema import shaped_like
from xtiming.spectra.words import AXES, ERROR_AXES, ERROR_NAMES, JACKKNIFE, default_errors
from xtiming.stats.errors import errors_of

#: For `errors_along`: keep the errors, whatever the axis.
AS_THEY_ARE = "as they are"
_SAME = 1e-5  # relative; single precision passes


def require_scatter(errors: str | None, measured: bool) -> None:
    """Refuse unknown errors, and empirical ones that were not measured."""
    if (
        errors is not None
        and check_choice(errors, ERROR_NAMES, "errors") == "empirical"
        and not measured
    ):
        raise ValueError(
            "Empirical errors come from the scatter of the segments, which is kept only by "
            'xt.cross_spectra(data, ..., errors="empirical"). Call that.'
        )


def computed_errors(whole: xr.Dataset, kind: str) -> Array:
    """The errors of that kind as xtiming made them, for `whole_spectra`."""
    if kind in STORED_ERRORS:
        if f"error_{kind}" not in whole:
            raise ValueError(
                "Jackknife errors come from the scatter of blocks, and these spectra were made "
                'without. Use xt.cross_matrix(..., blocks=32).xt.spectra(errors="jackknife").'
            )
        return whole[f"error_{kind}"].values
    scatter = whole["scatter"].values if "scatter" in whole else None
    flat = estimate_of(whole)
    errors = with_level(errors_of(flat, kind, scatter), flat, kind, whole.attrs)
    return stacked(errors, whole["quantity"].values)


@dataclass(frozen=True, eq=False)
class Edits:
    """How `value` and `error` differ from those that xtiming made.

    `factor` is what both were multiplied by, as for νP(ν), and 1 where they were not.
    `other_values` and `other_errors` say whether either was changed in any other way.
    """

    factor: Array
    other_values: bool
    other_errors: bool

    @classmethod
    def of(cls, whole: xr.Dataset) -> "Edits":
        value, error = whole["value"].values, whole["error"].values
        made_value = stacked(estimate_of(whole).values, whole["quantity"].values)
        made_error = computed_errors(whole, error_kind(whole.attrs))
        hidden = np.isnan(value) | np.isnan(made_error)

        def is_value_times(factor: Array | float) -> Array:
            slack = _SAME * (np.abs(value) + np.abs(factor * made_error)) + 1e-14
            return hidden | (np.abs(value - factor * made_value) <= slack)

        with np.errstate(divide="ignore", invalid="ignore"):
            same_error = hidden | (np.abs(error - made_error) <= _SAME * made_error)
            factor = np.where(same_error, 1.0, error / made_error)
            exact = (made_error == 0) & ~is_value_times(1.0)  # only its value shows the factor
            factor = np.where(exact, value / made_value, factor)
            factor = np.where(is_value_times(factor), factor, -factor)
            scaled = is_value_times(factor)
        return cls(
            np.where(scaled, factor, 1.0),
            bool(np.any(~scaled & ~is_value_times(1.0))),
            bool(np.any(~scaled & ~same_error)),
        )

    def __bool__(self) -> bool:
        return self.other_values or self.other_errors or bool(np.any(self.factor != 1))


def with_errors(spectra: xr.Dataset, name: str, along: str | None = None) -> xr.Dataset:
    """See `Accessor.errors`."""
    whole = whole_spectra(spectra, ".xt.errors")
    require_scatter(name, "scatter" in spectra)
    if along is not None and name != JACKKNIFE:
        raise ValueError(f'along= is for "jackknife"; the {name!r} kind has an axis of its own.')
    axis = check_choice(along or ERROR_AXES[error_kind(whole.attrs)], AXES, "along")
    return _with_kind(spectra, f"{name}_{axis}" if name == JACKKNIFE else name, asked=True)


def _call(kind: str) -> str:
    """The arguments of `.xt.errors` that give a kind."""
    return f"{JACKKNIFE!r}, along={ERROR_AXES[kind]!r}" if JACKKNIFE in kind else repr(kind)


def _with_kind(spectra: xr.Dataset, kind: str, *, asked: bool) -> xr.Dataset:
    """The same spectra with another kind of error. A user's own are kept, unless `asked` for."""
    whole = whole_spectra(spectra, ".xt.errors")
    edits, present = Edits.of(whole), error_kind(spectra.attrs)
    made = computed_errors(whole, kind)
    if edits.other_errors and not asked:
        keep = f", or pass errors={present!r} to keep them without this warning"
        warn(
            f"These spectra hold errors of your own, made from the {present!r} kind, and the "
            f"{kind!r} kind would suit here. Yours are used. Call .xt.errors({_call(kind)}) before "
            f"you edit them{keep * (JACKKNIFE not in present)}."
        )
        return spectra
    if edits.other_errors:
        warn(
            f"Your own errors are replaced by those of the {kind!r} kind. To keep your edits, make "
            f"them after .xt.errors({_call(kind)})."
        )
    error = whole["error"].variable.copy(data=made * np.abs(edits.factor))
    changed = spectra.assign(error=shaped_like(error, spectra["error"]))
    changed.attrs = with_kind(spectra.attrs, kind)
    return changed


def errors_along(spectra: xr.Dataset, axis: str, errors: str | None) -> xr.Dataset:
    """The spectra with the errors asked for or, by default, errors that suit `axis`."""
    if errors == AS_THEY_ARE:
        return spectra
    require_scatter(errors, "scatter" in spectra)
    present, suited = error_kind(spectra.attrs), default_errors(axis, spectra.sizes["channel"])
    chosen_before = present != "energy" and ERROR_AXES[present] == axis
    kind = errors or (present if chosen_before or ERROR_AXES[present] == suited else suited)
    if (errors or spectra.attrs["errors"]) == JACKKNIFE:
        kind = f"{JACKKNIFE}_{suited}"
    return spectra if kind == present else _with_kind(spectra, kind, asked=errors is not None)
