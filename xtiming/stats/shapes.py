"""The shapes of power spectra."""

import numpy as np

from xtiming._typing import Array

Number = Array | float


def _area(centre: Number, half: Number) -> Array:
    """∫ half / ((f − centre)² + half²) df over positive frequencies."""
    return np.asarray(np.arctan2(half, -centre))


def lorentzian(frequency: Number, centre: Number, width: Number) -> Array:
    """The Lorentzian of that full width whose integral over positive frequencies is one."""
    half = width / 2
    return half / (_area(centre, half) * ((frequency - centre) ** 2 + half**2))


def _angle(low: Number, high: Number, centre: Number, half: Number) -> Array:
    """A difference of arctangents, in a form that keeps its digits far from the centre."""
    return np.asarray(np.arctan2(half * (high - low), half**2 + (high - centre) * (low - centre)))


def lorentzian_mean(low: Number, high: Number, centre: Number, width: Number) -> Array:
    """The mean of `lorentzian` from `low` to `high`."""
    return _angle(low, high, centre, width / 2) / (_area(centre, width / 2) * (high - low))


def lorentzian_slopes(low: Array, high: Array, centre: Array, width: Array) -> Array:
    """The derivatives of ln `lorentzian_mean` by the centre and by ln width, on a first axis."""
    half = width / 2

    def of_arctangent(edge: Number) -> Array:
        scale = -half / ((edge - centre) ** 2 + half**2)
        return np.array([scale, scale * (edge - centre)])

    inside = (of_arctangent(high) - of_arctangent(low)) / _angle(low, high, centre, half)
    return inside + of_arctangent(0 * low) / _area(centre, half)


def peak_frequency(centre: Number, width: Number) -> Array:
    """Where ν times a Lorentzian is greatest."""
    return np.asarray(np.hypot(centre, width / 2))


def trial_shapes(low: Array, high: Array, quality: float, step: float) -> tuple[Array, Array]:
    """Centres and widths of Lorentzians that cover these bins, `step` half-widths or a bin apart.

    With a quality of zero they are zero-centred, and a factor of two apart.
    """
    middle = (low + high) / 2
    spacing = step / (2 * quality) if quality else np.log(2)
    places = np.concatenate([[0], np.cumsum(np.minimum(np.diff(np.log(middle)) / spacing, 1))])
    peaks = np.exp(np.interp(np.arange(places[-1] + 0.5), places, np.log(middle)))
    return (peaks, peaks / quality) if quality else (0 * peaks, 2 * peaks)


def bending_power_law(frequency: Number, bend: Number, below: Number, above: Number) -> Array:
    """∝ f^−below under the bend and f^−above over it, and 1 at the bend."""
    x = np.log(np.divide(frequency, bend))
    return 2 * np.exp(-np.logaddexp(below * x, above * x))
