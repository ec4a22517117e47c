"""The Dataset of `.xt.intervals`."""

from dataclasses import replace
from numbers import Real

import numpy as np
import xarray as xr

from xtiming._typing import Array
from xtiming.spectra import schema
from xtiming.spectra.errors import Edits, computed_errors
from xtiming.spectra.result import estimate_of, stacked, whole_spectra
from xtiming.spectra.schema import described
from xtiming.spectra.select import Selection
from xtiming.spectra.words import JACKKNIFE
from xtiming.stats.detection import Flag
from xtiming.stats.intervals import confidence_intervals
from xtiming.stats.moments import Moments
from xtiming.stats.quantities import NON_NEGATIVE, Estimate

_LEVELS, _ONE_SIGMA = (0.01, 0.9999), 0.6827
#: Plots show intervals under this effective N, and upper limits of this one-sided confidence.
FEW, LIMIT = 20, 0.95


def require_level(level: float) -> float:
    """Refuse what is no confidence level."""
    if not isinstance(level, Real) or not _LEVELS[0] <= level <= _LEVELS[1]:
        raise ValueError(
            f"level must be a probability from {_LEVELS[0]} to {_LEVELS[1]}, such as 0.6827 for 1σ "
            f"or 0.9; got {level!r}."
        )
    return float(level)


def _errors(whole: xr.Dataset) -> dict[str, Array]:
    """Those along frequency, by quantity."""
    kind = "jackknife_frequency" if whole.attrs["errors"] == JACKKNIFE else "frequency"
    errors = np.moveaxis(computed_errors(whole, kind), -1, 0)
    return dict(zip(whole["quantity"].values.tolist(), errors, strict=True))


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
    found = confidence_intervals(
        estimate_of(whole), _errors(whole), whole["n_effective"].values, level
    )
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


def drawn_intervals(
    selection: Selection, quantity: str, everywhere: bool, with_noise: bool
) -> Array:
    """The lower and upper ends of bars, and upper limits, as (3, curve, point); NaN for neither.

    Bars are for points of few averages, unless `everywhere`. Limits are for amplitudes under 1σ.
    A power that will be drawn `with_noise` may fall below that noise.
    """
    whole, found = selection.spectra, np.full((3, *selection.get("flag").shape), np.nan)
    n, value = selection.get("n_effective"), selection.get("value", quantity)
    few, weak = (n < FEW) | everywhere, np.zeros(n.shape, bool)
    if quantity in NON_NEGATIVE and not with_noise:
        weak = ~(value > (1 if quantity == "power" else 2) * selection.get("error", quantity))
    chosen = (few | weak) & (selection.get("flag") & Flag.EMPTY_CHANNEL == 0)
    if not chosen.any():
        return found
    if selection.edits.other_values or selection.edits.other_errors:
        if everywhere:
            intervals(whole, _ONE_SIGMA)  # refuses them
        return found
    e, errors = estimate_of(whole), _errors(whole)[quantity]

    def ends(points: Array, level: float) -> Array:
        def picked(plane: Array) -> Array:
            return selection.oriented(plane)[points]

        moments = Moments(*map(picked, e.moments.arrays))
        noise = moments.noise * (with_noise and quantity == "power")
        moments = replace(moments, noise=moments.noise - noise)
        own = Estimate(
            moments=moments,
            b2=picked(e.b2),
            frequency=picked(e.frequency),
            bandwidth=picked(e.bandwidth),
        )
        pair = confidence_intervals(own, {quantity: picked(errors)}, n[points], level)[quantity]
        return (pair - noise) * selection.edit_factor(quantity)[points]

    found[:2, chosen] = ends(chosen, _ONE_SIGMA)
    undetected = (found[0] == 0) & (quantity in NON_NEGATIVE)
    if undetected.any():
        found[2, undetected] = ends(undetected, 2 * LIMIT - 1)[1]
    found[:2, ~few] = np.nan
    return found
