"""The forms that a reference band can take."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import xarray as xr

from xtiming._typing import Array, NumbersLike
from xtiming.data.bands import Bands
from xtiming.data.units import as_array, as_ranges
from xtiming.io.foreign import is_foreign

#: (low, high), a list of those, one weight a channel, or the result of ``.xt.optimal_reference``.
#: None is the sum of all the channels.
ReferenceLike: TypeAlias = NumbersLike | xr.Dataset | None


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


def reference_weights(reference: ReferenceLike, bands: Bands) -> tuple[Array, str]:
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


def is_outside(reference: object) -> bool:
    """Whether a `reference` argument holds something other than numbers, such as events."""
    first = reference[0] if isinstance(reference, list | tuple) and reference else reference
    is_numeric = isinstance(first, Real | str | Sequence | None) or hasattr(first, "__array__")
    return is_foreign(first) or not is_numeric
