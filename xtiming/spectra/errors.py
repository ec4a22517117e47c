"""Give spectra another kind of error, without undoing what a user has done to them."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from xtiming._messages import choice, warn
from xtiming._typing import Array
from xtiming.spectra.result import STORED_ERRORS, estimate_of, stacked, whole_spectra, with_level
from xtiming.spectra.schema import shaped_like
from xtiming.stats.errors import ERROR_AXES, default_errors, errors_of

_SAME = 1e-5  # relative; single precision passes


def require_scatter(errors: str | None, measured: bool) -> None:
    """Refuse unknown errors, and empirical ones that were not measured."""
    if errors is not None and choice(errors, ERROR_AXES, "errors") == "empirical" and not measured:
        raise ValueError(
            "Empirical errors come from the scatter of the segments, which is kept only by "
            'xt.cross_spectra(data, ..., errors="empirical"). Call that.'
        )


def computed_errors(whole: xr.Dataset, kind: str) -> Array:
    """The errors of that kind as xtiming made them, for `whole_spectra`."""
    if kind in STORED_ERRORS:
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
        made_error = computed_errors(whole, whole.attrs["errors"])
        hidden = np.isnan(value) | np.isnan(made_error)

        def is_value_times(factor: Array | float) -> Array:
            slack = _SAME * (np.abs(value) + np.abs(factor * made_error)) + 1e-14
            return hidden | (np.abs(value - factor * made_value) <= slack)

        with np.errstate(divide="ignore", invalid="ignore"):
            same_error = hidden | (np.abs(error - made_error) <= _SAME * made_error)
            factor = np.where(same_error, 1.0, error / made_error)
            factor = np.where(is_value_times(factor), factor, -factor)
            scaled = is_value_times(factor)
        return cls(
            np.where(scaled, factor, 1.0),
            bool(np.any(~scaled & ~is_value_times(1.0))),
            bool(np.any(~scaled & ~same_error)),
        )

    def __bool__(self) -> bool:
        return self.other_values or self.other_errors or bool(np.any(self.factor != 1))


def with_errors(spectra: xr.Dataset, kind: str, *, asked: bool = True) -> xr.Dataset:
    """The same spectra with another kind of error. A user's own are kept, unless `asked` for."""
    whole = whole_spectra(spectra, ".xt.errors")
    require_scatter(kind, "scatter" in spectra)
    edits, present = Edits.of(whole), spectra.attrs["errors"]
    if edits.other_errors and not asked:
        warn(
            f"These spectra hold errors of your own, made from the {present!r} kind, and the "
            f"{kind!r} kind would suit here. Yours are used. Call .xt.errors({kind!r}) before you "
            f"edit them, or pass errors={present!r} to keep them without this warning."
        )
        return spectra
    if edits.other_errors:
        warn(
            f"Your own errors are replaced by those of the {kind!r} kind. To keep your edits, make "
            f"them after .xt.errors({kind!r})."
        )
    error = whole["error"].variable.copy(data=computed_errors(whole, kind) * np.abs(edits.factor))
    return spectra.assign(error=shaped_like(error, spectra["error"])).assign_attrs(errors=kind)


def errors_along(spectra: xr.Dataset, axis: str, errors: str | None) -> xr.Dataset:
    """The spectra with the errors asked for or, by default, errors that suit `axis`."""
    present = spectra.attrs["errors"]
    chosen_before = present != "energy" and ERROR_AXES[present] == axis
    suited = default_errors(axis, spectra.sizes["channel"])
    kind = errors or (present if chosen_before or ERROR_AXES[present] == suited else suited)
    return spectra if kind == present else with_errors(spectra, kind, asked=errors is not None)
