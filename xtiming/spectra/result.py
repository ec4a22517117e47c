"""The spectra Dataset: its errors, and the moments that are read back from it."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import Array
from xtiming.spectra import schema
from xtiming.spectra.schema import CUBE, PLANE, described
from xtiming.spectra.words import AXES, ERROR_AXES, JACKKNIFE, OLDER_ERRORS
from xtiming.stats.errors import errors_of
from xtiming.stats.moments import Moments
from xtiming.stats.noise import level_shifts
from xtiming.stats.quantities import QUANTITIES, Bias, Estimate, bias_history


def stacked(arrays: dict[str, Array], names: Any = QUANTITIES) -> Array:
    """The arrays of these quantities along a new last axis."""
    return np.stack(np.broadcast_arrays(*(arrays[name] for name in names)), axis=-1)


#: The errors that need more than the stored moments, and so are stored too.
STORED_ERRORS = {
    **{axis: f"1σ error along {axis}" for axis in AXES},
    **{f"{JACKKNIFE}_{axis}": f"1σ jackknife error along {axis}" for axis in AXES},
}


def error_kind(attrs: dict[str, Any]) -> str:
    """The kind of `error` that spectra hold: a key of `ERROR_AXES`."""
    named = str(attrs["errors"])
    return f"{named}_{attrs['errors_along']}" if named == JACKKNIFE else named


def with_kind(attrs: dict[str, Any], kind: str) -> dict[str, Any]:
    """The attributes of spectra that hold that kind of error."""
    attrs = {key: value for key, value in attrs.items() if key != "errors_along"}
    if kind.startswith(JACKKNIFE):
        return attrs | {"errors": JACKKNIFE, "errors_along": ERROR_AXES[kind]}
    return attrs | {"errors": kind}


def noise_shifts(e: Estimate, kind: str, attrs: dict[str, Any]) -> list[dict[str, Array]]:
    """The shifts from a fitted noise level that errors of that kind include; see `level_shifts`."""
    if attrs["flat"] or "noise_averages" not in attrs or kind in OLDER_ERRORS:
        return []
    share = e.moments.n / (e.bandwidth * attrs["exposure"])  # less than 1 for a block
    averages = attrs["noise_averages"] * share, attrs["reference_noise_averages"] * share
    return level_shifts(e, *averages)[1 if ERROR_AXES[kind] == "energy" else 0 :]


def with_level(
    errors: dict[str, Array], e: Estimate, kind: str, attrs: dict[str, Any]
) -> dict[str, Array]:
    """Errors with those of a fitted noise level added in quadrature."""
    for shift in noise_shifts(e, kind, attrs):
        errors = {name: np.hypot(error, shift[name]) for name, error in errors.items()}
    return errors


def error_variables(e: Estimate, errors: dict[str, Array]) -> dict[str, xr.Variable]:
    """The variables that keep those of the `errors` that are stored, and the effective N."""
    reference_n = e.reference_n_effective
    return {
        "n_effective": described(PLANE, e.n_effective, "N of a flat range with the same scatter"),
        "reference_n_effective": described(
            PLANE[-reference_n.ndim :], reference_n, "The same for the reference's power"
        ),
        **{
            f"error_{kind}": described(CUBE, errors[kind], words)
            for kind, words in STORED_ERRORS.items()
            if kind in errors
        },
    }


def whole_spectra(spectra: xr.Dataset, method: str) -> xr.Dataset:
    """Spectra with all their dimensions, in the present format; `method` is for messages."""
    schema.require(spectra, schema.SPECTRA, method)
    whole = schema.restored(spectra)
    if "error_energy" in whole and "error_frequency" in whole:
        return whole
    if not whole.attrs.get("flat", 1):
        raise ValueError(
            f"{method} needs error_energy and error_frequency, which this Dataset has lost. Keep "
            "all the variables."
        )
    # Format 1 knew only flat ranges, whose errors follow from the moments.
    whole = whole.assign_attrs(flat=1, lag_frequency="mean")
    flat, names = estimate_of(whole), whole["quantity"].values
    errors = {kind: stacked(errors_of(flat, kind), names) for kind in AXES}
    return whole.assign(error_variables(flat, errors))


def bias_attrs(bias: Bias) -> dict[str, Any]:
    """The attributes that record a bias setting."""
    return {
        "bias_mode": bias.mode,
        "bias_tolerance": float(bias.tolerance),
        "bias_max_steps": int(bias.max_steps),
        "bias_cutoff": float(bias.cutoff),
    }


def bias_of(attrs: dict[str, Any]) -> Bias:
    """The inverse of `bias_attrs`."""
    options = {name: attrs[f"bias_{name}"] for name in ("tolerance", "max_steps", "cutoff")}
    return Bias(attrs["bias_mode"], **options)


def estimate_of(spectra: xr.Dataset) -> Estimate:
    """The estimate behind `whole_spectra`. It has no parts, so take errors from the Dataset."""
    get = partial(schema.on_plane, spectra)
    moments = Moments(
        raw_cross=get("raw_real") + 1j * get("raw_imag"),
        power=get("raw_power"),
        reference_power=get("reference_power"),
        cross_noise=get("cross_noise"),
        noise=get("noise_power"),
        reference_noise=get("reference_noise"),
        n=get("n_averaged"),
    )
    ranges = schema.ranges_of(spectra)
    weighted = spectra.attrs["lag_frequency"] == "weighted"
    frequency = get("weighted_frequency") if weighted else ranges.frequency
    return Estimate(
        moments=moments, b2=get("bias"), frequency=frequency, bandwidth=ranges.bandwidth
    )


def iteration_history(spectra: xr.Dataset) -> xr.Dataset:
    """Coherence and bias after each step of the iteration."""
    whole = whole_spectra(spectra, ".xt.iteration")
    final = estimate_of(whole)
    steps = [
        replace(final, b2=term.b2) for term in bias_history(final.moments, bias_of(whole.attrs))
    ]
    dims = ("step", *whole["flag"].dims)
    history = xr.Dataset(
        {
            "coherence": described(dims, [s.values["coherence"] for s in steps], "Coherence"),
            "bias": described(dims, [s.b2 for s in steps], "Bias of the squared modulus"),
            "n_averaged": whole["n_averaged"],
        },
        {**whole["flag"].coords, "step": np.arange(1, len(steps) + 1)},
        bias_attrs(bias_of(whole.attrs)),
    )
    return history.squeeze([dim for dim in PLANE if dim not in spectra.dims])
