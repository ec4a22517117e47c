"""Building blocks for the models of ``.xt.fit_transfer``.

Each returns complex values, for arrays of energy in keV and frequency in Hz that broadcast against
each other. Times are in seconds, and a delay t is exp(+2πi f t).

A source with an echo is ``direct(E) * continuum + reflected(E) * echo``. The two spectra are your
own. `hard_lag` and `pivot` describe the continuum, and the other functions describe the echo.
"""

import numpy as np
from numpy.typing import ArrayLike

from xtiming._typing import ComplexArray

__all__ = ["exponential", "from_impulse", "hard_lag", "lamp_post", "pivot", "top_hat"]

_N_RINGS = 256
#: A disc without an outer edge ends at this many heights, where 0.1% of the light is left.
_MAX_DISTANCE = 1000


def __dir__() -> list[str]:
    return __all__


def _delay(frequency: ArrayLike, time: ArrayLike) -> ComplexArray:
    return np.exp(2j * np.pi * np.multiply(frequency, time))


def hard_lag(
    energy: ArrayLike,
    frequency: ArrayLike,
    lag: float,
    slope: float = 0.7,
    index: float = 0.0,
    *,
    energy0: float = 1.0,
    frequency0: float = 1.0,
) -> ComplexArray:
    """Return a continuum whose lag grows with the logarithm of energy.

    It is exp[ln(E / E₀) (index + 2πi f × lag × (f / f₀)^−slope)].

    Parameters
    ----------
    energy, frequency : array
        In keV and Hz.
    lag : float
        The time lag at f₀, between energies that differ by a factor e.
    slope : float
        The time lag falls as f^−slope.
    index : float
        The amplitude grows as E^index.
    energy0, frequency0 : float
        E₀ and f₀. For an AGN, choose f₀ among the frequencies that you fit.

    References
    ----------
    Kotov O., Churazov E., Gilfanov M., 2001, MNRAS, 327, 799.

    Examples
    --------
    >>> phase = np.angle(xt.transfer.hard_lag(np.e, 1, lag=0.01))
    >>> print(f"{phase / (2 * np.pi):.3f} s")
    0.010 s
    """
    ratio = np.divide(energy, energy0)
    time_lag = lag * np.divide(frequency, frequency0) ** -slope
    return np.asarray(ratio**index * _delay(frequency, np.log(ratio) * time_lag))


def pivot(
    energy: ArrayLike, size: ArrayLike, phase: ArrayLike = 0.0, *, energy0: float = 1.0
) -> ComplexArray:
    """Return a power law whose index varies: 1 + size × exp(i phase) × ln(E / E₀).

    Parameters
    ----------
    energy : array
        In keV.
    size : float or array
        The hardening of the index, divided by the fractional change of the flux at E₀.
    phase : float or array
        The radians by which the hardening follows the flux. Both may depend on frequency.
    energy0 : float
        E₀, about which the spectrum pivots.

    References
    ----------
    Mastroserio G., Ingram A., van der Klis M., 2018, MNRAS, 475, 4027.

    Examples
    --------
    >>> print(xt.transfer.pivot(np.e, size=0.25).real)
    1.25
    """
    hardening = np.multiply(size, np.exp(np.multiply(1j, phase)))
    return np.asarray(1 + hardening * np.log(np.divide(energy, energy0)))


def top_hat(frequency: ArrayLike, centre: ArrayLike, width: ArrayLike) -> ComplexArray:
    """Return an echo of unit area that is spread evenly over `width` seconds, around `centre`.

    It is exp(2πi f centre) sinc(f width). A width of zero gives a plain delay.

    References
    ----------
    Uttley P., Cackett E. M., Fabian A. C., Kara E., Wilkins D. R., 2014, A&ARv, 22, 72.

    Examples
    --------
    >>> print(np.angle(xt.transfer.top_hat(25, centre=0.01, width=0.004), deg=True).round())
    90.0
    """
    return np.asarray(_delay(frequency, centre) * np.sinc(np.multiply(frequency, width)))


