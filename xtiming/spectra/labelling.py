"""Estimate every quantity from moments, and label the result as the spectra Dataset."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xtiming._typing import Array
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.spectra import schema
from xtiming.spectra.norms import convert, unit_of
from xtiming.spectra.pairing import Pairing
from xtiming.spectra.ranged import Ranged
from xtiming.spectra.result import (
    STORED_ERRORS,
    bias_of,
    error_kind,
    error_variables,
    stacked,
    with_level,
)
from xtiming.spectra.schema import CUBE, PLANE, described
from xtiming.spectra.words import AXES
from xtiming.stats.detection import Flag, compute_flags, is_reference_detected
from xtiming.stats.errors import errors_of, widen_for_removed_subject
from xtiming.stats.jackknife import (
    JackknifeShifts,
    jackknife_errors_along_energy,
    jackknife_errors_along_frequency,
)
from xtiming.stats.moments import Moments
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import QUANTITIES, Estimate, find_bias
from xtiming.stats.sub_bins import SubBinMoments


def spectra_dataset(
    each: Sequence[Ranged],
    *,
    pairing: Pairing,
    ranges: FrequencyRanges,
    attrs: dict[str, Any],
    scatter: Array | None = None,
    replicates: JackknifeShifts | None = None,
    blocks: dict[str, Any] | None = None,
) -> xr.Dataset:
    """The spectra of all the data or, given the coordinates of `blocks`, of each block.

    `attrs` holds the settings. The blocks' ranges are laid end to end, and estimated at once.
    """
    parts, weights = SubBinMoments.concatenate([one.parts for one in each]), pairing.weights
    rate = np.array([one.rate for one in each])
    reference_rate = np.array([one.reference_rate for one in each])
    m, followed = parts.range_moments, None if attrs["flat"] else parts
    mean, bandwidth = (np.tile(x, len(each)) for x in (ranges.frequency, ranges.bandwidth))
    weighted = parts.weighted_frequency(is_reference_detected(m, m.n))
    frequency = weighted if attrs["lag_frequency"] == "weighted" else mean
    b2, steps, dropped = find_bias(m, bias_of(attrs))
    result = Estimate(moments=m, b2=b2, frequency=frequency, bandwidth=bandwidth, sub_bins=followed)
    found = {axis: errors_of(result, axis) for axis in AXES}
    if attrs.get("remove_subject") and not attrs["flat"]:
        share = (weights * rate / nan_unless_positive(reference_rate + weights * rate)).T
        found["energy"] = widen_for_removed_subject(
            result, found["energy"], weights=weights, rate_fraction=share.repeat(len(ranges), 1)
        )
    if (kind := error_kind(attrs)) not in STORED_ERRORS:
        found[kind] = errors_of(replace(result, sub_bins=None), kind, scatter)
    found = {name: with_level(own, result, name, attrs) for name, own in found.items()}
    if replicates is not None:
        found["jackknife_energy"] = jackknife_errors_along_energy(
            result, replicates, found["energy"]
        )
        found["jackknife_frequency"] = jackknife_errors_along_frequency(result, replicates)
    errors = {name: stacked(own) for name, own in found.items()}
    variables = {
        "value": described(CUBE, stacked(result.values), "Value"),
        "error": described(CUBE, errors[kind], "1σ error"),
        "flag": _flag(compute_flags(result, dropped)),
        "weighted_frequency": described("frequency", weighted, "Weighted by power", "Hz"),
        **_moment_variables(m),
        "bias": described(PLANE, result.b2, "Bias of the squared modulus"),
        "iterations": described(PLANE, steps, "Steps of the bias iteration"),
        **error_variables(result, errors),
    }
    if replicates is not None:
        n = m.reference_power**2 / nan_unless_positive(replicates.covariance.reference)
        variables["reference_n_jackknife"] = described(
            variables["reference_power"].dims,
            n if m.reference_power.ndim == 2 else n[0],
            "N of a flat range whose power scatters as the reference's does among the blocks",
        )
    if scatter is not None:
        variables["scatter"] = described(
            (*PLANE, "product", "other_product"),
            scatter,
            "Measured covariance of raw_real, raw_imag, raw_power and reference_power",
        )
    if blocks is not None:
        variables = {name: _by_block(own, len(each)) for name, own in variables.items()}
    variables |= _rate_variables(rate, reference_rate, blocks is not None)
    variables["weight"] = described("channel", weights, "Weight in the reference")
    convert(variables, QUANTITIES, "abs", attrs["norm"])
    coords = schema.coordinates(pairing.bands, ranges) | {
        "quantity": list(QUANTITIES),
        "unit": ("quantity", [unit_of(name, attrs["norm"]) for name in QUANTITIES]),
    }
    return xr.Dataset(variables, coords | (blocks or {}), attrs | schema.stamp(schema.SPECTRA))


def _flag(flags: Array) -> xr.Variable:
    flag = described(PLANE, flags, "Flags")
    flag.attrs["flag_masks"] = np.array([int(bit) for bit in Flag], np.int16)
    flag.attrs["flag_meanings"] = " ".join(str(bit.name).lower() for bit in Flag)
    return flag


def _moment_variables(m: Moments) -> dict[str, xr.Variable]:
    along_reference = PLANE[-m.reference_power.ndim :]
    return {
        "n_averaged": described("frequency", m.n, "Segments × frequencies"),
        "raw_real": described(PLANE, m.raw_cross.real, "Real part, noise included"),
        "raw_imag": described(PLANE, m.raw_cross.imag, "Imaginary part"),
        "raw_power": described(PLANE, m.power, "Power, noise included"),
        "noise_power": described(PLANE, m.noise, "Noise power"),
        "cross_noise": described(PLANE, m.cross_noise, "Noise shared with the reference"),
        "reference_power": described(
            along_reference, m.reference_power, "Reference power, noise included"
        ),
        "reference_noise": described(along_reference, m.reference_noise, "Reference noise"),
    }


def _rate_variables(rate: Array, reference_rate: Array, by_block: bool) -> dict[str, xr.Variable]:
    """The rates are (block, channel), with one channel for a reference that all share."""
    dims = ("block", "channel")
    own = described(dims, rate, "Mean source rate", "ct / s")
    other = described(dims, reference_rate, "Mean reference rate", "ct / s")
    variables = {"rate": own, "reference_rate": other if other.shape[1] > 1 else other[:, 0]}
    return variables if by_block else {name: x[0] for name, x in variables.items()}


def _by_block(variable: xr.Variable, blocks: int) -> xr.Variable:
    """A variable along ranges that were laid end to end, with a first dimension of blocks."""
    at, shape = variable.get_axis_num("frequency"), variable.shape
    values = np.moveaxis(variable.values.reshape(*shape[:at], blocks, -1, *shape[at + 1 :]), at, 0)
    return xr.Variable(("block", *variable.dims), values, variable.attrs)
