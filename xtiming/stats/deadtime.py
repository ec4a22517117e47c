"""The noise power of a detector with dead time."""

from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np

from xtiming._messages import choice
from xtiming._typing import Array, Physical
from xtiming.data.units import as_array, as_positive

_ALIASES = 200
KINDS = ("paralysable", "nonparalysable")


@dataclass(frozen=True)
class DeadTime:
    """Noise with dead time, including the cross-talk between channels. Pass it as ``noise=``.

    With L(f) the Leahy noise level of all events, the noise matrix is
    Z[n, m] = 2 μ_n δ_nm + (L − 2) μ_n μ_m / μ_total. The paralysable L is eq. 24 of
    Zhang et al. (1995), which Ingram (2019) uses. It assumes a steady rate.

    Parameters
    ----------
    tau : float
        Dead time after each event, in seconds.
    detectors : int, optional
        How many independent detectors share the events equally. The default is the number of
        event files read together.
    kind : {"paralysable", "nonparalysable"}
        Whether an event that is lost extends the dead time.
    vle_rate, vle_tau : float
        Rate of very large events in each detector, in count/s, and their dead time in seconds.
    total_rate : float, optional
        Detected count/s of all detectors together, in a band or not. The default is that of the
        data; give it when light curves cover only part of the events.
    """

    tau: Physical
    _: KW_ONLY
    detectors: int | None = None
    kind: str = "paralysable"
    vle_rate: Physical = 0.0
    vle_tau: Physical = 0.0
    total_rate: Physical = None

    def __post_init__(self) -> None:
        choice(self.kind, KINDS, "kind of dead time")
        units = {"tau": "s", "vle_rate": "1/s", "vle_tau": "s", "total_rate": "1/s"}
        for name, unit in units.items():
            value = getattr(self, name)
            if name == "tau" or (value is not None and as_array(value, unit, name).any()):
                object.__setattr__(self, name, as_positive(value, unit, name))
            elif name != "total_rate":
                object.__setattr__(self, name, 0.0)
        if self.detectors is not None:
            if not isinstance(self.detectors, Integral) or self.detectors < 1:
                raise ValueError(
                    f"detectors must be a whole number from 1; got {self.detectors!r}."
                )
            object.__setattr__(self, "detectors", int(self.detectors))
        if self.vle_rate and not self.vle_tau:
            raise ValueError("vle_rate needs vle_tau, the dead time of a very large event.")

    @classmethod
    def rxte_pca(
        cls, detectors: int, *, vle_rate: Physical = 0.0, vle_tau: Physical = 0.0
    ) -> "DeadTime":
        """The RXTE PCA: 10 µs, paralysable. `detectors` is the number of PCUs that were on."""
        return cls(1e-5, detectors=detectors, vle_rate=vle_rate, vle_tau=vle_tau)

    @classmethod
    def nustar(cls, detectors: int | None = None) -> "DeadTime":
        """NuSTAR: 2.5 ms, non-paralysable, in each focal-plane module."""
        return cls(2.5e-3, detectors=detectors, kind="nonparalysable")


def leahy_level(model: DeadTime, frequency: Array, rate: float, dt: float, bins: int) -> Array:
    """L(f) for `rate` detected count/s in one detector, in segments of `bins` bins of `dt`."""
    busy = rate * model.tau
    most = 1 / np.e if model.kind == "paralysable" else 1.0
    if busy >= most:
        raise ValueError(
            f"A {model.kind} detector with tau = {model.tau:g} s cannot record {rate:.5g} count/s. "
            "Check that tau is in seconds, and give the number of detectors."
        )
    if model.kind == "nonparalysable":
        level = _nonparalysable(frequency, rate / (1 - busy), model.tau, dt)
    elif dt >= model.tau:
        ripple = (bins - 1) / bins * model.tau / dt * np.cos(2 * np.pi * frequency * dt)
        level = 2 - 4 * busy * (1 - model.tau / (2 * dt)) - 2 * busy * ripple
    else:
        raise ValueError(
            f"The paralysable model needs dt >= tau; got dt = {dt:g} s and tau = {model.tau:g} s. "
            "Use a longer dt."
        )
    window = model.vle_tau * np.sinc(frequency * model.vle_tau)
    return level + 2 * rate * model.vle_rate * window**2


def _nonparalysable(frequency: Array, incident: float, tau: float, dt: float) -> Array:
    """The power of a renewal process, with the aliases that binning folds in."""
    change, weights = np.zeros(frequency.shape), np.zeros(frequency.shape)
    for alias in range(-_ALIASES, _ALIASES + 1):
        omega = 2 * np.pi * np.abs(frequency + alias / dt)
        c, s, q = 2 * np.sin(omega * tau / 2) ** 2, np.sin(omega * tau), omega / incident
        deficit = 2 * (c + q * s) / (c**2 + (s + q) ** 2)
        weight = np.sinc(frequency * dt + alias) ** 2
        change, weights = change + deficit * weight, weights + weight
    # The weights add up to one; the aliases left out are taken to be like the last.
    return 2 - 2 * (change + deficit * (1 - weights))
