"""Write spectra as the PHA files, responses and script that XSPEC loads."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xtiming._messages import warn
from xtiming._typing import FloatArray, IntArray, PathLike
from xtiming.data.bands import ENERGY
from xtiming.export.tables import settings_cards
from xtiming.io.ogip import diagonal_response, make_response_file, make_spectrum_file, to_ascii
from xtiming.io.output import write_files
from xtiming.io.response import Response
from xtiming.spectra.dataset import read_metadata
from xtiming.spectra.folding import (
    in_absolute_units,
    read_response_for,
    refuse_arf_without_response,
)
from xtiming.spectra.normalisation import unit_of
from xtiming.spectra.select import Selection
from xtiming.stats.detection import Flag, invalidating_flags
from xtiming.stats.quantities import AMPLITUDES

# Values of the OGIP column QUALITY.
_GOOD = 0
_DUBIOUS = 2
_BAD = 5

#: What to export in place of a quantity whose weak points have to be left out.
_UNBIASED_ALTERNATIVES = {"covariance": "covariance_real", "rms": "covariance_real or power"}
#: The `mode` by which the model vKompth knows each quantity.
_VKOMPTH_MODES = {"rms": 1, "phase": 2}


@dataclass(frozen=True, eq=False, kw_only=True)
class _ExportedQuantity:
    """One quantity in the units in which it is written, and its response.

    With a diagonal response, XSPEC integrates the model over each bin. So the values are then
    written times the bin width.
    """

    name: str
    selection: Selection
    response: Response
    is_diagonal: bool


def write_xspec_files(
    selection: Selection,
    folder: PathLike,
    *,
    response: PathLike | None = None,
    arf: PathLike | None = None,
    prefix: str,
    overwrite: bool,
    extra_cards: dict[str, Any] | None = None,
) -> list[Path]:
    """Write a PHA file per curve and quantity, their responses, and a script that loads them."""
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.+-]{0,23}", prefix):
        raise ValueError(
            f"prefix={prefix!r} cannot go in an XSPEC script. Use 1 to 24 letters or digits."
        )
    refuse_arf_without_response(response, arf)
    quantities = _choose_responses(selection, response, arf)

    fits_files = {}
    data_commands: list[str] = []
    ignore_commands = []
    for curve in range(len(selection.curve_bins)):
        for quantity in quantities:
            response_name = f"{prefix}_{selection.axis if quantity.is_diagonal else 'bands'}.rsp"
            if response_name not in fits_files:
                fits_files[response_name] = make_response_file(quantity.response)

            rate, error, quality = _pha_columns(quantity, curve)
            pha_name = f"{prefix}_{quantity.name}_{_name_of_curve(selection, curve)}.pha"
            fits_files[pha_name] = make_spectrum_file(
                rate=rate,
                error=error,
                quality=quality,
                response=quantity.response,
                response_name=response_name,
                cards=_pha_cards(quantity, curve) | (extra_cards or {}),
            )

            number = len(data_commands) + 1
            data_commands.append(f"data {number}:{number} {pha_name}")
            for channel in np.flatnonzero(quality == _BAD):
                ignore_commands.append(f"ignore {number}:{channel + 1}")

    _warn_if_points_are_weak(selection)
    if "time_lag" in selection.quantities and selection.metadata.lag_frequency != "mean":
        warn(
            "These time lags refer to the weighted frequency of each range, but models such as "
            'reltrans use its middle. For such a model, export spectra with lag_frequency="mean".'
        )

    script = ["# Run this in its own folder.", *data_commands, *ignore_commands, "setplot energy"]
    writers: dict[Path, Callable[[Path], object]] = {
        Path(folder, name): hdus.writeto for name, hdus in fits_files.items()
    }
    writers[Path(folder, f"{prefix}.xcm")] = lambda path: path.write_text("\n".join(script) + "\n")
    return write_files(writers, overwrite=overwrite)


def _choose_responses(
    selection: Selection, response_path: PathLike | None, arf: PathLike | None
) -> list[_ExportedQuantity]:
    """Give the instrument's response to amplitudes against energy, and a diagonal one to others."""
    amplitudes = [name for name in selection.quantities if name in AMPLITUDES]
    instrument_response = None
    if response_path is not None and amplitudes and selection.axis == "energy":
        of_amplitudes = replace(selection, quantities=amplitudes)
        instrument_response = read_response_for(of_amplitudes, response_path, arf)

    exported = []
    for name in selection.quantities:
        if instrument_response is not None and name in amplitudes:
            response = instrument_response
        else:
            response = _make_diagonal_response(selection, name)
        is_diagonal = response is not instrument_response
        if not response.mission:
            metadata = selection.metadata
            response = replace(response, mission=metadata.mission, instrument=metadata.instrument)
        exported.append(
            _ExportedQuantity(
                name=name,
                selection=selection if is_diagonal else in_absolute_units(selection),
                response=response,
                is_diagonal=is_diagonal,
            )
        )
    return exported


def _make_diagonal_response(selection: Selection, quantity: str) -> Response:
    bins = selection.point_bins
    if selection.axis == "energy":
        if bins.label != ENERGY:
            raise ValueError(
                f"XSPEC needs bands in keV, and these are by {bins.label.name.lower()}. Read the "
                "data with response=, or use .xt.to_table()."
            )
        if quantity in AMPLITUDES and selection.metadata.norm == "abs":
            raise ValueError(
                f"{quantity} in absolute units must be fitted through the instrument's response. "
                'Pass response=, or export spectra with norm="frac".'
            )
    if np.any(bins.low[1:] < bins.high[:-1] * (1 - 1e-6)):
        raise ValueError(
            "XSPEC needs ascending bins that do not overlap. Choose other frequencies."
        )
    return diagonal_response(bins)


