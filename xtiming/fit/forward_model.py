"""The forward model: from a function of energy or frequency to its values in the data's bins."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from xtiming._messages import warn
from xtiming._typing import FloatArray
from xtiming.data.bands import ENERGY, Bands
from xtiming.fit.user_model import ForwardModel
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.io.response import Response
from xtiming.spectra.dataset import read_ranges
from xtiming.spectra.select import Selection
from xtiming.stats.quantities import AMPLITUDES

_Function: TypeAlias = Callable[[FloatArray], FloatArray]

# Three-point Gauss–Legendre quadrature, on the interval from 0 to 1.
_GAUSS_NODES = 0.5 + np.array([-1, 0, 1]) * np.sqrt(0.15)
_GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18

#: Bands count as unequal if the widest is this many times wider than the narrowest.
_UNEQUAL_WIDTH_RATIO = 1.05


def choose_forward_model(
    selection: Selection, *, response: Response | None, per_kev: bool
) -> ForwardModel:
    """Choose how a model is compared with the points of a selection."""
    if response is not None:
        return partial(_fold, response)
    if per_kev:
        return partial(_mean_in_bands, selection.point_bins)
    # A wide frequency bin holds the mean of these quantities. That is not so for a lag or an rms.
    if selection.axis == "frequency" and set(selection.quantities) <= {"real", "imag", "power"}:
        return partial(_mean_in_ranges, read_ranges(selection.spectra))
    centres = selection.point_bins.centre
    return lambda function: function(centres)


def _mean_in_bands(bands: Bands, function: _Function) -> FloatArray:
    nodes = bands.low[:, None] + bands.width[:, None] * _GAUSS_NODES
    values = function(nodes.ravel())
    return values.reshape(*values.shape[:-1], *nodes.shape) @ _GAUSS_WEIGHTS


def _fold(response: Response, function: _Function) -> FloatArray:
    photon_flux = _mean_in_bands(response.photon_bins, function) * response.photon_bins.width
    return photon_flux @ response.matrix


def _mean_in_ranges(ranges: FrequencyRanges, function: _Function) -> FloatArray:
    if hasattr(function, "mean_between"):  # `Lorentzian` knows its exact mean
        return np.asarray(function.mean_between(ranges.low, ranges.high))
    return ranges.average_function(lambda frequency: function(frequency).T).T


def warn_if_bands_unequal(selection: Selection) -> None:
    """Warn that absolute amplitudes in unequal bands do not have the shape of a spectrum."""
    bands = selection.point_bins
    if selection.metadata.norm != "abs" or bands.label != ENERGY:
        return
    has_amplitudes = any(name in (*AMPLITUDES, "power") for name in selection.quantities)
    if has_amplitudes and bands.width.max() > _UNEQUAL_WIDTH_RATIO * bands.width.min():
        warn(
            "These absolute amplitudes are count rates in bands of unequal width, and the model is "
            "compared directly with those rates. In logarithmic bands, a power-law index of 2 then "
            "comes out as 1. Pass response=, or per_kev=True for a model per keV. To keep this fit "
            "without a warning, pass per_kev=False."
        )
