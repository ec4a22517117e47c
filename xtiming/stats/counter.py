"""What a counter with dead time does to the noise, and to the signal."""

from dataclasses import dataclass

import numpy as np

from xtiming._typing import Array
from xtiming.stats.deadtime import DeadTime

_ALIASES = np.arange(-200, 201)[:, None]


@dataclass(frozen=True)
class Counter:
    """One detector that records `rate` count/s, in segments of `bins` bins of `dt`.

    The recorded rate varies by the fractional rms `spread`, counting noise apart.
    """

    model: DeadTime
    rate: float
    dt: float
    bins: int
    spread: float = 0.0

    def __post_init__(self) -> None:
        model = self.model
        if self.rate >= self._ceiling:
            raise ValueError(
                f"A {model.kind} detector with tau = {model.tau:g} s cannot record "
                f"{self.rate:.5g} count/s. Check that tau is in seconds, and give the number of "
                "detectors."
            )
        if self._extends and self.dt < model.tau:
            raise ValueError(
                f"The paralysable model needs dt >= tau; got dt = {self.dt:g} s and tau = "
                f"{model.tau:g} s. Use a longer dt."
            )

    @property
    def _extends(self) -> bool:
        return self.model.kind == "paralysable"

    @property
    def _ceiling(self) -> float:
        return float((1 / np.e if self._extends else 1) / self.model.tau)

    @property
    def _rates(self) -> list[float]:
        """Recorded rates with the right mean and variance, over which results are averaged."""
        step = min(self.spread * self.rate, 0.9 * self.rate, 0.9 * (self._ceiling - self.rate))
        return [self.rate - step, self.rate + step] if step else [self.rate]

    def _incident(self, rate: float) -> float:
        from scipy.special import lambertw

        tau = self.model.tau
        return float(
            -lambertw(-rate * tau).real / tau if self._extends else rate / (1 - rate * tau)
        )

    @property
    def lost(self) -> float:
        """The share of the events that are not recorded."""
        return 1 - self.rate / self._incident(self.rate)

    def level(self, frequency: Array) -> Array:
        """L(f): the Leahy level of the noise of all events."""
        return np.mean([r * self._steady_level(r, frequency) for r in self._rates], 0) / self.rate

    def _steady_level(self, rate: float, frequency: Array) -> Array:
        model, dt = self.model, self.dt
        if self._extends:  # Zhang et al. (1995), eq. 24
            ripple = (1 - 1 / self.bins) * model.tau / dt * np.cos(2 * np.pi * frequency * dt)
            level = 2 - rate * model.tau * (4 - 2 * model.tau / dt + 2 * ripple)
        else:
            level = _renewal_level(frequency, self._incident(rate), model.tau, dt)
        window = model.vle_tau * np.sinc(frequency * model.vle_tau)
        return level + 2 * rate * model.vle_rate * window**2

    def gain(self, frequency: Array) -> Array:
        """h(f): recorded over incident fractional amplitude, for the exp(+iωt) transform.

        With x = r_in (exp(iωτ) − 1) / (iω), a steady rate has h = 1 − x if it is paralysable, and
        1 / (1 + x) if not.
        """
        tau, rates = self.model.tau, self._rates
        window = tau * np.sinc(frequency * tau) * np.exp(1j * np.pi * frequency * tau)
        incident = [self._incident(rate) for rate in rates]
        slopes = [
            rate / own * (1 - own * window if self._extends else 1 / (1 + own * window))
            for rate, own in zip(rates, incident, strict=True)
        ]
        return np.mean(slopes, axis=0) * np.mean(incident) / self.rate


def _renewal_level(frequency: Array, incident: float, tau: float, dt: float) -> Array:
    """The power of a renewal process, with the aliases that binning folds in."""
    omega = 2 * np.pi * np.abs(frequency + _ALIASES / dt)
    c, s, q = 1 - np.cos(omega * tau), np.sin(omega * tau), omega / incident
    deficit = 2 * (c + q * s) / (c**2 + (s + q) ** 2)
    weight = (np.sin(np.pi * frequency * dt) / (omega * dt / 2)) ** 2
    # The weights add up to one; the aliases left out are taken to be like the last.
    return 2 - 2 * (np.sum(deficit * weight, axis=0) + deficit[-1] * (1 - weight.sum(axis=0)))