def _name_of_curve(selection: Selection, curve: int) -> str:
    bins = selection.curve_bins
    unit = re.sub(r"\W", "", to_ascii(bins.label.unit))
    return f"{bins.low[curve]:.6g}-{bins.high[curve]:.6g}{unit}"


def _pha_columns(
    quantity: _ExportedQuantity, curve: int
) -> tuple[FloatArray, FloatArray, IntArray]:
    """Return the columns RATE, STAT_ERR and QUALITY."""
    selection = quantity.selection
    width = selection.point_bins.width if quantity.is_diagonal else 1.0
    value = selection.get("value", quantity.name)[curve] * width
    error = selection.get("error", quantity.name)[curve] * width
    flag = selection.get("flag")[curve]

    is_defined = np.isfinite(value) & np.isfinite(error) & (error > 0)
    quality = np.where(flag > 0, _DUBIOUS, _GOOD)
    quality[~is_defined | (flag & invalidating_flags(quantity.name) > 0)] = _BAD
    # If a user notices an undefined bin in XSPEC, this error stops it from affecting the fit.
    huge_error = 1e6 * np.max(np.abs(value[is_defined]) + error[is_defined], initial=1.0)
    return np.where(is_defined, value, 0.0), np.where(is_defined, error, huge_error), quality


def _pha_cards(quantity: _ExportedQuantity, curve: int) -> dict[str, Any]:
    selection = quantity.selection
    norm = selection.metadata.norm
    if selection.axis == "energy":
        frequency_edges = selection.curve_bins.pairs[curve]
        energy_edges = selection.point_bins.pairs
    else:
        frequency_edges = selection.point_bins.pairs
        energy_edges = selection.curve_bins.pairs[curve]

    meaning = "Times the bin width" if quantity.is_diagonal else "One value a channel"
    cards: dict[str, Any] = settings_cards(selection) | {
        "QUANTITY": (quantity.name, meaning),
        "QUANUNIT": (unit_of(quantity.name, norm), "Unit of the quantity"),
        "XAXIS": (selection.axis, "For frequency, read keV as Hz"),
        "FREQLO": (float(frequency_edges.min()), "[Hz] Lowest frequency"),
        "FREQHI": (float(frequency_edges.max()), "[Hz] Highest frequency"),
        "BANDLO": (float(energy_edges.min()), "Lower edge of the subject bands"),
        "BANDHI": (float(energy_edges.max()), "Upper edge of the subject bands"),
    }
    if selection.axis != "energy":
        return cards

    if "n_averaged" in selection.spectra:
        n_averaged = np.nan_to_num(selection.get("n_averaged")[curve, 0])
        cards["NAVERAGE"] = (int(n_averaged), "Segments x frequencies")
    is_fractional = quantity.name == "phase" or norm == "frac"
    if quantity.name in _VKOMPTH_MODES and quantity.is_diagonal and is_fractional:
        cards["XFLT0001"] = f"mode: {_VKOMPTH_MODES[quantity.name]}"
        cards["XFLT0002"] = f"QPO: {selection.get('frequency')[curve, 0]:.6g}"
    return cards


def _warn_if_points_are_weak(selection: Selection) -> None:
    """Warn that ignoring the weak points leaves those that have scattered upwards."""
    flag = selection.get("flag")
    for quantity in selection.quantities:
        n_weak = np.count_nonzero(flag & invalidating_flags(quantity) & ~Flag.EMPTY_CHANNEL)
        if n_weak == 0:
            continue
        effect = "are biased high" if quantity in AMPLITUDES else "may be biased"
        remedy = "Use wider bins"
        if "raw_real" in selection.spectra:  # the components of a decomposition have no such parts
            alternative = _UNBIASED_ALTERNATIVES.get(quantity, "real and imag")
            remedy += f", or export {alternative}, which keeps every point"
        warn(
            f"{n_weak} of the {flag.size} points of {quantity} are too weak for their errors to "
            f"be valid, so the script ignores them. The remaining points {effect}. {remedy}."
        )


def write_component_files(
    components: xr.Dataset, component: int, folder: PathLike, *, prefix: str, overwrite: bool
) -> list[Path]:
    """Write one component of a decomposition. See `Decomposition.to_xspec`."""
    metadata = read_metadata(components)
    n_components = components.sizes["component"]
    if not isinstance(component, int | np.integer) or not 0 <= component < n_components:
        raise ValueError(
            f"component must be a whole number from 0 to {n_components - 1}; got {component!r}."
        )
    if metadata.norm != "frac":
        raise ValueError(
            f"vKompth takes fractional rms, and these spectra are in {metadata.norm!r}. Decompose "
            'with norm="frac".'
        )

    # Present it as spectra with one frequency range: the component's FWHM around its peak.
    spectra = components.isel(component=[component])
    spectra = spectra.swap_dims(component="peak").rename(peak="frequency")
    peak = spectra["frequency"].values
    half_width = np.maximum(spectra["width"].values, 2 / metadata.segment) / 2
    spectra = spectra.assign_coords(
        frequency_low=("frequency", np.maximum(peak - half_width, 0.5 / metadata.segment)),
        frequency_high=("frequency", peak + half_width),
    )
    spectra = spectra.assign(error=spectra["error_energy"]).assign_attrs(errors="energy")
    return write_xspec_files(
        Selection(spectra, ["rms", "phase"], "energy"),
        folder,
        prefix=prefix,
        overwrite=overwrite,
        extra_cards={"ERRFORM": (metadata.errors, "Errors of the decomposition")},
    )
