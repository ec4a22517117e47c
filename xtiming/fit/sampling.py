"""How a model becomes the values of a fit's bins."""

from collections.abc import Callable

import numpy as np

from xtiming._messages import warn
from xtiming._typing import Array
from xtiming.data.bands import ENERGY, Bands
from xtiming.fit.wrapping import Sampler
from xtiming.io.response import Response
from xtiming.spectra.dataset import read_ranges
from xtiming.spectra.select import Selection
from xtiming.stats.quantities import AMPLITUDES

_GAUSS_NODES = 0.5 + np.array([-1, 0, 1]) * np.sqrt(0.15)
_GAUSS_WEIGHTS = np.array([5, 8, 5]) / 18
_UNEQUAL = 1.05  # the ratio of the widest band to the narrowest


def _band_mean(function: Callable[[Array], Array], bands: Bands) -> Array:
    values = function((bands.low[:, None] + np.diff(bands.pairs) * _GAUSS_NODES).ravel())
    return values.reshape(*values.shape[:-1], -1, 3) @ _GAUSS_WEIGHTS


def sampler(selection: Selection, response: Response | None, per_kev: bool) -> Sampler:
    """Through the response, as a mean over each bin, or at the centres."""
    if response is not None:
        photons, matrix = response.photon_bins, response.matrix
        return lambda function: (
            _band_mean(function, photons) * np.diff(photons.pairs)[:, 0] @ matrix
        )
    if per_kev:
        return lambda function: _band_mean(function, selection.point_bins)
    if selection.axis == "energy" or not set(selection.quantities) <= {"real", "imag", "power"}:
        centres = selection.point_bins.centre
        return lambda function: function(centres)
    ranges = read_ranges(selection.spectra)

    def mean(function: Callable[[Array], Array]) -> Array:
        if hasattr(function, "mean_between"):
            return np.asarray(function.mean_between(ranges.low, ranges.high))
        return ranges.average_function(lambda frequency: function(frequency).T).T

    return mean


def warn_of_rates_a_band(selection: Selection) -> None:
    """In unequal bands, absolute amplitudes do not have the shape of a spectrum."""
    bands = selection.point_bins
    widths = bands.high - bands.low
    if (
        selection.spectra.attrs["norm"] == "abs"
        and bands.label == ENERGY
        and set(selection.quantities) & {*AMPLITUDES, "power"}
        and widths.max() > _UNEQUAL * widths.min()
    ):
        warn(
            "These absolute amplitudes are rates in bands of unequal width, and the model is "
            "compared with them as they are: in logarithmic bands an index of 2 comes out as 1. "
            "Pass response=, or per_kev=True for a model per keV. per_kev=False keeps this fit."
        )