def exponential(frequency: ArrayLike, delay: ArrayLike, start: ArrayLike = 0.0) -> ComplexArray:
    """Return an echo of unit area that begins at `start`, and fades as exp(−t / delay).

    It is exp(2πi f start) / (1 − 2πi f delay).

    Examples
    --------
    >>> print(xt.transfer.exponential(1 / (2 * np.pi), delay=1).round(2))
    (0.5+0.5j)
    """
    return np.asarray(_delay(frequency, start) / (1 - 2j * np.pi * np.multiply(frequency, delay)))


def lamp_post(
    frequency: ArrayLike,
    height: float,
    inclination: float = 0.0,
    inner: float = 0.0,
    outer: float = np.inf,
) -> ComplexArray:
    """Return the echo, of unit area, from a flat disc below a point source.

    Light travels in straight lines, and its energy does not change. So this is a first guess for a
    source near a black hole, and no substitute for a relativistic model.

    Parameters
    ----------
    frequency : array
        In Hz.
    height : float
        The height of the source in light-seconds. One gravitational radius is 4.93e-6 s for each
        solar mass.
    inclination : float
        The angle between the line of sight and the axis of the disc, in degrees.
    inner, outer : float
        The radii of the disc's edges, in light-seconds.

    References
    ----------
    Reynolds C. S., Young A. J., Begelman M. C., Fabian A. C., 1999, ApJ, 514, 164.

    Examples
    --------
    A small disc that is seen face on lags by twice the height:

    >>> echo = xt.transfer.lamp_post(1e-4, height=50, outer=1)
    >>> print(f"{np.angle(echo) / (2 * np.pi * 1e-4):.0f} s")
    100 s
    """
    from scipy.special import j0

    if not (height > 0 and 0 <= inner < outer):
        return np.full(np.shape(frequency), np.nan, complex)  # a fit then steps back
    # The rings have edges at these distances from the source.
    nearest = np.hypot(height, inner)
    farthest = min(np.hypot(height, outer), _MAX_DISTANCE * nearest)
    edges = nearest * (farthest / nearest) ** (np.linspace(0, 1, _N_RINGS + 1) ** 2)
    weights = -np.diff(height / edges)  # the light that each ring receives
    distance = (edges[1:] + edges[:-1]) / 2
    radius = np.sqrt(distance**2 - height**2)

    f = np.asarray(frequency)[..., None]
    angle = np.radians(inclination)
    rings = top_hat(f, distance + height * np.cos(angle), np.diff(edges))
    rings = rings * j0(2 * np.pi * f * radius * np.sin(angle))  # the mean around each ring
    return np.asarray(rings @ weights / weights.sum())


def from_impulse(frequency: ArrayLike, time_edges: ArrayLike, response: ArrayLike) -> ComplexArray:
    """Return the transfer function of an impulse response that is given in time bins.

    Parameters
    ----------
    frequency : array
        In Hz.
    time_edges : array
        The n + 1 edges of the bins, in seconds.
    response : array
        The response per second, with the n bins along its last axis. Its other axes broadcast
        against `frequency`. For one response per energy, give it the shape (energy, 1, n).

    Examples
    --------
    >>> echo = xt.transfer.from_impulse(25, [0.008, 0.01, 0.012], [250, 250])
    >>> bool(np.isclose(echo, xt.transfer.top_hat(25, centre=0.01, width=0.004)))
    True
    """
    edges = np.asarray(time_edges, float)
    values = np.asarray(response)
    if edges.ndim != 1 or values.shape[-1:] != (len(edges) - 1,) or np.any(np.diff(edges) <= 0):
        raise ValueError(
            "time_edges must rise, and must have one more value than the last axis of response; "
            f"got the shapes {edges.shape} and {values.shape}."
        )
    widths = np.diff(edges)
    bins = top_hat(np.asarray(frequency)[..., None], edges[:-1] + widths / 2, widths)
    return np.asarray(np.einsum("...t,...t->...", values * widths, bins))
