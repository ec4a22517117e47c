"""The reference that minimises the errors in one frequency range."""

import numpy as np
import xarray as xr

from xtiming._messages import warn
from xtiming._typing import Array, Physical
from xtiming.data.units import as_range
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.spectra import schema
from xtiming.spectra.matrix_dataset import unpack, without_blocks
from xtiming.spectra.matrix_spectra import matrix_spectra, ranges_for
from xtiming.spectra.reference import ReferenceLike
from xtiming.spectra.result import estimate_of
from xtiming.spectra.schema import described
from xtiming.spectra.settings import Settings
from xtiming.spectra.sides import NoiseLike
from xtiming.stats.quantities import Estimate
from xtiming.stats.weights import optimal_weights, significance

_REACH = 4  # weights are learnt up to this factor in frequency on each side


def _pairs(ranges: FrequencyRanges) -> list[tuple[float, float]]:
    return list(zip(ranges.low.tolist(), ranges.high.tolist(), strict=True))


def _with_error(spectra: xr.Dataset) -> tuple[Estimate, Array]:
    return estimate_of(spectra), spectra["error"].sel(quantity="real").values


def _beside(target: FrequencyRanges, stored: FrequencyRanges) -> FrequencyRanges:
    """The stored frequencies on both sides of a range."""
    first, stop, edges = target.first[0], target.stop[0], stored.edges
    near = edges[(edges >= first / _REACH) & (edges <= stop * _REACH)]
    sides = np.array([(a, b) for a, b in ((near[0], first), (stop, near[-1])) if a < b])
    if not len(sides):
        raise ValueError(
            "frequencies covers the whole matrix, and weights must be learnt from other "
            "frequencies than they are used at. Give a narrower range."
        )
    return FrequencyRanges(sides[:, 0], sides[:, 1], stored.segment)


def optimal_reference(
    matrix: xr.Dataset,
    frequencies: Physical,
    within: ReferenceLike,
    learn_from: Physical,
    noise: NoiseLike,
) -> xr.Dataset:
    """See `Accessor.optimal_reference`."""
    matrix = without_blocks(matrix, ".xt.optimal_reference")
    summary = unpack(matrix, ".xt.optimal_reference")[3]
    target = ranges_for(summary, None, as_range(frequencies, "Hz", "frequencies"))
    if learn_from is None:
        training = _beside(target, summary.grid)
    else:
        training = ranges_for(summary, None, learn_from)
    if np.any((training.first < target.stop) & (training.stop > target.first)):
        raise ValueError(
            "learn_from overlaps frequencies. Weights fitted to the noise of the range that they "
            "are used in bias its cross-spectrum: learn from other frequencies."
        )
    settings = Settings("abs", "energy", "iterate", noise)

    def spectra(reference: ReferenceLike, ranges: FrequencyRanges) -> xr.Dataset:
        return matrix_spectra(matrix, reference, None, _pairs(ranges), settings)

    flat = spectra(within, target)
    allowed = flat["weight"].values != 0
    weights = optimal_weights(*_with_error(spectra(within, training)), allowed)
    if weights is None:
        warn("The frequencies that weights are learnt from show no clear signal. Using a flat sum.")
        weights = allowed * 1.0
    before, after = (significance(*_with_error(s))[0] for s in (flat, spectra(weights, target)))
    variables = {
        "weight": described("channel", weights, "Weight in the reference"),
        "gain": described((), after / before, "Errors with the flat sum over errors with these"),
    }
    learnt = ", ".join(f"{low:.4g}–{high:.4g} Hz" for low, high in _pairs(training))
    attrs = {"learnt_from": learnt} | schema.stamp("weights")
    return xr.Dataset(variables, flat["weight"].coords, attrs)
