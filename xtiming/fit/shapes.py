"""The shapes of power spectra. The `width` of a Lorentzian is its FWHM."""

from typing import TypeAlias

import numpy as np

from xtiming._typing import FloatArray

_Numbers: TypeAlias = FloatArray | float


def _total_area(centre: _Numbers, half_width: _Numbers) -> FloatArray:
    """Return ∫ Δ / ((f − centre)² + Δ²) df over positive frequencies, for the half width Δ."""
    return np.asarray(np.arctan2(half_width, -centre))


def _area_between(
    low: _Numbers, high: _Numbers, centre: _Numbers, half_width: _Numbers
) -> FloatArray:
    """Return the same integral from `low` to `high`.

    It is a difference of two arctangents, in a form that stays accurate far from the centre.
    """
    denominator = half_width**2 + (high - centre) * (low - centre)
    return np.asarray(np.arctan2(half_width * (high - low), denominator))


def lorentzian(frequency: _Numbers, centre: _Numbers, width: _Numbers) -> FloatArray:
    """Return the Lorentzian whose integral over positive frequencies is one."""
    half_width = width / 2
    denominator = (frequency - centre) ** 2 + half_width**2
    return half_width / (_total_area(centre, half_width) * denominator)


def lorentzian_mean(low: _Numbers, high: _Numbers, centre: _Numbers, width: _Numbers) -> FloatArray:
    """Return the mean of `lorentzian` from `low` to `high`."""
    half_width = width / 2
    area = _area_between(low, high, centre, half_width)
    return area / (_total_area(centre, half_width) * (high - low))


def lorentzian_log_derivatives(
    low: FloatArray, high: FloatArray, centre: FloatArray, width: FloatArray
) -> FloatArray:
    """Return the derivatives of ln `lorentzian_mean` by centre and ln width, on a first axis."""
    half_width = width / 2

    def derivatives_of_arctangent(edge: FloatArray) -> FloatArray:
        by_centre = -half_width / ((edge - centre) ** 2 + half_width**2)
        return np.array([by_centre, by_centre * (edge - centre)])

    of_bin = derivatives_of_arctangent(high) - derivatives_of_arctangent(low)
    of_total = -derivatives_of_arctangent(np.zeros_like(low))
    area = _area_between(low, high, centre, half_width)
    return of_bin / area - of_total / _total_area(centre, half_width)


def peak_frequency(centre: _Numbers, width: _Numbers) -> FloatArray:
    """Return the frequency at which ν times a Lorentzian peaks."""
    return np.asarray(np.hypot(centre, width / 2))


def trial_lorentzians(
    low: FloatArray, high: FloatArray, *, quality: float, spacing: float
) -> tuple[FloatArray, FloatArray]:
    """Return the centres and widths of Lorentzians that cover bins with these edges.

    They are `spacing` half widths apart, or one bin if that is more. A `quality` of zero gives
    zero-centred Lorentzians whose widths are a factor of two apart.
    """
    log_frequency = np.log((low + high) / 2)
    log_spacing = spacing / (2 * quality) if quality else np.log(2)
    trials_per_bin = np.minimum(np.diff(log_frequency) / log_spacing, 1)
    trial_number = np.concatenate([[0], np.cumsum(trials_per_bin)])
    peaks = np.exp(np.interp(np.arange(trial_number[-1] + 0.5), trial_number, log_frequency))
    if quality == 0:
        return np.zeros_like(peaks), 2 * peaks
    return peaks, peaks / quality


def bending_power_law(
    frequency: _Numbers, bend: _Numbers, index_low: _Numbers, index_high: _Numbers
) -> FloatArray:
    """Return 2 / (x^index_low + x^index_high), with x = frequency / bend."""
    log_x = np.log(np.divide(frequency, bend))
    return 2 * np.exp(-np.logaddexp(index_low * log_x, index_high * log_x))
