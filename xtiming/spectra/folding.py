"""Spectra with the response that a model of them is folded through."""

from dataclasses import replace

from xtiming._typing import PathLike
from xtiming.io.missions import find_instrument, require_same_instrument
from xtiming.io.response import Response, read_response
from xtiming.spectra.norms import renormalised
from xtiming.spectra.select import Selection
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
