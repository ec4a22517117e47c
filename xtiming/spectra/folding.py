"""Spectra in absolute units: per keV, or with the response that a model is folded through."""

from dataclasses import replace

import numpy as np

from xtiming._typing import FloatArray, PathLike
from xtiming.data.bands import ENERGY
from xtiming.io.missions import find_instrument, require_same_instrument
from xtiming.io.response import Response, read_response
from xtiming.spectra.normalisation import renormalise
from xtiming.spectra.select import Selection
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import AMPLITUDES


def in_absolute_units(selection: Selection) -> Selection:
    """Convert a selection to the `abs` normalisation."""
    return replace(selection, spectra=renormalise(selection.spectra, "abs"))


def refuse_arf_without_response(response: PathLike | None, arf: PathLike | None) -> None:
    """Refuse an ARF that is given alone."""
    if arf is not None and response is None:
        raise ValueError("arf needs response, the RMF that it belongs to.")


def read_response_for(selection: Selection, path: PathLike, arf: PathLike | None) -> Response:
    """Read a response, and sum its channels into the bands of the selection."""
    if selection.axis != "energy" or not set(selection.quantities) <= set(AMPLITUDES):
        raise ValueError(
            f"A response applies against energy, to {', '.join(AMPLITUDES)}. Leave response out "
            f"for {', '.join(selection.quantities)} against {selection.axis}."
        )
    response = read_response(path, arf, selection.point_bins)
    metadata = selection.metadata
    require_same_instrument(response, find_instrument(metadata.mission, metadata.instrument))
    return response


def band_width_factors(selection: Selection) -> FloatArray:
    """Return the factor from a value per keV to the value of a band, as (quantity, channel).

    It is the band's width for an amplitude, the square of that for the power, and otherwise 1.
    """
    bands = selection.point_bins
    if selection.axis != "energy" or bands.label != ENERGY:
        raise ValueError(
            f"per_kev is for spectra against energy in keV, and these are against "
            f"{bands.label.name.lower()}. Leave it out."
        )
    exponents = [2 if name == "power" else int(name in AMPLITUDES) for name in selection.quantities]
    return bands.width ** np.array(exponents)[:, None]


def unfolding_factors(response: Response) -> FloatArray:
    """Return the factor from count/s in each band to E² × photons/cm²/s/keV.

    It is exact for a power law with a photon index of 2.
    """
    bins = response.photon_bins
    photon_flux = bins.width / (bins.low * bins.high).clip(1e-3)  # ∫ E⁻² dE
    return 1 / nan_unless_positive(photon_flux @ response.matrix)


def merge_photon_bins(response: Response, relative_width: float) -> Response:
    """Merge photon energies up to this width in ln E, and drop those that reach no band."""
    bins = response.photon_bins
    is_used = response.matrix.any(axis=1)
    group = np.floor(np.log(bins.centre) / relative_width)
    first = np.flatnonzero(np.diff(group, prepend=-np.inf) != 0)
    last = np.append(first[1:], len(group)) - 1
    summed = np.add.reduceat(response.matrix * bins.width[:, None], first)
    is_kept = np.logical_or.reduceat(is_used, first)
    merged = replace(bins, low=bins.low[first][is_kept], high=bins.high[last][is_kept])
    return replace(response, photon_bins=merged, matrix=summed[is_kept] / merged.width[:, None])
