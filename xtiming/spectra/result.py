"""The spectra Dataset: built from moments, and read back into them."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import Array
from xtiming.data.bands import Bands
from xtiming.fourier.grid import Ranges
from xtiming.spectra import schema
from xtiming.spectra.norms import convert, unit_of
from xtiming.spectra.schema import CUBE, PLANE, described
from xtiming.stats.bias import Bias, bias_steps, usable_bias
from xtiming.stats.detection import reference_detected
from xtiming.stats.errors import OLDER_ERRORS, errors_of, stretched
from xtiming.stats.flags import Flag, flags_of
from xtiming.stats.moments import Moments, positive
from xtiming.stats.noise import level_shifts
from xtiming.stats.parts import Parts
from xtiming.stats.quantities import QUANTITIES, Estimate, estimate


def stacked(arrays: dict[str, Array], names: Any = QUANTITIES) -> Array:
    """The arrays of these quantities along a new last axis."""
    return np.stack(np.broadcast_arrays(*(arrays[name] for name in names)), axis=-1)


#: The errors that need more than the stored moments, and so are stored too.
STORED_ERRORS = ("energy", "frequency")


def spectra_dataset(
    parts: Parts,
    bands: Bands,
    ranges: Ranges,
    *,
    rate: Array,
    reference_rate: Array,
    weights: Array,
    scatter: Array | None,
    attrs: dict[str, Any],
) -> xr.Dataset:
    """Estimate everything from moments in `abs`. `attrs` holds the settings."""
    m, followed = parts.whole, None if attrs["flat"] else parts
    weighted = parts.weighted_frequency(reference_detected(m, m.n))
    frequency = weighted if attrs["lag_frequency"] == "weighted" else ranges.frequency
    result, steps, dropped = estimate(m, bias_of(attrs), frequency, ranges.bandwidth, followed)
    each = {kind: errors_of(result, kind) for kind in STORED_ERRORS}
    if attrs.get("remove_subject") and not attrs["flat"]:
        share = weights * rate / positive(reference_rate + weights * rate)
        each["energy"] = stretched(result, each["energy"], weights, share)
    if (kind := attrs["errors"]) not in each:
        each[kind] = errors_of(replace(result, parts=None), kind, scatter)
    errors = {name: stacked(with_level(own, result, name, attrs)) for name, own in each.items()}
    along_reference = PLANE[-m.reference_power.ndim :]
    flag = described(PLANE, flags_of(result, dropped), "Flags")
    flag.attrs["flag_masks"] = np.array([int(bit) for bit in Flag], np.int16)
    flag.attrs["flag_meanings"] = " ".join(str(bit.name).lower() for bit in Flag)
    variables = {
        "value": described(CUBE, stacked(result.values), "Value"),
        "error": described(CUBE, errors[kind], "1σ error"),
        "flag": flag,
        "n_averaged": described("frequency", m.n, "Segments × frequencies"),
        "weighted_frequency": described("frequency", weighted, "Weighted by power", "Hz"),
        "raw_real": described(PLANE, m.raw_cross.real, "Real part, noise included"),
        "raw_imag": described(PLANE, m.raw_cross.imag, "Imaginary part"),
        "raw_power": described(PLANE, m.power, "Power, noise included"),
        "noise_power": described(PLANE, m.noise, "Noise power"),
        "cross_noise": described(PLANE, m.cross_noise, "Noise shared with the reference"),
        "reference_power": described(
            along_reference, m.reference_power, "Reference power, noise included"
        ),
        "reference_noise": described(along_reference, m.reference_noise, "Reference noise"),
        "bias": described(PLANE, result.b2, "Bias of the squared modulus"),
        "iterations": described(PLANE, steps, "Steps of the bias iteration"),
        "rate": described("channel", rate, "Mean source rate", "ct / s"),
        "reference_rate": described(
            PLANE[: reference_rate.ndim], reference_rate, "Mean reference rate", "ct / s"
        ),
        "weight": described("channel", weights, "Weight in the reference"),
        **_error_variables(result, errors),
    }
    if scatter is not None:
        variables["scatter"] = described(
            (*PLANE, "product", "other_product"),
            scatter,
            "Measured covariance of raw_real, raw_imag, raw_power and reference_power",
        )
    convert(variables, QUANTITIES, "abs", attrs["norm"])
    coords = schema.coordinates(bands, ranges) | {
        "quantity": list(QUANTITIES),
        "unit": ("quantity", [unit_of(name, attrs["norm"]) for name in QUANTITIES]),
    }
    return xr.Dataset(variables, coords, attrs | schema.stamp(schema.SPECTRA))


def noise_shifts(e: Estimate, kind: str, attrs: dict[str, Any]) -> list[dict[str, Array]]:
    """The shifts from a fitted noise level that errors of that kind include; see `level_shifts`."""
    if attrs["flat"] or "noise_averages" not in attrs or kind in OLDER_ERRORS:
        return []
    shifts = level_shifts(e, attrs["noise_averages"], attrs["reference_noise_averages"])
    return shifts[1:] if kind == "energy" else shifts


def with_level(
    errors: dict[str, Array], e: Estimate, kind: str, attrs: dict[str, Any]
) -> dict[str, Array]:
    """Errors with those of a fitted noise level added in quadrature."""
    for shift in noise_shifts(e, kind, attrs):
        errors = {name: np.hypot(error, shift[name]) for name, error in errors.items()}
    return errors


def _error_variables(e: Estimate, errors: dict[str, Array]) -> dict[str, xr.Variable]:
    reference_n = e.reference_n_effective
    return {
        "n_effective": described(PLANE, e.n_effective, "N of a flat range with the same scatter"),
        "reference_n_effective": described(
            PLANE[-reference_n.ndim :], reference_n, "The same for the reference's power"
        ),
        **{
            f"error_{kind}": described(CUBE, errors[kind], f"1σ error along {kind}")
            for kind in STORED_ERRORS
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
    errors = {kind: stacked(errors_of(flat, kind), names) for kind in STORED_ERRORS}
    return whole.assign(_error_variables(flat, errors))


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
    moments = Moments(
        raw_cross=spectra["raw_real"].values + 1j * spectra["raw_imag"].values,
        power=spectra["raw_power"].values,
        reference_power=spectra["reference_power"].values,
        cross_noise=spectra["cross_noise"].values,
        noise=spectra["noise_power"].values,
        reference_noise=spectra["reference_noise"].values,
        n=spectra["n_averaged"].values,
    )
    ranges = schema.ranges_of(spectra)
    weighted = spectra.attrs["lag_frequency"] == "weighted"
    frequency = spectra["weighted_frequency"].values if weighted else ranges.frequency
    return Estimate(moments, spectra["bias"].values, frequency, ranges.bandwidth)


def iteration_history(spectra: xr.Dataset) -> xr.Dataset:
    """Coherence and bias after each step of the iteration."""
    whole = whole_spectra(spectra, ".xt.iteration")
    final = estimate_of(whole)
    steps = [
        replace(final, b2=usable_bias(final.moments, b2)[0])
        for b2, _ in bias_steps(final.moments, bias_of(whole.attrs))
    ]
    dims = ("step", *PLANE)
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
