"""Sources and counters in plain NumPy. They share no code with xtiming.

Time is in bins of 1 s, and a segment holds `BINS` of them. Power is fractional, per Hz, and a
function of the harmonic k of a segment, which need not be whole.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numba import njit

BINS, CHANNELS = 128, 16
EDGES = np.arange(1.0, CHANNELS + 2)
#: Each channel's amplitude, and its delay in seconds.
AMPLITUDES, DELAYS = np.linspace(0.7, 1.3, CHANNELS), np.linspace(-0.6, 0.6, CHANNELS)
#: Above this rate, in count/s, counts are drawn from a Gaussian distribution.
GAUSSIAN_RATE = 1e8


@dataclass(frozen=True)
class Sky:
    """Equally bright channels that follow one driver, with a share 1 − `coherence` of their own.

    With `span` 0 each segment is periodic, so that nothing leaks. Otherwise all are cut from one
    simulation `span` times as long as they are together.
    """

    power: Callable
    coherence: float = 0.8
    span: int = 0

    def _transfer(self, k):
        return AMPLITUDES[:, None] * np.exp(-2j * np.pi * DELAYS[:, None] * k / BINS)

    def variations(self, rng, segments):
        """Fractional changes of rate, as (channel, time)."""
        runs, length = (1, self.span * segments * BINS) if self.span else (segments, BINS)
        k = np.arange(1, length // 2 + 1) * BINS / length
        shape = (CHANNELS + 1, runs, len(k), 2)
        driver, *own = rng.standard_normal(shape).view(complex)[..., 0] / np.sqrt(2)
        mixed = np.sqrt(self.coherence) * driver + np.sqrt(1 - self.coherence) * np.array(own)
        mixed *= (self._transfer(k) * np.sqrt(self.power(k) * length / 2))[:, None]
        curves = np.fft.irfft(np.pad(mixed, [(0, 0), (0, 0), (1, 0)]))
        return curves.reshape(CHANNELS, -1)[:, : segments * BINS]

    def truth(self, first, last):
        """Each channel's values over those harmonics, against the sum of all the channels."""
        k = np.arange(first, last + 1.0)
        transfer, power, width = self._transfer(k), self.power(k), len(k) / BINS
        cross = self.coherence * transfer.conj() * transfer.mean(axis=0)
        cross += (1 - self.coherence) * AMPLITUDES[:, None] ** 2 / CHANNELS
        cross, own = np.mean(cross * power, axis=1), AMPLITUDES**2 * power.mean()
        return {
            "time_lag": np.angle(cross) / (2 * np.pi * k.mean() / BINS),
            "covariance": np.abs(cross) * np.sqrt(width / cross.real.mean()),
            "rms": np.sqrt(own * width),
            "power": own,
        }


def counts(rng, variations, rate):
    """Poisson counts in each channel and bin.

    At very high rates, the last bit of the mean changes how many random numbers NumPy's Poisson
    generator uses, so the same seed gives other data on another processor. At those rates we draw
    from a Gaussian instead. This is accurate, because the Poisson skewness is then under 10⁻⁴.
    """
    mean = rate * (1 + variations).clip(0)
    if rate > GAUSSIAN_RATE:
        return np.rint(rng.normal(mean, np.sqrt(mean))).astype(np.int64)
    return rng.poisson(mean)


@njit
def _recorded(times, tau, extends):
    kept, busy_until = np.zeros(len(times), np.bool_), 0.0
    for at, time in enumerate(times):
        kept[at] = time >= busy_until
        if kept[at] or extends:
            busy_until = time + tau
    return kept


def through_counter(rng, incident, tau, extends):
    """The counts that remain when each photon has met one counter with that dead time."""
    cells = np.repeat(np.arange(incident.size), incident.T.ravel())
    times = cells // CHANNELS + rng.random(len(cells))
    order = np.argsort(times)
    kept = cells[order][_recorded(times[order], tau, extends)]
    return np.bincount(kept, minlength=incident.size).reshape(-1, CHANNELS).T
