"""Find the reference weights that minimise the errors in one frequency range.

For one coherent signal, the best weight of channel n is a_n / V_n. Here a_n is the amplitude of the
signal in that channel, and V_n is its incoherent power.
"""

import numpy as np
import xarray as xr

from xtiming._messages import warn
from xtiming._typing import BoolArray, FloatArray, RangeLike, RangesLike
from xtiming.data.units import as_range
from xtiming.fourier.frequency_bins import FrequencyRanges
from xtiming.spectra.dataset import kind_attrs, make_variable
from xtiming.spectra.error_bars import read_estimate
from xtiming.spectra.estimate import estimate_spectra, spectra_without_warnings
from xtiming.spectra.matrix import read_matrices
from xtiming.spectra.prepare import Settings, prepare_matrix
from xtiming.spectra.reference import ReferenceLike
from xtiming.stats.sub_bins import floored_incoherent_power

#: By default, the weights are learnt up to this factor in frequency on each side of the range.
_TRAINING_FACTOR = 4
#: The signal at those frequencies must be at least this many σ.
_MIN_SIGNAL_SIGMAS = 5


def optimal_reference(
    matrix: xr.Dataset,
    settings: Settings,
    *,
    frequencies: RangeLike,
    within: ReferenceLike | None,
    learn_from: RangesLike | None,
) -> xr.Dataset:
    """Make the Dataset of weights. See `Accessor.optimal_reference`."""
    matrices = read_matrices(matrix, ".xt.optimal_reference")
    settings = settings.with_absolute_results()
    unweighted = prepare_matrix(matrices, settings, reference=within)

    target = unweighted.choose_ranges(None, as_range(frequencies, "Hz", "frequencies"))
    if learn_from is None:
        training = _ranges_beside(target, unweighted.summary.grid)
    else:
        training = unweighted.choose_ranges(None, learn_from)
    if np.any((training.first < target.stop) & (training.stop > target.first)):
        raise ValueError(
            "learn_from overlaps frequencies. Weights that are learnt from the range where they "
            "are used follow its noise, and bias its cross-spectrum. Learn from other frequencies."
        )

    before = estimate_spectra(unweighted, target)
    is_allowed = before["weight"].values != 0
    weights = _learn_weights(spectra_without_warnings(unweighted, training), is_allowed)
    if weights is None:
        warn("The frequencies that weights are learnt from show no clear signal. Using a flat sum.")
        weights = is_allowed.astype(float)
    after = spectra_without_warnings(prepare_matrix(matrices, settings, reference=weights), target)

    gain = _signal_to_noise(after) / _signal_to_noise(before)
    variables = {
        "weight": make_variable("channel", weights, "Weight in the reference"),
        "gain": make_variable((), gain, "Errors with the flat sum over errors with these"),
    }
    learnt_from = ", ".join(f"{low:.4g}–{high:.4g} Hz" for low, high in training.pairs)
    attrs = {"learnt_from": learnt_from} | kind_attrs("weights")
    return xr.Dataset(variables, before["weight"].coords, attrs)


def _ranges_beside(target: FrequencyRanges, grid: FrequencyRanges) -> FrequencyRanges:
    """Return a range just below the `target` and one just above it, if the grid has them."""
    first = target.first[0]
    stop = target.stop[0]
    is_near = (grid.edges >= first / _TRAINING_FACTOR) & (grid.edges <= stop * _TRAINING_FACTOR)
    lowest = grid.edges[is_near][0]
    highest = grid.edges[is_near][-1]
    beside = FrequencyRanges(np.array([lowest, stop]), np.array([first, highest]), grid.segment)
    beside = beside[beside.n_harmonics > 0]
    if len(beside) == 0:
        raise ValueError(
            "frequencies covers the whole matrix, and weights must be learnt from other "
            "frequencies than they are used at. Give a narrower range."
        )
    return beside


def _cross_error(spectra: xr.Dataset) -> FloatArray:
    return spectra["error"].sel(quantity="real").values


def _signal_to_noise(spectra: xr.Dataset) -> float:
    """Return |G| over its error in the first range, added in quadrature over the channels."""
    estimate = read_estimate(spectra)
    signal_squared = estimate.moments.modulus_squared - estimate.b2
    return float(np.sqrt(np.nansum(signal_squared / _cross_error(spectra) ** 2, axis=0))[0])


def _learn_weights(spectra: xr.Dataset, is_allowed: BoolArray) -> FloatArray | None:
    """Return a_n / V_n, scaled to a maximum of one; None if the spectra show no clear signal.

    Each weight is moved towards the mean of all, as far as noise explains its difference. So weak
    data give equal weights.
    """
    estimate = read_estimate(spectra)
    moments = estimate.moments
    V_by_range, _ = floored_incoherent_power(moments, estimate.b2)
    V = np.average(V_by_range, axis=1, weights=moments.n)
    is_usable = is_allowed & (V > 0) & np.any(_cross_error(spectra) > 0, axis=1)
    if not is_usable.any():
        return None

    # Re G is proportional to a_n.
    range_weights = moments.n / moments.n.sum()
    measured = moments.cross.real[is_usable] @ range_weights / V[is_usable]
    precision = V[is_usable] ** 2 / (_cross_error(spectra)[is_usable] ** 2 @ range_weights**2)
    mean = np.average(measured, weights=precision)
    if mean * np.sqrt(precision.sum()) < _MIN_SIGNAL_SIGMAS:
        return None

    # The weights really differ only if their χ² is 2σ above its degrees of freedom.
    excess_chi2 = precision @ (measured - mean) ** 2 - (len(measured) - 1)
    if excess_chi2 > 2 * np.sqrt(2 * len(measured)):
        true_variance = excess_chi2 / (precision.sum() - precision @ precision / precision.sum())
        shrunk = mean + (measured - mean) * true_variance / (true_variance + 1 / precision)
    else:
        shrunk = np.ones_like(measured)
    weights = np.zeros(len(is_allowed))
    weights[is_usable] = shrunk.clip(0) / shrunk.max()
    return weights
