"""Write spectra as the PHA files, responses and script that XSPEC loads."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array, PathLike
from xtiming.data.bands import ENERGY
from xtiming.export.cards import setting_cards
from xtiming.io.ogip import diagonal_response, make_response_file, make_spectrum_file, to_ascii
from xtiming.io.output import write_files
from xtiming.io.response import Response
from xtiming.spectra.folding import (
    in_absolute_units,
    read_response_for,
    refuse_arf_without_response,
)
from xtiming.spectra.normalisation import unit_of
from xtiming.spectra.select import Selection
from xtiming.stats.detection import Flag, invalidating_flags
from xtiming.stats.quantities import AMPLITUDES

_DUBIOUS, _BAD = 2, 5  # OGIP QUALITY
_UNBIASED = {"covariance": "covariance_real", "rms": "covariance_real or power"}
_VKOMPTH_MODES = {"rms": 1, "phase": 2}


def _cards(selection: Selection, quantity: str, curve: int, diagonal: bool) -> dict[str, Any]:
    frequency, energy = (selection.curve_bins, selection.point_bins)[
        :: 1 if selection.axis == "energy" else -1
    ]
    own = slice(curve, curve + 1)
    f, e = (own, slice(None)) if selection.axis == "energy" else (slice(None), own)
    cards: dict[str, Any] = setting_cards(selection) | {
        "QUANTITY": (quantity, "Times the bin width" if diagonal else "One value a channel"),
        "QUANUNIT": (unit_of(quantity, selection.spectra.attrs["norm"]), "Unit of the quantity"),
        "XAXIS": (selection.axis, "For frequency, read keV as Hz"),
        "FREQLO": (float(frequency.low[f].min()), "[Hz] Lowest frequency"),
        "FREQHI": (float(frequency.high[f].max()), "[Hz] Highest frequency"),
        "BANDLO": (float(energy.low[e].min()), "Lower edge of the subject bands"),
        "BANDHI": (float(energy.high[e].max()), "Upper edge of the subject bands"),
    }
    if selection.axis == "energy":
        if "n_averaged" in selection.spectra:
            n = np.nan_to_num(selection.get("n_averaged")[curve, 0])
            cards["NAVERAGE"] = int(n), "Segments x frequencies"
        fractional = quantity == "phase" or selection.spectra.attrs["norm"] == "frac"
        if diagonal and fractional and quantity in _VKOMPTH_MODES:
            cards["XFLT0001"] = f"mode: {_VKOMPTH_MODES[quantity]}"
            cards["XFLT0002"] = f"QPO: {selection.get('frequency')[curve, 0]:.6g}"
    return cards


def _columns(selection: Selection, quantity: str, curve: int, width: Array | float) -> list[Array]:
    """RATE, STAT_ERR and QUALITY."""
    value, error = (selection.get(name, quantity)[curve] * width for name in ("value", "error"))
    flag, defined = (
        selection.get("flag")[curve],
        np.isfinite(value) & np.isfinite(error) & (error > 0),
    )
    bad = ~defined | (flag & invalidating_flags(quantity) > 0)
    # Should a bin without a value be noticed after all, its huge error keeps it from mattering.
    huge = 1e6 * np.max(np.abs(value[defined]) + error[defined], initial=1.0)
    quality = np.where(bad, _BAD, np.where(flag > 0, _DUBIOUS, 0))
    return [np.where(defined, value, 0.0), np.where(defined, error, huge), quality]


def _warn_of_weak_points(selection: Selection) -> None:
    """Points that are ignored for being weak leave those that scattered upwards."""
    flag = selection.get("flag")
    for quantity in selection.quantities:
        if weak := np.count_nonzero(flag & invalidating_flags(quantity) & ~Flag.EMPTY_CHANNEL):
            effect = "are biased high" if quantity in AMPLITUDES else "may be biased"
            other = (
                f", or export {_UNBIASED.get(quantity, 'real and imag')}, which keeps every point"
            )
            warn(
                f"{weak} of the {flag.size} points of {quantity} are too weak for their errors to "
                f"hold, and the script ignores them; those that remain {effect}. Use wider bins"
                f"{other * ('raw_real' in selection.spectra)}."
            )


def _diagonal(selection: Selection, quantity: str) -> Response:
    points = selection.point_bins
    if selection.axis == "energy":
        if points.label != ENERGY:
            raise ValueError(
                f"XSPEC needs bands in keV, and these are by {points.label.name.lower()}. Read the "
                "data with response=, or use .xt.to_table()."
            )
        if quantity in AMPLITUDES and selection.spectra.attrs["norm"] == "abs":
            raise ValueError(
                f"{quantity} in absolute units must be fitted through the instrument's response. "
                'Pass response=, or export spectra with norm="frac".'
            )
    if np.any(points.low[1:] < points.high[:-1] * (1 - 1e-6)):
        raise ValueError(
            "XSPEC needs ascending bins that do not overlap. Choose other frequencies."
        )
    return diagonal_response(points)


def to_xspec(
    selection: Selection,
    folder: PathLike,
    response: PathLike | None,
    arf: PathLike | None,
    prefix: str,
    overwrite: bool,
    own_cards: dict[str, Any] | None = None,
) -> list[Path]:
    """Write one PHA file for each curve and quantity, their responses, and a script."""
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.+-]{0,23}", prefix):
        raise ValueError(
            f"prefix={prefix!r} cannot go in an XSPEC script. Use 1 to 24 letters or digits."
        )
    refuse_arf_without_response(response, arf)
    amplitudes = [name for name in selection.quantities if name in AMPLITUDES]
    true = None
    if response is not None and amplitudes and selection.axis == "energy":
        of_amplitudes = replace(selection, quantities=amplitudes)
        true = in_absolute_units(of_amplitudes), read_response_for(of_amplitudes, response, arf)
    files: dict[str, Any] = {}
    loads: list[str] = []
    ignores: list[str] = []
    curves = selection.curve_bins
    for curve in range(len(curves)):
        for quantity in selection.quantities:
            diagonal = true is None or quantity not in amplitudes
            own, matrix = (
                (selection, _diagonal(selection, quantity)) if diagonal or true is None else true
            )
            attrs = selection.spectra.attrs
            if not matrix.mission:
                matrix = replace(matrix, mission=attrs["mission"], instrument=attrs["instrument"])
            response_name = f"{prefix}_{selection.axis if diagonal else 'bands'}.rsp"
            if response_name not in files:
                files[response_name] = make_response_file(matrix)
            width = own.point_bins.high - own.point_bins.low if diagonal else 1.0
            rate, error, quality = _columns(own, quantity, curve, width)
            unit = re.sub(r"\W", "", to_ascii(curves.label.unit))
            name = f"{prefix}_{quantity}_{curves.low[curve]:.6g}-{curves.high[curve]:.6g}{unit}.pha"
            cards = _cards(own, quantity, curve, diagonal) | (own_cards or {})
            files[name] = make_spectrum_file(
                rate=rate,
                error=error,
                quality=quality,
                response=matrix,
                response_name=response_name,
                cards=cards,
            )
            number = len(loads) + 1
            loads.append(f"data {number}:{number} {name}")
            ignores += [f"ignore {number}:{at + 1}" for at in np.flatnonzero(quality == _BAD)]
    _warn_of_weak_points(selection)
    if "time_lag" in selection.quantities and selection.spectra.attrs["lag_frequency"] != "mean":
        warn(
            "These time lags refer to the weighted frequency, and reltrans's to the middle of each "
            'range. For such a model, export spectra with lag_frequency="mean".'
        )
    script = ["# Run this in its own folder.", *loads, *ignores, "setplot energy", ""]
    writers: dict[Path, Callable[[Path], object]] = {
        Path(folder, name): hdus.writeto for name, hdus in files.items()
    }
    writers[Path(folder, f"{prefix}.xcm")] = lambda path: path.write_text("\n".join(script))
    return write_files(writers, overwrite=overwrite)
