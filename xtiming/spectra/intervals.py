"""The Dataset of `.xt.intervals`."""

from numbers import Real

import numpy as np
import xarray as xr

from xtiming.spectra import schema
from xtiming.spectra.errors import Edits, computed_errors
from xtiming.spectra.result import estimate_of, stacked, whole_spectra
from xtiming.spectra.schema import described
from xtiming.stats.bounds import intervals_of
from xtiming.stats.errors import JACKKNIFE

_LEVELS = 0.01, 0.9999


def require_level(level: float) -> float:
    """Refuse what is no confidence level."""
    if not isinstance(level, Real) or not _LEVELS[0] <= level <= _LEVELS[1]:
        raise ValueError(
            f"level must be a probability from {_LEVELS[0]} to {_LEVELS[1]}, such as 0.6827 for 1σ "
            f"or 0.9; got {level!r}."
        )
    return float(level)


def intervals(spectra: xr.Dataset, level: float) -> xr.Dataset:
    """See `Accessor.intervals`."""
    whole = whole_spectra(spectra, ".xt.intervals")
    require_level(level)
    edits = Edits.of(whole)
    if edits.other_values or edits.other_errors:
        raise ValueError(
            ".xt.intervals works from the measured moments, and these spectra hold values or "
            "errors of your own. Call it on the unedited spectra, and edit its result alike."
        )
    names = whole["quantity"].values.tolist()
    kind = "jackknife_frequency" if whole.attrs["errors"] == JACKKNIFE else "frequency"
    errors = dict(zip(names, np.moveaxis(computed_errors(whole, kind), -1, 0), strict=True))
    found = intervals_of(estimate_of(whole), errors, whole["n_effective"].values, level)
    ends = stacked(found, names) * edits.factor
    lower, upper = np.where(edits.factor < 0, ends[::-1], ends)
    variables = {
        "lower": schema.shaped_like(
            described(whole["value"].dims, lower, "Lower end"), spectra["value"]
        ),
        "upper": schema.shaped_like(
            described(whole["value"].dims, upper, "Upper end, or limit"), spectra["value"]
        ),
    }
    attrs = {key: value for key, value in spectra.attrs.items() if not key.startswith("errors")}
    attrs |= {"level": float(level)} | schema.stamp("intervals")
    return xr.Dataset(variables, spectra["value"].coords, attrs)
