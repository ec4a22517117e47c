"""Spectra with the response that a model of them is folded through."""

from dataclasses import replace

import numpy as np

from xtiming._typing import Array, PathLike
from xtiming.data.bands import ENERGY
from xtiming.io.missions import find_instrument, require_same_instrument
from xtiming.io.response import Response, read_response
from xtiming.spectra.norms import renormalised
from xtiming.spectra.select import Selection
from xtiming.stats.numerics import nan_unless_positive
from xtiming.stats.quantities import AMPLITUDES


def folded(
    selection: Selection, path: PathLike, arf: PathLike | None
) -> tuple[Selection, Response]:
    """The selection in absolute units, and the true response of its bands."""
    if selection.axis != "energy" or not set(selection.quantities) <= set(AMPLITUDES):
        raise ValueError(
            f"A response applies against energy, to {', '.join(AMPLITUDES)}. Leave response out "
            f"for {', '.join(selection.quantities)} against {selection.axis}."
        )
    response, attrs = read_response(path, arf, selection.points), selection.spectra.attrs
    require_same_instrument(response, find_instrument(attrs["mission"], attrs["instrument"]))
    return replace(selection, spectra=renormalised(selection.spectra, "abs")), response


def require_response(response: PathLike | None, arf: PathLike | None) -> None:
    """Refuse an ARF that comes alone."""
    if arf is not None and response is None:
        raise ValueError("arf needs response, the RMF that it belongs to.")


def absolute(selection: Selection) -> Selection:
    """The selection in absolute units, for amplitudes per keV."""
    if selection.axis != "energy" or selection.points.label != ENERGY:
        raise ValueError(
            f"per_kev is for spectra against energy in keV, and these are against "
            f"{selection.points.label.name.lower()}. Leave it out."
        )
    return replace(selection, spectra=renormalised(selection.spectra, "abs"))


def band_factors(selection: Selection) -> Array:
    """From per keV to a band, as (quantity, channel): the width, its square for power, or 1."""
    orders = [2 if name == "power" else int(name in AMPLITUDES) for name in selection.quantities]
    return (selection.points.high - selection.points.low) ** np.array(orders)[:, None]


def unfolding(response: Response) -> Array:
    """From count/s in each band to E² × photons per cm², s and keV, were the index 2."""
    low, high = response.photon_bins.pairs.T
    rates = (high - low) / (low * high).clip(1e-3) @ response.matrix
    return 1 / nan_unless_positive(rates)
