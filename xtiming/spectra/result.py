"""The spectra Dataset: built from moments, and read back into them."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xtiming._messages import choice
from xtiming._typing import Array
from xtiming.data.bands import Bands
from xtiming.fourier.grid import Ranges
from xtiming.spectra import schema
from xtiming.spectra.schema import CUBE, PLANE, described
from xtiming.stats.bias import Bias, bias_steps, usable_bias
from xtiming.stats.errors import ERROR_AXES, errors_of
from xtiming.stats.flags import Flag, flags_of
from xtiming.stats.moments import Moments, amplitude_scale
from xtiming.stats.quantities import QUANTITIES, Estimate, estimate

POWER_UNITS = {"abs": "ct2 / (s2 Hz)", "frac": "1 / Hz", "leahy": ""}
_AMPLITUDE_UNITS = {"abs": "ct / s", "frac": "", "leahy": "Hz(1/2)"}


def unit_of(quantity: str, norm: str) -> str:
    """The unit of a quantity, as astropy parses it."""
    if quantity in ("real", "imag", "modulus", "power"):
        return POWER_UNITS[norm]
    if quantity == "rms" or quantity.startswith("covariance"):
        return _AMPLITUDE_UNITS[norm]
    return {"phase": "rad", "time_lag": "s"}.get(quantity, "")


def _stacked(arrays: dict[str, Array], names: Any = QUANTITIES) -> Array:
    return np.stack(np.broadcast_arrays(*(arrays[name] for name in names)), axis=-1)


def _scaled(
    moments: Moments, scatter: Array | None, subject: Array, reference: Array
) -> tuple[Moments, Array | None]:
    """Moments and their measured covariance, for amplitudes multiplied by these factors."""
    subject = subject[:, None]
    reference = reference[:, None] if reference.ndim else reference
    if scatter is not None:
        cross = subject * reference
        factors = np.stack(np.broadcast_arrays(cross, cross, subject**2, reference**2), axis=-1)
        scatter = scatter * factors[..., :, None] * factors[..., None, :]
    return moments.scaled(subject, reference), scatter


def spectra_dataset(
    moments: Moments,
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
    norm = attrs["norm"]
    empty = ~np.any(moments.power > 0, axis=1) & (rate <= 0)
    subject = np.where(empty, np.nan, amplitude_scale(rate, norm))
    m, scatter = _scaled(moments, scatter, subject, amplitude_scale(reference_rate, norm))
    result, steps, dropped = estimate(m, bias_of(attrs), ranges.frequency, _bandwidth(ranges))
    unit = POWER_UNITS[norm]
    along_reference = PLANE[-m.reference_power.ndim :]
    flag = described(PLANE, flags_of(result, dropped), "Flags")
    flag.attrs["flag_masks"] = np.array([int(bit) for bit in Flag], np.int16)
    flag.attrs["flag_meanings"] = " ".join(str(bit.name).lower() for bit in Flag)
    variables = {
        "value": described(CUBE, _stacked(result.values), "Value"),
        "error": described(CUBE, _stacked(errors_of(result, attrs["errors"], scatter)), "1σ error"),
        "flag": flag,
        "n_averaged": described("frequency", m.n, "Segments × frequencies"),
        "raw_real": described(PLANE, m.raw_cross.real, "Real part, noise included", unit),
        "raw_imag": described(PLANE, m.raw_cross.imag, "Imaginary part", unit),
        "raw_power": described(PLANE, m.power, "Power, noise included", unit),
        "noise_power": described(PLANE, m.noise, "Noise power", unit),
        "cross_noise": described(PLANE, m.cross_noise, "Noise shared with the reference", unit),
        "reference_power": described(
            along_reference, m.reference_power, "Reference power, noise included", unit
        ),
        "reference_noise": described(along_reference, m.reference_noise, "Reference noise", unit),
        "bias": described(PLANE, result.b2, "Bias of the squared modulus"),
        "iterations": described(PLANE, steps, "Steps of the bias iteration"),
        "rate": described("channel", rate, "Mean source rate", "ct / s"),
        "reference_rate": described(
            PLANE[: reference_rate.ndim], reference_rate, "Mean reference rate", "ct / s"
        ),
        "weight": described("channel", weights, "Weight in the reference"),
    }
    if scatter is not None:
        variables["scatter"] = described(
            (*PLANE, "product", "other_product"),
            scatter,
            "Measured covariance of raw_real, raw_imag, raw_power and reference_power",
        )
    coords = schema.coordinates(bands, ranges) | {
        "quantity": list(QUANTITIES),
        "unit": ("quantity", [unit_of(name, norm) for name in QUANTITIES]),
    }
    return xr.Dataset(variables, coords, attrs | schema.stamp(schema.SPECTRA))


def _bandwidth(ranges: Ranges) -> Array:
    return ranges.count / ranges.segment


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
    """The estimate behind spectra that have all their dimensions; see `schema.restored`."""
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
    return Estimate(moments, spectra["bias"].values, ranges.frequency, _bandwidth(ranges))


def _scatter_of(spectra: xr.Dataset) -> Array | None:
    return spectra["scatter"].values if "scatter" in spectra else None


def require_scatter(errors: str, measured: bool) -> None:
    """Refuse unknown errors, and empirical ones that were not measured."""
    if choice(errors, ERROR_AXES, "errors") == "empirical" and not measured:
        raise ValueError(
            "Empirical errors come from the scatter of the segments, which is kept only by "
            'xt.cross_spectra(data, ..., errors="empirical"). Call that.'
        )


def with_errors(spectra: xr.Dataset, kind: str) -> xr.Dataset:
    """The same spectra with another kind of error."""
    schema.require(spectra, schema.SPECTRA, ".xt.errors")
    require_scatter(kind, "scatter" in spectra)
    if "energy" in spectra.dims:
        return with_errors(spectra.swap_dims(energy="channel"), kind).swap_dims(channel="energy")
    whole = schema.restored(spectra)
    errors = errors_of(estimate_of(whole), kind, _scatter_of(whole))
    error = whole["error"].variable.copy(data=_stacked(errors, whole["quantity"].values))
    error = error.squeeze([dim for dim in CUBE if dim not in spectra.dims])
    return spectra.assign(error=error.transpose(*spectra["error"].dims)).assign_attrs(errors=kind)


def errors_along(spectra: xr.Dataset, axis: str, errors: str | None) -> xr.Dataset:
    """The spectra with the errors asked for or, by default, errors that suit `axis`."""
    present = spectra.attrs["errors"]
    if errors is None:
        errors = present if ERROR_AXES[present] == axis else axis
    return spectra if errors == present else with_errors(spectra, errors)


def renormalised(spectra: xr.Dataset, norm: str) -> xr.Dataset:
    """Spectra that have all their dimensions, in another normalisation."""
    if (present := spectra.attrs["norm"]) == norm:
        return spectra
    rate, reference_rate = spectra["rate"].values, spectra["reference_rate"].values
    moments, scatter = _scaled(
        estimate_of(spectra).moments,
        _scatter_of(spectra),
        1 / amplitude_scale(rate, present),
        1 / amplitude_scale(reference_rate, present),
    )
    rebuilt = spectra_dataset(
        moments,
        schema.bands_of(spectra),
        schema.ranges_of(spectra),
        rate=rate,
        reference_rate=reference_rate,
        weights=spectra["weight"].values,
        scatter=scatter,
        attrs=spectra.attrs | {"norm": norm},
    )
    return rebuilt.assign_coords(channel=spectra["channel"].values).sel(
        quantity=spectra["quantity"].values
    )


def iteration_history(spectra: xr.Dataset) -> xr.Dataset:
    """Coherence and bias after each step of the iteration."""
    schema.require(spectra, schema.SPECTRA, ".xt.iteration")
    whole = schema.restored(spectra)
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
