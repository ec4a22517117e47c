"""The forms that a reference band can take."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xtiming._typing import Array, NumbersLike, Physical
from xtiming.data.bands import Bands
from xtiming.data.public import Data
from xtiming.data.units import as_array, as_ranges
from xtiming.io.foreign import is_foreign
from xtiming.io.inputs import DataLike
from xtiming.spectra.sides import NoiseLike


@dataclass(frozen=True)
class Reference:
    """A reference from another detector or instrument, for `cross_spectra`.

    It shares no noise with the subject. Only common good times are used.

    Parameters
    ----------
    data : Events or LightCurves, or a list with one for each observation
        The other instrument's data.
    band : (low, high), optional
        The energies to use, in keV. The default is all.
    noise : optional
        Its noise model, if that differs from the subject's.
    background : float
        Its background in that band, in count/s, for the fractional normalisation.
    """

    data: DataLike
    band: Physical = None
    _: KW_ONLY
    noise: NoiseLike | None = None
    background: Physical = 0.0


#: (low, high), a list of those, one weight a channel, or the result of ``.xt.optimal_reference``.
#: None is the sum of all the channels.
ReferenceLike: TypeAlias = NumbersLike | xr.Dataset | None
#: Those, or the data of another instrument.
AnyReference: TypeAlias = ReferenceLike | Reference | DataLike


def _is_weights(reference: Any, channels: int) -> bool:
    if isinstance(reference, xr.DataArray):
        return True
    items = reference if isinstance(reference, list | tuple) else [reference]
    if any(getattr(item, "unit", None) not in (None, "") for item in items):
        return False
    if any(isinstance(item, list | tuple) for item in items):
        return False
    shape = as_array(reference, "", "reference").shape
    if shape == (2,) and channels == 2 and isinstance(reference, list):
        raise ValueError(
            f"reference={reference} could be a range or the weights of the two channels. Write "
            f"{tuple(reference)} for a range, or np.array({reference}) for weights."
        )
    if shape == (2,):
        return channels == 2 and not isinstance(reference, tuple)
    return len(shape) == 1


def reference_weights(reference: AnyReference, bands: Bands) -> tuple[Array, str]:
    """One weight a channel for a `reference` argument, and a description."""
    if isinstance(reference, xr.Dataset) and "weight" in reference:
        reference = reference["weight"]
    if reference is None:
        weights = np.ones(len(bands))
    elif _is_weights(reference, len(bands)):
        weights = as_array(reference, "", "reference")
        if weights.shape != (len(bands),) or not np.isfinite(weights).all():
            raise ValueError(
                f"reference must be (low, high), a list of such ranges, or {len(bands)} finite "
                f"weights, one a channel; got {weights.size} numbers."
            )
        if not weights.any():
            raise ValueError(
                "reference is empty: every weight is zero. Give some channel a weight."
            )
    else:
        weights = bands.centres_in(as_ranges(reference, bands.label.unit, "reference")).astype(
            float
        )
        if not weights.any():
            raise ValueError(
                f"reference={reference!r} is empty: it holds the centre of no channel. The "
                f"channels cover {bands.describe()}; choose a wider range inside that."
            )
    return weights, _description(weights, bands)


def _description(weights: Array, bands: Bands) -> str:
    chosen = np.flatnonzero(weights)
    if np.any(weights[chosen] != 1):
        return "weighted sum of channels"
    runs = bands.join_adjacent(chosen)
    return " + ".join(runs.describe(index) for index in range(len(runs)))


def is_outside(reference: AnyReference) -> bool:
    """Whether a `reference` argument holds another instrument's data."""
    first = reference[0] if isinstance(reference, list | tuple) and reference else reference
    return isinstance(first, Reference | Data) or is_foreign(first)
